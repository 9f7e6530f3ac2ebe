"""Finds the rows of a code in text. This is the first step of reading a text file.

`plain_notation` rewrites LaTeX, Markdown and the output of computer algebra as plain text, line for line, so that line
numbers stay right. `bracket_tree` parses the brackets of that text. `rows_in_text` and `rows_in_group` then read rows
of Pauli letters or numbers: brackets and `;` delimit rows where they are present, and line ends only where they are
not.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from qecid import limits
from qecid.errors import InputError, quoted
from qecid.files.code_files.blocks import BlockRow, Entries
from qecid.model.paulis import Pauli, try_parse_pauli

_CLOSERS = {"[": "]", "{": "}", "(": ")"}
_DEEPEST = 20
"""The deepest nesting of brackets that is read."""
MARKS = ("\n", ";", "=", ":")
"""The characters that end a statement or a label."""
_MATRICES = r"(?:[pbBvV]?(?:small)?matrix|array)\*?"
# Calls that only hold what is inside them. Any other would have to be evaluated.
_WRAPPERS = (
    r"(?:as)?array|tensor|list|tuple|[Mm]atrix|Mat|MatrixForm|BitMatrix|c(?:sr|sc|oo)_(?:matrix|array)|sparse|logical|"
    r"GF2?|[Uu]?[Ii]nt[0-9]*|Bool|Pauli(?:String|List)?|DensePauliString|Stabilizer(?:State|Table)?"
)
_REWRITES = [
    (r"\\begin\{(?:array|tabular)\}(?:\[\w\])?\{(?:[^{}\n]|\{[^{}\n]*\})*\}", ""),
    (rf"\\begin\{{{_MATRICES}\}}", "["),
    (r"\\end\{[pbBvV]?(?:small)?matrix\*?\}", "]"),
    (r"\\(?:begin|end|label|cline|tag)\{[^{}\n]*\}(?:\[\w+!?\])?", ""),
    (r"\\\\(?:\[\w+\])?", ";"),
    (r"\\(?:left|right|[Bb]igg?[lr]?)\b\.?|\\(?:hline|toprule|midrule|bottomrule|nonumber|centering)\b|[$`]|\*\*", ""),
    (r"\\(?:text\w*|math\w+|operatorname)\s?\{([^{}\n]*)\}", r"\1"),
    (r"\\omega|ω", "w"),
    (r"\\(?:bar|overline)\s?(?:\{w\}|w\b)|w[\u0304\u0305]", "w^2"),
    (r"\\(?:bar|overline|tilde|widetilde)\s?(?:\{([XYZ])(\w*)\}|([XYZ]))", r"\1\3bar\2"),
    (r"([XYZ])[\u0304\u0305]", r"\1bar"),
    ("\u0232", "Ybar"),
    (r"\\otimes", "⊗"),
    (r"\\cdot\b|⋅", "·"),
    (r"\\(?:mid|vert)\b|[│┃]", "|"),
    (r"\\(?:[,;!]|q?quad\b|[lr]angle\b|[][()])|[⟨⟩~]|[─━═]+", " "),
    (r"\\([{}_])", r"\1"),
    (r"([_^])\{([^{}\n]*)\}", r"\1\2"),
    (r"&[ \t]*(:?=)[ \t]*&?", "="),
    (r":=|<-|->|→|=>", "="),
    (r"<([^<>\n]*[XYZ][^<>\n]*)>", r"[\1]"),
    (r"(?m)^[ \t]*(?:(?:In|Out) ?\[[0-9]+\][:=]|\[[0-9]+\]:|>>>|>>|julia>|gap>|sage:)", ""),
    (r"\[,[0-9]+\]|\[[0-9]+,\](?= )", ""),
    (r",?[ \t]*\b(?:dtype|order)=['\"]?[<\w.]+['\"]?", ""),
    (r"\bGF\((?:2|4|2\^2)\)(?:[ \t]*,(?=[ \t]*[0-9\[])|(?=\())", ""),
    (rf"(?<![\w.])(?:\w+\.){{0,3}}(?:{_WRAPPERS})(?:\{{\w+\}})?(?=[(\[])|\b[SP](?=\")", ""),
    (r"(?m)^([ \t]*)(?:[-*•][ \t]+)+", r"\1  "),
    (r"(?m)^([ \t]*)(?:[0-9]+\)|\([0-9]+\)|[0-9]+\.(?=[ \t]+[^0-9\s.|]))(?=[ \t]+\S)", r"\1"),
]
"""Pairs of a pattern and its replacement, which are applied in this order. None may add or remove a line end."""
_GAP = [(r"0\*Z\(2\)", "0"), (r"Z\(2\)\^0", "1"), (r"Z\((?:2\^2|4)\)", "w")]
"""The elements of GF(2) and GF(4), as GAP prints them."""
_COMMENT = re.compile(r"#+|//|(?<![0-9\\])%+")
_SPELLINGS = {"true": "1", "false": "0", ".": "0", "·": "0", "w": "2", "w^2": "3", "w2": "3", "w+1": "3", "W": "3"}
"""Other spellings of entries. In GF(4), ω is the digit 2, and ω² = ω + 1 is the digit 3."""
_NUMBER = re.compile(r"\+?(-?[0-9]+)(?:\.0*)?(?:[eE]\+0+)?")
_QUOTES = "\"'"


# Rewriting other notations as plain text.


@dataclass(frozen=True)
class Comment:
    """The text of a comment, without its mark, and the number of its line."""

    line: int
    text: str
    is_alone: bool
    """False if it follows something on its line."""


def plain_notation(text: str) -> tuple[str, list[Comment]]:
    """Return the text in plain notation and without its comments, and the list of those comments."""
    text, comments = _without_comments(unicodedata.normalize("NFKC", text))
    for pattern, replacement in [*(_GAP if "Z(2)^0" in text else []), *_REWRITES]:
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"(?:\\sigma|σ)[_^]?([xyzXYZ])(?:[_^]\(?([0-9]+)\)?)?", _pauli_letter, text)
    text = re.sub(r"(?:\\sigma|σ)_([0-9]+)\^([xyzXYZ])", lambda match: match[2].upper() + match[1], text)
    text = re.sub(r"\b(?:Pauli)?([XYZ])\((?:q\(([0-9]+)\)|q?([0-9]+))\)(?: ?@)?", r"\1\2\3", text)
    text = re.sub(r"([IXYZ])\^?⊗ ?([0-9]{1,3})\b", lambda match: match[1] * int(match[2]), text)
    return "\n".join(map(_table_line, text.split("\n"))), comments


def _pauli_letter(match: re.Match[str]) -> str:
    return match[1].upper() + (match[2] or "")


def _without_comments(text: str) -> tuple[str, list[Comment]]:
    text = re.sub(r"(?m)(?:/\*|\(\*)([^*\n]*)(?:\*/|\*\))[ \t]*$", r"#\1", text)
    lines, comments = text.split("\n"), []
    for index, line in enumerate(lines):
        if mark := _COMMENT.search(line):
            lines[index] = line[: mark.start()]
            is_alone = lines[index].rstrip()[-1:] in ("", "[", "{", "(")
            comments.append(Comment(index + 1, line[mark.end() :].strip(" \t#*=-"), is_alone))
    return "\n".join(lines), comments


def _table_line(line: str) -> str:
    """Part the cells of a table's line by commas, whatever parted them. A horizontal rule becomes a blank line."""
    bare = line.strip()
    if re.fullmatch(r"[-=+|:* \t]*", bare) and len(bare) > 2:
        return ""
    if bare.startswith("|") and bare.endswith("|"):
        line = bare = bare[1:-1]
    if "|" in bare and (re.search("[A-Za-z]", re.sub(r"(?i)^.*[=:]|true|false|e\+", "", bare)) or bare.count("|") > 2):
        line = line if "[" in line or "(" in line else line.replace("|", ",")
    if ";" in bare and not re.search(r"[][(){}=:,&]|[^\s;][ \t]+[^\s;]", bare):
        line = line.replace(";", ",")
    return line.replace("&", ",")


# Text as a tree of brackets.


class Piece(NamedTuple):
    """One of the `MARKS`, or the text between marks and brackets."""

    text: str
    line: int


@dataclass
class Group:
    """A pair of brackets, with the line on which it opens and all that stands inside it."""

    opener: str
    line: int
    items: list["Piece | Group"] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The group as it was written, with its brackets."""
        return self.opener + text_of(self.items) + _CLOSERS[self.opener]

    @property
    def groups(self) -> list["Group"]:
        """The groups directly inside this one."""
        return [item for item in self.items if isinstance(item, Group)]

    @property
    def has_labels(self) -> bool:
        """Whether `=` or `:` stands anywhere inside, as in a dictionary."""
        return any(item.has_labels if isinstance(item, Group) else item.text in ("=", ":") for item in self.items)


Item: TypeAlias = Piece | Group


def text_of(items: Iterable[Item]) -> str:
    """Join items into the text that they were parsed from."""
    return "".join(item.text for item in items)


def bracket_tree(text: str) -> list[Item]:
    """Parse text into pieces and nested groups of brackets.

    A round bracket without a partner may be prose. Any other means that the file is damaged, and is refused.
    """
    stack, line = [Group("[", 0)], 1
    for token in re.findall(r"[][{}()\n;=:]|[^][{}()\n;=:]+", text):
        if token in _CLOSERS:
            stack.append(Group(token, line))
            limits.require(len(stack) - 1, _DEEPEST, f"nested brackets at line {line}", "Check the brackets.")
        elif token in ("]", "}") or (token == ")" and stack[-1].opener == "("):
            if token != ")":
                _dissolve_round(stack)
            if len(stack) == 1 or _CLOSERS[stack[-1].opener] != token:
                raise InputError(f"line {line}: nothing opens this {token}. Is the start of the file missing?")
            stack[-2].items.append(stack[-1])
            stack.pop()
        else:
            stack[-1].items.append(Piece(token, line))
        line += token == "\n"
    _dissolve_round(stack)
    if len(stack) > 1:
        raise InputError(f"line {stack[-1].line}: this {stack[-1].opener} is never closed. Is the file cut off?")
    return stack[0].items


def split_at(items: Iterable[Item], marks: Collection[str]) -> list[list[Item]]:
    """Split items at the given marks, like `str.split`, without looking inside groups."""
    parts: list[list[Item]] = [[]]
    for item in items:
        if isinstance(item, Piece) and item.text in marks:
            parts.append([])
        else:
            parts[-1].append(item)
    return parts


def _dissolve_round(stack: list[Group]) -> None:
    """Turn the unclosed round brackets on top of the stack back into text, unless they seem to open rows."""
    while stack[-1].opener == "(":
        group = stack.pop()
        if group.groups or not re.search("[a-hj-vA-HJ-V]", group.text.partition("\n")[0]):
            raise InputError(f"line {group.line}: this ( is never closed. Is the file cut off?")
        stack[-1].items += [Piece("(", group.line), *group.items]


# Rows.


def rows_in_text(text: str, place: str, *, is_one_row: bool = False) -> list[BlockRow] | None:
    """Read text without brackets as rows, or return None unless all of it is rows.

    `place` names the text in messages. `is_one_row` says that brackets have delimited it already.
    """
    pieces = [
        piece.strip(" \t\n" + _QUOTES)
        for piece in re.split(r""",|["']\s+["']""", text.strip(" \t\n,").removeprefix('"",'))
    ]
    is_quoted = any(quote in text for quote in _QUOTES)
    contents = _numbers(pieces, are_rows=is_quoted or not is_one_row) or _paulis(pieces, are_rows=is_quoted)
    if contents and "" in pieces:
        raise InputError(f"{place}: {quoted(text.strip())} has an empty cell. Write I or 0 for an idle qubit.")
    return [BlockRow(content, place, text) for content in contents] or None


def rows_in_group(group: Group, *, is_one_row: bool = False) -> list[BlockRow] | None:
    """Read what is in a pair of brackets as rows, or return None unless all of it is rows.

    `is_one_row` says that the group stands among others, as a row of a matrix does.
    """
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


def _rows_in_leaf(group: Group, is_one_row: bool) -> list[BlockRow] | None:
    """Read the rows in brackets that hold no other brackets."""
    segments = [part for part in split_at(group.items, ";") if text_of(part).strip(" \t\n,")]
    parts = [_rows_in_segment(segment, is_one_row or len(segments) > 1) for segment in segments]
    return [row for part in parts for row in part or ()] if parts and all(parts) else None


def _rows_in_segment(segment: list[Item], is_one_row: bool) -> list[BlockRow] | None:
    """Read the text between two semicolons, which is one row over several lines or a row on each line."""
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


def _reshaped(group: Group, between: str) -> list[BlockRow] | None:
    """Read a flat list with its shape, as in Magma's and Sage's Matrix(2, 3, [1, 1, 0, 0, 1, 1])."""
    sizes = re.fullmatch(r"\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*,\s*", between)
    rows = rows_in_group(group.groups[0], is_one_row=True) if sizes and len(group.groups) == 1 else None
    cells = [cell for row in rows or () if isinstance(row.content, Entries) for cell in row.content.cells]
    if not sizes or not cells or len(cells) != int(sizes[1]) * int(sizes[2]):
        return None
    starts = range(0, len(cells), int(sizes[2]))
    return [BlockRow(Entries(tuple(cells[start : start + starts.step])), f"line {group.line}") for start in starts]


def _numbers(pieces: list[str], *, are_rows: bool) -> list[Pauli | Entries]:
    """Read the pieces between commas as numbers, or return no rows. With `are_rows`, each piece may be a whole row."""
    are_strings = all(re.fullmatch(r"[0-3]{2,}|[01 ]+\|[01 ]+|[01]( [01])+", piece) for piece in pieces)
    texts = pieces if are_rows and are_strings and len(set(map(len, pieces))) == 1 else [" ".join(pieces)]
    rows = [_entries(text) for text in texts]
    return [row for row in rows if row] if all(rows) else []


def _entries(text: str) -> Entries | None:
    """Read one row of numbers, with the positions of its bars, or return None."""
    parts = [part.split() for part in text.removeprefix("+ ").split("|")]
    words = [word for part in parts for word in part]
    meanings = {word: _cell(word) for word in set(words)}
    if not all(parts) or not all(meanings.values()):
        return None
    return Entries(tuple(map(meanings.__getitem__, words)), tuple(accumulate(map(len, parts[:-1]))))


def _cell(word: str) -> str:
    """Return a word as digits, or the empty string if it is no number."""
    if number := _NUMBER.fullmatch(word):
        return number[1]
    if re.fullmatch(r"[1.]{3,}", word) and "1" in word:
        return word.replace(".", "0")
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.lower(), "")


def _paulis(pieces: list[str], *, are_rows: bool) -> list[Pauli | Entries]:
    """Read the pieces between commas as Pauli operators, or as the factors of one. Return no rows if they are
    neither.
    """
    if all(len(piece.strip(" +-")) <= 1 for piece in pieces):
        pieces = [" ".join(pieces)]
    elif len(pieces) == 1 and re.fullmatch(r"(?i)(?:(?:[+-] ?)?[IXYZ_]{2,}(?:\s+|$)){2,}", pieces[0]):
        pieces = re.findall(r"[^\s+-]+", pieces[0])
    elif not are_rows and all(re.fullmatch(r"(?i)[IXYZ]_?[0-9]+", piece) for piece in pieces):
        pieces = [" ".join(pieces)]
    paulis = [try_parse_pauli(re.sub(r"(?<=[IXYZ0-9]{2})\.$(?<![IXYZ]\.)", "", piece)) for piece in pieces]
    return [pauli for pauli in paulis if pauli] if all(paulis) else []
