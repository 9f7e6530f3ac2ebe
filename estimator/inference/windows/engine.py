"""A model seen through windows: histograms, scores and Fisher information, by parameter."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qecid.estimator.inference.protocols import Bound, Chunks, Variances
from qecid.estimator.inference.windows import kernels
from qecid.estimator.inference.windows.cover import build_cover
from qecid.estimator.inference.windows.variances import num_batches, sandwich_variances
from qecid.estimator.numerics import LARGEST_TOTAL, Array, AttenuationMap, Floats, Quantities, over_ranges
from qecid.estimator.shots import Packed, Shots, over_shards, random_batches, simulated_shots
from qecid.identify import InputError

BITS = 12
SLACK = 0.15
_PIECES = 16
_SIMULATED_SHOTS = 16_384


class Windows:
    """The windows are laid out for the `expected` rates, which must not come from the shots that they are to fit.

    Windows that followed chance coincidences in those shots would bias every rate.
    """

    name = "windows"

    def __init__(self, attenuation_map: AttenuationMap, expected: Floats) -> None:
        self.attenuation_map, self.model = attenuation_map, attenuation_map.model
        self.cover = build_cover(attenuation_map.syndromes, _coupling(attenuation_map, expected), BITS, SLACK)
        self.num_windows, self.size = len(self.cover.detectors), 1 << self.cover.detectors.shape[1]
        classes_at_home = np.repeat(np.diff(self.cover.class_starts), np.diff(self.cover.home_starts))
        self._row_starts = np.append(0, np.cumsum(classes_at_home))

    def summarise(self, chunks: Chunks) -> Array:
        """One histogram for each window."""
        return _histograms(self.cover.detectors, chunks())

    def summarise_on(self, client: Any, shots: Shots) -> Array:
        if client is None:
            return self.summarise(shots.packed)
        total = np.zeros((self.num_windows, self.size), np.uint32)
        for part in over_shards(partial(_shard_histograms, self.cover.detectors), shots, client):
            total += part
        return total

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        if (self.attenuation_map.rate_map.to_channels @ rates).max() > LARGEST_TOTAL:
            raise InputError(
                "a model this large is planned through windows, which need each channel's total below 1/2."
            )
        found = sandwich_variances(self, simulated_shots(self.model, rates, samples, seed), quantities, rates)
        errors = found.per_shot * math.sqrt(2 / (num_batches(self) - 1))
        description = (
            f"not Cramér-Rao, which is lower: what windows reach without a prior, on {samples:,} simulated shots"
        )
        return Bound(found.per_shot, "windows", description, errors=errors)

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return sandwich_variances(self, simulated_shots(self.model, rates, _SIMULATED_SHOTS, 0), quantities, rates)

    def tables(self, summary: Array, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ((summary[windows], chances) for windows, chances in self.distributions(rates))

    def scores(self, histograms: Array, rates: Floats) -> Floats:
        """For each parameter, a sum of window scores. At the true rates its mean is zero."""
        by_syndrome = np.zeros(len(self.attenuation_map))
        self._over_windows(kernels.scores, self.cover, self.attenuation_map.at(rates), histograms, by_syndrome)
        scores: Floats = self.attenuation_map.derivatives(rates).T @ by_syndrome
        return scores

    def batch_scores(self, shots: Shots, rates: Floats, batches: int) -> Floats:
        """[parameter, batch], less what each batch's size accounts for."""
        by_syndrome, sizes = np.zeros((len(self.attenuation_map), batches)), np.zeros(batches)
        attenuations = self.attenuation_map.at(rates)
        for packed, bounds in random_batches(shots, batches):
            columns = np.ascontiguousarray(packed.T)
            self._over_windows(kernels.add_batch_scores, self.cover, attenuations, columns, bounds, by_syndrome)
            sizes += np.diff(bounds)
        scores: Floats = self.attenuation_map.derivatives(rates).T @ (
            by_syndrome - np.outer(by_syndrome.sum(axis=1), sizes / len(shots))
        )
        return scores

    def information(self, rates: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
        """How one shot's mean scores fall as the rates rise: as a function on columns, and about its diagonal."""
        apply, by_syndrome = self.information_by_syndrome(rates)
        return apply, self.attenuation_map.derivatives(rates).power(2).T @ by_syndrome

    def information_by_syndrome(self, rates: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
        """As `information`, but with the diagonal for the attenuations."""
        rows, diagonal = np.empty(self._row_starts[-1], np.float32), np.zeros(len(self.attenuation_map))
        self._over_windows(
            kernels.information, self.cover, self.attenuation_map.at(rates), self._row_starts, rows, diagonal
        )
        derivatives = self.attenuation_map.derivatives(rates)

        def apply(columns: Floats) -> Floats:
            changes = np.ascontiguousarray(derivatives @ columns, np.float32)
            out = np.zeros((len(self.attenuation_map), columns.shape[1]), np.float32)
            self._over_windows(kernels.apply_information, self.cover, self._row_starts, rows, changes, out)
            result: Floats = derivatives.T @ out
            return result

        return apply, np.maximum(diagonal, 0)

    def distributions(self, rates: Floats) -> Iterator[tuple[slice, Floats]]:
        """The probability of each pattern, for a few windows at a time."""
        attenuations = self.attenuation_map.at(rates)
        for first in range(0, self.num_windows, 64):
            chances = np.empty((min(64, self.num_windows - first), self.size))
            kernels.distributions(self.cover, attenuations, chances, first, first + len(chances))
            yield slice(first, first + len(chances)), chances

    def _over_windows(self, function: Callable[..., None], *arguments: Any) -> None:
        over_ranges(partial(function, *arguments), self.num_windows, _PIECES if self.num_windows > 64 else 1)


def _coupling(attenuation_map: AttenuationMap, rates: Floats) -> sparse.csr_array:
    """The attenuation that two detectors share, with the rates scaled down so that only their proportions matter."""
    bits = attenuation_map.syndromes.astype(float)
    weights = np.maximum(attenuation_map.at(rates * 1e-4 / max(rates.max(), 1e-300)), 1e-16)
    coupling = sparse.triu(bits.T @ sparse.diags_array(weights) @ bits, k=1, format="csr")
    return sparse.csr_array(coupling + coupling.T)


def _histograms(detectors: Array, chunks: Iterable[Packed]) -> Array:
    histograms = np.zeros((len(detectors), 1 << detectors.shape[1]), np.uint32)
    for packed in chunks:
        add = partial(kernels.add_to_histograms, detectors, np.ascontiguousarray(packed.T), histograms)
        over_ranges(add, len(detectors), _PIECES)
    return histograms


def _shard_histograms(detectors: Array, shard: tuple[int, Packed]) -> Array:
    return _histograms(detectors, [shard[1]])
