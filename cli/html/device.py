"""Fitted rates and unexplained correlations, drawn on the detectors' coordinates."""

from collections import defaultdict
from typing import Any, TypeAlias

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qecid.cli.html.drawing import GREY, ORANGE, svg
from qecid.cli.html.page import section
from qecid.estimator import Estimate
from qecid.identify import gf2

Place: TypeAlias = tuple[float, float]
Marks: TypeAlias = dict[tuple[Place, ...], tuple[float, float]]
"""A rate and its standard error, for one place or the line between two."""

_MOST_LABELS = 45


def device_section(result: Estimate) -> str:
    source = result.model.circuit or result.model.dem
    coordinates = list(source.get_detector_coordinates().values()) if source else []
    if not coordinates or not all(coordinates):
        return ""
    places = [(place[0], place[1] if len(place) > 1 else 0.0) for place in coordinates]
    panels = _panels(result, places)
    figure = Figure(figsize=(11, 10), layout="constrained")
    grid = figure.subplots(2, 2)
    for axes in grid.flat:
        axes.scatter(*zip(*set(places), strict=True), s=6, color=GREY)
        axes.margins(0.12)
    for axes, (title, marks) in zip(grid.flat, panels.items(), strict=False):
        axes.set_title(title)
        if marks:
            figure.colorbar(_draw(axes, marks), ax=axes, label="rate")
    _draw_correlations(grid[1, 1], result, places)
    caption = "Mean rates over the rounds, ± their standard errors. Each position is that of a detector."
    return section("On the device", caption, svg(figure))


def _panels(result: Estimate, places: list[Place]) -> dict[str, Marks]:
    """Gate rates stand at their qubits. Other errors stand at their detectors, if those are at one or two places."""
    model = result.model
    if model.kind == "gates" and model.circuit is not None:
        qubits = model.circuit.get_final_qubit_coordinates()
        titles = ["One-qubit noise", "Two-qubit noise"]
        spots = [_qubit_places(name, qubits) for name in model.parameters]
        kinds = [len(spot) - 1 for spot in spots]
    else:
        titles = ["Errors on one detector", "Errors between two places", "Errors at one place, between rounds"]
        syndromes = dict(zip(model.error_parameter.tolist(), gf2.supports(model.detectors), strict=True))
        spots = [tuple(sorted({places[d] for d in syndromes[p]})) for p in range(model.num_parameters)]
        kinds = [
            {(1, 1): 0, (2, 2): 1, (2, 1): 2}.get((len(syndromes[p]), len(spot)), -1) for p, spot in enumerate(spots)
        ]
    members: dict[str, defaultdict[tuple[Place, ...], list[tuple[float, float]]]]
    members = {title: defaultdict(list) for title in titles}
    for rate, spot, kind in zip(result.rates, spots, kinds, strict=True):
        if 0 <= kind < len(titles) and rate.stderr is not None:
            members[titles[kind]][spot].append((rate.estimate, rate.stderr))
    return {
        title: {
            spot: (float(np.mean([v for v, _ in values])), float(np.linalg.norm([e for _, e in values]) / len(values)))
            for spot, values in found.items()
        }
        for title, found in members.items()
    }


def _qubit_places(name: str, qubits: dict[int, list[float]]) -> tuple[Place, ...]:
    targets = [int(word) for word in name.partition(":")[0].split()[3:] if word.isdecimal()]
    if not all(qubits.get(target) for target in targets):
        return ()
    return tuple(sorted((qubits[q][0], [*qubits[q], 0.0][1]) for q in targets))


def _draw(axes: Any, marks: Marks) -> ScalarMappable:
    floor = max(max(value for value, _ in marks.values()) / 100, 1e-9)
    values = [max(value, floor) for value, _ in marks.values()]
    colours = ScalarMappable(LogNorm(0.9 * min(values), 1.1 * max(values)), "viridis")
    for (spot, (value, error)), shown in sorted(zip(marks.items(), values, strict=True), key=lambda mark: mark[1]):
        x, y = np.array(spot).T
        axes.plot(x, y, "o" if len(spot) == 1 else "-", color=colours.to_rgba(shown), markersize=13, linewidth=2.5)  # type: ignore[arg-type]
        if len(marks) <= _MOST_LABELS:
            note = f"{100 * value:.2f}%\n±{100 * error:.2f}"
            axes.annotate(
                note, (x.mean(), y.mean()), (0, 9 * (len(spot) == 1)), textcoords="offset points", size=7, ha="center"
            )
    return colours


def _draw_correlations(axes: Any, result: Estimate, places: list[Place]) -> None:
    counts: defaultdict[tuple[Place, ...], int] = defaultdict(int)
    for correlation in result.check.correlations if result.check else ():
        counts[tuple(sorted({places[detector] for detector in correlation.detectors}))] += 1
    axes.set_title("Unexplained correlations (thicker: more pairs)" if counts else "No unexplained correlations")
    for spot, count in counts.items():
        size = (count / max(counts.values())) ** 0.5
        shape = "o" if len(spot) == 1 else "-"
        axes.plot(*np.array(spot).T, shape, color=ORANGE, alpha=0.6, markersize=4 + 20 * size, linewidth=0.5 + 5 * size)
