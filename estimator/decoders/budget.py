"""Which rates cause the logical errors, and how far the error of a fit moves a prediction.

A rate's *share* of the logical error rate P is θ ∂P/∂θ. With the decoder held fixed, that is the covariance of
"the shot failed" with the score θ ∂ln P(errors)/∂θ, so one simulation gives all shares. This is the likelihood-ratio
method (Glynn, 1990).

A share over P is the rate's *elasticity* e. To first order, errors δθ of a fit move P by δP/P = Σ_j e_j δθ_j/θ_j. The
elasticities add up to the number of errors that it usually takes to fail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qecid.estimator.decoders.choice import ChosenDecoder
from qecid.estimator.decoders.logical_errors import Tally, failures
from qecid.estimator.engines.choice import exact_likelihood
from qecid.estimator.engines.protocols import Variances
from qecid.estimator.engines.tree import is_tree
from qecid.estimator.fitting.intervals import intervals
from qecid.estimator.fitting.likelihood import SIMULATED_SHOTS, Likelihood
from qecid.estimator.fitting.settings import expected_rates
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.shots.simulation import Simulation
from qecid.files.rates import FitErrors
from qecid.identify.expressions import Linear
from qecid.model.noise_model import NoiseModel

_Z = NormalDist().inv_cdf(0.975)
_FEWEST_FAILURES = 100
"""Shares from fewer failures are mostly noise. The rates are then raised, which hardly changes elasticities."""
_RAISE_BY = 2.5
"""The factor by which the rates are raised at a time."""
_MOST_ERRORS_TO_FAIL = 20
"""A larger sum of the elasticities is taken for noise."""
_NOISE_OF_THE_NOISE = 0.1
"""What noise in the elasticities adds to a variance is subtracted, but is itself known only to about this share."""
_AGREEMENT = 2
"""Stored and recomputed variances are both sampled. Up to this ratio they are taken to agree."""
_SAME_LENGTH = 1.2
"""If their median ratio is within this, the fit was made on this experiment, and its own number of shots counts."""
_STEPS_TO_MATCH = 3
"""At few counts a width is not just one over the root of the shots, so matching the widths takes a few steps."""
_WORST_TOLD = 0.2
"""The quantile of those ratios that is matched, for a fit of another experiment."""
_MARGIN_FOR_ANOTHER = 1.6
"""Such a fit's variances are also multiplied by this, since its correlations are not those of this experiment.

Without it, fits of two rounds of a repetition code carried to twelve scatter 1.4 times as much as their variances say.
"""


class Simulated(NamedTuple):
    """A logical error rate at some rates, with the 95% interval of its sampling."""

    rate: float
    low: float
    high: float
    sums: "BudgetSums | None" = None


@dataclass
class BudgetSums:
    """Sums over simulated shots of each rate's score U and of its square.

    Row 0 of each array sums over all shots, and row 1 over the failed ones. Sums of separate runs add up with `+=`.
    """

    tally: Tally
    scores: Floats
    squares: Floats

    def __iadd__(self, other: "BudgetSums") -> "BudgetSums":
        self.tally += other.tally
        self.scores += other.scores
        self.squares += other.squares
        return self

    def shares(self) -> tuple[Floats, Floats]:
        """Returns each rate's share, which is the mean of (failed − P)(U − Ū), and its standard error."""
        shots, failed = self.tally.shots, self.tally.mistakes or 0
        rate, mean = failed / shots, self.scores[0] / shots
        shares = (self.scores[1] - failed * mean) / shots
        of_all = self.squares[0] - shots * mean**2
        of_failed = self.squares[1] - 2 * mean * self.scores[1] + failed * mean**2
        variances = ((1 - 2 * rate) * of_failed + rate**2 * of_all) / shots - shares**2
        # One more failure keeps a rate that was never to blame from seeming known.
        return shares, np.sqrt(np.maximum(variances, 0) / shots + 1 / shots**2)


def budget_sums(decoder: ChosenDecoder, simulation: Simulation, starts: range) -> BudgetSums:
    """Simulates and decodes the chunks of shots that begin at `starts`, and sums their scores."""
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
    """What each error adds to each rate's score, as [error, rate], against its channel doing nothing.

    The score of a shot without errors is left out, since a constant changes no covariance. With leakage, the simulation
    gives the bursts' scores itself, in further columns that pass through unchanged.
    """
    rate_map, errors = RateMap(model), np.arange(model.num_errors)
    of_nothing = sparse.csr_array(
        rate_map.to_channels * rates / np.maximum(rate_map.no_error_probabilities(rates), 1e-12)[:, None]
    )
    of_rate = sparse.csr_array(
        (np.ones(model.num_errors), (errors, model.error_parameter)), (model.num_errors, len(rates))
    )
    scores = of_rate + of_nothing[model.error_channel]
    return sparse.vstack([scores, sparse.eye_array(len(rates))], "csr") if model.leakage else scores


class StoredErrors:
    """The sampling errors of a stored fit, with the correlations between its rates.

    A file holds at most an interval for each rate, and their errors are far from independent: where two rates explain
    much the same events, each is uncertain although their sum is not. So the correlations are found again, from what a
    fit of this model would do at these rates. The file says only how many shots that fit is worth.

    Attributes:
        shots: How many shots of this experiment the fit is worth. It may have been made on a longer or shorter one.
        smoothed: The rates with none at zero, since a fit to few shots rules out what it has not seen.
        of_each: The variance of each rate.
    """

    def __init__(self, quantities: Quantities, rates: Floats, fit: FitErrors) -> None:
        model = quantities.model
        self._quantities, self._rate_map, self._paulis = (
            quantities,
            RateMap(model),
            slice(model.without_leakage.num_parameters),
        )
        self._is_fitted, stored = np.zeros(len(rates), bool), np.full(len(rates), np.nan)
        for parameter, ends in fit.intervals.items():
            self._is_fitted[parameter] = True
            # The interval of a rate that cannot be learned is its range over the twins, and no sampling error.
            if ends and quantities.identifiable[parameter]:
                stored[parameter] = _variance_of(*ends)
        self._is_fitted[self._paulis] &= self._rate_map.is_visible[self._paulis]

        self.shots = fit.shots or _shots_if_counted(self._rate_map, rates, stored)
        self.smoothed = self._smoothed(rates, stored)
        # Windows let all rates that share a syndrome move, as a fit does. An exact engine would hold some still.
        self._tree = exact_likelihood(model) if is_tree(model) else None
        if self._tree is None:
            self._likelihood = Likelihood(model, self.smoothed)
            self._simulated = self._likelihood.simulated(self.smoothed, SIMULATED_SHOTS, 0)
        expected = np.zeros(len(rates))
        if (stored[self._paulis] > 0).any():
            self.shots, expected = self._matched(rates, stored)
            self.smoothed = self._smoothed(rates, stored)

        # A change that the shots hardly see is cut short where some rate reaches zero. This restraint keeps a rate from
        # scattering by more than its own size or that of a typical rate, whichever is larger.
        paulis = self.smoothed[self._paulis]
        typical = np.average(paulis, weights=self._rate_map.exposure[self._paulis])
        self._restraint = 1 / (self.shots * (2 * np.maximum(paulis, typical)) ** 2)
        correlated = self._variances(quantities, self._restraint).per_shot[: len(rates)] / self.shots * self._is_fitted
        # An error that a fit of this model would not have counts as independent. Where the restraint acts, the stored
        # interval is wide for a reason that is known, and its width is too erratic to compare.
        is_comparable = self._is_fitted & (expected <= _AGREEMENT * correlated)
        self._independent = np.fmax(stored - _AGREEMENT * expected, 0) * is_comparable
        self.of_each: Floats = correlated + self._independent

    @property
    def errors_seen(self) -> float:
        """How many Pauli errors happened in the shots of the fit."""
        return self.shots * float(self.smoothed[self._paulis] @ self._rate_map.exposure[self._paulis])

    def of_sum(self, weights: Floats) -> float:
        """The variance of the sum of weight × rate."""
        weights = weights * self._is_fitted
        followed = self._quantities.with_functions([Linear(0.0, dict(enumerate(weights.tolist())))])
        per_shot = self._variances(followed, self._restraint).per_shot[-1]
        return float(per_shot / self.shots + weights**2 @ self._independent)

    def _matched(self, rates: Floats, stored: Floats) -> tuple[float, Floats]:
        """The shots with which a fit of this model has intervals like the `stored` ones, and that fit's variances."""
        variances, known = self._variances(self._quantities, 0), np.flatnonzero(stored[self._paulis] > 0)

        def expected_at(shots: float) -> Floats:
            own = intervals(self._rate_map, self._quantities, rates, variances, shots)
            return np.asarray(_variance_of(own.low, own.high)[: len(rates)])

        shots = self.shots
        if abs(np.log(np.median(expected_at(shots)[known] / stored[known]))) > np.log(_SAME_LENGTH):
            # Another experiment shares its information out otherwise, so the rates that it tells worst count.
            for _ in range(_STEPS_TO_MATCH):
                shots *= float(np.quantile(expected_at(shots)[known] / stored[known], _WORST_TOLD))
            shots /= _MARGIN_FOR_ANOTHER
        return shots, expected_at(shots)

    def _variances(self, quantities: Quantities, restraint: Floats | float) -> Variances:
        if self._tree:
            return self._tree.variances(quantities, self.smoothed, self.shots)
        sampled = self._likelihood.sampled_variances(
            quantities, self.smoothed, self._simulated, self.shots, restraint=restraint
        )
        return sampled.variances

    def _smoothed(self, rates: Floats, stored: Floats) -> Floats:
        """Each fitted Pauli rate gets its expected counts again, up to one, and all are scaled back to their total.

        A leakage rate is raised to half its standard error.
        """
        one_count, paulis = 1 / (self.shots * self._rate_map.exposure + 2), self._paulis
        smoothed = np.fmax(np.maximum(rates, one_count / 100), np.sqrt(stored) / 2)
        exposure, expected = (self._rate_map.exposure * self._is_fitted)[paulis], expected_rates(self._quantities.model)
        total = float(rates[paulis] @ exposure) + 1 / self.shots
        typical = expected * total / max(float(expected @ exposure), 1e-300)
        lifted = rates[paulis] + np.minimum(typical, one_count[paulis])
        scaled = lifted * total / max(float(lifted @ exposure), total)
        smoothed[paulis] = np.where(exposure > 0, scaled, np.maximum(rates[paulis], 1e-12))
        return self._rate_map.capped(smoothed, 1 - 1 / (self.shots + 2))


def _variance_of(low: Any, high: Any) -> Any:
    """The variance of a normal estimate with this 95% interval."""
    return ((high - low) / (2 * _Z)) ** 2


def says_enough(quantities: Quantities, fit: FitErrors) -> bool:
    """Whether the fit kept its number of shots, or an interval of some rate that can be learned."""
    return fit.shots is not None or any(ends and quantities.identifiable[at] for at, ends in fit.intervals.items())


def _shots_if_counted(rate_map: RateMap, rates: Floats, variances: Floats) -> float:
    """The shots that would give these variances if each error were seen by itself."""
    is_known = variances > 0
    if not is_known.any():
        return 1e15
    shots = ((rates + np.sqrt(variances)) / rate_map.exposure)[is_known] / variances[is_known]
    return float(np.median(shots))


class FitError:
    """The error that a fit adds to a prediction and to its budget.

    Args:
        errors: The sampling errors of the fit.
        simulate: Gives the logical error rate and its budget at any rates.
        raised: Multiplies rates by a factor, or gives None if they would become too large.
    """

    def __init__(
        self,
        errors: StoredErrors,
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
