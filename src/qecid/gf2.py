"""Linear algebra over GF(2), the field of bits in which addition is XOR.

There are two representations. `Bits` is a SciPy sparse matrix, which suits products and very many rows. A *bit vector*
is a Python integer whose bit i is entry i, which suits Gaussian elimination, since one `^` adds two whole rows. The
*support* of a row is the list of columns in which it has a one, and leads from either form to the other.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import limits
from qecid.errors import InputError

Bits: TypeAlias = sparse.csr_array
"""A sparse uint8 matrix over GF(2) that stores only its ones, with each row's columns in ascending order."""

Ints: TypeAlias = NDArray[np.int64]
_ROWS_AT_ONCE = 1 << 16
"""Rows that `equal_rows` hashes in one product. More would save calls, but make larger temporary arrays."""


# Sparse matrices


def as_bits(matrix: Any) -> Bits:
    """Convert a user's dense or sparse matrix of whole numbers to Bits, modulo 2."""
    return reduced(whole_numbers(matrix).astype(np.uint8))


def whole_numbers(matrix: Any) -> sparse.csr_array:
    """Convert a user's dense or sparse matrix to sparse int64. Raise an InputError unless it holds whole numbers."""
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
    """Return a copy of a sparse matrix of counts as Bits, modulo 2.

    Overflow of uint8 keeps parity, so it does no harm if the sum or product that gave the counts has wrapped around.
    """
    return reduced_in_place(sparse.csr_array(matrix, dtype=np.uint8, copy=True))


def reduced_in_place(bits: sparse.csr_array) -> Bits:
    """Reduce a uint8 matrix modulo 2 and return it.

    Unlike `reduced`, this changes the matrix, so nothing else may hold it.
    """
    bits.sum_duplicates()
    bits.data &= 1
    bits.eliminate_zeros()
    return bits


def from_supports(rows: Sequence[Collection[int]], width: int) -> Bits:
    """Build the matrix with `width` columns that has ones at the columns listed in each row.

    A column listed twice cancels.
    """
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.fromiter(chain.from_iterable(rows), dtype=np.int64, count=starts[-1])
    return reduced(sparse.csr_array((np.ones(len(columns), np.uint8), columns, starts), shape=(len(rows), width)))


def supports(bits: Bits) -> list[list[int]]:
    """List the columns of the ones in each row."""
    columns = bits.indices.tolist()
    return [columns[start:end] for start, end in pairwise(bits.indptr.tolist())]


def row_keys(bits: Bits) -> list[bytes]:
    """Return a hashable key for each row. Equal rows have equal keys, and keys sort as the rows' supports do."""
    data = bits.indices.astype(">u4").tobytes()
    return [data[start:end] for start, end in pairwise((4 * bits.indptr.astype(np.int64)).tolist())]


def numbered(keys: Iterable[Hashable]) -> Ints:
    """Number the keys from 0 in order of first appearance, so that "a", "b", "a" gives 0, 1, 0."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def equal_rows(bits: Bits) -> Ints:
    """Return, for each row, the position of the first row that equals it.

    Rows are grouped by a 64-bit hash and then compared. If two different rows have one hash, a slower exact way is
    taken.
    """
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
    """Number the labels from 0 in order of first appearance.

    Returns:
        The number of each label, and for each number the position at which it first appears.
    """
    _, firsts, alike = np.unique(labels, return_index=True, return_inverse=True)
    is_first = np.zeros(len(labels), bool)
    is_first[firsts] = True
    return (np.cumsum(is_first) - 1)[firsts][alike], np.flatnonzero(is_first)


def numbered_rows(bits: Bits) -> tuple[Ints, Ints]:
    """Number the distinct rows from 0 in order of first appearance.

    Returns:
        The number of each row, and for each number the first row that has it.
    """
    positions = equal_rows(bits)
    is_first = positions == np.arange(len(positions))
    return (np.cumsum(is_first) - 1)[positions], np.flatnonzero(is_first)


def zeros(height: int, width: int) -> Bits:
    """Return the zero matrix of this shape."""
    return sparse.csr_array((height, width), dtype=np.uint8)


def identity(size: int) -> Bits:
    """Return the identity matrix of this size."""
    return sparse.eye_array(size, dtype=np.uint8, format="csr")


def stack(*blocks: Bits) -> Bits:
    """Put the blocks one below another."""
    return reduced_in_place(sparse.vstack(blocks, format="csr", dtype=np.uint8))


def join(*blocks: Bits) -> Bits:
    """Put the blocks side by side."""
    return reduced_in_place(sparse.hstack(blocks, format="csr", dtype=np.uint8))


# Bit vectors and elimination


def pack(support: Iterable[int]) -> int:
    """Return the bit vector with ones at the positions in `support`. A position listed twice cancels."""
    vector = 0
    for bit in support:
        vector ^= 1 << bit
    return vector


def ones(vector: int) -> Iterator[int]:
    """Yield the positions of a bit vector's ones, the highest first."""
    while vector:
        top = vector.bit_length() - 1
        yield top
        vector ^= 1 << top


def is_odd(check: int, vector: int) -> bool:
    """Return whether the inner product of two bit vectors is 1."""
    return (check & vector).bit_count() & 1 == 1


class Basis:
    """A basis of bit vectors in row echelon form, built by Gaussian elimination one vector at a time.

    A row's *pivot* is its highest bit. `rows` maps each pivot to its row, and `len` gives the rank.

    The lowest `tag_bits` bits of a vector are its *tag*. They are added along with the other bits but are never pivots,
    like the right half of an augmented matrix. A tag can hold a right-hand side, or record which inputs were combined.

    >>> basis = Basis([0b110, 0b011])
    >>> len(basis), basis.residue(0b101)
    (2, 0)
    """

    def __init__(self, vectors: Iterable[int] = (), *, tag_bits: int = 0) -> None:
        self.rows: dict[int, int] = {}
        self._tag_bits = tag_bits
        for vector in vectors:
            self.add(vector)

    def __len__(self) -> int:
        return len(self.rows)

    def residue(self, vector: int) -> int:
        """Add rows to `vector` until its highest bit is no pivot.

        Only its tag is left exactly if it lies in the span.
        """
        while (row := self.rows.get(vector.bit_length() - 1)) is not None:
            vector ^= row
        return vector

    def add(self, vector: int) -> int:
        """Extend the span by `vector`, and return its residue.

        Apart from the tag, that is zero unless the span grew.
        """
        vector = self.residue(vector)
        if vector >> self._tag_bits:
            self.rows[vector.bit_length() - 1] = vector
        return vector

    def reduced_rows(self) -> dict[int, int]:
        """Return the reduced row echelon form, keyed by pivot. No other row has a one at a row's pivot."""
        pivots = pack(self.rows)
        done: dict[int, int] = {}
        for pivot in sorted(self.rows):
            row = self.rows[pivot]
            for lower in ones((row & pivots) ^ (1 << pivot)):
                row ^= done[lower]
            done[pivot] = row
        return done


def rank(bits: Bits) -> int:
    """Return the rank of a matrix over GF(2)."""
    return len(Basis(map(pack, supports(bits))))


def independent_columns(bits: Bits, *, at_most: int) -> list[int]:
    """Return the columns that are independent of those before them, and so determine all others.

    The search stops once it has found `at_most` + 1, which tells the caller that the rank is past that limit.
    """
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
    """Return the Walsh-Hadamard transform, whose entry a is Σ_v (−1)^(a·v) values[v].

    The length must be a power of two. The values may be any things that add and subtract, such as fractions,
    polynomials or whole rows, so the result can be exact. Applying the transform twice multiplies each value by the
    length.
    """
    result = list(values)
    for _ in range(len(result).bit_length() - 1):
        pairs = list(zip(result[0::2], result[1::2], strict=True))
        result = [x + y for x, y in pairs] + [x - y for x, y in pairs]
    return result


def eigenvalues(size: int, syndromes: Sequence[int], probabilities: Sequence[Any]) -> list[Any]:
    """Return a channel's eigenvalues λ(a) = 1 − 2 Σ_e θ_e [a·s(e) odd], for each parity check a below `size`.

    They are the Walsh-Hadamard transform of the channel's distribution over syndromes. See docs/theory.md.

    Args:
        size: The number of possible syndromes, a power of two.
        syndromes: The syndrome s(e) of each error, as a bit vector below `size`.
        probabilities: The probability θ_e of each error, as a number or a polynomial.
    """
    distribution = [probabilities[0] * 0] * size
    distribution[0] += 1
    for syndrome, probability in zip(syndromes, probabilities, strict=True):
        distribution[syndrome] += probability
        distribution[0] -= probability
    return walsh_transform(distribution)
