"""Symbolic M(θ), the paper's claims, and certificates. Helpers for test suites are in `qecid.proofs.testing`."""

from qecid.proofs.api import prove, symbolic
from qecid.proofs.certificates import certify, check
from qecid.proofs.reach import pair_formula_reach

__all__ = ["certify", "check", "pair_formula_reach", "prove", "symbolic"]
