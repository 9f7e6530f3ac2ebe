"""How each engine takes in one more batch of shots while the older ones fade."""

import math
from typing import Protocol

import numpy as np

from qecid.estimator.arrays import Shares
from qecid.estimator.compute import Floats
from qecid.estimator.em import EM, maximise
from qecid.estimator.exact import ExactInference
from qecid.estimator.field import Field
from qecid.estimator.intervals import Variances
from qecid.estimator.learnable import Learnable
from qecid.estimator.methods import exact_inference, likelihood_variances, simulated_window_variances
from qecid.estimator.prior import Prior
from qecid.estimator.start import expected_rates, start_for_windows, starting_rates
from qecid.estimator.tree.inference import TreeInference
from qecid.estimator.windows.fitting import fit_windows
from qecid.estimator.windows.inference import WindowInference
from qecid.identify import NoiseModel
from qecid.identify.formats.shot_layout import Packed

# EM sees every error at least this often, since it could never raise a rate from zero.
_LEAST_COUNT = 0.03
# The share of the memory over which online EM itself remembers. Its averaging does the rest.
_SHORT_MEMORY = 1 / 20


class Follower(Protocol):
    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        """The rates, once the earlier shots count `kept` times as much. With the new ones, all count as `weight`."""

    def variances(self, learnable: Learnable, rates: Floats, shots: float) -> Variances: ...


def choose_follower(model: NoiseModel, given: Floats | None, detection_rates: Floats) -> Follower:
    inference = exact_inference(model)
    start = starting_rates(model, detection_rates)[1] if given is None else given
    if inference is None:
        windows = WindowInference(Field(model), expected_rates(model) if given is None else given)
        return FadingWindows(
            windows, start if given is None else start_for_windows(Shares(model), given, detection_rates)
        )
    return FadingHistogram(inference, start) if isinstance(inference, ExactInference) else OnlineEM(inference, start)


class FadingWindows:
    """Histograms hold all that the fit needs, so with an endless memory this is `estimate`."""

    def __init__(self, inference: WindowInference, start: Floats) -> None:
        self._inference, self._rates = inference, start
        self._no_prior = Prior.dirichlet(inference.field.shares, start, 0)
        self._histograms = np.zeros((inference.num_windows, inference.size))

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        self._histograms *= kept
        self._histograms += self._inference.summarise(lambda: [packed])
        self._rates = fit_windows(self._inference, self._histograms, self._rates, self._no_prior).rates
        return self._rates

    def variances(self, learnable: Learnable, rates: Floats, shots: float) -> Variances:
        return simulated_window_variances(self._inference, learnable, rates)


class FadingHistogram:
    """As `FadingWindows`, for the histogram of whole syndromes."""

    def __init__(self, inference: ExactInference, start: Floats) -> None:
        self._inference, self._shares, self._rates = inference, Shares(inference.model), start
        self._histogram = np.zeros(inference.size)

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        self._histogram = kept * self._histogram + self._inference.summarise(lambda: [packed])
        # The best fit moves little once the new shots are a small part of all, so a few steps keep up with it.
        steps = 6 + math.ceil(100 * len(packed) / weight)
        start = _lifted(self._shares, self._rates, weight)
        self._rates = EM(self._inference, self._histogram, weight).run_accelerated(start, None, steps).rates
        return self._rates

    def variances(self, learnable: Learnable, rates: Floats, shots: float) -> Variances:
        return likelihood_variances(self._inference, learnable, rates, shots)


class OnlineEM:
    """Online EM with averaging (Cappé and Moulines, 2009), for an engine that has no histogram.

    Expected counts keep a trace of the rates at which they were computed. So EM forgets them quickly, and its noisy
    rates are then averaged over the whole memory.
    """

    def __init__(self, inference: TreeInference, start: Floats) -> None:
        self._inference, self._shares = inference, Shares(inference.model)
        self._latest = self._average = start
        self._counts, self._counted = np.zeros(inference.model.num_errors), 0.0

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        fading = math.exp(-len(packed) / (_SHORT_MEMORY * weight))
        past, self._counted = fading * self._counts, fading * self._counted + len(packed)
        data = self._inference.summarise(lambda: [packed])
        # While the newest shots are much of what is known, one E step would leave a lasting trace of the start.
        for _ in range(min(math.ceil(20 * len(packed) / weight), 10)):
            lifted = _lifted(self._shares, self._latest, self._counted)
            self._counts = past + self._inference.expectation(data, lifted)[0]
            self._latest = maximise(self._shares, self._counts, self._counted)
        self._average = self._average + len(packed) / weight * (self._latest - self._average)
        return self._average

    def variances(self, learnable: Learnable, rates: Floats, shots: float) -> Variances:
        return likelihood_variances(self._inference, learnable, rates, shots)


def _lifted(shares: Shares, rates: Floats, shots: float) -> Floats:
    return shares.capped(np.maximum(rates, _LEAST_COUNT / (shots * shares.exposure)), 1 - 1e-9)
