"""A small model's eigenvalues as polynomials in its rates. Everything symbolic is built from these."""

from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import sympy
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from qecid.identify import NoiseModel, gf2, limits
from qecid.identify.engines import syndrome_space

SMALLER = "Use a smaller model, or `qecid verify`, which works at any size."


class Spectrum:
    """λ_i(a) and its derivatives for every channel i and parity check a.

    With `equal_rates`, each rate is still its own direction of differentiation, but all have the value p.
    """

    def __init__(self, model: NoiseModel, *, equal_rates: bool = False) -> None:
        limits.require(model.num_parameters, limits.SYMBOLS, "symbols", SMALLER)
        limits.require(model.num_errors, limits.SYMBOLIC_ERRORS, "errors to treat symbolically", SMALLER)
        self.model = model
        self.space = syndrome_space(model, max_bits=limits.SYMBOLIC_BITS, remedy=SMALLER)
        # Symbol() takes a name as it is; sympy.symbols and sympify would parse it.
        self.symbols = tuple(sympy.Symbol(name) for name in (["p"] if equal_rates else model.parameters))
        self.ring = fmpq_mpoly_ctx.get(("x", len(self.symbols)), "deglex")
        self.rates = self.ring.gens() * (model.num_parameters if equal_rates else 1)
        self.one = self.ring.constant(1)

    def slopes(self, channel: int, check: int) -> dict[int, fmpq]:
        """∂λ_i(a)/∂θ, for each parameter on which it depends."""
        slopes: dict[int, fmpq] = {}
        for error in self.model.channels[channel]:
            if gf2.is_odd(check, self.space.of_errors[error]):
                parameter = int(self.model.error_parameter[error])
                slopes[parameter] = slopes.get(parameter, fmpq(0)) - fmpq(2, int(self.model.error_divisor[error]))
        return slopes

    def eigenvalue(self, slopes: dict[int, fmpq]) -> fmpq_mpoly:
        return sum((slope * self.rates[parameter] for parameter, slope in slopes.items()), self.one)

    def products(
        self, channels: Sequence[int], check: int, parameter: int | None
    ) -> list[tuple[fmpq, list[fmpq_mpoly]]]:
        """Π λ_i(a) over `channels`, or its derivative by `parameter`, as a sum of (coefficient, factors)."""
        slopes = [found for channel in channels if (found := self.slopes(channel, check))]
        values = [self.eigenvalue(found) for found in slopes]
        if parameter is None:
            return [(fmpq(1), values)]
        return [
            (found[parameter], values[:i] + values[i + 1 :]) for i, found in enumerate(slopes) if parameter in found
        ]

    def expanded(self, products: Iterable[tuple[fmpq, list[fmpq_mpoly]]]) -> fmpq_mpoly:
        return sum((prod(factors, start=self.one * weight) for weight, factors in products), self.one * 0)

    def to_sympy(self, polynomial: fmpq_mpoly) -> Any:
        return sympy.Add(
            *(
                sympy.Mul(rational(weight), *(s ** int(n) for s, n in zip(self.symbols, powers, strict=True) if n))
                for powers, weight in polynomial.terms()
            )
        )

    def product_to_sympy(self, constant: fmpq, factors: Iterable[tuple[fmpq_mpoly, int]]) -> Any:
        powers = [self.to_sympy(factor) ** power for factor, power in factors]
        return sympy.Mul(rational(constant), *powers)


def factored(polynomial: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """Irreducible factors, scaled to read 1 − … wherever they have a constant term."""
    constant, factors = polynomial.factor()
    scaled = []
    for factor, power in factors:
        scale = factor(*[fmpq(0)] * factor.context().nvars()) or fmpq(1)
        constant *= scale**power
        scaled.append((factor / scale, int(power)))
    return constant, scaled


def rational(number: fmpq) -> Any:
    return sympy.Rational(int(number.p), int(number.q))
