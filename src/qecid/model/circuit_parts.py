"""The part of the device that each piece of a circuit's noise describes, named alike in every round.

A *part* is an operation on its qubits, like `CZ 9 14` or `M 3`, or a qubit that idles in some kind of layer, like
`idle 15 during M`. Its name holds no line number and no rate, so it is the same in every round and in every circuit on
the device. `timeline` says which operation owns each piece of noise, and "Tying by parts" in docs/circuits.md lists
the names.
"""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import stim

from qecid.errors import InputError, quoted
from qecid.model.operations import (
    CORRELATED,
    ELSE,
    IDLE,
    Channel,
    Layer,
    Operation,
    Step,
    halves,
    layers_of,
    product_text,
)
from qecid.model.timeline import Noise, Timeline

_DEPOLARIZING = ("DEPOLARIZE1", "DEPOLARIZE2", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2")
"""The channels that a gate or an idle qubit usually has. Those on two qubits are at the odd positions."""
SHORT_WAIT = "during one-qubit gates"
"""The words for a qubit that idles in a layer of only one-qubit gates, which is quicker than other layers."""
_QUBIT = re.compile(r"(?<![\w\[#-])([XYZ]?)([0-9]+)(?![\w\]])")
"""Matches a qubit's number, with its letter if it is a Pauli target."""


class Part(NamedTuple):
    """A part of the device, as the pieces of its name."""

    operation: str
    """The name of the operation, or `idle`."""
    targets: str
    """The qubits as text."""
    during: str = ""
    """For an idle qubit, what happens meanwhile, like `during M`."""
    detail: str = ""
    """The kind of noise, if it is not what such a part usually has, and a number if the part has it again."""
    is_reversed: bool = False
    """Whether the noise lists its two qubits in the opposite order to `targets`."""
    is_short_wait: bool = False
    """Whether this is a wait during one-qubit gates, although the name leaves that out."""

    @property
    def name(self) -> str:
        """The full name, like `CZ 9 14` or `idle 15 during M`."""
        return " ".join(filter(None, self[:4]))

    @property
    def kind(self) -> str:
        """The name without its qubits and detail, like `CZ` or `idle during M`."""
        return f"{self.operation} {self.during}" if self.during.startswith(("during", "before")) else self.operation


class Placed(NamedTuple):
    """One noise location with the part that it describes."""

    step: Step
    """The noise instruction on its group of targets."""
    operation: str
    """The name of the operation that owns the noise, or `idle`. This may be `MR`, where the part is `M` or `R`."""
    part: Part
    stands_apart: bool = False
    """Whether the noise stands before its gate or a layer after its reset, and not in the usual place."""


def parts_in(circuit: stim.Circuit, *, only_usual_places: bool = False) -> list[Placed]:
    """Return the part of each noise location of a circuit, in the order of a gate model's locations.

    `only_usual_places` is passed to `Timeline`. Given a model, use `parts.device_parts`, which does this work only
    once.
    """
    timeline = Timeline(circuit, only_usual_places=only_usual_places)
    pairs = zip(timeline.noise, _parts(timeline), strict=True)
    return [Placed(noise.step, noise.operation_name, part, noise.stands_apart) for noise, part in pairs]


def notes_on_owners(placed: list[Placed]) -> list[str]:
    """Return notes on how noise was assigned to operations, wherever another reading is possible."""

    def example(chosen: list[Placed]) -> str:
        step = chosen[0].step
        return f"{quoted(step.instruction.on(step.targets))} is of the part {quoted(chosen[0].part.name)}"

    apart = [one for one in placed if one.stands_apart]
    notes = []
    if leading := [one for one in apart if one.step.channel and not one.step.channel.is_flip]:
        notes.append(f"Noise just before a gate that has none after it was taken for that gate's: {example(leading)}.")
    if late := [one for one in apart if one.step.channel and one.step.channel.is_flip]:
        notes.append(f"A flip in the layer after a reset that has none was taken for that reset's: {example(late)}.")
    two_qubit = [one for one in placed if one.step.channel and one.step.channel.name in _DEPOLARIZING[1::2]]
    if stray := [one for one in two_qubit if one.operation == IDLE or one.part.detail]:
        notes.append(
            f"Some two-qubit noise is not the one channel beside a gate on its qubits, so {example(stray)}. If it is a "
            "gate's noise, write it as one channel just after that gate."
        )
    return notes


def _parts(timeline: Timeline) -> list[Part]:
    """Name the part of each entry of `timeline.noise`."""
    during = cache(lambda layer: _during(layer) if len(timeline.layers) > 1 else "")
    fed = cache(lambda layer: {qubit for feedback in layer.feedback for qubit in feedback.qubits})
    parts, seen = [], Counter[object]()
    for noise in timeline.noise:
        part = _owned_part(noise) if noise.owner else _idle_part(noise, during(noise.layer), fed(noise.layer))
        occasion = part.name, noise.owner or (noise.layer, noise.after)
        seen[occasion] += 1
        parts.append(part if seen[occasion] == 1 else part._replace(detail=f"{part.detail} #{seen[occasion]}".strip()))
    # One-qubit gates are quicker than others, which needs saying only of a qubit that waits through both.
    waiting = {part.targets for part in parts if part.operation == IDLE and not part.during}
    return [
        part._replace(during="", is_short_wait=True)
        if part.during == SHORT_WAIT and part.targets not in waiting
        else part
        for part in parts
    ]


def _during(layer: Layer) -> str:
    """Return the words for a qubit that idles in this layer. They are empty for a layer of two-qubit gates."""
    is_measuring = any(operation.kind == "measurement" for operation in layer.operations)
    if letters := "M" * is_measuring + "R" * any(operation.resets for operation in layer.operations):
        return f"during {letters}"
    sizes = [len(operation.qubits) for operation in layer.operations if operation.kind == "gate"]
    return SHORT_WAIT if max(sizes, default=bool(layer.feedback)) == 1 else ""


def _idle_part(noise: Noise, during: str, fed: set[int]) -> Part:
    """Name the part of noise without an owner. `fed` has the qubits that get feedback in its layer."""
    channel = noise.step.channel
    if channel is None:
        return Part(noise.operation_name, "")
    # The device may well apply such a Pauli, so this is neither a plain wait nor surely a gate.
    if not fed.isdisjoint(channel.qubits) and not noise.step.declared_owner:
        during = "or controlled Pauli"
    elif during and _is_about_to_be_read(noise, channel):
        during = "before M"
    qubits = tuple(sorted(channel.qubits))
    detail = "" if channel.name in _DEPOLARIZING else _described(channel, qubits)
    return Part(IDLE, " ".join(map(str, qubits)), during, detail, channel.qubits != qubits)


def _is_about_to_be_read(noise: Noise, channel: Channel) -> bool:
    """Return whether the channel comes before any operation on its qubits in a layer that first reads them out."""
    firsts = [next(iter(noise.layer.busy.get(qubit, ())), None) for qubit in channel.qubits]
    is_untouched = noise.after is None or noise.after.layer is not noise.layer
    return is_untouched and bool(firsts) and all(first and first.is_readout for first in firsts)


def _owned_part(noise: Noise) -> Part:
    """Name the part of noise that an operation owns."""
    assert noise.owner is not None
    return _part(noise.owner.operation, noise.step.channel, noise.is_readout, noise.owner.step.is_noisy)


@lru_cache(maxsize=1 << 16)
def _part(operation: Operation, channel: Channel | None, is_readout: bool, has_own_error: bool) -> Part:
    """Name the part of an operation's noise. `MR` has two parts, its readout and its reset.

    Args:
        operation: The owner of the noise.
        channel: The noise, or None for the measurement's own argument.
        is_readout: Whether the noise makes the result wrong.
        has_own_error: Whether the operation is a measurement with an error probability of its own.
    """
    name = halves(operation)[not is_readout] if operation.resets else operation.name
    if channel is None:
        return Part(name, operation.targets)
    is_on_its_qubits = set(channel.qubits) == set(operation.qubits)
    if is_readout:
        is_usual = not has_own_error
    elif operation.resets:
        is_usual = channel.is_flip and channel.paulis != operation.paulis
    else:
        is_usual = operation.kind == "gate" and is_on_its_qubits and channel.name in _DEPOLARIZING
    order = operation.qubits if is_on_its_qubits else tuple(sorted(channel.qubits))
    detail = "" if is_usual else _described(channel, operation.qubits)
    return Part(name, operation.targets, "", detail, channel.qubits != order)


def _described(channel: Channel, qubits: tuple[int, ...]) -> str:
    """Describe an unusual channel for a part's name. Its qubits are left out if they are just `qubits`."""
    if channel.name in CORRELATED:
        return f"{'ELSE' if channel.name == ELSE else 'E'} {product_text(channel.qubits, channel.paulis)}".strip()
    own = [] if set(channel.qubits) == set(qubits) else sorted(channel.qubits)
    return " ".join([channel.name, *map(str, own)])


# Qubits by their QUBIT_COORDS


def qubit_places(circuit: stim.Circuit, qubits: Iterable[int]) -> dict[int, str]:
    """Map each of `qubits` to its QUBIT_COORDS as text, like `(3,4)`, in the order of the coordinates.

    Circuits that number one chip differently can agree on these names. An InputError is raised if a qubit has no
    coordinates, or the same ones as another.
    """
    known, holder = circuit.get_final_qubit_coordinates(), dict[tuple[float, ...], int]()
    for qubit in sorted(qubits):
        if not known.get(qubit):
            raise InputError(f"--tie-by coords needs QUBIT_COORDS for every qubit, and qubit {qubit} has none.")
        if (other := holder.setdefault(tuple(known[qubit]), qubit)) != qubit:
            raise InputError(f"--tie-by coords cannot tell qubits {other} and {qubit} apart: their QUBIT_COORDS agree.")
    return {holder[place]: f"({','.join(f'{x + 0:.12g}' for x in place)})" for place in sorted(holder)}


def in_order_of_places(circuit: stim.Circuit) -> tuple[stim.Circuit, list[str]]:
    """Return the circuit with its qubits renumbered in the order of their coordinates, and the place of each."""
    steps = [step for layer in layers_of(circuit) for step in layer.steps if step.instruction.name != "QUBIT_COORDS"]
    acting = {step.operation or step.channel for step in steps}
    places = qubit_places(circuit, {qubit for one in acting if one for qubit in one.qubits})
    numbers = {qubit: str(number) for number, qubit in enumerate(places)}
    lines = [
        step.instruction.on(with_qubits_as(step.targets, numbers) if step.operation or step.channel else step.targets)
        for step in steps
    ]
    return stim.Circuit("\n".join(lines)), list(places.values())


def with_qubits_as(text: str, names: dict[int, str]) -> str:
    """Replace the qubit numbers in targets, or in the name of a part, by their `names`.

    The numbers in `rec[-1]`, `DEPOLARIZE1` and `#2` are no qubits, and stay.
    """
    return _QUBIT.sub(lambda found: found[1] + names.get(int(found[2]), found[2]), text)
