"""What a Stim instruction does, however it is spelled, and a circuit cut into layers of such steps.

Stim can write one operation in many ways: by an alias, with its targets reversed, as a Pauli product, or fused with
others on one line. No result may depend on that, so the rest of qecid sees each instruction one group of targets at a
time, as an `Operation` or a `Channel` in one plain spelling. The facts about gates come from `stim.gate_data`.
"""

import re
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal, NamedTuple, TypeAlias

import stim

IDLE = "idle"
"""The name of an identity gate, and the owner of noise that belongs to no operation."""
ELSE = "ELSE_CORRELATED_ERROR"
CORRELATED = ("E", ELSE)
"""The instructions whose targets together are one Pauli error."""
WITHOUT_EFFECT = ("I_ERROR", "II_ERROR")
"""The noise instructions that do nothing in Stim."""
FLIPS = {"X": "X_ERROR", "Y": "Y_ERROR", "Z": "Z_ERROR"}
"""The *flips*, which are the channels with one Pauli error on one qubit, by that Pauli."""
OperationKind: TypeAlias = Literal["gate", "measurement", "reset", "wait", "feedback"]
"""What an operation does. A wait is an identity gate, and feedback is a Pauli controlled by a result or sweep bit."""

gate_data = cache(stim.gate_data)
"""Stim's facts about an instruction, cached by its name."""
_NUMBER_OR_PLACE = r"[0-9]+|\([^()]*\)"
_GATE_ON_QUBITS = re.compile(rf"(\w+)((?:\s+(?:{_NUMBER_OR_PLACE}))*)(.*?)(?::([IXYZ]{{2}}))?", re.IGNORECASE)
"""Splits a rate's name into a gate, its qubits by number or place, any other words, and any two Paulis."""
_TAG_AND_TARGETS = re.compile(r"\w+(?:\[([^\]]*)\])?(?:\([^)]*\))? ?(.*)")


class Operation(NamedTuple):
    """A gate, measurement or reset on one group of qubits.

    All spellings compare equal: `XCZ 1 0` is `CX 0 1`, `SPP Z1*Z0` is `SQRT_ZZ 0 1`, and `MPP !X2` is `MX 2`.
    """

    kind: OperationKind
    """What the operation does. `MR` and its like count as measurements."""
    name: str
    """Stim's name for the operation in its plain spelling, or `idle` for a wait."""
    qubits: tuple[int, ...]
    """The qubits in the order that `name` takes them, which is ascending where the order does not matter."""
    paulis: str = ""
    """A letter for each qubit: the Pauli that is measured or prepared, or the axis of an unnamed rotation."""

    @property
    def resets(self) -> bool:
        """Whether the operation resets its qubit, with or without measuring it first."""
        return self.kind == "reset" or (self.kind == "measurement" and gate_data(self.name).is_reset)

    @property
    def is_readout(self) -> bool:
        """Whether the operation is a *readout*, which is a measurement of a single qubit."""
        return self.kind == "measurement" and len(self.qubits) == 1

    @property
    def is_product_measurement(self) -> bool:
        """Whether the operation measures a product of Paulis on several qubits."""
        return self.kind == "measurement" and len(self.qubits) > 1

    @property
    def targets(self) -> str:
        """The targets as Stim writes them after `name`, like `0 1` or `X0*Y1*Z2`."""
        if self.kind != "wait" and gate_data(self.name).takes_pauli_targets:
            return product_text(self.qubits, self.paulis)
        return " ".join(map(str, self.qubits))


class Channel(NamedTuple):
    """A noise instruction on one group of qubits. An `E` on a single qubit is named as the flip that it is."""

    name: str
    """Stim's name for the instruction."""
    qubits: tuple[int, ...]
    """The qubits in the order written, or in ascending order for a correlated error."""
    paulis: str = ""
    """The letter on each qubit if the channel has just one error, and else ""."""

    @property
    def is_flip(self) -> bool:
        """Whether the channel is an `X_ERROR`, `Y_ERROR` or `Z_ERROR`."""
        return self.name in FLIPS.values()


@lru_cache(maxsize=1 << 16)
def operation_of(name: str, targets: str) -> Operation | None:
    """Return what the instruction `name` does to one group of `targets`.

    The result is None for noise, for annotations, and for an operation that acts on no qubit.
    """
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
    """Return the noise that the instruction `name` puts on one group of `targets`.

    The result is None unless that is noise on qubits. A measurement's own error flips only its result, so it is not.
    """
    if not gate_data(name).is_noisy_gate or is_operation(name) or name in WITHOUT_EFFECT:
        return None
    if name in CORRELATED:
        qubits, paulis, _ = _reduced_product(targets)
        return Channel(FLIPS[paulis] if name == "E" and len(qubits) == 1 else name, qubits, paulis)
    letter = next((letter for letter, flip in FLIPS.items() if flip == name), "")
    return Channel(name, tuple(map(int, targets.replace("!", "").split())), letter)


@cache
def is_operation(name: str) -> bool:
    """Return whether `name` is a gate, a measurement or a reset. Stim gives flows for just those."""
    return bool(gate_data(name).is_unitary or gate_data(name).flows)


@cache
def operation_names() -> frozenset[str]:
    """Return Stim's names of all gates, measurements and resets."""
    return frozenset(filter(is_operation, stim.gate_data()))


@cache
def can_be_noise(name: str) -> bool:
    """Return whether the arguments of the instruction `name` are probabilities of errors that have an effect."""
    gate = gate_data(name)
    return bool(gate.is_noisy_gate or gate.produces_measurements) and name not in WITHOUT_EFFECT


def is_heralded(name: str) -> bool:
    """Return whether `name` is a noise channel that records a herald, like `HERALDED_ERASE`."""
    return bool(gate_data(name).produces_measurements and gate_data(name).is_noisy_gate) and not is_operation(name)


def noise_arguments(instruction: stim.CircuitInstruction) -> list[float]:
    """Return an instruction's error probabilities. The list is empty if it has none."""
    return instruction.gate_args_copy() if can_be_noise(instruction.name) else []


def halves(operation: Operation) -> tuple[str, str]:
    """Name the plain measurement and the plain reset in an operation's basis: `MX` and `RX` for `MRX`."""
    return _measurements()[operation.paulis], _resets()[operation.paulis]


def product_text(qubits: tuple[int, ...], paulis: str) -> str:
    """Write a Pauli product as Stim does, like `X0*Z3`, given its qubits and a letter for each."""
    return "*".join(f"{pauli}{qubit}" for pauli, qubit in zip(paulis, qubits, strict=True))


def _operation_of_product(name: str, targets: str) -> Operation | None:
    """Return the operation of an `MPP` or `SPP` on one product, by a simpler name if Stim has one."""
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
    """Multiply out a Pauli product, in which a qubit may come several times.

    Returns:
        The qubits that it acts on in ascending order, the letter on each, and whether its sign is minus.
    """
    factors: dict[int, stim.PauliString] = {}
    for letter, number in re.findall("([XYZ])([0-9]+)", targets):
        factors[int(number)] = factors.get(int(number), stim.PauliString(1)) * stim.PauliString(letter)
    sign = (-1) ** targets.count("!")
    for factor in factors.values():
        sign *= factor.sign
    qubits = tuple(sorted(qubit for qubit, factor in factors.items() if factor.weight))
    return qubits, "".join("IXYZ"[factors[qubit][0]] for qubit in qubits), sign == -1


def _named_gate(tableau: stim.Tableau, qubits: tuple[int, ...]) -> Operation | None:
    """Return the gate with this tableau on `qubits` in its alphabetically first spelling, or None if it has no name."""
    if tableau == stim.Tableau(len(qubits)):
        return Operation("wait", IDLE, tuple(sorted(qubits)))
    spellings = [(name, qubits[::step]) for name, step in _spellings().get(str(tableau), [])]
    return Operation("gate", *min(spellings)) if spellings else None


@cache
def _spellings() -> dict[str, list[tuple[str, int]]]:
    """Map the text of each tableau to its names, each with 1 if it takes the qubits in order and −1 if in reverse."""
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
    """Return the Pauli that a measurement measures or a reset prepares, from Stim's flows."""
    flows = gate_data(name).flows
    measured = [flow.input_copy() for flow in flows if flow.measurements_copy()]
    return str(measured[0] if measured else flows[0].output_copy()).lstrip("+")


@cache
def _measurements() -> dict[str, str]:
    """Map each basis, like `X` or `ZZ`, to the name of its measurement without a reset."""
    gates = [gate for name, gate in stim.gate_data().items() if is_operation(name) and not gate.takes_pauli_targets]
    return {_basis(gate.name): gate.name for gate in gates if gate.produces_measurements and not gate.is_reset}


@cache
def _resets() -> dict[str, str]:
    """Map each basis to the name of its reset."""
    gates = stim.gate_data().values()
    return {_basis(gate.name): gate.name for gate in gates if gate.is_reset and not gate.produces_measurements}


# The plain spelling of a rate's name


def plain_name(name: str) -> str:
    """Respell a rate's name with its gate and the order of its qubits as `--tie-by` writes them.

    Both `CNOT 0 1` and `XCZ 1 0` become `CX 0 1`. If the qubits change places, so do the Paulis of a suffix like `:XZ`.
    A name that holds no gate stays as it is.
    """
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
    """Return Stim's own name for a gate, and whether it is a two-qubit gate whose qubits can be exchanged."""
    gate = gate_data(alias)
    return gate.name, gate.is_symmetric_gate and gate.is_two_qubit_gate


# Steps and layers


class Instruction(NamedTuple):
    """A Stim instruction without its targets."""

    name: str
    tag: str
    """The tag as Stim writes it, with its escapes."""
    arguments: tuple[float, ...]

    def on(self, targets: str) -> str:
        """Write the instruction on `targets` as a line of Stim, with every digit of its arguments."""
        arguments = f"({', '.join(map(repr, self.arguments))})" if self.arguments else ""
        return f"{self.name}{f'[{self.tag}]' if self.tag else ''}{arguments} {targets}".rstrip()


class Step(NamedTuple):
    """One instruction on one group of targets, such as one pair of a `CX` line."""

    instruction: Instruction
    targets: str
    operation: Operation | None
    """What the step does, if it is a gate, a measurement or a reset."""
    channel: Channel | None
    """The step's noise, if it is noise on qubits."""

    @property
    def is_noisy(self) -> bool:
        """Whether the step has error probabilities, and so is one of a gate model's locations."""
        return bool(self.instruction.arguments) and can_be_noise(self.instruction.name)

    @property
    def declared_owner(self) -> str:
        """The step's tag if that is `idle` or an operation's name, as on added noise, and else ""."""
        tag = self.instruction.tag
        return tag if tag == IDLE or tag in operation_names() else ""


@dataclass(eq=False)
class Layer:
    """The steps between two `TICK`s. The `TICK` that ends the layer is its last step."""

    steps: list[Step]

    @cached_property
    def operations(self) -> list[Operation]:
        """The layer's operations in order, without feedback, which takes no time."""
        return [step.operation for step in self.steps if step.operation and step.operation.kind != "feedback"]

    @cached_property
    def busy(self) -> dict[int, list[Operation]]:
        """The operations of each qubit that has any in this layer. Every other qubit idles."""
        found: dict[int, list[Operation]] = {}
        for operation in self.operations:
            for qubit in operation.qubits:
                found.setdefault(qubit, []).append(operation)
        return found

    @cached_property
    def feedback(self) -> list[Operation]:
        """The layer's Paulis that a measurement result or a sweep bit controls."""
        return [step.operation for step in self.steps if step.operation and step.operation.kind == "feedback"]


def layers_of(circuit: stim.Circuit) -> list[Layer]:
    """Cut a circuit into layers at its `TICK`s.

    Loops are unrolled and targets are taken a group at a time, so neither loops nor fused lines can affect a result.
    """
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
    """Split an instruction's targets into the groups that it acts on one by one. An annotation is one group."""
    gate, words = gate_data(name), targets.split()
    if name in CORRELATED or not (gate.is_unitary or gate.is_reset or gate.is_noisy_gate or gate.produces_measurements):
        return [targets]
    return list(map(" ".join, zip(words[::2], words[1::2], strict=True))) if gate.is_two_qubit_gate else words
