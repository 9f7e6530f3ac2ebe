"""What it takes to speak of many sizes of a code at once, for table.py and theorem.py.

The first section reads the letters and ranges that may stand for a size, a weight or a number of rounds. The second
finds the rank for a bicycle code on one torus, from the errors at a single cell, by counting syndromes up to shifts.
The third partitions the sizes into a few boxes, in each of which all sizes agree. docs/theory.md has the argument,
under "Every size at once".
"""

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

_RANGE = re.compile(r"\s*([0-9]{1,1000})\s*\.\.\s*([0-9]{1,1000})\s*")
LEFT, RIGHT = X_CHECK, Z_CHECK = 0, 1
"""The two kinds of qubit, and the two kinds of check, in each cell of a bicycle code."""
Sizes: TypeAlias = tuple[int, ...]
"""A value for each letter or range in a target."""


# Letters and ranges.


def sizes_in(target: object) -> list[str]:
    """List the sizes of a built-in code as they are written, like ['3..7'] or ['L', 'M']. Other targets have none."""
    return written_sizes(target) if isinstance(target, str) and is_built_in(target) else []


def has_letter(target: object) -> bool:
    """Tell whether a size of the target is a letter, as in toric:L."""
    return any(map(is_letter, sizes_in(target)))


def is_table(target: object, *counts: object) -> bool:
    """Tell whether a size of the target is a range, or any of `counts` (a weight, a number of rounds) is several."""
    return any(".." in size for size in sizes_in(target)) or any(map(_is_several, counts))


def refuse_sizes_among_experiments(target: object) -> None:
    """Refuse a letter or range in a list of targets. Those are experiments on one device, so each must be one code."""
    for source in listed_experiments(target) or ():
        if has_letter(source.target) or is_table(source.target):
            raise InputError(
                f"{quoted(source.target)} stands for many sizes, so it cannot be one of several targets, which are "
                "experiments on one device. Verify it in a command of its own, or give it one size."
            )


def _is_several(counts: object) -> bool:
    return ".." in counts if isinstance(counts, str) else isinstance(counts, Sequence)


def parse_range(text: str, what: str) -> range:
    """Read a range like `3..7`, which includes both ends. `what` names it in any error."""
    if not (ends := _RANGE.fullmatch(text)):
        raise InputError(f"{what} takes a whole number or a range like 3..7, not {quoted(text)}.")
    low, high = map(int, ends.groups())
    if low > high:
        raise InputError(f"the range {low}..{high} is empty. Write {high}..{low}.")
    limits.require(high - low + 1, limits.TABLE_ROWS, "rows", f"Use a shorter range for {what}.")
    return range(low, high + 1)


def counts_in(counts: Counts, flag: str) -> list[int]:
    """List the distinct numbers that `--weight` or `--repeat` was given, in ascending order."""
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


# The rank on one torus.


class Density(NamedTuple):
    """The rank and the number of rates, each divided by the number of cells of the torus."""

    rank: Fraction
    parameters: Fraction

    @property
    def is_identifiable(self) -> bool:
        return self.rank == self.parameters


def long_from(a: Polynomial, b: Polynomial, weight: int) -> tuple[int, int]:
    """Give, for each side, the length from which all lengths behave alike: more than twice the widest syndrome."""

    def along(axis: int) -> int:
        powers = [[term[axis] for term in polynomial] for polynomial in (a, b) if polynomial]
        width = max((max(own) - min(own) for own in powers), default=0)
        return 2 * width * min(weight, 2) + 1

    return along(0), along(1)


def errors_at_a_cell(terms: int, weight: int) -> int:
    """Bound the number of errors for each cell, if checks act on `terms` qubits and errors on up to `weight`."""
    return 6 + 2 * sum(comb(terms, size) * int(3**size) for size in range(2, min(weight, terms) + 1))


class Torus:
    """The bicycle code with polynomials A and B on an L × M torus, where `sizes` is (L, M).

    A set of qubits or of checks is an integer. Cell (i, j) has bit 2(i·M + j) and the next, one for each kind.
    """

    def __init__(self, sizes: tuple[int, int], a: Polynomial, b: Polynomial) -> None:
        self.rows, self.columns = sizes
        self.cells = self.rows * self.columns
        self._a, self._b = on_torus(a, sizes), on_torus(b, sizes)
        self._everything = (1 << 2 * self.cells) - 1
        self._row_starts = self._everything // ((1 << 2 * self.columns) - 1)
        self._of_first_kind = self._everything // 3

    def bit(self, kind: int, row: int = 0, column: int = 0) -> int:
        """Give the set that holds only the qubit or check of this kind in one cell."""
        return 1 << 2 * (row % self.rows * self.columns + column % self.columns) + kind

    def _around(self, kind: int, polynomial: Polynomial, sign: int) -> int:
        return sum(self.bit(kind, sign * i, sign * j) for i, j in polynomial)

    def checks(self) -> tuple[int, int]:
        """Give the qubits of the X check and of the Z check at the first cell."""
        a, b = self._a, self._b
        return self._around(LEFT, a, 1) | self._around(RIGHT, b, 1), (
            self._around(LEFT, b, -1) | self._around(RIGHT, a, -1)
        )

    def syndromes(self, qubit: int) -> dict[str, int]:
        """Give the checks that X, Y and Z flip on the qubit whose bit has this number."""
        cell, block = divmod(qubit, 2)
        in_x_checks, in_z_checks = (self._a, self._b) if block == LEFT else (self._b, self._a)
        of_x = self.shifted(self._around(Z_CHECK, in_z_checks, 1), cell)
        of_z = self.shifted(self._around(X_CHECK, in_x_checks, -1), cell)
        return {"X": of_x, "Y": of_x | of_z, "Z": of_z}

    def shifted(self, bits: int, cell: int, sign: int = 1) -> int:
        """Shift a set by the offset of cell number `cell` from the first cell, or with `sign=-1` back by it."""
        down, across = sign * (cell // self.columns) % self.rows, sign * cell % self.columns
        staying = bits & self._row_starts * ((1 << 2 * (self.columns - across)) - 1)
        bits = staying << 2 * across | (bits ^ staying) >> 2 * (self.columns - across)
        step = 2 * self.columns * down
        return (bits << step | bits >> 2 * self.cells - step) & self._everything

    def orbit(self, bits: int) -> tuple[int, Fraction]:
        """Give a label that all shifts of a set share, and the number of its distinct shifts divided by that of
        cells.
        """
        anchors = list(gf2.ones(bits & self._of_first_kind or bits))
        at_first_cell = {self.shifted(bits, anchor // 2, -1) for anchor in anchors}
        return min(at_first_cell), Fraction(len(at_first_cell), len(anchors))

    def orbits(self, sets: Iterable[int]) -> dict[int, Fraction]:
        """Give the `orbit` of each non-empty set, as {label: shifts per cell}."""
        return dict(self.orbit(bits) for bits in set(sets) if bits)


def density(torus: Torus, noise: CodeNoise) -> Density:
    """Find the rank and the number of rates per cell, for noise on one torus.

    An error with a rate of its own gives the W(v) of its syndrome alone, so the rank counts distinct non-zero
    syndromes.
    """
    heavier = torus.orbits(_sets_within_checks(torus, noise.weight))
    parameters = sum((share * 3 ** qubits.bit_count() for qubits, share in heavier.items()), Fraction(0))
    syndromes = [syndrome for qubits in heavier for syndrome in _syndromes_on(torus, qubits)]
    measurement_rates = 2 if noise.has_measurement_errors else 0
    # Where a second reading follows, a measurement error has a syndrome that no data error has.
    told_apart = measurement_rates if noise.rounds.read > 1 else 0
    if measurement_rates and not told_apart:
        syndromes += [torus.bit(X_CHECK), torus.bit(Z_CHECK)]
    if noise.kind == "depolarizing":
        return Density(_depolarizing_rank(torus, syndromes) + told_apart, parameters + 2 + measurement_rates)
    letters = "".join(CHANNELS_OF_A_QUBIT[noise.kind])
    syndromes += [torus.syndromes(block)[letter] for block in (LEFT, RIGHT) for letter in letters]
    return Density(
        sum(torus.orbits(syndromes).values(), Fraction(told_apart)), parameters + 2 * len(letters) + measurement_rates
    )


def _sets_within_checks(torus: Torus, weight: int) -> Iterator[int]:
    """List the sets of 2 to `weight` qubits within either check of the first cell."""
    for check in torus.checks():
        qubits = [1 << qubit for qubit in gf2.ones(check)]
        for size in range(2, min(weight, len(qubits)) + 1):
            yield from map(sum, combinations(qubits, size))


def _syndromes_on(torus: Torus, qubits: int) -> Iterator[int]:
    """List the syndrome of each Pauli that acts on exactly these qubits."""
    for choice in product(*(torus.syndromes(qubit).values() for qubit in gf2.ones(qubits))):
        yield reduce(xor, choice)


def _depolarizing_rank(torus: Torus, of_others: list[int]) -> Fraction:
    """Find the rank per cell of depolarizing qubits, together with other rates that have the syndromes `of_others`.

    A qubit's one rate adds to the W(v) of its X, Y and Z. Those W(v) that another rate gives alone do not count for it.
    """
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


# Cases: boxes of sizes that agree.


class Span(NamedTuple):
    """The sizes from `low` to `high`, both included."""

    low: int
    high: int | None
    """The last size, or None if the sizes have no end."""

    def text(self, letter: str) -> str:
        """Write the span as a condition on `letter`, like `L ≥ 3`."""
        if self.high is None:
            return f"{letter} ≥ {self.low}"
        return f"{letter} = {self.low}" if self.low == self.high else f"{self.low} ≤ {letter} ≤ {self.high}"


Box: TypeAlias = tuple[Span, ...]
"""A span for each letter."""


class Monomial(NamedTuple):
    """A number times up to two letters, like 6 L² or 3 LM/2."""

    factor: Fraction
    letters: tuple[str, ...]

    def __str__(self) -> str:
        """Write the monomial as sympy reads it."""
        return self._written("*", "**2", "*")

    def text(self) -> str:
        """Write the monomial for a report."""
        return self._written(" ", "²", "", thousands=",")

    def _written(self, times: str, squared: str, between: str, thousands: str = "") -> str:
        letters = self.letters if self.factor else ()
        body = letters[0] + squared if len(set(letters)) < len(letters) else between.join(letters)
        number = "" if self.factor.numerator == 1 and body else f"{self.factor.numerator:{thousands}}"
        divisor = f"/{self.factor.denominator}" if self.factor.denominator > 1 else ""
        return times.join(filter(None, (number, body))) + divisor


@dataclass(frozen=True)
class Case:
    """A box of sizes with one verdict, one formula for the rank, and one for the number of rates."""

    sizes: dict[str, Span]
    verdict: str
    rank: Monomial
    parameters: Monomial

    def sizes_text(self) -> str:
        """Write the sizes as conditions, like `L ≥ 3, M = 2`."""
        return ", ".join(span.text(letter) for letter, span in self.sizes.items())

    def to_json(self) -> dict[str, Any]:
        """Give the case as an entry of a theorem's `cases`."""
        sizes = {letter: list(span) for letter, span in self.sizes.items()}
        return {"sizes": sizes, "verdict": self.verdict, "rank": str(self.rank), "parameters": str(self.parameters)}


def boxes(values: Mapping[Sizes, Hashable], bounds: Sizes) -> list[Box]:
    """Partition the sizes in `values` into boxes of one value each, greedily from the largest sizes down.

    A letter at its bound stands for all sizes from there on, so a box that reaches the bound has no end.
    """
    left = dict(values)
    found = []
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
    """Give the low corner of the widest box of one value that ends at `corner`, for each start of the first letter."""
    value = left[corner]
    first, *rest = corner
    least = 0
    while left.get((first, *rest)) == value:
        if rest:
            second = rest[0]
            while second > least and left.get((first, second - 1)) == value:
                second -= 1
            least = second
        yield (first, least)[: len(corner)]
        first -= 1
