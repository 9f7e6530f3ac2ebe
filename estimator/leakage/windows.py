"""How bursts of leakage show in windows of detectors, and the windows from which leakage is fitted.

A *burst* is one leakage event, with the rounds it lasts. It applies a uniformly random Pauli in each of them, so
within a window it flips a uniformly random element of a small span of patterns. Bursts that the window cannot tell
apart, because they cover the same of the rounds that it sees, form a *burst class*. `BurstsInWindows` lists the
classes, and how often each happens.

`TimeWindows` are windows that follow the checks of one qubit through time. Their scores for leakage are made orthogonal
to those of every Pauli error that the window sees (Neyman's efficient score). So the fit of leakage rests only on what
Pauli errors cannot mimic, and hardly depends on their rates.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.estimator.engines.window_cover import BurstSpans, Cover, Histograms, count_patterns, cover_of
from qecid.estimator.engines.window_kernels import (
    burst_directions,
    distribution_of,
    inner_products,
    list_bursts,
    patterns_in,
    take_away,
)
from qecid.estimator.engines.windows import BITS
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads, serial_linear_algebra
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.estimator.shots.statistics import by_byte, random_batches
from qecid.estimator.shots.store import Parts, Shard, summed
from qecid.model.noise_model import NoiseModel
from qecid.model.records import ResetInterval

_STEP = 1e-6
"""The step of the central difference by the seepage rate. Its error, about the square of this, is negligible."""


class BurstsInWindows:
    """The burst classes that each of some windows sees, in one experiment with leakage.

    Attributes:
        starts: The classes of window w are those from `starts[w]` up to `starts[w + 1]`.
        bases: Shape (classes, bits). A basis of the patterns that each class can flip, padded with zeros.
    """

    def __init__(self, model: NoiseModel, windows: Array) -> None:
        assert model.leakage is not None
        reset_intervals = model.leakage.reset_intervals
        by_detector = sparse.csr_array(gf2.stack(*(interval.detectors for interval in reset_intervals)).T)
        interval_of = np.repeat(
            np.arange(len(reset_intervals)), [interval.round_starts[-1] for interval in reset_intervals]
        )
        round_of = np.concatenate(
            [np.repeat(np.arange(interval.rounds), np.diff(interval.round_starts)) for interval in reset_intervals]
        )
        arrays = (
            np.ascontiguousarray(windows, np.int64),
            by_detector.indptr.astype(np.int64),
            by_detector.indices.astype(np.int64),
            interval_of,
            round_of,
        )
        self.starts = np.zeros(len(windows) + 1, np.int64)
        list_bursts(*arrays, self.starts, np.zeros((0, windows.shape[1]), np.uint16), np.zeros((0, 5), np.int32))
        self.bases, facts = (
            np.zeros((self.starts[-1], windows.shape[1]), np.uint16),
            np.zeros((self.starts[-1], 5), np.int32),
        )
        list_bursts(*arrays, self.starts, self.bases, facts)
        interval, self.places, self._starts_before, self._inner, self._ends_after = np.ascontiguousarray(facts.T)
        """`places` numbers the intervals between resets that each window sees, from 0."""
        self.parameters = model.leakage.parameters[interval]
        """The leakage and the seepage parameter of each class, with shape (classes, 2)."""

    def means(self, rates: Floats) -> Floats:
        """The mean number of bursts of each class in one shot."""
        leak, seep = rates[self.parameters].T
        means: Floats = leak * self._means_per_leak(seep)
        return means

    def spans(self, rates: Floats) -> BurstSpans:
        """The classes and their means, in the form that the window engine takes."""
        return BurstSpans(self.starts, self.bases, self.means(rates))

    def slopes(self, rates: Floats) -> Floats:
        """The derivatives of the means by the leakage rate and by the seepage rate, with shape (classes, 2)."""
        leak, seep = rates[self.parameters].T
        seep = np.maximum(seep, 2 * _STEP)
        by_seep = (self._means_per_leak(seep + _STEP) - self._means_per_leak(seep - _STEP)) / (2 * _STEP)
        return np.column_stack([self._means_per_leak(seep), leak * by_seep])

    def parameters_in(self, window: int) -> Array:
        """The parameter that belongs to each row of `directions` for this window."""
        own = slice(self.starts[window], self.starts[window + 1])
        return self.parameters[own][np.unique(self.places[own], return_index=True)[1]].ravel()

    def directions(self, window: int, probabilities: Floats, slopes: Floats) -> Floats:
        """The derivatives of a window's distribution, with one row for each leakage and seepage rate that it sees."""
        own = slice(self.starts[window], self.starts[window + 1])
        rows = np.zeros((2 * (self.places[own].max(initial=-1) + 1), len(probabilities)))
        burst_directions(self.bases[own], self.places[own], slopes[own], probabilities, rows)
        return rows

    def _means_per_leak(self, seep: Floats) -> Floats:
        """The mean number of bursts in each class, divided by the leakage rate.

        A burst of the class starts in one of the a rounds up to the first that is seen, lasts m more rounds to the last
        one seen, and ends within the b rounds before the next. With q = 1 − seep, that has weight (1 − qᵃ)/seep · qᵐ ·
        (1 − qᵇ). The last factor is 1 if the window sees no later round.
        """
        seep = np.maximum(seep, _STEP / 100)
        stays = 1 - seep
        ends = np.where(self._ends_after > 0, 1 - stays**self._ends_after, 1)
        means: Floats = (1 - stays**self._starts_before) / seep * stays**self._inner * ends
        return means


_MOST_CHECKS = 6
"""A time window follows at most this many checks of a qubit, so that it still spans two rounds."""
_BYTES_SCORED_AT_ONCE = 24_000_000
"""Shots are scored in pieces of this size, which bounds the memory."""
_RIDGE = 1e-10
"""Added to the diagonal, in proportion, because the patterns of a window need not be independent."""


class _WindowScores(NamedTuple):
    """What one time window says about the leakage and seepage rates that it sees."""

    parameters: Array
    scores: Floats
    """The score that each pattern gives each parameter, with shape (parameters, patterns)."""
    information: Floats


class TimeWindows:
    """The time windows of one experiment. Every `rates` here holds the Pauli rates, and then those of leakage."""

    def __init__(self, model: NoiseModel, attenuation_map: AttenuationMap) -> None:
        self.detectors = _choose_time_windows(model)
        self._map, self._count = attenuation_map, model.num_parameters
        self._cover, self._bursts = (
            cover_of(attenuation_map.syndromes, self.detectors),
            BurstsInWindows(model, self.detectors),
        )

    @property
    def times_counted(self) -> float:
        """About how many times the summed information counts one burst, since the windows overlap.

        This is half the mean number of windows that hold a detector, as a window sees only part of most bursts.
        """
        return max(self.detectors.size / max(len(np.unique(self.detectors)), 1) / 2, 1)

    def summarise(self, shots: Parts) -> Histograms:
        """Count how often each pattern occurs in each time window."""
        return count_patterns(self.detectors, shots)

    def scores(self, histograms: Histograms | None, rates: Floats) -> tuple[Floats, Floats]:
        """The scores of the leakage and seepage rates summed over the shots, and their information in one shot.

        Without `histograms` the scores are zero, and only the information is of use.
        """
        first, at = self._map.model.num_parameters, self._at(rates)
        total, information = np.zeros(self._count - first), np.zeros((self._count - first,) * 2)

        def of_one(window: int) -> _WindowScores:
            found = at.scores_of(window)
            counts = histograms.in_full(slice(window, window + 1))[0] if histograms else np.zeros(found.scores.shape[1])
            return found._replace(scores=found.scores @ counts)

        with serial_linear_algebra():
            for parameters, scores, own in in_threads(of_one, range(len(self.detectors))):
                np.add.at(total, parameters - first, scores)
                np.add.at(information, np.ix_(parameters - first, parameters - first), own)
        return total, information

    def cross_information(self, rates: Floats, seeps: Sequence[float]) -> Floats:
        """How alike a qubit's leakage looks at different seepage rates, which its interval needs.

        Returns:
            Shape (leakage parameters, n + 1, n + 1), for n `seeps`. Entry [k, i, j] is the information between the
                effect of leakage rate k at seepage i and at seepage j. Index 0 is the fitted seepage. The kernel takes
                directions in pairs, so n must be odd.
        """
        first, at, other = self._map.model.num_parameters, self._at(rates), rates.copy()
        slopes = [at.slopes[:, 0]]
        for seep in seeps:
            other[self._bursts.parameters[:, 1]] = seep
            slopes.append(self._bursts.slopes(other)[:, 0])
        in_twos = [np.column_stack(slopes[index : index + 2]) for index in range(0, len(slopes), 2)]

        def of_one(window: int) -> tuple[Array, Floats]:
            rows, roots = at.orthogonal_directions(window, in_twos)
            by_interval = np.concatenate(rows.reshape(len(in_twos), -1, 2, len(roots)), axis=1)
            return self._bursts.parameters_in(window)[::2], by_interval @ by_interval.transpose(0, 2, 1)

        total = np.zeros((self._count - first, len(slopes), len(slopes)))
        with serial_linear_algebra():
            for leaks, own in in_threads(of_one, range(len(self.detectors))):
                np.add.at(total, leaks - first, own)
        return total

    def batch_scores(self, shots: Parts, rates: Floats, batches: int) -> Floats:
        """The centred scores of random batches of the shots, with shape (leakage parameters, batches)."""
        totals = summed(
            shots.each_part(partial(_batch_scores, self._at(rates), self._count, batches), "scoring time windows")
        )
        scores: Floats = totals[self._map.model.num_parameters : -1]
        scores -= np.outer(scores.sum(axis=1), totals[-1] / len(shots))
        return scores

    def tables(self, histograms: Histograms, rates: Floats) -> Iterator[tuple[Array, Floats]]:
        """Yield each window's counts with the probabilities that `rates` predict, for the model check."""
        at = self._at(rates)
        for window in range(len(self.detectors)):
            yield (
                histograms.in_full(slice(window, window + 1)),
                distribution_of(at.cover, at.attenuations, window)[None],
            )

    def _at(self, rates: Floats) -> "_WindowsAtRates":
        pauli, cover = rates[: self._map.model.num_parameters], self._cover._replace(spans=self._bursts.spans(rates))
        # One window that holds all detectors need only exclude what the Pauli rates can do, which is less with ties.
        is_whole = self.detectors.shape == (1, self._map.model.num_detectors)
        return _WindowsAtRates(
            cover,
            self._map.at(pauli),
            self._bursts,
            self._bursts.slopes(rates),
            self._map.derivatives(pauli) if is_whole else None,
        )


class _WindowsAtRates(NamedTuple):
    """The time windows at fixed rates. This is small, so that it can be sent to the workers of a cluster."""

    cover: Cover
    attenuations: Floats
    bursts: BurstsInWindows
    slopes: Floats
    derivatives: sparse.csr_array | None

    def scores_of(self, window: int) -> _WindowScores:
        rows, roots = self.orthogonal_directions(window, [self.slopes])
        information = rows @ rows.T
        rows /= roots
        return _WindowScores(self.bursts.parameters_in(window), rows, information)

    def orthogonal_directions(self, window: int, slopes: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The part of each leakage direction that no change of Pauli rates can produce.

        With p the window's distribution, d = ∂p/∂(leak or seep), and columns E = ∂p/∂(Pauli attenuations), this is the
        residual d − E a of the least-squares fit with weights 1/p.

        Returns:
            The residuals divided by √p, one in each row, and √p.
        """
        cover, probabilities = self.cover, distribution_of(self.cover, self.attenuations, window)
        patterns = cover.class_patterns[cover.class_starts[window] : cover.class_starts[window + 1]]
        rows = np.vstack([self.bursts.directions(window, probabilities, one) for one in slopes])
        gram, shared = inner_products(probabilities, patterns, rows)
        if self.derivatives is None:
            amounts = _solved(gram, shared.T)
        else:
            of_rates = np.zeros((len(patterns), self.derivatives.shape[1]))
            np.add.at(of_rates, cover.entry_classes, self.derivatives[cover.entry_syndromes].toarray())
            amounts = of_rates @ _solved(of_rates.T @ gram @ of_rates, (shared @ of_rates).T)
        take_away(probabilities, patterns, np.ascontiguousarray(amounts.T), rows)
        roots = np.sqrt(probabilities)
        rows /= roots
        return rows, roots


def _solved(gram: Floats, right: Floats) -> Floats:
    """Solve a Gram system that may be singular."""
    return np.asarray(np.linalg.solve(gram + np.diag(_RIDGE * np.diag(gram) + 1e-300), right), float)


def _batch_scores(at: _WindowsAtRates, count: int, batches: int, shards: Iterable[Shard]) -> Floats:
    """Sum the scores in each batch, with shape (count + 1, batches). The last row counts the shots."""
    totals = np.zeros((count + 1, batches))
    for packed, bounds in random_batches(shards, batches, _BYTES_SCORED_AT_ONCE):
        with serial_linear_algebra():
            for parameters, sums in in_threads(
                partial(_of_batches, at, by_byte(packed), bounds), range(len(at.cover.detectors))
            ):
                np.add.at(totals, parameters, sums)
        totals[-1] += np.diff(bounds)
    return totals


def _of_batches(at: _WindowsAtRates, columns: Array, bounds: Array, window: int) -> tuple[Array, Floats]:
    """The parameters that one window sees, and their scores summed in each batch."""
    parameters, scores, _ = at.scores_of(window)
    patterns = patterns_in(columns, at.cover.detectors[window])
    in_batches = sparse.csr_array(
        (np.ones(len(patterns)), patterns.astype(np.int32), bounds.astype(np.int32)), (len(bounds) - 1, scores.shape[1])
    )
    return parameters, (in_batches @ scores.T).T


def _choose_time_windows(model: NoiseModel) -> Array:
    """The detectors of each time window, with shape (windows, bits).

    All of a qubit's checks over a few rounds show that it leaks. Two of its checks over more rounds show for how long.
    Windows of both kinds slide along time, each overlapping half of the one before.
    """
    assert model.leakage is not None
    if model.num_detectors <= BITS:
        return np.arange(model.num_detectors)[None]
    windows: dict[frozenset[int], list[int]] = {}
    for interval in model.leakage.reset_intervals:
        (tracks,) = model.leakage.tracks
        for chosen in _sets_of_checks(interval, tracks):
            detectors = sorted(detector for track in chosen for detector in track)
            last = max(len(detectors) - BITS, 0)
            for start in (*range(0, last, max(len(chosen), BITS // 2 // len(chosen) * len(chosen))), last):
                window = _padded(detectors[start : start + BITS], interval, model.num_detectors)
                windows.setdefault(frozenset(window), window)
    return np.array(list(windows.values()), np.int64).reshape(-1, BITS)


def _sets_of_checks(interval: ResetInterval, tracks: gf2.Ints) -> Iterator[list[list[int]]]:
    """Yield the sets of checks that a qubit's time windows follow. A check is the list of its detectors in time."""
    checks = defaultdict[int, list[int]](list)
    for detector in np.unique(interval.detectors.indices).tolist():
        checks[tracks[detector]].append(detector)
    longest = sorted(checks, key=lambda track: -len(checks[track]))[:_MOST_CHECKS]
    if longest:
        yield [checks[track] for track in longest]
    # Checks of one type see the same Paulis, and no other qubit is in two of them.
    together = {frozenset(tracks[row].tolist()) for row in gf2.supports(interval.detectors) if len(row) == 2}
    for pair in combinations(longest, 2):
        if frozenset(pair) in together and len(longest) > 2:
            yield [checks[track] for track in pair]


def _padded(detectors: list[int], interval: ResetInterval, count: int) -> list[int]:
    """Pad a short window to the common size, with the qubit's other detectors and then with any that are near."""
    if len(detectors) == BITS:
        return detectors
    middle = detectors[len(detectors) // 2]
    near = range(max(middle - BITS, 0), min(middle + BITS + 1, count))
    others = (
        sorted(own, key=lambda detector: abs(detector - middle)) for own in (interval.detectors.indices.tolist(), near)
    )
    return list(dict.fromkeys([*detectors, *(detector for own in others for detector in own)]))[:BITS]
