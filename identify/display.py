"""How results show themselves in Jupyter."""

from typing import Any


class ShownAsReport:
    """A notebook shows the report that `print` would, while `repr` stays short."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}
