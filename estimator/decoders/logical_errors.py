"""Counting logical errors, and their rate per shot and per round.

A shot fails if the decoder predicts any of its k observables wrongly. To get a rate per round, the observables are
taken to be independent and alike, as in sinter. If each flips with probability ε in each of N rounds, then

    p = (1 − (1 − 2ε)^N) / 2    is the probability that one observable ends up wrong, and
    P = 1 − (1 − p)^k           is the probability that the shot fails.

An exact decoder also knows each shot's risk: the probability that its prediction is wrong. The mean risk estimates P
without the true observables, and with less noise than a count of mistakes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy

from qecid import gf2
from qecid.errors import InputError
from qecid.estimator.decoders.choice import ChosenDecoder
from qecid.estimator.engines.protocols import Decisions
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.shots.reading import read_bits
from qecid.estimator.shots.store import Rows, Shard
from qecid.files.shot_layout import Packed, ShotLayout
from qecid.model.noise_model import NoiseModel

_LEAST_DECAY = 1e-16
"""The lower end of the search for a decay −ln(1 − 2ε). A result near it is reported as a rate of zero."""

_MOST_DECAY = 10.0
"""The upper end of the search for a decay. At this value ε is within 0.0001 of 1/2."""

_MISFIT_LEVEL = 0.01
"""The interval from several lengths is widened if the curve's goodness of fit has a p-value below this."""


# Decoding and counting


@dataclass
class Tally:
    """Totals over decoded shots. The tallies of consecutive parts are combined with `+=`.

    Attributes:
        shots: The number of shots, including discarded ones.
        mistakes: The number of shots that failed, or None if the true observables are not known for all.
        log_likelihood: The total log-probability of the detection events, or None if the decoder does not give it.
        risk: The sum of the shots' risks, or 0 if the decoder does not give them.
        squared_risk: The sum of the squared risks.
        discards: The number of shots on which the decoder gave up.
        predictions: The bit-packed predictions, one shot per row, if they were asked for.
        confidences: One minus each shot's risk, as the eight bytes of a float, if they were asked for.
    """

    shots: int = 0
    mistakes: int | None = None
    log_likelihood: float | None = None
    risk: float = 0
    squared_risk: float = 0
    discards: int = 0
    predictions: Rows = field(default_factory=Rows)
    confidences: Rows = field(default_factory=Rows)

    @property
    def kept(self) -> int:
        """The number of shots that were not discarded."""
        return self.shots - self.discards

    @staticmethod
    def of(decisions: Decisions, observables: Packed) -> "Tally":
        """Total the decisions on one chunk of shots. `observables` has no columns if the true flips are not known."""
        predictions, risks, log_likelihood, discarded = decisions
        mistakes = int(failures(decisions, observables).sum()) if observables.shape[1] else None
        risk, squared_risk = (0, 0) if risks is None else (float(risks.sum()), float(risks @ risks))
        discards = 0 if discarded is None else int(discarded.sum())
        return Tally(len(predictions), mistakes, log_likelihood, risk, squared_risk, discards)

    def __iadd__(self, other: "Tally") -> "Tally":
        # A sum is known only if it is known of every part.
        for name in ("mistakes", "log_likelihood"):
            before = getattr(self, name) if self.shots else 0
            more = getattr(other, name)
            setattr(self, name, None if None in (before, more) else before + more)
        self.shots += other.shots
        self.risk += other.risk
        self.squared_risk += other.squared_risk
        self.discards += other.discards
        self.predictions += other.predictions
        self.confidences += other.confidences
        return self


@dataclass(frozen=True)
class TrueObservables:
    """The true logical flips of all shots, in a file or an array apart from the detection events."""

    source: Any
    file_format: str | None
    num_observables: int
    num_shots: int

    def beside(self, shards: Iterable[Shard]) -> Iterator[Shard]:
        """Yield the consecutive `shards`, each with its observables read from this source.

        Raises an `InputError` if the source has too few shots or, once the last shot is reached, too many.
        """
        shards = iter(shards)
        first = next(shards)
        chunks = read_bits(self.source, ShotLayout("L", self.num_observables), self.file_format, 1 << 16, first.start)
        waiting = np.zeros((0, (self.num_observables + 7) // 8), np.uint8)
        stop = first.start
        for shard in chain([first], shards):
            count = len(shard.detectors)
            while len(waiting) < count and (more := next(chunks, None)) is not None:
                waiting = np.concatenate([waiting, more])
            if len(waiting) < count:
                raise self._mismatch(shard.start + len(waiting))
            yield shard._replace(observables=waiting[:count])
            waiting, stop = waiting[count:], shard.start + count
        if stop == self.num_shots and (extra := len(waiting) + sum(map(len, chunks))):
            raise self._mismatch(stop + extra)

    def _mismatch(self, found: int) -> InputError:
        return InputError(
            f"expected observables for {self.num_shots:,} shots, found {found:,}. Check that the files belong together."
        )


@dataclass(frozen=True)
class DecodingJob:
    """A picklable function for `each_part`, which decodes shards and returns their totals.

    Attributes:
        decoder: The decoder to use.
        truths: The true observables, if they are not stored with the shots.
        keeps_predictions: Whether to keep each shot's prediction as well as the totals.
        keeps_confidences: Whether to keep each shot's confidence, if the decoder gives it.
    """

    decoder: ChosenDecoder
    truths: TrueObservables | None = None
    keeps_predictions: bool = False
    keeps_confidences: bool = False

    def __call__(self, shards: Iterable[Shard]) -> Tally:
        tally = Tally()
        for _, detectors, observables in self.truths.beside(shards) if self.truths else shards:
            decisions = self.decoder.decide(detectors)
            tally += Tally.of(decisions, observables)
            if self.keeps_predictions:
                tally.predictions.append(decisions.predictions)
            if self.keeps_confidences and decisions.risks is not None:
                tally.confidences.append((1 - decisions.risks).view(np.uint8).reshape(-1, 8))
        return tally


def failures(decisions: Decisions, observables: Packed) -> Array:
    """Return, for each shot, whether any observable was predicted wrongly. As in sinter, a discard is not a failure."""
    is_wrong: Array = (decisions.predictions != observables).any(axis=1)
    return is_wrong if decisions.discarded is None else is_wrong & ~decisions.discarded


# Intervals for the rate per shot


def clopper_pearson(mistakes: int, shots: int) -> tuple[float, float]:
    """Return the two-sided 95% interval of Clopper and Pearson (1934) for the probability of a mistake."""
    low = scipy.special.betaincinv(mistakes, shots - mistakes + 1, 0.025) if mistakes else 0
    high = scipy.special.betaincinv(mistakes + 1, shots - mistakes, 0.975) if mistakes < shots else 1
    return float(low), float(high)


def interval_of_mean_risk(total: float, squares: float, shots: int, largest: float) -> tuple[float, float]:
    """Return a 95% interval for the mean risk, from the `total` of the shots' risks and the sum of their `squares`.

    The sample may lack rare shots with the `largest` possible risk, which would raise both the mean and the variance.
    So, as in Wilson's interval for a proportion, the upper end u uses the variance that u itself implies. With v the
    sample's variance of the mean, it solves (u − mean)² = 1.96² (v + (u − mean) · largest / shots).
    """
    mean = total / shots
    z = float(scipy.special.ndtri(0.975))
    variance = max(squares / shots - mean**2, 0) / shots
    half = z**2 * largest / (2 * shots)
    low = mean - z * math.sqrt(variance + (largest / shots) ** 2)
    return max(low, 0), min(mean + half + math.sqrt(half**2 + z**2 * variance), 1)


# The rate per round


def per_round(rate: float | None, rounds: float | None, observables: int) -> float | None:
    """Return 1 − (1 − ε)^k, the probability that any of the k observables flips in one round.

    `rate` is the probability that a shot fails. The result is None wherever that of `per_round_each` is.
    """
    each = per_round_each(rate, rounds, observables)
    return None if each is None else any_of(each, observables)


def per_round_each(rate: float | None, rounds: float | None, observables: int) -> float | None:
    """Return the probability ε that one observable flips in one round, given the `rate` P at which shots fail.

    This inverts the module's two equations. The result is None if `rate` or `rounds` is None, or if p is above 1/2,
    which no ε up to 1/2 can give.
    """
    if rate is None or rounds is None or (single := each_of(rate, observables)) > 0.5:
        return None
    return -math.expm1(math.log1p(-2 * single) / rounds) / 2 if single < 0.5 else 0.5


def bounded_per_round(rate: float, rounds: float | None, observables: int) -> float:
    """Convert the end of an interval as `per_round` does, but give the rate of a random guess in place of None."""
    found = per_round(rate, rounds, observables)
    return any_of(0.5, observables) if found is None else found


def any_of(rate: float, observables: int) -> float:
    """Return the probability that at least one of several independent observables fails, if each does at `rate`."""
    return -math.expm1(observables * math.log1p(-rate)) if observables > 1 and rate < 1 else rate


def each_of(rate: float, observables: int) -> float:
    """Return the probability that one observable fails, if any of several independent ones does at `rate`."""
    return -math.expm1(math.log1p(-rate) / observables) if observables > 1 and rate < 1 else rate


def independent_observables(model: NoiseModel) -> int:
    """Return the number k of observables that can fail separately, which is at least 1.

    This is the rank over GF(2) of the errors' logical flips. An observable that no error flips, or that others
    determine, does not count.
    """
    if model.num_observables == 1:
        return 1
    basis = gf2.Basis()
    rows = model.observables[np.flatnonzero(np.diff(model.observables.indptr))]
    return max(sum(bool(basis.add(gf2.pack(row))) for row in set(map(tuple, gf2.supports(rows)))), 1)


def require_valid_rounds(rounds: float | None) -> None:
    """Raise an `InputError` unless `rounds` is None or a finite number of at least 1."""
    if rounds is not None and not 1 <= rounds < math.inf:
        raise InputError(f"the number of rounds is at least 1, not {rounds}.")


# One rate per round from memory experiments of several lengths


class FailureCounts(NamedTuple):
    """The failures among the shots of one memory experiment with a given number of rounds.

    The counts need not be whole. A predicted rate is entered as the counts that would give an interval of the same
    width.
    """

    rounds: float
    failures: float
    shots: float
    observables: int = 1


@dataclass(frozen=True)
class RoundFit:
    """One logical error rate per round, fitted to memory experiments of several lengths."""

    per_round: float
    """The probability that any observable flips in one round."""
    interval: tuple[float, float]
    """The 95% interval of `per_round`."""
    amplitude: float
    """The factor A in 1 − 2p = A (1 − 2ε)^N. One length alone cannot determine it, and it is then 1.
    """
    widening: float
    """The factor by which `interval` was widened because the lengths scatter too much around the curve, or 1."""
    observables: int = 1

    def at(self, rounds: Floats) -> Floats:
        """Return the fitted probability that a shot fails, for each of these numbers of rounds."""
        single = (1 - self.amplitude * (1 - 2 * each_of(self.per_round, self.observables)) ** rounds) / 2
        return 1 - (1 - single) ** self.observables


def fit_lengths(counts: Sequence[FailureCounts]) -> RoundFit:
    """Fit 1 − 2p = A (1 − 2ε)^N to the failures at several lengths N, by maximum binomial likelihood.

    Here p and ε are those of one observable. The free amplitude A absorbs the errors of preparation and final
    measurement.

    The interval comes from the profile likelihood: it holds each ε whose deviance, at the best A for that ε, is within
    1.96² of the least. If the least deviance shows that the curve does not fit, 1.96 is replaced by Student's t
    quantile times √(deviance / degrees of freedom).
    """
    rounds, failures, shots, observables = np.array(counts, float).T
    most = int(observables.max())
    # With only one length, the curve is anchored at zero rounds instead, which fixes A at 1.
    first = rounds.min() if np.ptp(rounds) else 0

    def deviance(start: Floats | float, decay: float) -> Floats:
        """Return the deviance if −ln(1 − 2p) is `start` at the shortest length and grows by `decay` per round."""
        rates = -np.expm1(-(np.atleast_1d(start)[:, None] + decay * (rounds - first))) / 2
        rates = -np.expm1(observables * np.log1p(-rates))
        terms = scipy.special.rel_entr(failures, shots * rates) + scipy.special.rel_entr(
            shots - failures, shots * (1 - rates)
        )
        total: Floats = 2 * terms.sum(axis=1)
        return total

    def best_start(decay: float) -> float:
        return _argmin_on_grids(lambda starts: deviance(starts, decay), 301, 3) if first else 0.0

    def profile(decay: float) -> float:
        return float(deviance(best_start(decay), decay)[0])

    decay = _argmin_on_grids(lambda decays: np.array([profile(one) for one in decays]), 9, 13)
    least = profile(decay)
    freedom = len(counts) - (2 if first else 1)
    is_misfit = freedom > 0 and scipy.special.chdtrc(freedom, least) < _MISFIT_LEVEL
    usual = scipy.special.ndtri(0.975)
    reach = scipy.special.stdtrit(freedom, 0.975) * math.sqrt(least / freedom) if is_misfit else usual
    low, high = (
        _bisect_edge(lambda one: profile(one) <= least + reach**2, decay, far) for far in (_LEAST_DECAY, _MOST_DECAY)
    )
    amplitude = math.exp(min(decay * first - best_start(decay), 700))
    rate, lowest, highest = (any_of(_as_rate(one), most) for one in (decay, low, high))
    return RoundFit(rate, (lowest, highest), amplitude, float(reach / usual), most)


def _as_rate(decay: float) -> float:
    """Convert a decay −ln(1 − 2ε) to ε. A decay near the lower end of the search counts as zero."""
    return 0.0 if decay < 100 * _LEAST_DECAY else -math.expm1(-decay) / 2


def _argmin_on_grids(function: Callable[[Floats], Floats], points: int, grids: int) -> float:
    """Return the point at which a vectorised `function` is least, searching a series of ever finer geometric grids.

    Grids are used because the function is flat over most of its range, where a local search would stall.
    """
    low, high = _LEAST_DECAY, _MOST_DECAY
    for _ in range(grids):
        grid = low * (high / low) ** np.linspace(0, 1, points)
        best = int(np.argmin(function(grid)))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(grid[best])


def _bisect_edge(is_inside: Callable[[float], bool], near: float, far: float) -> float:
    """Find the end of an interval by geometric bisection, from `near`, which is inside, towards `far`."""
    for _ in range(22):
        middle = math.sqrt(near * far)
        near, far = (middle, far) if is_inside(middle) else (near, middle)
    return near
