"""95% intervals of leakage, of seepage, and of the share of time that each qubit is leaked.

Each interval is first found near the fit, from the covariance. That is not enough, because many short bursts can look
like a few long ones among Pauli errors, and this trade is far from linear. So a few higher seepage rates are tried,
each with the leakage rate that then comes closest to the fit. The interval reaches up to those that the shots allow.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from qecid.estimator.leakage.block import MOST_LEAK, MOST_SEEP_OF_HIDDEN, LeakageBlock
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.results.rates import FittedLeakage, LeakyQubit, Rate
from qecid.text import some_of

_STUDENT_T = 2.0
"""The 97.5% point of Student's distribution, for as few as 64 batches."""
_BURSTS_FOR_ONE_SEEN = 3
"""A burst may flip nothing, or look like ordinary errors, so it takes several to see one."""
_HIGHER_SEEPS = (0.7, 0.8, 0.86, 0.9, 0.94, 0.97, 0.9999)
"""The seepage rates that are tried. They crowd toward 1, where a leakage rate that fits grows as 1/(1 − seep).

The last stands for bursts of a single round.
"""
_NEAR_THE_BOUND = 0.005
"""The last damped step of a fit may leave a seepage rate this far short of its bound."""
_HIDDEN = (
    "Only the firing rates bound {} from above, since short bursts there would look like Pauli errors. "
    "The Pauli rates near those qubits include any such bursts, so they may be too high."
)
_AT_THE_BOUND = "The fit stops at {:g}, and {} came out there. That rate and its neighbours are not to be trusted."


class LeakageIntervals:
    """The fitted leakage block with its intervals.

    Args:
        block: The block that was fitted. It must not be empty.
        rates: All fitted rates.
        covariance: The covariance of the block's rates.
        identifiable: For all rates, whether each can be learned.
        firing_rates: How often each detector fired, for all experiments in turn.
        shots: The number of shots of all experiments together.

    Attributes:
        rows: One `Rate` for each rate of the block.
    """

    def __init__(
        self,
        block: LeakageBlock,
        rates: Floats,
        covariance: Floats,
        identifiable: Array,
        firing_rates: Floats,
        shots: float,
    ) -> None:
        assert block.model.leakage is not None
        self._leakage, self._values, self._covariance = block.model.leakage, rates[block.start :], covariance
        self._pairs = (self._leakage.parameters - block.start).tolist()
        self._unit, self._is_lost = np.eye(block.size), ~identifiable[block.start :]
        self._one_burst = ~block.is_seep * _BURSTS_FOR_ONE_SEEN / (shots * block.exposure)
        self._is_stopped = ~block.is_seep & (self._values > 0.99 * MOST_LEAK)

        highs = _highs_at_higher_seeps(block, rates, covariance)
        # Detectors that never fired may yet do so.
        caps = _most_leaks(block, firing_rates + _BURSTS_FOR_ONE_SEEN / shots)
        self._is_hidden = highs > caps
        self._highs = np.where(self._is_stopped, 1, np.minimum(highs, caps)).tolist()

        names = block.model.parameters[block.start :]
        self._near_rows = list(map(self._near_the_fit, names, self._values.tolist(), self._unit))
        self.rows = self._with_idle_seeps_free(list(map(_up_to, self._near_rows, self._highs)))

    def by_qubit(self) -> FittedLeakage:
        """The leakage of each qubit, over its longest interval between resets, and that of all qubits together."""
        qubits, times_counted = {}, np.zeros(len(self._values))
        intervals = zip(self._leakage.reset_intervals, self._pairs, strict=True)
        for interval, (leak, seep) in sorted(intervals, key=lambda pair: -pair[0].rounds):
            if (key := interval.coords if self._leakage.by_coordinates else interval.qubit) not in qubits:
                share, by_leak, by_seep = _share_leaked(self._values[leak], self._values[seep], interval.rounds)
                leaked = self._near_the_fit("leaked", share, by_leak * self._unit[leak] + by_seep * self._unit[seep])
                leaked = _up_to(leaked, _share_leaked(self._highs[leak], self._highs[seep], interval.rounds)[0])
                qubits[key] = LeakyQubit(interval.qubit, interval.coords, self.rows[leak], self.rows[seep], leaked)
                times_counted[leak] += 1
        return FittedLeakage(tuple(qubit for _, qubit in sorted(qubits.items())), self._total(times_counted))

    def warnings(self) -> Iterator[str]:
        """Names the rates that the shots hardly bound from above, and those that ran into the fit's own bound."""
        if hidden := [row.name for row in compress(self.rows, self._is_hidden) if row.identifiable]:
            yield _HIDDEN.format(some_of(hidden, 4))
        if stopped := [row.name for row in compress(self.rows, self._is_stopped)]:
            yield _AT_THE_BOUND.format(MOST_LEAK, some_of(stopped, 4))

    def _near_the_fit(self, name: str, value: float, gradient: Floats, most: float = 1) -> Rate:
        """The interval of a function with this gradient. As in Wilson's, the variance grows by what one burst adds."""
        if gradient[self._is_lost].any():
            return Rate(name, value, None, False)
        variance = float(gradient @ self._covariance @ gradient)
        half = _STUDENT_T**2 * float((gradient * self._one_burst).max()) / 2
        low, high = value - _STUDENT_T * variance**0.5, value + half + (half**2 + _STUDENT_T**2 * variance) ** 0.5
        return Rate(name, value, variance**0.5, True, max(low, 0), min(high, most))

    def _with_idle_seeps_free(self, rows: list[Rate]) -> list[Rate]:
        """Where no burst is known to start, any seepage rate fits."""
        leaking = {seep for leak, seep in self._pairs if rows[leak].low and not self._is_stopped[leak]}
        idle = {seep for _, seep in self._pairs if rows[seep].identifiable} - leaking
        return [replace(row, low=0.0, high=1.0) if index in idle else row for index, row in enumerate(rows)]

    def _total(self, times_counted: Floats) -> Rate:
        """The summed leakage. What higher seepage rates add to each qubit's interval is added in squares."""
        whole = self._near_the_fit("sum", float(times_counted @ self._values), times_counted, math.inf)
        further = [_upward(far) ** 2 - _upward(near) ** 2 for near, far in zip(self._near_rows, self.rows, strict=True)]
        return _up_to(whole, whole.estimate + float(_upward(whole) ** 2 + times_counted @ further) ** 0.5)


def _highs_at_higher_seeps(block: LeakageBlock, rates: Floats, covariance: Floats) -> Floats:
    """The highest value of each rate of the block that fits the shots with a higher seepage rate, or zero if none does.

    The bursts at another seepage rate move the time windows' distributions in a direction of their own. What of the
    fitted direction lies outside it is a misfit, which uses up some of the z² that the interval allows. The rest is
    room for the leakage rate.
    """
    values, (leaks, seeps) = rates[block.start :], block.pairs.T
    variances = np.diag(covariance).copy()
    variances[leaks] -= covariance[leaks, seeps] ** 2 / covariance[seeps, seeps]  # at a known seepage rate
    highs, information = np.zeros(len(values)), block.cross_information(rates, _HIGHER_SEEPS) + 1e-300
    for index, (seep, next_seep) in enumerate(pairwise((*_HIGHER_SEEPS, 1.0)), 1):
        now, both, other = information[:, 0, 0], information[:, 0, index], information[:, index, index]
        noise = np.maximum(variances * now, 1e-300)
        room = _STUDENT_T**2 - block.summed_by_seep(values**2 * np.maximum(now - both**2 / other, 0) / noise)
        ends = values[leaks] * (both / other)[leaks] + np.sqrt(np.maximum(room[seeps], 0) * (noise / other)[leaks])
        fits = (room[seeps] > 0) & (seep > values[seeps])
        # A tied leakage rate is held by any qubit whose seepage cannot rise.
        fits &= np.bincount(leaks, room[seeps] <= 0, len(values))[leaks] == 0
        np.maximum.at(highs, leaks[fits], ends[fits])
        highs[seeps[fits]] = (seep + next_seep) / 2 if next_seep < 1 else 1
    # A fit that stopped at its bound on seepage wanted to go higher, so a misfit from there excludes nothing.
    is_stopped = np.isclose(values[seeps], MOST_SEEP_OF_HIDDEN, atol=_NEAR_THE_BOUND)
    is_stopped &= np.isin(leaks, block.leaks_with_hidden_bursts(rates)) if is_stopped.any() else False
    is_free = np.bincount(leaks, ~is_stopped, len(values))[leaks] == 0
    highs[seeps[is_stopped]], highs[leaks[is_free]] = 1, np.inf
    return highs


def _most_leaks(block: LeakageBlock, firing_rates: Floats) -> Floats:
    """A burst flips each detector in its reach half the time, so a leakage rate is below their attenuation."""
    leakage, caps = block.model.leakage, np.ones(block.size)
    assert leakage is not None
    first_detectors = np.cumsum([0, *(one.model.num_detectors for one in block.model.experiments)])
    for interval, (leak, _) in zip(leakage.reset_intervals, leakage.parameters - block.start, strict=True):
        firing = firing_rates[first_detectors[interval.experiment] + np.unique(interval.detectors.indices)]
        if len(firing):
            caps[leak] = min(caps[leak], -np.log1p(-2 * min(firing.mean(), 0.49)))
    return caps


def _share_leaked(leak: float, seep: float, rounds: int) -> tuple[float, float, float]:
    """The probability that some burst covers a round, averaged over the rounds; and its slopes by leak and by seep.

    The number of bursts that cover round t is Poisson, with mean leak × Σ_{a ≤ t} (1 − seep)^a.
    """
    ages = np.arange(rounds)
    covering = np.cumsum((1 - seep) ** ages)
    by_seep = -np.cumsum(ages * (1 - seep) ** np.maximum(ages - 1, 0))
    free = np.exp(-leak * covering)
    return float(1 - free.mean()), float((free * covering).mean()), float((free * leak * by_seep).mean())


def _up_to(rate: Rate, high: float) -> Rate:
    """The rate with its interval reaching at least up to `high`."""
    return rate if rate.high is None else replace(rate, high=max(rate.high, high))


def _upward(rate: Rate) -> float:
    """How far the interval reaches above the estimate."""
    return 0 if rate.high is None else rate.high - rate.estimate
