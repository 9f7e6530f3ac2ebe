"""Exact numbers, read from text and written to it."""

import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

from qecid.identify import limits
from qecid.identify.errors import InputError, quoted

if TYPE_CHECKING:
    from flint import fmpq

_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?0*[0-9]{1,3})?)(?: */ *([0-9]+))? *(%?)", re.IGNORECASE
)


def try_parse_number(text: str) -> Fraction | None:
    """Reads `0.01`, `1e-2`, `1/100`, `1%` or `0,01` as exactly one hundredth; None for anything else."""
    match = _NUMBER.fullmatch(text.strip().replace(",", ".")) if len(text) <= limits.NUMBER_DIGITS else None
    if match is None or int(match[2] or 1) == 0:
        return None
    return Fraction(match[1]) / int(match[2] or 1) / (100 if match[3] else 1)


def parse_rate(value: object) -> Fraction:
    """A probability from text or any Python number. A float means the decimal that it prints as."""
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        rate: Fraction | None = Fraction(int(value.numerator), int(value.denominator))
    else:
        rate = try_parse_number(str(value)) if isinstance(value, str | numbers.Real | Decimal) else None
    if rate is None:
        raise InputError(f"{quoted(value)} is not a rate. Write it like 0.01, 1e-2, 1/100 or 1%.")
    if not 0 <= rate <= 1:
        raise InputError(f"the rate {quoted(value)} is {'negative' if rate < 0 else 'above 1'}. Use one from 0 to 1.")
    return rate


def to_flint(number: Fraction) -> "fmpq":
    import flint

    return flint.fmpq(number.numerator, number.denominator)


def from_flint(number: "fmpq") -> Fraction:
    return Fraction(int(number.p), int(number.q))


def exact_text(number: Fraction) -> str:
    """`1/100`, at any length: Python itself refuses to print very long integers."""
    return str(to_flint(number))


def short_text(number: Fraction) -> str:
    """The fraction if it is short, else a decimal, marked with ≈ where it is rounded."""
    if number.denominator <= 10_000 and abs(number.numerator) <= 10_000:
        return str(number)
    rounded = f"{float(number):.6g}"
    return rounded if Fraction(rounded) == number else f"≈{rounded}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
