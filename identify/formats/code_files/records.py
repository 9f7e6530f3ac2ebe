"""Step two, for JSON, YAML, .npz, .mat and dictionaries: keys are labels, and lists and arrays are rows."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from qecid.identify import limits
from qecid.identify.errors import InputError, TooLargeError, quoted
from qecid.identify.formats.code_files.blocks import Block, Document
from qecid.identify.formats.code_files.labels import NO_ROLE, Role, role_of
from qecid.identify.formats.code_files.record_rows import NoRowsError, rows_of
from qecid.identify.text import some_of, without_repeats

_MOST_FIELDS = 200_000
_DEEPEST = 20
_NAMED = 8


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
    return some_of([quoted(name) for name in names], _NAMED)


def _walk(value: Any, path: list[str], role: Role, document: Document, unused: list[str]) -> None:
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


def _holds_rows(value: Any, role: Role) -> bool:
    try:
        _block(value, "", role)
    except NoRowsError:
        return False
    return True


def _block(value: Any, label: str, role: Role) -> Block:
    if role.kind == "other" or (_is_scalar(value) and (label or not isinstance(value, np.ndarray))):
        raise NoRowsError
    if not (sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")):
        return Block(label, role, "", rows_of(value, label or "the list", role))
    if value.ndim == 2 or (value.ndim == 1 and role.kind in ("checks", "logical", "gauge", "basis")):
        return Block(label, role, "", array=value.reshape(1, -1) if value.ndim == 1 else value)
    if not label:
        raise InputError(f"expected a matrix of zeros and ones, found shape {value.shape}.")
    raise NoRowsError
