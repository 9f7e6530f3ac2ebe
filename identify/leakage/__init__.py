"""The exact verdict on a model with leakage."""

from qecid.identify.leakage.verdict import lost_to_leakage, verify_leakage

__all__ = ["lost_to_leakage", "verify_leakage"]
