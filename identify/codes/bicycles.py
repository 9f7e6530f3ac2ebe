"""Bivariate bicycle codes, from their two polynomials."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.codes.code import StabilizerCode
from qecid.identify.codes.lattices import grid, torus
from qecid.identify.errors import InputError, quoted

Polynomial: TypeAlias = tuple[tuple[int, int], ...]
"""The powers of x and y in each term."""

SPELLING = "bicycle:12,6:x3+y+y2:y3+x+x2"
_PLAIN = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹−", "0123456789-")
_FACTOR = r"([xy])(?:([0-9]{1,9})|(?:\^|\*\*)(-?[0-9]{1,9})|\^\{(-?[0-9]{1,9})\}|\^\((-?[0-9]{1,9})\))?"
_MOST_TERMS = 200


def parse_polynomial(text: str, name: str) -> Polynomial:
    terms = [term.strip() for term in text.split("+")]
    limits.require(len(terms), _MOST_TERMS, f"terms in {name}", "Give the check matrices with --hx and --hz.")
    return tuple(_powers(term, f"term {number} of {name}") for number, term in enumerate(terms, 1))


def _powers(term: str, place: str) -> tuple[int, int]:
    plain = re.sub(r"(?<![0-9])\s+|\s+(?![0-9])", "", term.lower().replace("⁻", "^-").translate(_PLAIN))
    if plain == "1":
        return 0, 0
    factors = re.findall(_FACTOR, plain)
    if not re.fullmatch(f"{_FACTOR}(?:[*·]?{_FACTOR})?", plain) or len({x for x, *_ in factors}) < len(factors):
        fault = f"{place}, {quoted(term)}, is no product of powers of x and y" if term else f"{place} is empty"
        minus = " Over GF(2), x - 1 is x + 1; an inverse is x^-1." * ("-" in plain)
        raise InputError(f"{fault}. Write terms like 1, x, x^3, x3 or xy2, joined by +.{minus}")
    powers = {letter: int("".join(spellings) or 1) for letter, *spellings in factors}
    return powers.get("x", 0), powers.get("y", 0)


def polynomial_text(polynomial: Polynomial) -> str:
    """As a target spells it."""
    terms = (
        "".join(
            letter + "^" * (power < 0) + str(power) * (power != 1)
            for letter, power in zip("xy", powers, strict=True)
            if power
        )
        for powers in polynomial
    )
    return "+".join(term or "1" for term in terms)


def on_plane(polynomial: Polynomial) -> Polynomial:
    """Equal terms cancel in pairs."""
    return tuple(powers for powers, count in Counter(polynomial).items() if count % 2)


def on_torus(polynomial: Polynomial, sizes: tuple[int, int]) -> Polynomial:
    """Terms that meet there cancel in pairs."""
    return on_plane(tuple((i % sizes[0], j % sizes[1]) for i, j in polynomial))


def bicycle_checks(sizes: tuple[int, int], a: Polynomial, b: Polynomial) -> gf2.Bits:
    """Hx = [A|B] and then Hz = [Bᵀ|Aᵀ], as rows [X|Z]. Position (i, j) is number i·M + j."""
    rows, columns = sizes

    def matrix(polynomial: Polynomial) -> gf2.Bits:
        cells = product(range(rows), range(columns))
        shifted = [[(x + i) % rows * columns + (y + j) % columns for i, j in polynomial] for x, y in cells]
        return gf2.from_supports(shifted, rows * columns)

    left, right = matrix(a), matrix(b)
    return gf2.reduced(sparse.block_diag([gf2.join(left, right), gf2.join(right.T, left.T)], dtype=np.uint8))


def bicycle(sizes: tuple[int, int], a: Polynomial, b: Polynomial) -> StabilizerCode:
    limits.require(2 * sizes[0] * sizes[1], limits.QUBITS_WITHOUT_LOGICALS, "qubits", "Use a smaller L or M.")
    code = StabilizerCode.from_symplectic(bicycle_checks(sizes, a, b))
    return replace(code, lattice=torus(grid(*sizes).qubits[:, ::-1], has_faces=False))
