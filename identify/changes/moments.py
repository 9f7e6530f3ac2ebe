"""A circuit's layers, each with all the noise that belongs to it, so that new ones can go between any two."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import stim

from qecid.identify.noise import Event, Layer, Step, Timeline, gate_data, rounds_in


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
    noises, events, results = iter(timeline.noise), iter(timeline.events), 0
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
