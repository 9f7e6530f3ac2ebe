"""Splits errors into parts of one or two detectors, as matching decoders need."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import stim

from qecid import gf2
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.parallel import over_ranges
from qecid.model.dem_noise import DemTable, dem_table
from qecid.model.noise_model import NoiseModel

# The fewest edges that add up to an error: the definition, and the same search as a kernel.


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
    for cover in _fill_covers(tuple(detectors), flips, starting_at):
        is_likelier = len(cover) == len(best) and _log_weight(cover) > _log_weight(best) + _CLEARLY
        if not best or len(cover) < len(best) or is_likelier:
            best = cover
    return best


def _fill_covers(
    detectors: tuple[int, ...], flips: int, starting_at: Mapping[int, Sequence[Edge]]
) -> Iterator[tuple[Edge, ...]]:
    if not detectors:
        yield from [] if flips else [()]
        return
    for edge in starting_at.get(detectors[0], ()):
        if edge.second in detectors:
            rest = tuple(detector for detector in detectors if detector not in (edge.first, edge.second))
            yield from ((edge, *others) for others in _fill_covers(rest, flips ^ edge.flips, starting_at))


def _log_weight(cover: tuple[Edge, ...]) -> float:
    return sum(edge.log_weight for edge in cover)


class Edges(NamedTuple):
    """The fields of `Edge` as arrays. Those whose first detector is d lie from `starts[d]` to `starts[d + 1]`."""

    starts: Array
    second: Array
    flips: Array
    log_weight: Floats
    part: Array


class ErrorArrays(NamedTuple):
    """Error e has `detectors[starts[e] : starts[e + 1]]`."""

    starts: Array
    detectors: Array
    flips: Array


class Covers(NamedTuple):
    """Error e is the sum of `parts[e, : sizes[e]]`."""

    parts: Array
    sizes: Array


@kernel
def find_covers(errors: ErrorArrays, edges: Edges, covers: Covers, first: int, stop: int) -> None:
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


# The errors of a model as it was given, with Stim's own decomposition if it came from a circuit.


def source_table(model: NoiseModel) -> DemTable:
    return dem_table(_source(model), model.num_detectors, model.num_observables)


def _source(model: NoiseModel) -> stim.DetectorErrorModel:
    if model.circuit is not None:
        with suppress(ValueError):
            return model.circuit.detector_error_model(
                approximate_disjoint_errors=True, decompose_errors=True, ignore_decomposition_failures=True
            )
    return model.dem or stim.DetectorErrorModel()


# Splits errors into parts of one or two detectors, as matching decoders need.


_MOST_OBSERVABLES_IN_A_WORD = 63


@dataclass(frozen=True)
class Decomposition:
    """Rows over the detectors and then the observables."""

    parts: gf2.Bits
    """The distinct ones."""
    members: gf2.Ints
    starts: gf2.Ints
    """Error e is the sum of the parts `members[starts[e] : starts[e + 1]]`."""


def decompose(
    effects: gf2.Bits, chances: Floats, source: DemTable, owners: gf2.Ints, num_detectors: int
) -> Decomposition:
    """`owners` has, for each line of the source, the row of `effects` that it is, or −1.

    Every part is an edge that the model has anyway, and the parts always add up to the error. No edge joins two bases,
    so taking the fewest parts gives one part in each basis, with which correlated matching does best. Failing that, the
    source's own decomposition stands; and failing that, the error stays whole.
    """
    candidates = gf2.stack(effects, source.parts)
    numbers = gf2.numbered_rows(candidates)[0]
    # The errors are distinct, so each is the part with its own number.
    parts, of_source = candidates[np.unique(numbers, return_index=True)[1]], numbers[len(chances) :]
    is_small = np.isin(np.diff(parts[:, :num_detectors].indptr), (1, 2))
    uses, weights = _uses(chances, source, owners, of_source)
    edges = np.flatnonzero(is_small & (np.bincount(uses, minlength=len(is_small)) > 0))
    covers = _covers(parts, len(chances), edges, np.bincount(uses, weights, len(is_small))[edges], num_detectors)
    lines = _lines_in_edges(source, is_small[of_source]) & (owners >= 0) & (covers.sizes[owners] == 0)
    by_source = {
        int(owners[line]): of_source[source.part_starts[line] : source.part_starts[line + 1]]
        for line in sorted(np.flatnonzero(lines), key=lambda line: source.probabilities[line])  # the likeliest stays
    }
    found, sizes = _completed(covers, by_source)
    members = found[np.arange(found.shape[1]) < sizes[:, None]]
    return Decomposition(parts, members.astype(np.int64), np.append(0, np.cumsum(sizes)))


def _uses(chances: Floats, source: DemTable, owners: gf2.Ints, of_source: gf2.Ints) -> tuple[gf2.Ints, Floats]:
    """Each time that a part occurs, with its probability. An error that the source splits is no part itself."""
    is_known, sizes = owners >= 0, np.diff(source.part_starts)
    unlisted = np.flatnonzero(np.bincount(owners[is_known], minlength=len(chances)) == 0)
    listed, of_listed = of_source[np.repeat(is_known, sizes)], np.repeat(source.probabilities, sizes * is_known)
    return np.concatenate([unlisted, listed]), np.concatenate([chances[unlisted], of_listed])


def _lines_in_edges(source: DemTable, is_small: Array) -> Array:
    """For each line of the source, whether all its parts are edges."""
    return np.logical_and.reduceat(is_small, source.part_starts[:-1]) if len(is_small) else is_small


def _completed(covers: Covers, by_source: dict[int, gf2.Ints]) -> Covers:
    """An error without a cover gets the source's, or stays whole."""
    widest = max(map(len, by_source.values()), default=0)
    parts, whole = np.pad(covers.parts, ((0, 0), (0, max(widest - MOST_DETECTORS, 0)))), covers.sizes == 0
    parts[whole, 0], sizes = np.flatnonzero(whole), covers.sizes + whole
    for error, own in by_source.items():
        parts[error, : len(own)], sizes[error] = own, len(own)
    return Covers(parts, sizes)


def _covers(parts: gf2.Bits, count: int, edges: gf2.Ints, weights: Array, num_detectors: int) -> Covers:
    """For each of the first `count` parts."""
    detectors, logical = parts[:, :num_detectors], gf2.row_keys(parts[:, num_detectors:])
    masks = {key: gf2.pack(np.frombuffer(key, ">u4").tolist()) for key in set(logical)}
    flips, starts, listed = (
        [masks[key] for key in logical],
        detectors.indptr.astype(np.int64),
        detectors.indices.astype(np.int64),
    )
    first, second = listed[starts[edges]], listed[starts[edges + 1] - 1]
    order = np.lexsort((second, first == second, first))
    first, second, edges, log_weights = first[order], second[order], edges[order], np.log(weights[order] + 1e-300)
    covers = Covers(np.zeros((count, MOST_DETECTORS), np.int32), np.zeros(count, np.int64))
    if parts.shape[1] - num_detectors <= _MOST_OBSERVABLES_IN_A_WORD:
        errors = ErrorArrays(starts, listed, np.array(flips, np.int64))
        table = Edges(
            np.searchsorted(first, np.arange(num_detectors + 1)), second, errors.flips[edges], log_weights, edges
        )
        over_ranges(partial(find_covers, errors, table, covers), count)
        return covers
    starting_at = defaultdict(list)
    for a, b, log_weight, part in zip(*(array.tolist() for array in (first, second, log_weights, edges)), strict=True):
        starting_at[a].append(Edge(a, b, flips[part], log_weight, part))
    for error, own in enumerate(gf2.supports(detectors[:count])):
        cover = fewest_edges(own, flips[error], starting_at) if len(own) <= MOST_DETECTORS else ()
        covers.parts[error, : len(cover)], covers.sizes[error] = [edge.part for edge in cover], len(cover)
    return covers


def likelier_edges_first(split: Decomposition, chances: Floats, num_detectors: int) -> list[int]:
    """An order of the errors in which, among parallel edges, the one with the likeliest observables comes first.

    PyMatching merges parallel edges, and keeps the observables of the first that it meets.
    """
    owners = np.repeat(np.arange(len(chances)), np.diff(split.starts))
    used, weights = np.unique(split.members), np.bincount(split.members, chances[owners])
    used = used[np.argsort(weights[used], kind="stable")]
    ends = dict(zip(used.tolist(), gf2.row_keys(split.parts[used][:, :num_detectors]), strict=True))
    likeliest = {key: part for part, key in ends.items()}
    contested = {key for part, key in ends.items() if likeliest[key] != part}
    is_involved = np.isin(split.members, [part for part, key in ends.items() if key in contested])
    waiting = np.unique(owners[is_involved]).tolist()
    order, settled = np.setdiff1d(np.arange(len(chances)), waiting).tolist(), set[bytes]()
    while waiting:
        left = []
        for error in waiting:
            parts = split.members[split.starts[error] : split.starts[error + 1]].tolist()
            if all(ends[part] in settled or likeliest[ends[part]] == part for part in parts):
                order.append(error)
                settled.update(ends[part] for part in parts if chances[error] > 0)
            else:
                left.append(error)
        if len(left) == len(waiting):  # they wait for each other
            return [*order, *sorted(left, key=lambda error: -chances[error])]
        waiting = left
    return list(order)
