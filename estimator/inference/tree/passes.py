"""Kernels for the passes up and down the tree.

Blocks are numbered as their checks are: innermost level first. An innermost block's message depends only on its own
syndrome, so it comes from a table, and what comes down to it is summed by syndrome and passed on once.
"""

from typing import NamedTuple

import numpy as np

from qecid.estimator.inference.tree.block import FAST, LANES, LOG, MAX, backward, forward, shift
from qecid.estimator.inference.tree.trellis import Trellis
from qecid.estimator.numerics import Array, Floats, kernel, vectors

# FAST drops message entries below _NEGLIGIBLE. That cannot matter unless the blocks above, whose syndromes would
# have to be all but impossible, multiply them by more than 1 / _SURPRISING; then the caller turns to LOG.
_NEGLIGIBLE = 1e-60
_SURPRISING = 1e-40


class Scratch(NamedTuple):
    """`messages` are the first rows of `states`, and `below` those of `flows`."""

    messages: Floats
    states: Floats
    flows: Floats
    below: Floats


@kernel
def new_scratch(trellis: Trellis) -> Scratch:
    both = vectors.aligned_empty(2 * trellis.num_rows * LANES).reshape(2, trellis.num_rows, LANES)
    return Scratch(both[0][: trellis.root], both[0], both[1], both[1][: trellis.root])


@kernel
def _walk(trellis: Trellis, mode: int, priors: Floats, first_row: int, syndromes: Array, scratch: Scratch) -> None:
    """Fills the messages from `first_row` on with the block's priors, and walks its trellis."""
    for row in range(first_row, len(priors)):
        for lane in range(LANES):
            scratch.messages[row, lane] = priors[row]
    shift(scratch.messages, trellis, syndromes)
    forward(trellis, mode, scratch.states)


@kernel
def _message(trellis: Trellis, mode: int, states: Floats, message: Floats, scale: Floats) -> None:
    """The block's message upward. In FAST it is divided by its sum, and `scale` is one over that."""
    for logical in range(4):
        for lane in range(LANES):
            message[logical, lane] = states[trellis.final_states[logical], lane]
    if mode == FAST:
        for lane in range(LANES):
            scale[lane] = 1 / (message[0, lane] + message[1, lane] + message[2, lane] + message[3, lane])
        for logical in range(4):
            for lane in range(LANES):
                entry = message[logical, lane] * scale[lane]
                message[logical, lane] = entry if entry > _NEGLIGIBLE else 0.0


@kernel
def pass_down(trellis: Trellis, mode: int, syndromes: Array, above: Floats, scale: Floats, scratch: Scratch) -> None:
    if mode == FAST:
        for logical in range(4):
            for lane in range(LANES):
                above[logical, lane] *= scale[lane]
    backward(trellis, mode, scratch.states, above, scratch.flows)
    shift(scratch.below, trellis, syndromes)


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
        _message(trellis, mode, scratch.states, message, scale)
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
        pass_down(trellis, mode, syndromes, above, scale, scratch)
        for row in range(sums.shape[1]):
            for lane in range(count):
                sums[(start + lane) >> trellis.num_checks, row] += scratch.below[row, lane]


@kernel
def read_syndromes(packed: Array, start: int, num_checks: int, syndromes: Array) -> None:
    """Lanes past the last shot repeat it; they are given no weight."""
    mask = (1 << num_checks) - 1
    for lane in range(LANES):
        row = packed[min(start + lane, len(packed) - 1)]
        buffer, bits, byte = 0, 0, 0
        for block in range(len(syndromes)):
            while bits < num_checks:
                buffer |= int(row[byte]) << bits
                bits, byte = bits + 8, byte + 1
            syndromes[block, lane] = buffer & mask
            buffer, bits = buffer >> num_checks, bits - num_checks


@kernel
def _gather(block: int, num_inner: int, n: int, syndromes: Array, tables: Floats, up: Floats, messages: Floats) -> None:
    """The messages of a block's children, which are the n blocks from n × (block − num_inner) on."""
    for site in range(n):
        child = n * (block - num_inner) + site
        if child < len(tables):
            table, of_child = tables[child], syndromes[child]
            for lane in range(LANES):
                syndrome = np.uint64(of_child[lane])
                for logical in range(4):
                    messages[4 * site + logical, lane] = table[syndrome, logical]
        else:
            for logical in range(4):
                for lane in range(LANES):
                    messages[4 * site + logical, lane] = up[child - len(tables), logical, lane]


@kernel
def _scatter(
    block: int, num_inner: int, n: int, syndromes: Array, below: Floats, arrived: Floats, down: Floats
) -> None:
    for site in range(n):
        child = n * (block - num_inner) + site
        if child < len(arrived):
            table, of_child = arrived[child], syndromes[child]
            for lane in range(LANES):
                syndrome = np.uint64(of_child[lane])
                for logical in range(4):
                    table[syndrome, logical] += below[4 * site + logical, lane]
        else:
            for logical in range(4):
                for lane in range(LANES):
                    down[child - len(arrived), logical, lane] = below[4 * site + logical, lane]


@kernel
def _record(block: int, num_inner: int, n: int, below: Floats, downs: Array, down: Floats) -> None:
    flips = len(below) // 4 - n
    for site in range(n + flips):
        child = n * (block - num_inner) + site if site < n else num_inner + flips * (block - num_inner) + site - n
        for logical in range(4):
            if site >= n or child < num_inner:
                for lane in range(LANES):
                    downs[child, logical, lane] = below[4 * site + logical, lane]
            else:
                for lane in range(LANES):
                    down[child - num_inner, logical, lane] = below[4 * site + logical, lane]


@kernel
def _start_down(mode: int, root: Floats, count: int, above: Floats) -> float:
    """What the root passes down; returns the part of the log-likelihood that the root's message holds."""
    above.fill(0)
    total = 0.0
    for lane in range(count):
        best, spread = 0, 0.0
        for logical in range(4):
            best = logical if root[logical, lane] > root[best, lane] else best
        for logical in range(4):
            share = np.exp(root[logical, lane] - root[best, lane]) if mode == LOG else 1.0
            above[logical, lane] = share if mode != MAX or logical == best else 0.0
            spread += above[logical, lane]
        if mode != FAST:
            total += root[best, lane] + np.log(spread)
            for logical in range(4):
                above[logical, lane] /= spread
    return total


@kernel
def propagate(
    trellis: Trellis,
    mode: int,
    priors: Floats,
    num_inner: int,
    tables: Floats,
    packed: Array,
    roots: Floats,
    arrived: Floats,
    sums: Floats,
    downs: Array,
) -> float:
    """Returns the log-likelihood, less the tables' scales; NaN where the mode cannot be trusted.

    Fills `roots` with each shot's top message. Unless `sums` is empty it also passes down, adding to `arrived` and to
    sums[shot, block, row]; with one row of `sums`, all shots add to that. With empty `tables`, no block uses them.
    Unless `downs` is empty, it gets for at most LANES shots what comes down to each innermost block, as
    [block, class, shot], and then for each other block what comes down to its checks' flips.
    """
    n, num_blocks, skipped = trellis.num_qubits, len(priors), len(tables)
    scratch, syndromes = new_scratch(trellis), np.empty((num_blocks, LANES), np.int64)
    up, down = np.empty((num_blocks - skipped, 4, LANES)), np.empty((num_blocks - skipped, 4, LANES))
    scales, product = np.ones((num_blocks - skipped, LANES)), np.empty(LANES)
    log_likelihood = 0.0
    for start in range(0, len(packed), LANES):
        count = min(LANES, len(packed) - start)
        read_syndromes(packed, start, trellis.num_checks, syndromes)
        product.fill(1)
        for block in range(skipped, num_blocks):
            if block >= num_inner:
                _gather(block, num_inner, n, syndromes, tables, up, scratch.messages)
            _walk(trellis, mode, priors[block], 4 * n * (block >= num_inner), syndromes[block], scratch)
            _message(trellis, mode, scratch.states, up[block - skipped], scales[block - skipped])
            for lane in range(count):
                product[lane] *= scales[block - skipped, lane]
                if not product[lane] < 1 / _NEGLIGIBLE or block == num_blocks - 1:
                    log_likelihood -= np.log(product[lane])
                    product[lane] = 1
        for lane in range(count):
            for logical in range(4):
                roots[start + lane, logical] = up[-1, logical, lane]
        log_likelihood += _start_down(mode, up[-1], count, down[-1])
        if not np.isfinite(log_likelihood) or (mode == FAST and _is_surprising(scales, num_inner, skipped, n)):
            return np.nan
        for block in range(num_blocks - 1, skipped - 1 if len(sums) else num_blocks, -1):
            if block < num_blocks - 1:  # the root's walk is still in the scratch space
                if block >= num_inner:
                    _gather(block, num_inner, n, syndromes, tables, up, scratch.messages)
                _walk(trellis, mode, priors[block], 4 * n * (block >= num_inner), syndromes[block], scratch)
            pass_down(trellis, mode, syndromes[block], down[block - skipped], scales[block - skipped], scratch)
            if len(downs):
                _record(block, num_inner, n, scratch.below, downs, down)
                continue
            if block >= num_inner:
                _scatter(block, num_inner, n, syndromes, scratch.below, arrived, down)
            for row in range(4 * n * (block >= num_inner), len(scratch.below)):
                for lane in range(count):
                    sums[start + lane if len(sums) > 1 else 0, block, row] += scratch.below[row, lane]
    return log_likelihood


@kernel
def _is_surprising(scales: Floats, num_inner: int, skipped: int, n: int) -> bool:
    """Whether, along some path from the root, the blocks' syndromes were together nearly impossible."""
    gains = scales.copy()
    for block in range(len(gains) + skipped - 2, skipped - 1, -1):
        parent = num_inner + block // n
        for lane in range(LANES):
            gains[block - skipped, lane] *= gains[parent - skipped, lane]
    surprises = 0
    for gain in gains.reshape(-1):
        surprises += not gain < 1 / _SURPRISING
    return surprises > 0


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
