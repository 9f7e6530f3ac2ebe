"""Whether the fitted model explains the shots, and if not, why."""

from qecid.estimator.checking.check import (
    ModelCheck,
    check_model,
    checked_together,
    detector_warnings,
    looks_like_leakage,
    pair_residuals,
)

__all__ = ["ModelCheck", "check_model", "checked_together", "detector_warnings", "looks_like_leakage", "pair_residuals"]
