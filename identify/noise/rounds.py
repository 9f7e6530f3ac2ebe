"""Which errors are the same in different rounds."""

from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.gates import gate_of


def same_in_each_round(model: NoiseModel) -> gf2.Ints:
    """A number for each parameter, shared by those that differ only by a shift in time."""
    if model.kind == "gates":
        return gf2.numbered([gate_of(name) for name in model.parameters])
    numbers = np.arange(model.num_parameters)
    if model.dem is not None and (coordinates := _Coordinates.of(model.dem)):
        numbers[model.error_parameter] = gf2.numbered(gf2.row_keys(coordinates.shifted(model.detectors)[0]))
    return numbers


def place_names(model: NoiseModel) -> list[str]:
    """For each error, like `(2,4)+0 (4,4)+1 L0`: where its detectors are, and how many rounds after the first."""
    coordinates = _Coordinates.of(model.dem) if model.dem is not None else None
    if coordinates is None:
        raise InputError("--tie-by place needs coordinates on every detector, one of which counts the rounds.")
    shifted, spots = coordinates.shifted(model.detectors)
    labels = [f"({','.join(f'{x:g}' for x in spot[:-1])})+{spot[-1]:g}" for spot in spots.tolist()]
    labels += [f"L{observable}" for observable in range(model.num_observables)]
    return [
        " ".join([labels[bit] for bit in row]) or "nothing"
        for row in gf2.supports(gf2.join(shifted, model.observables))
    ]


@dataclass(frozen=True)
class _Coordinates:
    places: NDArray[np.float64]
    """The distinct ones."""
    place_of: gf2.Ints
    time_of: NDArray[np.float64]

    @staticmethod
    def of(dem: stim.DetectorErrorModel) -> "_Coordinates | None":
        """Time is the coordinate that best follows the detectors' numbers. None if some detector has none."""
        coordinates = list(dem.get_detector_coordinates().values())
        width = min(map(len, coordinates), default=0)
        table = np.array([place[:width] for place in coordinates])
        varied = [axis for axis in range(width) if np.ptp(table[:, axis]) > 0]
        if not varied:
            return None
        time = max(varied, key=lambda axis: np.corrcoef(table[:, axis], np.arange(len(table)))[0, 1])
        places, place_of = np.unique(np.delete(table, time, axis=1), axis=0, return_inverse=True)
        return _Coordinates(places, place_of.ravel(), table[:, time])

    def shifted(self, detectors: gf2.Bits) -> tuple[gf2.Bits, NDArray[np.float64]]:
        """The errors over spots, each a place and a delay after the error's first detector; and those spots."""
        times, sizes = self.time_of[detectors.indices], np.diff(detectors.indptr)
        firsts = np.minimum.reduceat(times, detectors.indptr[:-1][sizes > 0]) if len(times) else times
        delays, delay_of = np.unique(np.round(times - np.repeat(firsts, sizes[sizes > 0]), 9), return_inverse=True)
        codes, spot_of = np.unique(delay_of * len(self.places) + self.place_of[detectors.indices], return_inverse=True)
        shifted = sparse.csr_array((detectors.data.copy(), spot_of, detectors.indptr), (len(sizes), len(codes)))
        shifted.sort_indices()
        return shifted, np.column_stack([self.places[codes % len(self.places)], delays[codes // len(self.places)]])
