"""Step one: rows. Brackets and `;` delimit them where they are present, and line ends only where they are not."""

import re
from itertools import accumulate

from qecid.identify.codes import Pauli, try_parse_pauli
from qecid.identify.errors import InputError, quoted
from qecid.identify.formats.code_files.blocks import Entries, Row
from qecid.identify.formats.code_files.brackets import Group, Item, Piece, split_at, text_of

_SPELLINGS = {"true": "1", "false": "0", ".": "0", "·": "0", "w": "2", "w^2": "3", "w2": "3", "w+1": "3", "W": "3"}
_NUMBER = re.compile(r"\+?(-?[0-9]+)(?:\.0*)?(?:[eE]\+0+)?")
_QUOTES = "\"'"


def rows_in_text(text: str, place: str, *, is_one_row: bool = False) -> list[Row] | None:
    """None unless all of `text` is rows. `is_one_row` says that brackets have delimited it already."""
    pieces = [
        piece.strip(" \t\n" + _QUOTES)
        for piece in re.split(r""",|["']\s+["']""", text.strip(" \t\n,").removeprefix('"",'))
    ]
    is_quoted = any(quote in text for quote in _QUOTES)
    contents = _numbers(pieces, are_rows=is_quoted or not is_one_row) or _paulis(pieces, are_rows=is_quoted)
    if contents and "" in pieces:
        raise InputError(f"{place}: {quoted(text.strip())} has an empty cell. Write I or 0 for an idle qubit.")
    return [Row(content, place, text) for content in contents] or None


def rows_in_group(group: Group, *, is_one_row: bool = False) -> list[Row] | None:
    """None unless all that is in the brackets is rows."""
    if not group.groups:
        return _rows_in_leaf(group, is_one_row)
    between = text_of(item for item in group.items if isinstance(item, Piece))
    if between.strip(" \t\n,;+-"):
        return _reshaped(group, between)
    if len(group.groups) == 1 and group.opener == "(":
        return rows_in_group(group.groups[0], is_one_row=is_one_row)
    parts = [rows_in_group(inner, is_one_row=True) for inner in group.groups]
    if not all(parts):
        return None
    if len(parts) > 1 and any(part and len(part) > 1 for part in parts):
        raise InputError(
            f"line {group.line}: these brackets hold several lists of rows. Give each a name, like Hx = or logicals =."
        )
    return [row for part in parts for row in part or ()]


def _rows_in_leaf(group: Group, is_one_row: bool) -> list[Row] | None:
    segments = [part for part in split_at(group.items, ";") if text_of(part).strip(" \t\n,")]
    parts = [_rows_in_segment(segment, is_one_row or len(segments) > 1) for segment in segments]
    return [row for part in parts for row in part or ()] if parts and all(parts) else None


def _rows_in_segment(segment: list[Item], is_one_row: bool) -> list[Row] | None:
    # MATLAB continues a row with three dots.
    lines = [(item.text, f"line {item.line}") for item in segment if item.text.strip(" \t\n,")]
    whole = " ".join(re.sub(r" \.\.\.[ \t]*$", "", text) for text, _ in lines)
    if len(lines) == 1 or whole.count("|") == 1 or all(text.rstrip().endswith(" ...") for text, _ in lines[:-1]):
        return rows_in_text(whole, lines[0][1], is_one_row=is_one_row)
    joined = rows_in_text(whole, lines[0][1], is_one_row=is_one_row)
    if is_one_row and joined and len(joined) == 1:
        return joined
    by_line = [rows_in_text(text, place) for text, place in lines]
    if not all(by_line):
        return None
    if joined and len(joined) == 1 and all(text.rstrip().endswith(",") for text, _ in lines[:-1]):
        raise InputError(f"{lines[0][1]}: this list may be one row or several. Put each row in brackets of its own.")
    return [row for rows in by_line for row in rows or ()]


def _reshaped(group: Group, between: str) -> list[Row] | None:
    """Magma's and Sage's Matrix(2, 3, [1, 1, 0, 0, 1, 1])."""
    sizes = re.fullmatch(r"\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*,\s*", between)
    rows = rows_in_group(group.groups[0], is_one_row=True) if sizes and len(group.groups) == 1 else None
    cells = [cell for row in rows or () if isinstance(row.content, Entries) for cell in row.content.cells]
    if not sizes or not cells or len(cells) != int(sizes[1]) * int(sizes[2]):
        return None
    starts = range(0, len(cells), int(sizes[2]))
    return [Row(Entries(tuple(cells[start : start + starts.step])), f"line {group.line}") for start in starts]


def _numbers(pieces: list[str], *, are_rows: bool) -> list[Pauli | Entries]:
    are_strings = all(re.fullmatch(r"[0-3]{2,}|[01 ]+\|[01 ]+|[01]( [01])+", piece) for piece in pieces)
    texts = pieces if are_rows and are_strings and len(set(map(len, pieces))) == 1 else [" ".join(pieces)]
    rows = [_entries(text) for text in texts]
    return [row for row in rows if row] if all(rows) else []


def _entries(text: str) -> Entries | None:
    parts = [part.split() for part in text.removeprefix("+ ").split("|")]
    words = [word for part in parts for word in part]
    meanings = {word: _cell(word) for word in set(words)}
    if not all(parts) or not all(meanings.values()):
        return None
    return Entries(tuple(map(meanings.__getitem__, words)), tuple(accumulate(map(len, parts[:-1]))))


def _cell(word: str) -> str:
    if number := _NUMBER.fullmatch(word):
        return number[1]
    if re.fullmatch(r"[1.]{3,}", word) and "1" in word:
        return word.replace(".", "0")
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.lower(), "")


def _paulis(pieces: list[str], *, are_rows: bool) -> list[Pauli | Entries]:
    if all(len(piece.strip(" +-")) <= 1 for piece in pieces):
        pieces = [" ".join(pieces)]
    elif len(pieces) == 1 and re.fullmatch(r"(?i)(?:(?:[+-] ?)?[IXYZ_]{2,}(?:\s+|$)){2,}", pieces[0]):
        pieces = re.findall(r"[^\s+-]+", pieces[0])
    elif not are_rows and all(re.fullmatch(r"(?i)[IXYZ]_?[0-9]+", piece) for piece in pieces):
        pieces = [" ".join(pieces)]
    paulis = [try_parse_pauli(re.sub(r"(?<=[IXYZ0-9]{2})\.$(?<![IXYZ]\.)", "", piece)) for piece in pieces]
    return [pauli for pauli in paulis if pauli] if all(paulis) else []
