"""`load` and `joint`, which turn any target, with its options, into a noise model.

`load` checks its keywords, picks a reader by the target's type or by its file's ending and content, and builds the
model. It then adds rounds, ties by keys, leakage and explicit ties, in that order. An option that cannot apply to the
target is refused, since ignoring it would answer another question than the user asked.

A new option is declared in three places, and tests/test_front_door.py holds them in step:

1. The signature of `load`, with its default and its documentation.
2. `LoadOptions`, through which a type checker knows the keywords of all other functions that take a target.
3. `read_target` in cli/options.py, with its flag's help.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias, TypedDict, Unpack, cast

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, as_count, as_switch, at_place, one_of, quoted
from qecid.files.code_files.blocks import LAYOUTS, CodeOptions
from qecid.files.code_files.sources import code_from_record, parse_code, read_css
from qecid.files.experiment_files import Several, listed_experiments
from qecid.files.model_files import Pairs, decode_stim, listed_pairs, parse_circuit, parse_dem, parse_model_file
from qecid.files.rates import checked_point
from qecid.files.reading import decode_text, detect_encoding, ending, file_name, files_among, read_bytes, refuse_foreign
from qecid.model.built_in_codes import built_in_code, built_in_notes, is_built_in, nearest_built_in
from qecid.model.code_noise import CHANNELS_OF_A_QUBIT, WITHIN, qubit_noise, repeated, sets_up_to
from qecid.model.codes import StabilizerCode
from qecid.model.dem_noise import circuit_noise, dem_noise, ignored_in
from qecid.model.experiments import joined
from qecid.model.gate_noise import gate_noise, with_noise
from qecid.model.leakage import with_leakage
from qecid.model.noise_model import JoinedRun, NoiseModel, Origin
from qecid.model.paulis import FROM_ONE, counted_from_zero, counts_from_one
from qecid.model.records import Kind, Rounds, Source
from qecid.model.stim_text import check_circuit_size, check_dem_size, exact_source
from qecid.model.ties import tied_by
from qecid.progress import stage
from qecid.text import counted, parse_rate

_CONTENT_MARKS = {
    "toml": r"\[channels[.\]]",
    "dem": r"error(\[[^\]]*\])?\(",
    "stim": r"(DETECTOR|OBSERVABLE_INCLUDE|QUBIT_COORDS|TICK|DEPOLARIZE[12]|[XYZ]_ERROR)\b",
}
"""The start of a line that reveals each format, in a file whose ending says nothing."""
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
"""Anything that `load` takes: a built-in name or a path; a model, code, circuit or detector error model; Pauli
strings; a matrix [X|Z]; a dictionary like {"hx": …, "hz": …}; or a list of whole targets, which are then
experiments on one device.
"""
Counts: TypeAlias = int | str | Sequence[int]
"""One whole number. `verify` also takes several, like "1..3" or range(1, 4)."""
NOISE_KINDS = (*CHANNELS_OF_A_QUBIT, "gates")

ROUNDS_WITHOUT_MEASUREMENT_ERRORS = (
    "No check is misread, so each round is like another shot. --measurement-noise adds misreads."
)


class LoadOptions(TypedDict, total=False):
    """The keywords of `load`, which every function with a target takes too. `load` documents them."""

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
    """Build the noise model of a code, a circuit, a detector error model or a model file.

    Args:
        target: A built-in name, a path, Pauli strings, a matrix [X|Z], a dictionary like {"hx": …, "hz": …}, a
            StabilizerCode, a stim.Circuit, a stim.DetectorErrorModel or a NoiseModel. A list of whole targets, or a
            .toml file of experiments, gives one model of several experiments, as `joint` does.
        hx, hz: Instead of a target, the X and Z check matrices of a CSS code, of shape (checks, qubits), as paths or as
            NumPy or SciPy matrices. One of the two may be left out.
        noise: For a code, the errors on each qubit: `pauli` (the default), `depolarizing`, `xz`, `x` or `z`. For a
            circuit, `gates` makes the rates those of its noise instructions, and not of its detector error model.
        measurement_noise: Whether to add a measurement error on each syndrome bit of a code.
        levels: How many levels deep to concatenate a code with itself. The code must have one logical qubit.
        ties: A mapping from new names to the names or patterns of the parameters that each merges, as `NoiseModel.tied`
            takes it.
        alist_order: `checks-first` or `qubits-first`, where the header of an alist file could mean either.
        layout: How to read a bare matrix: `xz`, `interleaved`, `classical`, `gf4` or `gf4-linear`.
        tie_by: Keys, in a list or parted by commas. All errors that agree in these keys get one rate. For a circuit,
            use `parts`. These ties are made before those of `ties`.
        add_noise: A probability at which noise is added to every operation of a circuit, and to its idle qubits.
        pairs: Where to add two-qubit errors to a code: on pairs within one of the `checks`, on `all` pairs, or on those
            in a file or a list.
        weight: Adds an error to a code for each Pauli operator on 2 to `weight` qubits.
        within: Whether the qubits of each such error lie within one of the `checks` (the default), or anywhere (`all`).
        repeat: The number of rounds in which a code's noise acts and its checks are measured. Rounds share their rates.
        final_round: Whether the checks are then measured once more, without noise.
        leakage: Whether to add a `leak` and a `seep` rate for each qubit of a circuit that lives through its rounds.

    Returns:
        The model. Its `notes` name every choice that was made in reading the target.

    Raises:
        InputError: If the target cannot be read, or an option does not apply to it.

    >>> load("steane", noise="xz")
    <NoiseModel: [[7,1]] code, 6 checks; xz noise: 14 errors in 14 channels, 14 rates>
    >>> load(["ZZI", "IZZ"], noise="x").parameters
    ('q0:X', 'q1:X', 'q2:X')
    >>> load(["ZZI", "IZZ"], noise="x", ties={"p": "q*:X"}).parameters
    ('p',)
    """
    # This must come first, while the arguments are the only local names.
    keywords = cast(LoadOptions, {key: value for key, value in locals().items() if key != "target"})
    given = {key: value for key, value in keywords.items() if not _is_default(key, value)}
    if (sources := listed_experiments(target)) is not None:
        return _from_several(sources, given)
    if isinstance(target, NoiseModel) and target.is_joint and given.keys() - {"ties"}:
        again = _from_several([one.source for one in target.experiments], {**(target.history.options or {}), **given})
        return reduce(NoiseModel.tied, target.history.ties, again)

    options = _checked_options(keywords)
    if (target is None) == (hx is None and hz is None):
        raise InputError("give either a TARGET (a code's name or a file) or a CSS pair with --hx and --hz.")
    with stage("reading the model"):
        if target is None:
            model = _from_code(*read_css(hx, hz, _code_options(options)), options)
        else:
            model = _from_object(target, options)
        model = _in_rounds(model, Rounds(cast(int, options["repeat"]), options["final_round"]))
    if names := [os.path.basename(one)[:200] for one in (target, hx, hz) if isinstance(one, str | os.PathLike)]:
        name = " and ".join(names) + ("" if levels == 1 else f"^{levels}")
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
    """Build one model of several experiments on one device, which share the rates whose names agree.

    Args:
        targets: One target for each experiment, each as `load` takes it.
        options: Keywords of `load`, which apply to every target. For circuits, `noise="gates", tie_by="parts"` names
            each rate by its part of the device, so that different circuits have names in common.

    Returns:
        The model, with one entry of `experiments` for each target.

    >>> model = joint(["ZZI,IZZ", "ZZI,ZIZ"], noise="x")
    >>> len(model.experiments), model.parameters
    (2, ('q0:X', 'q1:X', 'q2:X'))
    """
    is_one = isinstance(targets, str | os.PathLike | stim.Circuit | stim.DetectorErrorModel | NoiseModel)
    return load(Several([targets] if is_one else targets), **options)


def _from_several(sources: list[Source], options: dict[str, Any]) -> NoiseModel:
    """Load each experiment with the given keywords, and join the models.

    Leakage and explicit ties are applied once, to the joint model, since they reach across its experiments.
    """
    ties = options.pop("ties", None)
    each = {key: value for key, value in options.items() if key != "leakage"}
    by_coordinates = False
    if options.get("leakage"):
        each["tie_by"], by_coordinates = _keys_beside_leakage(
            each.get("tie_by"), str(each.get("noise")).lower() == "gates"
        )
    experiments = []
    for source in sources:
        try:
            experiments.append(JoinedRun(source, load(source.target, **each)))
        except InputError as error:
            raise type(error)(str(error) if str(source.target) in str(error) else f"{source.name}: {error}") from None
    model = joined(experiments)
    model = replace(model, history=model.history._replace(options=options))
    if options.get("leakage"):
        model = with_leakage(model, by_coordinates=by_coordinates or "coords" in model.history.keys)
    return model.tied(ties) if ties else model


# Checking the keywords.


def _checked_options(keywords: LoadOptions) -> LoadOptions:
    """Check the value of each keyword, and return them all in a standard form.

    Names come back in lower case, `add_noise` as a float or None, `weight` as an int or None, `repeat` as an int, and
    `within` as "checks" or "all".
    """
    options = keywords.copy()
    hint = " It only adds a rate for each check: give the values with at={'m*': 0.2, …}."
    options["measurement_noise"] = as_switch(options["measurement_noise"], "measurement_noise", hint)
    if options["layout"]:
        options["layout"] = one_of(options["layout"], LAYOUTS, "layout")
    if options["add_noise"] is not None:
        with at_place("--add-noise"):
            options["add_noise"] = float(parse_rate(options["add_noise"]))
    options["weight"], options["within"] = _weight_and_region(options["pairs"], options["weight"], options["within"])
    options["repeat"] = as_count(options["repeat"], "--repeat")
    options["final_round"] = as_switch(options["final_round"], "final_round")
    options["noise"] = _noise_kind(options["noise"])
    return options


def _is_default(key: str, value: object) -> bool:
    """Whether a keyword of `load` has the value that it would have if it were left out."""
    return value is None or value is False or (key in ("levels", "repeat") and isinstance(value, int) and value == 1)


def _noise_kind(noise: str | None) -> str | None:
    """Check the name of a kind of noise, and return it in lower case."""
    if noise and str(noise).lower().startswith("phenom"):
        raise InputError(
            "phenomenological noise is data noise and misread checks in repeated rounds, and then a perfect round. "
            "Write it like --noise x --measurement-noise --repeat 5 --final-round."
        )
    return noise and one_of(noise, NOISE_KINDS, "noise")


def _weight_and_region(pairs: Pairs | None, weight: Counts | None, within: str | None) -> tuple[int | None, str]:
    """Return the checked `weight` and `within`, for which `pairs="checks"` and `pairs="all"` are other spellings."""
    if pairs is not None and (weight is not None or within is not None):
        raise InputError("--pairs checks is --weight 2, and --pairs all is --weight 2 --within all. Give one spelling.")
    if isinstance(pairs, str) and pairs.lower() in WITHIN:
        return 2, pairs.lower()
    if weight is None and within is not None:
        raise InputError("--within says where the errors of --weight lie. Add --weight 2, or leave it out.")
    region = one_of("checks" if within is None else within, WITHIN, "choice for --within")
    return None if weight is None else as_count(weight, "--weight"), region


def _keys_beside_leakage(keys: str | Iterable[str] | None, has_gates: bool) -> tuple[list[str] | None, bool]:
    """Split the keys of `tie_by` for a model that will get leakage.

    Returns the keys that tie the Pauli rates, and whether `coords` was given. A detector error model's rates cannot be
    tied by `coords`, so there that key only names the leakage and seepage rates.
    """
    listed = [key.strip().lower() for key in (keys.split(",") if isinstance(keys, str) else keys or ())]
    return [key for key in listed if has_gates or key != "coords"] or None, "coords" in listed


def _code_options(options: LoadOptions) -> CodeOptions:
    return CodeOptions(options["layout"], options["alist_order"])


def _refuse_unused(
    options: LoadOptions, what: str, *, noise: str | None = None, measurement_noise: bool = False
) -> None:
    """Refuse the options that cannot apply to a target which has its own noise.

    `what` names the target in messages. `noise` is the one kind of noise that it accepts, if any, and
    `measurement_noise` says whether it accepts that option.
    """
    if options["noise"] not in (None, noise):
        remedy = f"Use --noise {noise}, or leave it out." if noise else "Leave it out."
        raise InputError(f"--noise {options['noise']} does not apply to {what}, which has its own noise. {remedy}")
    if options["measurement_noise"] and not measurement_noise:
        raise InputError(f"--measurement-noise does not apply to {what}, which has its own noise. Leave it out.")
    _refuse_layout(options, what)
    if options["pairs"] is not None or options["weight"] is not None:
        flag = "--weight" if options["pairs"] is None else "--pairs"
        raise InputError(f"{flag} adds errors to a code, and does not apply to {what}. Leave it out.")
    if options["add_noise"] is not None and noise != "gates":
        raise InputError(f"--add-noise is for a Stim circuit, and does not apply to {what}. Leave it out.")
    if options["levels"] != 1:
        raise InputError(f"--levels concatenates a code and does not apply to {what}. Leave it out.")


def _refuse_layout(options: LoadOptions, what: str) -> None:
    if options["layout"]:
        raise InputError(f"--layout says how to read a bare matrix, and does not apply to {what}. Leave it out.")


# Building the model of one target. Here `options` holds every keyword, as `_checked_options` returns them.


def _from_object(target: object, options: LoadOptions) -> NoiseModel:
    """Build the model of one target, of any type that `load` takes."""
    if isinstance(target, NoiseModel):
        _refuse_unused(options, "a noise model")
        return target
    if isinstance(target, stim.Circuit):
        return _from_circuit(check_circuit_size(target.copy()), None, options)
    if isinstance(target, stim.DetectorErrorModel):
        _refuse_unused(options, "a detector error model")
        return dem_noise(check_dem_size(target.copy()))
    if isinstance(target, str) and is_built_in(target):
        _refuse_layout(options, "a built-in code")
        return _from_code(built_in_code(target), built_in_notes(target), options)
    if isinstance(target, str) and target != "-" and not os.path.exists(target):
        return _from_inline_text(target, options)
    if isinstance(target, str | os.PathLike):
        with at_place(file_name(target)):
            return _from_file(read_bytes(target), ending(target), options)
    return _from_code(*_code_from_object(target, options), options)


def _code_from_object(target: object, options: LoadOptions) -> tuple[StabilizerCode, list[str]]:
    """Read a code from a Python object such as a matrix or Pauli strings, with notes on how it was read."""
    if isinstance(target, StabilizerCode):
        _refuse_layout(options, "a StabilizerCode")
        return target, []
    if isinstance(target, Mapping):
        return code_from_record(target, _code_options(options))
    if not sparse.issparse(target) and not (isinstance(target, np.ndarray) and target.dtype.kind not in "UO"):
        if not isinstance(target, Iterable) or isinstance(target, bytes | stim.PauliString):
            raise InputError(
                f"a {type(target).__name__} is no target. Give a name, a path, Pauli strings or a circuit."
            )
        target = rows = list(target)
        if all(isinstance(row, str | stim.PauliString) for row in rows):
            _refuse_layout(options, "Pauli strings")
            if counts_from_one(texts := list(map(str, rows))):
                return StabilizerCode.from_paulis(map(counted_from_zero, texts)), [FROM_ONE]
            return StabilizerCode.from_paulis(rows), []
    matrix = gf2.whole_numbers(target)
    if options["layout"] or matrix.data.max(initial=0) > 1:
        return code_from_record(matrix, _code_options(options))
    return StabilizerCode.from_symplectic(matrix), []


def _from_inline_text(text: str, options: LoadOptions) -> NoiseModel:
    """Read a target that names no file. It may be the stabilizers themselves, as in `XZZXI,IXZZX`."""
    if "\n" in text or re.fullmatch(r"[IXYZ_0-9*+\-,; ]*[XYZ][IXYZ_0-9*+\-,; ]*", text):
        # On a command line, commas always part stabilizers.
        is_list = re.fullmatch(r"[XYZ][0-9]+(, ?[XYZ][0-9]+)*|[XYZ]", text)
        return _from_object(text.split(","), options) if is_list else _from_file(text.encode(), "", options)
    if ending(text) or os.sep in text:
        raise InputError(f"{text}: no such file. Check the path.")
    raise InputError(
        f"{quoted(text)} is neither a file nor a built-in code. {nearest_built_in(text)} `qecid codes` lists them."
    )


def _from_file(data: bytes, file_ending: str, options: LoadOptions) -> NoiseModel:
    """Build the model of a file's content. Where the ending names no format, the content decides."""
    refuse_foreign(data, file_ending)
    if file_ending not in (*_CONTENT_MARKS, "npy", "npz", "alist", "mtx", "mat", "json", "yaml", "yml"):
        text = data.decode(detect_encoding(data), errors="replace")
        marked = (name for name, mark in _CONTENT_MARKS.items() if re.search(rf"(?im)^[ \t\ufeff]*{mark}", text))
        file_ending = next(marked, file_ending)
    if file_ending == "stim":
        text = decode_stim(data)
        return _from_circuit(parse_circuit(text), text, options)
    if file_ending == "dem":
        _refuse_unused(options, "a detector error model")
        return dem_noise(parse_dem(decode_stim(data)))
    if file_ending == "toml":
        _refuse_unused(options, "a model file", measurement_noise=True)
        model = parse_model_file(decode_text(data), measurement_noise=options["measurement_noise"])
        checked_point(model, [rate or Fraction(0) for rate in model.rates])
        if detect_encoding(data) == "cp1252" and not "".join(model.parameters).isascii():
            return replace(
                model, notes=(*model.notes, "The file is not UTF-8, so its names were read as Windows-1252.")
            )
        return model
    return _from_code(*parse_code(data, file_ending, _code_options(options)), options)


def _from_circuit(circuit: stim.Circuit, text: str | None, options: LoadOptions) -> NoiseModel:
    """Build a circuit's model. `text` is its source, if it came from a file, whose lines name the gates' rates."""
    _refuse_unused(options, "a circuit", noise="gates")
    has_gate_rates = options["noise"] == "gates"
    notes = ignored_in(circuit, has_gate_rates=has_gate_rates)
    history = Origin()
    if options["add_noise"] is not None:
        rate = float(options["add_noise"])
        besides = "" if circuit == circuit.without_noise() else ", besides the circuit's own"
        no_layers = "" if circuit.num_ticks else " The circuit has no TICK, so it is all one layer."
        notes.append(f"Noise at {rate:g} was added to every operation and idle qubit{besides}.{no_layers}")
        history = Origin(added=(circuit, rate))
        most_errors = limits.ERRORS if has_gate_rates else limits.UNMERGED_ERRORS
        circuit = check_circuit_size(with_noise(circuit, rate, most_errors=most_errors))
        text = None  # the file's lines no longer describe this circuit
    model = gate_noise(circuit, text or exact_source(circuit)) if has_gate_rates else circuit_noise(circuit)
    return replace(model, notes=(*notes, *model.notes), history=history)


def _from_code(code: StabilizerCode, notes: list[str], options: LoadOptions) -> NoiseModel:
    """Put the chosen noise on a code, for one round. `notes` are those from reading the code."""
    if options["noise"] == "gates":
        raise InputError(f"--noise gates needs a Stim circuit. For a code use {', '.join(CHANNELS_OF_A_QUBIT)}.")
    kind = cast(Kind, options["noise"] or "pauli")
    if options["add_noise"] is not None:
        raise InputError("--add-noise is for a Stim circuit. For a code, give the rates with --at.")
    code = code.concatenated(options["levels"])
    sets, of_sets = _sets_of_qubits(code, kind, options, first=int(FROM_ONE in notes))
    within = "listed" if options["weight"] is None else cast(str, options["within"])
    model = qubit_noise(code, kind, measurement_noise=options["measurement_noise"], sets=sets, within=within)
    return replace(model, notes=(*notes, *of_sets))


def _sets_of_qubits(
    code: StabilizerCode, kind: Kind, options: LoadOptions, first: int
) -> tuple[Sequence[tuple[int, ...]], list[str]]:
    """Return the sets of qubits that get errors of their own under `pairs` or `weight`, and notes.

    `first` is the number, 0 or 1, that the code's file gave its first qubit.
    """
    if options["weight"] is None:
        return ([], []) if options["pairs"] is None else listed_pairs(code.num_qubits, options["pairs"], first)
    weight, within, rounds = cast(int, options["weight"]), cast(str, options["within"]), cast(int, options["repeat"])
    lighter = code.num_qubits * len("".join(CHANNELS_OF_A_QUBIT[kind]))
    if options["measurement_noise"]:
        lighter += code.num_checks
    sets = sets_up_to(code, weight, within, rounds=rounds, lighter=lighter)
    notes = []
    if (heaviest := len(sets[-1]) if sets else 1) < weight:
        holder = "The code has" if within == "all" else "The largest check has"
        notes.append(f"{holder} at most {counted(heaviest, 'qubit')}, so no error acts on more.")
    if sets and kind in ("x", "z"):
        notes.append(f"--noise {kind} is about single qubits. The errors on several have X, Y and Z.")
    return sets, notes


def _in_rounds(model: NoiseModel, rounds: Rounds) -> NoiseModel:
    """Repeat a code's one-round model, if `repeat` or `final_round` asks for that."""
    if rounds == Rounds():
        return model
    flag = "--repeat" if rounds.noisy > 1 else "--final-round"
    if model.code is None or model.rounds != Rounds():
        raise InputError(f"{flag} gives a code rounds, and this target has its own. Leave it out.")
    if not model.readout_flips.nnz:
        note = ROUNDS_WITHOUT_MEASUREMENT_ERRORS
        model = replace(model, notes=(*model.notes, note))
    return repeated(model, rounds)
