"""The columns that leakage and seepage rates add to the Jacobian, and what they do to its null space.

A leaked qubit suffers uniformly random Paulis for a *burst* of one or more rounds. The bursts of one qubit that cover
the same rounds come in Poisson numbers, with a mean x that depends on its `leak` and `seep`. Each adds a uniform
element of V, the span of its Paulis' syndromes, so together they add 2x/|V| to the attenuation W(v) of each v in V.

V is too large to list, but most of its syndromes belong to no Pauli error. The null space takes up to three steps:

1. A few such syndromes are drawn as probes. Their rows of ∂W/∂θ usually have full rank in the columns of leak and
   seep. Then no null vector moves those, and the null space is that of the Pauli rates alone.
2. For the qubits that remain in doubt, the Gram matrix of all such rows is computed, which has the same null space.
3. If that is singular too, the rows of the Pauli errors' syndromes are added, and all is eliminated exactly.

docs/leakage.md has the model. verdict.py turns the result into a verdict.
"""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from qecid import gf2, limits
from qecid.identify import ranks
from qecid.identify.attenuations import spans_of
from qecid.identify.elimination import Field, RankUnknownError, Row, modular, null_basis, row_reduce
from qecid.identify.jacobians import rows_by_syndrome
from qecid.identify.twins import Family
from qecid.model.noise_model import NoiseModel, Point, submodel
from qecid.model.records import ResetInterval
from qecid.text import to_flint

Syndrome: TypeAlias = tuple[int, ...]
"""A syndrome as the numbers of the detectors that fire, in ascending order."""

_LONGEST_PROBE = 5
"""The most rounds in a burst from which probes are drawn."""
_PROBES_OF_A_LENGTH = 4
"""The probes drawn from each such burst. More probes make step 1 slower, and spare more models the far slower step 2.
Neither number can change a rank."""


class Losses(NamedTuple):
    """What leakage adds to the null space of the Pauli rates. All three fields are None if it adds nothing."""

    generic: ranks.NullSpace | None = None
    """The null space over all parameters at a random point, if some vector of it moves a leak or a seep."""
    here: ranks.NullSpace | None = None
    """The null space at the rates that were asked about. If those are generic, it equals `generic`."""
    failure: RankUnknownError | None = None
    """The reason, if these null spaces could not be found."""


def losses_to_leakage(model: NoiseModel, point: Point | None) -> Losses:
    """Find what leakage hides at generic rates and at `point`. A model without leakage loses nothing.

    `point` has a rate for every parameter and positive eigenvalues, or is None for generic rates.
    """
    if model.leakage is None:
        return Losses()
    jacobian = _LeakageJacobian(model)
    try:
        generic = jacobian.null_space(tuple(ranks.random_point(model)))
        return Losses(generic, generic if point is None else jacobian.null_space(point))
    except RankUnknownError as failure:
        return Losses(failure=failure)


def lost_to_leakage(model: NoiseModel, point: Point | None = None) -> set[str]:
    """Name all rates of a model with leakage that may not be learnable at `point`, or by default at generic rates.

    The set is empty if every leak and seep can be learned, even where some Pauli rates cannot: leakage then hides
    nothing more. It holds every name if the rank was not found.
    """
    try:
        null_space = _LeakageJacobian(model).null_space(point or tuple(ranks.random_point(model)))
    except RankUnknownError:
        return set(model.parameters)
    return {model.parameters[parameter] for parameter in null_space.moved} if null_space else set()


def lines_of_unused_seeps(model: NoiseModel, point: Point) -> list[Family]:
    """Give a line of twins through `point` for each seep whose qubits never leak there, so that it has no effect."""
    pairs = [] if model.leakage is None else model.leakage.parameters.tolist()
    used = {seep for leak, seep in pairs if point[leak]}
    lines, half = [], Fraction(1, 2)
    for seep in dict.fromkeys(seep for _, seep in pairs if seep not in used):
        other = list(point)
        other[seep] = Fraction(3, 4) if point[seep] == half else (point[seep] + half) / 2
        lines.append(Family("line", tuple(point), tuple(other), [seep]))
    return lines


def first_experiments(model: NoiseModel, count: int) -> NoiseModel:
    """Restrict a model to its first `count` experiments, with the Pauli rates and any leakage that these have."""
    errors = sum(one.model.num_errors for one in model.experiments[:count])
    part = submodel(model.without_leakage, np.arange(errors))[0]
    leakage = model.leakage
    if leakage is None or not (
        reset_intervals := tuple(life for life in leakage.reset_intervals if life.experiment < count)
    ):
        return part
    # The reset intervals are in the order of their experiments.
    kept, renumbered = np.unique(leakage.parameters[: len(reset_intervals)], return_inverse=True)
    return replace(
        part,
        parameters=(*part.parameters, *(model.parameters[parameter] for parameter in kept)),
        rates=(*part.rates, *(None for _ in kept)),
        leakage=leakage._replace(
            reset_intervals=reset_intervals, parameters=part.num_parameters + renumbered.reshape(-1, 2)
        ),
        joined=model.joined[:count],
    )


def most_rounds(model: NoiseModel) -> int:
    """Count the rounds of the longest burst that a model with leakage allows."""
    assert model.leakage is not None
    return max(life.rounds for life in model.leakage.reset_intervals)


# The bursts of one qubit.


class Bursts:
    """All the bursts that one qubit can have between two resets.

    A syndrome is held here as an integer, whose bit j is the j-th of the detectors that any of these bursts flips.

    Attributes:
        leak, seep: The positions of the qubit's two rates among the model's parameters.
        detectors: The detectors that a burst can flip, in ascending order.
        rounds: For each round, syndromes that span all that the qubit's Paulis in that round flip.
    """

    def __init__(self, interval: ResetInterval, first_detector: int, leak: int, seep: int) -> None:
        self.leak, self.seep = leak, seep
        supports = [[first_detector + detector for detector in row] for row in gf2.supports(interval.detectors)]
        self.detectors = sorted({detector for row in supports for detector in row})
        self._bit_of = {detector: bit for bit, detector in enumerate(self.detectors)}
        vectors = [gf2.pack(map(self._bit_of.__getitem__, row)) for row in supports]
        self.rounds = [vectors[start:end] for start, end in pairwise(interval.round_starts.tolist())]

    def syndrome(self, vector: int) -> Syndrome:
        """List the model's detectors that the bits of `vector` stand for."""
        return tuple(sorted(self.detectors[bit] for bit in gf2.ones(vector)))

    def derivatives_of_mean(self, first: int, last: int, point: Point, field: Field) -> tuple[Any, Any]:
        """Differentiate x, the mean number of bursts from round `first` to round `last`, by leak and by seep.

        x = leak · (1 − seep)^(last − first) · seep, without the last factor if the burst lasts to the interval's end.
        """
        leak, seep = field(point[self.leak]), field(point[self.seep])
        further_rounds = last - first
        survival = (1 - seep) ** further_rounds
        survival_by_seep = -further_rounds * (1 - seep) ** (further_rounds - 1) if further_rounds else 0 * seep
        if last == len(self.rounds) - 1:
            return survival, leak * survival_by_seep
        return survival * seep, leak * (survival + seep * survival_by_seep)

    def probes(self, generator: random.Random) -> Iterator[Syndrome]:
        """Draw syndromes of bursts that end in the last two rounds, since few other bursts have those."""
        for last in range(max(len(self.rounds) - 2, 0), len(self.rounds)):
            for first in range(max(last + 1 - _LONGEST_PROBE, 0), last + 1):
                vectors = [vector for own in self.rounds[first : last + 1] for vector in own]
                for _ in range(_PROBES_OF_A_LENGTH):
                    total = 0
                    for vector in vectors:
                        total ^= vector * generator.getrandbits(1)
                    yield self.syndrome(total)

    def add_to(self, rows: dict[Syndrome, Row], syndromes: Collection[Syndrome], point: Point, field: Field) -> None:
        """Add Σ (∂x/∂θ)/|V|, over the bursts whose span V holds v, to `rows[v]` for each v in `syndromes`.

        For a given last round, the spans shrink as the first round grows. So v is in the spans of all first rounds up
        to a latest one, and a basis that prefers vectors of late rounds gives that round and each dimension at once.
        """
        bit_of = self._bit_of
        vectors = {v: gf2.pack(map(bit_of.__getitem__, v)) for v in syndromes if all(d in bit_of for d in v)}
        basis: dict[int, tuple[int, int]] = {}
        half = field(Fraction(1, 2))
        for last, own in enumerate(self.rounds):
            for vector in own:
                _insert(basis, vector, last)
            latest = {v: first for v, vector in vectors.items() if (first := _latest_start(basis, vector)) is not None}
            if not latest:
                continue
            vectors_of_round = [0] * (last + 1)
            for _, index in basis.values():
                vectors_of_round[index] += 1
            # sums[k] adds up the bursts that start before round k.
            sums = [(0, 0)]
            dimension = len(basis)
            for first in range(last + 1):
                by_leak, by_seep = self.derivatives_of_mean(first, last, point, field)
                sums.append((sums[-1][0] + by_leak * half**dimension, sums[-1][1] + by_seep * half**dimension))
                dimension -= vectors_of_round[first]
            for v, first in latest.items():
                for parameter, slope in zip((self.leak, self.seep), sums[first + 1], strict=True):
                    rows[v][parameter] = rows[v].get(parameter, 0) + slope


def _insert(basis: dict[int, tuple[int, int]], vector: int, index: int) -> None:
    """Add a vector of round `index` to a basis {leading bit: (vector, round)}, which keeps the later of two rivals."""
    while vector:
        top = vector.bit_length()
        if top not in basis:
            basis[top] = vector, index
            return
        if basis[top][1] < index:
            (vector, index), basis[top] = basis[top], (vector, index)
        vector ^= basis[top][0]


def _latest_start(basis: dict[int, tuple[int, int]], vector: int) -> int | None:
    """Find the latest round from which on the basis still spans a non-zero `vector`, or None if it never does."""
    indices = []
    while vector:
        if vector.bit_length() not in basis:
            return None
        row, index = basis[vector.bit_length()]
        vector ^= row
        indices.append(index)
    return min(indices)


def _bursts_of(model: NoiseModel) -> list[Bursts]:
    """List the bursts of every reset interval, on the detectors of all experiments together."""
    assert model.leakage is not None
    sizes = [one.model.num_detectors for one in model.experiments]
    pairs = zip(model.leakage.reset_intervals, model.leakage.parameters.tolist(), strict=True)
    return [Bursts(interval, sum(sizes[: interval.experiment]), *parameters) for interval, parameters in pairs]


# The rows of ∂W/∂θ, and their null space.


def burst_derivatives(
    all_bursts: Sequence[Bursts], syndromes: Collection[Syndrome], point: Point, field: Field
) -> dict[Syndrome, Row]:
    """Compute half of ∂W(v)/∂leak and ∂W(v)/∂seep, for each of the non-zero `syndromes` that some burst has."""
    rows = defaultdict[Syndrome, Row](dict)
    starting_at = defaultdict[int, list[Syndrome]](list)
    for syndrome in syndromes:
        starting_at[syndrome[0]].append(syndrome)
    for bursts in all_bursts:
        bursts.add_to(rows, [v for detector in bursts.detectors for v in starting_at.get(detector, ())], point, field)
    return {v: {parameter: x for parameter, x in row.items() if x} for v, row in rows.items()}


def gram_matrix(all_bursts: Sequence[Bursts], point: Point) -> dict[int, Row]:
    """Sum rowᵀ·row over the rows of `burst_derivatives` for all non-zero v, without listing them.

    A burst adds the same to every row in its span. So two bursts contribute the product of their entries once for
    each non-zero v that their spans U and V share, and there are 2^(dim U + dim V − dim(U + V)) − 1 of those.
    """
    visible = [bursts for bursts in all_bursts if bursts.detectors]
    if sum(len(bursts.rounds) * (len(bursts.rounds) + 1) // 2 for bursts in visible) > limits.COMPARED_BURSTS:
        raise RankUnknownError("the bursts of the qubits in doubt are too many to compare exactly")
    slopes = defaultdict[frozenset[int], Row](lambda: defaultdict(fmpq))
    bit_of = {detector: bit for bit, detector in enumerate({d for bursts in visible for d in bursts.detectors})}
    for bursts in visible:
        rounds = [[gf2.pack(bit_of[d] for d in bursts.syndrome(vector)) for vector in own] for own in bursts.rounds]
        for first, last in combinations_with_replacement(range(len(rounds)), 2):
            span = frozenset(gf2.Basis(v for own in rounds[first : last + 1] for v in own).reduced_rows().values())
            by_leak, by_seep = bursts.derivatives_of_mean(first, last, point, to_flint)
            slopes[span][bursts.leak] += by_leak / 2 ** len(span)
            slopes[span][bursts.seep] += by_seep / 2 ** len(span)
    gram = defaultdict[int, Row](lambda: defaultdict(fmpq))
    for one, other in combinations_with_replacement(slopes, 2):
        if shared := 2 ** (len(one) + len(other) - len(gf2.Basis([*one, *other]))) - 1:
            for left, right in {(one, other), (other, one)}:
                for row, x in slopes[left].items():
                    for column, y in slopes[right].items():
                        gram[row][column] += shared * x * y
    return gram


class _LeakageJacobian:
    """∂W/∂θ for a model with leakage. It keeps what does not depend on the point."""

    def __init__(self, model: NoiseModel) -> None:
        self._pauli = model.without_leakage
        self._bursts = _bursts_of(model)
        self._columns = range(self._pauli.num_parameters, model.num_parameters)

    @cached_property
    def _pauli_syndromes(self) -> dict[Syndrome, int]:
        """The syndromes that the Pauli channels span, with the numbers that `spans_of` gives them."""
        spans = spans_of(self._pauli)
        rows = gf2.supports(spans.detectors_of(range(1, spans.num_syndromes)))
        return {tuple(row): number for number, row in enumerate(rows, 1)}

    @cached_property
    def _probes(self) -> set[Syndrome]:
        """Some syndromes that bursts have and Pauli channels do not."""
        generator = random.Random(0)
        drawn = (v for bursts in self._bursts for v in bursts.probes(generator))
        return {v for v in drawn if v and v not in self._pauli_syndromes}

    def null_space(self, point: Point) -> ranks.NullSpace | None:
        """Find the null space over all parameters by the module's three steps, or None if it moves no leak or seep."""
        with suppress(ZeroDivisionError):  # the prime divides a denominator
            probed = burst_derivatives(self._bursts, self._probes, point, modular)
            if len(row_reduce(probed.values())) == len(self._columns):
                return None
        probed = burst_derivatives(self._bursts, self._probes, point, to_flint)
        unproved = null_basis(row_reduce(probed.values()), self._columns)
        suspects = {parameter for vector in unproved for parameter in vector}

        in_doubt = [bursts for bursts in self._bursts if suspects & {bursts.leak, bursts.seep}]
        shared = burst_derivatives(in_doubt, self._pauli_syndromes, point, to_flint)
        gram = gram_matrix(in_doubt, point)
        for row in shared.values():
            for one, x in row.items():
                for other, y in row.items():
                    gram[one][other] -= x * y
        # What is left of the Gram matrix comes from the syndromes that only bursts have.
        rows = [{p: x for p, x in gram[one].items() if x and p in suspects} for one in suspects]
        if len(row_reduce(rows)) == len(suspects):
            return None

        pauli_rows = rows_by_syndrome(self._pauli, point)
        for syndrome, row in shared.items():
            pauli_rows[self._pauli_syndromes[syndrome]] |= {p: x for p, x in row.items() if p in suspects}
        columns = [*range(self._pauli.num_parameters), *sorted(suspects)]
        null_space = ranks.NullSpace(point, null_basis(row_reduce([*rows, *pauli_rows.values()]), columns), "sparse")
        return None if suspects.isdisjoint(null_space.moved) else null_space
