"""The page of `verify --report`: the verdict, a picture of where the confused rates sit, and tables of the evidence."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import chain, cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from qecid.model.noise_model import NoiseModel
from qecid.reports.geometry import Canvas, Geometry, Places, geometry_of, graph_section, nearest_images
from qecid.reports.page import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Bar,
    Page,
    Part,
    bar_plot,
    facts,
    input_lines,
    label,
    section,
    table,
)
from qecid.reports.verification_text import range_text, summary
from qecid.text import exact_text

if TYPE_CHECKING:
    from qecid.identify.verification import Verification

# The states of a mark, in the order of `_STATES`. A later state is drawn over an earlier one.
_LEARNABLE, _INVISIBLE, _UNLEARNABLE, _GROUPED = range(4)
_STATES = {"learnable": BLUE, "invisible": GREY, "not learnable alone": "#dba3c5", "in a group": ORANGE}
_SHAPES = "os^DvP*hX<>"
# With more groups than this, their numbers would hide the picture.
_MOST_NUMBERED_GROUPS = 60
# A larger group gets no lines, since its spanning tree takes the distances between all pairs of its marks.
_MOST_JOINED_MARKS = 400
# In typographic points: how far a group's number keeps from other marks, and where it may move to do so, nearest first.
_CLEARANCE = np.array([16, 11])
_NEARBY = np.array(sorted(product(range(-24, 25, 6), repeat=2), key=lambda shift: math.hypot(*shift)))


def verdict_page(result: "Verification") -> Page:
    """Lay out the page of a verdict. Sections for which the result has nothing are left out."""
    groups = result.together or result.confused
    products, learnable, cut = result.listed()
    combinations = [(c.expression, "" if c.value is None else f"{c.value:.6g}") for c in learnable]
    differences = result.twin.differences.items() if result.twin else ()
    parts: list[Part] = [
        facts(
            [
                *input_lines(result.model, result.inputs),
                *summary(result),
                *(("Note", note) for note in cut),
                *(("Warning", warning) for warning in result.warnings),
            ]
        ),
        section(
            "By kind of gate",
            "How many rates the syndromes give exactly, only within a range, or not at all.",
            table(["noise", "exact", "bounded", "invisible"], [[*vars(kind).values()] for kind in result.by_gate]),
        ),
        _picture(result, groups),
        section(
            "Rates that always act together" if result.together else "Confused rates",
            "The rates of a group can only be learned together.",
            table(
                ["group", "rates", "names"], [(n, len(group), ", ".join(group)) for n, group in enumerate(groups, 1)]
            ),
        ),
        section(
            "Why",
            "Errors with one syndrome differ by an operator that has none. Checks count from 0, logical qubits from 1.",
            table(["reason", "product"], [(product.description, product.pauli) for product in products]),
        ),
        _ranges(result),
        section(
            "What can still be learned",
            "w(e) is the attenuation of e, about twice its rate.",
            table(["combination", "value"], combinations),
        ),
        section(
            "Twin",
            "Two exact sets of rates with the same syndrome distribution. They agree on all other rates.",
            table(["rate", "a", "b"], [(name, exact_text(a), exact_text(b)) for name, (a, b) in differences]),
        ),
    ]
    return Page(result.verdict.replace("-", " ").capitalize(), result.identifiable, parts)


def _picture(result: "Verification", groups: Sequence[Sequence[str]]) -> Part:
    """Draw the rates on the model's geometry, or as a graph if it has none. Without a verdict, draw nothing."""
    if result.verdict == "undecided" or not (result.identifiable or result.unidentifiable):
        return ""
    if geometry := geometry_of(result.model):
        return confusion_section(result.model, geometry, result.unidentifiable, result.invisible, groups)
    return graph_section(result.model, set(result.unidentifiable))


def _ranges(result: "Verification") -> Part:
    """Show the range of each unidentifiable rate as a bar and as a row of a table."""
    ranges, point = result.ranges or (), result.point or {}
    bars = [Bar(one.name, one.low, one.high, given=float(point[one.name])) for one in ranges]
    rows = [
        (
            bar.name,
            f"{bar.given:.4g}",
            f"{bar.low:.4g}",
            f"{bar.high:.4g}",
            "" if one.sharp else range_text(one.low, one.high, False, one.reached),
        )
        for bar, one in zip(bars, ranges, strict=True)
    ]
    return section(
        "Ranges",
        "The least and the greatest value that the syndromes allow each rate that cannot be learned.",
        bar_plot(bars),
        table(["name", "given", "least", "greatest", "note"], rows),
    )


# The picture: which rates can be learned, and where each confused group sits.


def confusion_section(
    model: NoiseModel,
    geometry: Geometry,
    unidentifiable: Collection[str],
    invisible: Collection[str],
    groups: Sequence[Sequence[str]],
) -> Part:
    """Mark each site of the geometry by whether its rates can be learned, and join the sites of each group.

    `unidentifiable`, `invisible` and the `groups` hold names of the model's parameters. Groups are numbered from 1, as
    in the page's table.
    """
    sites_of = geometry.sites_of_parameters(model)
    states = np.full(len(geometry.sites), _LEARNABLE)
    visible, grouped = set(unidentifiable) - set(invisible), set(chain.from_iterable(groups))
    for names, state in ((invisible, _INVISIBLE), (visible, _UNLEARNABLE), (grouped, _GROUPED)):
        states[[site for name in names for site in sites_of[model.index[name]]]] = state
    canvas, anchors = Canvas(geometry, 100 if model.kind == "gates" else 80), _anchors(geometry)
    figure = Figure(figsize=(max(canvas.width, 4.6) + 0.2, canvas.height + 0.9), layout="constrained")
    axes = figure.subplots()
    legend = [*_draw_marks(axes, canvas, anchors, states), *canvas.draw_on(axes)]
    figure.legend(
        handles=legend,
        loc="outside lower left",
        ncols=3,
        frameon=False,
        fontsize=9,
    )

    numbers_at: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, group in enumerate(groups, start=1):
        if sites := tuple(sorted({site for name in group for site in sites_of[model.index[name]]})):
            numbers_at[sites].append(number)
    _draw_groups(axes, canvas, anchors, numbers_at)

    caption = f"{geometry.caption} Each mark is one kind of noise at one place"
    is_shared = sum(map(len, sites_of)) > len(geometry.sites)
    caption += ", coloured by the least learnable of its rates." if is_shared else "."
    caption += " Lines join each group of the table below." if numbers_at else ""
    if unplaced := sum(not sites for sites in sites_of):
        caption += f" {unplaced:,} of the rates have no place."
    return section("Where the rates sit", caption, figure)


def _anchors(geometry: Geometry) -> Places:
    """Find where each site's mark goes, with shape (sites, 2). The kinds of noise at one point form a ring."""
    anchors = geometry.points[[site.points[0] for site in geometry.sites]]
    kinds = sorted({site.kind for site in geometry.sites if len(site.points) == 1})
    angles = dict(zip(kinds, np.pi * (1.25 + 2 * np.arange(len(kinds)) / max(len(kinds), 4)), strict=True))
    radius = 0.24 * geometry.spacing
    shifts = {kind: radius * np.array([np.cos(angle), np.sin(angle)]) for kind, angle in angles.items()}
    for position, site in enumerate(geometry.sites):
        is_single = len(site.points) == 1
        anchors[position] = anchors[position] + shifts[site.kind] if is_single else geometry.places(site).mean(axis=0)
    return anchors


def _draw_marks(axes: Any, canvas: Canvas, anchors: Places, states: Any) -> list[Any]:
    """Draw a mark at each anchor, shaped by its kind and coloured by its state. Return the legend's entries."""
    kinds = np.array([site.kind for site in canvas.geometry.sites])
    is_spread = np.array([len(site.points) > 1 for site in canvas.geometry.sites])
    legend: list[Any] = []
    for kind, shape in zip(np.unique(kinds).tolist(), cycle(_SHAPES), strict=False):
        for state, colour in enumerate(_STATES.values()):
            chosen = (kinds == kind) & (states == state)
            sizes = (min(canvas.room / 6, 11) * np.where(is_spread[chosen], 0.7, 1)) ** 2
            style = {"color": colour, "lw": 0, "zorder": 4 + state, "rasterized": canvas.is_dense}
            axes.scatter(*anchors[chosen].T, s=sizes, marker=shape, **style)
        legend.append(Line2D([], [], ls="", marker=shape, color=INK, label=label(kind)))
    return legend + [Patch(color=c, label=name) for state, (name, c) in enumerate(_STATES.items()) if state in states]


def _draw_groups(axes: Any, canvas: Canvas, anchors: Places, numbers_at: dict[tuple[int, ...], list[int]]) -> None:
    """Join the marks of each group by a minimum spanning tree, and write its number where there is room.

    `numbers_at` maps a set of sites to the numbers of the groups there. Groups that recur in every round have the same
    sites, and are drawn once, under the first of their numbers.
    """
    lines, point = [], canvas.geometry.spacing / canvas.room
    taken = np.vstack([canvas.geometry.points[: len(canvas.geometry.labels)], anchors])
    for sites, numbers in numbers_at.items():
        places = np.unique(nearest_images(anchors[list(sites)], anchors[sites[0]], canvas.geometry.period), axis=0)
        spot = places[0]
        if 1 < len(places) <= _MOST_JOINED_MARKS:
            tree = minimum_spanning_tree(cdist(places, places)).tocoo()
            lines += list(np.stack([places[tree.row], places[tree.col]], axis=1))
            spot = lines[int(tree.data.argmax()) - tree.nnz].mean(axis=0)
        if len(numbers_at) > _MOST_NUMBERED_GROUPS or canvas.room <= 40:
            continue
        near = (spot + point * shift for shift in _NEARBY)
        if clear := [one for one in near if (np.abs(taken - one) >= point * _CLEARANCE).any(axis=1).all()]:
            spot, taken = clear[0], np.vstack([taken, clear[0] - (6 * point, 0), clear[0] + (6 * point, 0)])
            box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": ORANGE}
            name = f"#{numbers[0]}{'…' * (len(numbers) > 1)}"
            axes.text(*spot, name, size=7.5, color=ORANGE, weight="bold", ha="center", va="center", bbox=box, zorder=8)
    width = float(np.clip(canvas.room / 40, 0.4, 2))
    axes.add_collection(LineCollection(lines, color=ORANGE, lw=width, zorder=3, rasterized=canvas.is_dense))
