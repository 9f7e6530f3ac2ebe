"""Kernels for the passes up and down the tree. Blocks are numbered as their checks are: innermost level first."""

from typing import NamedTuple

import numpy as np

from qecid.estimator.inference.tree.block import FAST, LANES, LOG, MAX
from qecid.estimator.inference.tree.trellis import Trellis
from qecid.estimator.inference.tree.walks import (
    NEGLIGIBLE,
    Scratch,
    message_up,
    new_scratch,
    read_syndromes,
    walk,
    walk_back,
)
from qecid.estimator.numerics import Array, Floats, kernel

# What FAST drops cannot matter unless the blocks above multiply it by more than one over this. Their syndromes would
# then be all but impossible, and the caller turns to LOG.
_SURPRISING = 1e-40


class Weighted(NamedTuple):
    """The tree at some rates."""

    trellis: Trellis
    mode: int
    priors: Floats
    """[block, 4 × site + value]."""
    num_inner: int
    tables: Floats
    """[block, syndrome, class]: the messages of the first blocks, which are then not walked."""


class _Messages(NamedTuple):
    """Of LANES shots, for each block that is walked."""

    syndromes: Array
    up: Floats
    down: Floats
    scales: Floats


@kernel
def top_messages(tree: Weighted, packed: Array, roots: Floats) -> tuple[float, bool]:
    """Fills roots[shot, class]. Returns the log-likelihood, less the tables' scales, and whether the mode held."""
    messages, scratch, total = _new_messages(tree), new_scratch(tree.trellis), 0.0
    for start in range(0, len(packed), LANES):
        log_likelihood, is_trusted = _pass_up(tree, packed, start, messages, scratch)
        if not is_trusted:
            return 0.0, False
        total += log_likelihood
        for lane in range(min(LANES, len(packed) - start)):
            for logical in range(4):
                roots[start + lane, logical] = messages.up[-1, logical, lane]
    return total, True


@kernel
def add_posteriors(
    tree: Weighted, packed: Array, row_of_shot: Array, sums: Floats, arrived: Floats
) -> tuple[float, bool]:
    """Adds to sums[a shot's row, block, 4 × site + value], and to what `arrived` at each cell of the tables.

    Returns what `top_messages` does.
    """
    messages, scratch, total = _new_messages(tree), new_scratch(tree.trellis), 0.0
    n, num_inner, below = tree.trellis.num_qubits, tree.num_inner, scratch.below
    for start in range(0, len(packed), LANES):
        log_likelihood, is_trusted = _pass_up(tree, packed, start, messages, scratch)
        if not is_trusted:
            return 0.0, False
        total += log_likelihood
        for block in range(len(tree.priors) - 1, len(tree.tables) - 1, -1):
            _pass_down(tree, block, messages, scratch)
            if block >= num_inner:
                _scatter(block, num_inner, n, messages.syndromes, below, arrived, messages.down)
            for row in range(4 * n * (block >= num_inner), len(below)):
                for lane in range(min(LANES, len(packed) - start)):
                    sums[row_of_shot[start + lane], block, row] += below[row, lane]
    return total, True


@kernel
def messages_down(tree: Weighted, packed: Array, downs: Array) -> bool:
    """For at most LANES shots, fills downs[…, class, shot]. Returns whether the mode held.

    First is what comes down to each innermost block, and then what comes down to the other blocks' flips of checks.
    """
    messages, scratch = _new_messages(tree), new_scratch(tree.trellis)
    if not _pass_up(tree, packed, 0, messages, scratch)[1]:
        return False
    for block in range(len(tree.priors) - 1, len(tree.tables) - 1, -1):
        _pass_down(tree, block, messages, scratch)
        _record(block, tree.num_inner, tree.trellis.num_qubits, scratch.below, downs, messages.down)
    return True


@kernel
def _new_messages(tree: Weighted) -> _Messages:
    walked = len(tree.priors) - len(tree.tables)
    up, down = np.empty((walked, 4, LANES)), np.empty((walked, 4, LANES))
    return _Messages(np.empty((len(tree.priors), LANES), np.int64), up, down, np.ones((walked, LANES)))


@kernel
def _pass_up(tree: Weighted, packed: Array, start: int, messages: _Messages, scratch: Scratch) -> tuple[float, bool]:
    """From the leaves to the root, for the LANES shots from `start`."""
    trellis, mode, priors, num_inner, tables = tree
    syndromes, up, down, scales = messages
    n, first, count = trellis.num_qubits, len(tables), min(LANES, len(packed) - start)
    read_syndromes(packed, start, trellis.num_checks, syndromes)
    log_likelihood, product = 0.0, np.ones(LANES)
    for block in range(first, len(priors)):
        if block >= num_inner:
            _gather(block, num_inner, n, syndromes, tables, up, scratch.messages)
        walk(trellis, mode, priors[block], 4 * n * (block >= num_inner), syndromes[block], scratch)
        message_up(trellis, mode, scratch.states, up[block - first], scales[block - first])
        for lane in range(count):  # logarithms are slow, so scales are multiplied for as long as they fit
            product[lane] *= scales[block - first, lane]
            if not product[lane] < 1 / NEGLIGIBLE or block == len(priors) - 1:
                log_likelihood -= np.log(product[lane])
                product[lane] = 1
    log_likelihood += _start_down(mode, up[-1], count, down[-1])
    is_doubtful = mode == FAST and _is_surprising(scales, num_inner, first, n)
    # np.isfinite subtracts, which the reordering of sums would cancel.
    return log_likelihood, abs(log_likelihood) < np.inf and not is_doubtful


@kernel
def _pass_down(tree: Weighted, block: int, messages: _Messages, scratch: Scratch) -> None:
    """Through one block, from what came down to it to `scratch.below`. The root comes first."""
    trellis, mode, priors, num_inner, tables = tree
    syndromes, up, down, scales = messages
    n, first = trellis.num_qubits, len(tables)
    if block < len(priors) - 1:  # the root's walk is still in the scratch space
        if block >= num_inner:
            _gather(block, num_inner, n, syndromes, tables, up, scratch.messages)
        walk(trellis, mode, priors[block], 4 * n * (block >= num_inner), syndromes[block], scratch)
    walk_back(trellis, mode, syndromes[block], down[block - first], scales[block - first], scratch)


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
