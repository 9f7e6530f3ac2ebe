"""How often each window showed each pattern. Most patterns of a window never come, so only those that did are kept."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qecid.estimator.inference.windows import kernels
from qecid.estimator.numerics import Array, Floats, kernel, over_ranges
from qecid.estimator.shots import Parts, Shard, by_byte, summed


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
        over_ranges(partial(kernels.add_to_histograms, detectors, by_byte(shard.detectors), full), len(detectors), 16)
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
