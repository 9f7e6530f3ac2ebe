"""The range of a function: its values over all valid rates, with positive eigenvalues, that give the same syndromes.

`Ranges` is the entry point. It splits a linear function among the groups of rates that move independently, and
maximises it and its negative in each. Where each rate has one eigenvalue, linear_programs.py does that. Otherwise the
twins form a curved set, and `CurvedExtremes` encloses the maximum: from outside with a `Relaxation`, and from inside by
a search along the twins. A range is *sharp* if the two meet. Products and quotients of linear functions follow by the
arithmetic of `Interval`.

This is floating-point arithmetic, on which no verdict rests. See "Questions and ranges" in docs/theory.md.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.identify.attenuations import Form
from qecid.identify.expressions import Linear, eigenvalue, float_value, linear_sum
from qecid.identify.linear_programs import (
    BasisChoice,
    Component,
    Ends,
    Extreme,
    Floats,
    Optimum,
    Program,
    UniformExtremes,
    components_of,
    unseen_maximum,
)
from qecid.model.noise_model import NoiseModel
from qecid.progress import stage

# Bounds from outside, where the twins form no polytope


_MOST_REFINED_EIGENVALUES = 80
"""Up to so many eigenvalues, a component's bounds are narrowed repeatedly, split, and searched from inside.

Each narrowing costs two programs an eigenvalue. A larger component gets one pass, and a range that may be wider.
"""
_MOST_NARROWINGS = 8
"""The most passes over all bounds on y. More would cost time, and could only tighten the range."""
_MOST_SPLITS = 6
"""The most steps of branch and bound for one end. Each costs two programs, and can only tighten the end."""
_UNBOUNDED = 1e4
"""A finite stand-in for no upper bound on y = −ln λ. In floats, exp(−y) is zero there."""
_SLACK = 1e-10
"""By how much each bound on y is loosened, relative to the unit, so that rounding does not cut off a twin."""


class Outer(NamedTuple):
    """A bound from outside on the greatest value of a function.

    Attributes:
        bound: A value that no twin passes.
        rates: Where the polytope reaches the bound, which is seldom a twin. None if no optimum was found.
        logs: Each y = −ln λ there.
    """

    bound: float
    rates: Floats | None
    logs: Floats | None = None


class Relaxation:
    """A polytope that holds all twins of a component, so that a linear program bounds a function from outside.

    The W(v) are linear in y = −ln λ, and each eigenvalue λ is linear in the rates. Only the link 1 − λ = 1 − exp(−y) is
    curved. Between two bounds on y, that curve lies above its chord and below its tangents, and those lines take its
    place. The narrower the bounds (the *box*), the closer the polytope is to the twins.

    The variables are the rates and then each y, in units of the largest of them at the given rates.
    """

    def __init__(self, component: Component, rates: Floats, other_forms: Sequence[Form]) -> None:
        """Build the polytope around the component's own `rates`.

        `other_forms` are eigenvalues that no syndrome shows, but that a function may have.
        """
        self._component, self._count = component, len(rates)
        self._position = {parameter: index for index, parameter in enumerate(component.parameters.tolist())}
        self._forms, self._slopes = list(component.forms), component.slopes
        logs = -np.log1p(-(self._slopes @ rates))
        self._unit, self._targets = float(max(logs.max(initial=0), rates.max())) or 1.0, component.attenuations @ logs
        self._box = np.zeros(len(logs)), np.full(len(logs), _UNBOUNDED if len(logs) else 0)
        self._program = self._polytope(self._box, logs)
        self._narrow(logs)
        for form in other_forms:
            self._add_form(form, rates)

    def maximum(self, function: Linear) -> Outer:
        """Bound a function from above with one linear program. The bound may be infinite."""
        costs = self._costs(function)
        return Outer(math.inf, None) if costs is None else self._solved(self._program, costs, math.inf)

    def refined(self, function: Linear, twin: Floats, reached: float, tolerance: float) -> Outer:
        """Tighten the bound by branch and bound, until it is within `tolerance` of `reached` or the splits run out.

        Tangents are added at `twin`, the best twin known, where the function is `reached`. Each step splits the bounds
        of the eigenvalue on which the polytope's optimum is furthest from the curve.
        """
        costs, first = self._costs(function), self.maximum(function)
        if costs is None:
            return first
        touching, numbers = -np.log(np.maximum(1 - self._slopes @ twin, 1e-300)), count()

        def solved(box: Ends, above: float) -> tuple[float, int, Outer, Ends]:
            outer = self._solved(self._polytope(box, touching), costs, above)
            return -outer.bound, next(numbers), outer, box

        waiting = [solved(self._box, first.bound)]
        for _ in range(_MOST_SPLITS):
            _, _, outer, (low, high) = waiting[0]
            if outer.bound <= reached + tolerance or outer.rates is None or outer.logs is None:
                break
            heapq.heappop(waiting)
            is_split = np.arange(len(low)) == np.abs(self._slopes @ outer.rates + np.expm1(-outer.logs)).argmax()
            # Halfway in the eigenvalue, which is where the rates are.
            middle = -np.log((np.exp(-low) + np.exp(-high)) / 2)
            for box in ((low, np.where(is_split, middle, high)), (np.where(is_split, middle, low), high)):
                heapq.heappush(waiting, solved(box, outer.bound))
        return waiting[0][2]

    def _narrow(self, logs: Floats) -> None:
        """Narrow the box by optimising each y. That gives a smaller polytope, which narrows the box further."""
        is_small = len(logs) <= _MOST_REFINED_EIGENVALUES
        for _ in range(_MOST_NARROWINGS if is_small else 1):
            (low, high), unit_vector = (ends.copy() for ends in self._box), np.zeros(self._count + len(logs))
            for index in np.flatnonzero(high - low > 10 * _SLACK * self._unit).tolist():
                unit_vector[self._count + index] = self._unit
                high[index] = self._solved(self._program, unit_vector, high[index]).bound
                low[index] = -self._solved(self._program, -unit_vector, -low[index]).bound if is_small else 0
                unit_vector[self._count + index] = 0
            widths = self._box[1] - self._box[0]
            slack = _SLACK * self._unit
            self._box = np.maximum(np.minimum(low, logs) - slack, 0), np.maximum(high, logs) + slack
            self._program = self._polytope(self._box, logs)
            # Stop once no bound narrows by more than a twentieth.
            if (high - low > 0.95 * widths - 10 * slack).all():
                break

    def _add_form(self, form: Form, rates: Floats) -> None:
        """Add a variable y for an eigenvalue that no syndrome shows, unless it can reach zero and so has no bound."""
        slopes = self._costs(Linear(0.0, {parameter: float(slope) for parameter, slope in form}))
        assert slopes is not None
        least, most = (sign * self._solved(self._program, sign * slopes, 2 * (sign > 0)).bound for sign in (-1, 1))
        if most < 1:
            self._forms.append(form)
            self._slopes = sparse.vstack([self._slopes, slopes[None, : self._count] / self._unit], format="csr")
            low, high = self._box
            self._box = np.append(low, -math.log1p(-max(least, 0))), np.append(high, -math.log1p(-most))
            self._program = self._polytope(self._box, -np.log1p(-(self._slopes @ rates)))

    def _costs(self, function: Linear) -> Floats | None:
        """Return a function's weights on the variables, or None if it has no upper bound.

        An eigenvalue that was left out has −ln λ between zero and infinity. So a term in it with a negative weight is
        dropped, and one with a positive weight is unbounded.
        """
        costs = np.zeros(self._count + len(self._forms))
        costs[[self._position[parameter] for parameter in function.rates]] = list(function.rates.values())
        positions = {form: index for index, form in enumerate(self._forms)} if function.logs else {}
        for form, weight in function.logs.items():
            if form in positions:
                costs[self._count + positions[form]] = weight
            elif weight > 0:
                return None
        return costs * self._unit

    def _solved(self, program: Program, costs: Floats, above: float) -> Outer:
        """Maximise on `program`, given the known bound `above`. An empty part of a split box has the bound −∞."""
        optimum = program.maximise(costs)
        if optimum is None:
            return Outer(-math.inf if program.is_infeasible and program is not self._program else above, None)
        rates, logs = np.split(np.maximum(optimum.point, 0) * self._unit, [self._count])
        return Outer(min(optimum.bound, above), rates, logs)

    def _polytope(self, box: Ends, touching: Floats) -> Program:
        """Build the program for a box of y, with a chord and four tangents for each eigenvalue.

        The tangents touch at both ends, halfway in λ, and at `touching`. Each line is a row that holds 1 − λ − slope·y
        between two numbers. The rows for the W(v) and for the channels' totals follow.
        """
        (low, high), component, size = box, self._component, len(box[0])
        points = [low, high, -np.log((np.exp(-low) + np.exp(-high)) / 2), np.clip(touching, low, high)]
        chord = np.exp(-low) * -np.expm1(-(high - low + 1e-300)) / (high - low + 1e-300)
        slopes = np.concatenate([chord, *(np.exp(-y) for y in points)])
        offsets = -np.expm1(-(anchors := np.concatenate([low, *points]))) - slopes * anchors
        forms, is_chord = np.tile(np.arange(size), len(points) + 1), np.arange(len(slopes)) < size
        lines = sparse.csr_array((-slopes, forms, np.arange(len(slopes) + 1)), (len(slopes), size))
        matrix = sparse.bmat(
            [
                [self._slopes[forms], lines],
                [None, component.attenuations @ sparse.eye_array(len(component.forms), size)],
                [component.totals, None],
            ]
        )
        totals = np.ones(component.totals.shape[0])
        lower = np.concatenate([np.where(is_chord, offsets, -np.inf), self._targets, -np.inf * totals])
        upper = np.concatenate([np.where(is_chord, np.inf, offsets), self._targets, totals])
        ends = np.append(np.zeros(self._count), low), np.append(component.largest_rates, high)
        return Program(matrix, (lower / self._unit, upper / self._unit), (ends[0] / self._unit, ends[1] / self._unit))


# The search from inside, along the twins


_MOST_STEPS = 8
"""The most linear programs in one climb along the twins. More would cost time, and might make more ranges sharp."""
_PENALTY = 1e4
"""The cost of missing a W(v) in a step, relative to the largest gain. It is large, so that steps return to twins."""
_TOLERANCE = 1e-9
"""The relative difference below which rates count as twins, and a bound as reached. The solver has the same."""


class CurvedExtremes:
    """Maximises functions over the twins of any component, by a bound from outside and a search from inside.

    The arguments are those of `UniformExtremes`. Each twin that a search finds is kept for later functions.
    """

    def __init__(self, component: Component, rates: Floats, *, with_choices: bool) -> None:
        self._component, self._start, self._with_choices = component, rates[component.parameters], with_choices
        self._scale = float(self._start.max()) or 1.0
        self._target, self._twins = self._attenuations(self._start), [self._start]
        self._relaxation = cache(lambda other_forms: Relaxation(component, self._start, other_forms))

    def maximum(self, function: Linear) -> Extreme:
        """Enclose the greatest value of a function of this component's rates. The function has no constant term."""
        relaxation = self._relaxation(tuple(sorted(function.logs.keys() - set(self._component.forms))))
        outer, is_small = relaxation.maximum(function), len(self._component.forms) <= _MOST_REFINED_EIGENVALUES
        tolerance = _TOLERANCE * self._scale * max(map(abs, [*function.rates.values(), *function.logs.values()]))
        twin, reached = self._best_twin(function)
        if is_small and outer.bound > reached + tolerance:
            self._approach(outer)
            self._climb(function, twin if outer.rates is None else outer.rates)
            twin, reached = self._best_twin(function)
        if is_small and outer.bound > reached + tolerance:
            outer = relaxation.refined(function, twin, reached, tolerance)
        value = reached if outer.bound <= reached + tolerance else outer.bound
        if not self._with_choices or math.isinf(value):
            return Extreme(value, reached)
        return self._with_dual_solution(
            Extreme(value, reached), function, twin if is_small or outer.rates is None else outer.rates
        )

    def _best_twin(self, function: Linear) -> tuple[Floats, float]:
        """Return the known twin at which the function is greatest, and its value there."""
        values = [float_value(function, self._by_parameter(twin)) for twin in self._twins]
        scores = [-math.inf if value is None else value for value in values]
        return self._twins[int(np.argmax(scores))], max(scores)

    def _with_dual_solution(self, extreme: Extreme, function: Linear, rates: Floats) -> Extreme:
        """Add the learnable function that moves with the bound, from the problem linearised at `rates`.

        The polytope's own duals would not do: they lean on its box, which moves with the syndromes too.
        """
        component, rates = self._component, self._inside(rates)
        gradient = _gradient(function, self._by_parameter(rates))
        optimum = None if gradient is None else self._best_step(rates, gradient, np.full(len(rates), np.inf), rates)
        if optimum is None:
            return extreme
        duals = optimum.row_duals[: len(self._target)]
        weights = (duals @ component.attenuations).tolist()
        dual_solution = Linear(0.0, {}, {form: c for form, c in zip(component.forms, weights, strict=True) if c})
        rows = int((np.abs(duals) > _TOLERANCE * np.abs(duals).max(initial=0)).sum())
        margins = np.sort(2 * (rates + self._scale * optimum.point[: len(rates)]))[-len(duals) :]
        return Extreme(
            extreme.value, extreme.reached, dual_solution, (BasisChoice(rows, margins * np.linalg.norm(duals)),)
        )

    def _by_parameter(self, rates: Floats) -> dict[int, float]:
        return dict(zip(self._component.parameters.tolist(), rates.tolist(), strict=True))

    def _attenuations(self, rates: Floats) -> Floats:
        """Return the W(v) at these rates of the component."""
        values: Floats = self._component.attenuations @ -np.log1p(-(self._component.slopes @ rates))
        return values

    def _inside(self, rates: Floats) -> Floats:
        """Return `rates`, moved a little toward the starting rates if an eigenvalue is not positive."""
        is_inside = (self._component.slopes @ rates).max(initial=0) < 1 - _TOLERANCE
        return rates if is_inside else rates + 0.01 * (self._start - rates)

    def _approach(self, outer: Outer) -> None:
        """Look for a twin on the straight line in y from the given rates to the polytope's optimum.

        The W(v) are constant along that line. The furthest of a few points that has valid rates is kept.
        """
        slopes = self._component.slopes.toarray()
        if outer.rates is None or outer.logs is None:
            return
        start = -np.log1p(-slopes @ self._start)
        for share in (1, 0.999, 0.99, 0.9, 0.7, 0.5, 0.2):
            near = self._start + share * (outer.rates - self._start)
            losses = -np.expm1(-(start + share * (outer.logs[: len(start)] - start)))
            if self._keep_if_twin(np.maximum(near + np.linalg.lstsq(slopes, losses - slopes @ near)[0], 0)):
                return

    def _keep_if_twin(self, rates: Floats) -> bool:
        """Remember `rates` if they are valid and have the given W(v). Return whether they do."""
        component = self._component
        if (component.slopes @ rates).max(initial=0) >= 1 or (component.totals @ rates).max() > 1 + _TOLERANCE:
            return False
        is_twin = bool(np.abs(self._attenuations(rates) - self._target).max(initial=0) < _TOLERANCE * self._scale)
        self._twins += [rates] * is_twin
        return is_twin

    def _climb(self, function: Linear, rates: Floats) -> None:
        """Increase a function from `rates` by successive linear programming, and keep any twin on the way.

        The start need not be a twin, since each step also leads toward the twins. `radius` is a trust region.
        """
        rates, radius, last = self._inside(rates), np.full(len(rates), 1 / self._scale), np.zeros(len(rates))
        for remaining in range(_MOST_STEPS, 0, -1):
            is_twin = self._keep_if_twin(rates)
            gradient = _gradient(function, self._by_parameter(rates))
            optimum = None if gradient is None else self._best_step(rates, gradient, radius, self._start)
            if gradient is None or optimum is None:
                return
            step = optimum.point[: len(rates)]
            if is_twin and abs(gradient @ step) <= _TOLERANCE * np.abs(gradient).max():
                return
            # Steps that swing back and forth have passed an optimum that is no corner. The last ones only settle.
            radius = np.where(step * last < 0, np.maximum(np.abs(step), np.abs(last)) / 4, radius)
            radius = np.full(len(rates), np.abs(step).max() / 10) if remaining <= 4 else radius
            rates, last = np.maximum(rates + self._scale * step, 0), step

    def _best_step(self, rates: Floats, costs: Floats, radius: Floats, twin: Floats) -> Optimum | None:
        """Maximise costs·step over steps of at most `radius`, with the W(v) linearised at `rates`.

        The step aims at the W(v) of `twin`, and pays a penalty for missing them. It keeps at least a tenth of each
        eigenvalue, so that the logarithms stay finite. Steps are in units of the largest given rate.
        """
        component, count = self._component, len(self._target)
        eigenvalues = 1 - component.slopes @ rates
        derivatives = component.attenuations @ (component.slopes / eigenvalues[:, None])
        slack = sparse.eye_array(count)
        matrix = sparse.bmat(
            [[derivatives, slack, -slack], [sparse.vstack([component.slopes, component.totals]), None, None]]
        )
        missing = (self._attenuations(twin) - self._attenuations(rates)) / self._scale
        room = np.concatenate([0.9 * eigenvalues, np.maximum(1 - component.totals @ rates, 0)]) / self._scale
        low = np.append(np.maximum(-rates / self._scale, -radius), np.zeros(2 * count))
        high = np.append(np.minimum((1 - rates) / self._scale, radius), np.full(2 * count, np.inf))
        program = Program(
            matrix, (np.append(missing, np.full(len(room), -np.inf)), np.append(missing, room)), (low, high)
        )
        return program.maximise(np.append(costs, np.full(2 * count, -_PENALTY * np.abs(costs).max())))


def _gradient(function: Linear, rates: dict[int, float]) -> Floats | None:
    """Return a function's gradient in the order of `rates`, or None if one of its eigenvalues is not positive."""
    gradient = dict.fromkeys(rates, 0.0) | dict(function.rates)
    for form, weight in function.logs.items():
        if (value := eigenvalue(form, rates)) <= 0:
            return None
        for parameter, slope in form:
            gradient[parameter] += weight * slope / value
    return np.array(list(gradient.values()), float)


# Ranges of functions, put together from the components


_SHARP_WITHIN = 1e-7
"""The relative gap between a bound and the best twin within which a range is sharp. It allows for rounding."""


@dataclass(frozen=True)
class Interval:
    """The values that a function may have, with interval arithmetic: a result holds every possible value.

    A result stays sharp only while one side of each operation is a single point, since two sides that both vary may
    depend on each other.

    Attributes:
        low, high: Bounds that no twin passes. They may be infinite.
        is_sharp: Whether twins reach both bounds.
        reached: The least and greatest value at any twin that was found, if known.
    """

    low: float
    high: float
    is_sharp: bool = False
    reached: tuple[float, float] | None = None

    def __add__(self, other: "Interval") -> "Interval":
        return self._spanning([self.low + other.low, self.high + other.high], other)

    def __mul__(self, other: "Interval") -> "Interval":
        return self._spanning(
            [a * b if a and b else 0.0 for a in (self.low, self.high) for b in (other.low, other.high)], other
        )

    def __truediv__(self, other: "Interval") -> "Interval":
        if other.low < 0 < other.high or other.low == other.high == 0:
            return Interval(-math.inf, math.inf)
        ends = 1 / other.high if other.high else -math.inf, 1 / other.low if other.low else math.inf
        return self * Interval(*ends, other.is_sharp)

    @property
    def is_point(self) -> bool:
        """Whether the two ends agree, up to rounding."""
        return math.isclose(self.low, self.high, rel_tol=10 * _SHARP_WITHIN)

    def _spanning(self, values: list[float], other: "Interval") -> "Interval":
        return Interval(
            min(values), max(values), self.is_sharp and other.is_sharp and (self.is_point or other.is_point)
        )


@dataclass(frozen=True)
class Range:
    """The range of a linear function f, with the evidence for each end.

    Attributes:
        interval: The values of f over the twins.
        negated_low: The maximum of −f, which gives the lower end.
        high: The maximum of f.
    """

    interval: Interval
    negated_low: Extreme
    high: Extreme


class Ranges:
    """Finds the ranges of linear functions over the twins of one set of rates."""

    def __init__(self, model: NoiseModel, rates: Floats, movable: Collection[int], *, is_fit: bool = False) -> None:
        """Split the rates into components. The programs of each are built when they are first needed.

        Args:
            model: The noise model.
            rates: One rate for each parameter, with positive eigenvalues.
            movable: The parameters in which twins may differ. Every twin must agree on all others.
            is_fit: Whether the rates were fitted to shots. Each end then says how noise would move it.
        """
        self._listed = rates.tolist()
        # Leak and seep are in no component, so they count as constants, like any other rate that is not movable.
        if max(movable, default=-1) >= model.without_leakage.num_parameters:
            raise ValueError("there are no ranges where a leak or a seep is movable")
        self._components = components_of(model.without_leakage, movable) if movable else []
        self._component_of = np.full(model.num_parameters, -1)
        for number, component in enumerate(self._components):
            self._component_of[component.parameters] = number
        self._uniform = cache(lambda number: UniformExtremes(self._components[number], rates, with_choices=is_fit))
        self._curved = cache(lambda number: CurvedExtremes(self._components[number], rates, with_choices=is_fit))

    def of_rates(self, parameters: Sequence[int]) -> list[Range]:
        """Return the range of each of these parameters. This is quicker than asking for them one by one."""
        # The greatest values come first, since their solutions show that most other rates can be zero.
        with stage("finding ranges", 2 * len(parameters)) as advance:
            highs, lows = ([advance(self._maximum(Linear(0.0, {p: sign}))) for p in parameters] for sign in (1.0, -1.0))
        return [_range(low, high, self._listed[p]) for p, low, high in zip(parameters, lows, highs, strict=True)]

    def of(self, function: Linear) -> Range:
        """Return the range of a linear function."""
        low, high = (self._maximum(function.times(sign)) for sign in (-1.0, 1.0))
        return _range(low, high, float_value(function, self._listed))

    def _maximum(self, function: Linear) -> Extreme:
        """Add up the maxima of a function's parts in each component. Component −1 holds the rates that are fixed."""
        rates, logs = defaultdict[int, dict[int, float]](dict), defaultdict[int, dict[Form, float]](dict)
        for parameter, weight in function.rates.items():
            rates[int(self._component_of[parameter])][parameter] = weight
        for form, weight in function.logs.items():
            logs[int(self._component_of[form[0][0]])][form] = weight
        parts = [
            self._maximum_in_component(number, Linear(0.0, rates[number], logs[number])) for number in {*rates, *logs}
        ]
        value = sum(part.value for part in parts)
        if all(weight < 0 for weight in function.logs.values()):  # each rate lies between 0 and 1
            value = min(value, sum(max(weight, 0) for weight in function.rates.values()))
        return Extreme(
            function.constant + value,
            function.constant + sum(part.reached for part in parts),
            parts[0].dual_solution if len(parts) == 1 else linear_sum((1.0, part.dual_solution) for part in parts),
            tuple(choice for part in parts for choice in part.choices),
        )

    def _maximum_in_component(self, number: int, function: Linear) -> Extreme:
        if number < 0:
            value = float_value(function, self._listed)
            return Extreme(math.inf, -math.inf) if value is None else Extreme(value, value, function)
        component = self._components[number]
        if not component.forms and len(component.parameters) == 1:
            return unseen_maximum(component, function)
        if component.is_uniform and self._uniform(number).takes(function):
            return self._uniform(number).maximum(function)
        return self._curved(number).maximum(function)


def _range(negated_low: Extreme, high: Extreme, value: float | None) -> Range:
    """Put two extremes together. The range is widened to hold `value`, since the given rates are a twin too."""
    own = [] if value is None else [value]
    inner = min(0.0 - negated_low.reached, *own, math.inf), max(high.reached, *own, -math.inf)
    outer = min(0.0 - negated_low.value, *own, math.inf), max(high.value, *own, -math.inf)
    tolerance = _SHARP_WITHIN * max((abs(end) for end in outer if math.isfinite(end)), default=0)
    is_sharp = all(a == b or abs(a - b) <= tolerance for a, b in zip(inner, outer, strict=True))
    reached = (max(inner[0], outer[0]), min(inner[1], outer[1])) if all(map(math.isfinite, inner)) else None
    return Range(Interval(*outer, is_sharp, reached), negated_low, high)
