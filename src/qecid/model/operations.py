"""What a Stim instruction does, however it is spelled, and a circuit cut into layers of them."""

import re
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal, NamedTuple, TypeAlias

import stim

IDLE = "idle"
ELSE = "ELSE_CORRELATED_ERROR"
CORRELATED = ("E", ELSE)
WITHOUT_EFFECT = ("I_ERROR", "II_ERROR")
FLIPS = {"X": "X_ERROR", "Y": "Y_ERROR", "Z": "Z_ERROR"}
OperationKind: TypeAlias = Literal["gate", "measurement", "reset", "wait", "feedback"]
"""A wait is an identity gate, and feedback is a Pauli that a measurement or sweep bit controls."""

gate_data = cache(stim.gate_data)
_NUMBER_OR_PLACE = r"[0-9]+|\([^()]*\)"
_GATE_ON_QUBITS = re.compile(rf"(\w+)((?:\s+(?:{_NUMBER_OR_PLACE}))*)(.*?)(?::([IXYZ]{{2}}))?", re.IGNORECASE)
_TAG_AND_TARGETS = re.compile(r"\w+(?:\[([^\]]*)\])?(?:\([^)]*\))? ?(.*)")


class Operation(NamedTuple):
    """Equal for all spellings: `XCZ 1 0` is `CX 0 1`, `SPP Z1*Z0` is `SQRT_ZZ 0 1`, and `MPP !X2` is `MX 2`."""

    kind: OperationKind
    name: str
    qubits: tuple[int, ...]
    paulis: str = ""
    """On each qubit: what is measured or prepared, or the axis of a rotation that has no name."""

    @property
    def resets(self) -> bool:
        return self.kind == "reset" or (self.kind == "measurement" and gate_data(self.name).is_reset)

    @property
    def is_readout(self) -> bool:
        """Whether it measures one qubit alone."""
        return self.kind == "measurement" and len(self.qubits) == 1

    @property
    def is_product_measurement(self) -> bool:
        return self.kind == "measurement" and len(self.qubits) > 1

    @property
    def targets(self) -> str:
        if self.kind != "wait" and gate_data(self.name).takes_pauli_targets:
            return product_text(self.qubits, self.paulis)
        return " ".join(map(str, self.qubits))


class Channel(NamedTuple):
    """Noise on qubits. A correlated error on one qubit is a flip."""

    name: str
    qubits: tuple[int, ...]
    paulis: str = ""
    """Its only error, if it has just one."""

    @property
    def is_flip(self) -> bool:
        return self.name in FLIPS.values()


@lru_cache(maxsize=1 << 16)
def operation_of(name: str, targets: str) -> Operation | None:
    """None for noise, for annotations, and for what acts on no qubit."""
    gate = gate_data(name)
    if not is_operation(name):
        return None
    if gate.takes_pauli_targets:
        return _operation_of_product(name, targets)
    words = targets.replace("!", "").split()
    qubits = tuple(int(word) for word in words if word.isdigit())
    if len(qubits) < len(words):
        return Operation("feedback", name, qubits)
    if gate.is_unitary:
        return _named_gate(gate.tableau, qubits)
    return Operation(
        "measurement" if gate.produces_measurements else "reset", name, tuple(sorted(qubits)), _basis(name)
    )


@lru_cache(maxsize=1 << 16)
def channel_of(name: str, targets: str) -> Channel | None:
    """None unless the instruction is noise on qubits, as a measurement's own misreading is not."""
    if not gate_data(name).is_noisy_gate or is_operation(name) or name in WITHOUT_EFFECT:
        return None
    if name in CORRELATED:
        qubits, paulis, _ = _reduced_product(targets)
        return Channel(FLIPS[paulis] if name == "E" and len(qubits) == 1 else name, qubits, paulis)
    letter = next((letter for letter, flip in FLIPS.items() if flip == name), "")
    return Channel(name, tuple(map(int, targets.replace("!", "").split())), letter)


@cache
def is_operation(name: str) -> bool:
    """Stim gives flows for just the gates, measurements and resets."""
    return bool(gate_data(name).is_unitary or gate_data(name).flows)


@cache
def operation_names() -> frozenset[str]:
    return frozenset(filter(is_operation, stim.gate_data()))


@cache
def can_be_noise(name: str) -> bool:
    gate = gate_data(name)
    return bool(gate.is_noisy_gate or gate.produces_measurements) and name not in WITHOUT_EFFECT


def is_heralded(name: str) -> bool:
    return bool(gate_data(name).produces_measurements and gate_data(name).is_noisy_gate) and not is_operation(name)


def noise_arguments(instruction: stim.CircuitInstruction) -> list[float]:
    return instruction.gate_args_copy() if can_be_noise(instruction.name) else []


def halves(operation: Operation) -> tuple[str, str]:
    """The names of the plain measurement and the plain reset in its basis: `MX` and `RX` for `MRX`."""
    return _measurements()[operation.paulis], _resets()[operation.paulis]


def product_text(qubits: tuple[int, ...], paulis: str) -> str:
    return "*".join(f"{pauli}{qubit}" for pauli, qubit in zip(paulis, qubits, strict=True))


def _operation_of_product(name: str, targets: str) -> Operation | None:
    qubits, paulis, is_negated = _reduced_product(targets)
    if not qubits:
        return None
    if gate_data(name).produces_measurements:
        return Operation("measurement", _measurements().get(paulis, name), qubits, paulis)
    name = gate_data(name).inverse.name if is_negated else name
    if len(qubits) <= 2:
        rotation = stim.Circuit(f"{name} {product_text((0, 1)[: len(qubits)], paulis)}")
        if named := _named_gate(rotation.to_tableau(), qubits):
            return named
    return Operation("gate", name, qubits, paulis)


def _reduced_product(targets: str) -> tuple[tuple[int, ...], str, bool]:
    """The qubits that it acts on, ascending; the Pauli on each; and whether its sign is minus."""
    factors: dict[int, stim.PauliString] = {}
    for letter, number in re.findall("([XYZ])([0-9]+)", targets):
        factors[int(number)] = factors.get(int(number), stim.PauliString(1)) * stim.PauliString(letter)
    sign = (-1) ** targets.count("!")
    for factor in factors.values():
        sign *= factor.sign
    qubits = tuple(sorted(qubit for qubit, factor in factors.items() if factor.weight))
    return qubits, "".join("IXYZ"[factors[qubit][0]] for qubit in qubits), sign == -1


def _named_gate(tableau: stim.Tableau, qubits: tuple[int, ...]) -> Operation | None:
    """Of all the ways to write it, the first in the alphabet."""
    if tableau == stim.Tableau(len(qubits)):
        return Operation("wait", IDLE, tuple(sorted(qubits)))
    spellings = [(name, qubits[::step]) for name, step in _spellings().get(str(tableau), [])]
    return Operation("gate", *min(spellings)) if spellings else None


@cache
def _spellings() -> dict[str, list[tuple[str, int]]]:
    """For each tableau, its names, with 1 if they take the qubits in order and −1 if in reverse."""
    found: dict[str, list[tuple[str, int]]] = {}
    swap = stim.Tableau.from_named_gate("SWAP")
    for name, gate in stim.gate_data().items():
        if gate.is_unitary and not gate.takes_pauli_targets:
            found.setdefault(str(gate.tableau), []).append((name, 1))
            if gate.is_two_qubit_gate:
                found.setdefault(str(swap * gate.tableau * swap), []).append((name, -1))
    return found


@cache
def _basis(name: str) -> str:
    """What flows into the result of a measurement, or out of a reset."""
    flows = gate_data(name).flows
    measured = [flow.input_copy() for flow in flows if flow.measurements_copy()]
    return str(measured[0] if measured else flows[0].output_copy()).lstrip("+")


@cache
def _measurements() -> dict[str, str]:
    gates = [gate for name, gate in stim.gate_data().items() if is_operation(name) and not gate.takes_pauli_targets]
    return {_basis(gate.name): gate.name for gate in gates if gate.produces_measurements and not gate.is_reset}


@cache
def _resets() -> dict[str, str]:
    gates = stim.gate_data().values()
    return {_basis(gate.name): gate.name for gate in gates if gate.is_reset and not gate.produces_measurements}


# The plain spelling of a rate's name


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
    return " ".join([gate, *order]) + rest + (f":{paulis}" if paulis else "")


def _name_and_symmetry(alias: str) -> tuple[str, bool]:
    gate = gate_data(alias)
    return gate.name, gate.is_symmetric_gate and gate.is_two_qubit_gate


# Steps and layers


class Instruction(NamedTuple):
    name: str
    tag: str
    """As Stim writes it, with its escapes."""
    arguments: tuple[float, ...]

    def on(self, targets: str) -> str:
        """A line of Stim, with every digit."""
        arguments = f"({', '.join(map(repr, self.arguments))})" if self.arguments else ""
        return f"{self.name}{f'[{self.tag}]' if self.tag else ''}{arguments} {targets}".rstrip()


class Step(NamedTuple):
    """One instruction on one group of targets."""

    instruction: Instruction
    targets: str
    operation: Operation | None
    channel: Channel | None

    @property
    def is_noisy(self) -> bool:
        """Whether it is one of a gate model's locations."""
        return bool(self.instruction.arguments) and can_be_noise(self.instruction.name)

    @property
    def declared_owner(self) -> str:
        """Its tag, if that is `idle` or the name of an operation, as the tags of added noise are."""
        tag = self.instruction.tag
        return tag if tag == IDLE or tag in operation_names() else ""


@dataclass(eq=False)
class Layer:
    """All up to the next `TICK`, which is its last step."""

    steps: list[Step]

    @cached_property
    def operations(self) -> list[Operation]:
        """Without feedback, which takes no time."""
        return [step.operation for step in self.steps if step.operation and step.operation.kind != "feedback"]

    @cached_property
    def busy(self) -> dict[int, list[Operation]]:
        """What each qubit does. Any other qubit idles."""
        found: dict[int, list[Operation]] = {}
        for operation in self.operations:
            for qubit in operation.qubits:
                found.setdefault(qubit, []).append(operation)
        return found

    @cached_property
    def feedback(self) -> list[Operation]:
        return [step.operation for step in self.steps if step.operation and step.operation.kind == "feedback"]


def layers_of(circuit: stim.Circuit) -> list[Layer]:
    layers = [Layer([])]
    for step in _steps(circuit):
        layers[-1].steps.append(step)
        if step.instruction.name == "TICK":
            layers.append(Layer([]))
    return layers


def _steps(circuit: stim.Circuit) -> list[Step]:
    steps: list[Step] = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            if body := _steps(item.body_copy()):
                steps += body * item.repeat_count
            continue
        # Stim's text is far quicker to take apart than its objects.
        name, (tag, targets) = item.name, _TAG_AND_TARGETS.findall(str(item))[0]
        instruction = Instruction(name, tag, tuple(item.gate_args_copy()))
        for group in _target_groups(name, targets):
            steps.append(Step(instruction, group, operation_of(name, group), channel_of(name, group)))
    return steps


def _target_groups(name: str, targets: str) -> list[str]:
    gate, words = gate_data(name), targets.split()
    if name in CORRELATED or not (gate.is_unitary or gate.is_reset or gate.is_noisy_gate or gate.produces_measurements):
        return [targets]
    return list(map(" ".join, zip(words[::2], words[1::2], strict=True))) if gate.is_two_qubit_gate else words
