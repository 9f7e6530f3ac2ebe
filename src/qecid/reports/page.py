"""The parts of an HTML page, and plots as inline SVG."""

import base64
import hashlib
import html
import io
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

from qecid.files.reading import files_among
from qecid.model.noise_model import NoiseModel
from qecid.text import printable

# Plots as inline SVG.


BLUE, ORANGE, GREY, INK = "#0072B2", "#D55E00", "#9aa4b2", "#1c2430"


def svg(figure: Figure) -> str:
    """Letters become outlines, so the page needs no fonts and a user's text cannot become markup."""
    image = io.StringIO()
    # Saving would draw everything twice, the first time only for the layout.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    with rc_context({"svg.hashsalt": str(id(figure)), "svg.fonttype": "path"}):
        figure.savefig(image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return re.sub(r"(?s)<!--.*?-->", "", image.getvalue()[image.getvalue().index("<svg") :])


def write_in_boxes(axes: Any, spots: ArrayLike, words: Sequence[str], size: float, **style: Any) -> None:
    """Short words, `size` points high, each centred in a round box. matplotlib's own text is slow by the hundred.

    `style` has the `zorder`, the colours of the `letters`, and those of the boxes.
    """
    shapes, colours = [_shapes(word, size) for word in words], style.pop("letters")
    placing = {"offsets": spots, "offset_transform": axes.transData, "sizes": [1], "transform": IdentityTransform()}
    axes.add_collection(PathCollection([box for box, _ in shapes], **placing, **style), autolim=False)
    letters = PathCollection([outline for _, outline in shapes], **placing, fc=colours, lw=0, zorder=style["zorder"])
    axes.add_collection(letters, autolim=False)


@cache
def _shapes(word: str, size: float) -> tuple[Path, Path]:
    text = TextPath((0, 0), word, size=size)
    left, right, height = text.vertices[:, 0].min(), text.vertices[:, 0].max(), 0.73 * size
    box = BoxStyle.Round(pad=0.45)((left - right) / 2, -height / 2, right - left, height, size)
    return box, Path(text.vertices - ((left + right) / 2, height / 2), text.codes)


def label(name: str, room: int = 28) -> str:
    """A name that matplotlib draws as it is: short, without mathematics, and in letters that its font has."""
    plain = "".join(character if " " <= character < "\u0250" and character.isprintable() else "?" for character in name)
    return (plain if len(plain) <= room else plain[: room - 1] + "…").replace("$", r"\$")


# Rates as bars from the low to the high end of their intervals or ranges.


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


# The parts of a page. Every piece of a user's text passes through `text`.


_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: .5rem; } h2 { font-size: 1.15rem; margin: 2rem 0 .3rem; }
.good { color: #007a54; } .bad { color: #c24400; } p { color: #4a5566; margin: .3rem 0 .7rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0; overflow-wrap: break-word; }
.short td { border-bottom: 1px solid #eef0f3; } th { white-space: nowrap; }
thead th { border-bottom: 1px solid #9aa4b2; }
summary { cursor: pointer; color: #0072b2; } .facts td, h1, p { overflow-wrap: anywhere; }
figure { display: inline-block; vertical-align: top; margin: .5rem 1rem .5rem 0; }
figure, .short { max-width: 100%; overflow-x: auto; } svg { max-width: 100%; height: auto; display: block; }
.rows { max-height: 24rem; overflow: auto; width: fit-content; max-width: 100%; border-bottom: 1px solid #9aa4b2; }
.rows th { position: sticky; top: 0; background: white; box-shadow: 0 1px #9aa4b2; }
.rows button { font: inherit; color: #0072b2; background: none; border: 0; padding: 0; cursor: pointer; }
[aria-sort=ascending] button::after { content: " ▲"; } [aria-sort=descending] button::after { content: " ▼"; }
.long input { font: inherit; margin: .3rem .8rem .3rem 0; padding: .15rem .4rem; } .long output { color: #4a5566; }
figcaption { display: none; color: #0072b2; font-size: 13px; } code { white-space: pre-wrap; }
@media (max-width: 600px) {
  figcaption { display: block; }
  body { margin: 1rem auto; } figure { margin-right: 0; } th, td { padding-right: .6rem; } table { font-size: 14px; }
  thead th { white-space: normal; vertical-align: bottom; } .facts th, .facts td { display: block; padding: 0; }
  .facts th:not(:empty) { margin-top: .5rem; }
}
"""
# It reads cells as text and moves whole rows, so no name can become markup.
_SCRIPT = r"""
function number(text) {
  const match = /^[≈≤]?(-?[0-9.]+(?:e[-+]?[0-9]+)?)(?:\/([0-9]+))?/.exec(text.replaceAll(",", ""));
  return match ? match[1] / (match[2] ?? 1) : NaN;
}
const collator = new Intl.Collator("en", {numeric: true});
for (const box of document.querySelectorAll(".long")) {
  const body = box.querySelector("tbody"), rows = [...body.rows], headings = [...box.querySelectorAll("th")];
  const input = box.querySelector("input"), count = box.querySelector("output"), whole = count.value;
  const texts = rows.map(row => [...row.cells].map(cell => cell.textContent).join("\t").toLowerCase());
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    rows.forEach((row, index) => { row.hidden = !texts[index].includes(wanted); });
    count.value = wanted ? rows.filter(row => !row.hidden).length + " of " + whole : whole;
  });
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    headings.forEach(other => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keys = rows.map(row => row.cells[column].textContent).map((text, index) => [number(text), text, index]);
    keys.sort((a, b) => isNaN(a[0]) - isNaN(b[0]) || sign * (a[0] - b[0] || collator.compare(a[1], b[1])));
    body.replaceChildren();
    for (const key of keys) body.append(rows[key[2]]);
  }));
}
"""
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_SCRIPT_HASH}'"
_LONG = '<div class="long">'
_HINT = "<figcaption>Scroll sideways for the rest →</figcaption>"
_MOST_PLAIN_ROWS = 12
_LONGEST_CELL = 240
_MOST_ROWS = 20_000
_LEAST_SCALE, _INCHES_OF_A_PHONE = 0.74, 3.75


def text(value: object) -> str:
    return html.escape(printable(str(value)))


def _prose(words: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", text(words))


def _framed(figure: Figure) -> str:
    """A figure shrinks only while its letters can be read. Past that it scrolls in its own frame."""
    least = _LEAST_SCALE * figure.get_figwidth()
    hint = _HINT if least > _INCHES_OF_A_PHONE else ""
    return f"<figure>{hint}" + svg(figure).replace("<svg", f'<svg style="min-width: {least:.2f}in"', 1) + "</figure>"


class Section(NamedTuple):
    title: str
    caption: str
    parts: list[str | Figure]

    def html(self) -> str:
        parts = [part if isinstance(part, str) else _framed(part) for part in self.parts]
        return f"<h2>{text(self.title)}</h2>{paragraph(self.caption)}\n" + "\n".join(parts)


Part: TypeAlias = Section | str
"""Text is HTML."""


class Page(NamedTuple):
    title: str
    is_good: bool
    parts: Sequence[Part]

    def html(self) -> str:
        body = "\n".join(part if isinstance(part, str) else part.html() for part in self.parts)
        script = f"<script>{_SCRIPT}</script>" if _LONG in body else ""
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
            f"<title>qecid: {text(self.title)}</title><style>{_STYLE}</style></head><body>\n"
            f'<h1 class="{"good" if self.is_good else "bad"}">{text(self.title)}</h1>\n{body}\n{script}</body></html>\n'
        )

    def figures(self) -> dict[str, Figure]:
        return {
            f"{one.title} {number}" if number > 1 else one.title: figure
            for one in self._illustrated()
            for number, figure in enumerate(one.parts, 1)
            if isinstance(figure, Figure)
        }

    def for_a_notebook(self, report: str) -> str:
        """Without the page's style and script, which would act on the whole notebook."""
        pictures = "\n".join(one.html() for one in self._illustrated())
        return f"<pre>{html.escape(report)}</pre>\n" + pictures.replace(_HINT, "").replace("<h2>", "<h4>").replace(
            "</h2>", "</h4>"
        )

    def _illustrated(self) -> list[Section]:
        sections = [part for part in self.parts if isinstance(part, Section)]
        drawn = [one._replace(parts=[part for part in one.parts if isinstance(part, Figure)]) for one in sections]
        return [one for one in drawn if one.parts]


def facts(lines: Iterable[tuple[str, str]]) -> str:
    rows, last = [], ""
    for label, line in lines:
        rows.append(f"<tr><th>{text(label) * (label != last)}</th><td>{_prose(line)}</td></tr>")
        last = label or last
    return f'<table class="facts">{"".join(rows)}</table>'


def input_lines(model: NoiseModel, files: Sequence[str] = ()) -> list[tuple[str, str]]:
    """The files of the model and its experiments, and any others that a result came from."""
    sources = [(one.source.target, one.source.shots, one.source.observables) for one in model.joined]
    names = [*(model.history.files or [model.history.name]), *files_among(sources), *files]
    return [("Input", name) for name in dict.fromkeys(names) if name]


def section(title: str, caption: str, *parts: str | Figure | None) -> Part:
    """Nothing at all if the parts are empty."""
    return Section(title, caption, [part for part in parts if part]) if any(parts) else ""


def _folded(cell: str) -> str:
    if len(cell) <= _LONGEST_CELL:
        return text(cell)
    return f"<details><summary>{text(cell[:100])} …</summary>{text(cell)}</details>"


def paragraph(words: str) -> str:
    return f"<p>{_prose(words)}</p>"


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Empty columns are left out. A long table scrolls, sorts by its headings, and has a filter."""
    shown = [[str(cell) for cell in row] for row in rows[:_MOST_ROWS]]
    columns = [column for column in range(len(headings)) if any(row[column] for row in shown)]
    is_long = len(rows) > _MOST_PLAIN_ROWS
    cell = "<th><button>{}</button></th>" if is_long else "<th>{}</th>"
    head = "".join(cell.format(text(headings[column])) for column in columns)
    body = "\n".join("<tr>" + "".join(f"<td>{_folded(row[c])}</td>" for c in columns) + "</tr>" for row in shown)
    whole = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    if not is_long:
        return f'<div class="short">{whole}</div>' if rows else ""
    count = f"{len(shown):,} rows, which scroll"
    count += f", the first of {len(rows):,}; --json has all" if len(rows) > len(shown) else ""
    search = '<input type="search" placeholder="Filter" aria-label="Filter the rows">'
    return f'{_LONG}{search}<output>{count}</output><div class="rows">{whole}</div></div>'
