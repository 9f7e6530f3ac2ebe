"""Sparse Gauss-Jordan elimination, over the rationals or modulo a prime.

Every rank and null space of the sparse engine comes from here, in exact arithmetic. A row is a dictionary from columns
to non-zero entries. The work is counted, so that a matrix which fills in ends in `RankUnknownError` instead of running
for hours.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from flint import fmpq, nmod

from qecid.text import from_flint

PRIME = 2**61 - 1
"""The modulus for modular ranks: a Mersenne prime that fits one machine word, as flint's `nmod` needs."""
_WORK_LIMIT = 200_000_000
"""How many entries one elimination may update. This is about two minutes of arithmetic on small numbers."""

Row: TypeAlias = dict[int, Any]
"""A sparse vector {column: entry}, with entries in flint's `fmpq` (rationals) or `nmod` (integers modulo a prime)."""
Field: TypeAlias = Callable[[Fraction], Any]
"""A function that turns a fraction into an entry of a `Row`, like `modular`."""


class RankUnknownError(Exception):
    """An engine could not find the rank. The message gives the cause."""


def modular(number: Fraction) -> nmod:
    """Return a fraction modulo `PRIME`. Raises ZeroDivisionError if the prime divides the denominator."""
    return nmod(number.numerator % PRIME, PRIME) / (number.denominator % PRIME)


def row_reduce(rows: Iterable[Mapping[int, Any]]) -> dict[int, Row]:
    """Bring sparse rows into reduced row echelon form. The given rows are not changed.

    The shortest row goes first, and its pivot is the column that the fewest other rows have. This form of Markowitz's
    rule keeps the matrices of local noise sparse.

    Returns:
        {pivot column: the rest of its row}. The pivot's own entry is 1 and is not stored. The length is the rank.

    Raises:
        RankUnknownError: If the elimination passes its limit on work.

    >>> row_reduce([{0: fmpq(2), 1: fmpq(4)}, {0: fmpq(1), 1: fmpq(2)}])
    {0: {1: 2}}
    """
    pending = [{column: value for column, value in row.items() if value} for row in rows]
    rows_with: defaultdict[int, set[int]] = defaultdict(set)
    for index, row in enumerate(pending):
        for column in row:
            rows_with[column].add(index)
    queue = [(len(row), index) for index, row in enumerate(pending) if row]
    heapq.heapify(queue)
    echelon: dict[int, Row] = {}
    work = _Work()
    while queue:
        length, index = heapq.heappop(queue)
        row = pending[index]
        # A row is queued again whenever it changes, so an entry with another length is out of date.
        if len(row) != length:
            continue
        pending[index] = {}
        for column in row:
            rows_with[column].discard(index)
        pivot = min(row, key=lambda column: (len(rows_with[column]), column))
        scale = row.pop(pivot)
        echelon[pivot] = row = {column: value / scale for column, value in row.items()}
        for other_index in rows_with.pop(pivot):
            other = pending[other_index]
            work.subtract(other, other.pop(pivot), row)
            for column in row:
                (rows_with[column].add if column in other else rows_with[column].discard)(other_index)
            if other:
                heapq.heappush(queue, (len(other), other_index))
    # Back-substitution clears the later pivots out of each earlier row.
    for row in reversed(echelon.values()):
        for later in [column for column in row if column in echelon]:
            work.subtract(row, row.pop(later), echelon[later])
    return echelon


def null_basis(echelon: Mapping[int, Row], columns: Iterable[int], one: Any = None) -> list[Row]:
    """Return a basis of the null space, with one vector for each column without a pivot.

    That column is the first key of its vector, and has the entry 1. Callers rely on this order.

    Args:
        echelon: What `row_reduce` returned.
        columns: All columns of the matrix, the empty ones included.
        one: The number 1 of the field, if that is not the rationals.

    >>> null_basis({0: {1: fmpq(2)}}, [0, 1])
    [{1: 1, 0: -2}]
    """
    basis = {column: {column: fmpq(1) if one is None else one} for column in columns if column not in echelon}
    for pivot, row in echelon.items():
        for column, value in row.items():
            basis[column][pivot] = -value
    return list(basis.values())


def first_independent(rows: Iterable[Mapping[int, fmpq]]) -> list[int]:
    """Return the positions of the rows that the rows before them do not span.

    The test is modulo `PRIME` where possible. The chosen rows are certainly independent, but a row is passed over in
    the rare case that it depends on the earlier ones only modulo the prime.
    """
    exact = list(rows)
    # Rows that are independent modulo a prime are independent over the rationals, where the fractions would swell.
    try:
        return _first_independent([{c: modular(from_flint(x)) for c, x in row.items()} for row in exact])
    except ZeroDivisionError:
        return _first_independent(exact)


def _first_independent(rows: Iterable[Mapping[int, Any]]) -> list[int]:
    pivots: dict[int, Row] = {}
    positions, work = [], _Work()
    for position, given in enumerate(rows):
        row = {column: value for column, value in given.items() if value}
        while row and (lead := min(row)) in pivots:
            work.subtract(row, row[lead], pivots[lead])
        if row:
            pivots[lead] = {column: value / row[lead] for column, value in row.items()}
            positions.append(position)
    return positions


def transposed(vectors: Iterable[tuple[int, Mapping[Any, Any]]]) -> list[Row]:
    """Return the non-empty rows of the matrix whose columns are given as pairs (column number, sparse vector)."""
    rows: defaultdict[Any, Row] = defaultdict(dict)
    for column, vector in vectors:
        for row, value in vector.items():
            rows[row][column] = value
    return list(rows.values())


class _Work:
    """A count of row operations, so that fill-in or swelling fractions end in an honest 'unknown'."""

    def __init__(self) -> None:
        self._done = 0

    def subtract(self, target: Row, factor: Any, row: Row) -> None:
        """Subtract `factor` × `row` from `target` in place, and drop the entries that become zero."""
        # Long fractions cost more: about n log n for n words of 128 bits.
        words = factor.height_bits() >> 7 if isinstance(factor, fmpq) else 0
        self._done += len(row) * (1 + words * words.bit_length())
        if self._done > _WORK_LIMIT:
            raise RankUnknownError("exact elimination passed its limit on work")
        for column, value in row.items():
            old = target.get(column)
            if new := (-factor * value if old is None else old - factor * value):
                target[column] = new
            else:
                del target[column]
