"""Whether leakage and seepage rates can be learned beside the other rates."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any, TypeAlias

from flint import fmpq

from qecid import gf2, limits
from qecid.errors import InputError
from qecid.identify import ranks
from qecid.identify.attenuations import spans_of
from qecid.identify.combinations import linked_groups
from qecid.identify.elimination import Field, RankUnknownError, Row, modular, null_basis, row_reduce
from qecid.identify.jacobians import rows_by_syndrome
from qecid.identify.twins import Twin
from qecid.identify.verdict import has_positive_eigenvalues, verify_point
from qecid.identify.verification import Verification
from qecid.model.noise_model import NoiseModel, Point
from qecid.model.records import ResetInterval
from qecid.text import counted, from_flint, to_flint

# How leak and seep move the attenuations. A burst with mean x adds 2x/|V| to each W(v) in its span V.


Syndrome: TypeAlias = tuple[int, ...]
"""Its detectors, in order."""

_LONGEST_PROBE = 5
_PROBES_OF_A_LENGTH = 4


class Bursts:
    """Those of one life of a qubit. Bit j of a vector is the j-th detector that any of them flips."""

    def __init__(self, life: ResetInterval, first_detector: int, leak: int, seep: int) -> None:
        self.leak, self.seep = leak, seep
        supports = [[first_detector + detector for detector in row] for row in gf2.supports(life.detectors)]
        self.detectors = sorted({detector for row in supports for detector in row})
        self.bit_of = {detector: bit for bit, detector in enumerate(self.detectors)}
        vectors = [gf2.pack(map(self.bit_of.__getitem__, row)) for row in supports]
        self.rounds = [vectors[start:end] for start, end in pairwise(life.round_starts.tolist())]

    def syndrome(self, vector: int) -> Syndrome:
        return tuple(sorted(self.detectors[bit] for bit in gf2.ones(vector)))

    def slopes(self, first: int, last: int, point: Point, field: Field) -> tuple[Any, Any]:
        """Of the mean number of bursts from round `first` to round `last`, by leak and by seep."""
        leak, seep, more = field(point[self.leak]), field(point[self.seep]), last - first
        stays = (1 - seep) ** more
        of_stays = -more * (1 - seep) ** (more - 1) if more else 0 * seep
        if last == len(self.rounds) - 1:
            return stays, leak * of_stays
        return stays * seep, leak * (stays + seep * of_stays)

    def probes(self, generator: random.Random) -> Iterator[Syndrome]:
        """Some syndromes of bursts near the end, which few other bursts have."""
        for last in range(max(len(self.rounds) - 2, 0), len(self.rounds)):
            for first in range(max(last + 1 - _LONGEST_PROBE, 0), last + 1):
                vectors = [vector for own in self.rounds[first : last + 1] for vector in own]
                for _ in range(_PROBES_OF_A_LENGTH):
                    total = 0
                    for vector in vectors:
                        total ^= vector * generator.getrandbits(1)
                    yield self.syndrome(total)

    def add_to(self, rows: dict[Syndrome, Row], syndromes: Collection[Syndrome], point: Point, field: Field) -> None:
        """A basis that prefers late rounds tells at once, for each last round, which first rounds give a syndrome."""
        vectors = {v: gf2.pack(map(self.bit_of.__getitem__, v)) for v in syndromes if all(d in self.bit_of for d in v)}
        basis: dict[int, tuple[int, int]] = {}
        for last, own in enumerate(self.rounds):
            for vector in own:
                _insert(basis, vector, last)
            latest = {v: first for v, vector in vectors.items() if (first := _latest_start(basis, vector)) is not None}
            if not latest:
                continue
            joining = [0] * (last + 1)
            for _, index in basis.values():
                joining[index] += 1
            sums, dimension, half = [(0, 0)], len(basis), field(Fraction(1, 2))
            for first in range(last + 1):
                by_leak, by_seep = self.slopes(first, last, point, field)
                sums.append((sums[-1][0] + by_leak * half**dimension, sums[-1][1] + by_seep * half**dimension))
                dimension -= joining[first]
            for v, first in latest.items():
                for parameter, slope in zip((self.leak, self.seep), sums[first + 1], strict=True):
                    rows[v][parameter] = rows[v].get(parameter, 0) + slope


def _insert(basis: dict[int, tuple[int, int]], vector: int, index: int) -> None:
    while vector:
        top = vector.bit_length()
        if top not in basis:
            basis[top] = vector, index
            return
        if basis[top][1] < index:
            (vector, index), basis[top] = basis[top], (vector, index)
        vector ^= basis[top][0]


def _latest_start(basis: dict[int, tuple[int, int]], vector: int) -> int | None:
    indices: list[int] = []
    while vector:
        if vector.bit_length() not in basis:
            return None
        row, index = basis[vector.bit_length()]
        vector, indices = vector ^ row, [*indices, index]
    return min(indices)


def bursts_of(model: NoiseModel) -> list[Bursts]:
    assert model.leakage is not None
    sizes = [one.model.num_detectors for one in model.joined]
    pairs = zip(model.leakage.lives, model.leakage.parameters.tolist(), strict=True)
    return [Bursts(life, sum(sizes[: life.experiment]), *parameters) for life, parameters in pairs]


def rows_at(
    everyone: Sequence[Bursts], syndromes: Collection[Syndrome], point: Point, field: Field
) -> dict[Syndrome, Row]:
    """Half of ∂W(v), for non-zero v."""
    rows, starting_at = defaultdict[Syndrome, Row](dict), defaultdict[int, list[Syndrome]](list)
    for syndrome in syndromes:
        starting_at[syndrome[0]].append(syndrome)
    for bursts in everyone:
        bursts.add_to(rows, [v for detector in bursts.detectors for v in starting_at.get(detector, ())], point, field)
    return {v: {parameter: x for parameter, x in row.items() if x} for v, row in rows.items()}


def gram_matrix(everyone: Sequence[Bursts], point: Point) -> dict[int, Row]:
    """The sum of rowᵀ·row over all non-zero v, which are too many to list: two spans share 2^dimension of them."""
    visible = [bursts for bursts in everyone if bursts.detectors]
    if sum(len(bursts.rounds) * (len(bursts.rounds) + 1) // 2 for bursts in visible) > limits.COMPARED_BURSTS:
        raise RankUnknownError("the bursts of the qubits in doubt are too many to compare exactly")
    slopes = defaultdict[frozenset[int], Row](lambda: defaultdict(fmpq))
    bit_of = {detector: bit for bit, detector in enumerate({d for bursts in visible for d in bursts.detectors})}
    for bursts in visible:
        rounds = [[gf2.pack(bit_of[d] for d in bursts.syndrome(vector)) for vector in own] for own in bursts.rounds]
        for first, last in combinations_with_replacement(range(len(rounds)), 2):
            span = frozenset(gf2.Basis(v for own in rounds[first : last + 1] for v in own).reduced_rows().values())
            for parameter, slope in zip(
                (bursts.leak, bursts.seep), bursts.slopes(first, last, point, to_flint), strict=True
            ):
                slopes[span][parameter] += slope / 2 ** len(span)
    gram = defaultdict[int, Row](lambda: defaultdict(fmpq))
    for one, other in combinations_with_replacement(slopes, 2):
        if shared := 2 ** (len(one) + len(other) - len(gf2.Basis([*one, *other]))) - 1:
            for left, right in {(one, other), (other, one)}:
                for row, x in slopes[left].items():
                    for column, y in slopes[right].items():
                        gram[row][column] += shared * x * y
    return gram


# Whether leak and seep can be learned beside the other rates. docs/leakage.md has the argument.


_ALIKE = (
    "in {}, some qubits' bursts look like those of others, like ordinary errors, or like nothing: "
    "the experiment is too short, unless those qubits have the same checks or none"
)


def verify_leakage(model: NoiseModel, point: Point | None, engine: str = "auto", *, cures: bool = True) -> Verification:
    pauli = model.without_leakage
    if point is not None and not has_positive_eigenvalues(pauli, point[: pauli.num_parameters]):
        raise InputError("--leakage needs rates with positive eigenvalues, such as --at 0.01.")
    plain = verify_point(pauli, point and point[: pauli.num_parameters], engine, cures=cures)
    result, leakage = _with_leak_rates(plain, model, point), _Leakage(model)
    try:
        generic = leakage.null_space(list(ranks.random_point(model)))
        here = generic if point is None else leakage.null_space(point)
    except RankUnknownError as failure:
        is_lost = plain.verdict == "not-identifiable"
        unknown = replace(result, rank=None, generic_rank=None, combinations=(), logical_locally=None)
        return (
            unknown if is_lost else replace(unknown, verdict="undecided", reason=f"the rank was not found: {failure}")
        )
    if generic is not None:
        rank = model.num_parameters - len(generic)
        bound = Fraction((rank + 1) * (model.num_channels + leakage.rounds), 1 << ranks.RANDOM_BITS)
        reason = _ALIKE.format(counted(leakage.rounds, "round"))
        result = replace(
            result,
            verdict="not-identifiable",
            reason=reason,
            generic_rank=rank,
            failure_bound=bound,
            global_uniqueness="refuted",
        )
    if here is None:
        return result
    if result.verdict != "not-identifiable":
        result = _at_a_special_point(result, leakage.everyone, point or ())
    return _with_null_space(result, here)


def lost_to_leakage(model: NoiseModel, point: Point | None = None) -> set[str]:
    """Empty if leakage hides nothing more. Else all rates that may not be learnable, here or at generic rates."""
    try:
        basis = _Leakage(model).null_space(point or list(ranks.random_point(model)))
    except RankUnknownError:
        return set(model.parameters)
    return {model.parameters[parameter] for vector in basis or () for parameter in vector}


class _Leakage:
    def __init__(self, model: NoiseModel) -> None:
        self._pauli, self.everyone = model.without_leakage, bursts_of(model)
        self._columns = range(self._pauli.num_parameters, model.num_parameters)
        self.rounds = max(len(bursts.rounds) for bursts in self.everyone)

    @cached_property
    def _ordinary(self) -> dict[Syndrome, int]:
        """The syndromes that Pauli errors have too, with their numbers."""
        spans = spans_of(self._pauli)
        rows = gf2.supports(spans.detectors_of(range(1, spans.num_syndromes)))
        return {tuple(row): number for number, row in enumerate(rows, 1)}

    @cached_property
    def _probes(self) -> set[Syndrome]:
        generator = random.Random(0)
        return {v for bursts in self.everyone for v in bursts.probes(generator) if v and v not in self._ordinary}

    def null_space(self, point: Point) -> list[Row] | None:
        """Of the whole Jacobian. None if no null vector moves leak or seep, which leaves that of the Pauli rates."""
        with suppress(ZeroDivisionError):
            if len(row_reduce(rows_at(self.everyone, self._probes, point, modular).values())) == len(self._columns):
                return None
        probed = list(rows_at(self.everyone, self._probes, point, to_flint).values())
        suspects = {parameter for vector in null_basis(row_reduce(probed), self._columns) for parameter in vector}
        in_doubt = [bursts for bursts in self.everyone if suspects & {bursts.leak, bursts.seep}]
        shared = rows_at(in_doubt, self._ordinary, point, to_flint)
        gram = gram_matrix(in_doubt, point)
        for row in shared.values():
            for one, x in row.items():
                for other, y in row.items():
                    gram[one][other] -= x * y
        # What is left of it comes from the syndromes that only bursts have.
        rows = [{p: x for p, x in gram[one].items() if x and p in suspects} for one in suspects]
        if len(row_reduce(rows)) == len(suspects):
            return None
        of_all = rows_by_syndrome(self._pauli, point)
        for syndrome, row in shared.items():
            of_all[self._ordinary[syndrome]] |= {p: x for p, x in row.items() if p in suspects}
        basis = null_basis(row_reduce([*rows, *of_all.values()]), [*range(self._columns.start), *sorted(suspects)])
        return basis if any(not suspects.isdisjoint(vector) for vector in basis) else None


def _with_leak_rates(plain: Verification, model: NoiseModel, point: Point | None) -> Verification:
    """What the Pauli rates alone give, if all others can be learned. Nothing is known of distant leak and seep."""
    first = plain.num_parameters
    added = dict(
        zip(
            model.parameters[first:],
            point[first:] if point else [Fraction(1, 100)] * (model.num_parameters - first),
            strict=True,
        )
    )
    return replace(
        plain,
        model=model,
        point=plain.point and plain.point | added,
        rank=None if plain.rank is None else plain.rank + len(added),
        generic_rank=None if plain.generic_rank is None else plain.generic_rank + len(added),
        global_uniqueness="refuted" if plain.global_uniqueness == "refuted" else "unknown",
        logical=plain.logical and None,
        twin=plain.twin and Twin(plain.twin.a | added, plain.twin.b | added),
        is_connected=False,
        family=None,
        tie_options=(),
    )


def _at_a_special_point(result: Verification, everyone: Sequence[Bursts], point: Point) -> Verification:
    leaking = {bursts.seep for bursts in everyone if point[bursts.leak]}
    idle = next((bursts.seep for bursts in everyone if bursts.seep not in leaking), None)
    if idle is None or result.point is None:
        return replace(
            result, verdict="undecided", reason="the rank drops at this special point, which alone proves nothing"
        )
    other = result.point | {
        result.model.parameters[idle]: (point[idle] + Fraction(1, 2)) / 2 + Fraction(point[idle] == Fraction(1, 2), 4)
    }
    reason = "a qubit that never leaks shows nothing of its seep"
    return replace(
        result, verdict="not-identifiable", reason=reason, twin=Twin(result.point, other), global_uniqueness="refuted"
    )


def _with_null_space(result: Verification, basis: list[Row]) -> Verification:
    names = result.model.parameters
    return replace(
        result,
        rank=len(names) - len(basis),
        unidentifiable=tuple(names[p] for p in sorted({parameter for vector in basis for parameter in vector})),
        invisible=tuple(names[p] for vector in basis if len(vector) == 1 for p in vector),
        confused=tuple(tuple(names[p] for p in group) for group in linked_groups(list(map(tuple, basis)))),
        null_space=tuple({names[p]: from_flint(x) for p, x in vector.items()} for vector in basis),
        combinations=(),
        cures=(),
        by_gate=(),
        together=(),
        logical_locally=result.logical,
    )
