"""Fisher scoring: finds the rates at which the windows' scores vanish.

Each step solves (I + R) δ = s + g, where s are the scores, I is the expected information, and g and R are the gradient
and the curvature of the prior. A fraction of a pseudo-count on each rate acts as a barrier that keeps it above zero.

There are two kinds of step. Plain ones solve the equations iteratively, and bend any part of δ that would pass zero.
That serves while each rate has a syndrome of its own. Where rates share syndromes, as the parts of a device do, a step
that is cut short in one rate no longer cancels in the others. Direct steps therefore solve the linearised equations
whole, bounds included.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from qecid.estimator.engines.windows import Information, InformationRows
from qecid.estimator.fitting.em import Fit, Prior, barrier_counts
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.linear import solve
from qecid.estimator.numerics.parallel import serial_linear_algebra
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap

MAX_STEPS = 40
"""A fit that has not converged after this many steps is circling, and more would not help."""

_TOLERANCE = 0.1
"""A fit has converged once no step is longer than this many standard errors."""
_STALE_AFTER = 2
"""The information is computed anew after a step of this many standard errors. Computing it is most of a step's work."""
_DIRECT_STALE_AFTER = 10
"""Direct steps gain less from a fresh information matrix, so they keep it for this many standard errors."""
_STEPS_TO_REFRESH = 6
"""The information is also computed anew this often, however short the steps."""
_UNGUARDED_STEPS = 4
"""Most fits converge within this many plain steps. Later ones are damped and mixed."""
_REMEMBERED_STEPS = 4
"""How many earlier steps Anderson's mixing combines."""
_PSEUDO_COUNTS = (0.5, 2, 8)
"""The counts at its starting value that each rate gets, in turn, if the fit does not converge without."""
_MOST_RATES_TO_SOLVE_WHOLE = 1200
"""Direct steps factorise a dense matrix many times, which is too slow for more rates."""
_LEAST_BARRIER = 1e-3
"""In direct steps, no rate's barrier is weaker than this share of the strongest."""
_INNER_STEPS = 60
"""The most steps of the interior-point method within one direct step."""
_TO_THE_EDGE = 0.99
"""An interior-point step goes at most this share of the way to zero."""


class Scores(Protocol):
    """What Fisher scoring needs. `Windows` and `SummedWindows` both have it, each with its own type of counts."""

    @property
    def attenuation_map(self) -> AttenuationMap: ...

    def scores(self, histograms: Any, rates: Floats) -> Floats: ...

    def information(self, rates: Floats, earlier: Sequence[InformationRows] = ()) -> Information: ...


def fit_windows(
    engine: Scores,
    histograms: Any,
    start: Floats,
    prior: Prior | None = None,
    iterations: int | None = None,
    information: Information | None = None,
) -> Fit:
    """Finds the Pauli rates at which the windows' scores, with the gradient of the prior, vanish.

    The scores are not the gradient of one function, so where the shots say next to nothing the steps can circle without
    end. The fit then starts again, with a few pseudo-counts at the starting rates.

    Args:
        engine: The windows.
        histograms: What `engine.summarise` made of the shots.
        start: The rates to start from.
        prior: The prior, if any.
        iterations: Takes exactly this many steps. None runs to convergence.
        information: That of an earlier fit to the same windows, which is used while the rates stay near its own.
    """
    prior = prior or Prior.dirichlet(engine.attenuation_map.rate_map, start, 0)
    if iterations is not None:
        scoring = _FisherScoring(engine, histograms, start, prior, information)
        for _ in range(iterations):
            scoring.step()
        return Fit(scoring.rates if iterations else start, iterations, scoring.has_converged)
    fit = _to_convergence(engine, histograms, start, prior, information)
    for counts in _PSEUDO_COUNTS:
        if fit.converged:
            break
        penalty = prior.penalty + counts / np.maximum(start, 1e-12)
        firmer = replace(prior, counts=prior.counts + counts, penalty=penalty)
        again = _to_convergence(engine, histograms, start, firmer, fit.information)
        fit = replace(again, iterations=fit.iterations + again.iterations, pseudo_counts=counts)
    return fit


def _to_convergence(engine: Scores, histograms: Any, start: Floats, prior: Prior, known: Information | None) -> Fit:
    """Takes direct steps where they suit the model, and plain ones if those do not settle."""
    if engine.attenuation_map.has_shared_syndromes and len(start) <= _MOST_RATES_TO_SOLVE_WHOLE:
        direct = _DirectScoring(engine, histograms, start, prior)
        # Direct steps fail where detectors fire about half the time, since the equations are then far from linear.
        # On a busy machine, the library's threads make each of these small solves thirty times as slow.
        with suppress(FloatingPointError, np.linalg.LinAlgError), serial_linear_algebra():
            for steps in range(1, MAX_STEPS + 1):
                if direct.step():
                    return Fit(direct.rates, steps, True, information=direct.information)
    scoring = _FisherScoring(engine, histograms, start, prior, known)
    while scoring.steps < MAX_STEPS and not scoring.has_converged:
        scoring.step()
    return Fit(scoring.rates, scoring.steps, scoring.has_converged, information=scoring.information)


class _FisherScoring:
    """The state of a run of plain steps: Newton's method, with the expected information for the scores' derivative."""

    def __init__(self, engine: Scores, histograms: Any, start: Floats, prior: Prior, known: Information | None) -> None:
        self._engine, self._histograms, self._prior = engine, histograms, prior
        self._rate_map, self._shots = engine.attenuation_map.rate_map, histograms.shots
        self._is_visible = engine.attenuation_map.derivatives(start).power(2).sum(axis=0) > 0
        self._one_count = 1 / (self._shots * self._rate_map.exposure)
        barrier = barrier_counts(start / self._one_count)
        self._counts = np.maximum(prior.counts, barrier)
        self.rates = self._valid(np.maximum(start, barrier * self._one_count), start)
        self.steps, self.has_converged, self._is_stale = 0, False, not self._is_near(known)
        self.information = known
        self._damping, self._last_step = np.ones(len(start)), np.zeros(len(start))
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_REMEMBERED_STEPS)

    def _is_near(self, information: Information | None) -> bool:
        """Whether this information was computed within a few standard errors of the present rates."""
        if information is None:
            return False
        distances = np.abs(information.rates - self.rates) * np.sqrt(self._shots * information.diagonal)
        return bool(np.quantile(distances, 0.99) < 2 * _STALE_AFTER and distances.max() < 10 * _STALE_AFTER)

    def step(self) -> None:
        """Takes one step, and sets `has_converged`."""
        if self.information is None or self._is_stale:
            self.information = self._engine.information(
                self.rates, self.information.storage if self.information else ()
            )
        step, per_error = self._newton_step(self.information)
        if self.steps >= _UNGUARDED_STEPS:
            step = self._damped(step)
        else:
            self._last_step = step
        moved = self._moved_by(step)
        change = np.abs(moved - self.rates) * per_error / self._damping
        self.has_converged = bool(change.max() < _TOLERANCE) and self._total_has_settled(moved)
        if self.steps >= _UNGUARDED_STEPS and not self.has_converged:
            self._history.append((self.rates, step))
            moved = self._moved_by(np.minimum(_anderson_step(self._history, per_error), self.rates + self._one_count))
        self.rates, self.steps = moved, self.steps + 1
        self._is_stale = bool(np.quantile(change, 0.99) > _STALE_AFTER) or self.steps % _STEPS_TO_REFRESH == 0

    def _newton_step(self, information: Information) -> tuple[Floats, Floats]:
        """Returns the step, and for each rate about one over its standard error."""
        rates = np.maximum(self.rates, 1e-150)
        upward = self._counts / rates
        downward = self._prior.downward_gradient(self._rate_map, self.rates) - self._engine.scores(
            self._histograms, self.rates
        )
        # Where the data press a rate toward zero, that pressure is the better guide to the barrier's curvature.
        curvature = np.where(self._is_visible, np.clip(downward, upward, 10 * upward) / rates, 1)
        gradient = np.where(self._is_visible, upward - downward, 0)
        step = solve(
            information.apply, information.diagonal, curvature / self._shots, gradient[:, None] / self._shots, 0.1
        )
        return step[:, 0], np.sqrt(self._shots * information.diagonal + curvature)

    def _damped(self, step: Floats) -> Floats:
        """Halves the step of a rate that swings back and forth, since its expected information is too low."""
        swings = step * self._last_step < -0.6 * self._last_step**2
        self._damping = np.where(swings, self._damping / 2, np.minimum(self._damping * 1.2, 1))
        self._last_step = step
        damped: Floats = step * self._damping
        return damped

    def _moved_by(self, step: Floats) -> Floats:
        """The rates after this step. A step down by more than half bends, so that it never reaches zero."""
        bent = np.maximum(self.rates**2 / (4 * np.abs(step) + 1e-300), self.rates / 10)
        return self._valid(np.where(step >= -self.rates / 2, self.rates + step, bent), self.rates)

    def _valid(self, rates: Floats, otherwise: Floats) -> Floats:
        """The rates with each channel's total below 1/2. A rate that no window sees takes its value in `otherwise`."""
        return np.where(self._is_visible, self._rate_map.capped(rates, LARGEST_TOTAL), otherwise)

    def _total_has_settled(self, moved: Floats) -> bool:
        """Whether the total count hardly moves. Many rates on their way to zero can each move little, and together
        much.
        """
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


class _DirectScoring:
    """The state of a run of direct steps, which seek rates with scores + counts/rates = the prior's downward
    gradient.
    """

    def __init__(self, engine: Scores, histograms: Any, start: Floats, prior: Prior) -> None:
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
        self.information: Information | None = None

    def step(self) -> bool:
        """Takes one step, and returns whether the fit has converged."""
        visible, current = self._visible, self.rates[self._visible]
        if self._is_stale:
            self.information = self._engine.information(self.rates)
            self._matrix = self._histograms.shots * self.information.as_matrix()[np.ix_(visible, visible)]
        gradient = self._prior.downward_gradient(self._rate_map, self.rates) - self._engine.scores(
            self._histograms, self.rates
        )
        step = _bounded_root(self._matrix, gradient[visible], self._counts, current) - current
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
        """The length of a step in standard errors, of whichever learnable function it moves most."""
        return float(np.sqrt(abs(step @ self._matrix @ step)))


@np.errstate(divide="raise", invalid="raise", over="raise")
def _bounded_root(matrix: Floats, gradient: Floats, counts: Floats, rates: Floats) -> Floats:
    """Finds the x > 0 with counts/x = gradient + matrix·(x − rates), by a primal-dual interior-point method.

    `force` is the dual variable of the bound, so that x · force = counts at the solution (Nocedal and Wright, chapter
    19).
    """
    x = rates
    force = np.maximum(counts / x, gradient)
    for _ in range(_INNER_STEPS):
        wanted = np.maximum(counts, 0.1 * np.mean(np.maximum(x * force - counts, 0)))
        residual = wanted / x - gradient - matrix @ (x - rates)
        scale = 1 / np.sqrt(np.abs(np.diag(matrix)) + force / x)
        change = scale * np.linalg.solve(scale[:, None] * (matrix + np.diag(force / x)) * scale, scale * residual)
        force_change = wanted / x - force - force / x * change
        toward_zero = max((-change / x).max(), (-force_change / force).max(), _TO_THE_EDGE)
        x, force = x + change * _TO_THE_EDGE / toward_zero, force + force_change * _TO_THE_EDGE / toward_zero
        if np.abs(change / x).max() < 1e-3 and np.abs(x * force / counts - 1).max() < 1e-2:
            break
    return x
