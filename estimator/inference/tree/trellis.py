"""The trellis of one block: every pattern of errors with no syndrome, as paths through few states.

A block's *sites* are its qubits, the flips of its checks, and last its logical qubit. Paulis are numbered I, X, Y, Z,
so that they multiply by XOR. The patterns with another syndrome are those with none, shifted by one fixed pattern,
so every shot walks the same trellis.

All numbers of a walk are rows of one array: first 4 × site + value for the sites' messages, then the states.
"""

from collections import Counter, defaultdict
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from qecid.estimator.numerics import Array
from qecid.identify import StabilizerCode, gf2, limits
from qecid.identify.codes import single_qubit_errors, symplectic_products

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
