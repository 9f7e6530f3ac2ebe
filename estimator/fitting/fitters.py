"""Each method as two steps: fitting the rates under a prior, and giving their variances."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from qecid.errors import InputError
from qecid.estimator.engines.choice import exact_likelihood
from qecid.estimator.engines.joint import JointHistograms, JointWindows
from qecid.estimator.engines.protocols import ExactLikelihood, Variances
from qecid.estimator.engines.window_variances import sandwich_variances
from qecid.estimator.engines.windows import Windows
from qecid.estimator.fitting.em import EM, Fit, Prior
from qecid.estimator.fitting.pair_formulas import PairTallies
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.fitting.settings import Settings, Start, choose_start, expected_rates, start_for_windows
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.simulation import Simulation, simulated_shots
from qecid.estimator.shots.store import Held, Parts, ShotSource
from qecid.model.noise_model import NoiseModel

# Each method as two steps: fitting the rates under a prior, and giving their variances.


# A few shots are mostly explained away by the rates that were fitted to them, so their variances are simulated.
_FEWEST_SHOTS_FOR_VARIANCES = 4000
_SIMULATED_SHOTS = 16_384


class Fitting(Protocol):
    """A method, bound to its shots."""

    method: str
    inference: str
    is_biased: bool

    def start(self, settings: Settings, detection_rates: Floats) -> Start: ...

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit: ...

    def best_fit(self, start: Floats) -> Fit:
        """To convergence, without prior or bias."""

    def variances(self, quantities: Quantities, rates: Floats) -> Variances: ...

    def log_likelihood(self, rates: Floats) -> float | None: ...


class Fitter(Fitting, Protocol):
    """For one experiment, which can also be checked."""

    can_be_rescaled: bool
    attenuation_map: AttenuationMap | None
    """For the model check. None where that would cost far more than the fit."""

    def best_fit_to(self, shots: Parts, start: Floats) -> Fit:
        """As `best_fit`, to other shots."""

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """Histograms, one a row, with the probabilities that `rates` give them."""


def choose_fitter(model: NoiseModel, shots: ShotSource, settings: Settings) -> Fitter:
    if settings.method == "pij":
        return PairFormulaFitter(AttenuationMap(model), shots)
    if settings.method != "windows" and (engine := exact_likelihood(model, at_any_cost=settings.method != "auto")):
        return EMFitter(engine, shots, hard=settings.method == "hard-em")
    expected = expected_rates(model) if settings.init is None else settings.init
    return WindowFitter(Windows(AttenuationMap(model), expected), shots)


class EMFitter:
    can_be_rescaled = False

    def __init__(self, engine: ExactLikelihood, shots: Parts, *, hard: bool) -> None:
        self.method, self.inference, self.is_biased = "hard-em" if hard else "em", engine.name, hard
        self.attenuation_map = engine.map_for_check
        self._engine, self._shots, self._summary = engine, len(shots), engine.summarise(shots)

    def start(self, settings: Settings, detection_rates: Floats) -> Start:
        return choose_start(self._engine.model, settings.init, detection_rates)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        em = EM(self._engine, self._summary, self._shots, hard=self.is_biased)
        if self.is_biased or iterations is not None:
            return em.run_plain(start, prior, iterations)
        return em.run_accelerated(start, prior)

    def best_fit(self, start: Floats) -> Fit:
        return EM(self._engine, self._summary, self._shots).run_accelerated(np.maximum(start, 1e-12), None)

    def best_fit_to(self, shots: Parts, start: Floats) -> Fit:
        return EMFitter(self._engine, shots, hard=False).best_fit(start)

    def variances(self, quantities: Quantities, rates: Floats) -> Variances:
        return self._engine.variances(quantities, rates, self._shots, self.mean_scores)

    def mean_scores(self, rates: Floats) -> Floats:
        """By Fisher's identity, the score is that of the errors themselves, averaged over their posterior."""
        rate_map = RateMap(self._engine.model)
        errors = self._engine.expectation(self._summary, rates)[0] / self._shots
        without_error = (1 - rate_map.by_channel(errors)) / np.maximum(rate_map.no_error_probabilities(rates), 1e-300)
        scores: Floats = rate_map.by_parameter(errors) / rates - rate_map.from_channels @ without_error
        return scores

    def log_likelihood(self, rates: Floats) -> float | None:
        return self._engine.expectation(self._summary, rates)[1]

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return self._engine.tables(self._summary, rates)


def start_through_windows(model: NoiseModel, settings: Settings, detection_rates: Floats) -> Start:
    start = choose_start(model, settings.init, detection_rates)
    if settings.init is None or settings.iterations is not None:
        return start
    return replace(start, rates=start_for_windows(RateMap(model), settings.init, detection_rates))


class WindowFitter:
    method = inference = "windows"
    is_biased, can_be_rescaled = False, True

    def __init__(self, engine: Windows, shots: Parts) -> None:
        self.attenuation_map: AttenuationMap | None = engine.attenuation_map
        self.engine, self._shots, self._rate_map = engine, shots, engine.attenuation_map.rate_map
        self.histograms = engine.summarise(shots)

    def start(self, settings: Settings, detection_rates: Floats) -> Start:
        return start_through_windows(self.engine.model, settings, detection_rates)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        prior = prior or Prior.dirichlet(self._rate_map, start, 0)
        return fit_windows(self.engine, self.histograms, start, prior, iterations)

    def best_fit(self, start: Floats) -> Fit:
        return self.fit(start, None, None)

    def best_fit_to(self, shots: Parts, start: Floats) -> Fit:
        return WindowFitter(self.engine, shots).best_fit(start)

    def variances(self, quantities: Quantities, rates: Floats) -> Variances:
        shots = self.shots_for_variances(rates, 0)
        return sandwich_variances(self.engine, shots, quantities, rates, mean_scores=self.mean_scores(rates))

    def mean_scores(self, rates: Floats) -> Floats:
        return self.engine.scores(self.histograms, rates) / len(self._shots)

    def shots_for_variances(self, rates: Floats, seed: int) -> Parts:
        is_few = len(self._shots) < _FEWEST_SHOTS_FOR_VARIANCES
        return simulated_shots(self.engine.model, rates, _SIMULATED_SHOTS, seed) if is_few else self._shots

    def log_likelihood(self, rates: Floats) -> float | None:
        return None

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return self.engine.tables(self.histograms, rates)


class PairFormulaFitter:
    method, inference = "pij", "pairs"
    is_biased = can_be_rescaled = False

    def __init__(self, attenuation_map: AttenuationMap, shots: ShotSource) -> None:
        self.attenuation_map: AttenuationMap | None = attenuation_map
        self._model, self._shots = attenuation_map.model, len(shots)
        self._tally = partial(PairTallies, attenuation_map)
        self._tallies = self._tally(shots)

    def start(self, settings: Settings, detection_rates: Floats) -> Start:
        return choose_start(self._model, settings.init, detection_rates)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        return self._tallies.fit(start)

    def best_fit(self, start: Floats) -> Fit:
        return self._tallies.fit(start)

    def best_fit_to(self, shots: Parts, start: Floats) -> Fit:
        return self._tally(shots).fit(start)

    def variances(self, quantities: Quantities, rates: Floats) -> Variances:
        tallies = self._tallies
        if self._shots < _FEWEST_SHOTS_FOR_VARIANCES:
            tallies = self._tally(simulated_shots(self._model, rates, _SIMULATED_SHOTS, 0))
        return tallies.jackknife_variances(quantities, rates)

    def log_likelihood(self, rates: Floats) -> float | None:
        return None

    def tables(self, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ()


# Fits several experiments at once.


class JointFitter:
    method = inference = "windows"
    is_biased = False

    def __init__(self, model: NoiseModel, shots: Sequence[Parts], settings: Settings) -> None:
        if settings.method not in ("auto", "windows"):
            raise InputError(
                f"several experiments are fitted through windows, not by {settings.method}. Leave --method out."
            )
        self.engine = JointWindows(model, expected_rates(model) if settings.init is None else settings.init)
        self.parts = [WindowFitter(engine, own) for engine, own in zip(self.engine.parts, shots, strict=True)]
        self._histograms, self._shots = JointHistograms([part.histograms for part in self.parts]), sum(map(len, shots))

    def start(self, settings: Settings, detection_rates: Floats) -> Start:
        return start_through_windows(self.engine.model, settings, detection_rates)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        prior = prior or Prior.dirichlet(self.engine.attenuation_map.rate_map, start, 0)
        return fit_windows(self.engine, self._histograms, start, prior, iterations)

    def best_fit(self, start: Floats) -> Fit:
        return self.fit(start, None, None)

    def variances(self, quantities: Quantities, rates: Floats) -> Variances:
        pairs: Iterable[tuple[int, tuple[WindowFitter, Array]]] = enumerate(
            zip(self.parts, self.engine.positions, strict=True)
        )
        shots = [part.shots_for_variances(rates[positions], seed) for seed, (part, positions) in pairs]
        return self.engine.variances(shots, self._shots, quantities, rates, self.mean_scores(rates))

    def mean_scores(self, rates: Floats) -> Floats:
        return self.engine.scores(self._histograms, rates) / self._shots

    def log_likelihood(self, rates: Floats) -> float | None:
        return None


# The bias of a fit to few shots, which explains two errors that coincide as one, and so finds too few.


# With more counts a rate, the bias is lost in any device's own changes.
_AMPLE_COUNTS = 20
_FEWEST_ERRORS = 10
_ERRORS_SIMULATED = 2000
_MOST_FITS = 20
_LEAST_BIAS = 0.02


def seen_errors(model: NoiseModel, rates: Floats) -> float:
    """How many errors with a syndrome a shot has on average."""
    return float(RateMap(model).error_probabilities(rates) @ (np.diff(model.detectors.indptr) > 0))


def bias_warnings(model: NoiseModel, fitter: Fitter, shots: int, typical: Floats, fitted: Floats) -> list[str]:
    """Measured by fitting as many simulated shots, at the `typical` rates, whose errors are known."""
    is_visible = np.diff(model.detectors.indptr) > 0

    def errors_at(rates: Floats) -> float:
        return shots * seen_errors(model, rates)

    due = errors_at(typical)
    if not _FEWEST_ERRORS <= due <= _AMPLE_COUNTS * model.num_parameters or fitter.is_biased:
        return []
    found = happened = 0.0
    for seed in range(min(math.ceil(_ERRORS_SIMULATED / due), _MOST_FITS)):
        simulation = Simulation(model, typical, shots, seed)
        drawn = [simulation.draw_with_errors(start) for start in simulation.starts]
        happened += sum(float((errors @ is_visible).sum()) for _, errors in drawn)
        found += errors_at(fitter.best_fit_to(Held(*(detectors for (detectors, _), _ in drawn)), typical).rates)
    bias, noise = found / max(happened, 1) - 1, 1 / math.sqrt(max(errors_at(fitted), due))
    # The measured bias is itself noisy, so it is said from well below the standard error.
    if abs(bias) < max(0.4 * noise, _LEAST_BIAS):
        return []
    return [
        f"With so few shots the estimates are biased: they add up to about {abs(bias):.0%} too "
        f"{'little' if bias < 0 else 'much'}, where chance alone gives {noise:.0%}. Each interval still holds. "
        "More shots or fewer rates, as under --tie-by parts, cure it."
    ]
