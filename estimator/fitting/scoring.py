"""Fisher scoring: finds the rates at which the windows' scores vanish."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qecid.estimator.engines.window_variances import Information, Scores, Summary
from qecid.estimator.fitting.em import Fit, Prior, barrier_counts
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.linear import solve
from qecid.estimator.numerics.parallel import serial_linear_algebra
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL

# Fisher scoring for a few rates that share syndromes, as the parts of a device do.
#
# The syndromes hardly see some directions among such rates, and zero is often in the way. A step that is cut short in
# one rate then no longer cancels in the others. So each step here solves the linearised equations whole, bounds
# included.


# In standard errors, of any learnable function of the rates.
_TOLERANCE = 0.1
_DIRECT_STALE_AFTER = 10
_STEPS_TO_REFRESH = 6
_LEAST_BARRIER = 1e-3
_INNER_STEPS = 60
_TO_THE_EDGE = 0.99


def direct_scoring(engine: Scores, histograms: Summary, start: Floats, prior: Prior, steps: int) -> Fit | None:
    """None if it does not settle, as where detectors fire about half the time and the equations are far from linear."""
    scoring = _DirectScoring(engine, histograms, start, prior)
    # On a busy machine, the library's threads make each of these small solves thirty times as slow.
    with suppress(FloatingPointError, np.linalg.LinAlgError), serial_linear_algebra():
        for done in range(1, steps + 1):
            if scoring.step():
                return Fit(scoring.rates, done, True)
    return None


class _DirectScoring:
    """Finds rates at which scores + counts/rates = the prior's pull."""

    def __init__(self, engine: Scores, histograms: Summary, start: Floats, prior: Prior) -> None:
        self._engine, self._histograms, self._prior = engine, histograms, prior
        self._rate_map = engine.attenuation_map.rate_map
        self._visible = np.flatnonzero(engine.attenuation_map.derivatives(start).power(2).sum(axis=0) > 0)
        # The barrier alone splits what the syndromes cannot, and so keeps the proportions of the start.
        exposure = histograms.shots * self._rate_map.exposure
        expected = np.maximum(start * exposure, 1e-9)
        barrier = barrier_counts(expected) * np.maximum(expected / expected.max(), _LEAST_BARRIER)
        counts, self.rates = np.maximum(prior.counts, barrier), start.copy()
        inside = self._rate_map.capped(np.maximum(start, barrier / exposure), LARGEST_TOTAL)
        self.rates[self._visible] = inside[self._visible]
        self._counts, self._matrix = counts[self._visible], np.zeros((0, 0))
        self._last_step, self._length, self._is_stale = np.zeros(len(self._visible)), 1.0, True
        self._steps = 0

    def step(self) -> bool:
        """Whether the rates are now still."""
        visible, current = self._visible, self.rates[self._visible]
        if self._is_stale:
            information = self._engine.information(self.rates).as_matrix()
            self._matrix = self._histograms.shots * information[np.ix_(visible, visible)]
        pull = self._prior.pull_down(self._rate_map, self.rates) - self._engine.scores(self._histograms, self.rates)
        step = _bounded_root(self._matrix, pull[visible], self._counts, current) - current
        # A step that undoes much of the last shows that the expected information is too low.
        undone = -float(step @ self._matrix @ self._last_step) / max(self._size(self._last_step) ** 2, 1e-300)
        self._length = max(self._length / (1 + undone), 0.05) if undone > 0.3 else min(1.2 * self._length, 1)
        moved = self.rates.copy()
        moved[visible] += self._length * step
        moved[visible] = self._rate_map.capped(moved, LARGEST_TOTAL)[visible]
        size = self._size(moved[visible] - current) / self._length
        self.rates, self._steps, self._last_step = moved, self._steps + 1, step
        self._is_stale = size > _DIRECT_STALE_AFTER * np.sqrt(len(step)) or self._steps % _STEPS_TO_REFRESH == 0
        return bool(size < _TOLERANCE)

    def _size(self, step: Floats) -> float:
        return float(np.sqrt(abs(step @ self._matrix @ step)))


@np.errstate(divide="raise", invalid="raise", over="raise")
def _bounded_root(matrix: Floats, pull: Floats, counts: Floats, rates: Floats) -> Floats:
    """The x > 0 with counts/x = pull + matrix·(x − rates), by a primal-dual interior-point method."""
    x = rates
    force = np.maximum(counts / x, pull)
    for _ in range(_INNER_STEPS):
        wanted = np.maximum(counts, 0.1 * np.mean(np.maximum(x * force - counts, 0)))
        residual = wanted / x - pull - matrix @ (x - rates)
        scale = 1 / np.sqrt(np.abs(np.diag(matrix)) + force / x)
        change = scale * np.linalg.solve(scale[:, None] * (matrix + np.diag(force / x)) * scale, scale * residual)
        force_change = wanted / x - force - force / x * change
        toward_zero = max((-change / x).max(), (-force_change / force).max(), _TO_THE_EDGE)
        x, force = x + change * _TO_THE_EDGE / toward_zero, force + force_change * _TO_THE_EDGE / toward_zero
        if np.abs(change / x).max() < 1e-3 and np.abs(x * force / counts - 1).max() < 1e-2:
            break
    return x


# Fisher scoring: finds the rates at which the windows' scores vanish.


MAX_STEPS = 40
_STALE_AFTER = 2
_UNGUARDED_STEPS = 4
_REMEMBERED_STEPS = 4
_STEADYING_COUNTS = (0.5, 2, 8)
_MOST_RATES_TO_SOLVE_WHOLE = 1200


def fit_windows(engine: Scores, histograms: Summary, start: Floats, prior: Prior, iterations: int | None = None) -> Fit:
    """Exactly `iterations` steps; for None, to convergence.

    The scores are not the gradient of one function, so where the shots say next to nothing the steps can circle without
    end. The fit then starts again, with a few pseudo-counts at the start.
    """
    fit = run_scoring(engine, histograms, start, prior, iterations or MAX_STEPS, until_still=iterations is None)
    if iterations is not None:
        return fit if iterations else Fit(start, 0, False)
    for counts in _STEADYING_COUNTS:
        if fit.converged:
            break
        steadied = replace(
            prior, counts=prior.counts + counts, penalty=prior.penalty + counts / np.maximum(start, 1e-12)
        )
        again = run_scoring(engine, histograms, start, steadied, MAX_STEPS, until_still=True)
        fit = replace(again, iterations=fit.iterations + again.iterations, steadying_counts=counts)
    return fit


def run_scoring(
    engine: Scores, histograms: Summary, start: Floats, prior: Prior, steps: int, *, until_still: bool
) -> Fit:
    is_direct = until_still and engine.attenuation_map.has_shared_syndromes and len(start) <= _MOST_RATES_TO_SOLVE_WHOLE
    if is_direct and (fit := direct_scoring(engine, histograms, start, prior, steps)):
        return fit
    scoring = _FisherScoring(engine, histograms, start, prior)
    while scoring.steps < steps and not (until_still and scoring.is_still):
        scoring.step()
    return Fit(scoring.rates, scoring.steps, scoring.is_still)


class _FisherScoring:
    """Newton's method, with the expected information in place of the scores' own derivative."""

    def __init__(self, engine: Scores, histograms: Summary, start: Floats, prior: Prior) -> None:
        self._engine, self._histograms, self._prior = engine, histograms, prior
        self._rate_map, self._shots = engine.attenuation_map.rate_map, histograms.shots
        self._is_visible = engine.attenuation_map.derivatives(start).power(2).sum(axis=0) > 0
        self._one_count = 1 / (self._shots * self._rate_map.exposure)
        barrier = barrier_counts(start / self._one_count)
        self._counts = np.maximum(prior.counts, barrier)
        self.rates = self._valid(np.maximum(start, barrier * self._one_count), start)
        self.steps, self.is_still, self._is_stale = 0, False, not self._is_near(engine.latest_information)
        self._damping, self._last_step = np.ones(len(start)), np.zeros(len(start))
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_REMEMBERED_STEPS)

    def _is_near(self, information: Information | None) -> bool:
        if information is None:
            return False
        distances = np.abs(information.rates - self.rates) * np.sqrt(self._shots * information.diagonal)
        return bool(np.quantile(distances, 0.99) < 2 * _STALE_AFTER and distances.max() < 10 * _STALE_AFTER)

    def step(self) -> None:
        information = self._engine.latest_information
        if information is None or self._is_stale:
            information = self._engine.information(self.rates)
        step, per_error = self._newton_step(information)
        if self.steps >= _UNGUARDED_STEPS:
            step = self._damped(step)
        else:
            self._last_step = step
        moved = self._moved_by(step)
        change = np.abs(moved - self.rates) * per_error / self._damping
        self.is_still = bool(change.max() < _TOLERANCE) and self._total_is_still(moved)
        if self.steps >= _UNGUARDED_STEPS and not self.is_still:
            self._history.append((self.rates, step))
            moved = self._moved_by(np.minimum(_anderson_step(self._history, per_error), self.rates + self._one_count))
        self.rates, self.steps = moved, self.steps + 1
        self._is_stale = bool(np.quantile(change, 0.99) > _STALE_AFTER) or self.steps % _STEPS_TO_REFRESH == 0

    def _newton_step(self, information: Information) -> tuple[Floats, Floats]:
        """The step, and one over about each rate's standard error."""
        rates = np.maximum(self.rates, 1e-150)
        pull_up = self._counts / rates
        pull_down = self._prior.pull_down(self._rate_map, self.rates) - self._engine.scores(
            self._histograms, self.rates
        )
        # Where the data press a rate toward zero, that pressure is the better guide to the barrier's curvature.
        curvature = np.where(self._is_visible, np.clip(pull_down, pull_up, 10 * pull_up) / rates, 1)
        gradient = np.where(self._is_visible, pull_up - pull_down, 0)
        step = solve(
            information.apply, information.diagonal, curvature / self._shots, gradient[:, None] / self._shots, 0.1
        )
        return step[:, 0], np.sqrt(self._shots * information.diagonal + curvature)

    def _damped(self, step: Floats) -> Floats:
        """A rate that swings back and forth is one for which the expected information is too low."""
        swings = step * self._last_step < -0.6 * self._last_step**2
        self._damping = np.where(swings, self._damping / 2, np.minimum(self._damping * 1.2, 1))
        self._last_step = step
        damped: Floats = step * self._damping
        return damped

    def _moved_by(self, step: Floats) -> Floats:
        """A step down by more than half bends, so that it never reaches zero."""
        bent = np.maximum(self.rates**2 / (4 * np.abs(step) + 1e-300), self.rates / 10)
        return self._valid(np.where(step >= -self.rates / 2, self.rates + step, bent), self.rates)

    def _valid(self, rates: Floats, otherwise: Floats) -> Floats:
        return np.where(self._is_visible, self._rate_map.capped(rates, LARGEST_TOTAL), otherwise)

    def _total_is_still(self, moved: Floats) -> bool:
        """Many rates on their way to zero can each move little, and together much."""
        before, after = (float(np.sum(rates / self._one_count)) for rates in (self.rates, moved))
        return abs(after - before) < 0.3 * math.sqrt(before + 1)


def _anderson_step(history: deque[tuple[Floats, Floats]], weights: Floats) -> Floats:
    """Goes to the mix of the last points whose steps best cancel (Anderson, 1965). It finds repelling roots too."""
    points, steps = (np.array(column) for column in zip(*history, strict=True))
    latest: Floats = steps[-1]
    if len(history) == 1:
        return latest
    point_changes, step_changes = np.diff(points, axis=0), np.diff(steps, axis=0)
    mix = np.linalg.lstsq((step_changes * weights).T, latest * weights, rcond=0.01)[0]
    mixed: Floats = latest - mix @ (point_changes + step_changes)
    return mixed
