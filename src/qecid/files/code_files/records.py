"""Reads a record of a code into blocks: JSON, YAML, .npz and .mat files, and Python dictionaries.

In a record, keys are labels, and lists and arrays are rows. `read_record` walks the record from the top. A value that
holds rows becomes a block, whose role comes from its own key and the keys around it. Other fields are named in a note.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from qecid import limits
from qecid.errors import InputError, TooLargeError, quoted
from qecid.files.code_files.blocks import NO_ROLE, Block, BlockRow, Document, Role, role_of
from qecid.files.code_files.notation import rows_in_text
from qecid.files.reading import without_repeats
from qecid.model.paulis import Pauli, try_parse_pauli
from qecid.text import some_of

_Fields: TypeAlias = Mapping[Any, Any]
_QUBITS = r"(data_?)?qubits|supports?|indices|sites|targets"
"""The keys under which an operator may list its qubits."""
_LETTERS = r"type|basis|kind|paulis?|pauli_?(string|type)|op(erator)?|string|stabili[sz]er"
"""The keys under which an operator may give its Pauli letters."""
_MOST_FIELDS = 200_000
"""The most fields in one record, and the most nodes that YAML's aliases may add to a file."""
_DEEPEST = 20
"""The deepest nesting of records that is read."""
_NAMED = 8
"""A message lists at most this many fields."""


def read_record(record: Any) -> Document:
    """Read a parsed record, a list of rows or a single matrix into a document of blocks."""
    document, unused = Document(), list[str]()
    _walk(record, [], NO_ROLE, document, unused)
    if unused and not document.blocks:
        raise InputError(f"no checks found among {_listed(unused)}. Name them stabilizers, or Hx and Hz.")
    if unused:
        document.notes.append(f"Not used: {_listed(unused)}.")
    return document


def parse_yaml(text: str) -> Any:
    """Parse YAML into dictionaries, lists and strings.

    Every value stays text, since YAML would take 0011 for an octal number. No tag is acted on.
    """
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
    return some_of([quoted(name) for name in names], _NAMED)


def _walk(value: Any, path: list[str], role: Role, document: Document, unused: list[str]) -> None:
    """Add the blocks in one value to `document`, or its name to `unused`. `path` lists the keys that lead to it."""
    limits.require(len(path), _DEEPEST, "nested records")
    label = ".".join(path)
    if isinstance(value, list) and not role.is_explicit and any(map(_holds_checks, value)):
        value = value[0] if len(value) == 1 else dict(enumerate(value))
    with suppress(NoRowsError):
        document.blocks += filter(len, [_block(value, label, role)])
        return
    if isinstance(value, Mapping) and role.kind != "other":
        _walk_fields(value, path, role, document, unused)
    elif role.kind in ("checks", "logical", "gauge") and not _is_scalar(value):
        raise InputError(
            f"{quoted(label)} holds neither Pauli strings, rows of 0 and 1, nor lists of qubits with their type. "
            f"It starts {quoted(value)}. Write it in one of these forms."
        )
    else:
        unused.append(label or str(value)[:20])


def _walk_fields(fields: Mapping[Any, Any], path: list[str], role: Role, document: Document, unused: list[str]) -> None:
    """Walk each field of a dictionary, with the role that its key has within the dictionary's own `role`."""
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
        elif role.is_explicit and inner.kind == "unknown" and not _holds_rows(value, inner):
            _walk(value, place, role, document, unused)
        elif role.is_explicit and inner.kind == "unknown" and not re.search("[0-9]$", str(key)):
            raise InputError(f"it is not clear what {quoted('.'.join(place))} is. List the rows under X and Z.")
        else:
            _walk(value, place, inner.within(role), document, unused)


def _has_explicit(document: Document) -> bool:
    """Whether a block that is labelled as checks has been found already."""
    return any(block.role.kind == "checks" for block in document.blocks)


def _holds_checks(value: Any) -> bool:
    """Whether a value is a dictionary with a field of checks or gauge operators, and so a code by itself."""
    return isinstance(value, Mapping) and any(
        role_of(str(key)).kind in ("checks", "gauge") and not _is_scalar(inner) for key, inner in value.items()
    )


def _is_scalar(value: Any) -> bool:
    """Whether a value is one number, truth value or nothing, also as YAML's text. A string of three or more bits is
    a row.
    """
    if isinstance(value, np.ndarray):
        return value.size == 1 and value.dtype.kind in "biuf"
    if isinstance(value, str):
        return (
            re.fullmatch(r"(?i)|null|~|true|false|[0-9][0-9]?|[0-9]*[2-9][0-9]*|-?[0-9]*\.[0-9e+-]+", value) is not None
        )
    return value is None or isinstance(value, int | float)


def _holds_rows(value: Any, role: Role) -> bool:
    try:
        _block(value, "", role)
    except NoRowsError:
        return False
    return True


def _block(value: Any, label: str, role: Role) -> Block:
    """Make a block of a matrix or of rows, or raise NoRowsError."""
    if role.kind == "other" or (_is_scalar(value) and (label or not isinstance(value, np.ndarray))):
        raise NoRowsError
    if not (sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")):
        return Block(label, role, "", rows_of(value, label or "the list", role))
    if value.ndim == 2 or (value.ndim == 1 and role.kind in ("checks", "logical", "gauge", "basis")):
        return Block(label, role, "", array=value.reshape(1, -1) if value.ndim == 1 else value)
    if not label:
        raise InputError(f"expected a matrix of zeros and ones, found shape {value.shape}.")
    raise NoRowsError


# The forms in which one field may hold rows.


class NoRowsError(Exception):
    """A value holds no rows, or malformed ones. Its label decides whether that is bad input or an unused field."""


def rows_of(value: Any, label: str, role: Role) -> list[BlockRow]:
    """Read the rows in one field, or raise NoRowsError. `role` supplies the basis for lists of qubits."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        value = value.astype(str).tolist()
    if isinstance(value, str):
        return _rows_in_lines(value, label)
    if isinstance(value, Mapping) and _is_by_qubit(value):
        return [BlockRow(_by_qubit(value, role.basis), label)]
    if not isinstance(value, list | tuple):
        raise NoRowsError
    if len(value) > 1:
        with suppress(NoRowsError):  # the list may itself be one row
            return [_row(value, label, role)]
    items = _without_pairing(value) if role.kind == "logical" else value
    return [_row(item, f"row {number} of {label}", role) for number, item in enumerate(items, start=1)]


def _rows_in_lines(text: str, label: str) -> list[BlockRow]:
    lines = re.split("[\n;]", text.replace("[", "").replace("]", "\n"))
    parts = [rows_in_text(line, label) for line in lines if line.strip(" ,")]
    if not all(parts) or len(text.strip()) == 1:
        raise NoRowsError
    return [row for part in parts for row in part or ()]


def _without_pairing(operators: Sequence[Any]) -> Sequence[Any]:
    """Flatten logical operators that come in pairs, as [[X̄, Z̄], …]."""
    flat = [item for pair in operators for item in pair] if _are_pairs(operators) else []
    return (
        flat if flat and all(isinstance(item, str) and re.search("[XYZ].|.[XYZ]", item) for item in flat) else operators
    )


def _row(item: Any, place: str, role: Role) -> BlockRow:
    """Read one item of a list as exactly one row."""
    item = item.tolist() if isinstance(item, np.ndarray) else item
    if isinstance(item, Mapping):
        return BlockRow(_operator(item, role.basis), place)
    if isinstance(item, list | tuple) and _are_pairs(item):
        return BlockRow(_product(item), place)
    rows = rows_in_text(_joined(item) if isinstance(item, list | tuple) else str(item), place, is_one_row=True)
    if not rows or len(rows) > 1:
        raise NoRowsError
    return rows[0]


def _joined(items: Sequence[Any]) -> str:
    """Join the cells of one row by commas. Raise NoRowsError if the items are rows themselves."""
    cells = [str(item) for item in items]
    are_rows = any(re.search(r"^0[0-9]|[ |]|^$", c) for c in cells) or all(re.fullmatch("[01]{3,}", c) for c in cells)
    if are_rows or not all(isinstance(item, str | int | float) for item in items):
        raise NoRowsError
    return ",".join(f"'{cell}'" if re.match("(?i)[XYZ]_?[0-9]", cell) else cell for cell in cells)


def _are_pairs(items: Sequence[Any]) -> bool:
    return bool(items) and all(isinstance(pair, list) and len(pair) == 2 for pair in items)


def _factors(pairs: Iterable[Sequence[Any]]) -> list[str]:
    """Write pairs like [["X", 0], ["Z", 3]], or the same with each qubit first, as "X0" and "Z3"."""
    return ["".join(sorted(map(str, pair), reverse=True)) for pair in pairs]


def _product(pairs: Iterable[Sequence[Any]]) -> Pauli:
    """Make a Pauli operator of pairs of a letter and a qubit."""
    factors = _factors(pairs)
    pauli = try_parse_pauli(" ".join(factors)) if all(re.fullmatch("[IXYZ][0-9]+", f) for f in factors) else None
    if pauli is None:
        raise NoRowsError
    return pauli


def _operator(fields: _Fields, basis: str) -> Pauli:
    """Read an operator that is a dictionary, in the first of `_FORMS` that fits."""
    # A type such as `logical` would change the row's role, and a list cannot say that.
    changes_role = any(role_of(str(value)).kind in ("logical", "gauge") for value in fields.values())
    if not fields or changes_role or len(_values(fields, _QUBITS)) > 1:
        raise NoRowsError
    return next(read for fits, read in _FORMS if fits(fields))(fields, basis)


# The forms of an operator that is itself a record. Each has a test and a reader, which `_FORMS` pairs.


def _is_by_letter(fields: _Fields) -> bool:
    return all(str(key) in ("X", "Y", "Z") and isinstance(value, list) for key, value in fields.items())


def _by_letter(fields: _Fields, _: str) -> Pauli:
    """Read an operator like {"X": [0], "Z": [1]}."""
    return _product((letter, qubit) for letter, qubits in fields.items() for qubit in _distinct(qubits))


def _is_by_qubit(fields: _Fields) -> bool:
    are_factors = all(re.fullmatch("[IXYZ][0-9]+", factor) for factor in _factors(fields.items()))
    return bool(fields) and are_factors and all(isinstance(value, str) for value in fields.values())


def _by_qubit(fields: _Fields, _: str) -> Pauli:
    """Read an operator like {"0": "X", "1": "Z"}."""
    return _product(fields.items())


def _is_spelled_out(fields: _Fields) -> bool:
    return not _values(fields, _QUBITS) or re.search("[0-9I_]", _word(fields)) is not None


def _spelled_out(fields: _Fields, _: str) -> Pauli:
    """Read an operator like {"pauli": "XXI"}."""
    if len(word := _word(fields)) < 2 or (pauli := try_parse_pauli(word)) is None:
        raise NoRowsError
    return pauli


def _by_support(fields: _Fields, basis: str) -> Pauli:
    """Read an operator like {"type": "X", "qubits": [0, 1]}, which may also have a letter for each qubit."""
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
    """Return the values whose keys match a pattern, in any case."""
    return [value for key, value in fields.items() if re.fullmatch(pattern, str(key).lower())]


def _word(fields: _Fields) -> str:
    """Return the longest value that spells Paulis, or the empty string."""
    words = [str(value) for value in _values(fields, _LETTERS) if try_parse_pauli(str(value))]
    return max(reversed(words), key=len, default="")


def _distinct(qubits: Any) -> list[Any]:
    """Return a list of qubits, or raise NoRowsError if it is no list or names a qubit twice."""
    if not isinstance(qubits, list) or len(set(map(str, qubits))) < len(qubits):
        raise NoRowsError
    return qubits
