"""Windowed likelihood: each attenuation is learned from the exact distribution of a few detectors around it."""

from qecid.estimator.inference.windows.engine import Windows
from qecid.estimator.inference.windows.histograms import Histograms, compact
from qecid.estimator.inference.windows.variances import Information, sandwich_variances

__all__ = ["Histograms", "Information", "Windows", "compact", "sandwich_variances"]
