"""Polynomials that fit the ranks of a table. They prove nothing about other sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flint import fmpq_mat, fmpq_poly

from qecid.identify.text import counted

_MOST_DEGREE = 4
_SPARE_SIZES = 2
_POWERS = ("", "", "²", "³", "⁴")


@dataclass(frozen=True)
class Conjecture:
    letter: str
    weight: int
    repeat: int
    sizes: tuple[int, ...]
    """Those that it fits."""
    rank: fmpq_poly
    parameters: fmpq_poly | None

    def text(self, *, with_noise: bool) -> str:
        noise = f"at weight {self.weight} and {counted(self.repeat, 'round')}, " * with_noise
        of = "" if self.parameters is None else f" of {self._written(self.parameters)}"
        fitted = f"{self.sizes[0]} ≤ {self.letter} ≤ {self.sizes[-1]}"
        return f"{noise}rank {self._written(self.rank)}{of}; it fits the rows with {fitted}, and is not proved"

    def _written(self, polynomial: fmpq_poly, *, for_sympy: bool = False) -> str:
        text = ""
        for power, factor in reversed(list(enumerate(polynomial.coeffs()))):
            if factor:
                body = self.letter * bool(power) + (f"**{power}" * (power > 1) if for_sympy else _POWERS[power])
                number = "" if abs(factor.p) == 1 and body else str(abs(factor.p))
                term = ("*" if for_sympy else " ").join(filter(None, (number, body))) + f"/{factor.q}" * (factor.q > 1)
                text += (" - " if factor < 0 else " + ") + term
        return text.removeprefix(" + ").replace(" - ", "-", text.startswith(" - ")) or "0"

    def to_json(self) -> dict[str, Any]:
        rank, parameters = (
            None if polynomial is None else self._written(polynomial, for_sympy=True)
            for polynomial in (self.rank, self.parameters)
        )
        noise = {"weight": self.weight, "repeat": self.repeat}
        return noise | {"sizes": list(self.sizes), "rank": rank, "parameters": parameters}


def conjecture(
    letter: str, weight: int, repeat: int, counts: Sequence[tuple[int, int | None, int]]
) -> Conjecture | None:
    """From each size's rank and number of rates. Small sizes may be exceptions."""
    for start in range(len(counts)):
        tail = counts[start:]
        ranks = [(size, rank) for size, rank, _ in tail if rank is not None]
        if len(ranks) == len(tail) and (fitted := _polynomial_through(ranks)) is not None:
            parameters = _polynomial_through([(size, count) for size, _, count in tail])
            return Conjecture(letter, weight, repeat, tuple(size for size, _ in ranks), fitted, parameters)
    return None


def _polynomial_through(points: Sequence[tuple[int, int]]) -> fmpq_poly | None:
    """Of low degree, and fixed by all but two of the points."""
    chosen = points[: min(_MOST_DEGREE + 1, max(len(points) - _SPARE_SIZES, 0))]
    if not chosen:
        return None
    powers = fmpq_mat([[size**power for power in range(len(chosen))] for size, _ in chosen])
    polynomial = fmpq_poly(powers.solve(fmpq_mat([[value] for _, value in chosen])).entries())
    return polynomial if all(polynomial(size) == value for size, value in points) else None
