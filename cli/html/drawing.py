"""Plots as inline SVG."""

import io
import re

from matplotlib import rc_context
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, INK = "#0072B2", "#D55E00", "#9aa4b2", "#1c2430"


def svg(figure: Figure) -> str:
    """Letters become outlines, so the page needs no fonts and a user's text cannot become markup."""
    image = io.StringIO()
    with rc_context({"svg.hashsalt": str(id(figure)), "svg.fonttype": "path"}):
        figure.savefig(image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return re.sub(r"(?s)<!--.*?-->", "", image.getvalue()[image.getvalue().index("<svg") :])


def label(name: str, room: int = 28) -> str:
    """A name that matplotlib draws as it is: short, without mathematics, and in letters that its font has."""
    plain = "".join(character if " " <= character < "\u0250" and character.isprintable() else "?" for character in name)
    return (plain if len(plain) <= room else plain[: room - 1] + "…").replace("$", r"\$")
