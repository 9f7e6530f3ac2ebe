"""The verdict: whether the syndrome distribution fixes the rates near a point (the paper's Definition 1)."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qecid import limits
from qecid.errors import InputError, TooLargeError
from qecid.files.rates import Rates, given_rates, own_point
from qecid.gf2 import eigenvalues
from qecid.identify import combinations, ranks
from qecid.identify.alike import Reduction
from qecid.identify.analysis import Analysis, require_small_algebra, with_corrections
from qecid.identify.answers import Answer, AtPoint, RateRange, answer
from qecid.identify.attenuations import spans_of
from qecid.identify.cures import find_cures, tie_options
from qecid.identify.elimination import RankUnknownError
from qecid.identify.expressions import Question, evaluated, parameters_of, parse_questions
from qecid.identify.jacobians import distribution, singular_channels
from qecid.identify.ranges import Interval, Ranges
from qecid.identify.summaries import acting_together, by_kind_of_gate, contributions
from qecid.identify.twins import Family, family_at, family_everywhere, twin_of
from qecid.identify.verification import Uniqueness, Verdict, Verification
from qecid.model.code_noise import with_few_rounds
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import (
    NoiseModel,
    Point,
    channels_of,
    likely_channels,
    probabilities,
    refuse_leakage,
    submodel,
)
from qecid.progress import stage
from qecid.text import from_flint

# Whether the syndromes determine all that a decoder needs, near a point and far from it.


def is_served_globally(analysis: Analysis, point: Point | None) -> bool | None:
    """For a decoder that is served near `point`: whether it is among all rates with positive eigenvalues, too.

    Where every block is free, all rates with one syndrome distribution form a connected set of constant rank, so what
    does not change locally does not change on it. Otherwise only uniqueness proves it, and only a twin refutes it.
    """
    model, structure = analysis.model, analysis.structure
    if not (model.observables.nnz or model.readout_flips.nnz):
        return True
    if structure and (structure.is_all_free or structure.is_globally_unique()):
        return True if point is None or has_positive_eigenvalues(model, point) else None
    family = analysis.distant_family
    return False if family and _needs_other_corrections(model, family) else None


def has_positive_eigenvalues(model: NoiseModel, point: Point) -> bool:
    for index in likely_channels(model, point):
        channel = spans_of(model)[index]
        if min(eigenvalues(channel.size, channel.syndromes, probabilities(model, index, point))) <= 0:
            return False
    return True


def _needs_other_corrections(model: NoiseModel, family: Family) -> bool:
    """True only with a proof. The rates are small, so the channels that do not change cannot hide a difference."""
    errors = np.flatnonzero(np.isin(model.error_channel, channels_of(model, family.moving)))
    part, parameters = submodel(with_corrections(model), errors)
    try:
        a, b = (distribution(part, [side[p] for p in parameters]) for side in (family.a, family.b))
    except TooLargeError:
        return False
    return a != b


# The verdict: whether the syndrome distribution fixes the rates near a point (the paper's Definition 1).


_AT_THIS_POINT = {
    "line": "the distribution is exactly constant along a line of rates at this point",
    "mirror": "rates on opposite sides of this point, however close, give the same distribution",
    "scaling": "arbitrarily close to this point lie twins: different rates with exactly the same syndromes",
}
_MOST_ERRORS_UNREDUCED = 20_000
_NO_CURES = f"No cure was looked for, since more than {limits.LISTED_RATES:,} rates cannot be learned."
_NO_TIES = f"No tie was tried, since there are more than {limits.LISTED_RATES:,} rates."


def verify_model(
    model: NoiseModel,
    *,
    at: Rates | None,
    engine: str,
    ask: str | Iterable[str] | None = None,
    ranges: bool = False,
    cures: bool = True,
) -> Verification:
    """`verify` for one model."""
    refuse_leakage(model, "this")
    questions = parse_questions(model, ask)
    point, notes, warnings = asked_point(model, at)
    if ranges and (point is None or not has_positive_eigenvalues(with_few_rounds(model), point)):
        raise InputError(
            "--ranges needs rates with positive eigenvalues, such as --at 0.01, around which to find them."
        )
    if ranges:
        require_small_algebra(model)
    with stage("verifying"):
        result = verify_point(model, point, engine, cures=cures, questions=questions)
    if model.is_joint and cures:
        result = replace(result, experiments=tuple(contributions(model, result.generic_rank)))
    result = replace(result, notes=(*notes, *result.notes), warnings=warnings)
    return _with_ranges(result, point, of_rates=ranges) if point and (ranges or questions) else result


def asked_point(model: NoiseModel, at: Rates | None) -> tuple[Point | None, tuple[str, ...], tuple[str, ...]]:
    """None for generic rates. With notes and warnings."""
    if at is None or (isinstance(at, str) and re.fullmatch("(?i)generic", at)):
        return own_point(model) if at is None else None, (), tie_warnings(model)
    point, notes, warnings, _ = given_rates(model, at)
    return point, notes, tie_warnings(model) + warnings


def verify_point(
    model: NoiseModel,
    point: Point | None,
    engine: str = "auto",
    *,
    cures: bool = True,
    questions: Sequence[Question] = (),
) -> Verification:
    """`verify` for a checked point, without ranges; None is generic."""
    short = with_few_rounds(model)
    if short is not model and engine != "dense" and (point is None or has_positive_eigenvalues(short, point)):
        result = verify_point(short, point, engine, cures=cures, questions=questions)
        if not any(found.left_out for found in result.answers):
            return replace(result, model=model)
    if engine != "dense" and not questions and _is_worth_reducing(model, point):
        return _verify_reduced(Reduction(model), point, engine, cures)
    return _verify_whole(Analysis(model, engine), point, cures, questions)


def _is_worth_reducing(model: NoiseModel, point: Point | None) -> bool:
    """Whether the model has many heavy errors, and each counts by its attenuation at this point."""
    if model.kind != "pairs" or model.is_joint or model.num_errors <= _MOST_ERRORS_UNREDUCED:
        return False
    return point is None or (all(point) and not likely_channels(model, point))


def _verify_reduced(reduction: Reduction, point: Point | None, engine: str, cures: bool) -> Verification:
    """Verify the small model that stands for a large one. Cures are proved on the large one itself."""
    model, analysis = reduction.model, Analysis(reduction.small, engine)
    at = point and tuple(point[parameter] for parameter in reduction.kept)
    result = reduction.restored(_verify_whole(analysis, at, cures=False), point)
    if not cures or result.identifiable or result.rank is None or result.rank != result.generic_rank:
        return result
    if len(result.unidentifiable) > limits.LISTED_RATES:
        return replace(result, notes=(_NO_CURES,))
    if model.num_parameters > limits.LISTED_RATES and analysis.structure and analysis.structure.uniform:
        result = replace(result, notes=(_NO_TIES,))
    else:
        result = replace(result, tie_options=tuple(tie_options(model)))
    in_doubt = reduction.in_doubt(analysis.part_in_doubt[1])
    part = submodel(model, np.flatnonzero(np.isin(model.error_parameter, in_doubt)))
    touched, *groups = ([model.index[name] for name in names] for names in (result.unidentifiable, *result.confused))
    return replace(result, cures=tuple(find_cures(model, part, touched, groups, list(result.tie_options))))


def _verify_whole(
    analysis: Analysis, point: Point | None, cures: bool, questions: Sequence[Question] = ()
) -> Verification:
    model = analysis.model
    null_space = _null_space(analysis, point)
    result, structure = _judged(analysis, point, null_space, cures), analysis.structure
    is_connected = result.global_uniqueness == "proved" or bool(structure and structure.is_all_free)
    movable = {model.index[name] for name in result.unidentifiable}
    if is_connected and result.rank != model.num_parameters:
        movable |= analysis.generically_moved if point else set()
    elif not is_connected:
        movable = set(structure.parameters if structure else range(model.num_parameters))
    at = point and AtPoint(point, null_space if isinstance(null_space, ranks.NullSpace) else None, result.family)
    is_positive = not questions or point is None or has_positive_eigenvalues(model, point)
    answers = []
    for found in (answer(question, analysis, at or None) for question in questions):
        is_unique = is_positive and (is_connected or movable.isdisjoint(parameters_of(found.parsed)))
        answers.append(replace(found, is_local=bool(found.learnable) and not is_unique))
    return replace(result, answers=tuple(answers), is_connected=is_connected, movable=tuple(sorted(movable)))


def _with_ranges(result: Verification, point: Point, *, of_rates: bool) -> Verification:
    model = with_few_rounds(result.model)
    has_ranges = result.rank is not None and has_positive_eigenvalues(model, point)
    if of_rates and not has_ranges:
        raise TooLargeError(f"there are no ranges, since {result.reason}.")
    is_wanted = of_rates or any(one.is_local or not one.learnable for one in result.answers)
    is_needed = has_ranges and is_wanted
    if is_wanted and result.rank is not None and not has_ranges:
        result = replace(result, notes=(*result.notes, "There are no ranges, since some eigenvalue is not positive."))
    ranges = Ranges(model, np.array(point, float), result.movable) if is_needed else None
    result = replace(result, answers=tuple(_with_range(found, ranges) for found in result.answers))
    if of_rates and result.identifiable:
        result = replace(result, notes=(*result.notes, "--ranges adds nothing, since every rate can be learned."))
    if not (ranges and of_rates):
        return result
    unidentifiable, listed = set(result.unidentifiable), []
    for parameter, found in zip(result.movable, ranges.of_rates(result.movable), strict=True):
        name, interval = model.parameters[parameter], found.interval
        if name in unidentifiable or not interval.is_point:
            listed.append(RateRange(name, interval.low, interval.high, interval.is_sharp, interval.reached))
    return replace(result, ranges=tuple(listed))


def _with_range(found: Answer, ranges: Ranges | None) -> Answer:
    if found.learnable and not found.is_local:
        return found if found.value is None else found.between(Interval(found.value, found.value, True))
    if ranges is None:
        return found
    interval = evaluated(found.parsed, lambda leaf: ranges.of(leaf).interval)
    is_pinned = interval.is_point and interval.is_sharp
    return found.between(Interval(found.value, found.value, True) if is_pinned and found.value else interval)


def _judged(
    analysis: Analysis, point: Point | None, null_space: ranks.NullSpace | RankUnknownError, cures: bool
) -> Verification:
    model = analysis.model
    if isinstance(null_space, ranks.NullSpace) and not null_space.basis:
        return _identifiable(analysis, point, null_space)

    structure = analysis.structure
    family = family_everywhere(structure, point or ranks.plain_point(model)) if structure else None
    if family is None and point is not None and isinstance(null_space, ranks.NullSpace):
        family = family_at(model, point, null_space.basis)
    verdict, reason = _judge_deficiency(analysis, null_space, family)
    uniqueness = _uniqueness(analysis)
    shown_family = family or (analysis.distant_family if uniqueness == "refuted" else None)
    result = Verification(
        model=model,
        point=_by_name(model, point) if point else None,
        verdict=verdict,
        reason=reason,
        engine=null_space.engine if isinstance(null_space, ranks.NullSpace) else "sparse",
        rank=None,
        generic_rank=analysis.generic_rank,
        global_uniqueness=uniqueness,
        logical=False if analysis.decoder_is_served is False else None,
        logical_locally=False if analysis.decoder_is_served is False else None,
        twin=twin_of(model, shown_family),
        failure_bound=analysis.failure_bound,
        family=family,
    )
    if isinstance(null_space, ranks.NullSpace):
        return _explained(result, analysis, point, null_space, cures)
    return replace(result, unidentifiable=tuple(result.twin.differences) if result.twin and family else ())


def _null_space(analysis: Analysis, point: Point | None) -> ranks.NullSpace | RankUnknownError:
    if point is None:
        if isinstance(analysis.generic, TooLargeError):
            raise analysis.generic
        return analysis.generic
    try:
        return analysis.null_space_at(point)
    except RankUnknownError as failure:
        return failure


def _identifiable(analysis: Analysis, point: Point | None, null_space: ranks.NullSpace) -> Verification:
    model = analysis.model
    is_unique = analysis.structure is not None and analysis.structure.is_globally_unique()
    twin = None if is_unique else twin_of(model, analysis.distant_family)
    return Verification(
        model=model,
        point=_by_name(model, point) if point else None,
        verdict="identifiable",
        reason="the Jacobian has full rank" + ("" if point else " at one exact point, and so at almost all rates"),
        engine=null_space.engine,
        rank=null_space.rank,
        generic_rank=null_space.rank,
        global_uniqueness="proved" if is_unique else "refuted" if twin else "unknown",
        logical=is_served_globally(analysis, point),
        logical_locally=True,
        twin=twin,
    )


def _judge_deficiency(
    analysis: Analysis, null_space: ranks.NullSpace | RankUnknownError, family: Family | None
) -> tuple[Verdict, str]:
    """A low rank at one point proves nothing alone: θ³ is one-to-one. A low generic rank gives twins in every ball."""
    if analysis.twin_dimension:
        return (
            "not-identifiable",
            "arbitrarily close to any rates lie twins: different rates with exactly the same syndromes",
        )
    if family:
        return "not-identifiable", _AT_THIS_POINT[family.kind]
    if analysis.excess:
        return "not-identifiable", "some rates outnumber the syndromes that they can affect, so the rank is never full"
    if analysis.generic_rank is not None and analysis.generic_rank < analysis.model.num_parameters:
        return "not-identifiable", "there is an exact null vector at a random point, so the rank is nowhere full"
    if isinstance(null_space, RankUnknownError):
        return "undecided", f"the rank was not found: {null_space}"
    return (
        "undecided",
        "the rank drops at this special point, which alone proves nothing, and no look-alike was found near it",
    )


def _uniqueness(analysis: Analysis) -> Uniqueness:
    if analysis.structure and analysis.structure.is_globally_unique():
        return "proved"
    is_deficient = analysis.generic_rank is not None and analysis.generic_rank < analysis.model.num_parameters
    return "refuted" if is_deficient or analysis.excess or analysis.distant_family else "unknown"


def _explained(
    result: Verification, analysis: Analysis, point: Point | None, null_space: ranks.NullSpace, cures: bool
) -> Verification:
    """Adds what the null space tells: who is confused, what is left to learn, and what would help."""
    model, structure = analysis.model, analysis.structure
    names = model.parameters
    touched = {parameter for vector in null_space.basis for parameter in vector}
    if point and any(point) and null_space.rank == analysis.generic_rank and structure and structure.is_all_free:
        touched |= analysis.generically_moved
    is_typical = null_space.rank == analysis.generic_rank and not (
        structure and point and singular_channels(model, point)
    )
    options = tie_options(model) if is_typical and cures else []
    if structure and is_typical:
        groups = combinations.confused_groups(structure, touched)
        learnable = combinations.learnable_combinations(structure, touched, point, null_space)
    else:
        groups = combinations.linked_groups([tuple(vector) for vector in null_space.basis])
        learnable = combinations.first_order_combinations(model, null_space.basis) if point else []
    if is_typical and analysis.decoder_is_served:
        result = replace(result, logical=is_served_globally(analysis, point), logical_locally=True)
    invisible = touched.intersection(np.flatnonzero(~ranks.is_visible(model)).tolist())
    if model.kind == "gates" and cures:
        together = tuple(tuple(names[parameter] for parameter in group) for group in acting_together(model))
        result = replace(result, by_gate=tuple(by_kind_of_gate(model, touched, invisible)), together=together)
    return replace(
        result,
        tie_options=tuple(options),
        rank=null_space.rank,
        unidentifiable=tuple(names[parameter] for parameter in sorted(touched)),
        invisible=tuple(names[parameter] for parameter in sorted(invisible)),
        confused=tuple(tuple(names[parameter] for parameter in group) for group in groups),
        combinations=tuple(learnable),
        cures=tuple(find_cures(model, analysis.part_in_doubt, touched, groups, options))
        if is_typical and cures
        else (),
        null_space=tuple({names[p]: from_flint(value) for p, value in vector.items()} for vector in null_space.basis),
    )


def _by_name(model: NoiseModel, point: Point) -> dict[str, Any]:
    return dict(zip(model.parameters, point, strict=True))
