"""Adjusts a fit to hardware that does not follow its model.

Leakage and crosstalk correlate detectors in ways that no modelled error does. The likeliest rates then put too much on
the errors of single detectors and too little on those that join two, and matching decodes worse for it. So around
unexplained correlations, the rates are rescaled until they reproduce what matching relies on: how strongly joined
detectors correlate, and how often each fires. Elsewhere they stay as they are.
"""

from itertools import combinations

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import sparse

from qecid.estimator.checking import pair_residuals
from qecid.estimator.numerics import LARGEST_TOTAL, Floats
from qecid.estimator.shots import PairCounts
from qecid.identify import NoiseModel, gf2

_FALSE_DISCOVERIES = 0.05
_SWEEPS = 10
# A boundary rate is a small difference of large numbers, so the likelihood's value keeps a say.
_LEAST_SHARE = 0.1


def rescaled_for_matching(model: NoiseModel, rates: Floats, pairs: PairCounts) -> Floats:
    """For a detector error model without ties."""
    flips = model.detectors.astype(float)
    is_joined = pairs.sum_over(model.detectors, np.ones(model.num_errors)) > 0
    unmodelled = _unmodelled_attenuations(pairs, is_joined)
    is_affected = flips @ (flips.T @ (flips @ unmodelled)) > 0
    if not is_affected.any():
        return rates
    attenuations = _fitted_to_pairs(model, -np.log1p(-2 * rates), is_affected, pairs, is_joined)
    is_boundary = is_affected & (np.diff(model.detectors.indptr) == 1)
    room = -np.log1p(-2 * _detection_rates(pairs)) - flips.T @ (attenuations * ~is_boundary)
    attenuations = _with_boundaries_filling(room - unmodelled, flips, attenuations, is_boundary)
    step = _step_length((flips @ room)[is_boundary])
    return np.where(is_affected, rates + step * (-np.expm1(-attenuations) / 2 - rates), rates)


def _fitted_to_pairs(
    model: NoiseModel,
    attenuations: Floats,
    is_affected: NDArray[np.bool_],
    pairs: PairCounts,
    is_joined: NDArray[np.bool_],
) -> Floats:
    """Iterative proportional fitting: w_e is multiplied by the geometric mean of seen/modelled over its pairs."""
    first, second = pairs.first[is_joined], pairs.second[is_joined]
    number = {pair: position for position, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
    holds = [[number[pair] for pair in combinations(syndrome, 2)] for syndrome in gf2.supports(model.detectors)]
    members = gf2.from_supports(holds, len(number)).astype(float)
    # Adding each pair's standard error to both sides keeps weak, noisy pairs from driving large factors.
    noise = _pair_errors(pairs)[is_joined]
    seen = np.maximum(pairs.attenuations()[is_joined], 0) + noise
    for _ in range(_SWEEPS):
        logs = members @ np.log(seen / (members.T @ attenuations + noise))
        attenuations = attenuations * np.exp(is_affected * logs / np.maximum(members.sum(axis=1), 1))
    return attenuations


def _pair_errors(pairs: PairCounts) -> Floats:
    """The standard error of a weak pair's attenuation: 2 s₁s₂/√N, where s = √(m(1 − m))/(1 − 2m) for a mean m."""
    means = _detection_rates(pairs)
    spreads = np.sqrt(means * (1 - means)) / (1 - 2 * means)
    errors: Floats = 2 * spreads[pairs.first] * spreads[pairs.second] / np.sqrt(pairs.shots) + 1 / pairs.shots
    return errors


def _detection_rates(pairs: PairCounts) -> Floats:
    return np.minimum(pairs.singles / pairs.shots, LARGEST_TOTAL)


def _with_boundaries_filling(
    room: Floats, flips: sparse.csr_array, attenuations: Floats, is_boundary: NDArray[np.bool_]
) -> Floats:
    """The errors of single detectors, scaled so that those of each detector add up to its `room`."""
    current = np.maximum(flips.T @ (attenuations * is_boundary), 1e-300)
    return np.where(is_boundary, attenuations * np.maximum(flips @ (room / current), _LEAST_SHARE), attenuations)


def _step_length(room: Floats) -> float:
    """Under heavy leakage the pairs alone overfill most detectors, and the rates then go only part of the way."""
    has_room = float(np.mean(room > 0)) if len(room) else 1.0
    return 1.0 if has_room > 0.5 else has_room


def _unmodelled_attenuations(pairs: PairCounts, is_joined: NDArray[np.bool_]) -> Floats:
    """For each detector, its strongest significant correlation that no error explains.

    The strongest rather than the sum: one leakage event correlates many pairs at once.
    """
    excess, z = pair_residuals(pairs, np.zeros(len(is_joined)))
    # Benjamini and Hochberg's rule.
    ranked = np.flatnonzero(~is_joined & (z > 0))
    ranked = ranked[np.argsort(-z[ranked])]
    passes = scipy.special.ndtr(-z[ranked]) * (~is_joined).sum() <= _FALSE_DISCOVERIES * np.arange(1, len(ranked) + 1)
    taken = ranked[: np.flatnonzero(passes).max(initial=-1) + 1]
    strongest = np.zeros(len(pairs.singles))
    for detectors in (pairs.first, pairs.second):
        np.maximum.at(strongest, detectors[taken], excess[taken])
    return strongest
