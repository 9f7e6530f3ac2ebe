"""Windowed likelihood: each attenuation is learned from the exact distribution of a few detectors around it."""

from qecid.estimator.inference.windows.cover import Cover, Spans, cover_of
from qecid.estimator.inference.windows.engine import BITS, Windows
from qecid.estimator.inference.windows.histograms import Histograms, compact, count_patterns
from qecid.estimator.inference.windows.kernels import distribution_of, patterns_in
from qecid.estimator.inference.windows.variances import (
    Information,
    Scores,
    Summary,
    sampled_by_windows,
    sandwich_variances,
    simulated_bound,
)
from qecid.estimator.inference.windows.walsh import add_span, convolve, shifted_product, transform

__all__ = [
    "BITS",
    "Cover",
    "Histograms",
    "Information",
    "Scores",
    "Spans",
    "Summary",
    "Windows",
    "add_span",
    "compact",
    "convolve",
    "count_patterns",
    "cover_of",
    "distribution_of",
    "patterns_in",
    "sampled_by_windows",
    "sandwich_variances",
    "shifted_product",
    "simulated_bound",
    "transform",
]
