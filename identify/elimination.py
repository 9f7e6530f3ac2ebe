"""Sparse Gauss-Jordan elimination over the rationals or modulo a prime."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from flint import fmpq, nmod

from qecid.text import from_flint

PRIME = 2**61 - 1
# About two minutes of arithmetic on small numbers.
_WORK_LIMIT = 200_000_000

Row: TypeAlias = dict[int, Any]
"""A sparse vector with entries in flint's fmpq or nmod."""
Field: TypeAlias = Callable[[Fraction], Any]


class RankUnknownError(Exception):
    """An engine could not find the rank. The message gives the cause."""


def modular(number: Fraction) -> nmod:
    """Raises ZeroDivisionError if the prime divides the denominator."""
    return nmod(number.numerator % PRIME, PRIME) / (number.denominator % PRIME)


def row_reduce(rows: Iterable[Mapping[int, Any]]) -> dict[int, Row]:
    """The reduced row echelon form, as {pivot: the rest of its row}; the pivot's own entry is 1.

    Short rows and rare columns go first (Markowitz's rule), which keeps the matrices of local noise sparse.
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
    for row in reversed(echelon.values()):
        for later in [column for column in row if column in echelon]:
            work.subtract(row, row.pop(later), echelon[later])
    return echelon


def null_basis(echelon: Mapping[int, Row], columns: Iterable[int], one: Any = None) -> list[Row]:
    """One null vector for each column without a pivot. That column comes first in it, with entry 1."""
    basis = {column: {column: fmpq(1) if one is None else one} for column in columns if column not in echelon}
    for pivot, row in echelon.items():
        for column, value in row.items():
            basis[column][pivot] = -value
    return list(basis.values())


def first_independent(rows: Iterable[Mapping[int, fmpq]]) -> list[int]:
    """The positions of the rows that those before them do not span."""
    exact = list(rows)
    # Independent modulo a prime is independent, and fractions would swell.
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
    """The rows of the matrix that has these numbered columns."""
    rows: defaultdict[Any, Row] = defaultdict(dict)
    for column, vector in vectors:
        for row, value in vector.items():
            rows[row][column] = value
    return list(rows.values())


class _Work:
    """Row operations, counted so that fill-in or swelling fractions end in an honest 'unknown'."""

    def __init__(self) -> None:
        self._done = 0

    def subtract(self, target: Row, factor: Any, row: Row) -> None:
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
