"""Leak, seep and the share of time that each qubit is leaked, with 95% intervals."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from qecid.estimator.leakage.fitter import MOST_LEAK, LeakyFitter
from qecid.estimator.leakage.short_bursts import reach
from qecid.estimator.numerics import Floats
from qecid.estimator.outcomes import FittedLeakage, LeakyQubit, Rate
from qecid.identify.text import some_of

_Z = 2.0
"""Student's, for as few as 64 batches."""
# A burst may flip nothing, or look like ordinary errors, so it takes several to see one.
_BURSTS_FOR_ONE_SEEN = 3
_HIDDEN = (
    "Only the firing rates bound {} from above, since short bursts there would look like Pauli errors. "
    "The Pauli rates near those qubits include any such bursts."
)
_AT_THE_BOUND = "The fit stops at {:g}, and {} came out there. That rate and its neighbours are not to be trusted."


def leak_rows(fitter: LeakyFitter, unidentifiable: Collection[str]) -> tuple[list[Rate], FittedLeakage, list[str]]:
    """A rate for each leak and seep; the same by qubit; and warnings."""
    found = _Intervals(fitter, unidentifiable)
    qubits, times_counted = found.by_qubit()
    return found.rows, FittedLeakage(qubits, found.total(times_counted)), list(found.warnings())


class _Intervals:
    """Each is first found near the fit, and then reaches up to what a higher seep allows."""

    def __init__(self, fitter: LeakyFitter, unidentifiable: Collection[str]) -> None:
        system = fitter.system
        assert system.model.leakage is not None
        self._leakage, self._values, self._covariance = system.model.leakage, fitter.leakage, fitter.covariance
        self._pairs = (self._leakage.parameters - system.split).tolist()
        names, self._unit = system.model.parameters[system.split :], np.eye(len(self._values))
        self._is_lost = np.array([name in unidentifiable for name in names])
        self._one_burst = ~system.is_seep * _BURSTS_FOR_ONE_SEEN / (fitter.total * system.exposure)
        # Detectors that never fired may yet do so.
        firing = fitter.detection_rates + _BURSTS_FOR_ONE_SEEN / fitter.total
        rates = np.append(fitter.pauli_rates, self._values)
        highs, self._is_hidden = reach(system, rates, self._covariance, firing, _Z)
        self._is_stopped = ~system.is_seep & (self._values > 0.99 * MOST_LEAK)
        self._highs = np.where(self._is_stopped, 1, highs).tolist()
        self._near_rows = list(map(self._near, names, self._values.tolist(), self._unit))
        self.rows = list(map(_up_to, self._near_rows, self._highs))
        self._free_idle_seeps()

    def _near(self, name: str, value: float, gradient: Floats, most: float = 1) -> Rate:
        """As in Wilson's interval, the variance grows with the value, by what one burst adds."""
        if gradient[self._is_lost].any():
            return Rate(name, value, None, False)
        variance = float(gradient @ self._covariance @ gradient)
        half = _Z**2 * float((gradient * self._one_burst).max()) / 2
        low, high = value - _Z * variance**0.5, value + half + (half**2 + _Z**2 * variance) ** 0.5
        return Rate(name, value, variance**0.5, True, max(low, 0), min(high, most))

    def _free_idle_seeps(self) -> None:
        """Where no burst is known to start, any seep fits."""
        leaking = {seep for leak, seep in self._pairs if self.rows[leak].low and not self._is_stopped[leak]}
        for seep in {seep for _, seep in self._pairs if self.rows[seep].identifiable} - leaking:
            self.rows[seep] = replace(self.rows[seep], low=0.0, high=1.0)

    def by_qubit(self) -> tuple[tuple[LeakyQubit, ...], Floats]:
        """Each over its longest life. Also how many qubits have each leak."""
        qubits, times_counted = {}, np.zeros(len(self._values))
        lives = zip(self._leakage.lives, self._pairs, strict=True)
        for life, (leak, seep) in sorted(lives, key=lambda pair: -pair[0].rounds):
            if (key := life.coords if self._leakage.by_coordinates else life.qubit) not in qubits:
                share, by_leak, by_seep = _leaked(self._values[leak], self._values[seep], life.rounds)
                leaked = self._near("leaked", share, by_leak * self._unit[leak] + by_seep * self._unit[seep])
                leaked = _up_to(leaked, _leaked(self._highs[leak], self._highs[seep], life.rounds)[0])
                qubits[key] = LeakyQubit(life.qubit, life.coords, self.rows[leak], self.rows[seep], leaked)
                times_counted[leak] += 1
        return tuple(qubit for _, qubit in sorted(qubits.items())), times_counted

    def total(self, times_counted: Floats) -> Rate:
        whole = self._near("sum", float(times_counted @ self._values), times_counted, math.inf)
        further = [_upward(far) ** 2 - _upward(near) ** 2 for near, far in zip(self._near_rows, self.rows, strict=True)]
        return _up_to(whole, whole.estimate + float(_upward(whole) ** 2 + times_counted @ further) ** 0.5)

    def warnings(self) -> Iterator[str]:
        if hidden := [row.name for row in compress(self.rows, self._is_hidden) if row.identifiable]:
            yield _HIDDEN.format(some_of(hidden, 4))
        if stopped := [row.name for row in compress(self.rows, self._is_stopped)]:
            yield _AT_THE_BOUND.format(MOST_LEAK, some_of(stopped, 4))


def _up_to(rate: Rate, high: float) -> Rate:
    return rate if rate.high is None else replace(rate, high=max(rate.high, high))


def _upward(rate: Rate) -> float:
    return 0 if rate.high is None else rate.high - rate.estimate


def _leaked(leak: float, seep: float, rounds: int) -> tuple[float, float, float]:
    """The chance that some burst covers a round, on average over the rounds; and its slopes by leak and by seep."""
    ages = np.arange(rounds)
    covering, by_seep = np.cumsum((1 - seep) ** ages), -np.cumsum(ages * (1 - seep) ** np.maximum(ages - 1, 0))
    free = np.exp(-leak * covering)
    return float(1 - free.mean()), float((free * covering).mean()), float((free * leak * by_seep).mean())
