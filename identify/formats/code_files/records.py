"""Step two, for JSON, YAML, .npz, .mat and dictionaries: keys are labels, and lists and arrays are rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from qecid.identify import limits
from qecid.identify.codes import Pauli, try_parse_pauli
from qecid.identify.errors import InputError, TooLargeError, quoted
from qecid.identify.formats.code_files.blocks import Block, Document, Row
from qecid.identify.formats.code_files.labels import NO_ROLE, Role, role_of
from qecid.identify.formats.code_files.rows import rows_in_text
from qecid.identify.text import without_repeats

_MOST_FIELDS = 200_000
_DEEPEST = 20
_NAMED = 8
_FIELDS = {
    "qubits": r"(data_?)?qubits|supports?|indices|sites|targets",
    "letters": r"type|basis|kind|paulis?|pauli_?(string|type)|op(erator)?|string|stabili[sz]er",
}


def read_record(record: Any) -> Document:
    document, unused = Document(), list[str]()
    _walk(record, [], NO_ROLE, document, unused)
    if unused and not document.blocks:
        raise InputError(f"no checks found among {_listed(unused)}. Name them stabilizers, or Hx and Hz.")
    if unused:
        document.notes.append(f"Not used: {_listed(unused)}.")
    return document


def parse_yaml(text: str) -> Any:
    """Every value stays text, since YAML would take 0011 for an octal number. No tag is acted on."""
    import yaml

    budget = iter(range(len(text) + _MOST_FIELDS))

    def plain(node: yaml.Node) -> Any:
        if next(budget, None) is None:
            raise TooLargeError("too large: the YAML aliases expand without bound. Write the rows out.")
        if isinstance(node, yaml.MappingNode):
            return without_repeats([(str(plain(key)), plain(value)) for key, value in node.value])
        return [plain(item) for item in node.value] if isinstance(node, yaml.SequenceNode) else node.value

    try:
        return plain(yaml.compose(text, yaml.BaseLoader) or yaml.ScalarNode("", ""))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())[:200]}.") from None


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:_NAMED])) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")


def _walk(value: Any, path: list[str], role: Role, document: Document, unused: list[str]) -> None:
    limits.require(len(path), _DEEPEST, "nested records")
    label = ".".join(path)
    if isinstance(value, list) and not role.is_explicit and any(map(_holds_checks, value)):
        value = value[0] if len(value) == 1 else dict(enumerate(value))
    block = None if role.kind == "other" else _as_block(value, label, role)
    if block is not None:
        document.blocks += [block] if len(block) else []
    elif isinstance(value, Mapping) and role.kind != "other":
        _walk_fields(value, path, role, document, unused)
    elif role.kind in ("checks", "logical", "gauge") and not _is_scalar(value):
        raise InputError(
            f"{quoted(label)} holds neither Pauli strings, rows of 0 and 1, nor lists of qubits with their type. "
            f"It starts {quoted(value)}. Write it in one of these forms."
        )
    else:
        unused.append(label or str(value)[:20])


def _walk_fields(fields: Mapping[Any, Any], path: list[str], role: Role, document: Document, unused: list[str]) -> None:
    limits.require(len(fields), _MOST_FIELDS, "fields")
    has_checks = _holds_checks(fields)
    codes = [str(key) for key, value in fields.items() if _holds_checks(value) and not role_of(str(key)).is_explicit]
    if len(codes) > 1 and not has_checks:
        raise InputError(f"it holds several codes: {_listed(codes)}. Keep one code in a file.")
    for key, value in fields.items():
        inner, place = role_of(str(key)), [*path, str(key)]
        if _is_scalar(value) and not role.is_explicit and document.state(str(key), np.ravel(value)[0]):
            continue
        if has_checks and inner.kind in ("unknown", "none") and isinstance(value, Mapping):
            unused.append(".".join(place))
        elif role.kind == "unknown" and inner.kind == "basis" and document.blocks[:1] and not has_checks:
            _walk(
                value, place, replace(role, basis=inner.basis) if _has_explicit(document) else inner, document, unused
            )
        elif role.is_explicit and inner.kind == "unknown" and _as_block(value, "", inner) is None:
            _walk(value, place, role, document, unused)
        elif role.is_explicit and inner.kind == "unknown" and not re.search("[0-9]$", str(key)):
            raise InputError(f"it is not clear what {quoted('.'.join(place))} is. List the rows under X and Z.")
        else:
            _walk(value, place, inner.within(role), document, unused)


def _has_explicit(document: Document) -> bool:
    return any(block.role.kind == "checks" for block in document.blocks)


def _holds_checks(value: Any) -> bool:
    return isinstance(value, Mapping) and any(
        role_of(str(key)).kind in ("checks", "gauge") and not _is_scalar(inner) for key, inner in value.items()
    )


def _is_scalar(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 1 and value.dtype.kind in "biuf"
    if isinstance(value, str):
        return (
            re.fullmatch(r"(?i)|null|~|true|false|[0-9][0-9]?|[0-9]*[2-9][0-9]*|-?[0-9]*\.[0-9e+-]+", value) is not None
        )
    return value is None or isinstance(value, int | float)


def _as_block(value: Any, label: str, role: Role) -> Block | None:
    if _is_scalar(value) and (label or not isinstance(value, np.ndarray)):
        return None
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        is_matrix = value.ndim == 2 or (value.ndim == 1 and role.kind in ("checks", "logical", "gauge", "basis"))
        if not is_matrix and not label:
            raise InputError(f"expected a matrix of zeros and ones, found shape {value.shape}.")
        return Block(label, role, "", array=value.reshape(1, -1) if value.ndim == 1 else value) if is_matrix else None
    if isinstance(value, np.ndarray):
        value = value.astype(str).tolist() if value.dtype.kind in "US" else None
    rows = _rows(value, label or "the list", role)
    return None if rows is None else Block(label, role, "", rows)


def _rows(value: Any, label: str, role: Role) -> list[Row] | None:
    if isinstance(value, str):
        parts = [
            rows_in_text(line, label)
            for line in re.split("[\n;]", value.replace("[", "").replace("]", "\n"))
            if line.strip(" ,")
        ]
        is_a_letter = len(value.strip()) == 1
        return [row for part in parts for row in part or ()] if all(parts) and not is_a_letter else None
    if isinstance(value, Mapping):
        pauli = _operator(value, role.basis, is_listed=False)
        return [Row(pauli, label)] if pauli else None
    if not isinstance(value, list | tuple):
        return None
    if len(value) > 1 and (whole := _row(value, label, role)):
        return [whole]
    if role.kind == "logical" and all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        flat = [item for pair in value for item in pair]
        value = flat if all(isinstance(item, str) and re.search("[XYZ].|.[XYZ]", item) for item in flat) else value
    rows = [_row(item, f"row {number} of {label}", role) for number, item in enumerate(value, start=1)]
    return [row for row in rows if row] if all(rows) else None


def _row(item: Any, place: str, role: Role) -> Row | None:
    if isinstance(item, Mapping):
        pauli = _operator(item, role.basis, is_listed=True)
        return Row(pauli, place) if pauli else None
    if isinstance(item, np.ndarray):
        item = item.tolist()
    if isinstance(item, list | tuple):
        if item and all(isinstance(pair, list) and len(pair) == 2 for pair in item):
            return _row_of_pairs(item, place)
        if not all(isinstance(cell, str | int | float) for cell in item):
            return None
        cells = [str(cell) for cell in item]
        # A list of strings that are rows themselves is not one row.
        if any(re.search(r"^0[0-9]|[ |]|^$", cell) for cell in cells) or all(
            re.fullmatch("[01]{3,}", c) for c in cells
        ):
            return None
        rows = rows_in_text(
            ",".join(f"'{cell}'" if re.match("(?i)[XYZ]_?[0-9]", cell) else cell for cell in cells),
            place,
            is_one_row=True,
        )
    else:
        rows = rows_in_text(str(item), place, is_one_row=True)
    return rows[0] if rows and len(rows) == 1 else None


def _row_of_pairs(pairs: Sequence[Sequence[Any]], place: str) -> Row | None:
    """[["X", 0], ["Z", 3]], or with the qubit first."""
    factors = ["".join(sorted(map(str, pair), reverse=True)) for pair in pairs]
    pauli = try_parse_pauli(" ".join(factors)) if all(re.fullmatch("[IXYZ][0-9]+", f) for f in factors) else None
    return Row(pauli, place) if pauli else None


def _operator(fields: Mapping[Any, Any], basis: str, *, is_listed: bool) -> Pauli | None:
    """{"type": "X", "qubits": [0, 1]}, {"pauli": "XXI"}, {"0": "X", "1": "Z"}, or in a list {"X": [0], "Z": [1]}."""
    if not fields:
        return None
    if is_listed and all(str(key) in ("X", "Y", "Z") and isinstance(value, list) for key, value in fields.items()):
        if any(len(set(map(str, qubits))) < len(qubits) for qubits in fields.values()):
            return None
        row = _row_of_pairs([(letter, qubit) for letter, qubits in fields.items() for qubit in qubits], "")
    else:
        row = _row_of_pairs(list(fields.items()), "") if all(isinstance(v, str) for v in fields.values()) else None
    if row and isinstance(row.content, Pauli):
        return row.content
    qubits, letters = (
        [value for key, value in fields.items() if re.fullmatch(pattern, str(key).lower())]
        for pattern in _FIELDS.values()
    )
    # A type such as `logical` would change the row's role, and a list cannot say that.
    if len(qubits) > 1 or not is_listed or any(role_of(str(v)).kind in ("logical", "gauge") for v in fields.values()):
        return None
    words = sorted((str(word) for word in letters if try_parse_pauli(str(word))), key=len)
    if not qubits or (words and re.search("[0-9I_]", words[-1])):
        return try_parse_pauli(words[-1]) if words and len(words[-1]) > 1 else None
    word = words[-1].upper() if words else basis
    if (
        not isinstance(qubits[0], list)
        or len(word) not in (1, len(qubits[0]))
        or len(set(map(str, qubits[0]))) < len(qubits[0])
    ):
        return None
    row = _row_of_pairs(list(zip(word * len(qubits[0]), qubits[0], strict=False)), "")
    return row.content if row and isinstance(row.content, Pauli) else None
