"""`predict`: the logical error rate without any observable, and the rates that cause it."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from itertools import chain, compress, repeat
from typing import Any, Unpack, cast

import numpy as np

from qecid.errors import TooLargeError, as_switch, at_place
from qecid.estimator.checking.check import ModelCheck, check_model, looks_like_leakage
from qecid.estimator.decoders.budget import BudgetSums, FitError, Simulated, StoredErrors, budget_sums, says_enough
from qecid.estimator.decoders.choice import ChosenDecoder, choose_decoder
from qecid.estimator.decoders.logical_errors import (
    DecodingJob,
    Tally,
    checked_rounds,
    clopper_pearson,
    interval_of_mean_risk,
)
from qecid.estimator.engines.choice import best_engine, exact_error_rate
from qecid.estimator.leakage.effective import EFFECTIVE_MODEL_NOTE, effective_pauli_model, leaky_check
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.parallel import connected, in_order, in_threads
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, RateMap, float_rates
from qecid.estimator.results.logical_errors import AcrossLengths, OfOneLength, Prediction, Share
from qecid.estimator.several import Run, rates_of_each, refuse_common_rounds, runs_of, runs_with_observables
from qecid.estimator.shots.reading import ReadOptions, ShotsLike, notes_on_idle_options, opened_shots
from qecid.estimator.shots.simulation import Simulation
from qecid.estimator.shots.statistics import detection_statistics, pairs_to_watch
from qecid.estimator.shots.store import ShotSource, numbered_shards, summed
from qecid.files.rates import FitErrors, Rates
from qecid.files.reading import files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.leakage import lost_to_leakage
from qecid.identify.verdict import has_positive_eigenvalues
from qecid.model.noise_model import NoiseModel
from qecid.model.rounds import rounds_warnings
from qecid.progress import stage
from qecid.text import some_of

_SIMULATED_SHOTS = 100_000
_UNEXPLAINED = "The rates do not explain the shots, so the prediction may be off by more than its interval."
_FIT_FAILED = "The fit did not explain its shots, so the prediction may be off by more than its interval."
_TRY_LEAKAGE = "Leakage can cause such a misfit, and too low a prediction. Give --leakage to estimate and predict."
_UNLEARNABLE = "Other rates with the same syndromes give other logical errors, so this rests on the rates as given."
_UNPROVED = "It is not proved that the syndromes determine the logical error rate, so this rests on the rates as given."
_LOST = "This experiment cannot tell all leakage from other errors, so its share rests on the rates as given."
_NOT_LEARNED_BY_THE_FIT = (
    "The fit was made on another experiment, which could not tell some rates that act differently in this one: {}. "
    "Their values rest on where the fit started, so the prediction may be off by far more than its interval. Fit this "
    "experiment too, or the circuits that `qecid design` adds."
)
_FAILURES_TO_MEASURE = 10


def predict(
    target: Target | None = None,
    shots: ShotsLike | Sequence[ShotsLike] | int | None = None,
    *,
    at: Rates | None = None,
    method: Any = "auto",
    samples: int | None = None,
    seed: int = 0,
    budget: bool = False,
    rounds: float | None = None,
    scheduler: Any = None,
    reading: ReadOptions | None = None,
    **options: Unpack[LoadOptions],
) -> Prediction:
    """The logical error rate under the rates `at`, without any observable.

    Several experiments give an `AcrossLengths`.

    Args:
        target, options: As for `load`.
        shots: Shots as for `estimate`, or a number of them to simulate. With an exact decoder, the prediction is the
            mean chance that a shot's likeliest logical action is wrong. Any other is tried on simulated shots.
        at: As for `verify`. If it is a fit, or a file that `estimate` wrote, the interval includes its error.
        method, rounds, scheduler, reading: As for `decode`.
        samples, seed: The simulated shots, 100,000 by default, where `shots` is no number.
        budget: Also finds each rate's share θ ∂P/∂θ, from simulated shots.

    >>> round(predict("repetition:3", noise="x", at=0.1, ties={"p": "*"}).logical_error_rate, 3)
    0.028
    """
    budget = as_switch(budget, "budget")
    model = load(target, **options)
    checked_rounds(rounds)
    if isinstance(shots, (int, np.integer)):
        samples, shots = int(shots), None
    if model.is_joint:
        refuse_common_rounds(rounds)
        asked = {"method": method, "samples": samples, "seed": seed, "budget": budget, "scheduler": scheduler}
        return cast(
            Prediction, predict_each(model, list(runs_of(model, shots, reading, only_with_observables=True)), at, asked)
        )
    given, quantities = float_rates(model, at), Quantities(model.without_leakage)
    rates, notes, wanted_samples = given.values, given.notes, samples
    samples = _SIMULATED_SHOTS if samples is None else samples
    # A decoder knows no leakage, so its own chances of failing would be wrong, and its mistakes are counted instead.
    decoder = choose_decoder(*effective_pauli_model(model, rates), method, not model.leakage)
    notes += (EFFECTIVE_MODEL_NOTE,) * bool(model.leakage)
    simulation, measured, check, fit_error = Simulation(model, rates, samples, seed), None, None, None
    with connected(scheduler) as client:
        if shots is not None:
            with opened_shots(model, shots, reading or {}, client) as source:
                check, notes = _check(model, rates, source), notes + source.notes
                measured = summed(source.each_part(DecodingJob(decoder), "decoding")) if decoder.is_exact else None
        sums = _simulated_budget(decoder, simulation, client) if budget else None
        tally = measured or (sums.tally if sums else _simulated_tally(decoder, simulation, client))
        found = _mean_risk(measured, model) if measured else _rate_in(tally, decoder, model, rates)
        if given.fit and says_enough(quantities, given.fit):
            with stage("finding the error of the fit"):
                simulate = partial(_simulated_at, decoder, model, samples, seed, client)
                fit_error = FitError(StoredErrors(quantities, rates, given.fit), simulate, partial(_raised, model))
    interval = fit_error.interval(found) if fit_error else (found.low, found.high)
    if shots is None:
        notes += notes_on_idle_options(reading, "without --in")
    if measured and not (sums or fit_error):
        idle = ["--shots"] * (wanted_samples is not None) + ["--seed"] * (seed != 0)
        notes += tuple(
            f"{flag} is not used, since the given shots need no simulated ones beside them." for flag in idle
        )
    if shots is not None and not decoder.is_exact:
        notes += (f"The decoder {decoder.method} gives no posteriors here, so the given shots were only checked.",)
    if tally.discards:
        notes += (f"The decoder discarded {tally.discards:,} of the shots. The rate is among the others.",)
    is_exact = found.low == found.high
    is_bound = not (is_exact or measured) and found.rate * tally.kept < 1
    warnings = [
        *given.warnings,
        *rounds_warnings(model, rounds),
        *decoder.warnings,
        *_doubts(quantities, rates[: quantities.model.num_parameters]),
    ]
    warnings += _too_few_failures(found, tally, is_bound=is_bound, sums=sums)
    if check and not check.fits:
        warnings += [*(finding.description for finding in check.findings if finding.cause != "tie"), _UNEXPLAINED]
        warnings += [_TRY_LEAKAGE] * (not model.leakage and looks_like_leakage(model, check))
    elif given.fit and given.fit.failed_check:
        warnings.append(_FIT_FAILED)
    unlearned = {model.parameters[position] for position in given.fit.unlearned} if given.fit else set()
    if given.fit and (missed := _seen_only_here(quantities, rates, given.fit)):
        warnings.append(_NOT_LEARNED_BY_THE_FIT.format(some_of(missed, 4)))
    shares = None
    if sums:
        flags = chain(quantities.identifiable.tolist(), repeat(True))
        lost = lost_to_leakage(model) if model.leakage else set()
        is_known = [
            known and name not in lost and name not in unlearned
            for name, known in zip(model.parameters, flags, strict=False)
        ]
        warnings += [_LOST] * bool(lost)
        values, errors = sums.shares()
        errors = np.hypot(errors, fit_error.errors_of_shares(values, found.rate)) if fit_error else errors
        rows = map(Share, model.parameters, values.tolist(), errors.tolist(), is_known)
        seeps = set(model.leakage.parameters[:, 1].tolist()) if model.leakage else set()
        shares = tuple(row for position, row in enumerate(rows) if position not in seeps)
    return Prediction(
        model=model,
        method=decoder.method,
        source="shots" if measured else "exact" if is_exact else "simulated",
        shots=tally.shots,
        logical_error_rate=found.rate,
        interval=interval,
        rounds=rounds,
        budget=shares,
        check=check,
        warnings=tuple(warnings),
        notes=notes,
        includes_fit_error=fit_error is not None,
        is_bound=is_bound,
        sampling_interval=(found.low, found.high),
        inputs=files_among(shots, at),
    )


def predict_each(model: NoiseModel, runs: list[Run], at: Rates | None, asked: dict[str, Any]) -> AcrossLengths:
    rates, notes, warnings = rates_of_each(model, at)
    results: dict[str, OfOneLength] = {}
    scored, of_runs = runs_with_observables(runs, rates)
    for (member, shots, reading, *_, rounds), own in scored:
        with at_place(member.name):
            results[member.name] = predict(member.model, shots, at=own, rounds=rounds, reading=reading, **asked)
    return AcrossLengths(
        model, results, False, (*notes, *of_runs), warnings, inputs=files_among([run.shots for run in runs], at)
    )


def _seen_only_here(quantities: Quantities, rates: Floats, fit: FitErrors) -> list[str]:
    """The rates of which this experiment shows more than the fit's own experiment did, as far as the fit says."""
    model, unlearned = quantities.model, np.zeros(len(rates), bool)
    unlearned[list(fit.unlearned)] = True
    shows_more = quantities.identifiable.copy()
    # A fit leaves a rate that flips no detector just as it was given.
    is_visible = np.bincount(model.error_parameter, np.diff(model.detectors.indptr), model.num_parameters) > 0
    shows_more |= is_visible & (rates[: model.num_parameters] == model.float_rates)
    for combination in quantities.combinations if fit.combinations is not None else ():
        members = [model.index[name] for name in combination.parameters]
        if combination.expression not in (fit.combinations or ()) and unlearned[members].all():
            shows_more[members] = True
    return list(compress(model.parameters, shows_more & unlearned[: model.num_parameters]))


def _raised(model: NoiseModel, rates: Floats, factor: float) -> Floats | None:
    """The rates times `factor`, or None if that would make some channel too noisy. Seepage is no error, and stays."""
    raised, plain = rates * factor, model.without_leakage
    if model.leakage:
        raised[model.leakage.parameters[:, 1]] /= factor
    totals = RateMap(plain).to_channels @ raised[: plain.num_parameters]
    return raised if 0 < totals.max() < LARGEST_TOTAL / 2 and raised.max() <= 1 else None


def _rate_in(tally: Tally, decoder: ChosenDecoder, model: NoiseModel, rates: Floats) -> Simulated:
    """Shots of which none would fail may hold none of the syndromes that matter. Then those are all listed, if few."""
    if not decoder.is_exact:
        return Simulated((tally.mistakes or 0) / max(tally.kept, 1), *clopper_pearson(tally.mistakes or 0, tally.kept))
    if tally.risk < 1 and (exact := exact_error_rate(model, rates)) is not None:
        return Simulated(exact, exact, exact)
    return _mean_risk(tally, model)


def _mean_risk(tally: Tally, model: NoiseModel) -> Simulated:
    largest = 1 - 0.5**model.num_observables
    return Simulated(
        tally.risk / tally.shots, *interval_of_mean_risk(tally.risk, tally.squared_risk, tally.shots, largest)
    )


def _simulated_at(
    decoder: ChosenDecoder, model: NoiseModel, samples: int, seed: int, client: Any, rates: Floats
) -> Simulated:
    """With the same kind of decoder, built for these rates."""
    decoder = decoder if model.leakage else decoder.at(rates)
    sums = _simulated_budget(decoder, Simulation(model, rates, samples, seed), client)
    return _rate_in(sums.tally, decoder, model, rates)._replace(sums=sums)


def _doubts(quantities: Quantities, rates: Floats) -> list[str]:
    if quantities.serves_decoder is False:
        return [_UNLEARNABLE]
    model = quantities.model
    is_small = (RateMap(model).to_channels @ rates).max() < LARGEST_TOTAL
    is_positive = is_small or has_positive_eigenvalues(model, [Fraction(rate) for rate in rates.tolist()])
    return [] if quantities.serves_decoder and is_positive else [_UNPROVED]


def _too_few_failures(found: Simulated, tally: Tally, *, is_bound: bool, sums: BudgetSums | None) -> list[str]:
    has_empty_budget = sums is not None and not sums.tally.mistakes
    if not is_bound and not (has_empty_budget and found.high):
        return []
    lacking = (
        "the rate is only bounded" + ", and there is no budget" * has_empty_budget if is_bound else "there is no budget"
    )
    needed = f"{_FAILURES_TO_MEASURE / found.high:.2g} shots" + ", or far more" * is_bound
    return [
        f"Of {tally.shots:,} shots none would fail, so {lacking}. {_FAILURES_TO_MEASURE} failures take about {needed}."
    ]


def _check(model: NoiseModel, rates: Floats, shots: ShotSource) -> ModelCheck | None:
    """None where the model is too large for it."""
    try:
        if model.leakage:
            return leaky_check(model, rates, shots)
        engine = best_engine(model, rates)
        attenuation_map = engine.map_for_check
    except TooLargeError:
        return None
    if attenuation_map is None:
        return None
    census = detection_statistics(shots, pairs_to_watch(attenuation_map.syndromes))
    return check_model(attenuation_map, rates, rates, census, engine.tables(engine.summarise(shots), rates))


def _simulated_tally(decoder: ChosenDecoder, simulation: Simulation, client: Any) -> Tally:
    tally: Tally = _over_runs(partial(_decode_run, DecodingJob(decoder), simulation), simulation, client)
    return tally


def _decode_run(job: DecodingJob, simulation: Simulation, starts: range) -> Tally:
    return job(numbered_shards(in_threads(simulation.draw, starts), starts.start))


def _simulated_budget(decoder: ChosenDecoder, simulation: Simulation, client: Any) -> BudgetSums:
    sums: BudgetSums = _over_runs(partial(budget_sums, decoder, simulation), simulation, client)
    return sums


def _over_runs(function: Callable[[range], Any], simulation: Simulation, client: Any) -> Any:
    starts = simulation.starts
    step = max(len(starts) // (32 if client is None else 2 * sum(client.nthreads().values()) + 1), 1)
    runs = [starts[at : at + step] for at in range(0, len(starts), step)]
    with stage("decoding simulated shots", len(runs)) as advance:
        return summed(map(advance, map(function, runs) if client is None else in_order(function, runs, client)))
