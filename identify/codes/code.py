"""The stabilizer code type."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.codes.logicals import find_logicals
from qecid.identify.codes.pauli import count_qubits, parse_pauli, symplectic_products, to_matrix, to_strings
from qecid.identify.errors import InputError, at_place


@dataclass(frozen=True, eq=False, repr=False)
class StabilizerCode:
    """A stabilizer code with its measured checks, which may be redundant. Build one with a `from_` method.

    >>> code = StabilizerCode.from_paulis(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    >>> code
    <StabilizerCode [[5,1]] with 4 checks>
    >>> code.syndrome("XIIII")
    (0, 0, 0, 1)
    >>> code.is_perfect()
    True
    """

    check_matrix: gf2.Bits
    """One row [X|Z] for each syndrome bit."""
    logical_matrix: gf2.Bits
    """Rows X̄_1 … X̄_k, then Z̄_1 … Z̄_k."""
    base: "StabilizerCode | None" = None
    """For a concatenated code, the code of each block."""
    levels: int = 1

    @staticmethod
    def from_paulis(stabilizers: Iterable[object], *, logicals: Iterable[object] = ()) -> "StabilizerCode":
        """From Pauli strings or stim.PauliStrings. Logical operators are found if not given."""
        stabilizers, logicals = list(stabilizers), list(logicals)
        if not stabilizers:
            raise InputError("there are no stabilizers. Give at least one, like ZZI.")
        places = [f"stabilizer {row + 1}" for row in range(len(stabilizers))]
        places += [f"logical operator {row + 1}" for row in range(len(logicals))]
        paulis = []
        for text, place in zip(stabilizers + logicals, places, strict=True):
            with at_place(place):
                paulis.append(parse_pauli(text))
        rows = to_matrix(paulis, count_qubits(paulis, places))
        return checked_code(rows[: len(stabilizers)], rows[len(stabilizers) :], places)

    @staticmethod
    def from_symplectic(matrix: Any) -> "StabilizerCode":
        """From a NumPy or SciPy matrix with rows [X|Z]."""
        rows = gf2.as_bits(matrix)
        if rows.shape[1] % 2:
            raise InputError(
                f"a matrix [X|Z] has an even number of columns, not {rows.shape[1]}. "
                "Give a classical parity-check matrix as --hz (hz= in Python)."
            )
        return checked_code(rows, rows[:0], [f"row {row + 1}" for row in range(rows.shape[0])])

    @staticmethod
    def from_css(*, hx: Any = None, hz: Any = None) -> "StabilizerCode":
        """From the X checks, which come first in the syndrome, and the Z checks. Either may be left out."""
        given = {name: gf2.as_bits(matrix) for name, matrix in (("Hx", hx), ("Hz", hz)) if matrix is not None}
        widths = [matrix.shape[1] for matrix in given.values()]
        if not widths:
            raise InputError("a CSS code needs Hx, Hz or both.")
        if len(set(widths)) > 1:
            raise InputError(f"Hx has {widths[0]} columns but Hz has {widths[1]}. Both need one column a qubit.")
        rows = gf2.reduced(sparse.block_diag([given.get(name, gf2.zeros(0, widths[0])) for name in ("Hx", "Hz")]))
        places = [f"row {row + 1} of {name}" for name, matrix in given.items() for row in range(matrix.shape[0])]
        return checked_code(rows, rows[:0], places)

    @property
    def num_qubits(self) -> int:
        return int(self.check_matrix.shape[1]) // 2

    @property
    def num_logical_qubits(self) -> int:
        return int(self.logical_matrix.shape[0]) // 2

    @property
    def num_checks(self) -> int:
        return int(self.check_matrix.shape[0])

    @property
    def num_independent_checks(self) -> int:
        return self.num_qubits - self.num_logical_qubits

    @property
    def stabilizers(self) -> list[str]:
        return to_strings(self.check_matrix)

    @property
    def logicals(self) -> list[str]:
        return to_strings(self.logical_matrix)

    def __repr__(self) -> str:
        return f"<StabilizerCode [[{self.num_qubits},{self.num_logical_qubits}]] with {self.num_checks} checks>"

    def syndrome(self, error: object) -> tuple[int, ...]:
        """One bit for each check: 1 where it anticommutes with the Pauli string `error`."""
        pauli = parse_pauli(error)
        count_qubits([parse_pauli("I" * self.num_qubits), pauli], ["the code", "the error"])
        return tuple(symplectic_products(to_matrix([pauli], self.num_qubits), self.check_matrix).toarray()[0].tolist())

    def syndromes(self) -> NDArray[np.uint8]:
        """Every syndrome that a data error can cause, one a row."""
        limits.require(self.num_independent_checks, limits.ENUMERATED_BITS, "independent checks to enumerate")
        found = np.zeros((1, self.num_checks), np.uint8)
        for column in gf2.independent_columns(self.check_matrix, at_most=self.num_checks):
            found = np.vstack([found, found ^ self.check_matrix[:, [column]].toarray().T])
        return found

    def is_perfect(self) -> bool:
        """Whether the single-qubit errors and the non-zero syndromes match one to one."""
        if 3 * self.num_qubits + 1 != 2**self.num_independent_checks:
            return False
        syndromes = gf2.supports(symplectic_products(single_qubit_errors(self.num_qubits, "XYZ"), self.check_matrix))
        return len({tuple(syndrome) for syndrome in syndromes if syndrome}) == 3 * self.num_qubits

    def concatenated(self, levels: int) -> "StabilizerCode":
        """This code with each qubit encoded again, `levels` deep. Checks run innermost first, block by block."""
        if not isinstance(levels, int | np.integer) or levels < 1:
            raise InputError(f"the number of levels is a whole number, at least 1, not {levels!r}.")
        if levels == 1:
            return self
        if self.num_logical_qubits != 1 or self.num_qubits == 1:
            raise InputError(
                "only a code with one logical qubit in several qubits concatenates, "
                f"and this is [[{self.num_qubits},{self.num_logical_qubits}]]."
            )
        limits.require(self.num_qubits ** min(levels, 64), limits.QUBITS, "qubits", "Use fewer levels.")
        code = base = self.base or self
        for _ in range(self.levels * levels - 1):
            code = _encode_each_qubit(base, code)
        return StabilizerCode(code.check_matrix, code.logical_matrix, base, self.levels * levels)


def single_qubit_errors(num_qubits: int, letters: str) -> gf2.Bits:
    """Rows [X|Z] for each of `letters` on qubit 0, then on qubit 1, and so on."""
    halves = [np.array([[letter in pair] for letter in letters], np.uint8) for pair in ("XY", "ZY")]
    return gf2.join(*(sparse.kron(gf2.identity(num_qubits), half) for half in halves))


def checked_code(checks: gf2.Bits, logicals: gf2.Bits, places: Sequence[str]) -> StabilizerCode:
    """The code with these rows, if they commute as they must. `places` names the checks, then the logicals."""
    if 0 in checks.shape:
        raise InputError("the check matrix is empty. Give at least one check.")
    overlaps = np.bincount(checks.indices, minlength=checks.shape[1]).reshape(2, -1)
    limits.require(
        min(int(overlaps[0] @ overlaps[1]), checks.shape[0] ** 2), limits.MATRIX_ENTRIES, "pairs of overlapping checks"
    )
    clashes = symplectic_products(checks, gf2.stack(checks, logicals)).tocoo()
    if clashes.nnz:
        raise InputError(
            f"{places[clashes.row[0]]} and {places[clashes.col[0]]} anticommute. "
            "Stabilizers must commute with each other and with the logical operators: look for a typing error."
        )
    found = find_logicals(checks)
    if logicals.shape[0] == 0:
        return StabilizerCode(checks, found)
    k = found.shape[0] // 2
    # Files list the pairs either as X̄_1 … X̄_k Z̄_1 … Z̄_k or as X̄_1 Z̄_1 X̄_2 Z̄_2 …
    for ordered in (logicals, gf2.stack(logicals[0::2], logicals[1::2])):
        if ordered.shape == found.shape and _is_paired(ordered):
            return StabilizerCode(checks, ordered)
    raise InputError(
        f"{places[checks.shape[0]]}: the code has k = {k}, so it needs {k} logical X and {k} logical Z operators that "
        "anticommute in pairs. Correct them, or leave them out to have them found."
    )


def _is_paired(logicals: gf2.Bits) -> bool:
    k = logicals.shape[0] // 2
    return gf2.supports(symplectic_products(logicals, logicals)) == [[(row + k) % (2 * k)] for row in range(2 * k)]


def _encode_each_qubit(outer: StabilizerCode, inner: StabilizerCode) -> StabilizerCode:
    """`outer` with a block of `inner` for each qubit, the inner checks sorted by level."""

    def in_every_block(rows: gf2.Bits) -> gf2.Bits:
        halves = rows[:, : inner.num_qubits], rows[:, inner.num_qubits :]
        return gf2.join(*(sparse.kron(gf2.identity(outer.num_qubits), half, format="csr") for half in halves))

    encoding = gf2.stack(in_every_block(inner.logical_matrix[:1]), in_every_block(inner.logical_matrix[1:]))
    layers, start, blocks = [], 0, inner.num_qubits // outer.num_qubits
    while blocks:
        end = start + blocks * outer.num_checks
        layers.append(in_every_block(inner.check_matrix[start:end]))
        start, blocks = end, blocks // outer.num_qubits
    return StabilizerCode(
        gf2.stack(*layers, outer.check_matrix @ encoding), gf2.reduced(outer.logical_matrix @ encoding)
    )
