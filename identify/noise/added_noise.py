"""Uniform noise for an ideal circuit, tagged by the operation that it belongs to."""

from collections.abc import Iterator
from typing import Any

import stim

from qecid.identify.errors import InputError
from qecid.identify.noise.operations import IDLE, is_operation, qubits_of


def with_noise(circuit: stim.Circuit, rate: float) -> stim.Circuit:
    if not 0 < rate <= 0.5:
        raise InputError(f"--add-noise takes a rate above 0 and at most 1/2, like 0.001, not {rate:g}.")
    return _noisy(circuit, rate, set(_used_qubits(circuit)), {})


def _used_qubits(circuit: stim.Circuit) -> Iterator[int]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _used_qubits(item.body_copy())
        elif is_operation(item.name):
            yield from qubits_of(item.targets_copy())


def _noisy(circuit: stim.Circuit, rate: float, used: set[int], afterwards: dict[int, str]) -> stim.Circuit:
    """`afterwards` has the operation that each qubit meets first once `circuit` is over."""
    noisy, busy = stim.Circuit(), set[int]()
    items = list(circuit)
    for item, following in zip(items, _next_operations(items, afterwards)[1:], strict=True):
        is_block = isinstance(item, stim.CircuitRepeatBlock)
        if is_block or item.name == "TICK":
            _end_layer(noisy, rate, used, busy)
        if isinstance(item, stim.CircuitRepeatBlock):
            body = item.body_copy()
            again = _next_operations(list(body), following)[0]
            noisy.append(stim.CircuitRepeatBlock(item.repeat_count, _noisy(body, rate, used, again), tag=item.tag))
        elif is_operation(item.name):
            for piece in _without_repeats(item):
                busy |= _append_operation(noisy, piece, rate, following)
        else:
            noisy.append(item)
    _end_layer(noisy, rate, used, busy)
    return noisy


def _next_operations(items: list[Any], afterwards: dict[int, str]) -> list[dict[int, str]]:
    """For each position up to the end, the next operation on each qubit. Only those after measurements are kept."""
    current, found = dict(afterwards), []
    for item in reversed(items):
        is_block = isinstance(item, stim.CircuitRepeatBlock)
        found.append(dict(current) if is_block or item.name in ("M", "MX", "MY") else {})
        if is_block:
            current = _next_operations(list(item.body_copy()), current)[0]
        elif is_operation(item.name):
            current.update(dict.fromkeys(qubits_of(item.targets_copy()), item.name))
    return [current, *reversed(found)]


def _without_repeats(instruction: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
    """Cut wherever a qubit comes again, so that noise can go in between."""
    qubits = qubits_of(instruction.targets_copy())
    if len(set(qubits)) == len(qubits) or stim.gate_data(instruction.name).takes_pauli_targets:
        yield instruction
        return
    for group in instruction.target_groups():
        yield stim.CircuitInstruction(instruction.name, group, instruction.gate_args_copy(), tag=instruction.tag)


def _append_operation(
    noisy: stim.Circuit, operation: stim.CircuitInstruction, rate: float, following: dict[int, str]
) -> set[int]:
    """Returns the qubits that it acts on. Control by a measurement or sweep bit is bookkeeping, and acts on none."""
    name, gate = operation.name, stim.gate_data(operation.name)
    groups = [group for group in operation.target_groups() if len(qubits_of(group)) == len(group)]
    qubits = [qubit for group in groups for qubit in qubits_of(group)]
    flip = "Z_ERROR" if name.endswith("X") else "X_ERROR"
    if gate.produces_measurements:
        # A qubit that is used again shows whether it flipped or was only misread.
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
    return set(qubits)


def _end_layer(noisy: stim.Circuit, rate: float, used: set[int], busy: set[int]) -> None:
    if busy and used - busy:
        noisy.append("DEPOLARIZE1", sorted(used - busy), rate, tag=IDLE)
    busy.clear()
