"""Stabilizers in a text file, as Pauli strings or rows of a binary matrix, with any prose around them."""

import re
from dataclasses import dataclass, field

from qecid.identify import gf2
from qecid.identify.codes import Pauli, count_qubits, parse_pauli, to_matrix, try_parse_pauli
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.text import numbered_lines

_COMMENT = re.compile(r"#.*|//.*|^%.*")
_NAME = re.compile("name", re.IGNORECASE)
_CHECKS = re.compile(r"(stabili[sz]er|generator|check)s?([ _](operators|generators|matrix))?", re.IGNORECASE)
_LOGICAL = re.compile(
    r"(\w+[ _-])?logical(?!.qubit).*|\\(bar|overline).*|(L_?[XZ]|[XZ](_?L|_?bar|\u0304|\u0305))_?[0-9]*", re.IGNORECASE
)
_HALF = re.compile(r"H_?\{?([XZ])\}?|([XZ])[ _-](type|checks?|stabili[sz]ers?)\b.*", re.IGNORECASE)
_LABEL = re.compile(r"([^=:]{1,40})[=:]|[0-9]+[.)]\s+(?=[^0-9\s])")
_WRAPPER = re.compile(r"(?:stim\.)?PauliString|(?:np\.|numpy\.)?array|dtype=[\w.]+")
_BIT = re.compile(r"([01])(?:\.0*)?(?:e\+0+)?")


@dataclass
class BinaryRow:
    bits: str
    has_bar: bool


@dataclass
class Rows:
    """What a text file lists: the checks, then any logical operators."""

    checks: list[tuple[int, Pauli | BinaryRow]] = field(default_factory=list)
    logicals: list[tuple[int, Pauli | BinaryRow]] = field(default_factory=list)
    prose: list[tuple[int, str]] = field(default_factory=list)
    labels: list[tuple[int, str]] = field(default_factory=list)

    @property
    def places(self) -> list[str]:
        numbers = [number for number, _ in self.checks + self.logicals]
        if len(set(numbers)) == len(numbers):
            return [f"line {number}" for number in numbers]
        return [f"row {row + 1} (line {number})" for row, number in enumerate(numbers)]

    @property
    def is_bare_matrix(self) -> bool:
        """Whether nothing marks the rows as [X|Z] rather than classical checks."""
        return all(isinstance(row, BinaryRow) and not row.has_bar for _, row in self.checks)

    def matrix(self) -> gf2.Bits:
        """All rows as one matrix, Pauli strings as [X|Z]."""
        rows, places = [row for _, row in self.checks + self.logicals], self.places
        for row, place in zip(rows, places, strict=True):
            if type(row) is not type(rows[0]):
                raise InputError(f"{places[0]} and {place} mix Pauli strings with binary rows. Use one form.")
        if paulis := [row for row in rows if isinstance(row, Pauli)]:
            return to_matrix(paulis, count_qubits(paulis, places))
        binary = [row.bits for row in rows if isinstance(row, BinaryRow)]
        for bits, place in zip(binary, places, strict=True):
            if len(bits) != len(binary[0]):
                raise InputError(
                    f"{places[0]} has {len(binary[0])} entries but {place} has {len(bits)}. Make the rows one length."
                )
        return gf2.from_supports([[one.start() for one in re.finditer("1", bits)] for bits in binary], len(binary[0]))

    def notes(self) -> list[str]:
        notes = []
        if self.prose:
            numbers = ", ".join(str(number) for number, _ in self.prose[:8]) + (", …" if len(self.prose) > 8 else "")
            notes.append(f"Skipped as text: line {numbers} ({quoted(self.prose[0][1])}).")
        if all(isinstance(row, Pauli) and not row.length and 0 not in row.x | row.z for _, row in self.checks):
            notes.append("No stabilizer touches qubit 0. Qubits count from 0: renumber them if yours start at 1.")
        return notes


def parse_rows(text: str) -> Rows:
    rows = Rows()
    is_logical, half, skips_next, spaced_lines = False, "", False, []
    for number, raw in numbered_lines(text):
        label, content = _split_label(_WRAPPER.sub("", _COMMENT.sub("", raw)).strip(" \t,;"))
        has_content = re.search(r"[^\s\[\](){}<>,;\"'=+|`-]", content) is not None
        if skips_next and has_content:
            skips_next = False
            continue
        with at_place(f"line {number}"):
            found = (_binary_rows(content) or _paulis(content)) if has_content else []
        # A label speaks for its own line. With no row beside it, or before a list that opens, it is a heading.
        heading = (label or ("" if found else content)).strip(" \"'[]{")
        if _NAME.fullmatch(heading):
            skips_next = not label or not has_content
            continue
        names_half, names_logical = _HALF.fullmatch(heading), bool(_LOGICAL.fullmatch(heading))
        is_heading = names_half or names_logical or _CHECKS.fullmatch(heading)
        if is_heading and (not found or "[" in content or not names_logical):
            is_logical, half = names_logical, (names_half[1] or names_half[2]).upper() if names_half else ""
        if has_content and not found and (label or not is_heading):
            if _looks_like_data(content):
                raise InputError(
                    f"line {number}: {quoted(raw)} is neither a Pauli string (I, X, Y, Z) nor a row of 0 and 1. "
                    "Correct it, or start the line with #."
                )
            rows.prose.append((number, raw))
        elif label and not is_heading:
            (rows.labels if found else rows.prose).append((number, label))
        if len(found) > 1 and not re.search(r"[,;\"'\]]", content):
            spaced_lines.append(number)
        (rows.logicals if is_logical or names_logical else rows.checks).extend(
            (number, _in_half(row, half)) for row in found
        )
    _check_complete(rows, spaced_lines)
    return rows


def _split_label(line: str) -> tuple[str, str]:
    """The `g1` and the `XZZXI` of `g1 = XZZXI`. In `ZZI = 1` it is the left side that counts."""
    match = _LABEL.match(line)
    label, content = ((match[1] or "").strip(), line[match.end() :].strip()) if match else ("", line)
    return ("", label) if re.fullmatch("[+-]?1", content) and try_parse_pauli(label) else (label, content)


def _in_half(row: Pauli | BinaryRow, half: str) -> Pauli | BinaryRow:
    """Under a heading like `Hx`, a binary row lists the qubits of an X check."""
    if not half or isinstance(row, Pauli) or row.has_bar:
        return row
    return parse_pauli(row.bits.replace("0", "I").replace("1", half))


def _check_complete(rows: Rows, spaced_lines: list[int]) -> None:
    if not rows.checks:
        raise InputError("no stabilizers found. Write one a line, like XZZXI or [1 0 0 1 0|0 1 1 0 0].")
    if len(spaced_lines) > 1:
        raise InputError(
            f"line {spaced_lines[0]}: the spaces could part stabilizers or blocks of one. "
            "Put commas between stabilizers, and no spaces within one."
        )
    first, last = rows.checks[0], rows.checks[-1]
    width = first[1].length if isinstance(first[1], Pauli) else len(first[1].bits)
    for number, line in rows.prose:
        word = re.sub(r"\W", "", line)
        if len(word) == width and (first[0] < number < last[0] or (word.isupper() and set(word) & set("XYZ"))):
            raise InputError(f"line {number}: {quoted(line)} is as long as a row but is not one. Correct or remove it.")
    letters = "IXYZ_" if isinstance(first[1], Pauli) else "01"
    a_row = rf"\b[{letters}]{{{max(width or 2, 2)}}}\b|\b[XYZ]_?[0-9]+[ *]?[XYZ]_?[0-9]"
    for number, line in rows.prose + rows.labels:
        if found := re.search(a_row, line, re.IGNORECASE):
            raise InputError(
                f"line {number}: {quoted(found[0])} looks like a row, with text beside it. Put a # before the text."
            )


def _binary_rows(content: str) -> list[Pauli | BinaryRow]:
    rows: list[Pauli | BinaryRow] = []
    for piece in re.split(r"[\])]", content):
        halves = []
        for half in piece.split("|"):
            tokens = re.findall(r"[^\s,;\[(\"']+", half)
            bits = [single[1] if (single := _BIT.fullmatch(token)) else token for token in tokens]
            halves.append("".join(bits))
        if re.search("[^01]", "".join(halves)):
            return []
        if len(halves) > 2 or len(halves[0]) != len(halves[-1]):
            raise InputError("a row [X|Z] has one bar, with as many entries before it as after it.")
        if halves[0]:
            rows.append(BinaryRow("".join(halves), len(halves) == 2))
    return rows


def _paulis(content: str) -> list[Pauli | BinaryRow]:
    content = re.sub(r"[\[\]()<>⟨⟩\"'$`]|^[-*] ", " ", content).strip(" \t,;{}" if "_{" not in content else " \t,;")
    pieces = [piece for piece in re.split(r"\s*[,;]\s*", content) if piece.strip()]
    if all(len(piece.strip(" +-")) == 1 for piece in pieces):
        pieces = [content]
    elif len(pieces) == 1 and re.fullmatch(r"(?i)[+-]?[IXYZ_]{2,}(\s+[+-]?[IXYZ_]{2,})+", content):
        pieces = content.split()
    paulis = [try_parse_pauli(piece) for piece in pieces]
    return [pauli for pauli in paulis if pauli] if all(paulis) else []


def _looks_like_data(content: str) -> bool:
    """Mostly Pauli letters or digits, or holding a whole Pauli string or binary row."""
    if re.search(r"\b[IXYZ_]*[XYZ][IXYZ_]{3,}\b|(?:\b[01IXYZ]\b[ ,;|\t]+){4}|\b[XYZ][0-9]+[ *]?[XYZ][0-9]", content):
        return True
    if re.search(r"\[\[\s*[0-9]+\s*,|[0-9]{4}-[0-9]{2}-[0-9]{2}", content):
        return False
    symbols = re.sub(r"\W", "", content).upper()
    return 5 * sum(symbol in "IXYZ_0123456789" for symbol in symbols) >= 3 * len(symbols) > 0
