"""How far the error of a fit may move the logical error rate P that it predicts, and the shares of its budget.

To first order, δP/P = Σ_j e_j δθ_j/θ_j, where e_j = (θ_j/P) ∂P/∂θ_j is the elasticity of rate j: its share over P.
The elasticities add up to the number of errors that it takes to fail.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from qecid.estimator.decoders.budget import BudgetSums
from qecid.estimator.numerics import Floats

_Z = NormalDist().inv_cdf(0.975)
# The shares found from fewer failures are mostly noise. Rates are then raised, which hardly changes the elasticities.
_FEWEST_FAILURES = 100
_RAISE_BY = 2.5
_MOST_ERRORS_TO_FAIL = 20
# What noise in the elasticities adds to the variance is subtracted, but is itself known only to about this share.
_NOISE_OF_THE_NOISE = 0.1


class Simulated(NamedTuple):
    """A logical error rate at some rates, with the 95% interval of its sampling."""

    rate: float
    low: float
    high: float
    sums: BudgetSums | None = None


class RateErrors(Protocol):
    """The sampling errors of a fit. `StoredErrors` explains each member."""

    smoothed: Floats

    @property
    def of_each(self) -> Floats: ...

    @property
    def errors_seen(self) -> float: ...

    def of_sum(self, weights: Floats) -> float: ...


class FitError:
    """`simulate` gives the logical error rate and its budget at any rates, and `raised` multiplies rates if it can."""

    def __init__(
        self,
        errors: RateErrors,
        simulate: Callable[[Floats], Simulated],
        raised: Callable[[Floats, float], Floats | None],
    ) -> None:
        rates: Floats | None = errors.smoothed
        self._smoothed = latest = simulate(errors.smoothed)
        while _failures(latest) < _FEWEST_FAILURES and rates is not None:
            rates = raised(rates, _RAISE_BY)
            latest = latest if rates is None else simulate(rates)
        assert latest.sums is not None
        failing = max(_failures(latest), 1) / latest.sums.tally.shots
        elasticities, noise = (values / failing for values in latest.sums.shares())
        self._power = float(np.clip(elasticities.sum(), 1, _MOST_ERRORS_TO_FAIL))

        sizes = np.maximum(errors.smoothed, 1e-100)
        squared_changes = errors.of_each / sizes**2
        of_noise = float(noise**2 @ squared_changes)
        # Even if nothing else were uncertain, the total of the rates is only as well known as a count.
        least = self._power**2 / max(errors.errors_seen, 1) if errors.of_each.any() else 0
        self._variance = max(errors.of_sum(elasticities / sizes) - of_noise, _NOISE_OF_THE_NOISE * of_noise, least)
        self._of_own_rates = (elasticities**2 + noise**2) * squared_changes

    def interval(self, at_fit: Simulated) -> tuple[float, float]:
        """The 95% interval of P, for both the sampling of `at_fit` and the error of the fit.

        A fit to few shots has rates at zero and a decoder that trusts them, so its own P is too low. The interval
        therefore reaches from that P to the one at the smoothed rates, where those differ by more than sampling.
        """
        smoothed = self._smoothed
        by_chance = math.hypot(at_fit.high - at_fit.low, smoothed.high - smoothed.low) / (2 * _Z)
        gap = math.copysign(
            math.sqrt(max((smoothed.rate - at_fit.rate) ** 2 - by_chance**2, 0)), smoothed.rate - at_fit.rate
        )
        lower, upper = max(at_fit.rate + min(gap, 0), 0), at_fit.rate + max(gap, 0)
        # P goes as a power of the rates, so the interval reaches further up than down.
        change = _Z * math.sqrt(self._variance) / self._power
        down, up = 1 - max(1 - change, 0) ** self._power, min(1 + change + change**2 / 2, 1e6) ** self._power - 1
        size = upper or max(at_fit.high, smoothed.high)
        return (
            max(lower - math.hypot(lower * down, at_fit.rate - at_fit.low), 0),
            min(upper + math.hypot(size * up, at_fit.high - at_fit.rate), 1),
        )

    def errors_of_shares(self, shares: Floats, rate: float) -> Floats:
        """The standard error that the fit gives each share: through its own rate, and through all the others."""
        errors: Floats = np.sqrt(max(rate, self._smoothed.rate) ** 2 * self._of_own_rates + shares**2 * self._variance)
        return errors


def _failures(simulated: Simulated) -> int:
    return (simulated.sums and simulated.sums.tally.mistakes) or 0
