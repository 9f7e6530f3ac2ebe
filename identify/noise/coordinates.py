"""Detectors' coordinates as a place and a time."""

from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.model import NoiseModel

Table = NDArray[np.float64]

STIMS_TIME_AXIS = 2
_ORDINALS = ("first", "second", "third", "fourth")


@dataclass(frozen=True)
class Coordinates:
    time_axis: int
    places: Table
    """The distinct ones. Each ends with its detector's number among those at the same coordinates, and their count."""
    place_of: gf2.Ints
    time_of: Table

    @staticmethod
    def along(table: Table, time_axis: int, *, apart: bool = True) -> "Coordinates":
        _, twins, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        numbering = np.ones((len(table), 2))
        if apart:
            order = np.argsort(twins.ravel(), kind="stable")
            numbering[order, 0] += np.arange(len(table)) - np.repeat(np.cumsum(counts) - counts, counts)
            numbering[:, 1] = counts[twins.ravel()]
        spots = np.hstack([np.delete(table, time_axis, axis=1), numbering])
        places, place_of = np.unique(spots, axis=0, return_inverse=True)
        return Coordinates(time_axis, places, place_of.ravel(), table[:, time_axis])

    @property
    def times(self) -> Table:
        return np.unique(self.time_of)

    @property
    def may_miss_the_rounds(self) -> bool:
        """Whether the same coordinates come round again and again, as they do without `SHIFT_COORDS`."""
        numbers, counts = self.places[self.place_of, -2:].T
        follows_its_twin = np.diff(numbers, prepend=0) == 1
        is_interleaved = (numbers > 1) & ~(follows_its_twin & (np.diff(self.time_of, prepend=0) == 0))
        return bool(counts.max() > max(len(self.times), 2) and is_interleaved.any())

    def shifted(self, detectors: gf2.Bits) -> tuple[gf2.Bits, list[str]]:
        """The errors over spots, each a place and a delay after the error's first detector; and the spots' names."""
        times, sizes = self.time_of[detectors.indices], np.diff(detectors.indptr)
        firsts = np.minimum.reduceat(times, detectors.indptr[:-1][sizes > 0]) if len(times) else times
        delays, delay_of = np.unique(np.round(times - np.repeat(firsts, sizes[sizes > 0]), 9), return_inverse=True)
        codes, spot_of = np.unique(delay_of * len(self.places) + self.place_of[detectors.indices], return_inverse=True)
        shifted = sparse.csr_array((detectors.data.copy(), spot_of, detectors.indptr), (len(sizes), len(codes)))
        shifted.sort_indices()
        spots = zip(self.places[codes % len(self.places)].tolist(), delays[codes // len(self.places)], strict=True)
        return shifted, [f"({_place_text(*place)})+{delay:g}" for place, delay in spots]

    def describe(self) -> str:
        axis = f"coordinate {self.time_axis + 1}" if self.time_axis > 3 else f"{_ORDINALS[self.time_axis]} coordinate"
        shared = " Those with the same coordinates were told apart by their order." * bool(self.places[:, -1].max() > 1)
        return f"The detectors' {axis} was taken for time.{shared}"


def coordinate_table(dem: stim.DetectorErrorModel) -> Table:
    """As many coordinates as every detector has."""
    coordinates = list(dem.get_detector_coordinates().values())
    width = min(map(len, coordinates), default=0)
    return np.array([place[:width] for place in coordinates]).reshape(len(coordinates), width)


def axis_along_the_numbers(table: Table) -> int | None:
    """The coordinate that best follows the detectors' numbers."""

    def correlation(axis: int) -> float:
        # Scaling keeps the squares of huge coordinates finite.
        return float(np.corrcoef(table[:, axis] / np.abs(table[:, axis]).max(), np.arange(len(table)))[0, 1])

    return max(_varied(table), key=correlation, default=None)


def coordinates_of(model: NoiseModel) -> Coordinates | None:
    """None if some detector has no coordinates, or if none of them is time.

    Stim puts time third, or last of two, and numbers detectors along it. Where a model does not do both, time is the
    coordinate along which its errors recur best.
    """
    if model.dem is None or (numbered := axis_along_the_numbers(table := coordinate_table(model.dem))) is None:
        return None
    usual = min(table.shape[1] - 1, STIMS_TIME_AXIS)
    if numbered == usual:
        return Coordinates.along(table, usual)
    choices = [Coordinates.along(table, axis) for axis in _varied(table)]
    recurrences = [_recurrence(model, choice) for choice in choices]
    is_one_round = usual not in _varied(table) and max(recurrences) <= 0.5
    return None if is_one_round else choices[int(np.argmax(recurrences))]


def _varied(table: Table) -> list[int]:
    return [axis for axis in range(table.shape[1]) if table[:, axis].max() > table[:, axis].min()]


def _recurrence(model: NoiseModel, coordinates: Coordinates) -> float:
    """At what share of all times an error is found, on average."""
    shapes = set(gf2.row_keys(gf2.join(coordinates.shifted(model.detectors)[0], model.observables)))
    return model.num_errors / (len(shapes) * len(coordinates.times))


def _place_text(*place: float) -> str:
    *coordinates, number, count = place
    return ",".join([f"{x:g}" for x in coordinates] + [f"#{number:g}/{count:g}"] * (count > 1))
