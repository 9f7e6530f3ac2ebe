"""The sampling error of a stored fit, with the correlations between its rates.

A file holds at most an interval for each rate, and their errors are far from independent: where two rates explain much
the same events, each is uncertain although their sum is not. So the correlations are found again, from what a fit of
this model would do at these rates. The file says only how many shots that fit is worth.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from qecid.estimator.fitting.intervals import intervals
from qecid.estimator.fitting.start import expected_rates
from qecid.estimator.inference import Variances, Windows, best_engine, is_tree, sandwich_variances
from qecid.estimator.numerics import AttenuationMap, Floats, Quantities, RateMap
from qecid.estimator.shots import simulated_shots
from qecid.identify.rates import FitErrors

_Z = NormalDist().inv_cdf(0.975)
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
                return expected_at(shots)[is_known] / stored[:count][is_known]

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
        return self._correlated + self._independent

    @property
    def errors_seen(self) -> float:
        """How many errors happened in the shots of the fit."""
        count = self._quantities.model.num_parameters
        return self.shots * float(self.smoothed[:count] @ self._rate_map.exposure)

    def of_sum(self, weights: Floats) -> float:
        """The variance of the sum of weight × rate."""
        from qecid.identify.questions import Linear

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
