"""Parts the sizes of a family into few boxes, within each of which all sizes agree."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

Sizes: TypeAlias = tuple[int, ...]
"""A value for each letter."""


class Span(NamedTuple):
    low: int
    high: int | None
    """None where it has no end."""

    def text(self, letter: str) -> str:
        if self.high is None:
            return f"{letter} ≥ {self.low}"
        return f"{letter} = {self.low}" if self.low == self.high else f"{self.low} ≤ {letter} ≤ {self.high}"


Box: TypeAlias = tuple[Span, ...]


class Monomial(NamedTuple):
    factor: Fraction
    letters: tuple[str, ...]

    def __str__(self) -> str:
        """As sympy reads it."""
        return self._written("*", "**2", "*")

    def text(self) -> str:
        return self._written(" ", "²", "", thousands=",")

    def _written(self, times: str, squared: str, between: str, thousands: str = "") -> str:
        letters = self.letters if self.factor else ()
        body = letters[0] + squared if len(set(letters)) < len(letters) else between.join(letters)
        number = "" if self.factor.numerator == 1 and body else f"{self.factor.numerator:{thousands}}"
        return times.join(filter(None, (number, body))) + f"/{self.factor.denominator}" * (self.factor.denominator > 1)


@dataclass(frozen=True)
class Case:
    """Sizes with one verdict, and one formula for the rank and for the number of rates."""

    sizes: dict[str, Span]
    verdict: str
    rank: Monomial
    parameters: Monomial

    def sizes_text(self) -> str:
        return ", ".join(span.text(letter) for letter, span in self.sizes.items())

    def to_json(self) -> dict[str, Any]:
        sizes = {letter: list(span) for letter, span in self.sizes.items()}
        return {"sizes": sizes, "verdict": self.verdict, "rank": str(self.rank), "parameters": str(self.parameters)}


def boxes(values: Mapping[Sizes, Hashable], bounds: Sizes) -> list[Box]:
    """A partition of `values` into boxes of one value. A letter at its bound stands for all from there on."""
    left, found = dict(values), []
    for corner in sorted(values, reverse=True):
        if corner in left:
            low = max(_low_corners(left, corner), key=lambda low: _area(low, corner))
            for sizes in product(*(range(start, end + 1) for start, end in zip(low, corner, strict=True))):
                del left[sizes]
            ends = (None if end == bound else end for end, bound in zip(corner, bounds, strict=True))
            found.append(tuple(map(Span, low, ends)))
    return found[::-1]


def _area(low: Sizes, high: Sizes) -> int:
    return prod(end - start + 1 for start, end in zip(low, high, strict=True))


def _low_corners(left: Mapping[Sizes, Hashable], corner: Sizes) -> Iterator[Sizes]:
    """Of the boxes of one value that end at `corner`: for each start of the first letter, the widest."""
    value, (first, *rest) = left[corner], corner
    least = 0
    while left.get((first, *rest)) == value:
        if rest:
            second = rest[0]
            while second > least and left.get((first, second - 1)) == value:
                second -= 1
            least = second
        yield (first, least)[: len(corner)]
        first -= 1
