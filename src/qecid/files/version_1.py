"""Finds what the names in a rates file of format version 1 meant.

That version cut layers at the edges of loops, and read each noise channel's operation off the circuit's spelling.
Its rules are kept here, and must not be improved: they serve only to rebuild the model that version 1 made of a target.
Matching that model's errors with today's then shows which noise each stored rate described.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import stim

from qecid import gf2
from qecid.errors import InputError
from qecid.model.dem_noise import circuit_noise
from qecid.model.gate_noise import gate_noise
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import CORRELATED, FLIPS, IDLE, is_operation, noise_arguments
from qecid.model.parts import place_names
from qecid.model.rounds import Coordinates, axis_along_the_numbers, coordinate_table
from qecid.model.stim_text import exact_source
from qecid.model.ties import dem_values, location_names, tied_by_names, written_tags
from qecid.model.timeline import Noise, Timeline


def has_other_names_in_version_1(model: NoiseModel) -> bool:
    """Whether version 1 may have named this model's rates otherwise, as under `add_noise` or `tie_by` on a circuit."""
    history = model.history
    return model.code is None and (history.added is not None or bool(history.keys))


def version_1_sources(model: NoiseModel) -> tuple[tuple[str, ...], list[list[str]]]:
    """Return the parameter names of version 1's model, and the old names behind each of today's parameters.

    Each list of old names starts with the one that described the most errors of that parameter.
    """
    untied, keys = model.history.untied or model, model.history.keys
    old = untied
    if model.history.added is not None:
        noisy = _noisy(*model.history.added, set(_used_qubits(model.history.added[0])), {})
        old = gate_noise(noisy, exact_source(noisy)) if model.kind == "gates" else circuit_noise(noisy)
    old_errors = _same_gate_errors(untied, old) if model.kind == "gates" else _same_effects(untied, old)
    old = tied_by_names(old, _names_of_errors(old, keys), keys) if keys else old
    for ties in model.history.ties:
        with suppress(InputError):  # its patterns are for today's names
            old = old.tied(ties)
    has_source = old_errors >= 0
    pairs = zip(model.error_parameter[has_source].tolist(), old.error_parameter[old_errors[has_source]], strict=True)
    sources: list[list[str]] = [[] for _ in model.parameters]
    for (parameter, source), _ in Counter(pairs).most_common():
        sources[parameter].append(old.parameters[source])
    return old.parameters, sources


def _same_effects(new: NoiseModel, old: NoiseModel) -> gf2.Ints:
    """Map each error of `new` to the error of `old` that flips the same detectors and observables, or −1."""
    new_effects, old_effects = (gf2.row_keys(gf2.join(model.detectors, model.observables)) for model in (new, old))
    numbers = {effect: number for number, effect in enumerate(old_effects)}
    return np.array([numbers.get(effect, -1) for effect in new_effects])


def _same_gate_errors(new: NoiseModel, old: NoiseModel) -> gf2.Ints:
    """Map each error of `new` to the same error at the same noise location in `old`, or −1."""
    if new is old:
        return np.arange(new.num_errors)
    starts = np.cumsum([0, *(len(location.paulis) for location in old.locations)]).tolist()
    waiting: defaultdict[Hashable, list[int]] = defaultdict(list)
    for start, key in zip(starts, _noise_keys(old), strict=False):
        waiting[key].append(start)
    errors: list[int] = []
    for location, key in zip(new.locations, _noise_keys(new), strict=True):
        start, size = waiting[key].pop(0) if waiting[key] else None, len(location.paulis)
        errors += [-1] * size if start is None else range(start, start + size)
    return np.array(errors)


def _noise_keys(model: NoiseModel) -> list[Hashable]:
    """Return a key for each noise location, which is equal for the same noise in the old and the new circuit.

    Both circuits have the same operations and layers. A flip before a measurement and a measurement error describe the
    same readout, and so get the same key.
    """
    assert model.circuit is not None
    timeline = Timeline(model.circuit, only_usual_places=True)
    numbers = {layer: number for number, layer in enumerate(timeline.layers)}

    def key(noise: Noise) -> Hashable:
        if noise.is_readout and noise.owner:
            return noise.owner.number
        channel = noise.step.channel
        what = channel and (channel.name, frozenset(channel.qubits), channel.paulis)
        return numbers[noise.layer], noise.after and noise.after.number, what, bool(noise.step.declared_owner)

    return list(map(key, timeline.noise))


def _names_of_errors(model: NoiseModel, keys: tuple[str, ...]) -> list[str]:
    """Return the name that version 1 gave each error's rate when it tied by these keys."""
    if model.kind == "dem":
        return [
            " ".join(filter(None, row)) or "untagged"
            for row in zip(*(_dem_key_values(model, k) for k in keys), strict=True)
        ]
    assert model.circuit is not None
    names = []
    for location, operation in zip(model.locations, _operations(model.circuit), strict=True):
        qubits = location.targets
        if location.gate in ("DEPOLARIZE2", "MXX", "MYY", "MZZ"):
            qubits = " ".join(sorted(qubits.split(), key=int))
        names += location_names(location, {"gate": location.gate, "qubits": qubits, "operation": operation}, keys)
    return names


def _dem_key_values(model: NoiseModel, key: str) -> list[str]:
    """Return version 1's value of one key of `tie_by`, for each error of a detector error model."""
    assert model.dem is not None
    if key == "tag":
        return ["+".join(sorted(tags)) for tags in written_tags(model)]
    table = coordinate_table(model.dem)
    if key == "place" and (axis := axis_along_the_numbers(table)) is not None:
        return place_names(model, Coordinates.along(table, axis, apart=False))
    return dem_values(model, key)


def _qubits(targets: Iterable[stim.GateTarget]) -> list[int]:
    return [target.qubit_value for target in targets if target.qubit_value is not None]


def _operations(circuit: stim.Circuit) -> list[str]:
    """Name the operation that version 1 gave each noise location to.

    That is the operation just before it on its qubits, or else idling. A flip that follows no reset belongs to the
    measurement after it.
    """
    operations, without_noise, flips = list[str](), dict[int, str](), dict[int, int]()
    for instruction in circuit.flattened():
        name, is_noise = instruction.name, bool(noise_arguments(instruction))
        if not is_noise and not is_operation(name):
            continue
        for qubits in map(_qubits, [instruction.targets_copy()] if name in CORRELATED else instruction.target_groups()):
            if is_operation(name):
                for qubit in qubits:
                    if (flip := flips.pop(qubit, None)) is not None and stim.gate_data(name).produces_measurements:
                        operations[flip] = name
                    without_noise[qubit] = name
                operations += [name] if is_noise else []
            else:
                before = {without_noise.pop(qubit, IDLE) for qubit in qubits}
                operations.append(before.pop() if len(before) == 1 else IDLE)
                if name in FLIPS.values() and (operations[-1] == IDLE or not stim.gate_data(operations[-1]).is_reset):
                    flips[qubits[0]] = len(operations) - 1
    return operations


def _used_qubits(circuit: stim.Circuit) -> Iterator[int]:
    """Yield the qubits that any operation acts on, with repeats."""
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _used_qubits(item.body_copy())
        elif is_operation(item.name):
            yield from _qubits(item.targets_copy())


def _noisy(circuit: stim.Circuit, rate: float, used: set[int], afterwards: dict[int, str]) -> stim.Circuit:
    """Add noise to a circuit as version 1 did.

    `used` are the qubits that can idle. `afterwards` has the operation that each qubit meets first once `circuit` is
    over.
    """
    noisy, busy, items = stim.Circuit(), set[int](), list(circuit)

    def end_layer() -> None:
        if busy and used - busy:
            noisy.append("DEPOLARIZE1", sorted(used - busy), rate, tag=IDLE)
        busy.clear()

    for item, following in zip(items, _next_operations(items, afterwards)[1:], strict=True):
        if isinstance(item, stim.CircuitRepeatBlock) or item.name == "TICK":
            end_layer()
        if isinstance(item, stim.CircuitRepeatBlock):
            body = item.body_copy()
            again = _next_operations(list(body), following)[0]
            noisy.append(stim.CircuitRepeatBlock(item.repeat_count, _noisy(body, rate, used, again), tag=item.tag))
        elif is_operation(item.name):
            qubits = _qubits(item.targets_copy())
            is_whole = len(set(qubits)) == len(qubits) or stim.gate_data(item.name).takes_pauli_targets
            for targets in [item.targets_copy()] if is_whole else item.target_groups():
                piece = stim.CircuitInstruction(item.name, targets, item.gate_args_copy(), tag=item.tag)
                busy.update(_append_operation(noisy, piece, rate, following))
        else:
            noisy.append(item)
    end_layer()
    return noisy


def _next_operations(items: list[Any], afterwards: dict[int, str]) -> list[dict[int, str]]:
    """Map each qubit to the name of its next operation, once for each position up to the end.

    Only the maps at the start, after measurements and after loops are needed, and the others are left empty.
    """
    current, found = dict(afterwards), []
    for item in reversed(items):
        is_block = isinstance(item, stim.CircuitRepeatBlock)
        found.append(dict(current) if is_block or item.name in ("M", "MX", "MY") else {})
        if is_block:
            current = _next_operations(list(item.body_copy()), current)[0]
        elif is_operation(item.name):
            current.update(dict.fromkeys(_qubits(item.targets_copy()), item.name))
    return [current, *reversed(found)]


def _append_operation(
    noisy: stim.Circuit, operation: stim.CircuitInstruction, rate: float, following: dict[int, str]
) -> list[int]:
    """Append one operation with version 1's noise to `noisy`, and return the qubits that it keeps busy."""
    name, gate = operation.name, stim.gate_data(operation.name)
    groups = [group for group in operation.target_groups() if len(_qubits(group)) == len(group)]
    qubits = [qubit for group in groups for qubit in _qubits(group)]
    flip = "Z_ERROR" if name.endswith("X") else "X_ERROR"
    if gate.produces_measurements:
        is_last = gate.is_reset or all(following.get(qubit, "R").startswith("R") for qubit in qubits)
        if gate.is_single_qubit_gate and is_last:
            noisy.append(flip, qubits, rate, tag=name)
        elif not operation.gate_args_copy():
            operation = stim.CircuitInstruction(name, operation.targets_copy(), [rate], tag=operation.tag or name)
    noisy.append(operation)
    if gate.is_reset:
        noisy.append(flip, qubits, rate, tag=name)
    elif gate.is_unitary and qubits:
        noisy.append("DEPOLARIZE2" if gate.is_two_qubit_gate else "DEPOLARIZE1", qubits, rate, tag=name)
    return qubits
