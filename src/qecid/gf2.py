"""Linear algebra over GF(2): sparse matrices for products, Python integers as bit vectors for elimination."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import limits
from qecid.errors import InputError

Bits: TypeAlias = sparse.csr_array
"""A sparse matrix over GF(2) that stores only its ones, in sorted order."""

Ints: TypeAlias = NDArray[np.int64]
_ROWS_AT_ONCE = 1 << 16


# Sparse matrices


def as_bits(matrix: Any) -> Bits:
    """Any dense or sparse matrix of whole numbers, reduced modulo 2."""
    return reduced(whole_numbers(matrix).astype(np.uint8))


def whole_numbers(matrix: Any) -> sparse.csr_array:
    """Any dense or sparse matrix, checked to hold only whole numbers."""
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError("the matrix has rows of different lengths. Give every row one entry a column.") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"expected a matrix of zeros and ones, found shape {matrix.shape} and type {matrix.dtype}.")
    limits.require(max(matrix.shape), 2 * limits.QUBITS, "rows or columns")
    if not sparse.issparse(matrix):
        places = np.nonzero(matrix)
        matrix = sparse.coo_array(
            (matrix[places].astype(np.float64 if matrix.dtype.kind == "f" else np.int64), places), matrix.shape
        )
    entries = sparse.coo_array(matrix)
    broken = np.flatnonzero(
        ~np.isfinite(entries.data) | (entries.data != np.round(entries.data + 0)) | (np.abs(entries.data + 0) > 2**62)
    )
    if len(broken):
        first = broken[0]
        raise InputError(
            f"row {entries.row[first] + 1}, column {entries.col[first] + 1} is {entries.data[first]}. "
            "A check matrix holds whole numbers."
        )
    numbers = sparse.csr_array(entries.astype(np.int64))
    numbers.eliminate_zeros()
    return numbers


def reduced(matrix: sparse.sparray) -> Bits:
    """A sparse matrix of uint8 counts as Bits. Overflow keeps parity, so sums and products may wrap."""
    return reduced_in_place(sparse.csr_array(matrix, dtype=np.uint8, copy=True))


def reduced_in_place(bits: sparse.csr_array) -> Bits:
    """As `reduced`, for a matrix that nothing else holds."""
    bits.sum_duplicates()
    bits.data &= 1
    bits.eliminate_zeros()
    return bits


def from_supports(rows: Sequence[Collection[int]], width: int) -> Bits:
    """The matrix with ones at the listed columns of each row; a column listed twice cancels."""
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.fromiter(chain.from_iterable(rows), dtype=np.int64, count=starts[-1])
    return reduced(sparse.csr_array((np.ones(len(columns), np.uint8), columns, starts), shape=(len(rows), width)))


def supports(bits: Bits) -> list[list[int]]:
    """The columns of the ones in each row."""
    columns = bits.indices.tolist()
    return [columns[start:end] for start, end in pairwise(bits.indptr.tolist())]


def row_keys(bits: Bits) -> list[bytes]:
    """For each row, bytes that are equal for equal rows, and sort as their lists of columns do."""
    data = bits.indices.astype(">u4").tobytes()
    return [data[start:end] for start, end in pairwise((4 * bits.indptr.astype(np.int64)).tolist())]


def numbered(keys: Iterable[Hashable]) -> Ints:
    """Equal keys get the same number, counted in the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def equal_rows(bits: Bits) -> Ints:
    """For each row, the position of the first that equals it. Rows are sorted by a hash, and then compared."""
    weights = np.random.default_rng(0).integers(0, 2**64, bits.shape[1], np.uint64)
    hashes = [bits[start : start + _ROWS_AT_ONCE] @ weights for start in range(0, bits.shape[0] + 1, _ROWS_AT_ONCE)]
    _, firsts, alike = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
    positions: Ints = firsts[alike]
    later = np.flatnonzero(positions != np.arange(len(positions)))
    if (bits[later] != bits[positions[later]]).nnz:
        known: dict[bytes, int] = {}
        return np.array([known.setdefault(key, row) for row, key in enumerate(row_keys(bits))], np.int64)
    return positions


def in_order_of_appearance(labels: Ints) -> tuple[Ints, Ints]:
    """Equal labels get the same number, counted as they first come. Also where each number first comes."""
    _, firsts, alike = np.unique(labels, return_index=True, return_inverse=True)
    is_first = np.zeros(len(labels), bool)
    is_first[firsts] = True
    return (np.cumsum(is_first) - 1)[firsts][alike], np.flatnonzero(is_first)


def numbered_rows(bits: Bits) -> tuple[Ints, Ints]:
    """As `in_order_of_appearance`, for rows."""
    positions = equal_rows(bits)
    is_first = positions == np.arange(len(positions))
    return (np.cumsum(is_first) - 1)[positions], np.flatnonzero(is_first)


def zeros(height: int, width: int) -> Bits:
    return sparse.csr_array((height, width), dtype=np.uint8)


def identity(size: int) -> Bits:
    return sparse.eye_array(size, dtype=np.uint8, format="csr")


def stack(*blocks: Bits) -> Bits:
    return reduced_in_place(sparse.vstack(blocks, format="csr", dtype=np.uint8))


def join(*blocks: Bits) -> Bits:
    """The blocks side by side."""
    return reduced_in_place(sparse.hstack(blocks, format="csr", dtype=np.uint8))


# Bit vectors and elimination


def pack(support: Iterable[int]) -> int:
    """The bit vector with ones at `support`."""
    vector = 0
    for bit in support:
        vector ^= 1 << bit
    return vector


def ones(vector: int) -> Iterator[int]:
    """The positions of a bit vector's ones, highest first."""
    while vector:
        top = vector.bit_length() - 1
        yield top
        vector ^= 1 << top


def is_odd(check: int, vector: int) -> bool:
    """The inner product of two bit vectors."""
    return (check & vector).bit_count() & 1 == 1


class Basis:
    """An echelon basis of bit vectors, keyed by leading bit.

    The lowest `tag_bits` bits of a vector ride along and are never pivots. They record right-hand sides, or which
    inputs were combined.
    """

    def __init__(self, vectors: Iterable[int] = (), *, tag_bits: int = 0) -> None:
        self.rows: dict[int, int] = {}
        self._tag_bits = tag_bits
        for vector in vectors:
            self.add(vector)

    def __len__(self) -> int:
        return len(self.rows)

    def residue(self, vector: int) -> int:
        """`vector` with leading pivots cleared: only its tag is left exactly when it lies in the span."""
        while (row := self.rows.get(vector.bit_length() - 1)) is not None:
            vector ^= row
        return vector

    def add(self, vector: int) -> int:
        """Extends the span by `vector`, and returns its residue."""
        vector = self.residue(vector)
        if vector >> self._tag_bits:
            self.rows[vector.bit_length() - 1] = vector
        return vector

    def reduced_rows(self) -> dict[int, int]:
        """The reduced row echelon form: each pivot stands in its own row alone."""
        pivots = pack(self.rows)
        done: dict[int, int] = {}
        for pivot in sorted(self.rows):
            row = self.rows[pivot]
            for lower in ones((row & pivots) ^ (1 << pivot)):
                row ^= done[lower]
            done[pivot] = row
        return done


def rank(bits: Bits) -> int:
    return len(Basis(map(pack, supports(bits))))


def independent_columns(bits: Bits, *, at_most: int) -> list[int]:
    """The first columns that determine all others. The search stops once it has more than `at_most`."""
    basis = Basis()
    chosen: list[int] = []
    by_column = sparse.csr_array(bits.T)
    for column in np.flatnonzero(np.diff(by_column.indptr)).tolist():
        dense = np.zeros(bits.shape[0], np.uint8)
        dense[by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]] = 1
        if basis.add(int.from_bytes(np.packbits(dense).tobytes())):
            chosen.append(column)
            if len(chosen) > at_most:
                break
    return chosen


# The Walsh-Hadamard transform


def walsh_transform(values: Sequence[Any]) -> list[Any]:
    """Entry a is Σ_v (−1)^(a·v) values[v]. Applied twice, it multiplies by the length.

    The values may be any things that add and subtract: numbers, polynomials or whole rows.
    """
    result = list(values)
    for _ in range(len(result).bit_length() - 1):
        pairs = list(zip(result[0::2], result[1::2], strict=True))
        result = [x + y for x, y in pairs] + [x - y for x, y in pairs]
    return result


def eigenvalues(size: int, syndromes: Sequence[int], probabilities: Sequence[Any]) -> list[Any]:
    """λ(a) = 1 − 2 Σ_e θ_e [a·s(e) odd] for each a below `size`: the transform of the channel's distribution."""
    distribution = [probabilities[0] * 0] * size
    distribution[0] += 1
    for syndrome, probability in zip(syndromes, probabilities, strict=True):
        distribution[syndrome] += probability
        distribution[0] -= probability
    return walsh_transform(distribution)
