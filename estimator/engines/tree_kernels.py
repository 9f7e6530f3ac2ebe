"""The compiled loops of belief propagation on a concatenated code."""

from collections import Counter, defaultdict
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from qecid import gf2, limits
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.model.codes import StabilizerCode, single_qubit_errors
from qecid.model.paulis import symplectic_products

# The trellis of one block: every pattern of errors with no syndrome, as paths through few states.
#
# A block's *sites* are its qubits, the flips of its checks, and last its logical qubit. Paulis are numbered I, X, Y, Z,
# so that they multiply by XOR. The patterns with another syndrome are those with none, shifted by one fixed pattern,
# so every shot walks the same trellis.
#
# All numbers of a walk are rows of one array: first 4 × site + value for the sites' messages, then the states.


_USE_WINDOWS = "Use --method windows."
_Terms = list[tuple[int, int, int]]


class Trellis(NamedTuple):
    edges: Array
    """Rows (state before, state after, 4 × site + value), site by site and sorted by the state after."""
    products: Array
    """The same sum in fewer terms: rows (i, k, j), grouped by k, for k = Σ i × j."""
    derivatives: Array
    """Rows (k, i, j), grouped by i, for the chain rule through those: ∂/∂i = Σ ∂/∂k × j."""
    final_states: Array
    """The state in which each logical class ends."""
    shifts: Array
    """For each syndrome, a pattern over the sites that has it and no logical action."""
    num_qubits: int
    num_checks: int
    root: int
    """The row of the state in which every path starts. The messages stand before it."""
    num_rows: int


def build_trellis(code: StabilizerCode, *, measurement_noise: bool) -> Trellis:
    n, m = code.num_qubits, code.num_checks
    limits.require(m, limits.BLOCK_CHECKS, "checks in one block", _USE_WINDOWS)
    operators = gf2.stack(code.check_matrix, code.logical_matrix)
    effects = [gf2.pack(row) for row in gf2.supports(symplectic_products(single_qubit_errors(n, "IXYZ"), operators))]
    sites = [effects[4 * qubit : 4 * qubit + 4] for qubit in range(n)]
    if measurement_noise:
        sites += [[0, 1 << check] for check in range(m)]
    # X̄ anticommutes with Z̄, the second logical operator.
    classes = [0, 2 << m, 3 << m, 1 << m]

    # A check's flip comes straight after its last qubit, which closes that check and keeps the trellis narrow.
    last_qubit = [max((column % n for column in row), default=0) for row in gf2.supports(code.check_matrix)]
    order = sorted(range(len(sites)), key=lambda site: site if site < n else last_qubit[site - n] + 0.5)
    can_finish = [set(classes)]
    for site in reversed(order):
        can_finish.append({state ^ effect for state in can_finish[-1] for effect in sites[site]})
    root = 4 * len(sites)
    layers, numbers, num_rows = [], {0: root}, root + 1
    for site, allowed in zip(order, reversed(can_finish[:-1]), strict=True):
        steps = [(state ^ effect, state, value) for state in numbers for value, effect in enumerate(sites[site])]
        steps = sorted(step for step in steps if step[0] in allowed)
        following = {state: num_rows + i for i, state in enumerate(dict.fromkeys(step[0] for step in steps))}
        layers.append([(numbers[before], following[after], 4 * site + value) for after, before, value in steps])
        numbers, num_rows = following, num_rows + len(following)
        limits.require(num_rows - root, limits.TRELLIS_STATES, "or more trellis states in one block", _USE_WINDOWS)
    final_states = np.array([numbers[state] for state in classes], np.uint32)
    products = _fewer_products(layers, num_rows)
    edges, forward, backward = (
        np.array(rows, np.uint32) for rows in (list(chain(*layers)), products, _derivatives(products))
    )
    return Trellis(edges, forward, backward, final_states, _shifts(sites, m), n, m, root, int(forward.max()) + 1)


def _fewer_products(layers: list[_Terms], free_row: int) -> _Terms:
    """Where paths hardly branch between two layers, it is cheaper to multiply their messages and skip the states."""
    layers, of_messages = list(layers), _Terms()
    while max(savings := [_saving(*neighbours) for neighbours in pairwise(layers)], default=0) > 0:
        place = int(np.argmax(savings))
        leaving = defaultdict(list)
        for state, after, value in layers[place + 1]:
            leaving[state].append((after, value))
        paths = [(before, after, (u, v)) for before, state, u in layers[place] for after, v in leaving[state]]
        pairs = sorted({pair for _, _, pair in paths})
        rows = {pair: row for row, pair in enumerate(pairs, free_row + len(of_messages))}
        of_messages += [(u, row, v) for (u, v), row in rows.items()]
        merged = [(before, after, rows[pair]) for before, after, pair in paths]
        layers[place : place + 2] = [sorted(merged, key=lambda term: term[1])]
    return list(chain(of_messages, *layers))


def _saving(first: _Terms, second: _Terms) -> int:
    """How many terms fewer, at least, the two layers would have as one."""
    arrivals = Counter(after for _, after, _ in first)
    paths = sum(arrivals[before] for before, _, _ in second)
    pairs = len({value for _, _, value in first}) * len({value for _, _, value in second})
    return len(first) + len(second) - paths - pairs


def _derivatives(products: _Terms) -> _Terms:
    """What was computed last comes first, so that each row is complete before it is used."""
    turn = {k: position for position, (_, k, _) in enumerate(products, 1)}
    terms = [term for i, k, j in products for term in ((k, i, j), (k, j, i))]
    return sorted(terms, key=lambda term: (-turn.get(term[1], 0), term[1]))


def _shifts(sites: list[list[int]], num_checks: int) -> Array:
    """Syndromes that break a redundant check keep the empty pattern: they are refused when shots are read."""
    patterns = {0: bytes(len(sites))}
    for site, effects in enumerate(sites):
        for value, effect in enumerate(effects):
            if effect not in patterns:
                for known, pattern in list(patterns.items()):
                    patterns[known ^ effect] = pattern[:site] + bytes([pattern[site] ^ value]) + pattern[site + 1 :]
    return np.array([list(patterns.get(syndrome, patterns[0])) for syndrome in range(1 << num_checks)], np.uint8)


# Kernels for the messages through one block, with one shot in each vector lane.
#
# Messages are arrays [4 × site + value, lane]. There are three modes. FAST multiplies probabilities, and passes down
# the derivative of the log-likelihood by each message. LOG and MAX add logarithms, which cannot underflow, and pass
# down posterior weight: LOG spreads it over all paths, and MAX gives it to the likeliest.


LANES = 128
FAST, LOG, MAX = range(3)


@kernel
def shift(messages: Floats, trellis: Trellis, syndromes: Array) -> None:
    """Swaps each site's values by the lane's syndrome. Doing it again undoes it."""
    amounts = np.empty(LANES, np.int64)
    for site in range(trellis.shifts.shape[1]):
        for lane in range(LANES):
            amounts[lane] = trellis.shifts[syndromes[lane], site]
        rows = messages.reshape(-1, 4 * LANES)[site]
        for lane in range(LANES):
            a, b, c, d = rows[lane], rows[LANES + lane], rows[2 * LANES + lane], rows[3 * LANES + lane]
            low, high = amounts[lane] & 1 != 0, amounts[lane] & 2 != 0
            a, b, c, d = (b if low else a), (a if low else b), (d if low else c), (c if low else d)
            rows[lane], rows[LANES + lane] = (c if high else a), (d if high else b)
            rows[2 * LANES + lane], rows[3 * LANES + lane] = (a if high else c), (b if high else d)


@kernel
def _sum_products(terms: Array, out: Floats, right: Floats) -> None:
    """out[k] = Σ out[i] × right[j] over the rows (i, k, j) of `terms`, which are grouped by k.

    Starting a loop over the lanes costs as much as running it, so four terms share one where they can.
    """
    row = 0
    while row < len(terms):
        i, k, j = terms[row, 0], terms[row, 1], terms[row, 2]
        is_first = row == 0 or terms[row - 1, 1] != k
        if row + 3 < len(terms) and terms[row + 3, 1] == k:
            i1, i2, i3 = terms[row + 1, 0], terms[row + 2, 0], terms[row + 3, 0]
            j1, j2, j3 = terms[row + 1, 2], terms[row + 2, 2], terms[row + 3, 2]
            for lane in range(LANES):
                out[k, lane] = (
                    (0.0 if is_first else out[k, lane])
                    + (out[i, lane] * right[j, lane] + out[i1, lane] * right[j1, lane])
                    + (out[i2, lane] * right[j2, lane] + out[i3, lane] * right[j3, lane])
                )
            row += 4
        else:
            for lane in range(LANES):
                out[k, lane] = (0.0 if is_first else out[k, lane]) + out[i, lane] * right[j, lane]
            row += 1


@kernel
def forward(trellis: Trellis, mode: int, states: Floats) -> None:
    """The weight of all paths into each state, from the messages in the first rows."""
    for lane in range(LANES):
        states[trellis.root, lane] = 1.0 if mode == FAST else 0.0
    if mode == FAST:
        _sum_products(trellis.products, states, states)
        return
    previous = 0
    for edge in range(len(trellis.edges)):
        before, after, value = trellis.edges[edge, 0], trellis.edges[edge, 1], trellis.edges[edge, 2]
        if after != previous:
            for lane in range(LANES):
                states[after, lane] = states[before, lane] + states[value, lane]
        elif mode == MAX:
            for lane in range(LANES):
                states[after, lane] = max(states[after, lane], states[before, lane] + states[value, lane])
        else:
            for lane in range(LANES):
                states[after, lane] = np.logaddexp(states[after, lane], states[before, lane] + states[value, lane])
        previous = after


@kernel
def backward(trellis: Trellis, mode: int, states: Floats, above: Floats, flows: Floats) -> None:
    """Passes `above`, one row for each logical class, down to the sites in the first rows of `flows`."""
    flows[: trellis.root if mode == FAST else len(flows)].fill(0)
    for logical in range(4):
        for lane in range(LANES):
            flows[trellis.final_states[logical], lane] = above[logical, lane]
    if mode == FAST:
        _sum_products(trellis.derivatives, flows, states)
        return
    for edge in range(len(trellis.edges) - 1, -1, -1):
        before, after, value = trellis.edges[edge, 0], trellis.edges[edge, 1], trellis.edges[edge, 2]
        if mode == MAX:
            for lane in range(LANES):
                is_best = states[before, lane] + states[value, lane] == states[after, lane]
                share = flows[after, lane] if is_best else 0.0
                flows[after, lane] -= share  # of equally likely paths, one takes it all
                flows[value, lane] += share
                flows[before, lane] += share
        else:
            for lane in range(LANES):
                if flows[after, lane] > 0:
                    odds = states[before, lane] + states[value, lane] - states[after, lane]
                    flows[value, lane] += flows[after, lane] * np.exp(odds)
                    flows[before, lane] += flows[after, lane] * np.exp(odds)


# Kernels that walk one block's trellis, for LANES shots or cells at once.


# FAST drops smaller entries of a message.
NEGLIGIBLE = 1e-60


class Scratch(NamedTuple):
    """`messages` are the first rows of `states`, and `below` those of `flows`."""

    messages: Floats
    states: Floats
    flows: Floats
    below: Floats


@kernel
def new_scratch(trellis: Trellis) -> Scratch:
    count = 2 * trellis.num_rows * LANES
    spare = np.empty(count + 8)
    start = -np.int64(spare.ctypes.data // 8) % 8  # so that each row starts on a 64-byte line of the cache
    both = spare[start : start + count].reshape(2, trellis.num_rows, LANES)
    return Scratch(both[0][: trellis.root], both[0], both[1], both[1][: trellis.root])


@kernel
def walk(trellis: Trellis, mode: int, priors: Floats, first_row: int, syndromes: Array, scratch: Scratch) -> None:
    """Fills the messages from `first_row` on with the block's priors, and walks its trellis."""
    for row in range(first_row, len(priors)):
        for lane in range(LANES):
            scratch.messages[row, lane] = priors[row]
    shift(scratch.messages, trellis, syndromes)
    forward(trellis, mode, scratch.states)


@kernel
def message_up(trellis: Trellis, mode: int, states: Floats, message: Floats, scale: Floats) -> None:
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
                message[logical, lane] = entry if entry > NEGLIGIBLE else 0.0


@kernel
def walk_back(trellis: Trellis, mode: int, syndromes: Array, above: Floats, scale: Floats, scratch: Scratch) -> None:
    if mode == FAST:
        for logical in range(4):
            for lane in range(LANES):
                above[logical, lane] *= scale[lane]
    backward(trellis, mode, scratch.states, above, scratch.flows)
    shift(scratch.below, trellis, syndromes)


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


# Kernels for the innermost blocks.
#
# Their messages depend only on their own syndromes, so they come from a table. What comes down to them is summed by
# syndrome, and passed on once.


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


# Kernels for the passes up and down the tree. Blocks are numbered as their checks are: innermost level first.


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


# Kernels for each shot's score, ∂ ln P/∂(an error's probability).
#
# In an innermost block it is linear in the message that comes down, with slopes that depend only on the block's
# syndrome.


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
