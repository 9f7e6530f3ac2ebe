"""Keeps shots for as many passes as a method needs."""

import tempfile
import threading
import weakref
from collections.abc import Collection, Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qecid.estimator.shots.formats import FROM_COUNTS, Packed, chunk_size, unpack
from qecid.identify import InputError, NoiseModel

Chunk: TypeAlias = tuple[Packed, Packed]
"""The detectors and the observables of some shots. The observables have no columns where they are not known."""

_BYTES_IN_MEMORY = 1 << 24


class Shots:
    """Bit-packed shots, in memory while they are few and in a temporary file beyond. Get them from `read_shots`."""

    def __init__(self, chunks: Iterable[Chunk], model: NoiseModel, notes: Collection[str] = ()) -> None:
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 - lives as long as the shots
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._count, self._row_bytes, self._split = 0, 0, (self.num_detectors + 7) // 8
        for detectors, observables in chunks:
            self._file.write(np.hstack([detectors, observables]).tobytes())
            self._count, self._row_bytes = self._count + len(detectors), self._split + observables.shape[1]
        if not self._count:
            raise InputError("there are no shots. Give at least one.")
        self.notes = tuple(sorted(set(notes) - {FROM_COUNTS}))
        self.is_from_counts = FROM_COUNTS in notes
        self.packed_size = min(8 * chunk_size(self.num_detectors), 1 << 16)

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Shots: {len(self):,} of {self.num_detectors:,} detectors>"

    @property
    def detectors(self) -> NDArray[np.bool_]:
        """All detection events, one shot a row."""
        return unpack(np.concatenate(list(self.packed())), self.num_detectors).view(bool)

    @property
    def observables(self) -> NDArray[np.bool_] | None:
        """The true logical flips, where the source had them."""
        if self._row_bytes == self._split:
            return None
        return unpack(np.concatenate([chunk[1] for chunk in self.chunks()]), self.num_observables).view(bool)

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        size = size or chunk_size(self.num_detectors)
        for start in range(0, self._count, size):
            rows = np.empty((min(size, self._count - start), self._row_bytes), np.uint8)
            with self._lock:
                self._file.seek(start * self._row_bytes)
                self._file.readinto(rows.data)
            yield np.ascontiguousarray(rows[:, : self._split]), rows[:, self._split :]

    def packed(self, size: int | None = None) -> Iterator[Packed]:
        """The detectors alone, by default in chunks of at most 16 MB."""
        return (detectors for detectors, _ in self.chunks(size or self.packed_size))
