"""Changed copies of a circuit, which run its operations in other proportions."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, groupby
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import stim

from qecid import gf2
from qecid.model.operations import Layer, Step, gate_data, halves, layers_of
from qecid.model.rounds import rounds_in
from qecid.model.timeline import Event, Timeline
from qecid.text import counted

Action: TypeAlias = Literal["fold", "cycle", "wait", "reset"]
_LONGEST_CYCLE = 4
_PERIODS_KEPT = 2
_TRIES = 6


# A circuit's layers, each with its own noise


@dataclass(eq=False)
class Item:
    step: Step
    results_before: int
    """In the circuit as it was given."""
    event: Event | None = None
    """For an operation, its own; for noise, that of its owner."""
    flips: list[Step] = field(default_factory=list)
    """For a readout, those that make it wrong. They have no item of their own."""

    @property
    def kind(self) -> str:
        return self.step.operation.kind if self.step.operation else "noise" if self.step.channel else ""

    @property
    def qubits(self) -> tuple[int, ...]:
        acting = self.step.operation or self.step.channel
        return acting.qubits if acting else ()


@dataclass(eq=False)
class Moment:
    number: int
    """How many TICKs come before it in the circuit as it was given."""
    items: list[Item]
    first: "Moment | None" = None
    """The earliest of those that are the same layer of another round; None without operations."""

    def of_kind(self, *kinds: str) -> list[Item]:
        return [item for item in self.items if item.kind in kinds]


def with_their_noise(moment: Moment, chosen: Sequence[Item], *, with_idling: bool) -> list[Item]:
    events = {item.event for item in chosen}
    return [
        item
        for item in moment.items
        if item.event in events or (with_idling and item.kind == "noise" and not item.event)
    ]


def moments_of(circuit: stim.Circuit) -> list[Moment]:
    timeline = Timeline(circuit.flattened())
    noises, events = iter(timeline.noise), iter(timeline.events)
    results = 0
    flips = defaultdict[Event | None, list[Step]](list)
    ahead = defaultdict[Event, list[Item]](list)
    by_layer: dict[Layer, Moment] = {}
    for number, layer in enumerate(timeline.layers):
        is_own = timeline.takes_time(layer) or bool(layer.feedback) or not by_layer
        moment = by_layer[layer] = Moment(number, []) if is_own else by_layer[timeline.layers[number - 1]]
        for step in layer.steps:
            noise = next(noises) if step.channel or step.is_noisy else None
            if step.operation and step.operation.kind != "feedback":
                event = next(events)
                moment.items += ahead.pop(event, [])
                moment.items.append(Item(step, results, event, flips.pop(event, [])))
            elif noise and noise.is_readout:
                flips[noise.owner].append(step)
            elif noise and noise.stands_apart and noise.owner and noise.owner.layer is not layer:
                # It moves to its owner's layer, so that a copy of that layer has it too.
                if noise.owner.layer in by_layer:
                    by_layer[noise.owner.layer].items.append(Item(step, results, noise.owner))
                else:
                    ahead[noise.owner].append(Item(step, results, noise.owner))
            elif step.instruction.name != "TICK":
                moment.items.append(Item(step, results, noise.owner if noise else None))
            results += gate_data(step.instruction.name).produces_measurements
    moments = list(dict.fromkeys(by_layer.values()))
    _match_across_rounds(moments, timeline)
    return moments


def _match_across_rounds(moments: list[Moment], timeline: Timeline) -> None:
    """Layers match if they have the same operations, and as many entangling layers come before them in their rounds."""
    rounds = rounds_in(timeline).events
    round_of = {number: index for index, events in enumerate(rounds) for number in events}
    entangling = Counter[int]()
    seen, alike = Counter[object](), defaultdict[object, dict[int, Moment]](dict)
    for moment in moments:
        if events := [item.event for item in moment.of_kind("gate", "measurement", "reset") if item.event]:
            index, operations = round_of.get(events[0].number, 0), frozenset(event.operation for event in events)
            place = operations, entangling[index]
            seen[index, place] += 1
            alike[place, seen[index, place]][index] = moment
            entangling[index] += any(len(operation.qubits) > 1 for operation in operations)
    for by_round in alike.values():
        # The first and the last round may share a layer that prepares in one and reads out in the other.
        is_only_at_the_ends = len(rounds) > 2 and list(by_round) == [0, len(rounds) - 1]
        for moment in by_round.values():
            moment.first = moment if is_only_at_the_ends else next(iter(by_round.values()))


# Folding, waiting, resetting again and measuring twice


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
        writer = _LayerWriter(self._coordinates)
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
            layer = f"layer {moment.number + 1} ({_contents(moment)})"
            if times > 1:
                layer += " and its like in other rounds"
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


class _LayerWriter:
    """Keeps every `rec[]` on the result that it meant."""

    def __init__(self, coordinates: Mapping[int, list[float]]) -> None:
        self.lines: list[str] = []
        self.causes: list[Change | None] = []
        self._coordinates, self._time = coordinates, list[float]()
        self._results, self._new_numbers = 0, dict[int, int]()

    def write(self, items: Sequence[Item], cause: Change | None, *, is_again: bool = False) -> None:
        if self.causes:
            self.lines.append("TICK")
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


# A circuit that only prepares and measures


def only_readouts(circuit: stim.Circuit) -> stim.Circuit:
    """Each kind of layer comes once, and those that measure once more, which shows what the qubits suffered between."""
    layers: list[list[Item]] = []
    for moment in moments_of(circuit):
        swept = [item for item in moment.of_kind("feedback") if "rec" not in item.step.targets]
        chosen = [item for item in moment.of_kind("reset", "measurement") if len(item.qubits) == 1]
        if (chosen and moment.first is moment) or (swept and not layers):
            layers.append([*swept, *with_their_noise(moment, chosen, with_idling=True)])
    layers += [items for items in layers if any(item.kind == "measurement" for item in items)]
    places = circuit.get_final_qubit_coordinates()
    lines = [f"QUBIT_COORDS({', '.join(map(repr, place))}) {qubit}" for qubit, place in places.items() if place]
    states = _KnownStates()
    for number, items in enumerate(layers):
        if number:
            lines.append("TICK")
        for _, alike in groupby(items, lambda item: item.step.instruction.name):
            run = list(alike)
            lines += [flip.instruction.on(flip.targets) for item in run for flip in item.flips]
            lines += [item.step.instruction.on(item.step.targets) for item in run]
        lines += states.detectors_after(items)
    return stim.Circuit("\n".join(lines))


class _KnownStates:
    """Each qubit's basis, and the result that gave its value there, if any did."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[str, list[int]]] = {}
        self._results = 0

    def detectors_after(self, items: list[Item]) -> list[str]:
        compared = []
        for operation in (item.step.operation for item in items if item.kind in ("reset", "measurement")):
            assert operation is not None
            basis, earlier = self._known.get(operation.qubits[0], ("Z", []))
            now = [self._results] if operation.kind == "measurement" else []
            if now and basis == operation.paulis:
                compared.append(earlier + now)
            self._known[operation.qubits[0]] = operation.paulis, [] if operation.resets else now
            self._results += len(now)
        return ["DETECTOR " + " ".join(f"rec[{result - self._results}]" for result in one) for one in compared]


# The same circuit with fewer rounds


def shortened(circuit: stim.Circuit) -> stim.Circuit:
    """Without most of its longest stretch of repeating layers. The detectors' coordinates are dropped."""
    texts = [
        "\n".join(
            (step.instruction._replace(arguments=()) if step.instruction.name == "DETECTOR" else step.instruction).on(
                step.targets
            )
            for step in layer.steps
            if step.instruction.name != "SHIFT_COORDS"
        )
        for layer in layers_of(circuit)
    ]
    start, period, repeats = _longest_repetition(gf2.numbered(texts))
    for dropped in range(repeats - _PERIODS_KEPT, max(repeats - _PERIODS_KEPT - _TRIES, 0), -1):
        with suppress(ValueError, IndexError):
            short = stim.Circuit("\n".join(texts[:start] + texts[start + dropped * period :]))
            short.without_noise().detector_error_model()
            return short
    return circuit


def _longest_repetition(layers: gf2.Ints) -> tuple[int, int, int]:
    """Its start, its period, and how many whole periods it has."""
    best, most = (0, 1, 0), 0
    for period in range(1, len(layers) // (_PERIODS_KEPT + 1) + 1):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], layers[period:] == layers[:-period], [0]])))
        if len(edges):
            starts, lengths = edges[::2], edges[1::2] - edges[::2]
            repeats = int(lengths.max()) // period + 1
            if (saved := (repeats - _PERIODS_KEPT) * period) > most:
                best, most = (int(starts[lengths.argmax()]), period, repeats), saved
    return best
