"""Axes that show a geometry, for others to mark."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch

from qecid.identify.pages.drawing import GREY, write_in_boxes
from qecid.identify.pages.geometry import Geometry

_FACE_COLOURS = {"X": "#f6e3b4", "Z": "#cfe5f5"}
_BOTH, _SLATE = "#e3e8de", "#4a5566"
_MOST_SHAPES = 5000
_LEAST_ROOM_FOR_A_NUMBER = 17


class Canvas:
    """`room` is the distance between neighbours in points, which sets the size of marks and letters."""

    def __init__(self, geometry: Geometry, room: float, inches: float = 10) -> None:
        """It has less room if it would else be wider or higher than `inches`."""
        self.geometry = geometry
        everything = np.vstack([geometry.points, *(face.corners for face in geometry.faces)])
        self._low, self._high = everything.min(0) - 0.6 * geometry.spacing, everything.max(0) + 0.6 * geometry.spacing
        extent = self._high - self._low
        scale = min(inches / extent.max(), room / 72 / geometry.spacing)
        self.width, self.height = (scale * extent).tolist()
        self.room = 72 * scale * geometry.spacing
        self.is_dense = len(geometry.sites) > _MOST_SHAPES

    def draw_on(self, axes: Any) -> list[Patch]:
        """Draws the faces, links and points, whose numbers lie above all else. Returns what a legend should say."""
        geometry, style = self.geometry, {"rasterized": self.is_dense}
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._high[1], self._low[1]), aspect="equal")
        axes.set_axis_off()
        for face_letters in sorted({face.letters for face in geometry.faces}):
            colour = _FACE_COLOURS.get(face_letters, _BOTH)
            shapes = [face.corners for face in geometry.faces if face.letters == face_letters]
            wide, thin = ([shape for shape in shapes if (len(shape) == 2) == is_thin] for is_thin in (False, True))
            axes.add_collection(
                PolyCollection(wide, fc=colour, ec=GREY, lw=self.room / 150, alpha=0.7, zorder=0, **style)
            )
            axes.add_collection(
                LineCollection(thin, color=colour, lw=self.room / 4, capstyle="round", zorder=0.5, **style)
            )
        if not geometry.faces:
            links = {site.points: geometry.places(site) for site in geometry.sites if len(site.points) == 2}
            if len(links) < 8 * len(geometry.points):
                axes.add_collection(LineCollection([*links.values()], color="#d5dae1", lw=1, zorder=0.5, **style))
        points = geometry.points[: len(geometry.labels) or None]
        if geometry.labels and self.room >= _LEAST_ROOM_FOR_A_NUMBER:
            size = float(np.clip(self.room / 5.5, 5.5, 8.5))
            write_in_boxes(axes, points, geometry.labels, size, letters="white", fc=_SLATE, lw=0, zorder=9)
        else:
            axes.scatter(*points.T, s=min(self.room / 10, 4) ** 2, color=GREY, lw=0, zorder=1, **style)
        return [
            Patch(fc=_FACE_COLOURS.get(letters, _BOTH), ec=GREY, label=f"{' and '.join(letters)} check")
            for letters in sorted({face.letters for face in geometry.faces})
        ]
