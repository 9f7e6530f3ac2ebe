"""The names of the built-in codes."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from qecid.identify import limits
from qecid.identify.codes import families
from qecid.identify.codes.bicycles import SPELLING, Polynomial, bicycle, on_torus, parse_polynomial
from qecid.identify.codes.code import StabilizerCode
from qecid.identify.errors import InputError, at_place, did_you_mean, quoted


@dataclass(frozen=True)
class _Family:
    build: Callable[[int], StabilizerCode]
    letter: str
    num_qubits: Callable[[int], int]
    description: str
    odd_only: bool = False
    max_qubits: int = limits.QUBITS


_CODES = {
    "five-qubit": (families.five_qubit, "[[5,1,3]], the smallest perfect code"),
    "steane": (families.steane, "[[7,1,3]], two Hamming codes"),
    "shor": (families.shor, "[[9,1,3]], degenerate"),
    "gross": (families.gross, "[[144,12,12]] bivariate bicycle code"),
}
_FAMILIES = {
    "repetition": _Family(families.repetition, "D", lambda d: d, "bit-flip repetition code on D qubits"),
    "surface": _Family(families.surface, "D", lambda d: d * d, "rotated surface code [[D²,1,D]]"),
    "toric": _Family(families.toric, "L", lambda size: 2 * size * size, "toric code [[2L²,2,L]]"),
    "color": _Family(families.color, "D", lambda d: (3 * d * d + 1) // 4, "6.6.6 colour code, D odd", odd_only=True),
    "bacon-shor": _Family(families.bacon_shor, "D", lambda d: d * d, "Bacon-Shor subsystem code [[D²,1,D]]"),
    "hamming": _Family(
        families.hamming,
        "M",
        lambda m: 4 ** min(m, 64) // 3,
        "perfect code on (4^M − 1)/3 qubits",
        max_qubits=limits.QUBITS_WITHOUT_LOGICALS,
    ),
}
_NAME = re.compile(r"([a-z_-]+)(?::([^^]*))?(?:\^(.*))?")
_SIZES = re.compile(r"^([^:]*:)([^:^]*)")
_BICYCLE = {"bicycle:L,M:A:B": f"bivariate bicycle code on 2LM qubits, like {SPELLING}"}


def built_in_codes() -> dict[str, str]:
    """Every built-in name with a line about it.

    >>> built_in_codes()["surface:D"]
    'rotated surface code [[D²,1,D]]'
    """
    fixed = {name: description for name, (_, description) in _CODES.items()}
    return fixed | {f"{name}:{family.letter}": family.description for name, family in _FAMILIES.items()} | _BICYCLE


def is_built_in(name: str) -> bool:
    match = _NAME.fullmatch(name.strip().lower())
    return match is not None and match[1] in (*_CODES, *_FAMILIES, "bicycle")


def nearest_built_in(name: str) -> str:
    """A sentence offering the built-in name nearest to a misspelt one."""
    suffix = re.sub("^[^:^]*", "", name)
    if suffix.count(":") > 1:
        return f"Did you mean {quoted('bicycle' + suffix)}?"
    sized = suffix.startswith(":")
    return did_you_mean(name, [known + suffix for known in (_FAMILIES if sized else _CODES | _FAMILIES)])


def built_in_code(name: str) -> StabilizerCode:
    """The code called `steane`, `surface:5` or `five-qubit^2`."""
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


def built_in_notes(name: str) -> list[str]:
    """What a user may not expect of a valid name."""
    if not name.strip().lower().startswith("bicycle"):
        return []
    sizes, *polynomials = _sized_bicycle(name)
    return [
        f"On this torus {len(whole) - len(left)} terms of {letter} cancel in pairs, which leaves {len(left)}."
        for letter, whole in zip("AB", polynomials, strict=True)
        if len(left := on_torus(whole, sizes)) < len(whole)
    ]


def written_sizes(name: str) -> list[str]:
    """Of a built-in code: numbers, letters or ranges."""
    found = _SIZES.match(name)
    return [size.strip() for size in found[2].split(",")] if found else []


def with_sizes(name: str, sizes: list[str]) -> str:
    return _SIZES.sub(lambda found: found[1] + ",".join(sizes), name)


def is_letter(size: str) -> bool:
    return re.fullmatch("[a-zA-Z]", size) is not None


def has_size(name: str, size: int) -> bool:
    family = _FAMILIES.get(name.strip().lower().partition(":")[0])
    return size >= 1 if family is None else size >= 2 and not (family.odd_only and size % 2 == 0)


def bicycle_parts(name: str) -> tuple[list[str], Polynomial, Polynomial]:
    """The two sizes as they are written, and the polynomials."""
    parts = name.split(":")
    if len(parts) != 4 or len(sizes := parts[1].split(",")) != 2:
        raise InputError(f"a bicycle code takes two sizes and two polynomials, like {SPELLING}.")
    return [size.strip() for size in sizes], parse_polynomial(parts[2], "A"), parse_polynomial(parts[3], "B")


def _sized_bicycle(name: str) -> tuple[tuple[int, int], Polynomial, Polynomial]:
    written, a, b = bicycle_parts(name)
    rows, columns = (_whole_number(size, f"each size, as in {SPELLING},") for size in written)
    if min(rows, columns) < 1:
        raise InputError("L and M must be at least 1.")
    return (rows, columns), a, b


def _family_member(word: str, size: int) -> StabilizerCode:
    family = _FAMILIES[word]
    if not has_size(word, size):
        raise InputError(f"{family.letter} must be {'odd and at least 3' if family.odd_only else 'at least 2'}.")
    limits.require(family.num_qubits(size), family.max_qubits, "qubits", f"Use a smaller {family.letter}.")
    return family.build(size)


def _whole_number(text: str | None, what: str) -> int:
    if text is None or not re.fullmatch("[0-9]{1,100}", text):
        is_many = text is not None and "size" in what and (is_letter(text) or ".." in text)
        raise InputError(f"{what} must be a whole number.{' Only verify takes a letter or a range.' * is_many}")
    return int(text)
