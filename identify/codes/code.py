"""The stabilizer code type."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.codes.lattices import Lattice
from qecid.identify.codes.pauli import count_qubits, parse_pauli, symplectic_products, to_matrix, to_strings
from qecid.identify.codes.validation import Listed, Logicals, completed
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
    num_gauge_qubits: int = 0
    """In a subsystem code, the qubits that the checks leave free but that hold nothing."""
    lattice: Lattice | None = None
    """For a built-in code that has a geometry, where its qubits sit."""

    @staticmethod
    def from_paulis(
        stabilizers: Iterable[object] = (), *, logicals: Iterable[object] = (), gauge: Iterable[object] = ()
    ) -> "StabilizerCode":
        """From Pauli strings or stim.PauliStrings. Logical operators are found if not given.

        With `gauge` operators it is a subsystem code, whose stabilizers are found too if not given.

        >>> StabilizerCode.from_paulis(gauge=["XIXI", "IXIX", "ZZII", "IIZZ"]).stabilizers
        ['XXXX', 'ZZZZ']
        """
        lists = {"stabilizer": list(stabilizers), "logical operator": list(logicals), "gauge operator": list(gauge)}
        if not lists["stabilizer"] and not lists["gauge operator"]:
            raise InputError("there are no stabilizers. Give at least one, like ZZI.")
        places, paulis = [], []
        for what, texts in lists.items():
            for number, text in enumerate(texts, start=1):
                places.append(f"{what} {number}")
                with at_place(places[-1]):
                    paulis.append(parse_pauli(text))
        rows = to_matrix(paulis, count_qubits(paulis, places))
        edges = pairwise([0, *accumulate(map(len, lists.values()))])
        checks, unlabelled, gauge_rows = (Listed(rows[start:stop], places[start:stop]) for start, stop in edges)
        none = Listed(rows[:0], [])
        return assemble(checks, Logicals(none, none, unlabelled), gauge_rows)[0]

    @staticmethod
    def from_symplectic(matrix: Any) -> "StabilizerCode":
        """From a NumPy or SciPy matrix with rows [X|Z]."""
        rows = gf2.as_bits(matrix)
        if rows.shape[1] % 2:
            raise InputError(
                f"a matrix [X|Z] has an even number of columns, not {rows.shape[1]}. "
                "Give a classical parity-check matrix as --hz (hz= in Python)."
            )
        return assemble(Listed(rows, [f"row {row + 1}" for row in range(rows.shape[0])]))[0]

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
        return assemble(Listed(rows, places))[0]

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
        return self.num_qubits - self.num_logical_qubits - self.num_gauge_qubits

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
        gauge_qubits = base.num_gauge_qubits * code.num_checks // base.num_checks
        return StabilizerCode(code.check_matrix, code.logical_matrix, base, self.levels * levels, gauge_qubits)


def single_qubit_errors(num_qubits: int, letters: str) -> gf2.Bits:
    """Rows [X|Z] for each of `letters` on qubit 0, then on qubit 1, and so on."""
    halves = [np.array([[letter in pair] for letter in letters], np.uint8) for pair in ("XY", "ZY")]
    return gf2.join(*(sparse.kron(gf2.identity(num_qubits), half) for half in halves))


def assemble(
    checks: Listed, logicals: Logicals | None = None, gauge: Listed | None = None, *, k: int | None = None
) -> tuple[StabilizerCode, list[str]]:
    """The code with these rows, if they commute as they must, and notes on what had to be found."""
    none = Listed(checks.rows[:0], [])
    found = completed(checks, logicals or Logicals(none, none, none), gauge or none, k)
    return StabilizerCode(found.checks, found.logicals, num_gauge_qubits=found.num_gauge_qubits), found.notes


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
