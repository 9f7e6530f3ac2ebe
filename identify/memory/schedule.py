"""Layers of gates between each check's ancilla and its qubits.

Checks that agree on every qubit that they share can be measured in any interleaving. So checks are sorted into such
groups, each group's gates are layered by colouring edges, and on every qubit one group comes before the next.

A fault on an ancilla spreads to all qubits that its check has yet to touch, or equivalently to all that it has touched.
Such a *hook error* can do the work of several faults in a logical error. Where every qubit is in at most two checks of
a group, as in the surface, toric, Shor and Bacon-Shor codes, the gates are ordered against that instead: each hook acts
like an error on at most one qubit if it can, and else flips as many checks as possible, since other faults must then
hide all of those. In the surface code that makes every hook a diagonal of its face, which shortens no logical operator.
"""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

import networkx as nx
from scipy.sparse.csgraph import maximum_bipartite_matching

from qecid.identify import gf2

Operator: TypeAlias = dict[int, str]
"""The letter on each qubit."""

# Ordering a check takes time as the square of its weight, and all checks together may take this much.
_MOST_STEPS_TO_ORDER = 3_000_000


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


def layers_of(checks: list[Operator], groups: list[list[int]], logicals: list[Operator]) -> list[list[Gate]]:
    """Each gate goes into the first layer where its ancilla and qubit are free, and earlier groups are done."""
    layers: defaultdict[int, list[Gate]] = defaultdict(list)
    of_qubit, of_check = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
    hooks = _Hooks(checks, logicals) if _can_avoid_hooks(checks, groups) else None
    for group in groups:
        ready = {qubit: max(times) + 1 for qubit, times in of_qubit.items()}
        gates = [Gate(check, qubit) for check in group for qubit in checks[check]]
        for gate in hooks.in_order(group) if hooks else _by_colour(gates):
            time = ready.get(gate.qubit, 0)
            if hooks:
                time = max(time, max(of_check[gate.check], default=-1) + 1)
            while time in of_qubit[gate.qubit] or time in of_check[gate.check]:
                time += 1
            layers[time].append(gate)
            of_qubit[gate.qubit].add(time)
            of_check[gate.check].add(time)
    return [sorted(layers[time]) for time in sorted(layers)]


def _can_avoid_hooks(checks: list[Operator], groups: list[list[int]]) -> bool:
    """Whether the code is one that the rule about hooks suits. A check on three qubits or fewer has no harmful hook."""
    weights = [len(check) for check in checks]
    if len(groups) > 2 or max(weights) <= 3 or sum(weight**2 for weight in weights) > _MOST_STEPS_TO_ORDER:
        return False
    return all(max(Counter(qubit for check in group for qubit in checks[check]).values()) <= 2 for group in groups)


class _Hooks:
    """Orders gates by the effect of their hooks: the set of checks and logical operators that a hook flips."""

    def __init__(self, checks: list[Operator], logicals: list[Operator]) -> None:
        self._checks = checks
        flipped = defaultdict[tuple[int, str], set[int]](set)
        for number, operator in enumerate(checks + logicals):
            for qubit, own in operator.items():
                for letter in "XYZ".replace(own, ""):
                    flipped[qubit, letter].add(number)
        self._effects = defaultdict(frozenset[int], {error: frozenset(own) for error, own in flipped.items()})
        self._harmless = {frozenset[int](), *self._effects.values()}

    def in_order(self, group: list[int]) -> Iterator[Gate]:
        """The gates of a group, in waves in which as many checks as possible take one of their best next qubits."""
        left = {
            check: {qubit: self._effects[qubit, letter] for qubit, letter in self._checks[check].items()}
            for check in group
        }
        hook = dict.fromkeys(group, frozenset[int]())
        width = 1 + max(qubit for own in left.values() for qubit in own)
        while waiting := [check for check in group if left[check]]:
            choices = gf2.from_supports([self._best_next(hook[check], left[check]) for check in waiting], width)
            for check, qubit in zip(waiting, maximum_bipartite_matching(choices, "column").tolist(), strict=True):
                if qubit >= 0:
                    hook[check] ^= left[check].pop(qubit)
                    yield Gate(check, qubit)

    def _best_next(self, hook: frozenset[int], left: dict[int, frozenset[int]]) -> list[int]:
        scores = {qubit: self._safety(hook ^ effect) for qubit, effect in left.items()}
        best = max(scores.values())
        return [qubit for qubit, score in scores.items() if score == best]

    def _safety(self, hook: frozenset[int]) -> float:
        return math.inf if hook in self._harmless else sum(number < len(self._checks) for number in hook)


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
