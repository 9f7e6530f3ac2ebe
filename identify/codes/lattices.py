"""Where the qubits of the built-in codes sit in the plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_QUBITS_IN_A_ROW = 30


@dataclass(frozen=True, eq=False)
class Lattice:
    qubits: NDArray[np.float64]
    """x and y, with y running down."""
    checks: NDArray[np.float64] | None = None
    """Their centres. By default a check sits amid its qubits."""
    period: tuple[int, int] | None = None
    has_faces: bool = True
    """False if a check reaches beyond the qubits around it."""


def grid(rows: int, columns: int) -> Lattice:
    """Row by row."""
    return Lattice(np.indices((rows, columns), float)[::-1].reshape(2, -1).T)


def chain(length: int) -> Lattice:
    """A long one winds to and fro."""
    width = max(_QUBITS_IN_A_ROW, int(length**0.5))
    row, step = np.divmod(np.arange(length), width)
    return Lattice(np.column_stack([np.where(row % 2, width - 1 - step, step), 1.5 * row]))


def triangle(sites: Sequence[tuple[float, float]]) -> Lattice:
    """Each site is a row of the triangular lattice, and a place within it."""
    row, column = np.array(sites, float).T
    return Lattice(np.column_stack([column - row / 2, row * 3**0.5 / 2]))


def torus(cells: NDArray[np.float64], *, has_faces: bool) -> Lattice:
    """Two qubits on the edges of each cell, an X check at its corner and a Z check within it."""
    width, height = (cells.max(axis=0) + 1).astype(int).tolist()
    qubits = np.vstack([np.add(cells, (0.5, 0)), np.add(cells, (0, 0.5))])
    return Lattice(qubits, np.vstack([cells, cells + 0.5]), (width, height), has_faces)
