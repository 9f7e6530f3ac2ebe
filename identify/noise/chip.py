"""Qubits by their QUBIT_COORDS, so that circuits which number one chip differently can agree on names."""

import re
from collections.abc import Iterable

import stim

from qecid.identify.errors import InputError
from qecid.identify.noise.layers import layers_of

_QUBIT = re.compile(r"(?<![\w\[#-])([XYZ]?)([0-9]+)(?![\w\]])")


def qubit_places(circuit: stim.Circuit, qubits: Iterable[int]) -> dict[int, str]:
    """Like `(3,4)`, in the order of the coordinates."""
    known, holder = circuit.get_final_qubit_coordinates(), dict[tuple[float, ...], int]()
    for qubit in sorted(qubits):
        if not known.get(qubit):
            raise InputError(f"--tie-by coords needs QUBIT_COORDS for every qubit, and qubit {qubit} has none.")
        if (other := holder.setdefault(tuple(known[qubit]), qubit)) != qubit:
            raise InputError(f"--tie-by coords cannot tell qubits {other} and {qubit} apart: their QUBIT_COORDS agree.")
    return {holder[place]: f"({','.join(f'{x + 0:.12g}' for x in place)})" for place in sorted(holder)}


def in_order_of_places(circuit: stim.Circuit) -> tuple[stim.Circuit, list[str]]:
    """The circuit with its qubits numbered in the order of their coordinates, and the place of each."""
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
    """In targets, or in the name of a part. The numbers of `rec[-1]`, `DEPOLARIZE1` and `#2` are no qubits."""
    return _QUBIT.sub(lambda found: found[1] + names.get(int(found[2]), found[2]), text)
