"""A circuit cut into layers. Loops are unrolled and targets are taken a group at a time, so neither can matter."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import stim

from qecid.identify.operations import (
    CORRELATED,
    IDLE,
    Channel,
    Operation,
    can_be_noise,
    channel_of,
    gate_data,
    operation_names,
    operation_of,
)

_TAG_AND_TARGETS = re.compile(r"\w+(?:\[([^\]]*)\])?(?:\([^)]*\))? ?(.*)")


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
