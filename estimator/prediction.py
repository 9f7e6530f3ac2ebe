"""`predict`: the logical error rate without any observable, and the rates that cause it.

An exact decoder knows each shot's probability of failing, its *risk*: one minus its largest posterior. The mean risk is
the logical error rate, and has less noise than a count of mistakes. Any other decoder is tried on simulated shots.
decoders/budget.py has the shares of the rates, and the error that a fit adds.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, Unpack, cast

import numpy as np

from qecid.errors import TooLargeError, as_switch, at_place
from qecid.estimator.checking.check import ModelCheck, looks_like_leakage
from qecid.estimator.decoders.budget import BudgetSums, FitError, Simulated, StoredErrors, budget_sums, says_enough
from qecid.estimator.decoders.choice import ChosenDecoder, choose_decoder
from qecid.estimator.decoders.logical_errors import (
    DecodingJob,
    Tally,
    clopper_pearson,
    interval_of_mean_risk,
    require_valid_rounds,
)
from qecid.estimator.engines.choice import exact_error_rate
from qecid.estimator.fitting.fitters import choose_fitter
from qecid.estimator.fitting.settings import Settings
from qecid.estimator.leakage.effective import EFFECTIVE_MODEL_NOTE, effective_pauli_model
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.parallel import connected, in_order, in_threads
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, FloatRates, RateMap
from qecid.estimator.results.logical_errors import AcrossLengths, OfOneLength, Prediction, Share
from qecid.estimator.several import Memories, Memory, Run, memories_among, runs_of
from qecid.estimator.shots.reading import ReadOptions, ShotsLike, notes_on_unused_options, opened_shots
from qecid.estimator.shots.simulation import Simulation
from qecid.estimator.shots.store import ShotSource, numbered_shards, summed
from qecid.files.rates import FitErrors, Rates
from qecid.files.reading import files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.verdict import has_positive_eigenvalues
from qecid.model.noise_model import NoiseModel
from qecid.model.rounds import rounds_warnings
from qecid.progress import stage
from qecid.text import some_of

_SIMULATED_SHOTS = 100_000
"""The default number of shots to simulate. It gives a logical error rate of 1% to about 3%."""
_UNEXPLAINED = "The rates do not explain the shots, so the prediction may be off by more than its interval."
_FIT_FAILED = "The fit did not explain its shots, so the prediction may be off by more than its interval."
_TRY_LEAKAGE = "Leakage can cause such a misfit, and too low a prediction. Give --leakage to estimate and predict."
_UNLEARNABLE = "Other rates with the same syndromes give other logical errors, so this rests on the rates as given."
_UNPROVED = "It is not proved that the syndromes determine the logical error rate, so this rests on the rates as given."
_LOST = "This experiment cannot tell all leakage from other errors, so this rests on the rates as given."
_NOT_LEARNED_BY_THE_FIT = (
    "The fit was made on another experiment, which could not tell some rates that act differently in this one: {}. "
    "Their values rest on where the fit started, so the prediction may be off by far more than its interval. Fit this "
    "experiment too, or the circuits that `qecid design` adds."
)
_FAILURES_TO_MEASURE = 10
"""Where no shot fails, a warning says how many shots would give this many failures."""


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
    """Predicts the logical error rate under the rates `at`, without any observable.

    Args:
        target: The code, circuit or list of experiments, as for `load`.
        shots: Shots as for `estimate`, or a number of them to simulate. With an exact decoder, the prediction is the
            mean probability that a shot's likeliest logical action is wrong. Any other is tried on simulated shots.
        at: The rates, as for `verify`. If they are a fit, or a file that `estimate` wrote, the interval includes the
            error of that fit.
        method: The decoder, as for `decode`.
        samples: How many shots to simulate, where `shots` is no number. By default 100,000.
        seed: The seed of the simulated shots.
        budget: Also finds each rate's share θ ∂P/∂θ of the logical error rate P, from simulated shots.
        rounds: Also gives the logical error rate per round, for this many rounds.
        scheduler: A Dask scheduler, as for `estimate`.
        reading: The keywords of `read_shots`.
        options: The keywords of `load`.

    Returns:
        The logical error rate with its 95% interval. Several experiments give an `AcrossLengths`.

    >>> round(predict("repetition:3", noise="x", at=0.1, ties={"p": "*"}).logical_error_rate, 3)
    0.028
    """
    budget, model = as_switch(budget, "budget"), load(target, **options)
    require_valid_rounds(rounds)
    if isinstance(shots, (int, np.integer)):
        samples, shots = int(shots), None
    memories = memories_among(model, runs_of(model, shots, reading, only_with_observables=True), at, rounds)
    request = Request(method, samples, seed, budget, scheduler, files_among(at))
    if model.is_joint:
        return cast(Prediction, predict_each(model, memories, request))
    return predict_one(memories.each[0], request)


class Request(NamedTuple):
    """What was asked of `predict`, apart from the experiments. Its docstring explains the fields."""

    method: Any
    samples: int | None = None
    seed: int = 0
    budget: bool = False
    scheduler: Any = None
    files: tuple[str, ...] = ()
    """The files that the rates were read from."""


def predict_each(model: NoiseModel, memories: Memories, request: Request) -> AcrossLengths:
    """Predicts each experiment's logical error rate, and one rate per round across them."""
    results: dict[str, OfOneLength] = {}
    for memory in memories.each:
        with at_place(memory.run.experiment.name):
            results[memory.run.experiment.name] = predict_one(memory, request._replace(files=()))
    inputs = files_among([memory.run.shots for memory in memories.each]) + request.files
    return AcrossLengths(model, results, False, memories.notes, memories.warnings, inputs=inputs)


def predict_one(memory: Memory, request: Request) -> Prediction:
    """Predicts the logical error rate of one experiment."""
    run, given = memory.run, memory.rates
    model, rates, notes = run.experiment.model, given.values, list(given.notes)
    quantities = Quantities(model)
    # A decoder knows no leakage, so its own probabilities of failing would be wrong. Its mistakes are counted instead.
    decoder = choose_decoder(*effective_pauli_model(model, rates), request.method, with_risks=not model.leakage)
    samples = _SIMULATED_SHOTS if request.samples is None else request.samples
    simulation, measured, check, fit_error = Simulation(model, rates, samples, request.seed), None, None, None

    with connected(request.scheduler) as client:
        if run.shots is not None:
            with opened_shots(model, run.shots, run.reading, client) as source:
                check = _check(model, rates, source)
                notes += source.notes
                measured = summed(source.each_part(DecodingJob(decoder), "decoding")) if decoder.is_exact else None
        sums = _simulated_budget(decoder, simulation, client) if request.budget else None
        tally = measured or (sums.tally if sums else _simulated_tally(decoder, simulation, client))
        found = _mean_risk(measured, model) if measured else _rate_in(tally, decoder, model, rates)
        if given.fit and says_enough(quantities, given.fit):
            with stage("finding the error of the fit"):
                simulate = partial(_simulated_at, decoder, model, samples, request.seed, client)
                fit_error = FitError(StoredErrors(quantities, rates, given.fit), simulate, partial(_raised, model))

    is_exact = found.low == found.high
    is_bound = not (is_exact or measured) and found.rate * tally.kept < 1
    notes += _notes(run, request, decoder, tally, has_simulated=not measured or bool(sums or fit_error))
    warnings = [
        *given.warnings,
        *rounds_warnings(model, memory.rounds),
        *decoder.warnings,
        *_doubts(quantities, rates),
        *_too_few_failures(found, tally, is_bound=is_bound, sums=sums),
        *_misfit_warnings(quantities, given, check),
    ]
    shares = None
    if sums:
        values, errors = sums.shares()
        errors = np.hypot(errors, fit_error.errors_of_shares(values, found.rate)) if fit_error else errors
        shares = _budget_rows(quantities, given, values, errors)
    return Prediction(
        model=model,
        method=decoder.method,
        source="shots" if measured else "exact" if is_exact else "simulated",
        shots=tally.shots,
        logical_error_rate=found.rate,
        interval=fit_error.interval(found) if fit_error else (found.low, found.high),
        rounds=memory.rounds,
        budget=shares,
        check=check,
        warnings=tuple(warnings),
        notes=tuple(notes),
        includes_fit_error=fit_error is not None,
        is_bound=is_bound,
        sampling_interval=(found.low, found.high),
        inputs=files_among(run.shots) + request.files,
    )


def _notes(run: Run, request: Request, decoder: ChosenDecoder, tally: Tally, *, has_simulated: bool) -> Iterator[str]:
    """Says what stood in for what, and which of the arguments were not used."""
    if run.experiment.model.leakage:
        yield EFFECTIVE_MODEL_NOTE
    if run.shots is None:
        yield from notes_on_unused_options(run.reading, "without --in")
    elif not decoder.is_exact:
        yield f"The decoder {decoder.method} gives no posteriors here, so the given shots were only checked."
    for flag, is_given in (("--shots", request.samples is not None), ("--seed", request.seed != 0)):
        if is_given and not has_simulated:
            yield f"{flag} is not used, since the given shots need no simulated ones beside them."
    if tally.discards:
        yield f"The decoder discarded {tally.discards:,} of the shots. The rate is among the others."


def _misfit_warnings(quantities: Quantities, given: FloatRates, check: ModelCheck | None) -> Iterator[str]:
    """Warns where the rates do not describe this device: they fail the check, or their fit could not know them."""
    model = quantities.model
    if check and not check.fits:
        yield from (finding.description for finding in check.findings if finding.cause != "tie")
        yield _UNEXPLAINED
        if not model.leakage and looks_like_leakage(model, check):
            yield _TRY_LEAKAGE
    elif given.fit and given.fit.failed_check:
        yield _FIT_FAILED
    if given.fit and (missed := _seen_only_here(quantities, given.values, given.fit)):
        yield _NOT_LEARNED_BY_THE_FIT.format(some_of(missed, 4))


def _budget_rows(quantities: Quantities, given: FloatRates, shares: Floats, errors: Floats) -> tuple[Share, ...]:
    """A row for each rate but seepage, which is no error and so has no share."""
    model, is_learned = quantities.model, quantities.identifiable.copy()
    is_learned[list(given.fit.unlearned) if given.fit else []] = False
    rows = map(Share, model.parameters, shares.tolist(), errors.tolist(), is_learned.tolist())
    return tuple(compress(rows, ~RateMap(model).is_seep))


def _seen_only_here(quantities: Quantities, rates: Floats, fit: FitErrors) -> list[str]:
    """The rates of which this experiment shows more than the fit's own experiment did, as far as the fit says."""
    model, unlearned = quantities.model, np.zeros(len(rates), bool)
    unlearned[list(fit.unlearned)] = True
    # A fit leaves a rate that flips no detector just as it was given.
    shows_more = quantities.identifiable | (RateMap(model).is_visible & (rates == model.float_rates))
    for combination in quantities.combinations if fit.combinations is not None else ():
        members = [model.index[name] for name in combination.parameters]
        if combination.expression not in (fit.combinations or ()) and unlearned[members].all():
            shows_more[members] = True
    return list(compress(model.parameters, shows_more & unlearned))


def _raised(model: NoiseModel, rates: Floats, factor: float) -> Floats | None:
    """The rates times `factor`, or None if that would make some channel too noisy. Seepage is no error, and stays."""
    rate_map = RateMap(model)
    raised = np.where(rate_map.is_seep, rates, rates * factor)
    return raised if 0 < (rate_map.to_channels @ raised).max() < LARGEST_TOTAL / 2 and raised.max() <= 1 else None


def _rate_in(tally: Tally, decoder: ChosenDecoder, model: NoiseModel, rates: Floats) -> Simulated:
    """The logical error rate of simulated shots.

    Shots of which none would fail may hold none of the syndromes that matter. Then all syndromes are listed, if they
    are few.
    """
    if not decoder.is_exact:
        return Simulated((tally.mistakes or 0) / max(tally.kept, 1), *clopper_pearson(tally.mistakes or 0, tally.kept))
    if tally.risk < 1 and (exact := exact_error_rate(model, rates)) is not None:
        return Simulated(exact, exact, exact)
    return _mean_risk(tally, model)


def _mean_risk(tally: Tally, model: NoiseModel) -> Simulated:
    """The logical error rate as the mean of the exact decoder's probabilities of failing."""
    largest = 1 - 0.5**model.num_observables
    return Simulated(
        tally.risk / tally.shots, *interval_of_mean_risk(tally.risk, tally.squared_risk, tally.shots, largest)
    )


def _simulated_at(
    decoder: ChosenDecoder, model: NoiseModel, samples: int, seed: int, client: Any, rates: Floats
) -> Simulated:
    """The logical error rate and its budget at other rates, with the same kind of decoder built for those."""
    decoder = decoder if model.leakage else decoder.at(rates)
    sums = _simulated_budget(decoder, Simulation(model, rates, samples, seed), client)
    return _rate_in(sums.tally, decoder, model, rates)._replace(sums=sums)


def _doubts(quantities: Quantities, rates: Floats) -> list[str]:
    """A warning, unless it is proved that the syndromes determine the logical error rate at these rates."""
    if quantities.serves_decoder is False:
        return [_UNLEARNABLE]
    model = quantities.model.without_leakage
    paulis = rates[: model.num_parameters]
    if not quantities.identifiable[model.num_parameters :].all():
        return [_LOST]
    is_small = (RateMap(model).to_channels @ paulis).max() < LARGEST_TOTAL
    is_positive = is_small or has_positive_eigenvalues(model, [Fraction(rate) for rate in paulis.tolist()])
    return [] if quantities.serves_decoder and is_positive else [_UNPROVED]


def _too_few_failures(found: Simulated, tally: Tally, *, is_bound: bool, sums: BudgetSums | None) -> list[str]:
    """A warning if so few shots fail that the rate is only bounded, or the budget is empty."""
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
    """Tests whether the rates explain the shots, as after a fit. None where the model is too large for that."""
    paulis = rates[: model.without_leakage.num_parameters]
    try:
        fitter = choose_fitter(model, [shots], Settings("auto", init=paulis))
    except TooLargeError:
        return None
    return fitter.check(0, rates, paulis)


def _simulated_tally(decoder: ChosenDecoder, simulation: Simulation, client: Any) -> Tally:
    tally: Tally = _over_runs(partial(_decode_run, DecodingJob(decoder), simulation), simulation, client)
    return tally


def _decode_run(job: DecodingJob, simulation: Simulation, starts: range) -> Tally:
    return job(numbered_shards(in_threads(simulation.draw, starts), starts.start))


def _simulated_budget(decoder: ChosenDecoder, simulation: Simulation, client: Any) -> BudgetSums:
    sums: BudgetSums = _over_runs(partial(budget_sums, decoder, simulation), simulation, client)
    return sums


def _over_runs(function: Callable[[range], Any], simulation: Simulation, client: Any) -> Any:
    """Adds up `function` over runs of the simulation's chunks, here or on a cluster, with the same result."""
    starts = simulation.starts
    step = max(len(starts) // (32 if client is None else 2 * sum(client.nthreads().values()) + 1), 1)
    runs = [starts[at : at + step] for at in range(0, len(starts), step)]
    with stage("decoding simulated shots", len(runs)) as advance:
        return summed(map(advance, map(function, runs) if client is None else in_order(function, runs, client)))
