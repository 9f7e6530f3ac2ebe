"""Rates as models for other tools."""

from qecid.estimator.export.circuit import circuit_text
from qecid.estimator.export.dem import ErrorModel, error_model
from qecid.estimator.export.rescaling import rescaled_for_matching
from qecid.estimator.export.source import finding_source_meanwhile

__all__ = ["ErrorModel", "circuit_text", "error_model", "finding_source_meanwhile", "rescaled_for_matching"]
