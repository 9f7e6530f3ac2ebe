"""Draws a figure's table."""

import io
from itertools import product

from matplotlib.figure import Figure as Canvas

from qecid.estimator.reproducing import Figure, Table

_STYLES = {"EM": ("#0072B2", "o"), "hard EM": ("#D55E00", "^"), "regularised EM": ("#009E73", "x")}


def plot(figure: Figure, table: Table) -> bytes:
    """A PNG with one panel for each setting."""
    columns = list(product(figure.levels, figure.shots))
    size = max(3.6 * len(columns), 6), 3.2 * len(figure.alphas) + 0.9
    canvas = Canvas(figsize=size, layout="constrained")
    panels = canvas.subplots(len(figure.alphas), len(columns), squeeze=False, sharex=True)
    for panel, (alpha, (level, shots)) in zip(panels.flat, product(figure.alphas, columns), strict=True):
        rows = [row for row in table if (row["alpha"], row["level"], row["shots"]) == (alpha, level, shots)]
        for method in figure.methods:
            x, value, low, high = (
                [r[key] for r in rows if r["method"] == method] for key in ("iteration", "value", "low", "high")
            )
            colour, marker = _STYLES[method]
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
