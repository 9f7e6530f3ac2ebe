"""Reads a text file of a code into blocks: gives each run of rows its label, and keeps all else as prose.

Rows take the label beside them. Without one they take that of the row above, if they go on from it, and else their
heading. A label of X or Z alone takes its role from its section, which is the last heading that named a role.
Each block is then rid of a table's sizes, titles and row numbers. Prose is skipped only if no row could hide in it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from qecid.errors import InputError, quoted
from qecid.files.code_files.blocks import NO_ROLE, Block, BlockRow, Document, Entries, Role, role_in_sentence, role_of
from qecid.files.code_files.notation import Comment, bracket_tree, plain_notation
from qecid.files.code_files.statements import (
    Classifier,
    CommentedRow,
    EndOfRecord,
    HeadingStatement,
    Name,
    Prose,
    RowsStatement,
    Size,
    Statement,
)
from qecid.model.paulis import Pauli

_PROSE_LISTED = 8
"""A note lists at most this many skipped lines."""
_PARAMETERS = re.compile(r"(?:\[\[|⟦)\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*(?:,\s*[0-9d?]+\s*){0,2}(?:\]\]|⟧)")
"""A code's parameters, like [[5,1,3]]."""
_COLUMN_TITLES = re.compile(r"(?i)\W*(name|index|label)\W+\w|.*\w *[,;\t|] *(name|index|label)\W*$")
"""The header of a table with a column of names, which must not be taken for a heading that gives a role."""
_CHECKS_OR_BARE = ("checks", "likely checks", "none")


def read_text_blocks(text: str) -> Document:
    """Read the text of a code file into a document of labelled blocks."""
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
    _Grouper(document).read(Classifier(comments).statements(bracket_tree("\n".join(lines))))
    for block in document.blocks:
        tidy_table(block, document)
    return document


def _size_mentioned(match: re.Match[str]) -> tuple[int, int]:
    return int(match[1]), int(match[2])


def _is_mention(match: re.Match[str], before: str) -> bool:
    """Whether [[5,1,3]] gives a code's parameters, rather than one row."""
    n, k = _size_mentioned(match)
    return n > max(k, 1) and not (before.rstrip().endswith(("=", ":")) and role_of(before[-40:]).basis)


class _Label(NamedTuple):
    """One occurrence of a label in the text, with its role."""

    number: int
    """A serial number, which makes the same words in two places two labels."""
    text: str
    role: Role


class _Grouper:
    """Reads statements in order, keeps track of the current heading and section, and adds blocks to a document."""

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
                case RowsStatement():
                    self._read_rows(statement)
                case HeadingStatement():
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

    def _read_rows(self, rows: RowsStatement) -> None:
        """Add rows to the block of their label. A comment above or beside a row may change that label."""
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

    def _read_heading(self, heading: HeadingStatement) -> None:
        """Make a heading the current one, and also the current section if it names a role."""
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
        """Treat a comment as a heading if it names a role, or may do so."""
        text = re.sub(r"^name: (?=\w{1,4}$)", "", comment.text)
        role = _role_in_comment(text, self._heading.role)
        if role and role.kind != "unknown":
            self._read_heading(HeadingStatement(text, comment.line, is_announced=True))
        elif role and self._document.blocks:
            self._heading, self._above = self._label(text, role), None

    def _label_beside(self, rows: RowsStatement) -> _Label:
        """Return the label that stands beside rows, with the role that it has under the current heading."""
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

    def _label_above(self, rows: RowsStatement) -> _Label:
        """Return the label for rows that have none beside them: that of the rows above, or else the heading."""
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
        """Return a row's label as a comment beside it changes it, as in `ZII  # logical Z`."""
        role = _role_in_comment(remark, label.role)
        if role is None or role.within(label.role) == label.role:
            return label
        return self._label(remark, role if role.kind == "unknown" else role.within(label.role))

    def _in_section(self, role: Role) -> Role:
        """Return a role as it reads in the current section.

        `Z` after a list of checks may be a logical operator, but straight under their heading it is not.
        """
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
        """Keep text as prose, to be noted or refused later."""
        self._document.prose.append((f"line {line}", text))


def _has_meaning(role: Role) -> bool:
    return role.kind not in ("unknown", "none")


def _role_in_comment(text: str, current: Role) -> Role | None:
    """Return the role that a comment gives: None if it is no label, and `unknown` if it may or may not be one."""
    role = role_of(text)
    if re.search(r"[=:]\s*\S", text) or role.kind in ("other", "none"):
        return None
    if role.is_explicit or role.basis:
        return role
    return Role("unknown") if role_in_sentence(text).kind not in ("unknown", "checks", current.kind) else None


# What a table has besides its rows, and the ways in which its lines can mislead.


def tidy_table(block: Block, document: Document) -> None:
    """Take a line of sizes, a line of column titles and a column of row numbers out of a block, each with a note."""
    for is_header, what in ((_gives_sizes, "the sizes"), (_gives_titles, "the columns' titles")):
        if len(block) > 1 and is_header(block.rows[0], block.rows[1:]):
            header = block.rows.pop(0)
            block.gaps = [gap - 1 for gap in block.gaps if gap > 1]
            document.notes.append(f"{header.place.capitalize()} was taken for {what}.")
            document.remarks += f" {header.text}"
            if is_header is _gives_titles and isinstance(header.content, Entries):
                _drop_row_numbers(block, document, width=len(header.content.cells))
    _drop_row_numbers(block, document, width=None)
    _refuse_unclear_lines(block)


def _width(row: BlockRow) -> int | None:
    return row.content.length if isinstance(row.content, Pauli) else len("".join(row.content.cells))


def _gives_sizes(first: BlockRow, rest: list[BlockRow]) -> bool:
    """Whether the first row gives sizes: `3 7` above a matrix of that shape, or n and k above Pauli strings."""
    if not isinstance(first.content, Entries) or len(first.content.cells) > 3 or len(first.text) > 40:
        return False
    sizes, width = [int(cell) for cell in first.content.cells[:2] if len(cell) < 10], _width(rest[0])
    if not sizes or not width or any(_width(row) != width for row in rest):
        return False
    if isinstance(rest[0].content, Pauli):
        return width in sizes
    if not all(isinstance(row.content, Entries) and set("".join(row.content.cells)) <= {"0", "1"} for row in rest):
        return False
    shapes = [sorted([len(rest), columns]) for columns in (width, width / 2)]
    return width > 2 and (sorted(sizes) in shapes or sizes == [width / 2, width / 2 - len(rest)])


def _gives_titles(first: BlockRow, rest: list[BlockRow]) -> bool:
    """Whether the first row titles the columns: `0 1 2 …` above bits or letters, or `x1 z1 x2 z2` above bits."""
    are_bits = all(
        isinstance(row.content, Entries) and set("".join(row.content.cells[1:])) <= {"0", "1"} for row in rest
    )
    if isinstance(first.content, Pauli):
        titles = re.findall(r"[^\s,]+", first.text)
        return are_bits and len(titles) > 1 and all(re.fullmatch("(?i)[xz]_?[0-9]*", title) for title in titles)
    cells = first.content.cells
    if len(cells) < 3 or not _counts_up(cells):
        return False
    if isinstance(rest[0].content, Pauli):
        return _width(rest[0]) == len(cells)
    return are_bits and all(
        isinstance(r.content, Entries) and len(r.content.cells) - len(cells) in (0, 1) for r in rest
    )


def _counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …."""
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def _drop_row_numbers(block: Block, document: Document, width: int | None) -> None:
    """Remove a first column that counts the rows. `width` is the number of column titles, if there were any."""
    rows = block.entries
    if len(rows) < len(block) or not _counts_up([row.cells[0] for row in rows]):
        return
    is_index = int(rows[-1].cells[0]) > 1 if width is None else len(rows[0].cells) == width + 1
    rest = ["".join(row.cells[1:]) for row in rows]
    if is_index and len(set(map(len, rest))) == 1 and len(rest[0]) > 2 and set("".join(rest)) <= {"0", "1"}:
        block.rows = [
            replace(row, content=Entries(entries.cells[1:], tuple(bar - 1 for bar in entries.bars if bar > 1)))
            for row, entries in zip(block.rows, rows, strict=True)
        ]
        document.notes.append(f"The first column of {block.name} was taken for row numbers.")


def _refuse_unclear_lines(block: Block) -> None:
    """Refuse lines that may be one row or several, and letters that may have blanks for idle qubits."""
    shared = Counter((row.place, row.text) for row in block.rows if row.text and not re.search("[\"']", row.text))
    # A comma parts Pauli strings for sure, but it may part the halves of a binary row.
    crowded = [place for (place, text), count in shared.items() if count > 1 and (block.entries or "," not in text)]
    lone = block.entries[0] if len(block) == 1 and block.entries else Entries(())
    is_spaced = len(lone.cells) > 1 and not lone.bars and all(re.fullmatch("[01]{3,}", cell) for cell in lone.cells)
    if len(crowded) > 1 or is_spaced:
        raise InputError(
            f"{[*crowded, block.place][0]}: this may be several rows, or the parts of one. Write one row a line, or "
            "put commas between stabilizers and no spaces within one."
        )
    if all(re.fullmatch(r"[\s,]*[XYZ]([\s,]+[XYZ])+[\s,]*", row.text) for row in block.rows):
        patterns = {re.sub("[XYZ]", "X", row.text.replace("\t", ",").rstrip(" ,")) for row in block.rows}
        if len(patterns) > 1 and max(map(len, patterns)) - min(map(len, patterns)) + ("," in "".join(patterns)) > 1:
            raise InputError(
                f"{block.place}: the letters do not line up, as if blanks were idle qubits. Write I there."
            )


# Prose, which may be skipped only if it hides no row.


def refuse_data_in_prose(document: Document, num_qubits: int | None) -> None:
    """Refuse a document if anything in its skipped text could be a row, even a damaged one.

    `num_qubits` tells how long a row would be, if that is known.
    """
    for place, text in document.prose:
        if not _has_a_row(text, num_qubits):
            continue
        if re.search(r"[01][\s,]+\.\.\.[\s,]|[⋮⋯⋱]|^\.\.\.$", text):
            raise InputError(f"{place}: the rows were printed with parts left out (…). Print or save them whole.")
        if re.search(r"\w[(\[]\s*[\[(\"']|[\])]\s*(?:'|[.*+^]\s*\S)", text):
            raise InputError(f"{place}: {quoted(text)} is a formula, and nothing is evaluated. Write out its rows.")
        raise InputError(
            f"{place}: {quoted(text)} looks like a row, but is neither a Pauli string (I, X, Y, Z) nor a row of 0 "
            "and 1. "
            "Correct it, or put # before any text."
        )


def prose_note(document: Document) -> list[str]:
    """Return the note that names the skipped lines, in a list that is empty if there are none."""
    numbers = list(dict.fromkeys(place.removeprefix("line ") for place, _ in document.prose))
    listed = ", ".join(numbers[:_PROSE_LISTED]) + (", …" if len(numbers) > _PROSE_LISTED else "")
    return [f"Skipped as text: line {listed} ({quoted(document.prose[0][1].strip())})."] if numbers else []


def _has_a_row(text: str, num_qubits: int | None) -> bool:
    """Whether text holds something like a row: a run of single symbols, numbered Paulis, or a word like a row."""
    size = min(num_qubits or 3, 4)
    text = re.sub(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]+:[0-9:]+|GF\([0-9^]+\)|\b[xw]\^[0-9]+", " date ", text)
    symbol = r"(?<![\w.^])(?:[0-3](?:\.0*)?|[IXYZ_w·.]|true|false)(?![\w^])"
    run = rf"(?i)(?:{symbol}[\s,;|⊗*\"']+){{{max(size - 1, 1)}}}{symbol}"
    if re.search(run, text) or re.search(r"\b[XYZ]_?[0-9]+[ *⊗]?[XYZ]_?[0-9]|^\.\.\.$|[⋮⋯⋱]", text):
        return True
    if num_qubits and re.search(
        f"[IXYZ_]{{{max(num_qubits - 1, 4)}}}[a-z_]|[a-z][IXYZ_]{{{max(num_qubits - 1, 4)}}}", text
    ):
        return True
    words = re.findall(r"[\w.?]+", text)
    if any(_is_like_a_row(word.strip("."), num_qubits, is_alone=len(words) == 1) for word in words):
        return True
    # A line of little else than digits and Pauli letters is a row with a slip in it.
    symbols = re.sub(r"[\W_]", "", text)
    is_terse = all(len(word) == 1 for word in words) and len(words) >= size
    return is_terse or 5 * len(re.findall("[0-9IXYZ]", symbols)) >= 4 * len(symbols) > 4


def _is_like_a_row(word: str, num_qubits: int | None, *, is_alone: bool) -> bool:
    """Whether a word has about a row's length, and is mostly bits or mostly Pauli letters."""
    letters = word.removeprefix("i") if re.fullmatch("i[IXYZ_]+", word) else word
    widths = range(3, 10**9) if num_qubits is None else range(max(num_qubits - 1, 2), 2 * num_qubits + 2)
    if len(letters) not in widths:
        return False
    if re.fullmatch("[01]+|[IXYZ_]+", letters):
        return is_alone or num_qubits is None or len(letters) in (num_qubits, 2 * num_qubits)
    if len(letters) == num_qubits and (
        re.fullmatch("[ixyz]+", letters) or (is_alone and re.fullmatch("[A-Z]*[XYZ][A-Z]*", letters))
    ):
        return True
    return 5 * max(len(re.findall(alphabet, letters)) for alphabet in ("[IXYZ]", "[01]")) >= 3 * len(letters) > 6
