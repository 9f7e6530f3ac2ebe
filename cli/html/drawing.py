"""Plots as inline SVG."""

import io
import re

from matplotlib import rc_context
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#9aa4b2"


def svg(figure: Figure) -> str:
    """Letters become outlines, so the page needs no fonts and a user's text cannot become markup."""
    image = io.StringIO()
    with rc_context({"svg.hashsalt": str(id(figure)), "svg.fonttype": "path"}):
        figure.savefig(image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return re.sub(r"(?s)<!--.*?-->", "", image.getvalue()[image.getvalue().index("<svg") :])


def label(name: str) -> str:
    """A name that matplotlib draws as it is: short, without mathematics, and in letters that its font has."""
    plain = "".join(character if " " <= character < "\u0250" and character.isprintable() else "?" for character in name)
    return (plain if len(plain) <= 28 else plain[:27] + "…").replace("$", r"\$")
