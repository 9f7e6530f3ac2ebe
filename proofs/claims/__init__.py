"""The paper's claims, each computed when it runs."""

from qecid.proofs.claims.claim import ClaimResult
from qecid.proofs.claims.registry import CLAIMS

__all__ = ["CLAIMS", "ClaimResult"]
