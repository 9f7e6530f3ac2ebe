"""Plots as inline SVG."""

import io
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib import rc_context
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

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
