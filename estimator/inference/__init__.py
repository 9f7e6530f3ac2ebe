"""The engines, which say how likely shots are under given rates, and the one place that picks among them."""

from qecid.estimator.inference.choice import best_engine, exact_decoding, exact_likelihood
from qecid.estimator.inference.enumeration import Enumeration
from qecid.estimator.inference.protocols import Bound, Decoder, ExactDecoding, ExactLikelihood, Variances
from qecid.estimator.inference.tree import Tree
from qecid.estimator.inference.windows import Windows, sandwich_variances

__all__ = [
    "Bound",
    "Decoder",
    "Enumeration",
    "ExactDecoding",
    "ExactLikelihood",
    "Tree",
    "Variances",
    "Windows",
    "best_engine",
    "exact_decoding",
    "exact_likelihood",
    "sandwich_variances",
]
