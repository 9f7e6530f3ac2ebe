"""What every format is read into: labelled blocks of rows."""

import re
from dataclasses import dataclass, field
from typing import Any

from qecid.identify.codes import Pauli
from qecid.identify.errors import InputError, quoted
from qecid.identify.formats.code_files.labels import Role

_STATED = {"n": "n", "numqubits": "n", "nqubits": "n", "qubits": "n", "k": "k", "numlogicalqubits": "k"}


@dataclass(frozen=True)
class Entries:
    """A row of whole numbers. Its block tells whether they are bits, digits of GF(4), or a list of qubits."""

    cells: tuple[str, ...]
    """A cell such as `0110` may be several entries."""
    bars: tuple[int, ...] = ()
    """The number of cells before each `|`."""


@dataclass(frozen=True)
class Row:
    content: Pauli | Entries
    place: str
    text: str = ""


@dataclass
class Block:
    label: str
    role: Role
    place: str
    rows: list[Row] = field(default_factory=list)
    array: Any = None
    """Instead of rows, a NumPy or SciPy matrix."""
    is_symplectic: bool = False
    """Whether the format says that the array is [X|Z]."""
    gaps: list[int] = field(default_factory=list)
    """The rows that follow a blank line."""

    def __len__(self) -> int:
        return len(self.rows) if self.array is None else int(self.array.shape[0])

    @property
    def name(self) -> str:
        if not self.label:
            return f"the rows at {self.place}" if self.place else "the matrix"
        return f"{quoted(self.label)} ({self.place})" if self.place else quoted(self.label)

    @property
    def places(self) -> list[str]:
        """A name for each row, for messages."""
        if self.array is not None:
            return [f"row {row + 1} of {self.label}" if self.label else f"row {row + 1}" for row in range(len(self))]
        places = [row.place for row in self.rows]
        if len(set(places)) == len(places):
            return places
        return [f"row {number} ({place})" for number, place in enumerate(places, start=1)]

    @property
    def paulis(self) -> list[Pauli]:
        return [row.content for row in self.rows if isinstance(row.content, Pauli)]

    @property
    def entries(self) -> list[Entries]:
        return [row.content for row in self.rows if isinstance(row.content, Entries)]

    @property
    def is_plain_numbers(self) -> bool:
        """Whether nothing in the rows themselves says which operators they are."""
        return not (self.paulis or self.is_symplectic or any(row.bars for row in self.entries))


@dataclass
class Document:
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_text: bool = False
    """Headings in text are less sure than the keys of a record."""
    may_join_halves: bool = True
    """Whether blocks for X and Z may be something else than a CSS pair."""
    stated: dict[str, int] = field(default_factory=dict)
    """`n` and `k`, where fields give them."""
    mentioned: dict[str, int] = field(default_factory=dict)
    """`n` and `k`, where prose has one [[n,k,d]]."""
    prose: list[tuple[str, str]] = field(default_factory=list)
    """The place and text of all that was skipped."""
    remarks: str = ""
    """Comments and column titles, which may name the order of the columns."""

    def state(self, label: str, value: object) -> bool:
        """Keeps a field if it gives n or k."""
        if (size := states_a_size(label, value)) is None:
            return False
        key, number = size
        if self.stated.setdefault(key, number) != number:
            raise InputError(f"{key} is given as {self.stated[key]} and as {number}. Keep one code in a file.")
        return True

    def expected(self, key: str) -> int | None:
        return self.stated.get(key, self.mentioned.get(key))


def states_a_size(label: str, value: object) -> tuple[str, int] | None:
    """`n` or `k`, and its value."""
    key = _STATED.get(re.sub("[^a-z]", "", label.lower()))
    number = re.fullmatch(r"([0-9]{1,9})(\.0*)?", str(value).strip(" \t,"))
    return (key, int(number[1])) if key and number else None
