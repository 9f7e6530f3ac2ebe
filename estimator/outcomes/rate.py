"""One fitted quantity."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rate:
    """`stderr`, `low` and `high` are None where the syndromes cannot tell it."""

    name: str
    estimate: float
    stderr: float | None
    identifiable: bool
    low: float | None = None
    high: float | None = None
    """A 95% interval from the shots alone, whatever the prior. With `ranges`, it holds the whole range."""
