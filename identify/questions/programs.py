"""Linear programs that differ only in their objective, each solved from the last one's answer."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2

Floats: TypeAlias = NDArray[np.float64]
Ends: TypeAlias = tuple[Floats, Floats]


@dataclass(frozen=True)
class Optimum:
    point: Floats
    row_duals: Floats
    bound: float
    """On the objective, by weak duality. It holds however loosely the program was solved."""


class Program:
    """Over all x with row_ends[0] ≤ matrix·x ≤ row_ends[1] and ends[0] ≤ x ≤ ends[1]."""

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
        """None if the solver finds no optimum."""
        size = float(np.abs(costs).max()) or 1.0
        changed = np.flatnonzero(costs / size != self._costs).astype(np.int32)
        self._costs = costs / size
        self._solver.changeColsCost(len(changed), changed, self._costs[changed])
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
        """After `maximise`."""
        return bool(self._solver.getModelStatus() == self._statuses.kInfeasible)

    def basic_columns(self) -> gf2.Ints:
        """After `maximise`: those that the rows determine, while the others lie at an end."""
        basic: gf2.Ints = self._solver.getBasicVariables()[1]
        return basic[basic >= 0]

    def _optimum(self, costs: Floats, point: Floats, duals: Floats) -> Optimum:
        duals[np.isinf(np.where(duals > 0, self._row_ends[1], self._row_ends[0]))] = 0
        bound = largest_product(duals, self._row_ends) + largest_product(costs - self._transposed @ duals, self._ends)
        return Optimum(point, duals, bound)


def largest_product(weights: Floats, ends: Ends) -> float:
    """The greatest weights·x between the ends."""
    return float(weights[weights < 0] @ ends[0][weights < 0] + weights[weights > 0] @ ends[1][weights > 0])
