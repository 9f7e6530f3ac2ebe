"""The order of the sweep. Its *frontier* is the detectors to come that share a channel with one already summed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array
from qecid.identify import NoiseModel, gf2

_WIDEST_FOLLOWED = 100
_MOST_TRIES = 40
_STEPS_FOR_TRIES = 20_000


@dataclass(frozen=True)
class Order:
    detectors: list[int]
    """Incomplete if the frontier grew too wide to be worth following."""
    width: int
    """Of the widest frontier."""
    work: int
    """The sum of 2^frontier over the steps."""


def channel_supports(model: NoiseModel) -> gf2.Bits:
    """The detectors that each channel can flip."""
    errors = np.ones(model.num_errors, np.int32), np.arange(model.num_errors), model.channel_starts
    return sparse.csr_array((sparse.csr_array(errors) @ model.detectors).astype(bool).astype(np.uint8))


def best_order(model: NoiseModel, widest: int) -> Order:
    """Of several greedy orders, unless the first is far past `widest`."""
    supports = channel_supports(model).astype(np.int32)
    neighbours = sparse.csr_array(supports.T @ supports)
    of = cache(lambda d: frozenset(neighbours.indices[neighbours.indptr[d] : neighbours.indptr[d + 1]].tolist()))
    count, generator = model.num_detectors, np.random.default_rng(0)
    numbers, degrees = np.arange(count), np.diff(neighbours.indptr)
    best = _greedy(of, numbers, numbers, None)
    if best.width > 2 * widest:
        return best
    for attempt in range(int(np.clip(_STEPS_FOR_TRIES // max(count, 1), 3, _MOST_TRIES))):
        direction = numbers[::-1] if attempt % 2 == 0 else numbers
        # Detectors with few neighbours lie at corners. Shuffling only nearby ones keeps the sweep going one way.
        starts = (
            direction if attempt == 0 else np.lexsort((generator.random(count) if attempt > 2 else direction, degrees))
        )
        ranks = direction + (generator.random(count) * 4 * best.width if attempt > 2 else 0)
        found = _greedy(of, starts, ranks, best.work, looks_around=attempt % 4 > 1)
        best = found if len(found.detectors) == count and found.work < best.work else best
    return best


def _greedy(
    neighbours: Callable[[int], frozenset[int]],
    starts: Array,
    ranks: Array,
    most_work: int | None,
    *,
    looks_around: bool = False,
) -> Order:
    """Takes next the detector that leaves the smallest frontier, and among those the one of lowest rank.

    It is one of the frontier, or if it `looks_around` also one next to it.
    """
    order, frontier, seen = list[int](), set[int](), set[int]()
    width, work, rank, waiting = 0, 0, ranks.tolist(), iter(starts.tolist())
    while len(order) < len(rank) and width <= _WIDEST_FOLLOWED and (most_work is None or work < most_work):
        if frontier:
            near = frozenset[int]().union(*map(neighbours, frontier)) - seen if looks_around else ()
            chosen = min([*frontier, *near], key=lambda detector: (len(neighbours(detector) - seen), rank[detector]))
        else:
            chosen = next(detector for detector in waiting if detector not in seen)
        fresh = neighbours(chosen) - seen | {chosen}
        seen |= fresh
        frontier |= fresh
        frontier.remove(chosen)
        order.append(chosen)
        width, work = max(width, len(frontier)), work + (1 << len(frontier))
    return Order(order, width, work)
