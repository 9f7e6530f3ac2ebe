"""Detection statistics: how often detectors fire, alone, in pairs, and along a file."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.parallel import over_ranges
from qecid.estimator.shots.store import Shard, ShotSource, StateTally
from qecid.files.shot_layout import Packed

# How often detectors fire, alone and in pairs.


_ALL_PAIRS_UP_TO = 2000
_NEARBY = 512


@dataclass(frozen=True)
class PairCounts:
    shots: int
    singles: gf2.Ints
    first: Array
    second: Array
    """The pairs are sorted, each with its lower detector first."""
    both: gf2.Ints

    def attenuations(self) -> Floats:
        """For each pair, the summed attenuation of all errors that flip both: ½ ln(⟨Z₁Z₂⟩ / ⟨Z₁⟩⟨Z₂⟩)."""
        a, b = self.singles[self.first], self.singles[self.second]
        logs = [np.log(np.maximum(1 - 2 * count / self.shots, 0.01)) for count in (a + b - 2 * self.both, a, b)]
        result: Floats = (logs[0] - logs[1] - logs[2]) / 2
        return result

    def sum_over(self, syndromes: gf2.Bits, weights: Floats) -> Floats:
        """For each pair, the total weight of the `syndromes` that hold both its detectors."""
        bits, size = syndromes.astype(float), syndromes.shape[1]
        joined = sparse.triu(bits.T @ sparse.diags_array(weights) @ bits, k=1, format="coo")
        totals, keys = np.zeros(len(self.first)), self.first.astype(np.int64) * size + self.second
        if len(keys):
            wanted = joined.row.astype(np.int64) * size + joined.col
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            totals[places[keys[places] == wanted]] = joined.data[keys[places] == wanted]
        return totals

    def only(self, chosen: Array) -> "PairCounts":
        return replace(self, first=self.first[chosen], second=self.second[chosen], both=self.both[chosen])


def joined_pairs(syndromes: gf2.Bits) -> tuple[gf2.Ints, gf2.Ints]:
    """The pairs of detectors that some syndrome holds together."""
    bits = syndromes.astype(np.int32)
    pairs = sparse.triu(bits.T @ bits, k=1, format="csr").tocoo()
    return pairs.row.astype(np.int64), pairs.col.astype(np.int64)


def pairs_to_watch(syndromes: gf2.Bits) -> tuple[Array, Array]:
    """Every pair; in a long experiment, those near in number or joined by an error, so that the work stays linear."""
    size = syndromes.shape[1]
    reach = size if size <= _ALL_PAIRS_UP_TO else min(_NEARBY, 20_000_000 // size)
    detectors = np.arange(size, dtype=np.int32)
    counts = np.minimum(reach, size - 1 - detectors)
    starts = np.cumsum(counts, dtype=np.int32) - counts
    first = np.repeat(detectors, counts)
    second = np.arange(len(first), dtype=np.int32) + np.repeat(detectors + 1 - starts, counts)
    low, high = joined_pairs(syndromes)
    far = np.flatnonzero(high - low > reach)
    far = far[np.lexsort((high[far], low[far]))]
    places = (starts + counts)[low[far]]
    return np.insert(first, places, low[far]), np.insert(second, places, high[far])


def by_byte(packed: Packed) -> Packed:
    """The transpose. Copying it in blocks keeps them in the cache."""
    columns = np.empty(packed.shape[::-1], np.uint8)
    for start in range(0, len(packed), 256):
        columns[:, start : start + 256] = packed[start : start + 256].T
    return columns


def by_detector(packed: Packed) -> Array:
    """The same bits with one detector a row, and 64 shots a word."""
    words = np.zeros((8 * packed.shape[1], -(-len(packed) // 64)), np.uint64)
    over_ranges(lambda *span: _transpose_bits(packed, words, *span), words.shape[1], pieces=2)
    return words


def add_common(words: Array, first: Array, second: Array, counts: gf2.Ints) -> None:
    """For each pair of rows, adds the number of bits set in both."""
    first, second = first.astype(np.int32, copy=False), second.astype(np.int32, copy=False)
    over_ranges(lambda *span: _count_common(words, first, second, counts, *span), len(first))


def random_batches(shards: Iterable[Shard], batches: int, least_bytes: int = 0) -> Iterator[tuple[Packed, gf2.Ints]]:
    """Chunks sorted into batches, with where each batch starts.

    Files may be sorted or drift, so a shot's batch is a hash of its number (SplitMix64), the same wherever it is read.
    """
    for start, packed in _merged(shards, least_bytes):
        mixed = np.arange(start + 1, start + 1 + len(packed), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
        labels = ((mixed >> np.uint64(32)) % np.uint64(batches)).astype(np.uint16)
        yield packed[np.argsort(labels, kind="stable")], np.cumsum([0, *np.bincount(labels, minlength=batches)])


def _merged(shards: Iterable[Shard], least_bytes: int) -> Iterator[tuple[int, Packed]]:
    waiting: list[Shard] = []
    for shard in chain(shards, [None]):
        waiting += [shard] if shard else []
        shots = sum(len(one.detectors) for one in waiting)
        if waiting and (shard is None or shots >= 1 << 16 or shots * shard.detectors.shape[1] >= least_bytes):
            start, packed, waiting = waiting[0].start, np.concatenate([one.detectors for one in waiting]), []
            yield start, packed


@kernel
def _transpose_bits(packed: Array, words: Array, first_word: int, stop_word: int) -> None:
    """Multiplying gathers one bit of each of eight bytes into a single byte."""
    ones, gather = np.uint64(0x0101010101010101), np.uint64(0x0102040810204080)
    for start in range(64 * first_word, min(64 * stop_word, len(packed)), 8):
        for byte in range(packed.shape[1]):
            eight = np.uint64(0)
            for shot in range(start, min(start + 8, len(packed))):
                eight |= np.uint64(packed[shot, byte]) << np.uint64(8 * (shot - start))
            for bit in range(8):
                gathered = (((eight >> np.uint64(bit)) & ones) * gather) >> np.uint64(56)
                words[8 * byte + bit, start >> 6] |= gathered << np.uint64(start & 63)


@kernel
def _count_common(words: Array, first: Array, second: Array, counts: Array, start: int, stop: int) -> None:
    for pair in range(start, stop):
        left, right, total = words[first[pair]], words[second[pair]], np.uint64(0)
        for word in range(len(left)):
            # The compiler recognises this as a population count.
            x = left[word] & right[word]
            x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
            x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
            x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
            total += (x * np.uint64(0x0101010101010101)) >> np.uint64(56)
        counts[pair] += np.int64(total)


# How often detectors fire along a file, in memory that does not grow with its length.


_MOST_BLOCKS = 1 << 17
_SEGMENTS = 16
_HEAVIEST_KEPT = 100
_NEIGHBOURS = 16


@dataclass(frozen=True)
class Stretch:
    """The tallies of some consecutive shots. A shot's weight is the number of detectors that fire in it."""

    first_block: int
    block_weights: gf2.Ints
    first_segment: int
    segment_events: gf2.Ints
    shots_by_weight: gf2.Ints
    heaviest: list[tuple[int, int]]


@dataclass(frozen=True)
class Division:
    """Cuts `shots` into many short blocks, and into a few long segments."""

    shots: int
    detectors: int

    @property
    def block(self) -> int:
        return -(-self.shots // _MOST_BLOCKS)

    @property
    def segment(self) -> int:
        return 64 * -(-self.shots // (64 * _SEGMENTS))

    def edges(self, size: int) -> gf2.Ints:
        return np.append(np.arange(0, self.shots, size), self.shots)

    def tally(self, start: int, packed: Packed, words: Array) -> Stretch:
        """`words` holds the same shots, one detector a row and 64 shots a word, from a multiple of 64 on."""
        weights = np.bitwise_count(packed).sum(axis=1, dtype=np.int64)
        blocks = (start + np.arange(len(packed))) // self.block
        segments = (start - start % 64 + 64 * np.arange(words.shape[1])) // self.segment
        events = np.add.reduceat(np.bitwise_count(words[: self.detectors]), _starts(segments), axis=1, dtype=np.int64)
        heaviest = _heaviest(weights)
        return Stretch(
            int(blocks[0]),
            np.add.reduceat(weights, _starts(blocks)),
            int(segments[0]),
            events.T,
            np.bincount(weights),
            [(-int(weights[shot]), start + int(shot)) for shot in heaviest],
        )


class FiringHistory:
    """The sum of all stretches, which may come in any order."""

    def __init__(self, division: Division) -> None:
        self.shots = division.shots
        self.block_edges, self.segment_edges = division.edges(division.block), division.edges(division.segment)
        self.block_weights = np.zeros(len(self.block_edges) - 1, np.int64)
        self.segment_events = np.zeros((len(self.segment_edges) - 1, division.detectors), np.int64)
        self.shots_by_weight = np.zeros(division.detectors + 1, np.int64)
        self._heaviest: list[tuple[int, int]] = []

    def add(self, stretch: Stretch) -> None:
        self.block_weights[stretch.first_block :][: len(stretch.block_weights)] += stretch.block_weights
        self.segment_events[stretch.first_segment :][: len(stretch.segment_events)] += stretch.segment_events
        self.shots_by_weight[: len(stretch.shots_by_weight)] += stretch.shots_by_weight
        self._heaviest = heapq.nsmallest(_HEAVIEST_KEPT, self._heaviest + stretch.heaviest)

    def __iadd__(self, other: "FiringHistory") -> "FiringHistory":
        self.add(Stretch(0, other.block_weights, 0, other.segment_events, other.shots_by_weight, other._heaviest))
        return self

    def heaviest(self, least_weight: int) -> list[int]:
        """The shots of at least this weight, or the heaviest hundred of them."""
        return sorted(shot for negated, shot in self._heaviest if -negated >= least_weight)

    def weight_moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        weights = np.arange(len(self.shots_by_weight))
        mean = float(self.shots_by_weight @ weights) / self.shots
        return mean, float(self.shots_by_weight @ (weights - mean) ** 2) / self.shots

    def slow_variance(self) -> float:
        """The part of the weights' variance that neighbouring shots share."""
        starts = np.arange(0, len(self.block_weights), max(_NEIGHBOURS // int(self.block_edges[1]), 1))
        sizes, (mean, variance) = np.diff([*self.block_edges[starts], self.shots]), self.weight_moments()
        excess = np.add.reduceat(self.block_weights, starts) - mean * sizes
        return max(float(excess @ excess - self.shots * variance) / max(float(sizes @ (sizes - 1)), 1), 0)


def _heaviest(weights: gf2.Ints) -> gf2.Ints:
    """Small types sort fastest."""
    below_top = (weights.max() - weights).astype(np.min_scalar_type(weights.max()))
    return np.argsort(below_top, kind="stable")[:_HEAVIEST_KEPT]


def _starts(labels: gf2.Ints) -> gf2.Ints:
    return np.flatnonzero(np.diff(labels, prepend=-1))


# One pass over the shots that counts all that the start of a fit and the model check need.


_RUNS_INSPECTED = 2000


@dataclass(frozen=True)
class DetectionStatistics:
    pairs: PairCounts
    timeline: FiringHistory
    is_ordered: bool
    """False if the shots are not in the order in which they were taken."""
    states: StateTally

    @property
    def detection_rates(self) -> Floats:
        return self.pairs.singles / self.pairs.shots


def detection_statistics(shots: ShotSource, pairs: tuple[gf2.Ints, gf2.Ints]) -> DetectionStatistics:
    division = Division(len(shots), shots.num_detectors)
    parts = shots.each_part(partial(_count, division, pairs), "counting pairs")
    both, timeline, is_grouped = next(parts)
    for more, later, _ in parts:
        both += more
        timeline += later
    counted = PairCounts(len(shots), timeline.segment_events.sum(axis=0), *pairs, both)
    return DetectionStatistics(counted, timeline, not (shots.is_from_counts or is_grouped), shots.states)


def _count(
    division: Division, pairs: tuple[gf2.Ints, gf2.Ints], shards: Iterable[Shard]
) -> tuple[gf2.Ints, FiringHistory, bool]:
    timeline, both = FiringHistory(division), np.zeros(len(pairs[0]), np.int64)
    runs, length = list[bytes](), 0
    for start, packed, _ in shards:
        # A word of 64 shots must not straddle two segments.
        words = by_detector(np.pad(packed, ((start % 64, 0), (0, 0))) if start % 64 else packed)
        add_common(words, *pairs, both)
        timeline.add(division.tally(start, packed, words))
        length += _add_runs(packed, runs) if len(runs) < _RUNS_INSPECTED else 0
    return both, timeline, _is_grouped(runs, length)


def _add_runs(packed: Packed, runs: list[bytes]) -> int:
    """Lists the first shot of each run of equal ones, and returns the length of those runs."""
    starts = np.flatnonzero(np.append(True, (packed[1:] != packed[:-1]).any(axis=1)))
    length = 0
    for start, stop in pairwise([*starts[:_RUNS_INSPECTED].tolist(), len(packed)]):
        if not runs or runs[-1] != packed[start].tobytes():
            runs.append(packed[start].tobytes())
        length += stop - start if len(runs) < _RUNS_INSPECTED else 1
    return length


def _is_grouped(runs: list[bytes], length: int) -> bool:
    """Whether equal shots stand together and never come again, as they do after sorting."""
    as_bits = (np.unpackbits(np.frombuffer(run, np.uint8), bitorder="little").tobytes() for run in runs)
    is_sorted = all(earlier <= later for earlier, later in pairwise(as_bits))
    return len(set(runs)) == len(runs) and (is_sorted or length > 2 * len(runs))
