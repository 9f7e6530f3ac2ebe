"""How results show themselves when printed, as a page and in Jupyter; and the lines that all reports are made of."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

from qecid.files.reading import FilePath
from qecid.files.writing import write_text
from qecid.model.noise_model import NoiseModel
from qecid.text import labelled, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qecid.reports.page import Page

Line: TypeAlias = tuple[str, str]
"""One line of a report, as its label and its text. An empty label continues the line above."""


class ShownAsReport:
    """A base for results with a report. `print` and a notebook show it with its warnings; `repr` stays short."""

    def report(self) -> str:
        """Write the result in words, as its command prints it."""
        raise NotImplementedError

    def __str__(self) -> str:
        report = self.report()
        warnings = [("Warning", text) for text in getattr(self, "warnings", ()) if printable(text) not in report]
        return f"{report}\n{labelled(warnings)}" if warnings else report

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}


class HasPage:
    """A base for results with an HTML page. A result defines `_page`, and gets `to_html` and `figures`."""

    def _page(self, *, is_quick: bool = False) -> "Page":
        """Lay out the page. With `is_quick`, leave out anything that must first be simulated."""
        raise NotImplementedError

    def to_html(self, path: FilePath | None = None) -> str:
        """Give the page that `--report` writes.

        Args:
            path: A file to write the page to as well.

        Returns:
            The page's HTML, which holds its figures and needs no other file.

        >>> from qecid.identify import verify
        >>> verify("steane").to_html().startswith("<!doctype html>")
        True
        """
        text = self._page().html()
        if path is not None:
            write_text(path, text)
        return text

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures of the page.

        Returns:
            The matplotlib figures, by the titles of their sections.

        >>> from qecid.identify import verify
        >>> list(verify("steane").figures())
        ['Where the rates sit']
        """
        return self._page().figures()


class ShownAsPage(ShownAsReport, HasPage):
    """A base for results with both a report and a page. Jupyter shows the report with the page's figures."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        shown = super()._repr_mimebundle_()
        with suppress(Exception):  # A picture that fails must not hide the words.
            shown["text/html"] = self._page(is_quick=True).for_a_notebook(str(self))
        return shown


# Lines that many reports share.


def opening_lines(model: NoiseModel, notes: Iterable[str] = ()) -> list[Line]:
    """Say what was read, and give the model's notes and then a result's own `notes`."""
    return [("Read", model.describe()), *note_lines(model, notes)]


def note_lines(model: NoiseModel, notes: Iterable[str]) -> list[Line]:
    """Give the model's notes and then a result's own `notes`."""
    return [("Note", note) for note in (*model.notes, *notes)]


def labelled_once(label: str, rows: Iterable[str]) -> list[Line]:
    """Make lines of the rows of a list, of which only the first carries the label."""
    return [("" if position else label, row) for position, row in enumerate(rows)]
