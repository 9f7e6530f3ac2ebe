"""The page of `qecid predict`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qecid.cli.html.page import facts

if TYPE_CHECKING:
    from qecid.estimator.prediction import Prediction


def prediction_page(result: Prediction) -> str:
    return facts(result.summary())
