"""A circuit as a device runs it: its layers, the operation that each piece of noise belongs to, and its rounds.

docs/circuits.md gives the rules in words.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import stim

from qecid.identify.noise.layers import Layer, Step, layers_of
from qecid.identify.noise.operations import ELSE, IDLE, Channel, Operation


@dataclass(eq=False, slots=True)
class Event:
    """One run of an operation."""

    step: Step
    operation: Operation
    layer: Layer
    number: int
    """How many operations ran before it."""
    had: list[Step] = field(default_factory=list)
    """The noise that has followed it so far."""


@dataclass(eq=False, slots=True)
class Noise:
    step: Step
    layer: Layer
    """For noise between `TICK`s of its own, the layer that it trails."""
    after: Event | None = None
    """The last operation on its lowest qubit."""
    owner: Event | None = None
    """None for idle noise, and for a noisy result that measures no qubit."""
    is_readout: bool = False
    """Whether it makes its owner's result wrong."""

    @property
    def operation_name(self) -> str:
        if self.owner:
            return self.owner.operation.name
        return IDLE if self.step.channel else "MPAD"


class Timeline:
    """`noise` has one entry for each of a gate model's locations, in their order."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.layers = layers_of(circuit)
        self.events: list[Event] = []
        self.noise: list[Noise] = []
        self._written_in: dict[Layer, list[Noise]] = {}
        self._latest: dict[int, Event] = {}
        self._latest_on_all: dict[frozenset[int], Event] = {}
        self._flips: defaultdict[int, list[Noise]] = defaultdict(list)
        for previous, layer in zip([None, *self.layers], self.layers, strict=False):
            self._run(layer, previous if previous and _trails(layer, previous) else layer)

    @cached_property
    def qubits(self) -> set[int]:
        """Those that some operation acts on."""
        return {qubit for layer in self.layers for one in (*layer.operations, *layer.feedback) for qubit in one.qubits}

    def takes_time(self, layer: Layer) -> bool:
        """A layer without operations is a wait, unless it is there for feedback or for its neighbours' noise."""
        if layer.operations:
            return True
        noise = [one for one in self._written_in[layer] if one.step.channel]
        is_for_neighbours = bool(noise) and all(one.is_readout or one.layer is not layer for one in noise)
        return not (layer.feedback or is_for_neighbours or layer in (self.layers[0], self.layers[-1]))

    @cached_property
    def rounds(self) -> list[range]:
        """The events of each. A round ends with its last measurement before one of its checks is measured again."""
        starts, checks, latest, end = [0], set[tuple[tuple[int, ...], str]](), dict[int, Operation](), 0
        for event in self.events:
            operation = event.operation
            if operation.kind == "measurement":
                check = operation.qubits, "" if operation.is_readout else operation.paulis
                before = latest.get(operation.qubits[0])
                is_reread = before and before.is_readout and not before.resets and before.paulis == operation.paulis
                if check in checks and not is_reread:
                    starts.append(end)
                    checks.clear()
                checks.add(check)
                end = event.number + 1
            if operation.kind != "wait":
                latest.update(dict.fromkeys(operation.qubits, operation))
        return list(map(range, starts, [*starts[1:], len(self.events)])) if checks else []

    def _run(self, layer: Layer, host: Layer) -> None:
        first = len(self.noise)
        for step in layer.steps:
            if step.instruction.name == ELSE and self.noise:
                self._continue_chain(step)
            elif step.channel:
                self._add_channel(step, step.channel, host)
            elif step.operation and step.operation.kind != "feedback":
                self._add_operation(step, step.operation, layer)
            elif step.is_noisy:
                self.noise.append(Noise(step, layer))
        self._written_in[layer] = self.noise[first:]
        # A flip may wait over one TICK for its measurement, unless it stands beside the operation that it follows.
        may_wait = {noise for noise in self.noise[first:] if not (noise.owner and layer.operations)}
        for qubit, flips in list(self._flips.items()):
            self._flips[qubit] = [flip for flip in flips if flip in may_wait]
            if not self._flips[qubit]:
                del self._flips[qubit]

    def _add_operation(self, step: Step, operation: Operation, layer: Layer) -> None:
        event = Event(step, operation, layer, len(self.events))
        self.events.append(event)
        if len(operation.qubits) > 1:
            self._latest_on_all[frozenset(operation.qubits)] = event
        for qubit in operation.qubits:
            self._latest[qubit] = event
            flips = None if operation.kind == "wait" else self._flips.pop(qubit, None)
            if flips and operation.is_readout:
                _take_readout_flips(event, flips)
        if step.is_noisy:
            self.noise.append(Noise(step, layer, event, event, is_readout=True))

    def _add_channel(self, step: Step, channel: Channel, layer: Layer) -> None:
        owners = self._possible_owners(channel, layer)
        is_owned = len({event.operation.name for event in owners}) == 1 and all(_takes(one, step) for one in owners)
        noise = Noise(step, layer, self._latest.get(min(channel.qubits)) if channel.qubits else None)
        self.noise.append(noise)
        is_resets_own = is_owned and owners[0].operation.resets and not _rivals(owners[0], step)
        if channel.is_flip and not is_resets_own:
            self._flips[channel.qubits[0]].append(noise)
        if is_owned:
            noise.owner = owners[0]
            for event in owners:
                event.had.append(step)

    def _continue_chain(self, step: Step) -> None:
        before = self.noise[-1]
        self.noise.append(Noise(step, before.layer, before.after, before.owner))
        for qubit in before.step.channel.qubits if before.step.channel else ():
            self._flips[qubit] = [flip for flip in self._flips[qubit] if flip is not before]

    def _possible_owners(self, channel: Channel, layer: Layer) -> list[Event]:
        """The layer's last operation on just these qubits; else the last on each, if none of them is over."""
        exact = self._latest_on_all.get(frozenset(channel.qubits)) if len(channel.qubits) > 1 else None
        if exact and exact.layer is layer:
            return [exact]
        owners = []
        for qubit in sorted(channel.qubits):
            event = self._latest.get(qubit)
            if event is None or event.layer is not layer or event.operation.is_product_measurement:
                return []
            if any(self._latest[other] is not event for other in event.operation.qubits):
                return []
            owners.append(event)
        return owners


def _takes(event: Event, step: Step) -> bool:
    """An operation has one channel, or several errors that each are one Pauli. What comes after that is idle noise."""
    if event.operation.kind == "wait" or not _may_belong_to(event, step):
        return False
    channel, rivals = step.channel, _rivals(event, step)
    return all(channel and channel.paulis and rival.paulis and rival != channel for rival in rivals)


def _may_belong_to(event: Event, step: Step) -> bool:
    return step.declared_owner in ("", event.operation.name, event.step.instruction.name)


def _rivals(event: Event, step: Step) -> list[Channel]:
    """What the event has had on these qubits. Added noise comes on top of a circuit's own, so they count apart."""
    qubits = set(step.channel.qubits if step.channel else ())
    alike = [one.channel for one in event.had if one.channel and bool(one.declared_owner) == bool(step.declared_owner)]
    return [channel for channel in alike if not qubits.isdisjoint(channel.qubits)]


def _take_readout_flips(event: Event, flips: list[Noise]) -> None:
    """The last flip that would change the result: one of the circuit's own, and one added."""
    changing = [flip for flip in flips if flip.step.channel and flip.step.channel.paulis != event.operation.paulis]
    last = {bool(flip.step.declared_owner): flip for flip in changing if _may_belong_to(event, flip.step)}
    for flip in last.values():
        flip.owner, flip.is_readout = event, True


def _trails(layer: Layer, previous: Layer) -> bool:
    """Whether `layer` only holds the noise of the one before it, as in Google's circuits, and is no wait."""
    if layer.operations or layer.feedback or not previous.operations or _own_channels(previous):
        return False
    channels = _own_channels(layer)
    touching = [channel for channel in channels if any(_acts_on(previous, qubit) for qubit in channel.qubits)]
    return any(_fits(channel, previous) for channel in touching) if touching else bool(channels)


def _own_channels(layer: Layer) -> list[Channel]:
    return [step.channel for step in layer.steps if step.channel and not step.declared_owner]


def _acts_on(layer: Layer, qubit: int) -> bool:
    return any(operation.kind != "wait" for operation in layer.busy.get(qubit, ()))


def _fits(channel: Channel, layer: Layer) -> bool:
    """Whether it is on just the qubits of one of the layer's operations, and a flip if that is a reset."""
    return any(
        set(operation.qubits) == set(channel.qubits) and (channel.is_flip or not operation.resets)
        for operation in layer.busy.get(channel.qubits[0], ())
        if operation.kind != "wait"
    )
