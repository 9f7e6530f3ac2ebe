"""How to split a budget of shots among experiments, so that the hardest quantities come out best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from qecid.estimator.inference.joint import JointWindows
from qecid.estimator.numerics import Array, Floats, Quantities
from qecid.identify.questions import Linear, float_tangent, float_value
from qecid.identify.verifier import Answer

MOST_RATES = 2500
# A norm of this order is close to the largest relative variance, and smooth.
_ORDER = 8
# Enough to check each experiment against the fit.
_LEAST_SHARE = 0.01


class Split(NamedTuple):
    shares: Floats
    gain: float | None
    """How many times as many shots an even split needs. None if there are too many rates to look for a better one."""


def best_split(engine: JointWindows, quantities: Quantities, rates: Floats, answers: Sequence[Answer]) -> Split:
    """For the answers that are learnable; without any, for all that is."""
    asked = [answer.parsed for answer in answers if answer.learnable]
    values = np.append(quantities.values(rates), [float_value(one, rates) or 0 for one in asked])
    wanted = np.append(quantities.is_learnable & (not asked), [True] * len(asked)).astype(bool) & (
        np.abs(values) > 1e-100
    )
    count, quantities = (
        len(engine.parts),
        quantities.with_functions([float_tangent(one, rates) or Linear() for one in asked]),
    )
    if len(rates) > MOST_RATES or not wanted.any():
        return Split(np.full(count, 1 / count), None)
    free, matrices = np.flatnonzero(quantities.free), []
    for information, positions in zip(engine.of_each(rates), engine.positions, strict=True):
        own, matrix = information.as_matrix(), np.zeros((len(rates), len(rates)))
        matrix[np.ix_(positions, positions)] = (own + own.T) / 2
        matrices.append(matrix[np.ix_(free, free)])
    gradients = sparse.diags_array(1 / values[wanted]) @ quantities.gradients(rates)[np.flatnonzero(wanted)][:, free]
    return _minimised(matrices, gradients.toarray().T)


def _minimised(matrices: Sequence[Floats], gradients: Floats) -> Split:
    count = len(matrices)
    least = min(_LEAST_SHARE, 0.5 / count)
    ridge = np.diag(1e-10 * np.diag(sum(matrices, np.zeros_like(matrices[0]))) + 1e-300)

    def moves_at(shares: Floats) -> Array:
        return np.linalg.solve(np.tensordot(shares, np.array(matrices), 1) + ridge, gradients)

    def log_norm(shares: Floats) -> tuple[float, Floats]:
        moves = moves_at(shares)
        variances = np.abs(np.einsum("ij,ij->j", moves, gradients))
        weights = (variances / variances.max()) ** _ORDER
        slopes = [np.einsum("ij,ij->j", moves, matrix @ moves) / variances @ weights for matrix in matrices]
        return float(np.log(variances.max()) + np.log(weights.sum()) / _ORDER), -np.array(slopes) / weights.sum()

    even = np.full(count, 1 / count)
    whole = scipy.optimize.LinearConstraint(np.ones(count), 1, 1)
    found = scipy.optimize.minimize(
        log_norm, even, jac=True, method="SLSQP", bounds=[(least, 1)] * count, constraints=whole, tol=1e-4
    )
    best = np.maximum(found.x, least) / np.maximum(found.x, least).sum()
    before, after = (np.einsum("ij,ij->j", moves_at(shares), gradients).max() for shares in (even, best))
    return Split(best, float(before / after)) if after < before else Split(even, 1.0)
