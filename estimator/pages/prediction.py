"""The page of `predict --report`, and the error budget."""

from collections import defaultdict

from matplotlib.figure import Figure

from qecid.estimator.outcomes import STARRED, Predicted
from qecid.estimator.pages.device import Mark, device_map
from qecid.identify.pages import (
    BLUE,
    Geometry,
    Page,
    Part,
    Site,
    facts,
    geometry_of,
    input_lines,
    label,
    section,
    table,
)

_MOST_BARS = 12


def prediction_page(result: Predicted) -> Page:
    lines = [
        *input_lines(result.model, result.inputs),
        *result.summary(),
        *(("Warning", warning) for warning in result.warnings),
    ]
    parts: list[Part] = [facts(lines), budget_section(result, geometry_of(result.model), with_rate=False)]
    return Page(f"Predicted logical error rate {result.logical_error_rate:.3g}", not result.warnings, parts)


def budget_section(result: Predicted | None, geometry: Geometry | None, *, with_rate: bool) -> Part:
    if result is None or result.budget is None:
        return ""
    ordered, total = sorted(result.budget, key=lambda row: -row.share), sum(row.share for row in result.budget)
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
    largest = result.marked_kinds() or {row.name + "*" * (not row.identifiable): row.share for row in ordered}
    return section(
        "Error budget",
        caption,
        _bars({name: 100 * share / total for name, share in list(largest.items())[:_MOST_BARS]}),
        *(_on_device(result, geometry, total) if geometry else ()),
        table(["name", "share", "standard error", "% of all", "identifiable"], rows),
    )


def _bars(percentages: dict[str, float]) -> Figure:
    figure = Figure(figsize=(5, 0.7 + 0.26 * len(percentages)), layout="constrained")
    axes, rows = figure.subplots(), range(len(percentages))
    axes.bar_label(axes.barh(rows, list(percentages.values()), color=BLUE), fmt="%.1f%%", padding=3, size=9)
    axes.set_yticks(rows, [label(name, 30) for name in percentages], size=9)
    axes.set_xlabel("% of all shares")
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _on_device(result: Predicted, geometry: Geometry, total: float) -> list[Figure | str]:
    """Left out if a rate is tied across places, since its share is then not known place by place."""
    percentages: defaultdict[Site, float] = defaultdict(float)
    for row, sites in zip(
        result.budget or (), geometry.sites_of_parameters(result.model.without_leakage), strict=False
    ):
        if len(sites) > 1:
            return []
        for site in sites:
            percentages[geometry.sites[site]] += 100 * row.share / total
    return device_map(geometry, {site: Mark(max(share, 0)) for site, share in percentages.items()}, "% of all shares")
