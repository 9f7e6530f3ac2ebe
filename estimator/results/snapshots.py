"""What `track` yields."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qecid.errors import InputError
from qecid.estimator.numerics.compiling import Floats
from qecid.reports.display import HasPage

if TYPE_CHECKING:
    from qecid.reports.page import Page


_MOST_UPDATES = 400
_MOST_NUMBERS = 5_000_000


@dataclass(frozen=True)
class Update:
    """The rates after `shots` shots in all."""

    shots: int
    rates: dict[str, float]
    combinations: dict[str, float]
    """The learnable combinations of any rates that are not identifiable."""
    warnings: tuple[str, ...] = ()
    unidentifiable: tuple[str, ...] = ()
    """The rates that cannot be learned. Their values in `rates` are one choice among many that fit as well."""

    @cached_property
    def stderr(self) -> dict[str, float | None]:
        """Of each rate and combination, without the lag behind a drift. None for a rate that is not identifiable."""
        compute: Callable[[], dict[str, float | None]] = vars(self)["_compute_stderr"]
        return compute()

    def __getstate__(self) -> dict[str, Any]:
        return {"stderr": self.stderr} | {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @property
    def learnable(self) -> dict[str, float]:
        values = self.rates | self.combinations
        return {name: value for name, value in values.items() if self.stderr[name] is not None}


class RateHistory:
    """Evenly spaced updates and the last one, so that its memory does not grow with the stream."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, Floats]] = []
        self._seen, self._stride = 0, 1
        self.last: Update | None = None

    def add(self, snapshot: Update) -> None:
        if self._seen % self._stride == 0:
            self._kept.append((snapshot.shots, _numbers(snapshot)))
            if len(self._kept) > min(_MOST_UPDATES, max(_MOST_NUMBERS // len(snapshot.rates), 8)):
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._seen, self.last = self._seen + 1, snapshot

    def series(self, last: Update) -> tuple[list[int], Floats, Floats]:
        """The shots so far; and the values and their errors, with one row for each update."""
        updates = dict(self._kept) | {last.shots: _numbers(last)}
        values, errors = np.stack(list(updates.values()), axis=1)
        return list(updates), values, errors


def _numbers(snapshot: Update) -> Floats:
    values = snapshot.learnable
    return np.array([list(values.values()), [snapshot.stderr[name] for name in values]], float)


@dataclass(frozen=True)
class Snapshot(Update, HasPage):
    """The rates after `shots` shots in all. With `report=True`, its page shows all that has been read so far."""

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.estimate_page import tracking_page

        if "_for_the_page" not in vars(self):
            raise InputError("the earlier rates were not kept. Give `track` report=True.")
        return tracking_page(*vars(self)["_for_the_page"])
