"""How often each detector fired in each prepared state. A state is a pattern of sweep bits."""

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array, Floats
from qecid.estimator.shots.formats import Packed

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
