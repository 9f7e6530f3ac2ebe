"""What a user came for: the rates that are worst, and those that are furthest from the given ones."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecid.estimator.fitting.outcome import Outcome
from qecid.estimator.numerics import Floats, Quantities
from qecid.identify.text import some_of

_LISTED = 10
# That any rate at all is called far from a given value that is right.
_FALSE_ALARM_RATE = 0.01
_Z_OF_INTERVALS = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Standout:
    """A rate; or rates that can only be learned together, as their combination scaled to a mean rate."""

    name: str
    parameters: tuple[str, ...]
    estimate: float
    low: float
    high: float
    given: float | None

    @property
    def label(self) -> str:
        if len(self.parameters) == 1:
            return self.parameters[0]
        return f"mean of {some_of(self.parameters, 3)}"

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"parameters": list(self.parameters)}


def standouts(quantities: Quantities, outcome: Outcome) -> tuple[tuple[Standout, ...], tuple[Standout, ...]]:
    """The worst and the furthest, both judged by their intervals, so that few counts do not come first by chance."""
    model, names = quantities.model, quantities.names
    slopes = quantities.gradients(np.zeros(model.num_parameters))
    is_mean = quantities.is_learnable & ((-slopes).maximum(0).sum(axis=1) == 0) & (slopes.sum(axis=1) > 0)
    if outcome.ends is None or outcome.best is None or not is_mean.any():
        return (), ()
    scale = np.where(is_mean, slopes.sum(axis=1), np.nan)
    best, given = quantities.values(outcome.best) / scale, quantities.values(model.float_rates) / scale
    estimate, (low, high) = outcome.values / scale, np.maximum(outcome.ends / scale, 0)

    def first(scores: Floats, is_allowed: NDArray[np.bool_]) -> tuple[Standout, ...]:
        allowed, found = np.flatnonzero(is_allowed), []
        for row in allowed[np.argsort(-scores[allowed], kind="stable")[:_LISTED]].tolist():
            weights = slopes[[row]]
            members = tuple(names[parameter] for parameter in weights.indices[np.argsort(-weights.data, kind="stable")])
            own = None if np.isnan(given[row]) else float(given[row])
            found.append(Standout(names[row], members, float(estimate[row]), float(low[row]), float(high[row]), own))
        return tuple(found)

    widening = -NormalDist().inv_cdf(_FALSE_ALARM_RATE / 2 / int(is_mean.sum())) / _Z_OF_INTERVALS
    is_above, is_below = given < best - widening * (best - low), given > best + widening * (high - best)
    # A count's noise is its root, so a gap in roots is fair to large and small rates alike.
    roots = np.sqrt(np.maximum(given, 0))
    gaps = np.where(is_above, np.sqrt(low) - roots, roots - np.sqrt(high))
    return first(low, low > 0), first(gaps, is_above | is_below)
