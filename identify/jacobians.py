"""The syndrome distribution M(θ), its Jacobian J, and the two engines that find the null space of J exactly.

"The paper" is Wagner, Kampermann, Bruß and Kliesch, "Optimal noise estimation from syndrome statistics of quantum
codes". Its objects are `distribution` (M), `dense_jacobian` (J) and `score_matrix` (J̃).

The dense engine builds these with one row for every syndrome, so it suits only small models. The sparse engine uses
the attenuations W(v), which locally determine M and are determined by it wherever no eigenvalue λ is zero. So J has
the null space of B = ∂W/∂θ, which has one row for each syndrome that some channel spans: `attenuation_derivatives`.
`Erasure` extends that to most points with zero eigenvalues.

ranks.py chooses between the engines, and docs/theory.md has the derivations.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm, prod
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat, nmod_mat
from numpy.typing import NDArray

from qecid import gf2, limits
from qecid.errors import TooLargeError, quoted
from qecid.gf2 import eigenvalues, walsh_transform
from qecid.identify.attenuations import ChannelSpan, spans_of
from qecid.identify.elimination import PRIME, Field, RankUnknownError, Row, modular, null_basis, row_reduce
from qecid.model.noise_model import NoiseModel, Point, channels_of, likely_channels, probabilities
from qecid.text import to_flint

_USE_SPARSE = "Use --engine sparse (engine='sparse' in Python), which gives the same rank at any size."
_MAX_DETECTORS = 100_000
"""`Erasure` holds each syndrome as an integer with a bit for every detector. This limits the memory for that."""
_MAX_EXACT_EIGENVALUES = 256
"""Exact sums of 1/λ grow longer with each distinct eigenvalue. Past this many in a channel, the engine gives up."""


# The dense engine.


def distribution(model: NoiseModel, point: Point) -> list[Fraction]:
    """Compute M(θ), the probability P[S] of each syndrome S, in the order of `syndrome_space`."""
    values, _, scale = _scaled_distribution_and_jacobian(model, point)
    return [Fraction(value, scale) for value in values]


def dense_jacobian(model: NoiseModel, point: Point) -> list[list[Fraction]]:
    """Compute J[S, θ] = ∂P[S]/∂θ, with a row for each syndrome of `syndrome_space` and a column for each parameter."""
    _, rows, scale = _scaled_distribution_and_jacobian(model, point)
    return [[Fraction(value, scale) for value in row] for row in rows]


def score_matrix(model: NoiseModel, point: Point) -> dict[int, list[Fraction]]:
    """Compute J̃[S, θ] = ∂ ln P[S]/∂θ = J[S, θ]/P[S], as {number of S: row}, for the syndromes with P[S] > 0."""
    values, rows, _ = _scaled_distribution_and_jacobian(model, point)
    return {s: [Fraction(entry, value) for entry in rows[s]] for s, value in enumerate(values) if value}


def dense_null_space(model: NoiseModel, point: Point) -> list[Row]:
    """Find an exact basis of the null space of J at `point`, from J itself."""
    _, rows, _ = _scaled_distribution_and_jacobian(model, point)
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


@dataclass(frozen=True)
class SyndromeSpace:
    """The syndromes that a model can cause, numbered by their bits on a few detectors that fix all others."""

    detectors: list[int]
    """The detectors whose bits make up a syndrome's number, the lowest bit first."""
    of_errors: list[int]
    """The number of each error's syndrome."""

    @property
    def size(self) -> int:
        """The number of syndromes, zero included."""
        return 1 << len(self.detectors)

    def bits(self, model: NoiseModel) -> NDArray[np.uint8]:
        """Write out all syndromes, as an array [syndrome's number, detector] of zeros and ones."""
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
    """Number the syndromes of a model. Past 2^`max_bits` of them, raise `TooLargeError` with the text `remedy`."""
    detectors = gf2.independent_columns(model.detectors, at_most=max_bits)
    if len(detectors) > max_bits:
        raise TooLargeError(
            f"too large to list every syndrome: there are more than {max_bits} independent syndrome bits. {remedy}"
        )
    numbers = model.detectors[:, detectors].astype(np.int64) @ (1 << np.arange(len(detectors), dtype=np.int64))
    return SyndromeSpace(detectors, numbers.tolist())


def _scaled_distribution_and_jacobian(model: NoiseModel, point: Point) -> tuple[list[int], NDArray[np.object_], int]:
    """Compute M and J in whole numbers: each times a common denominator, and then that denominator.

    The syndrome is a sum of independent parts, so its Walsh-Hadamard transform is E[(−1)^(a·S)] = Π_i λ_i(a), where
    λ_i(a) = 1 − 2 Σ_e θ_e [a·s(e) odd]. That product is linear in each channel, which gives its derivatives.
    """
    space = syndrome_space(model)
    size = space.size
    limits.require(
        size * max(model.num_errors, model.num_parameters), limits.DENSE_WORDS // 8, "entries in J", _USE_SPARSE
    )
    by_channel = [probabilities(model, channel, point) for channel in range(model.num_channels)]
    scales = [lcm(*(probability.denominator for probability in channel)) for channel in by_channel]
    words = sum(scale.bit_length() for scale in scales) // 64 + 1
    limits.require(size * model.num_parameters * words, limits.DENSE_WORDS, "machine words in J", _USE_SPARSE)

    checks = np.arange(size)
    odd = [(np.bitwise_count(checks & syndrome) & 1).astype(object) for syndrome in space.of_errors]
    factors = [
        scale
        - sum(odd[error] * int(2 * probability * scale) for error, probability in zip(errors, channel, strict=True))
        for errors, channel, scale in zip(model.channels, by_channel, scales, strict=True)
    ]
    divisor = lcm(*set(model.error_divisor.tolist()))
    columns = np.zeros((size, model.num_parameters), object)
    for errors, scale, others in zip(model.channels, scales, _products_without_each(factors), strict=True):
        for error in errors:
            weight = 2 * scale * divisor // int(model.error_divisor[error])
            columns[:, model.error_parameter[error]] -= odd[error] * weight * others
    values = walsh_transform(list(np.prod(factors, axis=0) * divisor))
    return values, np.array(walsh_transform(list(columns))), size * prod(scales) * divisor


def _products_without_each(factors: Sequence[Any]) -> list[Any]:
    """Multiply all factors but one, for each in turn. Division would not do, since a factor may be zero."""
    before: list[Any] = [1]
    for factor in factors[:-1]:
        before.append(before[-1] * factor)
    after = 1
    for position in reversed(range(len(factors))):
        before[position] = before[position] * after
        after = after * factors[position]
    return before


def _pivots(matrix: nmod_mat) -> list[int]:
    """List the first columns of `matrix` that are independent and span all others."""
    reduced, rank = matrix.rref()
    pivots, column = [], 0
    for row in range(rank):
        while not reduced[row, column]:
            column += 1
        pivots.append(column)
    return pivots


# The sparse engine.


def sparse_null_space(model: NoiseModel, point: Point, *, within: set[int] | None = None) -> list[Row]:
    """Find an exact basis of the null space of J at `point`, from B = ∂W/∂θ.

    A caller that knows which parameters the null vectors can move may give them as `within`, which saves finding them.
    No eigenvalue may then be zero.
    """
    if within is not None:
        return _null_space_within(model, point, within)
    if not any(point):
        return null_space_at_zero(model)
    singular = singular_channels(model, point)
    if singular:
        erasure = Erasure(model, singular)
        rows = _rows(erasure.quotient(model), point, to_flint, range(model.num_parameters))
        return null_basis(row_reduce(rows + erasure.rows_with_one_zero()), range(model.num_parameters))

    # The rank can only drop modulo a prime, so that cheap pass proves most parameters learnable. If as many exact
    # null vectors are then found among the rest, they are all there are.
    if (suspected := modular_null_space(model, point)) is not None:
        suspects = {parameter for vector in suspected for parameter in vector}
        basis = _null_space_within(model, point, suspects)
        if len(basis) == len(suspected):
            return basis
    return _null_space_within(model, point, spans_of(model).in_doubt)


def has_distinct_syndromes(model: NoiseModel) -> bool:
    """Tell whether J has full rank at zero rates. Without ties, it has if the errors' syndromes are distinct and not
    zero.
    """
    return not null_space_at_zero(model)


def null_space_at_zero(model: NoiseModel) -> list[Row]:
    """Find an exact basis of the null space of J at zero rates (the paper's Proposition 4).

    There each error adds only to the probability of its own syndrome, so J has one row for each distinct syndrome.
    """
    syndromes, is_seen = gf2.equal_rows(model.detectors), np.diff(model.detectors.indptr) > 0
    is_known = np.zeros(model.num_parameters, bool)
    is_known[model.error_parameter[is_seen & (np.bincount(syndromes)[syndromes] == 1)]] = True
    errors = np.flatnonzero(is_seen & ~is_known[model.error_parameter])
    rows: defaultdict[int, Row] = defaultdict(lambda: defaultdict(fmpq))
    columns = (array[errors].tolist() for array in (syndromes, model.error_parameter, model.error_divisor))
    for syndrome, parameter, divisor in zip(*columns, strict=True):
        rows[syndrome][parameter] += fmpq(1, divisor)
    return null_basis(row_reduce(rows.values()), np.flatnonzero(~is_known).tolist())


def attenuation_derivatives(channel: ChannelSpan, point: Point, field: Field) -> dict[int, list[Any]]:
    """Compute half of ∂w(v)/∂θ for one channel, as {parameter: one entry for each local syndrome v}.

    With g the Walsh-Hadamard transform of 1/λ, divided by |V|, an error with syndrome s contributes g(v + s) − g(v).
    `field` turns a fraction into the kind of number to work in: an exact rational, or a residue modulo a prime.
    """
    if channel.syndromes == (1,):
        slope = 1 / (channel.divisors[0] - 2 * field(point[channel.parameters[0]]))
        return {channel.parameters[0]: [-slope, slope]}
    errors = list(zip(channel.syndromes, channel.parameters, channel.divisors, strict=True))
    rates = {parameter: field(point[parameter]) for parameter in set(channel.parameters)}
    values = eigenvalues(channel.size, channel.syndromes, [rates[p] / divisor for _, p, divisor in errors])
    if field is to_flint and channel.size > _MAX_EXACT_EIGENVALUES and len(set(values)) > _MAX_EXACT_EIGENVALUES:
        raise RankUnknownError(f"a confused channel has more than {_MAX_EXACT_EIGENVALUES} distinct eigenvalues")
    inverse = walsh_transform([1 / (value * channel.size) for value in values])
    columns: dict[int, list[Any]] = {}
    for syndrome, parameter, divisor in errors:
        column = [(inverse[v ^ syndrome] - inverse[v]) / divisor for v in range(channel.size)]
        earlier = columns.get(parameter)
        columns[parameter] = column if earlier is None else [x + y for x, y in zip(earlier, column, strict=True)]
    return columns


def rows_by_syndrome(model: NoiseModel, point: Point) -> dict[int, Row]:
    """Compute half of B = ∂W/∂θ exactly, as {the number that `spans_of` gives a syndrome: its row}."""
    return _rows_by_number(model, point, to_flint, range(model.num_parameters))


def _rows(model: NoiseModel, point: Point, field: Field, columns: Collection[int]) -> list[Row]:
    """List the rows of half of B, in the given `columns` only."""
    return list(_rows_by_number(model, point, field, columns).values())


def _rows_by_number(model: NoiseModel, point: Point, field: Field, columns: Collection[int]) -> dict[int, Row]:
    """Add up `attenuation_derivatives` over the channels, computing it once for channels that are copies."""
    spans = spans_of(model)
    rows: defaultdict[int, Row] = defaultdict(dict)
    known: dict[object, dict[int, list[Any]]] = {}
    for index in channels_of(model, columns):
        channel = spans[index]
        if (key := channel[1:]) not in known:
            known[key] = attenuation_derivatives(channel, point, field)
        for parameter, column in known[key].items():
            if parameter in columns:
                for number, value in zip(channel.rows[1:], column[1:], strict=True):
                    row = rows[number]
                    row[parameter] = row[parameter] + value if parameter in row else value
    return rows


def modular_null_space(model: NoiseModel, point: Point) -> list[Row] | None:
    """Find the null space of B modulo a prime, at a point without zero eigenvalues.

    It has at least the dimension of the exact one. The result is None if the prime divides a denominator.
    """
    columns = spans_of(model).in_doubt
    try:
        echelon = row_reduce(_rows(model, point, modular, columns))
    except ZeroDivisionError:
        return None
    return null_basis(echelon, sorted(columns), modular(Fraction(1)))


def _null_space_within(model: NoiseModel, point: Point, columns: set[int]) -> list[Row]:
    """Find the exact null vectors that move only the parameters `columns`, at a point without zero eigenvalues."""
    return null_basis(row_reduce(_rows(model, point, to_flint, columns)), sorted(columns))


# Channels with zero eigenvalues.


def singular_channels(model: NoiseModel, point: Point) -> dict[int, list[Fraction]]:
    """Find the channels with a zero eigenvalue at `point`, as {channel: λ(a) for each local parity check a}."""
    found = {}
    for index in likely_channels(model, point):
        channel = spans_of(model)[index]
        values = eigenvalues(channel.size, channel.syndromes, probabilities(model, index, point))
        if not all(values):
            found[index] = values
    return found


class Erasure:
    """What the syndromes still tell when the `singular` channels of a model have zero eigenvalues.

    Such a channel usually *erases*: it is uniform along a subgroup H_i of syndromes, like a flip at 1/2 or a Pauli
    channel at 1/4. A parity check a of the syndrome then carries information in only two cases. If it is blind to every
    H_i, it is a check on the model taken modulo their sum: see `quotient`. If it sees exactly one H_i, it gives the
    derivative of that channel's λ(a): see `rows_with_one_zero`. Every other check meets two zero eigenvalues, so all
    its
    derivatives are zero. A singular channel that does not erase raises `RankUnknownError`.
    """

    def __init__(self, model: NoiseModel, singular: Mapping[int, list[Fraction]]) -> None:
        if model.num_detectors > _MAX_DETECTORS:
            raise RankUnknownError(f"an eigenvalue is zero in a model of more than {_MAX_DETECTORS:,} detectors")
        self._model, self._singular = model, singular
        self._spans = spans_of(model)
        self._generators = [(index, h) for index in singular for h in self._subgroup(index)]
        # Each generator is tagged with its own bit, so a residue tells which generators were added.
        self._tag_bits = len(self._generators)
        self._basis = gf2.Basis(tag_bits=self._tag_bits)
        self._relations = []
        for position, (index, local) in enumerate(self._generators):
            residue = self._basis.add(self._vector(index, local) | 1 << position)
            if not residue >> self._tag_bits:
                self._relations.append(residue)

    def quotient(self, model: NoiseModel) -> NoiseModel:
        """Give `model` with its syndromes taken modulo everything that is erased."""
        erased = gf2.Basis(row >> self._tag_bits for row in self._basis.rows.values()).reduced_rows()
        images = [list(gf2.ones(erased[d] ^ 1 << d)) if d in erased else [d] for d in range(model.num_detectors)]
        return replace(model, detectors=gf2.reduced(model.detectors @ gf2.from_supports(images, model.num_detectors)))

    def rows_with_one_zero(self) -> list[Row]:
        """List the gradient of λ_i(a), up to a factor, for each zero eigenvalue that some check meets alone."""
        erased_twice: defaultdict[int, set[int]] = defaultdict(set)
        for relation in self._relations:
            for index, local in self._by_channel(relation).items():
                erased_twice[index].add(local)
        rows = []
        for index, values in self._singular.items():
            channel = self._spans[index]
            # The local syndromes that the other channels erase without this one's help.
            by_others = erased_twice[index]
            for local in range(1, channel.size):
                residue = self._basis.residue(self._vector(index, local))
                if not residue >> self._tag_bits:
                    by_others.add(local ^ self._by_channel(residue).get(index, 0))
            for check in _annihilator(by_others, channel.size):
                if not values[check]:
                    row: Row = defaultdict(fmpq)
                    for syndrome, parameter, divisor in zip(*channel[1:], strict=True):
                        row[parameter] += fmpq(int(gf2.is_odd(check, syndrome)), divisor)
                    rows.append(row)
        return rows

    def _subgroup(self, index: int) -> list[int]:
        """Find generators of H_i, as local syndromes: those to which every check with a non-zero λ is blind."""
        values = self._singular[index]
        seeing = [check for check, value in enumerate(values) if value]
        subgroup = _annihilator(seeing, len(values))
        if len(subgroup) * len(seeing) != len(values):
            raise RankUnknownError(
                f"channel {quoted(self._model.channel_names[index])} has a zero eigenvalue without being uniform along "
                "any syndrome, which only the dense engine handles"
            )
        return list(gf2.Basis(subgroup).rows.values())

    def _vector(self, index: int, local: int) -> int:
        """Pack the detectors of a channel's local syndrome into an integer, above the bits of the tags."""
        return gf2.pack(self._spans.detectors_of([self._spans[index].rows[local]]).indices.tolist()) << self._tag_bits

    def _by_channel(self, tag: int) -> dict[int, int]:
        """Add up the generators that `tag` marks, within each channel."""
        sums: defaultdict[int, int] = defaultdict(int)
        for position in gf2.ones(tag):
            index, local = self._generators[position]
            sums[index] ^= local
        return sums


def _annihilator(vectors: Iterable[int], size: int) -> list[int]:
    """List the integers below `size` whose bits have an even overlap with each of `vectors`."""
    basis = gf2.Basis(vectors).rows.values()
    return [other for other in range(size) if not any(gf2.is_odd(other, vector) for vector in basis)]
