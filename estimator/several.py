"""What the commands share for several experiments: the shots and rates of each."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, cast

from qecid.estimator.numerics import FloatRates, float_rates
from qecid.estimator.shots import ReadOptions
from qecid.identify import InputError, NoiseModel
from qecid.identify.formats import NamedRate, RateFile
from qecid.identify.model import Member
from qecid.identify.noise import rounds_of
from qecid.identify.rates import Rates
from qecid.identify.text import counted


class Run(NamedTuple):
    """One experiment with its data."""

    member: Member
    shots: Any
    reading: ReadOptions
    observables: Any
    observables_format: str | None
    rounds: int | None


def runs_of(model: NoiseModel, shots: Any, reading: ReadOptions | None, observables: Any = None) -> Iterator[Run]:
    """What is given here comes before what a list of experiments says."""
    given = {key: value for key, value in (reading or {}).items() if value is not None and value is not False}
    sweeps = given.get("sweep")
    is_one_for_all = sweeps is None or (isinstance(sweeps, str | list) and sweeps in ("none", ["none"]))
    columns = (
        _one_each(model, shots, "--in (shots= in Python)"),
        _one_each(model, None if is_one_for_all else sweeps, "--sweep"),
        _one_each(model, observables, "--obs-in (observables= in Python)"),
    )
    for experiment, member, own, sweep, truths in zip(model.experiments, model.members, *columns, strict=True):
        source = experiment.source
        options = cast(ReadOptions, {**(source.reading or {}), **given, **({} if sweep is None else {"sweep": sweep})})
        own, truths = source.shots if own is None else own, source.observables if truths is None else truths
        yield Run(member, own, options, truths, source.observables_format, source.rounds or rounds_of(member.model))


def _one_each(model: NoiseModel, given: Any, flag: str) -> Sequence[Any]:
    count = len(model.experiments)
    if given is None or (isinstance(given, list) and not given):
        return [None] * count
    listed = given if isinstance(given, list | tuple) else [given]
    if len(listed) != count:
        is_paths = all(isinstance(one, str | os.PathLike) for one in listed)
        several = " For several files of one, list them under `shots` in a .toml file of experiments." * is_paths
        raise InputError(
            f"{counted(count, 'experiment')} need one {flag} each, in their order, but {len(listed):,} "
            f"{'was' if len(listed) == 1 else 'were'} given.{several * (len(listed) > count)}"
        )
    return listed


def refuse_common_rounds(rounds: float | None) -> None:
    if rounds is not None:
        raise InputError(
            "--rounds is for one experiment. Several have their circuits' rounds, or `rounds` in their file."
        )


@dataclass(frozen=True)
class RatesOfMember:
    """An experiment's part of the joint rates, with their errors if they are a fit."""

    member: Member
    joint: FloatRates

    def as_stored(self) -> RateFile:
        fit, positions = self.joint.fit, self.member.positions.tolist()
        rates = [
            NamedRate(name, Fraction(self.joint.values[position]), "", fit.intervals.get(position) if fit else None)
            for name, position in zip(self.member.model.parameters, positions, strict=True)
        ]
        return RateFile(rates, 2, shots=fit.shots if fit else None, failed_check=bool(fit and fit.failed_check))


def rates_of_each(model: NoiseModel, at: Rates | None) -> tuple[list[Rates | None], tuple[str, ...], tuple[str, ...]]:
    """With notes and warnings. Without `at`, each experiment has its own rates, and nothing needs sharing."""
    if at is None and not model.history.ties:
        return [None] * len(model.members), (), ()
    rates = float_rates(model, at)
    return [RatesOfMember(member, rates) for member in model.members], rates.notes, rates.warnings
