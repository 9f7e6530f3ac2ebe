"""`tie_by`: one rate for all that agree in some keys. The names hold no line numbers and no detector numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from qecid.identify import gf2
from qecid.identify.errors import InputError, one_of
from qecid.identify.model import Location, NoiseModel
from qecid.identify.noise.error_lines import dem_table
from qecid.identify.noise.operations import operations_of
from qecid.identify.noise.rounds import place_names

_KEYS = {
    "gates": ("gate", "qubits", "rate", "tag", "operation"),
    "dem": ("place", "rate", "tag"),
    "code": ("qubits", "pauli"),
}
NATURAL_TIES = {
    "gates": (("gate", "qubits", "rate"), ("gate", "qubits"), ("gate",)),
    "dem": (("place",),),
    "code": (("qubits",), ("pauli",)),
}


def family_of(model: NoiseModel) -> str:
    return model.kind if model.kind in ("gates", "dem") else "code"


def tied_by(model: NoiseModel, keys: str | Iterable[str]) -> NoiseModel:
    chosen = _checked_keys(model, keys)
    if model.kind == "gates":
        names, of_errors = _gate_names(model, chosen)
    else:
        columns = [_dem_values(model, key) if model.kind == "dem" else _code_values(model, key) for key in chosen]
        names = [" ".join(filter(None, values)) or "untagged" for values in zip(*columns, strict=True)]
        of_errors = np.arange(model.num_errors)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    groups = np.array([numbers[name] for name in names])[of_errors]
    of_parameters = np.zeros(model.num_parameters, int)
    of_parameters[model.error_parameter] = groups
    if (of_parameters[model.error_parameter] != groups).any():
        raise InputError(
            f"--tie-by {','.join(chosen)} would split rates that are tied already. Give it the untied target."
        )
    distinct = list(numbers)
    return model.renamed([distinct[group] for group in of_parameters.tolist()])


def _checked_keys(model: NoiseModel, keys: str | Iterable[str]) -> list[str]:
    chosen = [key.strip().lower() for key in (keys.split(",") if isinstance(keys, str) else keys)]
    if model.kind == "custom":
        raise InputError("--tie-by does not apply to a model file. Tie rates by name in the file, or use --tie.")
    if model.circuit is not None and model.kind != "gates" and {"gate", "qubits", "operation"} & {*chosen}:
        raise InputError(f"--tie-by {','.join(chosen)} is about gates. Add --noise gates, or use --tie-by place.")
    return [one_of(key, _KEYS[family_of(model)], "key to tie by") for key in dict.fromkeys(chosen or [""])]


def _gate_names(model: NoiseModel, keys: list[str]) -> tuple[list[str], gf2.Ints]:
    """A name for each argument of each location, and for each error its place in that list."""
    assert model.circuit is not None
    operations = operations_of(model.circuit) if "operation" in keys else [""] * len(model.locations)
    known: dict[tuple[int, str], tuple[list[str], list[int]]] = {}
    names, shares = [], []
    for location, operation in zip(model.locations, operations, strict=True):
        # Every pass through a loop has the same object.
        if (id(location), operation) not in known:
            size = len(location.paulis) // len(location.rates)
            known[id(location), operation] = _location_names(location, operation, keys), [size] * len(location.rates)
        names += known[id(location), operation][0]
        shares += known[id(location), operation][1]
    return names, np.repeat(np.arange(len(names)), shares)


def _location_names(location: Location, operation: str, keys: list[str]) -> list[str]:
    qubits = location.targets
    if location.gate in ("DEPOLARIZE2", "MXX", "MYY", "MZZ"):
        qubits = " ".join(sorted(qubits.split(), key=int))
    names = []
    for rate, pauli in zip(location.rates, location.paulis, strict=False):
        values = {
            "gate": location.gate,
            "qubits": qubits,
            "rate": _rate_text(rate),
            "tag": location.tag,
            "operation": operation,
        }
        name = " ".join(values[key] for key in keys if values[key]) or "untagged"
        names.append(name if len(location.rates) == 1 else f"{name}:{pauli}")
    return names


def _rate_text(rate: Fraction | None) -> str:
    if rate is None:
        raise InputError(
            "--tie-by rate needs the target's own rates, which its ties have merged. Give the untied target."
        )
    return repr(float(rate)).removesuffix(".0")


def _dem_values(model: NoiseModel, key: str) -> list[str]:
    """For each error."""
    if key == "rate":
        # Stim's merging leaves rounding errors in rates that are meant to be equal.
        texts = [_rate_text(rate and Fraction(f"{float(rate):.12g}")) for rate in model.rates]
        return [texts[parameter] for parameter in model.error_parameter.tolist()]
    if key == "place":
        return place_names(model)
    assert model.dem is not None
    table = dem_table(model.dem, model.num_detectors, model.num_observables)
    tags: defaultdict[bytes, set[str]] = defaultdict(set)
    for effect, tag in zip(gf2.row_keys(table.effects), table.tags, strict=True):
        tags[effect].add(tag)
    effects = gf2.row_keys(gf2.join(model.detectors, model.observables))
    return ["+".join(sorted(tags[effect] - {""})) for effect in effects]


def _code_values(model: NoiseModel, key: str) -> list[str]:
    """For each error, from the name of its channel, such as `q3`, `q3:X`, `q0:X q3:Z` or `m2`."""
    values = []
    for name, errors in zip(model.channel_names, model.channels, strict=True):
        if key == "qubits":
            values += [re.sub(":[XYZ]", "", name)] * len(errors)
        elif len(errors) == 1:
            values.append("".join(re.findall("[XYZm]", name)))
        else:
            values += list("XYZ") if model.error_divisor[errors.start] == 1 else ["XYZ"] * 3
    return values
