"""Linear equations in an information matrix that is known only by what it does to columns."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from qecid.estimator.numerics.compiling import Floats, kernel

Operator: TypeAlias = Callable[[Floats], Floats]
_MOST_STEPS = 300
_STEPS_TO_RESTART = 30
_RESIDUAL = 0.03
_GROWTH = 0.04


def solve(apply: Operator, diagonal: Floats, extra: Floats, right: Floats, tolerance: float) -> Floats:
    """Solves (information + diag(extra)) x = right, scaled to a unit diagonal, by generalised conjugate residuals.

    The steps are those of SciPy's GMRES, which takes longer to import than most fits spend here.
    """
    scale = 1 / np.sqrt(diagonal + extra)[:, None]
    solution, residual = np.zeros(right.shape), scale * right
    goal, earlier = tolerance * np.linalg.norm(residual), list[tuple[Floats, Floats]]()
    for _ in range(5 * _STEPS_TO_RESTART):
        if np.linalg.norm(residual) <= goal:
            break
        direction = scale * residual
        image = scale * (apply(direction) + extra[:, None] * direction)
        for old_direction, old_image in earlier:
            overlap = np.vdot(old_image, image)
            direction -= overlap * old_direction
            image -= overlap * old_image
        if not (size := np.linalg.norm(image)) > 0:
            break
        direction, image = direction / size, image / size
        length = np.vdot(image, residual)
        solution += length * direction
        residual -= length * image
        earlier = [*earlier, (direction, image)] if len(earlier) + 1 < _STEPS_TO_RESTART else []
    return solution


def solve_columns(apply: Operator, precondition: Operator, right: Floats) -> Floats:
    """Solves apply(x) = right for many columns, by conjugate residuals (Orthomin), which keep only a few arrays.

    A variance lies mostly along the directions of least information, which hardly show in the residual. So the run
    goes on until the solution itself has stopped growing.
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
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products


@kernel
def _add_multiples(sums: Floats, factors: Floats, columns: Floats) -> None:
    """sums += factors * columns, in one pass."""
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            sums[row, column] += factors[column] * columns[row, column]
