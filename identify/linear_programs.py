"""The greatest value of a function over all twins, where those form a polytope.

If each rate has a single eigenvalue 1 − cθ, then in x = −ln(1 − cθ) the rates that give the same syndromes are

    A·x = W,    x ≥ 0.

So each end of the range of a rate, or of a sum of attenuations, is one linear program. `components_of` splits the rates
into groups that move independently, `UniformExtremes` solves one group, and `Program` wraps the solver HiGHS. ranges.py
builds on these, and treats all other noise.

This is floating-point arithmetic: it gives ranges, and never a verdict. See "Questions and ranges" in docs/theory.md.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.identify.attenuations import UNIT, Form, eigenvalue_columns, spans_of, uniform_of
from qecid.identify.expressions import Linear
from qecid.model.noise_model import NoiseModel, channels_of

# A linear program with many objectives


Floats: TypeAlias = NDArray[np.float64]
Ends: TypeAlias = tuple[Floats, Floats]
"""Lower and upper bounds, as two arrays of the same length. A bound may be infinite."""


@dataclass(frozen=True)
class Optimum:
    """The solution of a linear program.

    Attributes:
        point: The best x that the solver found.
        row_duals: For each row, the derivative of the optimum by that row's bound.
        bound: An upper bound on the objective, by weak duality. It holds however loosely the program was solved.
    """

    point: Floats
    row_duals: Floats
    bound: float


class Program:
    """The polytope row_ends[0] ≤ matrix·x ≤ row_ends[1] and ends[0] ≤ x ≤ ends[1], on which to maximise.

    Ranges need many objectives on the same polytope, so each is solved from the last one's answer.
    """

    def __init__(self, matrix: sparse.sparray, row_ends: Ends, ends: Ends) -> None:
        import highspy  # slow to import

        matrix = sparse.csc_array(matrix)
        self._transposed, self._row_ends, self._ends = matrix.T, row_ends, ends
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_, program.sense_ = np.zeros(matrix.shape[1]), highspy.ObjSense.kMaximize
        (program.row_lower_, program.row_upper_), (program.col_lower_, program.col_upper_) = row_ends, ends
        program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
        program.a_matrix_.value_ = matrix.data.astype(float)
        self._solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9)
        # The last answer stays feasible, which suits the primal simplex method.
        options: dict[str, Any] = {"output_flag": False, "presolve": "off", "simplex_strategy": 4, **tolerances}
        for option, value in options.items():
            self._solver.setOptionValue(option, value)
        self._solver.passModel(program)
        self._statuses, self._costs = highspy.HighsModelStatus, np.zeros(matrix.shape[1])

    def maximise(self, costs: Floats) -> Optimum | None:
        """Maximise costs·x over the polytope. Return None if the solver finds no optimum."""
        size = float(np.abs(costs).max()) or 1.0
        changed = np.flatnonzero(costs / size != self._costs).astype(np.int32)
        self._costs = costs / size
        self._solver.changeColsCost(len(changed), changed, self._costs[changed])
        # If the warm start fails, try once more from scratch.
        for attempt in range(2):
            if attempt:
                self._solver.clearSolver()
            self._solver.run()
            if self._solver.getModelStatus() == self._statuses.kOptimal:
                found = self._solver.getSolution()
                return self._optimum(costs, np.array(found.col_value), size * np.array(found.row_dual))
        return None

    @property
    def is_infeasible(self) -> bool:
        """Whether the last call of `maximise` found the polytope empty."""
        return bool(self._solver.getModelStatus() == self._statuses.kInfeasible)

    def basic_columns(self) -> gf2.Ints:
        """Return the variables that the rows determine in the last solution. The others lie at one of their bounds."""
        basic: gf2.Ints = self._solver.getBasicVariables()[1]
        return basic[basic >= 0]

    def _optimum(self, costs: Floats, point: Floats, duals: Floats) -> Optimum:
        """Add the bound of weak duality: for any duals y, c·x = y·(Ax) + (c − Aᵀy)·x, and both parts are bounded."""
        duals[np.isinf(np.where(duals > 0, self._row_ends[1], self._row_ends[0]))] = 0
        bound = largest_product(duals, self._row_ends) + largest_product(costs - self._transposed @ duals, self._ends)
        return Optimum(point, duals, bound)


def largest_product(weights: Floats, ends: Ends) -> float:
    """Return the greatest value of weights·x over the box ends[0] ≤ x ≤ ends[1]."""
    return float(weights[weights < 0] @ ends[0][weights < 0] + weights[weights > 0] @ ends[1][weights > 0])


# Groups of rates that move independently of each other


@dataclass(frozen=True)
class Component:
    """A group of rates θ that moves independently of all others along the twins.

    Its twins keep W = attenuations · (−ln(1 − slopes·θ)) fixed, with θ ≥ 0 and totals·θ ≤ 1.

    Attributes:
        parameters: The model's numbers of these rates.
        forms: The distinct eigenvalues that the syndromes show.
        slopes: The c of each eigenvalue 1 − Σ c·θ, of shape [eigenvalue, rate].
        attenuations: What −ln of each eigenvalue adds to each distinct W(v), of shape [syndrome, eigenvalue].
        totals: The total probability of each distinct channel, of shape [channel, rate].
    """

    parameters: gf2.Ints
    forms: list[Form]
    slopes: sparse.csr_array
    attenuations: sparse.csr_array
    totals: sparse.csr_array

    @cached_property
    def is_uniform(self) -> bool:
        """Whether each rate has its channels to itself, and one eigenvalue."""
        is_one_to_one = len(self.forms) == len(self.parameters) == self.slopes.nnz == len(set(self.slopes.indices))
        return is_one_to_one and self.totals.nnz == self.totals.shape[0]

    @cached_property
    def largest_rates(self) -> Floats:
        """The greatest valid value of each rate, when all others are zero."""
        largest: Floats = 1 / np.maximum(self.totals.max(axis=0).toarray().ravel(), 1)
        return largest


def components_of(model: NoiseModel, unidentifiable: Collection[int]) -> list[Component]:
    """Split the unidentifiable rates, and all rates linked to them by shared channels, into independent groups."""
    entries = 1 / model.error_divisor, (model.error_channel, model.error_parameter)
    totals = sparse.csr_array(entries, (model.num_channels, model.num_parameters))
    blocks = sparse.csgraph.connected_components(totals.T @ totals, directed=False)[1]
    is_moving = np.isin(blocks, blocks[list(unidentifiable)])
    forms, attenuations = _eigenvalues_and_columns(model, np.flatnonzero(is_moving).tolist())
    slopes = sparse.csr_array(
        (
            [float(c) for form in forms for _, c in form],
            [p for form in forms for p, _ in form],
            np.cumsum([0, *map(len, forms)]),
        ),
        (len(forms), model.num_parameters),
    )
    reach = sparse.vstack([abs(attenuations) @ slopes, totals], format="csr")
    labels = sparse.csgraph.connected_components(sparse.bmat([[None, reach.T], [reach, None]]), directed=False)[1]
    moving = np.flatnonzero(is_moving)
    of_forms = _grouped(labels[[form[0][0] for form in forms]], np.arange(len(forms)))
    by_parameter, by_form = sparse.csc_array(totals), sparse.csc_array(attenuations)
    components = []
    for label, parameters in _grouped(labels[moving], moving).items():
        members = of_forms.get(label, np.zeros(0, int))
        matrices = (
            slopes[members][:, parameters],
            _without_repeated_rows(by_form[:, members]),
            _without_repeated_rows(by_parameter[:, parameters]),
        )
        components.append(Component(parameters, [forms[index] for index in members], *matrices))
    return components


def _grouped(labels: gf2.Ints, members: gf2.Ints) -> dict[int, gf2.Ints]:
    """Return {label: the members that have it}."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(members[order], starts[1:]), strict=False))


def _without_repeated_rows(matrix: sparse.csc_array) -> sparse.csr_array:
    """Return a matrix without its empty and repeated rows, which add no constraint."""
    rows = np.unique(matrix.indices, return_inverse=True)[1]
    kept = sparse.csr_array(
        sparse.csc_array((matrix.data, rows, matrix.indptr), (rows.max(initial=-1) + 1, matrix.shape[1]))
    )
    firsts = {
        (kept.indices[a:b].tobytes(), kept.data[a:b].tobytes()): row for row, (a, b) in enumerate(pairwise(kept.indptr))
    }
    return kept[np.array(list(firsts.values()), int)]


def _eigenvalues_and_columns(model: NoiseModel, parameters: list[int]) -> tuple[list[Form], sparse.csr_array]:
    """Return the distinct eigenvalues with these parameters, and what −ln of each adds to each W(v)."""
    if uniform := uniform_of(model):
        seen = [parameter for parameter in parameters if uniform.slopes[parameter]]
        return [((p, uniform.slopes[p]),) for p in seen], sparse.csr_array(uniform.matrix[:, seen] / UNIT)
    spans = spans_of(model)
    columns = eigenvalue_columns([spans[index] for index in channels_of(model, parameters)])
    values = [float(value) for column in columns.values() for value in column.values()]
    rows, starts = [row for column in columns.values() for row in column], np.cumsum([0, *map(len, columns.values())])
    matrix = sparse.csr_array(sparse.csc_array((values, rows, starts), (spans.num_syndromes, len(columns))))
    matrix.eliminate_zeros()
    return list(columns), matrix


# Extremes where each rate has one eigenvalue


_MOST_EXACTLY_BOUNDED = 100
"""Chords are tighter if each rate's own range is found, at two programs a rate. That is done for up to so many."""
_MOST_TANGENTS = 4
"""How many sets of tangents are tried for a sum of rates. Each costs one program, and may tighten the bound."""
_LARGEST_LOG = 700.0
"""A finite stand-in for x = −ln λ at λ = 0. It is near the largest x for which exp(−x) is still a normal float."""


class BasisChoice(NamedTuple):
    """How easily noise in the W(v) could make an end of a range rest on other constraints.

    An end is the tightest of several bounds. The estimator counts from this how many of them noise could have chosen,
    and widens the end's interval to match.

    Attributes:
        rows: The number of W(v) on which the end rests.
        margins: By how much each nearby rate stays clear of zero, in units of the end.
    """

    rows: int
    margins: Floats


@dataclass(frozen=True)
class Extreme:
    """The greatest value of a function over the twins, enclosed from both sides.

    Attributes:
        value: An upper bound, which no twin passes.
        reached: A value that some twin has. The bound is sharp if the two agree.
        dual_solution: A learnable function that changes with the syndromes as `value` does. Its standard
            error is therefore that of the bound.
        choices: In a fit, one `BasisChoice` for each component on which the bound rests.
    """

    value: float
    reached: float
    dual_solution: Linear = field(default_factory=Linear)
    choices: tuple[BasisChoice, ...] = ()


class _Solution(NamedTuple):
    """The result of one program of `UniformExtremes`, in the original units of x."""

    x: Floats
    duals: Floats
    """The dual value of each W(v)."""
    gap: float
    """By how much the costs at x may fall short of their greatest value."""


class UniformExtremes:
    """Maximises functions over the twins of a uniform component: the polytope A·x = W, x ≥ 0 in x = −ln(1 − cθ).

    Args:
        component: A component for which `is_uniform` holds.
        rates: The rates of all the model's parameters. They fix W.
        with_choices: Whether to fill in `Extreme.choices`.
    """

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
        """Return whether each logarithm in `function` is one of the variables x, as `maximum` needs."""
        return all(len(form) == 1 and form == self._forms[self._index[form[0][0]]] for form in function.logs)

    def maximum(self, function: Linear) -> Extreme:
        """Return the greatest value of a function of this component's rates, without its constant.

        One program is exact for a single rate or a sum of logarithms. Any other sum is bounded from outside.
        """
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
        """Maximise costs·x. The program's own variables are the scaled changes of x from the given rates."""
        no_duals = np.zeros(len(self._row_units))
        # To minimise one x that some earlier solution had at zero needs no program.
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
        # An x or a gap that is no more than the solver's rounding, relative to the units, counts as zero.
        x[x < 1e-11 * self._units] = 0
        self._can_vanish |= x == 0
        gap = optimum.bound - float(costs @ (x - self._x))
        return _Solution(
            x, optimum.row_duals / self._row_units, gap if gap > 1e-12 * np.abs(costs) @ self._units else 0
        )

    def _outer_bound(self, of_rates: Floats, of_logs: Floats) -> Extreme:
        """Bound Σ of_rates·(1 − exp(−x)) + Σ of_logs·x from above, by linear functions of x.

        The curve 1 − exp(−x) is concave. So a tangent bounds each term with a positive weight, and the chord each with
        a negative one. Any tangents give a valid bound; the next ones touch at the mean of the solutions so far.
        """
        low, high = self._ends(np.flatnonzero(of_rates < 0))
        chords = np.exp(-low) * -np.expm1(-(high - low + 1e-300)) / (high - low + 1e-300)
        best, reached, touching = Extreme(math.inf, -math.inf), -math.inf, self._x
        for step in range(_MOST_TANGENTS):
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
        """Return bounds on each x: from its own two programs if it is among a few `wanted`, else from each W(v)
        alone.
        """
        low, high = np.zeros(len(self._x)), self._largest.copy()
        for index in wanted if len(wanted) <= _MOST_EXACTLY_BOUNDED else ():
            least, greatest = (self._solve(sign * np.eye(1, len(self._x), index).ravel()) for sign in (-1, 1))
            low[index], high[index] = max(least.x[index] - least.gap, 0), greatest.x[index] + greatest.gap
        return low, np.maximum(high, low)

    def _extreme(self, value: float, reached: float, costs: Floats, found: _Solution) -> Extreme:
        """Complete a bound with its dual solution, written as a function of the logarithms."""
        weights = self._transposed @ found.duals
        kept = np.flatnonzero(np.abs(weights) > 1e-9 * np.abs(weights).max())
        dual_solution = Linear(
            0.0, {}, dict(zip([self._forms[index] for index in kept], weights[kept].tolist(), strict=True))
        )
        choices = (self._basis_choice(costs, found),) if self._with_choices and len(kept) else ()
        return Extreme(value, reached, dual_solution, choices)

    def _basis_choice(self, costs: Floats, found: _Solution) -> BasisChoice:
        """Measure how close the dual solution is to changing, which it does where a basic x reaches zero.

        Only the basic x that share a W(v) with the objective, or with the x that it rests on, are counted.
        """
        is_used = np.abs(found.duals) > 1e-9 * np.abs(found.duals).max()
        is_basic = np.zeros(len(self._x), bool)
        is_basic[self._program.basic_columns()] = True
        is_core = (costs != 0) | (is_basic & (self._transposed @ is_used > 0))
        near = is_basic & (self._transposed @ (self._matrix @ is_core > 0) > 0)
        sizes = self._transposed.max(axis=1).toarray().ravel()[near] * found.x[near]
        return BasisChoice(int(is_used.sum()), sizes * float(np.linalg.norm(found.duals)))


def unseen_maximum(component: Component, function: Linear) -> Extreme:
    """Return the greatest value of a function of one rate that no syndrome shows, and that can thus be anything."""
    of_rate = max(float(sum(function.rates.values()) * component.largest_rates[0]), 0.0)
    if max(function.logs.values(), default=0) > 0:
        return Extreme(math.inf, math.inf)
    return Extreme(of_rate, 0.0 if function.logs else of_rate)
