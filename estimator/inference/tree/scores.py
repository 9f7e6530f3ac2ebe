"""Kernels for each shot's score, ∂ ln P/∂(an error's probability).

In an innermost block it is linear in the message that comes down, with slopes that depend only on the block's syndrome.
"""

import numpy as np

from qecid.estimator.inference.tree.block import FAST, LANES
from qecid.estimator.inference.tree.inner import walk_cells
from qecid.estimator.inference.tree.trellis import Trellis
from qecid.estimator.inference.tree.walks import new_scratch, read_syndromes, walk_back
from qecid.estimator.numerics import Array, Floats, kernel


@kernel
def fill_slopes(
    trellis: Trellis, priors: Floats, scales: Floats, changes: Floats, slopes: Array, first: int, stop: int
) -> None:
    """slopes[block, syndrome, class, error], where changes[block, error, row] is how an error moves the priors."""
    scratch, syndromes = new_scratch(trellis), np.empty(LANES, np.int64)
    above, scale, size = np.empty((4, LANES)), np.zeros(LANES), slopes.shape[1]
    for start in range(first * size, stop * size, LANES):
        for logical in range(4):
            walk_cells(trellis, FAST, priors, start, stop * size, syndromes, scratch)
            count = min(LANES, stop * size - start)
            above.fill(0)
            for lane in range(count):
                found = scales[(start + lane) >> trellis.num_checks, syndromes[lane]]
                above[logical, lane], scale[lane] = 1, found if found < np.inf else 0.0
            walk_back(trellis, FAST, syndromes, above, scale, scratch)
            for lane in range(count):
                block = (start + lane) >> trellis.num_checks
                for error in range(slopes.shape[3]):
                    total = 0.0
                    for row in range(changes.shape[2]):
                        total += changes[block, error, row] * scratch.below[row, lane]
                    slopes[block, syndromes[lane], logical, error] = total


@kernel
def fill_scores(slopes: Array, downs: Array, packed: Array, num_checks: int, scores: Array) -> None:
    """scores[shot, block × errors + error], for at most LANES shots, from downs[block, class, shot]."""
    syndromes, width = np.empty((len(slopes), LANES), np.int64), np.uint64(slopes.shape[3])
    read_syndromes(packed, 0, num_checks, syndromes)
    for first in range(0, len(slopes), 16):  # a few blocks at a time, whose slopes stay in the cache
        for lane in range(len(packed)):
            for block in range(first, min(first + 16, len(slopes))):
                s, start = syndromes[block, lane], np.uint64(block) * width
                a, b, c, d = downs[block, 0, lane], downs[block, 1, lane], downs[block, 2, lane], downs[block, 3, lane]
                for e in range(width):
                    total = a * slopes[block, s, 0, e] + b * slopes[block, s, 1, e]
                    scores[lane, start + e] = total + c * slopes[block, s, 2, e] + d * slopes[block, s, 3, e]


@kernel
def count_syndromes(packed: Array, num_checks: int, counts: Floats) -> None:
    """Adds to counts[innermost block, syndrome]."""
    syndromes = np.empty((len(counts), LANES), np.int64)
    for start in range(0, len(packed), LANES):
        read_syndromes(packed, start, num_checks, syndromes)
        for block in range(len(counts)):
            for lane in range(min(LANES, len(packed) - start)):
                counts[block, syndromes[block, lane]] += 1
