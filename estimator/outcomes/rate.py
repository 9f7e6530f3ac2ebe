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


def with_interval(estimate: float | None, low: float | None, high: float | None) -> str:
    ends = f"{low:.3g} to {high:.3g}"
    return ends if estimate is None else f"{estimate:.3g} ({ends})"
