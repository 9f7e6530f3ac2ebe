"""How results show themselves: when printed, as a page, and in Jupyter."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol

from qecid.files.reading import FilePath
from qecid.files.writing import write_text
from qecid.text import labelled, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
