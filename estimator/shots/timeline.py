"""How often detectors fire along a file, in memory that does not grow with its length."""

import heapq
from dataclasses import dataclass

import numpy as np

from qecid.estimator.numerics import Array
from qecid.estimator.shots.formats import Packed
from qecid.identify import gf2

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


class Timeline:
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

    def __iadd__(self, other: "Timeline") -> "Timeline":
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
