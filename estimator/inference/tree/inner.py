"""Kernels for the innermost blocks.

Their messages depend only on their own syndromes, so they come from a table. What comes down to them is summed by
syndrome, and passed on once.
"""

import numpy as np

from qecid.estimator.inference.tree.block import LANES, forward, shift
from qecid.estimator.inference.tree.trellis import Trellis
from qecid.estimator.inference.tree.walks import Scratch, message_up, new_scratch, read_syndromes, walk_back
from qecid.estimator.numerics import Array, Floats, kernel


@kernel
def walk_cells(
    trellis: Trellis, mode: int, priors: Floats, start: int, stop: int, syndromes: Array, scratch: Scratch
) -> None:
    """Walks the table's cells from `start`, one a lane. Cell c is syndrome c mod 2^checks of block c div 2^checks."""
    for lane in range(LANES):
        cell = min(start + lane, stop - 1)
        syndromes[lane] = cell & ((1 << trellis.num_checks) - 1)
        for row in range(priors.shape[1]):
            scratch.messages[row, lane] = priors[cell >> trellis.num_checks, row]
    shift(scratch.messages, trellis, syndromes)
    forward(trellis, mode, scratch.states)


@kernel
def inner_tables(
    trellis: Trellis, mode: int, priors: Floats, tables: Floats, scales: Floats, first: int, stop: int
) -> None:
    """Fills tables[block, syndrome, class] and scales[block, syndrome] for the innermost blocks in a range."""
    scratch, syndromes = new_scratch(trellis), np.empty(LANES, np.int64)
    message, scale, size = np.empty((4, LANES)), np.ones(LANES), tables.shape[1]
    for start in range(first * size, stop * size, LANES):
        walk_cells(trellis, mode, priors, start, stop * size, syndromes, scratch)
        message_up(trellis, mode, scratch.states, message, scale)
        for lane in range(min(LANES, stop * size - start)):
            block = (start + lane) >> trellis.num_checks
            scales[block, syndromes[lane]] = scale[lane]
            for logical in range(4):
                tables[block, syndromes[lane], logical] = message[logical, lane]


@kernel
def inner_sums(
    trellis: Trellis, mode: int, priors: Floats, arrived: Floats, scales: Floats, sums: Floats, first: int, stop: int
) -> None:
    """Passes what `arrived` at each innermost block, by syndrome, down to its sites."""
    scratch, syndromes = new_scratch(trellis), np.empty(LANES, np.int64)
    above, scale, size = np.zeros((4, LANES)), np.zeros(LANES), arrived.shape[1]
    for start in range(first * size, stop * size, LANES):
        walk_cells(trellis, mode, priors, start, stop * size, syndromes, scratch)
        count = min(LANES, stop * size - start)
        for lane in range(count):
            block, syndrome = (start + lane) >> trellis.num_checks, syndromes[lane]
            scale[lane] = scales[block, syndrome] if scales[block, syndrome] < np.inf else 0.0
            for logical in range(4):
                above[logical, lane] = arrived[block, syndrome, logical]
        walk_back(trellis, mode, syndromes, above, scale, scratch)
        for row in range(sums.shape[1]):
            for lane in range(count):
                sums[(start + lane) >> trellis.num_checks, row] += scratch.below[row, lane]


@kernel
def summed_by_syndrome(values: Floats, packed: Array, num_checks: int) -> float:
    """Of values[block, syndrome], over the shots and the innermost blocks."""
    syndromes, total = np.empty((len(values), LANES), np.int64), 0.0
    for start in range(0, len(packed), LANES):
        read_syndromes(packed, start, num_checks, syndromes)
        for block in range(len(values)):
            for lane in range(min(LANES, len(packed) - start)):
                total += values[block, syndromes[block, lane]]
    return total
