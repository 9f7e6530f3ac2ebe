"""What the commands find, as plain data with its report in words. The results add files and pages to these."""

from qecid.estimator.outcomes.fitted import EstimatedAnswer, Fitted, FittedExperiment
from qecid.estimator.outcomes.leakage import FittedLeakage, LeakyQubit
from qecid.estimator.outcomes.lengths import Lengths, OfOneLength
from qecid.estimator.outcomes.predicted import STARRED, Predicted, Share
from qecid.estimator.outcomes.rate import Rate, with_interval
from qecid.estimator.outcomes.tracked import History, Update
from qecid.estimator.outcomes.values import RatesByName

__all__ = [
    "STARRED",
    "EstimatedAnswer",
    "Fitted",
    "FittedExperiment",
    "FittedLeakage",
    "History",
    "LeakyQubit",
    "Lengths",
    "OfOneLength",
    "Predicted",
    "Rate",
    "RatesByName",
    "Share",
    "Update",
    "with_interval",
]
