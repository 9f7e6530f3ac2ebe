"""How results show themselves in Jupyter."""

from typing import Any


class ShownAsReport:
    """A notebook shows the report that `print` would, while `repr` stays short."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
