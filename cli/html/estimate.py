"""The page of `estimate --report`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from qecid.cli.html.device import device_section
from qecid.cli.html.drawing import BLUE, GREY, label, svg
from qecid.cli.html.graph import graph_section
from qecid.cli.html.page import facts, page, section, table

if TYPE_CHECKING:
    from qecid.estimator import Estimate
    from qecid.estimator.result import Rate

_MOST_NAMED = 60


def estimate_page(result: Estimate) -> str:
    hidden = {rate.name for rate in result.rates if not rate.identifiable}
    verdict = f"{len(result.rates) - len(hidden):,} of {len(result.rates):,} rates are identifiable"
    correlations = [
        (f"D{c.detectors[0]} D{c.detectors[1]}", f"{c.excess:.3g}", f"{c.z:.1f}", f"{c.p_value:.2g}")
        for c in (result.check.correlations if result.check else ())
    ]
    parts = [
        facts([*result.summary(), ("Verdict", verdict), *(("Warning", warning) for warning in result.warnings)]),
        device_section(result),
        section(
            "Rates",
            "With 95% intervals; grey ones are not identifiable.",
            _rate_plot(result),
            _rate_table(result.rates),
        ),
        section("Learnable combinations", "w(e) is about twice the rate of e.", _rate_table(result.combinations)),
        section(
            "Unexplained correlations",
            "Pairs of detectors that fire together more or less often than the fitted model says, strongest first.",
            table(["detectors", "excess rate", "z", "adjusted p"], correlations),
        ),
        graph_section(result.model, hidden),
    ]
    title = f"Rates learned from {result.shots:,} shots"
    return page(title, result.converged and (result.check is None or result.check.fits), parts)


def _rate_table(rates: Sequence[Rate]) -> str:
    rows = [
        (
            rate.name,
            f"{rate.estimate:.4g}",
            "not identifiable" if rate.stderr is None else f"{rate.stderr:.2g}",
            "" if rate.low is None else f"{rate.low:.3g} to {rate.high:.3g}",
        )
        for rate in rates
    ]
    return table(["name", "estimate", "standard error", "95% interval"], rows)


def _rate_plot(result: Estimate) -> str:
    values = np.array([rate.estimate for rate in result.rates])
    ends = np.array([(r.estimate,) * 2 if r.low is None else (r.low, r.high) for r in result.rates], float)
    colours = np.array([BLUE if rate.identifiable else GREY for rate in result.rates])
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes, is_named = figure.subplots(), len(values) <= _MOST_NAMED
    order = np.arange(len(values)) if is_named else np.argsort(values)
    floor = 0 if is_named else max(np.quantile(values, 0.002), 0.1 / result.shots) / 2
    values, ends, places = np.maximum(values[order], floor), np.maximum(ends[order], floor), np.arange(len(order))
    style = {"linewidth": 1 if is_named else 0.2, "rasterized": not is_named, "alpha": 1 if is_named else 0.4}
    axes.vlines(places, ends[:, 0], ends[:, 1], colors=colours[order].tolist(), **style)  # type: ignore[arg-type]
    axes.scatter(
        places,
        values,
        s=14 if is_named else 2,
        c=colours[order] if is_named else "#1c2430",
        rasterized=not is_named,
        linewidths=0,
    )
    if is_named:
        axes.set_xticks(places, [label(rate.name) for rate in result.rates], rotation=90, size=8)
    else:
        axes.set(yscale="log", xlabel="rates, from smallest to largest")
    axes.set_ylabel("rate")
    return svg(figure)
