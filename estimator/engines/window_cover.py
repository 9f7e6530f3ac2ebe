"""Chooses the windows, and counts the patterns that each one shows."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.errors import TooLargeError
from qecid.estimator.engines.window_kernels import BurstSpans, Cover, add_to_histograms, project_syndromes
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.parallel import over_ranges
from qecid.estimator.shots.statistics import by_byte
from qecid.estimator.shots.store import Parts, Shard, summed

__all__ = ["BurstSpans", "Cover", "Histograms", "build_cover", "compact", "count_patterns", "cover_of"]

# Chooses the windows, and gives each syndrome v a home among them.


# Detectors that join a window draw their own neighbours in, more weakly than the syndrome's do.
_SECOND_RING = 0.2


class _Graph(NamedTuple):
    """Each syndrome's seed, each detector's neighbours with their shares of its coupling, and the syndromes' order."""

    seed_starts: Array
    seed_bits: Array
    starts: Array
    neighbours: Array
    shares: Floats
    order: Array


def build_cover(syndromes: gf2.Bits, coupling: sparse.csr_array, bits: int, slack: float) -> Cover:
    """Windows of `bits` detectors for `syndromes`.

    A syndrome shares a window that leaves at most `slack` more of its detectors' coupling outside than its own would.
    """
    bits = min(bits, syndromes.shape[1])
    coupling = sparse.csr_array(coupling)
    seeds = _seeds(syndromes, bits)
    order = np.argsort(-np.diff(seeds.indptr), kind="stable")
    shares = coupling.data / np.repeat(coupling.sum(axis=1), np.diff(coupling.indptr))
    detectors, homes = np.empty((len(order), bits), np.int64), np.zeros(len(order), np.int64)
    graph = _Graph(*_arrays(seeds), *_arrays(coupling), shares, order)
    over_ranges(partial(_grow_each, graph, detectors), len(order), 8 if len(order) > 1000 else 1)
    count = _choose(graph, slack, detectors, homes)
    return cover_of(syndromes, detectors[:count].copy(), homes)


def cover_of(syndromes: gf2.Bits, detectors: Array, homes: Array | None = None) -> Cover:
    """These windows. `homes` has one for each syndrome, if any is learned from them."""
    by_detector, homes = _arrays(sparse.csr_array(syndromes.T)), np.zeros(0, np.int64) if homes is None else homes
    home_syndromes = np.argsort(homes, kind="stable")
    home_starts = np.searchsorted(homes[home_syndromes], np.arange(len(detectors) + 1))
    capacity = int(np.diff(by_detector[0])[detectors].sum())
    cover = Cover(
        detectors=detectors,
        entry_starts=np.zeros_like(home_starts),
        entry_syndromes=np.empty(capacity, np.uint32),
        entry_classes=np.empty(capacity, np.uint16),
        class_starts=np.zeros_like(home_starts),
        class_patterns=np.empty(capacity, np.uint16),
        home_starts=home_starts,
        home_syndromes=home_syndromes,
        home_patterns=np.empty(len(homes), np.uint16),
        spans=BurstSpans(np.zeros_like(home_starts), np.zeros((0, detectors.shape[1]), np.uint16), np.zeros(0)),
    )
    project_syndromes(*by_detector, syndromes.shape[0], cover)
    return cover._replace(
        entry_syndromes=cover.entry_syndromes[: cover.entry_starts[-1]],
        entry_classes=cover.entry_classes[: cover.entry_starts[-1]],
        class_patterns=cover.class_patterns[: cover.class_starts[-1]],
    )


def _arrays(matrix: sparse.csr_array) -> tuple[gf2.Ints, gf2.Ints]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)


def _seeds(syndromes: gf2.Bits, bits: int) -> gf2.Bits:
    """The detectors that each home must hold: all of the syndrome's, or enough that only its supersets look like it."""
    if np.diff(syndromes.indptr).max() <= bits:
        return syndromes
    rows = gf2.supports(syndromes)
    holders = [set(column) for column in gf2.supports(sparse.csr_array(syndromes.T))]
    for index, row in enumerate(rows):
        if len(row) > bits:
            rows[index], alike = [], set(range(len(rows)))
            for _ in range(bits):
                rows[index].append(min(set(row) - set(rows[index]), key=lambda d: (len(alike & holders[d]), d)))
                alike = alike & holders[rows[index][-1]]
            if any(not alike <= holders[detector] for detector in row):
                raise TooLargeError(
                    f"an error flips {len(row)} detectors, and no window of {bits} tells it from the others."
                )
    return gf2.from_supports(rows, syndromes.shape[1])


@kernel
def _grow_each(graph: _Graph, detectors: Array, first: int, stop: int) -> None:
    """Gives each syndrome its own window, in their `order`."""
    seed_starts, seed_bits, starts, neighbours, shares, order = graph
    pull = np.zeros(len(starts) - 1)
    for row in range(first, stop):
        seed = seed_bits[seed_starts[order[row]] : seed_starts[order[row] + 1]]
        _grow(seed, starts, neighbours, shares, pull, detectors[row])


@kernel
def _choose(graph: _Graph, slack: float, detectors: Array, homes: Array) -> int:
    """Moves the windows that are worth keeping to the front of `detectors`, counts them, and fills `homes`."""
    seed_starts, seed_bits, starts, neighbours, shares, order = graph
    size, bits, count = len(starts) - 1, detectors.shape[1], 0
    # For each detector, a linked list of its places in the windows so far.
    newest, earlier = np.full(size, -1), np.empty(len(order) * bits, np.int64)
    affinity, is_seed = np.zeros(size), np.zeros(size, np.bool_)
    for is_final in (False, True):  # the second round moves each syndrome to the best of all windows
        for row, v in enumerate(order):
            seed = seed_bits[seed_starts[v] : seed_starts[v + 1]]
            for detector in seed:
                is_seed[detector] = True
                for entry in range(starts[detector], starts[detector + 1]):
                    affinity[neighbours[entry]] += shares[entry] / len(seed)
            best, place = -np.inf, newest[seed[0]]
            while place >= 0:
                held = _held(detectors, place // bits, len(seed), is_seed, affinity)
                if held > best:
                    best, homes[v] = held, place // bits
                place = earlier[place]
            if not is_final and best < _held(detectors, row, len(seed), is_seed, affinity) - slack:
                for bit in range(bits):
                    detectors[count, bit] = detector = detectors[row, bit]
                    earlier[count * bits + bit], newest[detector] = newest[detector], count * bits + bit
                count += 1
            for detector in seed:
                is_seed[detector] = False
                for entry in range(starts[detector], starts[detector + 1]):
                    affinity[neighbours[entry]] = 0
    return count


@kernel
def _held(detectors: Array, window: int, seed_size: int, is_seed: Array, affinity: Floats) -> float:
    """The share of the seed's coupling that stays inside the window; −∞ unless the seed is inside."""
    inside, share = 0, 0.0
    for bit in range(detectors.shape[1]):
        share += affinity[detectors[window, bit]]
        inside += is_seed[detectors[window, bit]]
    return share if inside == seed_size else -np.inf


@kernel
def _grow(seed: Array, starts: Array, neighbours: Array, shares: Floats, pull: Floats, window: Array) -> None:
    """Adds the most strongly coupled detector, again and again. `pull` comes and goes as zeros."""
    spare = 0
    for bit in range(len(window)):
        chosen = seed[bit] if bit < len(seed) else -1
        for member in window[: bit if chosen < 0 else 0]:
            for other in neighbours[starts[member] : starts[member + 1]]:
                if pull[other] > (0 if chosen < 0 else pull[chosen]):
                    chosen = other
        while chosen < 0:  # nothing coupled is left, so any unused detector will do
            chosen, spare = (spare if pull[spare] >= 0 else -1), spare + 1
        window[bit], pull[chosen] = chosen, -np.inf
        for entry in range(starts[chosen], starts[chosen + 1]):
            pull[neighbours[entry]] += shares[entry] * (1 if bit < len(seed) else _SECOND_RING)
    for member in window:
        pull[member] = 0
        for other in neighbours[starts[member] : starts[member + 1]]:
            pull[other] = 0


# How often each window showed each pattern. Most patterns of a window never come, so only those that did are kept.


class Histograms(NamedTuple):
    starts: Array
    """For each window, into the other two."""
    patterns: Array
    counts: Array
    size: int
    """The number of possible patterns."""

    @property
    def shots(self) -> float:
        return float(self.counts[: self.starts[1]].sum(dtype=float))

    def in_full(self, windows: slice = slice(None)) -> Floats:
        starts, stops = self.starts[:-1][windows], self.starts[1:][windows]
        full = np.zeros((len(starts), self.size))
        _spread_entries(starts, stops, self.patterns, self.counts, full)
        return full


def compact(full: Array) -> Histograms:
    """Single precision holds every count up to 2^24 exactly."""
    sizes = [np.count_nonzero(row) for row in full]
    starts, is_small = np.append(0, np.cumsum(sizes)), full.dtype.kind == "u" and full[0].sum() <= 1 << 24
    patterns, counts = np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.float32 if is_small else np.float64)
    over_ranges(partial(_list_entries, full, starts, patterns, counts), len(full), 8 if len(full) > 64 else 1)
    return Histograms(starts, patterns, counts, full.shape[1])


def count_patterns(detectors: Array, shots: Parts) -> Histograms:
    """Counted in the smallest type that cannot overflow."""
    kind = np.promote_types(np.min_scalar_type(len(shots)), np.uint16)
    return compact(summed(shots.each_part(partial(_count, detectors, kind), "counting windows")))


def _count(detectors: Array, kind: np.dtype[Any], shards: Iterable[Shard]) -> Array:
    full = np.zeros((len(detectors), 1 << detectors.shape[1]), kind)
    for shard in shards:
        over_ranges(partial(add_to_histograms, detectors, by_byte(shard.detectors), full), len(detectors), 16)
    return full


@kernel
def _list_entries(full: Array, starts: Array, patterns: Array, counts: Array, first: int, stop: int) -> None:
    for window in range(first, stop):
        entry = starts[window]
        for pattern in range(full.shape[1]):
            if full[window, pattern]:
                patterns[entry], counts[entry] = pattern, full[window, pattern]
                entry += 1


@kernel
def _spread_entries(starts: Array, stops: Array, patterns: Array, counts: Array, full: Floats) -> None:
    for row in range(len(full)):
        for entry in range(starts[row], stops[row]):
            full[row, patterns[entry]] = counts[entry]
