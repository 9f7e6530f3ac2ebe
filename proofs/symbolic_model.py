"""M(θ), J, J̃ and the determinant as sympy objects."""

from dataclasses import dataclass
from functools import cached_property
from math import comb, prod
from typing import Any

import sympy
from flint import fmpq, fmpq_mpoly

from qecid.identify import NoiseModel, gf2, limits, walsh
from qecid.identify.engines import connected_groups
from qecid.identify.exact import syndrome_names
from qecid.proofs.determinant import Divisor, divisor_of_minors
from qecid.proofs.polynomials import SMALLER, Spectrum, factored, rational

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
                polynomials = walsh.transform([spectrum.expanded(terms) / size for terms in products])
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
