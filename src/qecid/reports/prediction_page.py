"""Pages of logical error rates: those of `predict --report` and `decode --report`, and the error budget."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qecid.reports.device_page import Mark, device_map
from qecid.reports.geometry import Geometry, Site, geometry_of
from qecid.reports.logical_errors_text import STARRED
from qecid.reports.page import BLUE, ORANGE, Page, Part, facts, input_lines, label, section, table

if TYPE_CHECKING:
    from qecid.estimator.results.logical_errors import AcrossLengths, Prediction

_MOST_BARS = 12
"""Only the largest shares of a budget are drawn as bars. The table lists them all."""


# The page of `predict --report`, and the error budget.


def prediction_page(result: "Prediction") -> Page:
    """Lay out the page of one experiment's prediction: its report, and its budget if it has one."""
    lines = [
        *input_lines(result.model, result.inputs),
        *result.summary(),
        *(("Warning", warning) for warning in result.warnings),
    ]
    parts: list[Part] = [facts(lines), budget_section(result, geometry_of(result.model), with_rate=False)]
    return Page(f"Predicted logical error rate {result.logical_error_rate:.3g}", not result.warnings, parts)


def budget_section(result: "Prediction | None", geometry: Geometry | None, *, with_rate: bool) -> Part:
    """Show a prediction's error budget as bars, as maps on the `geometry`, and as a table.

    `with_rate` adds the predicted rate to the caption, for a fit's page, which states it nowhere else.
    """
    if result is None or result.budget is None:
        return ""
    ordered = result.ranked_budget
    total = sum(row.share for row in result.budget)
    caption = (
        "A rate's share is θ ∂P/∂θ: how much of the logical error rate P would go, to first order, if that rate did. "
        "It takes several errors to fail, so the shares add up to more than P, and “% of all” is less than that."
    )
    if with_rate:
        caption += (
            f" In {result.shots:,} shots simulated from the fit, {result.method} decoding has "
            f"P = {result.logical_error_rate:.3g}."
        )
    if not all(row.identifiable for row in ordered):
        caption += f" A bar with a {STARRED}. The same goes for the maps."
    if 2 * sum(row.share > 2 * row.stderr for row in ordered) < len(ordered):
        caption += " Most single shares are within their sampling noise; `qecid predict --budget --shots N` draws more."
    if total <= 0:
        return section("Error budget", caption, facts([("Too few", "of the simulated shots failed to say more.")]))
    rows = [
        (
            row.name,
            f"{row.share:.3g}",
            f"{row.stderr:.2g}",
            f"{100 * row.share / total:.2f}",
            "yes" if row.identifiable else "no",
        )
        for row in ordered
    ]
    largest = result.marked_kinds() or {row.name if row.identifiable else f"{row.name}*": row.share for row in ordered}
    return section(
        "Error budget",
        caption,
        _bars({name: 100 * share / total for name, share in list(largest.items())[:_MOST_BARS]}),
        *(_on_device(result, geometry, total) if geometry else ()),
        table(["name", "share", "standard error", "% of all", "identifiable"], rows),
    )


def _bars(percentages: dict[str, float]) -> Figure:
    """Plot a horizontal bar for each named percentage."""
    figure = Figure(figsize=(5, 0.7 + 0.26 * len(percentages)), layout="constrained")
    axes, rows = figure.subplots(), range(len(percentages))
    axes.bar_label(axes.barh(rows, list(percentages.values()), color=BLUE), fmt="%.1f%%", padding=3, size=9)
    axes.set_yticks(rows, [label(name, 30) for name in percentages], size=9)
    axes.set_xlabel("% of all shares")
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _on_device(result: "Prediction", geometry: Geometry, total: float) -> list[Figure | str]:
    """Draw each site's share as a percentage of the `total`.

    Nothing is drawn if a rate is tied across places, since its share is then not known place by place.
    """
    percentages: defaultdict[Site, float] = defaultdict(float)
    for row, sites in zip(
        result.budget or (), geometry.sites_of_parameters(result.model.without_leakage), strict=False
    ):
        if len(sites) > 1:
            return []
        for site in sites:
            percentages[geometry.sites[site]] += 100 * row.share / total
    return device_map(geometry, {site: Mark(max(share, 0)) for site, share in percentages.items()}, "% of all shares")


# The page of `decode --report`, and of `predict --report` for several experiments.


def lengths_page(result: "AcrossLengths", predicted: "AcrossLengths | None") -> Page:
    """Lay out the page of logical error rates by length. Measured rates may have `predicted` ones beside them."""
    shown = [one for one in (result, predicted) if one]
    lines = input_lines(result.model, result.inputs)
    lines += [line for line in result.summary() if line[0] in ("Read", "Note", "Decoder", "Per round")]
    if predicted and predicted.fit:
        lines += [("Predicted", text) for label, text in predicted.summary() if label == "Per round"]
    rows = [
        (name, one.rounds or "", *(_rate_text(source, name) for source in shown))
        for name, one in result.experiments.items()
    ]
    parts: list[Part] = [
        facts([*lines, *(("Warning", text) for text in dict.fromkeys(text for one in shown for text in one.warnings))]),
        section(
            "Logical errors by length",
            "With 95% intervals. A curve is 1 − 2P = amplitude × (1 − 2ε)^rounds, for ε errors per round. "
            "The amplitude "
            "takes up preparation and readout; with one length it is 1. With several observables, that holds for each.",
            _plot(shown),
            table(["experiment", "rounds", *map(_kind, shown)], rows),
        ),
    ]
    for name, one in result.with_budgets.items():
        budget = budget_section(one, geometry_of(one.model), with_rate=False)
        parts.append(budget if isinstance(budget, str) else budget._replace(title=f"Error budget of {name}"))
    title = "Logical errors" if result.per_round is None else f"{result.per_round:.3g} logical errors per round"
    return Page(title, not result.warnings, parts)


def _kind(result: "AcrossLengths") -> str:
    return "measured" if result.is_measured else "predicted"


def _rate_text(result: "AcrossLengths", name: str) -> str:
    """Write the named experiment's logical error rate with its interval, or nothing if it has none."""
    rate, ends = result.experiments[name].logical_error_rate, result.experiments[name].interval
    return "" if rate is None or ends is None else f"{rate:.4g} ({ends[0]:.4g} to {ends[1]:.4g})"


def _plot(results: Sequence["AcrossLengths"]) -> Figure | None:
    """Plot each result's rates against the rounds, with its fitted curve. Give None if no result has a curve."""
    figure = Figure(figsize=(5, 3.5), layout="constrained")
    axes = figure.subplots()
    for result in results:
        if result.fit is None:
            continue
        rounds, rates, low, high = np.array(
            [(one.rounds, one.logical_error_rate, *(one.interval or ())) for one in result.experiments.values()], float
        ).T
        colour, shape, line = (BLUE, "o", "-") if result.is_measured else (ORANGE, "s", "--")
        errors, name = np.abs([rates - low, high - rates]), f"{_kind(result)}: {result.fit.per_round:.3g} per round"
        axes.errorbar(rounds, rates, errors, fmt=shape, color=colour, ms=4, capsize=2, label=name)
        along = np.linspace(min(rounds.min(), 1), rounds.max(), 100)
        axes.plot(along, result.fit.at(along), line, color=colour, lw=1)
    axes.set(xlabel="rounds", ylabel="logical error rate P", xlim=(0, None), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    if not axes.containers:
        return None
    axes.legend(frameon=False, loc="lower right")
    return figure
