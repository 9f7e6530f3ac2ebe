"""Stim circuits and detector error models as text: parsing with line numbers, and size checks."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import TypeAlias, TypeVar

import stim

from qecid.identify import limits
from qecid.identify.errors import InputError
from qecid.identify.text.reading import decode_as_is, numbered_lines, plain

_Parsed = TypeVar("_Parsed", stim.Circuit, stim.DetectorErrorModel)
Line: TypeAlias = tuple[int, str, stim.CircuitInstruction]

_OPEN = re.compile(r"repeat(?:\[[^\]]*\])?(?:\([^)]*\))?\s*([0-9]+)\s*\{", re.IGNORECASE)
_TAG = re.compile(r"\[(?<=[A-Za-z0-9_]\[)(?<!rec\[)(?<!sweep\[)[^\]\n]*\]")
_WRAPPED = re.compile(r"(\s*)(?:\w+\s*=\s*)?stim\.(?:Circuit|DetectorErrorModel)\(('''|\"\"\")(.*)\2\)\s*", re.DOTALL)
_MAX_NESTING = 100
_FEWER_REPEATS = "Lower the repeat count."
_SHORTER_TAGS = "Shorten the tags."


def decode_stim(data: bytes) -> str:
    """As `decode`, but tags stay as they are, only a line feed ends a comment, and Python's wrapper is taken off."""
    text = decode_as_is(data)
    if "\r" in text and "\n" in text:
        text = re.sub(r"#[^\n]*", lambda comment: comment[0].replace("\r", " "), text)
    if text.isascii():
        text = plain(text)
    else:
        parts = re.split(f"({_TAG.pattern})", text)
        text = "".join(part if index % 2 else plain(part) for index, part in enumerate(parts))
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped[1] + wrapped[3] if wrapped else text


def parse_circuit(text: str) -> stim.Circuit:
    return check_circuit_size(_parse(text, stim.Circuit))


def parse_dem(text: str) -> stim.DetectorErrorModel:
    return check_dem_size(_parse(text, stim.DetectorErrorModel))


def printed(circuit: stim.Circuit) -> str:
    """`str(circuit)`, which is slow, and which each step of reading asks for. No circuit changes once it is read."""
    return _printed(id(circuit), _Held(circuit))


@dataclass(frozen=True)
class _Held:
    """Keeps a circuit alive while its id is a key."""

    circuit: stim.Circuit = field(compare=False)


@lru_cache(maxsize=1)
def _printed(_: int, held: _Held) -> str:
    return str(held.circuit)


def check_circuit_size(circuit: stim.Circuit) -> stim.Circuit:
    operations, characters = _unrolled_size(printed(circuit))
    limits.require(operations, limits.CIRCUIT_OPERATIONS, "operations once unrolled", _FEWER_REPEATS)
    # Each of the up to 15 errors of a gate gets a copy of its tag.
    limits.require(15 * characters, limits.TAG_CHARACTERS, "characters of tags on its errors", _SHORTER_TAGS)
    limits.require(circuit.num_qubits, limits.QUBITS, "qubits", "Number the qubits from 0.")
    _check_outputs(circuit)
    return circuit


def check_dem_size(dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    limits.require(dem.num_errors, limits.ERRORS, "errors", _FEWER_REPEATS)
    targets, characters = _unrolled_size(str(dem), tag_on_each_target=False)
    limits.require(targets, limits.MATRIX_ENTRIES, "targets once unrolled", _FEWER_REPEATS)
    limits.require(characters, limits.TAG_CHARACTERS, "characters of tags once unrolled", _SHORTER_TAGS)
    _check_outputs(dem)
    return dem


def exact_source(circuit: stim.Circuit) -> str:
    """`str(circuit)` line for line, but with the arguments in full: Stim prints only six digits."""
    lines = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            lines += [f"REPEAT {item.repeat_count} {{", exact_source(item.body_copy()), "}"]
        else:
            arguments = ", ".join(map(repr, item.gate_args_copy()))
            lines.append(re.sub(r"^(\w+(?:\[[^\]]*\])?)\([^)]*\)", rf"\1({arguments})", str(item)))
    return "\n".join(lines)


def circuit_source(circuit: stim.Circuit) -> str:
    """As Stim prints it, unless that loses digits."""
    return text if stim.Circuit(text := str(circuit)) == circuit else exact_source(circuit)


def unrolled_lines(text: str) -> list[Line]:
    """Each instruction of a valid circuit in the order of execution, with its line number and text."""
    blocks: list[tuple[int, list[Line]]] = [(1, [])]
    parsed = cache(lambda line: [item for item in stim.Circuit(line) if isinstance(item, stim.CircuitInstruction)])
    for number, statement in _statements(text):
        if statement == "}":
            count, body = blocks.pop()
            blocks[-1][1].extend(body * count if body else [])
        elif opening := _OPEN.match(statement):
            blocks.append((int(opening[1]), []))
        else:
            blocks[-1][1].extend((number, statement, instruction) for instruction in parsed(statement))
    return blocks[0][1]


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Block openings, closing braces and instructions: Stim lets a line hold several."""
    for number, line in numbered_lines(text):
        while line and not line.startswith("#"):
            opening = _OPEN.match(line)
            end = 1 if line.startswith("}") else opening.end() if opening else len(line)
            yield number, line[:end]
            line = line[end:].lstrip()


def with_repeat_counts(text: str) -> Iterator[tuple[str, int]]:
    """Each instruction or opening of a block in Stim's own text, with how often it runs, in any order."""
    if "{" not in text:
        yield from Counter(text.split("\n") if text else []).items()
        return
    repeats = [1]
    for _, statement in _statements(text):
        if statement == "}":
            repeats.pop()
            continue
        if opening := _OPEN.match(statement):
            repeats.append(repeats[-1] * int(opening[1]))
        yield statement, repeats[-1]


def _unrolled_size(text: str, *, tag_on_each_target: bool = True) -> tuple[int, int]:
    """Instructions with their targets, and the characters of their tags. Stim's own counts can overflow."""
    if "{" not in text and not _TAG.search(text):
        return text.count(" ") + text.count("*") + text.count("\n"), 0
    size = characters = 0
    for statement, repeats in with_repeat_counts(text):
        bare = _TAG.sub("", statement, count=1)
        targets = bare.count(" ") + bare.count("*")
        size += repeats * (1 if bare.endswith("{") else 1 + targets)
        characters += repeats * (len(statement) - len(bare)) * (max(targets, 1) if tag_on_each_target else 1)
    return size, characters


def _check_outputs(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    limits.require(source.num_detectors, limits.DETECTORS, "detectors", "Number the detectors from 0.")
    limits.require(source.num_observables, limits.DETECTORS, "observables", "Number the observables from 0.")


def _parse(text: str, parser: Callable[[str], _Parsed]) -> _Parsed:
    if text.count("{") > _MAX_NESTING:
        _check_nesting(text)
    try:
        # Stim rejects spaces at the end of some lines, and an unclosed tag needs a line end to stop it.
        return parser("".join([line.rstrip(" \t") + "\n" for line in text.split("\n")]))
    except (ValueError, IndexError) as error:
        cause = _first_line(error)
    # Stim names no line, so find the first that fails alone.
    for number, statement in _statements(text):
        try:
            parser("" if statement == "}" else statement + ("\n}" if _OPEN.match(statement) else "\n"))
        except (ValueError, IndexError) as error:
            if re.match(r"(?i)\w*(leak|loss|seep)", statement):
                raise InputError(
                    f"line {number}: {statement.split()[0]} is a gate for leakage or loss, which is not Stim and "
                    "not Pauli "
                    "noise. Write the circuit without it; where it gives results, put MPAD in its place to keep "
                    "rec[] right."
                ) from None
            raise InputError(f"line {number}: {_first_line(error)} Correct the line, or start it with #.") from None
    raise InputError(f"{cause} Check that the braces match.")


def _check_nesting(text: str) -> None:
    """Stim parses blocks recursively, so deep nesting would overflow its stack."""
    depth = 0
    for _, statement in _statements(text):
        depth += -1 if statement == "}" else bool(_OPEN.match(statement))
        limits.require(depth, _MAX_NESTING, "or more nested blocks")


def _first_line(error: Exception) -> str:
    message = "A character is not valid here" if isinstance(error, UnicodeError) else str(error).split("\n")[0]
    return message[:200].rstrip(".") + "."
