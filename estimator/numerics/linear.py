"""Solves linear equations in an information matrix that is known only through its product with columns.

The windows engine takes each row of its information from another window, so the matrix is not symmetric and conjugate
gradients do not apply. `solve` gives the step of a fit, and `solve_columns` the many solutions from which variances
come.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from qecid.estimator.numerics.compiling import Floats, kernel

Operator: TypeAlias = Callable[[Floats], Floats]
_MOST_STEPS = 300
"""Bounds the work of `solve_columns`."""
_STEPS_TO_RESTART = 30
"""GMRES keeps one vector for each step since its last restart. More steps converge better and take more memory."""
_MOST_RESTARTS = 5
"""Bounds the work of one step of a fit."""
_RESIDUAL = 0.03
"""The relative residual that `solve_columns` must reach. Variances are sampled, so they need only a few digits."""
_GROWTH = 0.04
"""A solution has settled if its squared size grew by at most this share over the last third of the steps."""


def solve(apply: Operator, diagonal: Floats, extra: Floats, right: Floats, tolerance: float) -> Floats:
    """Solve (information + diag(extra)) x = right by GMRES (Saad and Schultz, 1986).

    The system is first scaled to a unit diagonal. If GMRES does not converge, its last iterate is returned: a fit only
    needs a step in a good direction.

    Args:
        apply: Multiplies the information matrix by an array of shape [parameter, column].
        diagonal: The diagonal of the information matrix.
        extra: What to add to that diagonal, such as the curvature of a prior.
        right: The right-hand side, of shape [parameter, column]. The solution has the same shape.
        tolerance: The norm of the scaled residual at which to stop, relative to that of the scaled right-hand side.
    """
    scale = 1 / np.sqrt(diagonal + extra)[:, None]

    def apply_scaled(flat: Floats) -> Floats:
        columns = scale * flat.reshape(right.shape)
        return np.ravel(scale * (apply(columns) + extra[:, None] * columns))

    operator = LinearOperator((right.size, right.size), apply_scaled, dtype=float)
    flat, _ = gmres(
        operator, np.ravel(scale * right), rtol=tolerance, restart=_STEPS_TO_RESTART, maxiter=_MOST_RESTARTS
    )
    solution: Floats = scale * flat.reshape(right.shape)
    return solution


def solve_columns(apply: Operator, precondition: Operator, right: Floats) -> Floats:
    """Solve apply(x) = right for many columns at once, by preconditioned conjugate residuals (Orthomin).

    Unlike GMRES, this keeps only a few arrays of the shape of `right`, which is [parameter, column]. `precondition`
    multiplies such an array by an approximate inverse.

    A variance lies mostly along the directions of least information, which hardly show in the residual. So the
    iteration goes on until the solution itself has stopped growing.
    """
    solution, residual = np.zeros_like(right), right.copy()
    scaled = precondition(residual)
    direction, image = scaled.copy(), apply(scaled)
    first_size, sizes = _dot(residual, scaled).sum(), [0.0]
    weights = np.mean(right**2, axis=1)
    for step in range(1, _MOST_STEPS):
        scaled_image = precondition(image)
        norms = np.maximum(_dot(image, scaled_image), np.finfo(right.dtype).tiny)
        lengths = _dot(residual, scaled_image) / norms
        _add_multiples(solution, lengths, direction)
        _add_multiples(residual, -lengths, image)
        _add_multiples(scaled, -lengths, scaled_image)
        sizes.append(float(weights @ np.einsum("ij,ij->i", solution, solution)))
        left = _dot(residual, scaled).sum()
        has_settled = sizes[-1] <= (1 + _GROWTH) * sizes[2 * step // 3]
        if left <= 1e-10 * first_size or (left <= _RESIDUAL**2 * first_size and has_settled):
            break
        next_image = apply(scaled)
        turns = -_dot(next_image, scaled_image) / norms
        direction *= turns
        direction += scaled
        _add_multiples(next_image, turns, image)
        image = next_image
        del scaled_image
    return solution


def _dot(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each column of `left` with the same column of `right`."""
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products


@kernel
def _add_multiples(sums: Floats, factors: Floats, columns: Floats) -> None:
    """Do `sums += factors * columns` in one pass, without a temporary array."""
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            sums[row, column] += factors[column] * columns[row, column]
