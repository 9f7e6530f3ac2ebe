"""Bounds from outside on a linear function, where the twins form no polytope.

The W(v) are linear in y = −ln λ, and each eigenvalue is linear in the rates. Between two values of y, the curve
1 − λ = 1 − exp(−y) lies above its chord and below its tangents. With those in its place, the twins lie in a polytope.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.identify.engines import Form
from qecid.identify.questions.components import Component
from qecid.identify.questions.expressions import Linear
from qecid.identify.questions.programs import Ends, Floats, Program

# Past so many eigenvalues, the work of narrowing their bounds again and again is not spent.
SMALL = 80
_MOST_NARROWINGS = 8
_MOST_SPLITS = 6
_UNBOUNDED = 1e4
_SLACK = 1e-10


class Outer(NamedTuple):
    bound: float
    rates: Floats | None
    """Where the polytope reaches it, which is seldom a twin."""
    logs: Floats | None = None
    """Each y there."""


class Relaxation:
    """The variables are the rates and then each y, in units of the largest y at the given rates."""

    def __init__(self, component: Component, rates: Floats, other_forms: Sequence[Form]) -> None:
        """`other_forms` are eigenvalues that no syndrome shows, but that a function may have."""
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
        costs = self._costs(function)
        return Outer(math.inf, None) if costs is None else self._solved(self._program, costs, math.inf)

    def refined(self, function: Linear, twin: Floats, reached: float, tolerance: float) -> Outer:
        """With tangents at the best twin known, and by splitting the bounds of the eigenvalue that is furthest off."""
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
        """Narrower bounds on each y give a smaller polytope, and that gives narrower bounds."""
        is_small = len(logs) <= SMALL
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
            if (high - low > 0.95 * widths - 10 * slack).all():
                break

    def _add_form(self, form: Form, rates: Floats) -> None:
        """Left out if it can reach zero."""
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
        """None if the function has no bound. The logarithm of an eigenvalue that was left out is at most zero."""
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
        """`above` is a bound that is known already."""
        optimum = program.maximise(costs)
        if optimum is None:
            return Outer(-math.inf if program.is_infeasible and program is not self._program else above, None)
        rates, logs = np.split(np.maximum(optimum.point, 0) * self._unit, [self._count])
        return Outer(min(optimum.bound, above), rates, logs)

    def _polytope(self, box: Ends, touching: Floats) -> Program:
        """Each line is written as 1 − λ − slope·y, between two numbers."""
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
