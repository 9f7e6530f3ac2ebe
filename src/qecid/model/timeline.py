"""A circuit as a device runs it: its layers, and the operation that each piece of noise belongs to.

Stim does not say that a `DEPOLARIZE2` is the noise of the `CZ` before it, but ties by parts and changed circuits need
to know. This module infers each piece's *owner* from where it stands. Usually noise belongs to the operation just
before it on its qubits, and a flip belongs to the readout just after it. Noise without an owner is idle noise.
"Whose noise it is" in docs/circuits.md gives all the rules.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import stim

from qecid.model.operations import ELSE, IDLE, Channel, Layer, Operation, Step, layers_of

_Position: TypeAlias = tuple[Layer, int]
"""A layer, and the number of a step in it."""


@dataclass(eq=False, slots=True)
class Event:
    """One run of an operation. Feedback has no events, since it takes no time."""

    step: Step
    operation: Operation
    layer: Layer
    number: int
    """The event's position in `Timeline.events`."""
    own_noise: list[Step] = field(default_factory=list)
    """The noise channels that have been given to the event so far."""


@dataclass(eq=False, slots=True)
class Noise:
    """One noise location, with the operation that it belongs to."""

    step: Step
    layer: Layer
    """The noise's layer. If the noise has a layer to itself that trails another, this is that other layer."""
    after: Event | None = None
    """The last operation before the noise on its lowest qubit."""
    owner: Event | None = None
    """The operation that the noise belongs to. It is None for idle noise, and for a noisy `MPAD`."""
    is_readout: bool = False
    """Whether the noise makes its owner's measurement result wrong."""
    stands_apart: bool = False
    """Whether the noise stands before its gate or a layer after its reset, and not in the usual place."""

    @property
    def operation_name(self) -> str:
        """The name of the owner's operation, or else `idle`, or `MPAD` for a result that measures no qubit."""
        if self.owner:
            return self.owner.operation.name
        return IDLE if self.step.channel else "MPAD"


class Timeline:
    """A circuit's layers, operations and noise in the order in which they run, with loops unrolled.

    Args:
        circuit: The circuit.
        only_usual_places: Gives no owner to noise that stands apart from its operation. Rates stored in format
            version 2 are named by that rule.

    Attributes:
        layers: The circuit cut at its `TICK`s.
        events: Every operation except feedback.
        noise: One entry for each of a gate model's locations, in their order.
    """

    def __init__(self, circuit: stim.Circuit, *, only_usual_places: bool = False) -> None:
        self.layers = layers_of(circuit)
        self._gate_ahead = {} if only_usual_places else _noise_before_its_gate(self.layers)
        self._waiting_for: defaultdict[_Position, list[Noise]] = defaultdict(list)
        self.events: list[Event] = []
        self.noise: list[Noise] = []
        self._written_in: dict[Layer, list[Noise]] = {}
        self._latest: dict[int, Event] = {}
        self._latest_on_all: dict[frozenset[int], Event] = {}
        self._flips: defaultdict[int, list[Noise]] = defaultdict(list)
        for previous, layer in zip([None, *self.layers], self.layers, strict=False):
            self._run(layer, previous if previous and _trails(layer, previous) else layer)
        if not only_usual_places:
            self._give_late_flips_to_resets()

    @cached_property
    def qubits(self) -> set[int]:
        """The qubits that some operation acts on."""
        return {qubit for layer in self.layers for one in (*layer.operations, *layer.feedback) for qubit in one.qubits}

    def takes_time(self, layer: Layer) -> bool:
        """Return whether time passes in a layer, so that the qubits which it leaves alone idle.

        A layer without operations is a wait, unless it is the first or last, or is there for feedback or for the noise
        of its neighbours.
        """
        if layer.operations:
            return True
        noise = [one for one in self._written_in[layer] if one.step.channel]
        is_for_neighbours = bool(noise) and all(one.is_readout or one.layer is not layer for one in noise)
        return not (layer.feedback or is_for_neighbours or layer in (self.layers[0], self.layers[-1]))

    def _run(self, layer: Layer, host: Layer) -> None:
        """Record a layer's operations and noise. `host` is the layer itself, or the one before if it trails that."""
        first = len(self.noise)
        for position, step in enumerate(layer.steps):
            if step.instruction.name == ELSE and self.noise:
                self._continue_chain(step)
            elif gate := self._gate_ahead.get((layer, position)):
                self.noise.append(Noise(step, layer, stands_apart=True))
                self._waiting_for[gate].append(self.noise[-1])
            elif step.channel:
                self._add_channel(step, step.channel, host)
            elif step.operation and step.operation.kind != "feedback":
                self._add_operation(step, step.operation, layer)
                for noise in self._waiting_for.pop((layer, position), ()):
                    noise.owner = self.events[-1]
                    noise.owner.own_noise.append(noise.step)
            elif step.is_noisy:
                self.noise.append(Noise(step, layer))
        self._written_in[layer] = self.noise[first:]
        # A flip may wait over one TICK for its measurement, unless it stands beside the operation that it follows.
        may_wait = {noise for noise in self.noise[first:] if not (noise.owner and layer.operations)}
        for qubit, flips in list(self._flips.items()):
            self._flips[qubit] = [flip for flip in flips if flip in may_wait]
            if not self._flips[qubit]:
                del self._flips[qubit]

    def _give_late_flips_to_resets(self) -> None:
        """Give a flip just after the TICK that follows a reset to that reset, if the reset has had none.

        This is not done if the qubit gets the same flip where it was not reset: that is a data qubit's noise in each
        round.
        """
        numbers = {layer: number for number, layer in enumerate(self.layers)}
        free = [one for one in self.noise if one.step.channel and one.step.channel.is_flip and not one.owner]

        def follows_a_bare_reset(flip: Noise) -> bool:
            reset, channel = flip.after, flip.step.channel
            if reset is None or channel is None or not reset.operation.resets or flip.step.declared_owner:
                return False
            is_next_layer = numbers[flip.layer] == numbers[reset.layer] + 1
            return is_next_layer and channel.paulis != reset.operation.paulis and not _rivals(reset, flip.step)

        elsewhere = {flip.step for flip in free if not follows_a_bare_reset(flip)}
        for flip in free:
            if flip.after and flip.step not in elsewhere and follows_a_bare_reset(flip):
                flip.owner, flip.stands_apart = flip.after, True
                flip.after.own_noise.append(flip.step)

    def _add_operation(self, step: Step, operation: Operation, layer: Layer) -> None:
        """Record an operation. A readout takes the flips that were waiting on its qubit."""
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
        """Record a noise channel, with the operation before it as its owner if that can take it.

        A flip also waits on its qubit, since a readout may yet take it, unless it is the first noise after a reset.
        """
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
                event.own_noise.append(step)

    def _continue_chain(self, step: Step) -> None:
        """Record an `ELSE_CORRELATED_ERROR`, which has the owner of its `E`. That `E` is then no lone flip."""
        before = self.noise[-1]
        self.noise.append(Noise(step, before.layer, before.after, before.owner))
        for qubit in before.step.channel.qubits if before.step.channel else ():
            self._flips[qubit] = [flip for flip in self._flips[qubit] if flip is not before]

    def _possible_owners(self, channel: Channel, layer: Layer) -> list[Event]:
        """Return the operations in this layer that a channel may be the noise of.

        That is the layer's last operation on exactly these qubits. Failing that, it is the last operation on each
        qubit, provided that none measures a product or has been followed by another on any of its qubits.
        """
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


class _Neighbours(NamedTuple):
    """A noise channel, with the gates on exactly its qubits that stand next to it, if there are such."""

    position: _Position
    size: int
    """The channel's number of qubits."""
    before: _Position | None
    after: _Position | None


def _noise_before_its_gate(layers: list[Layer]) -> dict[_Position, _Position]:
    """Map each channel that is written before the gate whose noise it is to that gate.

    A two-qubit channel belongs to the gate that follows on its qubits, unless such a gate precedes it or that gate has
    a channel after it too. If most two-qubit channels stand so, the circuit writes noise first. Then any channel that
    has a gate on both sides, and one-qubit noise too, belongs to the gate that follows.
    """
    channels = _gates_beside_channels(layers)
    has_noise_after = {one.before for one in channels if one.before and not one.after}
    leading = [one for one in channels if one.after and one.after not in has_noise_after]
    clearly_leading = [one for one in leading if one.size > 1 and not one.before]
    writes_noise_first = len(clearly_leading) > sum(one.size > 1 and not one.after for one in channels)
    # Of several channels before one gate, the nearest is its own.
    nearest = {one.after: one.position for one in (leading if writes_noise_first else clearly_leading) if one.after}
    return {position: gate for gate, position in nearest.items()}


def _gates_beside_channels(layers: list[Layer]) -> list[_Neighbours]:
    """Find the gates next to each channel that has several errors and no declared owner."""
    found, latest = list[_Neighbours](), dict[int, tuple[_Position, Operation]]()
    waiting = defaultdict[int, list[tuple[int, set[int]]]](list)

    def are_beside(noise: _Position, gate: _Position, size: int) -> bool:
        """A TICK may lie between them only if two-qubit noise has a layer to itself."""
        return noise[0] is gate[0] or (size > 1 and not noise[0].operations)

    for layer in layers:
        for number, step in enumerate(layer.steps):
            position, operation, channel = (layer, number), step.operation, step.channel
            if channel and not (channel.paulis or step.declared_owner) and channel.qubits:
                qubits, last = set(channel.qubits), latest.get(channel.qubits[0])
                follows = last and last[1].kind == "gate" and set(last[1].qubits) == qubits
                follows = follows and all(latest[qubit] is last for qubit in qubits)
                before = last[0] if last and follows and are_beside(position, last[0], len(qubits)) else None
                for qubit in qubits:
                    waiting[qubit].append((len(found), qubits))
                found.append(_Neighbours(position, len(qubits), before, None))
            elif operation and operation.kind not in ("wait", "feedback"):
                met = [waiting.pop(qubit, []) for qubit in operation.qubits]
                for index, qubits in met[0] if operation.kind == "gate" else ():
                    is_next_on_all = qubits == set(operation.qubits) and (index, qubits) in met[-1]
                    if is_next_on_all and are_beside(found[index].position, position, len(qubits)):
                        found[index] = found[index]._replace(after=position)
                latest.update(dict.fromkeys(operation.qubits, (position, operation)))
    return found


def _takes(event: Event, step: Step) -> bool:
    """Return whether an operation can own the noise `step`, given the noise that it has already.

    An operation has one channel, or several different errors that are each one Pauli. Any more is idle noise.
    """
    if event.operation.kind == "wait" or not _may_belong_to(event, step):
        return False
    channel, rivals = step.channel, _rivals(event, step)
    return all(channel and channel.paulis and rival.paulis and rival != channel for rival in rivals)


def _may_belong_to(event: Event, step: Step) -> bool:
    """Return whether the tag of the noise `step` allows this operation as its owner."""
    return step.declared_owner in ("", event.operation.name, event.step.instruction.name)


def _rivals(event: Event, step: Step) -> list[Channel]:
    """Return the channels that an operation owns already on the qubits of the noise `step`.

    Added noise comes on top of a circuit's own, so the two kinds are not rivals of each other.
    """
    qubits = set(step.channel.qubits if step.channel else ())
    alike = [
        one.channel for one in event.own_noise if one.channel and bool(one.declared_owner) == bool(step.declared_owner)
    ]
    return [channel for channel in alike if not qubits.isdisjoint(channel.qubits)]


def _take_readout_flips(event: Event, flips: list[Noise]) -> None:
    """Give a readout the last flip that would change its result: one of the circuit's own, and one added."""
    changing = [flip for flip in flips if flip.step.channel and flip.step.channel.paulis != event.operation.paulis]
    last = {bool(flip.step.declared_owner): flip for flip in changing if _may_belong_to(event, flip.step)}
    for flip in last.values():
        flip.owner, flip.is_readout = event, True


def _trails(layer: Layer, previous: Layer) -> bool:
    """Return whether `layer` is no wait but only holds the noise of the one before, as in Google's circuits."""
    if layer.operations or layer.feedback or not previous.operations or _own_channels(previous):
        return False
    channels = _own_channels(layer)
    touching = [channel for channel in channels if any(_acts_on(previous, qubit) for qubit in channel.qubits)]
    return any(_fits(channel, previous) for channel in touching) if touching else bool(channels)


def _own_channels(layer: Layer) -> list[Channel]:
    """Return a layer's noise channels, without those that declare an owner as added noise does."""
    return [step.channel for step in layer.steps if step.channel and not step.declared_owner]


def _acts_on(layer: Layer, qubit: int) -> bool:
    return any(operation.kind != "wait" for operation in layer.busy.get(qubit, ()))


def _fits(channel: Channel, layer: Layer) -> bool:
    """Return whether a channel is on exactly the qubits of an operation in the layer, and a flip if that resets."""
    return any(
        set(operation.qubits) == set(channel.qubits) and (channel.is_flip or not operation.resets)
        for operation in layer.busy.get(channel.qubits[0], ())
        if operation.kind != "wait"
    )
