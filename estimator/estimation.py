"""`estimate`: from shots to rates with standard errors and intervals.

Every fit takes the same steps, whatever its method, its number of experiments, and with or without leakage:

    read the shots → verify what can be learned → count → fit → intervals → check → result
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import zip_longest
from typing import Any, Unpack

import numpy as np
import stim

from qecid.errors import as_switch, at_place, quoted
from qecid.estimator.checking.check import ModelCheck, combine_checks, detector_warnings, looks_like_leakage
from qecid.estimator.decoders.error_models import error_model, rescaled_for_matching
from qecid.estimator.fitting.fitters import Fitter, choose_fitter
from qecid.estimator.fitting.outcome import Outcome, fit_with_intervals, outliers
from qecid.estimator.fitting.settings import Settings, checked_settings, expected_rates
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.parallel import connected
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, RateMap
from qecid.estimator.results.estimate import Estimate, FittedExperiment
from qecid.estimator.results.rates import EstimatedAnswer, Rate
from qecid.estimator.several import runs_of
from qecid.estimator.shots.reading import ReadOptions, ShotsLike, opened_shots
from qecid.estimator.shots.store import ShotSource
from qecid.files.rates import Rates
from qecid.files.reading import files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.expressions import float_value, parse_questions
from qecid.model.dem_noise import dem_noise
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import NoiseModel, refuse_leakage, with_shares
from qecid.progress import stage

_NOT_CONVERGED = "The fit did not converge, so the rates may still be off. Try other starting rates with --init."
_HEAVY = (
    "The rates of channel {} total 1/2 or more, where other rates may give the same shots. "
    "If that is not expected, start from small rates."
)
_BIASED = "Hard assignments are biased, and the standard errors do not include that bias."
_UNEXPLAINED = "The fit does not explain the shots, so the rates are effective ones and their intervals too narrow."
_TRY_RESCALE = " For a matching decoder, --rescale may give better weights."
_TRY_LEAKAGE = "Leakage can cause such a misfit. --leakage fits it with the other rates."
_RESCALED = (
    "{:,} rates near unexplained correlations were moved off the fit, for matching. The intervals are the fit's."
)
_DEM_RESCALED = (
    "{:,} errors near unexplained correlations were moved off the fit, for matching. Only a .dem output has that "
    "change; the rates, their intervals and any other output are the fit's."
)

MatchingModel = tuple[NoiseModel, Floats]
"""An untied detector error model with rates that were rescaled for a matching decoder."""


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
    """Learns the error rates from shots.

    Args:
        target: The code, circuit or list of experiments, as for `load`.
        shots: Anything that `read_shots` takes or returns. For several experiments, a list with the shots of each.
        method: `em`, `hard-em`, `windows` or `pij`. `auto` is EM on small models and concatenated codes, else windows.
        init: The starting rates, and the centre of the prior. By default the target's own, scaled to the shots.
        iterations: Runs exactly this many plain steps instead of running to convergence.
        prior: A Dirichlet prior worth this many shots; 0 for none. `auto` chooses one from the data for circuits and
            detector error models, and none for codes.
        rescale: Where a device fails the model check, moves the errors of `to_dem` off the fit to suit matching.
        scheduler: The address of a Dask scheduler, or a client, whose workers then read the files themselves.
        ask: Functions of the rates to estimate, as for `verify`. Their intervals include the sampling error.
        ranges: Also gives each rate that cannot be learned the range of values that the shots allow.
        reading: The keywords of `read_shots`.
        options: The keywords of `load`.

    Returns:
        The fitted rates with their standard errors and 95% intervals, and the result of the model check.

    >>> from qecid.estimator import sample
    >>> fitted = estimate("five-qubit", sample("five-qubit", at=0.02, shots=100_000, seed=1))
    >>> all(abs(rate.estimate - 0.02) < 4 * rate.stderr for rate in fitted.rates)
    True
    """
    model, rescale = load(target, **options), as_switch(rescale, "rescale")
    settings = checked_settings(model, method, init, iterations, prior, as_switch(ranges, "ranges"))
    if rescale:  # it makes up for the leakage that a Pauli model lacks
        refuse_leakage(model, "--rescale")
    questions = [] if ask is None else parse_questions(model, ask)

    with ExitStack() as stack:
        sources = _opened(stack, model, shots, reading, scheduler)
        model = with_shares(model, list(map(len, sources)))
        quantities = Quantities(model, questions)
        fitter = choose_fitter(model, sources, settings)
        start = fitter.start(settings)
        outcome = fit_with_intervals(fitter, quantities, start, settings)
        log_likelihood = fitter.log_likelihood(outcome.fit.rates)

    # Only the best fit is checked: any other would fail for being off, whatever the model.
    is_best = outcome.best is not None and not fitter.is_biased and not settings.prior_strength
    with stage("checking the model"):
        checks = _checks(fitter, outcome.best if is_best else None)
        # The bias matters for circuits, with their many rates. Its simulation knows no leakage.
        may_be_biased = is_best and model.code is None and model.leakage is None
        of_bias = fitter.bias_warnings(start.typical, outcome.fit.rates) if may_be_biased else []
    names = [experiment.name for experiment in model.experiments]
    check = checks[0]
    if check and model.is_joint:
        check = combine_checks({name: own for name, own in zip(names, checks, strict=True) if own})

    can_rescale = fitter.can_be_rescaled and settings.iterations is None and model.leakage is None
    matching_models: Sequence[MatchingModel | None] = [None] * len(checks)
    if rescale:
        outcome, matching_models = _rescaled(fitter, outcome, checks if can_rescale else [None] * len(checks), check)
    suggests_rescaling = can_rescale and not rescale and _rates_are_the_errors(model)
    warnings = (
        *tie_warnings(model),
        *quantities.warnings,
        *outcome.fit.warnings,
        *outcome.warnings,
        *of_bias,
        *_fit_warnings(fitter, outcome, settings),
        *_check_warnings(model, check, checks, suggests_rescaling=suggests_rescaling),
    )

    rows, (worst, furthest) = _rows(quantities, outcome), outliers(quantities, outcome)
    fitted_experiments = (
        FittedExperiment(name, len(source), own, matching_model=matching_model)
        for name, source, own, matching_model in zip(names, sources, checks, matching_models, strict=True)
    )
    return Estimate(
        model=model,
        method=fitter.method,
        inference=fitter.inference,
        shots=fitter.num_shots,
        iterations=outcome.fit.iterations,
        converged=outcome.fit.converged,
        rates=rows[: model.num_parameters],
        combinations=rows[model.num_parameters :],
        prior=outcome.prior,
        warnings=warnings,
        log_likelihood=log_likelihood,
        check=check,
        notes=(*settings.notes, *dict.fromkeys(note for source in sources for note in source.notes), *outcome.notes),
        answers=tuple(_answers(quantities, outcome)),
        inputs=files_among(shots, init),
        worst=worst,
        furthest=furthest,
        leakage=outcome.leakage,
        experiments=tuple(one for one in fitted_experiments if one.name),
        matching_model=matching_models[0],
    )


def _opened(
    stack: ExitStack, model: NoiseModel, shots: Any, reading: ReadOptions | None, scheduler: Any
) -> list[ShotSource]:
    """The shots of each experiment, here or on a cluster. They can be passed over until `stack` closes."""
    runs, sources = runs_of(model, shots, reading), []
    client = stack.enter_context(connected(scheduler))
    for run in runs:
        with at_place(run.experiment.name):
            own = run.experiment.model.without_leakage
            sources.append(stack.enter_context(opened_shots(own, run.shots, run.reading, client)))
    return sources


def _checks(fitter: Fitter, rates: Floats | None) -> list[ModelCheck | None]:
    """The model check of each experiment at these rates. Without rates, none is run."""
    experiments = enumerate(fitter.model.without_leakage.experiments)
    return [None if rates is None else fitter.check(n, rates, expected_rates(one.model)) for n, one in experiments]


def _rates_are_the_errors(model: NoiseModel) -> bool:
    """Whether the model is one untied detector error model, so that its errors cannot move unless its rates do."""
    return model.kind == "dem" and not model.is_joint and model.num_parameters == model.num_errors


def _rescaled(
    fitter: Fitter, outcome: Outcome, checks: Sequence[ModelCheck | None], whole: ModelCheck | None
) -> tuple[Outcome, list[MatchingModel | None]]:
    """Rescales the errors of each experiment that fails its check. The outcome gets a note on what was done."""
    model, rates, matching_models, count = fitter.model, outcome.fit.rates, list[MatchingModel | None](), 0
    for experiment, statistics, check in zip(model.experiments, fitter.statistics, checks, strict=True):
        if check is None or check.fits:
            matching_models.append(None)
            continue
        untied, fitted = experiment.model, rates[experiment.positions]
        if not _rates_are_the_errors(untied):
            untied = dem_noise(stim.DetectorErrorModel(error_model(untied, fitted).text()))
            fitted = untied.float_rates
        moved = rescaled_for_matching(untied, fitted, statistics.pairs)
        matching_models.append((untied, moved))
        count += int((moved != fitted).sum())

    if count and _rates_are_the_errors(model) and (only := matching_models[0]):
        outcome, note = outcome.moved_to(only[1]), _RESCALED.format(count)
    elif count:
        note = _DEM_RESCALED.format(count)
    elif any(matching_models):
        note = "--rescale is not used, since no pair of detectors is correlated without an error that joins it."
    elif whole and whole.fits:
        note = "--rescale is not used, since the model explains the shots."
    else:
        note = "--rescale is not used, since it is for a fit through windows that has converged and fails its check."
    return replace(outcome, notes=(*outcome.notes, note)), matching_models


def _fit_warnings(fitter: Fitter, outcome: Outcome, settings: Settings) -> Iterator[str]:
    """Warnings of odd detectors, of channels that are half noise, and of a fit that is not the best."""
    model = fitter.model
    for experiment, statistics in zip(model.without_leakage.experiments, fitter.statistics, strict=True):
        for text in detector_warnings(experiment.model, statistics):
            yield f"{experiment.name}: {text}".removeprefix(": ")
    fitted, given = (RateMap(model).to_channels @ rates for rates in (outcome.fit.rates, model.float_rates))
    heavy = np.flatnonzero((fitted >= LARGEST_TOTAL - 1e-9) & ~(np.abs(given - 0.5) < 0.01))
    if len(heavy):
        yield _HEAVY.format(quoted(model.channel_names[heavy[0]]))
    if not outcome.fit.converged and settings.iterations is None:
        yield _NOT_CONVERGED
    if fitter.is_biased:
        yield _BIASED


def _check_warnings(
    model: NoiseModel, check: ModelCheck | None, of_each: Sequence[ModelCheck | None], *, suggests_rescaling: bool
) -> Iterator[str]:
    """If the check fails: its findings, and what to try."""
    if check and not check.fits:
        yield from (finding.description for finding in check.findings if finding.cause != "tie")
        yield _UNEXPLAINED + _TRY_RESCALE if suggests_rescaling else _UNEXPLAINED
    pairs = zip(model.experiments, of_each, strict=True)
    if model.leakage is None and any(own and looks_like_leakage(one.model, own) for one, own in pairs):
        yield _TRY_LEAKAGE


def _rows(quantities: Quantities, outcome: Outcome) -> tuple[Rate, ...]:
    """A row for every rate, and then for every combination."""
    errors, count = np.sqrt(outcome.variances), quantities.model.num_parameters
    errors[:count] = np.minimum(errors[:count], 0.5)
    ends = [(None, None)] * len(errors) if outcome.ends is None else outcome.ends.T.tolist()
    columns = quantities.names, outcome.values.tolist(), errors.tolist(), quantities.is_learnable.tolist(), ends
    rows = [
        Rate(name, value, error, True, low, high) if is_learnable else Rate(name, value, None, False)
        for name, value, error, is_learnable, (low, high) in zip(*columns, strict=True)
    ]
    for parameter, found in outcome.ranges.items():
        rows[parameter] = replace(rows[parameter], low=found.low, high=found.high)
    return tuple(rows)


def _answers(quantities: Quantities, outcome: Outcome) -> Iterator[EstimatedAnswer]:
    """The verifier's answer to each question, with its fitted value and, where there is one, its interval."""
    for answer, found in zip_longest(quantities.answers, outcome.answers):
        value = float_value(answer.parsed, outcome.fit.rates)
        estimated = EstimatedAnswer(answer.expression, answer.learnable, value, is_local=answer.is_local)
        estimated = replace(estimated, is_local_by_leakage=answer.is_local_by_leakage)
        if found:
            interval, error = found
            value = value and min(max(value, interval.low), interval.high)
            estimated = replace(estimated.between(interval), value=value, stderr=error)
        yield estimated
