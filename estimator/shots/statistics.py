"""Detection statistics: how often detectors fire alone, in pairs, and along a file.

`detection_statistics` counts, in one pass over the shots, all that the start of a fit and the model check need. Its
memory does not grow with the number of shots. To count pairs quickly, the shots are transposed so that each 64-bit word
holds one detector in 64 shots. The coincidences of two detectors are then the set bits in the AND of their words.

The weight of a shot is its number of detection events. To follow changes along a file, the shots are divided in two
ways: into many short blocks, which record only their total weight, and into a few long segments, which record the
events of each detector.
"""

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

_ALL_PAIRS_UP_TO = 2000
"""Up to this many detectors, all pairs are counted. That is about two million pairs at most."""

_NEARBY = 512
"""With more detectors, each is paired with this many that follow it. More would find crosstalk further apart."""

_MOST_NEARBY_PAIRS = 20_000_000
"""In a very long experiment, fewer nearby detectors are paired, to keep time and memory within this many pairs."""

_MOST_BLOCKS = 1 << 17
"""The most blocks. More blocks locate a burst more sharply, and take more memory and time to scan."""

_SEGMENTS = 16
"""The most segments. More segments resolve faster drift, and each takes one count for every detector."""

_HEAVIEST_KEPT = 100
"""How many of the heaviest shots are remembered, so that the model check can name them."""

_NEIGHBOURS = 16
"""`slow_variance` compares groups of about this many consecutive shots, or single blocks if those are longer."""

_RUNS_INSPECTED = 2000
"""How many runs of equal shots, from the start, are inspected to tell whether the shots were sorted."""


@dataclass(frozen=True)
class PairCounts:
    """How often each detector fired, and how often chosen pairs of detectors fired together.

    Attributes:
        shots: The number of shots.
        singles: For each detector, the number of shots in which it fired.
        first: For each pair, its lower detector. The pairs are sorted by `first` and then by `second`.
        second: For each pair, its higher detector.
        both: For each pair, the number of shots in which both detectors fired.
    """

    shots: int
    singles: gf2.Ints
    first: Array
    second: Array
    both: gf2.Ints

    def attenuations(self) -> Floats:
        """Estimate, for each pair, the total attenuation Σ −ln(1 − 2p) of the errors that flip both detectors.

        The estimate is ½ ln(⟨Z₁Z₂⟩ / (⟨Z₁⟩⟨Z₂⟩)), where Z = −1 if a detector fires and +1 otherwise. Each mean is
        raised to at least 0.01, so that its logarithm exists.
        """
        a, b = self.singles[self.first], self.singles[self.second]
        logs = [np.log(np.maximum(1 - 2 * count / self.shots, 0.01)) for count in (a + b - 2 * self.both, a, b)]
        result: Floats = (logs[0] - logs[1] - logs[2]) / 2
        return result

    def sum_over(self, syndromes: gf2.Bits, weights: Floats) -> Floats:
        """Return, for each pair, the sum of `weights` over the rows of `syndromes` that hold both its detectors."""
        bits, size = syndromes.astype(float), syndromes.shape[1]
        joined = sparse.triu(bits.T @ sparse.diags_array(weights) @ bits, k=1, format="coo")
        totals = np.zeros(len(self.first))
        keys = self.first.astype(np.int64) * size + self.second
        if len(keys):
            wanted = joined.row.astype(np.int64) * size + joined.col
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            totals[places[keys[places] == wanted]] = joined.data[keys[places] == wanted]
        return totals

    def only(self, chosen: Array) -> "PairCounts":
        """Return the counts of only the `chosen` pairs, which are given by a mask or by their indices."""
        return replace(self, first=self.first[chosen], second=self.second[chosen], both=self.both[chosen])


@dataclass(frozen=True)
class Stretch:
    """What some consecutive shots add to a `FiringHistory`.

    Attributes:
        first_block: The index of the first block that the shots lie in.
        block_weights: Their total weight in each block from there on.
        first_segment: The index of the first segment that the shots lie in.
        segment_events: Their events in each segment from there on, of shape (segments, detectors).
        shots_by_weight: The number of shots with each weight.
        heaviest: (−weight, shot number) for the heaviest shots. The sign makes the heaviest sort first.
    """

    first_block: int
    block_weights: gf2.Ints
    first_segment: int
    segment_events: gf2.Ints
    shots_by_weight: gf2.Ints
    heaviest: list[tuple[int, int]]


@dataclass(frozen=True)
class Division:
    """The division of a number of shots into many short blocks, and into a few long segments."""

    shots: int
    detectors: int

    @property
    def block(self) -> int:
        """The number of shots in a block."""
        return -(-self.shots // _MOST_BLOCKS)

    @property
    def segment(self) -> int:
        """The number of shots in a segment, which is a multiple of 64 so that it holds whole words."""
        return 64 * -(-self.shots // (64 * _SEGMENTS))

    def edges(self, size: int) -> gf2.Ints:
        """Return the first shot of each piece of `size` shots, followed by the number of shots."""
        return np.append(np.arange(0, self.shots, size), self.shots)

    def tally(self, start: int, packed: Packed, words: Array) -> Stretch:
        """Count the `packed` shots, whose first has the number `start`, by block and by segment.

        `words` holds the same shots as `by_detector` gives them, padded with zeros in front to start at a multiple of
        64.
        """
        weights = np.bitwise_count(packed).sum(axis=1, dtype=np.int64)
        blocks = (start + np.arange(len(packed))) // self.block
        segments = (start - start % 64 + 64 * np.arange(words.shape[1])) // self.segment
        events = np.add.reduceat(
            np.bitwise_count(words[: self.detectors]), _label_starts(segments), axis=1, dtype=np.int64
        )
        heaviest = _heaviest(weights)
        return Stretch(
            int(blocks[0]),
            np.add.reduceat(weights, _label_starts(blocks)),
            int(segments[0]),
            events.T,
            np.bincount(weights),
            [(-int(weights[shot]), start + int(shot)) for shot in heaviest],
        )


class FiringHistory:
    """How the detection events are spread along a file. It sums stretches, which may be added in any order.

    Attributes:
        shots: The number of shots.
        block_edges: The first shot of each block, followed by the number of shots.
        block_weights: The total weight of each block.
        segment_edges: The first shot of each segment, followed by the number of shots.
        segment_events: The number of events, of shape (segments, detectors).
        shots_by_weight: The number of shots with each weight, from 0 to the number of detectors.
    """

    def __init__(self, division: Division) -> None:
        self.shots = division.shots
        self.block_edges, self.segment_edges = division.edges(division.block), division.edges(division.segment)
        self.block_weights = np.zeros(len(self.block_edges) - 1, np.int64)
        self.segment_events = np.zeros((len(self.segment_edges) - 1, division.detectors), np.int64)
        self.shots_by_weight = np.zeros(division.detectors + 1, np.int64)
        self._heaviest: list[tuple[int, int]] = []

    def add(self, stretch: Stretch) -> None:
        """Add the counts of some consecutive shots."""
        self.block_weights[stretch.first_block :][: len(stretch.block_weights)] += stretch.block_weights
        self.segment_events[stretch.first_segment :][: len(stretch.segment_events)] += stretch.segment_events
        self.shots_by_weight[: len(stretch.shots_by_weight)] += stretch.shots_by_weight
        self._heaviest = heapq.nsmallest(_HEAVIEST_KEPT, self._heaviest + stretch.heaviest)

    def __iadd__(self, other: "FiringHistory") -> "FiringHistory":
        self.add(Stretch(0, other.block_weights, 0, other.segment_events, other.shots_by_weight, other._heaviest))
        return self

    def heaviest(self, least_weight: int) -> list[int]:
        """Return the sorted numbers of the shots with at least this weight, or of the heaviest 100 of them."""
        return sorted(shot for negated, shot in self._heaviest if -negated >= least_weight)

    def weight_moments(self) -> tuple[float, float]:
        """Return the mean and the variance of a shot's weight."""
        weights = np.arange(len(self.shots_by_weight))
        mean = float(self.shots_by_weight @ weights) / self.shots
        return mean, float(self.shots_by_weight @ (weights - mean) ** 2) / self.shots

    def slow_variance(self) -> float:
        """Estimate the covariance of the weights of neighbouring shots, or 0 if it is negative.

        This is the part of the weight's variance that comes from slow changes, such as drift and bursts.
        """
        starts = np.arange(0, len(self.block_weights), max(_NEIGHBOURS // int(self.block_edges[1]), 1))
        sizes = np.diff([*self.block_edges[starts], self.shots])
        mean, variance = self.weight_moments()
        excess = np.add.reduceat(self.block_weights, starts) - mean * sizes
        return max(float(excess @ excess - self.shots * variance) / max(float(sizes @ (sizes - 1)), 1), 0)


@dataclass(frozen=True)
class DetectionStatistics:
    """Everything that one pass over the shots counts."""

    pairs: PairCounts
    history: FiringHistory
    is_ordered: bool
    """False if the shots came from counts or look sorted, and so are not in the order in which they were taken."""
    states: StateTally

    @property
    def detection_rates(self) -> Floats:
        """For each detector, the fraction of shots in which it fired."""
        return self.pairs.singles / self.pairs.shots


# Counting in one pass


def detection_statistics(shots: ShotSource, pairs: tuple[gf2.Ints, gf2.Ints]) -> DetectionStatistics:
    """Count the shots in one pass. `pairs` holds the lower and the higher detectors, as from `pairs_to_watch`."""
    division = Division(len(shots), shots.num_detectors)
    parts = shots.each_part(partial(_count_part, division, pairs), "counting pairs")
    both, history, is_grouped = next(parts)
    for more, later, _ in parts:
        both += more
        history += later
    counted = PairCounts(len(shots), history.segment_events.sum(axis=0), *pairs, both)
    return DetectionStatistics(counted, history, not (shots.is_from_counts or is_grouped), shots.states)


def pairs_to_watch(syndromes: gf2.Bits) -> tuple[Array, Array]:
    """Choose the pairs of detectors to count, and return their lower and their higher detectors, sorted.

    A small experiment gets every pair. A long one gets the pairs that are near in number or that share a row of
    `syndromes`, so that the work grows only linearly with its length.
    """
    size = syndromes.shape[1]
    reach = size if size <= _ALL_PAIRS_UP_TO else min(_NEARBY, _MOST_NEARBY_PAIRS // size)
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


def joined_pairs(syndromes: gf2.Bits) -> tuple[gf2.Ints, gf2.Ints]:
    """Return the lower and the higher detectors of all pairs that occur together in some row of `syndromes`."""
    bits = syndromes.astype(np.int32)
    pairs = sparse.triu(bits.T @ bits, k=1, format="csr").tocoo()
    return pairs.row.astype(np.int64), pairs.col.astype(np.int64)


def _count_part(
    division: Division, pairs: tuple[gf2.Ints, gf2.Ints], shards: Iterable[Shard]
) -> tuple[gf2.Ints, FiringHistory, bool]:
    """Return one part's coincidences for each pair, its firing history, and whether its shots look sorted."""
    history = FiringHistory(division)
    both = np.zeros(len(pairs[0]), np.int64)
    runs: list[bytes] = []
    length = 0
    for start, packed, _ in shards:
        # A word of 64 shots must not straddle two segments.
        words = by_detector(np.pad(packed, ((start % 64, 0), (0, 0))) if start % 64 else packed)
        add_common(words, *pairs, both)
        history.add(division.tally(start, packed, words))
        if len(runs) < _RUNS_INSPECTED:
            length += _add_runs(packed, runs)
    return both, history, _is_grouped(runs, length)


def _add_runs(packed: Packed, runs: list[bytes]) -> int:
    """Append the first shot of each run of equal shots to `runs`, and return how many shots those runs cover."""
    starts = np.flatnonzero(np.append(True, (packed[1:] != packed[:-1]).any(axis=1)))
    length = 0
    for start, stop in pairwise([*starts[:_RUNS_INSPECTED].tolist(), len(packed)]):
        if not runs or runs[-1] != packed[start].tobytes():
            runs.append(packed[start].tobytes())
        length += stop - start if len(runs) < _RUNS_INSPECTED else 1
    return length


def _is_grouped(runs: list[bytes], length: int) -> bool:
    """Return whether equal shots stand together and never come again, as they do after sorting.

    `runs` holds one shot of each run of equal ones, and `length` is the number of shots in them all. The shots of a
    large model are all distinct anyway, so the runs must also be in sorted order, or be over two shots long on average.
    """
    as_bits = (np.unpackbits(np.frombuffer(run, np.uint8), bitorder="little").tobytes() for run in runs)
    is_sorted = all(earlier <= later for earlier, later in pairwise(as_bits))
    return len(set(runs)) == len(runs) and (is_sorted or length > 2 * len(runs))


def _heaviest(weights: gf2.Ints) -> gf2.Ints:
    """Return the indices of the `_HEAVIEST_KEPT` largest weights, the largest first."""
    # NumPy's stable sort is fastest on the smallest integer types.
    below_top = (weights.max() - weights).astype(np.min_scalar_type(weights.max()))
    return np.argsort(below_top, kind="stable")[:_HEAVIEST_KEPT]


def _label_starts(labels: gf2.Ints) -> gf2.Ints:
    """Return the index at which each run of equal labels starts."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


# Random batches, for standard errors


def random_batches(shards: Iterable[Shard], batches: int, least_bytes: int = 0) -> Iterator[tuple[Packed, gf2.Ints]]:
    """Assign each shot to one of `batches` pseudo-random batches, and yield the shots chunk by chunk.

    A file may be sorted or may drift, so consecutive shots would make unfair batches. A shot's batch is instead a hash
    of its number (the mixing steps of SplitMix64), which is the same on whichever worker reads it. Small shards are
    first merged into chunks of at least `least_bytes`, or of 65,536 shots.

    Yields:
        A chunk of packed shots sorted by batch, and `batches` + 1 offsets. Batch b is the rows from offset b to offset
        b + 1.
    """
    for start, packed in _merged_shards(shards, least_bytes):
        mixed = np.arange(start + 1, start + 1 + len(packed), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
        labels = ((mixed >> np.uint64(32)) % np.uint64(batches)).astype(np.uint16)
        yield packed[np.argsort(labels, kind="stable")], np.cumsum([0, *np.bincount(labels, minlength=batches)])


def _merged_shards(shards: Iterable[Shard], least_bytes: int) -> Iterator[tuple[int, Packed]]:
    """Join consecutive shards until they are large enough, and yield each result after its first shot's number."""
    waiting: list[Shard] = []
    for shard in chain(shards, [None]):  # None marks the end
        if shard is not None:
            waiting.append(shard)
        shots = sum(len(one.detectors) for one in waiting)
        if waiting and (shard is None or shots >= 1 << 16 or shots * shard.detectors.shape[1] >= least_bytes):
            start = waiting[0].start
            packed = np.concatenate([one.detectors for one in waiting])
            waiting = []
            yield start, packed


# Operations on packed bits


def by_byte(packed: Packed) -> Packed:
    """Transpose packed shots from shape (shots, bytes) to (bytes, shots), in blocks that fit the processor's cache."""
    columns = np.empty(packed.shape[::-1], np.uint8)
    for start in range(0, len(packed), 256):
        columns[:, start : start + 256] = packed[start : start + 256].T
    return columns


def by_detector(packed: Packed) -> Array:
    """Transpose packed shots bit by bit, into 64-bit words of shape (8 × bytes per shot, ceil(shots / 64)).

    Row d holds detector d, and shot s is bit s % 64 of word s // 64.
    """
    words = np.zeros((8 * packed.shape[1], -(-len(packed) // 64)), np.uint64)
    over_ranges(lambda *span: _transpose_bits(packed, words, *span), words.shape[1], pieces=2)
    return words


def add_common(words: Array, first: Array, second: Array, counts: gf2.Ints) -> None:
    """Add to `counts[i]` the number of bits that are set in both row `first[i]` and row `second[i]` of `words`."""
    first, second = first.astype(np.int32, copy=False), second.astype(np.int32, copy=False)
    over_ranges(lambda *span: _count_common(words, first, second, counts, *span), len(first))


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
