"""What a table in text has besides its rows, and the ways in which its lines can mislead."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from qecid.identify.codes import Pauli
from qecid.identify.errors import InputError, quoted
from qecid.identify.formats.code_files.blocks import Block, Document, Entries, Row

_PROSE_LISTED = 8


def tidy_table(block: Block, document: Document) -> None:
    """Takes out a line of sizes, a line of column titles and a column of row numbers, each with a note."""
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


def _width(row: Row) -> int | None:
    return row.content.length if isinstance(row.content, Pauli) else len("".join(row.content.cells))


def _gives_sizes(first: Row, rest: list[Row]) -> bool:
    """`3 7` above a matrix of that shape, or n and k above Pauli strings."""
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


def _gives_titles(first: Row, rest: list[Row]) -> bool:
    """`0 1 2 …` above bits or letters, or `x1 z1 x2 z2` above bits."""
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
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def _drop_row_numbers(block: Block, document: Document, width: int | None) -> None:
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


def refuse_data_in_prose(document: Document, num_qubits: int | None) -> None:
    """Text is skipped only if nothing in it could be a row, even a damaged one."""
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
    numbers = list(dict.fromkeys(place.removeprefix("line ") for place, _ in document.prose))
    listed = ", ".join(numbers[:_PROSE_LISTED]) + (", …" if len(numbers) > _PROSE_LISTED else "")
    return [f"Skipped as text: line {listed} ({quoted(document.prose[0][1].strip())})."] if numbers else []


def _has_a_row(text: str, num_qubits: int | None) -> bool:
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
