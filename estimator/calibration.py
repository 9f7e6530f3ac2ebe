"""Adjusts a fit to hardware that does not follow its model.

Leakage and crosstalk correlate detectors in ways that no modelled error does. The likeliest rates then put too much on
the errors of single detectors and too little on those that join two, and matching decodes worse for it. So around
unexplained correlations, the rates are rescaled until they reproduce what matching relies on: how strongly joined
detectors correlate, and how often each fires. Elsewhere they stay as they are.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from qecid.estimator.compute import Floats
from qecid.estimator.diagnostics import pair_residuals
from qecid.estimator.field import LARGEST_TOTAL
from qecid.estimator.pairs import PairCounts
from qecid.identify import NoiseModel, gf2

_FALSE_DISCOVERIES = 0.05
_SWEEPS = 10
# A boundary rate is a small difference of large numbers, so the likelihood's value keeps a say.
_LEAST_SHARE = 0.1


def calibrated(model: NoiseModel, rates: Floats, pairs: PairCounts) -> Floats:
    """For a detector error model without ties."""
    flips = model.detectors.astype(float)
    is_joined = pairs.sum_over(model.detectors, np.ones(model.num_errors)) > 0
    unmodelled = _unmodelled_attenuations(pairs, is_joined)
    near = flips.T @ (flips @ unmodelled)
    is_affected = flips @ near > 0
    if not is_affected.any():
        return rates

    first, second = pairs.first[is_joined], pairs.second[is_joined]
    number = {pair: position for position, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
    holds = [[number[pair] for pair in combinations(syndrome, 2)] for syndrome in gf2.supports(model.detectors)]
    members = gf2.from_supports(holds, len(number)).astype(float)
    means = np.minimum(pairs.singles / pairs.shots, LARGEST_TOTAL)
    spreads = np.sqrt(means * (1 - means)) / (1 - 2 * means)
    # Adding each pair's standard error to both sides keeps weak, noisy pairs from driving large factors.
    noise = 2 * spreads[first] * spreads[second] / np.sqrt(pairs.shots) + 1 / pairs.shots
    seen = np.maximum(pairs.attenuations()[is_joined], 0) + noise
    attenuations = -np.log1p(-2 * rates)
    for _ in range(_SWEEPS):  # iterative proportional fitting
        logs = members @ np.log(seen / (members.T @ attenuations + noise))
        attenuations *= np.exp(is_affected * logs / np.maximum(members.sum(axis=1), 1))

    is_boundary = is_affected & (np.diff(model.detectors.indptr) == 1)
    left = -np.log1p(-2 * means) - flips.T @ (attenuations * ~is_boundary)
    current = np.maximum(flips.T @ (attenuations * is_boundary), 1e-300)
    attenuations[is_boundary] *= np.maximum(flips @ ((left - unmodelled) / current), _LEAST_SHARE)[is_boundary]
    # Under heavy leakage the pairs alone overfill most detectors, and the statistics cannot be met. Go part of the way.
    has_room = float(np.mean((flips @ left)[is_boundary] > 0)) if is_boundary.any() else 1.0
    step = 1.0 if has_room > 0.5 else has_room
    return np.where(is_affected, rates + step * (-np.expm1(-attenuations) / 2 - rates), rates)


def _unmodelled_attenuations(pairs: PairCounts, is_joined: NDArray[np.bool_]) -> Floats:
    """For each detector, its strongest significant correlation that no error explains.

    The strongest rather than the sum: one leakage event correlates many pairs at once.
    """
    excess, z = pair_residuals(pairs, np.zeros(len(is_joined)))
    # Benjamini and Hochberg's rule.
    ranked = np.flatnonzero(~is_joined & (z > 0))
    ranked = ranked[np.argsort(-z[ranked])]
    passes = ndtr(-z[ranked]) * (~is_joined).sum() <= _FALSE_DISCOVERIES * np.arange(1, len(ranked) + 1)
    taken = ranked[: np.flatnonzero(passes).max(initial=-1) + 1]
    strongest = np.zeros(len(pairs.singles))
    for detectors in (pairs.first, pairs.second):
        np.maximum.at(strongest, detectors[taken], excess[taken])
    return strongest
