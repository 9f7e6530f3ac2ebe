"""Text for a paper, in LaTeX that needs no package."""

import re
from collections.abc import Sequence

_IN_FORMULAS = str.maketrans({"≥": r"\ge", "≤": r"\le", "²": "^2", "³": "^3", "⁴": "^4"})
_TERM = r"-?(?:[0-9]+(?:,[0-9]{3})* ?)?[LMD]{0,2}[²³⁴]?(?:/[0-9]+)?"
_START = r"(?=-?[0-9]|-?[LMD]{1,2}(?![a-zA-Z]))"
_FORMULA = re.compile(
    rf"\([0-9]+,[0-9]+\)|(?<![\w-])(?:[LM], (?=[LM] ≥ [0-9]+(?: e|$)))?{_START}{_TERM}(?: ?[-+=≥≤] {_TERM})*"
)
_ROWS_ON_A_PAGE = 40


def formula(text: str) -> str:
    return "$" + re.sub("(?<=[0-9]),(?=[0-9]{3}(?![0-9)]))", "{,}", text).translate(_IN_FORMULAS) + "$"


def with_formulas(sentence: str) -> str:
    """For our own sentences about sizes."""
    return _FORMULA.sub(lambda found: formula(found[0].rstrip()) + " " * found[0].endswith(" "), sentence)


def plain(text: str) -> str:
    """Any text, letter for letter. What is not ASCII becomes a question mark."""
    return re.sub(r"[\\{}$&#^_%~`]", lambda found: rf"\char{ord(found[0])}{{}}", re.sub("[^ -~]", "?", text))


def typed(text: str) -> str:
    return rf"\texttt{{{plain(text)}}}"


def tabular(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """In several pieces if it is longer than a page."""
    pieces = []
    for start in range(0, len(rows), _ROWS_ON_A_PAGE):
        head, *body = (" & ".join(row) + r" \\" for row in (headings, *rows[start : start + _ROWS_ON_A_PAGE]))
        lines = [rf"\begin{{tabular}}{{{'l' * len(headings)}}}", r"\hline", head, r"\hline", *body, r"\hline"]
        pieces.append("\n".join([*lines, r"\end{tabular}"]))
    return "\n\n".join(pieces)
