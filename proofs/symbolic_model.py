"""The syndrome distribution M(θ) of a small model, its Jacobian J, the score matrix J̃ and det J, as sympy objects.

Everything is built from the channels' eigenvalues λᵢ(a) = 1 − 2 Σₑ θₑ [a·s(e) odd], which are linear in the rates. The
probability of a syndrome S of n independent bits is their inverse Walsh-Hadamard transform,

    P[S] = 2⁻ⁿ Σₐ (−1)^(a·S) Πᵢ λᵢ(a).

The polynomial arithmetic is done in flint, which is much faster than sympy. Only the results are converted.
"""

from __future__ import annotations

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

SMALLER = "Use a smaller model, or `qecid verify`, which works at any size."
"""The remedy that ends each message about a model that is too large to treat symbolically."""
_RANDOM_COMBINATIONS = 3
"""How many random combinations of minors stand in for all minors of a matrix that is not square.

Each costs one determinant, and makes it less likely that they share a factor by accident.
"""
_MAX_EXPANDED_TERMS = 3_000_000
"""Past this many terms in all, entries stay sums of products of eigenvalues, to save time and memory."""
_SHORT_ENOUGH = 60
"""An entry of up to about this many symbols is shown factored, even if a sum of products would be shorter."""


class SymbolicModel:
    """The paper's matrices for a small model, as sympy objects. Get one from `symbolic`.

    Rows follow `syndromes`, and columns follow `model.parameters`. Each matrix is computed when it is first read, and
    raises `TooLargeError` if it would be too long. Entries are factored, except that an entry which is shorter as a sum
    of products of eigenvalues is left in that form.

    Attributes:
        model: The noise model.
        symbols: One sympy symbol for each parameter, or just p with `equal_rates`.
        syndromes: The syndromes that the errors span, as strings of bits. The zero syndrome comes first.

    >>> from qecid import symbolic
    >>> code = symbolic("repetition:2", noise="x")
    >>> code.symbols, list(code.syndromes)
    ((q0:X, q1:X), ['0', '1'])
    """

    def __init__(self, model: NoiseModel, *, equal_rates: bool = False) -> None:
        self.model = model
        self._spectrum = Spectrum(model, equal_rates=equal_rates)
        self._tables: dict[tuple[int, int | None], dict[int, Any]] = {}
        self.symbols: tuple[Any, ...] = self._spectrum.symbols
        self.syndromes = syndrome_names(model)

    @cached_property
    def distribution(self) -> Any:
        """M(θ): a column with the probability P[S] = Σ P[E], over the errors E with syndrome S, of each syndrome.

        >>> from qecid import symbolic
        >>> symbolic("repetition:2", noise="x", equal_rates=True).distribution[1]
        2*p*(1 - p)
        """
        return self._matrix([None], lambda s, _: self._probability(s))

    @cached_property
    def jacobian(self) -> Any:
        """The matrix J[S, θ] = ∂P[S]/∂θ. Full column rank at a point proves that the rates are identifiable there.

        >>> from qecid import symbolic
        >>> symbolic("repetition:2", noise="x", equal_rates=True).jacobian[1, :]
        Matrix([[1 - 2*p, 1 - 2*p]])
        """
        return self._matrix(range(self.model.num_parameters), self._derivative)

    @cached_property
    def score_matrix(self) -> Any:
        """The matrix J̃[S, θ] = J[S, θ] / P[S] = ∂ ln P[S]/∂θ of the paper's Theorems 1 and 3.

        >>> from qecid import symbolic
        >>> symbolic("repetition:2", noise="x", equal_rates=True).score_matrix[1, 0]
        (1 - 2*p)/(2*p*(1 - p))
        """
        return self._matrix(
            range(self.model.num_parameters), lambda s, p: self._derivative(s, p) / self._probability(s)
        )

    @cached_property
    def determinant(self) -> Any:
        """The determinant of J without its zero-syndrome row, which is minus the sum of the other rows.

        If that matrix is not square, this is the greatest common divisor of its largest minors. It is zero if the
        generic rank is not full.

        >>> from qecid import symbolic
        >>> symbolic("repetition:2", noise="x").determinant
        0
        """
        if self.generic_rank < self.model.num_parameters:
            return sympy.Integer(0)
        return self._spectrum.product_to_sympy(self._divisor.constant, self._divisor.factors)

    @property
    def singular_factors(self) -> list[Any]:
        """The irreducible polynomials along whose zeros the rank falls below the generic rank.

        >>> from qecid import symbolic
        >>> symbolic("steane", noise="x", equal_rates=True).singular_factors
        [1 - 2*p]
        """
        return sorted({self._spectrum.to_sympy(factor) for factor, _ in self._divisor.factors}, key=str)

    @property
    def generic_rank(self) -> int:
        """The rank of J as a matrix of polynomials, which is its rank at almost all values of the symbols.

        >>> from qecid import symbolic
        >>> symbolic("repetition:2", noise="x").generic_rank
        1
        """
        return self._divisor.rank

    def __repr__(self) -> str:
        return f"<SymbolicModel: {len(self.syndromes)} syndromes, {self.model.num_parameters} rates>"

    @cached_property
    def _divisor(self) -> Divisor:
        return divisor_of_minors(self._spectrum)

    @cached_property
    def _parts(self) -> list[_IndependentChannels]:
        """The channels, in groups that flip disjoint sets of syndrome bits."""
        model, space = self.model, self._spectrum.space
        bits = [tuple({b for error in errors for b in gf2.ones(space.of_errors[error])}) for errors in model.channels]
        parts = []
        for channels in connected_groups(bits):
            mask = gf2.pack({bit for channel in channels for bit in bits[channel]})
            parameters = {int(model.error_parameter[error]) for i in channels for error in model.channels[i]}
            parts.append(
                _IndependentChannels(channels, parameters, [s for s in range(space.size) if s & mask == s], mask)
            )
        return parts

    def _matrix(self, columns: Any, entry: Any) -> Any:
        """Build the matrix of `entry(syndrome, column)`, unless it would have too many terms."""
        largest = max(len(part.syndromes) for part in self._parts)
        limits.require(len(self.syndromes) * len(columns) * largest, limits.SYMBOLIC_TERMS, "terms to write", SMALLER)
        return sympy.Matrix([[entry(s, column) for column in columns] for s in range(len(self.syndromes))])

    def _probability(self, syndrome: int, differentiated: int = -1, parameter: int | None = None) -> Any:
        """Return P[S] as a product over the parts. The part `differentiated`, if any, gives its derivative instead."""
        factors = (
            self._table(index, parameter if index == differentiated else None)[syndrome & part.mask]
            for index, part in enumerate(self._parts)
        )
        return sympy.Mul(*factors)

    def _derivative(self, syndrome: int, parameter: int) -> Any:
        """Return ∂P[S]/∂θ, by the product rule over the parts that hold the parameter."""
        holders = [index for index, part in enumerate(self._parts) if parameter in part.parameters]
        total = sympy.Add(*(self._probability(syndrome, index, parameter) for index in holders))
        return sympy.factor(total) if len(holders) > 1 and len(self.symbols) <= 2 else total

    def _table(self, index: int, parameter: int | None) -> dict[int, Any]:
        """Return one part's probabilities by syndrome, or their derivatives by `parameter`, by transforming Πᵢ
        λᵢ(a).
        """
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
                factored_length = sum(f.total_degree() * len(f) for f, _ in factors)
                if polynomial is not None and factored_length <= max(length, _SHORT_ENOUGH):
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

    def _can_expand(self, part: _IndependentChannels) -> bool:
        """Return whether a bound on the terms of the part's expanded polynomials stays within the limit."""
        symbols = min(len(part.parameters), len(self.symbols))
        multilinear = prod(1 + len(self.model.channels[channel]) for channel in part.channels)
        terms = min(multilinear, comb(symbols + len(part.channels), symbols))
        return terms * len(part.syndromes) * len(part.parameters) <= _MAX_EXPANDED_TERMS


@dataclass(frozen=True)
class _IndependentChannels:
    """Channels whose syndrome bits no other channel flips, so that P[S] is a product over the parts.

    `mask` has the part's bits set, and `syndromes` lists the syndromes within those bits.
    """

    channels: list[int]
    parameters: set[int]
    syndromes: list[int]
    mask: int


# Eigenvalues as polynomials in the rates


class Spectrum:
    """The eigenvalues λᵢ(a) and their derivatives, for every channel i and parity check a, as flint polynomials.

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
        """Return ∂λᵢ(a)/∂θ for each parameter on which the eigenvalue depends. These slopes are constants."""
        slopes: dict[int, fmpq] = {}
        for error in self.model.channels[channel]:
            if gf2.is_odd(check, self.space.of_errors[error]):
                parameter = int(self.model.error_parameter[error])
                slopes[parameter] = slopes.get(parameter, fmpq(0)) - fmpq(2, int(self.model.error_divisor[error]))
        return slopes

    def eigenvalue(self, slopes: dict[int, fmpq]) -> fmpq_mpoly:
        """Return the polynomial λ = 1 + Σ slope × rate."""
        return sum((slope * self.rates[parameter] for parameter, slope in slopes.items()), self.one)

    def products(
        self, channels: Sequence[int], check: int, parameter: int | None
    ) -> list[tuple[fmpq, list[fmpq_mpoly]]]:
        """Return Πᵢ λᵢ(a) over `channels`, or its derivative by `parameter`, as a sum of (coefficient, factors)."""
        slopes = [found for channel in channels if (found := self.slopes(channel, check))]
        values = [self.eigenvalue(found) for found in slopes]
        if parameter is None:
            return [(fmpq(1), values)]
        return [
            (found[parameter], values[:i] + values[i + 1 :]) for i, found in enumerate(slopes) if parameter in found
        ]

    def expanded(self, products: Iterable[tuple[fmpq, list[fmpq_mpoly]]]) -> fmpq_mpoly:
        """Multiply out what `products` returned."""
        return sum((prod(factors, start=self.one * weight) for weight, factors in products), self.one * 0)

    def to_sympy(self, polynomial: fmpq_mpoly) -> Any:
        """Convert a flint polynomial to a sympy expression in `symbols`."""
        return sympy.Add(
            *(
                sympy.Mul(rational(weight), *(s ** int(n) for s, n in zip(self.symbols, powers, strict=True) if n))
                for powers, weight in polynomial.terms()
            )
        )

    def product_to_sympy(self, constant: fmpq, factors: Iterable[tuple[fmpq_mpoly, int]]) -> Any:
        """Convert constant × Π factor^power to sympy, without multiplying it out."""
        powers = [self.to_sympy(factor) ** power for factor, power in factors]
        return sympy.Mul(rational(constant), *powers)


def factored(polynomial: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """Return a constant and the irreducible (factor, power) pairs, scaled to read 1 − … where they have a constant."""
    constant, factors = polynomial.factor()
    scaled = []
    for factor, power in factors:
        scale = factor(*[fmpq(0)] * factor.context().nvars()) or fmpq(1)
        constant *= scale**power
        scaled.append((factor / scale, int(power)))
    return constant, scaled


def rational(number: fmpq) -> Any:
    """Convert a flint fraction to sympy."""
    return sympy.Rational(int(number.p), int(number.q))


# The determinant of J, found through its factorisation


@dataclass(frozen=True)
class Divisor:
    """The greatest common divisor of J's minors of size `rank`, the generic rank, as constant × Π factor^power.

    For a square J of full rank this is the determinant. Otherwise the constant is 1.
    """

    rank: int
    constant: fmpq
    factors: list[tuple[fmpq_mpoly, int]]


def divisor_of_minors(spectrum: Spectrum) -> Divisor:
    """Find the generic rank of J and the common divisor of its minors, without expanding them if possible.

    J is taken without its zero-syndrome row, which is minus the sum of the others. Transforming its rows gives

        Ĵ[a, θ] = ∂ Πᵢ λᵢ(a) / ∂θ,        Ĵ = diag(Πᵢ λᵢ(a)) · m · diag(1/λ) · F.

    Here m (`counts`) says how often each distinct eigenvalue λ stands in row a, and F (`slopes`) holds their slopes.
    Both are constant. Where the distinct eigenvalues are independent, every minor is therefore a product of their
    powers. Otherwise the determinant is expanded, which only very small models allow.
    """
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
        constant, factors = factored(_divisor_by_expansion(spectrum, rank))
    if not (is_square and rank == len(checks)):
        return Divisor(rank, fmpq(1), factors)
    # So far this is the determinant of Ĵ = T·J, with T[a, S] = (−1)^(a·S) − 1 once the zero syndrome is eliminated.
    transform = fmpz_mat([[-2 * gf2.is_odd(check, syndrome) for syndrome in checks] for check in checks])
    return Divisor(rank, constant / transform.det(), factors)


def _least_power(counts: list[list[int]], columns: list[int]) -> int:
    """Return the least power, over all minors, of the eigenvalue that `columns` of the matrix m count.

    Each row of a minor brings in the eigenvalue as often as it stands in that row, and the basis of rows with the least
    total is the greedy one. Each independent column then divides by it once.
    """
    weights = [sum(row[column] for column in columns) for row in counts]
    total = rank = 0
    for weight in sorted(set(weights)):
        grown = fmpz_mat([row for row, of_row in zip(counts, weights, strict=True) if of_row <= weight]).rank()
        total, rank = total + weight * (grown - rank), grown
    return total - fmpz_mat([[row[column] for column in columns] for row in counts]).rank()


def _divisor_by_expansion(spectrum: Spectrum, rank: int) -> fmpq_mpoly:
    """Expand det Ĵ. If Ĵ is not square and regular, return the divisor that random combinations of its minors share."""
    model = spectrum.model
    limits.require(model.num_parameters, limits.EXPANDED_SYMBOLS, "symbols in a determinant to expand", SMALLER)
    limits.require(model.num_channels * rank, limits.EXPANDED_DEGREE, "as the degree of a determinant", SMALLER)
    channels, columns = range(model.num_channels), range(model.num_parameters)
    matrix = [
        [spectrum.expanded(spectrum.products(channels, check, parameter)) for parameter in columns]
        for check in range(1, spectrum.space.size)
    ]
    if len(matrix) == len(columns) == rank:
        return _bareiss_determinant(matrix)
    generator = random.Random(0)

    def mixed(rows: list[list[fmpq_mpoly]]) -> list[list[fmpq_mpoly]]:
        """Return `rank` random combinations of the rows, transposed."""
        weights = [[generator.getrandbits(32) for _ in rows] for _ in range(rank)]
        zero = spectrum.one * 0
        return [
            [sum((w * x for w, x in zip(ws, column, strict=True)), zero) for ws in weights]
            for column in zip(*rows, strict=True)
        ]

    divisor = spectrum.one * 0
    for _ in range(_RANDOM_COMBINATIONS):
        divisor = divisor.gcd(_bareiss_determinant(mixed(mixed(matrix))))
    return divisor


def _bareiss_determinant(matrix: list[list[fmpq_mpoly]]) -> fmpq_mpoly:
    """Return the determinant of a non-singular matrix of polynomials, by Bareiss's fraction-free elimination."""
    rows = list(matrix)
    previous = matrix[0][0] * 0 + 1  # the polynomial 1, in the ring of the entries
    sign = 1
    while rows:
        position = next(index for index, row in enumerate(rows) if row[0])
        pivot, *top = rows.pop(position)
        sign *= (-1) ** position
        largest = max(len(entry) for row in (top, [pivot], *rows) for entry in row)
        limits.require(largest**2 * len(rows) ** 2, limits.EXPANDED_WORK, "products of terms in a determinant", SMALLER)
        rows = [[(pivot * x - first * y) / previous for x, y in zip(rest, top, strict=True)] for first, *rest in rows]
        previous = pivot
    return sign * previous
