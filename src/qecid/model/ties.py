"""`--tie-by`: one rate for all errors that agree in some keys, such as their gate, their qubits or their part.

Each key gives every error a value, like `CZ` for `gate`. An error's values, joined by spaces, are the new name of its
rate, and rates with the same name become one. The names hold no line numbers and no detector numbers, so they carry
over to other circuits and other numbers of rounds. `NoiseModel.tied` ties by patterns of names instead.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import stim

from qecid import gf2
from qecid.errors import InputError, one_of
from qecid.model.circuit_parts import (
    SHORT_WAIT,
    Part,
    Placed,
    in_order_of_places,
    notes_on_owners,
    parts_in,
    with_qubits_as,
)
from qecid.model.dem_noise import dem_table
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import Step, gate_data
from qecid.model.parts import device_parts, part_names, place_names
from qecid.model.records import Location
from qecid.model.rounds import Coordinates, coordinates_of

PARTS = ("parts",)
"""The keys of `--tie-by parts`."""
_KEYS = {
    "gates": ("parts", "gate", "qubits", "coords", "rate", "tag", "operation"),
    "dem": ("parts", "place", "rate", "tag"),
    "code": ("qubits", "pauli"),
}
"""The keys that each family of models can be tied by."""
_ONLY_LETTERS = str.maketrans("", "", "q0123456789: ")
"""Reduces a channel's name like `q0:X q3:Z` to its letters, `XZ`."""
NATURAL_TIES = {
    "gates": (("gate", "qubits", "rate"), ("gate", "qubits"), ("gate",), PARTS),
    "dem": (("place",), PARTS),
    "code": (("qubits",), ("pauli",)),
}
"""For each family of models, the sets of keys that a verdict tries, to say what rank each tie would give."""


def tied_by(model: NoiseModel, keys: str | Iterable[str]) -> NoiseModel:
    """Return the model with one rate for all errors that agree in `keys`, a list or a text with commas.

    Notes are added where the names rest on a guess: which operation owns some noise, or which coordinate is time.
    """
    chosen = _checked_keys(model, keys)
    if model.kind == "gates":
        tied = tied_by_names(model, _gate_names(model, chosen), chosen)
        notes = notes_on_owners(device_parts(model)) if goes_by_operations(tied) else []
        return replace(tied, notes=(*model.notes, *notes)) if notes else tied
    columns = [dem_values(model, key) if model.kind == "dem" else _code_values(model, key) for key in chosen]
    names = columns[0] if len(columns) == 1 else [" ".join(filter(None, row)) for row in zip(*columns, strict=True)]
    tied = tied_by_names(model, [name or "untagged" for name in names], chosen)
    if model.kind == "dem" and {"place", "parts"} & {*chosen}:
        return replace(tied, notes=(*model.notes, _coordinates(model, chosen[0]).describe()))
    return tied


def tied_by_names(model: NoiseModel, names: Sequence[str], keys: tuple[str, ...]) -> NoiseModel:
    """Return the model whose rates have these `names`, given one for each error. `keys` go into its history.

    An InputError is raised if errors that share a rate already would get different names.
    """
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    groups = np.fromiter(map(numbers.__getitem__, names), int, len(names))
    of_parameters = np.zeros(model.num_parameters, int)
    of_parameters[model.error_parameter] = groups
    if (of_parameters[model.error_parameter] != groups).any():
        raise InputError(
            f"--tie-by {','.join(keys)} would split rates that are tied already. Give it the untied target."
        )
    distinct = list(numbers)
    return model.renamed([distinct[group] for group in of_parameters.tolist()], model.history._replace(keys=keys))


def family_of(model: NoiseModel) -> str:
    """Return `gates`, `dem` or `code`, which decides the keys that a model can be tied by."""
    return model.kind if model.kind in ("gates", "dem") else "code"


def goes_by_operations(model: NoiseModel) -> bool:
    """Return whether the names of a model's rates depend on which operation each piece of noise belongs to."""
    return model.kind == "gates" and not {"parts", "operation"}.isdisjoint(model.history.keys)


def names_in_version_2(model: NoiseModel) -> dict[str, list[str]]:
    """Map each rate whose noise had other names in format version 2 to those names, the most common first.

    That version gave no owner to noise that stands apart from its operation.
    """
    sources = defaultdict[str, Counter[str]](Counter)
    for experiment in model.experiments:
        own = experiment.model
        if goes_by_operations(own) and any(placed.stands_apart for placed in device_parts(own)):
            new, old = (_gate_names(own, own.history.keys, only_usual_places=choice) for choice in (False, True))
            for new_name, old_name in zip(new, old, strict=True):
                sources[new_name][old_name] += 1
    return {new: [old for old, _ in olds.most_common()] for new, olds in sources.items() if set(olds) != {new}}


def _checked_keys(model: NoiseModel, keys: str | Iterable[str]) -> tuple[str, ...]:
    """Return the keys in lower case and without repeats, or raise an InputError if they do not suit the model."""
    chosen = [key.strip().lower() for key in (keys.split(",") if isinstance(keys, str) else keys)]
    if model.kind == "custom":
        raise InputError("--tie-by does not apply to a model file. Tie rates by name in the file, or use --tie.")
    if {"qubits", "coords"} <= {*chosen}:
        raise InputError("--tie-by takes qubits by their numbers or by their coords. Give one of the two.")
    if model.kind == "dem" and {"place", "parts"} & {*chosen}:  # those go by coordinates already
        chosen = [key for key in chosen if key != "coords"]
    if model.circuit is not None and model.kind != "gates" and {"gate", "qubits", "coords", "operation"} & {*chosen}:
        raise InputError(f"--tie-by {','.join(chosen)} is about gates. Add --noise gates, or use --tie-by parts.")
    return tuple(one_of(key, _KEYS[family_of(model)], "key to tie by") for key in dict.fromkeys(chosen or [""]))


def short_waits(model: NoiseModel) -> dict[str, str]:
    """Map each name that leaves out that its wait is during one-qubit gates to the full name that says so."""
    if model.kind != "gates" or "parts" not in model.history.keys or model.history.ties:
        return {}
    if not any(placed.part.is_short_wait for placed in device_parts(model)):
        return {}
    pairs = set(zip(model.error_parameter.tolist(), _gate_names(model, model.history.keys, in_full=True), strict=True))
    return {model.parameters[position]: name for position, name in pairs if name != model.parameters[position]}


def _gate_names(
    model: NoiseModel, keys: tuple[str, ...], *, in_full: bool = False, only_usual_places: bool = False
) -> list[str]:
    """Return the new name of each error of a gate model.

    With `in_full`, every wait during one-qubit gates says so. `only_usual_places` gives the names of format version 2.
    """
    known: dict[object, list[str]] = {}
    names = []
    placed, places = _placed(model, by_coordinates="coords" in keys, only_usual_places=only_usual_places)
    for location, (step, operation, part, _) in zip(model.locations, placed, strict=True):
        # Equal statements share their rates, which are slow to hash.
        if (key := (id(location.rates), location.targets, operation, part)) not in known:
            part = part._replace(during=SHORT_WAIT) if in_full and part.is_short_wait else part
            values = {"parts": part.name, "operation": operation, **_gate_and_qubits(location, step)}
            if "coords" in keys:
                spots = _gate_and_qubits(location._replace(targets=step.targets), step)["qubits"]
                values["coords"] = "" if "parts" in keys else with_qubits_as(spots, places)
                values["parts"] = with_qubits_as(part.name, places)
            known[key] = location_names(_in_order(location, part) if "parts" in keys else location, values, keys)
        names += known[key]
    return names


def _placed(model: NoiseModel, *, by_coordinates: bool, only_usual_places: bool) -> tuple[list[Placed], dict[int, str]]:
    """Return the part of each location, and with `by_coordinates` the place of each qubit number in those parts."""
    if not only_usual_places:
        untied = model.history.untied or model
        return untied.noise_parts_by_coordinates if by_coordinates else (device_parts(model), {})
    assert model.circuit is not None
    circuit, places = in_order_of_places(model.circuit) if by_coordinates else (model.circuit, [])
    return parts_in(circuit, only_usual_places=True), dict(enumerate(places))


def _gate_and_qubits(location: Location, step: Step) -> dict[str, str]:
    """Return a location's values for the keys `gate` and `qubits`."""
    if step.operation:
        return {"gate": step.operation.name, "qubits": step.operation.targets}
    if step.channel is None:
        return {"gate": "MPAD", "qubits": ""}
    is_symmetric = gate_data(location.gate).is_symmetric_gate
    return {"gate": location.gate, "qubits": " ".join(map(str, location.qubits)) if is_symmetric else location.targets}


def _in_order(location: Location, part: Part) -> Location:
    """Return the location with the letters of its Paulis in the order of the part's qubits."""
    return location._replace(paulis=tuple(pauli[::-1] for pauli in location.paulis)) if part.is_reversed else location


def location_names(location: Location, values: Mapping[str, str], keys: tuple[str, ...]) -> list[str]:
    """Return the new name of each error of one location.

    `values` has the value of each key but `rate` and `tag`, which the location holds itself. If the location has a rate
    for each error, each name ends with its Pauli, like `:XZ`.
    """
    names = []
    for rate, pauli in zip(location.rates, location.paulis, strict=False):
        words = (_rate_text(rate) if key == "rate" else location.tag if key == "tag" else values[key] for key in keys)
        name = " ".join(filter(None, words)) or ("no qubit" if {"qubits", "coords"} & {*keys} else "untagged")
        names.append(name if len(location.rates) == 1 else f"{name}:{pauli}")
    return names * (len(location.paulis) // len(names))


def _rate_text(rate: Fraction | None) -> str:
    if rate is None:
        raise InputError(
            "--tie-by rate needs the target's own rates, which its ties have merged. Give the untied target."
        )
    return repr(float(rate)).removesuffix(".0")


def dem_values(model: NoiseModel, key: str) -> list[str]:
    """Return the value of `key` for each error of a detector error model."""
    if key == "rate":
        # Stim's merging leaves rounding errors in rates that are meant to be equal.
        texts = [_rate_text(rate and Fraction(f"{float(rate):.12g}")) for rate in model.rates]
        return [texts[parameter] for parameter in model.error_parameter.tolist()]
    if key == "tag":
        return ["+".join(sorted(map(_unescaped, tags))) for tags in written_tags(model)]
    return (part_names if key == "parts" else place_names)(model, _coordinates(model, key))


def written_tags(model: NoiseModel) -> list[set[str]]:
    """Return, for each error of a detector error model, the tags of the lines that merged into it, with escapes."""
    if model.dem is None:
        raise InputError("--tie-by tag needs one detector error model.")
    table = dem_table(model.dem, model.num_detectors, model.num_observables)
    tags: defaultdict[bytes, set[str]] = defaultdict(set)
    for effect, tag in zip(gf2.row_keys(table.effects), table.tags, strict=True):
        tags[effect].add(tag)
    return [tags[effect] - {""} for effect in gf2.row_keys(gf2.join(model.detectors, model.observables))]


@cache
def _unescaped(tag: str) -> str:
    """Let Stim undo the escapes in a tag."""
    return str(stim.DetectorErrorModel(f"error[{tag}](0)")[0].tag)


def _coordinates(model: NoiseModel, key: str) -> Coordinates:
    """Return the detectors' places and times, or raise an InputError that says why `key` needs them."""
    coordinates = coordinates_of(model)
    other_way = " For a circuit, --noise gates --tie-by parts needs none." if model.circuit else ""
    if coordinates is None:
        raise InputError(
            f"--tie-by {key} needs coordinates on every detector, one of which counts the rounds.{other_way}"
        )
    if key == "parts" and coordinates.may_miss_the_rounds:
        raise InputError(
            "--tie-by parts needs a coordinate that counts the rounds, but the detectors' coordinates come round "
            f"again. Add SHIFT_COORDS to each round.{other_way}"
        )
    return coordinates


def _code_values(model: NoiseModel, key: str) -> list[str]:
    """Return the value of `key` for each error on a code, from its channel's name, like `q3:X`, `q0:X q3:Z` or `m2`."""
    # All names as one text, since there may be millions.
    text, sizes = "\n".join(model.channel_names), np.diff(model.channel_starts)
    text = (
        text.replace(":X", "").replace(":Y", "").replace(":Z", "") if key == "qubits" else text.translate(_ONLY_LETTERS)
    )
    values = np.repeat(np.array(list(map(sys.intern, text.split("\n"))), object), sizes)
    if key == "pauli":
        several = np.flatnonzero(sizes[model.error_channel] > 1)
        letters = np.array(list("XYZ"))[several - model.channel_starts[model.error_channel[several]]]
        values[several] = np.where(model.error_divisor[several] == 1, letters, "XYZ").tolist()
    return list(values)
