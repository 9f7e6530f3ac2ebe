"""Rewrites the notation of LaTeX, Markdown and computer algebra as plain text, line for line."""

import re
import unicodedata
from dataclasses import dataclass

_MATRICES = r"(?:[pbBvV]?(?:small)?matrix|array)\*?"
# Calls that only hold what is inside them. Any other would have to be evaluated.
_WRAPPERS = (
    r"(?:as)?array|tensor|list|tuple|[Mm]atrix|Mat|MatrixForm|BitMatrix|c(?:sr|sc|oo)_(?:matrix|array)|sparse|logical|"
    r"GF2?|[Uu]?[Ii]nt[0-9]*|Bool|Pauli(?:String|List)?|DensePauliString|Stabilizer(?:State|Table)?"
)
_REWRITES = [
    (r"\\begin\{(?:array|tabular)\}(?:\[\w\])?\{(?:[^{}\n]|\{[^{}\n]*\})*\}", ""),
    (rf"\\begin\{{{_MATRICES}\}}", "["),
    (r"\\end\{[pbBvV]?(?:small)?matrix\*?\}", "]"),
    (r"\\(?:begin|end|label|cline|tag)\{[^{}\n]*\}(?:\[\w+!?\])?", ""),
    (r"\\\\(?:\[\w+\])?", ";"),
    (r"\\(?:left|right|[Bb]igg?[lr]?)\b\.?|\\(?:hline|toprule|midrule|bottomrule|nonumber|centering)\b|[$`]|\*\*", ""),
    (r"\\(?:text\w*|math\w+|operatorname)\s?\{([^{}\n]*)\}", r"\1"),
    (r"\\omega|ω", "w"),
    (r"\\(?:bar|overline)\s?(?:\{w\}|w\b)|w[\u0304\u0305]", "w^2"),
    (r"\\(?:bar|overline|tilde|widetilde)\s?(?:\{([XYZ])(\w*)\}|([XYZ]))", r"\1\3bar\2"),
    (r"([XYZ])[\u0304\u0305]", r"\1bar"),
    ("\u0232", "Ybar"),
    (r"\\otimes", "⊗"),
    (r"\\cdot\b|⋅", "·"),
    (r"\\(?:mid|vert)\b|[│┃]", "|"),
    (r"\\(?:[,;!]|q?quad\b|[lr]angle\b|[][()])|[⟨⟩~]|[─━═]+", " "),
    (r"\\([{}_])", r"\1"),
    (r"([_^])\{([^{}\n]*)\}", r"\1\2"),
    (r"&[ \t]*(:?=)[ \t]*&?", "="),
    (r":=|<-|->|→|=>", "="),
    (r"<([^<>\n]*[XYZ][^<>\n]*)>", r"[\1]"),
    (r"(?m)^[ \t]*(?:(?:In|Out) ?\[[0-9]+\][:=]|\[[0-9]+\]:|>>>|>>|julia>|gap>|sage:)", ""),
    (r"\[,[0-9]+\]|\[[0-9]+,\](?= )", ""),
    (r",?[ \t]*\b(?:dtype|order)=['\"]?[<\w.]+['\"]?", ""),
    (r"\bGF\((?:2|4|2\^2)\)(?:[ \t]*,(?=[ \t]*[0-9\[])|(?=\())", ""),
    (rf"(?<![\w.])(?:\w+\.){{0,3}}(?:{_WRAPPERS})(?:\{{\w+\}})?(?=[(\[])|\b[SP](?=\")", ""),
    (r"(?m)^([ \t]*)(?:[-*•][ \t]+)+", r"\1  "),
    (r"(?m)^([ \t]*)(?:[0-9]+\)|\([0-9]+\)|[0-9]+\.(?=[ \t]+[^0-9\s.|]))(?=[ \t]+\S)", r"\1"),
]
_GAP = [(r"0\*Z\(2\)", "0"), (r"Z\(2\)\^0", "1"), (r"Z\((?:2\^2|4)\)", "w")]
_COMMENT = re.compile(r"#+|//|(?<![0-9\\])%+")


@dataclass(frozen=True)
class Comment:
    line: int
    text: str
    is_alone: bool
    """False if it follows something on its line."""


def plain_notation(text: str) -> tuple[str, list[Comment]]:
    """The text without its comments, and those."""
    text, comments = _without_comments(unicodedata.normalize("NFKC", text))
    for pattern, replacement in [*(_GAP if "Z(2)^0" in text else []), *_REWRITES]:
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"(?:\\sigma|σ)[_^]?([xyzXYZ])(?:[_^]\(?([0-9]+)\)?)?", _pauli_letter, text)
    text = re.sub(r"(?:\\sigma|σ)_([0-9]+)\^([xyzXYZ])", lambda match: match[2].upper() + match[1], text)
    text = re.sub(r"\b(?:Pauli)?([XYZ])\((?:q\(([0-9]+)\)|q?([0-9]+))\)(?: ?@)?", r"\1\2\3", text)
    text = re.sub(r"([IXYZ])\^?⊗ ?([0-9]{1,3})\b", lambda match: match[1] * int(match[2]), text)
    return "\n".join(map(_table_line, text.split("\n"))), comments


def _pauli_letter(match: re.Match[str]) -> str:
    return match[1].upper() + (match[2] or "")


def _without_comments(text: str) -> tuple[str, list[Comment]]:
    text = re.sub(r"(?m)(?:/\*|\(\*)([^*\n]*)(?:\*/|\*\))[ \t]*$", r"#\1", text)
    lines, comments = text.split("\n"), []
    for index, line in enumerate(lines):
        if mark := _COMMENT.search(line):
            lines[index] = line[: mark.start()]
            is_alone = lines[index].rstrip()[-1:] in ("", "[", "{", "(")
            comments.append(Comment(index + 1, line[mark.end() :].strip(" \t#*=-"), is_alone))
    return "\n".join(lines), comments


def _table_line(line: str) -> str:
    """A table's cells parted by commas, whatever parted them. A rule becomes a blank line."""
    bare = line.strip()
    if re.fullmatch(r"[-=+|:* \t]*", bare) and len(bare) > 2:
        return ""
    if bare.startswith("|") and bare.endswith("|"):
        line = bare = bare[1:-1]
    if "|" in bare and (re.search("[A-Za-z]", re.sub(r"(?i)^.*[=:]|true|false|e\+", "", bare)) or bare.count("|") > 2):
        line = line if "[" in line or "(" in line else line.replace("|", ",")
    if ";" in bare and not re.search(r"[][(){}=:,&]|[^\s;][ \t]+[^\s;]", bare):
        line = line.replace(";", ",")
    return line.replace("&", ",")
