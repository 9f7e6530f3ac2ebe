"""How often detectors fire, alone and in pairs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array, Floats, kernel, over_ranges
from qecid.estimator.shots.formats import Packed
from qecid.estimator.shots.store import Shard
from qecid.identify import gf2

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
