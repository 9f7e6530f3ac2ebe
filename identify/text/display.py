"""How results show themselves: as labelled lines, and in Jupyter."""

from collections.abc import Iterable
from typing import Any

from qecid.identify.text.reading import printable


def labelled(lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<11} {printable(text)}" for label, text in lines)


class ShownAsReport:
    """A notebook shows the report that `print` would, while `repr` stays short."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}
