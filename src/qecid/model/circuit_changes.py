"""Changed copies of a circuit, which run its operations in other proportions.

Within one circuit, some parts always err alike, so their rates cannot be told apart. `qecid design` adds circuits that
do the same without noise, but repeat some layers. For example, *folding* runs a layer of gates G as G G⁻¹ G, which
triples those gates' noise and no other. Whole layers are changed, in every round alike, and a circuit's own noise is
copied with its operations. "The circuit to add" in docs/circuits.md lists the changes.

The entry points are `Changeable`, `only_readouts` and `shortened`.
"""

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
"""What a change does: fold a layer's gates, run them until they cancel, wait after the layer, or repeat its resets."""
_LONGEST_CYCLE = 4
"""Gates are run until they cancel only if that takes at most this many runs, as for S. More make a longer circuit."""
_PERIODS_KEPT = 2
"""The fewest periods of its repeating layers that a shortened circuit keeps. More would slow the search."""
_TRIES = 6
"""How many lengths are tried for a shortened circuit, since the last basis of some circuits turns with their rounds."""


# A circuit's layers, each with its own noise


@dataclass(eq=False)
class Item:
    """One step of a circuit, with what is needed to copy or move it."""

    step: Step
    results_before: int
    """The number of measurement results before the step, in the circuit as it was given."""
    event: Event | None = None
    """An operation's own event, or the event that owns a piece of noise."""
    flips: list[Step] = field(default_factory=list)
    """For a readout, the flips before it that make its result wrong. They have no items of their own."""

    @property
    def kind(self) -> str:
        """The kind of the step's operation, or `noise`, or "" for an annotation."""
        return self.step.operation.kind if self.step.operation else "noise" if self.step.channel else ""

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that the step acts on."""
        acting = self.step.operation or self.step.channel
        return acting.qubits if acting else ()


@dataclass(eq=False)
class Moment:
    """A layer with all the noise that belongs to it, so that new layers can go between any two moments."""

    number: int
    """The number of TICKs before the layer, in the circuit as it was given."""
    items: list[Item]
    first: "Moment | None" = None
    """The earliest moment that is this same layer in any round. It is None for a layer without operations."""

    def of_kind(self, *kinds: str) -> list[Item]:
        """Return the items of these kinds, in order."""
        return [item for item in self.items if item.kind in kinds]


def with_their_noise(moment: Moment, chosen: Sequence[Item], *, with_idling: bool) -> list[Item]:
    """Return the `chosen` operations of a moment with their noise, and if asked the moment's idle noise."""
    events = {item.event for item in chosen}
    return [
        item
        for item in moment.items
        if item.event in events or (with_idling and item.kind == "noise" and not item.event)
    ]


def moments_of(circuit: stim.Circuit) -> list[Moment]:
    """Cut a circuit into moments, with its loops unrolled. A layer that takes no time joins the one before it."""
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
    """Set each moment's `first`.

    Layers match if they have the same operations, and as many entangling layers come before them in their rounds.
    """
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
    """A change to one layer, which is made in every round. It names the layer alike for any number of rounds."""

    action: Action
    operations: frozenset[object]
    """The operations of the layer."""
    place: int
    """The layer's number, from 1, among the circuit's different layers that have these operations."""


class Written(NamedTuple):
    """A changed circuit, with the origin of its layers."""

    circuit: stim.Circuit
    causes: list[Change | None]
    """For each layer, the change that added it. It is None for an original layer or a second measurement."""


class Changeable:
    """A circuit, with the changes that can be made to it."""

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
        """Yield the actions that suit a layer."""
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
        """Every change that can be made, in the order of the layers."""
        return [change for own in self._changes.values() for change in own]

    def written(self, counts: Mapping[Change, int], *, measures_twice: bool) -> Written:
        """Write the circuit with each change made as often as `counts` says.

        With `measures_twice`, each measurement that can be is repeated in a new layer, with a detector on the two
        results.
        """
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
        """Yield a phrase for each change that `written` makes with the same arguments."""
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
        """The noise of an added wait.

        Each qubit gets the noise that it has while others run two-qubit gates. A qubit that never idles then gets the
        noise that it has during one-qubit gates.
        """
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
    """Count a layer's operations in words, like "4 H, 2 CZ"."""
    names = Counter(item.step.instruction.name for item in moment.of_kind("gate", "measurement", "reset"))
    return ", ".join(f"{number} {name}" for name, number in names.items())


def _before_any_gate(moment: Moment) -> Iterator[Item]:
    """Yield a layer's idle noise on qubits that have had no gate in that layer yet."""
    used = set[int]()
    for item in moment.items:
        if item.kind == "gate":
            used.update(item.qubits)
        elif item.kind == "noise" and not item.event and used.isdisjoint(item.qubits):
            yield item


def _order_of(moment: Moment) -> int:
    """Return the least number of runs after which a layer's gates cancel, or 0 if some of them share a qubit."""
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
    """Return the two layers G⁻¹ and G that fold a layer's gates G, each with its noise."""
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
    """Return a gate's inverse. Noise stays as it is, except that a tag which names its gate then names the inverse."""
    instruction = item.step.instruction
    if item.kind == "gate":
        instruction = instruction._replace(name=gate_data(instruction.name).inverse.name)
    elif item.event and item.step.declared_owner:
        instruction = instruction._replace(tag=gate_data(item.event.step.instruction.name).inverse.name)
    return replace(item, step=item.step._replace(instruction=instruction))


def _repeatable(moment: Moment) -> list[Item]:
    """Return the measurements after which nothing in the layer changes their qubits."""
    found, changed = [], set[int]()
    for item in reversed(moment.of_kind("gate", "measurement", "reset", "feedback")):
        if item.kind == "measurement" and changed.isdisjoint(item.qubits):
            found.append(item)
        if not (item.step.operation and item.step.operation.is_product_measurement):
            changed.update(item.qubits)
    return found[::-1]


def _first_of_two(moment: Moment, repeated: Sequence[Item]) -> Iterator[Item]:
    """Yield a layer's items, with the `repeated` measurements stripped of their resets and of those resets' noise."""
    resets = {item.event for item in repeated if item.step.operation and item.step.operation.resets}
    chosen = set(repeated)
    for item in moment.items:
        if item in chosen:
            yield _only_read(item)
        elif item.event not in resets:
            yield item


def _only_read(item: Item) -> Item:
    """Return a measurement as the first of two: without its reset, and with its flip made a measurement error.

    A flip before a last readout stands for a wrong result. Before a second readout the two are not the same, since a
    flipped qubit would spoil both results.
    """
    step, instruction, flips = item.step, item.step.instruction, item.flips
    assert step.operation is not None
    if step.operation.resets:
        instruction = instruction._replace(name=halves(step.operation)[0])
    if len(flips) == 1 and not step.is_noisy:
        instruction, flips = instruction._replace(arguments=flips[0].instruction.arguments), []
    return replace(item, step=step._replace(instruction=instruction), flips=flips)


class _LayerWriter:
    """Writes layers as lines of Stim, and renumbers every `rec[]` to point at the result that it meant."""

    def __init__(self, coordinates: Mapping[int, list[float]]) -> None:
        self.lines: list[str] = []
        self.causes: list[Change | None] = []
        self._coordinates, self._time = coordinates, list[float]()
        self._results, self._new_numbers = 0, dict[int, int]()

    def write(self, items: Sequence[Item], cause: Change | None, *, is_again: bool = False) -> None:
        """Write one layer, which the change `cause` added.

        With `is_again`, its measurements repeat earlier ones, and each gets a detector that compares the two results.
        """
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
        """Return an item's targets with each `rec[]` renumbered."""

        def renumbered(found: re.Match[str]) -> str:
            return f"rec[{self._new_numbers[item.results_before + int(found[1])] - self._results}]"

        return re.sub(r"rec\[(-[0-9]+)\]", renumbered, item.step.targets)

    def _comparison(self, item: Item, second: int) -> str:
        """Write a detector on a measurement and its repetition, which is result number `second`.

        It lies at the qubit's coordinates, half a unit of time after the last detector.
        """
        results = self._new_numbers[item.results_before], second
        place = [*self._coordinates.get(item.qubits[0], []), *(time + 0.5 for time in self._time)]
        arguments = f"({', '.join(map(repr, place))})" if len(place) > 1 else ""
        return f"DETECTOR{arguments} " + " ".join(f"rec[{result - self._results}]" for result in results)


def _runs(items: Sequence[Item]) -> Iterator[list[Item]]:
    """Yield runs of one instruction on distinct qubits, so that readouts stay on one line after their flips."""
    for _, alike in groupby(items, lambda item: item.step.instruction.name):
        run = list(alike)
        qubits = [qubit for item in run for qubit in item.qubits]
        yield from [run] if len(set(qubits)) == len(qubits) else ([item] for item in run)


# A circuit that only prepares and measures


def only_readouts(circuit: stim.Circuit) -> stim.Circuit:
    """Write a short circuit that only prepares and measures, in the layers in which `circuit` does.

    Each kind of layer comes once, with its noise. The layers that measure then come once more, which shows what the
    qubits suffered in between.
    """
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
    """Tracks each qubit's basis, and the result that gave its value in that basis, if no reset did."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[str, list[int]]] = {}
        self._results = 0

    def detectors_after(self, items: list[Item]) -> list[str]:
        """Take in a layer, and return a detector for each of its results that is fixed without noise."""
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
    """Return the circuit without most of its longest stretch of repeating layers, so that a search on it is quicker.

    The detectors' coordinates are dropped. The circuit is returned unchanged if no shorter one is found whose detectors
    are deterministic.
    """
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
    """Find the periodic stretch whose shortening saves most layers, given a number for each layer's text.

    Returns:
        The stretch's first layer, its period in layers, and its number of whole periods.
    """
    best, most = (0, 1, 0), 0
    for period in range(1, len(layers) // (_PERIODS_KEPT + 1) + 1):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], layers[period:] == layers[:-period], [0]])))
        if len(edges):
            starts, lengths = edges[::2], edges[1::2] - edges[::2]
            repeats = int(lengths.max()) // period + 1
            if (saved := (repeats - _PERIODS_KEPT) * period) > most:
                best, most = (int(starts[lengths.argmax()]), period, repeats), saved
    return best
