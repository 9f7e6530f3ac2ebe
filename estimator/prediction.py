"""`predict`: the logical error rate without any observable, and the rates that cause it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from qecid.estimator.checking import ModelCheck, check_model
from qecid.estimator.decoders import (
    BudgetSums,
    ChosenDecoder,
    DecodingJob,
    Tally,
    budget_sums,
    checked_rounds,
    choose_decoder,
    clopper_pearson,
    interval_of_mean_risk,
    per_round,
    per_round_line,
)
from qecid.estimator.inference import best_engine
from qecid.estimator.numerics import Floats, Quantities, connected, float_rates, in_order, in_threads
from qecid.estimator.shots import (
    ReadOptions,
    ShotSource,
    Simulation,
    numbered_shards,
    opened_shots,
    pairs_to_watch,
    summed,
    take_census,
)
from qecid.identify import NoiseModel, TooLargeError, load
from qecid.identify.noise import rounds_warnings
from qecid.identify.progress import stage
from qecid.identify.rates import Rates
from qecid.identify.targets import LoadOptions
from qecid.identify.text import ShownAsReport, labelled
from qecid.identify.verifier import gates_of_parameters

_SIMULATED_SHOTS = 100_000
_ROWS = 10
_UNEXPLAINED = (
    "The rates do not explain the shots, so the prediction may be off by more than its interval. Leakage makes "
    "it too low."
)
_UNLEARNABLE = "Other rates with the same syndromes give other logical errors, so this rests on the rates as given."


@dataclass(frozen=True)
class Share:
    """θ ∂P/∂θ: how much of the logical error rate would go, to first order, if this rate did."""

    name: str
    share: float
    stderr: float
    identifiable: bool


@dataclass(frozen=True, repr=False)
class Prediction(ShownAsReport):
    model: NoiseModel
    method: str
    source: str
    """`shots` if it is the mean risk of the given shots, else `simulated`."""
    shots: int
    logical_error_rate: float
    interval: tuple[float, float]
    """95%, for the sampling of the shots. The rates are taken as exact."""
    rounds: float | None = None
    budget: tuple[Share, ...] | None = None
    check: ModelCheck | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def per_round(self) -> float | None:
        return per_round(self.logical_error_rate, self.rounds)

    def __repr__(self) -> str:
        return f"<Prediction: {self.logical_error_rate:.4g} by {self.method}>"

    def __str__(self) -> str:
        return self.report()

    def summary(self) -> list[tuple[str, str]]:
        """The report's labelled lines, without the budget."""
        rate, (low, high) = self.logical_error_rate, self.interval
        source = (
            f"the posteriors of {self.shots:,} shots" if self.source == "shots" else f"{self.shots:,} simulated shots"
        )
        lines = [("Read", self.model.describe()), *(("Note", note) for note in (*self.model.notes, *self.notes))]
        lines += [("Decoder", self.method), ("From", source)]
        lines.append(("Predicted", f"logical error rate {rate:.4g}, 95% interval {low:.4g} to {high:.4g}"))
        return [*lines, per_round_line(rate, self.interval, self.rounds)] if self.rounds else lines

    def by_gate(self) -> dict[str, float]:
        """For gate noise, the budget summed over each kind of gate."""
        totals: defaultdict[str, float] = defaultdict(float)
        gates = gates_of_parameters(self.model) if self.model.kind == "gates" else []
        for gate, row in zip(gates, self.budget or (), strict=False):
            totals[gate] += row.share
        return dict(sorted(totals.items(), key=lambda pair: -pair[1]))

    def report(self, *, full: bool = False) -> str:
        lines, rows = self.summary(), sorted(self.budget or (), key=lambda row: -row.share)
        total, shown = sum(row.share for row in rows) or 1, rows if full else rows[:_ROWS]
        if 0 < len(self.by_gate()) < len(rows):
            lines.append(
                ("By gate", ", ".join(f"{gate} {share / total:.0%}" for gate, share in self.by_gate().items()))
            )
        width = max((len(row.name) for row in shown), default=0)
        for position, row in enumerate(shown):
            text = f"{row.name:<{width}}  {row.share:<10.3g} ± {row.stderr:<8.2g} {row.share / total:4.0%}"
            lines.append(("" if position else "Budget", text if row.identifiable else f"{text} (not identifiable)"))
        if len(shown) < len(rows):
            lines.append(("", f"… and {len(rows) - len(shown):,} more: --full or --json gives them all"))
        return labelled(lines)

    def to_json(self) -> dict[str, Any]:
        keys = "method", "source", "shots", "logical_error_rate", "interval", "per_round"
        return {
            "format_version": 1,
            "read": self.model.describe(),
            "notes": [*self.model.notes, *self.notes],
            **{key: getattr(self, key) for key in keys},
            "warnings": list(self.warnings),
            "check": self.check and self.check.to_json(),
            "budget": None if self.budget is None else [asdict(row) for row in self.budget],
        }


def predict(
    target: object = None,
    shots: Any = None,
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

    Args:
        target, options: As for `load`.
        shots: Shots as for `estimate`, or a number of them to simulate. With an exact decoder, the prediction is the
            mean chance that a shot's likeliest logical action is wrong. Any other is tried on simulated shots.
        method, rounds, scheduler, reading: As for `decode`.
        samples, seed: The simulated shots, 100,000 by default, where `shots` is no number.
        budget: Also finds each rate's share θ ∂P/∂θ, from simulated shots.

    >>> round(predict("repetition:3", noise="x", at=0.1, ties={"p": "*"}).logical_error_rate, 3)
    0.028
    """
    model = load(target, **options)
    checked_rounds(rounds)
    if isinstance(shots, int | np.integer):
        shots, samples = None, int(shots)
    (rates, notes, of_rates), quantities = float_rates(model, at), Quantities(model)
    simulation = Simulation(model, rates, _SIMULATED_SHOTS if samples is None else samples, seed)
    decoder = choose_decoder(model, rates, method, True)
    measured = check = None
    with connected(scheduler) as client:
        if shots is not None:
            with opened_shots(model, shots, reading or {}, client) as source:
                check, notes = _check(model, rates, source), notes + source.notes
                measured = summed(source.each_part(DecodingJob(decoder), "decoding")) if decoder.is_exact else None
        sums = _simulated_budget(decoder, simulation, client) if budget else None
        tally = measured or (sums.tally if sums else _simulated_tally(decoder, simulation, client))
    if shots is not None and not decoder.is_exact:
        notes += (f"The decoder {decoder.method} gives no posteriors, so the given shots were only checked.",)
    warnings = [*of_rates, *rounds_warnings(model, rounds), *decoder.warnings]
    warnings += [_UNLEARNABLE] if quantities.serves_decoder is False else []
    if check and not check.fits:
        warnings += [*(finding.description for finding in check.findings if finding.cause != "tie"), _UNEXPLAINED]
    shares = None
    if sums:
        columns = model.parameters, *(array.tolist() for array in (*sums.shares(), quantities.identifiable))
        shares = tuple(map(Share, *columns))
    rate, interval = _rate(tally, model, is_exact=decoder.is_exact)
    kind = "shots" if measured else "simulated"
    return Prediction(
        model, decoder.method, kind, tally.shots, rate, interval, rounds, shares, check, tuple(warnings), notes
    )


def _rate(tally: Tally, model: NoiseModel, *, is_exact: bool) -> tuple[float, tuple[float, float]]:
    if is_exact:
        largest = 1 - 0.5**model.num_observables
        return tally.risk / tally.shots, interval_of_mean_risk(tally.risk, tally.squared_risk, tally.shots, largest)
    return (tally.mistakes or 0) / tally.shots, clopper_pearson(tally.mistakes or 0, tally.shots)


def _check(model: NoiseModel, rates: Floats, shots: ShotSource) -> ModelCheck | None:
    """None where the model is too large for it."""
    try:
        engine = best_engine(model, rates)
        attenuation_map = engine.map_for_check
    except TooLargeError:
        return None
    if attenuation_map is None:
        return None
    census = take_census(shots, pairs_to_watch(attenuation_map.syndromes))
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
