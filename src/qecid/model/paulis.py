"""Pauli operators: as text, as rows [X|Z] of a binary matrix, and as integers."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from qecid import gf2, limits
from qecid.errors import InputError, quoted

_SEPARATORS = re.compile(r"[\s*⊗·.,;]|\\otimes")
FROM_ONE = "No row touches a qubit 0, so qubits count from 1 in the input: its qubit 1 is q0."
_FACTOR = r"([IXYZ])_?\{?([0-9]{1,18})\}?"


@dataclass(frozen=True)
class Pauli:
    """A Pauli operator without its sign. `length` is None where the text named qubits by index."""

    x: frozenset[int]
    z: frozenset[int]
    length: int | None

    @property
    def min_qubits(self) -> int:
        return self.length or max(self.x | self.z, default=0) + 1


def try_parse_pauli(text: str) -> Pauli | None:
    """Reads `XZZXI`, `-xzzx_`, `XZZX.`, `X Z Z X I`, `X⊗Z⊗Z⊗X⊗I` or `X0*Z1*Z2*X3`; None for anything else."""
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
    """Like `try_parse_pauli`, for text or a stim.PauliString that must be a Pauli string."""
    pauli = try_parse_pauli(str(text))
    if pauli is None:
        raise InputError(f"{quoted(text)} is not a Pauli string. Write it like XZZXI or X0*Z1*Z2*X3.")
    return pauli


def counts_from_one(texts: Sequence[str]) -> bool:
    """Whether all name their qubits by number, none has a qubit 0, and none has Stim's `*`."""
    paulis = [try_parse_pauli(text) for text in texts]
    is_numbered = all(pauli and pauli.length is None and (pauli.x or pauli.z) for pauli in paulis)
    return (
        bool(texts)
        and is_numbered
        and not any("*" in text or re.search("(?<![0-9])0+(?![0-9])", text) for text in texts)
    )


def counted_from_zero(text: str) -> str:
    """For a text that `counts_from_one`."""
    return re.sub("[0-9]+", lambda number: str(int(number[0]) - 1), text)


def count_qubits(paulis: Sequence[Pauli], places: Sequence[str]) -> int:
    """The number of qubits on which all `paulis` agree. `places` names each for messages."""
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
    """One row [X|Z] for each Pauli."""
    return gf2.from_supports([[*p.x, *(num_qubits + q for q in p.z)] for p in paulis], 2 * num_qubits)


def to_strings(matrix: gf2.Bits) -> list[str]:
    """Each row [X|Z] spelled out, qubit 0 leftmost."""
    num_qubits = matrix.shape[1] // 2
    strings = []
    for support in gf2.supports(matrix):
        letters = [0] * num_qubits
        for column in support:
            letters[column % num_qubits] |= 1 << (column // num_qubits)
        strings.append("".join("IXZY"[letter] for letter in letters))
    return strings


def letters_of(columns: Collection[int], num_qubits: int) -> dict[int, str]:
    """The letter on each qubit of a row [X|Z] with ones in these columns, in the order of the qubits."""
    ones, qubits = set(columns), sorted({column % num_qubits for column in columns})
    return {qubit: "IXZY"[(qubit in ones) + 2 * (num_qubits + qubit in ones)] for qubit in qubits}


def symplectic_products(left: gf2.Bits, right: gf2.Bits) -> gf2.Bits:
    """Entry (i, j) is 1 where row i of `left` anticommutes with row j of `right`."""
    num_qubits = right.shape[1] // 2
    return gf2.reduced(left @ gf2.join(right[:, num_qubits:], right[:, :num_qubits]).T)


class Space:
    """An operator has its X part in the low bits, and its Z part in the high ones."""

    def __init__(self, num_qubits: int) -> None:
        self._n = num_qubits

    def vectors(self, rows: gf2.Bits) -> list[int]:
        return [gf2.pack(row) for row in gf2.supports(rows)]

    def rows(self, vectors: Iterable[int]) -> gf2.Bits:
        return gf2.from_supports([list(gf2.ones(vector)) for vector in vectors], 2 * self._n)

    def anticommuting(self, vector: int) -> Callable[[int], bool]:
        swapped = vector >> self._n | (vector & ((1 << self._n) - 1)) << self._n
        return lambda other: gf2.is_odd(swapped, other)

    def commuting_with(self, pair: tuple[int, int], vectors: Iterable[int]) -> list[int]:
        """Each vector, times those of an anticommuting pair that make it commute with both."""
        a, b = pair
        meets_a, meets_b = self.anticommuting(a), self.anticommuting(b)
        return [vector ^ (b if meets_a(vector) else 0) ^ (a if meets_b(vector) else 0) for vector in vectors]

    def split(self, vectors: Sequence[int]) -> tuple[list[tuple[int, int]], list[int]]:
        """Anticommuting pairs and a basis of the centre, which together span `vectors` (symplectic Gram-Schmidt)."""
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
        """For each of the independent, commuting `given`, a product from `pool` that anticommutes with it alone."""
        tests, width = [self.anticommuting(vector) for vector in given], 2 * self._n
        products = (gf2.pack(i for i, meets in enumerate(tests) if meets(vector)) << width | vector for vector in pool)
        solved = gf2.Basis(products, tag_bits=width).reduced_rows()
        found = [solved[width + index] & ((1 << width) - 1) for index in range(len(given))]
        for index in range(len(found)):
            meets = self.anticommuting(found[index])
            found[index + 1 :] = [later ^ given[index] if meets(later) else later for later in found[index + 1 :]]
        return found
