"""Pauli operators without their signs: as text, as rows of a binary matrix, and as integers.

An operator on n qubits is a row [X|Z] of 2n bits. Bit q is set if it has X or Y on qubit q, and bit n + q if it has Z
or Y there. Multiplying operators adds their rows, and two operators anticommute exactly if their *symplectic product*
x₁·z₂ + z₁·x₂ is odd.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from qecid import gf2, limits
from qecid.errors import InputError, quoted

_SEPARATORS = re.compile(r"[\s*⊗·.,;]|\\otimes")
FROM_ONE = "No row touches a qubit 0, so qubits count from 1 in the input: its qubit 1 is q0."
"""The note for an input whose qubits were taken to count from 1."""
_FACTOR = r"([IXYZ])_?\{?([0-9]{1,18})\}?"
"""One factor of an operator that names its qubits, like `X3`, `X_3` or `X_{3}`."""


@dataclass(frozen=True)
class Pauli:
    """A Pauli operator without its sign, as it was read from text."""

    x: frozenset[int]
    """The qubits with X or Y."""
    z: frozenset[int]
    """The qubits with Z or Y."""
    length: int | None
    """The number of letters if the text had one for each qubit, or None if it named qubits by number."""

    @property
    def min_qubits(self) -> int:
        """The fewest qubits that a code with this operator can have."""
        return self.length or max(self.x | self.z, default=0) + 1


def try_parse_pauli(text: str) -> Pauli | None:
    """Read `XZZXI`, `-xzzx_`, `XZZX.`, `X Z Z X I`, `X⊗Z⊗Z⊗X⊗I` or `X0*Z1*Z2*X3`. Return None for other text."""
    if re.fullmatch(r"\s*[+-]?i[_IXYZ]+\s*", text):
        return None  # Stim's imaginary phase, which is no qubit
    # Dots stand for idle qubits, unless the text has another way to say so.
    dotted = text if re.search("[Ii_0-9]", text) else re.sub("[.·]", "I", text)
    letters = _SEPARATORS.sub("", dotted.strip().lstrip("+-−")).upper()
    if re.fullmatch("[IXYZ_]+", letters) and text.strip(" .·"):
        factors = [(letter, qubit) for qubit, letter in enumerate(letters) if letter in "XYZ"]
        length = len(letters)
    elif re.fullmatch(f"(?:{_FACTOR})+", letters) and not re.search(r"[0-9][\s,;.]+[0-9]", text):
        factors = [(letter, int(qubit)) for letter, qubit in re.findall(_FACTOR, letters)]
        length = None
    else:
        return None
    x: set[int] = set()
    z: set[int] = set()
    for letter, qubit in factors:
        if letter in "XY":
            x ^= {qubit}
        if letter in "ZY":
            z ^= {qubit}
    return Pauli(frozenset(x), frozenset(z), length)


def parse_pauli(text: object) -> Pauli:
    """Read text or a `stim.PauliString` as `try_parse_pauli` does, but raise an InputError if it is no operator."""
    pauli = try_parse_pauli(str(text))
    if pauli is None:
        raise InputError(f"{quoted(text)} is not a Pauli string. Write it like XZZXI or X0*Z1*Z2*X3.")
    return pauli


def counts_from_one(texts: Sequence[str]) -> bool:
    """Guess whether these operators number their qubits from 1, as papers often do.

    They do if all name their qubits by number, none has a qubit 0, and none has Stim's `*`.
    """
    paulis = [try_parse_pauli(text) for text in texts]
    is_numbered = all(pauli and pauli.length is None and (pauli.x or pauli.z) for pauli in paulis)
    return (
        bool(texts)
        and is_numbered
        and not any("*" in text or re.search("(?<![0-9])0+(?![0-9])", text) for text in texts)
    )


def counted_from_zero(text: str) -> str:
    """Lower each qubit number by one, in an operator for which `counts_from_one` holds."""
    return re.sub("[0-9]+", lambda number: str(int(number[0]) - 1), text)


def count_qubits(paulis: Sequence[Pauli], places: Sequence[str]) -> int:
    """Return the number of qubits on which all `paulis` agree. If they differ, the InputError names two `places`."""
    spelled_out = next((row for row, pauli in enumerate(paulis) if pauli.length), None)
    num_qubits = max(p.min_qubits for p in paulis) if spelled_out is None else paulis[spelled_out].min_qubits
    limits.require(num_qubits, limits.QUBITS, "qubits")
    for pauli, place in zip(paulis, places, strict=True):
        if pauli.min_qubits > num_qubits or pauli.length not in (None, num_qubits):
            raise InputError(
                f"{places[spelled_out or 0]} has {num_qubits} qubits but {place} has {pauli.min_qubits}. "
                "Give every row the same length, with I for an idle qubit."
            )
    return num_qubits


def to_matrix(paulis: Sequence[Pauli], num_qubits: int) -> gf2.Bits:
    """Return the matrix of shape (operators, 2 × num_qubits) with one row [X|Z] for each operator."""
    return gf2.from_supports([[*p.x, *(num_qubits + q for q in p.z)] for p in paulis], 2 * num_qubits)


def to_strings(matrix: gf2.Bits) -> list[str]:
    """Spell out each row [X|Z] with a letter for each qubit, qubit 0 leftmost."""
    num_qubits = matrix.shape[1] // 2
    strings = []
    for support in gf2.supports(matrix):
        letters = [0] * num_qubits
        for column in support:
            letters[column % num_qubits] |= 1 << (column // num_qubits)
        strings.append("".join("IXZY"[letter] for letter in letters))
    return strings


def letters_of(columns: Collection[int], num_qubits: int) -> dict[int, str]:
    """Map each qubit that an operator acts on, in order, to its letter. `columns` has the ones of its row [X|Z]."""
    ones, qubits = set(columns), sorted({column % num_qubits for column in columns})
    return {qubit: "IXZY"[(qubit in ones) + 2 * (num_qubits + qubit in ones)] for qubit in qubits}


def symplectic_products(left: gf2.Bits, right: gf2.Bits) -> gf2.Bits:
    """Return the matrix whose entry (i, j) is 1 if row i of `left` anticommutes with row j of `right`."""
    num_qubits = right.shape[1] // 2
    return gf2.reduced(left @ gf2.join(right[:, num_qubits:], right[:, :num_qubits]).T)


class Space:
    """The symplectic space of Pauli operators on n qubits, with each operator as a Python integer.

    The X part is in the low n bits, and the Z part in the high n bits.
    """

    def __init__(self, num_qubits: int) -> None:
        self._n = num_qubits

    def vectors(self, rows: gf2.Bits) -> list[int]:
        """Convert rows [X|Z] to integers."""
        return [gf2.pack(row) for row in gf2.supports(rows)]

    def rows(self, vectors: Iterable[int]) -> gf2.Bits:
        """Convert integers to rows [X|Z]."""
        return gf2.from_supports([list(gf2.ones(vector)) for vector in vectors], 2 * self._n)

    def anticommuting(self, vector: int) -> Callable[[int], bool]:
        """Return a function that tests whether an operator anticommutes with `vector`."""
        swapped = vector >> self._n | (vector & ((1 << self._n) - 1)) << self._n
        return lambda other: gf2.is_odd(swapped, other)

    def commuting_with(self, pair: tuple[int, int], vectors: Iterable[int]) -> list[int]:
        """Multiply each vector by those members of an anticommuting `pair` that make it commute with both."""
        a, b = pair
        meets_a, meets_b = self.anticommuting(a), self.anticommuting(b)
        return [vector ^ (b if meets_a(vector) else 0) ^ (a if meets_b(vector) else 0) for vector in vectors]

    def split(self, vectors: Sequence[int]) -> tuple[list[tuple[int, int]], list[int]]:
        """Split the span of `vectors` into anticommuting pairs and its centre, by symplectic Gram-Schmidt.

        Returns:
            The pairs, each of which commutes with all the others, and a basis of the operators in the span that commute
            with everything in it.
        """
        pairs, centre = [], []
        span = gf2.Basis()
        rest = list(vectors)
        while rest:
            first = rest.pop(0)
            meets = self.anticommuting(first)
            partner = next((index for index, vector in enumerate(rest) if meets(vector)), None)
            if partner is not None:
                pairs.append((first, rest.pop(partner)))
                rest = self.commuting_with(pairs[-1], rest)
            elif span.add(first):
                centre.append(first)
        return pairs, centre

    def partners(self, given: Sequence[int], pool: Sequence[int]) -> list[int]:
        """Find for each of `given` a product of operators from `pool` that anticommutes with it and no other.

        The operators of `given` must be independent and commute. Their partners commute with each other too.
        """
        tests, width = [self.anticommuting(vector) for vector in given], 2 * self._n
        products = (gf2.pack(i for i, meets in enumerate(tests) if meets(vector)) << width | vector for vector in pool)
        solved = gf2.Basis(products, tag_bits=width).reduced_rows()
        found = [solved[width + index] & ((1 << width) - 1) for index in range(len(given))]
        for index in range(len(found)):
            meets = self.anticommuting(found[index])
            found[index + 1 :] = [later ^ given[index] if meets(later) else later for later in found[index + 1 :]]
        return found
