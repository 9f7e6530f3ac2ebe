"""The parts that every HTML page is made of: sections, tables, and plots as inline SVG.

A page is one file that needs nothing else. Its style and its script are in `page.css` and `page.js`, and are copied
into it. Every piece of a user's text passes through `text`, or through `label` in a figure, so that no name can become
markup.
"""

import base64
import hashlib
import html
import io
import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import resources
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

# The blue and the orange are from the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#9aa4b2"
INK = "#1c2430"

_MOST_NAMED_BARS = 40
"""With more bars than this, a plot with a name for each would be too tall, so they are ranked without names."""

_MOST_PLAIN_ROWS = 12
"""A longer table scrolls in its own frame, and can be sorted and filtered."""
_LONGEST_CELL = 240
"""A cell with more characters is folded, and opens on a click."""
_MOST_ROWS = 20_000
"""A table is cut here. More rows would make the page large, and slow to open and sort."""

# A figure shrinks to at least this part of its size, so that its letters stay legible. If it is then still wider than
# a phone, it says that it scrolls.
_LEAST_SCALE = 0.74
_INCHES_OF_A_PHONE = 3.75

_LONG = '<div class="long">'
_HINT = "<figcaption>Scroll sideways for the rest →</figcaption>"


def _resource(name: str) -> str:
    """Read a file that lies beside this module, without the comment that fills its first line."""
    content = resources.files("qecid.reports").joinpath(name).read_text("utf-8")
    return content[content.index("\n") :]


_STYLE = _resource("page.css")
_SCRIPT = _resource("page.js")
# The Content Security Policy lets a browser load nothing from elsewhere, and run no script but the one with this hash.
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_SCRIPT_HASH}'"


# A page and its parts.


class Section(NamedTuple):
    """A heading and a caption, both in plain text, above parts that are HTML or figures."""

    title: str
    caption: str
    parts: list[str | Figure]

    def html(self) -> str:
        """Write the section, with its figures as SVG."""
        parts = [part if isinstance(part, str) else _framed(part) for part in self.parts]
        return f"<h2>{text(self.title)}</h2>{paragraph(self.caption)}\n" + "\n".join(parts)


Part: TypeAlias = Section | str
"""A part of a page: a section, or a string that is already HTML."""


class Page(NamedTuple):
    """A whole page. Its title is green if the result `is_good`, and orange otherwise."""

    title: str
    is_good: bool
    parts: Sequence[Part]

    def html(self) -> str:
        """Write the page as one HTML document. It gets the script only if it has a long table."""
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
        """Give the figures by the titles of their sections. After a section's first, a number is added."""
        return {
            f"{one.title} {number}" if number > 1 else one.title: figure
            for one in self._illustrated()
            for number, figure in enumerate(one.parts, 1)
            if isinstance(figure, Figure)
        }

    def for_a_notebook(self, report: str) -> str:
        """Write the report and the figures, without the style and script, which would act on the whole notebook."""
        pictures = "\n".join(one.html() for one in self._illustrated())
        pictures = pictures.replace(_HINT, "").replace("<h2>", "<h4>").replace("</h2>", "</h4>")
        return f"<pre>{html.escape(report)}</pre>\n{pictures}"

    def _illustrated(self) -> list[Section]:
        """Give the sections that have figures, with only their figures."""
        sections = [part for part in self.parts if isinstance(part, Section)]
        drawn = [one._replace(parts=[part for part in one.parts if isinstance(part, Figure)]) for one in sections]
        return [one for one in drawn if one.parts]


def facts(lines: Iterable[tuple[str, str]]) -> str:
    """Write labelled lines as a table of two columns. A label that repeats the one above is left out."""
    rows, last = [], ""
    for label, line in lines:
        heading = "" if label == last else text(label)
        rows.append(f"<tr><th>{heading}</th><td>{_prose(line)}</td></tr>")
        last = label or last
    return f'<table class="facts">{"".join(rows)}</table>'


def input_lines(model: NoiseModel, files: Sequence[str] = ()) -> list[tuple[str, str]]:
    """Give a labelled line for each file of the model and its experiments, and for any other `files` of a result."""
    sources = [(one.source.target, one.source.shots, one.source.observables) for one in model.experiments]
    names = [*(model.history.files or [model.history.name]), *files_among(sources), *files]
    return [("Input", name) for name in dict.fromkeys(names) if name]


def section(title: str, caption: str, *parts: str | Figure | None) -> Part:
    """Make a section of the parts that are not empty. If all are empty, give an empty string instead."""
    return Section(title, caption, [part for part in parts if part]) if any(parts) else ""


def _folded(cell: str) -> str:
    """Escape a cell's text. A very long one shows only its start until it is clicked."""
    if len(cell) <= _LONGEST_CELL:
        return text(cell)
    return f"<details><summary>{text(cell[:100])} …</summary>{text(cell)}</details>"


def paragraph(words: str) -> str:
    """Write plain text as a paragraph, with anything in backticks set as code."""
    return f"<p>{_prose(words)}</p>"


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Write a table, without its empty columns. A long one scrolls, sorts by its headings, and has a filter."""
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


def text(value: object) -> str:
    """Write any value as HTML that shows it literally, with control characters spelled out."""
    return html.escape(printable(str(value)))


def _prose(words: str) -> str:
    """Escape plain text, and set anything in backticks as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", text(words))


def _framed(figure: Figure) -> str:
    """Write a figure that shrinks only while its letters can be read. Past that it scrolls in its own frame."""
    least = _LEAST_SCALE * figure.get_figwidth()
    hint = _HINT if least > _INCHES_OF_A_PHONE else ""
    return f"<figure>{hint}" + svg(figure).replace("<svg", f'<svg style="min-width: {least:.2f}in"', 1) + "</figure>"


# Figures.


def svg(figure: Figure) -> str:
    """Write a figure as SVG. Letters become outlines, so the page needs no fonts and no name can become markup."""
    image = io.StringIO()
    # Saving would draw everything twice, the first time only for the layout.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    with rc_context({"svg.hashsalt": str(id(figure)), "svg.fonttype": "path"}):
        figure.savefig(image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return re.sub(r"(?s)<!--.*?-->", "", image.getvalue()[image.getvalue().index("<svg") :])


def write_in_boxes(axes: Any, spots: ArrayLike, words: Sequence[str], size: float, **style: Any) -> None:
    """Draw short words, `size` points high, each centred in a round box at its spot in the data's coordinates.

    `style` has the `zorder`, the colours of the `letters`, and the keywords of the boxes. All are drawn as two
    collections of paths, since matplotlib's own text is slow by the hundred.
    """
    shapes, colours = [_shapes(word, size) for word in words], style.pop("letters")
    placing = {"offsets": spots, "offset_transform": axes.transData, "sizes": [1], "transform": IdentityTransform()}
    axes.add_collection(PathCollection([box for box, _ in shapes], **placing, **style), autolim=False)
    letters = PathCollection([outline for _, outline in shapes], **placing, fc=colours, lw=0, zorder=style["zorder"])
    axes.add_collection(letters, autolim=False)


@cache
def _shapes(word: str, size: float) -> tuple[Path, Path]:
    """Give the outlines of a word's box and of its letters, in points and centred on the origin."""
    text = TextPath((0, 0), word, size=size)
    left, right, height = text.vertices[:, 0].min(), text.vertices[:, 0].max(), 0.73 * size
    box = BoxStyle.Round(pad=0.45)((left - right) / 2, -height / 2, right - left, height, size)
    return box, Path(text.vertices - ((left + right) / 2, height / 2), text.codes)


def label(name: str, room: int = 28) -> str:
    """Make a name that matplotlib draws as it is: at most `room` characters, no mathematics, and only Latin letters."""
    plain = "".join(character if " " <= character < "\u0250" and character.isprintable() else "?" for character in name)
    return (plain if len(plain) <= room else plain[: room - 1] + "…").replace("$", r"\$")


class Bar(NamedTuple):
    """A rate's bar, from the low to the high end of its interval, with marks at its estimate and its given value.

    A rate that is not identifiable has no `estimate`, and its bar is its range.
    """

    name: str
    low: float
    high: float
    estimate: float | None = None
    given: float | None = None


def bar_plot(bars: Sequence[Bar], given_label: str = "as given") -> Figure | None:
    """Plot the bars, by name if they are few and else by rank. `given_label` names the given values in the legend."""
    if not bars:
        return None
    return _named(bars, given_label) if len(bars) <= _MOST_NAMED_BARS else _ranked(bars)


def _named(bars: Sequence[Bar], given_label: str) -> Figure:
    """Plot one horizontal bar for each rate, beside its name."""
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
    """Plot many bars side by side on a logarithmic axis: first the intervals by size, and then the ranges."""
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
