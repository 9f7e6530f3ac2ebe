"""Fits leak and seep and the Pauli rates by turns, until each is the best for the other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from qecid.estimator.fitting import Fit, JointFitter, Prior, Settings, Start, WindowFitter
from qecid.estimator.inference import Variances
from qecid.estimator.leakage.short_bursts import most_seeps
from qecid.estimator.leakage.system import USUAL_SEEP, LeakySystem
from qecid.estimator.numerics import Floats, Quantities
from qecid.estimator.shots import Parts
from qecid.identify import NoiseModel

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
