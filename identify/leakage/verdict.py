"""Whether leak and seep can be learned beside the other rates. docs/leakage.md has the argument."""

import random
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from qecid.identify import gf2
from qecid.identify.engines import RankUnknownError, Row, modular, null_basis, row_reduce, spans_of, sparse
from qecid.identify.errors import InputError
from qecid.identify.leakage.rows import Bursts, Syndrome, bursts_of, gram_matrix, rows_at
from qecid.identify.model import NoiseModel, Point
from qecid.identify.text import counted, from_flint, to_flint
from qecid.identify.verifier import Twin, Verification, has_positive_eigenvalues, linked_groups, ranks, verify_point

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
        of_all = sparse.rows_by_syndrome(self._pauli, point)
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
