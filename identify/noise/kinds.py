"""The kind of gate that each rate of a gate model describes."""

import numpy as np

from qecid.identify.model import NoiseModel
from qecid.identify.noise.parts import device_parts


def gates_of_parameters(model: NoiseModel) -> list[str]:
    """The kind of each rate: that of its part where they are tied so, else its noise instruction."""
    is_by_parts = "parts" in model.history.keys
    kinds = [one.part.kind for one in device_parts(model)] if is_by_parts else [one.gate for one in model.locations]
    plain = kinds_of_parameters(model.without_leakage, kinds)
    return plain + ["leakage"] * (model.num_parameters - len(plain))


def kinds_of_parameters(model: NoiseModel, kinds: list[str]) -> list[str]:
    """From the kind of each location; `several` for a rate whose locations differ."""
    names = sorted(set(kinds))
    numbers = {name: number for number, name in enumerate(names)}
    of_errors = np.repeat([numbers[kind] for kind in kinds], [len(location.paulis) for location in model.locations])
    of_parameters = np.zeros(model.num_parameters, int)
    of_parameters[model.error_parameter] = of_errors
    of_parameters[model.error_parameter[of_parameters[model.error_parameter] != of_errors]] = len(names)
    return [(*names, "several")[number] for number in of_parameters.tolist()]
