"""Each built-in code, constructed from its definition."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.codes.bicycles import bicycle
from qecid.identify.codes.code import StabilizerCode
from qecid.identify.codes.lattices import Lattice, chain, grid, torus, triangle

Supports = Sequence[Collection[int]]


def five_qubit() -> StabilizerCode:
    shifts = ["XZZXI"[5 - step :] + "XZZXI"[: 5 - step] for step in range(4)]
    return StabilizerCode.from_paulis(shifts, logicals=["XXXXX", "ZZZZZ"])


def steane() -> StabilizerCode:
    """Both check matrices are the Hamming code's: column q spells q + 1 in binary."""
    checks = [[qubit for qubit in range(7) if (qubit + 1) >> bit & 1] for bit in (2, 1, 0)]
    sites = [(0, 0), (2, 0), (1, 0), (2, 2), (1, 1), (2, 1), (4 / 3, 2 / 3)]
    return _css(triangle(sites), checks, checks, [range(7)], [range(7)])


def shor() -> StabilizerCode:
    """The six ZZ checks come first, as in Nielsen and Chuang."""
    pairs = [f"Z{qubit}*Z{qubit + 1}" for qubit in range(8) if qubit % 3 != 2]
    code = StabilizerCode.from_paulis([*pairs, "XXXXXXIII", "IIIXXXXXX"], logicals=["Z" * 9, "X" * 9])
    return replace(code, lattice=grid(3, 3))


def gross() -> StabilizerCode:
    """A = x³ + y + y² and B = y³ + x + x²."""
    return bicycle((12, 6), ((3, 0), (0, 1), (0, 2)), ((0, 3), (1, 0), (2, 0)))


def repetition(distance: int) -> StabilizerCode:
    return _css(chain(distance), [], [(qubit, qubit + 1) for qubit in range(distance - 1)], [range(distance)], [[0]])


def surface(distance: int) -> StabilizerCode:
    """The rotated surface code, qubits row by row, with X half-faces at the top and bottom."""
    inside = range(distance)
    faces: tuple[list[list[int]], list[list[int]]] = ([], [])
    centres: tuple[list[tuple[float, float]], list[tuple[float, float]]] = ([], [])
    for row, column in product(range(-1, distance), repeat=2):
        corners = product((row, row + 1), (column, column + 1))
        qubits = [r * distance + c for r, c in corners if r in inside and c in inside]
        is_z = (row + column) % 2
        if len(qubits) == 4 or (len(qubits) == 2 and is_z == (column in (-1, distance - 1))):
            faces[is_z].append(qubits)
            centres[is_z].append((column + 0.5, row + 0.5))
    lattice = replace(grid(distance, distance), checks=np.array([*centres[0], *centres[1]]))
    return _css(lattice, *faces, [range(0, distance**2, distance)], [inside])


def bacon_shor(distance: int) -> StabilizerCode:
    """Qubits row by row. The gauge operators are XX down a column and ZZ along a row."""
    rows = [range(row * distance, (row + 1) * distance) for row in range(distance)]
    columns = [range(column, distance**2, distance) for column in range(distance)]
    x_checks, z_checks = ([[*a, *b] for a, b in pairwise(lines)] for lines in (rows, columns))
    return replace(
        _css(grid(distance, distance), x_checks, z_checks, rows[:1], columns[:1]), num_gauge_qubits=(distance - 1) ** 2
    )


def toric(size: int) -> StabilizerCode:
    """Qubits on the edges of a square torus. Every star and plaquette is measured, so two checks are redundant."""

    def across(row: int, column: int) -> int:
        return row % size * size + column % size

    def down(row: int, column: int) -> int:
        return size**2 + across(row, column)

    line = range(size)
    stars = [(across(r, c), across(r, c - 1), down(r, c), down(r - 1, c)) for r, c in product(line, line)]
    plaquettes = [(across(r, c), across(r + 1, c), down(r, c), down(r, c + 1)) for r, c in product(line, line)]
    logical_x = [[across(r, 0) for r in line], [down(0, c) for c in line]]
    logical_z = [[across(0, c) for c in line], [down(r, 0) for r in line]]
    return _css(torus(grid(size, size).qubits, has_faces=True), stars, plaquettes, logical_x, logical_z)


def color(distance: int) -> StabilizerCode:
    """The triangular 6.6.6 colour code: in a triangle of the triangular lattice, every third site is a face."""
    sites = [(row, column) for row in range(3 * (distance - 1) // 2 + 1) for column in range(row + 1)]
    qubit_at = {site: qubit for qubit, site in enumerate(site for site in sites if sum(site) % 3 != 2)}
    steps = (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1)
    faces = [
        [qubit_at[row + i, column + j] for i, j in steps if (row + i, column + j) in qubit_at]
        for row, column in sites
        if (row, column) not in qubit_at
    ]
    edge = [qubit for (_, column), qubit in qubit_at.items() if column == 0]
    return _css(triangle(list(qubit_at)), faces, faces, [edge], [edge])


def hamming(rows: int) -> StabilizerCode:
    """The perfect code of the GF(4) Hamming matrix, with 0, 1, ω, ω² read as I, X, Z, Y.

    The columns are the points of projective space. Each row gives two checks: itself, and ω times itself.
    """
    points = [point for point in product(range(4), repeat=rows) if next(filter(None, point), 0) == 1]
    return StabilizerCode.from_paulis(
        "".join(letters[point[row]] for point in points) for row in range(rows) for letters in ("IXZY", "IZYX")
    )


def _css(
    lattice: Lattice, x_checks: Supports, z_checks: Supports, logical_x: Supports, logical_z: Supports
) -> StabilizerCode:
    n = len(lattice.qubits)

    def rows(x: Supports, z: Supports) -> gf2.Bits:
        return gf2.reduced(sparse.block_diag([gf2.from_supports(x, n), gf2.from_supports(z, n)]))

    return StabilizerCode(rows(x_checks, z_checks), rows(logical_x, logical_z), lattice=lattice)
