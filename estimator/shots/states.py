"""How many events the shots of each prepared state had. A state is a pattern of sweep bits."""

import numpy as np

from qecid.estimator.numerics import Floats
from qecid.estimator.shots.formats import Packed

_MOST_STATES = 4096


class StateTally:
    def __init__(self) -> None:
        self._sums: dict[bytes, Floats] = {}

    def add(self, detectors: Packed, sweep_bits: Packed) -> None:
        if len(self._sums) <= _MOST_STATES:
            states, numbers = np.unique(sweep_bits, axis=0, return_inverse=True)
            events = np.bincount(numbers.ravel(), np.bitwise_count(detectors).sum(axis=1))
            for state, sums in zip(states, np.stack([np.bincount(numbers.ravel()), events], axis=1), strict=True):
                self._add_to(state.tobytes(), sums)

    def __iadd__(self, other: "StateTally") -> "StateTally":
        for state, sums in other._sums.items():
            self._add_to(state, sums)
        return self

    def shots_and_events(self) -> Floats:
        """A column for each state. Empty if there were too many to tell apart."""
        return np.array(list(self._sums.values()) if len(self._sums) <= _MOST_STATES else []).reshape(-1, 2).T

    def _add_to(self, state: bytes, sums: Floats) -> None:
        self._sums[state] = self._sums.get(state, 0) + sums
