"""Splits errors into parts of one or two detectors, as matching decoders need.

Such a part is an *edge* of the matching graph, and Stim writes a split error as `D0 D1 ^ D2 D3`. A *cover* of an error
is a set of edges that holds each of its detectors once, and flips the same observables. The *source* is the detector
error model that the user gave, or the one that Stim derives from the user's circuit.
"""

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

MOST_DETECTORS = 8
"""No cover is sought for an error with more detectors, since the search grows exponentially with their number."""
_CLEARLY_LIKELIER = 1e-9
"""A later cover must beat an earlier one by this much in log-weight, so that rounding does not decide ties."""
_MOST_OBSERVABLES_IN_A_WORD = 63
"""The kernel keeps an error's observables in one signed 64-bit integer. With more, the plain search is used."""


@dataclass(frozen=True)
class Decomposition:
    """Each error of a model as a sum of parts."""

    parts: gf2.Bits
    """The distinct parts, as sparse rows over the detectors and then the observables."""
    members: gf2.Ints
    starts: gf2.Ints
    """Error e is the sum of the parts `members[starts[e] : starts[e + 1]]`."""


class Edge(NamedTuple):
    """An edge of the matching graph, from detector `first` to detector `second`."""

    first: int
    second: int
    """The edge's other detector. An edge to the boundary has only one, so this then repeats `first`."""
    flips: int
    """A mask with a bit for each observable that the edge flips."""
    log_weight: float
    """The logarithm of the total probability of the errors that use this edge."""
    part: int
    """The edge's row in `Decomposition.parts`."""


class Edges(NamedTuple):
    """The fields of `Edge` as arrays. Those whose first detector is d lie from `starts[d]` to `starts[d + 1]`."""

    starts: Array
    second: Array
    flips: Array
    log_weight: Floats
    part: Array


class ErrorArrays(NamedTuple):
    """Errors as arrays: error e flips `detectors[starts[e] : starts[e + 1]]`, and the observables in `flips[e]`."""

    starts: Array
    detectors: Array
    flips: Array


class Covers(NamedTuple):
    """A cover for each error: error e is the sum of `parts[e, : sizes[e]]`. A size of 0 means that none was found."""

    parts: Array
    sizes: Array


def decompose(
    effects: gf2.Bits, probabilities: Floats, source: DemTable, owners: gf2.Ints, num_detectors: int
) -> Decomposition:
    """Split each error into edges, where that is possible.

    Every part is an edge that the model has anyway, and the parts always add up to the error. No edge joins the X and Z
    bases, so taking the fewest parts gives one part in each basis, with which correlated matching does best. If an
    error has no cover, the source's own decomposition stands; failing that too, the error stays whole.

    Args:
        effects: The distinct errors, as sparse rows over the detectors and then the observables.
        probabilities: The probability of each error.
        source: The model's `source_table`.
        owners: For each line of the source, the row of `effects` that it is, or −1.
        num_detectors: The number of columns of `effects` that are detectors.
    """
    candidates = gf2.stack(effects, source.parts)
    numbers = gf2.numbered_rows(candidates)[0]
    # The errors are distinct, so each is the part with its own number.
    parts, source_parts = candidates[np.unique(numbers, return_index=True)[1]], numbers[len(probabilities) :]
    is_small = np.isin(np.diff(parts[:, :num_detectors].indptr), (1, 2))
    uses, weights = _uses(probabilities, source, owners, source_parts)
    edges = np.flatnonzero(is_small & (np.bincount(uses, minlength=len(is_small)) > 0))
    covers = _covers(parts, len(probabilities), edges, np.bincount(uses, weights, len(is_small))[edges], num_detectors)
    lines = _lines_in_edges(source, is_small[source_parts]) & (owners >= 0) & (covers.sizes[owners] == 0)
    by_source = {
        int(owners[line]): source_parts[source.part_starts[line] : source.part_starts[line + 1]]
        for line in sorted(np.flatnonzero(lines), key=lambda line: source.probabilities[line])  # the likeliest stays
    }
    found, sizes = _completed(covers, by_source)
    members = found[np.arange(found.shape[1]) < sizes[:, None]]
    return Decomposition(parts, members.astype(np.int64), np.append(0, np.cumsum(sizes)))


def source_table(model: NoiseModel) -> DemTable:
    """Return the error lines of the model's source, with Stim's own decomposition if it came from a circuit."""
    return dem_table(_source(model), model.num_detectors, model.num_observables)


def likelier_edges_first(split: Decomposition, probabilities: Floats, num_detectors: int) -> list[int]:
    """Order the errors so that, among parallel edges, the one with the likeliest observables comes first.

    PyMatching merges parallel edges, and keeps the observables of the first that it meets. `probabilities` has one
    value for each error of `split`, and the result lists the errors' indices.
    """
    owners = np.repeat(np.arange(len(probabilities)), np.diff(split.starts))
    used, weights = np.unique(split.members), np.bincount(split.members, probabilities[owners])
    used = used[np.argsort(weights[used], kind="stable")]
    ends = dict(zip(used.tolist(), gf2.row_keys(split.parts[used][:, :num_detectors]), strict=True))
    likeliest = {key: part for part, key in ends.items()}
    contested = {key for part, key in ends.items() if likeliest[key] != part}
    is_involved = np.isin(split.members, [part for part, key in ends.items() if key in contested])
    waiting = np.unique(owners[is_involved]).tolist()
    order, settled = np.setdiff1d(np.arange(len(probabilities)), waiting).tolist(), set[bytes]()
    while waiting:
        left = []
        for error in waiting:
            parts = split.members[split.starts[error] : split.starts[error + 1]].tolist()
            if all(ends[part] in settled or likeliest[ends[part]] == part for part in parts):
                order.append(error)
                settled.update(ends[part] for part in parts if probabilities[error] > 0)
            else:
                left.append(error)
        if len(left) == len(waiting):  # they wait for each other
            return [*order, *sorted(left, key=lambda error: -probabilities[error])]
        waiting = left
    return list(order)


def _source(model: NoiseModel) -> stim.DetectorErrorModel:
    """Return Stim's detector error model of the circuit, or else the one that was given, or else an empty one."""
    if model.circuit is not None:
        with suppress(ValueError):
            return model.circuit.detector_error_model(
                approximate_disjoint_errors=True, decompose_errors=True, ignore_decomposition_failures=True
            )
    return model.dem or stim.DetectorErrorModel()


def _uses(probabilities: Floats, source: DemTable, owners: gf2.Ints, source_parts: gf2.Ints) -> tuple[gf2.Ints, Floats]:
    """List each occurrence of a part in an error, and its probability. An error that the source splits is no part."""
    is_known, sizes = owners >= 0, np.diff(source.part_starts)
    unlisted = np.flatnonzero(np.bincount(owners[is_known], minlength=len(probabilities)) == 0)
    listed, listed_probabilities = (
        source_parts[np.repeat(is_known, sizes)],
        np.repeat(source.probabilities, sizes * is_known),
    )
    return np.concatenate([unlisted, listed]), np.concatenate([probabilities[unlisted], listed_probabilities])


def _lines_in_edges(source: DemTable, is_small: Array) -> Array:
    """Tell, for each line of the source, whether all its parts are edges."""
    return np.logical_and.reduceat(is_small, source.part_starts[:-1]) if len(is_small) else is_small


def _completed(covers: Covers, by_source: dict[int, gf2.Ints]) -> Covers:
    """Give each error without a cover the source's decomposition, or else leave it whole as its own only part."""
    widest = max(map(len, by_source.values()), default=0)
    parts = np.pad(covers.parts, ((0, 0), (0, max(widest - MOST_DETECTORS, 0))))
    is_whole = covers.sizes == 0
    parts[is_whole, 0] = np.flatnonzero(is_whole)
    sizes = np.where(is_whole, 1, covers.sizes)
    for error, own in by_source.items():
        parts[error, : len(own)], sizes[error] = own, len(own)
    return Covers(parts, sizes)


def _covers(parts: gf2.Bits, count: int, edges: gf2.Ints, weights: Array, num_detectors: int) -> Covers:
    """Find the best cover of each of the first `count` parts, which are the errors.

    `edges` lists the rows of `parts` that a cover may use, and `weights` has their total probabilities.
    """
    detectors, logical = parts[:, :num_detectors], gf2.row_keys(parts[:, num_detectors:])
    masks = {key: gf2.pack(np.frombuffer(key, ">u4").tolist()) for key in set(logical)}
    flips = [masks[key] for key in logical]
    starts, listed = detectors.indptr.astype(np.int64), detectors.indices.astype(np.int64)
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


# The fewest edges that add up to an error: first the definition, and then the same search as a kernel.


def fewest_edges(detectors: Sequence[int], flips: int, starting_at: Mapping[int, Sequence[Edge]]) -> tuple[Edge, ...]:
    """Return the cover with the fewest edges, and among those the likeliest; or () if there is none.

    `detectors` is sorted, `flips` is a mask of observables, and `starting_at` lists the edges by their first detector.
    """
    best: tuple[Edge, ...] = ()
    for cover in _all_covers(tuple(detectors), flips, starting_at):
        is_likelier = len(cover) == len(best) and _log_weight(cover) > _log_weight(best) + _CLEARLY_LIKELIER
        if not best or len(cover) < len(best) or is_likelier:
            best = cover
    return best


def _all_covers(
    detectors: tuple[int, ...], flips: int, starting_at: Mapping[int, Sequence[Edge]]
) -> Iterator[tuple[Edge, ...]]:
    """Yield every cover: choose an edge at the lowest detector, and cover the rest in every way."""
    if not detectors:
        if not flips:
            yield ()
        return
    for edge in starting_at.get(detectors[0], ()):
        if edge.second in detectors:
            rest = tuple(detector for detector in detectors if detector not in (edge.first, edge.second))
            yield from ((edge, *others) for others in _all_covers(rest, flips ^ edge.flips, starting_at))


def _log_weight(cover: tuple[Edge, ...]) -> float:
    return sum(edge.log_weight for edge in cover)


@kernel
def find_covers(errors: ErrorArrays, edges: Edges, covers: Covers, first: int, stop: int) -> None:
    """Do `fewest_edges` for a range of errors, with at most 63 observables, and write the results to `covers`.

    Two stacks stand for the recursion. At each depth, `tried` is the current edge, and `covered` is a mask of the
    error's detectors that the edges before it hold.
    """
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
            if flips == errors.flips[error] and (depth + 1 < fewest or log_weight > likeliest + _CLEARLY_LIKELIER):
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
