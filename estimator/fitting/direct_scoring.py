"""Fisher scoring for a few rates that share syndromes, as the parts of a device do.

The syndromes hardly see some directions among such rates, and zero is often in the way. A step that is cut short in
one rate then no longer cancels in the others. So each step here solves the linearised equations whole, bounds included.
"""

from contextlib import suppress

import numpy as np

from qecid.estimator.fitting.em import Fit
from qecid.estimator.fitting.prior import Prior, barrier_counts
from qecid.estimator.inference import Scores, Summary
from qecid.estimator.numerics import LARGEST_TOTAL, Floats, serial_linear_algebra

# In standard errors, of any learnable function of the rates.
_TOLERANCE = 0.1
_STALE_AFTER = 10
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
        self._is_stale = size > _STALE_AFTER * np.sqrt(len(step)) or self._steps % _STEPS_TO_REFRESH == 0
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
