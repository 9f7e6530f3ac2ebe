"""What can still be learned of confused rates, in readable form."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, TypeAlias

from flint import fmpq

from qecid.identify.engines import (
    Attenuations,
    Coordinate,
    Form,
    Row,
    Uniform,
    connected_groups,
    first_independent,
    logarithms_at,
)
from qecid.identify.model import NoiseModel, Point
from qecid.identify.questions import float_log
from qecid.identify.text import exact_text, from_flint, short_text, to_flint
from qecid.identify.verifier.gate_summary import short_positive_rows
from qecid.identify.verifier.ranks import NullSpace

Terms: TypeAlias = list[tuple[Fraction, Coordinate]]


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
    logarithms: tuple[tuple[Fraction, Form], ...] = field(default=(), repr=False, compare=False)
    """Pairs (n, λ) such that the combination is −Σ n ln|λ|."""

    @property
    def expression(self) -> str:
        parts = [f"{'-' if weight < 0 else '+'} {_times(abs(weight), term)}" for weight, term in self.terms]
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
    structure: Attenuations, unidentifiable: Collection[int], point: Point | None, null_space: NullSpace
) -> list[Combination]:
    """Reduced W(v) which, with the identifiable rates, are as many as the rank and independent. Sums come first."""
    if structure.uniform:
        return _uniform_combinations(structure, structure.uniform, unidentifiable, point)
    named: list[tuple[Terms, list[int]]] = []
    others: list[tuple[Terms, list[int]]] = []
    for pivot, rest in structure.echelon.items():
        weights = sorted([(pivot, Fraction(1)), *((index, from_flint(value)) for index, value in rest.items())])
        terms = [(weight, structure.coordinates[index]) for index, weight in weights]
        parameters = sorted({p for _, coordinate in terms for p in parameters_in(structure, coordinate)})
        is_named = any(parameter in unidentifiable for parameter in parameters)
        (named if is_named else others).append((terms, parameters))
    if not structure.is_all_free or len(named) != len(unidentifiable) - len(null_space.basis):
        # An attenuation also depends on rates of its channel that it is not named for, and may follow from others.
        candidates = sorted(named, key=lambda candidate: len(candidate[0])) + others
        gradients = [_gradient(structure, terms, null_space.point, unidentifiable) for terms, _ in candidates]
        named = [candidates[position] for position in first_independent(gradients)]
    named.sort(key=lambda candidate: (len(candidate[1]) == 1, candidate[1]))
    return [_combination(structure, terms, parameters, point) for terms, parameters in named]


def _uniform_combinations(
    structure: Attenuations, uniform: Uniform, unidentifiable: Collection[int], point: Point | None
) -> list[Combination]:
    """Short sums with positive weights: the W(v) themselves, less the rates that are known."""
    parameters = [coordinate.form[0][0] for coordinate in structure.coordinates]
    rows = [
        {parameters[i]: x for i, x in row.items() if parameters[i] in unidentifiable} for row in structure.uniform_rows
    ]
    basis = short_positive_rows([row for row in rows if row], rank=sum(map(bool, structure.echelon.values())))
    names, slopes = structure.model.parameters, uniform.slopes
    forms = {p: ((p, slopes[p]),) for row in basis for p in row}
    logs = {} if point is None else {p: float_log(form, {p: float(point[p])}) for p, form in forms.items()}
    ratios = {p: slopes[p].as_integer_ratio() for p in forms}
    combinations = []
    for row in sorted(basis, key=lambda row: (len(row), *row)):
        first = next(iter(row))
        powers, weights = zip(
            *(_in_units_of_first(x, ratios[p], row[first], ratios[first]) for p, x in row.items()), strict=True
        )
        value = probability = None
        if point is not None:
            value = math.fsum(float(power) * logs[p] for power, p in zip(powers, row, strict=True))
            if all(power == 1 for power in powers):
                probability = from_flint(
                    (1 - reduce(fmpq.__mul__, (1 - to_flint(slopes[p]) * to_flint(point[p]) for p in row))) / 2
                )
        terms = tuple(zip(weights, [f"w({names[p]})" for p in row], strict=True))
        logarithms = tuple(zip(powers, map(forms.__getitem__, row), strict=True))
        combinations.append(Combination(terms, tuple(names[p] for p in row), value, probability, logarithms=logarithms))
    return combinations


@lru_cache(maxsize=4096)
def _in_units_of_first(
    weight: int, slope: tuple[int, int], first_weight: int, first_slope: tuple[int, int]
) -> tuple[Fraction, Fraction]:
    """A term's weight on x = −ln(1 − cθ) and on w = (2/c) x, where the first has weight 1: on x if it is a flip."""
    is_flip = first_slope[0] <= 2
    on_x = Fraction(weight, first_weight) * (1 if is_flip else 2 / Fraction(*first_slope))
    return on_x, on_x * Fraction(*slope) / 2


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
    channel = structure.spans[coordinate.channel]
    with_syndrome = [p for p, s in zip(channel.parameters, channel.syndromes, strict=True) if s == coordinate.syndrome]
    return sorted(set(with_syndrome or channel.parameters))


def _gradient(structure: Attenuations, terms: Terms, point: Point, parameters: Collection[int]) -> Row:
    """The derivative of a sum of coordinates by each of `parameters`."""
    gradient: Row = defaultdict(fmpq)
    for weight, coordinate in terms:
        if any(parameter in parameters for parameter in structure.blocks[coordinate.block].parameters):
            for power, form in _logarithms(structure, coordinate):
                factor = to_flint(weight * power / (1 - sum(c * point[p] for p, c in form)))
                for parameter, slope in form:
                    if parameter in parameters:
                        gradient[parameter] += factor * to_flint(slope)
    return gradient


def _combination(structure: Attenuations, terms: Terms, parameters: list[int], point: Point | None) -> Combination:
    labels, units = zip(*(_term(structure, coordinate) for _, coordinate in terms), strict=True)
    # The first term gets weight 1, unless it is a channel's attenuation and a share of its rate.
    scale = terms[0][0] * (units[0] if terms[0][1].form else 1)
    logarithms = tuple(
        (_product(weight, power, scale), form)
        for weight, coordinate in terms
        for power, form in _logarithms(structure, coordinate)
    )
    value = probability = None
    if point is not None:
        powers = [(power, Fraction(1) - sum(c * point[p] for p, c in form)) for power, form in logarithms]
        if all(base for _, base in powers):
            value = math.fsum(-float(power) * log_size(base) for power, base in powers)
        if len(powers) == len(terms) and all(power == 1 for power, _ in powers):
            probability = (1 - math.prod((base for _, base in powers), start=Fraction(1))) / 2
    return Combination(
        tuple(
            (_product(weight, unit, scale), label)
            for (weight, _), unit, label in zip(terms, units, labels, strict=True)
        ),
        tuple(structure.model.parameters[parameter] for parameter in parameters),
        value,
        probability,
        logarithms=logarithms,
    )


def _product(one: Fraction, other: Fraction, divisor: Fraction) -> Fraction:
    """Most are 1, and arithmetic on fractions is slow."""
    return other if one == 1 and divisor == 1 else one * other / divisor


def _logarithms(structure: Attenuations, coordinate: Coordinate) -> list[tuple[Fraction, Form]]:
    """Pairs (n, λ) such that the coordinate is −Σ n ln|λ|."""
    if coordinate.form:
        return [(Fraction(1), coordinate.form)]
    return logarithms_at(structure.spans[coordinate.channel], coordinate.syndrome)


def log_size(number: Fraction) -> float:
    """ln|number|, accurate also near 1 and beyond the range of floats."""
    if abs(number - 1) < Fraction(1, 2):
        return math.log1p(number - 1)
    return math.log(abs(number.numerator)) - math.log(number.denominator)


def _term(structure: Attenuations, coordinate: Coordinate) -> tuple[str, Fraction]:
    """A name, and how much of what it names the coordinate is. `w` of a rate is always about twice that rate."""
    model = structure.model
    names = [model.parameters[parameter] for parameter in parameters_in(structure, coordinate)]
    if len(coordinate.form) > 1:
        parts = [f"{short_text(weight)} {name}" for (_, weight), name in zip(coordinate.form, names, strict=True)]
        return f"[-ln(1 - {' - '.join(parts)})]", Fraction(1)
    if coordinate.form:
        return f"w({names[0]})", coordinate.form[0][1] / 2
    channel = structure.spans[coordinate.channel]
    is_alone = len({structure.spans[index][1:] for index in structure.blocks[coordinate.block].channels}) == 1
    is_untied = is_alone and len(set(channel.parameters)) == len(channel.parameters)
    divisors = {d for d, s in zip(channel.divisors, channel.syndromes, strict=True) if s == coordinate.syndrome}
    if is_untied and len(divisors) == 1:
        return f"w({' or '.join(names)})", Fraction(1, divisors.pop())
    detectors = " ".join(f"D{d}" for d in structure.spans.detectors_of([channel.rows[coordinate.syndrome]]).indices)
    return f"w({model.channel_names[coordinate.channel]} at {detectors})", Fraction(1)


def _times(weight: Fraction, term: str) -> str:
    if weight == 1:
        return term
    if weight.numerator == 1 and weight.denominator <= 10_000:
        return f"{term}/{weight.denominator}"
    return f"{short_text(weight)} {term}"
