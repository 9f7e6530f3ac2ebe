"""Foresees what Stim's error analysis would build, which can grow as the square of a circuit.

A few hundred shots, each with about one error, show how many detectors a typical error flips. That takes linear time.
A circuit with long loops is judged sooner, by how its sizes grow between two copies with far fewer passes.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import stim

from qecid.identify import limits
from qecid.identify.errors import InputError
from qecid.identify.text import printed, with_repeat_counts

_SHOTS = 256
# In characters of Stim's text, loops unrolled: a circuit that is quick to unroll, and what a short copy should add.
_QUICK_LENGTH, _SAMPLE_LENGTH = 10_000, 1000
_ERRORS_AT_A_PLACE = {"DEPOLARIZE1": 3, "PAULI_CHANNEL_1": 3, "DEPOLARIZE2": 15, "PAULI_CHANNEL_2": 15}
_INSTRUCTION = re.compile(r"(\w+)(?:\[[^\]]*\])?(?:\(([^)]*)\))?(.*)")
_REMEDY = "Use fewer rounds, and let each detector compare a measurement with the one before it."


def foreseen(circuit: stim.Circuit, measure: Callable[[stim.Circuit], int]) -> int:
    """A lower bound on the size that `measure` would give for a circuit with long loops, without unrolling them.

    Every long loop is cut to a few passes and a share 1/n of the rest, and then to a share 2/n. The size grows by as
    much with each further share. The bound is 0 for a circuit that is short, or that cannot be shortened.
    """
    length = _unrolled_length(printed(circuit))
    if length <= _QUICK_LENGTH or "{" not in printed(circuit):
        return 0
    longest = max(_repeat_counts(circuit))
    passes_in_a_share = 2 * max(longest * _SAMPLE_LENGTH // length // 2, 1)
    if (shares := (longest - 3) // passes_in_a_share) < 1:
        return 0
    short, longer = (_shortened(circuit, taken, shares) for taken in (1, 2))
    if 4 * _unrolled_length(str(longer)) > length:
        return 0
    try:
        first, second = measure(short), measure(longer)
    except (InputError, ValueError, IndexError):  # a short loop may lack results that a later rec[] needs
        return 0
    return first + (second - first) * (shares - 1)


def _unrolled_length(text: str) -> int:
    return sum(repeats * len(line) for line, repeats in with_repeat_counts(text) if not line.endswith("{"))


def _repeat_counts(circuit: stim.Circuit) -> Iterator[int]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from (item.repeat_count, *_repeat_counts(item.body_copy()))


def _shortened(circuit: stim.Circuit, taken: int, shares: int) -> stim.Circuit:
    """The circuit with `taken` shares of each outermost long loop. An even count stays even, and an odd one odd."""
    short = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            count, body = item.repeat_count, item.body_copy()
            few = 2 + count % 2
            if (share := (count - few) // (2 * shares) * 2) > 0:
                short += body * (few + taken * share)
            else:
                short += _shortened(body, taken, shares) * count
        else:
            short.append(item)
    return short


def errors_in_gates(circuit: stim.Circuit) -> int:
    """The number of errors that a circuit's noise instructions hold, loops unrolled, before any are merged."""
    count = cache(lambda statement: _num_errors(*_INSTRUCTION.findall(statement)[0]))
    return sum(repeats * count(statement) for statement, repeats in with_repeat_counts(printed(circuit)))


def merged_errors(circuit: stim.Circuit) -> int:
    """The number of errors in a short circuit's detector error model."""
    require_small_analysis(circuit)
    return int(circuit.detector_error_model(flatten_loops=True, approximate_disjoint_errors=True).num_errors)


def require_small_analysis(circuit: stim.Circuit, *, most_errors: int = limits.UNMERGED_ERRORS) -> None:
    errors = errors_in_gates(circuit)
    limits.require(errors, most_errors, "errors in its gates", "Use fewer rounds.")
    if errors > limits.ERRORS:
        limits.require(foreseen(circuit, merged_errors), limits.ERRORS, "or so errors", "Use fewer rounds.")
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
