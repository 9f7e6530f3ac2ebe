"""Step two, for text: gives each run of rows its label, and keeps all else as prose."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from qecid.identify.codes import try_parse_pauli
from qecid.identify.formats.code_files.blocks import Block, Document, Entries, Row
from qecid.identify.formats.code_files.brackets import Group, Item, Piece, nested, split_at, text_of
from qecid.identify.formats.code_files.labels import NO_ROLE, Role, role_in_sentence, role_of
from qecid.identify.formats.code_files.notation import Comment, plain_notation
from qecid.identify.formats.code_files.rows import rows_in_group, rows_in_text
from qecid.identify.formats.code_files.tables import tidy_table

_PARAMETERS = re.compile(r"(?:\[\[|⟦)\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*(?:,\s*[0-9d?]+\s*){0,2}(?:\]\]|⟧)")
_COLUMN_TITLES = re.compile(r"(?i)\W*(name|index|label)\W+\w|.*\w *[,;\t|] *(name|index|label)\W*$")
_LABEL_CELLS = 3


@dataclass
class _Label:
    text: str = ""
    role: Role = NO_ROLE
    block: Block | None = None
    """Where its next rows go."""
    has_rows: bool = False


def read_text_blocks(text: str) -> Document:
    is_qiskit = re.search(r"\b(?:PauliList|StabilizerState|Clifford)\b", text)
    text, comments = plain_notation(text)
    document = Document(is_text=True, remarks=" ".join(comment.text for comment in comments))
    if is_qiskit:
        document.notes.append("The leftmost letter is q0 here, while Qiskit counts from the right.")
    mentions = set(map(_size_mentioned, _PARAMETERS.finditer(document.remarks)))
    lines = text.split("\n")
    for index, line in enumerate(lines):
        match = _PARAMETERS.search(line)
        if match and _is_mention(match, line[: match.start()].strip() or "".join(lines[index - 1 : index])):
            mentions.add(_size_mentioned(match))
            lines[index] = line.replace(match[0], " ")
    if len(mentions) == 1:
        document.mentioned = dict(zip("nk", mentions.pop(), strict=True))
    _Reader(document, comments).read(nested("\n".join(lines)))
    for block in document.blocks:
        tidy_table(block, document)
    return document


def _size_mentioned(match: re.Match[str]) -> tuple[int, int]:
    return int(match[1]), int(match[2])


def _is_mention(match: re.Match[str], before: str) -> bool:
    """Whether [[5,1,3]] gives a code's parameters, rather than one row."""
    n, k = _size_mentioned(match)
    return n > max(k, 1) and not (before.rstrip().endswith(("=", ":")) and role_of(before[-40:]).basis)


class _Reader:
    def __init__(self, document: Document, comments: list[Comment]) -> None:
        self._document = document
        self._headings = deque(comment for comment in comments if comment.is_alone)
        self._remarks = {comment.line: comment.text for comment in comments if not comment.is_alone}
        self._heading = self._section = _Label()
        """The label of the next rows; and the last one that named a role, under which `X` and `Z` may stand."""
        self._inline: _Label | None = None
        """The label beside the last rows, which may go on below."""
        self._last_line = 0

    def read(self, items: list[Item]) -> None:
        statements = [part for part in split_at(items, ("\n", ";")) if text_of(part).strip(" \t,\"'")]
        are_groups = [_is_bare_group(statement) for statement in statements]
        for index, statement in enumerate(statements):
            self._take_comments(statement[0].line)
            has_neighbours = sum(are_groups[max(index - 1, 0) : index + 2]) > 1
            for label, value in _labelled_values(statement):
                self._read_value(label, value, statement[0].line, has_neighbours)

    def _read_value(self, label: str, value: list[Item], line: int, has_neighbours: bool) -> None:
        text, groups = text_of(value).strip(" \t,"), [item for item in value if isinstance(item, Group)]
        if not text.strip("\"'"):
            self._set_heading(label, line, is_announced=True)
        elif label and self._document.state(label, text):
            return
        elif re.fullmatch("(?i)name|title", label or self._heading.text.strip()):
            self._document.notes.append(f"Line {line} was taken for the code's name.")
            self._heading = self._heading if label else _Label()
        elif any(group.has_labels for group in groups):
            self._read_record(label, value, line)
        elif found := _rows_with_label(label, value, line, has_neighbours):
            self._add(*found, value)
        elif label and not role_of(label).is_explicit:
            self._skip(f"{label}: {text}", line)
        else:
            self._set_heading(f"{label}: {text}" if label else text, line, is_announced=False)

    def _read_record(self, label: str, value: list[Item], line: int) -> None:
        """Brackets with labels inside, like a Python dictionary."""
        outside = text_of(item for item in value if isinstance(item, Piece)).strip(" \t,")
        self._set_heading(f"{label} {outside}".strip(), line, is_announced=True)
        for group in value:
            if isinstance(group, Group):
                self.read(group.items)
        self._heading = self._section = _Label()

    def _skip(self, text: str, line: int) -> None:
        self._document.prose.append((f"line {line}", text))

    def _take_comments(self, line: int) -> bool:
        """Makes headings of the comments up to `line` that name a role. True if there was one."""
        before = self._heading
        while self._headings and self._headings[0].line <= line:
            text = re.sub(r"^name: (?=\w{1,4}$)", "", self._headings.popleft().text)
            role = self._role_in_comment(text, self._heading.role)
            if role and role.kind != "unknown":
                self._set_heading(text, line, is_announced=True)
            elif role and self._document.blocks:
                self._heading, self._inline = _Label(text, role), None
        return self._heading is not before

    def _role_in_comment(self, text: str, current: Role) -> Role | None:
        """`unknown` for a comment that may or may not be a label."""
        role = role_of(text)
        if re.search(r"[=:]\s*\S", text) or role.kind in ("other", "none"):
            return None
        if role.is_explicit or role.basis:
            return role
        return Role("unknown") if role_in_sentence(text).kind not in ("unknown", "checks", current.kind) else None

    def _set_heading(self, text: str, line: int, *, is_announced: bool) -> None:
        # Several titles side by side head the columns of a table.
        role = Role("unknown") if _COLUMN_TITLES.match(text) else role_of(text)
        if role.kind == "none" and text.strip():
            self._skip(text, line)
        if role.kind == "unknown":
            self._skip(text, line)
            in_sentence = role_in_sentence(text)
            role = in_sentence if is_announced or in_sentence.kind == "checks" else role
        if role.kind in ("unknown", "none") and not (self._heading.has_rows or self._inline):
            # Prose between a heading and its rows changes nothing.
            if self._heading.role.kind not in ("unknown", "none"):
                return
        elif role.is_explicit:
            self._section = self._heading = _Label(text, role)
            self._inline = None
            return
        if role.is_explicit:
            self._section = _Label(text, role)
        self._heading, self._inline = _Label(text, self._in_section(role) if role.basis else role), None

    def _in_section(self, role: Role) -> Role:
        """`Z` after a list of checks may be a logical operator, but straight under their heading it is not."""
        if self._section.role.kind == "checks" and self._section.has_rows and role.kind == "basis":
            return role
        return role.within(replace(self._section.role, basis=""))

    def _add(self, label: str, rows: list[Row], value: list[Item]) -> None:
        is_matrix = len(rows) > 1 and any(isinstance(item, Group) for item in value)
        target = self._label_for(label, value[0].line) if label else self._next_label(value)
        if is_matrix and isinstance(rows[0].content, Entries):
            target.block = None
        for row in rows:
            line = int(row.place.removeprefix("line "))
            if self._take_comments(line):
                target = self._heading
            remark = self._role_in_comment(self._remarks.get(line, ""), target.role)
            if remark and not (label and target.role.is_explicit) and remark.within(target.role) != target.role:
                role = remark if remark.kind == "unknown" else remark.within(target.role)
                self._append(_Label(self._remarks[line], role), row, line)
            else:
                self._append(target, row, line)
        if is_matrix and isinstance(rows[0].content, Entries):
            target.block = None
        self._inline = target if (label or target is self._inline) and not is_matrix else None

    def _label_for(self, text: str, line: int) -> _Label:
        role = role_of(text)
        if role.kind == "unknown":
            self._skip(text, line)
            role = role_in_sentence(text)
        if role.kind == "basis":
            return _Label(text, self._in_section(role))
        if role.kind == "unknown":
            is_listed = self._heading.role.is_explicit and re.fullmatch(r"\w{1,8}[0-9]", text)
            return _Label(text, self._heading.role if is_listed else role)
        if not role.is_explicit:
            self._heading.has_rows = self._section.has_rows = True
        return _Label(text, role.within(self._heading.role) if self._heading.role.is_explicit else role)

    def _next_label(self, value: list[Item]) -> _Label:
        """Whether rows without a label go on from the labelled row above them."""
        above = self._inline
        if above is None:
            return self._heading
        is_plural = re.search(r"(?i)[a-z]{2}s\b|gauge|matrix", above.text)
        if (
            above.role.kind in ("checks", "likely checks", "none")
            or is_plural
            or text_of(value).startswith(("  ", "\t"))
        ):
            return above
        if not any(block.role.kind in ("checks", "likely checks", "none") for block in self._document.blocks):
            return self._heading
        self._heading = _Label(f"the rows after {above.text}", Role("unknown"))
        return self._heading

    def _append(self, label: _Label, row: Row, line: int) -> None:
        if label.block is None:
            label.block = Block(label.text.strip(" \t\"'"), label.role, row.place)
            self._document.blocks.append(label.block)
        elif line > self._last_line + 1:
            label.block.gaps.append(len(label.block))
        label.block.rows.append(row)
        label.has_rows, self._last_line = True, line


def _is_bare_group(statement: list[Item]) -> bool:
    return all(isinstance(item, Group) or not item.text.strip(" \t,") for item in statement)


def _labelled_values(statement: list[Item]) -> Iterator[tuple[str, list[Item]]]:
    """The pairs in `a = 1, b = [2]`. Text without `=` or `:` has the empty label."""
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
    """As in `ZZI = +1`."""
    text = text_of(left).strip()
    return bool(re.fullmatch(r"\s*[+-]?1[\s,]*", text_of(right)) and len(text) > 1 and try_parse_pauli(text))


def _rows_with_label(label: str, value: list[Item], line: int, has_neighbours: bool) -> tuple[str, list[Row]] | None:
    """The rows in `value`, with their label, which may also stand beside them without `=`."""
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


def _before_a_remark(label: str, text: str, remark: Group) -> tuple[str, list[Row]] | None:
    """As in `ZII (logical Z)`."""
    rows = rows_in_text(text, f"line {remark.line}") if len(text.strip()) > 1 else None
    words = remark.text[1:-1]
    if not rows or re.search("[01IXYZ_]{3}", words):
        return None
    is_label = role_of(words).is_explicit or role_in_sentence(words).kind != "unknown"
    return (words if is_label else label), rows


def _beside_a_label(label: str, text: str, place: str) -> tuple[str, list[Row]] | None:
    """A row of a table whose first or last cells name it."""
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
