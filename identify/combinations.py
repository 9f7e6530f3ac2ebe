"""What can still be learned of confused rates, and why they are confused.

The syndromes determine the sums of attenuations W(v) (see attenuations.py). `learnable_combinations` reduces those to a
short, readable basis, and `confused_groups` says which rates occur in them together.

On a code, two errors are confused because they have the same syndrome. `products` then says what their product is: a
check, a product of checks, a gauge operator or a logical operator.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property, lru_cache, reduce
from typing import Any, Literal, TypeAlias

import numpy as np
from flint import fmpq
from scipy import sparse

from qecid import gf2
from qecid.identify.attenuations import Attenuations, Coordinate, Form, Uniform, connected_groups, logarithms_at
from qecid.identify.elimination import Row, first_independent
from qecid.identify.expressions import minus_log_eigenvalue
from qecid.identify.ranks import NullSpace
from qecid.model.code_noise import one_round
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import NoiseModel, Point
from qecid.model.paulis import letters_of, symplectic_products
from qecid.text import exact_text, from_flint, short_text, to_flint

# Learnable combinations of confused rates


Terms: TypeAlias = list[tuple[Fraction, Coordinate]]
"""A weighted sum of coordinates, as pairs (weight, coordinate)."""


@dataclass(frozen=True)
class Combination:
    """A function of the rates that the syndromes determine, even though they do not determine each rate in it.

    A term `w(e)` is the attenuation of error e, which is −ln(1 − 2θ) for a lone flip and about 2θ for any rare error.

    Attributes:
        terms: Pairs (weight, term). The combination is their weighted sum.
        parameters: The names of the rates in it.
        value: Its value at the rates in question, for display only. None at generic rates.
        probability: If it is a sum of lone flips, the probability that an odd number of them happen, which is the rate
            of one equivalent flip.
        first_order: True at a special point, where the terms are plain rates and only small changes of their sum are
            seen.
        logarithms: Pairs (n, λ) such that the combination is −Σ n ln|λ|.

    >>> from qecid import verify
    >>> combination = verify("ZZ,XX", noise="x", at="1/10").combinations[0]
    >>> combination.expression, combination.probability
    ('w(q0:X) + w(q1:X)', Fraction(9, 50))
    """

    terms: tuple[tuple[Fraction, str], ...]
    parameters: tuple[str, ...]
    value: float | None = None
    probability: Fraction | None = None
    first_order: bool = False
    logarithms: tuple[tuple[Fraction, Form], ...] = field(default=(), repr=False, compare=False)

    @property
    def expression(self) -> str:
        """The weighted sum as text, like `w(q0:X) + w(q1:X)`."""
        parts = [f"{'-' if weight < 0 else '+'} {_weighted_text(abs(weight), term)}" for weight, term in self.terms]
        return " ".join(parts).removeprefix("+ ")

    def to_json(self) -> dict[str, Any]:
        """Return the combination as `qecid verify --json` lists it, with exact fractions as text."""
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
    """Find a basis of what the syndromes show of the unidentifiable rates, by reducing the W(v).

    Args:
        structure: The model's coordinates.
        unidentifiable: The parameters that cannot be learned one by one.
        point: The rates at which to give each combination's value, or None.
        null_space: The Jacobian's null space. Independence is judged at its point.

    Returns:
        Combinations which, together with the identifiable rates, are independent and as many as the rank. In a uniform
            model the shortest come first; in any other, those of several rates do.
    """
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
    """Find short sums with positive weights, from the W(v) of a uniform model less the rates that are known."""
    parameters = [coordinate.form[0][0] for coordinate in structure.coordinates]
    rows = [
        {parameters[i]: x for i, x in row.items() if parameters[i] in unidentifiable} for row in structure.uniform_rows
    ]
    basis = _short_positive_rows([row for row in rows if row], rank=sum(map(bool, structure.echelon.values())))
    names, slopes = structure.model.parameters, uniform.slopes
    forms = {p: ((p, slopes[p]),) for row in basis for p in row}
    logs = {} if point is None else {p: minus_log_eigenvalue(form, {p: float(point[p])}) for p, form in forms.items()}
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


def _short_positive_rows(rows: list[dict[int, int]], rank: int) -> list[dict[int, int]]:
    """Choose a basis of positive `rows`, and shorten each by the rows within it as far as it stays positive."""
    kept: list[dict[int, int]] = []
    starting_at: defaultdict[int, list[dict[int, int]]] = defaultdict(list)
    for row in sorted(rows, key=len):
        for column in list(row):
            for shorter in starting_at.get(column, ()):
                if shorter.keys() <= row.keys():
                    row = _less_as_much_as_fits(row, shorter)
        if row:
            kept.append(row)
            starting_at[next(iter(row))].append(row)
    if len(kept) == rank:
        return kept
    kept.sort(key=len)
    return [kept[position] for position in first_independent({c: fmpq(x) for c, x in row.items()} for row in kept)]


def _less_as_much_as_fits(row: dict[int, int], shorter: dict[int, int]) -> dict[int, int]:
    tightest = min(shorter, key=lambda column: row[column] / shorter[column])
    top, bottom = row[tightest], shorter[tightest]
    rest = {column: left for column, value in row.items() if (left := value * bottom - top * shorter.get(column, 0))}
    unit = math.gcd(*rest.values())
    return {column: value // unit for column, value in rest.items()}


@lru_cache(maxsize=4096)
def _in_units_of_first(
    weight: int, slope: tuple[int, int], first_weight: int, first_slope: tuple[int, int]
) -> tuple[Fraction, Fraction]:
    """Scale a term by the first of its sum, and return its weights on x = −ln(1 − cθ) and on w = (2/c) x.

    The first term gets weight 1: on x if it is a flip, and otherwise on w. Each c is given as (numerator, denominator),
    which is quicker to hash than a fraction.
    """
    is_flip = first_slope[0] <= 2
    on_x = Fraction(weight, first_weight) * (1 if is_flip else 2 / Fraction(*first_slope))
    return on_x, on_x * Fraction(*slope) / 2


def first_order_combinations(model: NoiseModel, basis: list[Row]) -> list[Combination]:
    """Return the sums of rates that are seen to first order, at a point where the rank is below the generic one.

    They span the rows of the Jacobian, on the parameters that its null space touches. `basis` spans that null space, in
    the form that `null_basis` gives.
    """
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
    """Split the unidentifiable parameters into groups that can only be learned together. No two groups interact."""
    links = [tuple(vector) for vector in structure.kernel]
    for pivot, rest in structure.echelon.items():
        if rest:
            links.append(tuple(p for i in (pivot, *rest) for p in parameters_in(structure, structure.coordinates[i])))
    return linked_groups([tuple(p for p in link if p in unidentifiable) for link in links])


def linked_groups(links: list[tuple[int, ...]]) -> list[list[int]]:
    """Merge the tuples of parameters that overlap, and return the sorted groups that have more than one member."""
    groups = [sorted({p for position in group for p in links[position]}) for group in connected_groups(links)]
    return sorted(group for group in groups if len(group) > 1)


def parameters_in(structure: Attenuations, coordinate: Coordinate) -> list[int]:
    """Return the parameters that a coordinate is named after.

    An eigenvalue is named after all its rates. An attenuation is named after the errors that have its syndrome, or
    after the whole channel if none has.
    """
    if coordinate.form:
        return [parameter for parameter, _ in coordinate.form]
    channel = structure.spans[coordinate.channel]
    with_syndrome = [p for p, s in zip(channel.parameters, channel.syndromes, strict=True) if s == coordinate.syndrome]
    return sorted(set(with_syndrome or channel.parameters))


def _gradient(structure: Attenuations, terms: Terms, point: Point, parameters: Collection[int]) -> Row:
    """Return the derivative of a sum of coordinates by each of `parameters`, at `point`."""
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
    """Name and scale a sum of coordinates, and evaluate it if a point is given."""
    labels, units = zip(*(_term_and_unit(structure, coordinate) for _, coordinate in terms), strict=True)
    # The first term gets weight 1, unless it is a channel's attenuation and a share of its rate.
    scale = terms[0][0] * (units[0] if terms[0][1].form else 1)
    logarithms = tuple(
        (_scaled_product(weight, power, scale), form)
        for weight, coordinate in terms
        for power, form in _logarithms(structure, coordinate)
    )
    value = probability = None
    if point is not None:
        powers = [(power, Fraction(1) - sum(c * point[p] for p, c in form)) for power, form in logarithms]
        if all(base for _, base in powers):
            value = math.fsum(-float(power) * log_abs(base) for power, base in powers)
        if len(powers) == len(terms) and all(power == 1 for power, _ in powers):
            probability = (1 - math.prod((base for _, base in powers), start=Fraction(1))) / 2
    return Combination(
        tuple(
            (_scaled_product(weight, unit, scale), label)
            for (weight, _), unit, label in zip(terms, units, labels, strict=True)
        ),
        tuple(structure.model.parameters[parameter] for parameter in parameters),
        value,
        probability,
        logarithms=logarithms,
    )


def _scaled_product(one: Fraction, other: Fraction, divisor: Fraction) -> Fraction:
    """Return one × other / divisor. The shortcut matters since most are 1, and arithmetic on fractions is slow."""
    return other if one == 1 and divisor == 1 else one * other / divisor


def _logarithms(structure: Attenuations, coordinate: Coordinate) -> list[tuple[Fraction, Form]]:
    """Return pairs (n, λ) such that the coordinate is −Σ n ln|λ|."""
    if coordinate.form:
        return [(Fraction(1), coordinate.form)]
    return logarithms_at(structure.spans[coordinate.channel], coordinate.syndrome)


def log_abs(number: Fraction) -> float:
    """Return ln|number|, accurately also near 1 and beyond the range of floats."""
    if abs(number - 1) < Fraction(1, 2):
        return math.log1p(number - 1)
    return math.log(abs(number.numerator)) - math.log(number.denominator)


def _term_and_unit(structure: Attenuations, coordinate: Coordinate) -> tuple[str, Fraction]:
    """Return a term's text, and the factor u such that the coordinate is u times that term.

    The factor is chosen so that `w` of a rate is always about twice that rate.
    """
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


def _weighted_text(weight: Fraction, term: str) -> str:
    if weight == 1:
        return term
    if weight.numerator == 1 and weight.denominator <= 10_000:
        return f"{term}/{weight.denominator}"
    return f"{short_text(weight)} {term}"


# Why two errors of a code are confused


Kind: TypeAlias = Literal["check", "checks", "logical", "gauge", "misread", "identity"]


@dataclass(frozen=True)
class Product:
    """Why two errors of a code have the same syndrome, or why one error has none.

    Attributes:
        errors: The names of the two errors, or of the one.
        kind: What their product is: one `check`, a product of `checks`, a `logical` or `gauge` operator, or the
            `identity`. The kind `misread` means that a data error looks like a measurement error.
        pauli: The product on the qubits, like `X0*X3`.
        checks: The checks whose product it is; or for `misread`, the checks that it flips.
        logical: The logical operators whose product it is up to checks, like `X1 Z2`. They are counted from 1.

    >>> from qecid import verify
    >>> product = verify("shor").products[0]
    >>> product.errors, product.kind, product.pauli
    (('q0:Z', 'q1:Z'), 'check', 'Z0*Z1')
    """

    errors: tuple[str, ...]
    kind: Kind
    pauli: str
    checks: tuple[int, ...] = ()
    logical: str | None = None

    @property
    def description(self) -> str:
        """The explanation as one sentence, for reports."""
        numbers = ", ".join(map(str, self.checks))
        listed = f"check{'s' * (len(self.checks) > 1)} {numbers}"
        if self.kind == "misread":
            return f"{' and '.join(self.errors)} look alike: {self.pauli} flips just {listed}, as misreading does"
        what = {
            "check": listed,
            "checks": f"the product of {listed}",
            "logical": f"the logical operator {self.logical}",
            "gauge": "a gauge operator",
            "identity": "the identity",
        }[self.kind]
        return f"{' times '.join(self.errors)} is {what}"

    def to_json(self) -> dict[str, Any]:
        """Return the product as `qecid verify --json` lists it."""
        return vars(self) | {"errors": list(self.errors), "checks": list(self.checks)}


def products(model: NoiseModel, confused: Sequence[Sequence[str]], invisible: Sequence[str]) -> Iterator[Product]:
    """Explain a code's confused and invisible errors. A model without a code yields nothing.

    Args:
        model: The noise model.
        confused: The groups of confused rates, by name.
        invisible: The names of the rates that no syndrome shows.

    Yields:
        For each group in turn, the product of each error with the first error that has its syndrome. Then each
            invisible error alone.
    """
    single = one_round(model)
    if single.code is None or single.paulis is None or not (confused or invisible):
        return
    group_of_name = {name: number for number, group in enumerate([*confused, invisible]) for name in group}
    groups = np.array([group_of_name.get(name, -1) for name in model.parameters])[single.error_parameter]
    errors = np.flatnonzero(groups >= 0)
    errors = errors[np.argsort(groups[errors], kind="stable")]
    # The first round's errors come first, with the detectors that they flip in the second.
    syndromes = model.detectors[errors]
    partners, is_seen = errors[gf2.equal_rows(syndromes)], np.diff(syndromes.indptr) > 0
    is_paired = is_seen & (single.error_parameter[partners] != single.error_parameter[errors])
    explainer = _ProductExplainer(single, single.code, single.paulis)
    for error, partner, has_partner, has_syndrome in zip(errors, partners, is_paired, is_seen, strict=True):
        if has_partner or not has_syndrome:
            yield explainer.product([int(partner), int(error)] if has_partner else [int(error)])


class _ProductExplainer:
    """Classifies products of the errors of one round. `paulis` holds each error as a row of X bits and then Z bits."""

    def __init__(self, model: NoiseModel, code: StabilizerCode, paulis: gf2.Bits) -> None:
        self._model, self._code, self._paulis = model, code, paulis
        self._as_checks = cache(self._solved_nearby)

    def product(self, errors: list[int]) -> Product:
        """Multiply the errors with these numbers, and say what the result is."""
        names = tuple(self._name(error) for error in errors)
        pauli, misread, flipped = (
            _sum_of_rows(bits, errors) for bits in (self._paulis, self._model.readout_flips, self._model.observables)
        )
        text = "*".join(f"{letter}{qubit}" for qubit, letter in self._letters(pauli)) or "I"
        if misread:
            return Product(names, "misread", text, tuple(sorted(misread)))
        if flipped:
            k = self._code.num_logical_qubits
            return Product(names, "logical", text, logical=" ".join(self._logical_factors(flipped, k)))
        if not pauli:
            return Product(names, "identity", text)
        if (checks := self._as_checks(pauli)) is None:
            return Product(names, "gauge", text)
        return Product(names, "check" if len(checks) == 1 else "checks", text, checks)

    def _name(self, error: int) -> str:
        factors = [f"q{qubit}:{letter}" for qubit, letter in self._letters(_sum_of_rows(self._paulis, [error]))]
        return " ".join(factors + [f"m{check}" for check in sorted(_sum_of_rows(self._model.readout_flips, [error]))])

    def _letters(self, columns: frozenset[int]) -> list[tuple[int, str]]:
        return list(letters_of(columns, self._code.num_qubits).items())

    def _logical_factors(self, flipped: frozenset[int], k: int) -> list[str]:
        """Name the logical operators whose product flips just the observables `flipped`, in a code of k logical
        qubits.

        The given operators need not come in anticommuting pairs, so this solves a linear system in their commutation.
        """
        factors = list(gf2.ones(self._logical_basis.residue(gf2.pack(flipped) << 2 * k)))
        return [f"{letter}{index + 1}" for index, letter in letters_of(factors, k).items()]

    @cached_property
    def _logical_basis(self) -> gf2.Basis:
        """The observables that each logical operator flips, tagged with a bit that identifies the operator."""
        logicals = self._code.logical_matrix
        rows = gf2.supports(symplectic_products(logicals, logicals))
        return gf2.Basis((gf2.pack(row) << len(rows) | 1 << i for i, row in enumerate(rows)), tag_bits=len(rows))

    @cached_property
    def _checks(self) -> tuple[list[list[int]], list[list[int]]]:
        """The columns of each check, and the checks in each column."""
        return gf2.supports(self._code.check_matrix), gf2.supports(sparse.csr_array(self._code.check_matrix.T))

    def _solved_nearby(self, pauli: frozenset[int]) -> tuple[int, ...] | None:
        """Return checks whose product is `pauli`, or None if there are none.

        The search takes in ever wider rings of checks around the operator, so that a code with redundant checks still
        gives a short answer.
        """
        rows, in_column = self._checks
        chosen, columns, fresh = dict[int, None](), dict[int, int](), set(pauli)
        while fresh:
            columns |= {column: len(columns) + number for number, column in enumerate(sorted(fresh))}
            ring = sorted({check for column in fresh for check in in_column[column]} - chosen.keys())
            if not chosen and (same := [check for check in ring if pauli == set(rows[check])]):
                return (same[0],)
            chosen |= dict.fromkeys(ring)
            fresh = {column for check in ring for column in rows[check]} - columns.keys()
            numbers = columns | {column: len(columns) + number for number, column in enumerate(sorted(fresh))}
            vectors = (gf2.pack(map(numbers.__getitem__, rows[check])) for check in chosen)
            basis = gf2.Basis((v << len(chosen) | 1 << i for i, v in enumerate(vectors)), tag_bits=len(chosen))
            residue = basis.residue(gf2.pack(map(numbers.__getitem__, pauli)) << len(chosen))
            if not residue >> len(chosen):
                return tuple(sorted(check for i, check in enumerate(chosen) if residue >> i & 1))
        return None


def _sum_of_rows(bits: gf2.Bits, rows: list[int]) -> frozenset[int]:
    """Return the columns in which the sum of these rows, modulo 2, is one."""
    total = frozenset[int]()
    for row in rows:
        total ^= frozenset(bits.indices[bits.indptr[row] : bits.indptr[row + 1]].tolist())
    return total
