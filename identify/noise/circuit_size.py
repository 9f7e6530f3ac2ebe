"""Foresees what Stim's error analysis would build, which can grow as the square of a circuit.

A few hundred shots, each with about one error, show how many detectors a typical error flips. That takes linear time.
"""

import re
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import stim

from qecid.identify import limits
from qecid.identify.text import printed, with_repeat_counts

_SHOTS = 256
_ERRORS_AT_A_PLACE = {"DEPOLARIZE1": 3, "PAULI_CHANNEL_1": 3, "DEPOLARIZE2": 15, "PAULI_CHANNEL_2": 15}
_INSTRUCTION = re.compile(r"(\w+)(?:\[[^\]]*\])?(?:\(([^)]*)\))?(.*)")
_REMEDY = "Use fewer rounds, and let each detector compare a measurement with the one before it."


def require_small_analysis(circuit: stim.Circuit, *, most_errors: int = limits.UNMERGED_ERRORS) -> None:
    count = cache(lambda statement: _num_errors(*_INSTRUCTION.findall(statement)[0]))
    errors = sum(repeats * count(statement) for statement, repeats in with_repeat_counts(printed(circuit)))
    limits.require(errors, most_errors, "errors in its gates", "Use fewer rounds.")
    bits = circuit.num_detectors + circuit.num_observables
    if errors * bits > limits.UNMERGED_TARGETS:
        targets = errors * _mean_events(circuit, partial(_with_rare_errors, 1 / errors))
        limits.require(round(targets), limits.UNMERGED_TARGETS, "or so targets in its detector error model", _REMEDY)
    if circuit.num_measurements * bits > limits.TRACKED_DETECTORS:
        chance = 1 / circuit.num_measurements
        work = circuit.num_measurements * _mean_events(circuit, partial(_with_errors_at_measurements, chance))
        limits.require(round(work), limits.TRACKED_DETECTORS, "or so links from measurements to detectors", _REMEDY)


@cache
def _gate(name: str) -> stim.GateData:
    return stim.gate_data(name)


def _is_noise(name: str, arguments: str) -> bool:
    return bool(arguments) and (_gate(name).is_noisy_gate or _gate(name).produces_measurements)


def _num_errors(name: str, arguments: str, targets: str) -> int:
    if not _is_noise(name, arguments):
        return 0
    if name in ("E", "ELSE_CORRELATED_ERROR"):
        return 1
    return len(targets.split()) // (2 if _gate(name).is_two_qubit_gate else 1) * _ERRORS_AT_A_PLACE.get(name, 1)


def _mean_events(circuit: stim.Circuit, rewrite: Callable[[str, str, str], str]) -> float:
    """Zero if detectors are random without noise: Stim's own analysis says that better."""
    if _count_events(circuit.without_noise(), 1):
        return 0
    parts = [(line, _INSTRUCTION.match(line.strip())) for line in str(circuit).split("\n")]
    probe = stim.Circuit("\n".join(rewrite(*match.groups("")) if match else line for line, match in parts))
    return _count_events(probe, _SHOTS) / _SHOTS


def _count_events(circuit: stim.Circuit, shots: int) -> int:
    packed = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True, append_observables=True)
    return int(np.bitwise_count(packed).sum())


def _with_rare_errors(chance: float, name: str, arguments: str, targets: str) -> str:
    if not _is_noise(name, arguments):
        return f"{name}({arguments}){targets}" if arguments else name + targets
    count = arguments.count(",") + 1
    each = min(chance * _ERRORS_AT_A_PLACE.get(name, 1), 0.5) / count
    return f"{name}({', '.join([repr(each)] * count)}){targets}"


def _with_errors_at_measurements(chance: float, name: str, arguments: str, targets: str) -> str:
    quiet = _with_rare_errors(0, name, arguments, targets)
    if not _gate(name).produces_measurements or name == "MPAD":
        return quiet
    return f"DEPOLARIZE1({min(chance, 0.5)!r}) {' '.join(re.findall('[0-9]+', targets))}\n{quiet}"
