"""Finds the rates at which the windows' scores vanish, and their standard errors."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from qecid.estimator.compute import Array, Floats
from qecid.estimator.em import Fit
from qecid.estimator.field import LARGEST_TOTAL
from qecid.estimator.learnable import Learnable
from qecid.estimator.prior import Prior
from qecid.estimator.shots import Shots
from qecid.estimator.windows.inference import WindowInference

MAX_STEPS = 60
BATCHES = 64
# A fraction of a count keeps every rate above zero, which turns the bound into a smooth barrier. It is at most this,
# and at most a hundredth of the mean count.
_BARRIER = 0.1
# In standard errors.
_TOLERANCE = 0.1


def fit_windows(
    inference: WindowInference, histograms: Array, rates: Floats, prior: Prior, iterations: int | None = None
) -> Fit:
    """Fisher scoring: Newton's method, with the expected information in place of the scores' own derivative."""
    shares, shots = inference.field.shares, int(histograms[0].sum())
    is_visible = inference.field.derivatives(rates).power(2).sum(axis=0) > 0
    least = float(np.clip(shots * rates.mean() / 100, 0.01 / len(rates), _BARRIER))
    counts = np.maximum(prior.counts, least)
    rates = np.where(is_visible, shares.capped(np.maximum(rates, least / shots), LARGEST_TOTAL), rates)
    damping, last_step, is_stale, is_still = np.ones(len(rates)), np.zeros(len(rates)), True, False
    done = 0
    while done < iterations if iterations is not None else not is_still and done < MAX_STEPS:
        if is_stale:
            apply, diagonal = inference.information(rates)
        safe = np.maximum(rates, 1e-300)
        pull_down = prior.pull_down(shares, rates) - inference.scores(histograms, rates)
        # Where the data press a rate toward zero, that pressure is the better guide to the barrier's curvature.
        barrier = np.where(is_visible, np.clip(pull_down, counts / safe, 10 * counts / safe) / safe, 1)
        gradient = np.where(is_visible, counts / safe - pull_down, 0)
        step = _solve(apply, diagonal, barrier / shots, gradient[:, None] / shots, 0.1)[:, 0]
        # A rate that swings back and forth is one for which the expected information is too low.
        swings = (step * last_step < -0.6 * last_step**2) & (done > 3)
        damping = np.where(swings, damping / 2, np.minimum(damping * 1.2, 1))
        last_step, step = step, step * damping
        # A step down by more than half bends, so that it never reaches zero.
        moved = np.where(
            step >= -rates / 2, rates + step, np.maximum(rates**2 / (4 * np.abs(step) + 1e-300), rates / 10)
        )
        moved = np.where(is_visible, shares.capped(moved, LARGEST_TOTAL), rates)
        change = np.abs(moved - rates) * np.sqrt(shots * diagonal + barrier) / damping
        is_stale, is_still = bool(np.quantile(change, 0.99) > 2 or done % 6 == 5), bool(change.max() < _TOLERANCE)
        # Many rates on their way to zero can each move little, and together much.
        is_still &= bool(abs((moved - rates).sum()) * shots < 0.3 * np.sqrt(rates.sum() * shots + 1))
        rates, done = moved, done + 1
    return Fit(rates, done, is_still)


def window_variances(inference: WindowInference, shots: Shots, learnable: Learnable, rates: Floats) -> Floats:
    """The sandwich variance of each quantity: how far random batches of the shots would move it."""
    count = len(shots)
    batches = min(BATCHES, max(count, 2))
    apply, diagonal = inference.information(rates)
    scores = inference.batch_scores(shots, rates, batches) / count
    moves = _solve(apply, diagonal, 1e-6 * diagonal + 1e-9, scores, 0.03)
    gradients = learnable.gradients(rates)
    sampled = np.sum((gradients @ moves) ** 2, axis=1) * batches / (batches - 1)
    # Batches say little about an error that was hardly seen, and no rate is known better than with all others fixed.
    alone = 1 / (count * np.maximum(diagonal, 1e-9))
    reciprocal = gradients.copy()
    reciprocal.data = reciprocal.data**2 * alone[reciprocal.indices]
    least = np.minimum.reduceat(reciprocal.data, reciprocal.indptr[:-1])
    variances: Floats = np.maximum(sampled, least)
    return variances


def _solve(
    apply: Callable[[Floats], Floats], diagonal: Floats, extra: Floats, right: Floats, tolerance: float
) -> Floats:
    """Solves (information + diag(extra)) x = right, scaled to a unit diagonal."""
    scale = 1 / np.sqrt(diagonal + extra)[:, None]

    def scaled(vector: Floats) -> Floats:
        x = scale * vector.reshape(right.shape)
        return (scale * (apply(x) + extra[:, None] * x)).ravel()

    operator = LinearOperator((right.size, right.size), scaled, dtype=float)
    solution, _ = gmres(operator, (scale * right).ravel(), rtol=tolerance, restart=30, maxiter=5)
    result: Floats = scale * solution.reshape(right.shape)
    return result
