"""Which rates are the same error in different rounds."""

from collections import defaultdict

import numpy as np

from qecid.identify import gf2
from qecid.identify.model import NoiseModel
from qecid.identify.noise.gates import gate_of


def same_in_each_round(model: NoiseModel) -> gf2.Ints:
    """A number for each parameter, shared by those that differ only by a shift in time."""
    keys: list[object] = list(model.parameters)
    if model.kind == "gates":
        keys = [gate_of(name) for name in model.parameters]
    elif model.dem is not None and (places := _places_and_times(model)):
        for parameter, syndrome in zip(model.error_parameter.tolist(), gf2.supports(model.detectors), strict=True):
            start = min((places[detector][1] for detector in syndrome), default=0)
            keys[parameter] = frozenset([(places[d][0], places[d][1] - start) for d in syndrome])
    numbers: defaultdict[object, int] = defaultdict(lambda: len(numbers))
    return np.array([numbers[key] for key in keys])


def _places_and_times(model: NoiseModel) -> list[tuple[tuple[float, ...], float]]:
    """Time is the coordinate that best follows the detectors' numbers. Empty if some detector has none."""
    assert model.dem is not None
    coordinates = list(model.dem.get_detector_coordinates().values())
    width = min(map(len, coordinates), default=0)
    table = np.array([place[:width] for place in coordinates])
    varied = [axis for axis in range(width) if np.ptp(table[:, axis]) > 0]
    if not varied:
        return []
    time = max(varied, key=lambda axis: np.corrcoef(table[:, axis], np.arange(len(table)))[0, 1])
    return [((*place[:time], *place[time + 1 : width]), place[time]) for place in coordinates]
