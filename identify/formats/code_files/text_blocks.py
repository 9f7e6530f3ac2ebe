"""Step two, for text: gives each run of rows its label, and keeps all else as prose.

Rows take the label beside them; else that of the row above, if they go on from it; else their heading. X or Z alone
takes its role from the section: the last heading that named one.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from qecid.identify.formats.code_files.blocks import Block, Document, Entries
from qecid.identify.formats.code_files.brackets import nested
from qecid.identify.formats.code_files.labels import NO_ROLE, Role, role_in_sentence, role_of
from qecid.identify.formats.code_files.notation import Comment, plain_notation
from qecid.identify.formats.code_files.statements import (
    Classifier,
    CommentedRow,
    EndOfRecord,
    Heading,
    Name,
    Prose,
    Rows,
    Size,
    Statement,
)
from qecid.identify.formats.code_files.tables import tidy_table

_PARAMETERS = re.compile(r"(?:\[\[|⟦)\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*(?:,\s*[0-9d?]+\s*){0,2}(?:\]\]|⟧)")
_COLUMN_TITLES = re.compile(r"(?i)\W*(name|index|label)\W+\w|.*\w *[,;\t|] *(name|index|label)\W*$")
_CHECKS_OR_BARE = ("checks", "likely checks", "none")


class _Label(NamedTuple):
    number: int
    """The same words in two places are two labels."""
    text: str
    role: Role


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
    _Grouper(document).read(Classifier(comments).statements(nested("\n".join(lines))))
    for block in document.blocks:
        tidy_table(block, document)
    return document


def _size_mentioned(match: re.Match[str]) -> tuple[int, int]:
    return int(match[1]), int(match[2])


def _is_mention(match: re.Match[str], before: str) -> bool:
    """Whether [[5,1,3]] gives a code's parameters, rather than one row."""
    n, k = _size_mentioned(match)
    return n > max(k, 1) and not (before.rstrip().endswith(("=", ":")) and role_of(before[-40:]).basis)


class _Grouper:
    def __init__(self, document: Document) -> None:
        self._document, self._numbers, self._last_line = document, count(), 0
        self._heading = self._section = self._label()
        self._above: _Label | None = None
        """The label beside the last rows."""
        self._open: dict[_Label, Block] = {}
        self._with_rows: set[_Label] = set()

    def read(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            match statement:
                case Rows():
                    self._read_rows(statement)
                case Heading():
                    self._read_heading(statement)
                case Comment():
                    self._read_comment(statement)
                case Prose(text, line):
                    self._skip(text, line)
                case Size(label, value):
                    self._document.state(label, value)
                case Name(line, is_under_a_heading):
                    self._document.notes.append(f"Line {line} was taken for the code's name.")
                    self._heading = self._label() if is_under_a_heading else self._heading
                case EndOfRecord():
                    self._heading = self._section = self._label()

    def _read_rows(self, rows: Rows) -> None:
        label = self._label_beside(rows) if rows.label else self._label_above(rows)
        # A matrix of numbers in brackets is a block of its own.
        stands_alone = rows.is_matrix and isinstance(rows.rows[0].row.content, Entries)
        if stands_alone:
            self._open.pop(label, None)
        for row in rows.rows:
            heading = self._heading
            self.read(row.above)
            label = label if self._heading == heading else self._heading
            is_settled = bool(rows.label) and label.role.is_explicit
            self._append(label if is_settled else self._label_by_remark(label, row.beside), row)
        if stands_alone:
            self._open.pop(label, None)
        self._above = label if (rows.label or label == self._above) and not rows.is_matrix else None

    def _read_heading(self, heading: Heading) -> None:
        text, line, is_announced = heading
        role = Role("unknown") if _COLUMN_TITLES.match(text) else role_of(text)
        if role.kind == "unknown" or (role.kind == "none" and text.strip()):
            self._skip(text, line)
        if role.kind == "unknown" and (is_announced or role_in_sentence(text).kind == "checks"):
            role = role_in_sentence(text)
        awaits_rows = _has_meaning(self._heading.role) and self._heading not in self._with_rows and not self._above
        if awaits_rows and not _has_meaning(role):
            return  # prose between a heading and its rows changes nothing
        if role.is_explicit:
            self._section = self._heading = self._label(text, role)
        else:
            self._heading = self._label(text, self._in_section(role) if role.basis else role)
        self._above = None

    def _read_comment(self, comment: Comment) -> None:
        text = re.sub(r"^name: (?=\w{1,4}$)", "", comment.text)
        role = _role_in_comment(text, self._heading.role)
        if role and role.kind != "unknown":
            self._read_heading(Heading(text, comment.line, is_announced=True))
        elif role and self._document.blocks:
            self._heading, self._above = self._label(text, role), None

    def _label_beside(self, rows: Rows) -> _Label:
        text, role, of_heading = rows.label, role_of(rows.label), self._heading.role
        if role.kind == "unknown":
            self._skip(text, rows.line)
            role = role_in_sentence(text)
        if role.kind == "basis":
            return self._label(text, self._in_section(role))
        if role.kind == "unknown":
            is_numbered = of_heading.is_explicit and re.fullmatch(r"\w{1,8}[0-9]", text)
            return self._label(text, of_heading if is_numbered else role)
        if not role.is_explicit:
            self._with_rows |= {self._heading, self._section}
        return self._label(text, role.within(of_heading) if of_heading.is_explicit else role)

    def _label_above(self, rows: Rows) -> _Label:
        above = self._above
        if above is None:
            return self._heading
        is_plural = re.search(r"(?i)[a-z]{2}s\b|gauge|matrix", above.text)
        if above.role.kind in _CHECKS_OR_BARE or is_plural or rows.is_indented:
            return above
        if any(block.role.kind in _CHECKS_OR_BARE for block in self._document.blocks):
            self._heading = self._label(f"the rows after {above.text}", Role("unknown"))
        return self._heading

    def _label_by_remark(self, label: _Label, remark: str) -> _Label:
        """As in `ZII  # logical Z`."""
        role = _role_in_comment(remark, label.role)
        if role is None or role.within(label.role) == label.role:
            return label
        return self._label(remark, role if role.kind == "unknown" else role.within(label.role))

    def _in_section(self, role: Role) -> Role:
        """`Z` after a list of checks may be a logical operator, but straight under their heading it is not."""
        if self._section.role.kind == "checks" and self._section in self._with_rows and role.kind == "basis":
            return role
        return role.within(replace(self._section.role, basis=""))

    def _append(self, label: _Label, row: CommentedRow) -> None:
        if label not in self._open:
            self._open[label] = Block(label.text.strip(" \t\"'"), label.role, row.row.place)
            self._document.blocks.append(self._open[label])
        elif row.line > self._last_line + 1:
            self._open[label].gaps.append(len(self._open[label]))
        self._open[label].rows.append(row.row)
        self._with_rows.add(label)
        self._last_line = row.line

    def _label(self, text: str = "", role: Role = NO_ROLE) -> _Label:
        return _Label(next(self._numbers), text, role)

    def _skip(self, text: str, line: int) -> None:
        self._document.prose.append((f"line {line}", text))


def _has_meaning(role: Role) -> bool:
    return role.kind not in ("unknown", "none")


def _role_in_comment(text: str, current: Role) -> Role | None:
    """`unknown` for a comment that may or may not be a label."""
    role = role_of(text)
    if re.search(r"[=:]\s*\S", text) or role.kind in ("other", "none"):
        return None
    if role.is_explicit or role.basis:
        return role
    return Role("unknown") if role_in_sentence(text).kind not in ("unknown", "checks", current.kind) else None
