"""What the commands find, as plain data with its report in words. The results add files and pages to these."""

from typing import TYPE_CHECKING

from qecid.estimator.outcomes.fitted import Fitted, FittedExperiment
from qecid.estimator.outcomes.leakage import FittedLeakage, LeakyQubit
from qecid.estimator.outcomes.rate import Rate, with_interval
from qecid.estimator.outcomes.values import RatesByName
from qecid.identify.doors import on_first_use

if TYPE_CHECKING:
    from qecid.estimator.outcomes.answers import EstimatedAnswer
    from qecid.estimator.outcomes.lengths import Lengths, OfOneLength
    from qecid.estimator.outcomes.predicted import STARRED, Predicted, Share
    from qecid.estimator.outcomes.tracked import History, Update
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "EstimatedAnswer": "answers",
            "History": "tracked",
            "Lengths": "lengths",
            "OfOneLength": "lengths",
            "Predicted": "predicted",
            "STARRED": "predicted",
            "Share": "predicted",
            "Update": "tracked",
        },
    )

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
