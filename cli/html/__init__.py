"""Self-contained HTML reports, with no scripts and nothing to fetch."""

from qecid.cli.html.estimate import estimate_page
from qecid.cli.html.prediction import prediction_page
from qecid.cli.html.verdict import verdict_page

__all__ = ["estimate_page", "prediction_page", "verdict_page"]
