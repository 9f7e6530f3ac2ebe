"""Windowed likelihood: each attenuation is learned from the exact distribution of a few detectors around it."""

from qecid.estimator.inference.windows.engine import Windows
from qecid.estimator.inference.windows.histograms import Histograms, compact
from qecid.estimator.inference.windows.variances import (
    Information,
    Scores,
    Summary,
    sandwich_variances,
    simulated_bound,
)

__all__ = [
    "Histograms",
    "Information",
    "Scores",
    "Summary",
    "Windows",
    "compact",
    "sandwich_variances",
    "simulated_bound",
]
