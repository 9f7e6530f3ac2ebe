"""The pages of fits, predictions and tracks. This imports matplotlib."""

from qecid.estimator.pages.estimate import estimate_page
from qecid.estimator.pages.lengths import lengths_page
from qecid.estimator.pages.prediction import prediction_page
from qecid.estimator.pages.tracking import tracking_page

__all__ = ["estimate_page", "lengths_page", "prediction_page", "tracking_page"]
