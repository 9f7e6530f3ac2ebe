"""Ranges and answers from shots: each end is widened by its own sampling error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qecid.estimator.numerics import LARGEST_TOTAL, Floats, Quantities, RateMap
from qecid.identify.questions import (
    Expression,
    Interval,
    Linear,
    Range,
    Ranges,
    evaluated,
    float_tangent,
    float_value,
    leaves,
)

# The interval of a quotient comes from its derivative only while the divisor's is this narrow, high over low.
_WELL_KNOWN = 1.6


@dataclass(frozen=True)
class _Followed:
    """A range at the best fit, and the places of its ends among the followers."""

    interval: Interval
    low: int
    high: int


class Bounds:
    """Found at the best fit. `followers` are the learnable functions whose sampling errors are then needed."""

    def __init__(self, quantities: Quantities, rates: Floats, *, of_rates: bool) -> None:
        self._answers, self._rates = quantities.answers, rates.tolist()
        self.followers: list[Linear] = []
        unknown = np.flatnonzero(~quantities.identifiable).tolist()
        inside = RateMap(quantities.model).capped(rates, LARGEST_TOTAL)
        needs_ranges = of_rates or any(not (a.learnable and isinstance(a.parsed, Linear)) for a in self._answers)
        ranges = Ranges(quantities.model, inside, unknown if needs_ranges else [], is_connected=quantities.is_connected)
        found = zip(unknown, ranges.of_rates(unknown), strict=True) if of_rates else ()
        self._of_rates = {parameter: self._follow(one) for parameter, one in found}
        self._of_leaves = {id(leaf): self._follow(ranges.of(leaf)) for a in self._answers for leaf in leaves(a.parsed)}
        self._direct = {id(a): self._follow_directly(a.parsed) for a in self._answers if a.learnable}

    def rate_ranges(self, below: Floats, above: Floats) -> dict[int, Interval]:
        """`below` and `above` say how far each follower's interval reaches from its value."""
        widened = {parameter: _widened(followed, below, above) for parameter, followed in self._of_rates.items()}
        return {p: replace(one, low=max(one.low, 0), high=min(one.high, 1)) for p, one in widened.items()}

    def intervals(self, below: Floats, above: Floats) -> list[tuple[Interval, int | None]]:
        """For each answer. A learnable one comes with the place of the follower that is its tangent."""

        def of_leaf(leaf: Linear) -> Interval:
            interval = _widened(self._of_leaves[id(leaf)], below, above)
            is_positive = all(weight > 0 for weight in leaf.rates.values()) and not leaf.logs
            return replace(interval, low=max(interval.low, float(leaf.constant))) if is_positive else interval

        found: list[tuple[Interval, int | None]] = []
        for answer in self._answers:
            direct = self._direct.get(id(answer))
            if direct and not isinstance(answer.parsed, Linear) and _is_nearly_linear(answer.parsed, of_leaf):
                found.append((_widened(direct, below, above), direct.low))
            else:
                found.append((evaluated(answer.parsed, of_leaf), direct.low if direct else None))
        return found

    def _follow(self, found: Range) -> _Followed:
        self.followers += [found.low, found.high]
        return _Followed(found.interval, len(self.followers) - 2, len(self.followers) - 1)

    def _follow_directly(self, expression: Expression) -> _Followed | None:
        value, linear = float_value(expression, self._rates), float_tangent(expression, self._rates)
        if value is None or linear is None:
            return None
        self.followers.append(linear)
        return _Followed(Interval(value, value, True), len(self.followers) - 1, len(self.followers) - 1)


def _widened(followed: _Followed, below: Floats, above: Floats) -> Interval:
    interval = followed.interval
    return replace(
        interval, low=interval.low - float(below[followed.low]), high=interval.high + float(above[followed.high])
    )


def _is_nearly_linear(expression: Expression, of_leaf: Callable[[Linear], Interval]) -> bool:
    """Whether every divisor, and one factor of every product, is well known."""
    if isinstance(expression, Linear):
        return True
    sides = [evaluated(side, of_leaf) for side in (expression.left, expression.right)]
    left, right = (s.low * s.high > 0 and 1 / _WELL_KNOWN < s.high / s.low < _WELL_KNOWN for s in sides)
    is_steady = {"+": True, "*": left or right, "/": right}[expression.operator]
    return is_steady and _is_nearly_linear(expression.left, of_leaf) and _is_nearly_linear(expression.right, of_leaf)
