"""The sweep as arrays that its kernels follow."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.estimator.inference.sweep.order import channel_supports
from qecid.estimator.numerics import Array
from qecid.identify import NoiseModel


class Steps(NamedTuple):
    """Bit i of a state's index is the i-th detector of the frontier, counted from the one that is summed last.

    A step's *scope* is the frontier after it, with the summed detector as one more bit on top. Its channels touch only
    some of those bits. Channels that flip no detector belong to the last step.
    """

    detectors: Array
    widths: Array
    """Of the frontier after each step."""
    held: Array
    """The bits of the scope that the frontier before it had."""
    touched: Array
    channel_starts: Array
    """For each step, into `error_starts`."""
    error_starts: Array
    channels: Array
    errors: Array
    flips: Array
    """For each of `errors`, the bits of its step's scope that it flips."""
    logical_flips: Array
    num_observables: int


def lay_out(model: NoiseModel, order: list[int]) -> Steps:
    count = len(order)
    turn = np.empty(count, np.int64)
    turn[order] = np.arange(count)
    supports = channel_supports(model)
    step_of = np.full(model.num_channels, count - 1)
    np.minimum.at(step_of, np.repeat(np.arange(model.num_channels), np.diff(supports.indptr)), turn[supports.indices])
    channels = np.argsort(step_of, kind="stable")
    errors = np.argsort(step_of[model.error_channel], kind="stable")
    error_starts = np.append(0, np.cumsum(np.diff(model.channel_starts)[channels]))
    channel_starts = np.searchsorted(step_of[channels], np.arange(count + 1))
    rows = model.detectors[errors]
    entry_starts, turns = rows.indptr[error_starts[channel_starts]].tolist(), turn[rows.indices].tolist()
    frontier: list[int] = []
    masks, entry_bits = [], list[int]()
    for step in range(count):
        flipped = turns[entry_starts[step] : entry_starts[step + 1]]
        scope = sorted({step, *frontier, *flipped}, reverse=True)
        bit = {detector: 1 << position for position, detector in enumerate(scope)}
        masks.append((len(scope) - 1, sum(map(bit.__getitem__, frontier)), sum(map(bit.__getitem__, {step, *flipped}))))
        entry_bits += map(bit.__getitem__, flipped)
        frontier = scope[:-1]
    flips = sparse.csr_array((np.array(entry_bits, np.int64), rows.indices, rows.indptr), rows.shape).sum(axis=1)
    logical_flips = model.observables[errors] @ (1 << np.arange(model.num_observables, dtype=np.int64))
    widths, held, touched = np.ascontiguousarray(np.array(masks, np.int64).T)
    grouping = channel_starts, error_starts, channels, errors
    return Steps(
        np.array(order, np.int64), widths, held, touched, *grouping, flips, logical_flips, model.num_observables
    )
