"""Long work says what stage it is at, to whoever listens. The library itself never prints."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

_Result = TypeVar("_Result")


@dataclass(eq=False)
class Stage:
    name: str
    total: int | None
    done: int = 0

    def __call__(self, result: _Result, steps: int = 1) -> _Result:
        """Counts steps as done, and passes their result on."""
        self.done += steps
        return result


_running: list[Stage] = []


def running_stages() -> list[Stage]:
    """The outermost first. A display may ask from any thread."""
    return list(_running)


@contextmanager
def stage(name: str, total: int | None = None) -> Iterator[Stage]:
    current = Stage(name, total)
    _running.append(current)
    try:
        yield current
    finally:
        _running.remove(current)
