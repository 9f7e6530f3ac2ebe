"""`estimate`: from shots to rates with standard errors and intervals."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any, NamedTuple, Unpack

import numpy as np

from qecid import gf2
from qecid.errors import InputError, as_switch, at_place, quoted
from qecid.estimator.checking.check import (
    ModelCheck,
    check_model,
    checked_together,
    detector_warnings,
    looks_like_leakage,
)
from qecid.estimator.decoders.error_models import rescaled_for_matching
from qecid.estimator.fitting.fitters import Fitter, Fitting, JointFitter, WindowFitter, bias_warnings, choose_fitter
from qecid.estimator.fitting.outcome import Outcome, fit_with_intervals, outliers
from qecid.estimator.fitting.settings import Settings, checked_settings, expected_rates
from qecid.estimator.leakage.effective import with_leaky_pairs
from qecid.estimator.leakage.fitter import LeakyFitter, leak_rows
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.parallel import connected
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, RateMap
from qecid.estimator.results.estimate import Estimate, EstimatedAnswer, FittedExperiment, Rate
from qecid.estimator.several import runs_of
from qecid.estimator.shots.reading import ReadOptions, ShotsLike, opened_shots
from qecid.estimator.shots.statistics import DetectionStatistics, detection_statistics, pairs_to_watch
from qecid.estimator.shots.store import ShotSource
from qecid.files.rates import Rates
from qecid.files.reading import files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.expressions import float_value, parse_questions
from qecid.identify.leakage import lost_to_leakage
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import NoiseModel, refuse_leakage, with_shares
from qecid.progress import stage

# For `estimate`: the shots, the fitter and the check of each experiment, be there one or several.


class Counted(NamedTuple):
    """One experiment, without its leakage."""

    name: str
    """Empty if it is the only one."""
    model: NoiseModel
    positions: gf2.Ints
    fitter: Fitter
    census: DetectionStatistics


def opened(
    stack: ExitStack, model: NoiseModel, shots: Any, reading: ReadOptions | None, scheduler: Any
) -> list[ShotSource]:
    if not model.is_joint:
        return [stack.enter_context(opened_shots(model, shots, reading or {}, scheduler))]
    runs, sources = list(runs_of(model, shots, reading)), []
    client = stack.enter_context(connected(scheduler))
    for run in runs:
        with at_place(run.member.name):
            sources.append(stack.enter_context(opened_shots(run.member.model, run.shots, run.reading, client)))
    return sources


def set_up(model: NoiseModel, sources: list[ShotSource], settings: Settings) -> tuple[Fitting, list[Counted]]:
    if model.leakage is None:
        return _without_leakage(model, sources, settings)
    plain, experiments = _without_leakage(model.without_leakage, sources, replace(settings, method="windows"))
    assert isinstance(plain, WindowFitter | JointFitter)
    return LeakyFitter(model, plain, sources), experiments


def _without_leakage(model: NoiseModel, sources: list[ShotSource], settings: Settings) -> tuple[Fitting, list[Counted]]:
    if not model.is_joint:
        only = choose_fitter(model, sources[0], settings)
        return only, [Counted("", model, np.arange(model.num_parameters), only, _count(sources[0], only))]
    fitter = JointFitter(model, sources, settings)
    rows = zip(model.experiments, fitter.parts, sources, strict=True)
    return fitter, [
        Counted(member.name, member.model, member.positions, part, _count(source, part))
        for member, part, source in rows
    ]


def _count(shots: ShotSource, fitter: Fitter) -> DetectionStatistics:
    if fitter.attenuation_map is None:
        return detection_statistics(shots, (np.zeros(0, np.int64), np.zeros(0, np.int64)))
    return detection_statistics(shots, pairs_to_watch(fitter.attenuation_map.syndromes))


def checked(
    number: int, experiment: Counted, whole: Fitting, outcome: Outcome, settings: Settings
) -> ModelCheck | None:
    """Only the best fit is checked: any other would fail for being off, whatever the model."""
    _, model, positions, fitter, census = experiment
    if fitter.attenuation_map is None or outcome.best is None or fitter.is_biased or settings.prior_strength:
        return None
    rates = outcome.best[positions]
    attenuation_map, tables = fitter.attenuation_map, fitter.tables(rates)
    if isinstance(whole, LeakyFitter):
        for leaky, histograms in zip(whole.system.leaky, whole.histograms, strict=True):
            if leaky.number == number:
                own = np.append(outcome.best, whole.leakage)[leaky.positions]
                attenuation_map = with_leaky_pairs(attenuation_map, leaky.model, own, census)
                tables = chain(tables, leaky.tubes.tables(histograms, own))
    return check_model(attenuation_map, rates, expected_rates(model), census, tables)


def warnings_of_bias(experiments: list[Counted], typical: Floats, outcome: Outcome, settings: Settings) -> list[str]:
    """Of several experiments, the one with the most events stands for all."""
    _, model, positions, fitter, census = max(experiments, key=lambda one: one.census.pairs.singles.sum())
    if model.code is not None or outcome.best is None or settings.prior_strength:
        return []
    return bias_warnings(model, fitter, census.pairs.shots, typical[positions], outcome.fit.rates[positions])


# `estimate`: from shots to rates with standard errors and intervals.


_NOT_CONVERGED = "The fit did not converge, so the rates may still be off. Try other starting rates with --init."
_HEAVY = (
    "The rates of channel {} total 1/2 or more, where other rates may give the same shots. "
    "If that is not expected, start from small rates."
)
_BIASED = "Hard assignments are biased, and the standard errors do not include that bias."
_UNEXPLAINED = "The fit does not explain the shots, so the rates are effective ones and their intervals too narrow."
_TRY_RESCALE = " For a matching decoder, --rescale may give better weights."
_TRY_LEAKAGE = "Leakage can cause such a misfit. --leakage fits it with the other rates."
_LOST = (
    "With leakage, {:,} rates are not known to be learnable from this experiment. `qecid verify --leakage` says why."
)
_NOT_RESCALABLE = "it is for a checked fit, by windows, of the untied errors of a detector error model"
_RESCALED = (
    "{:,} rates near unexplained correlations were moved off the fit, for matching. The intervals are the fit's."
)


def estimate(
    target: Target | None = None,
    shots: ShotsLike | Sequence[ShotsLike] | None = None,
    *,
    method: str = "auto",
    init: Rates | None = None,
    iterations: int | None = None,
    prior: float | str = "auto",
    rescale: bool = False,
    scheduler: Any = None,
    ask: str | Iterable[str] | None = None,
    ranges: bool = False,
    reading: ReadOptions | None = None,
    **options: Unpack[LoadOptions],
) -> Estimate:
    """Learns the rates from shots.

    Args:
        target, options: As for `load`.
        shots, reading: Anything that `read_shots` takes or returns, and its options. For several
            experiments, a list with the shots of each.
        method: `em`, `hard-em`, `windows` or `pij`. `auto` is EM on small models and concatenated codes, else windows.
        init: The starting rates, and the centre of the prior. By default the target's own, scaled to the shots.
        iterations: Runs exactly this many plain steps instead of running to convergence.
        prior: A Dirichlet prior worth this many shots; 0 for none. `auto` chooses one from the data for circuits and
            detector error models, and none for codes.
        rescale: Where a device does not follow its detector error model, moves the rates off the fit to suit matching.
        scheduler: The address of a Dask scheduler, or a client, whose workers then read the files themselves.
        ask, ranges: As for `verify`. The intervals include the sampling error.

    >>> from qecid.estimator import sample
    >>> fitted = estimate("five-qubit", sample("five-qubit", at=0.02, shots=100_000, seed=1))
    >>> all(abs(rate.estimate - 0.02) < 4 * rate.stderr for rate in fitted.rates)
    True
    """
    ranges = as_switch(ranges, "ranges")
    rescale = as_switch(rescale, "rescale")
    whole = load(target, **options)
    settings = checked_settings(whole, method, init, iterations, prior, ranges)
    for flag, is_given in (("--ask", ask), ("--ranges", ranges), ("--rescale", rescale)):
        if is_given:
            refuse_leakage(whole, flag)
    if rescale and whole.is_joint:
        raise InputError("--rescale moves the errors of one experiment. Fit that one alone.")
    questions = []
    if ask is not None:
        questions = parse_questions(whole, ask)
    with ExitStack() as stack:
        sources = opened(stack, whole.without_leakage, shots, reading, scheduler)
        whole = with_shares(whole, list(map(len, sources))) if whole.is_joint else whole
        model = whole.without_leakage
        quantities, total = Quantities(model, questions, can_ask=not whole.leakage), sum(map(len, sources))
        fitter, experiments = set_up(whole, sources, settings)
        start = fitter.start(settings, np.concatenate([one.census.detection_rates for one in experiments]))
        outcome = fit_with_intervals(fitter, quantities, total, start, settings)
        log_likelihood = fitter.log_likelihood(outcome.fit.rates)
    with stage("checking the model"):
        checks = [checked(number, one, fitter, outcome, settings) for number, one in enumerate(experiments)]
        check = checks[0]
        if model.is_joint and check:
            check = checked_together({one.name: own for one, own in zip(experiments, checks, strict=True) if own})
        of_bias = [] if whole.leakage else warnings_of_bias(experiments, start.typical, outcome, settings)
    can_rescale = check is not None and not check.fits and _can_rescale(whole, experiments[0].fitter, settings)
    if rescale and can_rescale:
        outcome = _rescaled(model, outcome, experiments[0].census)
    elif rescale:
        why = "the model explains the shots" if check and check.fits else _NOT_RESCALABLE
        outcome = replace(outcome, notes=(*outcome.notes, f"--rescale is not used, since {why}."))
    warnings = [
        *tie_warnings(whole),
        *quantities.warnings,
        *outcome.fit.warnings,
        *outcome.warnings,
        *of_bias,
        *(
            f"{one.name}: {text}".removeprefix(": ")
            for one in experiments
            for text in detector_warnings(one.model, one.census)
        ),
        *_fit_warnings(model, outcome, fitter, settings),
        *_check_warnings(check, suggest_rescaling=can_rescale and not rescale),
    ]
    if not whole.leakage and any(
        own and looks_like_leakage(one.model, own) for one, own in zip(experiments, checks, strict=True)
    ):
        warnings.append(_TRY_LEAKAGE)
    rows, (worst, furthest) = _rows(quantities, outcome), outliers(quantities, outcome)
    result = Estimate(
        model=model,
        method=fitter.method,
        inference=fitter.inference,
        shots=total,
        iterations=outcome.fit.iterations,
        converged=outcome.fit.converged,
        rates=rows[: model.num_parameters],
        combinations=rows[model.num_parameters :],
        prior=outcome.prior,
        warnings=tuple(warnings),
        log_likelihood=log_likelihood,
        check=check,
        notes=(*settings.notes, *dict.fromkeys(note for source in sources for note in source.notes), *outcome.notes),
        answers=tuple(_answers(quantities, outcome)) if questions else (),
        inputs=files_among(shots, init),
        worst=worst,
        furthest=furthest,
        experiments=tuple(
            FittedExperiment(one.name, one.census.pairs.shots, own)
            for one, own in zip(experiments, checks, strict=True)
            if one.name
        ),
    )
    return _with_leakage(result, whole, fitter) if isinstance(fitter, LeakyFitter) else result


def _with_leakage(result: Estimate, model: NoiseModel, fitter: LeakyFitter) -> Estimate:

    with stage("verifying leakage"):
        lost = lost_to_leakage(model)
    rows, leakage, warnings = leak_rows(fitter, lost)
    result = replace(
        result, model=model, rates=(*result.rates, *rows), leakage=leakage, warnings=(*result.warnings, *warnings)
    )
    if not lost:
        return result
    return replace(
        result,
        rates=tuple(
            Rate(rate.name, rate.estimate, None, False) if rate.name in lost else rate for rate in result.rates
        ),
        combinations=(),
        worst=tuple(one for one in result.worst if lost.isdisjoint(one.parameters)),
        furthest=tuple(one for one in result.furthest if lost.isdisjoint(one.parameters)),
        warnings=(*result.warnings, _LOST.format(len(lost))),
    )


def _can_rescale(model: NoiseModel, fitter: Fitter, settings: Settings) -> bool:
    is_untied_dem = (
        model.kind == "dem" and not (model.joined or model.leakage) and model.num_parameters == model.num_errors
    )
    return is_untied_dem and fitter.can_be_rescaled and settings.iterations is None


def _rescaled(model: NoiseModel, outcome: Outcome, census: DetectionStatistics) -> Outcome:
    moved = rescaled_for_matching(model, outcome.fit.rates, census.pairs)
    count = int((moved != outcome.fit.rates).sum())
    return replace(outcome.moved_to(moved), notes=(*outcome.notes, _RESCALED.format(count))) if count else outcome


def _fit_warnings(model: NoiseModel, outcome: Outcome, fitter: Fitting, settings: Settings) -> Iterator[str]:
    fitted, given = (RateMap(model).to_channels @ rates for rates in (outcome.fit.rates, model.float_rates))
    heavy = np.flatnonzero((fitted >= LARGEST_TOTAL - 1e-9) & ~(np.abs(given - 0.5) < 0.01))
    if len(heavy):
        yield _HEAVY.format(quoted(model.channel_names[heavy[0]]))
    if not outcome.fit.converged and settings.iterations is None:
        yield _NOT_CONVERGED
    if fitter.is_biased:
        yield _BIASED


def _check_warnings(check: ModelCheck | None, *, suggest_rescaling: bool) -> Iterator[str]:
    if check and not check.fits:
        yield from (finding.description for finding in check.findings if finding.cause != "tie")
        yield _UNEXPLAINED + _TRY_RESCALE if suggest_rescaling else _UNEXPLAINED


def _rows(quantities: Quantities, outcome: Outcome) -> tuple[Rate, ...]:
    """Every rate, then every combination."""
    errors, count = np.sqrt(outcome.variances), quantities.model.num_parameters
    errors[:count] = np.minimum(errors[:count], 0.5)
    ends = [(None, None)] * len(errors) if outcome.ends is None else outcome.ends.T.tolist()
    columns = quantities.names, outcome.values.tolist(), errors.tolist(), quantities.is_learnable.tolist(), ends
    rows = [
        Rate(name, value, error, True, low, high) if known else Rate(name, value, None, False)
        for name, value, error, known, (low, high) in zip(*columns, strict=True)
    ]
    for parameter, found in outcome.ranges.items():
        rows[parameter] = replace(rows[parameter], low=found.low, high=found.high)
    return tuple(rows)


def _answers(quantities: Quantities, outcome: Outcome) -> Iterator["EstimatedAnswer"]:

    for answer, found in zip_longest(quantities.answers, outcome.answers):
        estimated = EstimatedAnswer(
            answer.expression, answer.learnable, float_value(answer.parsed, outcome.fit.rates), is_local=answer.is_local
        )
        if found:
            interval, error = found
            value = estimated.value and min(max(estimated.value, interval.low), interval.high)
            estimated = replace(estimated.between(interval), value=value, stderr=error)
        yield estimated
