"""The engines, which say how likely shots are under given rates, and the one place that picks among them."""

from qecid.estimator.inference.choice import best_engine, exact_decoding, exact_error_rate, exact_likelihood
from qecid.estimator.inference.enumeration import Enumeration
from qecid.estimator.inference.joint import JointHistograms, JointWindows
from qecid.estimator.inference.protocols import Bound, Decisions, Decoder, ExactDecoding, ExactLikelihood, Variances
from qecid.estimator.inference.shares import Split, best_split
from qecid.estimator.inference.tree import Tree
from qecid.estimator.inference.windows import (
    Histograms,
    Information,
    Scores,
    Summary,
    Windows,
    compact,
    sandwich_variances,
)

__all__ = [
    "Bound",
    "Decisions",
    "Decoder",
    "Enumeration",
    "ExactDecoding",
    "ExactLikelihood",
    "Histograms",
    "Information",
    "JointHistograms",
    "JointWindows",
    "Scores",
    "Split",
    "Summary",
    "Tree",
    "Variances",
    "Windows",
    "best_engine",
    "best_split",
    "compact",
    "exact_decoding",
    "exact_error_rate",
    "exact_likelihood",
    "sandwich_variances",
]
