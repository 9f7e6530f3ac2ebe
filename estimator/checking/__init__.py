"""Whether the fitted model explains the shots, and if not, why."""

from qecid.estimator.checking.check import ModelCheck, check_model, detector_warnings, pair_residuals

__all__ = ["ModelCheck", "check_model", "detector_warnings", "pair_residuals"]
