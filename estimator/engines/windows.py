"""A model seen through windows: small sets of detectors whose exact distribution is cheap to compute.

The likelihood of all detectors together is out of reach for a large model. But the distribution P of any 12 of them
follows from the attenuations W(v) by two Walsh-Hadamard transforms. Each syndrome v is assigned to one window that
holds it, and its score is taken from that window alone:

    score(v) = Σ_s n(s) ∂ln P(s)/∂W(v),

where n(s) counts the shots in which the window showed the pattern s. Every such score has mean zero at the true rates,
so the rates at which all scores vanish are a consistent estimate. This is a composite likelihood (Varin, Reid and
Firth, 2011), and docs/estimation.md says how close it comes to the exact one.

`Windows` does this for one experiment, and `SummedWindows` adds up those of all experiments. Neither ever changes:
rates and counts are arguments of their methods.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from qecid.estimator.engines.window_cover import BurstSpans, Cover, Histograms, build_cover, count_patterns
from qecid.estimator.engines.window_kernels import (
    add_batch_scores,
    apply_information,
    window_distributions,
    window_information,
    window_scores,
)
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads, over_ranges
from qecid.estimator.numerics.rate_maps import AttenuationMap, StackedAttenuations
from qecid.estimator.shots.statistics import by_byte, random_batches
from qecid.estimator.shots.store import Parts, Shard, summed
from qecid.model.noise_model import NoiseModel

BITS = 12
"""The detectors in a window. One more doubles the work, and the tables of 2¹² numbers still fit a processor's cache."""
SLACK = 0.15
"""A syndrome shares an existing window if that leaves at most this much more of its detectors' coupling outside."""
BYTES_SCORED_AT_ONCE = 24_000_000
"""Each pass over the windows has a fixed cost, so one pass takes this many bytes of shots."""

_PIECES = 16
"""The windows are worked on in this many pieces on any number of threads, so that sums do not depend on it."""
_WINDOWS_IN_A_PIECE = 64
"""With fewer windows than this, one thread is done before a second has woken."""
_PRODUCTS_IN_A_PIECE = 1 << 19
"""A product with the information matrix gets a second thread only from this many multiplications on."""
_MANY_WINDOWS = 2000
"""From this many windows on, it pays to recompute the information only of those whose attenuations have moved."""
_HAS_MOVED = 0.02
"""The relative change of an attenuation that makes its window's information out of date."""


class InformationRows(NamedTuple):
    """The numbers behind one experiment's Fisher information, which a later computation can partly reuse."""

    rows: Array
    """For each syndrome in turn, its information against every class of syndromes in its assigned window."""
    diagonal: Floats
    """For each syndrome, its information against itself."""
    computed_at: Floats
    """For each syndrome, in the order of the windows, the attenuation at which its row was computed."""


class Information(NamedTuple):
    """The Fisher information of one shot: how fast the mean scores fall as the rates rise.

    It is kept as an operator, since a large model's matrix would not fit in memory. It is not quite symmetric, because
    each row comes from another window.
    """

    rates: Floats
    """The rates at which it was computed."""
    apply: Callable[[Array], Array]
    """Multiplies an array of shape [parameter, column] by the matrix, in that array's own precision."""
    diagonal: Floats
    """An approximation to the matrix's diagonal, for scaling."""
    of_attenuations: Floats
    """The diagonal of the information about the attenuations, with one entry for each syndrome."""
    storage: tuple[InformationRows, ...]
    """The numbers behind `apply`, for each experiment."""

    def as_matrix(self) -> Floats:
        """The dense matrix, for a model with few parameters."""
        identity = np.eye(len(self.rates))
        return np.hstack([self.apply(identity[:, start : start + 64]) for start in range(0, len(identity), 64)])


class Windows:
    """The windows of one experiment.

    Args:
        attenuation_map: The experiment's Pauli errors.
        expected: The rates for which the windows are laid out. They must not come from the shots that are to be fitted:
            windows that followed coincidences in those shots would bias every rate.
    """

    def __init__(self, attenuation_map: AttenuationMap, expected: Floats) -> None:
        self.attenuation_map, self.model = attenuation_map, attenuation_map.model
        self.cover = build_cover(attenuation_map.syndromes, _coupling(attenuation_map, expected), BITS, SLACK)
        self.num_windows = len(self.cover.detectors)
        self.size = 1 << self.cover.detectors.shape[1]
        """The number of patterns that one window can show."""
        row_lengths = np.repeat(np.diff(self.cover.class_starts), np.diff(self.cover.assigned_starts))
        self._row_starts = np.append(0, np.cumsum(row_lengths))

    def with_bursts(self, bursts: BurstSpans) -> Self:
        """Copy these windows for a device that also has the given bursts of leakage, whose rates are known."""
        leaky = copy(self)
        leaky.cover = self.cover._replace(spans=bursts)
        return leaky

    def summarise(self, shots: Parts) -> Histograms:
        """Counts how often each window shows each pattern. A fit needs nothing else of the shots."""
        return count_patterns(self.cover.detectors, shots)

    def scores(self, histograms: Histograms, rates: Floats) -> Floats:
        """The score of each parameter, summed over the counted shots: Σ_v score(v) ∂W(v)/∂θ."""
        by_syndrome = np.zeros(len(self.attenuation_map))
        self._over_windows(window_scores, self.cover, self.attenuation_map.at(rates), *histograms[:3], by_syndrome)
        scores: Floats = self.attenuation_map.derivatives(rates).T @ by_syndrome
        return scores

    def batch_scores(self, shots: Parts, rates: Floats, batches: int) -> Array:
        """The scores of random batches of the shots, as [parameter, batch], each less its share of the total score."""
        add_up = partial(_batch_scores, self.cover, self.attenuation_map.at(rates), batches)
        totals = summed(shots.each_part(add_up, "scoring batches"))
        by_syndrome, shares = totals[:-1], totals[-1] / len(shots)
        derivatives, scores = self.attenuation_map.derivatives(rates).T, np.empty((len(rates), batches), np.float32)
        sums = by_syndrome.sum(axis=1)
        for start in range(0, batches, 8):  # a few at a time, to save memory
            some = slice(start, start + 8)
            scores[:, some] = derivatives @ (by_syndrome[:, some] - np.outer(sums, shares[some]))
        return scores

    def information(self, rates: Floats, earlier: Sequence[InformationRows] = ()) -> Information:
        """The information at `rates`. Given the `storage` of an earlier one, it copies the rows that have not moved."""
        attenuations = self.attenuation_map.at(rates)
        is_due, stored = self._rows_to_start_from(attenuations, earlier)
        self._over_windows(window_information, self.cover, attenuations, is_due, self._row_starts, *stored[:2])
        derivatives, diagonal = self.attenuation_map.derivatives(rates), np.maximum(stored.diagonal, 0)
        in_single_precision = derivatives.astype(np.float32)

        def apply(columns: Array) -> Array:
            outer = in_single_precision if columns.dtype == np.float32 else derivatives
            changes = np.ascontiguousarray(outer @ columns, np.float32)
            out = np.zeros((len(diagonal), columns.shape[1]), np.float32)
            run = partial(apply_information, self.cover, self._row_starts, stored.rows, changes, out)
            pieces = min(1 + len(stored.rows) * out.shape[1] // _PRODUCTS_IN_A_PIECE, _PIECES)
            over_ranges(run, self.num_windows, pieces)
            result: Array = outer.T @ out
            return result

        return Information(rates, apply, derivatives.power(2).T @ diagonal, diagonal, (stored,))

    def distributions(self, rates: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yields a few windows at a time, with the probability of each of their patterns as [window, pattern]."""
        attenuations = self.attenuation_map.at(rates)

        def from_window(first: int) -> tuple[slice, Floats]:
            probabilities = np.empty((min(_WINDOWS_IN_A_PIECE, self.num_windows - first), self.size))
            window_distributions(self.cover, attenuations, probabilities, first, first + len(probabilities))
            return slice(first, first + len(probabilities)), probabilities

        return in_threads(from_window, range(0, self.num_windows, _WINDOWS_IN_A_PIECE))

    def tables(self, histograms: Histograms, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """For the model check, the windows' counts beside their probabilities, both as [window, pattern]."""
        return ((histograms.in_full(windows), probabilities) for windows, probabilities in self.distributions(rates))

    def _rows_to_start_from(
        self, attenuations: Floats, earlier: Sequence[InformationRows]
    ) -> tuple[Array, InformationRows]:
        """Which windows must be computed, and new arrays that already hold the rows of the others."""
        now = attenuations[self.cover.assigned_syndromes]
        if earlier and self.num_windows >= _MANY_WINDOWS:
            (old,) = earlier
            has_moved = ~(np.abs(now - old.computed_at) <= _HAS_MOVED * np.abs(now))
            if has_moved.mean() <= 0.5:
                window_of = np.repeat(np.arange(self.num_windows), np.diff(self.cover.assigned_starts))
                is_due = np.bincount(window_of, has_moved, self.num_windows) > 0
                computed_at = np.where(is_due[window_of], now, old.computed_at)
                return is_due, InformationRows(old.rows.copy(), old.diagonal.copy(), computed_at)
        blank = InformationRows(np.empty(self._row_starts[-1], np.float32), np.zeros(len(attenuations)), now)
        return np.ones(self.num_windows, bool), blank

    def _over_windows(self, function: Callable[..., None], *arguments: Any) -> None:
        over_ranges(partial(function, *arguments), self.num_windows, _pieces_for(self.num_windows))


class SummedCounts(NamedTuple):
    """The histograms of each experiment."""

    parts: Sequence[Histograms]

    @property
    def shots(self) -> float:
        """The number of shots of all experiments together."""
        return sum(part.shots for part in self.parts)


class SummedWindows:
    """The windows of all experiments of a model. Each has its own windows and shots, and their scores add.

    "One shot" means a mean shot here: a fraction of a shot of each experiment, in the proportion of `shares`.

    Args:
        model: A model without leakage.
        expected: The rates for which the windows are laid out, as for `Windows`.
    """

    def __init__(self, model: NoiseModel, expected: Floats) -> None:
        self.model, self.attenuation_map = model, StackedAttenuations(model)
        self.positions = [experiment.positions for experiment in model.experiments]
        """For each experiment, the positions of its parameters among all."""
        pairs = zip(self.attenuation_map.parts, self.positions, strict=True)
        self.parts = [Windows(part, expected[positions]) for part, positions in pairs]
        shares = np.array([experiment.share for experiment in model.experiments], float)
        self.shares: Floats = shares / shares.sum()

    def with_bursts(self, bursts: Mapping[int, BurstSpans]) -> Self:
        """Copy these windows with known bursts of leakage, which `bursts` gives by the experiments' numbers."""
        leaky = copy(self)
        leaky.parts = [part.with_bursts(bursts[n]) if n in bursts else part for n, part in enumerate(self.parts)]
        return leaky

    def summarise(self, shots: Sequence[Parts]) -> SummedCounts:
        """Counts the shots of each experiment in its own windows."""
        return SummedCounts([part.summarise(own) for part, own in zip(self.parts, shots, strict=True)])

    def scores(self, histograms: SummedCounts, rates: Floats) -> Floats:
        """The score of each parameter, summed over the shots of all experiments."""
        total = np.zeros(len(rates))
        for part, positions, own in zip(self.parts, self.positions, histograms.parts, strict=True):
            total[positions] += part.scores(own, rates[positions])
        return total

    def batch_scores(self, shots: Sequence[Parts], rates: Floats, batches: int) -> Array:
        """The scores of random batches, as [parameter, batch]. The sum of their squares estimates that of one shot."""
        total = np.zeros((len(rates), batches), np.float32)
        for part, positions, own, share in zip(self.parts, self.positions, shots, self.shares, strict=True):
            scores = part.batch_scores(own, rates[positions], batches)
            scores *= math.sqrt(share / len(own))
            total[positions] += scores
        return total

    def information(self, rates: Floats, earlier: Sequence[InformationRows] = ()) -> Information:
        """The information of a mean shot. `earlier` is the `storage` of one at nearby rates, as for `Windows`."""
        weighted = [
            (part.information(rates[positions], earlier[number : number + 1]), positions, float(self.shares[number]))
            for number, (part, positions) in enumerate(zip(self.parts, self.positions, strict=True))
        ]

        def apply(columns: Array) -> Array:
            total = np.zeros_like(columns)
            for own, positions, share in weighted:
                total[positions] += share * own.apply(columns[positions])
            return total

        diagonal = np.zeros(len(rates))
        for own, positions, share in weighted:
            diagonal[positions] += share * own.diagonal
        of_attenuations = np.concatenate([share * own.of_attenuations for own, _, share in weighted])
        return Information(rates, apply, diagonal, of_attenuations, tuple(own.storage[0] for own, _, _ in weighted))


def _pieces_for(num_windows: int) -> int:
    return _PIECES if num_windows > _WINDOWS_IN_A_PIECE else 1


def _coupling(attenuation_map: AttenuationMap, rates: Floats) -> sparse.csr_array:
    """The attenuation that two detectors share, with the rates scaled down so that only their proportions matter."""
    bits = attenuation_map.syndromes.astype(float)
    weights = np.maximum(attenuation_map.at(rates * 1e-4 / max(rates.max(), 1e-300)), 1e-16)
    coupling = sparse.triu(bits.T @ sparse.diags_array(weights) @ bits, k=1, format="csr")
    return sparse.csr_array(coupling + coupling.T)


def _batch_scores(cover: Cover, attenuations: Floats, batches: int, shards: Iterable[Shard]) -> Floats:
    """The scores of some shots as [syndrome, batch], and in one more row the number of shots in each batch."""
    totals = np.zeros((len(attenuations) + 1, batches))
    for packed, bounds in random_batches(shards, batches, BYTES_SCORED_AT_ONCE):
        add = partial(add_batch_scores, cover, attenuations, by_byte(packed), bounds, totals)
        over_ranges(add, len(cover.detectors), _pieces_for(len(cover.detectors)))
        totals[-1] += np.diff(bounds)
    return totals
