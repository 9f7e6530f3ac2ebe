"""The pages of `estimate --report` and `track --report`."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from qecid.estimator.results.estimate import Fitted, FittedLeakage, Rate, with_interval
from qecid.estimator.results.logical_errors import Predicted
from qecid.estimator.results.snapshots import RateHistory
from qecid.model.noise_model import NoiseModel
from qecid.reports.device_page import Mark, device_map, device_section
from qecid.reports.geometry import Geometry, Site, drawable, geometry_of, graph_section
from qecid.reports.page import (
    BLUE,
    GREY,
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

# What an experimentalist's page opens with: the worst parts, how sure that is, and what mending each would gain.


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


def ranking_section(result: Fitted, budget: Predicted | None) -> Part:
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
        _MISFIT * (result.check is not None and not result.check.fits),
        table(["part", "rate", "could rank", "gain"], rows),
        paragraph(" ".join(notes)),
    )


def gain_text(budget: Predicted | None, names: Collection[str]) -> str:
    """With twice the simulation's standard error."""
    shares = [row for row in (budget and budget.budget) or () if row.name in names]
    if not budget or not shares or budget.is_bound or not any(row.share for row in budget.budget or ()):
        return ""
    gain = sum(row.share for row in shares) / budget.logical_error_rate
    margin = 2 * sum(row.stderr**2 for row in shares) ** 0.5 / budget.logical_error_rate
    if gain <= margin:
        text = f"under {min(max(gain + margin, 0.001), 1):.1%}"
    else:
        text = "most" if gain > 1 else f"{100 * gain:.1f} ± {margin:.1%}"
    return text if all(row.identifiable for row in shares) else f"{text}, as fitted"


# Leakage on the chip.


def leakage_section(leakage: FittedLeakage | None, budget: Predicted | None) -> Part:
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
        for kind, rate in (("leaks a round", one.leak), ("share of the time leaked", one.leaked))
    }
    caption = (
        "A leaked qubit has left its two levels, and spoils its checks until it seeps back. `leak` is how often that "
        "starts in a round, and `seep` the chance that it ends. The map is in percent; the table has 95% intervals."
    ) + geometry.caption
    rows = [
        (one.name, *map(_with_interval, (one.leak, one.seep, one.leaked)), gain_text(budget, [one.leak.name]))
        for one in qubits
    ]
    return section(
        "Leakage", caption, *device_map(geometry, marks, "%"), table(["qubit", "leak", "seep", "leaked", "gain"], rows)
    )


def _with_interval(rate: Rate) -> str:
    return with_interval(rate.estimate, rate.low, rate.high) if rate.identifiable else "not identifiable"


# The page of `estimate --report`.


_FURTHEST_DRAWN = 15


def estimate_page(result: Fitted, budget: Predicted | str | None = None) -> Page:
    """`budget` is a prediction at the fitted rates, or the reason why there is none."""
    hidden = {rate.name for rate in result.rates if not rate.identifiable}
    verdict = f"{len(result.rates) - len(hidden):,} of {len(result.rates):,} rates are identifiable"
    correlations = [
        (f"D{c.detectors[0]} D{c.detectors[1]}", f"{c.excess:.3g}", f"{c.z:.1f}", f"{c.p_value:.2g}")
        for c in (result.check.correlations if result.check else ())
    ]
    geometry, bars, lines = geometry_of(result.model), _bars(result), result.summary()
    warnings = [warning for warning in result.warnings if warning not in [line for _, line in lines]]
    lines = [*lines, ("Verdict", verdict), *(("Warning", warning) for warning in warnings)]
    shares = None if isinstance(budget, str) else budget
    parts: list[Part] = [
        facts(input_lines(result.model, result.inputs)),
        ranking_section(result, shares),
        leakage_section(result.leakage, shares),
        device_section(result, geometry) if geometry else "",
        section("The fit", "", facts(lines)),
        _furthest(bars, "circuit" if result.model.circuit or result.model.kind == "gates" else "model"),
        section("Error budget", "", paragraph(budget))
        if isinstance(budget, str)
        else budget_section(
            budget, geometry_of(budget.model) if budget and result.experiments else geometry, with_rate=True
        ),
        section(
            "Rates",
            "With 95% intervals." + " A rate that is not identifiable has no estimate, only a range." * bool(hidden),
            bar_plot(bars),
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


def _bars(result: Fitted) -> list[Bar]:
    bars = []
    for rate, given in zip(result.rates, result.model.rates, strict=True):
        estimate = rate.estimate if rate.identifiable else None
        low, high = (estimate, estimate) if rate.low is None else (rate.low, rate.high)
        if low is not None and high is not None:
            bars.append(Bar(rate.name, low, high, estimate, None if given is None else float(given)))
    return bars


def _furthest(bars: Sequence[Bar], source: str) -> Part:
    """Judged by the near end of each interval, so that a rate with few counts does not come first by chance."""
    compared = [(bar, bar.given) for bar in bars if bar.given and bar.low < bar.high]
    gaps = [(max(bar.low - given, given - bar.high), bar, given) for bar, given in compared]
    off = [(bar, given) for gap, bar, given in sorted(gaps, key=lambda row: -row[0]) if gap > 0]
    rows = [
        (
            bar.name,
            f"{given:.3g}",
            f"{bar.low:.3g}",
            f"{bar.high:.3g}",
            f"{bar.low / given:.2f} to {bar.high / given:.2f}",
        )
        for bar, given in off
    ]
    caption = (
        f"For {len(off):,} of {len(compared):,} rates, the {source}'s value lies outside the interval or range. Chance "
        "alone does that to as many as one in twenty. Those with the widest gap come first."
    )
    return section(
        f"Furthest from the {source}",
        caption,
        bar_plot([bar for bar, _ in off[:_FURTHEST_DRAWN]], f"the {source}'s value"),
        table(["name", source, "low", "high", f"÷ {source}"], rows),
    )


def _rate_table(rates: Sequence[Rate], given: Sequence[float | None]) -> str:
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


_MOST_PANELS = 18


def tracking_page(model: NoiseModel, history: RateHistory, memory: float, inputs: tuple[str, ...]) -> Page:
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
