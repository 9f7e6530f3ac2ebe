"""The page of `decode --report`, and of `predict --report` for several experiments."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qecid.estimator.outcomes import Lengths, Predicted
from qecid.estimator.pages.prediction import budget_section
from qecid.identify.pages import BLUE, ORANGE, Page, Part, facts, geometry_of, input_lines, section, table


def lengths_page(result: Lengths, predicted: Lengths | None) -> Page:
    shown = [one for one in (result, predicted) if one]
    lines = input_lines(result.model, result.inputs)
    lines += [line for line in result.summary() if line[0] in ("Read", "Note", "Decoder", "A round")]
    if predicted and predicted.fit:
        lines += [("Predicted", text) for label, text in predicted.summary() if label == "A round"]
    rows = [
        (name, one.rounds or "", *(_rate_text(source, name) for source in shown))
        for name, one in result.experiments.items()
    ]
    parts: list[Part] = [
        facts([*lines, *(("Warning", text) for text in dict.fromkeys(text for one in shown for text in one.warnings))]),
        section(
            "Logical errors by length",
            "With 95% intervals. A curve is 1 − 2P = amplitude × (1 − 2ε)^rounds, for ε errors a round. The amplitude "
            "takes up preparation and readout; with one length it is 1. With several observables, that holds for each.",
            _plot(shown),
            table(["experiment", "rounds", *map(_kind, shown)], rows),
        ),
    ]
    for name, one in result.experiments.items():
        if isinstance(one, Predicted) and one.budget:
            budget = budget_section(one, geometry_of(one.model), with_rate=False)
            parts.append(budget if isinstance(budget, str) else budget._replace(title=f"Error budget of {name}"))
    title = "Logical errors" if result.per_round is None else f"{result.per_round:.3g} logical errors a round"
    return Page(title, not result.warnings, parts)


def _kind(result: Lengths) -> str:
    return "measured" if result.is_measured else "predicted"


def _rate_text(result: Lengths, name: str) -> str:
    rate, ends = result.experiments[name].logical_error_rate, result.experiments[name].interval
    return "" if rate is None or ends is None else f"{rate:.4g} ({ends[0]:.4g} to {ends[1]:.4g})"


def _plot(results: Sequence[Lengths]) -> Figure | None:
    figure = Figure(figsize=(5, 3.5), layout="constrained")
    axes = figure.subplots()
    for result in (result for result in results if result.fit):
        assert result.fit is not None
        rounds, rates, low, high = np.array(
            [(one.rounds, one.logical_error_rate, *(one.interval or ())) for one in result.experiments.values()], float
        ).T
        colour, shape, line = (BLUE, "o", "-") if result.is_measured else (ORANGE, "s", "--")
        errors, name = np.abs([rates - low, high - rates]), f"{_kind(result)}: {result.fit.per_round:.3g} a round"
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
