"""Linear programs that differ only in their objective, each solved from the last one's answer."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Optimum:
    point: Floats
    reduced_costs: Floats
    row_duals: Floats


class Program:
    """Over all x with row_ends[0] ≤ matrix·x ≤ row_ends[1] and ends[0] ≤ x ≤ ends[1]."""

    def __init__(self, matrix: sparse.sparray, row_ends: tuple[Floats, Floats], ends: tuple[Floats, Floats]) -> None:
        import highspy  # slow to import

        matrix = sparse.csc_array(matrix)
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
        self._optimal, self._costs = highspy.HighsModelStatus.kOptimal, np.zeros(matrix.shape[1])

    def maximise(self, costs: Floats) -> Optimum | None:
        """None if the solver finds no optimum."""
        changed = np.flatnonzero(costs != self._costs).astype(np.int32)
        self._solver.changeColsCost(len(changed), changed, costs[changed])
        self._costs = costs.copy()
        for _ in range(2):
            self._solver.run()
            if self._solver.getModelStatus() == self._optimal:
                found = self._solver.getSolution()
                return Optimum(*(np.array(values) for values in (found.col_value, found.col_dual, found.row_dual)))
            self._solver.clearSolver()
        return None
