"""Circuits at the level of gates: one parameter for each noise argument at each location.

Stim finds what the errors flip. Each noise instruction is replaced by tagged probes (an X and a Z on each qubit, or
a flipped result), Stim's error analysis keeps differently tagged errors apart, and every error is a sum of probes.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product

import stim

from qecid.identify import gf2, limits
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.channels import Channels
from qecid.identify.noise.circuit import NO_NOISE, analyse
from qecid.identify.noise.circuit_size import require_small_analysis
from qecid.identify.noise.dem import Effect, effect_of, error_lines, exact_decimal
from qecid.identify.text import unrolled_lines

_TWO_QUBIT = ["".join(pair) for pair in product("IXYZ", repeat=2)][1:]
_PAULIS = {
    "X_ERROR": ["X"],
    "Y_ERROR": ["Y"],
    "Z_ERROR": ["Z"],
    "DEPOLARIZE1": list("XYZ"),
    "DEPOLARIZE2": _TWO_QUBIT,
    "PAULI_CHANNEL_1": list("XYZ"),
    "PAULI_CHANNEL_2": _TWO_QUBIT,
    "HERALDED_ERASE": list("IXYZ"),
    "HERALDED_PAULI_CHANNEL_1": list("IXYZ"),
}
_NO_EFFECT = ("I_ERROR", "II_ERROR")
_ELSE = "ELSE_CORRELATED_ERROR"
_ELSE_NOTE = f"The rate of an {_ELSE} is its overall probability: its argument times the chance that it is reached."


@dataclass
class _Location:
    """One noise instruction on one group of qubits, in one pass."""

    name: str
    rates: list[Fraction]
    errors: dict[str, list[int]]
    """The probes that add up to each error."""
    continues_channel: bool = False


class _Prober:
    """Writes the probe circuit, and lists the locations on the way."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.locations: list[_Location] = []
        self.num_probes = 0
        self._num_errors = 0
        self._chance_of_else: Fraction | None = None

    def read(self, number: int, text: str, instruction: stim.CircuitInstruction) -> None:
        name, rates = instruction.name, [exact_decimal(argument) for argument in _noise_arguments(instruction)]
        if sum(rates) > 1:  # Stim allows for rounding, which shows in the rate with the most digits
            excess = sum(rates) - 1
            rates[max(range(len(rates)), key=lambda i: (rates[i] >= excess, rates[i].denominator))] -= excess
        reached, self._chance_of_else = self._chance_of_else, None
        if not rates:
            self.lines.append(text)
        elif name in ("E", _ELSE):
            reached = Fraction(1) if name == "E" else reached
            if reached is None:
                raise InputError(f"line {number}: {_ELSE} must come straight after E or another {_ELSE}.")
            self._chance_of_else = reached * (1 - rates[0])
            targets = " ".join(_target_text(t) for t in instruction.targets_copy() if not t.is_combiner)
            errors = {"": [self._probe("E", targets)]}
            self._add(_Location(f"line {number} {name} {targets}".strip(), [reached * rates[0]], errors, name == _ELSE))
        else:
            for group in instruction.target_groups():
                parts = [_target_text(target) for target in group]
                targets = ("*" if name == "MPP" else " ").join(parts)
                errors = self._pauli_errors(name, parts) if name in _PAULIS else {"": [self._probe(name, targets)]}
                self._add(_Location(f"line {number} {name} {targets}", rates, errors))

    def _add(self, location: _Location) -> None:
        self._num_errors += len(location.errors)
        limits.require(self._num_errors, limits.ERRORS, "or more gate errors", "Use fewer rounds.")
        self.locations.append(location)

    def _pauli_errors(self, name: str, qubits: list[str]) -> dict[str, list[int]]:
        herald = [self._probe("MPAD", "0")] if name.startswith("HERALDED") else []
        on_qubit = []
        for qubit in qubits:
            x, z = self._probe("X_ERROR", qubit), self._probe("Z_ERROR", qubit)
            on_qubit.append({"I": [], "X": [x], "Y": [x, z], "Z": [z]})
        return {
            pauli: herald + [probe for probes, letter in zip(on_qubit, pauli, strict=True) for probe in probes[letter]]
            for pauli in _PAULIS[name]
        }

    def _probe(self, gate: str, targets: str) -> int:
        self.lines.append(f"{gate}[{self.num_probes}](0.125) {targets}")
        self.num_probes += 1
        return self.num_probes - 1


def gate_noise(circuit: stim.Circuit, text: str) -> NoiseModel:
    """`text` is the circuit's source, whose line numbers name the parameters."""
    with suppress(IndexError):  # the analysis below names a bad rec[]
        require_small_analysis(circuit, most_errors=limits.ERRORS)
    prober = _Prober()
    for line in unrolled_lines(text):
        prober.read(*line)
    if not prober.locations:
        raise InputError(NO_NOISE)

    effects: list[Effect] = [((), ())] * prober.num_probes
    for tag, _, targets in error_lines(analyse(stim.Circuit("\n".join(prober.lines)), is_size_known=True)):
        effects[int(tag)] = effect_of(targets)
    sums = [probes for location in prober.locations for probes in location.errors.values()]
    errors = gf2.from_supports(sums, prober.num_probes)
    detectors = errors @ gf2.from_supports([effect[0] for effect in effects], circuit.num_detectors)
    observables = errors @ gf2.from_supports([effect[1] for effect in effects], circuit.num_observables)

    model = _channels(prober.locations).to_model("gates", gf2.reduced(detectors), gf2.reduced(observables))
    notes = (_ELSE_NOTE,) if any(location.continues_channel for location in prober.locations) else ()
    return replace(model, circuit=circuit, notes=notes)


def gate_of(parameter: str) -> str:
    """A gate-level name without its line and pass: `line 7 X_ERROR 3 #2` is `X_ERROR 3`."""
    return re.sub(r"^line [0-9]+ | #[0-9]+", "", parameter)


def _channels(locations: list[_Location]) -> Channels:
    channels = Channels()
    for name, location in zip(_distinct_names(locations), locations, strict=True):
        if not location.continues_channel:
            channels.open(name)
        for position, pauli in enumerate(location.errors):
            if len(location.rates) == 1:
                channels.add_error(name, location.rates[0], divisor=len(location.errors))
            else:
                channels.add_error(f"{name}:{pauli}", location.rates[position])
    return channels


def _distinct_names(locations: list[_Location]) -> Iterator[str]:
    """A location that is passed more than once gets #1, #2, … after its name."""
    total = Counter(location.name for location in locations)
    seen: Counter[str] = Counter()
    for location in locations:
        seen[location.name] += 1
        yield location.name if total[location.name] == 1 else f"{location.name} #{seen[location.name]}"


def _noise_arguments(instruction: stim.CircuitInstruction) -> list[float]:
    gate = stim.gate_data(instruction.name)
    noisy = (gate.is_noisy_gate or gate.produces_measurements) and gate.name not in _NO_EFFECT
    return instruction.gate_args_copy() if noisy else []


def _target_text(target: stim.GateTarget) -> str:
    return f"{target.pauli_type.replace('I', '')}{target.value}"
