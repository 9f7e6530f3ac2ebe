"""Text as a tree of brackets."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from qecid.identify import limits
from qecid.identify.errors import InputError

_CLOSERS = {"[": "]", "{": "}", "(": ")"}
_DEEPEST = 20
MARKS = ("\n", ";", "=", ":")


class Piece(NamedTuple):
    """One of the `MARKS`, or the text between marks and brackets."""

    text: str
    line: int


@dataclass
class Group:
    opener: str
    line: int
    items: list["Piece | Group"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return self.opener + text_of(self.items) + _CLOSERS[self.opener]

    @property
    def groups(self) -> list["Group"]:
        return [item for item in self.items if isinstance(item, Group)]

    @property
    def has_labels(self) -> bool:
        return any(item.has_labels if isinstance(item, Group) else item.text in ("=", ":") for item in self.items)


Item: TypeAlias = Piece | Group


def text_of(items: Iterable[Item]) -> str:
    return "".join(item.text for item in items)


def nested(text: str) -> list[Item]:
    """A round bracket without a partner is prose. Any other means that the file is damaged."""
    stack, line = [Group("[", 0)], 1
    for token in re.findall(r"[][{}()\n;=:]|[^][{}()\n;=:]+", text):
        if token in _CLOSERS:
            stack.append(Group(token, line))
            limits.require(len(stack) - 1, _DEEPEST, f"nested brackets at line {line}", "Check the brackets.")
        elif token in ("]", "}") or (token == ")" and stack[-1].opener == "("):
            if token != ")":
                _dissolve_round(stack)
            if len(stack) == 1 or _CLOSERS[stack[-1].opener] != token:
                raise InputError(f"line {line}: nothing opens this {token}. Is the start of the file missing?")
            stack[-2].items.append(stack[-1])
            stack.pop()
        else:
            stack[-1].items.append(Piece(token, line))
        line += token == "\n"
    _dissolve_round(stack)
    if len(stack) > 1:
        raise InputError(f"line {stack[-1].line}: this {stack[-1].opener} is never closed. Is the file cut off?")
    return stack[0].items


def split_at(items: Iterable[Item], marks: Collection[str]) -> list[list[Item]]:
    parts: list[list[Item]] = [[]]
    for item in items:
        if isinstance(item, Piece) and item.text in marks:
            parts.append([])
        else:
            parts[-1].append(item)
    return parts


def _dissolve_round(stack: list[Group]) -> None:
    while stack[-1].opener == "(":
        group = stack.pop()
        if group.groups or not re.search("[a-hj-vA-HJ-V]", group.text.partition("\n")[0]):
            raise InputError(f"line {group.line}: this ( is never closed. Is the file cut off?")
        stack[-1].items += [Piece("(", group.line), *group.items]
