"""Whether the fitted model explains the shots, and if not, why."""

from qecid.estimator.checking.check import ModelCheck, check_model, checked_together, detector_warnings, pair_residuals

__all__ = ["ModelCheck", "check_model", "checked_together", "detector_warnings", "pair_residuals"]
