"""A model seen through windows: histograms, scores and Fisher information, by parameter."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qecid.estimator.compute import Array, Floats, over_ranges
from qecid.estimator.field import Field
from qecid.estimator.pairs import PairCounts, over_shards, random_batches
from qecid.estimator.shots import Shots
from qecid.estimator.windows import kernels
from qecid.estimator.windows.cover import build_cover
from qecid.identify.formats.shot_layout import Packed

BITS = 12
SLACK = 0.15
_PIECES = 16


class WindowInference:
    """`pairs`, if there are shots already, shows which detectors are coupled."""

    name = "windows"

    def __init__(self, field: Field, rates: Floats, pairs: PairCounts | None = None) -> None:
        self.field, self.model = field, field.model
        self.cover = build_cover(field.syndromes, _coupling(field, rates, pairs), BITS, SLACK)
        self.num_windows, self.size = len(self.cover.detectors), 1 << self.cover.detectors.shape[1]
        classes_at_home = np.repeat(np.diff(self.cover.class_starts), np.diff(self.cover.home_starts))
        self._row_starts = np.append(0, np.cumsum(classes_at_home))

    def summarise(self, chunks: Callable[[], Iterable[Packed]]) -> Array:
        """One histogram for each window."""
        return _histograms(self.cover.detectors, chunks())

    def summarise_on(self, client: Any, shots: Shots) -> Array:
        if client is None:
            return self.summarise(shots.packed)
        total = np.zeros((self.num_windows, self.size), np.uint32)
        for part in over_shards(partial(_shard_histograms, self.cover.detectors), shots, client):
            total += part
        return total

    def scores(self, histograms: Array, rates: Floats) -> Floats:
        """For each parameter, a sum of window scores. At the true rates its mean is zero."""
        by_syndrome = np.zeros(len(self.field))
        self._over_windows(kernels.scores, self.cover, self.field.attenuations(rates), histograms, by_syndrome)
        scores: Floats = self.field.derivatives(rates).T @ by_syndrome
        return scores

    def expectation(self, histograms: Array, rates: Floats, *, hard: bool = False) -> tuple[Floats, float]:
        """How often each error happened, as far as the windows tell. They give no overall likelihood."""
        model, shares = self.model, self.field.shares
        shots, chances = int(histograms[0].sum()), shares.chances(rates)
        # A tied parameter's score is shared evenly among its errors.
        slopes = (self.scores(histograms, rates) / shares.exposure)[model.error_parameter]
        return chances * np.maximum(
            shots + slopes - shares.by_channel(chances * slopes)[model.error_channel], 0
        ), np.nan

    def batch_scores(self, shots: Shots, rates: Floats, batches: int) -> Floats:
        """[parameter, batch], less what each batch's size accounts for."""
        by_syndrome, sizes, field = (
            np.zeros((len(self.field), batches)),
            np.zeros(batches),
            self.field.attenuations(rates),
        )
        for packed, bounds in random_batches(shots, batches):
            columns = np.ascontiguousarray(packed.T)
            self._over_windows(kernels.add_batch_scores, self.cover, field, columns, bounds, by_syndrome)
            sizes += np.diff(bounds)
        scores: Floats = self.field.derivatives(rates).T @ (
            by_syndrome - np.outer(by_syndrome.sum(axis=1), sizes / len(shots))
        )
        return scores

    def information(self, rates: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
        """How one shot's mean scores fall as the rates rise: as a function on columns, and about its diagonal."""
        rows, diagonal = np.empty(self._row_starts[-1], np.float32), np.zeros(len(self.field))
        self._over_windows(
            kernels.information, self.cover, self.field.attenuations(rates), self._row_starts, rows, diagonal
        )
        derivatives = self.field.derivatives(rates)

        def apply(columns: Floats) -> Floats:
            changes = np.ascontiguousarray(derivatives @ columns, np.float32)
            out = np.zeros((len(self.field), columns.shape[1]), np.float32)
            self._over_windows(kernels.apply_information, self.cover, self._row_starts, rows, changes, out)
            result: Floats = derivatives.T @ out
            return result

        return apply, derivatives.power(2).T @ np.maximum(diagonal, 0)

    def distributions(self, rates: Floats) -> Iterator[tuple[slice, Floats]]:
        """The probability of each pattern, for a few windows at a time."""
        field = self.field.attenuations(rates)
        for first in range(0, self.num_windows, 64):
            chances = np.empty((min(64, self.num_windows - first), self.size))
            kernels.distributions(self.cover, field, chances, first, first + len(chances))
            yield slice(first, first + len(chances)), chances

    def _over_windows(self, function: Callable[..., None], *arguments: Any) -> None:
        over_ranges(partial(function, *arguments), self.num_windows, _PIECES if self.num_windows > 64 else 1)


def _coupling(field: Field, rates: Floats, pairs: PairCounts | None) -> sparse.csr_array:
    """The attenuation that two detectors share. The shots know it better than the given rates, which may be flat."""
    bits = field.syndromes.astype(float)
    weights = np.maximum(field.attenuations(rates), 1e-12)
    coupling = sparse.triu(bits.T @ sparse.diags_array(weights) @ bits, k=1, format="csr")
    if pairs is not None and len(pairs.first):
        seen = sparse.csr_array((np.maximum(pairs.attenuations(), 0), (pairs.first, pairs.second)), coupling.shape)
        coupling = 0.05 * coupling + seen.multiply(coupling != 0)
    return sparse.csr_array(coupling + coupling.T)


def _histograms(detectors: Array, chunks: Iterable[Packed]) -> Array:
    histograms = np.zeros((len(detectors), 1 << detectors.shape[1]), np.uint32)
    for packed in chunks:
        add = partial(kernels.add_to_histograms, detectors, np.ascontiguousarray(packed.T), histograms)
        over_ranges(add, len(detectors), _PIECES)
    return histograms


def _shard_histograms(detectors: Array, packed: Packed) -> Array:
    return _histograms(detectors, [packed])
