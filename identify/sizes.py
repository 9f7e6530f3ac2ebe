"""Letters and ranges for sizes, the rank on one torus, and the cases that partition all sizes."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import combinations, product
from math import comb, prod
from operator import xor
from typing import Any, NamedTuple, TypeAlias

from qecid import gf2, limits
from qecid.errors import InputError, as_count, quoted
from qecid.files.experiment_files import listed_experiments
from qecid.files.targets import Counts
from qecid.identify.attenuations import connected_groups
from qecid.model.built_in_codes import Polynomial, is_built_in, is_letter, on_torus, written_sizes
from qecid.model.code_noise import CHANNELS_OF_A_QUBIT
from qecid.model.records import CodeNoise

# Reads letters and ranges where a size, a weight or a number of rounds would stand.


_RANGE = re.compile(r"\s*([0-9]{1,1000})\s*\.\.\s*([0-9]{1,1000})\s*")


def sizes_in(target: object) -> list[str]:
    return written_sizes(target) if isinstance(target, str) and is_built_in(target) else []


def has_letter(target: object) -> bool:
    return any(map(is_letter, sizes_in(target)))


def is_table(target: object, *counts: object) -> bool:
    return any(".." in size for size in sizes_in(target)) or any(map(_is_several, counts))


def refuse_sizes_among_experiments(target: object) -> None:
    """Several targets are experiments on one device, so each must be one code."""
    for source in listed_experiments(target) or ():
        if has_letter(source.target) or is_table(source.target):
            raise InputError(
                f"{quoted(source.target)} stands for many sizes, so it cannot be one of several targets, which are "
                "experiments on one device. Verify it in a command of its own, or give it one size."
            )


def _is_several(counts: object) -> bool:
    return ".." in counts if isinstance(counts, str) else isinstance(counts, Sequence)


def parse_range(text: str, what: str) -> range:
    """Both ends count."""
    if not (ends := _RANGE.fullmatch(text)):
        raise InputError(f"{what} takes a whole number or a range like 3..7, not {quoted(text)}.")
    low, high = map(int, ends.groups())
    if low > high:
        raise InputError(f"the range {low}..{high} is empty. Write {high}..{low}.")
    limits.require(high - low + 1, limits.TABLE_ROWS, "rows", f"Use a shorter range for {what}.")
    return range(low, high + 1)


def counts_in(counts: Counts, flag: str) -> list[int]:
    if not _is_several(counts):
        return [as_count(counts, flag)]
    several = parse_range(counts, flag) if isinstance(counts, str) else counts
    assert not isinstance(several, int)
    if not several:
        raise InputError(f"{flag} was given no number.")
    # `len` overflows on a very long range.
    length = several.index(several[-1]) + 1 if isinstance(several, range) else len(several)
    limits.require(length, limits.TABLE_ROWS, "rows", f"Use a shorter range for {flag}.")
    return sorted({as_count(count, flag) for count in several})


# The rank of a bicycle code's noise on one torus, from the errors at one cell. docs/theory.md has the argument.


LEFT, RIGHT = X_CHECK, Z_CHECK = 0, 1


class Density(NamedTuple):
    """For each cell of the torus."""

    rank: Fraction
    parameters: Fraction

    @property
    def is_identifiable(self) -> bool:
        return self.rank == self.parameters


def long_from(a: Polynomial, b: Polynomial, weight: int) -> tuple[int, int]:
    """For each side, the length from which all lengths behave alike: more than twice the widest syndrome."""

    def along(axis: int) -> int:
        powers = [[term[axis] for term in polynomial] for polynomial in (a, b) if polynomial]
        width = max((max(own) - min(own) for own in powers), default=0)
        return 2 * width * min(weight, 2) + 1

    return along(0), along(1)


def errors_at_a_cell(terms: int, weight: int) -> int:
    """At most, for checks on this many qubits."""
    return 6 + 2 * sum(comb(terms, size) * int(3**size) for size in range(2, min(weight, terms) + 1))


class Torus:
    """A set of qubits or of checks is an integer. Cell (i, j) has bits 2(i·M + j) and the next, one for each kind."""

    def __init__(self, sizes: tuple[int, int], a: Polynomial, b: Polynomial) -> None:
        self.rows, self.columns = sizes
        self.cells = self.rows * self.columns
        self._a, self._b = on_torus(a, sizes), on_torus(b, sizes)
        self._everything = (1 << 2 * self.cells) - 1
        self._row_starts = self._everything // ((1 << 2 * self.columns) - 1)
        self._of_first_kind = self._everything // 3

    def bit(self, kind: int, row: int = 0, column: int = 0) -> int:
        return 1 << 2 * (row % self.rows * self.columns + column % self.columns) + kind

    def _around(self, kind: int, polynomial: Polynomial, sign: int) -> int:
        return sum(self.bit(kind, sign * i, sign * j) for i, j in polynomial)

    def checks(self) -> tuple[int, int]:
        """The qubits of the two checks at the first cell."""
        a, b = self._a, self._b
        return self._around(LEFT, a, 1) | self._around(RIGHT, b, 1), (
            self._around(LEFT, b, -1) | self._around(RIGHT, a, -1)
        )

    def syndromes(self, qubit: int) -> dict[str, int]:
        """Of each Pauli on the qubit with this bit's number."""
        cell, block = divmod(qubit, 2)
        in_x_checks, in_z_checks = (self._a, self._b) if block == LEFT else (self._b, self._a)
        of_x = self.shifted(self._around(Z_CHECK, in_z_checks, 1), cell)
        of_z = self.shifted(self._around(X_CHECK, in_x_checks, -1), cell)
        return {"X": of_x, "Y": of_x | of_z, "Z": of_z}

    def shifted(self, bits: int, cell: int, sign: int = 1) -> int:
        down, across = sign * (cell // self.columns) % self.rows, sign * cell % self.columns
        staying = bits & self._row_starts * ((1 << 2 * (self.columns - across)) - 1)
        bits = staying << 2 * across | (bits ^ staying) >> 2 * (self.columns - across)
        step = 2 * self.columns * down
        return (bits << step | bits >> 2 * self.cells - step) & self._everything

    def orbit(self, bits: int) -> tuple[int, Fraction]:
        """A name that all shifts of a set share, and their number for each cell."""
        anchors = list(gf2.ones(bits & self._of_first_kind or bits))
        at_first_cell = {self.shifted(bits, anchor // 2, -1) for anchor in anchors}
        return min(at_first_cell), Fraction(len(at_first_cell), len(anchors))

    def orbits(self, sets: Iterable[int]) -> dict[int, Fraction]:
        return dict(self.orbit(bits) for bits in set(sets) if bits)


def density(torus: Torus, noise: CodeNoise) -> Density:
    """An error with a rate of its own gives its syndrome's W(v) alone, so the rank counts distinct syndromes."""
    heavier = torus.orbits(_sets_within_checks(torus, noise.weight))
    parameters = sum((share * 3 ** qubits.bit_count() for qubits, share in heavier.items()), Fraction(0))
    syndromes = [syndrome for qubits in heavier for syndrome in _syndromes_on(torus, qubits)]
    misreads = 2 * noise.has_misreads
    # Where a second reading follows, a misread has a signature that no data error has.
    apart = misreads if noise.rounds.read > 1 else 0
    if misreads and not apart:
        syndromes += [torus.bit(X_CHECK), torus.bit(Z_CHECK)]
    if noise.kind == "depolarizing":
        return Density(_depolarizing_rank(torus, syndromes) + apart, parameters + 2 + misreads)
    letters = "".join(CHANNELS_OF_A_QUBIT[noise.kind])
    syndromes += [torus.syndromes(block)[letter] for block in (LEFT, RIGHT) for letter in letters]
    return Density(sum(torus.orbits(syndromes).values(), Fraction(apart)), parameters + 2 * len(letters) + misreads)


def _sets_within_checks(torus: Torus, weight: int) -> Iterator[int]:
    for check in torus.checks():
        qubits = [1 << qubit for qubit in gf2.ones(check)]
        for size in range(2, min(weight, len(qubits)) + 1):
            yield from map(sum, combinations(qubits, size))


def _syndromes_on(torus: Torus, qubits: int) -> Iterator[int]:
    for choice in product(*(torus.syndromes(qubit).values() for qubit in gf2.ones(qubits))):
        yield reduce(xor, choice)


def _depolarizing_rank(torus: Torus, of_others: list[int]) -> Fraction:
    """A qubit's one rate adds to the W(v) of its X, Y and Z. Those that another rate gives alone do not count."""
    own = [torus.syndromes(block) for block in (LEFT, RIGHT)]
    given = torus.orbits([*of_others, *(one["Y"] for one in own if not all(one.values()))])

    def is_given(syndrome: int) -> bool:
        return torus.orbit(syndrome)[0] in given

    # Two qubits with one Y syndrome agree in all, so a Y syndrome that is left makes its qubit independent.
    seen = [one for one in own if all(one.values())]
    told_by_y = torus.orbits(one["Y"] for one in seen if not is_given(one["Y"]))
    # Any other qubit is an edge from its X to its Z syndrome, and the rank of those is that of a spanning forest.
    edges = []
    for one in seen:
        if is_given(one["Y"]):
            ends = [0 if is_given(one[letter]) else one[letter] for letter in "XZ"]
            edges += [tuple(torus.shifted(end, cell) for end in ends) for cell in range(torus.cells)]
    forest = len({end for edge in edges for end in edge}) - len(connected_groups(edges))
    return sum([*given.values(), *told_by_y.values()], Fraction(forest, torus.cells))


# Parts the sizes of a family into few boxes, within each of which all sizes agree.


Sizes: TypeAlias = tuple[int, ...]
"""A value for each letter."""


class Span(NamedTuple):
    low: int
    high: int | None
    """None where it has no end."""

    def text(self, letter: str) -> str:
        if self.high is None:
            return f"{letter} ≥ {self.low}"
        return f"{letter} = {self.low}" if self.low == self.high else f"{self.low} ≤ {letter} ≤ {self.high}"


Box: TypeAlias = tuple[Span, ...]


class Monomial(NamedTuple):
    factor: Fraction
    letters: tuple[str, ...]

    def __str__(self) -> str:
        """As sympy reads it."""
        return self._written("*", "**2", "*")

    def text(self) -> str:
        return self._written(" ", "²", "", thousands=",")

    def _written(self, times: str, squared: str, between: str, thousands: str = "") -> str:
        letters = self.letters if self.factor else ()
        body = letters[0] + squared if len(set(letters)) < len(letters) else between.join(letters)
        number = "" if self.factor.numerator == 1 and body else f"{self.factor.numerator:{thousands}}"
        return times.join(filter(None, (number, body))) + f"/{self.factor.denominator}" * (self.factor.denominator > 1)


@dataclass(frozen=True)
class Case:
    """Sizes with one verdict, and one formula for the rank and for the number of rates."""

    sizes: dict[str, Span]
    verdict: str
    rank: Monomial
    parameters: Monomial

    def sizes_text(self) -> str:
        return ", ".join(span.text(letter) for letter, span in self.sizes.items())

    def to_json(self) -> dict[str, Any]:
        sizes = {letter: list(span) for letter, span in self.sizes.items()}
        return {"sizes": sizes, "verdict": self.verdict, "rank": str(self.rank), "parameters": str(self.parameters)}


def boxes(values: Mapping[Sizes, Hashable], bounds: Sizes) -> list[Box]:
    """A partition of `values` into boxes of one value. A letter at its bound stands for all from there on."""
    left, found = dict(values), []
    for corner in sorted(values, reverse=True):
        if corner in left:
            low = max(_low_corners(left, corner), key=lambda low: _area(low, corner))
            for sizes in product(*(range(start, end + 1) for start, end in zip(low, corner, strict=True))):
                del left[sizes]
            ends = (None if end == bound else end for end, bound in zip(corner, bounds, strict=True))
            found.append(tuple(map(Span, low, ends)))
    return found[::-1]


def _area(low: Sizes, high: Sizes) -> int:
    return prod(end - start + 1 for start, end in zip(low, high, strict=True))


def _low_corners(left: Mapping[Sizes, Hashable], corner: Sizes) -> Iterator[Sizes]:
    """Of the boxes of one value that end at `corner`: for each start of the first letter, the widest."""
    value, (first, *rest) = left[corner], corner
    least = 0
    while left.get((first, *rest)) == value:
        if rest:
            second = rest[0]
            while second > least and left.get((first, second - 1)) == value:
                second -= 1
            least = second
        yield (first, least)[: len(corner)]
        first -= 1
