"""Each method as two steps: fitting the rates under a prior, and giving their variances."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from qecid.estimator.arrays import Shares
from qecid.estimator.compute import Array, Floats
from qecid.estimator.em import EM, Fit
from qecid.estimator.exact import ExactInference
from qecid.estimator.field import Field
from qecid.estimator.fisher import exact_bound, sampled_bound
from qecid.estimator.intervals import Variances
from qecid.estimator.learnable import Learnable
from qecid.estimator.pij import BATCHES, PairTallies
from qecid.estimator.prior import Prior
from qecid.estimator.sampling import sample_chunks
from qecid.estimator.shots import Shots
from qecid.estimator.tree.inference import TreeInference, is_tree
from qecid.estimator.windows.fitting import fit_windows
from qecid.estimator.windows.inference import WindowInference
from qecid.estimator.windows.variances import num_batches, window_variances
from qecid.identify import NoiseModel, TooLargeError, gf2, limits

# Past this many errors times syndromes, windows are much faster than the exact likelihood and nearly as precise.
_EXACT_WORK = 1 << 23
_FEWEST_SHOTS_FOR_VARIANCES = 4000
_SIMULATED_SHOTS = 16_384


def exact_inference(model: NoiseModel, *, at_any_cost: bool = False) -> ExactInference | TreeInference | None:
    """The tree for a concatenated code, the full distribution for a small model, else None."""
    if is_tree(model):
        try:
            return TreeInference(model)
        except TooLargeError:
            pass
    if at_any_cost:
        return ExactInference(model)
    bits = len(gf2.independent_columns(model.detectors, at_most=limits.EXACT_BITS))
    return ExactInference(model) if model.num_errors << bits <= _EXACT_WORK else None


class Fitter(Protocol):
    """A method, bound to its shots."""

    method: str
    name: str
    """Of its inference."""
    is_biased: bool

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit: ...

    def best_fit(self, start: Floats) -> Fit:
        """To convergence, without prior or bias."""

    def variances(self, learnable: Learnable, rates: Floats) -> Variances: ...

    def log_likelihood(self, rates: Floats) -> float | None: ...

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """Histograms, one a row, with the probabilities that `rates` give them."""


class ByEM:
    def __init__(self, inference: ExactInference | TreeInference, shots: Shots, *, hard: bool) -> None:
        self.method, self.name, self.is_biased = "hard-em" if hard else "em", inference.name, hard
        self._inference, self._shots = inference, len(shots)
        self._data: Any = inference.summarise(shots.packed)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        em = EM(self._inference, self._data, self._shots, hard=self.is_biased)
        if self.is_biased or iterations is not None:
            return em.run_plain(start, prior, iterations)
        return em.run_accelerated(start, prior)

    def best_fit(self, start: Floats) -> Fit:
        return EM(self._inference, self._data, self._shots).run_accelerated(np.maximum(start, 1e-12), None)

    def variances(self, learnable: Learnable, rates: Floats) -> Variances:
        return likelihood_variances(self._inference, learnable, rates, self._shots)

    def log_likelihood(self, rates: Floats) -> float | None:
        return self._inference.expectation(self._data, rates)[1]

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        if isinstance(self._inference, ExactInference):
            yield self._data[None], self._inference.distribution(rates)[None]


class ByWindows:
    method = name = "windows"
    is_biased = False

    def __init__(self, field: Field, shots: Shots, expected: Floats, client: Any) -> None:
        self._inference = WindowInference(field, expected)
        self._shots, self._shares = shots, field.shares
        self._histograms = self._inference.summarise_on(client, shots)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        prior = prior or Prior.dirichlet(self._shares, start, 0)
        return fit_windows(self._inference, self._histograms, start, prior, iterations)

    def best_fit(self, start: Floats) -> Fit:
        return self.fit(start, None, None)

    def variances(self, learnable: Learnable, rates: Floats) -> Variances:
        # A few shots are mostly explained away by the rates that were fitted to them.
        if len(self._shots) < _FEWEST_SHOTS_FOR_VARIANCES:
            return simulated_window_variances(self._inference, learnable, rates)
        return Variances(
            rates, window_variances(self._inference, self._shots, learnable, rates), num_batches(self._inference) - 1
        )

    def log_likelihood(self, rates: Floats) -> float | None:
        return None

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ((self._histograms[windows], chances) for windows, chances in self._inference.distributions(rates))


class ByPairs:
    method, name, is_biased = "pij", "pairs", False

    def __init__(self, field: Field, shots: Shots) -> None:
        self._field, self._shots = field, shots
        self._tallies = PairTallies(field, shots)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        return self._tallies.fit(start)

    def best_fit(self, start: Floats) -> Fit:
        return self._tallies.fit(start)

    def variances(self, learnable: Learnable, rates: Floats) -> Variances:
        tallies = self._tallies
        if len(self._shots) < _FEWEST_SHOTS_FOR_VARIANCES:
            tallies = PairTallies(self._field, _simulated(self._field.model, rates))
        return Variances(rates, tallies.jackknife_variances(learnable, rates), BATCHES - 1)

    def log_likelihood(self, rates: Floats) -> float | None:
        return None

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ()


def likelihood_variances(
    inference: ExactInference | TreeInference, learnable: Learnable, rates: Floats, shots: float
) -> Variances:
    if isinstance(inference, ExactInference):
        return Variances(rates, exact_bound(inference, learnable, rates).variances)
    shares = Shares(inference.model)
    # The simulated shots must show a typical error a few hundred times.
    rates = shares.capped(np.maximum(rates, np.minimum(1 / (shots * shares.exposure + 2), 1e-3)), 1 - 1 / (shots + 2))
    samples = int(np.clip(300 / np.median(rates * shares.exposure), 8192, 1 << 20))
    return Variances(rates, sampled_bound(inference, learnable, rates, samples, seed=0).variances)


def simulated_window_variances(inference: WindowInference, learnable: Learnable, rates: Floats) -> Variances:
    shots = _simulated(inference.model, rates)
    return Variances(rates, window_variances(inference, shots, learnable, rates), num_batches(inference) - 1)


def _simulated(model: NoiseModel, rates: Floats) -> Shots:
    return Shots(sample_chunks(model, rates, _SIMULATED_SHOTS, 0), model)
