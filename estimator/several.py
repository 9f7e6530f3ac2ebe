"""What the commands share for several experiments: the shots and rates of each."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, cast

from qecid.errors import InputError
from qecid.estimator.numerics.rate_maps import FloatRates, float_rates
from qecid.estimator.shots.reading import ReadOptions
from qecid.files.rate_files import NamedRate, RateFile, rates_format_version
from qecid.files.rates import FitErrors, Rates
from qecid.model.noise_model import Experiment, NoiseModel
from qecid.model.rounds import notes_on_rounds, rounds_of
from qecid.text import counted


class Run(NamedTuple):
    """One experiment with its data."""

    member: Experiment
    shots: Any
    reading: ReadOptions
    observables: Any
    observables_format: str | None
    rounds: int | None


def runs_of(
    model: NoiseModel,
    shots: Any,
    reading: ReadOptions | None,
    observables: Any = None,
    *,
    only_with_observables: bool = False,
) -> Iterator[Run]:
    """What is given here comes before what a list of experiments says.

    With `only_with_observables`, nothing need be given for an experiment that has none.
    """
    needed = [not only_with_observables or one.model.num_observables > 0 for one in model.joined]
    given = {key: value for key, value in (reading or {}).items() if value is not None and value is not False}
    sweeps = given.get("sweep")
    is_one_for_all = sweeps is None or (isinstance(sweeps, str | list) and sweeps in ("none", ["none"]))
    columns = (
        _one_each(needed, shots, "--in (shots= in Python)"),
        _one_each(needed, None if is_one_for_all else sweeps, "--sweep"),
        _one_each(needed, observables, "--obs-in (observables= in Python)"),
    )
    for experiment, member, own, sweep, truths in zip(model.joined, model.experiments, *columns, strict=True):
        source = experiment.source
        options = cast(ReadOptions, {**(source.reading or {}), **given, **({} if sweep is None else {"sweep": sweep})})
        own, truths = source.shots if own is None else own, source.observables if truths is None else truths
        yield Run(member, own, options, truths, source.observables_format, source.rounds or rounds_of(member.model))


def _one_each(needed: list[bool], given: Any, flag: str) -> Sequence[Any]:
    count = len(needed)
    if given is None or (isinstance(given, list) and not given):
        return [None] * count
    listed = given if isinstance(given, list | tuple) else [given]
    if len(listed) == sum(needed):
        remaining = iter(listed)
        return [next(remaining) if is_needed else None for is_needed in needed]
    if len(listed) != count:
        is_paths = all(isinstance(one, str | os.PathLike) for one in listed)
        several = " For several files of one, list them under `shots` in a .toml file of experiments." * is_paths
        raise InputError(
            f"{counted(count, 'experiment')} need one {flag} each, in their order, but {len(listed):,} "
            f"{'was' if len(listed) == 1 else 'were'} given.{several * (len(listed) > count)}"
        )
    return listed


def runs_with_observables(
    runs: Sequence[Run], rates: Sequence[Rates | None]
) -> tuple[list[tuple[Run, Rates | None]], list[str]]:
    """The experiments that can be decoded, each with its rates. The notes name the others, and any doubt of rounds."""
    kept = [(run, own) for run, own in zip(runs, rates, strict=True) if run.member.model.num_observables]
    if not kept:
        raise InputError("no experiment has logical observables, so there is nothing to decode.")
    notes = [
        f"{run.member.name} is left out, since it has no observable to decode."
        for run in runs
        if not run.member.model.num_observables
    ]
    for run, _ in kept:
        if run.rounds == rounds_of(run.member.model):
            notes += [f"{run.member.name}: {note}" for note in notes_on_rounds(run.member.model)]
    return kept, notes


def refuse_common_rounds(rounds: float | None) -> None:
    if rounds is not None:
        raise InputError(
            "--rounds is for one experiment. Several have their circuits' rounds, or `rounds` in their file."
        )


@dataclass(frozen=True)
class RatesOfMember:
    """An experiment's part of the joint rates, with their errors if they are a fit."""

    member: Experiment
    joint: FloatRates

    def as_stored(self) -> RateFile:
        fit, model = self.joint.fit or FitErrors({}, None, False), self.member.model
        rates = [
            NamedRate(name, Fraction(self.joint.values[at]), "", fit.intervals.get(at), at not in fit.unlearned)
            for name, at in zip(model.parameters, self.member.positions.tolist(), strict=True)
        ]
        return RateFile(rates, rates_format_version(model), shots=fit.shots, failed_check=fit.failed_check)


def rates_of_each(model: NoiseModel, at: Rates | None) -> tuple[list[Rates | None], tuple[str, ...], tuple[str, ...]]:
    """With notes and warnings. Without `at`, each experiment has its own rates, and nothing needs sharing."""
    if at is None and not model.history.ties:
        return [None] * len(model.experiments), (), ()
    rates = float_rates(model, at)
    return [RatesOfMember(member, rates) for member in model.experiments], rates.notes, rates.warnings
