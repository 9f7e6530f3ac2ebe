"""The built-in codes: the names by which a user asks for them, and their definitions.

A name is a word, then any size after a colon, and then any levels of concatenation after `^`, as in `steane`,
`surface:5` and `five-qubit^2`. To add a code, write a function that builds it, and list that in `_CODES` or `_FAMILIES`
at the end of this file.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import TypeAlias

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, at_place, did_you_mean, quoted
from qecid.model.codes import Lattice, StabilizerCode, chain, grid, torus, triangle

Polynomial: TypeAlias = tuple[tuple[int, int], ...]
"""A polynomial over GF(2) in x and y, as the pair of powers in each term."""

SPELLING = "bicycle:12,6:x3+y+y2:y3+x+x2"
"""The name of the gross code as a bicycle code, which messages give as an example."""
_PLAIN = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹−", "0123456789-")
_FACTOR = r"([xy])(?:([0-9]{1,9})|(?:\^|\*\*)(-?[0-9]{1,9})|\^\{(-?[0-9]{1,9})\}|\^\((-?[0-9]{1,9})\))?"
"""A power of x or y, written like `x`, `x3`, `x^3`, `x**3`, `x^{3}` or `x^(3)`."""
_MOST_TERMS = 200
"""The most terms in a polynomial. Each term adds a qubit to every check."""
Supports = Sequence[Collection[int]]
"""For each of several operators, the qubits that it acts on."""
_NAME = re.compile(r"([a-z_-]+)(?::([^^]*))?(?:\^(.*))?")
"""Splits a name into its word, its size and its levels."""
_SIZES = re.compile(r"^([^:]*:)([^:^]*)")
_BICYCLE = {"bicycle:L,M:A:B": f"bivariate bicycle code on 2LM qubits, like {SPELLING}"}


def built_in_codes() -> dict[str, str]:
    """List the built-in codes.

    Returns:
        A line of description for each name. A capital letter in a name stands for a size or polynomial to fill in.

    >>> built_in_codes()["surface:D"]
    'rotated surface code [[D²,1,D]]'
    """
    fixed = {name: description for name, (_, description) in _CODES.items()}
    return fixed | {f"{name}:{family.letter}": family.description for name, family in _FAMILIES.items()} | _BICYCLE


def built_in_code(name: str) -> StabilizerCode:
    """Build the code with a name like `steane`, `surface:5` or `five-qubit^2`, or raise an InputError."""
    match = _NAME.fullmatch(name.strip().lower())
    if match is None or not is_built_in(name):
        raise InputError(f"no built-in code is called {quoted(name)}. {nearest_built_in(name)}")
    word, size, levels = match.groups()
    with at_place(quoted(name)):
        if word == "bicycle":
            return bicycle(*_sized_bicycle(name))
        if word in _FAMILIES:
            code = _family_member(word, _whole_number(size, f"the size, as in {word}:3,"))
        elif size is None:
            code = _CODES[word][0]()
        else:
            raise InputError(f"{word} takes no size. Write {word}, or {word}^2 to concatenate it.")
        return code if levels is None else code.concatenated(_whole_number(levels, "the number of levels"))


def is_built_in(name: str) -> bool:
    """Return whether `name` starts with the word of a built-in code. Its size is not checked."""
    match = _NAME.fullmatch(name.strip().lower())
    return match is not None and match[1] in (*_CODES, *_FAMILIES, "bicycle")


def nearest_built_in(name: str) -> str:
    """Return a sentence that offers the built-in name nearest to a misspelt one."""
    suffix = re.sub("^[^:^]*", "", name)
    if suffix.count(":") > 1:
        return f"Did you mean {quoted('bicycle' + suffix)}?"
    sized = suffix.startswith(":")
    return did_you_mean(name, [known + suffix for known in (_FAMILIES if sized else _CODES | _FAMILIES)])


def built_in_notes(name: str) -> list[str]:
    """Return notes on what a user may not expect of a valid name: that terms of a bicycle code cancel."""
    if not name.strip().lower().startswith("bicycle"):
        return []
    sizes, *polynomials = _sized_bicycle(name)
    return [
        f"On this torus {len(whole) - len(left)} terms of {letter} cancel in pairs, which leaves {len(left)}."
        for letter, whole in zip("AB", polynomials, strict=True)
        if len(left := on_torus(whole, sizes)) < len(whole)
    ]


def written_sizes(name: str) -> list[str]:
    """Return the sizes in a built-in name as they are written. Each may be a number, a letter or a range."""
    found = _SIZES.match(name)
    return [size.strip() for size in found[2].split(",")] if found else []


def with_sizes(name: str, sizes: list[str]) -> str:
    """Return a built-in name with its sizes replaced by `sizes`."""
    return _SIZES.sub(lambda found: found[1] + ",".join(sizes), name)


def is_letter(size: str) -> bool:
    """Return whether a size is a single letter, which stands for every size."""
    return re.fullmatch("[a-zA-Z]", size) is not None


def has_size(name: str, size: int) -> bool:
    """Return whether the family that `name` belongs to has a member of this size."""
    family = _FAMILIES.get(name.strip().lower().partition(":")[0])
    return size >= 1 if family is None else size >= 2 and not (family.odd_only and size % 2 == 0)


def bicycle_parts(name: str) -> tuple[list[str], Polynomial, Polynomial]:
    """Split `bicycle:L,M:A:B` into the two sizes as they are written, and the polynomials A and B."""
    parts = name.split(":")
    if len(parts) != 4 or len(sizes := parts[1].split(",")) != 2:
        raise InputError(f"a bicycle code takes two sizes and two polynomials, like {SPELLING}.")
    return [size.strip() for size in sizes], parse_polynomial(parts[2], "A"), parse_polynomial(parts[3], "B")


def _sized_bicycle(name: str) -> tuple[tuple[int, int], Polynomial, Polynomial]:
    """Split `bicycle:L,M:A:B` as `bicycle_parts` does, with sizes that must be numbers."""
    written, a, b = bicycle_parts(name)
    rows, columns = (_whole_number(size, f"each size, as in {SPELLING},") for size in written)
    if min(rows, columns) < 1:
        raise InputError("L and M must be at least 1.")
    return (rows, columns), a, b


def _family_member(word: str, size: int) -> StabilizerCode:
    """Build the member of this size of the family `word`, once the size is found to be allowed."""
    family = _FAMILIES[word]
    if not has_size(word, size):
        raise InputError(f"{family.letter} must be {'odd and at least 3' if family.odd_only else 'at least 2'}.")
    limits.require(family.num_qubits(size), family.max_qubits, "qubits", f"Use a smaller {family.letter}.")
    return family.build(size)


def _whole_number(text: str | None, what: str) -> int:
    if text is None or not re.fullmatch("[0-9]{1,100}", text):
        is_many = text is not None and "size" in what and (is_letter(text) or ".." in text)
        hint = " Only verify takes a letter or a range." if is_many else ""
        raise InputError(f"{what} must be a whole number.{hint}")
    return int(text)


# Bivariate bicycle codes (Bravyi et al., Nature 627, 778, 2024)


def parse_polynomial(text: str, name: str) -> Polynomial:
    """Read a polynomial like `x3+y+y2`. `name`, which is A or B, is for messages."""
    terms = [term.strip() for term in text.split("+")]
    limits.require(len(terms), _MOST_TERMS, f"terms in {name}", "Give the check matrices with --hx and --hz.")
    return tuple(_powers(term, f"term {number} of {name}") for number, term in enumerate(terms, 1))


def _powers(term: str, place: str) -> tuple[int, int]:
    """Read the powers of x and y in one term. `place` says where the term is, for messages."""
    plain = re.sub(r"(?<![0-9])\s+|\s+(?![0-9])", "", term.lower().replace("⁻", "^-").translate(_PLAIN))
    if plain == "1":
        return 0, 0
    factors = re.findall(_FACTOR, plain)
    if not re.fullmatch(f"{_FACTOR}(?:[*·]?{_FACTOR})?", plain) or len({x for x, *_ in factors}) < len(factors):
        fault = f"{place}, {quoted(term)}, is no product of powers of x and y" if term else f"{place} is empty"
        minus = " Over GF(2), x - 1 is x + 1; an inverse is x^-1." if "-" in plain else ""
        raise InputError(f"{fault}. Write terms like 1, x, x^3, x3 or xy2, joined by +.{minus}")
    powers = {letter: int("".join(spellings) or 1) for letter, *spellings in factors}
    return powers.get("x", 0), powers.get("y", 0)


def polynomial_text(polynomial: Polynomial) -> str:
    """Write a polynomial as it is spelled in the name of a code, like `x3+y+y2`."""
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
    """Cancel equal terms of a polynomial in pairs, since its coefficients are in GF(2)."""
    return tuple(powers for powers, count in Counter(polynomial).items() if count % 2)


def on_torus(polynomial: Polynomial, sizes: tuple[int, int]) -> Polynomial:
    """Reduce a polynomial modulo x^L = y^M = 1, for `sizes` (L, M). Terms that become equal cancel in pairs."""
    return on_plane(tuple((i % sizes[0], j % sizes[1]) for i, j in polynomial))


def bicycle_checks(sizes: tuple[int, int], a: Polynomial, b: Polynomial) -> gf2.Bits:
    """Return the checks Hx = [A|B] and then Hz = [Bᵀ|Aᵀ] of a bicycle code, as rows [X|Z].

    A and B are the polynomials in the cyclic shifts x and y of an L × M torus, whose cell (i, j) has the number i·M +
    j.
    """
    rows, columns = sizes

    def matrix(polynomial: Polynomial) -> gf2.Bits:
        cells = product(range(rows), range(columns))
        shifted = [[(x + i) % rows * columns + (y + j) % columns for i, j in polynomial] for x, y in cells]
        return gf2.from_supports(shifted, rows * columns)

    left, right = matrix(a), matrix(b)
    return gf2.reduced(sparse.block_diag([gf2.join(left, right), gf2.join(right.T, left.T)], dtype=np.uint8))


def bicycle(sizes: tuple[int, int], a: Polynomial, b: Polynomial) -> StabilizerCode:
    """Build the bivariate bicycle code with polynomials `a` and `b` on a torus of `sizes` (L, M)."""
    limits.require(2 * sizes[0] * sizes[1], limits.QUBITS_WITHOUT_LOGICALS, "qubits", "Use a smaller L or M.")
    code = StabilizerCode.from_symplectic(bicycle_checks(sizes, a, b))
    return replace(code, lattice=torus(grid(*sizes).qubits[:, ::-1], has_faces=False))


# The other codes, each from its definition


def five_qubit() -> StabilizerCode:
    """Build the [[5,1,3]] code, whose checks are the cyclic shifts of XZZXI."""
    shifts = ["XZZXI"[5 - step :] + "XZZXI"[: 5 - step] for step in range(4)]
    return StabilizerCode.from_paulis(shifts, logicals=["XXXXX", "ZZZZZ"])


def steane() -> StabilizerCode:
    """Build the [[7,1,3]] code. Both check matrices are the Hamming code's, whose column q spells q + 1 in binary."""
    checks = [[qubit for qubit in range(7) if (qubit + 1) >> bit & 1] for bit in (2, 1, 0)]
    sites = [(0, 0), (2, 0), (1, 0), (2, 2), (1, 1), (2, 1), (4 / 3, 2 / 3)]
    return _css(triangle(sites), checks, checks, [range(7)], [range(7)])


def shor() -> StabilizerCode:
    """Build the [[9,1,3]] code. The six ZZ checks come first, as in Nielsen and Chuang."""
    pairs = [f"Z{qubit}*Z{qubit + 1}" for qubit in range(8) if qubit % 3 != 2]
    code = StabilizerCode.from_paulis([*pairs, "XXXXXXIII", "IIIXXXXXX"], logicals=["Z" * 9, "X" * 9])
    return replace(code, lattice=grid(3, 3))


def gross() -> StabilizerCode:
    """Build the [[144,12,12]] bicycle code, with A = x³ + y + y² and B = y³ + x + x² on a 12 × 6 torus."""
    return bicycle((12, 6), ((3, 0), (0, 1), (0, 2)), ((0, 3), (1, 0), (2, 0)))


def repetition(distance: int) -> StabilizerCode:
    """Build the bit-flip repetition code, which has a ZZ check on each two neighbours."""
    return _css(chain(distance), [], [(qubit, qubit + 1) for qubit in range(distance - 1)], [range(distance)], [[0]])


def surface(distance: int) -> StabilizerCode:
    """Build the rotated surface code, with qubits row by row, and weight-2 X checks at the top and bottom."""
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
    """Build the Bacon-Shor code, with qubits row by row.

    Its gauge operators are XX down a column and ZZ along a row.
    """
    rows = [range(row * distance, (row + 1) * distance) for row in range(distance)]
    columns = [range(column, distance**2, distance) for column in range(distance)]
    x_checks, z_checks = ([[*a, *b] for a, b in pairwise(lines)] for lines in (rows, columns))
    return replace(
        _css(grid(distance, distance), x_checks, z_checks, rows[:1], columns[:1]), num_gauge_qubits=(distance - 1) ** 2
    )


def toric(size: int) -> StabilizerCode:
    """Build the toric code, with qubits on the edges of a square torus.

    Every star and plaquette is measured, so two checks are redundant.
    """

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
    """Build the triangular 6.6.6 colour code. In a triangle of the triangular lattice, every third site is a face."""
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
    """Build the perfect code of the GF(4) Hamming matrix with this many rows, reading 0, 1, ω, ω² as I, X, Z, Y.

    The columns are the points of projective space. Each row gives two checks: itself, and ω times itself.
    """
    points = [point for point in product(range(4), repeat=rows) if next(filter(None, point), 0) == 1]
    return StabilizerCode.from_paulis(
        "".join(letters[point[row]] for point in points) for row in range(rows) for letters in ("IXZY", "IZYX")
    )


def _css(
    lattice: Lattice, x_checks: Supports, z_checks: Supports, logical_x: Supports, logical_z: Supports
) -> StabilizerCode:
    """Build a CSS code from the qubits of its checks and logical operators, without testing how they commute."""
    n = len(lattice.qubits)

    def rows(x: Supports, z: Supports) -> gf2.Bits:
        return gf2.reduced(sparse.block_diag([gf2.from_supports(x, n), gf2.from_supports(z, n)]))

    return StabilizerCode(rows(x_checks, z_checks), rows(logical_x, logical_z), lattice=lattice)


# The table of names


@dataclass(frozen=True)
class _CodeFamily:
    """A family of built-in codes with one size."""

    build: Callable[[int], StabilizerCode]
    """Builds the member of a given size."""
    letter: str
    """The letter that stands for the size in help and messages."""
    num_qubits: Callable[[int], int]
    """Gives a member's number of qubits, so that one that is too large is refused before it is built."""
    description: str
    odd_only: bool = False
    max_qubits: int = limits.QUBITS


_CODES = {
    "five-qubit": (five_qubit, "[[5,1,3]], the smallest perfect code"),
    "steane": (steane, "[[7,1,3]], two Hamming codes"),
    "shor": (shor, "[[9,1,3]], degenerate"),
    "gross": (gross, "[[144,12,12]] bivariate bicycle code"),
}


_FAMILIES = {
    "repetition": _CodeFamily(repetition, "D", lambda d: d, "bit-flip repetition code on D qubits"),
    "surface": _CodeFamily(surface, "D", lambda d: d * d, "rotated surface code [[D²,1,D]]"),
    "toric": _CodeFamily(toric, "L", lambda size: 2 * size * size, "toric code [[2L²,2,L]]"),
    "color": _CodeFamily(color, "D", lambda d: (3 * d * d + 1) // 4, "6.6.6 colour code, D odd", odd_only=True),
    "bacon-shor": _CodeFamily(bacon_shor, "D", lambda d: d * d, "Bacon-Shor subsystem code [[D²,1,D]]"),
    "hamming": _CodeFamily(
        hamming,
        "M",
        lambda m: 4 ** min(m, 64) // 3,
        "perfect code on (4^M − 1)/3 qubits",
        max_qubits=limits.QUBITS_WITHOUT_LOGICALS,
    ),
}
