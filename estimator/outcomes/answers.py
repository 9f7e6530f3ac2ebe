"""A question's answer from shots."""

from dataclasses import dataclass
from typing import Any

from qecid.identify.verifier import Answer, range_text


@dataclass(frozen=True)
class EstimatedAnswer(Answer):
    """`low` and `high` include the sampling error. If it is not learnable, `value` depends on the start."""

    stderr: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_json().items() if key != "twin"} | {"stderr": self.stderr}

    def _spread(self) -> str:
        distant = " with distant rates" * self.is_local
        return "" if self.sharp is None else f", 95%{distant}: {range_text(self.low, self.high, True)}"
