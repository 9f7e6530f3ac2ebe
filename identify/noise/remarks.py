"""What a user must be told of a circuit: what was ignored in it, and whether it has the rounds that they say."""

import re

import numpy as np
import stim

from qecid.identify.model import NoiseModel
from qecid.identify.noise.circuit_rounds import rounds_in
from qecid.identify.noise.coordinates import coordinates_of
from qecid.identify.noise.timeline import Timeline
from qecid.identify.operations import WITHOUT_EFFECT, gate_data, is_heralded, is_operation, operation_names
from qecid.identify.text import counted, printed, some_of

_HEAD = re.compile(r"\n *(\w+)(?:\[([^\]]*)\])?(?:\(([^)]*)\))?")
_MOST_NAMED = 4


def ignored_in(circuit: stim.Circuit, *, has_gate_rates: bool) -> list[str]:
    heads = _heads(circuit)
    without_effect = [_spelled(name, tag) for name, tag, _ in heads if name in WITHOUT_EFFECT]
    # The tags of added noise name operations, and say nothing new.
    tagged = [
        _spelled(name, tag) for name, tag, _ in heads if tag and is_operation(name) and tag not in operation_names()
    ]
    at_zero = [name for name, _, rates in heads if _is_channel(name) and not any(map(float, rates.split(",")))]
    notes = []
    if without_effect:
        notes.append(f"Ignored, as in Stim: {_listed(without_effect)}. Loss, leakage and the like are no Pauli noise.")
    if tagged:
        notes.append(
            f"Tags on operations are ignored, as in Stim, so these act as if they had none: {_listed(tagged)}."
        )
    if at_zero and not has_gate_rates:
        notes.append(f"Noise at rate 0 is left out ({_listed(at_zero)}). With --noise gates it has rates too.")
    if any(is_heralded(name) for name, _, _ in heads) and (unused := _unused_heralds(circuit)):
        notes.append(f"Ignored: {counted(unused, 'herald')} that no detector reads.")
    return notes


def has_heralds(circuit: stim.Circuit) -> bool:
    return any(is_heralded(name) for name, _, _ in _heads(circuit))


def _heads(circuit: stim.Circuit) -> list[tuple[str, str, str]]:
    """The distinct names with their tags and arguments."""
    return list(dict.fromkeys(_HEAD.findall(f"\n{printed(circuit)}")))


def rounds_of(model: NoiseModel) -> int | None:
    """The number of rounds of a circuit or of a code. A detector error model does not say."""
    if model.circuit is not None:
        return len(rounds_in(Timeline(model.circuit)).events) or None
    return model.rounds.noisy if model.code else None


def notes_on_rounds(model: NoiseModel) -> tuple[str, ...]:
    """Which count `rounds_of` took, if a circuit's rounds can be counted in two ways that differ."""
    return () if model.circuit is None else rounds_in(Timeline(model.circuit)).notes


def rounds_warnings(model: NoiseModel, rounds: float | None) -> list[str]:
    """People count the final readout in different ways, so the detectors' times may settle it too."""
    if rounds is None:
        return []
    if model.rounds.read > 1 and rounds not in (model.rounds.noisy, model.rounds.read):
        return [f"--rounds says {rounds:g}, but --repeat is {model.rounds.noisy}. The rate a round is for {rounds:g}."]
    measured = [rounds_of(model) or 0] if model.circuit else []
    coordinates = coordinates_of(model)
    times = [len(coordinates.times) - 1, len(coordinates.times)] if coordinates else []
    if coordinates and coordinates.may_miss_the_rounds:
        times = []
    if rounds in measured + times[: 1 if measured else 2] or not any(count > 1 for count in measured + times):
        return []
    shown = f"circuit has {counted(measured[0], 'round')}" if measured else f"detectors lie at {times[1]:,} times"
    return [f"--rounds says {rounds:g}, but the {shown}. The rate a round is for {rounds:g}."]


def detectors_by_round(model: NoiseModel) -> list[int] | None:
    """How many detectors each round has, with a final readout as one. None unless they are in order of rounds."""
    if model.code is not None:
        return [model.num_detectors // model.rounds.read] * model.rounds.read
    coordinates = coordinates_of(model)
    if coordinates is not None and not coordinates.may_miss_the_rounds:
        is_in_order = (np.diff(coordinates.time_of) >= 0).all()
        return np.unique(coordinates.time_of, return_counts=True)[1].tolist() if is_in_order else None
    if model.circuit is None:
        return None
    # Without times, a round has as many detectors as there are checks, if those come in the same order each time.
    checks = rounds_in(Timeline(model.circuit)).checks
    count = len(set(checks))
    return [count] * (len(checks) // count) if len(checks) % count == 0 and checks[count:] == checks[:-count] else None


def _is_channel(name: str) -> bool:
    return bool(gate_data(name).is_noisy_gate) and not is_operation(name) and name not in WITHOUT_EFFECT


def _spelled(name: str, tag: str) -> str:
    return f"{name}[{tag[:30]}]" if tag else name


def _listed(names: list[str]) -> str:
    return some_of(list(dict.fromkeys(names)), _MOST_NAMED)


def _unused_heralds(circuit: stim.Circuit) -> int:
    unused, results = set[int](), 0
    for instruction in circuit.flattened():
        if is_heralded(instruction.name):
            unused.update(range(results, results + instruction.num_measurements))
        elif gate_data(instruction.name).takes_measurement_record_targets:
            targets = instruction.targets_copy()
            unused -= {results + target.value for target in targets if target.is_measurement_record_target}
        results += instruction.num_measurements
    return len(unused)
