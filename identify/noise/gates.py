"""Circuits at the level of gates: one parameter for each noise argument at each location.

Stim finds what the errors flip. Each noise instruction is replaced by tagged probes (an X and a Z on each qubit, or
a flipped result), Stim's error analysis keeps differently tagged errors apart, and every error is a sum of probes.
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

from qecid.identify import gf2, limits
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.circuit import NO_NOISE, analyse
from qecid.identify.noise.circuit_size import require_small_analysis
from qecid.identify.noise.dem import exact_decimal
from qecid.identify.noise.error_lines import dem_table
from qecid.identify.operations import CORRELATED, ELSE, is_heralded, noise_arguments
from qecid.identify.records import Location
from qecid.identify.text import unrolled_lines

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
_ELSE_NOTE = f"The rate of an {ELSE} is its overall probability: its argument times the chance that it is reached."


@dataclass(frozen=True)
class _Probed:
    """A noise instruction, ready for any number of passes."""

    locations: list[Location]
    probes: list[tuple[str, str]]
    """The gate and the targets of each."""
    sums: gf2.Bits
    """For each error, the probes that add up to it."""

    def on_line(self, line: int) -> "_Probed":
        return _Probed([Location(line, *location[1:]) for location in self.locations], self.probes, self.sums)


def gate_noise(circuit: stim.Circuit, text: str) -> NoiseModel:
    """`text` is the circuit's source, whose line numbers name the parameters."""
    with suppress(IndexError):  # the analysis below names a bad rec[]
        require_small_analysis(circuit, most_errors=limits.ERRORS)
    passes, probe_circuit = _probe(text)
    if not passes:
        raise InputError(NO_NOISE)
    sums = _side_by_side([noise.sums for noise in passes])
    table = dem_table(analyse(probe_circuit, is_size_known=True), circuit.num_detectors, circuit.num_observables)
    of_lines = gf2.from_supports([[int(tag)] for tag in table.tags], sums.shape[1])
    effects = gf2.reduced(sums @ of_lines.T @ table.effects)
    locations = tuple(location for noise in passes for location in noise.locations)
    model = _model(locations, effects[:, : circuit.num_detectors], effects[:, circuit.num_detectors :])
    notes = (_ELSE_NOTE,) if model.num_channels < len(locations) else ()
    return replace(model, circuit=circuit, notes=notes)


def _probe(text: str) -> tuple[list[_Probed], stim.Circuit]:
    """Each pass through a noise instruction, and the circuit with probes in their place."""
    known: dict[tuple[int, str], _Probed | None] = {}
    as_written: dict[str, _Probed | None] = {}
    passes, lines, count, chance_of_else = [], [], 0, None
    for number, statement, instruction in unrolled_lines(text):
        reached, chance_of_else = chance_of_else, None
        if instruction.name in CORRELATED:
            reached = Fraction(1) if instruction.name == "E" else reached
            if reached is None:
                raise InputError(f"line {number}: {ELSE} must come straight after E or another {ELSE}.")
            rate = exact_decimal(instruction.gate_args_copy()[0])
            known[number, statement] = _correlated(number, instruction, reached * rate)
            chance_of_else = reached * (1 - rate)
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
    targets = " ".join(_target_text(target) for target in instruction.targets_copy() if not target.is_combiner)
    return _Probed(
        [Location(line, instruction.name, instruction.tag, targets, (rate,), ("",))], [("E", targets)], gf2.identity(1)
    )


def _independent(line: int, instruction: stim.CircuitInstruction) -> _Probed:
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
    return _Probed(locations, probes, _sums(name, len(locations)))


@lru_cache(maxsize=256)
def _sums(name: str, num_locations: int) -> gf2.Bits:
    if name not in _PAULIS or not num_locations:
        return gf2.identity(num_locations)
    herald = [True] if is_heralded(name) else []
    rows = [herald + [letter in pair for letter in pauli for pair in ("XY", "ZY")] for pauli in _PAULIS[name]]
    return gf2.reduced(sparse.kron(gf2.identity(num_locations), np.array(rows, np.uint8)))


def _side_by_side(blocks: list[gf2.Bits]) -> gf2.Bits:
    """The block-diagonal matrix. SciPy's own function is slow for many blocks."""
    offsets = np.cumsum([0, *(block.shape[1] for block in blocks)])
    columns = np.concatenate([block.indices + offset for block, offset in zip(blocks, offsets, strict=False)])
    starts = np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]))
    return sparse.csr_array((np.ones(len(columns), np.uint8), columns, starts), (len(starts) - 1, offsets[-1]))


def _model(locations: tuple[Location, ...], detectors: gf2.Bits, observables: gf2.Bits) -> NoiseModel:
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
    """A location that is passed more than once gets #1, #2, … after its name."""
    names = [f"line {location.line} {location.gate} {location.targets}".strip() for location in locations]
    total, seen = Counter(names), Counter[str]()
    for name in names:
        seen[name] += 1
        yield name if total[name] == 1 else f"{name} #{seen[name]}"


def _target_text(target: stim.GateTarget) -> str:
    return f"{target.pauli_type.replace('I', '')}{target.value}"


def gate_of(parameter: str) -> str:
    """A gate-level name without its line and pass: `line 7 X_ERROR 3 #2` is `X_ERROR 3`."""
    return re.sub(r"^line [0-9]+ | #[0-9]+", "", parameter) if parameter.startswith("line ") else parameter
