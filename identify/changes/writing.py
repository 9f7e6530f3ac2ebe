"""Folding a layer, waiting after one, resetting again and measuring twice. A circuit's own noise is copied too."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, groupby
from typing import Literal, NamedTuple, TypeAlias

import stim

from qecid.identify.changes.moments import Item, Moment, moments_of, with_their_noise
from qecid.identify.noise import gate_data, halves
from qecid.identify.text import counted

Action: TypeAlias = Literal["fold", "cycle", "wait", "reset"]
_LONGEST_CYCLE = 4


class Change(NamedTuple):
    """Made in every round."""

    action: Action
    operations: frozenset[object]
    place: int
    """Among the circuit's layers that have these operations in a round. With them it names a layer at any length."""


class Written(NamedTuple):
    circuit: stim.Circuit
    causes: list[Change | None]
    """For each layer, the change that added it."""


class Changeable:
    def __init__(self, circuit: stim.Circuit) -> None:
        self._moments = moments_of(circuit)
        self._coordinates = circuit.get_final_qubit_coordinates()
        self._changes: dict[Moment, list[Change]] = {}
        places = Counter[frozenset[object]]()
        for moment in self._moments:
            if moment.first is moment:
                operations = frozenset[object](
                    item.step.operation for item in moment.of_kind("gate", "measurement", "reset")
                )
                places[operations] += 1
                self._changes[moment] = [
                    Change(action, operations, places[operations]) for action in self._actions(moment)
                ]

    def _actions(self, moment: Moment) -> Iterator[Action]:
        if moment.of_kind("gate"):
            yield "fold"
            # The inverse of such a gate is a new part, so folding alone may not tell two of them apart.
            if 2 < _order_of(moment) <= _LONGEST_CYCLE:
                yield "cycle"
        elif not moment.of_kind("measurement", "feedback") and moment is not self._moments[0]:
            yield "reset"
        yield "wait"

    @property
    def changes(self) -> list[Change]:
        return [change for own in self._changes.values() for change in own]

    def written(self, counts: Mapping[Change, int], *, measures_twice: bool) -> Written:
        writer = _Writer(self._coordinates)
        for moment in self._moments:
            changes = self._changes.get(moment.first, []) if moment.first else []
            for change in (change for change in changes if change.action == "reset" and not moment.of_kind("feedback")):
                for _ in range(counts.get(change, 0)):
                    writer.write(with_their_noise(moment, moment.of_kind("reset"), with_idling=True), change)
            repeated = _repeatable(moment) if measures_twice else []
            writer.write(list(_first_of_two(moment, repeated)), None)
            if repeated:
                writer.write(with_their_noise(moment, repeated, with_idling=True), None, is_again=True)
            for change in (change for change in changes if change.action != "reset"):
                if counts.get(change) and not (change.action == "wait" and moment is self._moments[-1]):
                    layers = [self._waiting] if change.action == "wait" else _folding(moment)
                    layers = layers[1:] * _order_of(moment) if change.action == "cycle" else layers
                    for items in layers * counts[change]:
                        writer.write(items, change)
        return Written(stim.Circuit("\n".join(writer.lines)), writer.causes)

    def described(self, counts: Mapping[Change, int], *, measures_twice: bool) -> Iterator[str]:
        for moment, changes in self._changes.items():
            times = sum(other.first is moment for other in self._moments)
            layer = f"layer {moment.number + 1} ({_contents(moment)})" + " and its like in other rounds" * (times > 1)
            for change in changes:
                if number := counts.get(change, 0):
                    yield {
                        "fold": f"runs the gates G of {layer} as G{' G⁻¹ G' * number}",
                        "cycle": f"runs the gates of {layer} {number * _order_of(moment)} more times, which cancel",
                        "reset": f"runs {layer} {number + 1} times",
                        "wait": f"waits {counted(number, 'layer')} after {layer}",
                    }[change.action]
        if measures_twice:
            yield "repeats each measurement in the next layer, with a detector on the two results"

    @cached_property
    def _waiting(self) -> list[Item]:
        """A qubit's noise while others run two-qubit gates; for one that never waits then, while they run any."""
        found: list[dict[int, list[Item]]] = [{}, {}]
        for moment in self._moments:
            if not moment.of_kind("measurement", "reset", "feedback"):
                is_short = max((len(item.qubits) for item in moment.of_kind("gate")), default=2) == 1
                idle = [item for item in _before_any_gate(moment) if len(item.qubits) == 1]
                for qubit in {item.qubits[0] for item in idle} - found[is_short].keys():
                    found[is_short][qubit] = [item for item in idle if item.qubits == (qubit,)]
        long, short = found
        return [item for _, own in sorted((short | long).items()) for item in own] if long else []


def _contents(moment: Moment) -> str:
    names = Counter(item.step.instruction.name for item in moment.of_kind("gate", "measurement", "reset"))
    return ", ".join(f"{number} {name}" for name, number in names.items())


def _before_any_gate(moment: Moment) -> Iterator[Item]:
    """The noise on qubits that have had no gate in this layer yet."""
    used = set[int]()
    for item in moment.items:
        if item.kind == "gate":
            used.update(item.qubits)
        elif item.kind == "noise" and not item.event and used.isdisjoint(item.qubits):
            yield item


def _order_of(moment: Moment) -> int:
    """How many runs of its gates undo each other; 0 where they share qubits."""
    gates = moment.of_kind("gate")
    if len({qubit for gate in gates for qubit in gate.qubits}) < sum(len(gate.qubits) for gate in gates):
        return 0
    orders = []
    for name in {gate.step.instruction.name for gate in gates}:
        # A rotation about a product of Paulis has the order of S.
        tableau = gate_data("S" if gate_data(name).takes_pauli_targets else name).tableau
        orders.append(next(power for power in count(1) if tableau**power == stim.Tableau(len(tableau))))
    return math.lcm(*orders)


def _folding(moment: Moment) -> list[list[Item]]:
    """G⁻¹ and G."""
    gates = moment.of_kind("gate")
    forward = with_their_noise(moment, gates, with_idling=not moment.of_kind("measurement", "reset", "feedback"))
    qubits = [qubit for gate in gates for qubit in gate.qubits]
    # Noise before a qubit's gate is a wait for that gate, which is not repeated.
    waits = {item for item in _before_any_gate(moment) if not set(qubits).isdisjoint(item.qubits)}
    forward = [item for item in forward if item not in waits]
    order = forward
    if len(set(qubits)) < len(qubits):
        order = sorted(forward, key=lambda item: -item.event.number if item.event else -float("inf"))
    return [list(map(_inverted, order)), forward]


def _inverted(item: Item) -> Item:
    instruction = item.step.instruction
    if item.kind == "gate":
        instruction = instruction._replace(name=gate_data(instruction.name).inverse.name)
    elif item.event and item.step.declared_owner:
        instruction = instruction._replace(tag=gate_data(item.event.step.instruction.name).inverse.name)
    return replace(item, step=item.step._replace(instruction=instruction))


def _repeatable(moment: Moment) -> list[Item]:
    """The measurements after which nothing in the layer changes their qubits."""
    found, changed = [], set[int]()
    for item in reversed(moment.of_kind("gate", "measurement", "reset", "feedback")):
        if item.kind == "measurement" and changed.isdisjoint(item.qubits):
            found.append(item)
        if not (item.step.operation and item.step.operation.is_product_measurement):
            changed.update(item.qubits)
    return found[::-1]


def _first_of_two(moment: Moment, repeated: Sequence[Item]) -> Iterator[Item]:
    """The layer with these measurements left without their resets, and without the noise of those."""
    resets = {item.event for item in repeated if item.step.operation and item.step.operation.resets}
    chosen = set(repeated)
    for item in moment.items:
        if item in chosen:
            yield _only_read(item)
        elif item.event not in resets:
            yield item


def _only_read(item: Item) -> Item:
    """A flip before a last readout stands for a wrong result. Before a second readout, the two are not the same."""
    step, instruction, flips = item.step, item.step.instruction, item.flips
    assert step.operation is not None
    if step.operation.resets:
        instruction = instruction._replace(name=halves(step.operation)[0])
    if len(flips) == 1 and not step.is_noisy:
        instruction, flips = instruction._replace(arguments=flips[0].instruction.arguments), []
    return replace(item, step=step._replace(instruction=instruction), flips=flips)


class _Writer:
    """Keeps every `rec[]` on the result that it meant."""

    def __init__(self, coordinates: Mapping[int, list[float]]) -> None:
        self.lines: list[str] = []
        self.causes: list[Change | None] = []
        self._coordinates, self._time = coordinates, list[float]()
        self._results, self._new_numbers = 0, dict[int, int]()

    def write(self, items: Sequence[Item], cause: Change | None, *, is_again: bool = False) -> None:
        self.lines += ["TICK"] * bool(self.causes)
        self.causes.append(cause)
        again: list[tuple[Item, int]] = []
        for run in _runs(items):
            self.lines += [flip.instruction.on(flip.targets) for item in run for flip in item.flips]
            for item in run:
                self.lines.append(item.step.instruction.on(self._targets(item)))
                if item.step.instruction.name == "DETECTOR":
                    self._time = list(item.step.instruction.arguments[-1:])
                if gate_data(item.step.instruction.name).produces_measurements:
                    if is_again:
                        again.append((item, self._results))
                    else:
                        self._new_numbers[item.results_before] = self._results
                    self._results += 1
        self.lines += [self._comparison(item, second) for item, second in again]

    def _targets(self, item: Item) -> str:
        def renumbered(found: re.Match[str]) -> str:
            return f"rec[{self._new_numbers[item.results_before + int(found[1])] - self._results}]"

        return re.sub(r"rec\[(-[0-9]+)\]", renumbered, item.step.targets)

    def _comparison(self, item: Item, second: int) -> str:
        results = self._new_numbers[item.results_before], second
        place = [*self._coordinates.get(item.qubits[0], []), *(time + 0.5 for time in self._time)]
        arguments = f"({', '.join(map(repr, place))})" if len(place) > 1 else ""
        return f"DETECTOR{arguments} " + " ".join(f"rec[{result - self._results}]" for result in results)


def _runs(items: Sequence[Item]) -> Iterator[list[Item]]:
    """Readouts of distinct qubits stay on one line, with their flips before them all."""
    for _, alike in groupby(items, lambda item: item.step.instruction.name):
        run = list(alike)
        qubits = [qubit for item in run for qubit in item.qubits]
        yield from [run] if len(set(qubits)) == len(qubits) else ([item] for item in run)
