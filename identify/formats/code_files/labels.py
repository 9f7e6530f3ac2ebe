"""The one table from labels to roles. A label is a heading, a key, or the name before `=`."""

import re
from dataclasses import dataclass
from functools import lru_cache

_WORDS = {
    "destabilizer": r"(de|anti)stab\w*",
    "gauge": r"gauges?",
    "logical": r"logicals?|logicalops|logops?|log|observables?|obs|encoded|bar|l",
    "checks": r"stabs?|stabili[sz]e[rd]s?|checks?|parity|paritycheck|pcm|[hs]",
    "half": r"part|half|component",
    "other": r"name|title|description|signs?|phases?|syndromes?|errors?|codewords?|normali[sz]ers?|coord\w*|weights?",
    "likely checks": r"generators?|gens?|stars?|plaquettes?|faces?|vertex|vertices|rows?|[abcfgkmpqrvw]",
}
_FILLER = (
    r"the|of|are|is|by|for|its|and|following|given|code|quantum|type|op(erator)?s?|group|mat|matrix|matrices|list|set|"
    r"binary|symplectic|form|paulis?|strings?|dense|sparse|basis|bare|supports?|qubits|indices|tableau|data|measured|"
    r"redundant|extra|bulk|boundary|ans|arr|array|[0-9]+"
)
_MAIN_KINDS = ("checks", "logical", "gauge", "destabilizer")


@dataclass(frozen=True)
class Role:
    kind: str
    """A key of the table; `basis` for X or Z alone; `none` without a label; `unknown` for any other."""
    basis: str = ""
    number: int | None = None

    @property
    def is_explicit(self) -> bool:
        return self.kind in (*_MAIN_KINDS, "other")

    def within(self, outer: "Role") -> "Role":
        """This role under a heading or in a record: `X` under `logicals` is logical X."""
        if self.is_explicit and self.kind != outer.kind:
            return self
        kind = outer.kind if outer.is_explicit or self.kind == "none" else self.kind
        return Role(kind, self.basis or outer.basis, outer.number if self.number is None else self.number)


NO_ROLE = Role("none")


def role_of(label: str) -> Role:
    """`unknown` unless every word is understood."""
    words = _words(label)
    # A damaged row must never pass for a label.
    symbols = [word for word in words if word.isdigit() or word in ("x", "y", "z")]
    if len(symbols) > 2 or sum(map(str.isdigit, words)) > 1 or re.search(r"\.\.\.|[?⋮⋯⋱]|(?<![\w.])[01]{3}", label):
        return Role("unknown")
    if not all(_kind(word) or word in ("x", "y", "z") or re.fullmatch(_FILLER, word) for word in words):
        return Role("unknown")
    kinds = {_kind(word) for word in words}
    main = kinds & {*_MAIN_KINDS}
    if main == {"gauge", "checks"} and "and" not in words:
        main = {"gauge"}
    if len(main) > 1 or ("y" in words and "logical" not in main):
        return Role("unknown")
    if "other" in kinds or "y" in words:
        return Role("other")
    basis, numbers = _basis(words), [int(word) for word in words if word.isdigit() and len(word) < 10]
    kind = next((kind for kind in ("half", *main, "likely checks") if kind in kinds), "basis" if basis else "none")
    if kind == "half" and main - {"checks"}:
        return Role("unknown")
    return Role(kind, basis, numbers[-1] if numbers else None)


def role_in_sentence(sentence: str) -> Role:
    """The one role that a sentence mentions, such as `a code that is stabilized by`."""
    words = _words(sentence)
    kinds = {_kind(word) for word in words if len(word) > 3} & {*_MAIN_KINDS}
    return Role(kinds.pop(), _basis(words)) if len(kinds) == 1 else Role("unknown")


def _words(label: str) -> list[str]:
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", label[:300]).lower()
    text = re.sub(r"(logical|gauge|encoded)[ _-]?qubits?", "count", text)
    text = re.sub(r"pure[ _-]?errors?|de-stab\w*", "destabilizer", re.sub(r"\b([xz])s\b", r"\1", text))
    return [part for word in re.findall(r"[^\W\d_]+|[0-9]+", text) for part in _split_basis(word)]


def _split_basis(word: str) -> list[str]:
    """`hx` is `h` and `x`."""
    if not _kind(word):
        for basis, rest in ((word[0], word[1:]), (word[-1], word[:-1])):
            if basis in "xyz" and (_kind(rest) or rest in ("type", "ops")):
                return [rest, basis]
    return [word]


@lru_cache(maxsize=1024)
def _kind(word: str) -> str:
    return next((kind for kind, pattern in _WORDS.items() if re.fullmatch(pattern, word)), "")


def _basis(words: list[str]) -> str:
    bases = {"x", "z"} & {*words}
    return bases.pop().upper() if len(bases) == 1 else ""
