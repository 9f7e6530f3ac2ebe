"""Many short bursts can look like a few long ones among Pauli errors. That trade is far from linear."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qecid.estimator.leakage.system import LeakySystem
from qecid.estimator.numerics import Array, Floats

_SEEPS = (0.7, 0.85, 0.9999)
_HARDLY_SEEN = 0.01
_MOST_SEEP_OF_HIDDEN = 0.8


class Reach(NamedTuple):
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


def reach(system: LeakySystem, rates: Floats, covariance: Floats, detection_rates: Floats, z: float) -> Reach:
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
    return Reach(np.minimum(highs, caps), highs > caps)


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
