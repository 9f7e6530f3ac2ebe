"""The shots and the rates of each of a model's experiments, from what a user gave for all of them together."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from qecid.errors import InputError
from qecid.estimator.numerics.rate_maps import FloatRates, float_rates
from qecid.estimator.shots.reading import ReadOptions
from qecid.files.rates import Rates
from qecid.model.noise_model import Experiment, NoiseModel
from qecid.model.rounds import notes_on_rounds, rounds_of
from qecid.text import counted


class Run(NamedTuple):
    """One experiment with its data, none of which has been read yet."""

    experiment: Experiment
    shots: Any
    """Anything that `read_shots` takes, or None."""
    reading: ReadOptions
    observables: Any
    """The true logical flips, as files or an array, or None."""
    observables_format: str | None


def runs_of(
    model: NoiseModel,
    shots: Any,
    reading: ReadOptions | None,
    observables: Any = None,
    observables_format: str | None = None,
    *,
    only_with_observables: bool = False,
) -> list[Run]:
    """Deals the arguments out to the model's experiments. What is given here comes before what their file says.

    With `only_with_observables`, nothing need be given for an experiment that has no observable.
    """
    needed = [not only_with_observables or one.model.num_observables > 0 for one in model.experiments]
    options = {key: value for key, value in (reading or {}).items() if value is not None and value is not False}
    sweeps = options.get("sweep")
    is_one_for_all = sweeps is None or (isinstance(sweeps, str | list) and sweeps in ("none", ["none"]))
    columns = (
        _one_each(model, needed, shots, "--in (shots= in Python)"),
        _one_each(model, needed, None if is_one_for_all else sweeps, "--sweep"),
        _one_each(model, needed, observables, "--obs-in (observables= in Python)"),
    )
    runs = []
    for experiment, own, sweep, truths in zip(model.experiments, *columns, strict=True):
        source = experiment.source
        own_options = {**(source.reading or {}), **options, **({} if sweep is None else {"sweep": sweep})}
        runs.append(
            Run(
                experiment,
                source.shots if own is None else own,
                cast(ReadOptions, own_options),
                source.observables if truths is None else truths,
                observables_format or source.observables_format,
            )
        )
    return runs


def rates_of_each(model: NoiseModel, at: Rates | None) -> tuple[list[FloatRates], FloatRates | None]:
    """The rates of each experiment, and those of the whole model if its notes and warnings are not among theirs.

    Without `at` and without ties across them, each experiment has its own rates, and these need not agree.
    """
    if not model.is_joint:
        return [float_rates(model, at)], None
    if at is None and not model.history.ties:
        return [float_rates(one.model, None) for one in model.experiments], None
    whole = float_rates(model, at)
    return [whole.only(one.positions) for one in model.experiments], whole


class Memory(NamedTuple):
    """A run that has logical observables, with all that decoding it takes."""

    run: Run
    rates: FloatRates
    rounds: float | None
    """The number of rounds by which to give an error rate per round, if any."""


class Memories(NamedTuple):
    """The runs that can be decoded, with the remarks that belong to none of them alone."""

    each: list[Memory]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def memories_among(model: NoiseModel, runs: Sequence[Run], at: Rates | None, rounds: float | None) -> Memories:
    """Leaves out the experiments without observables, and finds the rates and the rounds of the others.

    A single target has the `rounds` that the user gave. Several each have those of their file or of their circuit.
    """
    if rounds is not None and model.is_joint:
        raise InputError(
            "--rounds is for one experiment. Several have their circuits' rounds, or `rounds` in their file."
        )
    if not model.num_observables:
        raise InputError("the model has no logical observables, so there is nothing to decode.")
    rates, whole = rates_of_each(model, at)
    memories, notes = [], list(whole.notes if whole else ())
    for run, own_rates in zip(runs, rates, strict=True):
        name, own = run.experiment.name, run.experiment.model
        own_rounds = rounds or run.experiment.source.rounds
        if not own.num_observables:
            notes.append(f"{name} is left out, since it has no observable to decode.")
            continue
        if own_rounds is None and model.is_joint:
            own_rounds = rounds_of(own)
            notes += [f"{name}: {note}" for note in notes_on_rounds(own)]
        memories.append(Memory(run, own_rates, own_rounds))
    return Memories(memories, tuple(notes), whole.warnings if whole else ())


def _one_each(model: NoiseModel, needed: list[bool], given: Any, flag: str) -> Sequence[Any]:
    """One item of `given` for each experiment. A single target takes all: its shots may be in several files."""
    count = len(needed)
    if given is None or (isinstance(given, list) and not given):
        return [None] * count
    listed = given if model.is_joint and isinstance(given, list | tuple) else [given]
    if len(listed) == count:
        return listed
    if len(listed) == sum(needed):
        remaining = iter(listed)
        return [next(remaining) if is_needed else None for is_needed in needed]
    message = (
        f"{counted(count, 'experiment')} need one {flag} each, in their order, but {len(listed):,} "
        f"{'was' if len(listed) == 1 else 'were'} given."
    )
    if len(listed) > count and all(isinstance(one, str | os.PathLike) for one in listed):
        message += " For several files of one, list them under `shots` in a .toml file of experiments."
    raise InputError(message)
