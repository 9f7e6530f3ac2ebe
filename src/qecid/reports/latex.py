"""Text for a paper, in LaTeX that needs no package; and ASCII spellings of other characters.

The spellings serve both LaTeX and consoles that cannot show such characters.
"""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from qecid.text import exact_text, short_text, some_of

# The characters whose ASCII spelling does not follow from their Unicode name or decomposition.
_SPELLINGS = {
    "≈": "~",
    "±": "+/-",
    "×": "x",
    "−": "-",
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "∞": "infinity",
    "√": "sqrt",
    "→": "->",
    "∂": "d",
    "∇": "grad",
    "⊕": "(+)",
    "⊗": "(x)",
    "·": "*",
    "⋅": "*",
    "•": "*",
    "½": "1/2",
    "–": "-",
    "—": "--",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
    "⟦": "[[",
    "⟧": "]]",
    "⟨": "<",
    "⟩": ">",
    "⋮": "...",
    "⋯": "...",
    "⋱": "...",
    "─": "-",
    "━": "-",
    "═": "=",
    "│": "|",
    "┃": "|",
    "▲": "^",
    "▼": "v",
    "‰": " per mille",
    "ß": "ss",
    "λ": "lambda",
    "Λ": "Lambda",
    "ς": "sigma",
    "\u0304": "bar",
    "\u0303": "~",
    "\u200b": "",
    "\ufeff": "",
}
_MARKS = {"<super>": "^", "<sub>": "_"}


def spelled_out(character: str) -> str:
    """Spell one character in ASCII: α as `alpha`, ² as `^2`, é as `e`, and one with no such spelling as `[U+4E2D]`."""
    if character.isascii():
        return character
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if unicodedata.combining(character):  # an accent on the letter before
        return ""
    # Unicode says which characters are other ones raised, lowered or with an accent.
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        mark = _MARKS.get(unicodedata.decomposition(character).partition(" ")[0], "")
        return mark + "".join(spelled_out(part) for part in parts if not unicodedata.combining(part))
    name = unicodedata.name(character, "")
    if letter := re.fullmatch(r"\w+ (SMALL|CAPITAL) LETTER (?:\w+ )?(\w+)(?: WITH .*)?", name):
        return letter[2].lower() if letter[1] == "SMALL" else letter[2].title()
    return f"[U+{ord(character):04X}]"


# LaTeX. These tables follow `spelled_out`, which names the Greek letters for them.


_IN_FORMULAS = str.maketrans({"≥": r"\ge", "≤": r"\le", "²": "^2", "³": "^3", "⁴": "^4"})
# A formula in a sentence about sizes is a pair like (3,4), or terms like 2 L²/3 joined by signs and relations.
_TERM = r"-?(?:[0-9]+(?:,[0-9]{3})* ?)?[LMD]{0,2}[²³⁴]?(?:/[0-9]+)?"
_START = r"(?=-?[0-9]|-?[LMD]{1,2}(?![a-zA-Z]))"
_FORMULA = re.compile(
    rf"\([0-9]+,[0-9]+\)|(?<![\w-])(?:[LM], (?=[LM] ≥ [0-9]+(?: e|$)))?{_START}{_TERM}(?: ?[-+=≥≤] {_TERM})*"
)
# A tabular cannot break across pages, so a longer table is split.
_ROWS_ON_A_PAGE = 40
# LaTeX has no command for the Greek letters that look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_SYMBOLS = {"∞": r"\infty", "±": r"\pm", "×": r"\times", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "→": r"\to"}
_SYMBOLS |= {letter: "\\" + spelled_out(letter) for letter in _GREEK}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u", "\u0308": '"'}
_ACCENTS |= {"\u030a": "r", "\u030c": "v", "\u0327": "c"}


def formula(text: str) -> str:
    """Set a short formula, like `L ≥ 3` or `1,000`, in math mode. The text must be ours, and not a user's."""
    return "$" + re.sub("(?<=[0-9]),(?=[0-9]{3}(?![0-9)]))", "{,}", text).translate(_IN_FORMULAS) + "$"


def with_formulas(sentence: str) -> str:
    """Set the formulas in one of our own sentences about sizes in math mode, and leave its words as they are."""
    return _FORMULA.sub(lambda found: formula(found[0].rstrip()) + " " * found[0].endswith(" "), sentence)


def number(value: float) -> str:
    """Write a number to six digits, with a power of ten where Python would write `e-05`."""
    digits, _, power = f"{value:.6g}".replace("inf", r"\infty").partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"


def typed(text: str) -> str:
    """Set any text, such as a name that the user chose, letter for letter in the typewriter font."""
    return rf"\texttt{{{''.join(map(_character, unicodedata.normalize('NFC', text)))}}}"


def _character(character: str) -> str:
    """Write one character for the typewriter font: as a symbol, as an accented letter, or spelled in ASCII."""
    if symbol := _SYMBOLS.get(unicodedata.normalize("NFKC", character)):
        return f"${symbol}$"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{letter}}}"
    spelled = re.sub("[^ -~]", " ", spelled_out(character))
    return re.sub(r"[\\{}$&#^_%~`]", lambda found: rf"\char{ord(found[0])}{{}}", spelled)


def tabular(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Write a table whose cells are already LaTeX, in several pieces if it is longer than a page."""
    pieces = []
    for start in range(0, len(rows), _ROWS_ON_A_PAGE):
        head, *body = (" & ".join(row) + r" \\" for row in (headings, *rows[start : start + _ROWS_ON_A_PAGE]))
        lines = [rf"\begin{{tabular}}{{{'l' * len(headings)}}}", r"\hline", head, r"\hline", *body, r"\hline"]
        pieces.append("\n".join([*lines, r"\end{tabular}"]))
    return "\n\n".join(pieces)


def point_text(point: Mapping[str, Fraction] | None, files: Sequence[str] = (), *, in_latex: bool = False) -> str:
    """Say at which rates a verdict holds. `files` are those that the rates were read from."""
    written: Callable[[str], str] = typed if in_latex else str
    if point is None:
        return "at generic rates"
    if len(rates := set(point.values())) == 1:
        rate = exact_text(rates.pop())
        return f"with every rate at {formula(rate) if in_latex else rate}"
    if files:
        return f"at the rates in {written(' and '.join(map(os.path.basename, files)))}"
    return f"at the rates {some_of([written(f'{name}={short_text(rate)}') for name, rate in point.items()], 3)}"
