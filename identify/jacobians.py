"""The Jacobian of the syndrome distribution and its null space, by the dense and the sparse engine."""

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

# The dense engine: the paper's M, J and J̃, with one row for each syndrome, in exact arithmetic.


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


def dense_null_space(model: NoiseModel, point: Point) -> list[Row]:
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


def dense_jacobian(model: NoiseModel, point: Point) -> list[list[Fraction]]:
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
    values = walsh_transform(list(np.prod(factors, axis=0) * divisor))
    return values, np.array(walsh_transform(list(columns))), size * prod(scales) * divisor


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


# Channels with zero eigenvalues, at any size.
#
# Such a channel usually *erases*: it is uniform along a subgroup H_i of syndromes, like a flip at 1/2 or a Pauli
# channel at 1/4. A parity check a of the syndrome then carries information in only two cases. If it is blind to every
# H_i, it is a check on the model taken modulo their sum. If it sees exactly one H_i, it gives the derivative of that
# channel's λ(a). Every other check meets two zero eigenvalues, and is flat.


_MAX_DETECTORS = 100_000


def singular_channels(model: NoiseModel, point: Point) -> dict[int, list[Fraction]]:
    """The eigenvalues of each channel that has a zero among them."""
    found = {}
    for index in likely_channels(model, point):
        channel = spans_of(model)[index]
        values = eigenvalues(channel.size, channel.syndromes, probabilities(model, index, point))
        if not all(values):
            found[index] = values
    return found


class Erasure:
    """What the `singular` channels of a model erase."""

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
        """`model` with its syndromes taken modulo everything erased."""
        erased = gf2.Basis(row >> self._tag_bits for row in self._basis.rows.values()).reduced_rows()
        images = [list(gf2.ones(erased[d] ^ 1 << d)) if d in erased else [d] for d in range(model.num_detectors)]
        return replace(model, detectors=gf2.reduced(model.detectors @ gf2.from_supports(images, model.num_detectors)))

    def rows_with_one_zero(self) -> list[Row]:
        """The derivative of λ_i(a), for each zero eigenvalue that some check meets alone."""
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
        return gf2.pack(self._spans.detectors_of([self._spans[index].rows[local]]).indices.tolist()) << self._tag_bits

    def _by_channel(self, tag: int) -> dict[int, int]:
        """The tagged generators, summed within each channel."""
        sums: defaultdict[int, int] = defaultdict(int)
        for position in gf2.ones(tag):
            index, local = self._generators[position]
            sums[index] ^= local
        return sums


def _annihilator(vectors: Iterable[int], size: int) -> list[int]:
    basis = gf2.Basis(vectors).rows.values()
    return [other for other in range(size) if not any(gf2.is_odd(other, vector) for vector in basis)]


# The sparse engine: the null space of J from B = ∂W/∂θ, which has one row for each syndrome that a channel spans.


# Exact sums of 1/λ swell with the number of distinct eigenvalues.
_MAX_EXACT_EIGENVALUES = 256


def sparse_null_space(model: NoiseModel, point: Point, *, within: set[int] | None = None) -> list[Row]:
    """An exact basis of the null space of J at `point`."""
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
    """Whether J has full rank at zero rates."""
    return not null_space_at_zero(model)


def null_space_at_zero(model: NoiseModel) -> list[Row]:
    """At zero rates each error moves only its own syndrome (the paper's Proposition 4)."""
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
    """∂w(v)/∂θ for each parameter of the channel, up to the common factor 2.

    With g the transform of 1/λ, divided by |V|, an error with syndrome s contributes g(v + s) − g(v).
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
    """Half of B, exactly, by the numbers that `spans_of` gives the syndromes."""
    return _numbered_rows(model, point, to_flint, range(model.num_parameters))


def _rows(model: NoiseModel, point: Point, field: Field, columns: Collection[int]) -> list[Row]:
    return list(_numbered_rows(model, point, field, columns).values())


def _numbered_rows(model: NoiseModel, point: Point, field: Field, columns: Collection[int]) -> dict[int, Row]:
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
    """None if the prime divides a denominator."""
    columns = spans_of(model).in_doubt
    try:
        echelon = row_reduce(_rows(model, point, modular, columns))
    except ZeroDivisionError:
        return None
    return null_basis(echelon, sorted(columns), modular(Fraction(1)))


def _null_space_within(model: NoiseModel, point: Point, columns: set[int]) -> list[Row]:
    """The null vectors that move only these parameters, at a point without zero eigenvalues."""
    return null_basis(row_reduce(_rows(model, point, to_flint, columns)), sorted(columns))
