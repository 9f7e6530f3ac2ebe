"""How often detectors fire, alone and in pairs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array, Floats, Result, as_finished, kernel, over_ranges
from qecid.estimator.shots.formats import Packed
from qecid.estimator.shots.store import Shots
from qecid.identify import gf2

_ALL_PAIRS_UP_TO = 2000
_NEARBY = 512


@dataclass(frozen=True)
class PairCounts:
    shots: int
    singles: gf2.Ints
    first: gf2.Ints
    second: gf2.Ints
    both: gf2.Ints

    def attenuations(self) -> Floats:
        """For each pair, the summed attenuation of all errors that flip both: ½ ln(⟨Z₁Z₂⟩ / ⟨Z₁⟩⟨Z₂⟩)."""
        a, b = self.singles[self.first], self.singles[self.second]
        logs = [np.log(np.maximum(1 - 2 * count / self.shots, 0.01)) for count in (a + b - 2 * self.both, a, b)]
        result: Floats = (logs[0] - logs[1] - logs[2]) / 2
        return result

    def sum_over(self, syndromes: gf2.Bits, weights: Floats) -> Floats:
        """For each pair, the total weight of the `syndromes` that hold both its detectors."""
        if not len(self.first):
            return np.zeros(0)
        bits = syndromes.astype(float)
        totals = sparse.csr_array(bits.T @ sparse.diags_array(weights) @ bits)
        totals.sort_indices()
        return np.asarray(totals[self.first, self.second])


def joined_pairs(syndromes: gf2.Bits) -> tuple[gf2.Ints, gf2.Ints]:
    """The pairs of detectors that some syndrome holds together."""
    bits = syndromes.astype(np.int32)
    pairs = sparse.triu(bits.T @ bits, k=1, format="csr").tocoo()
    return pairs.row.astype(np.int64), pairs.col.astype(np.int64)


def pairs_to_watch(syndromes: gf2.Bits) -> tuple[gf2.Ints, gf2.Ints]:
    """Every pair; in a long experiment, those near in number or joined by an error, so that the work stays linear."""
    size = syndromes.shape[1]
    if size <= _ALL_PAIRS_UP_TO:
        first, second = np.triu_indices(size, 1)
        return first, second
    nearby = np.arange(size)[:, None] + np.arange(1, min(_NEARBY, 20_000_000 // size) + 1)
    first, second = joined_pairs(syndromes)
    keys = np.union1d((np.arange(size)[:, None] * size + nearby)[nearby < size], first * size + second)
    return keys // size, keys % size


def over_shards(count: Callable[[tuple[int, Packed]], Result], shots: Shots, client: Any) -> Iterable[Result]:
    """`count` of each shard with the number of its first shot, here or on a cluster, in any order."""
    size = shots.packed_size
    if client is not None:
        size = min(size, 64 * max(len(shots) // 512, 16))
    shards = zip(range(0, len(shots), size), shots.packed(size), strict=True)
    if client is None:
        return map(count, shards)
    return (result for _, result in as_finished(count, shards, client))


def by_detector(packed: Packed) -> Array:
    """The same bits with one detector a row, and 64 shots a word."""
    words = np.zeros((8 * packed.shape[1], -(-len(packed) // 64)), np.uint64)
    over_ranges(lambda *span: _transpose_bits(packed, words, *span), words.shape[1], pieces=2)
    return words


def count_common(words: Array, first: gf2.Ints, second: gf2.Ints) -> gf2.Ints:
    """For each pair of rows, the number of bits set in both."""
    counts = np.empty(len(first), np.int64)
    over_ranges(lambda *span: _count_common(words, first, second, counts, *span), len(first))
    return counts


def random_batches(shots: Shots, batches: int) -> Iterator[tuple[Packed, gf2.Ints]]:
    """Chunks sorted into batches, with where each batch starts. Drawn at random, as files may be sorted or drift."""
    generator = np.random.default_rng(0)
    for packed in shots.packed():
        labels = generator.integers(batches, size=len(packed))
        yield packed[np.argsort(labels, kind="stable")], np.cumsum([0, *np.bincount(labels, minlength=batches)])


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
        counts[pair] = total
