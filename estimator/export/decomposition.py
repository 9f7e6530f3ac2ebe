"""Splits errors into parts of one or two detectors, as matching decoders need."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from qecid.estimator.export.covers import MOST_DETECTORS, Covers, Edge, Edges, Errors, fewest_edges, find_covers
from qecid.estimator.numerics import Array, Floats, over_ranges
from qecid.identify import gf2
from qecid.identify.noise import DemTable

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
        errors = Errors(starts, listed, np.array(flips, np.int64))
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
