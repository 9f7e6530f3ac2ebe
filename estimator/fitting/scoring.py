"""Fisher scoring: finds the rates at which the windows' scores vanish."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from qecid.estimator.fitting.direct_scoring import direct_scoring
from qecid.estimator.fitting.em import Fit
from qecid.estimator.fitting.prior import Prior, barrier_counts
from qecid.estimator.inference import Information, Scores, Summary
from qecid.estimator.numerics import LARGEST_TOTAL, Floats, solve

MAX_STEPS = 40
# In standard errors.
_TOLERANCE = 0.1
_STALE_AFTER = 2
_STEPS_TO_REFRESH = 6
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
