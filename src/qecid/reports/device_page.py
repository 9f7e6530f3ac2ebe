"""Maps of a device: a number at each qubit or coupler, with one panel for each kind of noise.

The pages of a fit and of a prediction use these for rates, leakage and shares of the error budget.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qecid.reports.geometry import Canvas, Geometry, Places, Site
from qecid.reports.page import GREY, INK, ORANGE, Part, label, paragraph, section, write_in_boxes

if TYPE_CHECKING:
    from qecid.estimator.results.estimate import Estimate
    from qecid.estimator.results.rates import Rate

_MOST_PANELS = 6
"""Only the kinds of noise with the largest values get a panel, which keeps a page short and quick to draw."""
_LEAST_WIDTH = 3.5
"""The least width of a panel in inches, which leaves room for its title and its colour bar."""

# These lengths are in typographic points. The room is the distance between neighbouring qubits: the usual one, the one
# that a small device may grow to, and the least at which values are still written out beside their colours.
_ROOM = 48
_MOST_ROOM = 80
_LEAST_ROOM_FOR_A_LABEL = 34
# A value's label needs this width and height, and hangs this far below a qubit's number.
_LABEL_SIZE = (25, 13)
_BELOW_A_NUMBER = 14

_UNKNOWN = (0.84, 0.85, 0.88, 1)
"""The grey of a site without a value, as RGBA."""


class Mark(NamedTuple):
    """A percentage to show at a site, or None where nothing is known. `sign` is ≤ or ≥ if it is one end of a range."""

    value: float | None
    sign: str = ""


def device_section(result: "Estimate", geometry: Geometry) -> Part:
    """Draw a fit on the device. A site shows the mean of its identifiable rates, or else one end of their ranges."""
    members = defaultdict(list)
    for rate, sites in zip(result.rates, geometry.sites_of_parameters(result.model), strict=True):
        for number in sites:
            members[geometry.sites[number]].append(rate)
    marks = {}
    for site, rates in members.items():
        exact = [rate.estimate for rate in rates if rate.identifiable]
        marks[site] = Mark(100 * float(np.mean(exact))) if exact else _of_ranges(rates)
    caption = (
        f"{geometry.caption} Grey boxes number them. The rest are the mean of the identifiable rates there, in percent."
    )
    if any(mark.sign for mark in marks.values()):
        caption += (
            " Where there is none, ≥ gives the low end of their ranges if that says much, and else ≤ the high end."
        )
    if any(mark.value is None for mark in marks.values()):
        caption += " Places with no identifiable rate are grey or left out."
        caption += "" if result.leakage or any(mark.sign for mark in marks.values()) else " `--ranges` bounds them."
    return section("On the device", caption, *device_map(geometry, marks, "rate, %", _correlations(result, geometry)))


def _of_ranges(rates: list["Rate"]) -> Mark:
    """Mark a site whose rates have only ranges: by their median low end if that is near the high one, else by that.

    A range that reaches 1/2 belongs to a rate which hardly shows. It says nothing of its place, and is left out.
    """
    ranges = [(rate.low or 0, rate.high) for rate in rates if rate.high is not None and rate.high < 0.5]
    if not ranges:
        return Mark(None)
    low, high = (100 * np.median(ranges, axis=0)).tolist()
    return Mark(low, "≥") if low > high / 2 else Mark(high, "≤")


def device_map(
    geometry: Geometry, marks: Mapping[Site, Mark], unit: str, last_panel: Callable[[Any], None] | None = None
) -> list[Figure | str]:
    """Draw the marks, with one figure for each kind of site, and return those as parts of a section.

    `unit` labels the colour bars. `last_panel`, if given, draws on the axes of one more panel, for unexplained
    correlations. Sites with more than two points are not drawn.
    """
    panels: defaultdict[str, dict[Site, Mark]] = defaultdict(dict)
    for site, mark in marks.items():
        if len(site.points) <= 2 and site.kind != "on more detectors":
            panels[site.kind][site] = mark
    # Panels are ordered by their largest value. An upper bound may be loose, so it counts only a tenth.
    sizes = {
        kind: max(abs(value or 0) / (10 if sign == "≤" else 1) for value, sign in panel.values())
        for kind, panel in panels.items()
    }
    known = [kind for kind in panels if any(mark.value is not None for mark in panels[kind].values())]
    kinds = sorted(known, key=lambda kind: -sizes[kind])
    figures: list[Figure | str] = []
    canvas = Canvas(geometry, _ROOM)
    if canvas.width < _LEAST_WIDTH:
        canvas = Canvas(geometry, _MOST_ROOM, max(_LEAST_WIDTH, canvas.height))
    # One scale for all panels, on which a typical part is pale.
    sure = [mark.value for mark in marks.values() if mark.value is not None and mark.sign != "≤"]
    sure = sure or [mark.value or 0 for mark in marks.values()] or [0]
    top = max(*sure, 3 * float(np.median(sure)), 1e-9)
    for kind in kinds[:_MOST_PANELS]:
        figure, axes = _panel(canvas, kind)
        if colours := _draw(axes, canvas, panels[kind], top):
            bar = figure.add_axes((0.2, 0.45 / figure.get_figheight(), 0.6, 0.1 / figure.get_figheight()))
            figure.colorbar(colours, cax=bar, orientation="horizontal", ticks=MaxNLocator(4)).set_label(unit, size=9)
            bar.tick_params(labelsize=9)
        figures.append(figure)
    if last_panel:
        figure, axes = _panel(canvas, "unexplained correlations")
        last_panel(axes)
        figures.append(figure)
    left_out = kinds[_MOST_PANELS:]
    return [*figures, paragraph(f"Only in the table: {', '.join(left_out)}.") if left_out else ""]


def _panel(canvas: Canvas, title: str) -> tuple[Figure, Any]:
    """Make a figure and its axes that show the bare geometry.

    Each panel is a figure of its own, so that they stack on a narrow screen. It is laid out by hand, since a layout
    engine would be slow.
    """
    width, height = max(canvas.width, _LEAST_WIDTH), canvas.height + 0.9
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0.6 / height, 1, canvas.height / height))
    axes.set_title(label(title), size=11, y=1, pad=2)
    canvas.draw_on(axes)
    return figure, axes


def _draw(axes: Any, canvas: Canvas, marks: Mapping[Site, Mark], top: float) -> ScalarMappable | None:
    """Draw the marks on a colour scale from 0 to `top`. Return that scale, or None if no mark has a colour.

    Upper bounds get no colour where their numbers are written, so that a loose one does not look like a bad gate.
    """
    places = [canvas.geometry.places(site) for site in marks]
    spots = _label_spots(canvas, places)
    values = np.array([None if sign == "≤" and spots else value for value, sign in marks.values()], float)
    is_known, colours = ~np.isnan(values), ScalarMappable(Normalize(0, top), "YlOrRd")
    shades = np.where(is_known[:, None], colours.to_rgba(values), _UNKNOWN)
    is_line = np.array([len(ends) == 2 for ends in places])
    lines, dots = list(compress(places, is_line)), np.array([ends[0] for ends in places])[~is_line]
    style: dict[str, Any] = {"zorder": 3, "rasterized": canvas.is_dense}
    axes.add_collection(LineCollection(lines, colors=shades[is_line], lw=min(canvas.room / 12, 4), **style))
    if not spots:
        size, edge = min(canvas.room / 1.1, 26) ** 2, min(canvas.room / 60, 0.5)
        axes.scatter(*dots.T, s=size, facecolors=shades[~is_line], edgecolors=GREY, lw=edge, **style)
    else:
        has_number = np.array([mark.value is not None for mark in marks.values()])
        words = [_number(mark.value, mark.sign) for mark in marks.values() if mark.value is not None]
        fills = np.where(is_known[:, None], shades, 1)[has_number]
        letters = np.where(values > 0.6 * top, "white", INK)[has_number]
        write_in_boxes(
            axes, np.array(spots)[has_number], words, 7.5, letters=letters, fc=fills, ec=GREY, lw=0.5, zorder=5
        )
    return colours if is_known.any() else None


def _number(value: float, sign: str) -> str:
    """Write a percentage with few enough digits to fit a label."""
    digits = ".3f" if 0 < value < 0.005 else ".2f" if abs(value) < 10 else ".0f"
    return f"{sign}{value:{digits}}"


def _label_spots(canvas: Canvas, places: list[Places]) -> list[Places]:
    """Find a spot for each site's label: below its point, or along its line where that is clear.

    If any label finds no clear spot, the list is empty, and the map shows only colours.
    """
    if canvas.room < _LEAST_ROOM_FOR_A_LABEL:
        return []
    point = canvas.geometry.spacing / canvas.room
    size, spots = np.array(_LABEL_SIZE) * point, np.zeros((0, 2))
    numbers = canvas.geometry.points[: len(canvas.geometry.labels)]

    def is_clear(spot: Places) -> bool:
        gaps = np.vstack([np.abs(spots - spot), np.abs(numbers - spot) * (1.3, 1)])
        return bool((gaps >= size).any(axis=1).all())

    for ends in places:
        along = [ends[0] + share * (ends[-1] - ends[0]) for share in (0.5, 0.35, 0.65, 0.25, 0.75)]
        spot = next(filter(is_clear, along if len(ends) == 2 else [ends[0] + (0, _BELOW_A_NUMBER * point)]), None)
        if spot is None:
            return []
        spots = np.vstack([spots, spot])
    return list(spots)


def _correlations(result: "Estimate", geometry: Geometry) -> Callable[[Any], None] | None:
    """Give a function that draws the pairs that the check found, if there are any and all lie in the geometry."""
    model, pairs = result.model, result.check.correlations if result.check else ()
    source = model.circuit or model.dem
    if source is None:
        places = dict(enumerate(geometry.points[len(geometry.labels) :].tolist()))
    else:
        places = {detector: [*place, 0.0][:2] for detector, place in source.get_detector_coordinates().items()}
    written = geometry.points if geometry.coordinates is None else geometry.coordinates
    known = dict(zip(map(tuple, written.tolist()), geometry.points, strict=True))
    counts = Counter(tuple(sorted({tuple(places[detector]) for detector in pair.detectors})) for pair in pairs)
    if not counts or any(place not in known for ends in counts for place in ends):
        return None

    def draw(axes: Any) -> None:
        axes.text(0.5, 0, "thicker: more pairs", size=9, ha="center", va="top", transform=axes.transAxes)
        for ends, count in counts.items():
            size = (count / max(counts.values())) ** 0.5
            shape = "o" if len(ends) == 1 else "-"
            axes.plot(
                *np.array([known[place] for place in ends]).T,
                shape,
                color=ORANGE,
                alpha=0.6,
                ms=16 + 14 * size,
                lw=0.5 + 5 * size,
            )

    return draw
