"""Expectation maximisation, and the priors that every fit can take."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from qecid.errors import InputError
from qecid.estimator.engines.protocols import ExactLikelihood
from qecid.estimator.engines.windows import Information
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.rate_maps import RateMap

# Priors on the rates, as pseudo-counts.


_LARGEST_BARRIER = 0.1


@dataclass(frozen=True)
class Prior:
    """The log-density Σ counts·ln θ − Σ penalty·θ + Σ no_errors·ln(1 − a channel's total)."""

    counts: Floats
    penalty: Floats
    no_errors: Floats

    @staticmethod
    def dirichlet(rate_map: RateMap, centre: Floats, strength: float) -> "Prior":
        """As if `strength` more shots had shown every error at exactly its rate in `centre`."""
        counts = strength * rate_map.by_parameter(rate_map.error_probabilities(centre))
        return Prior(counts, np.zeros_like(counts), strength * rate_map.no_error_probabilities(centre))

    @staticmethod
    def gamma(rate_map: RateMap, shapes: Floats, penalty: Floats) -> "Prior":
        return Prior(shapes, penalty, np.zeros(rate_map.model.num_channels))

    def log_density(self, rate_map: RateMap, rates: Floats) -> float:
        logs = weighted_logs(self.counts, rates) + weighted_logs(self.no_errors, rate_map.no_error_probabilities(rates))
        return logs - float(self.penalty @ rates)

    def pull_down(self, rate_map: RateMap, rates: Floats) -> Floats:
        """The gradient of the log-density is counts/θ minus this."""
        per_channel = self.no_errors / np.maximum(rate_map.no_error_probabilities(rates), 1e-300)
        pull: Floats = self.penalty + rate_map.from_channels @ per_channel
        return pull


def barrier_counts(expected_counts: Floats) -> float:
    """A fraction of a count keeps each rate above zero, which turns that bound into a smooth barrier."""
    return float(np.clip(expected_counts.mean() / 100, 0.01 / len(expected_counts), _LARGEST_BARRIER))


def weighted_logs(weights: Floats, values: Floats) -> float:
    """Σ weight·ln value, where a weight of zero makes a value of zero harmless."""
    with np.errstate(divide="ignore"):
        return float(weights[weights > 0] @ np.log(values[weights > 0]))


# Expectation maximisation: the paper's plain steps, and an accelerated run to convergence.


MAX_STEPS = 3000
# A plain step that moves no rate by more than this many standard errors of direct observation ends the run.
_TOLERANCE = 1e-4
# A rate on its way to zero stops here, while it still has all its digits.
_LEAST_COUNT = 1e-60


@dataclass(frozen=True)
class Fit:
    rates: Floats
    iterations: int
    converged: bool
    steadying_counts: float = 0
    """Pseudo-counts at the start that each rate needed for the fit to converge."""
    warnings: tuple[str, ...] = ()
    information: Information | None = None
    """For a fit through windows, the information that it last used. A fit from nearby can start with it."""
    leakage_errors: Floats = field(default_factory=lambda: np.zeros(0))
    """A rough standard error of each leakage and seepage rate."""


def maximise(rate_map: RateMap, counts: Floats, shots: float, prior: Prior | None = None) -> Floats:
    """The M step: the rates under which these counts of errors are likeliest."""
    seen, no_errors = rate_map.by_parameter(counts), np.maximum(shots - rate_map.by_channel(counts), 0)
    seen, penalty = np.where(seen > 0, np.maximum(seen, _LEAST_COUNT), 0), np.zeros_like(seen)
    if prior is not None:
        seen, no_errors, penalty = seen + prior.counts, no_errors + prior.no_errors, prior.penalty
    # The paper's normalised counts. They are the maximum unless a channel mixes tied rates with others.
    occasions = rate_map.to_channels @ (seen / rate_map.exposure) + no_errors
    rates = seen / (rate_map.from_channels @ occasions + penalty)
    if not _is_stationary(rate_map, rates, seen, no_errors, penalty):
        rates = _newton(rate_map, rate_map.capped(rates, 0.999), seen, no_errors, penalty)
    return rate_map.capped(rates, 1)


class EM:
    """EM on fixed shots, of which `data` is the engine's summary."""

    def __init__(self, engine: ExactLikelihood, data: Any, shots: float, *, hard: bool = False) -> None:
        self.engine, self._rate_map, self._shots, self._hard = engine, RateMap(engine.model), shots, hard
        self.data = data

    def step(self, rates: Floats, prior: Prior | None = None) -> tuple[Floats, float]:
        """The next rates, and the objective at these."""
        counts, objective = self.engine.expectation(self.data, rates, hard=self._hard)
        objective += prior.log_density(self._rate_map, rates) if prior else 0
        return maximise(self._rate_map, counts, self._shots, prior), objective

    def steps(self, rates: Floats, prior: Prior | None = None) -> Iterator[Floats]:
        """The rates after each plain step, without end. A fixed point is not computed again."""
        while not np.array_equal(rates, following := self.step(rates, prior)[0]):
            yield (rates := following)
        while True:
            yield rates

    def run_plain(self, rates: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        """Exactly `iterations` steps; for None, until they stop moving."""
        done, is_still = 0, False
        steps = self.steps(rates, prior)
        while done < iterations if iterations is not None else not is_still and done < MAX_STEPS:
            following = next(steps)
            rates, done, is_still = following, done + 1, self._is_still(rates, following)
        return Fit(rates, done, is_still)

    def run_accelerated(self, rates: Floats, prior: Prior | None, most_steps: int | None = None) -> Fit:
        """SQUAREM (Varadhan and Roland, 2008): extrapolates two plain steps, and keeps the jump if it does no harm."""
        longest, done = 2.0, 0
        while done < (most_steps or MAX_STEPS):
            first, _ = self.step(rates, prior)
            if self._is_still(rates, first):
                return Fit(first, done + 1, True)
            second, objective = self.step(first, prior)
            # In square roots all rates have about the same noise, and none can turn negative.
            start, slope = np.sqrt(rates), np.sqrt(first) - np.sqrt(rates)
            bend = np.sqrt(second) - np.sqrt(first) - slope
            length = float(np.clip(np.linalg.norm(slope) / (np.linalg.norm(bend) + 1e-300), 1, longest))
            jump = np.maximum(start + 2 * length * slope + length**2 * bend, np.sqrt(second) / 10) ** 2
            try:
                largest_total = max(0.999, 1 - self._rate_map.no_error_probabilities(second).min())
                landed, reached = self.step(self._rate_map.capped(jump, largest_total), prior)
            except InputError:
                landed, reached = second, -np.inf
            is_better = reached >= objective
            rates, done = landed if is_better else second, done + 3
            longest = max(longest / 4, 1) if not is_better else 4 * longest if length == longest else longest
        return Fit(rates, done, False)

    def _is_still(self, before: Floats, after: Floats) -> bool:
        errors = np.sqrt((before + 1 / self._shots) / self._shots)
        # A tiny rate that still grows by a steady factor has not arrived, however small its steps.
        return bool(np.all(np.abs(after - before) <= _TOLERANCE * errors) and np.all(after <= 1.01 * before + 1e-300))


def _is_stationary(rate_map: RateMap, rates: Floats, seen: Floats, no_errors: Floats, penalty: Floats) -> bool:
    left = rate_map.no_error_probabilities(rates)
    if np.any((left == 0) & (no_errors > 1e-9 * seen.sum())):
        return False
    is_full = rate_map.from_channels @ (left < 1e-9) > 0
    pull = penalty + rate_map.from_channels @ (no_errors / np.maximum(left, 1e-300))
    return bool(np.all(is_full | (np.abs(rates * pull - seen) <= 1e-10 * seen)))


def _newton(rate_map: RateMap, rates: Floats, seen: Floats, no_errors: Floats, penalty: Floats) -> Floats:
    """Newton's method on the concave objective, with steps cut to stay inside the valid rates."""
    from scipy.sparse.linalg import spsolve  # slow to import

    active = np.flatnonzero(rates > 0)
    matrix, no_errors = rate_map.to_channels[:, active], np.maximum(no_errors, 1e-9)
    rates = rates.copy()
    for _ in range(100):
        current = rates[active]
        left = 1 - matrix @ current
        # Solved for the relative change, which keeps rates of any size well scaled.
        scaled = matrix @ sparse.diags_array(current)
        gradient = seen[active] - current * penalty[active] - scaled.T @ (no_errors / left)
        hessian = sparse.diags_array(seen[active]) + scaled.T @ sparse.diags_array(no_errors / left**2) @ scaled
        change = np.atleast_1d(spsolve(hessian.tocsc(), gradient))
        toward_edge = max((-change).max(), (scaled @ change / left).max(), 1e-300)
        rates[active] = current * (1 + change * min(1, 0.5 / toward_edge))
        if np.abs(change).max() < 1e-11:
            break
    return rates
