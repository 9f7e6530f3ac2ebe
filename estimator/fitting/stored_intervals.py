"""A 95% interval for every rate of a stored fit, which may have kept only some, or only its number of shots."""

from statistics import NormalDist

import numpy as np

from qecid.estimator.fitting.intervals import intervals, reference_rates
from qecid.estimator.inference import best_engine
from qecid.estimator.numerics import Floats, Quantities, RateMap
from qecid.identify.rates import FitErrors

_Z = NormalDist().inv_cdf(0.975)


def stored_intervals(quantities: Quantities, rates: Floats, fit: FitErrors) -> tuple[Floats, Floats] | None:
    """None if the fit says too little. A rate that it did not set is exact."""
    model, count = quantities.model, len(rates)
    rate_map, is_fitted = RateMap(model), np.zeros(count, bool)
    is_fitted[list(fit.intervals)] = True
    ends = np.full((2, len(quantities.is_learnable)), np.nan)
    for parameter, stored in fit.intervals.items():
        ends[:, parameter] = stored if stored and quantities.identifiable[parameter] else np.nan
    if np.isnan(ends).all():
        if fit.shots is None:
            return None
        reference = reference_rates(rate_map, rates, np.full(count, rates.mean()), fit.shots)
        variances = best_engine(model, reference).variances(quantities, reference, fit.shots)
        found = intervals(rate_map, quantities, rates, variances, fit.shots)
        ends = np.where(quantities.is_learnable, [found.low, found.high], np.nan)
    is_visible = np.bincount(model.error_parameter, np.diff(model.detectors.indptr), count) > 0
    guessed = np.where(is_visible, _like_counts(quantities, rates, ends), rates)
    low, high = np.where(is_fitted, np.where(np.isnan(ends[:, :count]), guessed, ends[:, :count]), rates)
    return np.clip(low, 0, rates), rate_map.capped(np.maximum(high, rates), 1)


def _like_counts(quantities: Quantities, rates: Floats, ends: Floats) -> Floats:
    """Wilson's intervals, as if each error were seen by itself, in as few shots as would give the known intervals."""
    exposure, is_known = RateMap(quantities.model).exposure, ends[1] > ends[0]
    middles = np.where(
        is_known[: len(rates)], ends[:, : len(rates)].mean(axis=0), np.maximum(rates, rates.mean() / 100)
    )
    of_one_shot = quantities.gradients(middles).power(2) @ (middles / exposure)
    if not is_known.any():
        return np.array([rates, rates])
    shots = np.quantile(of_one_shot[is_known] / ((ends[1] - ends[0])[is_known] / (2 * _Z)) ** 2, 0.25)
    trials = np.maximum(shots * exposure, 1)
    centre, reach = rates + _Z**2 / (2 * trials), _Z * np.sqrt(rates / trials + (_Z / (2 * trials)) ** 2)
    return np.array([centre - reach, centre + reach])
