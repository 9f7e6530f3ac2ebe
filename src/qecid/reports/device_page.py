"""Numbers drawn on a device, with one panel for each kind of noise."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qecid.estimator.results.estimate import Fitted, Rate
from qecid.reports.geometry import Canvas, Geometry, Places, Site
from qecid.reports.page import GREY, INK, ORANGE, Part, label, paragraph, section, write_in_boxes

_MOST_PANELS = 6
_LEAST_WIDTH = 3.5
# In points.
_ROOM, _MOST_ROOM, _LEAST_ROOM_FOR_A_LABEL = 48, 80, 34
_LABEL_SIZE, _BELOW_A_NUMBER = (25, 13), 14
_UNKNOWN = (0.84, 0.85, 0.88, 1)


class Mark(NamedTuple):
    """A percentage at a site; None where nothing is known."""

    value: float | None
    sign: str = ""
    """≤ or ≥ for one end of a range."""


def device_section(result: Fitted, geometry: Geometry) -> Part:
    """A site's mark is the mean over its rates that are known: identifiable, or else within a range."""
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


def _of_ranges(rates: list[Rate]) -> Mark:
    """A range that reaches 1/2 is that of a rate which hardly shows, and says nothing of its place."""
    ranges = [(rate.low or 0, rate.high) for rate in rates if rate.high is not None and rate.high < 0.5]
    if not ranges:
        return Mark(None)
    low, high = (100 * np.median(ranges, axis=0)).tolist()
    return Mark(low, "≥") if low > high / 2 else Mark(high, "≤")


def device_map(
    geometry: Geometry, marks: Mapping[Site, Mark], unit: str, last_panel: Callable[[Any], None] | None = None
) -> list[Figure | str]:
    panels: defaultdict[str, dict[Site, Mark]] = defaultdict(dict)
    for site, mark in marks.items():
        if len(site.points) <= 2 and site.kind != "on more detectors":
            panels[site.kind][site] = mark
    sizes = {
        kind: max(abs(value or 0) / (1 + 9 * (sign == "≤")) for value, sign in panel.values())
        for kind, panel in panels.items()
    }
    known = [kind for kind in panels if any(mark.value is not None for mark in panels[kind].values())]
    kinds = sorted(known, key=lambda kind: -sizes[kind])
    canvas, figures = Canvas(geometry, _ROOM), list[Figure | str]()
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
    return [*figures, paragraph(f"Only in the table: {', '.join(kinds[_MOST_PANELS:])}.") * (len(kinds) > _MOST_PANELS)]


def _panel(canvas: Canvas, title: str) -> tuple[Figure, Any]:
    """Each is a figure of its own, so that they stack on a narrow screen. A layout engine would be slow."""
    width, height = max(canvas.width, _LEAST_WIDTH), canvas.height + 0.9
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0.6 / height, 1, canvas.height / height))
    axes.set_title(label(title), size=11, y=1, pad=2)
    canvas.draw_on(axes)
    return figure, axes


def _draw(axes: Any, canvas: Canvas, marks: Mapping[Site, Mark], top: float) -> ScalarMappable | None:
    """Upper bounds get no colour where they can be read, so that a loose one does not look like a bad gate."""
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
    digits = ".3f" if 0 < value < 0.005 else ".2f" if abs(value) < 10 else ".0f"
    return f"{sign}{value:{digits}}"


def _label_spots(canvas: Canvas, places: list[Places]) -> list[Places]:
    """A label hangs below its point, or slides along its line until it is clear. If one cannot be, there are none."""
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


def _correlations(result: Fitted, geometry: Geometry) -> Callable[[Any], None] | None:
    """Draws the pairs that the check found, if there are any, and if their detectors lie in the geometry."""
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
