"""The variances of a fit through windows."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qecid.estimator.inference.protocols import Variances
from qecid.estimator.numerics import AttenuationMap, Floats, Quantities, solve_columns
from qecid.estimator.shots import Shots
from qecid.identify import NoiseModel

_FEWEST_BATCHES, _MOST_BATCHES = 64, 512
_SOLVED_DIRECTLY = 1200
# Directions that the syndromes cannot see get this share of information, which keeps the equations solvable.
_RIDGE = 1e-7
# The floor is itself sampled, and should not lift a variance that the batches know well.
_FLOOR = 0.8


class Scores(Protocol):
    model: NoiseModel
    attenuation_map: AttenuationMap

    def batch_scores(self, shots: Shots, rates: Floats, batches: int) -> Floats: ...

    def information_by_syndrome(self, rates: Floats) -> tuple[Callable[[Floats], Floats], Floats]: ...


def num_batches(engine: Scores) -> int:
    """Each variance is itself uncertain by √(2/batches). Few rates allow many batches."""
    is_small = (
        engine.model.num_parameters <= _SOLVED_DIRECTLY and len(engine.attenuation_map) * _MOST_BATCHES <= 1 << 24
    )
    return _MOST_BATCHES if is_small else _FEWEST_BATCHES


def sandwich_variances(engine: Scores, shots: Shots, quantities: Quantities, rates: Floats) -> Variances:
    """How far random batches of `shots` would move each quantity."""
    apply, by_syndrome = engine.information_by_syndrome(rates)
    rare = _RareErrors(engine.attenuation_map, rates, by_syndrome)
    batches, gradients = num_batches(engine), quantities.gradients(rates)
    scores = engine.batch_scores(shots, rates, batches) / np.sqrt(len(shots))
    if len(rates) <= _SOLVED_DIRECTLY:
        identity = np.eye(len(rates))
        matrix = np.hstack([apply(identity[:, start : start + 64]) for start in range(0, len(rates), 64)])
        moves = np.linalg.solve(matrix + np.diag(rare.ridge), scores).astype(float)
    else:
        moves = solve_columns(lambda x: apply(x) + rare.ridge[:, None] * x, rare.solve, scores)
    sampled = np.sum((gradients @ moves) ** 2, axis=1) * batches / (batches - 1)
    # Batches say little about an error that was hardly seen.
    return Variances(rates, np.maximum(sampled, _FLOOR * rare.variances(gradients, batches)), batches - 1)


class _RareErrors:
    """The information if the attenuations' scores were uncorrelated, as they are while errors rarely meet."""

    def __init__(self, attenuation_map: AttenuationMap, rates: Floats, by_syndrome: Floats) -> None:
        self._roots = sparse.diags_array(np.sqrt(by_syndrome)) @ attenuation_map.derivatives(rates)
        self._diagonal = self._roots.power(2).sum(axis=0) + 1e-9
        self.ridge = _RIDGE * self._diagonal
        self._factors = None
        if attenuation_map.has_shared_syndromes:
            matrix = (self._roots.T @ self._roots + sparse.diags_array(self.ridge)).tocsc()
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(self, right: Floats) -> Floats:
        if self._factors is None:
            scaled: Floats = right / self._diagonal[:, None]
            return scaled
        return np.ascontiguousarray(self._factors.solve(right))

    def variances(self, gradients: sparse.csr_array, probes: int) -> Floats:
        if self._factors is None:
            separate: Floats = gradients.power(2) @ (1 / self._diagonal)
            return separate
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._roots.shape[0], probes))
        sampled: Floats = np.mean((gradients @ self.solve(self._roots.T @ signs)) ** 2, axis=1)
        return sampled
