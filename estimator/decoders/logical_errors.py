"""Counts logical errors, and gives their rate per shot and per round."""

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
from qecid.files.shot_layout import Layout, Packed
from qecid.model.noise_model import NoiseModel

# Intervals of a logical error rate, and that rate a round.


def clopper_pearson(mistakes: int, shots: int) -> tuple[float, float]:
    low = scipy.special.betaincinv(mistakes, shots - mistakes + 1, 0.025) if mistakes else 0
    high = scipy.special.betaincinv(mistakes + 1, shots - mistakes, 0.975) if mistakes < shots else 1
    return float(low), float(high)


def interval_of_mean_risk(total: float, squares: float, shots: int, largest: float) -> tuple[float, float]:
    """As Wilson's: a higher mean may be owed to rare shots with the `largest` risk, which would add to the variance."""
    mean, z = total / shots, float(scipy.special.ndtri(0.975))
    variance, half = max(squares / shots - mean**2, 0) / shots, z**2 * largest / (2 * shots)
    low = mean - z * math.sqrt(variance + (largest / shots) ** 2)
    return max(low, 0), min(mean + half + math.sqrt(half**2 + z**2 * variance), 1)


def checked_rounds(rounds: float | None) -> None:
    if rounds is not None and not 1 <= rounds < math.inf:
        raise InputError(f"the number of rounds is at least 1, not {rounds}.")


def independent_observables(model: NoiseModel) -> int:
    """How many observables can fail apart from each other. One that no error flips does not count."""
    if model.num_observables == 1:
        return 1
    basis, rows = gf2.Basis(), model.observables[np.flatnonzero(np.diff(model.observables.indptr))]
    return max(sum(bool(basis.add(gf2.pack(row))) for row in set(map(tuple, gf2.supports(rows)))), 1)


def any_of(rate: float, observables: int) -> float:
    """The probability that at least one of several independent observables fails, if each does at `rate`."""
    return -math.expm1(observables * math.log1p(-rate)) if observables > 1 and rate < 1 else rate


def each_of(rate: float, observables: int) -> float:
    """The inverse of `any_of`."""
    return -math.expm1(math.log1p(-rate) / observables) if observables > 1 and rate < 1 else rate


def per_round_each(rate: float | None, rounds: float | None, observables: int) -> float | None:
    """The probability ε that one observable flips in one round, if a shot fails in some observable at `rate`.

    An observable that flips an odd number of times in N rounds fails, with probability p = (1 − (1 − 2ε)^N)/2. The k
    observables are taken as independent and alike, as sinter does, so `rate` = 1 − (1 − p)^k. No ε gives p above 1/2,
    and the result is then None.
    """
    if rate is None or rounds is None or (single := each_of(rate, observables)) > 0.5:
        return None
    return -math.expm1(math.log1p(-2 * single) / rounds) / 2 if single < 0.5 else 0.5


def per_round(rate: float | None, rounds: float | None, observables: int) -> float | None:
    """The probability that any observable flips in one round."""
    each = per_round_each(rate, rounds, observables)
    return None if each is None else any_of(each, observables)


def bounded_per_round(rate: float, rounds: float | None, observables: int) -> float:
    """As `per_round`, for the end of an interval. Past a random guess, it is the rate of a random guess."""
    found = per_round(rate, rounds, observables)
    return any_of(0.5, observables) if found is None else found


# One error rate a round from memories of several lengths: 1 − 2P = A (1 − 2ε)^rounds, with A free.
#
# P and ε are those of one observable. Several are taken as independent and alike, as in `error_rates.py`.


_LEAST, _MOST = 1e-16, 10.0
_MISFIT = 0.01


class Failures(NamedTuple):
    """Failures among shots; or as many as would give an interval's width."""

    rounds: float
    failures: float
    shots: float
    observables: int = 1


@dataclass(frozen=True)
class RoundFit:
    per_round: float
    """The probability that any observable flips in one round."""
    interval: tuple[float, float]
    amplitude: float
    """1 if there is only one length, which cannot tell it."""
    widening: float
    """Above 1 where the lengths scatter around the curve more than chance allows. The interval includes it."""
    observables: int = 1

    def at(self, rounds: Floats) -> Floats:
        """The logical error rate after these numbers of rounds."""
        single = (1 - self.amplitude * (1 - 2 * each_of(self.per_round, self.observables)) ** rounds) / 2
        return 1 - (1 - single) ** self.observables


def fit_lengths(counts: Sequence[Failures]) -> RoundFit:
    """By binomial likelihood, with the interval from its profile."""
    rounds, failures, shots, observables = np.array(counts, float).T
    most = int(observables.max())
    first = rounds.min() if np.ptp(rounds) else 0

    def deviance(start: Floats | float, decay: float) -> Floats:
        """`start` is −ln(1 − 2P) at the shortest length, and `decay` its growth in a round."""
        rates = -np.expm1(-(np.atleast_1d(start)[:, None] + decay * (rounds - first))) / 2
        rates = -np.expm1(observables * np.log1p(-rates))
        terms = scipy.special.rel_entr(failures, shots * rates) + scipy.special.rel_entr(
            shots - failures, shots * (1 - rates)
        )
        total: Floats = 2 * terms.sum(axis=1)
        return total

    def best_start(decay: float) -> float:
        return _least(lambda starts: deviance(starts, decay), 301, 3) if first else 0.0

    def profile(decay: float) -> float:
        return float(deviance(best_start(decay), decay)[0])

    decay = _least(lambda decays: np.array([profile(one) for one in decays]), 9, 13)
    least, freedom = profile(decay), len(counts) - 1 - bool(first)
    is_off = freedom > 0 and scipy.special.chdtrc(freedom, least) < _MISFIT
    usual = scipy.special.ndtri(0.975)
    reach = scipy.special.stdtrit(freedom, 0.975) * math.sqrt(least / freedom) if is_off else usual
    low, high = (_edge(lambda one: profile(one) <= least + reach**2, decay, far) for far in (_LEAST, _MOST))
    amplitude = math.exp(min(decay * first - best_start(decay), 700))
    rate, lowest, highest = (any_of(_as_rate(one), most) for one in (decay, low, high))
    return RoundFit(rate, (lowest, highest), amplitude, float(reach / usual), most)


def _as_rate(decay: float) -> float:
    return 0.0 if decay < 100 * _LEAST else -math.expm1(-decay) / 2


def _least(function: Callable[[Floats], Floats], points: int, grids: int) -> float:
    """On ever finer grids, since the function is flat over most of its range."""
    low, high = _LEAST, _MOST
    for _ in range(grids):
        grid = low * (high / low) ** np.linspace(0, 1, points)
        best = int(np.argmin(function(grid)))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(grid[best])


def _edge(is_inside: Callable[[float], bool], near: float, far: float) -> float:
    for _ in range(22):
        middle = math.sqrt(near * far)
        near, far = (middle, far) if is_inside(middle) else (near, middle)
    return near


# Decodes a run of shots, and keeps only sums unless asked for more.


def failures(decisions: Decisions, observables: Packed) -> Array:
    """As in sinter, a discarded shot is no mistake."""
    is_wrong: Array = (decisions.predictions != observables).any(axis=1)
    return is_wrong if decisions.discarded is None else is_wrong & ~decisions.discarded


@dataclass
class Tally:
    shots: int = 0
    mistakes: int | None = None
    log_likelihood: float | None = None
    risk: float = 0
    squared_risk: float = 0
    discards: int = 0
    predictions: Rows = field(default_factory=Rows)
    confidences: Rows = field(default_factory=Rows)
    """A float as eight bytes."""

    @property
    def kept(self) -> int:
        return self.shots - self.discards

    @staticmethod
    def of(decisions: Decisions, observables: Packed) -> "Tally":
        predictions, risks, log_likelihood, discarded = decisions
        mistakes = int(failures(decisions, observables).sum()) if observables.shape[1] else None
        risk, squared_risk = (0, 0) if risks is None else (float(risks.sum()), float(risks @ risks))
        discards = 0 if discarded is None else int(discarded.sum())
        return Tally(len(predictions), mistakes, log_likelihood, risk, squared_risk, discards)

    def __iadd__(self, other: "Tally") -> "Tally":
        # A sum is known only if it is known of every part.
        for name in ("mistakes", "log_likelihood"):
            before, more = getattr(self, name) if self.shots else 0, getattr(other, name)
            setattr(self, name, None if None in (before, more) else before + more)
        self.shots, self.risk = self.shots + other.shots, self.risk + other.risk
        self.squared_risk += other.squared_risk
        self.discards += other.discards
        self.predictions += other.predictions
        self.confidences += other.confidences
        return self


@dataclass(frozen=True)
class Truths:
    """The true logical flips of all shots, as a file or array."""

    source: Any
    file_format: str | None
    num_observables: int
    num_shots: int

    def beside(self, shards: Iterable[Shard]) -> Iterator[Shard]:
        """The shards with these observables."""
        shards = iter(shards)
        first = next(shards)
        chunks = read_bits(self.source, Layout("L", self.num_observables), self.file_format, 1 << 16, first.start)
        waiting, stop = np.zeros((0, (self.num_observables + 7) // 8), np.uint8), first.start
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
    decoder: ChosenDecoder
    truths: Truths | None = None
    keeps_predictions: bool = False
    keeps_confidences: bool = False

    def __call__(self, shards: Iterable[Shard]) -> Tally:
        tally = Tally()
        for _, detectors, observables in self.truths.beside(shards) if self.truths else shards:
            predictions, risks, *_ = decisions = self.decoder.decide(detectors)
            tally += Tally.of(decisions, observables)
            if self.keeps_predictions:
                tally.predictions.append(predictions)
            if self.keeps_confidences and risks is not None:
                tally.confidences.append((1 - risks).view(np.uint8).reshape(-1, 8))
        return tally
