"""A block of numbers as a matrix, or as lists of qubits."""

import re
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.codes import Pauli
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.formats.code_files.blocks import Block


def as_matrix(block: Block) -> sparse.csr_array:
    """The block's whole numbers, not yet reduced. Bars must stand in the same place in every row."""
    if block.array is not None:
        with at_place(block.label) if block.label else nullcontext():
            return gf2.whole_numbers(block.array)
    places = block.places
    if block.paulis:
        kinds = [isinstance(row.content, Pauli) for row in block.rows]
        raise InputError(
            f"{places[0]} and {places[kinds.index(not kinds[0])]} mix Pauli strings with binary rows. Use one form."
        )
    rows = ["".join(row.cells).replace("-1", "1") for row in block.entries]
    for row, entries, place in zip(rows, block.entries, places, strict=True):
        is_run = len(row) > len(entries.cells) > 1
        if row.strip("01" if is_run else "0123") or re.search("[^0-3]", row):
            raise InputError(
                f"{place}: {quoted(' '.join(entries.cells))} holds more than 0 and 1. Label lists of qubits as X "
                "checks or "
                "Z checks. Only qubit codes are read, not qudit ones."
            )
        if len(row) != len(rows[0]):
            raise InputError(
                f"{places[0]} has {len(rows[0])} entries but {place} has {len(row)}. Make the rows one length."
            )
    limits.require(len(rows) * len(rows[0]), limits.MATRIX_ENTRIES, "entries")
    digits = np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1) - ord("0")
    return gf2.whole_numbers(digits)


def between_bars(block: Block) -> sparse.csr_array:
    """The columns of rows [X|Z], without any sign that a second bar sets apart."""
    matrix = as_matrix(block)
    width, columns = matrix.shape[1], slice(None)
    for entries, place in zip(block.entries, block.places, strict=True):
        edges = [0, *(len("".join(entries.cells[:bar]).replace("-", "")) for bar in entries.bars), width]
        sizes = np.diff(edges).tolist()
        if len(sizes) == 3 and sizes[0] == sizes[1] and sizes[2] == 1:
            columns = slice(None, -1)
        elif len(sizes) == 3 and sizes[0] == 1 and sizes[1] == sizes[2]:
            columns = slice(1, None)
        elif entries.bars and sizes != [width // 2] * 2:
            raise InputError(f"{place}: a row [X|Z] has as many entries before its bar as after it.")
    if matrix.nnz and matrix.data.max() > 1:
        raise InputError(f"{block.name}: rows [X|Z] hold only 0 and 1. Only qubit codes are read, not qudit ones.")
    return matrix[:, columns]


def qubit_lists(block: Block) -> list[list[int]] | None:
    """The rows as lists of qubits, if they can be that: no row names a qubit twice. Arrays may be padded with −1."""
    if isinstance(block.array, np.ndarray) and block.array.dtype.kind in "iuf" and block.array.size <= 1 << 22:
        if block.array.min(initial=0) < -1 or not np.all(np.mod(block.array, 1) == 0):
            return None
        lists = [[int(qubit) for qubit in row if qubit >= 0] for row in block.array.tolist()]
    elif block.is_plain_numbers and block.entries:
        if not all(re.fullmatch("0|[1-9][0-9]{0,8}", cell) for row in block.entries for cell in set(row.cells)):
            return None
        lists = [list(map(int, row.cells)) for row in block.entries]
    else:
        return None
    return lists if all(len(set(row)) == len(row) for row in lists) else None


def cannot_be_bits(block: Block, lists: list[list[int]], num_qubits: int | None) -> bool:
    """For a block that `qubit_lists` accepts."""
    if re.search("(?i)support|qubits|indices", block.label):
        return True
    if block.array is not None:
        return bool(block.array.max(initial=0) > 1)
    rows = ["".join(map(str, row)) for row in lists]
    is_too_short = num_qubits is not None and len(rows[0]) < num_qubits and len(lists[0]) > 1
    return is_too_short or any(len(row) > 1 and re.search("[2-9]", str(row)) for row in lists)
