"""M(θ), J, J̃ and the determinant of a small model, as sympy objects."""

import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb, prod
from typing import Any

import sympy
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mat

from qecid import gf2, limits
from qecid.gf2 import walsh_transform
from qecid.identify.attenuations import connected_groups
from qecid.identify.jacobians import dense_null_space, syndrome_space
from qecid.identify.ranks import random_point
from qecid.identify.verifying import syndrome_names
from qecid.model.noise_model import NoiseModel

# A small model's eigenvalues as polynomials in its rates. Everything symbolic is built from these.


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


# The determinant of J, found through its factorisation.
#
# Transforming the rows of J gives Ĵ[a, θ] = ∂ Π_i λ_i(a) / ∂θ, which is diag(Π_i λ_i(a)) · m · diag(1/λ) · F: here
# m counts how often each distinct eigenvalue stands in row a, and F holds their slopes. Where the distinct
# eigenvalues are independent, every minor is therefore a product of their powers, and nothing needs expanding.


_COMBINATIONS = 3


@dataclass(frozen=True)
class Divisor:
    """The greatest common divisor of J's minors of the generic rank; for a square J, its determinant."""

    rank: int
    constant: fmpq
    factors: list[tuple[fmpq_mpoly, int]]


def divisor_of_minors(spectrum: Spectrum) -> Divisor:
    """J is taken without its zero-syndrome row, which is minus the sum of the others."""
    model, checks = spectrum.model, range(1, spectrum.space.size)
    rows = [[spectrum.slopes(channel, check) for channel in range(model.num_channels)] for check in checks]
    keys = [[tuple(sorted(slopes.items())) for slopes in row if slopes] for row in rows]
    distinct = [dict(key) for key in dict.fromkeys(key for row in keys for key in row)]
    if not distinct:
        return Divisor(0, fmpq(1), [])
    slopes = fmpq_mat([[found.get(p, 0) for p in range(model.num_parameters)] for found in distinct])
    is_square = len(checks) == model.num_parameters
    if slopes.rank() == len(distinct):
        counts = [[row.count(tuple(sorted(found.items()))) for found in distinct] for row in keys]
        rank = fmpz_mat(counts).rank()
        # At equal rates, several of the distinct eigenvalues become one polynomial.
        alike = defaultdict(list)
        for column, found in enumerate(distinct):
            alike[str(spectrum.eigenvalue(found))].append(column)
        powers = [
            (spectrum.eigenvalue(distinct[columns[0]]), _least_power(counts, columns)) for columns in alike.values()
        ]
        factors = [(factor, power) for factor, power in powers if power]
        constant = fmpz_mat(counts).det() * slopes.det() if is_square and rank == len(checks) else fmpq(1)
    else:
        point = random_point(model)
        point = [point[0]] * len(point) if len(spectrum.symbols) < len(point) else point
        rank = len(point) - len(dense_null_space(model, point))
        constant, factors = factored(_by_expansion(spectrum, rank))
    if not (is_square and rank == len(checks)):
        return Divisor(rank, fmpq(1), factors)
    transform = fmpz_mat([[-2 * gf2.is_odd(check, syndrome) for syndrome in checks] for check in checks])
    return Divisor(rank, constant / transform.det(), factors)


def _least_power(counts: list[list[int]], columns: list[int]) -> int:
    """The least power, over all minors, of the eigenvalue that `columns` count.

    The rows bring it in, and the lightest basis of them is the greedy one. Each independent column divides by it once.
    """
    weights = [sum(row[column] for column in columns) for row in counts]
    total = rank = 0
    for weight in sorted(set(weights)):
        grown = fmpz_mat([row for row, of_row in zip(counts, weights, strict=True) if of_row <= weight]).rank()
        total, rank = total + weight * (grown - rank), grown
    return total - fmpz_mat([[row[column] for column in columns] for row in counts]).rank()


def _by_expansion(spectrum: Spectrum, rank: int) -> fmpq_mpoly:
    """The determinant of Ĵ; if it is not square, the divisor that a few random combinations of its minors share."""
    model = spectrum.model
    limits.require(model.num_parameters, limits.EXPANDED_SYMBOLS, "symbols in a determinant to expand", SMALLER)
    limits.require(model.num_channels * rank, limits.EXPANDED_DEGREE, "as the degree of a determinant", SMALLER)
    channels, columns = range(model.num_channels), range(model.num_parameters)
    matrix = [
        [spectrum.expanded(spectrum.products(channels, check, parameter)) for parameter in columns]
        for check in range(1, spectrum.space.size)
    ]
    if len(matrix) == len(columns) == rank:
        return _bareiss(matrix)
    generator = random.Random(0)

    def mixed(rows: list[list[fmpq_mpoly]]) -> list[list[fmpq_mpoly]]:
        """`rank` random combinations of the rows, transposed."""
        weights = [[generator.getrandbits(32) for _ in rows] for _ in range(rank)]
        zero = spectrum.one * 0
        return [
            [sum((w * x for w, x in zip(ws, column, strict=True)), zero) for ws in weights]
            for column in zip(*rows, strict=True)
        ]

    divisor = spectrum.one * 0
    for _ in range(_COMBINATIONS):
        divisor = divisor.gcd(_bareiss(mixed(mixed(matrix))))
    return divisor


def _bareiss(matrix: list[list[fmpq_mpoly]]) -> fmpq_mpoly:
    """Fraction-free elimination on a non-singular matrix."""
    rows, previous, sign = list(matrix), matrix[0][0] * 0 + 1, 1
    while rows:
        position = next(index for index, row in enumerate(rows) if row[0])
        (pivot, *top), sign = rows.pop(position), sign * (-1) ** position
        largest = max(len(entry) for row in (top, [pivot], *rows) for entry in row)
        limits.require(largest**2 * len(rows) ** 2, limits.EXPANDED_WORK, "products of terms in a determinant", SMALLER)
        rows = [[(pivot * x - first * y) / previous for x, y in zip(rest, top, strict=True)] for first, *rest in rows]
        previous = pivot
    return sign * previous


# M(θ), J, J̃ and the determinant as sympy objects.


# Past this many terms in all, polynomials stay as sums of products of eigenvalues.
_MAX_EXPANDED_TERMS = 3_000_000


@dataclass(frozen=True)
class _Part:
    """Channels whose syndrome bits are independent of all others, so that M is a product over the parts."""

    channels: list[int]
    parameters: set[int]
    syndromes: list[int]
    mask: int


class SymbolicModel:
    """The paper's matrices for a small model. Rows follow `syndromes` and columns follow `model.parameters`.

    Entries are factored. An entry that is shorter as a sum of products of eigenvalues is left in that form.
    """

    def __init__(self, model: NoiseModel, *, equal_rates: bool = False) -> None:
        self.model = model
        self._spectrum = Spectrum(model, equal_rates=equal_rates)
        self._tables: dict[tuple[int, int | None], dict[int, Any]] = {}
        self.symbols: tuple[Any, ...] = self._spectrum.symbols
        self.syndromes = syndrome_names(model)

    @cached_property
    def distribution(self) -> Any:
        """M(θ), the probability of each syndrome."""
        return self._matrix([None], lambda s, _: self._product(s))

    @cached_property
    def jacobian(self) -> Any:
        """J[S, θ] = ∂P[S]/∂θ."""
        return self._matrix(range(self.model.num_parameters), self._derivative)

    @cached_property
    def score_matrix(self) -> Any:
        """J̃[S, θ] = J[S, θ] / P[S]."""
        return self._matrix(range(self.model.num_parameters), lambda s, p: self._derivative(s, p) / self._product(s))

    @cached_property
    def determinant(self) -> Any:
        """Of J without its zero-syndrome row. If that is not square, the common divisor of its largest minors."""
        if self.generic_rank < self.model.num_parameters:
            return sympy.Integer(0)
        return self._spectrum.product_to_sympy(self._divisor.constant, self._divisor.factors)

    @property
    def singular_factors(self) -> list[Any]:
        """The irreducible polynomials along whose zeros the rank falls below the generic rank."""
        return sorted({self._spectrum.to_sympy(factor) for factor, _ in self._divisor.factors}, key=str)

    @property
    def generic_rank(self) -> int:
        return self._divisor.rank

    def __repr__(self) -> str:
        return f"<SymbolicModel: {len(self.syndromes)} syndromes, {self.model.num_parameters} rates>"

    @cached_property
    def _divisor(self) -> Divisor:
        return divisor_of_minors(self._spectrum)

    @cached_property
    def _parts(self) -> list[_Part]:
        model, space = self.model, self._spectrum.space
        bits = [tuple({b for error in errors for b in gf2.ones(space.of_errors[error])}) for errors in model.channels]
        parts = []
        for channels in connected_groups(bits):
            mask = gf2.pack({bit for channel in channels for bit in bits[channel]})
            parameters = {int(model.error_parameter[error]) for i in channels for error in model.channels[i]}
            parts.append(_Part(channels, parameters, [s for s in range(space.size) if s & mask == s], mask))
        return parts

    def _matrix(self, columns: Any, entry: Any) -> Any:
        largest = max(len(part.syndromes) for part in self._parts)
        limits.require(len(self.syndromes) * len(columns) * largest, limits.SYMBOLIC_TERMS, "terms to write", SMALLER)
        return sympy.Matrix([[entry(s, column) for column in columns] for s in range(len(self.syndromes))])

    def _product(self, syndrome: int, differentiated: int = -1, parameter: int | None = None) -> Any:
        factors = (
            self._table(index, parameter if index == differentiated else None)[syndrome & part.mask]
            for index, part in enumerate(self._parts)
        )
        return sympy.Mul(*factors)

    def _derivative(self, syndrome: int, parameter: int) -> Any:
        holders = [index for index, part in enumerate(self._parts) if parameter in part.parameters]
        total = sympy.Add(*(self._product(syndrome, index, parameter) for index in holders))
        return sympy.factor(total) if len(holders) > 1 and len(self.symbols) <= 2 else total

    def _table(self, index: int, parameter: int | None) -> dict[int, Any]:
        """One part's probabilities, or their derivatives, by syndrome: the inverse transform of Π λ_i(a)."""
        if (index, parameter) not in self._tables:
            part, spectrum = self._parts[index], self._spectrum
            size = len(part.syndromes)
            products = [spectrum.products(part.channels, check, parameter) for check in part.syndromes]
            polynomials: list[fmpq_mpoly | None] = [None] * size
            if self._can_expand(part):
                polynomials = walsh_transform([spectrum.expanded(terms) / size for terms in products])
            # A product of eigenvalues is about as long as one term for each symbol in each of its factors.
            length = sum(len(factor) - 1 for terms in products for _, factors in terms for factor in factors)
            by_check: list[list[Any]] = []
            table = self._tables[index, parameter] = {}
            for syndrome, polynomial in zip(part.syndromes, polynomials, strict=True):
                constant, factors = factored(polynomial) if polynomial else (fmpq(0), [])
                if polynomial is not None and sum(f.total_degree() * len(f) for f, _ in factors) <= max(length, 60):
                    table[syndrome] = spectrum.product_to_sympy(constant, factors)
                    continue
                by_check = by_check or [
                    [spectrum.product_to_sympy(weight, [(f, 1) for f in factors]) for weight, factors in terms]
                    for terms in products
                ]
                signed = (
                    -term if gf2.is_odd(check, syndrome) else term
                    for check, terms in zip(part.syndromes, by_check, strict=True)
                    for term in terms
                )
                table[syndrome] = sympy.Add(*signed) * rational(fmpq(1, size))
        return self._tables[index, parameter]

    def _can_expand(self, part: _Part) -> bool:
        symbols = min(len(part.parameters), len(self.symbols))
        multilinear = prod(1 + len(self.model.channels[channel]) for channel in part.channels)
        terms = min(multilinear, comb(symbols + len(part.channels), symbols))
        return terms * len(part.syndromes) * len(part.parameters) <= _MAX_EXPANDED_TERMS
