"""Symbolic M(θ), the paper's claims, and certificates. Helpers for test suites are in `qecid.proofs.testing`."""

from qecid.proofs.api import pair_formula_reach, prove, symbolic
from qecid.proofs.certificates import certify, check

__all__ = ["certify", "check", "pair_formula_reach", "prove", "symbolic"]
