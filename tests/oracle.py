"""Brute force that shares no algebra with the engines: add up errors one channel at a time."""

from collections import defaultdict
from fractions import Fraction

from flint import fmpq, fmpq_mat


def channels(model, extra=False):
    """Each channel as a list of (syndrome, parameter name, divisor)."""
    rows = model.detectors.toarray().tolist()
    if extra:
        more = zip(model.observables.toarray().tolist(), model.readout_flips.toarray().tolist(), strict=True)
        rows = [row + logical + flips for row, (logical, flips) in zip(rows, more, strict=True)]
    numbers = [sum(bit << position for position, bit in enumerate(row)) for row in rows]
    names = [model.parameters[parameter] for parameter in model.error_parameter]
    return [[(numbers[e], names[e], int(model.error_divisor[e])) for e in errors] for errors in model.channels]


def convolve(tables):
    total = {0: Fraction(1)}
    for table in tables:
        combined = defaultdict(Fraction)
        for left, p in total.items():
            for right, q in table:
                combined[left ^ right] += p * q
        total = combined
    return {syndrome: p for syndrome, p in total.items() if p}


def table(channel, rates):
    errors = [(syndrome, Fraction(rates[name]) / divisor) for syndrome, name, divisor in channel]
    return [*errors, (0, 1 - sum(p for _, p in errors))]


def distribution(model, rates, extra=False):
    return convolve(table(channel, rates) for channel in channels(model, extra))


def jacobian_columns(model, rates, extra=False):
    columns = {name: defaultdict(Fraction) for name in model.parameters}
    everything = channels(model, extra)
    for index, channel in enumerate(everything):
        others = convolve(table(other, rates) for position, other in enumerate(everything) if position != index)
        for syndrome, name, divisor in channel:
            for rest, p in others.items():
                columns[name][rest ^ syndrome] += p / divisor
                columns[name][rest] -= p / divisor
    return columns


def rank(vectors):
    vectors = list(vectors)
    keys = list({key for vector in vectors for key in vector})
    entries = [[Fraction(vector.get(key, 0)) for key in keys] for vector in vectors]
    return fmpq_mat([[fmpq(x.numerator, x.denominator) for x in row] for row in entries]).rank() if keys else 0


def is_valid(model, rates):
    probabilities = [p for channel in channels(model) for _, p in table(channel, rates)]
    return set(rates) == set(model.parameters) and min(probabilities) >= 0 and max(rates.values()) <= 1


def is_twin(model, twin):
    valid = is_valid(model, twin.a) and is_valid(model, twin.b)
    return valid and twin.a != twin.b and distribution(model, twin.a) == distribution(model, twin.b)
