"""Twins: two exact sets of rates with the same syndrome distribution M.

A low rank at one point does not prove that rates cannot be learned, but twins that come arbitrarily close to the point
do. So each pair is found as a member of a `Family` that can be shrunk at will.

`family_everywhere` finds the families that pass through all rates, from the null vectors of `Attenuations`. `family_at`
looks for those that exist only at a special point, such as zero or equal rates. All arithmetic is in fractions. See
"Verdicts" in docs/theory.md.
"""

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
"""A number for each of some parameters: a shift of its rate, or a new rate."""
_STEPS = [sign * Fraction(1, 10**digits) for digits in range(2, 40) for sign in (1, -1)]
"""The step sizes to try, in both directions, until the rates stay valid.

The largest come first, since they give the shortest fractions and the most visible difference.
"""
_MOST_VECTORS_TRIED = 20
"""How many of the shortest null vectors `family_at` tries. More would cost time, and might leave fewer undecided."""
_MOST_TOGETHER = 6
"""How many null vectors `families_near` adds up in its last attempt. More would give longer fractions."""


@dataclass(frozen=True)
class Family:
    """One pair of twins, and the kind of family that it belongs to.

    Attributes:
        kind: In a `line`, M is constant from a to b. In a `mirror`, M is the same at equal distances on both sides of
            their midpoint. In a `scaling`, eigenvalues trade factors: λ → λ·tⁿ gives twins for every t near 1.
        a, b: The twins, each with one rate for every parameter.
        moving: The parameters that may change along the family. All others stay as they are.
        is_everywhere: Whether such twins pass through all rates, and not only through these.
    """

    kind: Literal["line", "mirror", "scaling"]
    a: Point
    b: Point
    moving: list[int]
    is_everywhere: bool = False


@dataclass(frozen=True)
class Twin:
    """Two different, complete sets of rates with exactly the same syndrome distribution.

    Attributes:
        a, b: The exact rates by name, in the order of the model's parameters.

    >>> from qecid import syndrome_distribution, verify
    >>> twin = verify("ZZ,XX", noise="x").twin
    >>> sorted(twin.differences)
    ['q0:X', 'q1:X']
    >>> first, second = (syndrome_distribution("ZZ,XX", noise="x", at=rates) for rates in (twin.a, twin.b))
    >>> first == second
    True
    """

    a: dict[str, Fraction]
    b: dict[str, Fraction]

    @property
    def differences(self) -> dict[str, tuple[Fraction, Fraction]]:
        """The rates in which the twins differ, as {name: (rate in a, rate in b)}."""
        pairs = zip(self.a.items(), self.b.values(), strict=True)
        return {name: (a, b) for (name, a), b in pairs if a is not b and a != b}

    def to_json(self) -> dict[str, Any]:
        """Return `a` and `b` with each rate as an exact fraction in text, like `1/100`."""
        sides = {"a": self.a, "b": self.b}
        # Most rates of a large model are equal, so each value is written once. Integers hash faster than fractions.
        text = cache(lambda ratio: exact_text(Fraction(*ratio)))
        return {
            side: {name: text(rate.as_integer_ratio()) for name, rate in rates.items()} for side, rates in sides.items()
        }


def plain_point(model: NoiseModel) -> Point:
    """Give the default rates for twins: all 1/100, or a smaller power of ten if a channel is large."""
    rate, largest_channel = Fraction(1, 100), int(np.diff(model.channel_starts).max())
    while rate * largest_channel > Fraction(1, 5):
        rate /= 10
    return (rate,) * model.num_parameters


def twin_of(model: NoiseModel, family: Family | None) -> Twin | None:
    """Return a family's pair of twins with the rates named, or None if there is no family."""
    if family is None:
        return None
    a = dict(zip(model.parameters, family.a, strict=True))
    return Twin(a, a | {model.parameters[parameter]: family.b[parameter] for parameter in family.moving})


def family_everywhere(structure: Attenuations, point: Point) -> Family | None:
    """Find a family of twins that exists around every point, or return None.

    The shortest null vector is used, so that few rates differ. The pair starts at `point`, or beside it if no rate can
    move from there.
    """
    if structure.kernel:
        return _line_within_channels(structure.model, point, min(structure.kernel, key=len))
    return _scaling(structure, point, min(structure.free_null_space, key=len)) if structure.free_null_space else None


def families_near(structure: Attenuations, point: Point, parameters: set[int]) -> Iterator[Family]:
    """Yield families as `family_everywhere` does, for each null vector that moves some of `parameters`.

    Those whose moving rates are closest to exactly `parameters` come first. A caller looks among them for twins on
    which a function of those rates differs.
    """
    blocks, coordinates = structure.blocks, structure.coordinates
    candidates = [(set(vector), vector, True) for vector in structure.kernel]
    candidates += [
        ({p for i in v for p in blocks[coordinates[i].block].parameters}, v, False) for v in structure.free_null_space
    ]
    candidates = [candidate for candidate in candidates if not parameters.isdisjoint(candidate[0])]
    for _, vector, is_line in sorted(candidates, key=lambda candidate: len(candidate[0] ^ parameters)):
        if (
            family := _line_within_channels(structure.model, point, vector)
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


def _line_within_channels(model: NoiseModel, point: Point, vector: Row) -> Family | None:
    """Build twins along `vector`, a change of rates that leaves the syndromes of each single channel as they are."""
    direction = _as_change(vector)
    moving = np.unique(model.error_parameter[np.isin(model.error_channel, channels_of(model, direction))]).tolist()
    pair = _start_near(model, point, moving, lambda _, step: _scaled(direction, step))
    return pair and Family("line", *pair, sorted(direction), is_everywhere=True)


def _scaling(structure: Attenuations, point: Point, vector: Row) -> Family | None:
    """Build twins by λ → λ·tⁿ, with the powers n that `vector`, a null vector in free coordinates, gives."""
    powers, moving = _eigenvalue_powers(structure, vector)
    pair = _start_near(structure.model, point, moving, lambda start, step: _rescale(powers, moving, start, 1 - step))
    return pair and Family("scaling", *pair, moving, is_everywhere=True)


def family_at(model: NoiseModel, point: Point, basis: list[Row]) -> Family | None:
    """Find twins that exist around `point` because it is special, or return None.

    `basis` spans the Jacobian's null space at the point. The search tries lines within one channel, then families that
    hold other zero rates at zero, and then mirror images. None does not prove that there are no twins.
    """
    shortest = sorted(basis, key=len)[:_MOST_VECTORS_TRIED]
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
    """Yield null vectors that change only one channel. M is linear in each channel, so it is constant along them."""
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
    """Take the largest valid step from `point` along a direction in which M is constant."""
    end = _first_valid(model, point, (_scaled(direction, step) for step in _STEPS))
    return Family("line", point, end, sorted(direction)) if end else None


def _family_on_face(
    model: NoiseModel, point: Point, vector: Row, singular: Mapping[int, list[Fraction]]
) -> Family | None:
    """Look for twins on a face of the valid rates, where the zero rates that `vector` does not move stay zero.

    The other channels with a zero eigenvalue (`singular`) stay as they are too. They erase part of the syndrome, so the
    search runs in the smaller model that is left.
    """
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
    a, b = (_with_rates(point, dict(zip(parameters, side, strict=True))) for side in (family.a, family.b))
    return Family(family.kind, a, b, [parameters[position] for position in family.moving])


def _mirror(model: NoiseModel, point: Point, direction: Change) -> Family | None:
    """Look for twins at θ ± t·d, where θ is `point` and d is `direction`.

    These are twins if every product Πᵢ λᵢ(a) is an even polynomial in t, as when two equal channels trade places.
    """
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
    """Return whole powers n such that λ → λ·tⁿ moves the coordinates along `vector`, and the parameters involved."""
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
    """Return the change of rates from `start` that multiplies each eigenvalue by its power of `factor`.

    The change is empty if an eigenvalue that should move is zero: its ratio would not show in the twins, and a
    certificate rests on the ratios.
    """
    # Solve Σ c·Δθ = −λ (factorⁿ − 1) for all eigenvalues at once. Column −1 holds the constant terms.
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
    """Return the first valid pair that starts at `point`, or else a little way toward the inside of the valid rates.

    `change(start, step)` gives the shift from a start to its twin.
    """
    inside = plain_point(model)
    for share in (0, Fraction(1, 10), Fraction(1, 100), Fraction(1, 1000)):
        start = _with_rates(point, {p: point[p] + share * (inside[p] - point[p]) for p in moving})
        end = _is_valid(model, start, moving) and _first_valid(model, start, (change(start, step) for step in _STEPS))
        if end:
            return start, end
    return None


def _first_valid(model: NoiseModel, start: Point, changes: Iterable[Change]) -> Point | None:
    """Return `start` shifted by the first of `changes` that moves it to other valid rates, or None."""
    for change in changes:
        moved = {parameter: start[parameter] + shift for parameter, shift in change.items()}
        if any(change.values()) and all(0 <= rate <= 1 for rate in moved.values()):
            end = _with_rates(start, moved)
            if _is_valid(model, end, moved):
                return end
    return None


def _is_valid(model: NoiseModel, point: Point, changed: Iterable[int]) -> bool:
    """Return whether the probabilities sum to at most 1 in each channel that has a changed parameter."""
    return all(sum(probabilities(model, channel, point)) <= 1 for channel in channels_of(model, changed))


def _with_rates(point: Point, rates: Change) -> Point:
    result = list(point)
    for parameter, rate in rates.items():
        result[parameter] = rate
    return tuple(result)


def _as_change(vector: Row) -> Change:
    """Return the direction of `vector` in fractions, scaled so that its largest entry is 1 in size."""
    largest = max(map(abs, vector.values()))
    return {parameter: from_flint(value / largest) for parameter, value in vector.items() if value}


def _scaled(direction: Change, step: Fraction) -> Change:
    return {parameter: step * value for parameter, value in direction.items()}
