"""The methods of fitting, each bound to its shots: EM, windows, and the pair formulas.

A `Fitter` counts the shots when it is made, and never changes after that. Its callers use only the methods of the base
class, so they need not know which method was chosen, how many experiments there are, or whether the model has leakage.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qecid.estimator.checking.check import ModelCheck, check_model
from qecid.estimator.engines.choice import exact_likelihood
from qecid.estimator.engines.protocols import ExactLikelihood, Variances
from qecid.estimator.fitting.em import EM, Fit, Prior
from qecid.estimator.fitting.likelihood import SIMULATED_SHOTS, Likelihood
from qecid.estimator.fitting.pair_formulas import PairTallies
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.fitting.settings import Settings, Start, choose_start, expected_rates, start_for_windows
from qecid.estimator.leakage.effective import with_leaky_pairs
from qecid.estimator.leakage.intervals import LeakageIntervals
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.simulation import Simulation, simulated_shots
from qecid.estimator.shots.statistics import detection_statistics, pairs_to_watch
from qecid.estimator.shots.store import InMemoryShots, Parts, ShotSource
from qecid.model.noise_model import NoiseModel

_FEWEST_SHOTS_FOR_VARIANCES = 4000
"""Fewer shots are mostly explained away by the rates that were fitted to them, so their variances are simulated."""
_MOST_TURNS = 20
"""A fit with leakage that has not settled after this many turns is reported as not converged."""
_LEAKAGE_TOLERANCE = 0.15
"""The turns end once no leakage or seepage rate moves by more than this many standard errors."""

_AMPLE_COUNTS = 20
"""With more counts per rate, the bias of a fit to few shots is lost in any device's own changes."""
_FEWEST_ERRORS = 10
"""With fewer errors in all shots, no bias could be told from chance."""
_ERRORS_SIMULATED, _MOST_FITS = 2000, 20
"""The bias is measured on about this many simulated errors, which gives it to 2%, but in at most this many fits."""
_LEAST_BIAS = 0.02
"""A smaller bias is not worth a warning."""


class Fitter(ABC):
    """A method of fitting, bound to the shots of each of a model's experiments.

    A start or a prior is about the Pauli rates alone. A `Fit` holds all parameters, with any leakage last.

    Args:
        model: The model to fit.
        shots: The shots of each experiment.
        attenuation_maps: For each experiment, what the model check needs; None where that would cost far more than
            the fit.
    """

    method: str
    """The method's name, as `--method` spells it."""
    inference: str
    """The name of the engine behind it."""
    is_biased = False
    """Whether `fit` is off even with endless shots, as hard EM is."""
    can_be_rescaled = False
    """Whether `--rescale` applies. An exact engine's model is small enough for the exact decoder."""

    def __init__(
        self, model: NoiseModel, shots: Sequence[ShotSource], attenuation_maps: Sequence[AttenuationMap | None]
    ) -> None:
        self.model, self.num_shots, self._attenuation_maps = model, sum(map(len, shots)), attenuation_maps
        no_pairs = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.statistics = [
            detection_statistics(own, no_pairs if watched is None else pairs_to_watch(watched.syndromes))
            for own, watched in zip(shots, attenuation_maps, strict=True)
        ]
        """The detection statistics of each experiment."""
        self.firing_rates = np.concatenate([own.detection_rates for own in self.statistics])
        """How often each detector fired, for all experiments in turn."""

    def start(self, settings: Settings) -> Start:
        """Where the fit starts, and the centre of any prior."""
        return choose_start(self.model.without_leakage, settings.init, self.firing_rates)

    @abstractmethod
    def fit(self, start: Floats, prior: Prior | None, iterations: int | None, near: Fit | None = None) -> Fit:
        """Fits the rates, in exactly `iterations` steps or for None to convergence.

        `near` is the best fit without a prior, if it is known. A prior is about Pauli rates, so leakage stays as there.
        """

    def best_fit(self, start: Floats) -> Fit:
        """Fits the rates to convergence, without the user's prior and without the bias of hard EM."""
        return self.fit(start, None, None)

    @abstractmethod
    def variances(self, quantities: Quantities, rates: Floats, fit: Fit) -> Variances:
        """The variances per shot of the best fit, computed at `rates`. Those are `fit`'s, with none at zero."""

    def leakage_intervals(self, fit: Fit, variances: Variances, identifiable: Array) -> LeakageIntervals | None:
        """The intervals of the leakage and seepage rates, or None if the model has none."""
        return None

    def log_likelihood(self, rates: Floats) -> float | None:
        """The exact log-likelihood of all shots, if the method has it."""
        return None

    def check(self, number: int, rates: Floats, expected: Floats) -> ModelCheck | None:
        """Tests whether `rates` explain the shots of experiment `number`. None if the model is too large for that.

        `expected` are that experiment's own Pauli rates as they were thought to be before the shots were seen.
        """
        if (attenuation_map := self._attenuation_maps[number]) is None:
            return None
        experiment, statistics = self.model.experiments[number], self.statistics[number]
        own = rates[experiment.positions]
        with_bursts = with_leaky_pairs(attenuation_map, experiment.model, own, statistics)
        paulis = own[: attenuation_map.model.num_parameters]
        return check_model(with_bursts, paulis, expected, statistics, self._tables(number, rates))

    def bias_warnings(self, typical: Floats, fitted: Floats) -> list[str]:
        """Warns if there are so few shots that the fit explains two errors that coincide as one, and finds too few.

        The bias is measured by fitting as many simulated shots, whose errors are known, at the `typical` Pauli rates.
        The experiment with the most detection events stands for all.
        """
        number = int(np.argmax([own.pairs.singles.sum() for own in self.statistics]))
        experiment, shots = self.model.without_leakage.experiments[number], self.statistics[number].pairs.shots
        model, typical, fitted = experiment.model, typical[experiment.positions], fitted[experiment.positions]
        due = shots * seen_errors(model, typical)
        if not _FEWEST_ERRORS <= due <= _AMPLE_COUNTS * model.num_parameters:
            return []
        is_visible, found, happened = np.diff(model.detectors.indptr) > 0, 0.0, 0.0
        for seed in range(min(math.ceil(_ERRORS_SIMULATED / due), _MOST_FITS)):
            simulation = Simulation(model, typical, shots, seed)
            drawn = [simulation.draw_with_errors(start) for start in simulation.starts]
            happened += sum(float((errors @ is_visible).sum()) for _, errors in drawn)
            refitted = self._best_fit_to(number, InMemoryShots(*(detectors for (detectors, _), _ in drawn)), typical)
            found += shots * seen_errors(model, refitted.rates)
        bias, noise = found / max(happened, 1) - 1, 1 / math.sqrt(max(shots * seen_errors(model, fitted), due))
        # The measured bias is itself noisy, so it is said from well below the standard error.
        if abs(bias) < max(0.4 * noise, _LEAST_BIAS):
            return []
        return [
            f"With so few shots the estimates are biased: they add up to about {abs(bias):.0%} too "
            f"{'little' if bias < 0 else 'much'}, where chance alone gives {noise:.0%}. Each interval still holds. "
            "More shots or fewer rates, as under --tie-by parts, cure it."
        ]

    @abstractmethod
    def _best_fit_to(self, number: int, shots: Parts, start: Floats) -> Fit:
        """The best fit of one experiment's own Pauli rates to other shots, which have no leakage."""

    def _tables(self, number: int, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """One experiment's histograms, one in each row, beside the probabilities that `rates` give them."""
        return ()


def choose_fitter(model: NoiseModel, shots: Sequence[ShotSource], settings: Settings) -> Fitter:
    """The fitter that `settings.method` names. For `auto`, that is EM where an exact engine is quick, else windows."""
    if settings.method == "pij":
        return PairFormulaFitter(model, shots)
    if settings.method != "windows" and (engine := exact_likelihood(model, at_any_cost=settings.method != "auto")):
        return EMFitter(engine, shots, hard=settings.method == "hard-em")
    expected = expected_rates(model) if settings.init is None else settings.init
    return WindowFitter(Likelihood(model, expected), shots)


def seen_errors(model: NoiseModel, rates: Floats) -> float:
    """The mean number of errors in a shot that flip some detector."""
    return float(RateMap(model).error_probabilities(rates) @ (np.diff(model.detectors.indptr) > 0))


class WindowFitter(Fitter):
    """Fits any model by Fisher scoring on its `Likelihood`.

    With leakage the fit takes turns. Windows fit the Pauli rates while the leakage is held, and then time windows take
    one step for leakage and seepage. Those hardly depend on the Pauli rates, so a few turns settle both.
    """

    method = inference = "windows"
    can_be_rescaled = True

    def __init__(self, likelihood: Likelihood, shots: Sequence[ShotSource]) -> None:
        self._likelihood, self._shots, self._counts = likelihood, shots, likelihood.summarise(shots)
        super().__init__(likelihood.model, shots, likelihood.windows.attenuation_map.parts)

    def start(self, settings: Settings) -> Start:
        start = super().start(settings)
        if settings.init is None or settings.iterations is not None:
            return start
        rate_map = self._likelihood.windows.attenuation_map.rate_map
        return replace(start, rates=start_for_windows(rate_map, settings.init, self.firing_rates))

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None, near: Fit | None = None) -> Fit:
        block = self._likelihood.leakage
        if near is not None:
            return self._fit_paulis(np.append(start, near.rates[block.start :]), prior, iterations, near)
        rates = np.append(start, block.first_guess(self.num_shots, float(self.firing_rates.mean())))
        fit = self._fit_paulis(rates, prior, iterations)
        return self._by_turns(fit, prior, block.most_seeps(rates)) if block.size else fit

    def variances(self, quantities: Quantities, rates: Floats, fit: Fit) -> Variances:
        likelihood = self._likelihood
        scores = likelihood.windows_at(rates).scores(self._counts.in_windows, rates[likelihood.paulis])
        rates = likelihood.leakage.raised_to_their_errors(rates, fit.leakage_errors, self.num_shots)
        shots = [
            own
            if len(own) >= _FEWEST_SHOTS_FOR_VARIANCES
            else simulated_shots(experiment.model, rates[experiment.positions], SIMULATED_SHOTS, [0, number])
            for number, (experiment, own) in enumerate(zip(self.model.experiments, self._shots, strict=True))
        ]
        # Raised leakage rates change every window, so the fit's own information can be reused only without them.
        earlier = fit.information.storage if fit.information and not likelihood.leakage.size else ()
        mean_scores = scores / self.num_shots
        found = likelihood.sampled_variances(
            quantities, rates, shots, self.num_shots, mean_scores=mean_scores, earlier=earlier
        )
        return replace(found.variances, by_short_bursts=likelihood.by_short_bursts(quantities, rates, found.sandwich))

    def leakage_intervals(self, fit: Fit, variances: Variances, identifiable: Array) -> LeakageIntervals | None:
        block, covariance = self._likelihood.leakage, variances.of_leakage / self.num_shots
        if not block.size:
            return None
        return LeakageIntervals(block, fit.rates, covariance, identifiable, self.firing_rates, self.num_shots)

    def _fit_paulis(self, rates: Floats, prior: Prior | None, iterations: int | None, near: Fit | None = None) -> Fit:
        """Fits the Pauli rates from those in `rates`, while the leakage is held at what `rates` has."""
        paulis, windows = self._likelihood.paulis, self._likelihood.windows_at(rates)
        fit = fit_windows(
            windows, self._counts.in_windows, rates[paulis], prior, iterations, near.information if near else None
        )
        return replace(fit, rates=np.append(fit.rates, rates[paulis.stop :]))

    def _by_turns(self, fit: Fit, prior: Prior | None, most_seeps: Floats) -> Fit:
        """Steps the leakage and refits the Pauli rates in turn, until each is the best for the other."""
        block, steps = self._likelihood.leakage, fit.iterations
        damping, last_step = np.ones(block.size), np.zeros(block.size)
        for _ in range(_MOST_TURNS):
            step, errors = block.scoring_step(self._counts.in_time_windows, fit.rates, self.num_shots, most_seeps)
            # A rate that swings back by more than half of its last step takes half steps from then on.
            damping = np.where(step * last_step < -0.5 * last_step**2, damping / 2, np.minimum(1.2 * damping, 1))
            last_step, rates = step, fit.rates.copy()
            rates[block.start :] += damping * step
            fit = self._fit_paulis(rates, prior, None)
            steps += fit.iterations
            if has_settled := bool((np.abs(damping * step) < _LEAKAGE_TOLERANCE * errors).all()):
                break
        return replace(fit, iterations=steps, converged=fit.converged and has_settled, leakage_errors=errors)

    def _best_fit_to(self, number: int, shots: Parts, start: Floats) -> Fit:
        windows = self._likelihood.windows.parts[number]
        return fit_windows(windows, windows.summarise(shots), start)

    def _tables(self, number: int, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return self._likelihood.tables(self._counts, number, rates)


class EMFitter(Fitter):
    """Fits one experiment without leakage by expectation maximisation on its exact likelihood."""

    def __init__(self, engine: ExactLikelihood, shots: Sequence[ShotSource], *, hard: bool) -> None:
        self.method, self.inference, self.is_biased = "hard-em" if hard else "em", engine.name, hard
        self._engine, self._summary = engine, engine.summarise(*shots)
        super().__init__(engine.model, shots, [engine.map_for_check])

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None, near: Fit | None = None) -> Fit:
        em = EM(self._engine, self._summary, self.num_shots, hard=self.is_biased)
        if self.is_biased or iterations is not None:
            return em.run_plain(start, prior, iterations)
        return em.run_accelerated(start, prior)

    def best_fit(self, start: Floats) -> Fit:
        return EM(self._engine, self._summary, self.num_shots).run_accelerated(np.maximum(start, 1e-12), None)

    def variances(self, quantities: Quantities, rates: Floats, fit: Fit) -> Variances:
        return self._engine.variances(quantities, rates, self.num_shots, self._mean_scores)

    def log_likelihood(self, rates: Floats) -> float | None:
        return self._engine.expectation(self._summary, rates)[1]

    def _mean_scores(self, rates: Floats) -> Floats:
        """By Fisher's identity, the score is that of the errors themselves, averaged over their posterior."""
        rate_map = RateMap(self.model)
        errors = self._engine.expectation(self._summary, rates)[0] / self.num_shots
        without_error = (1 - rate_map.by_channel(errors)) / np.maximum(rate_map.no_error_probabilities(rates), 1e-300)
        scores: Floats = rate_map.by_parameter(errors) / rates - rate_map.from_channels @ without_error
        return scores

    def _best_fit_to(self, number: int, shots: Parts, start: Floats) -> Fit:
        em = EM(self._engine, self._engine.summarise(shots), len(shots))
        return em.run_accelerated(np.maximum(start, 1e-12), None)

    def _tables(self, number: int, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return self._engine.tables(self._summary, rates)


class PairFormulaFitter(Fitter):
    """Fits one experiment by the closed formulas for errors that flip one or two detectors."""

    method, inference = "pij", "pairs"

    def __init__(self, model: NoiseModel, shots: Sequence[ShotSource]) -> None:
        self._attenuation_map = AttenuationMap(model)
        self._tallies = PairTallies(self._attenuation_map, shots[0])
        super().__init__(model, shots, [self._attenuation_map])

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None, near: Fit | None = None) -> Fit:
        return self._tallies.fit(start)

    def variances(self, quantities: Quantities, rates: Floats, fit: Fit) -> Variances:
        tallies = self._tallies
        if self.num_shots < _FEWEST_SHOTS_FOR_VARIANCES:
            tallies = PairTallies(self._attenuation_map, simulated_shots(self.model, rates, SIMULATED_SHOTS, 0))
        return tallies.jackknife_variances(quantities, rates)

    def _best_fit_to(self, number: int, shots: Parts, start: Floats) -> Fit:
        return PairTallies(self._attenuation_map, shots).fit(start)
