"""Self-contained HTML reports, with nothing to fetch."""

from qecid.cli.html.estimate import estimate_page
from qecid.cli.html.prediction import prediction_page
from qecid.cli.html.tracking import History, tracking_page
from qecid.cli.html.verdict import verdict_page

__all__ = ["History", "estimate_page", "prediction_page", "tracking_page", "verdict_page"]
