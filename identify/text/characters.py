"""ASCII spellings of other characters, for consoles that cannot show them and for LaTeX."""

import re
import unicodedata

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
