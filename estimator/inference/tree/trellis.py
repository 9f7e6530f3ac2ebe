"""The trellis of one block: every pattern of errors with no syndrome, as paths through few states.

A block's *sites* are its qubits, the flips of its checks, and last its logical qubit. Paulis are numbered I, X, Y, Z,
so that they multiply by XOR. The patterns with another syndrome are those with none, shifted by one fixed pattern,
so every shot walks the same trellis.
"""

from typing import NamedTuple

import numpy as np

from qecid.estimator.numerics import Array
from qecid.identify import StabilizerCode, gf2, limits
from qecid.identify.codes import single_qubit_errors, symplectic_products

_USE_WINDOWS = "Use --method windows."


class Trellis(NamedTuple):
    edges: Array
    """Rows (state before, state after, 4 × site + value), site by site and sorted by the state after."""
    edges_back: Array
    """Rows (state after, state before, value), sorted backward by the state before."""
    edges_by_value: Array
    """Rows (state before, value, state after), sorted by value."""
    final_states: Array
    """The state in which each logical class ends."""
    shifts: Array
    """For each syndrome, a pattern over the sites that has it and no logical action."""
    num_qubits: int
    num_checks: int
    num_states: int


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
    edges, numbers, num_states = [], {0: 0}, 1
    for site, allowed in zip(order, reversed(can_finish[:-1]), strict=True):
        steps = [(state ^ effect, state, value) for state in numbers for value, effect in enumerate(sites[site])]
        steps = sorted(step for step in steps if step[0] in allowed)
        following = {state: num_states + i for i, state in enumerate(dict.fromkeys(step[0] for step in steps))}
        edges += [(numbers[before], following[after], 4 * site + value) for after, before, value in steps]
        numbers, num_states = following, num_states + len(following)
        limits.require(num_states, limits.TRELLIS_STATES, "or more trellis states in one block", _USE_WINDOWS)
    final_states = np.array([numbers[state] for state in classes], np.uint32)
    back = sorted(((after, before, value) for before, after, value in edges), key=lambda edge: -edge[1])
    by_value = sorted(((before, value, after) for before, after, value in edges), key=lambda edge: edge[1])
    forward, backward, sideways = (np.array(rows, np.uint32) for rows in (edges, back, by_value))
    return Trellis(forward, backward, sideways, final_states, _shifts(sites, m), n, m, num_states)


def _shifts(sites: list[list[int]], num_checks: int) -> Array:
    """Syndromes that break a redundant check keep the empty pattern: they are refused when shots are read."""
    patterns = {0: bytes(len(sites))}
    for site, effects in enumerate(sites):
        for value, effect in enumerate(effects):
            if effect not in patterns:
                for known, pattern in list(patterns.items()):
                    patterns[known ^ effect] = pattern[:site] + bytes([pattern[site] ^ value]) + pattern[site + 1 :]
    return np.array([list(patterns.get(syndrome, patterns[0])) for syndrome in range(1 << num_checks)], np.uint8)
