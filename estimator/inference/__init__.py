"""The engines, which say how likely shots are under given rates, and the one place that picks among them."""

from qecid.estimator.inference.choice import best_engine, exact_decoding, exact_error_rate, exact_likelihood
from qecid.estimator.inference.enumeration import Enumeration
from qecid.estimator.inference.protocols import Bound, Decisions, Decoder, ExactDecoding, ExactLikelihood, Variances
from qecid.estimator.inference.tree import Tree
from qecid.estimator.inference.windows import Histograms, Information, Windows, compact, sandwich_variances

__all__ = [
    "Bound",
    "Decisions",
    "Decoder",
    "Enumeration",
    "ExactDecoding",
    "ExactLikelihood",
    "Histograms",
    "Information",
    "Tree",
    "Variances",
    "Windows",
    "best_engine",
    "compact",
    "exact_decoding",
    "exact_error_rate",
    "exact_likelihood",
    "sandwich_variances",
]
