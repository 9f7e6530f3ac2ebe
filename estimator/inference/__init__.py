"""The engines, which say how likely shots are under given rates, and the one place that picks among them."""

from typing import TYPE_CHECKING

from qecid.estimator.inference.choice import best_engine, exact_decoding, exact_error_rate, exact_likelihood
from qecid.estimator.inference.enumeration import Enumeration
from qecid.estimator.inference.joint import JointHistograms, JointShots, JointWindows
from qecid.estimator.inference.protocols import (
    Bound,
    Decisions,
    Decoder,
    ExactDecoding,
    ExactLikelihood,
    MeanScores,
    Variances,
)
from qecid.estimator.inference.tree import Tree, is_tree
from qecid.estimator.inference.windows import (
    BITS,
    Cover,
    Histograms,
    Information,
    Scores,
    Spans,
    Summary,
    Windows,
    add_span,
    compact,
    convolve,
    count_patterns,
    cover_of,
    distribution_of,
    patterns_in,
    sampled_by_windows,
    sandwich_variances,
    shifted_product,
    transform,
)
from qecid.identify.doors import on_first_use

if TYPE_CHECKING:
    from qecid.estimator.inference.shares import Split, best_split
else:
    __getattr__, __dir__ = on_first_use(__name__, {"Split": "shares", "best_split": "shares"})

__all__ = [
    "BITS",
    "Bound",
    "Cover",
    "Decisions",
    "Decoder",
    "Enumeration",
    "ExactDecoding",
    "ExactLikelihood",
    "Histograms",
    "Information",
    "JointHistograms",
    "JointShots",
    "JointWindows",
    "MeanScores",
    "Scores",
    "Spans",
    "Split",
    "Summary",
    "Tree",
    "Variances",
    "Windows",
    "add_span",
    "best_engine",
    "best_split",
    "compact",
    "convolve",
    "count_patterns",
    "cover_of",
    "distribution_of",
    "exact_decoding",
    "exact_error_rate",
    "exact_likelihood",
    "is_tree",
    "patterns_in",
    "sampled_by_windows",
    "sandwich_variances",
    "shifted_product",
    "transform",
]
