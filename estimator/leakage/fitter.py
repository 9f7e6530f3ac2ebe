"""Fits leak and seep and the Pauli rates by turns, until each is the best for the other."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import scipy

from qecid.estimator.engines.protocols import Variances
from qecid.estimator.fitting.em import Fit, Prior
from qecid.estimator.fitting.fitters import JointFitter, WindowFitter
from qecid.estimator.fitting.settings import Settings, Start
from qecid.estimator.leakage.system import USUAL_SEEP, LeakySystem, most_seeps, reach
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.results.estimate import FittedLeakage, LeakyQubit, Rate
from qecid.estimator.shots.store import Parts
from qecid.model.noise_model import NoiseModel
from qecid.text import some_of

# Fits leak and seep and the Pauli rates by turns, until each is the best for the other.


_MOST_TURNS = 20
# In standard errors.
_TOLERANCE = 0.15
_LEAK_FOR_EACH_EVENT = 0.02
MOST_LEAK = 0.5
_LEAST_SEEP, _LONGEST_STEP_OF_SEEP = 0.001, 0.25
_FEWEST_SHOTS_FOR_VARIANCES = 4000
_SIMULATED_SHOTS = 16_384


class LeakyFitter:
    """To its callers a fitter of the Pauli rates, whose errors include those of leakage."""

    method = inference = "windows"
    is_biased = False

    def __init__(self, model: NoiseModel, plain: WindowFitter | JointFitter, shots: Sequence[Parts]) -> None:
        self.system, self._plain, self._shots, self.total = (
            LeakySystem(model, plain.engine),
            plain,
            shots,
            sum(map(len, shots)),
        )
        self.histograms = [one.tubes.summarise(shots[one.number]) for one in self.system.leaky]
        self._one_burst = 1 / (self.total * self.system.exposure)
        self.leakage = np.where(self.system.is_seep, USUAL_SEEP, self._one_burst)
        """Each leak and seep."""
        self._spread = np.zeros(len(self.leakage))
        self.covariance = np.zeros((len(self.leakage),) * 2)
        self.pauli_rates = self.detection_rates = np.zeros(0)
        self._best: Fit | None = None

    def start(self, settings: Settings, detection_rates: Floats) -> Start:
        self.leakage = np.where(
            self.system.is_seep, USUAL_SEEP, self._one_burst + _LEAK_FOR_EACH_EVENT * detection_rates.mean()
        )
        self.detection_rates = detection_rates
        return self._plain.start(settings, detection_rates)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        best = self.best_fit(start)
        return best if prior is None else self._plain.fit(start, prior, iterations)

    def best_fit(self, start: Floats) -> Fit:
        self._best = self._best or self._by_turns(start)
        return self._best

    def log_likelihood(self, rates: Floats) -> float | None:
        return None

    def variances(self, quantities: Quantities, rates: Floats) -> Variances:
        """A leak within its noise is taken at that size, where its seep still matters."""
        system = self.system
        least = np.where(system.is_seep, 0, np.clip(self._spread, self._one_burst, MOST_LEAK / 10))
        reference = np.append(rates, np.maximum(self.leakage, least))
        is_few = [len(own) < _FEWEST_SHOTS_FOR_VARIANCES for own in self._shots]
        drawn = system.simulated(reference, _SIMULATED_SHOTS, 0) if any(is_few) else self._shots
        shots = [simulated if few else own for simulated, own, few in zip(drawn, self._shots, is_few, strict=True)]
        errors = system.errors(shots, quantities, reference, self.total, self._plain.mean_scores(rates))
        self.covariance, self.pauli_rates = errors.covariance / self.total, rates
        system.set_leakage(np.append(rates, self.leakage))
        return errors.of_paulis

    def _by_turns(self, rates: Floats) -> Fit:
        damping, last, steps, is_still = np.ones(len(self.leakage)), np.zeros(len(self.leakage)), 0, False
        most_seep = most_seeps(self.system, np.append(rates, self.leakage))
        for turn in range(_MOST_TURNS + 1):
            self.system.set_leakage(np.append(rates, self.leakage))
            fit = self._plain.best_fit(rates)
            rates, steps = fit.rates, steps + fit.iterations
            if is_still or turn == _MOST_TURNS:
                break
            step = self._step(np.append(rates, self.leakage), most_seep)
            damping = np.where(step * last < -0.5 * last**2, damping / 2, np.minimum(1.2 * damping, 1))
            self.leakage, last = self.leakage + damping * step, step
            is_still = bool((np.abs(damping * step) < _TOLERANCE * self._spread).all())
        return replace(fit, iterations=steps, converged=fit.converged and is_still)

    def _step(self, rates: Floats, most_seep: Floats) -> Floats:
        """Fisher's, within the bounds."""
        system, now = self.system, self.leakage
        scores, information = system.scores(self.histograms, rates)
        prior = self.total * system.prior_information(information, self.total)
        matrix, pull = self.total * information + np.diag(prior), scores - system.is_seep * prior * (now - USUAL_SEEP)
        overlap = max(one.tubes.overlap for one in system.leaky)
        self._spread = np.sqrt(np.diag(np.linalg.inv(matrix)) * np.where(system.is_seep, 1, max(overlap / 2, 1)))
        low = np.where(system.is_seep, np.maximum(_LEAST_SEEP, now - _LONGEST_STEP_OF_SEEP), self._one_burst / 100)
        high = np.where(
            system.is_seep,
            np.minimum(most_seep, now + _LONGEST_STEP_OF_SEEP),
            np.minimum(4 * (now + self._spread), MOST_LEAK),
        )
        scale = np.sqrt(np.diag(matrix))
        root = np.linalg.cholesky(matrix / scale / scale[:, None])
        bounds = (low - now) * scale, (high - now) * scale
        step: Floats = scipy.optimize.lsq_linear(root.T, np.linalg.solve(root, pull / scale), bounds, "bvls").x / scale
        return step


# Leak, seep and the share of time that each qubit is leaked, with 95% intervals.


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
