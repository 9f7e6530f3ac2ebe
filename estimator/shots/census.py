"""One pass over the shots that counts all that the start of a fit and the model check need."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from qecid.estimator.numerics import Floats
from qecid.estimator.shots.formats import Packed
from qecid.estimator.shots.pairs import PairCounts, by_detector, count_common, over_shards
from qecid.estimator.shots.store import Shots
from qecid.estimator.shots.timeline import Division, Stretch, Timeline
from qecid.identify import gf2

_RUNS_INSPECTED = 2000


@dataclass(frozen=True)
class Census:
    pairs: PairCounts
    timeline: Timeline
    is_ordered: bool
    """False if the shots are not in the order in which they were taken."""

    @property
    def detection_rates(self) -> Floats:
        return self.pairs.singles / self.pairs.shots


def take_census(shots: Shots, pairs: tuple[gf2.Ints, gf2.Ints], client: Any = None) -> Census:
    division = Division(len(shots), shots.num_detectors)
    timeline, both = Timeline(division), np.zeros(len(pairs[0]), np.int64)
    for counts, stretch in over_shards(partial(_count, division, pairs), shots, client):
        both += counts
        timeline.add(stretch)
    counted = PairCounts(len(shots), timeline.segment_events.sum(axis=0), *pairs, both)
    return Census(counted, timeline, not (shots.is_from_counts or _is_grouped(shots)))


def _count(division: Division, pairs: tuple[gf2.Ints, gf2.Ints], shard: tuple[int, Packed]) -> tuple[gf2.Ints, Stretch]:
    start, packed = shard
    words = by_detector(packed)
    return count_common(words, *pairs), division.tally(start, packed, words)


def _is_grouped(shots: Shots) -> bool:
    """Whether equal shots stand together and never come again, as they do after sorting."""
    runs: list[bytes] = []
    length = 0
    for packed in shots.packed():
        starts = np.flatnonzero(np.append(True, (packed[1:] != packed[:-1]).any(axis=1)))
        for start, stop in pairwise([*starts[:_RUNS_INSPECTED].tolist(), len(packed)]):
            if not runs or runs[-1] != packed[start].tobytes():
                runs.append(packed[start].tobytes())
            length += stop - start if len(runs) < _RUNS_INSPECTED else 1
        if len(runs) >= _RUNS_INSPECTED:
            break
    is_sorted = runs == sorted(
        runs, key=lambda run: np.unpackbits(np.frombuffer(run, np.uint8), bitorder="little").tobytes()
    )
    return len(set(runs)) == len(runs) and (is_sorted or length > 2 * len(runs))
