"""The verdict on one model: whether the syndrome distribution fixes its rates near a point.

That is the paper's Definition 1 (jacobians.py names the paper). Full rank of the Jacobian proves it. A low rank alone
proves nothing, so "not identifiable" needs twins, which are different rates with the same distribution, or a rank
that is low at all rates. Without either, the verdict is "undecided".

`verify_model` and `verify_point` are the ways in, and take any model. The work goes in this order: shrink the model
where that changes nothing, judge its Pauli rates (ranks.py, twins.py), add any leakage (leakage.py), answer the
questions (answers.py), and find ranges (ranges.py). docs/theory.md has the arguments.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qecid import limits
from qecid.errors import InputError, TooLargeError
from qecid.files.rates import Rates, given_rates, own_point
from qecid.gf2 import eigenvalues
from qecid.identify import combinations, ranks
from qecid.identify.alike import Reduction
from qecid.identify.answers import Answer, Grounds, RateRange, answer, changing_vector, with_range
from qecid.identify.attenuations import spans_of
from qecid.identify.cures import find_cures, tie_options
from qecid.identify.elimination import RankUnknownError
from qecid.identify.expressions import Linear, Question, linear_sum, parameters_of, parse_questions
from qecid.identify.jacobians import distribution, singular_channels
from qecid.identify.leakage import Losses, lines_of_unused_seeps, losses_to_leakage, most_rounds
from qecid.identify.ranges import Ranges
from qecid.identify.ranks import Analysis, require_small_algebra, with_corrections
from qecid.identify.summaries import acting_together, by_kind_of_gate, contributions
from qecid.identify.twins import Family, Twin, family_at, family_everywhere, plain_point, twin_of
from qecid.identify.verification import Uniqueness, Verdict, Verification
from qecid.model.code_noise import with_few_rounds
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import (
    NoiseModel,
    Point,
    channels_of,
    likely_channels,
    probabilities,
    submodel,
)
from qecid.progress import stage
from qecid.text import counted, from_flint

_AT_THIS_POINT = {
    "line": "the distribution is exactly constant along a line of rates at this point",
    "mirror": "rates on opposite sides of this point, however close, give the same distribution",
    "scaling": "arbitrarily close to this point lie twins: different rates with exactly the same syndromes",
}
"""The reason for the verdict, by the kind of twins that were found at a special point."""
_MOST_ERRORS_UNREDUCED = 20_000
"""Above this many errors, heavy errors that are alike are first set aside (alike.py). That changes only the time
taken.
"""
_NO_CURES = f"No cure was looked for, since more than {limits.LISTED_RATES:,} rates cannot be learned."
_BURSTS_LOOK_ALIKE = (
    "in {}, some qubits' bursts look like those of others, like ordinary errors, or like nothing: "
    "the experiment is too short, unless those qubits have the same checks or none"
)
_NO_RANGES_WITH_LEAKAGE = (
    "There are no ranges, since some leak or seep is not proved learnable, and other rates may move with it."
)
_RANGES_HOLD_LEAKAGE = (
    "The ranges keep leak and seep at their given values, which the syndromes fix among nearby rates. "
    "Nothing is claimed of distant leak and seep."
)
_NO_TIES = f"No tie was tried, since there are more than {limits.LISTED_RATES:,} rates."


def verify_model(
    model: NoiseModel,
    *,
    at: Rates | None = None,
    engine: str = "auto",
    ask: str | Iterable[str] | None = None,
    ranges: bool = False,
    cures: bool = True,
) -> Verification:
    """Do what `verify` does for one loaded model, which may have several experiments and leakage.

    Args:
        model: The model, as `load` gives it.
        at, engine, ask, ranges: As for `verify`, except that `engine` must already be one of `ranks.ENGINES`.
        cures: Whether to look for cures and ties, and to sum up by gate and by experiment. The verdict needs none of
            it.
    """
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
    """Read `at` as `verify` does.

    Returns:
        The exact rates, or None for generic ones; then the notes, and then the warnings, about the rates and the ties.
    """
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
    """Give the verdict and the answers at rates that are known to be valid, without any range.

    With leakage, all lists in the result are about all parameters, of which leak and seep come last. Nothing is known
    of
    distant leak and seep. So they are `movable` only if a null vector moves them or the rank is unknown, and every
    learnable answer is local. If a leak or seep is movable, the generic `combinations` may be fewer than the rank
    needs.

    Args:
        model, engine, cures: As for `verify_model`.
        point: One exact rate for each parameter, or None for generic rates.
        questions: Expressions from `parse_questions` for this model.
    """
    # Three rounds have the same twins as any more. But an answer that names detectors needs the real ones.
    short = with_few_rounds(model)
    if short is not model and engine != "dense" and (point is None or has_positive_eigenvalues(short, point)):
        result = verify_point(short, point, engine, cures=cures, questions=questions)
        if not any(found.left_out for found in result.answers):
            return replace(result, model=model)
    if engine != "dense" and not questions and _is_worth_reducing(model, point):
        return _verify_reduced(Reduction(model), point, engine, cures)
    return _verify_whole(model, Analysis(model.without_leakage, engine), point, cures, questions)


def has_positive_eigenvalues(model: NoiseModel, point: Point) -> bool:
    """Tell whether every eigenvalue λ(a) of every Pauli channel is positive, as when each channel's total is below
    1/2.
    """
    for index in likely_channels(model, point):
        channel = spans_of(model.without_leakage)[index]
        if min(eigenvalues(channel.size, channel.syndromes, probabilities(model, index, point))) <= 0:
            return False
    return True


def _is_worth_reducing(model: NoiseModel, point: Point | None) -> bool:
    """Tell whether the model has many heavy errors, and each counts by its attenuation at this point."""
    if model.kind != "pairs" or model.is_joint or model.num_errors <= _MOST_ERRORS_UNREDUCED:
        return False
    return point is None or (all(point) and not likely_channels(model, point))


def _verify_reduced(reduction: Reduction, point: Point | None, engine: str, cures: bool) -> Verification:
    """Verify the small model that stands for a large one. Cures are proved on the large one itself."""
    model, analysis = reduction.model, Analysis(reduction.small, engine)
    at = point and tuple(point[parameter] for parameter in reduction.kept)
    result = reduction.restored(_verify_whole(reduction.small, analysis, at, cures=False), point)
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
    model: NoiseModel, analysis: Analysis, point: Point | None, cures: bool, questions: Sequence[Question] = ()
) -> Verification:
    """Judge the Pauli rates, which `analysis` is about; then add any leakage, and answer the questions."""
    pauli_point = point
    if model.leakage and point is not None:
        if not has_positive_eigenvalues(model, point):
            raise InputError("--leakage needs rates with positive eigenvalues, such as --at 0.01.")
        pauli_point = tuple(point)[: analysis.model.num_parameters]
    null_space = _null_space(analysis, pauli_point)
    pauli = _with_movable(_judged(analysis, pauli_point, null_space, cures), analysis)
    losses = losses_to_leakage(model, point)
    result = _with_leakage(pauli, model, point, losses) if model.leakage else pauli
    if not questions:
        return result
    grounds = _grounds(model, analysis, point, null_space, pauli.family, losses)
    is_positive = point is None or has_positive_eigenvalues(model, point)
    answers = (answer(question, grounds) for question in questions)
    return replace(result, answers=tuple(_with_reach(one, model, pauli, losses, is_positive) for one in answers))


def _with_movable(result: Verification, analysis: Analysis) -> Verification:
    """Add the parameters in which distant twins may differ, and whether the twins of a point form one piece."""
    model, structure = analysis.model, analysis.structure
    is_connected = result.global_uniqueness == "proved" or bool(structure and structure.is_all_free)
    if is_connected:
        movable = {model.index[name] for name in result.unidentifiable}
        if result.point and result.rank != model.num_parameters:
            movable |= analysis.generically_moved
    else:
        movable = set(structure.parameters if structure else range(model.num_parameters))
    return replace(result, is_connected=is_connected, movable=tuple(sorted(movable)))


# Answers and ranges.


def _grounds(
    model: NoiseModel,
    analysis: Analysis,
    point: Point | None,
    null_space: ranks.NullSpace | RankUnknownError,
    family: Family | None,
    losses: Losses,
) -> Grounds:
    """Collect the null spaces and twins over all parameters. `null_space` and `family` are the Pauli rates' own."""

    def widened(rates: Point, whole: Point) -> Point:
        added = [whole[parameter] for parameter in range(len(rates), len(whole))]
        return (*rates, *added) if added else rates

    generic, here = losses.generic, losses.here
    if generic is None and isinstance(analysis.generic, ranks.NullSpace):
        generic = replace(analysis.generic, point=widened(analysis.generic.point, ranks.random_point(model)))
    if point is None:
        return Grounds(model, analysis, generic, None, None, ())
    if here is None and isinstance(null_space, ranks.NullSpace):
        here = replace(null_space, point=point)
    families = [replace(family, a=widened(family.a, point), b=widened(family.b, point))] if family else []
    return Grounds(model, analysis, generic, point, here, families + lines_of_unused_seeps(model, point))


def _with_reach(found: Answer, model: NoiseModel, pauli: Verification, losses: Losses, is_positive: bool) -> Answer:
    """Say how far "learnable" reaches: to all twins, only to nearby ones, or nowhere if leakage has no known rank."""
    if not found.learnable:
        return found
    if losses.failure:  # The Pauli rates' null vectors can refute an expression, but they may not be all.
        return replace(found, learnable=None)
    parameters = parameters_of(found.parsed)
    is_unique = is_positive and (pauli.is_connected or parameters.isdisjoint(pauli.movable))
    if model.leakage and parameters:
        return replace(found, is_local=True, is_local_by_leakage=is_unique and not any(losses))
    return replace(found, is_local=not is_unique)


def _with_ranges(result: Verification, point: Point, *, of_rates: bool) -> Verification:
    """Add the range of each answer at `point`, and with `of_rates` that of each rate that twins can change."""
    model = with_few_rounds(result.model)
    if of_rates and result.rank is None:
        raise TooLargeError(f"there are no ranges, since {result.reason}.")
    ranges, notes = None, []
    if result.rank is not None and (of_rates or not all(found.is_fixed for found in result.answers)):
        if not has_positive_eigenvalues(model, point):
            notes.append("There are no ranges, since some eigenvalue is not positive.")
        elif max(result.movable, default=-1) >= model.without_leakage.num_parameters:
            notes.append(_NO_RANGES_WITH_LEAKAGE)
        else:
            ranges = Ranges(model, np.array(point, float), result.movable)
    answers = tuple(with_range(found, ranges) for found in result.answers)
    listed = _ranges_of_rates(result, ranges) if ranges and of_rates else None
    if of_rates and result.identifiable:
        notes.append("--ranges adds nothing, since every rate can be learned.")
    if model.leakage and (listed is not None or any(found.sharp is not None for found in answers)):
        notes.append(_RANGES_HOLD_LEAKAGE)
    return replace(result, answers=answers, ranges=listed, notes=(*result.notes, *notes))


def _ranges_of_rates(result: Verification, ranges: Ranges) -> tuple[RateRange, ...]:
    """List the range of each rate that is not identifiable, or that distant twins may change."""
    unidentifiable = set(result.unidentifiable)
    listed = []
    for parameter, found in zip(result.movable, ranges.of_rates(result.movable), strict=True):
        name, interval = result.model.parameters[parameter], found.interval
        if name in unidentifiable or not interval.is_point:
            listed.append(RateRange(name, interval.low, interval.high, interval.is_sharp, interval.reached))
    return tuple(listed)


# The verdict on the Pauli rates.


def _judged(
    analysis: Analysis, point: Point | None, null_space: ranks.NullSpace | RankUnknownError, cures: bool
) -> Verification:
    """Give the verdict on a model without leakage, from its null space at `point` or the reason why there is none."""
    model = analysis.model
    if isinstance(null_space, ranks.NullSpace) and not null_space.basis:
        return _identifiable(analysis, point, null_space)

    structure = analysis.structure
    family = family_everywhere(structure, point or plain_point(model)) if structure else None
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
        logical=False if analysis.logical_is_locally_learnable is False else None,
        logical_locally=False if analysis.logical_is_locally_learnable is False else None,
        twin=twin_of(model, shown_family),
        failure_bound=analysis.failure_bound,
        family=family,
    )
    if isinstance(null_space, ranks.NullSpace):
        return _explained(result, analysis, point, null_space, cures)
    return replace(result, unidentifiable=tuple(result.twin.differences) if result.twin and family else ())


def _null_space(analysis: Analysis, point: Point | None) -> ranks.NullSpace | RankUnknownError:
    """Find the null space at `point`, or at generic rates. A model past a size limit is refused, and not undecided."""
    if point is None:
        if isinstance(analysis.generic, TooLargeError):
            raise analysis.generic
        return analysis.generic
    try:
        return analysis.null_space_at(point)
    except RankUnknownError as failure:
        return failure


def _identifiable(analysis: Analysis, point: Point | None, null_space: ranks.NullSpace) -> Verification:
    """Give the verdict where the rank is full. Distant twins may still exist."""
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
        logical=_logical_is_globally_learnable(analysis, point),
        logical_locally=True,
        twin=twin,
    )


def _judge_deficiency(
    analysis: Analysis, null_space: ranks.NullSpace | RankUnknownError, family: Family | None
) -> tuple[Verdict, str]:
    """Choose the verdict and its reason where the rank is low or unknown.

    A low rank at one point proves nothing alone: θ³ has rank 0 at zero, and is one-to-one. A low generic rank does give
    twins in every ball.
    """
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
    """Tell whether no two sets of rates with positive eigenvalues have the same syndrome distribution."""
    if analysis.structure and analysis.structure.is_globally_unique():
        return "proved"
    is_deficient = analysis.generic_rank is not None and analysis.generic_rank < analysis.model.num_parameters
    return "refuted" if is_deficient or analysis.excess or analysis.distant_family else "unknown"


def _explained(
    result: Verification, analysis: Analysis, point: Point | None, null_space: ranks.NullSpace, cures: bool
) -> Verification:
    """Add what the null space tells: which rates are confused, what is left to learn, and what would help."""
    model, structure = analysis.model, analysis.structure
    names = model.parameters
    touched = null_space.moved
    if point and any(point) and null_space.rank == analysis.generic_rank and structure and structure.is_all_free:
        touched |= analysis.generically_moved
    # The attenuations describe a point that has the generic rank and no zero eigenvalue. Elsewhere only J does.
    is_typical = null_space.rank == analysis.generic_rank and not (
        structure and point and singular_channels(model, point)
    )
    options, found_cures = [], []
    if structure and is_typical:
        groups = combinations.confused_groups(structure, touched)
        learnable = combinations.learnable_combinations(structure, touched, point, null_space)
    else:
        groups = combinations.linked_groups([tuple(vector) for vector in null_space.basis])
        learnable = combinations.first_order_combinations(model, null_space.basis) if point else []
    if is_typical and cures:
        options = tie_options(model)
        found_cures = find_cures(model, analysis.part_in_doubt, touched, groups, options)
    if is_typical and analysis.logical_is_locally_learnable:
        result = replace(result, logical=_logical_is_globally_learnable(analysis, point), logical_locally=True)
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
        cures=tuple(found_cures),
        null_space=tuple({names[p]: from_flint(value) for p, value in vector.items()} for vector in null_space.basis),
    )


def _logical_is_globally_learnable(analysis: Analysis, point: Point | None) -> bool | None:
    """Tell whether a logical channel that is learnable near `point` is so among all rates with positive eigenvalues.

    Where every block is free, all rates with one syndrome distribution form a connected set of constant rank, so what
    does not change locally does not change on it. Otherwise only uniqueness proves it, and only a twin refutes it. The
    result is None if neither is at hand.
    """
    model, structure = analysis.model, analysis.structure
    if not (model.observables.nnz or model.readout_flips.nnz):
        return True
    if structure and (structure.is_all_free or structure.is_globally_unique()):
        return True if point is None or has_positive_eigenvalues(model, point) else None
    family = analysis.distant_family
    return False if family and _needs_other_corrections(model, family) else None


def _needs_other_corrections(model: NoiseModel, family: Family) -> bool:
    """Try to prove that two twins differ in their joint distribution of syndromes and corrections.

    Only the channels that change are compared. The rates are small, so the other channels cannot hide a difference.
    """
    errors = np.flatnonzero(np.isin(model.error_channel, channels_of(model, family.moving)))
    part, parameters = submodel(with_corrections(model), errors)
    try:
        a, b = (distribution(part, [side[p] for p in parameters]) for side in (family.a, family.b))
    except TooLargeError:
        return False
    return a != b


def _by_name(model: NoiseModel, point: Point) -> dict[str, Fraction]:
    return dict(zip(model.parameters, point, strict=True))


# From the verdict on the Pauli rates to that on all rates. docs/leakage.md has the argument.


def _with_leakage(pauli: Verification, model: NoiseModel, point: Point | None, losses: Losses) -> Verification:
    """Extend the verdict on `model.without_leakage` to the leak and seep of `model`."""
    result = _with_learnable_leakage(pauli, model, point)
    if losses.failure:
        if pauli.verdict != "not-identifiable":
            result = replace(result, verdict="undecided", reason=f"the rank was not found: {losses.failure}")
        return replace(
            result,
            rank=None,
            generic_rank=None,
            null_space=(),
            combinations=(),
            logical_locally=None,
            movable=tuple(range(model.num_parameters)),
        )
    if losses.generic:
        rounds = most_rounds(model)
        result = replace(
            result,
            verdict="not-identifiable",
            reason=_BURSTS_LOOK_ALIKE.format(counted(rounds, "round")),
            generic_rank=losses.generic.rank,
            failure_bound=ranks.failure_bound(model, losses.generic.rank, extra_degree=rounds),
            global_uniqueness="refuted",
            movable=tuple(sorted(losses.generic.moved.union(result.movable))),
        )
    if losses.here is None:
        return result
    if point is not None and result.verdict != "not-identifiable":
        result = _at_special_leakage(result, point)
    return _with_whole_null_space(result, losses.here)


def _with_learnable_leakage(pauli: Verification, model: NoiseModel, point: Point | None) -> Verification:
    """Add each leak and seep to the rank, as if all were learnable. Nothing is known of distant leak and seep."""
    first = pauli.num_parameters
    rates = point or [Fraction(1, 100)] * model.num_parameters  # twins of the Pauli rates are twins at any leakage
    added = {model.parameters[parameter]: rates[parameter] for parameter in range(first, model.num_parameters)}
    return replace(
        pauli,
        model=model,
        point=pauli.point and pauli.point | added,
        rank=None if pauli.rank is None else pauli.rank + len(added),
        generic_rank=None if pauli.generic_rank is None else pauli.generic_rank + len(added),
        global_uniqueness="refuted" if pauli.global_uniqueness == "refuted" else "unknown",
        logical=False if pauli.logical is False else None,
        twin=pauli.twin and Twin(pauli.twin.a | added, pauli.twin.b | added),
        is_connected=False,
        is_local_by_leakage=pauli.is_connected,
        family=None,
        tie_options=(),
    )


def _at_special_leakage(result: Verification, point: Point) -> Verification:
    """Judge a point at which leakage lowers the rank, although it does not at generic rates."""
    lines = lines_of_unused_seeps(result.model, point)
    if not lines:
        reason = "the rank drops at this special point, which alone proves nothing"
        return replace(result, verdict="undecided", reason=reason)
    return replace(
        result,
        verdict="not-identifiable",
        reason="a qubit that never leaks shows nothing of its seep",
        twin=twin_of(result.model, lines[0]),
        global_uniqueness="refuted",
    )


def _with_whole_null_space(result: Verification, null_space: ranks.NullSpace) -> Verification:
    """Replace all that followed from the Pauli rates' null space, by what follows from one that moves leakage too.

    A sum of attenuations cannot express what bursts add. So at a point the combinations are the rows of J, which hold
    to first order. At generic rates they are the Pauli rates' own that stay learnable, which need not be all there is.
    """
    model, basis = result.model, null_space.basis
    names = model.parameters
    if result.point:
        learnable = combinations.first_order_combinations(model, basis)
    else:
        first = model.without_leakage.num_parameters
        of_leakage = replace(null_space, basis=[vector for vector in basis if max(vector) >= first])
        learnable = []
        for combination in result.combinations:
            function = linear_sum((power, Linear(0, {}, {form: 1})) for power, form in combination.logarithms)
            if changing_vector(function, of_leakage) is None:
                learnable.append(combination)
    groups = combinations.linked_groups([tuple(vector) for vector in basis])
    return replace(
        result,
        rank=null_space.rank,
        unidentifiable=tuple(names[p] for p in sorted(null_space.moved)),
        movable=tuple(sorted(null_space.moved.union(result.movable))),
        invisible=tuple(names[p] for vector in basis if len(vector) == 1 for p in vector),
        confused=tuple(tuple(names[p] for p in group) for group in groups),
        null_space=tuple({names[p]: from_flint(x) for p, x in vector.items()} for vector in basis),
        combinations=tuple(learnable),
        cures=(),
        by_gate=(),
        together=(),
        logical_locally=result.logical,
    )
