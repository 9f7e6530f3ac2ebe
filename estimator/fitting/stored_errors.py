"""The sampling error of a stored fit, with the correlations between its rates.

A file holds at most an interval for each rate, and their errors are far from independent: where two rates explain much
the same events, each is uncertain although their sum is not. So the correlations are found again, from what a fit of
this model would do at these rates. The file says only how many shots that fit is worth.
"""

from statistics import NormalDist

import numpy as np

from qecid.estimator.inference import Engine, Windows, best_engine
from qecid.estimator.numerics import AttenuationMap, Floats, Quantities, RateMap
from qecid.identify.rates import FitErrors

_Z = NormalDist().inv_cdf(0.975)
# Stored and recomputed variances are both sampled. Up to this ratio they are taken to agree.
_AGREEMENT = 2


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
                stored[parameter] = ((ends[1] - ends[0]) / (2 * _Z)) ** 2
        self._is_fitted[:count] &= np.bincount(model.error_parameter, np.diff(model.detectors.indptr), count) > 0

        first_guess = fit.shots or _shots_if_counted(self._rate_map, rates[:count], stored[:count])
        reference = self._smoothed(rates[:count], first_guess)
        # Windows let all rates that share a syndrome move, as a fit does. An exact engine would hold some still.
        self._engine: Engine = (
            best_engine(model, reference) if model.code else Windows(AttenuationMap(model), reference)
        )
        per_shot = self._engine.variances(quantities, reference, first_guess).per_shot[:count]
        is_known = stored[:count] > 0
        self.shots = float(np.median(per_shot[is_known] / stored[:count][is_known])) if is_known.any() else first_guess
        """How many shots of this experiment the fit is worth. It may have been made on a longer or shorter one."""
        self.smoothed = np.append(self._smoothed(rates[:count], self.shots), rates[count:])
        """The rates with none at zero, since a fit to few shots is too sure that what it has not seen cannot happen."""
        self.smoothed[count:] = np.clip(np.fmax(rates[count:], np.sqrt(stored[count:]) / 2), 0, 1)

        self._correlated = np.append(per_shot / self.shots, np.zeros(len(rates) - count)) * self._is_fitted
        self._independent = np.fmax(stored - _AGREEMENT * self._correlated, 0) * self._is_fitted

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
        per_shot = self._engine.variances(followed, self.smoothed[:count], self.shots).per_shot[-1]
        return float(per_shot / self.shots + weights**2 @ self._independent)

    def _smoothed(self, rates: Floats, shots: float) -> Floats:
        """Each fitted rate gets one more count, as in Laplace's rule, and then all are scaled back to their total."""
        exposure = self._rate_map.exposure * self._is_fitted[: len(rates)]
        lifted = rates + 1 / (shots * self._rate_map.exposure + 2)
        total = max(float(rates @ exposure), 0) + 1 / shots
        scaled = np.where(exposure > 0, lifted * total / max(float(lifted @ exposure), total), np.maximum(rates, 1e-12))
        return self._rate_map.capped(scaled, 1 - 1 / (shots + 2))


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
