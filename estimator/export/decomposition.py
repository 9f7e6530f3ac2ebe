"""Splits errors into parts of one or two detectors, as matching decoders need."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qecid.estimator.numerics import Array, Floats, kernel, over_ranges
from qecid.identify import gf2
from qecid.identify.noise import DemTable

_MOST_DETECTORS = 8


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
    count, is_known = len(chances), owners >= 0
    candidates = gf2.stack(effects, source.parts)
    numbers = gf2.numbered(gf2.row_keys(candidates))
    parts, of_source = candidates[np.unique(numbers, return_index=True)[1]], numbers[count:]
    sizes = np.diff(source.part_starts)
    is_edge = np.isin(np.diff(parts[:, :num_detectors].indptr), (1, 2))
    # An error that the source splits is no edge itself, even if it flips only two detectors.
    is_unlisted = np.bincount(owners[is_known], minlength=count) == 0
    uses = np.concatenate([np.flatnonzero(is_unlisted), of_source[np.repeat(is_known, sizes)]])
    weights = np.concatenate([chances[is_unlisted], np.repeat(source.probabilities[is_known], sizes[is_known])])
    edges = np.flatnonzero(is_edge & (np.bincount(uses, minlength=len(is_edge)) > 0))
    found = _fewest_edges(parts, count, edges, np.bincount(uses, weights, len(is_edge)).astype(float), num_detectors)
    is_graphlike = np.logical_and.reduceat(is_edge[of_source], source.part_starts[:-1]) if len(sizes) else is_known
    is_left = found[:, 0] < 0
    lines = np.flatnonzero(is_known & is_graphlike & is_left[owners])
    lines = lines[np.argsort(source.probabilities[lines], kind="stable")]
    if len(lines):
        found = np.pad(found, ((0, 0), (0, max(sizes[lines].max() - _MOST_DETECTORS, 0))), constant_values=-1)
    found[is_left, 0] = np.flatnonzero(is_left)
    for line in lines.tolist():  # the likeliest comes last, and stays
        found[owners[line]] = -1
        found[owners[line], : sizes[line]] = of_source[source.part_starts[line] : source.part_starts[line + 1]]
    return Decomposition(parts, found[found >= 0].astype(np.int64), np.append(0, np.cumsum((found >= 0).sum(axis=1))))


def _fewest_edges(parts: gf2.Bits, count: int, edges: gf2.Ints, weights: Floats, num_detectors: int) -> Array:
    """For each of the first `count` parts, the edges that add up to it, followed by −1."""
    detectors = parts[:, :num_detectors]
    logical = gf2.row_keys(parts[:, num_detectors:])
    masks = {key: gf2.pack((np.frombuffer(key, ">u4") % 63).tolist()) for key in set(logical)}
    # Masks of more than 63 observables are folded, so the sums are checked below.
    flips = np.array([masks[key] for key in logical], np.int64)
    ends = detectors.indices[np.stack([detectors.indptr[edges], detectors.indptr[edges + 1] - 1])].astype(np.int64)
    order = np.lexsort((ends[1], ends[0] == ends[1], ends[0]))
    table = np.stack([ends[1], flips[edges], edges], axis=1)[order]
    starts, logs = np.searchsorted(ends[0][order], np.arange(num_detectors + 1)), np.log(weights[edges][order] + 1e-300)
    found = np.full((count, _MOST_DETECTORS), -1, np.int32)
    rows = detectors.indptr.astype(np.int64), detectors.indices.astype(np.int64)
    over_ranges(partial(_search, *rows, flips, starts, table, logs, found), count)
    if parts.shape[1] - num_detectors > 63:
        sums = gf2.reduced(gf2.from_supports([row[row >= 0] for row in found], parts.shape[0]) @ parts + parts[:count])
        found[np.diff(sums.indptr) > 0] = -1
    return found


@kernel
def _search(
    row_starts: Array,
    bits: Array,
    flips: Array,
    starts: Array,
    table: Array,
    logs: Floats,
    found: Array,
    first: int,
    stop: int,
) -> None:
    """Tries every way to cover each error's detectors. `table` lists the edges by their first detector."""
    tried, covered = np.empty(_MOST_DETECTORS + 1, np.int64), np.zeros(_MOST_DETECTORS + 1, np.int64)
    for error in range(first, stop):
        detectors = bits[row_starts[error] : row_starts[error + 1]]
        if not 0 < len(detectors) <= _MOST_DETECTORS:
            continue
        fewest, likeliest, depth = _MOST_DETECTORS, -np.inf, 0
        tried[0] = starts[detectors[0]] - 1
        while depth >= 0:
            lowest = 0
            while covered[depth] >> lowest & 1:
                lowest += 1
            tried[depth] += 1
            if tried[depth] >= starts[detectors[lowest] + 1] or depth >= fewest:
                depth -= 1
                continue
            other = lowest
            while other < len(detectors) and detectors[other] != table[tried[depth], 0]:
                other += 1
            if other == len(detectors) or covered[depth] >> other & 1:
                continue
            now = covered[depth] | 1 << lowest | 1 << other
            if now + 1 < 1 << len(detectors):
                while now >> lowest & 1:
                    lowest += 1
                depth += 1
                covered[depth], tried[depth] = now, starts[detectors[lowest]] - 1
                continue
            total, log = 0, 0.0
            for entry in tried[: depth + 1]:
                total, log = total ^ table[entry, 1], log + logs[entry]
            if total == flips[error] and (depth + 1 < fewest or log > likeliest + 1e-9):
                fewest, likeliest = depth + 1, log
                for position in range(_MOST_DETECTORS):
                    found[error, position] = table[tried[position], 2] if position <= depth else -1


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
