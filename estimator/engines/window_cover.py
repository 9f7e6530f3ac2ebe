"""Chooses the windows of a model, assigns each syndrome to one, and counts the patterns that each window shows.

A window is a small set of detectors whose joint distribution can be computed exactly (see `window_kernels.py`). An
error is learned best from a window that holds its own detectors, its *seed*, and also the detectors that other errors
flip together with those. So each syndrome first grows its own window greedily, along the strongest couplings. A
syndrome then gives up its own window if an earlier one is nearly as good, since the time of a fit grows with the number
of windows.
"""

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
_SECOND_RING = 0.2
"""How strongly a detector that has joined a window attracts its own neighbours, where a detector of the seed has 1.

A larger value lets windows wander from their seed. At zero, they could hold only the seed's direct neighbours.
"""


class _Graph(NamedTuple):
    """The couplings between detectors and the syndromes' seeds, as arrays for the kernels."""

    seed_starts: Array
    seed_bits: Array
    """Syndrome v has the seed `seed_bits[seed_starts[v] : seed_starts[v + 1]]`."""
    starts: Array
    neighbours: Array
    """Detector d is coupled to `neighbours[starts[d] : starts[d + 1]]`."""
    shares: Floats
    """Each neighbour's share of the detector's total coupling."""
    order: Array
    """The syndromes, with the largest seeds first."""


def build_cover(syndromes: gf2.Bits, coupling: sparse.csr_array, bits: int, slack: float) -> Cover:
    """Choose windows for a model's syndromes, and assign each syndrome to one.

    Args:
        syndromes: A sparse matrix [syndrome, detector].
        coupling: The attenuation that two detectors share, as [detector, detector] with an empty diagonal.
        bits: The number of detectors in a window, at most 16.
        slack: A syndrome does without its own window if another leaves at most this much more of its seed's coupling
            outside, as a share of that coupling.

    Raises:
        TooLargeError: If an error flips so many detectors that no window tells it from the others.
    """
    bits = min(bits, syndromes.shape[1])
    coupling = sparse.csr_array(coupling)
    seeds = _seeds(syndromes, bits)
    order = np.argsort(-np.diff(seeds.indptr), kind="stable")
    shares = coupling.data / np.repeat(coupling.sum(axis=1), np.diff(coupling.indptr))
    detectors, assigned_windows = np.empty((len(order), bits), np.int64), np.zeros(len(order), np.int64)
    graph = _Graph(*_arrays(seeds), *_arrays(coupling), shares, order)
    over_ranges(partial(_grow_own_windows, graph, detectors), len(order), 8 if len(order) > 1000 else 1)
    count = _choose_windows(graph, slack, detectors, assigned_windows)
    return cover_of(syndromes, detectors[:count].copy(), assigned_windows)


def cover_of(syndromes: gf2.Bits, detectors: Array, assigned_windows: Array | None = None) -> Cover:
    """Build the cover with the given windows, where `detectors` is [window, bit].

    `assigned_windows` has a window for each syndrome. Leave it out if no syndrome is to be learned from these windows.
    """
    by_detector = _arrays(sparse.csr_array(syndromes.T))
    if assigned_windows is None:
        assigned_windows = np.zeros(0, np.int64)
    assigned_syndromes = np.argsort(assigned_windows, kind="stable")
    assigned_starts = np.searchsorted(assigned_windows[assigned_syndromes], np.arange(len(detectors) + 1))
    capacity = int(np.diff(by_detector[0])[detectors].sum())
    cover = Cover(
        detectors=detectors,
        entry_starts=np.zeros_like(assigned_starts),
        entry_syndromes=np.empty(capacity, np.uint32),
        entry_classes=np.empty(capacity, np.uint16),
        class_starts=np.zeros_like(assigned_starts),
        class_patterns=np.empty(capacity, np.uint16),
        assigned_starts=assigned_starts,
        assigned_syndromes=assigned_syndromes,
        assigned_patterns=np.empty(len(assigned_windows), np.uint16),
        spans=BurstSpans(np.zeros_like(assigned_starts), np.zeros((0, detectors.shape[1]), np.uint16), np.zeros(0)),
    )
    project_syndromes(*by_detector, syndromes.shape[0], cover)
    return cover._replace(
        entry_syndromes=cover.entry_syndromes[: cover.entry_starts[-1]],
        entry_classes=cover.entry_classes[: cover.entry_starts[-1]],
        class_patterns=cover.class_patterns[: cover.class_starts[-1]],
    )


def _arrays(matrix: sparse.csr_array) -> tuple[gf2.Ints, gf2.Ints]:
    """Return a sparse matrix's row starts and column indices, always as int64 so that kernels compile only once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)


def _seeds(syndromes: gf2.Bits, bits: int) -> gf2.Bits:
    """Find the detectors that each syndrome's assigned window must hold.

    Those are all of its detectors if they fit. Otherwise they are enough of them that only its supersets look like it.
    """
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
def _grow_own_windows(graph: _Graph, detectors: Array, first: int, stop: int) -> None:
    """Fill `detectors[row]` with the own window of syndrome `graph.order[row]`, for a range of rows."""
    seed_starts, seed_bits, starts, neighbours, shares, order = graph
    attraction = np.zeros(len(starts) - 1)
    for row in range(first, stop):
        seed = seed_bits[seed_starts[order[row]] : seed_starts[order[row] + 1]]
        _grow_window(seed, starts, neighbours, shares, attraction, detectors[row])


@kernel
def _grow_window(
    seed: Array, starts: Array, neighbours: Array, shares: Floats, attraction: Floats, window: Array
) -> None:
    """Fill `window` with the seed, and then again and again with the detector that is most strongly coupled to it.

    `attraction` is working space with a zero for each detector, and is left that way.
    """
    spare = 0
    for bit in range(len(window)):
        chosen = -1
        if bit < len(seed):
            chosen = seed[bit]
        else:
            for member in window[:bit]:
                for other in neighbours[starts[member] : starts[member + 1]]:
                    if attraction[other] > (0 if chosen < 0 else attraction[chosen]):
                        chosen = other
        while chosen < 0:  # nothing coupled is left, so any unused detector will do
            if attraction[spare] >= 0:
                chosen = spare
            spare += 1
        window[bit] = chosen
        attraction[chosen] = -np.inf  # so that it is not chosen again
        for entry in range(starts[chosen], starts[chosen + 1]):
            attraction[neighbours[entry]] += shares[entry] * (1 if bit < len(seed) else _SECOND_RING)
    for member in window:
        attraction[member] = 0
        for other in neighbours[starts[member] : starts[member + 1]]:
            attraction[other] = 0


@kernel
def _choose_windows(graph: _Graph, slack: float, detectors: Array, assigned_windows: Array) -> int:
    """Move the windows worth keeping to the front of `detectors`, assign each syndrome to one, and return their
    number.
    """
    seed_starts, seed_bits, starts, neighbours, shares, order = graph
    size, bits, count = len(starts) - 1, detectors.shape[1], 0
    # For each detector, a linked list of its places in the windows so far.
    newest, earlier = np.full(size, -1), np.empty(len(order) * bits, np.int64)
    affinity, is_seed = np.zeros(size), np.zeros(size, np.bool_)
    for is_final in (False, True):  # the second pass moves each syndrome to the best of all windows
        for row, v in enumerate(order):
            seed = seed_bits[seed_starts[v] : seed_starts[v + 1]]
            for detector in seed:
                is_seed[detector] = True
                for entry in range(starts[detector], starts[detector + 1]):
                    affinity[neighbours[entry]] += shares[entry] / len(seed)
            best, place = -np.inf, newest[seed[0]]
            while place >= 0:
                held = _coupling_inside(detectors, place // bits, len(seed), is_seed, affinity)
                if held > best:
                    best, assigned_windows[v] = held, place // bits
                place = earlier[place]
            if not is_final and best < _coupling_inside(detectors, row, len(seed), is_seed, affinity) - slack:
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
def _coupling_inside(detectors: Array, window: int, seed_size: int, is_seed: Array, affinity: Floats) -> float:
    """Return the share of the seed's coupling that stays inside the window, or −∞ if the seed itself is not inside."""
    inside, share = 0, 0.0
    for bit in range(detectors.shape[1]):
        share += affinity[detectors[window, bit]]
        inside += is_seed[detectors[window, bit]]
    return share if inside == seed_size else -np.inf


# Counting the patterns that each window shows.


class Histograms(NamedTuple):
    """How often each window showed each pattern. Most patterns never occur, so only those that did are kept."""

    starts: Array
    """Window w has the `patterns` and `counts` from `starts[w]` up to `starts[w + 1]`."""
    patterns: Array
    counts: Array
    size: int
    """The number of possible patterns in a window."""

    @property
    def shots(self) -> float:
        """The number of shots, which is the total count of any one window."""
        return float(self.counts[: self.starts[1]].sum(dtype=float))

    def in_full(self, windows: slice = slice(None)) -> Floats:
        """Return the counts of some windows as a dense array [window, pattern]."""
        starts, stops = self.starts[:-1][windows], self.starts[1:][windows]
        full = np.zeros((len(starts), self.size))
        _spread_entries(starts, stops, self.patterns, self.counts, full)
        return full


def count_patterns(detectors: Array, shots: Parts) -> Histograms:
    """Count the patterns that the shots show in each window, where `detectors` is [window, bit].

    To save memory, the counting is done in the smallest integer type that cannot overflow.
    """
    kind = np.promote_types(np.min_scalar_type(len(shots)), np.uint16)
    return compact(summed(shots.each_part(partial(_count, detectors, kind), "counting windows")))


def compact(full: Array) -> Histograms:
    """Turn dense counts [window, pattern] into `Histograms`."""
    sizes = [np.count_nonzero(row) for row in full]
    starts = np.append(0, np.cumsum(sizes))
    is_small = full.dtype.kind == "u" and full[0].sum() <= 1 << 24  # single precision holds such counts exactly
    patterns, counts = np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.float32 if is_small else np.float64)
    over_ranges(partial(_list_entries, full, starts, patterns, counts), len(full), 8 if len(full) > 64 else 1)
    return Histograms(starts, patterns, counts, full.shape[1])


def _count(detectors: Array, kind: np.dtype[Any], shards: Iterable[Shard]) -> Array:
    """Count the patterns in one part of the shots, as a dense array [window, pattern] of this integer type."""
    full = np.zeros((len(detectors), 1 << detectors.shape[1]), kind)
    for shard in shards:
        over_ranges(partial(add_to_histograms, detectors, by_byte(shard.detectors), full), len(detectors), 16)
    return full


@kernel
def _list_entries(full: Array, starts: Array, patterns: Array, counts: Array, first: int, stop: int) -> None:
    """Copy the nonzero counts of a range of windows from the dense form to the compact one."""
    for window in range(first, stop):
        entry = starts[window]
        for pattern in range(full.shape[1]):
            if full[window, pattern]:
                patterns[entry], counts[entry] = pattern, full[window, pattern]
                entry += 1


@kernel
def _spread_entries(starts: Array, stops: Array, patterns: Array, counts: Array, full: Floats) -> None:
    """Copy counts from the compact form to the dense one."""
    for row in range(len(full)):
        for entry in range(starts[row], stops[row]):
            full[row, patterns[entry]] = counts[entry]
