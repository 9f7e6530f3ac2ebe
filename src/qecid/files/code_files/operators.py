"""Turns blocks of rows into Pauli operators, as binary rows [X|Z] of shape (rows, 2n) for n qubits.

Pauli strings, rows with a bar, and matrices labelled X or Z say what they mean. A bare matrix does not: its columns may
be [X|Z], interleaved, digits of GF(4) or a classical code. `choose_reading` tries each such `Reading`, and uses the
fact
that stabilizers commute: rows (x|z) and (x'|z') commute if x·z' + z·x' = 0 modulo 2. A note names the choice and the
other layouts that would have been valid.
"""

import re
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, at_place, quoted
from qecid.files.code_files.blocks import Block, BlockRow, Document, Role
from qecid.model.codes import is_paired, require_few_overlaps
from qecid.model.paulis import FROM_ONE, Pauli, symplectic_products, to_matrix

# A reading other than [X|Z] is taken only if this many pairs of rows could have anticommuted, and do not.
_CONVINCING_PAIRS = 3
_DESCRIPTIONS = {
    "xz": "rows [X|Z]",
    "interleaved": "columns x1 z1 x2 z2 …",
    "classical": "a classical parity-check matrix, one Z check a row",
    "gf4": "digits of GF(4), with 0, 1, 2 = ω and 3 = ω² as I, X, Z and Y",
    "gf4-linear": "a code that is linear over GF(4), each row with its multiple by ω",
}


class Operators:
    """Reads the blocks of one document as operators on one number of qubits, `num_qubits`.

    The `leading` blocks fix that number and the order of the columns. `of` then reads any other block to match.
    `layout` is the user's choice for a bare matrix, if any. Notes are added to the document.
    """

    def __init__(self, document: Document, blocks: list[Block], leading: list[Block], layout: str | None) -> None:
        self._document, self._reading = document, Reading("xz")
        self._is_z_first = re.search(r"\bZ ?\| ?X\b", f"{document.remarks} {document.prose}") is not None
        used = [block for block in blocks if block.role.kind in ("checks", "logical", "gauge", "basis")]
        _read_qubit_lists(used, document)
        self.leading = self._read_leading(leading, layout)
        """The blocks, perhaps merged, with their rows where these have a width of their own."""
        widths = {rows.shape[1] // 2 for _, rows in self.leading if rows is not None}
        spelled = [pauli.length for block in leading for pauli in block.paulis if pauli.length]
        self.num_qubits = self._count_qubits(used, next(iter([*spelled, *sorted(widths, reverse=True)]), None))

    def of(self, block: Block) -> gf2.Bits | None:
        """Return a block's operators as rows [X|Z], or None if its rows do not fit the qubits."""
        n = self.num_qubits
        if block.paulis and not block.entries:
            is_fitting = all(pauli.min_qubits <= n and pauli.length in (None, n) for pauli in block.paulis)
            return to_matrix(block.paulis, n) if is_fitting else None
        if not block.is_plain_numbers:
            rows = self._symplectic(block)
            return rows if rows.shape[1] == 2 * n else None
        matrix = as_matrix(block)
        if matrix.shape[1] == n and (is_gf4(matrix) or self._reading.layout.startswith("gf4")):
            return Reading("gf4").operators(matrix)
        if matrix.shape[1] == n and block.role.basis:
            return _in_basis(self._bits(matrix, block), block.role.basis)
        if self._reading.layout == "classical":
            return self._reading.operators(matrix) if matrix.shape[1] == n else None
        if matrix.shape[1] == 2 * n + (self._reading.sign_column is not None):
            return self._reading.operators(matrix)
        return gf2.as_bits(matrix) if matrix.shape[1] == 2 * n and not self._reading.layout.startswith("gf4") else None

    def _read_leading(self, blocks: list[Block], layout: str | None) -> list[tuple[Block, gf2.Bits | None]]:
        """Read the leading blocks as one bare matrix, as the two halves of one, or else each by itself."""
        plain = [block for block in blocks if block.is_plain_numbers]
        bare = [block for block in plain if not block.role.basis]
        if len(bare) == len(blocks):
            return [self._read_bare(_merged(bare), layout)]
        if pair := self._as_one_matrix(plain, layout) if len(plain) == len(blocks) and not bare else None:
            return [pair]
        if layout is not None and (
            layout != "xz" or not any(b.entries or b.is_symplectic for b in blocks if not b.is_plain_numbers)
        ):
            raise InputError("--layout says how to read a bare matrix, and these rows say it themselves. Leave it out.")
        return [(block, self._with_own_width(block)) for block in blocks]

    def _with_own_width(self, block: Block) -> gf2.Bits | None:
        """Read a block of numbers that shows its own number of qubits, and return None for any other block."""
        if block.is_plain_numbers:
            return _in_basis(self._bits(as_matrix(block), block), block.role.basis) if block.role.basis else None
        return self._symplectic(block) if block.entries or block.is_symplectic else None

    def _symplectic(self, block: Block) -> gf2.Bits:
        """Read a block that is marked as [X|Z], and swap its halves if the text says [Z|X]."""
        rows = gf2.as_bits(block.array if block.is_symplectic else between_bars(block))
        if self._is_z_first:
            self._note("Read as rows [Z|X], as the text says.")
            return gf2.join(rows[:, rows.shape[1] // 2 :], rows[:, : rows.shape[1] // 2])
        return rows

    def _read_bare(self, block: Block, layout: str | None) -> tuple[Block, gf2.Bits]:
        """Read a matrix whose label names no basis, and keep the chosen reading for the other blocks."""
        matrix = as_matrix(block)
        if block.role.kind == "gauge":
            if layout is None and matrix.shape[1] % 2:
                raise InputError(f"{block.name} has an odd number of columns. Label it X or Z, or give --layout.")
            layout = layout or ("gf4" if is_gf4(matrix) else "xz")
        if layout is None:
            _refuse_other_meanings(block, matrix)
            if (stabilizers := _stabilizers_of_tableau(matrix)) is not None:
                self._note("Read as a tableau: destabilizers, which were not used, and then stabilizers [X|Z].")
                return replace(block, rows=[], array=stabilizers), stabilizers
        self._reading = choose_reading(matrix, layout, self._document, is_array=block.array is not None)
        if (
            self._reading.layout == "classical"
            and layout is None
            and re.fullmatch(r"G|(?i:.*generator.matrix.*)", block.label)
        ):
            raise InputError(
                f"{block.name} seems a generator matrix. Give the checks; or if these are they, --layout classical."
            )
        if not self._reading.layout.startswith("gf4"):
            self._bits(matrix, block, is_chosen=layout is not None)
        rows = self._reading.operators(matrix)
        return (block if rows.shape[0] == len(block) else replace(block, rows=[], array=rows)), rows

    def _as_one_matrix(self, blocks: list[Block], layout: str | None) -> tuple[Block, gf2.Bits] | None:
        """Join blocks for X and Z that are the halves of a matrix [X|Z], or its rows. Return None for a CSS pair."""
        if [block.role.basis for block in blocks] not in (["X", "Z"], ["Z", "X"]) or blocks[0].role.kind == "gauge":
            return None
        if not self._document.may_join_halves:
            return None
        first, second = sorted(blocks, key=lambda block: block.role.basis)
        x, z = (gf2.as_bits(as_matrix(block)) for block in (first, second))
        half = x.shape[1] // 2
        are_apart = x.shape[1] == z.shape[1] == 2 * half and not (x[:, half:].nnz or z[:, :half].nnz)
        if are_apart and x.nnz and z.nnz and self._document.expected("n") != x.shape[1]:
            self._note(f"The rows of {first.name} and {second.name} were read as [X|Z], with {half} qubits.")
            return Block("the checks", first.role, "", array=gf2.stack(x, z)), gf2.stack(x, z)
        if x.shape != z.shape:
            return None
        rows = gf2.join(x, z)
        require_few_overlaps(rows)
        is_css = not gf2.reduced(x @ z.T).nnz and np.diff(x.indptr).all() and np.diff(z.indptr).all()
        is_asked = layout == "xz" or first.role.kind == "half"
        if not is_asked and symplectic_products(rows, rows).nnz:
            return None
        if is_css and not is_asked:
            if len(first.label) == 1:
                self._note("X and Z were read as a CSS pair. They also commute as the halves of [X|Z]: --layout xz.")
            return None
        self._note(f"{first.name} and {second.name} were read as the halves of rows [X|Z], not as a CSS pair.")
        return Block("the checks", Role("checks"), "", array=rows), rows

    def _bits(self, matrix: sparse.csr_array, block: Block, *, is_chosen: bool = False) -> gf2.Bits:
        """Reduce a matrix modulo 2, with a note. In text, larger entries are refused unless a layout `is_chosen`."""
        if matrix.nnz and matrix.data.max() > 1 and block.array is None and not is_chosen:
            raise InputError(f"{block.name} holds more than 0 and 1. For digits of GF(4), label it checks alone.")
        if matrix.nnz and (matrix.data.max() > 1 or matrix.data.min() < -1):
            self._note(f"Entries such as {abs(matrix.data).max()} in {block.name} were reduced modulo 2.")
        return gf2.as_bits(matrix)

    def _count_qubits(self, blocks: list[Block], width: int | None) -> int:
        """Return the number of qubits, and renumber rows that count their qubits from 1.

        `width` is the number that the leading blocks show, if they do.
        """
        paulis = [pauli for block in blocks for pauli in block.paulis]
        width = width or next((pauli.length for pauli in paulis if pauli.length), None)
        qubits = {qubit for pauli in paulis if pauli.length is None for qubit in pauli.x | pauli.z}
        n = width or self._document.expected("n")
        if qubits and 0 not in qubits:
            is_stim = any("*" in row.text for block in blocks for row in block.rows)
            if max(qubits) == n or (n is None and not is_stim):
                self._note(FROM_ONE)
                _count_from_zero(self._document.blocks)
                qubits = {max(qubits) - 1}
            else:
                self._note("No stabilizer touches qubit 0. Qubits count from 0: renumber them if yours start at 1.")
        n = width or max(self._document.stated.get("n", 0), max(qubits, default=0) + 1)
        limits.require(n, limits.QUBITS, "qubits")
        return n

    def _note(self, note: str) -> None:
        if note not in self._document.notes:
            self._document.notes.append(note)


def _in_basis(bits: gf2.Bits, basis: str) -> gf2.Bits:
    """Turn a matrix of shape (rows, n) into rows [X|Z] that are all of type X or all of type Z."""
    halves = bits, gf2.zeros(*bits.shape)
    return gf2.join(*(halves if basis == "X" else halves[::-1]))


def _merged(blocks: list[Block]) -> Block:
    """Join single labelled rows, like g1 and g2, into one block. Two whole matrices are refused."""
    if len(blocks) == 1:
        return blocks[0]
    if any(block.array is not None for block in blocks) or sum(len(block) > 1 for block in blocks) > 1:
        raise InputError(
            f"{blocks[0].name} and {blocks[1].name} are both matrices of checks. Keep one, or name them Hx and Hz."
        )
    return replace(blocks[0], rows=[row for block in blocks for row in block.rows], gaps=[])


def _read_qubit_lists(blocks: list[Block], document: Document) -> None:
    """Rewrite blocks that list qubits as Pauli operators. If one block surely lists qubits, so do all that can."""
    found = [(block, lists) for block in blocks if block.role.basis and (lists := qubit_lists(block))]
    if not any(cannot_be_bits(block, lists, document.stated.get("n")) for block, lists in found):
        return
    for block, lists in found:
        sets = [frozenset(qubits) for qubits in lists]
        paulis = [Pauli(s, frozenset(), None) if block.role.basis == "X" else Pauli(frozenset(), s, None) for s in sets]
        block.rows, block.array = [BlockRow(*pair) for pair in zip(paulis, block.places, strict=True)], None
    document.notes.append(
        f"The rows of {', '.join(block.name for block, _ in found[:4])} were read as lists of qubits."
    )


def _count_from_zero(blocks: list[Block]) -> None:
    """Lower each qubit's number by one, in all rows that name their qubits by number."""
    for block in blocks:
        for index, row in enumerate(block.rows):
            if isinstance(pauli := row.content, Pauli) and pauli.length is None and 0 not in pauli.x | pauli.z:
                x, z = (frozenset(qubit - 1 for qubit in half) for half in (pauli.x, pauli.z))
                block.rows[index] = replace(row, content=Pauli(x, z, None))


def _refuse_other_meanings(block: Block, matrix: sparse.csr_array) -> None:
    """Refuse a bare matrix that may be lists of qubits, or the two matrices of a CSS code parted by a blank line."""
    lists = qubit_lists(block)
    if lists and cannot_be_bits(block, lists, None):
        raise InputError(
            f"{block.name} may list qubits. Label it X checks or Z checks, or give it as --hx or --hz. "
            "For digits of GF(4), give --layout gf4."
        )
    if len(block.gaps) == 1 and 1 < block.gaps[0] < len(block) - 1:
        upper, lower = matrix[: block.gaps[0]], matrix[block.gaps[0] :]
        overlaps = upper @ lower.T
        if overlaps.nnz and not (overlaps.data % 2).any():
            raise InputError(
                f"{block.places[block.gaps[0]]}: the rows above and below may be the two matrices of a CSS code. "
                "Head them Hx and Hz, or give --layout."
            )


def _stabilizers_of_tableau(matrix: sparse.csr_array) -> gf2.Bits | None:
    """Return the lower half of a tableau, or None if the matrix is none.

    A tableau has 2n rows that anticommute exactly as n destabilizers and then n stabilizers do (Aaronson and Gottesman,
    "Improved simulation of stabilizer circuits", 2004).
    """
    n = matrix.shape[0] // 2
    if n < 2 or matrix.shape not in ((2 * n, 2 * n), (2 * n, 2 * n + 1)) or matrix.nnz == matrix.shape[0]:
        return None
    rows = gf2.as_bits(matrix[:, : 2 * n])
    require_few_overlaps(rows)
    return rows[n:] if is_paired(rows) else None


# The ways to read a bare matrix, and the evidence that chooses among them.


@dataclass(frozen=True)
class Reading:
    """One way to read a bare matrix: a name from `LAYOUTS`, and perhaps a column of signs to drop."""

    layout: str
    sign_column: int | None = None
    """The column of signs: 0 for the first, −1 for the last, and None if there is none."""

    def describe(self) -> str:
        """Say in words how the matrix is read, for a note."""
        sign = {None: "", 0: " after a column of signs", -1: " and then a column of signs"}[self.sign_column]
        return _DESCRIPTIONS[self.layout] + sign

    def operators(self, matrix: sparse.csr_array) -> gf2.Bits:
        """Return the matrix as binary rows [X|Z].

        A digit of GF(4) is x + 2z. Under `gf4-linear`, each row (x|z) is followed by its multiple by ω, (z|x + z).
        """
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
    """Whether a matrix looks like digits of GF(4): its entries are 0 to 3, and one is more than 1."""
    return bool(matrix.nnz and matrix.data.min() > 0 and 1 < matrix.data.max() <= 3)


def choose_reading(matrix: sparse.csr_array, layout: str | None, document: Document, *, is_array: bool) -> Reading:
    """Choose how to read a bare matrix, under the user's `layout` if there is one.

    A note in the document names the choice, and every other reading that gives a valid code. `is_array` says that the
    matrix was stored as an array, and not typed as text.
    """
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
    """List the readings that the matrix's width and entries allow, in order of preference."""
    signs = [None] if matrix.shape[1] % 2 == 0 else [-1, 0] if matrix.shape[1] > 1 else []
    binary = [*(Reading(name, sign) for name in ("xz", "interleaved") for sign in signs), Reading("classical")]
    are_digits = not matrix.nnz or (matrix.data.min() > 0 and matrix.data.max() <= 3)
    over_gf4 = [Reading("gf4"), Reading("gf4-linear")] if are_digits else []
    if layout is not None:
        return [reading for reading in binary + over_gf4 if reading.layout == layout]
    return over_gf4 + binary if is_gf4(matrix) else binary


def _by_evidence(matrix: sparse.csr_array, valid: list[Reading], document: Document, is_array: bool) -> Reading | None:
    """Choose among the readings whose rows commute, by the file's remarks, its stated size, and the rows' overlaps.

    Returns None if none convinces. The first possible reading is then taken, and reports its own fault.
    """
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
    """Whether the rows give the n that the file expects, and its k too if it has one."""
    n, k = rows.shape[1] // 2, document.expected("k")
    return n == document.expected("n") and (k is None or n - gf2.rank(rows) == k)


def _differs(reading: Reading, chosen: Reading, matrix: sparse.csr_array) -> bool:
    """Whether another reading is worth a note. The linear one over GF(4) is only if it adds stabilizers."""
    if reading.layout == "gf4-linear":
        return gf2.rank(reading.operators(matrix)) > gf2.rank(chosen.operators(matrix))
    return True


def _commute(rows: gf2.Bits) -> bool:
    require_few_overlaps(rows)
    return not symplectic_products(rows, rows).nnz


def _overlapping_pairs(rows: gf2.Bits) -> int:
    """Count the pairs of rows that could have anticommuted, because the X part of one meets the Z part of the other."""
    x, z = (rows[:, half].astype(np.int32) for half in np.split(np.arange(rows.shape[1]), 2))
    overlaps = x @ z.T
    return int(sparse.triu(overlaps + overlaps.T, k=1).nnz)


# A block of numbers as a matrix, or as lists of qubits.


def as_matrix(block: Block) -> sparse.csr_array:
    """Return a block's whole numbers as a matrix, not yet reduced modulo 2. Rows of unequal length are refused."""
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
    """Return the columns of rows [X|Z], without any sign that a second bar sets apart. A bar must halve its row."""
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
    """Return a block's rows as lists of qubits, or None if they cannot be that.

    No row may name a qubit twice. Arrays may be padded with −1.
    """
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
    """Whether a block that `qubit_lists` turned into `lists` surely lists qubits, by its label, entries or width."""
    if re.search("(?i)support|qubits|indices", block.label):
        return True
    if block.array is not None:
        return bool(block.array.max(initial=0) > 1)
    rows = ["".join(map(str, row)) for row in lists]
    is_too_short = num_qubits is not None and len(rows[0]) < num_qubits and len(lists[0]) > 1
    return is_too_short or any(len(row) > 1 and re.search("[2-9]", str(row)) for row in lists)
