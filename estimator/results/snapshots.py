"""The results of `track`: a snapshot of the rates at each update, and the history that its page draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qecid.errors import InputError
from qecid.estimator.numerics.compiling import Floats
from qecid.model.noise_model import NoiseModel
from qecid.reports.display import HasPage

if TYPE_CHECKING:
    from qecid.reports.page import Page


# A history keeps at most this many updates, which is enough for a smooth curve. With many rates it keeps fewer, so that
# updates times rates stays within the second limit, but it always has room for a few.
_MOST_UPDATES = 400
_MOST_NUMBERS = 5_000_000
_LEAST_UPDATES = 8


@dataclass(frozen=True)
class Snapshot(HasPage):
    """The rates that `track` holds after some number of shots. With `report=True`, its page shows all updates so far.

    Attributes:
        shots: The number of shots that have been read in all.
        rates: The current value of each rate, by name.
        combinations: The learnable combinations of any rates that are not identifiable, by their expressions.
        warnings: Reasons to doubt the rates.
        unidentifiable: The rates that cannot be learned. Their values in `rates` are one choice among many that fit
            equally well.
        compute_stderr: The function that gives `stderr`. It is slow, so it is called only when that is first read.
        run: With `report=True`, what the page is drawn from.

    A pickled snapshot keeps its `stderr`, and leaves behind the last two fields, which belong to the running stream.

    >>> import qecid
    >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=5000, seed=1)
    >>> *_, last = qecid.track("repetition:3", shots, noise="x")
    >>> last.shots, round(last.rates["q0:X"], 1), last.stderr["q0:X"] < 0.01
    (5000, 0.1, True)
    """

    shots: int
    rates: dict[str, float]
    combinations: dict[str, float]
    warnings: tuple[str, ...] = ()
    unidentifiable: tuple[str, ...] = ()
    compute_stderr: Callable[[], dict[str, float | None]] | None = field(default=None, repr=False, compare=False)
    run: "TrackedRun | None" = field(default=None, repr=False, compare=False)

    @cached_property
    def stderr(self) -> dict[str, float | None]:
        """The standard error of each rate and combination, or None for a rate that is not identifiable.

        It measures the noise of the shots, and does not include the lag behind a drift.
        """
        if self.compute_stderr is None:
            raise InputError("this snapshot has no standard errors. Take one from `track`.")
        return self.compute_stderr()

    @property
    def learnable(self) -> dict[str, float]:
        """The values of the identifiable rates and of the combinations, by name."""
        values = self.rates | self.combinations
        return {name: value for name, value in values.items() if self.stderr[name] is not None}

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"compute_stderr": None, "run": None}
        if self.compute_stderr is not None:
            state["stderr"] = self.stderr
        return state

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.estimate_page import tracking_page

        if self.run is None:
            raise InputError("the earlier rates were not kept. Give `track` report=True.")
        return tracking_page(self.run.model, self.run.history, self.run.memory, self.run.inputs)


class Drift(NamedTuple):
    """How the learnable rates and combinations moved along a stream.

    Attributes:
        names: The names of the q quantities.
        shots: The number of shots read at each of the u updates.
        values, errors: The values and their standard errors, with shape (u, q).
        margins: The half-widths of their 95% intervals, with the same shape.
        means: Each quantity's mean over the updates, with shape (q,).
        moves: Each quantity's greatest distance from its mean, in standard errors.
        order: The positions of the quantities, from the one that moved most to the one that moved least.
    """

    names: list[str]
    shots: list[int]
    values: Floats
    errors: Floats
    margins: Floats
    means: Floats
    moves: Floats
    order: list[int]


class RateHistory:
    """Evenly spaced snapshots of a stream, and the `last` one, in memory that does not grow with the stream."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, Floats]] = []
        self._seen = 0
        self._stride = 1
        self.last: Snapshot | None = None

    def add(self, snapshot: Snapshot) -> None:
        """Take the next snapshot. When too many are kept, every second one is dropped and the spacing doubles."""
        if self._seen % self._stride == 0:
            self._kept.append((snapshot.shots, _numbers(snapshot)))
            if len(self._kept) > min(_MOST_UPDATES, max(_MOST_NUMBERS // len(snapshot.rates), _LEAST_UPDATES)):
                self._kept = self._kept[::2]
                self._stride *= 2
        self._seen += 1
        self.last = snapshot

    def series(self, last: Snapshot) -> tuple[list[int], Floats, Floats]:
        """Give the shots read at each kept update and at `last`, and the values and errors, with a row for each."""
        updates = dict(self._kept) | {last.shots: _numbers(last)}
        values, errors = np.stack(list(updates.values()), axis=1)
        return list(updates), values, errors

    def drift(self, last: Snapshot, memory: float) -> Drift:
        """Measure how far each quantity moved up to `last`, where `memory` is that of `track`, in shots."""
        shots, values, errors = self.series(last)
        # An early update rests on fewer shots than the memory holds, and counts for less.
        means = np.average(values, axis=0, weights=np.minimum(shots, memory))
        # The error of a value that is low by chance is too small, so the median error is the floor.
        scales = np.maximum(errors, np.median(errors, axis=0)).clip(1e-300)
        moves = (np.abs(values - means) / scales).max(axis=0)
        order = np.argsort(-moves, kind="stable").tolist()
        return Drift(list(last.learnable), shots, values, errors, 1.96 * errors, means, moves, order)


class TrackedRun(NamedTuple):
    """What all snapshots of one stream share for their page. `memory` is in shots, and `inputs` are the files read."""

    model: NoiseModel
    history: RateHistory
    memory: float
    inputs: tuple[str, ...]


def _numbers(snapshot: Snapshot) -> Floats:
    """Give the learnable values in a first row, and their standard errors in a second."""
    values = snapshot.learnable
    return np.array([list(values.values()), [snapshot.stderr[name] for name in values]], float)
