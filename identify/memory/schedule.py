"""Layers of gates between each check's ancilla and its qubits.

Checks that agree on every qubit that they share can be measured in any interleaving. So checks are sorted into such
groups, each group's gates are layered by colouring edges, and on every qubit one group comes before the next.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

import networkx as nx

Operator: TypeAlias = dict[int, str]
"""The letter on each qubit."""


class Gate(NamedTuple):
    check: int
    qubit: int


def agreeing_groups(checks: list[Operator]) -> list[list[int]]:
    """There are at most two for a CSS code, or one that local Cliffords make so."""
    letters = [{*check.values()} for check in checks]
    if all(len(own) <= 1 for own in letters):
        groups = [[i for i, own in enumerate(letters) if own == {letter}] for letter in "XYZ"]
        return [group for group in groups if group]
    on_qubit = defaultdict[int, defaultdict[str, list[int]]](lambda: defaultdict(list))
    for number, check in enumerate(checks):
        for qubit, letter in check.items():
            on_qubit[qubit][letter].append(number)
    clashes = nx.empty_graph(len(checks))
    for by_letter in on_qubit.values():
        for some, others in combinations(by_letter.values(), 2):
            clashes.add_edges_from(product(some, others))
    colours = nx.bipartite.color(clashes) if nx.is_bipartite(clashes) else nx.greedy_color(clashes)
    return [sorted(i for i in colours if colours[i] == colour) for colour in dict.fromkeys(map(colours.get, clashes))]


def layers_of(checks: list[Operator], groups: list[list[int]]) -> list[list[Gate]]:
    """Each gate goes into the first layer where its ancilla and qubit are free, and earlier groups are done."""
    layers: defaultdict[int, list[Gate]] = defaultdict(list)
    of_qubit, of_check = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
    for group in groups:
        ready = {qubit: max(times) + 1 for qubit, times in of_qubit.items()}
        for gate in _by_colour([Gate(check, qubit) for check in group for qubit in checks[check]]):
            time = ready.get(gate.qubit, 0)
            while time in of_qubit[gate.qubit] or time in of_check[gate.check]:
                time += 1
            layers[time].append(gate)
            of_qubit[gate.qubit].add(time)
            of_check[gate.check].add(time)
    return [sorted(layers[time]) for time in sorted(layers)]


def _by_colour(gates: list[Gate]) -> Iterator[Gate]:
    """With as few colours as the busiest check or qubit has gates (Kőnig): each is a matching that holds all those."""
    graph = nx.Graph((4 * gate.check, 4 * gate.qubit + 1) for gate in gates)
    while graph.number_of_edges():
        # Beside a mirror image, in which each less busy node may take its own image, a perfect matching exists.
        most = max(degree for _, degree in graph.degree)
        doubled = nx.Graph([*graph.edges, *((a + 2, b + 2) for a, b in graph.edges)])
        doubled.add_edges_from((node, node + 2) for node, degree in graph.degree if degree < most)
        with _room_to_recurse(len(doubled)):
            partners = nx.bipartite.hopcroft_karp_matching(doubled, [node for node in doubled if node % 4 in (0, 3)])
        matched = sorted((a, b) for a, b in partners.items() if (a % 4, b % 4) == (0, 1))
        graph.remove_edges_from(matched)
        yield from (Gate(a // 4, b // 4) for a, b in matched)


@contextmanager
def _room_to_recurse(depth: int) -> Iterator[None]:
    """networkx follows each augmenting path by recursion."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + depth)
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
