"""How far the error of a fit may move the logical error rate that it predicts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecid.estimator.decoders.budget import BudgetSums
from qecid.estimator.numerics import Floats

# The budget of fewer is mostly noise.
_FEWEST_FAILURES = 10
_MOST_ERRORS_TO_FAIL = 20


class Simulated(NamedTuple):
    """A logical error rate at some rates, with the 95% interval of its sampling."""

    rate: float
    low: float
    high: float
    sums: BudgetSums | None = None


def with_fit_error(
    at_fit: Simulated, low: Floats, high: Floats, simulate: Callable[[Floats], Simulated]
) -> tuple[float, float]:
    """`low` and `high` are the rates' 95% intervals, and `simulate` also gives a budget.

    Near any rates, P goes as a power of them: the number of errors that it takes to fail. Each rate's error adds to
    that by its share, as if they were independent. A fit to few shots has rates at zero and a decoder that trusts them,
    so its own P is too low. The upper end therefore starts from the middles of the intervals, where none is zero.
    """
    middle = (low + high) / 2
    lifted = simulate(middle)
    assert lifted.sums is not None
    if (lifted.sums.tally.mistakes or 0) < _FEWEST_FAILURES:
        return simulate(low).low, max(simulate(high).high, lifted.high, at_fit.high)
    shares = lifted.sums.shares()[0]
    power = float(np.clip(shares.sum() / lifted.rate, 1, _MOST_ERRORS_TO_FAIL))
    change = float(np.linalg.norm(shares * (high - middle) / np.maximum(middle, 1e-300))) / (power * lifted.rate)
    lower, upper = min(at_fit, lifted, key=_rate), max(at_fit, lifted, key=_rate)
    down, up = 1 - max(1 - change, 0) ** power, (1 + change) ** power - 1
    return (
        max(lower.rate - math.hypot(lower.rate * down, lower.rate - lower.low), 0),
        min(upper.rate + math.hypot(upper.rate * up, upper.high - upper.rate), 1),
    )


def _rate(simulated: Simulated) -> float:
    return simulated.rate
