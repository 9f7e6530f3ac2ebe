"""Parses Stim circuits and detector error models, with line numbers in the errors."""

import re
from collections.abc import Callable
from typing import TypeVar

import stim

from qecid import limits
from qecid.errors import InputError
from qecid.files.reading import decode_as_is, plain
from qecid.model.stim_text import OPEN, TAG, check_circuit_size, check_dem_size, statements

_Parsed = TypeVar("_Parsed", stim.Circuit, stim.DetectorErrorModel)
_WRAPPED = re.compile(r"(\s*)(?:\w+\s*=\s*)?stim\.(?:Circuit|DetectorErrorModel)\(('''|\"\"\")(.*)\2\)\s*", re.DOTALL)
_MAX_NESTING = 100


def decode_stim(data: bytes) -> str:
    """As `decode`, but tags stay as they are, only a line feed ends a comment, and Python's wrapper is taken off."""
    text = decode_as_is(data)
    if "\r" in text and "\n" in text:
        text = re.sub(r"#[^\n]*", lambda comment: comment[0].replace("\r", " "), text)
    if text.isascii():
        text = plain(text)
    else:
        parts = re.split(f"({TAG.pattern})", text)
        text = "".join(part if index % 2 else plain(part) for index, part in enumerate(parts))
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped[1] + wrapped[3] if wrapped else text


def parse_circuit(text: str) -> stim.Circuit:
    return check_circuit_size(_parse(text, stim.Circuit))


def parse_dem(text: str) -> stim.DetectorErrorModel:
    return check_dem_size(_parse(text, stim.DetectorErrorModel))


def _parse(text: str, parser: Callable[[str], _Parsed]) -> _Parsed:
    if text.count("{") > _MAX_NESTING:
        _check_nesting(text)
    try:
        # Stim rejects spaces at the end of some lines, and an unclosed tag needs a line end to stop it.
        return parser("".join([line.rstrip(" \t") + "\n" for line in text.split("\n")]))
    except (ValueError, IndexError) as error:
        cause = _first_line(error)
    # Stim names no line, so find the first that fails alone.
    for number, statement in statements(text):
        try:
            parser("" if statement == "}" else statement + ("\n}" if OPEN.match(statement) else "\n"))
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
    for _, statement in statements(text):
        depth += -1 if statement == "}" else bool(OPEN.match(statement))
        limits.require(depth, _MAX_NESTING, "or more nested blocks")


def _first_line(error: Exception) -> str:
    message = "A character is not valid here" if isinstance(error, UnicodeError) else str(error).split("\n")[0]
    return message[:200].rstrip(".") + "."
