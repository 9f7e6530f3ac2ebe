"""Builds the model of one target, of whatever type, under options that have been checked."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import numpy as np
import stim
from scipy import sparse

from qecid.identify import formats, gf2, limits
from qecid.identify.codes import (
    FROM_ONE,
    StabilizerCode,
    built_in_code,
    built_in_notes,
    counted_from_zero,
    counts_from_one,
    is_built_in,
    nearest_built_in,
)
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.formats import (
    CodeOptions,
    Pairs,
    listed_pairs,
    parse_model_file,
    refuse_foreign,
)
from qecid.identify.model import History, NoiseModel
from qecid.identify.noise import (
    CHANNELS_OF_A_QUBIT,
    circuit_noise,
    dem_noise,
    gate_noise,
    ignored_in,
    qubit_noise,
    sets_up_to,
    with_noise,
)
from qecid.identify.rates import checked
from qecid.identify.records import Kind, Rounds
from qecid.identify.text import (
    check_circuit_size,
    check_dem_size,
    counted,
    decode_stim,
    decode_text,
    detect_encoding,
    ending,
    exact_source,
    file_name,
    parse_circuit,
    parse_dem,
    read_bytes,
)

_CONTENT_MARKS = {
    "toml": r"\[channels[.\]]",
    "dem": r"error(\[[^\]]*\])?\(",
    "stim": r"(DETECTOR|OBSERVABLE_INCLUDE|QUBIT_COORDS|TICK|DEPOLARIZE[12]|[XYZ]_ERROR)\b",
}


@dataclass(frozen=True)
class Options:
    noise: str | None
    measurement_noise: bool
    levels: int
    reading: CodeOptions
    add_noise: float | None
    rounds: Rounds
    pairs: Pairs | None
    weight: int | None
    within: str

    def refuse_layout(self, what: str) -> None:
        if self.reading.layout:
            raise InputError(f"--layout says how to read a bare matrix, and does not apply to {what}. Leave it out.")

    def refuse_unused(self, what: str, *, noise: str | None = None, measurement_noise: bool = False) -> None:
        """An option that cannot apply is an error: ignoring it would answer another question."""
        if self.noise not in (None, noise):
            remedy = f"Use --noise {noise}, or leave it out." if noise else "Leave it out."
            raise InputError(f"--noise {self.noise} does not apply to {what}, which has its own noise. {remedy}")
        if self.measurement_noise and not measurement_noise:
            raise InputError(f"--measurement-noise does not apply to {what}, which has its own noise. Leave it out.")
        self.refuse_layout(what)
        if self.pairs is not None or self.weight is not None:
            flag = "--weight" if self.pairs is None else "--pairs"
            raise InputError(f"{flag} adds errors to a code, and does not apply to {what}. Leave it out.")
        if self.add_noise is not None and noise != "gates":
            raise InputError(f"--add-noise is for a Stim circuit, and does not apply to {what}. Leave it out.")
        if self.levels != 1:
            raise InputError(f"--levels concatenates a code and does not apply to {what}. Leave it out.")


def from_object(target: object, options: Options) -> NoiseModel:
    if isinstance(target, NoiseModel):
        options.refuse_unused("a noise model")
        return target
    if isinstance(target, stim.Circuit):
        return _from_circuit(check_circuit_size(target.copy()), None, options)
    if isinstance(target, stim.DetectorErrorModel):
        options.refuse_unused("a detector error model")
        return dem_noise(check_dem_size(target.copy()))
    if isinstance(target, str) and is_built_in(target):
        options.refuse_layout("a built-in code")
        return on_code(built_in_code(target), built_in_notes(target), options)
    if isinstance(target, str) and target != "-" and not os.path.exists(target):
        return _from_inline_text(target, options)
    if isinstance(target, str | os.PathLike):
        with at_place(file_name(target)):
            return _from_file(read_bytes(target), ending(target), options)
    return on_code(*_code_from_object(target, options), options)


def _code_from_object(target: object, options: Options) -> tuple[StabilizerCode, list[str]]:
    if isinstance(target, StabilizerCode):
        options.refuse_layout("a StabilizerCode")
        return target, []
    if isinstance(target, Mapping):
        return formats.code_from_record(target, options.reading)
    if not sparse.issparse(target) and not (isinstance(target, np.ndarray) and target.dtype.kind not in "UO"):
        if not isinstance(target, Iterable) or isinstance(target, bytes | stim.PauliString):
            raise InputError(
                f"a {type(target).__name__} is no target. Give a name, a path, Pauli strings or a circuit."
            )
        target = rows = list(target)
        if all(isinstance(row, str | stim.PauliString) for row in rows):
            options.refuse_layout("Pauli strings")
            if counts_from_one(texts := list(map(str, rows))):
                return StabilizerCode.from_paulis(map(counted_from_zero, texts)), [FROM_ONE]
            return StabilizerCode.from_paulis(rows), []
    matrix = gf2.whole_numbers(target)
    if options.reading.layout or matrix.data.max(initial=0) > 1:
        return formats.code_from_record(matrix, options.reading)
    return StabilizerCode.from_symplectic(matrix), []


def _from_inline_text(text: str, options: Options) -> NoiseModel:
    """A target that is no file may be the stabilizers themselves, as in `XZZXI,IXZZX`."""
    if "\n" in text or re.fullmatch(r"[IXYZ_0-9*+\-,; ]*[XYZ][IXYZ_0-9*+\-,; ]*", text):
        # On a command line, commas always part stabilizers.
        is_list = re.fullmatch(r"[XYZ][0-9]+(, ?[XYZ][0-9]+)*|[XYZ]", text)
        return from_object(text.split(","), options) if is_list else _from_file(text.encode(), "", options)
    if ending(text) or os.sep in text:
        raise InputError(f"{text}: no such file. Check the path.")
    raise InputError(
        f"{quoted(text)} is neither a file nor a built-in code. {nearest_built_in(text)} `qecid codes` lists them."
    )


def _from_file(data: bytes, file_ending: str, options: Options) -> NoiseModel:
    refuse_foreign(data, file_ending)
    if file_ending not in (*_CONTENT_MARKS, "npy", "npz", "alist", "mtx", "mat", "json", "yaml", "yml"):
        text = data.decode(detect_encoding(data), errors="replace")
        marked = (name for name, mark in _CONTENT_MARKS.items() if re.search(rf"(?im)^[ \t\ufeff]*{mark}", text))
        file_ending = next(marked, file_ending)
    if file_ending == "stim":
        text = decode_stim(data)
        return _from_circuit(parse_circuit(text), text, options)
    if file_ending == "dem":
        options.refuse_unused("a detector error model")
        return dem_noise(parse_dem(decode_stim(data)))
    if file_ending == "toml":
        options.refuse_unused("a model file", measurement_noise=True)
        model = parse_model_file(decode_text(data), measurement_noise=options.measurement_noise)
        checked(model, [rate or Fraction(0) for rate in model.rates])
        if detect_encoding(data) == "cp1252" and not "".join(model.parameters).isascii():
            return replace(
                model, notes=(*model.notes, "The file is not UTF-8, so its names were read as Windows-1252.")
            )
        return model
    return on_code(*formats.parse_code(data, file_ending, options.reading), options)


def _from_circuit(circuit: stim.Circuit, text: str | None, options: Options) -> NoiseModel:
    options.refuse_unused("a circuit", noise="gates")
    notes, history = ignored_in(circuit, has_gate_rates=options.noise == "gates"), History()
    if options.add_noise is not None:
        besides = "" if circuit == circuit.without_noise() else ", besides the circuit's own"
        no_layers = "" if circuit.num_ticks else " The circuit has no TICK, so it is all one layer."
        notes.append(f"Noise at {options.add_noise:g} was added to every operation and idle qubit{besides}.{no_layers}")
        history = History(added=(circuit, options.add_noise))
        most_errors = limits.ERRORS if options.noise == "gates" else limits.UNMERGED_ERRORS
        circuit, text = check_circuit_size(with_noise(circuit, options.add_noise, most_errors=most_errors)), None
    model = gate_noise(circuit, text or exact_source(circuit)) if options.noise == "gates" else circuit_noise(circuit)
    return replace(model, notes=(*notes, *model.notes), history=history)


def on_code(code: StabilizerCode, notes: list[str], options: Options) -> NoiseModel:
    if options.noise == "gates":
        raise InputError(f"--noise gates needs a Stim circuit. For a code use {', '.join(CHANNELS_OF_A_QUBIT)}.")
    kind = cast(Kind, options.noise or "pauli")
    if options.add_noise is not None:
        raise InputError("--add-noise is for a Stim circuit. For a code, give the rates with --at.")
    code = code.concatenated(options.levels)
    sets, of_sets = _sets_of_qubits(code, kind, options, first=int(FROM_ONE in notes))
    within = "listed" if options.weight is None else options.within
    model = qubit_noise(code, kind, measurement_noise=options.measurement_noise, sets=sets, within=within)
    return replace(model, notes=(*notes, *of_sets))


def _sets_of_qubits(
    code: StabilizerCode, kind: Kind, options: Options, first: int
) -> tuple[Sequence[tuple[int, ...]], list[str]]:
    """Those that get errors of their own, with notes."""
    if options.weight is None:
        return ([], []) if options.pairs is None else listed_pairs(code.num_qubits, options.pairs, first)
    lighter = code.num_qubits * len("".join(CHANNELS_OF_A_QUBIT[kind])) + code.num_checks * options.measurement_noise
    sets = sets_up_to(code, options.weight, options.within, rounds=options.rounds.noisy, lighter=lighter)
    notes = []
    if (heaviest := len(sets[-1]) if sets else 1) < options.weight:
        holder = "The code has" if options.within == "all" else "The largest check has"
        notes.append(f"{holder} at most {counted(heaviest, 'qubit')}, so no error acts on more.")
    if sets and kind in ("x", "z"):
        notes.append(f"--noise {kind} is about single qubits. The errors on several have X, Y and Z.")
    return sets, notes
