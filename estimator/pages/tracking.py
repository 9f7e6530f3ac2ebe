"""The page of `track --report`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from qecid.estimator.outcomes import History
from qecid.identify import NoiseModel
from qecid.identify.pages import BLUE, GREY, Page, Part, facts, input_lines, label, section, table

_MOST_PANELS = 18


def tracking_page(model: NoiseModel, history: History, memory: float, inputs: tuple[str, ...]) -> Page:
    last = history.last
    lines = [*input_lines(model, inputs), ("Read", model.describe()), *(("Note", note) for note in model.notes)]
    if last is None:
        return Page("No shots to follow", False, [facts(lines)])
    names, (shots, values, errors) = list(last.learnable), history.series(last)
    means = np.average(values, axis=0, weights=np.minimum(shots, memory))
    # The error of a value that is low by chance is too small, so the usual one is the floor.
    moves = (np.abs(values - means) / np.maximum(errors, np.median(errors, axis=0)).clip(1e-300)).max(axis=0)
    order = np.argsort(-moves, kind="stable").tolist()
    rows = [
        (names[i], *(f"{x:.4g}" for x in (means[i], values[-1, i])), f"{errors[-1, i]:.2g}", f"{moves[i]:.1f}")
        for i in order
    ]
    drawn = order[:_MOST_PANELS] if len(order) > _MOST_PANELS else sorted(order)
    caption = "Each band is ±1.96 standard errors, without the lag behind a drift. The grey line is the mean."
    caption += f" Drawn are the {len(drawn)} of {len(names):,} that moved most." if len(drawn) < len(names) else ""
    lines += [("Memory", f"a shot's weight falls by 1/e over {memory:,.0f} later ones")]
    parts: list[Part] = [
        facts([*lines, *(("Warning", warning) for warning in last.warnings)]),
        section(
            "Rates over time",
            caption,
            *(_panel(names[i], shots, values[:, i], 1.96 * errors[:, i], means[i]) for i in drawn),
        ),
        section(
            "All that can be learned",
            "A move is the greatest distance from the mean, in standard errors. Chance alone gives about 3, "
            "and 4 to 5 for the first of many rates.",
            table(["name", "mean", "last", "its standard error", "move"], rows),
        ),
    ]
    return Page(f"Rates through {last.shots:,} shots", True, parts)


def _panel(name: str, shots: list[int], values: NDArray[np.float64], reach: NDArray[np.float64], mean: float) -> Figure:
    figure = Figure(figsize=(3.5, 1.9), layout="constrained")
    axes = figure.subplots()
    axes.axhline(mean, color=GREY, lw=0.8)
    axes.fill_between(shots, values - reach, values + reach, color=BLUE, alpha=0.2, lw=0)
    if len(shots) == 1:
        axes.errorbar(shots, values, reach, fmt="o", color=BLUE)
    axes.plot(shots, values, color=BLUE, lw=1.2)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], min(values.min(), 0)))
    axes.set_title(label(name, 44), size=9)
    axes.set_xlabel("shots", size=8)
    axes.tick_params(labelsize=8)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure
