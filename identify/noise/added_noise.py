"""Uniform noise for an ideal circuit, tagged by the operation that it belongs to."""

from collections.abc import Iterator
from fractions import Fraction

import stim

from qecid.identify import limits
from qecid.identify.errors import InputError
from qecid.identify.noise.circuit_size import errors_in_gates, foreseen, merged_errors
from qecid.identify.noise.dem import exact_decimal
from qecid.identify.noise.layers import Instruction, Layer, Step
from qecid.identify.noise.timeline import Timeline
from qecid.identify.operations import FLIPS, IDLE, Operation

_IN_GATES = "or so errors in its gates"
_FEWER_ROUNDS = "Use fewer rounds."


def with_noise(circuit: stim.Circuit, rate: float, *, most_errors: int = limits.UNMERGED_ERRORS) -> stim.Circuit:
    """The circuit with noise added and its loops unrolled, since the passes through one may need different noise.

    A circuit with long loops is refused before that if its gates would hold more than `most_errors` errors, or if its
    detector error model would be too large.
    """
    if not 0 < rate <= 0.5:
        raise InputError(f"--add-noise takes a rate above 0 and at most 1/2, like 0.001, not {rate:g}.")
    # Idle noise can make a circuit far longer than its text, so this first count is made before any noise is written.
    idle_errors = foreseen(circuit, lambda short: _idle_errors(Timeline(short)))
    limits.require(idle_errors, limits.UNMERGED_ERRORS, _IN_GATES, _FEWER_ROUNDS)
    errors = foreseen(circuit, lambda short: errors_in_gates(_noisy(short, rate)))
    limits.require(errors, most_errors, _IN_GATES, _FEWER_ROUNDS)
    if errors > limits.ERRORS:
        merged = foreseen(circuit, lambda short: merged_errors(_noisy(short, rate)))
        limits.require(merged, limits.ERRORS, "or so errors", _FEWER_ROUNDS)
    return _noisy(circuit, rate)


def _idle_errors(timeline: Timeline) -> int:
    """The errors that there would be if every qubit waited in every layer."""
    return 3 * len(timeline.qubits) * sum(map(timeline.takes_time, timeline.layers))


def _noisy(circuit: stim.Circuit, rate: float) -> stim.Circuit:
    timeline = Timeline(circuit, only_usual_places=True)
    limits.require(_idle_errors(timeline), limits.UNMERGED_ERRORS, _IN_GATES, _FEWER_ROUNDS)
    writer = _Writer(timeline, rate)
    for layer in timeline.layers:
        writer.write(layer)
    return stim.Circuit("\n".join(writer.lines))


class _Writer:
    def __init__(self, timeline: Timeline, rate: float) -> None:
        self.lines: list[str] = []
        self._timeline, self._rate = timeline, rate
        self._ends_its_qubit = iter(_readouts_that_end_a_qubit(timeline))
        # Products that share qubits are measured at once, so their qubits' noise waits until all are done.
        self._products: set[Operation] = set()
        self._in_products: set[int] = set()

    def write(self, layer: Layer) -> None:
        ticks = [step for step in layer.steps[-1:] if step.instruction.name == "TICK"]
        for batch in _batches(layer.steps[: len(layer.steps) - len(ticks)]):
            self._write_batch(batch)
        idle = self._timeline.qubits - layer.busy.keys() if self._timeline.takes_time(layer) else set()
        self._end_products(idle | self._in_products)
        self.lines += [tick.instruction.on("") for tick in ticks]

    def _write_batch(self, batch: list[Step]) -> None:
        before, during, after = list[str](), list[str](), list[str]()
        for step in batch:
            instruction, operation = step.instruction, step.operation
            if operation and operation.kind != "feedback":
                self._follow_products(operation)
                # A qubit that is used again shows whether it flipped or was only misread.
                if operation.is_readout and next(self._ends_its_qubit):
                    before.append(self._flip(operation))
                elif operation.kind == "measurement":
                    instruction = self._misread(instruction, operation)
                after += self._noise_after(operation)
            during.append(instruction.on(step.targets))
        self.lines += before + during + after

    def _noise_after(self, operation: Operation) -> list[str]:
        if operation.resets:
            return [self._flip(operation)]
        if operation.kind == "measurement":
            return []
        is_pair = operation.kind == "gate" and len(operation.qubits) == 2
        return [self._noise("DEPOLARIZE2" if is_pair else "DEPOLARIZE1", operation.name, operation.qubits)]

    def _follow_products(self, operation: Operation) -> None:
        if operation in self._products:
            self._end_products(set(self._in_products))
        if operation.is_product_measurement:
            self._products.add(operation)
            self._in_products.update(operation.qubits)
        elif operation.kind == "wait":
            self._in_products.difference_update(operation.qubits)
        elif due := self._in_products.intersection(operation.qubits):
            self._end_products(due)

    def _end_products(self, idle: set[int]) -> None:
        if idle:
            self.lines.append(self._noise("DEPOLARIZE1", IDLE, tuple(sorted(idle))))
        self._in_products -= idle
        self._products = {product for product in self._products if idle.isdisjoint(product.qubits)}

    def _misread(self, instruction: Instruction, operation: Operation) -> Instruction:
        own, added = exact_decimal(sum(instruction.arguments)), exact_decimal(self._rate)
        either: Fraction = own + added - 2 * own * added
        return Instruction(instruction.name, instruction.tag or operation.name, (float(either),))

    def _flip(self, operation: Operation) -> str:
        return self._noise(FLIPS["Z" if operation.paulis == "X" else "X"], operation.name, operation.qubits)

    def _noise(self, name: str, tag: str, qubits: tuple[int, ...]) -> str:
        return f"{name}[{tag}]({self._rate!r}) {' '.join(map(str, qubits))}"


def _readouts_that_end_a_qubit(timeline: Timeline) -> list[bool]:
    """For each readout in turn, whether its qubit is reset or never used after it."""
    ends, in_use = [], set[int]()
    for event in reversed(timeline.events):
        operation = event.operation
        if operation.is_readout:
            ends.append(operation.resets or operation.qubits[0] not in in_use)
        if operation.kind == "reset":
            in_use.difference_update(operation.qubits)
        elif operation.kind != "wait":
            in_use.update(operation.qubits)
    return ends[::-1]


def _batches(steps: list[Step]) -> Iterator[list[Step]]:
    """Runs of one instruction on distinct qubits, whose noise can stand together."""
    batch, used = list[Step](), set[int]()
    for step in steps:
        qubits = step.operation.qubits if step.operation else ()
        is_product = step.operation is not None and step.operation.is_product_measurement
        if batch and (step.instruction != batch[0].instruction or is_product or not used.isdisjoint(qubits)):
            yield batch
            batch, used = [], set()
        batch.append(step)
        used.update(qubits)
    if batch:
        yield batch
