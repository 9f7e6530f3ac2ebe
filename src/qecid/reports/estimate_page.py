"""Pages and figures of fitted rates: those of `estimate --report`, `track --report` and `reproduce`.

A fit's page opens with what an experimentalist asks first: which parts are worst, how sure that is, and what mending
each would gain.
"""

import io
from collections.abc import Collection, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from qecid.model.noise_model import NoiseModel
from qecid.reports.device_page import Mark, device_map, device_section
from qecid.reports.display import opening_lines
from qecid.reports.estimate_text import with_interval
from qecid.reports.geometry import Geometry, Site, drawable, geometry_of, graph_section
from qecid.reports.page import (
    BLUE,
    GREY,
    ORANGE,
    Bar,
    Page,
    Part,
    bar_plot,
    facts,
    input_lines,
    label,
    paragraph,
    section,
    table,
)
from qecid.reports.prediction_page import budget_section

if TYPE_CHECKING:
    from qecid.estimator import reproducing
    from qecid.estimator.results.estimate import Estimate
    from qecid.estimator.results.logical_errors import Prediction
    from qecid.estimator.results.rates import FittedLeakage, Rate
    from qecid.estimator.results.snapshots import RateHistory

# Only so many rates are drawn, to keep a page short and quick to draw. The tables list the rest.
_FURTHEST_DRAWN = 15
_MOST_PANELS = 18

_STYLE_OF_METHOD = {"EM": (BLUE, "o"), "hard EM": (ORANGE, "^"), "regularised EM": ("#009E73", "x")}
"""The colour and the marker of each method in the paper's figures."""

_HOW_TO_READ = (
    "Ranked by the low end of the rate's 95% interval, or of its range if it cannot be learned alone. "
    "“Could rank” is how far those leave its place among all rates open."
)
_GAIN = (
    "“Gain” is the share of {} decoding's logical errors that would go if the part were perfect. It is first order, so "
    "it is rough for a very bad part. Its ± is only the noise of {:,} simulated shots; `qecid predict --budget` draws "
    "more. It scales with the rate, and “as fitted” marks where the shots leave that open."
)
_MEANS = "A mean is of parts that these shots cannot tell apart, and ranks as the worst of them."
_DESIGN = "`qecid design` finds circuits that can."
_OF_ERRORS = "These are errors, named by the detectors that they flip. `--noise gates --tie-by parts` names gates."
_MISFIT = "The model does not explain these shots, so this is less sure than it looks. “The fit” says why."


# The page of `estimate --report`.


def estimate_page(result: "Estimate", budget: "Prediction | str | None" = None) -> Page:
    """Lay out the page of a fit. `budget` is a prediction at the fitted rates, or the reason why there is none."""
    hidden = {rate.name for rate in result.rates if not rate.identifiable}
    verdict = f"{len(result.rates) - len(hidden):,} of {len(result.rates):,} rates are identifiable"
    correlations = [
        (f"D{c.detectors[0]} D{c.detectors[1]}", f"{c.excess:.3g}", f"{c.z:.1f}", f"{c.p_value:.2g}")
        for c in (result.check.correlations if result.check else ())
    ]
    geometry = geometry_of(result.model)
    lines = result.summary()
    warnings = [warning for warning in result.warnings if warning not in [line for _, line in lines]]
    lines = [*lines, ("Verdict", verdict), *(("Warning", warning) for warning in warnings)]
    shares = None if isinstance(budget, str) else budget
    parts: list[Part] = [
        facts(input_lines(result.model, result.inputs)),
        ranking_section(result, shares),
        leakage_section(result.leakage, shares),
        device_section(result, geometry) if geometry else "",
        section("The fit", "", facts(lines)),
        _furthest(result, "circuit" if result.model.circuit or result.model.kind == "gates" else "model"),
        _budget_or_reason(result, budget, geometry),
        section(
            "Rates",
            "With 95% intervals."
            + (" A rate that is not identifiable has no estimate, only a range." if hidden else ""),
            bar_plot(_bars(result)),
            _rate_table(result.rates, [None if rate is None else float(rate) for rate in result.model.rates]),
        ),
        section(
            "Learnable combinations",
            "w(e) is about twice the rate of e.",
            _rate_table(result.combinations, [None] * len(result.combinations)),
        ),
        section(
            "Unexplained correlations",
            "Pairs of detectors that fire together more or less often than the fitted model says, strongest first.",
            table(["detectors", "excess rate", "z", "adjusted p"], correlations),
        ),
        "" if geometry else graph_section(result.model, hidden),
    ]
    title = f"Rates learned from {result.shots:,} shots"
    return Page(title, result.converged and (result.check is None or result.check.fits), parts)


def ranking_section(result: "Estimate", budget: "Prediction | None") -> Part:
    """List the worst parts, with the ranks that each could have and, from the `budget`, the gain of mending it."""
    model, suspects = result.model, result.suspects
    if not suspects:
        return section("The worst parts", "", paragraph("This fit shows no rate to be surely above zero."))
    rows = [
        (
            one.label,
            with_interval(one.estimate, one.low, one.high),
            " to ".join(f"{rank:,}" for rank in dict.fromkeys(one.ranks)),
            gain_text(budget, one.parameters),
        )
        for one in suspects
    ]
    notes = [_HOW_TO_READ]
    if any(len(one.parameters) > 1 for one in suspects):
        notes += [_MEANS, _DESIGN] if model.kind == "gates" else [_MEANS]
    if budget and any(row[-1] for row in rows):
        notes.append(_GAIN.format(budget.method, budget.shots))
    if model.circuit and model.kind == "dem":
        notes.append(_OF_ERRORS)
    return section(
        "The worst parts",
        _MISFIT if result.check is not None and not result.check.fits else "",
        table(["part", "rate", "could rank", "gain"], rows),
        paragraph(" ".join(notes)),
    )


def gain_text(budget: "Prediction | None", names: Collection[str]) -> str:
    """Write the share of logical errors that the named rates cause, ± twice the simulation's standard error."""
    gain = budget.gain(names) if budget else None
    if gain is None:
        return ""
    if gain.fraction <= gain.margin:
        text = f"under {min(max(gain.fraction + gain.margin, 0.001), 1):.1%}"
    else:
        text = "most" if gain.fraction > 1 else f"{100 * gain.fraction:.1f} ± {gain.margin:.1%}"
    return text if gain.identifiable else f"{text}, as fitted"


def leakage_section(leakage: "FittedLeakage | None", budget: "Prediction | None") -> Part:
    """Show each qubit's leakage on a map of the chip and in a table. Without coordinates, the qubits form a row."""
    if leakage is None:
        return ""
    qubits = sorted(leakage.qubits, key=lambda one: -one.leak.estimate)
    places = [(*one.coords, 0.0, 0.0)[:2] for one in qubits]
    has_places = len(set(places)) == len(places) and all(one.coords for one in qubits)
    points = np.array(places if has_places else [(one.qubit, 0.0) for one in qubits], float)
    geometry = drawable(Geometry("", points, [str(one.qubit) for one in qubits], [], np.zeros(0, np.int64)))
    marks = {
        Site(kind, (point,)): Mark(100 * rate.estimate if rate.identifiable else None)
        for point, one in enumerate(qubits)
        for kind, rate in (("leaks per round", one.leak), ("share of the time leaked", one.leaked))
    }
    caption = (
        "A leaked qubit has left its two levels, and spoils its checks until it seeps back. `leak` is how often that "
        "starts in a round, and `seep` the probability that it ends. "
        "The map is in percent; the table has 95% intervals."
    ) + geometry.caption
    rows = [
        (one.name, *map(_with_interval, (one.leak, one.seep, one.leaked)), gain_text(budget, [one.leak.name]))
        for one in qubits
    ]
    return section(
        "Leakage", caption, *device_map(geometry, marks, "%"), table(["qubit", "leak", "seep", "leaked", "gain"], rows)
    )


def _with_interval(rate: "Rate") -> str:
    return with_interval(rate.estimate, rate.low, rate.high) if rate.identifiable else "not identifiable"


def _bars(result: "Estimate") -> list[Bar]:
    """Make a bar for each rate that has an estimate or a range."""
    bars = []
    for rate, given in zip(result.rates, result.model.rates, strict=True):
        estimate = rate.estimate if rate.identifiable else None
        low, high = (estimate, estimate) if rate.low is None else (rate.low, rate.high)
        if low is not None and high is not None:
            bars.append(Bar(rate.name, low, high, estimate, None if given is None else float(given)))
    return bars


def _budget_or_reason(result: "Estimate", budget: "Prediction | str | None", geometry: Geometry | None) -> Part:
    """Show the error budget at the fitted rates, or the reason why there is none."""
    if isinstance(budget, str):
        return section("Error budget", "", paragraph(budget))
    if budget and budget.model is not result.model:  # It is the budget of one of several experiments.
        geometry = geometry_of(budget.model)
    return budget_section(budget, geometry, with_rate=True)


def _furthest(result: "Estimate", source: str) -> Part:
    """Show the rates whose given value lies outside their interval. `source` is the word for what gave it."""
    compared = result.compared_with_given()
    off = [one for one in compared if one.gap > 0]
    rows = [
        (rate.name, f"{given:.3g}", f"{low:.3g}", f"{high:.3g}", f"{low / given:.2f} to {high / given:.2f}")
        for rate, low, high, given in off
    ]
    bars = [
        Bar(rate.name, low, high, rate.estimate if rate.identifiable else None, given)
        for rate, low, high, given in off[:_FURTHEST_DRAWN]
    ]
    caption = (
        f"For {len(off):,} of {len(compared):,} rates, the {source}'s value lies outside the interval or range. Chance "
        "alone does that to as many as one in twenty. Those with the widest gap come first."
    )
    return section(
        f"Furthest from the {source}",
        caption,
        bar_plot(bars, f"the {source}'s value"),
        table(["name", source, "low", "high", f"÷ {source}"], rows),
    )


def _rate_table(rates: Sequence["Rate"], given: Sequence[float | None]) -> str:
    """Write a table of rates with their errors and intervals, beside the value that was `given` for each."""

    def number(value: float | None, digits: int) -> str:
        return "" if value is None else f"{value:.{digits}g}"

    rows = [
        (
            rate.name,
            number(rate.estimate, 4) if rate.identifiable else "not identifiable",
            number(rate.stderr, 2),
            number(rate.low, 3),
            number(rate.high, 3),
            number(own, 3),
        )
        for rate, own in zip(rates, given, strict=True)
    ]
    return table(["name", "estimate", "standard error", "low", "high", "as given"], rows)


# The page of `track --report`.


def tracking_page(model: NoiseModel, history: "RateHistory", memory: float, inputs: tuple[str, ...]) -> Page:
    """Lay out the page of a stream: each learnable quantity over time, and how far it moved.

    `memory` is that of `track`, in shots, and `inputs` are the files that were read besides the model's.
    """
    last = history.last
    lines = [*input_lines(model, inputs), *opening_lines(model)]
    if last is None:
        return Page("No shots to follow", False, [facts(lines)])
    names, shots, values, errors, margins, means, moves, order = history.drift(last, memory)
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
            *(_panel(names[i], shots, values[:, i], margins[:, i], means[i]) for i in drawn),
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
    """Plot one quantity against the shots read, in a band of ± `reach`, with a line at its mean."""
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


# The figures of `reproduce`.


def paper_figure(figure: "reproducing.Figure", results: "reproducing.Table") -> bytes:
    """Draw one of the paper's figures from its table of results, as a PNG with one panel for each setting."""
    columns = list(product(figure.levels, figure.shots))
    size = max(3.6 * len(columns), 6), 3.2 * len(figure.alphas) + 0.9
    canvas = Figure(figsize=size, layout="constrained")
    panels = canvas.subplots(len(figure.alphas), len(columns), squeeze=False, sharex=True)
    for panel, (alpha, (level, shots)) in zip(panels.flat, product(figure.alphas, columns), strict=True):
        rows = [row for row in results if (row["alpha"], row["level"], row["shots"]) == (alpha, level, shots)]
        for method in figure.methods:
            x, value, low, high = (
                [r[key] for r in rows if r["method"] == method] for key in ("iteration", "value", "low", "high")
            )
            colour, marker = _STYLE_OF_METHOD[method]
            panel.plot(x, value, marker=marker, color=colour, label=method, markersize=4)
            panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        panel.axhline(rows[-1]["value"], color="black", linestyle="--", linewidth=1, label=rows[-1]["method"])
        panel.axhspan(rows[-1]["low"], rows[-1]["high"], color="black", alpha=0.1, linewidth=0)
        panel.set_xscale("symlog", linthresh=3)
        panel.set_xticks(figure.iterations, map(str, figure.iterations))
        panel.tick_params(axis="x", which="minor", bottom=False)
        panel.set(yscale="log", title=f"level {level}, {shots:,} shots, α = {alpha:g}", xlabel="iterations")
    for row in panels:
        row[0].set_ylabel("logical error rate" if figure.test_shots else "mean squared error of θ¹ₓ")
    canvas.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    band = "median and quartiles" if figure.test_shots else "mean and 95% interval"
    flips = f", flips {figure.flip_rate:g}" if figure.flip_rate else ""
    canvas.suptitle(f"{figure.title}\np = {figure.total_rate:g}{flips}; {band} of {figure.runs:,} runs")
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=130)
    return image.getvalue()
