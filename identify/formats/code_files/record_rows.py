"""The forms in which a field of a record may hold rows. Each has a test of its outline, and a reader."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from qecid.identify.codes import Pauli, try_parse_pauli
from qecid.identify.formats.code_files.blocks import Row
from qecid.identify.formats.code_files.labels import Role, role_of
from qecid.identify.formats.code_files.rows import rows_in_text

_Fields: TypeAlias = Mapping[Any, Any]

_QUBITS = r"(data_?)?qubits|supports?|indices|sites|targets"
_LETTERS = r"type|basis|kind|paulis?|pauli_?(string|type)|op(erator)?|string|stabili[sz]er"


class NoRowsError(Exception):
    """A value has none of these forms, or is malformed. Its label says whether that is bad input."""


def rows_of(value: Any, label: str, role: Role) -> list[Row]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        value = value.astype(str).tolist()
    if isinstance(value, str):
        return _rows_in_lines(value, label)
    if isinstance(value, Mapping) and _is_by_qubit(value):
        return [Row(_by_qubit(value, role.basis), label)]
    if not isinstance(value, list | tuple):
        raise NoRowsError
    if len(value) > 1:
        with suppress(NoRowsError):  # the list may itself be one row
            return [_row(value, label, role)]
    items = _without_pairing(value) if role.kind == "logical" else value
    return [_row(item, f"row {number} of {label}", role) for number, item in enumerate(items, start=1)]


def _rows_in_lines(text: str, label: str) -> list[Row]:
    lines = re.split("[\n;]", text.replace("[", "").replace("]", "\n"))
    parts = [rows_in_text(line, label) for line in lines if line.strip(" ,")]
    if not all(parts) or len(text.strip()) == 1:
        raise NoRowsError
    return [row for part in parts for row in part or ()]


def _without_pairing(operators: Sequence[Any]) -> Sequence[Any]:
    """Logical operators may come as [[X̄, Z̄], …]."""
    flat = [item for pair in operators for item in pair] if _are_pairs(operators) else []
    return (
        flat if flat and all(isinstance(item, str) and re.search("[XYZ].|.[XYZ]", item) for item in flat) else operators
    )


def _row(item: Any, place: str, role: Role) -> Row:
    item = item.tolist() if isinstance(item, np.ndarray) else item
    if isinstance(item, Mapping):
        return Row(_operator(item, role.basis), place)
    if isinstance(item, list | tuple) and _are_pairs(item):
        return Row(_product(item), place)
    rows = rows_in_text(_joined(item) if isinstance(item, list | tuple) else str(item), place, is_one_row=True)
    if not rows or len(rows) > 1:
        raise NoRowsError
    return rows[0]


def _joined(items: Sequence[Any]) -> str:
    """The cells of one row. Strings that are rows themselves are none."""
    cells = [str(item) for item in items]
    are_rows = any(re.search(r"^0[0-9]|[ |]|^$", c) for c in cells) or all(re.fullmatch("[01]{3,}", c) for c in cells)
    if are_rows or not all(isinstance(item, str | int | float) for item in items):
        raise NoRowsError
    return ",".join(f"'{cell}'" if re.match("(?i)[XYZ]_?[0-9]", cell) else cell for cell in cells)


def _are_pairs(items: Sequence[Any]) -> bool:
    return bool(items) and all(isinstance(pair, list) and len(pair) == 2 for pair in items)


def _factors(pairs: Iterable[Sequence[Any]]) -> list[str]:
    """From [["X", 0], ["Z", 3]], or with the qubit first."""
    return ["".join(sorted(map(str, pair), reverse=True)) for pair in pairs]


def _product(pairs: Iterable[Sequence[Any]]) -> Pauli:
    factors = _factors(pairs)
    pauli = try_parse_pauli(" ".join(factors)) if all(re.fullmatch("[IXYZ][0-9]+", f) for f in factors) else None
    if pauli is None:
        raise NoRowsError
    return pauli


def _operator(fields: _Fields, basis: str) -> Pauli:
    # A type such as `logical` would change the row's role, and a list cannot say that.
    changes_role = any(role_of(str(value)).kind in ("logical", "gauge") for value in fields.values())
    if not fields or changes_role or len(_values(fields, _QUBITS)) > 1:
        raise NoRowsError
    return next(read for fits, read in _FORMS if fits(fields))(fields, basis)


def _is_by_letter(fields: _Fields) -> bool:
    return all(str(key) in ("X", "Y", "Z") and isinstance(value, list) for key, value in fields.items())


def _by_letter(fields: _Fields, _: str) -> Pauli:
    """{"X": [0], "Z": [1]}."""
    return _product((letter, qubit) for letter, qubits in fields.items() for qubit in _distinct(qubits))


def _is_by_qubit(fields: _Fields) -> bool:
    are_factors = all(re.fullmatch("[IXYZ][0-9]+", factor) for factor in _factors(fields.items()))
    return bool(fields) and are_factors and all(isinstance(value, str) for value in fields.values())


def _by_qubit(fields: _Fields, _: str) -> Pauli:
    """{"0": "X", "1": "Z"}."""
    return _product(fields.items())


def _is_spelled_out(fields: _Fields) -> bool:
    return not _values(fields, _QUBITS) or re.search("[0-9I_]", _word(fields)) is not None


def _spelled_out(fields: _Fields, _: str) -> Pauli:
    """{"pauli": "XXI"}."""
    if len(word := _word(fields)) < 2 or (pauli := try_parse_pauli(word)) is None:
        raise NoRowsError
    return pauli


def _by_support(fields: _Fields, basis: str) -> Pauli:
    """{"type": "X", "qubits": [0, 1]}, or with a letter for each qubit."""
    qubits, letters = _distinct(_values(fields, _QUBITS)[0]), _word(fields).upper() or basis
    if len(letters) not in (1, len(qubits)):
        raise NoRowsError
    return _product(zip(letters * len(qubits), qubits, strict=False))


_FORMS: tuple[tuple[Callable[[_Fields], bool], Callable[[_Fields, str], Pauli]], ...] = (
    (_is_by_letter, _by_letter),
    (_is_by_qubit, _by_qubit),
    (_is_spelled_out, _spelled_out),
    (lambda _: True, _by_support),
)


def _values(fields: _Fields, pattern: str) -> list[Any]:
    return [value for key, value in fields.items() if re.fullmatch(pattern, str(key).lower())]


def _word(fields: _Fields) -> str:
    """The longest value that spells Paulis."""
    words = [str(value) for value in _values(fields, _LETTERS) if try_parse_pauli(str(value))]
    return max(reversed(words), key=len, default="")


def _distinct(qubits: Any) -> list[Any]:
    if not isinstance(qubits, list) or len(set(map(str, qubits))) < len(qubits):
        raise NoRowsError
    return qubits
