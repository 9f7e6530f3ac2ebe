"""`load`: checks the options, has each target built, and then joins and ties the models."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias, TypedDict, Unpack

import stim
from numpy.typing import NDArray

from qecid.identify import formats
from qecid.identify.building import (
    Options,
    from_object,
    on_code,
)
from qecid.identify.codes import (
    StabilizerCode,
)
from qecid.identify.errors import InputError, as_count, as_switch, at_place, one_of
from qecid.identify.formats import (
    LAYOUTS,
    CodeOptions,
    Pairs,
    Several,
    listed_experiments,
)
from qecid.identify.model import Experiment, NoiseModel
from qecid.identify.noise import (
    CHANNELS_OF_A_QUBIT,
    WITHIN,
    joined,
    repeated,
    tied_by,
    with_leakage,
)
from qecid.identify.progress import stage
from qecid.identify.records import Rounds, Source
from qecid.identify.text import (
    ending,
    files_among,
    parse_rate,
)

Target: TypeAlias = (
    str
    | os.PathLike[str]
    | NoiseModel
    | StabilizerCode
    | stim.Circuit
    | stim.DetectorErrorModel
    | Iterable[str | stim.PauliString]
    | Sequence[str | os.PathLike[str] | NoiseModel | stim.Circuit | stim.DetectorErrorModel]
    | NDArray[Any]
    | Iterable[Iterable[int]]
    | Mapping[str, Any]
)
"""A name or path; a model, code or circuit; Pauli strings; a matrix [X|Z]; or a dictionary like {"hx": …, "hz": …}."""
Counts: TypeAlias = int | str | Sequence[int]
"""One number; or for `verify` several, like "1..3" or range(1, 4)."""

NOISE_KINDS = (*CHANNELS_OF_A_QUBIT, "gates")


class LoadOptions(TypedDict, total=False):
    """The keywords of `load`, which every function with a target takes too."""

    hx: Any
    hz: Any
    noise: str | None
    measurement_noise: bool
    levels: int
    ties: Mapping[str, str | Iterable[str]] | None
    alist_order: str | None
    layout: str | None
    tie_by: str | Iterable[str] | None
    add_noise: float | Fraction | str | None
    pairs: Pairs | None
    weight: Counts | None
    within: str | None
    repeat: Counts
    final_round: bool
    leakage: bool


def load(
    target: Target | None = None,
    *,
    hx: Any = None,
    hz: Any = None,
    noise: str | None = None,
    measurement_noise: bool = False,
    levels: int = 1,
    ties: Mapping[str, str | Iterable[str]] | None = None,
    alist_order: str | None = None,
    layout: str | None = None,
    tie_by: str | Iterable[str] | None = None,
    add_noise: float | Fraction | str | None = None,
    pairs: Pairs | None = None,
    weight: Counts | None = None,
    within: str | None = None,
    repeat: Counts = 1,
    final_round: bool = False,
    leakage: bool = False,
) -> NoiseModel:
    """The noise model of a code, circuit or model file.

    Args:
        target: A built-in name, a path, Pauli strings, a matrix [X|Z], a dictionary like {"hx": …, "hz": …}, a
            StabilizerCode, a stim.Circuit, a stim.DetectorErrorModel or a NoiseModel. A list of whole targets, or
            a .toml file of experiments, is `joint`.
        hx, hz: Instead of a target, the check matrices of a CSS code, as paths or NumPy or SciPy matrices.
        noise: For a code `pauli` (the default), `depolarizing`, `xz`, `x` or `z`; for a circuit, `gates`.
        measurement_noise: Adds a flip of each syndrome bit of a code.
        levels: Concatenates a code with one logical qubit this deep.
        ties: Merges parameters, as `NoiseModel.tied` does.
        alist_order: `checks-first` or `qubits-first`, where an alist file could be either.
        layout: How to read a bare matrix: `xz`, `interleaved`, `classical`, `gf4` or `gf4-linear`.
        tie_by: Gives one rate to all that agree in these keys. For a circuit, use `parts`. It comes before `ties`.
        add_noise: Adds noise at this rate to every operation of a circuit, and to its idle qubits.
        pairs: Adds two-qubit errors to a code: on pairs within `checks`, on `all`, or on those in a file or list.
        weight, within: Adds an error for each Pauli on 2 to `weight` qubits, within one of the `checks` or on `all`.
        repeat: Repeats a code's noise and readings in this many rounds, which share their rates.
        final_round: Then reads the checks once more, without noise.
        leakage: Adds a `leak` and a `seep` rate for each qubit of a circuit that lives through its rounds.

    >>> load("steane", noise="xz")
    <NoiseModel: [[7,1]] code, 6 checks; xz noise: 14 errors in 14 channels, 14 rates>
    >>> load(["ZZI", "IZZ"], noise="x").parameters
    ('q0:X', 'q1:X', 'q2:X')
    """
    given = {key: value for key, value in locals().items() if key != "target" and not _is_default(key, value)}
    if (sources := listed_experiments(target)) is not None:
        return _of_several(sources, given)
    if isinstance(target, NoiseModel) and target.experiments and given.keys() - {"ties"}:
        again = _of_several([one.source for one in target.experiments], {**(target.history.options or {}), **given})
        return reduce(NoiseModel.tied, target.history.ties, again)
    hint = " It only adds a rate for each check: give the values with at={'m*': 0.2, …}."
    measurement_noise = as_switch(measurement_noise, "measurement_noise", hint)
    reading = CodeOptions(layout and one_of(layout, LAYOUTS, "layout"), alist_order)
    with at_place("--add-noise"):
        added = None if add_noise is None else float(parse_rate(add_noise))
    heavier = _heavier_errors(pairs, weight, within)
    rounds = Rounds(as_count(repeat, "--repeat"), as_switch(final_round, "final_round"))
    options = Options(_noise_kind(noise), measurement_noise, levels, reading, added, rounds, *heavier)
    if (target is None) == (hx is None and hz is None):
        raise InputError("give either a TARGET (a code's name or a file) or a CSS pair with --hx and --hz.")
    with stage("reading the model"):
        model = on_code(*formats.read_css(hx, hz, reading), options) if target is None else from_object(target, options)
        model = _in_rounds(model, rounds)
    if names := [os.path.basename(given)[:200] for given in (target, hx, hz) if isinstance(given, str | os.PathLike)]:
        name = " and ".join(names) + f"^{levels}" * (levels != 1)
        model = replace(model, history=model.history._replace(name=name, files=files_among(target, hx, hz, pairs)))
    is_alist = (isinstance(one, str | os.PathLike) and ending(one) == "alist" for one in (target, hx, hz))
    if alist_order is not None and not any(is_alist):
        model = replace(model, notes=(*model.notes, "--alist-order is not used, since no .alist file is read."))
    keys, by_coordinates = _keys_beside_leakage(tie_by, model.kind == "gates") if leakage else (tie_by, False)
    if model.leakage and (leakage or tie_by):
        raise InputError("this model has its leakage already. Give --tie-by and --leakage with its circuit.")
    model = model if keys is None else tied_by(model, keys)
    if as_switch(leakage, "leakage", " It only adds the rates: give their values with at=."):
        model = with_leakage(model, by_coordinates=by_coordinates or "coords" in model.history.keys)
    return model.tied(ties) if ties else model


def joint(targets: Iterable[Target], **options: Unpack[LoadOptions]) -> NoiseModel:
    """One model of several experiments on one device, which share the rates whose names agree.

    Args:
        targets, options: Each as for `load`. For circuits, `noise="gates", tie_by="parts"` gives common names.

    >>> joint(["ZZI,IZZ", "ZZI,ZIZ"], noise="x").parameters
    ('q0:X', 'q1:X', 'q2:X')
    """
    is_one = isinstance(targets, str | os.PathLike | stim.Circuit | stim.DetectorErrorModel | NoiseModel)
    return load(Several([targets] if is_one else targets), **options)


def _keys_beside_leakage(keys: str | Iterable[str] | None, has_gates: bool) -> tuple[list[str] | None, bool]:
    """Beside a detector error model's rates, `coords` only names leak and seep."""
    listed = [key.strip().lower() for key in (keys.split(",") if isinstance(keys, str) else keys or ())]
    return [key for key in listed if has_gates or key != "coords"] or None, "coords" in listed


def _is_default(key: str, value: object) -> bool:
    return value is None or value is False or (key in ("levels", "repeat") and isinstance(value, int) and value == 1)


def _of_several(sources: list[Source], options: dict[str, Any]) -> NoiseModel:
    ties, experiments = options.pop("ties", None), []
    each, by_coordinates = {key: value for key, value in options.items() if key != "leakage"}, False
    if options.get("leakage"):
        each["tie_by"], by_coordinates = _keys_beside_leakage(
            each.get("tie_by"), str(each.get("noise")).lower() == "gates"
        )
    for source in sources:
        try:
            experiments.append(Experiment(source, load(source.target, **each)))
        except InputError as error:
            raise type(error)(str(error) if str(source.target) in str(error) else f"{source.name}: {error}") from None
    model = joined(experiments)
    model = replace(model, history=model.history._replace(options=options))
    if options.get("leakage"):
        model = with_leakage(model, by_coordinates=by_coordinates or "coords" in model.history.keys)
    return model.tied(ties) if ties else model


def _noise_kind(noise: str | None) -> str | None:
    if noise and str(noise).lower().startswith("phenom"):
        raise InputError(
            "phenomenological noise is data noise and misread checks in repeated rounds, and then a perfect round. "
            "Write it like --noise x --measurement-noise --repeat 5 --final-round."
        )
    return noise and one_of(noise, NOISE_KINDS, "noise")


def _heavier_errors(
    pairs: Pairs | None, weight: Counts | None, within: str | None
) -> tuple[Pairs | None, int | None, str]:
    if pairs is not None and (weight is not None or within is not None):
        raise InputError("--pairs checks is --weight 2, and --pairs all is --weight 2 --within all. Give one spelling.")
    if isinstance(pairs, str) and pairs.lower() in WITHIN:
        return pairs, 2, pairs.lower()
    if weight is None and within is not None:
        raise InputError("--within says where the errors of --weight lie. Add --weight 2, or leave it out.")
    region = one_of("checks" if within is None else within, WITHIN, "choice for --within")
    return pairs, None if weight is None else as_count(weight, "--weight"), region


def _in_rounds(model: NoiseModel, rounds: Rounds) -> NoiseModel:
    if rounds == Rounds():
        return model
    flag = "--repeat" if rounds.noisy > 1 else "--final-round"
    if model.code is None or model.rounds != Rounds():
        raise InputError(f"{flag} gives a code rounds, and this target has its own. Leave it out.")
    if not model.readout_flips.nnz:
        note = "No check is misread, so each round is like another shot. --measurement-noise adds misreads."
        model = replace(model, notes=(*model.notes, note))
    return repeated(model, rounds)
