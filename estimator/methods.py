"""Each method as two steps: fitting the rates under a prior, and giving their variances."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qecid.estimator.arrays import Shares
from qecid.estimator.compute import Array, Floats
from qecid.estimator.em import EM, Fit
from qecid.estimator.exact import ExactInference
from qecid.estimator.field import Field
from qecid.estimator.fisher import exact_bound, sampled_bound
from qecid.estimator.learnable import Learnable
from qecid.estimator.pairs import PairCounts
from qecid.estimator.prior import Prior
from qecid.estimator.shots import Shots
from qecid.estimator.tree.inference import TreeInference, is_tree
from qecid.estimator.windows.fitting import fit_windows, window_variances
from qecid.estimator.windows.inference import WindowInference
from qecid.identify import NoiseModel, TooLargeError, gf2, limits

# Past this many errors times syndromes, windows are much faster than the exact likelihood and nearly as precise.
_EXACT_WORK = 1 << 23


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


def off_the_edge(shares: Shares, rates: Floats, shots: int) -> Floats:
    """Rates at which to judge precision: an error that was never seen is still not known to be impossible."""
    return shares.capped(np.maximum(rates, 1 / (shots + 2)), 1 - 1 / (shots + 2))


class ByEM:
    def __init__(self, inference: ExactInference | TreeInference, shots: Shots, *, hard: bool) -> None:
        self._inference, self._shots, self._hard = inference, len(shots), hard
        self._shares, self.name = Shares(inference.model), inference.name
        self._em = EM(inference, shots.packed, len(shots), hard=hard)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        if self._hard or iterations is not None:
            return self._em.run_plain(start, prior, iterations)
        return self._em.run_accelerated(start, prior)

    def variances(self, learnable: Learnable, rates: Floats) -> Floats:
        rates = off_the_edge(self._shares, rates, self._shots)
        if isinstance(self._inference, ExactInference):
            return exact_bound(self._inference, learnable, rates).variances / self._shots
        # Enough simulated shots to see a typical error a few hundred times.
        samples = int(np.clip(300 / np.median(rates), 8192, 1 << 20))
        return sampled_bound(self._inference, learnable, rates, samples, seed=0).variances / self._shots

    def log_likelihood(self, rates: Floats) -> float | None:
        return self._inference.expectation(self._em.data, rates)[1]

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        if isinstance(self._inference, ExactInference):
            yield self._em.data[None], self._inference.distribution(rates)[None]


class ByWindows:
    name = "windows"

    def __init__(self, field: Field, shots: Shots, pairs: PairCounts, start: Floats, client: Any) -> None:
        self._inference = WindowInference(field, start, pairs)
        self._shots, self._shares = shots, field.shares
        self._histograms = self._inference.summarise_on(client, shots)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        prior = prior or Prior.dirichlet(self._shares, start, 0)
        return fit_windows(self._inference, self._histograms, start, prior, iterations)

    def variances(self, learnable: Learnable, rates: Floats) -> Floats:
        return window_variances(
            self._inference, self._shots, learnable, off_the_edge(self._shares, rates, len(self._shots))
        )

    def log_likelihood(self, rates: Floats) -> float | None:
        return None

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ((self._histograms[windows], chances) for windows, chances in self._inference.distributions(rates))
