"""Keeps shots for as many passes as a method needs."""

import copy
import operator
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.errors import InputError
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import Result
from qecid.files.shot_layout import FROM_COUNTS, Packed, chunk_size, unpack
from qecid.model.noise_model import NoiseModel
from qecid.progress import Stage, stage

# How often each detector fired in each prepared state. A state is a pattern of sweep bits.


_MOST_ENTRIES = 1 << 22
_MOST_STATES = 4096


class StateTally:
    def __init__(self) -> None:
        self._rows: dict[bytes, Floats] = {}
        self._has_overflowed = False

    def add(self, detectors: Array, sweep_bits: Packed) -> None:
        """`detectors` has a byte for each."""
        if self._has_overflowed:
            return
        states, numbers = np.unique(sweep_bits, axis=0, return_inverse=True)
        by_state = sparse.csr_array((np.ones(len(detectors), np.int32), (numbers.ravel(), np.arange(len(detectors)))))
        for state, row in zip(states, np.column_stack([by_state.sum(axis=1), by_state @ detectors]), strict=True):
            self._add_row(state.tobytes(), row.astype(float))

    def __iadd__(self, other: "StateTally") -> "StateTally":
        self._has_overflowed |= other._has_overflowed
        for state, row in other._rows.items():
            self._add_row(state, row)
        return self

    def table(self) -> Floats:
        """For each state, its shots and then each detector's events. Empty if there were too many states."""
        return np.array([] if self._has_overflowed else list(self._rows.values()))

    def _add_row(self, state: bytes, row: Floats) -> None:
        if not self._has_overflowed:
            self._rows[state] = self._rows.get(state, 0) + row
            self._has_overflowed = len(self._rows) > min(_MOST_STATES, _MOST_ENTRIES // len(row))


# Keeps shots for as many passes as a method needs.


Chunk: TypeAlias = tuple[Packed, Packed]
"""The detectors and the observables of some shots. The observables have no columns where they are not known."""

_BYTES_IN_MEMORY = 1 << 24


class Shard(NamedTuple):
    start: int
    """The number of its first shot."""
    detectors: Packed
    observables: Packed


class Parts(Protocol):
    """Shots, wherever they are. Work goes to them, and only its results come back."""

    def __len__(self) -> int: ...

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        """`function` of each run of consecutive shards, in their order. `doing` names the stage."""


class ShotSource(Parts, Protocol):
    num_detectors: int
    notes: tuple[str, ...]
    is_from_counts: bool
    states: StateTally


def summed(parts: Iterable[Any]) -> Any:
    """In place, since the parts may be large."""
    return reduce(operator.iadd, parts)


class Held:
    """A few chunks of detectors in memory."""

    def __init__(self, *chunks: Packed) -> None:
        self._chunks = chunks

    def __len__(self) -> int:
        return sum(map(len, self._chunks))

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        yield function(numbered_shards(((packed, packed[:, :0]) for packed in self._chunks), 0))


def numbered_shards(chunks: Iterable[Chunk], start: int) -> Iterator[Shard]:
    for detectors, observables in chunks:
        yield Shard(start, detectors, observables)
        start += len(detectors)


def shard_size(num_detectors: int) -> int:
    """Shots that take at most 16 MB, packed."""
    return min(8 * chunk_size(num_detectors), 1 << 16)


class Rows:
    """Rows of bytes, in memory while they are few and in a temporary file beyond."""

    def __init__(self, chunks: Iterable[Packed] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 - lives as long as the rows
        weakref.finalize(self, self._file.close)
        self._lock, self._count, self.width = threading.Lock(), 0, 0
        for rows in chunks:
            self.append(rows)

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        return Rows, (list(self.chunks(1 << 16)),)

    def __iadd__(self, other: "Rows") -> "Rows":
        for rows in other.chunks(1 << 16):
            self.append(rows)
        return self

    def append(self, rows: Packed) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(rows.tobytes())
        self._count, self.width = self._count + len(rows), rows.shape[1]

    def chunks(self, size: int) -> Iterator[Packed]:
        for start in range(0, self._count, size):
            rows = np.empty((min(size, self._count - start), self.width), np.uint8)
            with self._lock:
                self._file.seek(start * self.width)
                self._file.readinto(rows.data)
            yield rows

    def at(self, numbers: NDArray[np.intp]) -> "Rows":
        if (np.diff(numbers) < 0).any():
            return Rows([self.whole()[numbers]])
        size = 1 << 16
        pieces = np.split(numbers, np.searchsorted(numbers, range(size, self._count, size)))
        return Rows(rows[piece % size] for rows, piece in zip(self.chunks(size), pieces, strict=True))

    def whole(self) -> Packed:
        return next(self.chunks(self._count))


class Shots:
    """Bit-packed shots, in memory while they are few and in a temporary file beyond. Get them from `read_shots`."""

    def __init__(
        self, chunks: Iterable[Chunk], model: NoiseModel, notes: Collection[str] = (), states: StateTally | None = None
    ) -> None:
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self._rows, self._split = Rows(map(np.hstack, chunks)), (self.num_detectors + 7) // 8
        if not len(self._rows):
            raise InputError("there are no shots. Give at least one.")
        self.notes = tuple(sorted(set(notes) - {FROM_COUNTS}))
        self.is_from_counts, self.states = FROM_COUNTS in notes, states or StateTally()
        self.warnings: tuple[str, ...] = ()
        """For simulated shots, on the rates that they were drawn at."""

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Shots: {len(self):,} of {self.num_detectors:,} detectors>"

    def __str__(self) -> str:
        return "\n".join([repr(self), *(f"Warning     {warning}" for warning in self.warnings)])

    def __getitem__(self, chosen: slice | Sequence[int] | NDArray[np.integer[Any] | np.bool_]) -> "Shots":
        """Some of the shots, with their observables: by a slice, their numbers, or a mask. Sweep bits are left out."""
        if not isinstance(chosen, slice) and np.ndim(chosen) != 1:
            raise TypeError("shots are chosen by a slice, their numbers or a mask. One shot is `shots.detectors[i]`.")
        if self.is_from_counts and isinstance(chosen, slice):
            raise InputError("counts have no order, so a slice of them is no fair sample. Choose by random numbers.")
        part, numbers = copy.copy(self), np.arange(len(self))[chosen]
        if not len(numbers):
            raise InputError("that chooses no shots. Choose at least one.")
        part._rows, part.states = self._rows.at(numbers), StateTally()
        return part

    @property
    def detectors(self) -> NDArray[np.bool_]:
        """All detection events, one shot a row."""
        return unpack(self._rows.whole()[:, : self._split], self.num_detectors).view(bool)

    @property
    def observables(self) -> NDArray[np.bool_] | None:
        """The true logical flips, where the source had them."""
        if self._rows.width == self._split:
            return None
        return unpack(self._rows.whole()[:, self._split :], self.num_observables).view(bool)

    def chunks(self, size: int) -> Iterator[Chunk]:
        return (
            (np.ascontiguousarray(rows[:, : self._split]), rows[:, self._split :]) for rows in self._rows.chunks(size)
        )

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        with stage(doing, len(self)) as advance:
            result = function(with_progress(numbered_shards(self.chunks(shard_size(self.num_detectors)), 0), advance))
        yield result


def with_progress(shards: Iterable[Shard], advance: Stage) -> Iterator[Shard]:
    for shard in shards:
        yield shard
        advance(None, len(shard.detectors))
