"""The equations of a fit with leakage: the windows' scores for the Pauli rates, and the tubes' for leak and seep."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.errors import InputError
from qecid.estimator.engines.joint import JointShots, JointWindows
from qecid.estimator.engines.protocols import Bound, Variances
from qecid.estimator.engines.window_cover import Histograms
from qecid.estimator.engines.window_kernels import distribution_of
from qecid.estimator.engines.window_variances import sampled_by_windows, sandwich_variances
from qecid.estimator.engines.windows import Windows
from qecid.estimator.leakage.windows import BurstsInWindows, TimeWindows
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads, serial_linear_algebra
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap, RateMap
from qecid.estimator.shots.simulation import simulated_shots
from qecid.estimator.shots.store import Parts
from qecid.model.noise_model import NoiseModel

# The equations of a fit with leakage: the windows' scores for the Pauli rates, and the tubes' for leak and seep.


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
    views: BurstsInWindows
    tubes: TimeWindows

    @property
    def split(self) -> int:
        return self.windows.model.num_parameters


class LeakyVariances(NamedTuple):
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
        self.members = [(one.model, one.positions) for one in model.experiments]
        parts = engine.parts if isinstance(engine, JointWindows) else [engine]
        self.leaky = [
            Leaky(
                number,
                own,
                positions,
                part,
                BurstsInWindows(own, part.cover.detectors),
                TimeWindows(own, part.attenuation_map),
            )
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
    ) -> LeakyVariances:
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
        return LeakyVariances(of_paulis, covariance + inverse * prior @ inverse, np.asarray(inverse, float))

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


# Many short bursts can look like a few long ones among Pauli errors. That trade is far from linear.


_SEEPS = (0.7, 0.85, 0.9999)
_HARDLY_SEEN = 0.01
_MOST_SEEP_OF_HIDDEN = 0.8


class UpperEnds(NamedTuple):
    """Of each leak and seep."""

    highs: Floats
    """The highest values that fit the shots with a higher seep; zero where none does."""
    is_hidden: Array
    """Whether the leak could be so high that only the detectors' firing rates bound it."""


def most_seeps(system: LeakySystem, rates: Floats) -> Floats:
    """Where bursts of one round are Pauli errors, a fit near seep 1 could claim more of those than there are."""
    usual, shortest = np.diagonal(system.overlaps(rates, [1.0]), axis1=1, axis2=2).T
    is_seen = _by_seep(system, (shortest > _HARDLY_SEEN * usual).astype(float)) > 0
    return np.where(is_seen, 1, _MOST_SEEP_OF_HIDDEN)


def reach(system: LeakySystem, rates: Floats, covariance: Floats, detection_rates: Floats, z: float) -> UpperEnds:
    """Tries higher seeps, each with the leak that then comes closest to the fit in what the tubes see."""
    values, (leaks, seeps) = rates[system.split :], system.pairs.T
    variances = np.diag(covariance).copy()
    variances[leaks] -= covariance[leaks, seeps] ** 2 / covariance[seeps, seeps]
    highs, caps = np.zeros(len(values)), _most_leaks(system, detection_rates)
    overlaps = system.overlaps(rates, _SEEPS) + 1e-300
    for index, (seep, next_seep) in enumerate(pairwise((*_SEEPS, 1.0)), 1):
        now, both, other = overlaps[:, 0, 0], overlaps[:, 0, index], overlaps[:, index, index]
        noise = np.maximum(variances * now, 1e-300)
        room = z**2 - _by_seep(system, values**2 * np.maximum(now - both**2 / other, 0) / noise)
        ends = values[leaks] * (both / other)[leaks] + np.sqrt(np.maximum(room[seeps], 0) * (noise / other)[leaks])
        fits = (room[seeps] > 0) & (seep > values[seeps])
        # A tied leak is held by any qubit whose seep cannot rise.
        fits &= np.bincount(leaks, room[seeps] <= 0, len(values))[leaks] == 0
        np.maximum.at(highs, leaks[fits], ends[fits])
        highs[seeps[fits]] = (seep + next_seep) / 2 if next_seep < 1 else 1
    return UpperEnds(np.minimum(highs, caps), highs > caps)


def _by_seep(system: LeakySystem, of_leaks: Floats) -> Floats:
    leaks, seeps = system.pairs.T
    return np.bincount(seeps, of_leaks[leaks], len(of_leaks)).astype(float)


def _most_leaks(system: LeakySystem, detection_rates: Floats) -> Floats:
    """A burst flips each detector in its reach half the time, so a leak is below their attenuation."""
    assert system.model.leakage is not None
    starts, caps = np.cumsum([0, *(own.num_detectors for own, _ in system.members)]), np.ones(len(system.is_seep))
    for life, (leak, _) in zip(system.model.leakage.lives, system.model.leakage.parameters - system.split, strict=True):
        firing = detection_rates[starts[life.experiment] + np.unique(life.detectors.indices)]
        if len(firing):
            caps[leak] = min(caps[leak], -np.log1p(-2 * min(firing.mean(), 0.49)))
    return caps


# What a fit with leakage would reach, for `plan`.


# So many that the prior on seep has no say.
_SHOTS = 1e15


def leaky_bound(
    model: NoiseModel, joint: JointWindows | None, quantities: Quantities, rates: Floats, samples: int, seed: int
) -> Bound:
    """Of the Pauli `quantities`, and then of each leak and seep."""
    pauli = rates[: quantities.model.num_parameters]
    assert model.leakage is not None
    if (RateMap(quantities.model).to_channels @ pauli).max() > LARGEST_TOTAL:
        raise InputError("leakage is planned through windows, which need each channel's total below 1/2.")
    if not rates[model.leakage.parameters[:, 0]].all():
        raise InputError("a qubit that never leaks shows nothing of its seep. Give each leak that you expect, above 0.")
    system = LeakySystem(model, joint or Windows(AttenuationMap(quantities.model), pauli))
    of_paulis, covariance, by_information = system.errors(
        system.simulated(rates, samples, seed), quantities, rates, _SHOTS
    )
    description = f"not Cramér-Rao, which is lower: what windows and tubes reach, on {samples:,} simulated shots"
    bound, of_leakage = (
        sampled_by_windows(system.engine, of_paulis, quantities, samples, description),
        np.diag(covariance),
    )
    assert bound.errors is not None and bound.rough is not None
    return replace(
        bound,
        variances=np.append(bound.variances, of_leakage),
        errors=np.append(bound.errors, of_leakage * math.sqrt(2 / (of_paulis.freedom or 1))),
        rough=np.append(bound.rough, np.diag(by_information)),
    )
