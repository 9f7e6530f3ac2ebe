"""The ways to read a bare matrix as operators, and the evidence that chooses among them."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.codes import require_few_overlaps, symplectic_products
from qecid.identify.errors import InputError
from qecid.identify.formats.code_files.blocks import Document

# A reading other than [X|Z] is taken only if this many pairs of rows could have anticommuted, and do not.
_CONVINCING_PAIRS = 3
_DESCRIPTIONS = {
    "xz": "rows [X|Z]",
    "interleaved": "columns x1 z1 x2 z2 …",
    "classical": "a classical parity-check matrix, one Z check a row",
    "gf4": "digits of GF(4), with 0, 1, 2 = ω and 3 = ω² as I, X, Z and Y",
    "gf4-linear": "a code that is linear over GF(4), each row with its multiple by ω",
}


@dataclass(frozen=True)
class Reading:
    layout: str
    sign_column: int | None = None
    """0 for the first, −1 for the last."""

    def describe(self) -> str:
        sign = {None: "", 0: " after a column of signs", -1: " and then a column of signs"}[self.sign_column]
        return _DESCRIPTIONS[self.layout] + sign

    def operators(self, matrix: sparse.csr_array) -> gf2.Bits:
        """Rows [X|Z]."""
        if self.layout.startswith("gf4"):
            x, z = (
                gf2.as_bits(sparse.csr_array((matrix.data >> bit, matrix.indices, matrix.indptr), matrix.shape))
                for bit in (0, 1)
            )
            rows = gf2.join(x, z)
            if self.layout == "gf4":
                return rows
            order = np.arange(2 * rows.shape[0]).reshape(2, -1).T.ravel()
            return gf2.stack(rows, gf2.join(z, gf2.reduced(x + z)))[order]
        bits = gf2.as_bits(matrix)
        if self.sign_column is not None:
            bits = bits[:, 1:] if self.sign_column == 0 else bits[:, :-1]
        if self.layout == "classical":
            return gf2.join(gf2.zeros(*bits.shape), bits)
        return gf2.join(bits[:, 0::2], bits[:, 1::2]) if self.layout == "interleaved" else gf2.reduced(bits)


def is_gf4(matrix: sparse.csr_array) -> bool:
    return bool(matrix.nnz and matrix.data.min() > 0 and 1 < matrix.data.max() <= 3)


def choose_reading(matrix: sparse.csr_array, layout: str | None, document: Document, *, is_array: bool) -> Reading:
    """Notes the choice, and every other reading that gives a valid code."""
    possible = _possible(matrix, layout)
    if not possible:
        raise InputError(f"--layout {layout} needs digits from 0 to 3, and the matrix has others.")
    valid = [reading for reading in possible if _commute(reading.operators(matrix))]
    if layout is not None:
        chosen, others = (valid or possible)[0], []
    else:
        chosen = _by_evidence(matrix, valid, document, is_array) or possible[0]
        others = [reading for reading in valid if reading.layout != chosen.layout and _differs(reading, chosen, matrix)]
    note = f"Read as {chosen.describe()}"
    note += "; --noise x gives it bit flips alone." if chosen.layout == "classical" else "."
    for other in {reading.layout: reading for reading in reversed(others)}.values():
        if other.layout != "classical":
            note += f" The rows also commute as {other.describe()}: --layout {other.layout}."
    if chosen.layout != "classical" and layout is None and not is_gf4(matrix):
        note += " For a classical parity-check matrix, give --layout classical, or the file as --hz."
    document.notes.append(note)
    return chosen


def _possible(matrix: sparse.csr_array, layout: str | None) -> list[Reading]:
    """In order of preference."""
    signs = [None] if matrix.shape[1] % 2 == 0 else [-1, 0] if matrix.shape[1] > 1 else []
    binary = [*(Reading(name, sign) for name in ("xz", "interleaved") for sign in signs), Reading("classical")]
    are_digits = not matrix.nnz or (matrix.data.min() > 0 and matrix.data.max() <= 3)
    over_gf4 = [Reading("gf4"), Reading("gf4-linear")] if are_digits else []
    if layout is not None:
        return [reading for reading in binary + over_gf4 if reading.layout == layout]
    return over_gf4 + binary if is_gf4(matrix) else binary


def _by_evidence(matrix: sparse.csr_array, valid: list[Reading], document: Document, is_array: bool) -> Reading | None:
    """None where the first possible reading should report its fault."""
    if is_gf4(matrix) and (valid[0].layout == "gf4" or not is_array):
        valid = [reading for reading in valid if reading.layout.startswith("gf4")]
        is_named = re.search(r"GF\((4|2\^2)\)", f"{document.remarks} {document.prose}")
        if valid and not (is_array or is_named or _overlapping_pairs(valid[0].operators(matrix))):
            raise InputError("the matrix holds more than 0 and 1. If these are digits of GF(4), give --layout gf4.")
    if re.search(r"(?i)interleav|intercalat|pair ?= ?1|x_?[01]\W+z_?[01]\W+x", document.remarks):
        return next((reading for reading in _possible(matrix, "interleaved")), None)
    if document.expected("n") is not None:
        fitting = [reading for reading in valid if _has_size(reading.operators(matrix), document)]
        if fitting:
            return fitting[0]
    for reading in valid:
        rows = reading.operators(matrix)
        if reading.sign_column is not None:
            is_taken = matrix[:, [reading.sign_column]].nnz == 0 and _overlapping_pairs(rows) > 0
        elif reading.layout == "interleaved":
            is_taken = _overlapping_pairs(rows) >= _CONVINCING_PAIRS
        else:
            # Text of even width that does not commute more likely has a slip in it than is classical.
            is_taken = reading.layout != "classical" or is_array or matrix.shape[1] % 2 == 1
        if is_taken:
            return reading
    return None


def _has_size(rows: gf2.Bits, document: Document) -> bool:
    n, k = rows.shape[1] // 2, document.expected("k")
    return n == document.expected("n") and (k is None or n - gf2.rank(rows) == k)


def _differs(reading: Reading, chosen: Reading, matrix: sparse.csr_array) -> bool:
    if reading.layout == "gf4-linear":
        return gf2.rank(reading.operators(matrix)) > gf2.rank(chosen.operators(matrix))
    return True


def _commute(rows: gf2.Bits) -> bool:
    require_few_overlaps(rows)
    return not symplectic_products(rows, rows).nnz


def _overlapping_pairs(rows: gf2.Bits) -> int:
    x, z = (rows[:, half].astype(np.int32) for half in np.split(np.arange(rows.shape[1]), 2))
    overlaps = x @ z.T
    return int(sparse.triu(overlaps + overlaps.T, k=1).nnz)
