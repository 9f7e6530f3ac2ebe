"""One error rate a round from memories of several lengths: 1 − 2P = A (1 − 2ε)^rounds, with A free.

P and ε are those of one observable. Several are taken as independent and alike, as in `error_rates.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from qecid.estimator.decoders.error_rates import any_of, each_of
from qecid.estimator.numerics import Floats

_LEAST, _MOST = 1e-16, 10.0
_MISFIT = 0.01


class Counted(NamedTuple):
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


def fit_lengths(counts: Sequence[Counted]) -> RoundFit:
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
