"""The one spelling of a rate's name that holds a gate, as `CX 0 1` is of `CNOT 0 1` and of `XCZ 1 0`."""

import re

from qecid.identify.operations import gate_data, is_operation, operation_of

_NUMBER_OR_PLACE = r"[0-9]+|\([^()]*\)"
_GATE_ON_QUBITS = re.compile(rf"(\w+)((?:\s+(?:{_NUMBER_OR_PLACE}))*)(.*?)(?::([IXYZ]{{2}}))?", re.IGNORECASE)


def plain_name(name: str) -> str:
    """`name` with its gate and the order of its qubits as `--tie-by` writes them. Any other name stays as it is."""
    found = _GATE_ON_QUBITS.fullmatch(name.strip())
    if found is None:
        return name
    gate, rest, paulis = found[1], found[3], found[4] or ""
    qubits = [qubit.replace(" ", "") for qubit in re.findall(_NUMBER_OR_PLACE, found[2])]
    try:
        ascending = sorted(qubits, key=lambda qubit: [float(x) for x in qubit.strip("()").split(",")])
        gate, is_symmetric = ("idle", True) if gate.lower() == "idle" else _name_and_symmetry(gate)
    except (IndexError, ValueError):  # Stim knows no such gate, or a place is not made of numbers
        return name
    order = qubits
    if len(set(qubits)) == len(qubits) == 2 and is_symmetric:
        order = ascending
    elif len(set(qubits)) == len(qubits) == 2 and is_operation(gate) and gate_data(gate).is_two_qubit_gate:
        operation = operation_of(gate, " ".join(str(ascending.index(qubit)) for qubit in qubits))
        assert operation is not None
        gate, order = operation.name, [ascending[number] for number in operation.qubits]
    paulis = paulis if order == qubits else paulis[::-1]
    return " ".join([gate, *order]) + rest + f":{paulis}" * bool(paulis)


def _name_and_symmetry(alias: str) -> tuple[str, bool]:
    gate = gate_data(alias)
    return gate.name, gate.is_symmetric_gate and gate.is_two_qubit_gate
