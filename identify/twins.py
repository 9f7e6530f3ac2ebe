"""Twins: two exact sets of rates with the same syndrome distribution, from families that come arbitrarily close."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import gcd, lcm, prod
from typing import Any, Literal, TypeAlias

import numpy as np
from flint import fmpq, fmpq_poly

from qecid import gf2, limits
from qecid.errors import TooLargeError
from qecid.gf2 import eigenvalues
from qecid.identify.attenuations import Attenuations, Form, eigenvalue_forms, form_row
from qecid.identify.elimination import RankUnknownError, Row, null_basis, row_reduce, transposed
from qecid.identify.jacobians import Erasure, singular_channels, syndrome_space
from qecid.model.noise_model import NoiseModel, Point, channels_of, probabilities, submodel
from qecid.text import exact_text, from_flint, to_flint

Change: TypeAlias = dict[int, Fraction]
_STEPS = [sign * Fraction(1, 10**digits) for digits in range(2, 40) for sign in (1, -1)]
_ATTEMPTS = 20
_MOST_TOGETHER = 6


@dataclass(frozen=True)
class Family:
    """One pair of twins, and the kind of family that it belongs to.

    `line`: M is constant from a to b. `mirror`: M is the same at equal distances from their midpoint.
    `scaling`: eigenvalues trade factors, while only the parameters in `moving` change.
    """

    kind: Literal["line", "mirror", "scaling"]
    a: Point
    b: Point
    moving: list[int]
    is_everywhere: bool = False
    """Whether such twins pass through all rates, and not only through these."""


@dataclass(frozen=True)
class Twin:
    """Two different, complete sets of rates with exactly the same syndrome distribution."""

    a: dict[str, Fraction]
    b: dict[str, Fraction]

    @property
    def differences(self) -> dict[str, tuple[Fraction, Fraction]]:
        pairs = zip(self.a.items(), self.b.values(), strict=True)
        return {name: (a, b) for (name, a), b in pairs if a is not b and a != b}

    def to_json(self) -> dict[str, Any]:
        sides = {"a": self.a, "b": self.b}
        # Most rates of a large model are equal, and a pair of integers is quicker to hash than a fraction.
        written = cache(lambda ratio: exact_text(Fraction(*ratio)))
        return {side: {name: written(x.as_integer_ratio()) for name, x in own.items()} for side, own in sides.items()}


def plain_point(model: NoiseModel) -> Point:
    """Give the default rates for twins: all 1/100, or a smaller power of ten if a channel is large."""
    rate, largest_channel = Fraction(1, 100), int(np.diff(model.channel_starts).max())
    while rate * largest_channel > Fraction(1, 5):
        rate /= 10
    return (rate,) * model.num_parameters


def twin_of(model: NoiseModel, family: Family | None) -> Twin | None:
    if family is None:
        return None
    a = dict(zip(model.parameters, family.a, strict=True))
    return Twin(a, a | {model.parameters[parameter]: family.b[parameter] for parameter in family.moving})


def family_everywhere(structure: Attenuations, point: Point) -> Family | None:
    """Twins that exist around every point. They start at `point`, or beside it if no rate can move from there."""
    if structure.kernel:
        return _within_channels(structure.model, point, min(structure.kernel, key=len))
    return _scaling(structure, point, min(structure.free_null_space, key=len)) if structure.free_null_space else None


def families_near(structure: Attenuations, point: Point, parameters: set[int]) -> Iterator[Family]:
    """As `family_everywhere`, for each null vector that moves some of `parameters`; first those that move no others."""
    blocks, coordinates = structure.blocks, structure.coordinates
    candidates = [(set(vector), vector, True) for vector in structure.kernel]
    candidates += [
        ({p for i in v for p in blocks[coordinates[i].block].parameters}, v, False) for v in structure.free_null_space
    ]
    candidates = [candidate for candidate in candidates if not parameters.isdisjoint(candidate[0])]
    for _, vector, is_line in sorted(candidates, key=lambda candidate: len(candidate[0] ^ parameters)):
        if (
            family := _within_channels(structure.model, point, vector)
            if is_line
            else _scaling(structure, point, vector)
        ):
            yield family
    # At equal rates, a function may stay still along each of these, and move along two at once.
    together: Row = {}
    for vector in [vector for _, vector, is_line in candidates if not is_line][:_MOST_TOGETHER]:
        together |= {index: together.get(index, fmpq(0)) + value for index, value in vector.items()}
    if any(together.values()) and (family := _scaling(structure, point, {i: x for i, x in together.items() if x})):
        yield family


def _within_channels(model: NoiseModel, point: Point, vector: Row) -> Family | None:
    direction = _as_change(vector)
    moving = np.unique(model.error_parameter[np.isin(model.error_channel, channels_of(model, direction))]).tolist()
    pair = _start_near(model, point, moving, lambda _, step: _scaled(direction, step))
    return pair and Family("line", *pair, sorted(direction), is_everywhere=True)


def _scaling(structure: Attenuations, point: Point, vector: Row) -> Family | None:
    powers, moving = _eigenvalue_powers(structure, vector)
    pair = _start_near(structure.model, point, moving, lambda start, step: _rescale(powers, moving, start, 1 - step))
    return pair and Family("scaling", *pair, moving, is_everywhere=True)


def family_at(model: NoiseModel, point: Point, basis: list[Row]) -> Family | None:
    """Twins that exist around `point` because it is special. `basis` spans the null space there."""
    shortest = sorted(basis, key=len)[:_ATTEMPTS]
    try:
        singular = singular_channels(model, point)
    except TooLargeError:
        singular = {}
    searches: list[Iterable[Family | None]] = [
        (_line(model, point, direction) for direction in _directions_within_one_channel(model, basis)),
        (_family_on_face(model, point, vector, singular) for vector in shortest),
        (_mirror(model, point, _as_change(vector)) for vector in shortest),
    ]
    return next((family for search in searches for family in search if family), None)


def _directions_within_one_channel(model: NoiseModel, basis: list[Row]) -> Iterator[Change]:
    """Null vectors that change one channel only. M is linear in each channel, so they are flat lines."""
    channels_with: dict[int, set[int]] = {}
    for parameter, channel in zip(model.error_parameter.tolist(), model.error_channel.tolist(), strict=True):
        channels_with.setdefault(parameter, set()).add(channel)
    # A null vector is fixed by its entries on the leading columns of the basis, so these must be the channel's own.
    led_by: dict[int, list[Row]] = {}
    for vector in basis:
        channel, *others = channels_with[next(iter(vector))]
        if not others:
            led_by.setdefault(channel, []).append(vector)
    for channel, vectors in led_by.items():
        outside = [{p: x for p, x in vector.items() if channels_with[p] != {channel}} for vector in vectors]
        for weights in null_basis(row_reduce(transposed(enumerate(outside))), range(len(vectors))):
            total: Row = {}
            for position, weight in weights.items():
                for parameter, value in vectors[position].items():
                    total[parameter] = total.get(parameter, 0) + weight * value
            yield _as_change(total)


def _line(model: NoiseModel, point: Point, direction: Change) -> Family | None:
    end = _first_valid(model, point, (_scaled(direction, step) for step in _STEPS))
    return Family("line", point, end, sorted(direction)) if end else None


def _family_on_face(
    model: NoiseModel, point: Point, vector: Row, singular: Mapping[int, list[Fraction]]
) -> Family | None:
    """Looks in the smaller model where other zero rates stay zero and other erasing channels keep erasing."""
    moving = set(vector)
    while True:
        channels = channels_of(model, moving)
        nearby = model.error_parameter[np.isin(model.error_channel, channels)].tolist()
        if not (fresh := {parameter for parameter in nearby if point[parameter]} - moving):
            break
        moving |= fresh
    face, parameters = submodel(model, np.flatnonzero(np.isin(model.error_parameter, list(moving))))
    try:
        if erasing := {index: singular[index] for index in singular.keys() - channels}:
            face = Erasure(model, erasing).quotient(face)
        family = family_everywhere(Attenuations(face), [point[parameter] for parameter in parameters])
    except (RankUnknownError, TooLargeError):
        return None
    if family is None:
        return None
    a, b = (_with(point, dict(zip(parameters, side, strict=True))) for side in (family.a, family.b))
    return Family(family.kind, a, b, [parameters[position] for position in family.moving])


def _mirror(model: NoiseModel, point: Point, direction: Change) -> Family | None:
    """Twins at θ ± t·d, where every product of eigenvalues is even in t: two equal channels trade places, say."""
    part, parameters = submodel(model, np.flatnonzero(np.isin(model.error_channel, channels_of(model, direction))))
    try:
        space = syndrome_space(part, max_bits=limits.CHANNEL_BITS)
    except TooLargeError:
        return None
    line = [fmpq_poly([to_flint(point[p]), to_flint(direction.get(p, Fraction(0)))]) for p in parameters]
    chances = [line[p] / int(divisor) for p, divisor in zip(part.error_parameter, part.error_divisor, strict=True)]
    spectra = [
        eigenvalues(space.size, space.of_errors[e.start : e.stop], chances[e.start : e.stop]) for e in part.channels
    ]
    if any(any(prod(values, start=fmpq_poly([1])).coeffs()[1::2]) for values in zip(*spectra, strict=True)):
        return None
    for step in _STEPS[::2]:
        a, b = (_first_valid(model, point, [_scaled(direction, sign * step)]) for sign in (1, -1))
        if a and b:
            return Family("mirror", a, b, sorted(direction))
    return None


def _eigenvalue_powers(structure: Attenuations, vector: Row) -> tuple[dict[Form, int], list[int]]:
    """Whole powers n such that λ → λ·tⁿ moves the coordinates along `vector`, and the parameters involved."""
    powers: dict[Form, Fraction] = {}
    blocks = [structure.blocks[number] for number in sorted({structure.coordinates[index].block for index in vector})]
    for block in blocks:
        shifts = [
            (structure.coordinates[index], from_flint(vector.get(index, fmpq(0))))
            for index in range(block.first_coordinate, block.end_coordinate)
        ]
        if shifts[0][0].form:
            powers |= {coordinate.form: shift for coordinate, shift in shifts}
            continue
        for form, checks in eigenvalue_forms(structure.spans[block.channels[0]]):
            powers[form] = sum((shift for c, shift in shifts if gf2.is_odd(checks[0], c.syndrome)), Fraction(0))
    unit = Fraction(gcd(*(p.numerator for p in powers.values())), lcm(*(p.denominator for p in powers.values())))
    moving = sorted(parameter for block in blocks for parameter in block.parameters)
    return {form: int(power / unit) for form, power in powers.items()}, moving


def _rescale(powers: dict[Form, int], moving: list[int], start: Point, factor: Fraction) -> Change:
    """The change of rates that multiplies each eigenvalue by its power of `factor`.

    No change if one of them is zero: its ratio would not show in the twins, and a certificate rests on the ratios.
    """
    rows = []
    for form, power in powers.items():
        value = 1 - sum(weight * start[parameter] for parameter, weight in form)
        if power and not value:
            return {}
        rows.append(form_row(form) | {-1: to_flint(value * (factor**power - 1))})
    solution = next(vector for vector in null_basis(row_reduce(rows), [-1, *moving]) if -1 in vector)
    return {parameter: from_flint(value / solution[-1]) for parameter, value in solution.items() if parameter >= 0}


def _start_near(
    model: NoiseModel, point: Point, moving: list[int], change: Callable[[Point, Fraction], Change]
) -> tuple[Point, Point] | None:
    """The first valid pair from `point`, else from points a little way toward the inside of the valid rates."""
    inside = plain_point(model)
    for share in (0, Fraction(1, 10), Fraction(1, 100), Fraction(1, 1000)):
        start = _with(point, {p: point[p] + share * (inside[p] - point[p]) for p in moving})
        end = _is_valid(model, start, moving) and _first_valid(model, start, (change(start, step) for step in _STEPS))
        if end:
            return start, end
    return None


def _first_valid(model: NoiseModel, start: Point, changes: Iterable[Change]) -> Point | None:
    for change in changes:
        moved = {parameter: start[parameter] + shift for parameter, shift in change.items()}
        if any(change.values()) and all(0 <= rate <= 1 for rate in moved.values()):
            end = _with(start, moved)
            if _is_valid(model, end, moved):
                return end
    return None


def _is_valid(model: NoiseModel, point: Point, changed: Iterable[int]) -> bool:
    return all(sum(probabilities(model, channel, point)) <= 1 for channel in channels_of(model, changed))


def _with(point: Point, rates: Change) -> Point:
    result = list(point)
    for parameter, rate in rates.items():
        result[parameter] = rate
    return tuple(result)


def _as_change(vector: Row) -> Change:
    """The direction of `vector`, with its largest entry 1 in size."""
    largest = max(map(abs, vector.values()))
    return {parameter: from_flint(value / largest) for parameter, value in vector.items() if value}


def _scaled(direction: Change, step: Fraction) -> Change:
    return {parameter: step * value for parameter, value in direction.items()}
