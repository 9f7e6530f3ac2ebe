"""The plan of a memory experiment for any code: its schedule of gates, its bases, and the distance that it keeps.

`qecid.files.memory_experiment` writes the circuit from this plan. See "A circuit for any code" in docs/circuits.md.

**The schedule.** Each check has an ancilla, which meets the check's qubits one at a time. Checks that agree on every
qubit that they share can be measured in any interleaving. So checks are sorted into such groups, each group's gates are
layered by colouring edges, and on every qubit one group comes before the next.

**Hook errors.** A fault on an ancilla spreads to all qubits that its check has yet to touch, or equivalently to all
that it has touched. Such a *hook error* can do the work of several faults in a logical error. Where every qubit is in
at most two checks of a group, as in the surface, toric, Shor and Bacon-Shor codes, the gates are ordered against that
instead. Each hook then acts like an error on at most one qubit if it can, and else flips as many checks as possible,
since other faults must hide all of those. In the surface code that makes every hook a diagonal of its face, which
shortens no logical operator.

**The distance.** Stim searches for few faults that flip an observable unseen. Its searches cannot be stopped, so each
is allowed only as much as its foreseen number of steps permits, for about a second in all. They are not exhaustive: a
weight that they find is certain to fail, but a lower one may exist.
"""

import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations, product
from math import comb
from typing import NamedTuple, TypeAlias

import networkx as nx
import stim
from scipy import sparse

from qecid import gf2
from qecid.text import counted

Operator: TypeAlias = dict[int, str]
"""A Pauli operator, as the letter on each qubit that it acts on."""

_MOST_STEPS_TO_ORDER = 3_000_000
"""Ordering a check against hooks takes its weight squared in steps. Past this total, edges are coloured instead."""
MOST_LOCATIONS = 20_000
"""The most qubits times layers in the rounds that are searched. Past this, adding their noise alone takes too long."""

_GRAPH_STEPS = 300_000
"""The most foreseen steps for the search among errors that flip at most two detectors. Past this it is skipped."""
_SET_STEPS = 15_000_000
"""The most foreseen steps for the wider search. More would allow more detection events at once, but take longer."""
_MOST_EVENTS = 8
"""The most detection events that the wider search holds at once, however small the circuit."""
_MOST_OBSERVABLES = 4
"""The number of observables that the wider search looks at. Each one doubles its work."""
SKIPPED = "The circuit is too large to search for its least failing weight, so its distance may be below the code's."
_NOT_FOUND = "Stim's short search found no faults that fail unseen, so the circuit's distance may be below the code's."
_FOUND = "The least failing weight that Stim's search finds is {weight}: {faults} can flip an observable unseen."
_LOST = "The circuit loses distance: it fails with {faults}, while errors on the code's qubits alone need {code}."
_MAYBE_LOST = (
    "The circuit may lose distance: it fails with {faults}, while the same search finds no failure among errors on "
    "the code's qubits alone."
)


# The schedule of gates


class Gate(NamedTuple):
    """A two-qubit gate between the ancilla of a check and one of that check's qubits."""

    check: int
    qubit: int


def agreeing_groups(checks: list[Operator]) -> list[list[int]]:
    """Sort the checks' numbers into groups whose checks have the same letter on every qubit that they share.

    There are at most two groups for a CSS code, or for one that local Cliffords make CSS.
    """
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
    """Schedule the gates of one round, and return them layer by layer.

    Each gate goes into the first layer in which its ancilla and its qubit are free, and earlier groups are done with
    that qubit. `groups` come from `agreeing_groups`, and `logicals` help to judge which hook errors are harmless.
    """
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
    """Return whether the rule about hooks suits the code. A check on three qubits or fewer has no harmful hook."""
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
        """Yield the gates of a group in waves, in each of which as many checks as possible take a best next qubit."""
        left = {
            check: {qubit: self._effects[qubit, letter] for qubit, letter in self._checks[check].items()}
            for check in group
        }
        hook = dict.fromkeys(group, frozenset[int]())
        width = 1 + max(qubit for own in left.values() for qubit in own)
        while waiting := [check for check in group if left[check]]:
            choices = gf2.from_supports([self._best_next(hook[check], left[check]) for check in waiting], width)
            for check, qubit in zip(
                waiting, sparse.csgraph.maximum_bipartite_matching(choices, "column").tolist(), strict=True
            ):
                if qubit >= 0:
                    hook[check] ^= left[check].pop(qubit)
                    yield Gate(check, qubit)

    def _best_next(self, hook: frozenset[int], left: dict[int, frozenset[int]]) -> list[int]:
        """Return the qubits that would make a check's `hook` safest.

        `left` has the effect of each qubit still to come.
        """
        scores = {qubit: self._safety(hook ^ effect) for qubit, effect in left.items()}
        best = max(scores.values())
        return [qubit for qubit, score in scores.items() if score == best]

    def _safety(self, hook: frozenset[int]) -> float:
        """Score a hook by how many checks it flips, or as infinite if it acts like at most one qubit's error."""
        return math.inf if hook in self._harmless else sum(number < len(self._checks) for number in hook)


def _by_colour(gates: list[Gate]) -> Iterator[Gate]:
    """Yield the gates colour by colour, in an edge colouring of the bipartite graph of checks and qubits.

    By Kőnig's theorem, as many colours suffice as the busiest check or qubit has gates. Each colour is a matching that
    covers all the nodes which are then busiest.
    """
    # Node 4c is check c and node 4q + 1 is qubit q. Adding 2 gives a node's mirror image.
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
    """Raise Python's recursion limit by `depth` within the block: networkx follows augmenting paths by recursion."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + depth)
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


# The bases of preparation and readout


class Readout(NamedTuple):
    """The basis in which each data qubit is prepared and read out, and what that readout determines."""

    letters: list[str]
    """The basis of each qubit."""
    stabilizers: list[tuple[list[int], list[int]]]
    """For each product of checks that the readout determines, those checks and the product's qubits."""
    observables: list[list[int]]
    """The qubits of each logical operator that the readout determines. There are fewer than k if no basis gives all."""


def readout_of(
    num_qubits: int, checks: list[Operator], groups: list[list[int]], logicals: list[Operator], basis: str
) -> Readout:
    """Choose the readout for a memory experiment in `basis`, which is X or Z.

    If the checks split into two halves as a CSS code's do, the qubits are read in the basis of one half. Otherwise, or
    if that misses a logical qubit, they are read in the basis of the code's own X̄ or Z̄. `logicals` has every X̄
    first.
    """
    k = len(logicals) // 2
    own = logicals[:k] if basis == "X" else logicals[k:]
    if (halves := _bases_of_halves(num_qubits, checks, groups)) is not None:
        found = _readout(halves[basis], checks, logicals)
        if len(found.observables) == k:
            return found
    letters = _letters_of(own)
    return _readout([letters.get(qubit, basis) for qubit in range(num_qubits)], checks, own)


def _letters_of(operators: Iterable[Operator]) -> Operator:
    return {qubit: letter for operator in operators for qubit, letter in operator.items()}


def _bases_of_halves(num_qubits: int, checks: list[Operator], groups: list[list[int]]) -> dict[str, list[str]] | None:
    """Return each qubit's letter for the bases X and Z, or None unless local Cliffords make the checks CSS."""
    if len(groups) > 2:
        return None
    halves = [_letters_of(checks[check] for check in group) for group in [*groups, [], []][:2]]
    if all(len({*half.values()}) <= 1 for half in halves):
        halves.sort(key=lambda half: ("Z" in half.values()) - ("X" in half.values()))
    bases: dict[str, list[str]] = {"X": [], "Z": []}
    for qubit in range(num_qubits):
        x, z = (half.get(qubit) for half in halves)
        if x and x == z:
            return None
        bases["X"].append(x or ("Z" if z == "X" else "X"))
        bases["Z"].append(z or ("X" if x == "Z" else "Z"))
    return bases


def _readout(letters: list[str], checks: list[Operator], logicals: list[Operator]) -> Readout:
    """Find the checks, logical operators and products of them that a readout in the bases `letters` determines.

    A product is determined if each of its letters is its qubit's basis. That is a linear condition, solved by
    elimination.
    """
    operators = checks + logicals
    stabilizers, observables = [], []
    basis = gf2.Basis(tag_bits=len(operators))
    for number, operator in enumerate(operators):
        across = [qubit for qubit, letter in operator.items() if letter != letters[qubit]]
        factors, qubits = [number], list(operator)
        if across:
            residue = basis.add(gf2.pack(across) << len(operators) | 1 << number)
            if residue >> len(operators):
                continue
            factors = sorted(gf2.ones(residue))
            qubits = _support(operators[factor] for factor in factors)
        if number >= len(checks):
            observables.append(qubits)
        elif qubits or not across:
            stabilizers.append((factors, qubits))
    return Readout(letters, stabilizers, observables)


def _support(operators: Iterable[Operator]) -> list[int]:
    """Return the qubits on which the product of the operators is not the identity."""
    product: dict[int, int] = {}
    for operator in operators:
        for qubit, letter in operator.items():
            product[qubit] = product.get(qubit, 0) ^ "IXZY".index(letter)
    return sorted(qubit for qubit, letter in product.items() if letter)


# The search for the least failing weight


class Distance(NamedTuple):
    """The least failing weights that were found. A weight is None if there was no search, or it found nothing."""

    of_circuit: int | None
    """The fewest faults in the circuit that flip an observable and no detector."""
    of_code: int | None
    """The least weight of a logical operator that flips one of the circuit's observables."""
    notes: list[str]
    """What the search found, in words."""
    warnings: list[str]
    """A warning if the circuit loses distance, or may."""


def distance_of(noisy: stim.Circuit, with_data_noise: stim.Circuit) -> Distance:
    """Compare a circuit in which every operation is noisy with one in which only the code's qubits are."""
    weight, of_code = least_failing_weight(noisy), least_failing_weight(with_data_noise)
    # An error on one of the code's qubits is a fault of the circuit too.
    weight = min(filter(None, (weight, of_code)), default=None)
    if weight is None:
        return Distance(None, None, [_NOT_FOUND], [])
    words = {"weight": weight, "faults": counted(weight, "fault"), "code": of_code}
    warnings = []
    if of_code is None:
        warnings.append(_MAYBE_LOST)
    elif weight < of_code:
        warnings.append(_LOST)
    return Distance(weight, of_code, [_FOUND.format(**words)], [text.format(**words) for text in warnings])


def least_failing_weight(circuit: stim.Circuit) -> int | None:
    """Return the fewest faults found that flip an observable and no detector, or None if none are found."""
    dem = circuit.detector_error_model(flatten_loops=True)
    errors = [line.split()[1:] for line in str(dem).split("\n") if line.startswith("error")]
    flipped = [[target for target in targets if target[0] == "D"] for targets in errors]
    detectors = len({detector for own in flipped for detector in own})
    weights, patterns = [], 2 ** min(dem.num_observables, _MOST_OBSERVABLES)
    # The search in the graph starts from each error that flips an observable, and may follow every edge from there.
    edges = [targets for targets, own in zip(errors, flipped, strict=True) if len(own) <= 2]
    if patterns * len(edges) * sum(targets[-1][0] == "L" for targets in edges) <= _GRAPH_STEPS:
        with suppress(ValueError):  # Stim's way to say that it found nothing
            weights.append(dem.shortest_graphlike_error(ignore_ungraphlike_errors=True).num_errors)
    # The wider search also takes errors that flip more detectors. From each set of detection events, with each pattern
    # of flipped observables, it tries every error of one detector.
    steps_from_a_set = patterns * sum(map(len, flipped)) // max(detectors, 1)
    sets, events = 1, 0
    while events < _MOST_EVENTS and (sets := sets + comb(detectors, events + 1)) * steps_from_a_set <= _SET_STEPS:
        events += 1
    if events > 2 and len(edges) < len(errors) and weights != [1]:
        with suppress(ValueError):
            found = _with_first_observables(circuit).search_for_undetectable_logical_errors(
                dont_explore_detection_event_sets_with_size_above=events,
                dont_explore_edges_with_degree_above=detectors,
                dont_explore_edges_increasing_symptom_degree=False,
                canonicalize_circuit_errors=True,
            )
            weights.append(len(found))
    return min(weights, default=None)


def _with_first_observables(circuit: stim.Circuit) -> stim.Circuit:
    """Return the circuit with only its first few observables, since each one doubles the wider search."""
    lines = [(line, re.match(r"\s*OBSERVABLE_INCLUDE\(([0-9]+)\)", line)) for line in str(circuit).split("\n")]
    return stim.Circuit("\n".join(line for line, found in lines if not found or int(found[1]) < _MOST_OBSERVABLES))
