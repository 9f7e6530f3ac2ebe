"""The dense engine: the paper's M, J and J̃, with one row for each syndrome, in exact arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import lcm, prod
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpz_mat, nmod_mat
from numpy.typing import NDArray

from qecid.identify import gf2, limits, walsh
from qecid.identify.channels import probabilities
from qecid.identify.engines.elimination import PRIME, Row, null_basis
from qecid.identify.errors import TooLargeError
from qecid.identify.model import NoiseModel, Point

_USE_SPARSE = "Use --engine sparse (engine='sparse' in Python), which gives the same rank at any size."


@dataclass(frozen=True)
class SyndromeSpace:
    """The syndromes that a model can cause, numbered by their bits on a few detectors that fix all others."""

    detectors: list[int]
    of_errors: list[int]
    """The number of each error's syndrome."""

    @property
    def size(self) -> int:
        return 1 << len(self.detectors)

    def bits(self, model: NoiseModel) -> NDArray[np.uint8]:
        """Row n is the full syndrome with number n."""
        full = np.zeros((self.size, model.num_detectors), np.uint8)
        reached = np.zeros(1, np.int64)
        basis = gf2.Basis()
        for error, number in enumerate(self.of_errors):
            if basis.add(number):
                full[reached ^ number] = full[reached] ^ model.detectors[[error]].toarray()
                reached = np.concatenate([reached, reached ^ number])
        return full


def syndrome_space(
    model: NoiseModel, *, max_bits: int = limits.ENUMERATED_BITS, remedy: str = _USE_SPARSE
) -> SyndromeSpace:
    detectors = gf2.independent_columns(model.detectors, at_most=max_bits)
    if len(detectors) > max_bits:
        raise TooLargeError(
            f"too large to list every syndrome: there are more than {max_bits} independent syndrome bits. {remedy}"
        )
    numbers = model.detectors[:, detectors].astype(np.int64) @ (1 << np.arange(len(detectors), dtype=np.int64))
    return SyndromeSpace(detectors, numbers.tolist())


def null_space(model: NoiseModel, point: Point) -> list[Row]:
    """An exact basis of the null space of J at `point`."""
    _, rows, _ = _scaled_map(model, point)
    width = model.num_parameters
    # Rows that are independent modulo a prime are independent, and nearly always span all the others.
    chosen = _pivots(nmod_mat((rows.T % PRIME).tolist(), PRIME))
    if len(chosen) == width:
        return []
    everything = fmpz_mat(rows.tolist())
    for candidate in (rows[chosen].tolist() or [[0] * width], rows.tolist()):
        reduced, rank = fmpq_mat(fmpz_mat(candidate)).rref()
        sparse_rows = [{column: x for column, x in enumerate(row) if x} for row in reduced.tolist()[:rank]]
        echelon = {min(row): {column: x for column, x in row.items() if column != min(row)} for row in sparse_rows}
        basis = null_basis(echelon, range(width))
        vectors = fmpq_mat([[vector.get(column, 0) for vector in basis] for column in range(width)])
        if (everything * vectors.numer_denom()[0]).is_zero():
            break
    return basis


def distribution(model: NoiseModel, point: Point) -> list[Fraction]:
    """M(θ): the probability of each syndrome, by number."""
    values, _, scale = _scaled_map(model, point)
    return [Fraction(value, scale) for value in values]


def jacobian(model: NoiseModel, point: Point) -> list[list[Fraction]]:
    """J[S, θ] = ∂P[S]/∂θ."""
    _, rows, scale = _scaled_map(model, point)
    return [[Fraction(value, scale) for value in row] for row in rows]


def score_matrix(model: NoiseModel, point: Point) -> dict[int, list[Fraction]]:
    """J̃[S, θ] = ∂ ln P[S]/∂θ, for the syndromes that can occur."""
    values, rows, _ = _scaled_map(model, point)
    return {s: [Fraction(entry, value) for entry in rows[s]] for s, value in enumerate(values) if value}


def _scaled_map(model: NoiseModel, point: Point) -> tuple[list[int], NDArray[np.object_], int]:
    """M and J times a common denominator, and that denominator.

    The syndrome is a sum of independent parts, so its transform is Π_i λ_i(a), which is linear in each channel.
    """
    space = syndrome_space(model)
    size = space.size
    limits.require(
        size * max(model.num_errors, model.num_parameters), limits.DENSE_WORDS // 8, "entries in J", _USE_SPARSE
    )
    chances = [probabilities(model, channel, point) for channel in range(model.num_channels)]
    scales = [lcm(*(chance.denominator for chance in channel)) for channel in chances]
    words = sum(scale.bit_length() for scale in scales) // 64 + 1
    limits.require(size * model.num_parameters * words, limits.DENSE_WORDS, "machine words in J", _USE_SPARSE)

    checks = np.arange(size)
    odd = [(np.bitwise_count(checks & syndrome) & 1).astype(object) for syndrome in space.of_errors]
    factors = [
        scale - sum(odd[error] * int(2 * chance * scale) for error, chance in zip(errors, channel, strict=True))
        for errors, channel, scale in zip(model.channels, chances, scales, strict=True)
    ]
    divisor = lcm(*set(model.error_divisor.tolist()))
    columns = np.zeros((size, model.num_parameters), object)
    for errors, scale, others in zip(model.channels, scales, _products_without_each(factors), strict=True):
        for error in errors:
            weight = 2 * scale * divisor // int(model.error_divisor[error])
            columns[:, model.error_parameter[error]] -= odd[error] * weight * others
    values = walsh.transform(list(np.prod(factors, axis=0) * divisor))
    return values, np.array(walsh.transform(list(columns))), size * prod(scales) * divisor


def _products_without_each(factors: Sequence[Any]) -> list[Any]:
    """Without division, since a factor may be zero."""
    before: list[Any] = [1]
    for factor in factors[:-1]:
        before.append(before[-1] * factor)
    after = 1
    for position in reversed(range(len(factors))):
        before[position] = before[position] * after
        after = after * factors[position]
    return before


def _pivots(matrix: nmod_mat) -> list[int]:
    reduced, rank = matrix.rref()
    pivots, column = [], 0
    for row in range(rank):
        while not reduced[row, column]:
            column += 1
        pivots.append(column)
    return pivots
