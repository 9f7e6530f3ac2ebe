"""The worst parts of a fit: rates, means of rates that are learned together, and rates with high ranges."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qecid.estimator.fitting import Standout
from qecid.estimator.outcomes.rate import Rate

_LISTED = 10


class Suspect(NamedTuple):
    label: str
    parameters: tuple[str, ...]
    estimate: float | None
    """None for a rate that has only a range."""
    low: float
    high: float
    ranks: tuple[int, int]
    """The first and last place among all rates that it, or the worst of its members, can have."""


def suspects(rates: Sequence[Rate], worst: Sequence[Standout]) -> list[Suspect]:
    """By the least rate that each surely has. A mean is left out once one of its members accounts for it."""
    ends = {rate.name: (rate.low or 0, 1 if rate.high is None else rate.high) for rate in rates}
    lows, highs = np.array(list(ends.values()), float).T

    def ranks(low: float, high: float) -> tuple[int, int]:
        return 1 + int((lows > high).sum()), max(int((highs >= low).sum()), 1)

    bounded = heapq.nlargest(_LISTED, (r.name for r in rates if not r.identifiable and r.low), key=ends.__getitem__)
    found = [Suspect(name, (name,), None, *ends[name], ranks(*ends[name])) for name in bounded]
    for one in worst:
        if not any(name in bounded and ends[name][0] >= one.low for name in one.parameters):
            places = ranks(one.low, max(one.high, *(ends[name][1] for name in one.parameters)))
            found.append(Suspect(one.label, one.parameters, one.estimate, one.low, one.high, places))
    return sorted(found, key=lambda one: -one.low)[:_LISTED]
