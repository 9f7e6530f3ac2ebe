"""Bursts as windows see them.

A window sees a qubit in some of its rounds. Bursts that cover the same of those look alike there, and form one *view*:
a uniform element of a small span of patterns.
"""

import numpy as np
from scipy import sparse

from qecid.estimator.inference import Spans, add_span, transform
from qecid.estimator.leakage.pauli_directions import spectrum_of
from qecid.estimator.numerics import Array, Floats, kernel
from qecid.identify import NoiseModel, gf2

_STEP = 1e-6


class Views:
    """Of one experiment, whose model has leakage."""

    def __init__(self, model: NoiseModel, windows: Array) -> None:
        assert model.leakage is not None
        lives = model.leakage.lives
        by_detector = sparse.csr_array(gf2.stack(*(life.detectors for life in lives)).T)
        life_of = np.repeat(np.arange(len(lives)), [life.round_starts[-1] for life in lives])
        round_of = np.concatenate([np.repeat(np.arange(life.rounds), np.diff(life.round_starts)) for life in lives])
        arrays = (
            np.ascontiguousarray(windows, np.int64),
            by_detector.indptr.astype(np.int64),
            by_detector.indices.astype(np.int64),
            life_of,
            round_of,
        )
        self.starts = np.zeros(len(windows) + 1, np.int64)
        _list_views(*arrays, self.starts, np.zeros((0, windows.shape[1]), np.uint16), np.zeros((0, 5), np.int32))
        self.bases, facts = (
            np.zeros((self.starts[-1], windows.shape[1]), np.uint16),
            np.zeros((self.starts[-1], 5), np.int32),
        )
        _list_views(*arrays, self.starts, self.bases, facts)
        life, self.places, self._starts_before, self._inner, self._ends_after = np.ascontiguousarray(facts.T)
        """`places` number the lives that each window sees, from 0."""
        self.parameters = model.leakage.parameters[life]
        """[view, 2]: its leak and its seep."""

    def means(self, rates: Floats) -> Floats:
        """How often each view's bursts happen in a shot."""
        leak, seep = rates[self.parameters].T
        means: Floats = leak * self._for_each_leak(seep)
        return means

    def spans(self, rates: Floats) -> Spans:
        return Spans(self.starts, self.bases, self.means(rates))

    def slopes(self, rates: Floats) -> Floats:
        """[view, 2]: of the means, by leak and by seep."""
        leak, seep = rates[self.parameters].T
        seep = np.maximum(seep, 2 * _STEP)
        by_seep = (self._for_each_leak(seep + _STEP) - self._for_each_leak(seep - _STEP)) / (2 * _STEP)
        return np.column_stack([self._for_each_leak(seep), leak * by_seep])

    def parameters_in(self, window: int) -> Array:
        """Those of the rows that `directions` gives."""
        own = slice(self.starts[window], self.starts[window + 1])
        return self.parameters[own][np.unique(self.places[own], return_index=True)[1]].ravel()

    def directions(self, window: int, chances: Floats, slopes: Floats) -> Floats:
        """How the window's distribution moves with the leak and the seep of each life that it sees."""
        own = slice(self.starts[window], self.starts[window + 1])
        rows = np.zeros((2 * (self.places[own].max(initial=-1) + 1), len(chances)))
        _directions(self.bases[own], self.places[own], slopes[own], chances, rows)
        return rows

    def _for_each_leak(self, seep: Floats) -> Floats:
        """A burst starts by the first round that is seen, lasts to the last, and ends before the next."""
        seep = np.maximum(seep, _STEP / 100)
        stays = 1 - seep
        ends = np.where(self._ends_after > 0, 1 - stays**self._ends_after, 1)
        means: Floats = (1 - stays**self._starts_before) / seep * stays**self._inner * ends
        return means


@kernel
def _list_views(
    windows: Array,
    starts: Array,
    holders: Array,
    life_of: Array,
    round_of: Array,
    view_starts: Array,
    bases: Array,
    facts: Array,
) -> None:
    """Counts them, and lists them if there is room."""
    patterns, touched = np.zeros(len(life_of), np.uint16), np.empty(len(life_of) + 1, np.int64)
    basis, view = np.zeros(windows.shape[1], np.uint16), 0
    for window in range(len(windows)):
        count = 0
        for bit in range(windows.shape[1]):
            for pauli in holders[starts[windows[window, bit]] : starts[windows[window, bit] + 1]]:
                if patterns[pauli] == 0:
                    touched[count], count = pauli, count + 1
                patterns[pauli] |= 1 << bit
        seen, place, earlier = np.sort(touched[:count]), -1, -1
        for begin in range(count):
            life, first = life_of[seen[begin]], round_of[seen[begin]]
            if begin == 0 or life_of[seen[begin - 1]] != life:
                place, earlier = place + 1, -1
            if first == earlier:
                continue
            basis.fill(0)
            for end in range(begin, count):
                _extend(basis, patterns[seen[end]])
                is_last = end + 1 == count or life_of[seen[end + 1]] != life
                gap = 0 if is_last else round_of[seen[end + 1]] - round_of[seen[end]]
                if is_last or gap:
                    if view < len(bases):
                        bases[view] = basis
                        facts[view, 0], facts[view, 1], facts[view, 2] = life, place, first - earlier
                        facts[view, 3], facts[view, 4] = round_of[seen[end]] - first, gap
                    view += 1
                if is_last:
                    break
            earlier = first
        for pauli in seen:
            patterns[pauli] = 0
        view_starts[window + 1] = view


@kernel
def _extend(basis: Array, pattern: int) -> None:
    """Its rows come first, and each lacks the leading bits of those before it."""
    for row in range(len(basis)):
        if basis[row] == 0:
            basis[row] = pattern
            return
        pattern = min(pattern, pattern ^ basis[row])


@kernel
def _directions(bases: Array, places: Array, slopes: Floats, chances: Floats, rows: Floats) -> None:
    spectrum = spectrum_of(chances)
    for view in range(len(bases)):
        for rate in range(2):
            add_span(bases[view], slopes[view, rate], rows[2 * places[view] + rate])
    for index in range(len(rows)):
        row = rows[index]
        transform(row)
        total = row[0]
        for a in range(len(row)):
            row[a] = spectrum[a] * (row[a] - total) / 2
        transform(row)
