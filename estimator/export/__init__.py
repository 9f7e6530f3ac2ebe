"""Rates as models for other tools."""

from qecid.estimator.export.circuit import circuit_text
from qecid.estimator.export.dem import ErrorModel, error_model
from qecid.estimator.export.rescaling import rescaled_for_matching

__all__ = ["ErrorModel", "circuit_text", "error_model", "rescaled_for_matching"]
