"""Windowed likelihood: each attenuation is learned from the exact distribution of a few detectors around it."""

from qecid.estimator.inference.windows.engine import Windows
from qecid.estimator.inference.windows.variances import sandwich_variances

__all__ = ["Windows", "sandwich_variances"]
