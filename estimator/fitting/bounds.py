"""Ranges and answers from shots: each end is widened by its own sampling error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from qecid.estimator.numerics import LARGEST_TOTAL, Floats, Quantities, RateMap
from qecid.identify.questions import (
    Expression,
    Extreme,
    Interval,
    Linear,
    Range,
    Ranges,
    evaluated,
    float_tangent,
    float_value,
    leaves,
)
from qecid.identify.verifier import Answer

# The interval of a quotient comes from its derivative only while the divisor's is this narrow, high over low.
_WELL_KNOWN = 1.6
_TAIL = 0.025
# In half-widths of the end's interval: a rate that is this near zero might as well be zero.
_WITHIN_NOISE = 2


@dataclass(frozen=True)
class _Followed:
    """A range at the best fit, and the place of its low end among the followers. The high end comes next."""

    found: Range
    place: int


class Bounds:
    """Found at the best fit. `followers` are the learnable functions whose sampling errors are then needed."""

    def __init__(self, quantities: Quantities, rates: Floats, *, of_rates: bool) -> None:
        self._answers, self._rates = quantities.answers, rates.tolist()
        self.followers: list[Linear] = []
        unknown = np.flatnonzero(~quantities.identifiable).tolist()
        inside = RateMap(quantities.model).capped(rates, LARGEST_TOTAL)
        needs_ranges = of_rates or any(not (_is_fixed(a) and isinstance(a.parsed, Linear)) for a in self._answers)
        ranges = Ranges(quantities.model, inside, quantities.movable if needs_ranges else [], is_fit=True)
        found = zip(unknown, ranges.of_rates(unknown), strict=True) if of_rates else ()
        self._of_rates = {parameter: self._follow(one) for parameter, one in found}
        self._direct = {id(a): self._follow_directly(a.parsed) for a in self._answers if a.learnable}
        self._of_leaves = {
            id(leaf): self._direct.get(id(a)) if _is_fixed(a) and leaf is a.parsed else None
            for a in self._answers
            for leaf in leaves(a.parsed)
        }
        for leaf in (leaf for answer in self._answers for leaf in leaves(answer.parsed)):
            self._of_leaves[id(leaf)] = self._of_leaves[id(leaf)] or self._follow(ranges.of(leaf))

    def rate_ranges(self, below: Floats, above: Floats) -> dict[int, Interval]:
        """`below` and `above` say how far each follower's interval reaches from its value."""
        widened = {parameter: _widened(followed, below, above) for parameter, followed in self._of_rates.items()}
        return {p: replace(one, low=max(one.low, 0), high=min(one.high, 1)) for p, one in widened.items()}

    def intervals(self, below: Floats, above: Floats) -> list[tuple[Interval, int | None]]:
        """For each answer. A learnable one comes with the place of the follower that is its tangent."""

        def of_leaf(leaf: Linear) -> Interval:
            followed = self._of_leaves[id(leaf)]
            assert followed is not None
            interval = _widened(followed, below, above)
            if leaf.logs:
                return interval
            least, most = (float(leaf.constant + sum(end(c, 0) for c in leaf.rates.values())) for end in (min, max))
            return replace(interval, low=max(interval.low, least), high=min(interval.high, most))

        found: list[tuple[Interval, int | None]] = []
        for answer in self._answers:
            direct = self._direct.get(id(answer))
            is_curved = not isinstance(answer.parsed, Linear)
            if direct and _is_fixed(answer) and is_curved and _is_nearly_linear(answer.parsed, of_leaf):
                found.append((_widened(direct, below, above), direct.place))
            else:
                found.append((evaluated(answer.parsed, of_leaf), direct.place if direct else None))
        return found

    def _follow(self, found: Range) -> _Followed:
        self.followers += [found.negated_low.follower.times(-1.0), found.high.follower]
        return _Followed(found, len(self.followers) - 2)

    def _follow_directly(self, expression: Expression) -> _Followed | None:
        value, linear = float_value(expression, self._rates), float_tangent(expression, self._rates)
        if value is None or linear is None:
            return None
        ends = Extreme(-value, -value, linear.times(-1.0)), Extreme(value, value, linear)
        return self._follow(Range(Interval(value, value, True), *ends))


def _is_fixed(answer: Answer) -> bool:
    return bool(answer.learnable) and not answer.is_local


def _widened(followed: _Followed, below: Floats, above: Floats) -> Interval:
    found, place = followed.found, followed.place
    down, up = _reach(found.negated_low, float(below[place])), _reach(found.high, float(above[place + 1]))
    return Interval(found.interval.low - down, found.interval.high + up, found.interval.is_sharp)


def _reach(end: Extreme, of_follower: float) -> float:
    """An end is the tightest of several noisy bounds, so each that noise could have chosen gets a share of the tail."""
    log_rivals = 0.0
    for rows, margins in end.choices:
        near_zero = int((margins < _WITHIN_NOISE * of_follower).sum())
        log_rivals += math.log(math.comb(rows + near_zero, rows))
    return of_follower * float(scipy.special.ndtri_exp(math.log(_TAIL) - log_rivals) / scipy.special.ndtri(_TAIL))


def _is_nearly_linear(expression: Expression, of_leaf: Callable[[Linear], Interval]) -> bool:
    """Whether every divisor, and one factor of every product, is well known."""
    if isinstance(expression, Linear):
        return True
    sides = [evaluated(side, of_leaf) for side in (expression.left, expression.right)]
    left, right = (s.low * s.high > 0 and 1 / _WELL_KNOWN < s.high / s.low < _WELL_KNOWN for s in sides)
    is_steady = {"+": True, "*": left or right, "/": right}[expression.operator]
    return is_steady and _is_nearly_linear(expression.left, of_leaf) and _is_nearly_linear(expression.right, of_leaf)
