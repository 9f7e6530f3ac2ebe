"""Closed forms for the rates of errors that flip one or two detectors, and the `pij` estimator that uses them.

The formulas are those of Spitz, Tarasinski, Beenakker and O'Brien, "Adaptive weight estimator for quantum error
correction in a time-dependent environment" (2018). The numbers of the propositions are those of the paper by Wagner,
Kampermann, Bruß and Kliesch. Below, S is 1 if a detector fires and 0 otherwise, and θ is the rate of an error.

The two formulas use only arithmetic, so they take symbols, fractions or arrays. The proofs thus check the very
functions that the estimator runs.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qecid import gf2
from qecid.errors import InputError, quoted
from qecid.estimator.engines.protocols import Variances
from qecid.estimator.fitting.em import Fit
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap
from qecid.estimator.shots.statistics import PairCounts, add_common, by_detector, joined_pairs, random_batches
from qecid.estimator.shots.store import Parts, Shard, summed
from qecid.model.noise_model import NoiseModel

_BATCHES = 64
"""The number of batches for the jackknife. More give steadier standard errors, and each costs one solution.
"""


def pair_formula(first: Any, second: Any, both: Any) -> Any:
    """Return θ(1 − θ) for the one error that flips two given detectors (Proposition 2).

        θ(1 − θ) = (E[S₁S₂] − E[S₁] E[S₂]) / (1 − 2 E[S₁ ⊕ S₂])

    The arguments are E[S₁], E[S₂] and E[S₁S₂].
    """
    either_alone = first + second - 2 * both
    return (both - first * second) / (1 - 2 * either_alone)


def product_formula(mean: Any, others: Any) -> Any:
    """Return θ for one error that flips a detector, given all the other errors that do (Proposition 3).

        1 − 2 E[S] = (1 − 2θ) Π_j (1 − 2θ_j)

    `mean` is E[S], and `others` is the product over the other errors j.
    """
    return (1 - (1 - 2 * mean) / others) / 2


# The `pij` estimator


def require_graph(model: NoiseModel) -> None:
    """Raise an `InputError` unless the errors are independent, untied, and each on at most two detectors."""
    weights = np.diff(model.detectors.indptr)
    if weights.max() > 2:
        name = model.parameters[model.error_parameter[weights.argmax()]]
        raise InputError(
            f"pij handles errors on one or two detectors, and {quoted(name)} flips {weights.max()}: pair formulas "
            "would put edges in its place. Use --method windows."
        )
    if not model.num_errors == model.num_channels == model.num_parameters:
        raise InputError("pij needs independent errors, each with its own rate. Use --method windows, or --noise xz.")


class PairTallies:
    """The `pij` estimator. It counts how often each detector and each joined pair fire, in random batches of shots.

    Constructing it takes one pass over the shots. The model must pass `require_graph`.
    """

    def __init__(self, attenuation_map: AttenuationMap, shots: Parts) -> None:
        self._attenuation_map = attenuation_map
        self._pairs = joined_pairs(attenuation_map.syndromes)
        self._detectors = attenuation_map.model.num_detectors
        # A detector that is paired with itself gives its own number of events.
        first, second = (np.append(np.arange(self._detectors), ends) for ends in self._pairs)
        totals = summed(shots.each_part(partial(_count_in_batches, first, second), "counting pairs"))
        self._counts, self._sizes = totals[:, :-1], totals[:, -1]

    def fit(self, start: Floats) -> Fit:
        """Apply the formulas to all shots. Invalid rates are clipped to between 0 and 1/2, with a warning.

        `start` matters only for rates that the formulas cannot determine.
        """
        raw = self._solve(self._counts.sum(axis=0), self._sizes.sum(), start)
        outside = np.flatnonzero((raw < 0) | (raw >= LARGEST_TOTAL))
        fit = Fit(np.clip(raw, 0, 0.5), 0, True)
        if not len(outside):
            return fit
        warning = (
            f"The formulas gave no valid value for {len(outside):,} of {len(raw):,} rates, such as "
            f"{self._attenuation_map.model.parameters[outside[0]]}. They were set to the nearest valid one; "
            "--method windows needs no such cut."
        )
        return replace(fit, warnings=(warning,))

    def jackknife_variances(self, quantities: Quantities, rates: Floats) -> Variances:
        """Return the variance per shot of each of the `quantities`, by leaving out each batch in turn.

        No variance is taken to be below the one that direct observation of the errors would give.
        """
        total, shots = self._counts.sum(axis=0), self._sizes.sum()
        batches = zip(self._counts, self._sizes, strict=True)
        without_each = np.array([self._solve(total - counts, shots - size, rates) for counts, size in batches])
        gradients = quantities.gradients(np.minimum(rates, LARGEST_TOTAL))
        sampled = (gradients @ without_each.T).var(axis=1) * (_BATCHES - 1) * shots
        return Variances(rates, np.maximum(sampled, gradients.power(2) @ (rates * (1 - rates))), _BATCHES - 1)

    def _solve(self, counts: Array, shots: int, start: Floats) -> Floats:
        """Return the unclipped rates for one row of `counts`, which has the detectors first and then the pairs."""
        pairs = PairCounts(max(int(shots), 1), counts[: self._detectors], *self._pairs, counts[self._detectors :])
        return _closed_form(self._attenuation_map, pairs, start)


def _count_in_batches(first: gf2.Ints, second: gf2.Ints, shards: Iterable[Shard]) -> gf2.Ints:
    """Return the coincidences, of shape (batches, pairs + 1). The last column is each batch's number of shots."""
    totals = np.zeros((_BATCHES, len(first) + 1), np.int64)
    for packed, bounds in random_batches(shards, _BATCHES):
        totals[:, -1] += np.diff(bounds)
        for batch in np.flatnonzero(np.diff(bounds)):
            add_common(by_detector(packed[bounds[batch] : bounds[batch + 1]]), first, second, totals[batch])
    return totals


def _closed_form(attenuation_map: AttenuationMap, counts: PairCounts, start: Floats) -> Floats:
    """Return the rates that the two formulas give, which may be negative.

    Errors with the same detectors share their attenuation in the proportions of `start`. An error that flips no
    detector keeps its rate from `start`.
    """
    means = counts.singles / counts.shots
    with np.errstate(divide="ignore", invalid="ignore"):
        products = pair_formula(means[counts.first], means[counts.second], counts.both / counts.shots)
    # The factor 1 − 2θ is √(1 − 4θ(1 − θ)). Noise can take θ(1 − θ) past 1/4, where that root would not be real.
    factors = np.sqrt(np.clip(1 - 4 * np.nan_to_num(products, posinf=1, neginf=-9), (1 - 2 * LARGEST_TOTAL) ** 2, 9))
    others = np.ones(len(means))
    np.multiply.at(others, np.append(counts.first, counts.second), np.tile(factors, 2))
    boundaries = np.clip(1 - 2 * product_formula(means, others), 1 - 2 * LARGEST_TOTAL, None)

    # Look up 1 − 2θ for each syndrome, as an edge or as a boundary error.
    rows = attenuation_map.syndromes
    low, high = rows.indices[rows.indptr[:-1]].astype(np.int64), rows.indices[rows.indptr[1:] - 1]
    keys = counts.first * len(means) + counts.second
    order = np.argsort(keys)
    found = boundaries[low]
    is_edge = low != high
    found[is_edge] = factors[order[np.searchsorted(keys[order], (low * len(means) + high)[is_edge])]]

    # Divide each syndrome's attenuation among the errors that have it.
    holds = (attenuation_map.derivatives(start) != 0).astype(float)
    portions = np.maximum(start, 1e-300)
    attenuations = portions * (holds.T @ (-np.log(found) / (holds @ portions)))
    rates: Floats = np.where(holds.sum(axis=0) > 0, -np.expm1(-attenuations) / 2, start)
    return rates
