"""One pass over the shots that counts all that the start of a fit and the model check need."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from qecid.estimator.numerics import Floats
from qecid.estimator.shots.formats import Packed
from qecid.estimator.shots.pairs import PairCounts, add_common, by_detector
from qecid.estimator.shots.states import StateTally
from qecid.estimator.shots.store import Shard, ShotSource
from qecid.estimator.shots.timeline import Division, Timeline
from qecid.identify import gf2

_RUNS_INSPECTED = 2000


@dataclass(frozen=True)
class Census:
    pairs: PairCounts
    timeline: Timeline
    is_ordered: bool
    """False if the shots are not in the order in which they were taken."""
    states: StateTally

    @property
    def detection_rates(self) -> Floats:
        return self.pairs.singles / self.pairs.shots


def take_census(shots: ShotSource, pairs: tuple[gf2.Ints, gf2.Ints]) -> Census:
    division = Division(len(shots), shots.num_detectors)
    parts = shots.each_part(partial(_count, division, pairs), "counting pairs")
    both, timeline, is_grouped = next(parts)
    for more, later, _ in parts:
        both += more
        timeline += later
    counted = PairCounts(len(shots), timeline.segment_events.sum(axis=0), *pairs, both)
    return Census(counted, timeline, not (shots.is_from_counts or is_grouped), shots.states)


def _count(
    division: Division, pairs: tuple[gf2.Ints, gf2.Ints], shards: Iterable[Shard]
) -> tuple[gf2.Ints, Timeline, bool]:
    timeline, both = Timeline(division), np.zeros(len(pairs[0]), np.int64)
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
