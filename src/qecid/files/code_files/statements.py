"""Splits the text of a code file into statements, and says what each one is by itself.

A statement ends at a line end or a semicolon outside brackets. The grammar is

    statement = comment | heading | size | name | rows | prose | heading "{" statement… "}"

text_blocks.py then groups the statements into blocks.
"""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeAlias

from qecid.files.code_files.blocks import BlockRow, role_in_sentence, role_of, states_a_size
from qecid.files.code_files.notation import Comment, Group, Item, Piece, rows_in_group, rows_in_text, split_at, text_of
from qecid.model.paulis import try_parse_pauli

_LABEL_CELLS = 3
"""A label may take up to this many cells at the start of a table's row."""


class HeadingStatement(NamedTuple):
    """Text without rows, which may label the rows below it."""

    text: str
    line: int
    is_announced: bool
    """Whether a colon or an equals sign shows that something follows."""


class Size(NamedTuple):
    """A statement of the code's size, like `n = 5`."""

    label: str
    value: str


class Name(NamedTuple):
    """The code's name, after `name:` or on the line under it. It is never read as a row."""

    line: int
    is_under_a_heading: bool


class Prose(NamedTuple):
    """Text that is neither rows nor a heading."""

    text: str
    line: int


class CommentedRow(NamedTuple):
    """A row with the comments above it and the one beside it, any of which may label it."""

    row: BlockRow
    line: int
    above: list[Comment]
    beside: str


class RowsStatement(NamedTuple):
    """One or more rows that were written as one statement."""

    label: str
    """The label beside the rows, or the empty string."""
    rows: list[CommentedRow]
    line: int
    is_matrix: bool
    """Whether these are several rows in brackets."""
    is_indented: bool


class EndOfRecord:
    """The bracket that closes something like a Python dictionary."""


Statement: TypeAlias = Comment | HeadingStatement | Size | Name | Prose | RowsStatement | EndOfRecord


class Classifier:
    """Turns a tree of brackets into statements, and puts the file's comments back in their places among them."""

    def __init__(self, comments: list[Comment]) -> None:
        self._alone = deque(comment for comment in comments if comment.is_alone)
        self._beside = {comment.line: comment.text for comment in comments if not comment.is_alone}
        self._is_name_due = False

    def statements(self, items: list[Item]) -> Iterator[Statement]:
        """Yield the statements in the items of `bracket_tree`, in the order of the text."""
        parts = [part for part in split_at(items, ("\n", ";")) if text_of(part).strip(" \t,\"'")]
        are_groups = [_is_bare_group(part) for part in parts]
        for index, part in enumerate(parts):
            yield from self._comments_up_to(part[0].line)
            has_neighbours = sum(are_groups[max(index - 1, 0) : index + 2]) > 1
            for label, value in _labelled_values(part):
                for statement in self._classified(label, value, part[0].line, has_neighbours):
                    self._is_name_due = isinstance(statement, HeadingStatement) and _means_name(statement.text)
                    yield statement

    def _classified(self, label: str, value: list[Item], line: int, has_neighbours: bool) -> Iterator[Statement]:
        """Yield the statements for one label and its value.

        `has_neighbours` says that the value is one of several bracketed lines in a run, so that each is one row.
        """
        text, groups = text_of(value).strip(" \t,"), [item for item in value if isinstance(item, Group)]
        if not text.strip("\"'"):
            yield HeadingStatement(label, line, is_announced=True)
        elif states_a_size(label, text):
            yield Size(label, text)
        elif _means_name(label) or (self._is_name_due and not label):
            yield Name(line, is_under_a_heading=not label)
        elif any(group.has_labels for group in groups):
            outside = text_of(item for item in value if isinstance(item, Piece)).strip(" \t,")
            yield HeadingStatement(f"{label} {outside}".strip(), line, is_announced=True)
            for group in groups:
                yield from self.statements(group.items)
            yield EndOfRecord()
        elif found := _rows_with_label(label, value, line, has_neighbours):
            rows, is_indented = list(map(self._commented, found[1])), text_of(value).startswith(("  ", "\t"))
            yield RowsStatement(found[0], rows, value[0].line, len(rows) > 1 and bool(groups), is_indented)
        elif label and not role_of(label).is_explicit:
            yield Prose(f"{label}: {text}", line)
        else:
            yield HeadingStatement(f"{label}: {text}" if label else text, line, is_announced=False)

    def _commented(self, row: BlockRow) -> CommentedRow:
        line = int(row.place.removeprefix("line "))
        return CommentedRow(row, line, list(self._comments_up_to(line)), self._beside.get(line, ""))

    def _comments_up_to(self, line: int) -> Iterator[Comment]:
        """Yield the comments not yet used that stand on their own up to `line`. Each gets the number of that line."""
        while self._alone and self._alone[0].line <= line:
            yield Comment(line, self._alone.popleft().text, is_alone=True)


def _means_name(label: str) -> bool:
    return label.strip().lower() in ("name", "title")


def _is_bare_group(statement: list[Item]) -> bool:
    """Whether a statement holds nothing but brackets and commas."""
    return all(isinstance(item, Group) or not item.text.strip(" \t,") for item in statement)


def _labelled_values(statement: list[Item]) -> Iterator[tuple[str, list[Item]]]:
    """Yield the pairs of a label and a value in `a = 1, b = [2]`. Text without `=` or `:` has the empty label."""
    first, *parts = split_at(statement, ("=", ":"))
    if not parts or (len(parts) == 1 and _is_eigenvalue(first, parts[0])):
        yield "", first
        return
    label = text_of(first)
    for part in parts[:-1]:
        last = part[-1] if part else None
        if not isinstance(last, Piece):
            yield label.strip(" \t,\"'"), part
            label = ""
            continue
        value, _, following = last.text.rpartition(",") if "," in last.text else last.text.rstrip().rpartition(" ")
        yield label.strip(" \t,\"'"), [*part[:-1], Piece(value, last.line)]
        label = following
    yield label.strip(" \t,\"'"), parts[-1]


def _is_eigenvalue(left: list[Item], right: list[Item]) -> bool:
    """Whether the two sides of `=` are an operator and its eigenvalue, as in `ZZI = +1`."""
    text = text_of(left).strip()
    return bool(re.fullmatch(r"\s*[+-]?1[\s,]*", text_of(right)) and len(text) > 1 and try_parse_pauli(text))


def _rows_with_label(
    label: str, value: list[Item], line: int, has_neighbours: bool
) -> tuple[str, list[BlockRow]] | None:
    """Return the label and the rows in `value`, or None. The label may also stand beside the rows without `=`."""
    groups = [item for item in value if isinstance(item, Group)]
    text = text_of(item for item in value if isinstance(item, Piece))
    if not groups:
        is_scalar = label and re.fullmatch(r"[\s,]*(?:-?[0-9][0-9]?|true|false)[\s,]*", text, re.IGNORECASE)
        if is_scalar or (not label and text.strip() in ("X", "Z")):
            return None
        rows = rows_in_text(text, f"line {line}")
        return (label, rows) if rows else _beside_a_label(label, text, f"line {line}")
    if len(groups) == 1 and groups[0].opener == "(" and (found := _before_a_remark(label, text, groups[0])):
        return found
    before = text_of(value[: value.index(groups[0])])
    if text[len(before) :].strip(" \t,.") or (before.strip(" \t,+-") and not before.endswith((" ", "\t"))):
        return None
    if groups[0].opener == "(" and before.strip(" \t,+-") and role_of(before).kind == "unknown":
        return None  # an aside in a sentence, like (ii)
    parts = [rows_in_group(group, is_one_row=has_neighbours or len(groups) > 1) for group in groups]
    if not all(parts) or (len(parts) > 1 and any(part and len(part) > 1 for part in parts)):
        return None
    # Rows that share a line are marked, by having the same text, for the checks on tables.
    whole = text_of(value) if len(groups) > 1 else None
    rows = [replace(row, text=whole or "") for part in parts for row in part or ()]
    return f"{label} {before}".strip(" \t,+-"), rows


def _before_a_remark(label: str, text: str, remark: Group) -> tuple[str, list[BlockRow]] | None:
    """Read rows that are followed by a remark in round brackets, which may label them, as in `ZII (logical Z)`."""
    rows = rows_in_text(text, f"line {remark.line}") if len(text.strip()) > 1 else None
    words = remark.text[1:-1]
    if not rows or re.search("[01IXYZ_]{3}", words):
        return None
    is_label = role_of(words).is_explicit or role_in_sentence(words).kind != "unknown"
    return (words if is_label else label), rows


def _beside_a_label(label: str, text: str, place: str) -> tuple[str, list[BlockRow]] | None:
    """Read a row of a table whose first or last cells name it, and return that label and the row, or None."""
    cells = list(islice(re.finditer(r"[^\s,]+", text), _LABEL_CELLS))
    splits = [(text[: cell.end()], text[cell.end() :]) for cell in cells]
    if last := re.search(r"(?<![^\s,])[^\s,]{2,}[\s,]*$", text[-50:]):
        splits.append((last[0], text[: -len(last[0])]))
    for name, rest in splits:
        name = name.strip(" \t,\"'")
        is_index = re.fullmatch("[0-9]+", name) and re.search("[IXYZ]", rest)
        if len(rest.strip(" \t,")) < 2 or (role_of(name).kind in ("unknown", "none") and not is_index):
            continue
        if rows := rows_in_text(rest, place):
            return (label if is_index else f"{label} {name}".strip()), rows
    return None
