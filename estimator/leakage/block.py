"""Leakage as one more block of parameters: its scores, its information, and how it couples to the Pauli rates.

A model's parameters are its Pauli rates, and then a leakage rate `leak` and a seepage rate `seep` for each qubit that
can leak. Each experiment with such a qubit adds one `LeakageTerm`. A model without leakage has a block of no parameters
and no terms, so every method here serves for it too. docs/leakage.md describes the model.

Arrays called `rates` hold all parameters. Arrays that a method returns hold only the block, unless it says otherwise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from qecid.estimator.engines.window_cover import BurstSpans, Histograms
from qecid.estimator.engines.window_kernels import distribution_of
from qecid.estimator.engines.windows import SummedWindows, Windows
from qecid.estimator.leakage.windows import BurstsInWindows, TimeWindows
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads, serial_linear_algebra
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.shots.store import Parts
from qecid.model.noise_model import NoiseModel

MOST_LEAK = 0.5
"""The fit stops at this many bursts per round. A qubit that leaks more is leaked nearly all the time."""

_USUAL_SEEP, _SEEP_SPREAD = 0.4, 0.4
"""The mean and standard deviation of a weak prior on seepage. It matters only where a qubit hardly leaks."""
_LEAST_SEEP = 0.001
"""A burst that lasts a thousand rounds is as good as endless."""
_LONGEST_STEP_OF_SEEP = 0.25
"""The likelihood is far from quadratic in seepage, so longer steps overshoot."""
_LEAK_FOR_EACH_EVENT = 0.02
"""The fit starts with leakage at this share of the mean firing rate of a detector."""
_HARDLY_SEEN = 0.01
"""Bursts of one round are hidden among Pauli errors if they give less than this share of the usual information."""
MOST_SEEP_OF_HIDDEN = 0.8
"""Where they are hidden, a fit near seep 1 could claim more Pauli errors than there are, so seepage stays lower."""


class LeakageTerm(NamedTuple):
    """The leakage of one experiment."""

    number: int
    """The number of that experiment."""
    model: NoiseModel
    """The experiment's own model, with its leakage."""
    positions: Array
    """The positions of that model's parameters among all."""
    columns: Array
    """The positions of its leakage and seepage rates within the block."""
    windows: Windows
    """The windows that fit the experiment's Pauli rates."""
    bursts: BurstsInWindows
    """What the bursts look like in those windows."""
    time_windows: TimeWindows
    """The windows that follow each qubit's checks through time, and fit its leakage."""


class LeakageMoves(NamedTuple):
    """How chance moves the fitted block. Variances are per shot; divide by the number of shots."""

    by_batch: Floats
    """How far each batch of shots moves each rate, as [rate, batch]. Their products sum to the sampled covariance."""
    further: Floats
    """The covariance that the batches cannot show: that of bursts which were hardly seen, and of the prior."""
    rough: Floats
    """Each variance from the information alone, which ignores that time windows overlap but needs no sampling."""


class LeakageBlock:
    """The leakage and seepage rates of a model, with the terms of all its experiments.

    Args:
        model: The whole model.
        windows: The windows of its Pauli rates.
    """

    def __init__(self, model: NoiseModel, windows: SummedWindows) -> None:
        self.model, self._shares = model, windows.shares
        self.start = windows.model.num_parameters
        """The position of the block among all parameters, which is the number of Pauli rates."""
        self.size = model.num_parameters - self.start
        self.terms = [
            LeakageTerm(
                number,
                experiment.model,
                experiment.positions,
                experiment.positions[part.model.num_parameters :] - self.start,
                part,
                BurstsInWindows(experiment.model, part.cover.detectors),
                TimeWindows(experiment.model, part.attenuation_map),
            )
            for number, (experiment, part) in enumerate(zip(model.experiments, windows.parts, strict=True))
            if experiment.model.leakage
        ]
        in_the_block = model.leakage.parameters - self.start if model.leakage else np.zeros((0, 2), np.int64)
        self.pairs = np.unique(in_the_block, axis=0)
        """Each leakage rate with each seepage rate that goes with it, as rows of two positions within the block."""
        self.is_seep = np.isin(np.arange(self.size), self.pairs[:, 1])
        self.exposure = RateMap(model).exposure[self.start :]
        """For each rate, the number of rounds of a mean shot in which it acts."""

    def bursts_at(self, rates: Floats) -> dict[int, BurstSpans]:
        """The bursts at these rates as the Pauli rates' windows see them, by the number of their experiment."""
        return {term.number: term.bursts.spans(rates[term.positions]) for term in self.terms}

    def summarise(self, shots: Sequence[Parts]) -> list[Histograms]:
        """Counts each experiment's shots in its time windows. The result has one entry for each term."""
        return [term.time_windows.summarise(shots[term.number]) for term in self.terms]

    def scores(self, histograms: Sequence[Histograms] | None, rates: Floats) -> tuple[Floats, Floats]:
        """The scores summed over the counted shots, which are zero without any; and the information of a mean shot."""
        scores, information = np.zeros(self.size), np.zeros((self.size, self.size))
        for index, term in enumerate(self.terms):
            counts = None if histograms is None else histograms[index]
            own_scores, own_information = term.time_windows.scores(counts, rates[term.positions])
            scores[term.columns] += own_scores
            information[np.ix_(term.columns, term.columns)] += self._shares[term.number] * own_information
        return scores, information

    def cross_information(self, rates: Floats, seeps: Sequence[float]) -> Floats:
        """The information between each leakage rate's bursts at different seepage rates, in a mean shot.

        The result has the shape [rate, i, j], where index 0 is the fitted seepage and the others are `seeps`.
        """
        total = np.zeros((self.size, 1 + len(seeps), 1 + len(seeps)))
        for term in self.terms:
            own = term.time_windows.cross_information(rates[term.positions], seeps)
            total[term.columns] += self._shares[term.number] * own
        return total

    def summed_by_seep(self, of_leaks: Floats) -> Floats:
        """For each seepage rate, the sum of these values over the leakage rates that go with it."""
        leaks, seeps = self.pairs.T
        return np.bincount(seeps, of_leaks[leaks], self.size).astype(float)

    def first_guess(self, shots: float, firing_rate: float) -> Floats:
        """Where a fit to this many shots starts, if a detector fires at this mean rate."""
        return np.where(self.is_seep, _USUAL_SEEP, 1 / (shots * self.exposure) + _LEAK_FOR_EACH_EVENT * firing_rate)

    def most_seeps(self, rates: Floats) -> Floats:
        """The highest value that the fit may give each seepage rate."""
        usual, shortest = np.diagonal(self.cross_information(rates, [1.0]), axis1=1, axis2=2).T
        is_seen = self.summed_by_seep((shortest > _HARDLY_SEEN * usual).astype(float)) > 0
        return np.where(is_seen, 1, MOST_SEEP_OF_HIDDEN)

    def leaks_with_hidden_bursts(self, rates: Floats) -> Array:
        """The positions of the leakage rates whose bursts of one round look just like Pauli errors."""
        leaks, seeps = self.pairs.T
        return np.unique(leaks[self.most_seeps(rates)[seeps] < 1])

    def scoring_step(
        self, histograms: Sequence[Histograms], rates: Floats, shots: float, most_seeps: Floats
    ) -> tuple[Floats, Floats]:
        """Takes one Fisher-scoring step for the leakage and seepage rates, within their allowed ranges.

        Returns:
            The step, and a rough standard error of each rate by which to judge its size.
        """
        now, is_seep = rates[self.start :], self.is_seep
        scores, information = self.scores(histograms, rates)
        prior = shots * self._prior_information(information, shots)
        matrix = shots * information + np.diag(prior)
        gradient = scores - is_seep * prior * (now - _USUAL_SEEP)
        times_counted = max(term.time_windows.times_counted for term in self.terms)
        errors = np.sqrt(np.diag(np.linalg.inv(matrix)) * np.where(is_seep, 1, times_counted))

        # Leakage stays above a hundredth of one burst in all shots, and grows at most fourfold in a step.
        least_leak, most_leak = 1 / (100 * shots * self.exposure), np.minimum(4 * (now + errors), MOST_LEAK)
        low = np.where(is_seep, np.maximum(_LEAST_SEEP, now - _LONGEST_STEP_OF_SEEP), least_leak)
        high = np.where(is_seep, np.minimum(most_seeps, now + _LONGEST_STEP_OF_SEEP), most_leak)
        # With matrix = R Rᵀ, the best step within bounds is a bounded least-squares solution of Rᵀ x = R⁻¹ gradient.
        scale = np.sqrt(np.diag(matrix))
        root = np.linalg.cholesky(matrix / scale / scale[:, None])
        bounds = (low - now) * scale, (high - now) * scale
        solution = scipy.optimize.lsq_linear(root.T, np.linalg.solve(root, gradient / scale), bounds, "bvls")
        return solution.x / scale, errors

    def raised_to_their_errors(self, rates: Floats, errors: Floats, shots: float) -> Floats:
        """All rates, with each leakage rate that is below its standard error raised to it.

        Variances are computed there, because at zero leakage, seepage has no effect.
        """
        least = np.where(self.is_seep, 0, np.clip(errors, 1 / (shots * self.exposure), MOST_LEAK / 10))
        return np.append(rates[: self.start], np.maximum(rates[self.start :], least))

    def moves(self, shots: Sequence[Parts], rates: Floats, batches: int, fitted_shots: float) -> LeakageMoves:
        """How far random batches of each experiment's `shots` would move the block, in a fit to `fitted_shots`."""
        information = self.scores(None, rates)[1]
        prior = self._prior_information(information, fitted_shots)
        inverse = np.asarray(np.linalg.inv(information + np.diag(prior)), float)
        scores = np.zeros((self.size, batches))
        for term in self.terms:
            own = shots[term.number]
            scale = math.sqrt(self._shares[term.number] / len(own))
            scores[term.columns] += scale * term.time_windows.batch_scores(own, rates[term.positions], batches)
        by_batch = inverse @ scores
        sampled = np.sum(by_batch**2, axis=1) * batches / (batches - 1)
        unseen = np.maximum(np.diag(inverse @ information @ inverse) - sampled, 0)
        return LeakageMoves(by_batch, np.diag(unseen) + inverse * prior @ inverse, np.diag(inverse))

    def coupling(self, rates: Floats) -> sparse.csr_array:
        """How fast the mean scores of the Pauli rates fall as the block's rates rise, as [Pauli rate, rate]."""
        everything = sparse.eye_array(self.model.num_parameters, format="csr")
        total = sparse.csr_array((self.model.num_parameters,) * 2)
        for term in self.terms:
            own, selected, paulis = rates[term.positions], everything[term.positions], term.windows.model.num_parameters
            of_rates = term.windows.attenuation_map.derivatives(own[:paulis]).T @ _coupling_of_syndromes(term, own)
            total += self._shares[term.number] * (selected[:paulis].T @ of_rates @ selected)
        return total[: self.start, self.start :]

    def _prior_information(self, information: Floats, shots: float) -> Floats:
        """The prior's information for a mean shot, as a diagonal. On leakage it only keeps the equations solvable."""
        return np.where(self.is_seep, 1 / _SEEP_SPREAD**2, 1.0) / shots + 1e-9 * np.diag(information)


def _coupling_of_syndromes(term: LeakageTerm, rates: Floats) -> sparse.csr_array:
    """The information between each attenuation and each of the experiment's own leakage and seepage rates."""
    cover, slopes = term.windows.with_bursts(term.bursts.spans(rates)).cover, term.bursts.slopes(rates)
    attenuations = term.windows.attenuation_map.at(rates[: term.windows.model.num_parameters])
    patterns = np.arange(term.windows.size)

    def entries(window: int) -> tuple[Array, Array, Array]:
        assigned = slice(*cover.assigned_starts[window : window + 2])
        probabilities = distribution_of(cover, attenuations, window)
        ratios = probabilities[patterns ^ cover.assigned_patterns[assigned, None]] / probabilities
        values = ratios @ term.bursts.directions(window, probabilities, slopes).T / 2
        parameters = term.bursts.parameters_in(window)
        rows = np.repeat(cover.assigned_syndromes[assigned], len(parameters))
        return values.ravel(), rows, np.tile(parameters, len(values))

    with serial_linear_algebra():
        of_each = list(in_threads(entries, range(term.windows.num_windows)))
    values, rows, columns = map(np.concatenate, zip(*of_each, strict=True))
    return sparse.csr_array((values, (rows, columns)), (len(attenuations), len(rates)))
