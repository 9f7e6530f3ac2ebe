"""The model check with leakage, whose bursts join pairs of detectors that no error does."""

from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from qecid.estimator.checking import ModelCheck, check_model
from qecid.estimator.inference import Windows
from qecid.estimator.leakage.system import LeakySystem
from qecid.estimator.leakage.views import Views
from qecid.estimator.numerics import Array, AttenuationMap, Floats, in_threads
from qecid.estimator.shots import Census, ShotSource, pairs_to_watch, take_census
from qecid.identify import NoiseModel, gf2

_PAIRS_AT_ONCE = 30_000


class _WithBursts(AttenuationMap):
    """For the check: one more error on each pair that bursts join, with the attenuation that they give it."""

    def __init__(self, plain: AttenuationMap, model: NoiseModel, rates: Floats, census: Census) -> None:
        assert model.leakage is not None
        self.model, self.rate_map, self._plain = plain.model, plain.rate_map, plain
        reach = sparse.vstack(
            [sparse.csr_array(life.detectors.sum(axis=0)[None] > 0) for life in model.leakage.lives], "csr"
        )
        pairs = census.pairs.only(census.pairs.sum_over(reach, np.ones(reach.shape[0])) > 0)
        windows = np.column_stack([pairs.first, pairs.second])
        pieces = np.array_split(windows, len(windows) // _PAIRS_AT_ONCE + 1)
        self._of_pairs = np.concatenate(list(in_threads(partial(_shared_attenuations, model, rates), pieces)))
        added = sparse.csr_array(
            (np.ones(windows.size, np.uint8), windows.ravel(), 2 * np.arange(len(windows) + 1)),
            (len(windows), model.num_detectors),
        )
        self.syndromes, self._mass = gf2.stack(plain.syndromes, added), _mass_of_bursts(model, rates)

    def at(self, rates: Floats) -> Floats:
        return np.append(self._plain.at(rates), self._of_pairs)

    def mass_by_weight(self, rates: Floats) -> Floats:
        parts = self._plain.mass_by_weight(rates), self._mass
        return np.bincount(np.concatenate([np.arange(len(part)) for part in parts]), np.concatenate(parts)).astype(
            float
        )


def _shared_attenuations(model: NoiseModel, rates: Floats, pairs: Array) -> Floats:
    """Of the bursts that flip both detectors of each pair."""
    views = Views(model, pairs)
    of_both = np.where(views.bases[:, 1] > 0, 0.5, views.bases[:, 0] == 3) * views.means(rates)
    return np.bincount(np.repeat(np.arange(len(pairs)), np.diff(views.starts)), of_both, len(pairs)).astype(float)


def _mass_of_bursts(model: NoiseModel, rates: Floats) -> Floats:
    """From above: as if a burst flipped every detector that it can."""
    assert model.leakage is not None
    weights, masses = [], []
    for life, (leak, seep) in zip(model.leakage.lives, rates[model.leakage.parameters], strict=True):
        lengths, reach = np.arange(1, life.rounds + 1), len(np.unique(life.detectors.indices))
        weights.append(np.minimum(np.ceil(reach / life.rounds * (lengths + 1)), reach).astype(int))
        masses.append(leak * (1 - seep) ** (lengths - 1) * (1 + seep * (life.rounds - lengths)))
    return np.bincount(np.concatenate(weights), np.concatenate(masses)).astype(float)


def with_leaky_pairs(plain: AttenuationMap, model: NoiseModel, rates: Floats, census: Census) -> AttenuationMap:
    return _WithBursts(plain, model, rates, census)


def leaky_check(model: NoiseModel, rates: Floats, shots: ShotSource) -> ModelCheck:
    """Of one experiment, at given rates."""
    pauli = rates[: model.without_leakage.num_parameters]
    windows = Windows(AttenuationMap(model.without_leakage), pauli)
    system, census = LeakySystem(model, windows), take_census(shots, pairs_to_watch(windows.attenuation_map.syndromes))
    system.set_leakage(rates)
    tubes = system.leaky[0].tubes
    tables = chain(windows.tables(windows.summarise(shots), pauli), tubes.tables(tubes.summarise(shots), rates))
    return check_model(with_leaky_pairs(windows.attenuation_map, model, rates, census), pauli, pauli, census, tables)
