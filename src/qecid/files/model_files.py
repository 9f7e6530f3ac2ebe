"""Files that describe noise: Stim's circuits and detector error models, model files, and lists of pairs of qubits.

Stim parses its own two languages. This module adds the line numbers that Stim's errors lack, and limits on size.

A model file is TOML that gives a code and any channels on it. The errors of one channel exclude each other:

    stabilizers = ["ZZI", "IZZ"]
    [channels.pair]
    XXI = 0.01          # a rate of its own, named pair:XXI
    "IIX m1" = "p/3"    # a data error that also flips syndrome bit 1, at a third of the tied rate p

A list of pairs says where `--pairs` puts two-qubit errors. docs/formats.md describes all of these for users.
"""

import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import stim

from qecid import gf2, limits
from qecid.errors import InputError, at_place, did_you_mean, quoted
from qecid.files.reading import FilePath, decode_as_is, ending, file_name, plain, read_text
from qecid.files.tables import Table, is_index
from qecid.model.built_in_codes import built_in_code
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import Channels, NoiseModel
from qecid.model.paulis import (
    FROM_ONE,
    Pauli,
    counted_from_zero,
    counts_from_one,
    parse_pauli,
    to_matrix,
    try_parse_pauli,
)
from qecid.model.stim_text import OPEN, TAG, check_circuit_size, check_dem_size, statements
from qecid.text import parse_rate, try_parse_number

FORMAT_VERSION = 1
_OPERATORS = ("stabilizers", "logicals", "gauge")
_KEYS = (*_OPERATORS, "code", "channels", "rates", "format_version")
_TIE = re.compile(r"([^\W\d][\w.:]*)\s*(?:/\s*([1-9][0-9]{0,8}))?")
"""The value of an error whose rate is tied: a name, and perhaps a whole divisor, as in `p/3`."""
_FLIP = re.compile(r"\bm([0-9]{1,18})\b", re.IGNORECASE)
"""A flipped syndrome bit in an error's key, as in `m1`."""
Pairs: TypeAlias = FilePath | Iterable[Sequence[int]]
"""The pairs of qubits that get errors: `checks`, `all`, a file with two qubits a line, or the pairs themselves."""
_Parsed = TypeVar("_Parsed", stim.Circuit, stim.DetectorErrorModel)
_WRAPPED = re.compile(r"(\s*)(?:\w+\s*=\s*)?stim\.(?:Circuit|DetectorErrorModel)\(('''|\"\"\")(.*)\2\)\s*", re.DOTALL)
"""What Python's `repr` puts around a Stim circuit or detector error model."""
_MAX_NESTING = 100
"""The deepest nesting of REPEAT blocks that is handed to Stim's recursive parser."""


# Stim's circuits and detector error models.


def parse_circuit(text: str) -> stim.Circuit:
    """Parse a Stim circuit. A syntax error is refused with its line number, and so is a circuit that is too large."""
    return check_circuit_size(_parse_stim(text, stim.Circuit))


def parse_dem(text: str) -> stim.DetectorErrorModel:
    """Parse a detector error model, with the same refusals as `parse_circuit`."""
    return check_dem_size(_parse_stim(text, stim.DetectorErrorModel))


def decode_stim(data: bytes) -> str:
    """Decode the bytes of a Stim file to text.

    This is like `decode_text`, except that tags stay as they are, only a line feed ends a comment, and a wrapper like
    `stim.Circuit(...)` is taken off. Line numbers do not change.
    """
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


def _parse_stim(text: str, parser: Callable[[str], _Parsed]) -> _Parsed:
    """Run one of Stim's parsers, and turn its failure into an InputError that names the line."""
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
                    "not Pauli noise. Write the circuit without it; where it gives results, put MPAD in its place to "
                    "keep rec[] right."
                ) from None
            raise InputError(f"line {number}: {_first_line(error)} Correct the line, or start it with #.") from None
    raise InputError(f"{cause} Check that the braces match.")


def _check_nesting(text: str) -> None:
    """Refuse deep nesting, which would overflow the stack of Stim's recursive parser."""
    depth = 0
    for _, statement in statements(text):
        depth += -1 if statement == "}" else bool(OPEN.match(statement))
        limits.require(depth, _MAX_NESTING, "or more nested blocks")


def _first_line(error: Exception) -> str:
    message = "A character is not valid here" if isinstance(error, UnicodeError) else str(error).split("\n")[0]
    return message[:200].rstrip(".") + "."


# Model files.


@dataclass(frozen=True)
class _Decimal:
    """A TOML float as it was written, so that it can be read exactly."""

    text: str

    def __str__(self) -> str:
        return self.text.replace("_", "")


def parse_model_file(text: str, *, measurement_noise: bool = False) -> NoiseModel:
    """Build the model that the text of a TOML model file describes.

    `measurement_noise` adds a channel for each syndrome bit that flips it. Whether each channel's rates sum to at most
    1 is left for the caller to check.
    """
    try:
        document = {key.lower(): value for key, value in tomllib.loads(text, parse_float=_Decimal).items()}
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'not valid TOML: {error}. Text, fractions and keys with spaces need quotes: "1/50".'
        ) from None
    _check_keys(document, _KEYS, "key")
    if document.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"format_version {quoted(document['format_version'])} is unknown here. Upgrade qecid.")
    tables = dict(_table(document.get("channels"), "[channels.NAME]"))
    is_from_one = _counts_from_one(document, tables)
    renumbered = counted_from_zero if is_from_one else str
    code = _code(document, renumbered)
    if measurement_noise:
        if taken := next((f"m{check}" for check in range(code.num_checks) if f"m{check}" in tables), None):
            raise InputError(f"--measurement-noise adds a channel {taken}, and the file has one. Rename it.")
        tables |= {f"m{check}": {f"m{check}": f"m{check}"} for check in range(code.num_checks)}

    channels, errors = Channels(), []
    for name, table in tables.items():
        channels.open(name)
        with at_place(f"channel {quoted(name)}"):
            limits.require(len(_table(table, "errors")), limits.CHANNEL_ERRORS, "errors in one channel", "Split it.")
            for key, value in table.items():
                with at_place(f"error {quoted(key)}"):
                    errors.append(_parse_error(key, code, renumbered))
                    _add_error(channels, f"{name}:{key}", value)
    if "rates" in document:
        with at_place("[rates]"):
            named = _table(document["rates"], "rates")
            _check_keys(named, [name for name, rate in channels.rates.items() if rate is None], "tied rate")
            channels.rates |= {name: parse_rate(str(value)) for name, value in named.items()}
    paulis = to_matrix([pauli for pauli, _ in errors], code.num_qubits)
    model = channels.on_code("custom", code, paulis, gf2.from_supports([flips for _, flips in errors], code.num_checks))
    return replace(model, notes=(FROM_ONE,) if is_from_one else ())


def _counts_from_one(document: dict[str, Any], tables: dict[str, Any]) -> bool:
    """Whether the file numbers its qubits from 1. The rule is that of code files, and the errors must follow it too."""
    rows = [str(row) for key in _OPERATORS if isinstance(document.get(key), list) for row in document[key]]
    errors = [_data_error(key) for table in tables.values() if isinstance(table, dict) for key in table]
    numbered = [text.replace("*", " ") for text in errors if re.search("[0-9]", text)]
    spelled = [try_parse_pauli(text) for text in errors if text and not re.search("[0-9]", text)]
    if not counts_from_one(rows) or not counts_from_one(rows + numbered):
        return False
    last = max(int(number) for text in rows + numbered for number in re.findall("[0-9]+", text))
    return all(pauli and pauli.length == last for pauli in spelled)


def _data_error(key: str) -> str:
    """Return an error's key without its flips of syndrome bits."""
    return _FLIP.sub("", key).strip(" *,")


def _code(document: dict[str, Any], renumbered: Callable[[str], str]) -> StabilizerCode:
    """Build the file's code, from a built-in name or its operators. `renumbered` makes a row count qubits from 0."""
    if ("code" in document) == ("stabilizers" in document or "gauge" in document):
        raise InputError('give either stabilizers = ["ZZI", "IZZ"] or a built-in name like code = "steane".')
    if "code" in document:
        if "logicals" in document:
            raise InputError("a built-in code has its own logical operators. Remove `logicals`, or list stabilizers.")
        if ending(name := str(document["code"])) or "/" in name:
            raise InputError(
                f"`code` takes a built-in name, not a file like {quoted(name)}. List its stabilizers here."
            )
        return built_in_code(name)
    for key in _OPERATORS:
        if not isinstance(document.get(key, []), list):
            raise InputError(f'{key} must be a list of Pauli strings, like ["ZZI", "IZZ"].')
    stabilizers, logicals, gauge = ([renumbered(str(row)) for row in document.get(key, [])] for key in _OPERATORS)
    return StabilizerCode.from_paulis(stabilizers, logicals=logicals, gauge=gauge)


def _table(value: object, what: str) -> dict[str, Any]:
    """Return `value` if it is a TOML table with an entry, and refuse it otherwise."""
    if not isinstance(value, dict) or not value:
        raise InputError(f"expected a table of {what} with at least one entry, like [channels.left] and XII = 0.01.")
    return value


def _check_keys(table: dict[str, Any], valid: Collection[str], what: str) -> None:
    for key in table:
        if key not in valid:
            raise InputError(f"unknown {what} {quoted(key)}. {did_you_mean(key, valid)}")


def _parse_error(key: str, code: StabilizerCode, renumbered: Callable[[str], str]) -> tuple[Pauli, list[int]]:
    """Split a key like `IIX m1` into the data error and the numbers of the flipped syndrome bits."""
    flips = [int(bit) for bit in _FLIP.findall(key)]
    if max(flips, default=0) >= code.num_checks:
        raise InputError(f"the syndrome bits are m0 to m{code.num_checks - 1}.")
    rest = renumbered(_data_error(key))
    pauli = parse_pauli(rest) if rest else Pauli(frozenset(), frozenset(), None)
    if pauli.min_qubits > code.num_qubits or pauli.length not in (None, code.num_qubits):
        raise InputError(f"it has {pauli.min_qubits} qubits but the code has {code.num_qubits}.")
    if not (pauli.x or pauli.z or flips):
        raise InputError("the identity is no error. Leave it out: it takes whatever probability is left.")
    return pauli, flips


def _add_error(channels: Channels, own_name: str, value: object) -> None:
    """Add an error to the open channel: under `own_name` if `value` is a number, else under the tie that it names."""
    tie = _TIE.fullmatch(value.strip()) if isinstance(value, str) else None
    is_tied = tie is not None and tie[1].lower() not in ("nan", "inf", "infinity")
    name = tie[1] if tie and is_tied else own_name
    if name in channels.rates and (not is_tied or channels.rates[name] is not None):
        raise InputError(f"two parameters would be called {quoted(name)}. Rename one.")
    if tie and is_tied:
        channels.add_error(name, divisor=int(tie[2] or 1))
        return
    try:
        channels.add_error(name, parse_rate(str(value)))
    except InputError as error:
        raise InputError(f'{error} A name such as "p" or "p/3" ties rates; other formulas are not read.') from None


# Lists of pairs of qubits.


def listed_pairs(n: int, pairs: Pairs, first: int) -> tuple[list[tuple[int, int]], list[str]]:
    """Read pairs of qubits from a file or a list, for a code of `n` qubits.

    `first` is the number, 0 or 1, that the code's file gave its first qubit. Returns the distinct pairs, each sorted
    and counted from 0, and notes on how they were read.
    """
    notes: list[str] = []
    if isinstance(pairs, str | os.PathLike):
        if isinstance(pairs, str) and pairs != "-" and not os.path.exists(pairs) and not ending(pairs):
            raise InputError(f"--pairs takes checks, all or a file, not {quoted(pairs)}.")
        with at_place(file_name(pairs)):
            listed, notes = _pairs_in_text(read_text(pairs))
            found = _checked_pairs(listed, n, first)
    else:
        found = _checked_pairs(
            ((f"pair {number}", list(map(str, pair))) for number, pair in enumerate(pairs, 1)), n, first
        )
    limits.require(9 * len(found), limits.ERRORS, "errors", "List fewer pairs.")
    if first:
        notes.append("The numbers of the pairs count from 1 too.")
    return found, notes


def _pairs_in_text(text: str) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Return each pair in a text as its place and its cells, and notes on the table.

    Brackets delimit pairs where they are present, and line ends where they are not.
    """
    text = re.sub(r"(?m)(?<=[\d\s\])])#.*", "", text)
    if re.search(r"[\[(]\s*[\"']?q?[0-9]", text, re.IGNORECASE):
        return list(_pairs_in_brackets(re.sub("#.*", "", text))), []
    delimiter = next((mark for mark in ";\t|," if mark in text), " ")
    text = re.sub(r"(?mi)^ *(q?[0-9]+)[-,;|\t ]+(q?[0-9]+) *$", rf"\1{delimiter}\2", text)
    table = Table(enumerate(text.split("\n"), 1), _is_pair_row)
    rows = list(table)
    columns = table.filled_columns
    if table.header and len(columns) > 2:  # remarks are noted as unused
        columns = [c for c in columns if any(re.search("[0-9]", row.cells[c]) for row in rows)]
    if len(columns) == 3 and is_index([row.cells[columns[0]] for row in rows], step=1) and table.header:
        columns = columns[1:]
    for heading in map(table.heading, columns):
        if heading.title in ("rate", "probability", "count", "weight", "fidelity") and len(columns) == 2:
            raise InputError(f"the column {quoted(heading.text)} holds no qubits. Write one pair a line, like 0 3.")
    return [(f"line {n}", _words(" ".join(cells[c] for c in columns))) for n, cells in rows], table.notes(columns)


def _pairs_in_brackets(text: str) -> Iterator[tuple[str, list[str]]]:
    line, position = 1, 0
    for match in re.finditer(r"[\[(]([^][()]*)[\])]", text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if cells := _words(match[1]):
            yield f"line {line}", cells
    if re.search("[0-9]", re.sub(r"[\[(][^][()]*[\])]", "", text)):
        raise InputError("some numbers stand outside the brackets of a pair. Write one pair a line, like 0 3.")


def _words(text: str) -> list[str]:
    return re.findall(r"""[^\s,;|"']+""", text)


def _is_pair_row(line: str) -> bool:
    """Whether a line holds qubits. A header like `qubit 1,qubit 2` has numbers too, but more words."""
    numbers = [re.fullmatch(r"(?i)q?-?[0-9.]+(e[-+]?[0-9]+)?", word) for word in _words(line)]
    return any(numbers) and (2 * sum(map(bool, numbers)) > len(numbers) or len(numbers) == 2)


def _qubit(cell: str, first: int) -> int | None:
    """Return the qubit in a cell, counted from 0, or None. A name like q0 is qecid's own, and always counts from 0."""
    number = try_parse_number(cell.lstrip("qQ"))
    if number is None or number.denominator != 1:
        return None
    return int(number) - (0 if cell[0] in "qQ" else first)


def _checked_pairs(listed: Iterable[tuple[str, list[str]]], num_qubits: int, first: int) -> list[tuple[int, int]]:
    """Turn rows of cells into distinct sorted pairs. Each row must name two different qubits of the code."""
    pairs: dict[tuple[int, int], None] = {}
    for place, cells in listed:
        qubits = sorted(qubit for cell in cells if (qubit := _qubit(cell, first)) is not None)
        if len(cells) != 2 or len(set(qubits)) != 2 or qubits[0] < 0 or qubits[1] >= num_qubits:
            raise InputError(
                f"{place}: expected two different qubits from {first} to {num_qubits - 1 + first}"
                f"{', as the code counts them' * first}, not {quoted(' '.join(cells))}."
            )
        pairs[qubits[0], qubits[1]] = None
    if not pairs:
        raise InputError("there are no pairs. Write one a line, like 0 3.")
    return list(pairs)
