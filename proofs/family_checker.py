"""Checks a certificate for every size of a code, with Python's standard library alone.

Copy this file anywhere and run `python family_checker.py CERTIFICATE`. It exits with 0 if the certificate proves
all that it says, 1 if not, and 2 if it cannot be read.

A bicycle code has two qubits and two checks in each cell of an L × M torus, and is given by two polynomials A and B in
the shifts x and y. The toric code has A = 1 + x and B = 1 + y. Once a side is longer than a bound that depends only on
the polynomials and the errors' weight, wrapping around it makes no more syndromes coincide. From there on the rank and
the number of rates grow in proportion to that side, so finitely many cases cover all sizes.

qecid counts on the torus whose long sides are at the bound. This file never wraps a long side, so where the two agree,
the bound has been put to the test as well. "Every size at once" in docs/theory.md has the argument.
"""

import gzip
import hashlib
import json
import re
import sys
from collections.abc import Iterable
from fractions import Fraction
from itertools import combinations, product
from math import comb, prod
from pathlib import Path
from typing import Any, TypeAlias

Spot: TypeAlias = tuple[int, int, int]
"""A qubit or a check as (kind, i, j): which of a cell's two qubits or two checks it is, and the cell."""
Shape: TypeAlias = frozenset[Spot]
"""A set of qubits, or a syndrome as the set of checks that it flips."""
Sides: TypeAlias = tuple[int | None, int | None]
"""The two lengths of the torus. None is a side without end."""

FORMAT = "qecid-family-certificate"
VERSIONS = (1,)
MOST_CELLS = 20_000
"""The most cells in any torus that is checked. With `MOST_STEPS`, this bounds the work that a file can ask for."""
MOST_STEPS = 20_000_000
"""The limit on sizes × errors in a cell × terms of the polynomials."""
_LETTERS = {"pauli": "XYZ", "depolarizing": "", "xz": "XZ", "x": "X", "z": "Z"}
"""For each kind of noise, the Paulis on a qubit that have a rate to themselves."""


class RejectedError(Exception):
    """The certificate does not prove its cases."""


def check(certificate: dict[str, Any]) -> str:
    """Check a certificate's cases and its checksum. Return why the cases hold, or raise RejectedError."""
    content = json.dumps({k: v for k, v in certificate.items() if k != "sha256"}, sort_keys=True, separators=(",", ":"))
    try:
        reason = _check_cases(certificate)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise RejectedError(f"a part of it is missing or malformed ({type(error).__name__}: {error})") from None
    is_unchanged = certificate.get("sha256") == hashlib.sha256(content.encode()).hexdigest()
    need(is_unchanged, "it was changed after it was written: the checksum differs")
    return reason


def need(condition: object, otherwise: str) -> None:
    """Reject the certificate, with the reason `otherwise`, unless the condition holds."""
    if not condition:
        raise RejectedError(otherwise)


def _need_known_keys(part: dict[str, Any], keys: str, where: str) -> None:
    """Reject `part` if it has a key that is not among the words of `keys`. `where` names the part.

    A key that is not checked could say anything, and a reader would take it as proved.
    """
    if unknown := part.keys() - set(keys.split()):
        raise RejectedError(
            f"{where} has the key {min(unknown)!r}, which this checker does not know and cannot confirm"
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key: a reader might see one value while the other is checked."""
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)


# The claim and its cases


def _check_cases(certificate: dict[str, Any]) -> str:
    """Derive the bounds, check that the cases partition all sizes, and find each case's rank and verdict again."""
    _need_known_keys(certificate, "format format_version claim verdict bounds cases sha256", "the certificate")
    version = certificate["format_version"]
    need(certificate["format"] == FORMAT and type(version) is int and version in VERSIONS, "its format is unknown")
    claim, cases = certificate["claim"], certificate["cases"]
    _need_known_keys(claim, "family sides a b noise weight measurement_noise repeat final_round", "the claim")
    for case in cases:
        _need_known_keys(case, "sizes verdict rank parameters", "a case")
    _check_claim(claim)
    sides = claim["sides"]
    long = _long_side_bounds(claim)
    least = 2 if claim["family"] == "toric" else 1
    letters = sorted({side for side in sides if isinstance(side, str)})
    bounds = {letter: max(n for side, n in zip(sides, long, strict=True) if side == letter) for letter in letters}
    need(certificate["bounds"] == bounds, f"the argument gives the bounds {bounds}, not {certificate['bounds']}")
    _check_work(claim, bounds, long)

    # The cases must partition the sizes up to the bounds: each size is in exactly one.
    case_at: dict[tuple[int, ...], dict[str, Any]] = {}
    for case in cases:
        for sizes in _sizes_in(case, bounds, least):
            need(case_at.setdefault(sizes, case) is case, f"two cases hold the size {sizes}")
    need(len(case_at) == prod(bound + 1 - least for bound in bounds.values()), "the cases leave out a size")
    # At each of those sizes, count again. A side at or past its bound is taken as endless.
    for sizes, case in case_at.items():
        values = dict(zip(letters, sizes, strict=True))
        lengths = [values.get(side, side) for side in sides]
        rows, columns = (length if length < bound else None for length, bound in zip(lengths, long, strict=True))
        rank, parameters = (prod(lengths) * count for count in _counts_per_cell(claim, (rows, columns)))
        endless = sorted(side for side in sides if side in values and case["sizes"][side][1] is None)
        for name, count in (("rank", rank), ("parameters", parameters)):
            factor, powers = _read_monomial(case[name])
            need(factor * prod(values[letter] for letter in powers) == count, f"the {name} at {values} is {count}")
            is_in_step = not factor or [letter for letter in powers if letter in endless] == endless
            need(is_in_step, f"the {name} must grow with the number of cells, which {case[name]} does not")
        need(case["verdict"] == _verdict(rank == parameters), f"the rank at {values} is {rank} of {parameters}")
    is_always = all(case["verdict"] == "identifiable" for case in cases)
    need(certificate["verdict"] == _verdict(is_always), "the verdict is not that of the cases")
    return f"each size is in one case, and the ranks agree at all {len(case_at):,} sizes that the proof needs"


def _verdict(is_identifiable: bool) -> str:
    return "identifiable" if is_identifiable else "not-identifiable"


def _check_claim(claim: dict[str, Any]) -> None:
    """Check that a claim is well formed, and that its polynomials are those of the family that it names."""
    sides, polynomials = claim["sides"], (claim["a"], claim["b"])
    counts = [claim["weight"], claim["repeat"], *(side for side in sides if side not in ("L", "M"))]
    need(all(type(count) is int and count > 0 for count in counts), "a size, weight or repeat is no whole number")
    need(len(sides) == 2 and len(counts) < 4, "there must be two sides, and one of them a letter")
    need(isinstance(sides, list), "the sides must be a list")
    need(claim["noise"] in _LETTERS, "the kind of noise is unknown")
    need(all(type(claim[key]) is bool for key in ("measurement_noise", "final_round")), "a switch is not on or off")
    for terms in polynomials:
        need(all(type(i) is int and type(j) is int for i, j in terms), "a power is no whole number")
        need(len(set(map(tuple, terms))) == len(terms), "a polynomial has a term twice")
    is_toric = polynomials == ([[0, 0], [1, 0]], [[0, 0], [0, 1]]) and sides[0] == sides[1]
    need(claim["family"] == "bicycle" or (claim["family"] == "toric" and is_toric), "it is not of the family it names")


def _long_side_bounds(claim: dict[str, Any]) -> list[int]:
    """Return the length from which each side counts as long: 2w + 1, or 4w + 1 with errors on several qubits.

    Here w is the polynomials' width along that side. A syndrome is at most w wide for one qubit, and 2w for several in
    one check. Shapes of width D coincide on a side longer than 2D only if they do on an endless one.
    """
    widths = [
        max((abs(one[axis] - other[axis]) for name in "ab" for one in claim[name] for other in claim[name]), default=0)
        for axis in (0, 1)
    ]
    return [(4 if claim["weight"] > 1 else 2) * width + 1 for width in widths]


def _check_work(claim: dict[str, Any], bounds: dict[str, int], long: list[int]) -> None:
    """Reject a claim that would take too long to check, before any counting starts."""
    terms = len(claim["a"]) + len(claim["b"])
    errors = 6 + 2 * sum(comb(terms, size) * 3**size for size in range(2, min(claim["weight"], terms) + 1))
    cells = prod(min(bounds.get(side, side), bound) for side, bound in zip(claim["sides"], long, strict=True))
    need(cells <= MOST_CELLS and prod(bounds.values()) * errors * terms <= MOST_STEPS, "it is too large to check")


def _sizes_in(case: dict[str, Any], bounds: dict[str, int], least: int) -> Iterable[tuple[int, ...]]:
    """List the sizes in a case, with one value for each letter. A letter at its bound stands for all from there on."""
    need(case["sizes"].keys() == bounds.keys(), "a case must give each letter's sizes")
    ranges = []
    for letter, bound in bounds.items():
        low, high = case["sizes"][letter]
        is_inside = least <= low <= bound if high is None else least <= low <= high < bound
        need(is_inside, f"a case of {letter} must lie below the bound {bound}, or start there at most and have no end")
        ranges.append(range(low, (bound if high is None else high) + 1))
    return product(*ranges)


def _read_monomial(text: str) -> tuple[Fraction, list[str]]:
    """Read a count like `6*L**2` or `L*M/2` as its factor and its letters, with a squared letter listed twice."""
    plain = re.sub(r"([LM])\*\*2", r"\1*\1", text)
    need(re.fullmatch(r"([0-9]+|[LM])(\*[LM]){0,2}(/[0-9]+)?", plain), f"{text!r} is no multiple of the sizes")
    above, _, below = re.sub("[LM*]", "", plain).partition("/")
    return Fraction(int(above or 1), int(below or 1)), sorted(re.findall("[LM]", plain))


# Counting syndromes up to shifts


def _counts_per_cell(claim: dict[str, Any], sides: Sides) -> tuple[Fraction, Fraction]:
    """Return the rank and the number of rates, each divided by the number of cells.

    Errors with a rate to themselves add 1 to the rank for each distinct non-zero syndrome. Depolarizing qubits share a
    rate among three errors, and need elimination.
    """
    a, b = claim["a"], claim["b"]

    def flipped(letter: str, qubit: Spot) -> Shape:
        block, i, j = qubit
        of_z = [(0, i - u, j - v) for u, v in (a, b)[block]] if letter != "X" else []
        of_x = [(1, i + u, j + v) for u, v in (b, a)[block]] if letter != "Z" else []
        return _shape(of_z + of_x, sides)

    # The sets of qubits within one check that carry heavier errors, each with its number of copies per cell.
    x_check = [(block, u, v) for block in (0, 1) for u, v in (a, b)[block]]
    z_check = [(block, -u, -v) for block in (0, 1) for u, v in (b, a)[block]]
    supports = [_shape(check, sides) for check in (x_check, z_check)]
    sizes = range(2, min(claim["weight"], len(x_check)) + 1)
    sets = _up_to_shifts((frozenset(s) for own in supports for size in sizes for s in combinations(own, size)), sides)
    parameters = sum((copies * 3 ** len(qubits) for qubits, copies in sets.items()), Fraction(0))
    # The syndromes of all errors that have a rate to themselves.
    alone = [flipped(letter, (block, 0, 0)) for letter in _LETTERS[claim["noise"]] for block in (0, 1)]
    parameters += len(alone)
    for qubits in sets:
        shapes = {frozenset[Spot]()}
        for qubit in qubits:
            shapes = {shape ^ own for own in [flipped(letter, qubit) for letter in "XYZ"] for shape in shapes}
        alone += shapes
    if claim["measurement_noise"]:
        # Kinds 2 and 3 are the checks of the next round.
        echoes = (0, 2) if claim["repeat"] > 1 or claim["final_round"] else (0,)
        alone += [frozenset((kind + echo, 0, 0) for echo in echoes) for kind in (0, 1)]
        parameters += 2
    given = _up_to_shifts(alone, sides)
    rank = sum(given.values(), Fraction(0))
    if claim["noise"] == "depolarizing":
        # A depolarizing qubit is one column, on the syndromes of its X, Y and Z that no other rate gives alone.
        cells = list(product(range(sides[0] or 1), range(sides[1] or 1)))
        columns = []
        for block in (0, 1):
            letters = [
                letter
                for letter in "XYZ"
                if _up_to_shifts([flipped(letter, (block, 0, 0))], sides).keys() - given.keys()
            ]
            columns += [{_to_origin(flipped(letter, (block, *cell)), sides) for letter in letters} for cell in cells]
        rank += Fraction(_rank(columns), len(cells))
        parameters += 2
    return rank, parameters


def _shape(spots: Iterable[Spot], sides: Sides) -> Shape:
    """Wrap spots around the finite sides. Spots that meet cancel in pairs."""
    rows, columns = sides
    odd: set[Spot] = set()
    for kind, i, j in spots:
        odd ^= {(kind, i % rows if rows else i, j % columns if columns else j)}
    return frozenset(odd)


def _up_to_shifts(shapes: Iterable[Shape], sides: Sides) -> dict[Shape, Fraction]:
    """Map one representative of each non-empty shape, up to shifts, to its number of distinct shifts per cell."""
    found = {}
    for shape in {_to_origin(shape, sides) for shape in shapes if shape}:
        # The anchors are the spots of the lowest kind that come first along the endless sides. A shift that keeps the
        # shape permutes them, so the distinct views from the anchors count the distinct shifts.
        order = {(kind, i, j): (kind, 0 if sides[0] else i, 0 if sides[1] else j) for kind, i, j in shape}
        first = min(order.values())
        anchors = [spot[1:] for spot in shape if order[spot] == first]
        views = {_shape(((kind, i - u, j - v) for kind, i, j in shape), sides) for u, v in anchors}
        found[min(views, key=sorted)] = Fraction(len(views), len(anchors))
    return found


def _to_origin(shape: Shape, sides: Sides) -> Shape:
    """Shift a shape along the endless sides, so that its least coordinate on each is zero."""
    down, across = (0 if side else min(spot[axis] for spot in shape) for axis, side in enumerate(sides, 1))
    return frozenset((kind, i - down, j - across) for kind, i, j in shape)


def _rank(columns: list[set[Shape]]) -> int:
    """Return the rank of vectors that are 1 on these shapes and 0 elsewhere, by elimination in fractions."""
    numbers: dict[Shape, int] = {}
    pivots: dict[int, dict[int, Fraction]] = {}
    for column in columns:
        vector = {numbers.setdefault(shape, len(numbers)): Fraction(1) for shape in column}
        while vector and (lead := max(vector)) in pivots:
            factor = vector[lead] / pivots[lead][lead]
            vector |= {row: vector.get(row, 0) - factor * entry for row, entry in pivots[lead].items()}
            vector = {row: entry for row, entry in vector.items() if entry}
        if vector:
            pivots[max(vector)] = vector
    return len(pivots)


# Running this file alone


def main(arguments: list[str]) -> int:
    """Check the certificate in the file that `arguments` names, which may be gzipped. Return the exit code."""
    try:
        data = Path(*arguments).read_bytes()
        data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
        certificate = json.loads(data, object_pairs_hook=_without_repeats)
        need(certificate["format"] == FORMAT and certificate["format_version"] in VERSIONS, "it has another format")
    except (OSError, ValueError, LookupError, TypeError, EOFError, RecursionError, RejectedError) as error:
        print(f"usage: python family_checker.py CERTIFICATE ({error})", file=sys.stderr)
        return 2
    try:
        reason = check(certificate)
    except RejectedError as rejection:
        print("Rejected ", ascii(str(rejection))[1:-1])
        return 1
    print("Valid    ", reason, *(json.dumps(part) for part in (certificate["claim"], *certificate["cases"])), sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
