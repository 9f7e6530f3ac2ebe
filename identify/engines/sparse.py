"""The sparse engine: the null space of J from B = ∂W/∂θ, which has one row for each syndrome that a channel spans."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import Any

from flint import fmpq

from qecid.identify import gf2
from qecid.identify.engines import walsh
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
        rows = _rows(erasure.quotient(model), point, to_flint, range(model.num_channels))
        return null_basis(row_reduce(rows + erasure.rows_with_one_zero()), range(model.num_parameters))

    # The rank can only drop modulo a prime, so that cheap pass proves most parameters learnable. If as many exact
    # null vectors are then found among the rest, they are all there are.
    spans = spans_of(model)
    if (suspected := _modular_null_space(model, point)) is not None:
        suspects = {parameter for vector in suspected for parameter in vector}
        basis = _exact_null_space(model, point, suspects)
        if len(basis) == len(suspected):
            return basis
    return _exact_null_space(model, point, set(spans.parameters_of(spans.coupled)))


def has_full_rank(model: NoiseModel, point: Point) -> bool:
    """A quick proof of full rank at a point without zero eigenvalues. False proves nothing."""
    return _modular_null_space(model, point) == []


def has_distinct_syndromes(model: NoiseModel) -> bool:
    """Whether J has full rank at zero rates."""
    keys = set(gf2.row_keys(model.detectors)) - {b""}
    return len(keys) == model.num_errors or not null_space_at_zero(model)


def modular_rank(model: NoiseModel, point: Point) -> int | None:
    """A lower bound on the rank at a point without zero eigenvalues."""
    basis = _modular_null_space(model, point)
    return None if basis is None else model.num_parameters - len(basis)


def null_space_at_zero(model: NoiseModel) -> list[Row]:
    """At zero rates each error moves only its own syndrome (the paper's Proposition 4)."""
    errors_with: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for error, syndrome in enumerate(gf2.supports(model.detectors)):
        errors_with[tuple(syndrome)].append(error)
    errors_with.pop((), None)
    parameters, divisors = model.error_parameter.tolist(), model.error_divisor.tolist()
    seen_alone = {parameters[errors[0]] for errors in errors_with.values() if len(errors) == 1}
    rows = []
    for errors in errors_with.values():
        if len(errors) > 1:
            rows.append(defaultdict[int, Any](fmpq))
            for error in errors:
                if parameters[error] not in seen_alone:
                    rows[-1][parameters[error]] += fmpq(1, divisors[error])
    return null_basis(row_reduce(rows), (p for p in range(model.num_parameters) if p not in seen_alone))


def attenuation_derivatives(channel: Channel, point: Point, field: Field) -> dict[int, list[Any]]:
    """∂w(v)/∂θ for each parameter of the channel, up to the common factor 2.

    With g the transform of 1/λ, divided by |V|, an error with syndrome s contributes g(v + s) − g(v).
    """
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


def _rows(
    model: NoiseModel, point: Point, field: Field, channels: Iterable[int], columns: Collection[int] | None = None
) -> list[Row]:
    spans = spans_of(model)
    rows: defaultdict[int, Row] = defaultdict(dict)
    for index in channels:
        channel = spans.channels[index]
        if columns is not None and not any(parameter in columns for parameter in channel.parameters):
            continue
        for parameter, column in attenuation_derivatives(channel, point, field).items():
            if columns is None or parameter in columns:
                for number, value in zip(channel.rows[1:], column[1:], strict=True):
                    row = rows[number]
                    row[parameter] = row[parameter] + value if parameter in row else value
    return list(rows.values())


def _modular_null_space(model: NoiseModel, point: Point) -> list[Row] | None:
    """None if the prime divides a denominator."""
    spans = spans_of(model)
    try:
        echelon = row_reduce(_rows(model, point, modular, spans.coupled))
    except ZeroDivisionError:
        return None
    return null_basis(echelon, spans.parameters_of(spans.coupled), modular(Fraction(1)))


def _exact_null_space(model: NoiseModel, point: Point, columns: set[int]) -> list[Row]:
    return null_basis(row_reduce(_rows(model, point, to_flint, spans_of(model).coupled, columns)), sorted(columns))
