"""Storage for shots, so that a method can pass over them many times in bounded memory.

Shots are bit-packed as in Stim's b8 format: an array of bytes with one row per shot. A method does not ask for all
shots at once. It hands a function to `each_part`, which calls it on the shots piece by piece, and adds up the results.
The same code thus runs on shots in memory, in a temporary file, or on a cluster (see reading.py).

Three words describe the pieces. A chunk is some consecutive shots. A shard is a chunk that knows the number of its
first shot. A part is a run of consecutive shards that one call of the function handles.
"""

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

_MOST_TALLY_ENTRIES = 1 << 22
"""The most counts, states times detectors, that a `StateTally` keeps. They take 32 MB."""

_MOST_STATES = 4096
"""The most prepared states that a `StateTally` keeps. Random sweep bits could give one for each shot."""

Chunk: TypeAlias = tuple[Packed, Packed]
"""The packed detectors and observables of some shots. Unknown observables are an array with no columns."""

_BYTES_IN_MEMORY = 1 << 24
"""`Rows` beyond this size, 16 MB, move to a temporary file, which is slower but bounds the memory."""


class Shard(NamedTuple):
    """Consecutive bit-packed shots, with their position among all shots."""

    start: int
    """The number of the first shot, counted from 0."""
    detectors: Packed
    observables: Packed


class Parts(Protocol):
    """Shots that can be processed part by part, wherever they are kept.

    The function is sent to the shots, and only its results come back. `len` gives the number of shots.
    """

    def __len__(self) -> int: ...

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        """Call `function` on each run of consecutive shards, and yield the results in the order of the shots.

        `doing` is the label for the progress display. To run on a cluster, `function` must be picklable.
        """


class StateTally:
    """Counts of how often each detector fired in each prepared state, which is a pattern of sweep bits.

    If there turn out to be too many states, the tally gives up and its table is empty.
    """

    def __init__(self) -> None:
        self._rows: dict[bytes, Floats] = {}
        self._has_overflowed = False

    def add(self, detectors: Array, sweep_bits: Packed) -> None:
        """Count more shots. `detectors` is unpacked, of shape (shots, detectors), and `sweep_bits` is packed."""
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
        """Return an array with a row for each state: its number of shots, and then each detector's events.

        The array is empty if no sweep bits were given, or if there were too many states.
        """
        return np.array([] if self._has_overflowed else list(self._rows.values()))

    def _add_row(self, state: bytes, row: Floats) -> None:
        if not self._has_overflowed:
            self._rows[state] = self._rows.get(state, 0) + row
            self._has_overflowed = len(self._rows) > min(_MOST_STATES, _MOST_TALLY_ENTRIES // len(row))


class ShotSource(Parts, Protocol):
    """Shots that can be processed part by part, together with what was learned while reading them."""

    num_detectors: int
    notes: tuple[str, ...]
    """Remarks for the user on how the shots were read."""
    is_from_counts: bool
    """Whether the shots came from a table of counts, and so have no meaningful order."""
    states: StateTally
    """The detection events in each prepared state, if sweep bits were given."""


class Shots:
    """The detection events of many shots, and their true logical flips if those are known.

    Get shots from `read_shots` or `sample`, rather than from this constructor. They are kept bit-packed, in memory up
    to 16 MB and in a temporary file beyond. `len(shots)` is their number, and `shots[:1000]` chooses some.

    Attributes:
        detectors: The detection events, as booleans of shape (shots, detectors).
        observables: The true logical flips, as booleans of shape (shots, observables), or None if they are not known.
        warnings: For simulated shots, warnings about the rates at which they were drawn.

    >>> from qecid import load, read_shots
    >>> shots = read_shots(load("repetition:3"), [[0, 0], [1, 0], [1, 1]])
    >>> len(shots), shots.detectors.shape, shots.observables
    (3, (3, 2), None)
    """

    def __init__(
        self, chunks: Iterable[Chunk], model: NoiseModel, notes: Collection[str] = (), states: StateTally | None = None
    ) -> None:
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        # Each row holds the bytes of one shot's detectors, and then those of its observables if they are known.
        self._rows = Rows(map(np.hstack, chunks))
        self._detector_bytes = (self.num_detectors + 7) // 8
        if not len(self._rows):
            raise InputError("there are no shots. Give at least one.")
        self.notes = tuple(sorted(set(notes) - {FROM_COUNTS}))
        self.is_from_counts = FROM_COUNTS in notes
        self.states = states or StateTally()
        self.warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Shots: {len(self):,} of {self.num_detectors:,} detectors>"

    def __str__(self) -> str:
        return "\n".join([repr(self), *(f"Warning     {warning}" for warning in self.warnings)])

    def __getitem__(self, chosen: slice | Sequence[int] | NDArray[np.integer[Any] | np.bool_]) -> "Shots":
        """Choose some of the shots.

        Args:
            chosen: A slice, a sequence of shot numbers, or a boolean mask with one entry per shot. Shots that were read
                from counts have no order, so they cannot be sliced.

        Returns:
            New `Shots`, with their observables but without sweep bits.

        >>> from qecid import load, read_shots
        >>> shots = read_shots(load("repetition:3"), [[0, 0], [1, 0], [1, 1]])
        >>> shots[shots.detectors.any(axis=1)]
        <Shots: 2 of 2 detectors>
        """
        if not isinstance(chosen, slice) and np.ndim(chosen) != 1:
            raise TypeError("shots are chosen by a slice, their numbers or a mask. One shot is `shots.detectors[i]`.")
        if self.is_from_counts and isinstance(chosen, slice):
            raise InputError("counts have no order, so a slice of them is no fair sample. Choose by random numbers.")
        numbers = np.arange(len(self))[chosen]
        if not len(numbers):
            raise InputError("that chooses no shots. Choose at least one.")
        part = copy.copy(self)
        part._rows = self._rows.at(numbers)
        part.states = StateTally()
        return part

    @property
    def detectors(self) -> NDArray[np.bool_]:
        """The detection events, as booleans of shape (shots, detectors). Each access unpacks them all anew.

        >>> from qecid import load, read_shots
        >>> read_shots(load("repetition:3"), [[1, 0]]).detectors
        array([[ True, False]])
        """
        return unpack(self._rows.whole()[:, : self._detector_bytes], self.num_detectors).view(bool)

    @property
    def observables(self) -> NDArray[np.bool_] | None:
        """The true logical flips, as booleans of shape (shots, observables), or None if the source had none.

        >>> import stim
        >>> from qecid import load, read_shots
        >>> model = load(stim.DetectorErrorModel("error(0.1) D0 L0"))
        >>> read_shots(model, [[0, 0], [1, 1]], appended_observables=True).observables.tolist()
        [[False], [True]]
        """
        if self._rows.width == self._detector_bytes:
            return None
        return unpack(self._rows.whole()[:, self._detector_bytes :], self.num_observables).view(bool)

    def chunks(self, size: int) -> Iterator[Chunk]:
        """Yield the packed detectors and observables, at most `size` shots at a time."""
        return (
            (np.ascontiguousarray(rows[:, : self._detector_bytes]), rows[:, self._detector_bytes :])
            for rows in self._rows.chunks(size)
        )

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        """Yield the result of one call of `function` on all shards, with progress shown under the label `doing`."""
        with stage(doing, len(self)) as advance:
            result = function(with_progress(numbered_shards(self.chunks(shard_size(self.num_detectors)), 0), advance))
        yield result


class InMemoryShots:
    """A few chunks of packed detection events in memory, without observables, to be processed like any shots."""

    def __init__(self, *chunks: Packed) -> None:
        self._chunks = chunks

    def __len__(self) -> int:
        return sum(map(len, self._chunks))

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        """Yield the result of one call of `function` on all chunks. No progress is shown."""
        yield function(numbered_shards(((packed, packed[:, :0]) for packed in self._chunks), 0))


class Rows:
    """A growing table of bytes with rows of equal width, in memory while it is small and in a temporary file beyond."""

    def __init__(self, chunks: Iterable[Packed] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 - lives as long as the rows
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._count = 0
        self.width = 0
        for rows in chunks:
            self.append(rows)

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the rows by their content, since a temporary file cannot be sent to another process."""
        return Rows, (list(self.chunks(1 << 16)),)

    def __iadd__(self, other: "Rows") -> "Rows":
        for rows in other.chunks(1 << 16):
            self.append(rows)
        return self

    def append(self, rows: Packed) -> None:
        """Add an array of bytes, of shape (rows, width), at the end."""
        self._file.seek(0, os.SEEK_END)
        self._file.write(rows.tobytes())
        self._count += len(rows)
        self.width = rows.shape[1]

    def chunks(self, size: int) -> Iterator[Packed]:
        """Yield copies of the rows in order, at most `size` at a time."""
        for start in range(0, self._count, size):
            rows = np.empty((min(size, self._count - start), self.width), np.uint8)
            with self._lock:
                self._file.seek(start * self.width)
                self._file.readinto(rows.data)
            yield rows

    def at(self, numbers: NDArray[np.intp]) -> "Rows":
        """Return the rows with these numbers. Unless the numbers are sorted, this loads all rows into memory."""
        if (np.diff(numbers) < 0).any():
            return Rows([self.whole()[numbers]])
        size = 1 << 16
        pieces = np.split(numbers, np.searchsorted(numbers, range(size, self._count, size)))
        return Rows(rows[piece % size] for rows, piece in zip(self.chunks(size), pieces, strict=True))

    def whole(self) -> Packed:
        """Return all rows as one array. There must be at least one."""
        return next(self.chunks(self._count))


def summed(parts: Iterable[Any]) -> Any:
    """Add up the results of `each_part`. They may be large, so the first is changed in place to hold the sum."""
    return reduce(operator.iadd, parts)


def shard_size(num_detectors: int) -> int:
    """Return the number of shots in a shard: at most 65,536, and few enough to take about 16 MB when packed."""
    return min(8 * chunk_size(num_detectors), 1 << 16)


def numbered_shards(chunks: Iterable[Chunk], start: int) -> Iterator[Shard]:
    """Turn consecutive chunks into shards, where the first shot has the number `start`."""
    for detectors, observables in chunks:
        yield Shard(start, detectors, observables)
        start += len(detectors)


def with_progress(shards: Iterable[Shard], advance: Stage) -> Iterator[Shard]:
    """Yield the shards, and advance the progress display by each one's shots once it has been used."""
    for shard in shards:
        yield shard
        advance(None, len(shard.detectors))
