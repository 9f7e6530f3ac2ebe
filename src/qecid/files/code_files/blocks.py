"""The labelled blocks of rows that every code file is read into, and the roles that their labels give them.

A `Document` is a list of `Block`s, each with a label like `Hx` or `logical operators`. `role_of` turns a label into a
`Role` by looking up each of its words. `with_checks_chosen` then settles which blocks are the checks, where no label
says so outright.
"""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from qecid.errors import InputError, quoted
from qecid.model.paulis import Pauli

_WORDS = {
    "destabilizer": r"(de|anti)stab\w*",
    "gauge": r"gauges?",
    "logical": r"logicals?|logicalops|logops?|log|observables?|obs|encoded|bar|l",
    "checks": r"stabs?|stabili[sz]e[rd]s?|checks?|parity|paritycheck|pcm|[hs]",
    "half": r"part|half|component",
    "other": r"name|title|description|signs?|phases?|syndromes?|errors?|codewords?|normali[sz]ers?|coord\w*|weights?",
    "likely checks": r"generators?|gens?|stars?|plaquettes?|faces?|vertex|vertices|rows?|[abcfgkmpqrvw]",
}
"""The words that name each kind of role. This is the one table from labels to roles."""
_FILLER = (
    r"the|of|are|is|by|for|its|and|following|given|code|quantum|type|op(erator)?s?|group|mat|matrix|matrices|list|set|"
    r"binary|symplectic|form|paulis?|strings?|dense|sparse|basis|bare|supports?|qubits|indices|tableau|data|measured|"
    r"redundant|extra|bulk|boundary|ans|arr|array|[0-9]+"
)
"""The words that may stand in a label without changing its role."""
_MAIN_KINDS = ("checks", "logical", "gauge", "destabilizer")
_STATED = {"n": "n", "numqubits": "n", "nqubits": "n", "qubits": "n", "k": "k", "numlogicalqubits": "k"}
"""The names of fields that state n, the number of qubits, or k, the number of logical qubits."""
_HOW_TO_LABEL = "Head each with its role: checks, X checks, Z checks, logical X, logical Z or gauge."
LAYOUTS = ("xz", "interleaved", "classical", "gf4", "gf4-linear")
"""The ways to read the columns of a bare matrix, which `--layout` chooses among."""


@dataclass(frozen=True)
class CodeOptions:
    """The user's choices of how to read a code file. None leaves a choice to the evidence in the file."""

    layout: str | None = None
    alist_order: str | None = None


# Labels and their roles. A label is a heading, a key, or the name before `=`.


@dataclass(frozen=True)
class Role:
    """What a label says about the rows under it."""

    kind: str
    """A key of `_WORDS`; or `basis` for X or Z alone, `none` without a label, and `unknown` for any other label."""
    basis: str = ""
    """"X" or "Z" if the label names exactly one of them, and otherwise empty."""
    number: int | None = None
    """The number in a label like `Z_2`, by which logical operators are put in order."""

    @property
    def is_explicit(self) -> bool:
        """Whether the label settles the role, so that nothing is left to infer from the rows."""
        return self.kind in (*_MAIN_KINDS, "other")

    def within(self, outer: "Role") -> "Role":
        """Return this role as it reads under a heading or in a record: `X` under `logicals` is logical X."""
        if self.is_explicit and self.kind != outer.kind:
            return self
        kind = outer.kind if outer.is_explicit or self.kind == "none" else self.kind
        return Role(kind, self.basis or outer.basis, outer.number if self.number is None else self.number)


NO_ROLE = Role("none")


def role_of(label: str) -> Role:
    """Return the role that a label names. Its kind is `unknown` unless every word is understood."""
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
    """Return the one role that a sentence mentions, as `a code that is stabilized by` does, or else `unknown`."""
    words = _words(sentence)
    kinds = {_kind(word) for word in words if len(word) > 3} & {*_MAIN_KINDS}
    return Role(kinds.pop(), _basis(words)) if len(kinds) == 1 else Role("unknown")


def _words(label: str) -> list[str]:
    """Split a label into words and numbers in lower case, also at changes of case."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", label[:300]).lower()
    text = re.sub(r"(logical|gauge|encoded)[ _-]?qubits?", "count", text)
    text = re.sub(r"pure[ _-]?errors?|de-stab\w*", "destabilizer", re.sub(r"\b([xz])s\b", r"\1", text))
    return [part for word in re.findall(r"[^\W\d_]+|[0-9]+", text) for part in _split_basis(word)]


def _split_basis(word: str) -> list[str]:
    """Split a basis off a known word, so that `hx` is `h` and `x`."""
    if not _kind(word):
        for basis, rest in ((word[0], word[1:]), (word[-1], word[:-1])):
            if basis in "xyz" and (_kind(rest) or rest in ("type", "ops")):
                return [rest, basis]
    return [word]


@lru_cache(maxsize=1024)
def _kind(word: str) -> str:
    """Return the kind of role that one word names, or the empty string."""
    return next((kind for kind, pattern in _WORDS.items() if re.fullmatch(pattern, word)), "")


def _basis(words: list[str]) -> str:
    bases = {"x", "z"} & {*words}
    return bases.pop().upper() if len(bases) == 1 else ""


# The blocks of a file.


@dataclass(frozen=True)
class Entries:
    """A row of whole numbers. Its block tells whether they are bits, digits of GF(4), or a list of qubits."""

    cells: tuple[str, ...]
    """The cells as text. One cell, such as `0110`, may be several entries."""
    bars: tuple[int, ...] = ()
    """The number of cells before each `|`."""


@dataclass(frozen=True)
class BlockRow:
    """One row of a block, with its `place` for messages, and the `text` that it was read from if that is needed."""

    content: Pauli | Entries
    place: str
    text: str = ""


@dataclass
class Block:
    """Rows that share a label, and so a role. `place` says where they start, for messages."""

    label: str
    role: Role
    place: str
    rows: list[BlockRow] = field(default_factory=list)
    array: Any = None
    """A NumPy or SciPy matrix that the block holds instead of `rows`, or None."""
    is_symplectic: bool = False
    """Whether the format says that the array is [X|Z]."""
    gaps: list[int] = field(default_factory=list)
    """The positions of the rows that follow a blank line."""

    def __len__(self) -> int:
        return len(self.rows) if self.array is None else int(self.array.shape[0])

    @property
    def name(self) -> str:
        """The words by which messages name the block."""
        if not self.label:
            return f"the rows at {self.place}" if self.place else "the matrix"
        return f"{quoted(self.label)} ({self.place})" if self.place else quoted(self.label)

    @property
    def places(self) -> list[str]:
        """A name for each row, for messages."""
        if self.array is not None:
            return [f"row {row + 1} of {self.label}" if self.label else f"row {row + 1}" for row in range(len(self))]
        places = [row.place for row in self.rows]
        if len(set(places)) == len(places):
            return places
        return [f"row {number} ({place})" for number, place in enumerate(places, start=1)]

    @property
    def paulis(self) -> list[Pauli]:
        """The rows that are Pauli operators."""
        return [row.content for row in self.rows if isinstance(row.content, Pauli)]

    @property
    def entries(self) -> list[Entries]:
        """The rows that are numbers."""
        return [row.content for row in self.rows if isinstance(row.content, Entries)]

    @property
    def is_plain_numbers(self) -> bool:
        """Whether nothing in the rows themselves says which operators they are."""
        return not (self.paulis or self.is_symplectic or any(row.bars for row in self.entries))


@dataclass
class Document:
    """All that was read from one file: its blocks, what else it says about the code, and notes for the user."""

    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_text: bool = False
    """Whether the file is free text, whose headings are less sure than the keys of a record."""
    may_join_halves: bool = True
    """Whether blocks for X and Z may be the halves of one matrix [X|Z], rather than a CSS pair."""
    stated: dict[str, int] = field(default_factory=dict)
    """The sizes `n` and `k`, where fields give them. The code must agree with these."""
    mentioned: dict[str, int] = field(default_factory=dict)
    """The sizes `n` and `k`, where the prose has one [[n,k,d]]. A disagreement with these is only noted."""
    prose: list[tuple[str, str]] = field(default_factory=list)
    """The place and text of all that was skipped."""
    remarks: str = ""
    """Comments and column titles, which may name the order of the columns."""

    def state(self, label: str, value: object) -> bool:
        """Record a field if it gives n or k, and return whether it does."""
        if (size := states_a_size(label, value)) is None:
            return False
        key, number = size
        if self.stated.setdefault(key, number) != number:
            raise InputError(f"{key} is given as {self.stated[key]} and as {number}. Keep one code in a file.")
        return True

    def expected(self, key: str) -> int | None:
        """Return the size "n" or "k" as the file states or else mentions it, or None."""
        return self.stated.get(key, self.mentioned.get(key))


def states_a_size(label: str, value: object) -> tuple[str, int] | None:
    """Return ("n", value) or ("k", value) if a field gives that size, and otherwise None."""
    key = _STATED.get(re.sub("[^a-z]", "", label.lower()))
    number = re.fullmatch(r"([0-9]{1,9})(\.0*)?", str(value).strip(" \t,"))
    return (key, int(number[1])) if key and number else None


# Choosing the blocks that are the checks, where their labels leave that open.


def with_checks_chosen(document: Document) -> list[Block]:
    """Return the document's blocks, after giving the role `checks` to those that must be the checks.

    A file of gauge operators alone needs none. The roles of other blocks stay open. A file without checks, or with
    several candidates that cannot be told apart, is refused.
    """
    blocks = _without_stray_numbers(document)
    _refuse_repeats(blocks)
    has_checks = any(block.role.kind == "checks" for block in blocks)
    candidates = [block for block in blocks if block.role.kind in ("none", "likely checks")]
    if has_checks:
        # Rows without any label, before the first heading, belong with the checks.
        chosen = [block for block in blocks[:1] if not block.label and document.is_text]
    else:
        titled = [
            block for block in blocks[:1] if block.role.kind == "unknown" and (document.is_text or len(blocks) == 1)
        ]
        # Beside Hx-like blocks, `A` or `G` is something else.
        with_basis = [block for block in candidates if block.role.basis]
        chosen = with_basis or [*(titled if not candidates or not titled or titled[0].paulis else []), *candidates]
        chosen = chosen or [block for block in blocks if block.role.kind in ("basis", "half")]
        chosen = chosen or [block for block in blocks if block.role.kind == "unknown"][:2]
        _refuse_unclear(chosen, document)
    for block in chosen:
        block.role = replace(block.role, kind="half" if block.role.kind == "half" else "checks")
    if not any(block.role.kind in ("checks", "half", "gauge") for block in blocks):
        found = f" Only {', '.join(block.name for block in blocks[:4])} hold rows." if blocks else ""
        raise InputError(f"no stabilizers found.{found} Write one a line, like XZZXI or [1 0 0 1 0|0 1 1 0 0].")
    return blocks


def unclear_role_error(block: Block) -> InputError:
    """Make the refusal of a block that may or may not hold checks."""
    return InputError(f"it is not clear whether {block.name} holds checks. {_HOW_TO_LABEL} Or start its lines with #.")


def _without_stray_numbers(document: Document) -> list[Block]:
    """Return the blocks, after moving a few numbers in a sentence, like `shortening of [1]`, to the prose."""
    blocks = []
    for block in document.blocks:
        is_short = len(block) == 1 and block.entries and len("".join(block.entries[0].cells)) < 3
        if document.is_text and block.role.kind == "unknown" and is_short and len(document.blocks) > 1:
            document.prose.append((block.place, block.label))
        else:
            blocks.append(block)
    return blocks


def _refuse_repeats(blocks: list[Block]) -> None:
    """Refuse two lists under one label, which suggest two codes in one file."""
    first_with: dict[tuple[str, Role], Block] = {}
    for block in blocks:
        is_bracketed = block.role.kind == "checks" and block.rows and not block.rows[0].text
        if block.role.kind in ("checks", "likely checks", "none", "basis") and (len(block) > 1 or is_bracketed):
            earlier = first_with.setdefault((block.label.lower(), block.role), block)
            if earlier is not block:
                raise InputError(
                    f"{earlier.name} and {block.name} are two lists for one role. Keep one code in a file. "
                    f"{_HOW_TO_LABEL}"
                )


def _refuse_unclear(chosen: list[Block], document: Document) -> None:
    """Refuse a choice of several blocks that may not belong together, and note one that mixes labels."""
    matrices = [block for block in chosen if block.is_plain_numbers and not block.role.basis and len(block) > 1]
    unknown = [block for block in chosen if block.role.kind == "unknown"]
    if len(chosen) > 1 and (
        matrices or len(unknown) > 1 or not (document.is_text or all(b.role.basis or len(b) == 1 for b in chosen))
    ):
        names = " and ".join(block.name for block in chosen[:3])
        raise InputError(f"it is not clear which of {names} are the checks. Keep one, or name them Hx and Hz.")
    stems = list(dict.fromkeys(re.sub(r"[\W\d_]", "", block.label).lower() for block in chosen if not block.role.basis))
    if len(stems) > 1:
        labels = ", ".join(quoted(stem) for stem in stems[:6] if stem)
        document.notes.append(f"The rows labelled {labels} were all taken as checks.")
