"""The stages that long work is in, for a display to show.

The library never prints. It wraps long work in `with stage(...)`, and the command line polls `running_stages`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

_Result = TypeVar("_Result")


@dataclass(eq=False)
class Stage:
    """A piece of long work that is under way."""

    name: str
    """What the work is, in a few words for the user."""
    total: int | None
    """The number of steps, or None if that is unknown."""
    done: int = 0
    """The number of steps finished so far."""

    def __call__(self, result: _Result, steps: int = 1) -> _Result:
        """Count `steps` as done and return `result` unchanged, so that a call can wrap each item of a comprehension."""
        self.done += steps
        return result


_running: list[Stage] = []


def running_stages() -> list[Stage]:
    """Return the stages that are under way, the outermost first. A display may call this from any thread."""
    return list(_running)


@contextmanager
def stage(name: str, total: int | None = None) -> Iterator[Stage]:
    """List a stage of `total` steps as running until the block ends, and yield it so that steps can be counted."""
    current = Stage(name, total)
    _running.append(current)
    try:
        yield current
    finally:
        _running.remove(current)
