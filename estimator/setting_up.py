"""For `estimate`: the shots, the fitter and the check of each experiment, be there one or several."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from qecid.estimator.checking import ModelCheck, check_model
from qecid.estimator.fitting import (
    Fitter,
    Fitting,
    JointFitter,
    Outcome,
    Settings,
    WindowFitter,
    bias_warnings,
    choose_fitter,
    expected_rates,
)
from qecid.estimator.leakage import LeakyFitter, with_leaky_pairs
from qecid.estimator.numerics import Floats, connected
from qecid.estimator.several import runs_of
from qecid.estimator.shots import Census, ReadOptions, ShotSource, opened_shots, pairs_to_watch, take_census
from qecid.identify import NoiseModel, gf2
from qecid.identify.errors import at_place


class Counted(NamedTuple):
    """One experiment, without its leakage."""

    name: str
    """Empty if it is the only one."""
    model: NoiseModel
    positions: gf2.Ints
    fitter: Fitter
    census: Census


def opened(
    stack: ExitStack, model: NoiseModel, shots: Any, reading: ReadOptions | None, scheduler: Any
) -> list[ShotSource]:
    if not model.experiments:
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
    if not model.experiments:
        only = choose_fitter(model, sources[0], settings)
        return only, [Counted("", model, np.arange(model.num_parameters), only, _count(sources[0], only))]
    fitter = JointFitter(model, sources, settings)
    rows = zip(model.members, fitter.parts, sources, strict=True)
    return fitter, [Counted(*member, part, _count(source, part)) for member, part, source in rows]


def _count(shots: ShotSource, fitter: Fitter) -> Census:
    if fitter.attenuation_map is None:
        return take_census(shots, (np.zeros(0, np.int64), np.zeros(0, np.int64)))
    return take_census(shots, pairs_to_watch(fitter.attenuation_map.syndromes))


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
