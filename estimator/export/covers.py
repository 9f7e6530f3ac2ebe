"""The fewest edges that add up to an error: the definition, and the same search as a kernel."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qecid.estimator.numerics import Array, Floats, kernel

MOST_DETECTORS = 8
_CLEARLY = 1e-9


class Edge(NamedTuple):
    first: int
    second: int
    """The same as `first`, for an edge to the boundary."""
    flips: int
    """A bit for each observable."""
    log_weight: float
    part: int


def fewest_edges(detectors: Sequence[int], flips: int, starting_at: Mapping[int, Sequence[Edge]]) -> tuple[Edge, ...]:
    """Edges that hold each detector once, and flip these observables. Of the fewest, the likeliest; or none."""
    best: tuple[Edge, ...] = ()
    for cover in _covers(tuple(detectors), flips, starting_at):
        is_likelier = len(cover) == len(best) and _log_weight(cover) > _log_weight(best) + _CLEARLY
        if not best or len(cover) < len(best) or is_likelier:
            best = cover
    return best


def _covers(
    detectors: tuple[int, ...], flips: int, starting_at: Mapping[int, Sequence[Edge]]
) -> Iterator[tuple[Edge, ...]]:
    if not detectors:
        yield from [] if flips else [()]
        return
    for edge in starting_at.get(detectors[0], ()):
        if edge.second in detectors:
            rest = tuple(detector for detector in detectors if detector not in (edge.first, edge.second))
            yield from ((edge, *others) for others in _covers(rest, flips ^ edge.flips, starting_at))


def _log_weight(cover: tuple[Edge, ...]) -> float:
    return sum(edge.log_weight for edge in cover)


class Edges(NamedTuple):
    """The fields of `Edge` as arrays. Those whose first detector is d lie from `starts[d]` to `starts[d + 1]`."""

    starts: Array
    second: Array
    flips: Array
    log_weight: Floats
    part: Array


class Errors(NamedTuple):
    """Error e has `detectors[starts[e] : starts[e + 1]]`."""

    starts: Array
    detectors: Array
    flips: Array


class Covers(NamedTuple):
    """Error e is the sum of `parts[e, : sizes[e]]`."""

    parts: Array
    sizes: Array


@kernel
def find_covers(errors: Errors, edges: Edges, covers: Covers, first: int, stop: int) -> None:
    """`fewest_edges` for a range of errors, with at most 63 observables. Two stacks stand for the recursion."""
    tried, covered = np.empty(MOST_DETECTORS + 1, np.int64), np.zeros(MOST_DETECTORS + 1, np.int64)
    starts, seconds = edges.starts, edges.second
    for error in range(first, stop):
        detectors = errors.detectors[errors.starts[error] : errors.starts[error + 1]]
        if not 0 < len(detectors) <= MOST_DETECTORS:
            continue
        fewest, likeliest, depth = MOST_DETECTORS, -np.inf, 0
        tried[0] = starts[detectors[0]] - 1
        while depth >= 0:
            lowest = _lowest_clear_bit(covered[depth])
            tried[depth] += 1
            if tried[depth] >= starts[detectors[lowest] + 1] or depth >= fewest:
                depth -= 1
                continue
            other = lowest
            while other < len(detectors) and detectors[other] != seconds[tried[depth]]:
                other += 1
            if other == len(detectors) or covered[depth] >> other & 1:
                continue
            now = covered[depth] | 1 << lowest | 1 << other
            following = _lowest_clear_bit(now)
            if following < len(detectors):
                depth += 1
                covered[depth], tried[depth] = now, starts[detectors[following]] - 1
                continue
            flips, log_weight = 0, 0.0
            for edge in tried[: depth + 1]:
                flips, log_weight = flips ^ edges.flips[edge], log_weight + edges.log_weight[edge]
            if flips == errors.flips[error] and (depth + 1 < fewest or log_weight > likeliest + _CLEARLY):
                fewest, likeliest = depth + 1, log_weight
                covers.sizes[error] = fewest
                for position in range(fewest):
                    covers.parts[error, position] = edges.part[tried[position]]


@kernel
def _lowest_clear_bit(bits: int) -> int:
    for position in range(MOST_DETECTORS):
        if not bits >> position & 1:
            return position
    return MOST_DETECTORS
