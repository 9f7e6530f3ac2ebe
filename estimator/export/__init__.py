"""Rates as models for other tools."""

from qecid.estimator.export.dem import ErrorModel, error_model
from qecid.estimator.export.rescaling import rescaled_for_matching

__all__ = ["ErrorModel", "error_model", "rescaled_for_matching"]
