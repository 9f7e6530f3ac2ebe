"""The greatest value of a linear function where the twins form no polytope."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from qecid.identify.questions.components import Component
from qecid.identify.questions.expressions import Linear, eigenvalue, float_value
from qecid.identify.questions.extremes import Extreme
from qecid.identify.questions.programs import Floats, Optimum, Program

_MOST_STEPS = 200
_PENALTY = 1e4
_SMALL = 30
_RESTARTS = 3


class CurvedExtremes:
    """Follows the twins by successive linear programs. What it finds is reached, but is not proved the greatest."""

    def __init__(self, component: Component, rates: Floats) -> None:
        self._component, self._start = component, rates[component.parameters]
        self._scale = float(self._start.max()) or 1.0
        self._target = self._attenuations(self._start)

    def maximum(self, function: Linear) -> Extreme:
        found = [self._climb(function, self._start)]
        values = [float_value(function, self._among_all(corner)) or 0.0 for corner in self._corners]
        is_one_rate = len(function.rates) == 1 and not function.logs
        for index in np.argsort(values)[::-1][:_RESTARTS]:
            if not (is_one_rate and found[0] and found[0][1].value >= values[index] - 1e-9 * self._scale):
                found.append(self._climb(function, self._corners[index]))
        return max(
            (one[1] for one in found if one), key=lambda extreme: extreme.value, default=Extreme(math.inf, False)
        )

    @cached_property
    def _corners(self) -> list[Floats]:
        """Twins far apart, from which to climb again: a climb ends at the nearest peak, and there may be several."""
        parameters, generator = self._component.parameters.tolist(), np.random.default_rng(0)
        corners: dict[bytes, Floats] = {}
        start, without_news = self._start, 0
        while len(parameters) <= _SMALL and without_news < len(parameters) and len(corners) < 4 * len(parameters):
            direction = Linear(0.0, dict(zip(parameters, generator.normal(size=len(parameters)).tolist(), strict=True)))
            before = len(corners)
            if found := self._climb(direction, start):
                start = corners.setdefault(np.round(found[0] / self._scale, 5).tobytes(), found[0])
            without_news = 0 if len(corners) > before else without_news + 1
            # With more eigenvalues than rates, the twins may even fall into separate pieces.
            anywhere = generator.dirichlet(np.full(len(parameters), 0.5)) * self._start.sum()
            if len(parameters) < len(self._component.forms) and (self._component.slopes @ anywhere).max() < 1:
                start = anywhere
        return list(corners.values())

    def _among_all(self, rates: Floats) -> dict[int, float]:
        return dict(zip(self._component.parameters.tolist(), rates.tolist(), strict=True))

    def _attenuations(self, rates: Floats) -> Floats:
        values: Floats = self._component.attenuations @ -np.log1p(-(self._component.slopes @ rates))
        return values

    def _climb(self, function: Linear, rates: Floats) -> tuple[Floats, Extreme] | None:
        radius, last = np.full(len(rates), 1 / self._scale), np.zeros(len(rates))
        for _ in range(_MOST_STEPS):
            everything = self._among_all(rates)
            if any(eigenvalue(form, everything) <= 0 for form in function.logs):
                return None
            gradient = _gradient(function, everything)
            size = np.abs(gradient).max() or 1.0
            optimum = self._best_step(rates, gradient / size, radius)
            if optimum is None:
                return None
            step = optimum.point[: len(rates)]
            is_twin = np.abs(self._attenuations(rates) - self._target).max(initial=0) < 1e-9 * self._scale
            if is_twin and abs(gradient @ step) < 1e-9 * size:
                dual = size * optimum.row_duals[: len(self._target)] @ self._component.attenuations
                follower = Linear(
                    0.0, {}, {form: float(c) for form, c in zip(self._component.forms, dual, strict=True) if c}
                )
                return rates, Extreme(float_value(function, everything) or 0.0, False, follower)
            # Steps that swing back and forth have passed an optimum that is no corner.
            radius = np.where(
                step * last < 0, np.minimum(radius, np.maximum(np.abs(step), np.abs(last))) / 2, radius * 1.1
            )
            radius = np.maximum(radius, 0.01 * np.abs(step).max())
            rates, last = np.maximum(rates + self._scale * step, 0), step
        return None

    def _best_step(self, rates: Floats, costs: Floats, radius: Floats) -> Optimum | None:
        """Toward the target, where missing it costs a penalty, and keeping a quarter of each eigenvalue."""
        component, count = self._component, len(self._target)
        eigenvalues = 1 - component.slopes @ rates
        derivatives = component.attenuations @ (component.slopes / eigenvalues[:, None])
        slack = sparse.eye_array(count)
        matrix = sparse.bmat(
            [[derivatives, slack, -slack], [sparse.vstack([component.slopes, component.totals]), None, None]]
        )
        missing = (self._target - self._attenuations(rates)) / self._scale
        room = np.concatenate([0.75 * eigenvalues, np.maximum(1 - component.totals @ rates, 0)]) / self._scale
        low = np.append(np.maximum(-rates / self._scale, -radius), np.zeros(2 * count))
        high = np.append(np.minimum((1 - rates) / self._scale, radius), np.full(2 * count, np.inf))
        program = Program(
            matrix, (np.append(missing, np.full(len(room), -np.inf)), np.append(missing, room)), (low, high)
        )
        return program.maximise(np.append(costs, np.full(2 * count, -_PENALTY)))


def _gradient(function: Linear, rates: dict[int, float]) -> Floats:
    gradient = dict.fromkeys(rates, 0.0) | dict(function.rates)
    for form, weight in function.logs.items():
        factor = weight / eigenvalue(form, rates)
        for parameter, slope in form:
            gradient[parameter] += factor * slope
    return np.array(list(gradient.values()), float)
