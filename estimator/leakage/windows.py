"""Bursts of leakage as windows see them, and the time windows that follow one qubit's checks."""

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

# Bursts as windows see them.
#
# A window sees a qubit in some of its rounds. Bursts that cover the same of those look alike there, and form one
# *view*:
# a uniform element of a small span of patterns.


_STEP = 1e-6


class BurstsInWindows:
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
        list_bursts(*arrays, self.starts, np.zeros((0, windows.shape[1]), np.uint16), np.zeros((0, 5), np.int32))
        self.bases, facts = (
            np.zeros((self.starts[-1], windows.shape[1]), np.uint16),
            np.zeros((self.starts[-1], 5), np.int32),
        )
        list_bursts(*arrays, self.starts, self.bases, facts)
        life, self.places, self._starts_before, self._inner, self._ends_after = np.ascontiguousarray(facts.T)
        """`places` number the lives that each window sees, from 0."""
        self.parameters = model.leakage.parameters[life]
        """[view, 2]: its leak and its seep."""

    def means(self, rates: Floats) -> Floats:
        """How often each view's bursts happen in a shot."""
        leak, seep = rates[self.parameters].T
        means: Floats = leak * self._for_each_leak(seep)
        return means

    def spans(self, rates: Floats) -> BurstSpans:
        return BurstSpans(self.starts, self.bases, self.means(rates))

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
        burst_directions(self.bases[own], self.places[own], slopes[own], chances, rows)
        return rows

    def _for_each_leak(self, seep: Floats) -> Floats:
        """A burst starts by the first round that is seen, lasts to the last, and ends before the next."""
        seep = np.maximum(seep, _STEP / 100)
        stays = 1 - seep
        ends = np.where(self._ends_after > 0, 1 - stays**self._ends_after, 1)
        means: Floats = (1 - stays**self._starts_before) / seep * stays**self._inner * ends
        return means


# Tubes: windows that follow a qubit's checks through time, and what they say of leak and seep.
#
# Each tube's score is made blind to all Pauli errors that it can see, so the fit of leakage rests only on what those
# cannot mimic, and hardly on their rates.


_MOST_CHECKS = 6
_BYTES_SCORED_AT_ONCE = 24_000_000
_RIDGE = 1e-10


class Seen(NamedTuple):
    """By one tube, at some rates."""

    parameters: Array
    scores: Floats
    """[parameter, pattern]."""
    information: Floats


class TimeWindows:
    """Of one experiment. Its rates are those of its model with leakage."""

    def __init__(self, model: NoiseModel, attenuation_map: AttenuationMap) -> None:
        self.detectors = _laid_out(model)
        self._map, self._count = attenuation_map, model.num_parameters
        self._cover, self._views = (
            cover_of(attenuation_map.syndromes, self.detectors),
            BurstsInWindows(model, self.detectors),
        )

    @property
    def overlap(self) -> float:
        """How many tubes hold a typical detector."""
        return float(self.detectors.size / max(len(np.unique(self.detectors)), 1))

    def summarise(self, shots: Parts) -> Histograms:
        return count_patterns(self.detectors, shots)

    def scores(self, histograms: Histograms | None, rates: Floats) -> tuple[Floats, Floats]:
        """Summed over any shots; and the information of one shot. Both are over each leak and seep."""
        first, at = self._map.model.num_parameters, self._at(rates)
        total, information = np.zeros(self._count - first), np.zeros((self._count - first,) * 2)

        def of_one(tube: int) -> Seen:
            seen = at.seen_by(tube)
            counts = histograms.in_full(slice(tube, tube + 1))[0] if histograms else np.zeros(seen.scores.shape[1])
            return seen._replace(scores=seen.scores @ counts)

        with serial_linear_algebra():
            for parameters, scores, own in in_threads(of_one, range(len(self.detectors))):
                np.add.at(total, parameters - first, scores)
                np.add.at(information, np.ix_(parameters - first, parameters - first), own)
        return total, information

    def overlaps(self, rates: Floats, seeps: Sequence[float]) -> Floats:
        """[leak, i, j]: the information between each leak at its own seep (0) and at `seeps`, an odd number of them."""
        first, at, other = self._map.model.num_parameters, self._at(rates), rates.copy()
        slopes = [at.slopes[:, 0]]
        for seep in seeps:
            other[self._views.parameters[:, 1]] = seep
            slopes.append(self._views.slopes(other)[:, 0])
        in_twos = [np.column_stack(slopes[index : index + 2]) for index in range(0, len(slopes), 2)]

        def of_one(tube: int) -> tuple[Array, Floats]:
            rows, roots = at.blind_directions(tube, in_twos)
            by_life = np.concatenate(rows.reshape(len(in_twos), -1, 2, len(roots)), axis=1)
            return self._views.parameters_in(tube)[::2], by_life @ by_life.transpose(0, 2, 1)

        total = np.zeros((self._count - first, len(slopes), len(slopes)))
        with serial_linear_algebra():
            for leaks, own in in_threads(of_one, range(len(self.detectors))):
                np.add.at(total, leaks - first, own)
        return total

    def batch_scores(self, shots: Parts, rates: Floats, batches: int) -> Floats:
        """[parameter, batch], less what each batch's size accounts for."""
        totals = summed(shots.each_part(partial(_batch_scores, self._at(rates), self._count, batches), "scoring tubes"))
        scores: Floats = totals[self._map.model.num_parameters : -1]
        scores -= np.outer(scores.sum(axis=1), totals[-1] / len(shots))
        return scores

    def tables(self, histograms: Histograms, rates: Floats) -> Iterator[tuple[Array, Floats]]:
        at = self._at(rates)
        for tube in range(len(self.detectors)):
            yield histograms.in_full(slice(tube, tube + 1)), distribution_of(at.cover, at.attenuations, tube)[None]

    def _at(self, rates: Floats) -> "_AtRates":
        pauli, cover = rates[: self._map.model.num_parameters], self._cover._replace(spans=self._views.spans(rates))
        # One tube that holds all detectors need be blind only to what the Pauli rates can do, which ties make less.
        is_whole = self.detectors.shape == (1, self._map.model.num_detectors)
        return _AtRates(
            cover,
            self._map.at(pauli),
            self._views,
            self._views.slopes(rates),
            self._map.derivatives(pauli) if is_whole else None,
        )


class _AtRates(NamedTuple):
    cover: Cover
    attenuations: Floats
    views: BurstsInWindows
    slopes: Floats
    derivatives: sparse.csr_array | None

    def seen_by(self, tube: int) -> Seen:
        rows, roots = self.blind_directions(tube, [self.slopes])
        information = rows @ rows.T
        rows /= roots
        return Seen(self.views.parameters_in(tube), rows, information)

    def blind_directions(self, tube: int, slopes: Sequence[Floats]) -> tuple[Floats, Floats]:
        """How bursts move the tube's distribution where Pauli errors cannot, over its roots; and those roots."""
        cover, chances = self.cover, distribution_of(self.cover, self.attenuations, tube)
        patterns = cover.class_patterns[cover.class_starts[tube] : cover.class_starts[tube + 1]]
        rows = np.vstack([self.views.directions(tube, chances, one) for one in slopes])
        gram, shared = inner_products(chances, patterns, rows)
        if self.derivatives is None:
            amounts = _solved(gram, shared.T)
        else:
            of_rates = np.zeros((len(patterns), self.derivatives.shape[1]))
            np.add.at(of_rates, cover.entry_classes, self.derivatives[cover.entry_syndromes].toarray())
            amounts = of_rates @ _solved(of_rates.T @ gram @ of_rates, (shared @ of_rates).T)
        take_away(chances, patterns, np.ascontiguousarray(amounts.T), rows)
        roots = np.sqrt(chances)
        rows /= roots
        return rows, roots


def _solved(gram: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.solve(gram + np.diag(_RIDGE * np.diag(gram) + 1e-300), right), float)


def _batch_scores(at: _AtRates, count: int, batches: int, shards: Iterable[Shard]) -> Floats:
    """[parameter, batch], and in one more row the number of shots in each batch."""
    totals = np.zeros((count + 1, batches))
    for packed, bounds in random_batches(shards, batches, _BYTES_SCORED_AT_ONCE):
        with serial_linear_algebra():
            for parameters, sums in in_threads(
                partial(_of_batches, at, by_byte(packed), bounds), range(len(at.cover.detectors))
            ):
                np.add.at(totals, parameters, sums)
        totals[-1] += np.diff(bounds)
    return totals


def _of_batches(at: _AtRates, columns: Array, bounds: Array, tube: int) -> tuple[Array, Floats]:
    parameters, scores, _ = at.seen_by(tube)
    patterns = patterns_in(columns, at.cover.detectors[tube])
    in_batches = sparse.csr_array(
        (np.ones(len(patterns)), patterns.astype(np.int32), bounds.astype(np.int32)), (len(bounds) - 1, scores.shape[1])
    )
    return parameters, (in_batches @ scores.T).T


def _laid_out(model: NoiseModel) -> Array:
    """[tube, bit]. All of a qubit's checks together show that it leaks, and two over more rounds for how long."""
    assert model.leakage is not None
    if model.num_detectors <= BITS:
        return np.arange(model.num_detectors)[None]
    tubes: dict[frozenset[int], list[int]] = {}
    for life in model.leakage.lives:
        (tracks,) = model.leakage.tracks
        for chosen in _sets_of_checks(life, tracks):
            detectors = sorted(detector for track in chosen for detector in track)
            last = max(len(detectors) - BITS, 0)
            for start in (*range(0, last, max(len(chosen), BITS // 2 // len(chosen) * len(chosen))), last):
                tube = _filled(detectors[start : start + BITS], life, model.num_detectors)
                tubes.setdefault(frozenset(tube), tube)
    return np.array(list(tubes.values()), np.int64).reshape(-1, BITS)


def _sets_of_checks(life: ResetInterval, tracks: gf2.Ints) -> Iterator[list[list[int]]]:
    """Each check as its detectors."""
    checks = defaultdict[int, list[int]](list)
    for detector in np.unique(life.detectors.indices).tolist():
        checks[tracks[detector]].append(detector)
    longest = sorted(checks, key=lambda track: -len(checks[track]))[:_MOST_CHECKS]
    if longest:
        yield [checks[track] for track in longest]
    # Checks of one type see the same Paulis, and no other qubit is in two of them.
    together = {frozenset(tracks[row].tolist()) for row in gf2.supports(life.detectors) if len(row) == 2}
    for pair in combinations(longest, 2):
        if frozenset(pair) in together and len(longest) > 2:
            yield [checks[track] for track in pair]


def _filled(detectors: list[int], life: ResetInterval, count: int) -> list[int]:
    """All tubes have one size. A short one takes the qubit's other detectors, and then any that are near."""
    if len(detectors) == BITS:
        return detectors
    middle = detectors[len(detectors) // 2]
    near = range(max(middle - BITS, 0), min(middle + BITS + 1, count))
    others = (
        sorted(own, key=lambda detector: abs(detector - middle)) for own in (life.detectors.indices.tolist(), near)
    )
    return list(dict.fromkeys([*detectors, *(detector for own in others for detector in own)]))[:BITS]
