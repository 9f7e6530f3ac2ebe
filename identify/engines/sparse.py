"""The sparse engine: the null space of J from B = ∂W/∂θ, which has one row for each syndrome that a channel spans."""

from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from qecid.identify import gf2, walsh
from qecid.identify.channels import channels_of
from qecid.identify.engines.elimination import Field, RankUnknownError, Row, modular, null_basis, row_reduce
from qecid.identify.engines.erasure import Erasure, singular_channels
from qecid.identify.engines.spans import Channel, spans_of
from qecid.identify.model import NoiseModel, Point
from qecid.identify.text import to_flint

# Exact sums of 1/λ swell with the number of distinct eigenvalues.
_MAX_EXACT_EIGENVALUES = 256


def null_space(model: NoiseModel, point: Point) -> list[Row]:
    """An exact basis of the null space of J at `point`."""
    if not any(point):
        return null_space_at_zero(model)
    singular = singular_channels(model, point)
    if singular:
        erasure = Erasure(model, singular)
        rows = _rows(erasure.quotient(model), point, to_flint, range(model.num_parameters))
        return null_basis(row_reduce(rows + erasure.rows_with_one_zero()), range(model.num_parameters))

    # The rank can only drop modulo a prime, so that cheap pass proves most parameters learnable. If as many exact
    # null vectors are then found among the rest, they are all there are.
    if (suspected := _modular_null_space(model, point)) is not None:
        suspects = {parameter for vector in suspected for parameter in vector}
        basis = null_space_within(model, point, suspects)
        if len(basis) == len(suspected):
            return basis
    return null_space_within(model, point, spans_of(model).in_doubt)


def has_full_rank(model: NoiseModel, point: Point) -> bool:
    """A quick proof of full rank at a point without zero eigenvalues. False proves nothing."""
    return _modular_null_space(model, point) == []


def has_distinct_syndromes(model: NoiseModel) -> bool:
    """Whether J has full rank at zero rates."""
    return not null_space_at_zero(model)


def modular_rank(model: NoiseModel, point: Point) -> int | None:
    """A lower bound on the rank at a point without zero eigenvalues."""
    basis = _modular_null_space(model, point)
    return None if basis is None else model.num_parameters - len(basis)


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


def attenuation_derivatives(channel: Channel, point: Point, field: Field) -> dict[int, list[Any]]:
    """∂w(v)/∂θ for each parameter of the channel, up to the common factor 2.

    With g the transform of 1/λ, divided by |V|, an error with syndrome s contributes g(v + s) − g(v).
    """
    if channel.syndromes == (1,):
        slope = 1 / (channel.divisors[0] - 2 * field(point[channel.parameters[0]]))
        return {channel.parameters[0]: [-slope, slope]}
    errors = list(zip(channel.syndromes, channel.parameters, channel.divisors, strict=True))
    rates = {parameter: field(point[parameter]) for parameter in set(channel.parameters)}
    values = walsh.eigenvalues(channel.size, channel.syndromes, [rates[p] / divisor for _, p, divisor in errors])
    if field is to_flint and channel.size > _MAX_EXACT_EIGENVALUES and len(set(values)) > _MAX_EXACT_EIGENVALUES:
        raise RankUnknownError(f"a confused channel has more than {_MAX_EXACT_EIGENVALUES} distinct eigenvalues")
    inverse = walsh.transform([1 / (value * channel.size) for value in values])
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


def _modular_null_space(model: NoiseModel, point: Point) -> list[Row] | None:
    """None if the prime divides a denominator."""
    columns = spans_of(model).in_doubt
    try:
        echelon = row_reduce(_rows(model, point, modular, columns))
    except ZeroDivisionError:
        return None
    return null_basis(echelon, sorted(columns), modular(Fraction(1)))


def null_space_within(model: NoiseModel, point: Point, columns: set[int]) -> list[Row]:
    """The null vectors that move only these parameters, at a point without zero eigenvalues."""
    return null_basis(row_reduce(_rows(model, point, to_flint, columns)), sorted(columns))
