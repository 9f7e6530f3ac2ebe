"""The pairs of qubits that `pairs` lists."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from qecid.identify import limits
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.text import FilePath, Table, ending, file_name, is_index, read_text, try_parse_number

Pairs: TypeAlias = FilePath | Iterable[Sequence[int]]
"""`checks`, `all`, a file with two qubits a line, or the pairs themselves."""


def listed_pairs(n: int, pairs: Pairs, first: int) -> tuple[list[tuple[int, int]], list[str]]:
    """With notes on how they were read. `first` is the number that the code's text gave the first of its n qubits."""
    notes: list[str] = []
    if isinstance(pairs, str | os.PathLike):
        if isinstance(pairs, str) and pairs != "-" and not os.path.exists(pairs) and not ending(pairs):
            raise InputError(f"--pairs takes checks, all or a file, not {quoted(pairs)}.")
        with at_place(file_name(pairs)):
            listed, notes = _listed_in(read_text(pairs))
            found = _checked(listed, n, first)
    else:
        found = _checked(((f"pair {number}", list(map(str, pair))) for number, pair in enumerate(pairs, 1)), n, first)
    limits.require(9 * len(found), limits.ERRORS, "errors", "List fewer pairs.")
    return found, notes + ["The numbers of the pairs count from 1 too."] * first


def _listed_in(text: str) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Brackets delimit pairs where they are present, and line ends where they are not. With notes on the table."""
    text = re.sub(r"(?m)(?<=[\d\s\])])#.*", "", text)
    if re.search(r"[\[(]\s*[\"']?q?[0-9]", text, re.IGNORECASE):
        return list(_in_brackets(re.sub("#.*", "", text))), []
    delimiter = next((mark for mark in ";\t|," if mark in text), " ")
    text = re.sub(r"(?mi)^ *(q?[0-9]+)[-,;|\t ]+(q?[0-9]+) *$", rf"\1{delimiter}\2", text)
    table = Table(enumerate(text.split("\n"), 1), _is_data)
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


def _in_brackets(text: str) -> Iterator[tuple[str, list[str]]]:
    line, position = 1, 0
    for match in re.finditer(r"[\[(]([^][()]*)[\])]", text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if cells := _words(match[1]):
            yield f"line {line}", cells
    if re.search("[0-9]", re.sub(r"[\[(][^][()]*[\])]", "", text)):
        raise InputError("some numbers stand outside the brackets of a pair. Write one pair a line, like 0 3.")


def _words(text: str) -> list[str]:
    return re.findall(r"""[^\s,;|"']+""", text)


def _is_data(line: str) -> bool:
    """A header like `qubit 1,qubit 2` has numbers too, but more words."""
    numbers = [re.fullmatch(r"(?i)q?-?[0-9.]+(e[-+]?[0-9]+)?", word) for word in _words(line)]
    return any(numbers) and (2 * sum(map(bool, numbers)) > len(numbers) or len(numbers) == 2)


def _qubit(cell: str, first: int) -> int | None:
    """A name like q0 is qecid's own, whatever the numbers start from."""
    number = try_parse_number(cell.lstrip("qQ"))
    if number is None or number.denominator != 1:
        return None
    return int(number) - (0 if cell[0] in "qQ" else first)


def _checked(listed: Iterable[tuple[str, list[str]]], num_qubits: int, first: int) -> list[tuple[int, int]]:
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
