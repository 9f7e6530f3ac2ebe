"""Stim circuits and detector error models as text, and the checks of their size.

The text gives the line numbers that name gate rates, and it can be measured without unrolling its loops.

A circuit's detector error model can grow as the square of the circuit, so its size is foreseen before Stim builds it.
A few hundred simulated shots, each with about one error, show in linear time how many detectors a typical error flips.
A circuit with long loops is judged sooner, by how its sizes grow between two copies with far fewer passes.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import stim

from qecid import limits
from qecid.errors import InputError
from qecid.model.operations import CORRELATED, gate_data
from qecid.text import numbered_lines

Line: TypeAlias = tuple[int, str, stim.CircuitInstruction]
"""An instruction's line number, its text, and Stim's reading of it."""
OPEN = re.compile(r"repeat(?:\[[^\]]*\])?(?:\([^)]*\))?\s*([0-9]+)\s*\{", re.IGNORECASE)
"""Matches the opening of a `REPEAT` block, and captures its count."""
TAG = re.compile(r"\[(?<=[A-Za-z0-9_]\[)(?<!rec\[)(?<!sweep\[)[^\]\n]*\]")
"""Matches an instruction's tag with its brackets, but not the brackets of `rec[-1]` or `sweep[0]`."""
_FEWER_REPEATS = "Lower the repeat count."
_SHORTER_TAGS = "Shorten the tags."
_SHOTS = 256
"""The shots that estimate how many detectors an error flips. More would be slower, and a rough figure is enough."""
_QUICK_LENGTH = 10_000
"""A circuit of up to this many characters, with loops unrolled, is measured whole rather than foreseen."""
_SAMPLE_LENGTH = 1000
"""About how many unrolled characters one share of a loop adds to a short copy. A longer copy is slower to measure."""
_ERRORS_AT_A_PLACE = {"DEPOLARIZE1": 3, "PAULI_CHANNEL_1": 3, "DEPOLARIZE2": 15, "PAULI_CHANNEL_2": 15}
"""The errors of a noise instruction on one group of targets. Any other instruction is counted as one."""
_INSTRUCTION = re.compile(r"(\w+)(?:\[[^\]]*\])?(?:\(([^)]*)\))?(.*)")
"""Splits a line of Stim into its name, its arguments and its targets, and drops its tag."""
_REMEDY = "Use fewer rounds, and let each detector compare a measurement with the one before it."


def exact_source(circuit: stim.Circuit) -> str:
    """Write a circuit with the same lines as `str(circuit)`, but with its arguments in full: Stim prints six digits."""
    lines = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            lines += [f"REPEAT {item.repeat_count} {{", exact_source(item.body_copy()), "}"]
        else:
            arguments = ", ".join(map(repr, item.gate_args_copy()))
            lines.append(re.sub(r"^(\w+(?:\[[^\]]*\])?)\([^)]*\)", rf"\1({arguments})", str(item)))
    return "\n".join(lines)


def circuit_source(circuit: stim.Circuit) -> str:
    """Write a circuit as Stim prints it, unless that would lose digits."""
    return text if stim.Circuit(text := str(circuit)) == circuit else exact_source(circuit)


def unrolled_lines(text: str) -> list[Line]:
    """List the instructions of a valid circuit's text in the order in which they run, with loops unrolled."""
    blocks: list[tuple[int, list[Line]]] = [(1, [])]
    parsed = cache(lambda line: [item for item in stim.Circuit(line) if isinstance(item, stim.CircuitInstruction)])
    for number, statement in statements(text):
        if statement == "}":
            count, body = blocks.pop()
            blocks[-1][1].extend(body * count if body else [])
        elif opening := OPEN.match(statement):
            blocks.append((int(opening[1]), []))
        else:
            blocks[-1][1].extend((number, statement, instruction) for instruction in parsed(statement))
    return blocks[0][1]


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each block opening, closing brace and instruction with its line number. Stim lets a line hold several."""
    for number, line in numbered_lines(text):
        while line and not line.startswith("#"):
            opening = OPEN.match(line)
            end = 1 if line.startswith("}") else opening.end() if opening else len(line)
            yield number, line[:end]
            line = line[end:].lstrip()


def with_repeat_counts(text: str) -> Iterator[tuple[str, int]]:
    """Yield the instructions and block openings of a text that Stim printed, each with how often it runs.

    They come in no set order, and equal lines may be counted together.
    """
    if "{" not in text:
        yield from Counter(text.split("\n") if text else []).items()
        return
    repeats = [1]
    for _, statement in statements(text):
        if statement == "}":
            repeats.pop()
            continue
        if opening := OPEN.match(statement):
            repeats.append(repeats[-1] * int(opening[1]))
        yield statement, repeats[-1]


# The size of a text with its loops unrolled


def check_circuit_size(circuit: stim.Circuit) -> stim.Circuit:
    """Return the circuit, or raise a TooLargeError if it is past a limit once its loops are unrolled."""
    operations, characters = _unrolled_size(str(circuit))
    limits.require(operations, limits.CIRCUIT_OPERATIONS, "operations once unrolled", _FEWER_REPEATS)
    # Each of the up to 15 errors of a gate gets a copy of its tag.
    limits.require(15 * characters, limits.TAG_CHARACTERS, "characters of tags on its errors", _SHORTER_TAGS)
    limits.require(circuit.num_qubits, limits.QUBITS, "qubits", "Number the qubits from 0.")
    _check_outputs(circuit)
    return circuit


def check_dem_size(dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """Return the detector error model, or raise a TooLargeError if it is past a limit once its loops are unrolled."""
    limits.require(dem.num_errors, limits.ERRORS, "errors", _FEWER_REPEATS)
    targets, characters = _unrolled_size(str(dem), tag_on_each_target=False)
    limits.require(targets, limits.MATRIX_ENTRIES, "targets once unrolled", _FEWER_REPEATS)
    limits.require(characters, limits.TAG_CHARACTERS, "characters of tags once unrolled", _SHORTER_TAGS)
    _check_outputs(dem)
    return dem


def _unrolled_size(text: str, *, tag_on_each_target: bool = True) -> tuple[int, int]:
    """Count a text's instructions and targets together, and the characters of its tags, with loops unrolled.

    The text is used because Stim's own counts can overflow.
    """
    if "{" not in text and not TAG.search(text):
        return text.count(" ") + text.count("*") + text.count("\n"), 0
    size = characters = 0
    for statement, repeats in with_repeat_counts(text):
        bare = TAG.sub("", statement, count=1)
        targets = bare.count(" ") + bare.count("*")
        size += repeats * (1 if bare.endswith("{") else 1 + targets)
        characters += repeats * (len(statement) - len(bare)) * (max(targets, 1) if tag_on_each_target else 1)
    return size, characters


def _check_outputs(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    """Refuse too many detectors or observables."""
    limits.require(source.num_detectors, limits.DETECTORS, "detectors", "Number the detectors from 0.")
    limits.require(source.num_observables, limits.DETECTORS, "observables", "Number the observables from 0.")


# Foreseeing the size of Stim's error analysis


def foreseen(circuit: stim.Circuit, measure: Callable[[stim.Circuit], int]) -> int:
    """Bound from below the size that `measure` would give for a circuit with long loops, without unrolling them.

    Every long loop is cut to a few passes and a share 1/n of the rest, and then to a share 2/n. The size grows by at
    least as much with each further share. The bound is 0 for a circuit that is short, or that cannot be shortened.
    """
    longest = max(_repeat_counts(circuit), default=0)
    if not longest or (length := _unrolled_length(str(circuit))) <= _QUICK_LENGTH:
        return 0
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
    """Return the circuit with only `taken` of the `shares` shares of each outermost long loop.

    An even repeat count stays even, and an odd one stays odd.
    """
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
    """Count the errors that a circuit's noise instructions hold, with loops unrolled, before any are merged."""
    count = cache(lambda statement: _num_errors(*_INSTRUCTION.findall(statement)[0]))
    return sum(repeats * count(statement) for statement, repeats in with_repeat_counts(str(circuit)))


def merged_errors(circuit: stim.Circuit) -> int:
    """Count the errors in a short circuit's detector error model, by building it."""
    require_small_analysis(circuit)
    return int(circuit.detector_error_model(flatten_loops=True, approximate_disjoint_errors=True).num_errors)


def require_small_analysis(circuit: stim.Circuit, *, most_errors: int = limits.UNMERGED_ERRORS) -> None:
    """Raise a TooLargeError if Stim's error analysis of the circuit would take too much time or memory.

    `most_errors` limits the errors before merging. The shots are simulated only if the worst case, in which every error
    flips every detector, is past a limit.
    """
    errors = errors_in_gates(circuit)
    limits.require(errors, most_errors, "errors in its gates", "Use fewer rounds.")
    if errors > limits.ERRORS:
        limits.require(foreseen(circuit, merged_errors), limits.ERRORS, "or so errors", "Use fewer rounds.")
    bits = circuit.num_detectors + circuit.num_observables
    if errors * bits > limits.UNMERGED_TARGETS:
        targets = errors * _mean_events(circuit, partial(_with_rare_errors, 1 / errors))
        limits.require(round(targets), limits.UNMERGED_TARGETS, "or so targets in its detector error model", _REMEDY)
    if circuit.num_measurements * bits > limits.TRACKED_DETECTORS:
        probability = 1 / circuit.num_measurements
        work = circuit.num_measurements * _mean_events(circuit, partial(_with_errors_at_measurements, probability))
        limits.require(round(work), limits.TRACKED_DETECTORS, "or so links from measurements to detectors", _REMEDY)


def _is_noise(name: str, arguments: str) -> bool:
    return bool(arguments) and (gate_data(name).is_noisy_gate or gate_data(name).produces_measurements)


def _num_errors(name: str, arguments: str, targets: str) -> int:
    if not _is_noise(name, arguments):
        return 0
    if name in CORRELATED:
        return 1
    return len(targets.split()) // (2 if gate_data(name).is_two_qubit_gate else 1) * _ERRORS_AT_A_PLACE.get(name, 1)


def _mean_events(circuit: stim.Circuit, rewrite: Callable[[str, str, str], str]) -> float:
    """Estimate how many detectors and observables flip in a shot, once `rewrite` has changed each instruction.

    `rewrite` takes an instruction's name, arguments and targets, and returns the new text. The result is 0 if detectors
    are seen to be random without noise, since Stim's own analysis reports that better.
    """
    if _count_events(circuit.without_noise(), 1):
        return 0
    parts = [(line, _INSTRUCTION.match(line.strip())) for line in str(circuit).split("\n")]
    probe = stim.Circuit("\n".join(rewrite(*match.groups("")) if match else line for line, match in parts))
    return _count_events(probe, _SHOTS) / _SHOTS


def _count_events(circuit: stim.Circuit, shots: int) -> int:
    """Count the flipped detectors and observables in seeded shots of the circuit."""
    packed = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True, append_observables=True)
    return int(np.bitwise_count(packed).sum())


def _with_rare_errors(probability: float, name: str, arguments: str, targets: str) -> str:
    """Rewrite an instruction so that each of its errors has this probability."""
    if not _is_noise(name, arguments):
        return f"{name}({arguments}){targets}" if arguments else name + targets
    count = arguments.count(",") + 1
    each = min(probability * _ERRORS_AT_A_PLACE.get(name, 1), 0.5) / count
    return f"{name}({', '.join([repr(each)] * count)}){targets}"


def _with_errors_at_measurements(probability: float, name: str, arguments: str, targets: str) -> str:
    """Rewrite an instruction without noise, but with depolarizing noise of this probability before a measurement."""
    quiet = _with_rare_errors(0, name, arguments, targets)
    if not gate_data(name).produces_measurements or name == "MPAD":
        return quiet
    return f"DEPOLARIZE1({min(probability, 0.5)!r}) {' '.join(re.findall('[0-9]+', targets))}\n{quiet}"
