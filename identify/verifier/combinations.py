"""What can still be learned of confused rates, in readable form."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from qecid.identify import gf2
from qecid.identify.engines.elimination import Row
from qecid.identify.formats.numbers import exact_text, from_flint, short_text
from qecid.identify.model import NoiseModel, Point
from qecid.identify.verifier.attenuations import Attenuations, Coordinate, Form, connected_groups, eigenvalue_forms


@dataclass(frozen=True)
class Combination:
    """A function of the rates that the syndromes determine: a weighted sum of `terms`.

    A term `w(e)` is the attenuation of error e, which is −ln(1 − 2θ) for a lone flip and about 2θ for any rare error.
    """

    terms: tuple[tuple[Fraction, str], ...]
    parameters: tuple[str, ...]
    value: float | None = None
    """At the rates in question, for display only."""
    probability: Fraction | None = None
    """For a sum of lone flips: the chance that an odd number happen, which is the rate of one equivalent flip."""
    first_order: bool = False
    """True at a special point, where the terms are plain rates and only small changes of their sum are seen."""
    _logarithms: tuple[tuple[Fraction, Form], ...] = field(default=(), repr=False, compare=False)
    """Pairs (n, λ) such that the combination is −Σ n ln|λ|."""

    @property
    def expression(self) -> str:
        parts = [
            f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else short_text(abs(weight)) + ' '}{term}"
            for weight, term in self.terms
        ]
        return " ".join(parts).removeprefix("+ ")

    def to_json(self) -> dict[str, Any]:
        return {
            "expression": self.expression,
            "parameters": list(self.parameters),
            "terms": [{"weight": exact_text(weight), "term": term} for weight, term in self.terms],
            "value": self.value,
            "probability": None if self.probability is None else exact_text(self.probability),
            "first_order": self.first_order,
        }


def learnable_combinations(
    structure: Attenuations, unidentifiable: Collection[int], point: Point | None
) -> list[Combination]:
    """The reduced W(v) that involve an unidentifiable parameter, sums of several first."""
    found = []
    for pivot, rest in structure.echelon.items():
        weights = sorted([(pivot, Fraction(1)), *((index, from_flint(value)) for index, value in rest.items())])
        terms = [(weight, structure.coordinates[index]) for index, weight in weights]
        parameters = sorted({p for _, coordinate in terms for p in parameters_in(structure, coordinate)})
        if any(parameter in unidentifiable for parameter in parameters):
            found.append(((len(parameters) == 1, parameters), _combination(structure, terms, parameters, point)))
    return [combination for _, combination in sorted(found, key=lambda pair: pair[0])]


def first_order_combinations(model: NoiseModel, basis: list[Row]) -> list[Combination]:
    """The row space of J on the parameters that the null space touches."""
    rows: dict[int, dict[int, Fraction]] = {}
    for vector in basis:
        leading, *pivots = vector
        for pivot in pivots:
            rows.setdefault(pivot, {pivot: Fraction(1)})[leading] = -from_flint(vector[pivot])
    return [
        Combination(
            tuple((row[p], model.parameters[p]) for p in sorted(row)),
            tuple(model.parameters[p] for p in sorted(row)),
            first_order=True,
        )
        for _, row in sorted(rows.items())
    ]


def confused_groups(structure: Attenuations, unidentifiable: Collection[int]) -> list[list[int]]:
    """Parameters that can only be learned together, in groups that have nothing to do with each other."""
    links = [tuple(vector) for vector in structure.kernel]
    for pivot, rest in structure.echelon.items():
        if rest:
            links.append(tuple(p for i in (pivot, *rest) for p in parameters_in(structure, structure.coordinates[i])))
    return linked_groups([tuple(p for p in link if p in unidentifiable) for link in links])


def linked_groups(links: list[tuple[int, ...]]) -> list[list[int]]:
    groups = [sorted({p for position in group for p in links[position]}) for group in connected_groups(links)]
    return sorted(group for group in groups if len(group) > 1)


def parameters_in(structure: Attenuations, coordinate: Coordinate) -> list[int]:
    """The parameters that a coordinate stands for."""
    if coordinate.form:
        return [parameter for parameter, _ in coordinate.form]
    channel = structure.spans.channels[coordinate.channel]
    own = [p for p, s in zip(channel.parameters, channel.syndromes, strict=True) if s == coordinate.syndrome]
    return sorted(set(own or channel.parameters))


def _combination(
    structure: Attenuations, terms: list[tuple[Fraction, Coordinate]], parameters: list[int], point: Point | None
) -> Combination:
    # Scaled so that the first term has weight 1; a single-parameter eigenvalue is shown as w = −(2/c) ln(1 − c·θ).
    shown = [weight * (c.form[0][1] / 2 if len(c.form) == 1 else 1) for weight, c in terms]
    scale = shown[0]
    logarithms = tuple(
        (weight * power / scale, form)
        for weight, coordinate in terms
        for power, form in _logarithms(structure, coordinate)
    )
    value = probability = None
    if point is not None:
        powers = [(power, Fraction(1) - sum(c * point[p] for p, c in form)) for power, form in logarithms]
        if all(base for _, base in powers):
            value = math.fsum(-float(power) * _log_size(base) for power, base in powers)
        if len(powers) == len(terms) and all(power == 1 for power, _ in powers):
            probability = (1 - math.prod((base for _, base in powers), start=Fraction(1))) / 2
    return Combination(
        tuple((weight / scale, _label(structure, c)) for weight, (_, c) in zip(shown, terms, strict=True)),
        tuple(structure.model.parameters[parameter] for parameter in parameters),
        value,
        probability,
        _logarithms=logarithms,
    )


def _logarithms(structure: Attenuations, coordinate: Coordinate) -> list[tuple[Fraction, Form]]:
    """Pairs (n, λ) such that the coordinate is −Σ n ln|λ|."""
    if coordinate.form:
        return [(Fraction(1), coordinate.form)]
    channel = structure.spans.channels[coordinate.channel]
    return [
        (Fraction(2 * sum(1 if gf2.is_odd(a, coordinate.syndrome) else -1 for a in checks), channel.size), form)
        for form, checks in eigenvalue_forms(channel)
    ]


def _log_size(number: Fraction) -> float:
    if abs(number - 1) < Fraction(1, 2):
        return math.log1p(number - 1)
    return math.log(abs(number.numerator)) - math.log(number.denominator)


def _label(structure: Attenuations, coordinate: Coordinate) -> str:
    model = structure.model
    names = [model.parameters[parameter] for parameter in parameters_in(structure, coordinate)]
    if len(coordinate.form) > 1:
        parts = [f"{short_text(weight)} {name}" for (_, weight), name in zip(coordinate.form, names, strict=True)]
        return f"-ln(1 - {' - '.join(parts)})".join("[]")
    if coordinate.form:
        return f"w({names[0]})"
    channel = structure.spans.channels[coordinate.channel]
    is_untied = len(structure.blocks[coordinate.block].channels) == 1 and len(set(channel.parameters)) == len(
        channel.parameters
    )
    if is_untied and coordinate.syndrome in channel.syndromes:
        return f"w({' or '.join(names)})"
    detectors = " ".join(f"D{d}" for d in sorted(structure.spans.syndromes[channel.rows[coordinate.syndrome]]))
    return f"w({model.channel_names[coordinate.channel]} at {detectors})"
