"""How results show themselves: as labelled lines, and in Jupyter."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Protocol

from qecid.identify.text.numbers import counted
from qecid.identify.text.reading import FilePath, printable
from qecid.identify.text.writing import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def labelled(lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<11} {printable(text)}" for label, text in lines)


def some_of(names: Sequence[str], most: int = 8) -> str:
    """Whole names, and how many are left out. One more is shown rather than counted."""
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def shortened(text: str, room: int) -> str:
    """Cut after a whole term of a sum, an item of a list, or a word, if one fits."""
    if len(text) <= room:
        return text
    terms = re.split(r"(?= [+-] )", text)
    ends = [end for end in accumulate(map(len, terms[:room])) if end <= room - len(f" + {len(terms):,} more terms")]
    if ends:
        return f"{text[: ends[-1]]} + {counted(len(terms) - len(ends), 'more term')}"
    start = text[: room - 2]
    return (start.rpartition(", ")[0] or start.rpartition(" ")[0] or start) + " …"


class ShownAsReport:
    """`print` and a notebook show the report and its warnings, while `repr` stays short."""

    def report(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        report = self.report()
        warnings = [("Warning", text) for text in getattr(self, "warnings", ()) if printable(text) not in report]
        return f"{report}\n{labelled(warnings)}" if warnings else report

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}


class _Page(Protocol):
    def html(self) -> str: ...

    def figures(self) -> dict[str, "Figure"]: ...

    def for_a_notebook(self, report: str) -> str: ...


class HasPage:
    def _page(self, *, is_quick: bool = False) -> _Page:
        """With `is_quick`, without anything that must first be simulated."""
        raise NotImplementedError

    def to_html(self, path: FilePath | None = None) -> str:
        """The page that `--report` writes. With a path, it is written there too."""
        text = self._page().html()
        if path is not None:
            write_text(path, text)
        return text

    def figures(self) -> dict[str, "Figure"]:
        """The page's matplotlib figures, by the titles of their sections."""
        return self._page().figures()


class ShownAsPage(ShownAsReport, HasPage):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        shown = super()._repr_mimebundle_()
        with suppress(Exception):  # a picture that fails must not hide the words
            shown["text/html"] = self._page(is_quick=True).for_a_notebook(str(self))
        return shown
