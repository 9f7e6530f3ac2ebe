"""The equations of a fit with leakage: the windows' scores for the Pauli rates, and the tubes' for leak and seep."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.estimator.inference import (
    Histograms,
    JointShots,
    JointWindows,
    Variances,
    Windows,
    distribution_of,
    sandwich_variances,
)
from qecid.estimator.leakage.tubes import Tubes
from qecid.estimator.leakage.views import Views
from qecid.estimator.numerics import Array, Floats, Quantities, in_threads, serial_linear_algebra
from qecid.estimator.shots import Parts, simulated_shots
from qecid.identify import NoiseModel

USUAL_SEEP = 0.4
"""Where a qubit hardly leaks, a weak prior holds its seep near this."""
SEEP_SPREAD = 0.4


class Leaky(NamedTuple):
    """An experiment in which some qubit can leak."""

    number: int
    model: NoiseModel
    positions: Array
    """Of its parameters among all."""
    windows: Windows
    views: Views
    tubes: Tubes

    @property
    def split(self) -> int:
        return self.windows.model.num_parameters


class Errors(NamedTuple):
    """Variances are per shot; divide by the number of shots."""

    of_paulis: Variances
    covariance: Floats
    """Of leak and seep."""
    by_information: Floats
    """The same from the tubes' information alone, which ignores that they overlap but needs no sampling."""


class LeakySystem:
    """Rates are those of the model with leakage, in which leak and seep come last."""

    def __init__(self, model: NoiseModel, engine: Windows | JointWindows) -> None:
        assert model.leakage is not None
        self.model, self.engine, self.split = model, engine, engine.model.num_parameters
        self.members = [(one.model, one.positions) for one in model.members] or [
            (model, np.arange(model.num_parameters))
        ]
        parts = engine.parts if isinstance(engine, JointWindows) else [engine]
        self.leaky = [
            Leaky(number, own, positions, part, Views(own, part.cover.detectors), Tubes(own, part.attenuation_map))
            for number, ((own, positions), part) in enumerate(zip(self.members, parts, strict=True))
            if own.leakage
        ]
        self.is_seep = np.isin(np.arange(self.split, model.num_parameters), model.leakage.parameters[:, 1])
        self.pairs = np.unique(model.leakage.parameters - self.split, axis=0)
        """Each leak with each seep that it goes with."""

    @property
    def shares(self) -> Floats:
        return self.engine.shares if isinstance(self.engine, JointWindows) else np.ones(1)

    @property
    def exposure(self) -> Floats:
        """For each leak and seep, the rounds of a mean shot in which it acts."""
        assert self.model.leakage is not None
        rounds = [life.rounds * self.shares[life.experiment] for life in self.model.leakage.lives]
        return np.bincount(self.model.leakage.parameters.ravel() - self.split, np.repeat(rounds, 2)).astype(float)

    def set_leakage(self, rates: Floats) -> None:
        """The windows then take it as known."""
        for one in self.leaky:
            one.windows.set_spans(one.views.spans(rates[one.positions]))
        self.engine.latest_information = None

    def scores(self, histograms: Sequence[Histograms | None], rates: Floats) -> tuple[Floats, Floats]:
        """Of leak and seep, from those of each leaky experiment; and their information in a mean shot."""
        total, information = np.zeros(len(self.is_seep)), np.zeros((len(self.is_seep),) * 2)
        for one, counted in zip(self.leaky, histograms, strict=True):
            scores, own = one.tubes.scores(counted, rates[one.positions])
            at = one.positions[one.split :] - self.split
            total[at] += scores
            information[np.ix_(at, at)] += self.shares[one.number] * own
        return total, information

    def overlaps(self, rates: Floats, seeps: Sequence[float]) -> Floats:
        """As the tubes give them, in a mean shot."""
        total = np.zeros((len(self.is_seep), 1 + len(seeps), 1 + len(seeps)))
        for one in self.leaky:
            own = one.tubes.overlaps(rates[one.positions], seeps)
            total[one.positions[one.split :] - self.split] += self.shares[one.number] * own
        return total

    def prior_information(self, information: Floats, shots: float) -> Floats:
        """For a mean shot, on the diagonal. The trace of it on each leak only keeps the equations solvable."""
        return np.where(self.is_seep, 1 / SEEP_SPREAD**2, 1.0) / shots + 1e-9 * np.diag(information)

    def simulated(self, rates: Floats, shots: int, seed: int) -> list[Parts]:
        return [simulated_shots(own, rates[at], shots, [seed, number]) for number, (own, at) in enumerate(self.members)]

    def errors(
        self,
        shots: Sequence[Parts],
        quantities: Quantities,
        rates: Floats,
        total: float,
        mean_scores: Floats | None = None,
    ) -> Errors:
        """How far random batches of each experiment's shots would move a fit to `total` shots."""
        self.set_leakage(rates)
        information = self.scores([None] * len(self.leaky), rates)[1]
        prior = self.prior_information(information, total)
        inverse, count, moves = np.linalg.inv(information + np.diag(prior)), sum(map(len, shots)), []

        def less_what_leakage_takes(scores: Array) -> Array:
            of_leakage = np.zeros((len(self.is_seep), scores.shape[1]))
            for one in self.leaky:
                own, scale = shots[one.number], math.sqrt(self.shares[one.number] * count / len(shots[one.number]))
                of_leakage[one.positions[one.split :] - self.split] += scale * one.tubes.batch_scores(
                    own, rates[one.positions], scores.shape[1]
                )
            moves.append(inverse @ of_leakage)
            rest: Array = scores - (self._coupling(rates) @ moves[0]).astype(scores.dtype)
            return rest

        given = JointShots(shots, count) if isinstance(self.engine, JointWindows) else shots[0]
        of_paulis = sandwich_variances(
            self.engine, given, quantities, rates[: self.split], less_what_leakage_takes, mean_scores
        )
        batches = moves[0].shape[1]
        covariance = moves[0] @ moves[0].T * batches / (batches - 1) / count
        # Batches say little of bursts that were hardly seen, and nothing of how far the prior may mislead.
        covariance[np.diag_indices(len(prior))] = np.maximum(
            np.diag(covariance), np.diag(inverse @ information @ inverse)
        )
        return Errors(of_paulis, covariance + inverse * prior @ inverse, inverse)

    def _coupling(self, rates: Floats) -> sparse.csr_array:
        """How the mean scores of the Pauli rates fall as leak and seep rise."""
        everything, total = (
            sparse.eye_array(self.model.num_parameters, format="csr"),
            sparse.csr_array((self.model.num_parameters,) * 2),
        )
        for one in self.leaky:
            own, selected = rates[one.positions], everything[one.positions]
            of_rates = one.windows.attenuation_map.derivatives(own[: one.split]).T @ _of_syndromes(one, own)
            total += self.shares[one.number] * (selected[: one.split].T @ of_rates @ selected)
        return total[: self.split, self.split :]


def _of_syndromes(one: Leaky, rates: Floats) -> sparse.csr_array:
    cover, slopes = one.windows.cover, one.views.slopes(rates)
    attenuations, patterns = one.windows.attenuation_map.at(rates[: one.split]), np.arange(one.windows.size)

    def entries(window: int) -> tuple[Array, Array, Array]:
        homes, chances = slice(*cover.home_starts[window : window + 2]), distribution_of(cover, attenuations, window)
        ratios = chances[patterns ^ cover.home_patterns[homes, None]] / chances
        values, parameters = (
            ratios @ one.views.directions(window, chances, slopes).T / 2,
            one.views.parameters_in(window),
        )
        return values.ravel(), np.repeat(cover.home_syndromes[homes], len(parameters)), np.tile(parameters, len(values))

    with serial_linear_algebra():
        values, rows, columns = map(
            np.concatenate, zip(*in_threads(entries, range(one.windows.num_windows)), strict=True)
        )
    return sparse.csr_array((values, (rows, columns)), (len(attenuations), len(rates)))
