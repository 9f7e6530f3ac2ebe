"""The greatest value of a linear function of rates and logarithms, within one component."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qecid.identify import gf2
from qecid.identify.errors import TooLargeError
from qecid.identify.questions.components import Component
from qecid.identify.questions.expressions import Linear
from qecid.identify.questions.programs import Floats, Program

_EXACTLY_BOUNDED = 100
_TANGENTS = 4


@dataclass(frozen=True)
class Extreme:
    value: float
    is_sharp: bool
    follower: Linear = field(default_factory=Linear)
    """A learnable function that changes with the syndromes as the value does: the dual solution."""


class UniformExtremes:
    """With x = −ln(1 − cθ), the twins are the polytope A·x = W, x ≥ 0."""

    def __init__(self, component: Component, rates: Floats) -> None:
        order = np.argsort(component.slopes.indices)
        self._forms, self._slopes = [component.forms[index] for index in order], component.slopes.data[order]
        self._index = {parameter: index for index, parameter in enumerate(component.parameters.tolist())}
        self._matrix = component.attenuations[:, order]
        self._x = -np.log1p(-self._slopes * rates[component.parameters])
        with np.errstate(divide="ignore"):
            self._largest = -np.log1p(-np.minimum(self._slopes * component.largest_rates, 1))
        self._scale = float(np.median(self._x[self._x > 0])) if self._x.any() else 1.0
        zeros = np.zeros(self._matrix.shape[0])
        self._program = Program(
            self._matrix, (zeros, zeros), (-self._x / self._scale, (self._largest - self._x) / self._scale)
        )
        self._can_vanish = self._x == 0

    def takes(self, function: Linear) -> bool:
        return all(len(form) == 1 and form == self._forms[self._index[form[0][0]]] for form in function.logs)

    def maximum(self, function: Linear) -> Extreme:
        of_rates, of_logs = np.zeros(len(self._x)), np.zeros(len(self._x))
        of_rates[[self._index[parameter] for parameter in function.rates]] = list(function.rates.values())
        of_logs[[self._index[form[0][0]] for form in function.logs]] = list(function.logs.values())
        of_rates /= self._slopes
        if len(function.rates) > 1 or (function.rates and function.logs):
            return self._outer_bound(of_rates, of_logs)
        # A single rate grows with its x.
        x, dual = self._solve(of_rates + of_logs)
        value = float(of_rates @ -np.expm1(-x) + of_logs @ x)
        return Extreme(value, True, self._follower(dual * (math.exp(-x[of_rates != 0].sum()))))

    def _solve(self, costs: Floats) -> tuple[Floats, Floats]:
        """The best x, and the costs as a combination of the rows of A."""
        if (costs <= 0).all() and np.count_nonzero(costs) == 1 and self._can_vanish[costs < 0].all():
            return np.where(costs < 0, 0, self._x), np.zeros(len(costs))
        size = np.abs(costs).max() or 1
        optimum = self._program.maximise(costs / size)
        if optimum is None:
            raise TooLargeError(
                "a linear program for the ranges failed, as the rates differ too widely. Tie some rates."
            )
        x = self._x + self._scale * optimum.point
        x[x < 1e-11 * self._scale] = 0
        self._can_vanish |= x == 0
        return x, costs - size * optimum.reduced_costs

    def _outer_bound(self, of_rates: Floats, of_logs: Floats) -> Extreme:
        """1 − exp(−x) lies below each of its tangents, and above its chord."""
        low, high = self._ends(np.flatnonzero(of_rates < 0))
        chords = np.exp(-low) * -np.expm1(-(high - low + 1e-300)) / (high - low + 1e-300)
        best, reached, touching = Extreme(math.inf, False), -math.inf, self._x
        for step in range(_TANGENTS):
            slopes, anchors = np.where(of_rates < 0, chords, np.exp(-touching)), np.where(of_rates < 0, low, touching)
            x, dual = self._solve(of_rates * slopes + of_logs)
            bound = float(of_rates @ (slopes * (x - anchors) - np.expm1(-anchors)) + of_logs @ x)
            reached = max(reached, float(of_rates @ -np.expm1(-x) + of_logs @ x))
            best = Extreme(bound, False, self._follower(dual)) if bound < best.value else best
            touching = touching + (x - touching) / (step + 1)
            if not (of_rates > 0).any():
                break
        return replace(best, is_sharp=best.value - reached <= 1e-9 * self._scale * np.abs(of_rates).max())

    def _ends(self, wanted: gf2.Ints) -> tuple[Floats, Floats]:
        """Bounds on each x: by its own programs for a few wanted ones, else by each W(v) alone."""
        entries = self._matrix.tocoo()
        low, high = np.zeros(len(self._x)), self._largest.copy()
        np.minimum.at(high, entries.col, (self._matrix @ self._x)[entries.row] / entries.data)
        for index in wanted if len(wanted) <= _EXACTLY_BOUNDED else ():
            costs = np.eye(1, len(self._x), index).ravel()
            low[index], high[index] = self._solve(-costs)[0][index], self._solve(costs)[0][index]
        return low, np.maximum(high, low)

    def _follower(self, dual: Floats) -> Linear:
        kept = np.flatnonzero(np.abs(dual) > 1e-9 * np.abs(dual).max())
        return Linear(0.0, {}, dict(zip([self._forms[index] for index in kept], dual[kept].tolist(), strict=True)))


def unseen_maximum(component: Component, function: Linear) -> Extreme:
    """For one rate that no syndrome shows, and that can therefore be anything."""
    if function.logs:
        is_growing = max([*function.logs.values(), *function.rates.values()]) > 0
        return Extreme(math.inf if is_growing else 0.0, not function.rates)
    return Extreme(max(float(sum(function.rates.values()) * component.largest_rates[0]), 0.0), True)
