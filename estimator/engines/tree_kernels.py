"""The compiled loops of belief propagation on a concatenated code.

The blocks of a concatenated code form a tree, on which belief propagation is exact (Poulin, Phys. Rev. A 74, 052333,
2006). A block with syndrome s sends its parent a message over its logical classes L = I, X, Y, Z:

    m(L) = Σ Π_j m_j(E_j),  summed over the errors E of the block that have syndrome s and class L.

Here m_j is the message of the block's j-th child, or a qubit's error probabilities. The root's message sums to the
likelihood of the whole syndrome. A second pass, down the tree, gives the posterior probability of every error.

There are three modes. FAST multiplies probabilities, and passes down the derivative of the log-likelihood by each
message. LOG and MAX add logarithms, which cannot underflow, and pass down posterior weight: LOG spreads it over all
explanations (sum-product), and MAX gives it to the likeliest (max-sum).
"""

from collections import Counter, defaultdict
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from qecid import gf2, limits
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.model.codes import StabilizerCode, single_qubit_errors
from qecid.model.paulis import symplectic_products

_USE_WINDOWS = "Use --method windows."
_Terms = list[tuple[int, int, int]]
LANES = 128
"""The shots that are handled side by side, in loops that the compiler vectorises.

More lanes spread the cost of starting each loop, but a walk's rows must stay in the processor's cache.
"""
FAST, LOG, MAX = range(3)
NEGLIGIBLE = 1e-60
"""FAST sets smaller entries of a normalised message to zero, which keeps their products away from underflow."""
_SURPRISING = 1e-40
"""What FAST drops cannot matter unless the blocks above multiply it by more than one over this.

Their syndromes would then be all but impossible, and the caller turns to LOG.
"""


# The trellis of one block.
#
# A block's *sites* are its qubits and then, with measurement noise, the flips of its checks. Paulis are numbered I, X,
# Y, Z, so that they multiply by XOR. The trellis holds every pattern of errors with no syndrome, as a path through few
# states that ends in its logical class. The patterns with another syndrome are these shifted by one fixed pattern, so
# every shot walks the same trellis.


class Trellis(NamedTuple):
    """The sum over one block's errors, laid out as paths through states. All blocks of a code share it."""

    edges: Array
    """Rows (state before, state after, 4 × site + value), site by site and sorted by the state after."""
    products: Array
    """The sum over `edges` in fewer terms, for FAST. Rows (i, k, j), grouped by k, mean row k = Σ row i × row j."""
    derivatives: Array
    """Rows (k, i, j), grouped by i, for the chain rule through the products: ∂/∂(row i) = Σ ∂/∂(row k) × row j."""
    final_states: Array
    """The state in which each logical class ends."""
    shifts: Array
    """[syndrome, site]: a pattern of errors that has the syndrome and no logical action."""
    num_qubits: int
    num_checks: int
    root: int
    """The row of the state in which every path starts. The messages stand before it."""
    num_rows: int


def build_trellis(code: StabilizerCode, *, measurement_noise: bool) -> Trellis:
    """Build the trellis of a code with one logical qubit, or refuse if it has too many checks or states.

    A state is the syndrome and logical action of the sites so far. Only states from which a path can still end with no
    syndrome are kept.
    """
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
    """Merge neighbouring layers of the trellis wherever that saves terms, and return `Trellis.products`.

    Where paths hardly branch between two layers, it is cheaper to multiply their messages and skip the states between.
    Those products of messages take new rows, from `free_row` on.
    """
    layers, message_products = list(layers), _Terms()
    while max(savings := [_saving(*neighbours) for neighbours in pairwise(layers)], default=0) > 0:
        place = int(np.argmax(savings))
        leaving = defaultdict(list)
        for state, after, value in layers[place + 1]:
            leaving[state].append((after, value))
        paths = [(before, after, (u, v)) for before, state, u in layers[place] for after, v in leaving[state]]
        pairs = sorted({pair for _, _, pair in paths})
        rows = {pair: row for row, pair in enumerate(pairs, free_row + len(message_products))}
        message_products += [(u, row, v) for (u, v), row in rows.items()]
        merged = [(before, after, rows[pair]) for before, after, pair in paths]
        layers[place : place + 2] = [sorted(merged, key=lambda term: term[1])]
    return list(chain(message_products, *layers))


def _saving(first: _Terms, second: _Terms) -> int:
    """Return a lower bound on the number of terms that merging two layers would save."""
    arrivals = Counter(after for _, after, _ in first)
    paths = sum(arrivals[before] for before, _, _ in second)
    pairs = len({value for _, _, value in first}) * len({value for _, _, value in second})
    return len(first) + len(second) - paths - pairs


def _derivatives(products: _Terms) -> _Terms:
    """Return `Trellis.derivatives`. What was computed last comes first, so each row is complete before it is used."""
    turn = {k: position for position, (_, k, _) in enumerate(products, 1)}
    terms = [term for i, k, j in products for term in ((k, i, j), (k, j, i))]
    return sorted(terms, key=lambda term: (-turn.get(term[1], 0), term[1]))


def _shifts(sites: list[list[int]], num_checks: int) -> Array:
    """Return `Trellis.shifts`, given the effect of each value of each site.

    Syndromes that break a redundant check keep the empty pattern: they are refused when shots are read.
    """
    patterns = {0: bytes(len(sites))}
    for site, effects in enumerate(sites):
        for value, effect in enumerate(effects):
            if effect not in patterns:
                for known, pattern in list(patterns.items()):
                    patterns[known ^ effect] = pattern[:site] + bytes([pattern[site] ^ value]) + pattern[site + 1 :]
    return np.array([list(patterns.get(syndrome, patterns[0])) for syndrome in range(1 << num_checks)], np.uint8)


# Messages through one block, for LANES shots at once.
#
# All numbers of a walk are rows of one array [row, lane]: first the sites' messages, in row 4 × site + value, and then
# the states.


class Scratch(NamedTuple):
    """Working space for a walk, as [row, lane]. `states` is filled on the way up, and `flows` on the way down.

    `messages` is a view of the sites' rows of `states`, and `below` of the same rows of `flows`.
    """

    messages: Floats
    states: Floats
    flows: Floats
    below: Floats


@kernel
def new_scratch(trellis: Trellis) -> Scratch:
    """Allocate the working space for walks of this trellis."""
    count = 2 * trellis.num_rows * LANES
    spare = np.empty(count + 8)
    start = -np.int64(spare.ctypes.data // 8) % 8  # so that each row starts on a 64-byte line of the cache
    both = spare[start : start + count].reshape(2, trellis.num_rows, LANES)
    return Scratch(both[0][: trellis.root], both[0], both[1], both[1][: trellis.root])


@kernel
def walk(trellis: Trellis, mode: int, priors: Floats, first_row: int, syndromes: Array, scratch: Scratch) -> None:
    """Walk one block's trellis forward, with a syndrome for each lane.

    The messages from `first_row` on are set to the block's priors. Those before it must already hold the children's.
    """
    for row in range(first_row, len(priors)):
        for lane in range(LANES):
            scratch.messages[row, lane] = priors[row]
    shift(scratch.messages, trellis, syndromes)
    forward(trellis, mode, scratch.states)


@kernel
def walk_back(trellis: Trellis, mode: int, syndromes: Array, above: Floats, scale: Floats, scratch: Scratch) -> None:
    """After a walk, pass `above[class, lane]` down to `scratch.below`. `scale` is the one that `message_up` gave."""
    if mode == FAST:
        for logical in range(4):
            for lane in range(LANES):
                above[logical, lane] *= scale[lane]
    backward(trellis, mode, scratch.states, above, scratch.flows)
    shift(scratch.below, trellis, syndromes)


@kernel
def message_up(trellis: Trellis, mode: int, states: Floats, message: Floats, scale: Floats) -> None:
    """After a walk, fill message[class, lane]. In FAST it is divided by its sum, and `scale` receives one over that."""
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
def shift(messages: Floats, trellis: Trellis, syndromes: Array) -> None:
    """Multiply each site's Paulis by the shift of each lane's syndrome, which permutes its messages. Twice undoes
    it.
    """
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
def forward(trellis: Trellis, mode: int, states: Floats) -> None:
    """Compute the weight of all paths into each state, from the messages in the first rows of `states`."""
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
    """Pass `above`, which has a row for each logical class, back to the sites in the first rows of `flows`."""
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


@kernel
def _sum_products(terms: Array, out: Floats, right: Floats) -> None:
    """Set out[k] = Σ out[i] × right[j] over the rows (i, k, j) of `terms`, which are grouped by k.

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
def read_syndromes(packed: Array, start: int, num_checks: int, syndromes: Array) -> None:
    """Fill syndromes[block, lane] from the bit-packed shots from `start` on, with `num_checks` bits for each block.

    Lanes past the last shot repeat it; they are later given no weight.
    """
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


# The passes up and down the tree. Blocks are numbered as their checks are: the innermost level first, the root last.


class Weighted(NamedTuple):
    """A concatenated code's tree at some rates, in one of the three modes."""

    trellis: Trellis
    mode: int
    priors: Floats
    """[block, 4 × site + value]: the probability of each value of each site, or in LOG and MAX its logarithm."""
    num_inner: int
    """The number of innermost blocks."""
    tables: Floats
    """[block, syndrome, class]: the messages of the innermost blocks, which are then not walked. It may be empty."""


class _Messages(NamedTuple):
    """The messages of LANES shots.

    `syndromes` is [block, lane]. The others cover only the blocks that are walked: `up` and `down` are [block, class,
    lane], and `scales` is [block, lane].
    """

    syndromes: Array
    up: Floats
    down: Floats
    scales: Floats


@kernel
def top_messages(tree: Weighted, packed: Array, roots: Floats) -> tuple[float, bool]:
    """Pass bit-packed shots up the tree, and fill roots[shot, class] with the root's message.

    Returns the log-likelihood, without the part that the tables' scales hold, and whether the results can be trusted.
    They cannot if a shot is impossible, or too unlikely for FAST.
    """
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
    """Pass bit-packed shots up and down the tree, and add up what reaches the sites.

    That goes to sums[row_of_shot[shot], block, 4 × site + value] for the blocks that are walked, and to arrived[block,
    syndrome, class] for the cells of the tables. In FAST, the sums times the priors are the posteriors. Returns what
    `top_messages` does.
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
            first_prior = 4 * n if block >= num_inner else 0  # the rows before it went to the children
            for row in range(first_prior, len(below)):
                for lane in range(min(LANES, len(packed) - start)):
                    sums[row_of_shot[start + lane], block, row] += below[row, lane]
    return total, True


@kernel
def messages_down(tree: Weighted, packed: Array, downs: Array) -> bool:
    """Fill downs[row, class, shot] for at most LANES shots, and return whether the results can be trusted.

    The first rows get what comes down to each innermost block, and the others what comes down to the flips of the other
    blocks' checks.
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
    """Pass the LANES shots from `start` on up from the leaves to the root. Returns what `top_messages` does."""
    trellis, mode, priors, num_inner, tables = tree
    syndromes, up, down, scales = messages
    n, first, count = trellis.num_qubits, len(tables), min(LANES, len(packed) - start)
    read_syndromes(packed, start, trellis.num_checks, syndromes)
    log_likelihood, product = 0.0, np.ones(LANES)
    for block in range(first, len(priors)):
        if block >= num_inner:
            _gather(block, num_inner, n, syndromes, tables, up, scratch.messages)
        first_prior = 4 * n if block >= num_inner else 0
        walk(trellis, mode, priors[block], first_prior, syndromes[block], scratch)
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
    """Pass what came down to one block on to `scratch.below`. The root must come first, right after `_pass_up`."""
    trellis, mode, priors, num_inner, tables = tree
    syndromes, up, down, scales = messages
    n, first = trellis.num_qubits, len(tables)
    if block < len(priors) - 1:  # the root's walk is still in the scratch space
        if block >= num_inner:
            _gather(block, num_inner, n, syndromes, tables, up, scratch.messages)
        first_prior = 4 * n if block >= num_inner else 0
        walk(trellis, mode, priors[block], first_prior, syndromes[block], scratch)
    walk_back(trellis, mode, syndromes[block], down[block - first], scales[block - first], scratch)


@kernel
def _gather(block: int, num_inner: int, n: int, syndromes: Array, tables: Floats, up: Floats, messages: Floats) -> None:
    """Copy the messages of a block's children, the n blocks from n × (block − num_inner) on, to its sites."""
    for site in range(n):
        child = n * (block - num_inner) + site
        if child < len(tables):
            table, child_syndromes = tables[child], syndromes[child]
            for lane in range(LANES):
                syndrome = np.uint64(child_syndromes[lane])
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
    """Hand what reached a block's sites to its children: to their cells if they are tabulated, or else to `down`."""
    for site in range(n):
        child = n * (block - num_inner) + site
        if child < len(arrived):
            table, child_syndromes = arrived[child], syndromes[child]
            for lane in range(LANES):
                syndrome = np.uint64(child_syndromes[lane])
                for logical in range(4):
                    table[syndrome, logical] += below[4 * site + logical, lane]
        else:
            for logical in range(4):
                for lane in range(LANES):
                    down[child - len(arrived), logical, lane] = below[4 * site + logical, lane]


@kernel
def _record(block: int, num_inner: int, n: int, below: Floats, downs: Array, down: Floats) -> None:
    """Do as `_scatter` does, but keep each shot apart in `downs`, as `messages_down` describes."""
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
    """Fill `above` with what the root passes down, and return the part of the log-likelihood in the root's message."""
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
    """Tell whether, along some path from the root, the blocks' syndromes were together nearly impossible."""
    gains = scales.copy()
    for block in range(len(gains) + skipped - 2, skipped - 1, -1):
        parent = num_inner + block // n
        for lane in range(LANES):
            gains[block - skipped, lane] *= gains[parent - skipped, lane]
    surprises = 0
    for gain in gains.reshape(-1):
        surprises += not gain < 1 / _SURPRISING
    return surprises > 0


# The innermost blocks.
#
# Their upward messages depend only on their own syndromes, so they come from a table with a *cell* for each block and
# syndrome. What comes down to them is summed by cell over all shots, and passed on to the qubits once.


@kernel
def inner_tables(
    trellis: Trellis, mode: int, priors: Floats, tables: Floats, scales: Floats, first: int, stop: int
) -> None:
    """Fill tables[block, syndrome, class] and scales[block, syndrome] for a range of innermost blocks.

    They hold the upward message of each cell, and in FAST the factor by which that was normalised.
    """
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
    """Pass what `arrived` at the cells of a range of innermost blocks down, and add it to sums[block, row]."""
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
def walk_cells(
    trellis: Trellis, mode: int, priors: Floats, start: int, stop: int, syndromes: Array, scratch: Scratch
) -> None:
    """Walk the cells from `start` on, one in each lane. Cell c is syndrome c mod 2^checks of block c div 2^checks."""
    for lane in range(LANES):
        cell = min(start + lane, stop - 1)
        syndromes[lane] = cell & ((1 << trellis.num_checks) - 1)
        for row in range(priors.shape[1]):
            scratch.messages[row, lane] = priors[cell >> trellis.num_checks, row]
    shift(scratch.messages, trellis, syndromes)
    forward(trellis, mode, scratch.states)


@kernel
def summed_by_syndrome(values: Floats, packed: Array, num_checks: int) -> float:
    """Sum values[block, its syndrome] over the bit-packed shots and the innermost blocks."""
    syndromes, total = np.empty((len(values), LANES), np.int64), 0.0
    for start in range(0, len(packed), LANES):
        read_syndromes(packed, start, num_checks, syndromes)
        for block in range(len(values)):
            for lane in range(min(LANES, len(packed) - start)):
                total += values[block, syndromes[block, lane]]
    return total


@kernel
def count_syndromes(packed: Array, num_checks: int, counts: Floats) -> None:
    """Add the bit-packed shots to counts[innermost block, syndrome]."""
    syndromes = np.empty((len(counts), LANES), np.int64)
    for start in range(0, len(packed), LANES):
        read_syndromes(packed, start, num_checks, syndromes)
        for block in range(len(counts)):
            for lane in range(min(LANES, len(packed) - start)):
                counts[block, syndromes[block, lane]] += 1


# Each shot's score, ∂ ln P(syndrome)/∂(an error's probability).
#
# In an innermost block the score is linear in the message that comes down, with slopes that depend only on the cell.


@kernel
def fill_slopes(
    trellis: Trellis, priors: Floats, scales: Floats, changes: Floats, slopes: Array, first: int, stop: int
) -> None:
    """Fill slopes[block, syndrome, class, error] for a range of innermost blocks.

    A slope is the derivative of the cell's message, at a fixed scale, by the error's probability. changes[block, error,
    row] is the derivative of the priors by that probability.
    """
    scratch, syndromes = new_scratch(trellis), np.empty(LANES, np.int64)
    above, scale, size = np.empty((4, LANES)), np.zeros(LANES), slopes.shape[1]
    for start in range(first * size, stop * size, LANES):
        for logical in range(4):
            walk_cells(trellis, FAST, priors, start, stop * size, syndromes, scratch)
            count = min(LANES, stop * size - start)
            above.fill(0)
            for lane in range(count):
                found = scales[(start + lane) >> trellis.num_checks, syndromes[lane]]
                above[logical, lane] = 1
                scale[lane] = found if found < np.inf else 0.0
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
    """Set scores[shot, block × errors + error] = Σ_class slopes × downs[block, class, shot], for at most LANES
    shots.
    """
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
