"""The greatest value of a linear function where the twins form no polytope: bounded outside, sought inside."""

import math
from functools import cache

import numpy as np
from scipy import sparse

from qecid.identify.questions.components import Component
from qecid.identify.questions.expressions import Linear, eigenvalue, float_value
from qecid.identify.questions.extremes import Choice, Extreme
from qecid.identify.questions.programs import Floats, Optimum, Program
from qecid.identify.questions.relaxation import SMALL, Outer, Relaxation

_MOST_STEPS = 8
_PENALTY = 1e4
_TOLERANCE = 1e-9


class CurvedExtremes:
    def __init__(self, component: Component, rates: Floats, *, with_choices: bool) -> None:
        self._component, self._start, self._with_choices = component, rates[component.parameters], with_choices
        self._scale = float(self._start.max()) or 1.0
        self._target, self._twins = self._attenuations(self._start), [self._start]
        self._relaxation = cache(lambda other_forms: Relaxation(component, self._start, other_forms))

    def maximum(self, function: Linear) -> Extreme:
        relaxation = self._relaxation(tuple(sorted(function.logs.keys() - set(self._component.forms))))
        outer, is_small = relaxation.maximum(function), len(self._component.forms) <= SMALL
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
        return self._followed(
            Extreme(value, reached), function, twin if is_small or outer.rates is None else outer.rates
        )

    def _best_twin(self, function: Linear) -> tuple[Floats, float]:
        values = [float_value(function, self._among_all(twin)) for twin in self._twins]
        scores = [-math.inf if value is None else value for value in values]
        return self._twins[int(np.argmax(scores))], max(scores)

    def _followed(self, extreme: Extreme, function: Linear, rates: Floats) -> Extreme:
        """The polytope's own duals lean on its bounds, which move with the syndromes too. The tangent's do not."""
        component, rates = self._component, self._inside(rates)
        gradient = _gradient(function, self._among_all(rates))
        optimum = None if gradient is None else self._best_step(rates, gradient, np.full(len(rates), np.inf), rates)
        if optimum is None:
            return extreme
        duals = optimum.row_duals[: len(self._target)]
        weights = (duals @ component.attenuations).tolist()
        follower = Linear(0.0, {}, {form: c for form, c in zip(component.forms, weights, strict=True) if c})
        rows = int((np.abs(duals) > _TOLERANCE * np.abs(duals).max(initial=0)).sum())
        margins = np.sort(2 * (rates + self._scale * optimum.point[: len(rates)]))[-len(duals) :]
        return Extreme(extreme.value, extreme.reached, follower, (Choice(rows, margins * np.linalg.norm(duals)),))

    def _among_all(self, rates: Floats) -> dict[int, float]:
        return dict(zip(self._component.parameters.tolist(), rates.tolist(), strict=True))

    def _attenuations(self, rates: Floats) -> Floats:
        values: Floats = self._component.attenuations @ -np.log1p(-(self._component.slopes @ rates))
        return values

    def _inside(self, rates: Floats) -> Floats:
        """Moved toward the given rates if an eigenvalue is not positive."""
        is_inside = (self._component.slopes @ rates).max(initial=0) < 1 - _TOLERANCE
        return rates if is_inside else rates + 0.01 * (self._start - rates)

    def _approach(self, outer: Outer) -> None:
        """The way from the given y to the polytope's keeps the syndromes. Keeps its last point with valid rates."""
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
        component = self._component
        if (component.slopes @ rates).max(initial=0) >= 1 or (component.totals @ rates).max() > 1 + _TOLERANCE:
            return False
        is_twin = bool(np.abs(self._attenuations(rates) - self._target).max(initial=0) < _TOLERANCE * self._scale)
        self._twins += [rates] * is_twin
        return is_twin

    def _climb(self, function: Linear, rates: Floats) -> None:
        """By successive linear programs, which also lead onto the twins. Keeps any that it meets."""
        rates, radius, last = self._inside(rates), np.full(len(rates), 1 / self._scale), np.zeros(len(rates))
        for remaining in range(_MOST_STEPS, 0, -1):
            is_twin = self._keep_if_twin(rates)
            gradient = _gradient(function, self._among_all(rates))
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
        """Toward the syndromes of `twin`, where missing them costs a penalty, and keeping some of each eigenvalue."""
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
    """None where one of its eigenvalues is not positive."""
    gradient = dict.fromkeys(rates, 0.0) | dict(function.rates)
    for form, weight in function.logs.items():
        if (value := eigenvalue(form, rates)) <= 0:
            return None
        for parameter, slope in form:
            gradient[parameter] += weight * slope / value
    return np.array(list(gradient.values()), float)
