"""Numbers, names and lists in text.

Numbers are read as exact fractions, since no verdict may rest on floating point. The other helpers word the lists and
counts in messages and reports.
"""

import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from typing import TYPE_CHECKING

from qecid import limits
from qecid.errors import InputError, quoted

if TYPE_CHECKING:
    from flint import fmpq


_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?0*[0-9]{1,3})?)(?: */ *([0-9]+))? *(%?)", re.IGNORECASE
)
"""A decimal, then perhaps a denominator, then perhaps a percent sign. A short exponent keeps the fraction small."""


def try_parse_number(text: str) -> Fraction | None:
    """Read `0.01`, `1e-2`, `1/100`, `1%` or `0,01` as exactly one hundredth. Return None if the text is no number."""
    match = _NUMBER.fullmatch(text.strip().replace(",", ".")) if len(text) <= limits.NUMBER_DIGITS else None
    if match is None or int(match[2] or 1) == 0:
        return None
    return Fraction(match[1]) / int(match[2] or 1) / (100 if match[3] else 1)


def parse_rate(value: object) -> Fraction:
    """Read a probability from text or any Python number, or raise an InputError.

    A float means the decimal that it prints as, so 0.1 is exactly 1/10.
    """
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
    """Convert a Fraction to FLINT's rational type."""
    import flint

    return flint.fmpq(number.numerator, number.denominator)


def from_flint(number: "fmpq") -> Fraction:
    """Convert FLINT's rational type to a Fraction."""
    return Fraction(int(number.p), int(number.q))


def exact_text(number: Fraction) -> str:
    """Write a fraction like `1/100`, at any length. FLINT does it, since Python refuses to print very long integers."""
    return str(to_flint(number))


def short_text(number: Fraction) -> str:
    """Write a number as a fraction if that is short, and else with six digits, marked with ≈ if they are rounded."""
    if number.denominator <= 10_000 and abs(number.numerator) <= 10_000:
        return str(number)
    rounded = f"{float(number):.6g}"
    return rounded if Fraction(rounded) == number else f"≈{rounded}"


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, like "1 round" or "1,000 rounds"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank as its number, counted from 1, and its trimmed text."""
    for number, line in enumerate(text.split("\n"), start=1):
        if line := line.strip():
            yield number, line


def printable(text: str) -> str:
    """Spell out the control characters in `text`, so that a user's names cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def labelled(lines: Iterable[tuple[str, str]]) -> str:
    """Lay out pairs of a label and a text as the two columns of a report."""
    return "\n".join(f"{label:<11} {printable(text)}" for label, text in lines)


def some_of(names: Sequence[str], most: int = 8) -> str:
    """List the first `most` names, and say how many are left out. A single extra name is shown rather than counted."""
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def shortened(text: str, room: int) -> str:
    """Cut `text` to `room` characters, if possible after a whole term of a sum, an item of a list, or a word."""
    if len(text) <= room:
        return text
    terms = re.split(r"(?= [+-] )", text)
    ends = [end for end in accumulate(map(len, terms[:room])) if end <= room - len(f" + {len(terms):,} more terms")]
    if ends:
        return f"{text[: ends[-1]]} + {counted(len(terms) - len(ends), 'more term')}"
    start = text[: room - 2]
    return (start.rpartition(", ")[0] or start.rpartition(" ")[0] or start) + " …"


def in_a_list(phrases: Sequence[str]) -> str:
    """Join phrases as "a, b, and c". The last comma is needed, since a phrase may hold an "and" of its own."""
    return ", and ".join(filter(None, (", ".join(phrases[:-1]), *phrases[-1:])))
