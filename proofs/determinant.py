"""The determinant of J, found through its factorisation.

Transforming the rows of J gives Ĵ[a, θ] = ∂ Π_i λ_i(a) / ∂θ, which is diag(Π_i λ_i(a)) · m · diag(1/λ) · F: here
m counts how often each distinct eigenvalue stands in row a, and F holds their slopes. Where the distinct
eigenvalues are independent, every minor is therefore a product of their powers, and nothing needs expanding.
"""

import random
from collections import defaultdict
from dataclasses import dataclass

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpz_mat

from qecid.identify import gf2, limits
from qecid.identify.engines import dense
from qecid.identify.verifier import random_point
from qecid.proofs.polynomials import SMALLER, Spectrum, factored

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
        rank = len(point) - len(dense.null_space(model, point))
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
