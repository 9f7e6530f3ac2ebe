"""The pages of `verify --report` for many sizes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qecid.reports.page import BLUE, GREY, ORANGE, Page, facts, section, table

if TYPE_CHECKING:
    from qecid.identify.sizes import Case, Sizes

_COLOURS = {"identifiable": BLUE, "not-identifiable": ORANGE, "undecided": GREY}
# With more labels on an axis they would overlap, and with more squares the white lines between would hide the colours.
_MOST_TICKS = 16
_MOST_LINES = 60


def theorem_page(
    lines: Sequence[tuple[str, str]],
    letters: Sequence[str],
    is_identifiable: Mapping[Sizes, bool],
    cases: Sequence[Case],
) -> Page:
    """Lay out the page of a theorem: its report's `lines`, the verdict at each size, and its cases."""
    verdicts = {sizes: "identifiable" if is_good else "not-identifiable" for sizes, is_good in is_identifiable.items()}
    rows = [
        (case.sizes_text(), case.verdict.replace("-", " "), case.rank.text(), case.parameters.text()) for case in cases
    ]
    parts = [
        facts(lines),
        section(
            "Every size", "A size marked + stands for all from there on.", _plane(letters, verdicts, last_mark="+")
        ),
        section("Cases", "Each size is in exactly one.", table(["sizes", "verdict", "rank", "rates"], rows[::-1])),
    ]
    is_good = all(is_identifiable.values())
    title = "at every size" if is_good else "at some sizes" if any(is_identifiable.values()) else "at no size"
    return Page(f"Identifiable {title}", is_good, parts)


def table_page(
    lines: Sequence[tuple[str, str]],
    names: Sequence[str],
    verdicts: Mapping[Sizes, str],
    cells: Sequence[Sequence[str]],
    *,
    is_asked: bool = False,
) -> Page:
    """Lay out the page of a table of verdicts, below its report's `lines`.

    `verdicts` is keyed by the values of the settings that `names` names. `cells` has the headings, and then the rows.
    """
    varying = [axis for axis in range(len(names)) if len({key[axis] for key in verdicts}) > 1] or [0]
    shown = {tuple(key[axis] for axis in varying): verdict for key, verdict in verdicts.items()}
    caption = "One square for each row, about all that was asked." if is_asked else "One square for each row."
    parts = [
        facts(lines),
        section("Verdicts", caption, _plane([names[axis] for axis in varying], shown)),
        section("Rows", "The rank counts the combinations of rates that can be learned.", table(cells[0], cells[1:])),
    ]
    good = list(verdicts.values()).count("identifiable")
    claim = "What was asked is learnable" if is_asked else "Identifiable"
    return Page(f"{claim} in {good:,} of {len(verdicts):,} rows", good == len(verdicts), parts)


def _plane(names: Sequence[str], verdicts: Mapping[Sizes, str], last_mark: str = "") -> Figure:
    """Draw a coloured square for each verdict. The first name runs across, and all others together run up."""
    across, *others = (sorted(set(values)) for values in zip(*verdicts, strict=True))
    up = list(product(*others))
    colours = [[list(_COLOURS).index(verdicts[(value, *rest)]) for value in across] for rest in up]
    step = min(4.2 / len(across), 4.2 / len(up), 0.45)
    figure = Figure(figsize=(5, 1.3 + max(step * len(up), 0.3)), layout="constrained")
    axes = figure.subplots()
    has_lines = max(len(across), len(up)) <= _MOST_LINES
    style = {"edgecolors": "white", "linewidth": 0.8} if has_lines else {"rasterized": True}
    axes.pcolormesh(np.array(colours), cmap=ListedColormap(list(_COLOURS.values())), vmin=0, vmax=2, **style)
    axes.set(xlabel=names[0], ylabel=", ".join(names[1:]), aspect="equal" if has_lines else "auto", frame_on=False)
    axes.set_xticks(*_ticks(list(map(str, across)), last_mark))
    axes.set_yticks(*_ticks([", ".join(map(str, rest)) for rest in up], last_mark if others else ""))
    axes.tick_params(length=0, labelsize=9)
    found = [
        Patch(color=colour, label=name.replace("-", " "))
        for name, colour in _COLOURS.items()
        if name in verdicts.values()
    ]
    figure.legend(handles=found, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _ticks(labels: list[str], last_mark: str) -> tuple[list[float], list[str]]:
    """Choose evenly spaced ticks and their labels. The last is always among them, and gets `last_mark`."""
    labels[-1] += last_mark
    chosen = range(len(labels) - 1, -1, -(1 + (len(labels) - 1) // _MOST_TICKS))
    return [index + 0.5 for index in chosen], [labels[index] for index in chosen]
