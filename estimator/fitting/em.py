"""Expectation maximisation (EM), and the priors that every fit can take.

The errors that occurred in a shot are hidden, and only its syndrome is seen. EM alternates two steps, as in Wagner,
Kampermann, Bruß and Kliesch, "Optimal noise estimation from syndrome statistics of quantum codes" (the paper):

    E step    An engine computes n_e = Σ_shots P(error e occurred | syndrome) at the current rates.
    M step    `maximise` finds the rates under which those counts are likeliest. Without ties or a prior, θ_e = n_e /
        shots.

No such step lowers the likelihood. Hard EM counts only each shot's likeliest error instead, and is biased. Plain steps
can converge slowly, so `EM.run_accelerated` extrapolates them.
"""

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

_LARGEST_BARRIER = 0.1
"""The largest pseudo-count used as a barrier. A larger one would keep rates further from zero, but bias them more."""

MAX_STEPS = 3000
"""A run to convergence gives up after this many steps, and reports that it did not converge."""

_TOLERANCE = 1e-4
"""EM has converged once a plain step moves no rate by more than this many standard errors.

The standard error is the one that direct observation of the errors would give. The tolerance is far below 1 because
slow EM can have much further to go than one step shows.
"""

_LEAST_COUNT = 1e-60
"""The count of a rate that is on its way to zero stops here, long before floating point would lose its digits."""


@dataclass(frozen=True)
class Prior:
    """A prior on the rates θ, in the form of pseudo-counts that are added to the data. Its log-density is

        Σ_i counts_i ln θ_i − Σ_i penalty_i θ_i + Σ_c no_errors_c ln(1 − total probability of channel c).

    Attributes:
        counts: For each parameter, the pseudo-count of its errors.
        penalty: For each parameter, a number of pseudo-shots, which is the rate parameter of a gamma prior.
        no_errors: For each channel, the pseudo-count of shots in which it had no error.
    """

    counts: Floats
    penalty: Floats
    no_errors: Floats

    @staticmethod
    def dirichlet(rate_map: RateMap, centre: Floats, strength: float) -> "Prior":
        """Return the paper's Dirichlet prior: `strength` more shots with each error at its rate in `centre`."""
        counts = strength * rate_map.by_parameter(rate_map.error_probabilities(centre))
        return Prior(counts, np.zeros_like(counts), strength * rate_map.no_error_probabilities(centre))

    @staticmethod
    def gamma(rate_map: RateMap, shapes: Floats, penalty: Floats) -> "Prior":
        """Return independent gamma priors, each of which draws its rate towards `shapes` / `penalty`."""
        return Prior(shapes, penalty, np.zeros(rate_map.model.num_channels))

    def log_density(self, rate_map: RateMap, rates: Floats) -> float:
        """Return the log-density at `rates`, up to a constant."""
        logs = _weighted_logs(self.counts, rates) + _weighted_logs(
            self.no_errors, rate_map.no_error_probabilities(rates)
        )
        return logs - float(self.penalty @ rates)

    def downward_gradient(self, rate_map: RateMap, rates: Floats) -> Floats:
        """Return, for each rate, the size of the negative terms in the gradient of the log-density.

        The whole gradient is `counts` / θ minus this.
        """
        per_channel = self.no_errors / np.maximum(rate_map.no_error_probabilities(rates), 1e-300)
        gradient: Floats = self.penalty + rate_map.from_channels @ per_channel
        return gradient


@dataclass(frozen=True)
class Fit:
    """Where an optimiser ended."""

    rates: Floats
    """The fitted value of each parameter."""
    iterations: int
    """The number of steps taken."""
    converged: bool
    pseudo_counts: float = 0
    """The pseudo-counts at its starting value that each rate needed for the fit to converge, if any.
    """
    warnings: tuple[str, ...] = ()
    information: Information | None = None
    """For a fit through windows, the information that it last used. A fit from nearby can start with it."""
    leakage_errors: Floats = field(default_factory=lambda: np.zeros(0))
    """A rough standard error of each leakage and seepage rate."""


class EM:
    """Expectation maximisation on a fixed set of shots.

    Args:
        engine: The exact likelihood, which does the E step.
        data: The engine's summary of the shots, from its `summarise`.
        shots: The number of shots, or their total weight if they are weighted.
        hard: Whether to count only each shot's likeliest error.
    """

    def __init__(self, engine: ExactLikelihood, data: Any, shots: float, *, hard: bool = False) -> None:
        self.engine = engine
        self.data = data
        self._rate_map = RateMap(engine.model)
        self._shots = shots
        self._hard = hard

    def step(self, rates: Floats, prior: Prior | None = None) -> tuple[Floats, float]:
        """Take one step. Return the new rates, and the objective at the old ones: log-likelihood plus log-prior."""
        counts, objective = self.engine.expectation(self.data, rates, hard=self._hard)
        if prior is not None:
            objective += prior.log_density(self._rate_map, rates)
        return maximise(self._rate_map, counts, self._shots, prior), objective

    def steps(self, rates: Floats, prior: Prior | None = None) -> Iterator[Floats]:
        """Yield the rates after each plain step, without end. A fixed point is not computed again."""
        while not np.array_equal(rates, following := self.step(rates, prior)[0]):
            rates = following
            yield rates
        while True:
            yield rates

    def run_plain(self, rates: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        """Take exactly `iterations` plain steps or, if that is None, as many as are needed to converge."""
        most_steps = MAX_STEPS if iterations is None else iterations
        steps = self.steps(rates, prior)
        done, converged = 0, False
        while done < most_steps:
            following = next(steps)
            converged = self._has_converged(rates, following)
            rates = following
            done += 1
            if converged and iterations is None:
                break
        return Fit(rates, done, converged)

    def run_accelerated(self, rates: Floats, prior: Prior | None, most_steps: int | None = None) -> Fit:
        """Run to convergence with SQUAREM (Varadhan and Roland, 2008), giving up after about `most_steps` steps.

        Each cycle takes two plain steps x₀ → x₁ → x₂ and jumps to x₀ + 2αr + α²v, where r = x₁ − x₀, v = x₂ − 2x₁ + x₀
        and α = |r|/|v|. One more plain step follows. The result is kept if the objective at the jump is no lower than
        at x₁, and otherwise the cycle ends at x₂. The limit on α grows after a good jump that reached it, and shrinks
        after a bad one.
        """
        longest, done = 2.0, 0
        while done < (most_steps or MAX_STEPS):
            first, _ = self.step(rates, prior)
            if self._has_converged(rates, first):
                return Fit(first, done + 1, True)
            second, objective = self.step(first, prior)
            # Extrapolate the square roots of the rates: these all have about the same noise, and no rate can
            # turn negative.
            start = np.sqrt(rates)
            slope = np.sqrt(first) - start
            bend = np.sqrt(second) - np.sqrt(first) - slope
            length = float(np.clip(np.linalg.norm(slope) / (np.linalg.norm(bend) + 1e-300), 1, longest))
            jump = np.maximum(start + 2 * length * slope + length**2 * bend, np.sqrt(second) / 10) ** 2
            try:
                largest_total = max(0.999, 1 - self._rate_map.no_error_probabilities(second).min())
                landed, reached = self.step(self._rate_map.capped(jump, largest_total), prior)
            except InputError:  # the jump made some shot impossible
                landed, reached = second, -np.inf
            done += 3
            if reached >= objective:
                rates = landed
                if length == longest:
                    longest *= 4
            else:
                rates = second
                longest = max(longest / 4, 1)
        return Fit(rates, done, False)

    def _has_converged(self, before: Floats, after: Floats) -> bool:
        """Return whether a plain step from `before` to `after` was small enough to end the run."""
        errors = np.sqrt((before + 1 / self._shots) / self._shots)
        # A tiny rate that still grows by a steady factor has not converged, however small its steps.
        return bool(np.all(np.abs(after - before) <= _TOLERANCE * errors) and np.all(after <= 1.01 * before + 1e-300))


# The M step


def maximise(rate_map: RateMap, counts: Floats, shots: float, prior: Prior | None = None) -> Floats:
    """Do the M step: return the rates under which `counts`, one for each error, are likeliest in so many `shots`.

    The objective has the form of a `Prior`'s log-density, with the observed counts added to any pseudo-counts. A closed
    form usually gives its maximum, and Newton's method takes over where it does not.
    """
    seen = rate_map.by_parameter(counts)
    seen = np.where(seen > 0, np.maximum(seen, _LEAST_COUNT), 0)
    no_errors = np.maximum(shots - rate_map.by_channel(counts), 0)
    penalty = np.zeros_like(seen)
    if prior is not None:
        seen, no_errors, penalty = seen + prior.counts, no_errors + prior.no_errors, prior.penalty
    # These are the paper's normalised counts. They are the maximum unless a channel mixes tied rates with others.
    occasions = rate_map.to_channels @ (seen / rate_map.exposure) + no_errors
    rates = seen / (rate_map.from_channels @ occasions + penalty)
    if not _is_stationary(rate_map, rates, seen, no_errors, penalty):
        rates = _newton(rate_map, rate_map.capped(rates, 0.999), seen, no_errors, penalty)
    return rate_map.capped(rates, 1)


def _is_stationary(rate_map: RateMap, rates: Floats, seen: Floats, no_errors: Floats, penalty: Floats) -> bool:
    """Return whether the M step's objective has zero gradient at `rates`, ignoring channels whose total is 1."""
    left = rate_map.no_error_probabilities(rates)
    if np.any((left == 0) & (no_errors > 1e-9 * seen.sum())):
        return False
    is_full = rate_map.from_channels @ (left < 1e-9) > 0
    downward_gradient = penalty + rate_map.from_channels @ (no_errors / np.maximum(left, 1e-300))
    return bool(np.all(is_full | (np.abs(rates * downward_gradient - seen) <= 1e-10 * seen)))


def _newton(rate_map: RateMap, rates: Floats, seen: Floats, no_errors: Floats, penalty: Floats) -> Floats:
    """Maximise the M step's concave objective by Newton's method, with steps cut short to keep the rates valid."""
    from scipy.sparse.linalg import spsolve  # slow to import

    active = np.flatnonzero(rates > 0)
    matrix = rate_map.to_channels[:, active]
    no_errors = np.maximum(no_errors, 1e-9)
    rates = rates.copy()
    for _ in range(100):
        current = rates[active]
        left = 1 - matrix @ current
        # Solve for the relative change, which keeps rates of any size well scaled.
        scaled = matrix @ sparse.diags_array(current)
        gradient = seen[active] - current * penalty[active] - scaled.T @ (no_errors / left)
        hessian = sparse.diags_array(seen[active]) + scaled.T @ sparse.diags_array(no_errors / left**2) @ scaled
        change = np.atleast_1d(spsolve(hessian.tocsc(), gradient))
        toward_edge = max((-change).max(), (scaled @ change / left).max(), 1e-300)
        rates[active] = current * (1 + change * min(1, 0.5 / toward_edge))
        if np.abs(change).max() < 1e-11:
            break
    return rates


# Helpers for priors


def barrier_counts(expected_counts: Floats) -> float:
    """Return a small pseudo-count that keeps every rate above zero, given the expected count of each rate's errors.

    Its term count · ln θ turns the bound θ ≥ 0 into a smooth barrier. It is a hundredth of the mean expected count, but
    at most `_LARGEST_BARRIER`, and at least a hundredth of a count in all.
    """
    return float(np.clip(expected_counts.mean() / 100, 0.01 / len(expected_counts), _LARGEST_BARRIER))


def _weighted_logs(weights: Floats, values: Floats) -> float:
    """Return Σ weight · ln(value), where a term with weight zero counts as zero even if its value is zero."""
    with np.errstate(divide="ignore"):
        return float(weights[weights > 0] @ np.log(values[weights > 0]))
