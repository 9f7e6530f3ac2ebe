"""Which rates cause the logical errors, and how far a fit's error moves a prediction."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qecid.estimator.decoders.choice import ChosenDecoder
from qecid.estimator.decoders.logical_errors import Tally, failures
from qecid.estimator.engines.choice import best_engine
from qecid.estimator.engines.protocols import Variances
from qecid.estimator.engines.tree import is_tree
from qecid.estimator.engines.window_variances import sandwich_variances
from qecid.estimator.engines.windows import Windows
from qecid.estimator.fitting.intervals import intervals
from qecid.estimator.fitting.settings import expected_rates
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.simulation import Simulation, simulated_shots
from qecid.files.rates import FitErrors
from qecid.identify.expressions import Linear
from qecid.model.noise_model import NoiseModel

# Which rates cause the logical errors.
#
# With the decoder held fixed, θ ∂P/∂θ is the covariance of "the shot failed" with the score θ ∂ln P(errors)/∂θ.


@dataclass
class BudgetSums:
    """Over simulated shots, of each rate's score U and its square: in row 0 over all, and in row 1 over failed ones."""

    tally: Tally
    scores: Floats
    squares: Floats

    def __iadd__(self, other: "BudgetSums") -> "BudgetSums":
        self.tally += other.tally
        self.scores += other.scores
        self.squares += other.squares
        return self

    def shares(self) -> tuple[Floats, Floats]:
        """The mean of (failed − P)(U − Ū) for each rate, and its standard error."""
        shots, failed = self.tally.shots, self.tally.mistakes or 0
        rate, mean = failed / shots, self.scores[0] / shots
        shares = (self.scores[1] - failed * mean) / shots
        of_all = self.squares[0] - shots * mean**2
        of_failed = self.squares[1] - 2 * mean * self.scores[1] + failed * mean**2
        variances = ((1 - 2 * rate) * of_failed + rate**2 * of_all) / shots - shares**2
        # One more failure keeps a rate that was never to blame from seeming known.
        return shares, np.sqrt(np.maximum(variances, 0) / shots + 1 / shots**2)


def budget_sums(decoder: ChosenDecoder, simulation: Simulation, starts: range) -> BudgetSums:
    scores = _scores_of_errors(simulation.model, simulation.rates)
    total = BudgetSums(Tally(), np.zeros((2, scores.shape[1])), np.zeros((2, scores.shape[1])))
    for start in starts:
        (detectors, observables), happened = simulation.draw_with_errors(start)
        decisions = decoder.decide(detectors)
        has_failed = failures(decisions, observables)
        by_shot, weights = happened @ scores, np.stack([np.ones(len(has_failed)), has_failed])
        total += BudgetSums(Tally.of(decisions, observables), weights @ by_shot, weights @ by_shot.power(2))
    return total


def _scores_of_errors(model: NoiseModel, rates: Floats) -> sparse.csr_array:
    """[error, rate]: what it adds to the score, against its channel doing nothing. A constant changes no covariance."""
    rate_map, errors = RateMap(model), np.arange(model.num_errors)
    of_nothing = sparse.csr_array(
        rate_map.to_channels * rates / np.maximum(rate_map.no_error_probabilities(rates), 1e-12)[:, None]
    )
    of_rate = sparse.csr_array(
        (np.ones(model.num_errors), (errors, model.error_parameter)), (model.num_errors, len(rates))
    )
    scores = of_rate + of_nothing[model.error_channel]
    return sparse.vstack([scores, sparse.eye_array(len(rates))], "csr") if model.leakage else scores


# How far the error of a fit may move the logical error rate P that it predicts, and the shares of its budget.
#
# To first order, δP/P = Σ_j e_j δθ_j/θ_j, where e_j = (θ_j/P) ∂P/∂θ_j is the elasticity of rate j: its share over P.
# The elasticities add up to the number of errors that it takes to fail.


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


# The sampling error of a stored fit, with the correlations between its rates.
#
# A file holds at most an interval for each rate, and their errors are far from independent: where two rates explain
# much
# the same events, each is uncertain although their sum is not. So the correlations are found again, from what a fit of
# this model would do at these rates. The file says only how many shots that fit is worth.


# Stored and recomputed variances are both sampled. Up to this ratio they are taken to agree.
_AGREEMENT = 2
_SIMULATED_SHOTS = 16_384
# At few counts a width is not just one over the root of the shots, so matching the widths takes a few steps.
_STEPS_TO_MATCH = 3
# Within this ratio of the variances, the file's own number of shots is the better guide.
_SAME_LENGTH = 1.2
_WORST_TOLD = 0.2
# Its correlations are not those of this experiment either. Without this margin, fits of two rounds carried to twelve
# scatter 1.4 times as much in variance as their intervals say.
_MARGIN_FOR_ANOTHER = 1.6


class StoredErrors:
    """The errors of all `rates`. Those that `quantities` lacks, namely leak and seep, are taken as independent."""

    def __init__(self, quantities: Quantities, rates: Floats, fit: FitErrors) -> None:
        model, count = quantities.model, quantities.model.num_parameters
        self._quantities, self._rate_map = quantities, RateMap(model)
        self._is_fitted, stored = np.zeros(len(rates), bool), np.full(len(rates), np.nan)
        for parameter, ends in fit.intervals.items():
            self._is_fitted[parameter] = True
            # The interval of a rate that cannot be learned is its range over the twins, and no sampling error.
            if ends and (parameter >= count or quantities.identifiable[parameter]):
                stored[parameter] = _variance_of(*ends)
        self._is_fitted[:count] &= np.bincount(model.error_parameter, np.diff(model.detectors.indptr), count) > 0

        self.shots = fit.shots or _shots_if_counted(self._rate_map, rates[:count], stored[:count])
        """How many shots of this experiment the fit is worth. It may have been made on a longer or shorter one."""
        self._reference = self._smoothed(rates[:count])
        if is_tree(model):
            self._tree, self._windows = best_engine(model, self._reference), None
        else:
            # Windows let all rates that share a syndrome move, as a fit does. An exact engine would hold some still.
            self._windows = Windows(AttenuationMap(model), self._reference)
            self._simulated = simulated_shots(model, self._reference, _SIMULATED_SHOTS, 0)
        expected = np.zeros(len(rates))
        if (is_known := stored[:count] > 0).any():
            variances = self._variances(quantities, 0)

            def expected_at(shots: float) -> Floats:
                own = intervals(self._rate_map, quantities, rates[:count], variances, shots)
                return np.asarray(_variance_of(own.low, own.high)[:count])

            def ratios_at(shots: float) -> Floats:
                return np.asarray(expected_at(shots)[is_known] / stored[:count][is_known])

            # Another experiment shares its information out otherwise, so the rates that it tells worst count.
            is_of_another = abs(np.log(np.median(ratios_at(self.shots)))) > np.log(_SAME_LENGTH)
            for _ in range(_STEPS_TO_MATCH if is_of_another else 0):
                self.shots *= float(np.quantile(ratios_at(self.shots), _WORST_TOLD))
            self.shots /= _MARGIN_FOR_ANOTHER if is_of_another else 1
            expected[:count] = expected_at(self.shots)

        self._reference = self._smoothed(rates[:count])
        self.smoothed = np.append(self._reference, np.clip(np.fmax(rates, np.sqrt(stored) / 2)[count:], 0, 1))
        """The rates with none at zero, since a fit to few shots is too sure that what it has not seen cannot happen."""
        # A change that the shots hardly see is cut short where some rate reaches zero. This restraint keeps a rate from
        # scattering by more than its own size or that of a typical rate, whichever is larger.
        typical = np.average(self._reference, weights=self._rate_map.exposure)
        self._restraint = 1 / (self.shots * (2 * np.maximum(self._reference, typical)) ** 2)
        per_shot = self._variances(quantities, self._restraint).per_shot[:count]
        self._correlated = np.append(per_shot / self.shots, np.zeros(len(rates) - count)) * self._is_fitted
        # An error that a fit of this model would not have counts as independent. Where the restraint acts, the stored
        # interval is wide for a reason that is known, and its width is too erratic to compare.
        is_comparable = expected <= _AGREEMENT * self._correlated
        self._independent = np.fmax(stored - _AGREEMENT * expected, 0) * (self._is_fitted & is_comparable)

    @property
    def of_each(self) -> Floats:
        """The variance of each rate."""
        variances: Floats = self._correlated + self._independent
        return variances

    @property
    def errors_seen(self) -> float:
        """How many errors happened in the shots of the fit."""
        count = self._quantities.model.num_parameters
        return self.shots * float(self.smoothed[:count] @ self._rate_map.exposure)

    def of_sum(self, weights: Floats) -> float:
        """The variance of the sum of weight × rate."""

        count, weights = self._quantities.model.num_parameters, weights * self._is_fitted
        followed = self._quantities.with_functions([Linear(0.0, dict(enumerate(weights[:count].tolist())))])
        per_shot = self._variances(followed, self._restraint).per_shot[-1]
        return float(per_shot / self.shots + weights**2 @ self._independent)

    def _variances(self, quantities: Quantities, restraint: Floats | float) -> Variances:
        if self._windows is None:
            return self._tree.variances(quantities, self._reference, self.shots)
        return sandwich_variances(self._windows, self._simulated, quantities, self._reference, restraint=restraint)

    def _smoothed(self, rates: Floats) -> Floats:
        """Each fitted rate gets its expected counts again, up to one. Then all are scaled back to their total."""
        exposure, expected = (
            self._rate_map.exposure * self._is_fitted[: len(rates)],
            expected_rates(self._quantities.model),
        )
        total = float(rates @ exposure) + 1 / self.shots
        typical = expected * total / max(float(expected @ exposure), 1e-300)
        lifted = rates + np.minimum(typical, 1 / (self.shots * self._rate_map.exposure + 2))
        scaled = np.where(exposure > 0, lifted * total / max(float(lifted @ exposure), total), np.maximum(rates, 1e-12))
        return self._rate_map.capped(scaled, 1 - 1 / (self.shots + 2))


def _variance_of(low: Any, high: Any) -> Any:
    """The variance of a normal estimate with this 95% interval."""
    return ((high - low) / (2 * _Z)) ** 2


def says_enough(quantities: Quantities, fit: FitErrors) -> bool:
    """Whether the fit kept its number of shots, or an interval of some rate that can be learned."""
    is_learnable = np.append(quantities.identifiable, np.ones(max(fit.intervals, default=0) + 1, bool))
    return fit.shots is not None or any(ends and is_learnable[at] for at, ends in fit.intervals.items())


def _shots_if_counted(rate_map: RateMap, rates: Floats, variances: Floats) -> float:
    """The shots that would give these variances if each error were seen by itself."""
    is_known = variances > 0
    if not is_known.any():
        return 1e15
    shots = ((rates + np.sqrt(variances)) / rate_map.exposure)[is_known] / variances[is_known]
    return float(np.median(shots))
