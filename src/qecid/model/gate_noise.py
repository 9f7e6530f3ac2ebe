"""Noise gate by gate: a circuit's own noise as a model, and uniform noise added to an ideal circuit.

With `--noise gates`, each argument of each noise instruction is a parameter, for each group of targets and each pass
through a loop. It is named like `line 7 DEPOLARIZE2 3 4`, with `#2` for a second pass.

Stim finds what the errors flip. Each noise instruction is replaced by tagged *probes*, which are an X and a Z on each
qubit, or a flipped result. Stim's error analysis keeps differently tagged errors apart, and every real error is a sum
of probes.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import product

import numpy as np
import stim
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError
from qecid.model.dem_noise import NO_NOISE, analyse, dem_table, exact_decimal
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import (
    CORRELATED,
    ELSE,
    FLIPS,
    IDLE,
    Instruction,
    Layer,
    Operation,
    Step,
    is_heralded,
    noise_arguments,
)
from qecid.model.records import Location
from qecid.model.stim_text import errors_in_gates, foreseen, merged_errors, require_small_analysis, unrolled_lines
from qecid.model.timeline import Timeline

_TWO_QUBIT = tuple("".join(pair) for pair in product("IXYZ", repeat=2))[1:]
_PAULIS = {
    "X_ERROR": ("X",),
    "Y_ERROR": ("Y",),
    "Z_ERROR": ("Z",),
    "DEPOLARIZE1": tuple("XYZ"),
    "DEPOLARIZE2": _TWO_QUBIT,
    "PAULI_CHANNEL_1": tuple("XYZ"),
    "PAULI_CHANNEL_2": _TWO_QUBIT,
    "HERALDED_ERASE": tuple("IXYZ"),
    "HERALDED_PAULI_CHANNEL_1": tuple("IXYZ"),
}
"""The errors of each noise channel, in the order of Stim's arguments."""
_ELSE_NOTE = f"The rate of an {ELSE} is its overall probability: its argument times the chance that it is reached."
_IN_GATES = "or so errors in its gates"
_FEWER_ROUNDS = "Use fewer rounds."


@dataclass(frozen=True)
class _Probed:
    """A noise instruction with the probes that stand for it. All passes through the instruction share this record."""

    locations: list[Location]
    """A location for each group of targets."""
    probes: list[tuple[str, str]]
    """The instruction name and the targets of each probe."""
    sums: gf2.Bits
    """Shape (errors, probes): the probes that add up to each error."""

    def on_line(self, line: int) -> "_Probed":
        """Return the record for the same statement on another line."""
        return _Probed([Location(line, *location[1:]) for location in self.locations], self.probes, self.sums)


def gate_noise(circuit: stim.Circuit, text: str) -> NoiseModel:
    """Build the model with a channel for each noise location of a circuit.

    `text` is the circuit's source, whose line numbers name the parameters. An `E` and the `ELSE_CORRELATED_ERROR`s
    after it are one channel.
    """
    with suppress(IndexError):  # the analysis below names a bad rec[]
        require_small_analysis(circuit, most_errors=limits.ERRORS)
    passes, probe_circuit = _probe(text)
    if not passes:
        raise InputError(NO_NOISE)
    sums = _block_diagonal([noise.sums for noise in passes])
    table = dem_table(analyse(probe_circuit, is_size_known=True), circuit.num_detectors, circuit.num_observables)
    of_lines = gf2.from_supports([[int(tag)] for tag in table.tags], sums.shape[1])
    effects = gf2.reduced(sums @ of_lines.T @ table.effects)
    locations = tuple(location for noise in passes for location in noise.locations)
    model = _model_of_locations(locations, effects[:, : circuit.num_detectors], effects[:, circuit.num_detectors :])
    notes = (_ELSE_NOTE,) if model.num_channels < len(locations) else ()
    return replace(model, circuit=circuit, notes=notes)


def _probe(text: str) -> tuple[list[_Probed], stim.Circuit]:
    """Return each pass through a noise instruction, and the circuit with probes in place of its noise.

    A probe's tag is its number among all probes. Its probability is arbitrary, since only its effect is used.
    """
    known: dict[tuple[int, str], _Probed | None] = {}
    as_written: dict[str, _Probed | None] = {}
    passes, lines = [], []
    count = 0  # probes so far, which numbers their tags
    probability_of_else = None  # that no error of the current chain of E and ELSE has happened
    for number, statement, instruction in unrolled_lines(text):
        reached, probability_of_else = probability_of_else, None
        if instruction.name in CORRELATED:
            reached = Fraction(1) if instruction.name == "E" else reached
            if reached is None:
                raise InputError(f"line {number}: {ELSE} must come straight after E or another {ELSE}.")
            rate = exact_decimal(instruction.gate_args_copy()[0])
            known[number, statement] = _correlated(number, instruction, reached * rate)
            probability_of_else = reached * (1 - rate)
        elif (number, statement) not in known:
            if statement not in as_written:
                as_written[statement] = _independent(number, instruction) if noise_arguments(instruction) else None
            known[number, statement] = (first := as_written[statement]) and first.on_line(number)
        if (noise := known[number, statement]) is None:
            lines.append(statement)
        elif noise.locations:
            passes.append(noise)
            lines += [f"{gate}[{tag}](0.125) {targets}" for tag, (gate, targets) in enumerate(noise.probes, count)]
            count += len(noise.probes)
    return passes, stim.Circuit("\n".join(lines))


def _correlated(line: int, instruction: stim.CircuitInstruction, rate: Fraction) -> _Probed:
    """Make the probe of an `E` or `ELSE_CORRELATED_ERROR`, whose overall probability is `rate`."""
    targets = " ".join(_target_text(target) for target in instruction.targets_copy() if not target.is_combiner)
    return _Probed(
        [Location(line, instruction.name, instruction.tag, targets, (rate,), ("",))], [("E", targets)], gf2.identity(1)
    )


def _independent(line: int, instruction: stim.CircuitInstruction) -> _Probed:
    """Make the probes of any other noisy instruction, whose groups of targets are independent channels."""
    name, rates = instruction.name, [exact_decimal(argument) for argument in instruction.gate_args_copy()]
    if sum(rates) > 1:  # Stim allows for rounding, which shows in the rate with the most digits
        excess = sum(rates) - 1
        rates[max(range(len(rates)), key=lambda i: (rates[i] >= excess, rates[i].denominator))] -= excess
    locations, probes = [], []
    for group in instruction.target_groups():
        parts = [_target_text(target) for target in group]
        targets = ("*" if name == "MPP" else " ").join(parts)
        locations.append(Location(line, name, instruction.tag, targets, tuple(rates), _PAULIS.get(name, ("",))))
        probes += [("MPAD", "0")] if is_heralded(name) else []
        probes += (
            [(gate, q) for q in parts for gate in ("X_ERROR", "Z_ERROR")] if name in _PAULIS else [(name, targets)]
        )
    return _Probed(locations, probes, _probe_sums(name, len(locations)))


@lru_cache(maxsize=256)
def _probe_sums(name: str, num_locations: int) -> gf2.Bits:
    """Return the matrix of shape (errors, probes) for the instruction `name` on this many groups of targets."""
    if name not in _PAULIS or not num_locations:
        return gf2.identity(num_locations)
    herald = [True] if is_heralded(name) else []
    rows = [herald + [letter in pair for letter in pauli for pair in ("XY", "ZY")] for pauli in _PAULIS[name]]
    return gf2.reduced(sparse.kron(gf2.identity(num_locations), np.array(rows, np.uint8)))


def _block_diagonal(blocks: list[gf2.Bits]) -> gf2.Bits:
    """Return the block-diagonal matrix of the blocks. SciPy's own function is slow for many blocks."""
    offsets = np.cumsum([0, *(block.shape[1] for block in blocks)])
    columns = np.concatenate([block.indices + offset for block, offset in zip(blocks, offsets, strict=False)])
    starts = np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]))
    return sparse.csr_array((np.ones(len(columns), np.uint8), columns, starts), (len(starts) - 1, offsets[-1]))


def _model_of_locations(locations: tuple[Location, ...], detectors: gf2.Bits, observables: gf2.Bits) -> NoiseModel:
    """Name the parameters and channels of these locations, given what each of their errors flips."""
    names, parameters = list(_distinct_names(locations)), []
    for name, location in zip(names, locations, strict=True):
        parameters += [name] if len(location.rates) == 1 else [f"{name}:{pauli}" for pauli in location.paulis]
    sizes, counts = np.array([(len(location.paulis), len(location.rates)) for location in locations]).T
    # A location has one rate for all its errors, or one for each.
    shares = np.repeat(sizes // counts, counts)
    opens = np.array([location.gate != ELSE for location in locations])
    return NoiseModel(
        parameters=tuple(parameters),
        rates=tuple(rate for location in locations for rate in location.rates),
        channel_names=tuple(name for name, is_new in zip(names, opens, strict=True) if is_new),
        channel_starts=np.append((np.cumsum(sizes) - sizes)[opens], sizes.sum()),
        error_parameter=np.repeat(np.arange(len(parameters)), shares),
        error_divisor=np.repeat(shares, shares),
        detectors=detectors,
        observables=observables,
        readout_flips=gf2.zeros(*detectors.shape),
        kind="gates",
        locations=locations,
    )


def _distinct_names(locations: Sequence[Location]) -> Iterator[str]:
    """Yield a name for each location. One that is passed more than once gets #1, #2, … after its name."""
    names = [f"line {location.line} {location.gate} {location.targets}".strip() for location in locations]
    total, seen = Counter(names), Counter[str]()
    for name in names:
        seen[name] += 1
        yield name if total[name] == 1 else f"{name} #{seen[name]}"


def _target_text(target: stim.GateTarget) -> str:
    return f"{target.pauli_type.replace('I', '')}{target.value}"


def gate_of(parameter: str) -> str:
    """Drop the line and the pass from the name of a gate's rate: `line 7 X_ERROR 3 #2` becomes `X_ERROR 3`."""
    return re.sub(r"^line [0-9]+ | #[0-9]+", "", parameter) if parameter.startswith("line ") else parameter


# Adding uniform noise


def with_noise(circuit: stim.Circuit, rate: float, *, most_errors: int = limits.UNMERGED_ERRORS) -> stim.Circuit:
    """Add noise at `rate` to every operation and idle qubit, as "Adding noise" in docs/circuits.md describes.

    Each piece of added noise is tagged with the operation that it belongs to. Loops are unrolled, since the passes
    through one may need different noise. A circuit with long loops is refused before that if its gates would hold more
    than `most_errors` errors, or if its detector error model would be too large.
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
    """Count the errors that there would be if every qubit idled in every layer."""
    return 3 * len(timeline.qubits) * sum(map(timeline.takes_time, timeline.layers))


def _noisy(circuit: stim.Circuit, rate: float) -> stim.Circuit:
    """Write the circuit with noise added, once its idle noise is known to fit."""
    timeline = Timeline(circuit, only_usual_places=True)
    limits.require(_idle_errors(timeline), limits.UNMERGED_ERRORS, _IN_GATES, _FEWER_ROUNDS)
    writer = _NoiseWriter(timeline, rate)
    for layer in timeline.layers:
        writer.write(layer)
    return stim.Circuit("\n".join(writer.lines))


class _NoiseWriter:
    """Writes a circuit's layers to `lines` one at a time, with uniform noise added."""

    def __init__(self, timeline: Timeline, rate: float) -> None:
        self.lines: list[str] = []
        self._timeline, self._rate = timeline, rate
        self._ends_its_qubit = iter(_readouts_that_end_a_qubit(timeline))
        # Products that share qubits are measured at once, so their qubits' noise waits until all are done.
        self._products: set[Operation] = set()
        self._in_products: set[int] = set()

    def write(self, layer: Layer) -> None:
        """Write the next layer, with the noise of its operations and of its idle qubits."""
        ticks = [step for step in layer.steps[-1:] if step.instruction.name == "TICK"]
        for batch in _batches(layer.steps[: len(layer.steps) - len(ticks)]):
            self._write_batch(batch)
        idle = self._timeline.qubits - layer.busy.keys() if self._timeline.takes_time(layer) else set()
        self._end_products(idle | self._in_products)
        self.lines += [tick.instruction.on("") for tick in ticks]

    def _write_batch(self, batch: list[Step]) -> None:
        """Write steps on distinct qubits, with all their noise before and after them."""
        before, during, after = list[str](), list[str](), list[str]()
        for step in batch:
            instruction, operation = step.instruction, step.operation
            if operation and operation.kind != "feedback":
                self._follow_products(operation)
                # A qubit that is used again shows whether it flipped or was only measured wrongly.
                if operation.is_readout and next(self._ends_its_qubit):
                    before.append(self._flip(operation))
                elif operation.kind == "measurement":
                    instruction = self._with_measurement_error(instruction, operation)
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
        """Track the qubits of measured products, and write their noise if it is due before `operation`.

        It is due when a product is measured again, or when another kind of operation acts on one of those qubits.
        """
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
        """Write idle noise on these qubits, which settles the noise owed for any products measured on them."""
        if idle:
            self.lines.append(self._noise("DEPOLARIZE1", IDLE, tuple(sorted(idle))))
        self._in_products -= idle
        self._products = {product for product in self._products if idle.isdisjoint(product.qubits)}

    def _with_measurement_error(self, instruction: Instruction, operation: Operation) -> Instruction:
        """Return a measurement with its error probability p raised to p + q − 2pq by the added rate q."""
        own, added = exact_decimal(sum(instruction.arguments)), exact_decimal(self._rate)
        either: Fraction = own + added - 2 * own * added
        return Instruction(instruction.name, instruction.tag or operation.name, (float(either),))

    def _flip(self, operation: Operation) -> str:
        """Write the flip that spoils a reset or a readout: Z in the X basis, and else X."""
        return self._noise(FLIPS["Z" if operation.paulis == "X" else "X"], operation.name, operation.qubits)

    def _noise(self, name: str, tag: str, qubits: tuple[int, ...]) -> str:
        return f"{name}[{tag}]({self._rate!r}) {' '.join(map(str, qubits))}"


def _readouts_that_end_a_qubit(timeline: Timeline) -> list[bool]:
    """Return, for each readout in turn, whether its qubit is then reset or never used again."""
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
    """Yield runs of one instruction on distinct qubits, whose noise can be written together."""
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
