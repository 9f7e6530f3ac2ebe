"""A model seen through windows: histograms, scores and Fisher information, by parameter."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qecid.estimator.engines.protocols import Bound, MeanScores, Variances
from qecid.estimator.engines.window_cover import BurstSpans, Cover, Histograms, build_cover, count_patterns
from qecid.estimator.engines.window_kernels import (
    add_batch_scores,
    apply_information,
    window_distributions,
    window_information,
    window_scores,
)
from qecid.estimator.engines.window_variances import Information, sandwich_variances, simulated_bound
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads, over_ranges
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.estimator.shots.simulation import simulated_shots
from qecid.estimator.shots.statistics import by_byte, random_batches
from qecid.estimator.shots.store import Parts, Shard, summed

BITS = 12
SLACK = 0.15
_PIECES = 16
# Fewer are done before another thread has woken.
_PRODUCTS_IN_A_PIECE = 1 << 19
_MANY_WINDOWS = 2000
_STILL = 0.02
# Each pass over the windows has a fixed cost, so it takes many shots at once.
_BYTES_SCORED_AT_ONCE = 24_000_000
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
        self.latest_information: Information | None = None
        self._row_starts = np.append(0, np.cumsum(classes_at_home))
        self._rows, self._diagonal = np.empty(self._row_starts[-1], np.float32), np.zeros(len(attenuation_map))
        self._informed_at = np.full(len(attenuation_map), np.nan)

    @property
    def map_for_check(self) -> AttenuationMap:
        return self.attenuation_map

    def set_spans(self, spans: BurstSpans) -> None:
        self.cover, self.latest_information = self.cover._replace(spans=spans), None
        self._informed_at[:] = np.nan

    def summarise(self, shots: Parts) -> Histograms:
        return count_patterns(self.cover.detectors, shots)

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        return simulated_bound(self, lambda: simulated_shots(self.model, rates, samples, seed), quantities, rates)

    def variances(
        self, quantities: Quantities, rates: Floats, shots: float, scores: MeanScores | None = None
    ) -> Variances:
        simulated = simulated_shots(self.model, rates, _SIMULATED_SHOTS, 0)
        return sandwich_variances(self, simulated, quantities, rates, mean_scores=scores and scores(rates))

    def tables(self, summary: Histograms, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ((summary.in_full(windows), chances) for windows, chances in self.distributions(rates))

    def scores(self, histograms: Histograms, rates: Floats) -> Floats:
        """For each parameter, a sum of window scores. At the true rates its mean is zero."""
        by_syndrome = np.zeros(len(self.attenuation_map))
        self._over_windows(window_scores, self.cover, self.attenuation_map.at(rates), *histograms[:3], by_syndrome)
        scores: Floats = self.attenuation_map.derivatives(rates).T @ by_syndrome
        return scores

    def batch_scores(self, shots: Parts, rates: Floats, batches: int) -> Array:
        """[parameter, batch], less what each batch's size accounts for."""
        add_up = partial(_batch_scores, self.cover, self.attenuation_map.at(rates), batches)
        totals = summed(shots.each_part(add_up, "scoring batches"))
        by_syndrome, shares = totals[:-1], totals[-1] / len(shots)
        derivatives, scores = self.attenuation_map.derivatives(rates).T, np.empty((len(rates), batches), np.float32)
        sums = by_syndrome.sum(axis=1)
        for start in range(0, batches, 8):
            some = slice(start, start + 8)
            scores[:, some] = derivatives @ (by_syndrome[:, some] - np.outer(sums, shares[some]))
        return scores

    def information(self, rates: Floats) -> Information:
        """It replaces the latest, which is kept since the next step of a fit may do with it."""
        attenuations, rows = self.attenuation_map.at(rates), self._rows
        is_due = self._due(attenuations)
        self._over_windows(window_information, self.cover, attenuations, is_due, self._row_starts, rows, self._diagonal)
        derivatives, diagonal = self.attenuation_map.derivatives(rates), np.maximum(self._diagonal, 0)
        in_single = derivatives.astype(np.float32)

        def apply(columns: Array) -> Array:
            outer = in_single if columns.dtype == np.float32 else derivatives
            changes = np.ascontiguousarray(outer @ columns, np.float32)
            out = np.zeros((len(diagonal), columns.shape[1]), np.float32)
            run = partial(apply_information, self.cover, self._row_starts, rows, changes, out)
            over_ranges(run, self.num_windows, min(1 + len(rows) * out.shape[1] // _PRODUCTS_IN_A_PIECE, _PIECES))
            result: Array = outer.T @ out
            return result

        self.latest_information = Information(rates, apply, derivatives.power(2).T @ diagonal, diagonal)
        return self.latest_information

    def _due(self, attenuations: Floats) -> Array:
        """The windows whose information is out of date. In a large model, most do not move between two steps."""
        homes = np.repeat(np.arange(self.num_windows), np.diff(self.cover.home_starts))
        now = attenuations[self.cover.home_syndromes]
        has_moved = ~(np.abs(now - self._informed_at) <= _STILL * np.abs(now))
        is_due = np.bincount(homes, has_moved, self.num_windows) > 0
        if self.num_windows < _MANY_WINDOWS or has_moved.mean() > 0.5:
            is_due[:] = True
        self._informed_at[is_due[homes]] = now[is_due[homes]]
        return is_due

    def distributions(self, rates: Floats) -> Iterator[tuple[slice, Floats]]:
        """The probability of each pattern, for a few windows at a time."""
        attenuations = self.attenuation_map.at(rates)

        def from_window(first: int) -> tuple[slice, Floats]:
            chances = np.empty((min(64, self.num_windows - first), self.size))
            window_distributions(self.cover, attenuations, chances, first, first + len(chances))
            return slice(first, first + len(chances)), chances

        return in_threads(from_window, range(0, self.num_windows, 64))

    def _over_windows(self, function: Callable[..., None], *arguments: Any) -> None:
        over_ranges(partial(function, *arguments), self.num_windows, _PIECES if self.num_windows > 64 else 1)


def _coupling(attenuation_map: AttenuationMap, rates: Floats) -> sparse.csr_array:
    """The attenuation that two detectors share, with the rates scaled down so that only their proportions matter."""
    bits = attenuation_map.syndromes.astype(float)
    weights = np.maximum(attenuation_map.at(rates * 1e-4 / max(rates.max(), 1e-300)), 1e-16)
    coupling = sparse.triu(bits.T @ sparse.diags_array(weights) @ bits, k=1, format="csr")
    return sparse.csr_array(coupling + coupling.T)


def _batch_scores(cover: Cover, attenuations: Floats, batches: int, shards: Iterable[Shard]) -> Floats:
    """[syndrome, batch], and in one more row the number of shots in each batch."""
    totals = np.zeros((len(attenuations) + 1, batches))
    for packed, bounds in random_batches(shards, batches, _BYTES_SCORED_AT_ONCE):
        add = partial(add_batch_scores, cover, attenuations, by_byte(packed), bounds, totals)
        over_ranges(add, len(cover.detectors), _PIECES if len(cover.detectors) > 64 else 1)
        totals[-1] += np.diff(bounds)
    return totals
