"""Symbolic M(θ), the paper's claims, and certificates. Helpers for test suites are in `qecid.proofs.testing`."""

from qecid.proofs.api import prove, symbolic
from qecid.proofs.certificates import certify, check
from qecid.proofs.reach import pair_formula_reach

SHARED_PARTS = ("certificates", "typesetting")
"""What the command line may import, besides the public names. No part of it is public."""
__all__ = ["certify", "check", "pair_formula_reach", "prove", "symbolic"]
