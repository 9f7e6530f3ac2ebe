"""How each engine takes in one more batch of shots while the older ones fade."""

import math
from typing import Protocol

import numpy as np

from qecid.estimator.fitting.em import EM, maximise
from qecid.estimator.fitting.prior import Prior
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.fitting.start import choose_start, expected_rates, start_for_windows
from qecid.estimator.inference import ExactLikelihood, Variances, Windows, compact, exact_likelihood
from qecid.estimator.numerics import AttenuationMap, Floats, Quantities, RateMap
from qecid.estimator.shots import Held, Packed
from qecid.identify import NoiseModel

# EM sees every error at least this often, since it could never raise a rate from zero.
_LEAST_COUNT = 0.03
# The share of the memory over which online EM itself remembers. Its averaging does the rest.
_SHORT_MEMORY = 1 / 20


class Follower(Protocol):
    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        """The rates, once the earlier shots count `kept` times as much. With the new ones, all count as `weight`."""

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances: ...


def choose_follower(model: NoiseModel, given: Floats | None, detection_rates: Floats) -> Follower:
    engine = exact_likelihood(model)
    start = choose_start(model, given, detection_rates).rates
    if engine is None:
        windows = Windows(AttenuationMap(model), expected_rates(model) if given is None else given)
        return FadingWindows(
            windows, start if given is None else start_for_windows(RateMap(model), given, detection_rates)
        )
    return FadingHistogram(engine, start) if engine.has_histogram else OnlineEM(engine, start)


class FadingWindows:
    """Histograms hold all that the fit needs, so with an endless memory this is `estimate`."""

    def __init__(self, engine: Windows, start: Floats) -> None:
        self._engine, self._rates = engine, start
        self._no_prior = Prior.dirichlet(engine.attenuation_map.rate_map, start, 0)
        self._histograms = np.zeros((engine.num_windows, engine.size))

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        self._histograms *= kept
        self._histograms += self._engine.summarise(Held(packed)).in_full()
        self._engine.latest_information = None
        self._rates = fit_windows(self._engine, compact(self._histograms), self._rates, self._no_prior).rates
        return self._rates

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return self._engine.variances(quantities, rates, shots)


class FadingHistogram:
    """As `FadingWindows`, for the histogram of whole syndromes."""

    def __init__(self, engine: ExactLikelihood, start: Floats) -> None:
        self._engine, self._rate_map, self._rates = engine, RateMap(engine.model), start
        self._histogram = engine.summarise(Held())

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        self._histogram = kept * self._histogram + self._engine.summarise(Held(packed))
        # The best fit moves little once the new shots are a small part of all, so a few steps keep up with it.
        steps = 6 + math.ceil(100 * len(packed) / weight)
        start = _lifted(self._rate_map, self._rates, weight)
        self._rates = EM(self._engine, self._histogram, weight).run_accelerated(start, None, steps).rates
        return self._rates

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return self._engine.variances(quantities, rates, shots)


class OnlineEM:
    """Online EM with averaging (Cappé and Moulines, 2009), for an engine that has no histogram.

    Expected counts keep a trace of the rates at which they were computed. So EM forgets them quickly, and its noisy
    rates are then averaged over the whole memory.
    """

    def __init__(self, engine: ExactLikelihood, start: Floats) -> None:
        self._engine, self._rate_map = engine, RateMap(engine.model)
        self._latest = self._average = start
        self._counts, self._counted = np.zeros(engine.model.num_errors), 0.0

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        fading = math.exp(-len(packed) / (_SHORT_MEMORY * weight))
        past, self._counted = fading * self._counts, fading * self._counted + len(packed)
        data = self._engine.summarise(Held(packed))
        # While the newest shots are much of what is known, one E step would leave a lasting trace of the start.
        for _ in range(min(math.ceil(20 * len(packed) / weight), 10)):
            lifted = _lifted(self._rate_map, self._latest, self._counted)
            self._counts = past + self._engine.expectation(data, lifted)[0]
            self._latest = maximise(self._rate_map, self._counts, self._counted)
        self._average = self._average + len(packed) / weight * (self._latest - self._average)
        return self._average

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return self._engine.variances(quantities, rates, shots)


def _lifted(rate_map: RateMap, rates: Floats, shots: float) -> Floats:
    return rate_map.capped(np.maximum(rates, _LEAST_COUNT / (shots * rate_map.exposure)), 1 - 1e-9)
