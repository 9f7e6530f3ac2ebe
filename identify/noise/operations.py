"""Which operation each piece of a circuit's noise belongs to."""

from collections.abc import Iterable
from functools import cache

import stim

from qecid.identify.noise.gates import ELSE, noise_arguments

IDLE = "idle"
_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")


@cache
def is_operation(name: str) -> bool:
    gate = stim.gate_data(name)
    is_measurement = gate.produces_measurements and name != "MPAD" and not name.startswith("HERALDED")
    return bool(gate.is_unitary or gate.is_reset or is_measurement)


def qubits_of(targets: Iterable[stim.GateTarget]) -> list[int]:
    return [target.qubit_value for target in targets if target.qubit_value is not None]


def operations_of(circuit: stim.Circuit) -> list[str]:
    """For each location: the operation before it, unless that has had its noise.

    A flip straight before a measurement belongs to that, unless a reset still waits for one. The rest is idle noise.
    """
    operations: list[str] = []
    without_noise: dict[int, str] = {}
    flips: dict[int, int] = {}
    for instruction in circuit.flattened():
        name, is_noise = instruction.name, bool(noise_arguments(instruction))
        if not is_noise and not is_operation(name):
            continue
        groups = [instruction.targets_copy()] if name in ("E", ELSE) else instruction.target_groups()
        for qubits in map(qubits_of, groups):
            if is_operation(name):
                for qubit in qubits:
                    if (flip := flips.pop(qubit, None)) is not None and stim.gate_data(name).produces_measurements:
                        operations[flip] = name
                    without_noise[qubit] = name
                operations += [name] if is_noise else []
            else:
                before = {without_noise.pop(qubit, IDLE) for qubit in qubits}
                operations.append(before.pop() if len(before) == 1 else IDLE)
                if name in _FLIPS and (operations[-1] == IDLE or not stim.gate_data(operations[-1]).is_reset):
                    flips[qubits[0]] = len(operations) - 1
    return operations
