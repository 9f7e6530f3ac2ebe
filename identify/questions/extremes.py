"""The greatest value of a linear function of rates and logarithms, where each rate has one eigenvalue."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.questions.components import Component
from qecid.identify.questions.expressions import Linear
from qecid.identify.questions.programs import Floats, Program, largest_product

_EXACTLY_BOUNDED = 100
_TANGENTS = 4
_LARGEST_LOG = 700.0


class Choice(NamedTuple):
    """Why an end rests on some W(v) and not on others, which noise in the W(v) could change."""

    rows: int
    """How many it rests on."""
    margins: Floats
    """By how much each nearby rate stays clear of zero, in units of the end."""


@dataclass(frozen=True)
class Extreme:
    value: float
    """No twin passes it."""
    reached: float
    """Some twin has it."""
    follower: Linear = field(default_factory=Linear)
    """A learnable function that changes with the syndromes as the value does: the dual solution."""
    choices: tuple[Choice, ...] = ()


class _Solution(NamedTuple):
    x: Floats
    duals: Floats
    """One for each W(v)."""
    gap: float
    """By how much the costs at x may fall short of their greatest value."""


class UniformExtremes:
    """With x = −ln(1 − cθ), the twins are the polytope A·x = W, x ≥ 0."""

    def __init__(self, component: Component, rates: Floats, *, with_choices: bool) -> None:
        order = np.argsort(component.slopes.indices)
        self._forms, self._slopes = [component.forms[index] for index in order], component.slopes.data[order]
        self._index = {parameter: index for index, parameter in enumerate(component.parameters.tolist())}
        self._matrix, self._with_choices = sparse.csr_array(component.attenuations[:, order]), with_choices
        self._transposed = sparse.csr_array(self._matrix.T)
        self._x = -np.log1p(-self._slopes * rates[component.parameters])
        with np.errstate(divide="ignore"):
            self._largest = np.minimum(-np.log1p(-np.minimum(self._slopes * component.largest_rates, 1)), _LARGEST_LOG)
        totals, entries, valid = self._matrix @ self._x, self._matrix.tocoo(), self._largest.copy()
        np.minimum.at(self._largest, entries.col, totals[entries.row] / entries.data)
        # Each x in units of its bound, and each W(v) in its own, so that rates of any size keep their digits.
        self._units, self._row_units = np.maximum(self._largest, 1e-300), np.maximum(totals, 1e-300)
        scaled = sparse.diags_array(1 / self._row_units) @ self._matrix @ sparse.diags_array(self._units)
        # A bound that the W(v) imply is loosened, so that the duals fall on those.
        ends = -self._x / self._units, np.maximum(np.minimum(valid, 2 * self._largest) - self._x, 0) / self._units
        self._program = Program(scaled, (np.zeros(len(totals)), np.zeros(len(totals))), ends)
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
        found = self._solve(of_rates + of_logs)
        reached, slope = (
            float(of_rates @ -np.expm1(-found.x) + of_logs @ found.x),
            math.exp(-found.x[of_rates != 0].sum()),
        )
        return self._extreme(
            reached + found.gap, reached, of_rates + of_logs, found._replace(duals=slope * found.duals)
        )

    def _solve(self, costs: Floats) -> _Solution:
        no_duals = np.zeros(len(self._row_units))
        if (costs <= 0).all() and np.count_nonzero(costs) == 1 and self._can_vanish[costs < 0].all():
            return _Solution(np.where(costs < 0, 0, self._x), no_duals, 0)
        optimum = self._program.maximise(costs * self._units)
        if optimum is None:  # each x still lies within its own bound, which the tightest of its W(v) gives
            tightest = self._transposed @ sparse.diags_array(1 / self._row_units)
            duals = (
                np.maximum(costs, 0) * self._units / self._row_units[tightest.argmax(axis=1)],
                tightest.argmax(axis=1),
            )
            gap = largest_product(costs, (-self._x, self._largest - self._x))
            return _Solution(self._x, np.bincount(duals[1], duals[0], len(no_duals)).astype(float), gap)
        x = self._x + self._units * optimum.point
        x[x < 1e-11 * self._units] = 0
        self._can_vanish |= x == 0
        gap = optimum.bound - float(costs @ (x - self._x))
        return _Solution(
            x, optimum.row_duals / self._row_units, gap if gap > 1e-12 * np.abs(costs) @ self._units else 0
        )

    def _outer_bound(self, of_rates: Floats, of_logs: Floats) -> Extreme:
        """1 − exp(−x) lies below each of its tangents, and above its chord."""
        low, high = self._ends(np.flatnonzero(of_rates < 0))
        chords = np.exp(-low) * -np.expm1(-(high - low + 1e-300)) / (high - low + 1e-300)
        best, reached, touching = Extreme(math.inf, -math.inf), -math.inf, self._x
        for step in range(_TANGENTS):
            slopes, anchors = np.where(of_rates < 0, chords, np.exp(-touching)), np.where(of_rates < 0, low, touching)
            x, _, gap = found = self._solve(costs := of_rates * slopes + of_logs)
            bound = float(of_rates @ (slopes * (x - anchors) - np.expm1(-anchors)) + of_logs @ x) + gap
            reached = max(reached, float(of_rates @ -np.expm1(-x) + of_logs @ x))
            best = self._extreme(bound, reached, costs, found) if bound < best.value else best
            touching = touching + (x - touching) / (step + 1)
            if not (of_rates > 0).any():
                break
        return replace(best, reached=reached)

    def _ends(self, wanted: gf2.Ints) -> tuple[Floats, Floats]:
        """Bounds on each x: by its own programs for a few wanted ones, else by each W(v) alone."""
        low, high = np.zeros(len(self._x)), self._largest.copy()
        for index in wanted if len(wanted) <= _EXACTLY_BOUNDED else ():
            least, greatest = (self._solve(sign * np.eye(1, len(self._x), index).ravel()) for sign in (-1, 1))
            low[index], high[index] = max(least.x[index] - least.gap, 0), greatest.x[index] + greatest.gap
        return low, np.maximum(high, low)

    def _extreme(self, value: float, reached: float, costs: Floats, found: _Solution) -> Extreme:
        weights = self._transposed @ found.duals
        kept = np.flatnonzero(np.abs(weights) > 1e-9 * np.abs(weights).max())
        follower = Linear(
            0.0, {}, dict(zip([self._forms[index] for index in kept], weights[kept].tolist(), strict=True))
        )
        choices = (self._choice(costs, found),) if self._with_choices and len(kept) else ()
        return Extreme(value, reached, follower, choices)

    def _choice(self, costs: Floats, found: _Solution) -> Choice:
        """The dual solution changes where a basic x reaches zero. Those near the objective matter."""
        is_used = np.abs(found.duals) > 1e-9 * np.abs(found.duals).max()
        is_basic = np.zeros(len(self._x), bool)
        is_basic[self._program.basic_columns()] = True
        is_core = (costs != 0) | (is_basic & (self._transposed @ is_used > 0))
        near = is_basic & (self._transposed @ (self._matrix @ is_core > 0) > 0)
        sizes = self._transposed.max(axis=1).toarray().ravel()[near] * found.x[near]
        return Choice(int(is_used.sum()), sizes * float(np.linalg.norm(found.duals)))


def unseen_maximum(component: Component, function: Linear) -> Extreme:
    """For one rate that no syndrome shows, and that can therefore be anything."""
    of_rate = max(float(sum(function.rates.values()) * component.largest_rates[0]), 0.0)
    if max(function.logs.values(), default=0) > 0:
        return Extreme(math.inf, math.inf)
    return Extreme(of_rate, 0.0 if function.logs else of_rate)
