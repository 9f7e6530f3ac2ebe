"""Stabilizer codes: the type, the checks that listed operators form a code, and the search for those left out.

An operator on n qubits is a binary row [X|Z] of length 2n, without its sign (see `paulis`). Logical operators are found
from the standard form of the check matrix, as in section 4.1 of D. Gottesman, "Stabilizer codes and quantum error
correction", arXiv:quant-ph/9705052.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, at_place
from qecid.model.paulis import Space, count_qubits, parse_pauli, symplectic_products, to_matrix, to_strings
from qecid.text import counted

_QUBITS_IN_A_ROW = 30
"""A chain of up to this many qubits is drawn in one row. This affects only pictures."""


@dataclass(frozen=True)
class Listed:
    """Operators as a source lists them."""

    rows: gf2.Bits
    """One row [X|Z] for each operator."""
    places: Sequence[str]
    """Where each operator was given, like "line 3", for messages."""

    def __len__(self) -> int:
        return int(self.rows.shape[0])


@dataclass(frozen=True)
class Logicals:
    """The logical operators that a source lists, sorted by their labels. Any of the lists may be empty."""

    x: Listed
    """The operators labelled X̄."""
    z: Listed
    """The operators labelled Z̄."""
    unlabelled: Listed
    """The operators that are labelled only as logical."""


@dataclass(frozen=True)
class Completed:
    """A code's matrices, as `StabilizerCode` holds them, with notes for the user on what had to be found."""

    checks: gf2.Bits
    logicals: gf2.Bits
    num_gauge_qubits: int
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Where a code's qubits and checks sit in the plane, for pictures."""

    qubits: NDArray[np.float64]
    """Shape (qubits, 2): each qubit's x and y, with y running down."""
    checks: NDArray[np.float64] | None = None
    """Shape (checks, 2): each check's centre. If this is None, a check sits amid its qubits."""
    period: tuple[int, int] | None = None
    """The width and height of the torus, if the lattice wraps around."""
    has_faces: bool = True
    """Whether checks can be drawn as faces. That is false if a check reaches beyond the qubits around it."""


@dataclass(frozen=True, eq=False, repr=False)
class StabilizerCode:
    """A stabilizer code with its measured checks, which may be redundant.

    Build one with `from_paulis`, `from_symplectic` or `from_css`, and give it to `load` or `verify`. Signs of operators
    are ignored, since they do not affect which errors a check detects.

    Attributes:
        stabilizers: The checks as Pauli strings, in the order of the syndrome's bits.
        logicals: The logical operators as Pauli strings, first every X̄ and then every Z̄.
        num_qubits: The number n of physical qubits.
        num_logical_qubits: The number k of logical qubits.
        num_gauge_qubits: The number of gauge qubits, which is 0 except in a subsystem code.
        num_checks: The number of measured checks.

    >>> code = StabilizerCode.from_paulis(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    >>> code
    <StabilizerCode [[5,1]] with 4 checks>
    >>> code.num_qubits, code.num_logical_qubits, code.num_gauge_qubits, code.num_checks
    (5, 1, 0, 4)
    """

    check_matrix: gf2.Bits
    """Shape (checks, 2n): one row [X|Z] for each syndrome bit."""
    logical_matrix: gf2.Bits
    """Shape (2k, 2n): the rows X̄_1 … X̄_k, and then Z̄_1 … Z̄_k."""
    base: "StabilizerCode | None" = None
    """For a concatenated code, the code of each block."""
    levels: int = 1
    """The levels of concatenation, which is 1 for a plain code."""
    num_gauge_qubits: int = 0
    """In a subsystem code, the number of qubits that the checks leave free but that hold no information."""
    lattice: Lattice | None = None
    """For a built-in code that has a geometry, where its qubits sit."""

    @staticmethod
    def from_paulis(
        stabilizers: Iterable[object] = (), *, logicals: Iterable[object] = (), gauge: Iterable[object] = ()
    ) -> "StabilizerCode":
        """Build a code from Pauli strings like `XZZXI` or `X0*Z1`, or from `stim.PauliString`s.

        Args:
            stabilizers: The measured checks, which must commute.
            logicals: The logical operators, either every X̄ and then every Z̄, or pair by pair. They are found if
                none are given. If only some whole pairs are given, and no `gauge`, the other qubits are taken for
                gauge qubits.
            gauge: The gauge operators of a subsystem code. Its stabilizers are then found too, if none are given.

        Returns:
            The code.

        Raises:
            InputError: A string is no Pauli operator, or the operators do not commute as they must.

        >>> StabilizerCode.from_paulis(["ZZI", "IZZ"])
        <StabilizerCode [[3,1]] with 2 checks>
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
        """Build a code from its binary check matrix.

        Args:
            matrix: A NumPy or SciPy matrix, or nested lists, of shape (checks, 2n) with rows [X|Z]. It is read modulo
                2.

        Returns:
            The code, with logical operators that were found for it.

        >>> StabilizerCode.from_symplectic([[1, 1, 0, 0], [0, 0, 1, 1]]).stabilizers
        ['XX', 'ZZ']
        """
        rows = gf2.as_bits(matrix)
        if rows.shape[1] % 2:
            raise InputError(
                f"a matrix [X|Z] has an even number of columns, not {rows.shape[1]}. "
                "Give a classical parity-check matrix as --hz (hz= in Python)."
            )
        return assemble(Listed(rows, [f"row {row + 1}" for row in range(rows.shape[0])]))[0]

    @staticmethod
    def from_css(*, hx: Any = None, hz: Any = None) -> "StabilizerCode":
        """Build a CSS code from its two binary check matrices. Either may be left out.

        Args:
            hx: The X checks, as a NumPy or SciPy matrix or nested lists of shape (checks, n).
            hz: The Z checks, in the same form.

        Returns:
            The code, whose syndrome has the X checks first.

        >>> StabilizerCode.from_css(hx=[[1, 1, 1, 1]], hz=[[1, 1, 0, 0], [0, 0, 1, 1]]).stabilizers
        ['XXXX', 'ZZII', 'IIZZ']
        """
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
        """The number n of physical qubits."""
        return int(self.check_matrix.shape[1]) // 2

    @property
    def num_logical_qubits(self) -> int:
        """The number k of logical qubits, without any gauge qubits."""
        return int(self.logical_matrix.shape[0]) // 2

    @property
    def num_checks(self) -> int:
        """The number of measured checks, including redundant ones."""
        return int(self.check_matrix.shape[0])

    @property
    def num_independent_checks(self) -> int:
        """The rank of the check matrix."""
        return self.num_qubits - self.num_logical_qubits - self.num_gauge_qubits

    @property
    def stabilizers(self) -> list[str]:
        """The checks as Pauli strings with qubit 0 leftmost, in the order of the syndrome's bits.

        >>> StabilizerCode.from_css(hz=[[1, 1, 0], [0, 1, 1]]).stabilizers
        ['ZZI', 'IZZ']
        """
        return to_strings(self.check_matrix)

    @property
    def logicals(self) -> list[str]:
        """The logical operators as Pauli strings: X̄_1 … X̄_k, and then Z̄_1 … Z̄_k.

        >>> StabilizerCode.from_paulis(["ZZI", "IZZ"], logicals=["XXX", "ZII"]).logicals
        ['XXX', 'ZII']
        """
        return to_strings(self.logical_matrix)

    def __repr__(self) -> str:
        return f"<StabilizerCode [[{self.num_qubits},{self.num_logical_qubits}]] with {self.num_checks} checks>"

    def syndrome(self, error: object) -> tuple[int, ...]:
        """Compute the syndrome of an error.

        Args:
            error: A Pauli string like `XII` or `X0`, or a `stim.PauliString`.

        Returns:
            One bit for each check, which is 1 if the check anticommutes with the error.

        >>> StabilizerCode.from_paulis(["ZZI", "IZZ"]).syndrome("XII")
        (1, 0)
        """
        pauli = parse_pauli(error)
        count_qubits([parse_pauli("I" * self.num_qubits), pauli], ["the code", "the error"])
        return tuple(symplectic_products(to_matrix([pauli], self.num_qubits), self.check_matrix).toarray()[0].tolist())

    def syndromes(self) -> NDArray[np.uint8]:
        """List every syndrome that an error on the qubits can cause.

        Returns:
            An array of shape (2^r, checks) with one syndrome in each row, where r is the number of independent checks.

        Raises:
            TooLargeError: The code has more than 16 independent checks.

        >>> StabilizerCode.from_paulis(["ZZI", "IZZ", "ZIZ"]).syndromes().tolist()
        [[0, 0, 0], [1, 0, 1], [1, 1, 0], [0, 1, 1]]
        """
        limits.require(self.num_independent_checks, limits.ENUMERATED_BITS, "independent checks to enumerate")
        found = np.zeros((1, self.num_checks), np.uint8)
        for column in gf2.independent_columns(self.check_matrix, at_most=self.num_checks):
            found = np.vstack([found, found ^ self.check_matrix[:, [column]].toarray().T])
        return found

    def is_perfect(self) -> bool:
        """Test whether the code is perfect.

        Returns:
            Whether the 3n single-qubit errors and the non-zero syndromes match one to one.

        >>> StabilizerCode.from_paulis(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]).is_perfect()
        True
        """
        if 3 * self.num_qubits + 1 != 2**self.num_independent_checks:
            return False
        syndromes = gf2.supports(symplectic_products(single_qubit_errors(self.num_qubits, "XYZ"), self.check_matrix))
        return len({tuple(syndrome) for syndrome in syndromes if syndrome}) == 3 * self.num_qubits

    def concatenated(self, levels: int) -> "StabilizerCode":
        """Concatenate the code with itself, by encoding each of its qubits again.

        The code must have one logical qubit.

        Args:
            levels: The depth of the encoding. A depth of 1 gives this code.

        Returns:
            A code on n^levels qubits. Its checks are ordered by level, the innermost first, and then block by block.

        >>> StabilizerCode.from_paulis(["ZZI", "IZZ"]).concatenated(2)
        <StabilizerCode [[9,1]] with 8 checks>
        """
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


def assemble(
    checks: Listed, logicals: Logicals | None = None, gauge: Listed | None = None, *, k: int | None = None
) -> tuple[StabilizerCode, list[str]]:
    """Build a code from listed operators, and return it with notes on what had to be found.

    An InputError names the places of two operators that fail to commute. `k` is the number of logical qubits, if the
    source states it.
    """
    none = Listed(checks.rows[:0], [])
    found = completed(checks, logicals or Logicals(none, none, none), gauge or none, k)
    return StabilizerCode(found.checks, found.logicals, num_gauge_qubits=found.num_gauge_qubits), found.notes


def single_qubit_errors(num_qubits: int, letters: str) -> gf2.Bits:
    """Return the rows [X|Z] of each of `letters` on qubit 0, then of each on qubit 1, and so on."""
    halves = [np.array([[letter in pair] for letter in letters], np.uint8) for pair in ("XY", "ZY")]
    return gf2.join(*(sparse.kron(gf2.identity(num_qubits), half) for half in halves))


def _encode_each_qubit(outer: StabilizerCode, inner: StabilizerCode) -> StabilizerCode:
    """Replace each qubit of `outer` by a block of `inner`, keeping the checks sorted by level.

    `inner` is `outer` itself or a concatenation of it.
    """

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


# Checking listed operators, and finding those that are left out


def find_logicals(stabilizers: gf2.Bits) -> gf2.Bits:
    """Return logical operators X̄_1 … X̄_k, Z̄_1 … Z̄_k for commuting, possibly redundant, rows [X|Z].

    Elimination brings the checks to standard form, in which each has a pivot on a qubit of its own. Each of the other k
    qubits gets an X and a Z, and Paulis on the pivots' qubits are added to make those commute with every check.
    """
    n = stabilizers.shape[1] // 2
    limits.require(
        n,
        limits.QUBITS_WITHOUT_LOGICALS,
        "qubits in a code given by its checks",
        "Use a built-in family or a .dem file.",
    )
    # The X half takes the high bits, so that elimination finds the X pivots first.
    basis = gf2.Basis(gf2.pack((column + n) % (2 * n) for column in row) for row in gf2.supports(stabilizers))
    x_pivots = {bit - n for bit in basis.rows if bit >= n}
    other_bits = ~gf2.pack(x_pivots)
    standard_form = gf2.Basis(row & other_bits for row in basis.rows.values()).reduced_rows()

    free = [qubit for qubit in range(n) if qubit not in x_pivots and qubit not in standard_form]
    logical_x = {qubit: [qubit] for qubit in free}
    logical_z = {qubit: [n + qubit] for qubit in free}
    free_bits = gf2.pack(free) * ((1 << n) + 1)
    for pivot, row in standard_form.items():
        # A Z pivot is answered by an X on its qubit and an X pivot by a Z: in [X|Z] order, column `pivot`.
        for bit in gf2.ones(row & free_bits):
            (logical_z[bit - n] if bit >= n else logical_x[bit]).append(pivot)
    return gf2.from_supports([*logical_x.values(), *logical_z.values()], 2 * n)


def completed(checks: Listed, logicals: Logicals, gauge: Listed, k: int | None) -> Completed:
    """Check that listed operators form a code, and find the logical operators and checks that the lists leave out.

    `k` is the number of logical qubits, if the source states it.
    """
    if checks.rows.shape[1] == 0 or len(checks) + len(gauge) == 0:
        raise InputError("the check matrix is empty. Give at least one check.")
    given = _joined(logicals.x, logicals.z, logicals.unlabelled)
    _require_commuting(
        checks,
        _joined(checks, given, gauge),
        "Stabilizers must commute with each other and with the logical and gauge operators. Look for a typing error, "
        "or for logical or gauge operators that lack their label.",
    )
    _require_commuting(
        gauge, given, "Give logical operators that commute with every gauge operator, or leave them out."
    )
    check_rows = checks.rows
    found = None
    gauge_qubits = 0
    notes: list[str] = []
    if len(gauge):
        check_rows, found, notes = _with_gauge(checks, gauge)
        gauge_qubits = check_rows.shape[1] // 2 - gf2.rank(check_rows) - found.shape[0] // 2
    found = find_logicals(check_rows) if found is None else found
    if not len(given):
        return Completed(check_rows, found, gauge_qubits, notes)
    may_leave_gauge = not len(gauge) and k != found.shape[0] // 2
    chosen, more = _chosen_logicals(logicals, found, may_leave_gauge)
    return Completed(check_rows, chosen, gauge_qubits + (found.shape[0] - chosen.shape[0]) // 2, notes + more)


def require_few_overlaps(rows: gf2.Bits) -> None:
    """Refuse rows [X|Z] if so many pairs overlap that the matrix of their commutators could be too large."""
    overlaps = np.bincount(rows.indices, minlength=rows.shape[1]).reshape(2, -1)
    pairs = min(int(overlaps[0] @ overlaps[1]), rows.shape[0] ** 2)
    limits.require(pairs, limits.MATRIX_ENTRIES, "pairs of overlapping checks")


def is_paired(rows: gf2.Bits) -> bool:
    """Return whether row i of the upper half anticommutes with row i of the lower half, and no other two rows do."""
    k = rows.shape[0] // 2
    return gf2.supports(symplectic_products(rows, rows)) == [[(row + k) % (2 * k)] for row in range(2 * k)]


def _joined(*lists: Listed) -> Listed:
    return Listed(gf2.stack(*(listed.rows for listed in lists)), [place for listed in lists for place in listed.places])


def _require_commuting(left: Listed, right: Listed, remedy: str) -> None:
    """Raise an InputError that ends with `remedy` if an operator of `left` anticommutes with one of `right`."""
    require_few_overlaps(left.rows)
    clashes = symplectic_products(left.rows, right.rows).tocoo()
    if clashes.nnz:
        raise InputError(f"{left.places[clashes.row[0]]} and {right.places[clashes.col[0]]} anticommute. {remedy}")


def _with_gauge(checks: Listed, gauge: Listed) -> tuple[gf2.Bits, gf2.Bits, list[str]]:
    """Return a subsystem code's checks, its bare logical operators, and notes.

    Unless checks are listed, they generate the centre of the gauge group. A *bare* logical operator commutes with every
    gauge operator.
    """
    limits.require(
        len(gauge), limits.PAIRED_OPERATORS, "gauge operators", "List the stabilizers and logical operators."
    )
    space = Space(gauge.rows.shape[1] // 2)
    pairs, centre = space.split(space.vectors(gauge.rows))
    if not len(checks) and not centre:
        raise InputError("the gauge operators leave no stabilizer, so there is no syndrome. Look for a typing error.")
    rows = checks.rows if len(checks) else space.rows(centre)
    fixed = gf2.stack(rows, space.rows(centre))
    found = space.vectors(find_logicals(gf2.stack(fixed, space.rows(first for first, _ in pairs))))
    for pair in pairs:
        found = space.commuting_with(pair, found)
    notes = []
    if not len(checks):
        notes.append(
            f"The checks are {counted(len(centre), 'generator')} of the centre of the gauge group, in no set order."
        )
    elif unmeasured := gf2.rank(fixed) - gf2.rank(rows):
        notes.append(
            f"{counted(unmeasured, 'product')} of gauge operators would commute with all, but only the checks are "
            "measured."
        )
    return rows, space.rows(found), notes


def _chosen_logicals(logicals: Logicals, found: gf2.Bits, may_leave_gauge: bool) -> tuple[gf2.Bits, list[str]]:
    """Return the given logical operators, X̄ first, with any that they lack, and notes.

    `found` is a full set of logical operators. With `may_leave_gauge`, a list of fewer whole pairs than that is taken
    to mean that the other qubits are gauge qubits.
    """
    k, given = found.shape[0] // 2, _joined(logicals.x, logicals.z, logicals.unlabelled)
    x, z = _in_x_and_z(logicals)
    rows = gf2.stack(x, z)
    is_independent = gf2.rank(symplectic_products(rows, found)) == len(given)
    if is_independent and x.shape[0] == z.shape[0] == k:
        return rows, [] if is_paired(rows) else ["The logical operators do not anticommute in pairs, and were kept so."]
    whole = min(x.shape[0], z.shape[0])
    expected = [[x.shape[0] + i] if i < whole else [] for i in range(x.shape[0])]
    expected += [[i] if i < whole else [] for i in range(z.shape[0])]
    if not is_independent or gf2.supports(symplectic_products(rows, rows)) != expected:
        raise InputError(
            f"{given.places[0]}: the code has k = {k}, so it takes up to {k} logical X and {k} logical Z "
            "operators that "
            "are independent of the checks and anticommute in pairs. Correct them, or leave them out to have "
            "them found."
        )
    if x.shape[0] == z.shape[0] and may_leave_gauge:
        return rows, [
            f"The checks leave {k} qubits, and logical operators are given for {whole}: the other {k - whole} "
            "were taken "
            "for gauge qubits. Leave out the logical operators if all are logical."
        ]
    limits.require(2 * k, limits.PAIRED_OPERATORS, "logical operators to complete", "Give all of them, or none.")
    note = f"{len(given)} of {2 * k} logical operators were given, and the others found."
    return _completed_pairs(x, z, found), [note]


def _in_x_and_z(logicals: Logicals) -> tuple[gf2.Bits, gf2.Bits]:
    """Sort the logical operators into X̄ and Z̄. Unlabelled ones go by their pairing, or else by having only X."""
    x, z, rest = logicals.x.rows, logicals.z.rows, logicals.unlabelled.rows
    half = rest.shape[0] // 2
    # Lists give the pairs either as X̄_1 … X̄_k Z̄_1 … Z̄_k or as X̄_1 Z̄_1 X̄_2 Z̄_2 …
    for first, second in ((rest[:half], rest[half:]), (rest[0::2], rest[1::2])):
        if rest.shape[0] == 2 * half and is_paired(gf2.stack(first, second)):
            return gf2.stack(x, first), gf2.stack(z, second)
    is_pure_x = np.diff(rest[:, rest.shape[1] // 2 :].indptr) == 0
    return gf2.stack(x, rest[is_pure_x]), gf2.stack(z, rest[~is_pure_x])


def _completed_pairs(x: gf2.Bits, z: gf2.Bits, found: gf2.Bits) -> gf2.Bits:
    """Extend the given X̄ and Z̄ to a full set of anticommuting pairs, using products of the full set `found`."""
    space = Space(found.shape[1] // 2)
    xs, zs, pool = space.vectors(x), space.vectors(z), space.vectors(found)
    whole = min(len(xs), len(zs))
    for pair in zip(xs, zs, strict=False):
        pool = space.commuting_with(pair, pool)
    shorter, longer = sorted([xs, zs], key=len)
    shorter += space.partners(longer[whole:], pool)
    for pair in zip(xs[whole:], zs[whole:], strict=True):
        pool = space.commuting_with(pair, pool)
    pairs, _ = space.split(pool)
    return space.rows([*xs, *(first for first, _ in pairs), *zs, *(second for _, second in pairs)])


# Where the qubits of the built-in codes sit in the plane


def grid(rows: int, columns: int) -> Lattice:
    """Place qubits on a square grid, row by row."""
    return Lattice(np.indices((rows, columns), float)[::-1].reshape(2, -1).T)


def chain(length: int) -> Lattice:
    """Place qubits along a line. A long line winds to and fro."""
    width = max(_QUBITS_IN_A_ROW, int(length**0.5))
    row, step = np.divmod(np.arange(length), width)
    return Lattice(np.column_stack([np.where(row % 2, width - 1 - step, step), 1.5 * row]))


def triangle(sites: Sequence[tuple[float, float]]) -> Lattice:
    """Place qubits on a triangular lattice. Each site is a row of the lattice and a position within that row."""
    row, column = np.array(sites, float).T
    return Lattice(np.column_stack([column - row / 2, row * 3**0.5 / 2]))


def torus(cells: NDArray[np.float64], *, has_faces: bool) -> Lattice:
    """Lay out a torus from the x and y of its cells, which have the shape (cells, 2).

    Each cell has two qubits on its edges, an X check at its corner and a Z check within it.
    """
    width, height = (cells.max(axis=0) + 1).astype(int).tolist()
    qubits = np.vstack([np.add(cells, (0.5, 0)), np.add(cells, (0, 0.5))])
    return Lattice(qubits, np.vstack([cells, cells + 0.5]), (width, height), has_faces)
