"""Mathematics that a reader can check: symbolic matrices, the paper's claims, and certificates.

The paper is T. Wagner, H. Kampermann, D. Bruß and M. Kliesch, "Optimal noise estimation from syndrome statistics of
quantum codes". `qecid.proofs.claims` says where each of its equations is in the code. Helpers for test suites are in
`qecid.proofs.testing`.
"""

from qecid.proofs.api import prove, symbolic
from qecid.proofs.certificates import certify, check
from qecid.proofs.pair_reach import pair_formula_reach

__all__ = ["certify", "check", "pair_formula_reach", "prove", "symbolic"]
