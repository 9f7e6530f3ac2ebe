"""Standard errors and 95% intervals around the best fit, which are sound at few counts.

An interval holds each value x at which the estimate would be within 1.96 of the standard errors *that x implies*, as in
Wilson's interval for a proportion. The variance is computed at one point, and taken as a straight line in x from there.

That estimate is the unbounded one (see `Variances.unbounded`). It is the best fit itself unless many rates are fitted
at zero, and then it is free of the bias that those cause in the others.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import scipy
from scipy import sparse

from qecid.estimator.engines.protocols import Variances
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, RateMap
from qecid.identify.expressions import Expression, Linear, evaluated, float_tangent, float_value, leaves
from qecid.identify.linear_programs import Extreme
from qecid.identify.ranges import Interval, Range, Ranges

if TYPE_CHECKING:
    from qecid.estimator.results.rates import Rate


_MOST_EVENTS = 3
"""An error that others can imitate takes several events to be seen once. This caps how many are assumed."""
_WELL_MEASURED = 3
"""A quantity this many standard errors above zero has enough counts for its estimate to be normal."""
_MANY_AT_ZERO = 4
"""Fewer rates at zero than this bias the others by under a standard error, so no correction is made."""


@dataclass(frozen=True)
class Intervals:
    """The squared standard error and the ends of the 95% interval, with an entry for each of the `Quantities`."""

    variances: Floats
    low: Floats
    high: Floats
    biases: Floats
    """For a well-measured quantity, by how many standard errors the best fit lies above the unbounded estimate."""


def reference_rates(rate_map: RateMap, rates: Floats, typical: Floats, shots: float) -> Floats:
    """The rates at which to compute variances: the fitted ones, lifted off zero.

    At zero a variance would vanish, though an error that was never seen may still be there. So each rate is at least
    its `typical` value, or the rate that gives one count if that is lower.
    """
    one_count, least = 1 / (shots * rate_map.exposure[: len(typical)] + 2), np.zeros(len(rates))
    least[: len(typical)] = np.clip(typical, one_count / 1000, one_count)
    return rate_map.capped(np.maximum(rates, least), 1 - 1 / (shots + 2))


def intervals(
    rate_map: RateMap, quantities: Quantities, rates: Floats, variances: Variances, shots: float
) -> Intervals:
    """The 95% interval of each quantity around its value at `rates`, by the method in this module's docstring."""
    count, values = len(rates), quantities.values(rates)
    variance = np.nan_to_num(variances.per_shot, nan=1e100, posinf=1e100) / shots
    gradients = quantities.gradients(variances.rates)
    # What the errors add to each quantity, and what they take from it.
    adding, taking = (part @ variances.rates for part in (gradients.maximum(0), (-gradients).maximum(0)))
    size = np.maximum(adding + taking, 1e-300)
    divisors = np.ones(count)
    np.maximum.at(divisors, rate_map.model.error_parameter, rate_map.model.error_divisor)
    one_event = abs(gradients).multiply(divisors / rate_map.share_of_shots).max(axis=1).toarray().ravel() / shots

    # dV/dx. For a Poisson count it is what one event adds to x. It is at most V/x, since V is concave.
    growth = np.minimum(variance / size, _MOST_EVENTS * one_event)
    gentle = variance / (size + 2 * np.sqrt(variance))
    # Going down, the variance falls, unless more of some errors would lead there.
    share_taking = np.minimum(3 * taking / size, 1)
    growth_down = share_taking * growth - (1 - share_taking) * gentle
    is_near_one = np.flatnonzero(rates > 0.5)
    growth_down[is_near_one] = variance[is_near_one] / np.maximum(1 - variances.rates[is_near_one], 1e-15)

    z = NormalDist().inv_cdf(0.975) if variances.freedom is None else scipy.special.stdtrit(variances.freedom, 0.975)
    centre = _centre(quantities, values, variances)
    # At few counts the unbounded estimate is only rough, so the interval reaches around the best fit too.
    is_well_measured = np.minimum(np.abs(values), np.abs(centre)) ** 2 > _WELL_MEASURED**2 * variance
    low = np.where(is_well_measured, centre, np.minimum(centre, values)) - _reach(variance, growth_down, z)
    high = np.where(is_well_measured, centre, np.maximum(centre, values)) + _reach(variance, growth, z)
    bias = np.where(is_well_measured, values - centre, 0)
    low = np.where(quantities.is_never_negative, np.maximum(low, 0), low)
    high[:count] = np.minimum(high[:count], 1)
    # Two more counts, as Agresti and Coull add them, keep the standard error of a rare error from being too small.
    squared_error = variance + 2 * np.minimum(growth, one_event) ** 2 + bias**2
    biases = bias / np.sqrt(np.maximum(variance, 1e-300))
    return Intervals(squared_error, np.minimum(low, values), np.maximum(high, values), biases)


def with_rows(
    found: Intervals, quantities: Quantities, rates: Floats, rows: Sequence["Rate"], indirect: sparse.csr_array
) -> Intervals:
    """Replace the intervals of the last parameters by `rows`. Leakage has its own, which allow for its nonlinearity.

    Where a row reaches further than the variance alone says, every function of its rate reaches further too. So do the
    Pauli rates that its short bursts imitate: `indirect` has those slopes, as `Variances.by_short_bursts`. Such
    additions are taken as independent. But a row that spans 0 to 1 is not noisy but unknown, so it counts in full.
    """
    own, values = slice(len(rates) - len(rows), len(rates)), quantities.values(rates)
    known = np.array([(row.stderr, row.low, row.high) for row in rows], float).T
    errors, low, high = np.where(
        np.isnan(known), [np.sqrt(found.variances[own]), found.low[own], found.high[own]], known
    )
    below, above, is_unknown = (values - found.low) ** 2, (found.high - values) ** 2, (low == 0) & (high == 1)
    further_down = np.maximum((rates[own] - low) ** 2 - below[own], 0) * ~is_unknown
    further_up = np.maximum((high - rates[own]) ** 2 - above[own], 0) * ~is_unknown
    to_zero, to_one = rates[own] * is_unknown, (1 - rates[own]) * is_unknown
    slopes = quantities.gradients(rates)[:, own] + indirect
    rising, falling = slopes.maximum(0), (-slopes).maximum(0)
    down = np.sqrt(below + rising.power(2) @ further_down + falling.power(2) @ further_up)
    up = np.sqrt(above + rising.power(2) @ further_up + falling.power(2) @ further_down)
    lows, highs = values - down - rising @ to_zero - falling @ to_one, values + up + rising @ to_one + falling @ to_zero
    lows = np.where(quantities.is_never_negative, np.maximum(lows, 0), lows)
    highs[: len(rates)] = np.minimum(highs[: len(rates)], 1)
    variances = found.variances.copy()
    variances[own], lows[own], highs[own] = errors**2, low, high
    return Intervals(variances, lows, highs, found.biases)


def _centre(quantities: Quantities, values: Floats, variances: Variances) -> Floats:
    """The centre of each interval: the unbounded estimate if many quantities press against zero, else the best fit."""
    unbounded = variances.unbounded
    if unbounded is None:
        return values
    is_pressing = (unbounded < 0)[: len(quantities.is_learnable)] & quantities.is_learnable
    return np.where(np.isfinite(unbounded), unbounded, values) if is_pressing.sum() >= _MANY_AT_ZERO else values


def _reach(variance: Floats, growth: Floats, z: float) -> Floats:
    """The distance d at which d² = z² (variance + growth·d)."""
    half = z**2 * growth / 2
    distance: Floats = half + np.sqrt(half**2 + z**2 * variance)
    return distance


_WELL_KNOWN = 1.6
"""A quotient's interval comes from its derivative only while high/low of the divisor's interval is below this."""
_TAIL = 0.025
"""The probability outside each end of a 95% interval."""
_WITHIN_NOISE = 2
"""A constraint with less slack than this many half-widths might have been the binding one with other shots."""


@dataclass(frozen=True)
class _PlacedRange:
    """A range at the best fit, and the position of its low end in `Bounds.tangents`. Its high end comes next."""

    found: Range
    place: int


class Bounds:
    """The ranges and the answers to `--ask`, with each end widened by its own sampling error.

    This takes two steps. The constructor finds each range at the best fit, and lists in `tangents` the learnable
    function that each end equals nearby. The caller finds the sampling errors of those, and passes them to
    `rate_ranges` and `intervals`.
    """

    def __init__(self, quantities: Quantities, rates: Floats, *, of_rates: bool) -> None:
        self._answers, self._rates = quantities.answers, rates.tolist()
        self.tangents: list[Linear] = []
        unknown = np.flatnonzero(~quantities.identifiable).tolist()
        inside = RateMap(quantities.model).capped(rates, LARGEST_TOTAL)
        needs_ranges = of_rates or any(not (a.is_fixed and isinstance(a.parsed, Linear)) for a in self._answers)
        ranges = Ranges(quantities.model, inside, quantities.movable if needs_ranges else [], is_fit=True)
        found = zip(unknown, ranges.of_rates(unknown), strict=True) if of_rates else ()
        self._of_rates = {parameter: self._add_range(one) for parameter, one in found}
        self._direct = {id(a): self._add_learnable(a.parsed) for a in self._answers if a.learnable}
        self._of_leaves = {
            id(leaf): self._direct.get(id(a)) if a.is_fixed and leaf is a.parsed else None
            for a in self._answers
            for leaf in leaves(a.parsed)
        }
        for leaf in (leaf for answer in self._answers for leaf in leaves(answer.parsed)):
            self._of_leaves[id(leaf)] = self._of_leaves[id(leaf)] or self._add_range(ranges.of(leaf))

    def rate_ranges(self, below: Floats, above: Floats) -> dict[int, Interval]:
        """The range of each unidentifiable rate. `below` and `above` say how far each tangent's interval reaches."""
        widened = {parameter: _widened(placed, below, above) for parameter, placed in self._of_rates.items()}
        return {p: replace(one, low=max(one.low, 0), high=min(one.high, 1)) for p, one in widened.items()}

    def intervals(self, below: Floats, above: Floats) -> list[tuple[Interval, int | None]]:
        """The interval of each answer. A learnable answer comes with the position of its tangent, for its error."""

        def of_leaf(leaf: Linear) -> Interval:
            placed = self._of_leaves[id(leaf)]
            assert placed is not None
            interval = _widened(placed, below, above)
            if leaf.logs:
                return interval
            least, most = (float(leaf.constant + sum(end(c, 0) for c in leaf.rates.values())) for end in (min, max))
            return replace(interval, low=max(interval.low, least), high=min(interval.high, most))

        found: list[tuple[Interval, int | None]] = []
        for answer in self._answers:
            direct = self._direct.get(id(answer))
            is_curved = not isinstance(answer.parsed, Linear)
            if direct and answer.is_fixed and is_curved and _is_nearly_linear(answer.parsed, of_leaf):
                found.append((_widened(direct, below, above), direct.place))
            else:
                found.append((evaluated(answer.parsed, of_leaf), direct.place if direct else None))
        return found

    def _add_range(self, found: Range) -> _PlacedRange:
        self.tangents += [found.negated_low.dual_solution.times(-1.0), found.high.dual_solution]
        return _PlacedRange(found, len(self.tangents) - 2)

    def _add_learnable(self, expression: Expression) -> _PlacedRange | None:
        """Add a learnable expression, as a range whose two ends are its value. None if it has no derivative."""
        value, linear = float_value(expression, self._rates), float_tangent(expression, self._rates)
        if value is None or linear is None:
            return None
        ends = Extreme(-value, -value, linear.times(-1.0)), Extreme(value, value, linear)
        return self._add_range(Range(Interval(value, value, True), *ends))


def _widened(placed: _PlacedRange, below: Floats, above: Floats) -> Interval:
    found, place = placed.found, placed.place
    down, up = (
        _reach_among_rivals(found.negated_low, float(below[place])),
        _reach_among_rivals(found.high, float(above[place + 1])),
    )
    return Interval(found.interval.low - down, found.interval.high + up, found.interval.is_sharp)


def _reach_among_rivals(end: Extreme, reach: float) -> float:
    """Widen the `reach` of an end, since the end is the tightest of several noisy bounds.

    Each basis of the linear program that noise could have chosen gets an equal share of the tail (Bonferroni).
    """
    log_rivals = 0.0
    for rows, margins in end.choices:
        near_zero = int((margins < _WITHIN_NOISE * reach).sum())
        log_rivals += math.log(math.comb(rows + near_zero, rows))
    return reach * float(scipy.special.ndtri_exp(math.log(_TAIL) - log_rivals) / scipy.special.ndtri(_TAIL))


def _is_nearly_linear(expression: Expression, of_leaf: Callable[[Linear], Interval]) -> bool:
    """Whether every divisor, and one factor of every product, is known well enough for the delta method."""
    if isinstance(expression, Linear):
        return True
    sides = [evaluated(side, of_leaf) for side in (expression.left, expression.right)]
    left, right = (s.low * s.high > 0 and 1 / _WELL_KNOWN < s.high / s.low < _WELL_KNOWN for s in sides)
    is_steady = {"+": True, "*": left or right, "/": right}[expression.operator]
    return is_steady and _is_nearly_linear(expression.left, of_leaf) and _is_nearly_linear(expression.right, of_leaf)
