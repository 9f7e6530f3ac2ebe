"""Rates as bars from the low to the high end of their intervals or ranges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qecid.identify.pages.drawing import BLUE, INK, ORANGE, label

MOST_NAMED = 40


class Bar(NamedTuple):
    name: str
    low: float
    high: float
    estimate: float | None = None
    """None for a rate that is not identifiable, whose bar is its range."""
    given: float | None = None


def bar_plot(bars: Sequence[Bar], given_label: str = "as given") -> Figure | None:
    if not bars:
        return None
    return _named(bars, given_label) if len(bars) <= MOST_NAMED else _ranked(bars)


def _named(bars: Sequence[Bar], given_label: str) -> Figure:
    figure = Figure(figsize=(5, 1.2 + 0.2 * len(bars)), layout="constrained")
    axes = figure.subplots()
    low, high, estimate, given = np.array([bar[1:] for bar in bars], float).T
    rows, is_range = np.arange(len(bars)), np.isnan(estimate)
    if is_range.any():
        axes.hlines(rows[is_range], low[is_range], high[is_range], color=ORANGE, lw=5, alpha=0.6, label="range")
    if not is_range.all():
        axes.hlines(rows[~is_range], low[~is_range], high[~is_range], color=BLUE)
        axes.plot(estimate, rows, "o", color=BLUE, ms=4, label="estimate, 95%")
    if not np.isnan(given).all():
        axes.plot(given, rows, "|", color=INK, ms=9, mew=1.5, label=given_label)
    axes.set_yticks(rows, [label(bar.name, 26) for bar in bars], size=9)
    axes.set(xlabel="rate", ylim=(len(bars) - 0.4, -0.6), xlim=(0, None))
    axes.locator_params("x", nbins=4)
    axes.grid(axis="y", color="#eef0f3")
    axes.set_axisbelow(True)
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8.5)
    return figure


def _ranked(bars: Sequence[Bar]) -> Figure:
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    axes = figure.subplots()
    low, high, estimate, given = np.array([bar[1:] for bar in bars], float).T
    is_range = np.isnan(estimate)
    floor = max(np.quantile(high, 0.01) / 10, 1e-12)
    places = np.argsort(np.lexsort((np.where(is_range, high, estimate), is_range)))
    width = float(np.clip(250 / len(bars), 0.2, 3))
    for chosen, colour, name in ((~is_range, BLUE, "95% interval"), (is_range, ORANGE, "range")):
        if chosen.any():
            ends = np.maximum(low[chosen], floor), np.maximum(high[chosen], floor)
            axes.vlines(places[chosen], *ends, color=colour, lw=width, alpha=0.5, rasterized=True, label=name)
    axes.scatter(places, np.maximum(estimate, floor), s=max(width, 1) * 3, color=INK, lw=0, rasterized=True)
    if is_range.all() and not np.isnan(given).all():
        axes.scatter(places, given, s=max(width, 1) * 3, color=INK, lw=0, rasterized=True, label="as given")
    axes.set(yscale="log", xlabel="rates, from smallest to largest", ylabel="rate", ylim=(floor, None))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    for line in axes.legend(loc="upper left", frameon=False).get_lines():
        line.set_linewidth(3)
    return figure
