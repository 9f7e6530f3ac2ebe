"""Pauli stand-ins for leakage, for the parts of qecid that know only Pauli errors.

Decoders and DEM files cannot hold leakage, so they get the *effective Pauli model*: the Pauli rates that a fit without
leakage would find on the leaky device. The model check tests pairs of detectors, so it gets one more error on each pair
that bursts correlate.
"""

from functools import partial

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.estimator.engines.window_cover import Histograms
from qecid.estimator.engines.windows import Windows
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.leakage.windows import BurstsInWindows
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap
from qecid.estimator.shots.statistics import DetectionStatistics
from qecid.model.noise_model import NoiseModel
from qecid.progress import stage

EFFECTIVE_MODEL_NOTE = "The decoder has the Pauli rates that best stand in for the leaky model."
_SHOTS = 1e7
"""The expected counts of this many shots stand for the exact distribution. Patterns too rare for it are left out."""


def effective_pauli_model(model: NoiseModel, rates: Floats) -> tuple[NoiseModel, Floats]:
    """The model of one experiment without its leakage, and the rates with which that best fits the leaky model.

    No shots are simulated: the windows are fitted to their expected counts. A model without leakage is returned as it
    is.
    """
    if model.leakage is None:
        return model, rates
    attenuation_map = AttenuationMap(model.without_leakage)
    pauli = attenuation_map.rate_map.capped(np.maximum(rates[: attenuation_map.model.num_parameters], 0), LARGEST_TOTAL)
    start = np.maximum(pauli, max(pauli.mean(), 1e-6) / 10)
    with stage("finding the best Pauli model"):
        windows = Windows(attenuation_map, start)
        leaky = windows.with_bursts(BurstsInWindows(model, windows.cover.detectors).spans(rates))
        sizes, patterns, counts = [np.zeros(1, np.int64)], [], []
        for _, probabilities in leaky.distributions(pauli):
            rows, columns = np.nonzero(probabilities * _SHOTS > 0.1)
            sizes.append(np.bincount(rows, minlength=len(probabilities)))
            patterns.append(columns.astype(np.uint16))
            counts.append((probabilities[rows, columns] * _SHOTS).astype(np.float32))
        histograms = Histograms(
            np.cumsum(np.concatenate(sizes)), np.concatenate(patterns), np.concatenate(counts), windows.size
        )
        fit = fit_windows(windows, histograms, start)
    return attenuation_map.model, fit.rates


_PAIRS_AT_ONCE = 30_000
"""Pairs of detectors are handled in pieces of this size, which bounds the memory."""


class _WithBursts(AttenuationMap):
    """The plain attenuations, followed by a fixed one for each pair of detectors that bursts flip together."""

    def __init__(
        self, plain: AttenuationMap, model: NoiseModel, rates: Floats, statistics: DetectionStatistics
    ) -> None:
        assert model.leakage is not None
        self.model, self.rate_map, self._plain = plain.model, plain.rate_map, plain
        reach = sparse.vstack(
            [sparse.csr_array(interval.detectors.sum(axis=0)[None] > 0) for interval in model.leakage.reset_intervals],
            "csr",
        )
        pairs = statistics.pairs.only(statistics.pairs.sum_over(reach, np.ones(reach.shape[0])) > 0)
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
    """For each pair of detectors, the attenuation that bursts add to the pattern that flips both."""
    bursts = BurstsInWindows(model, pairs)
    of_both = np.where(bursts.bases[:, 1] > 0, 0.5, bursts.bases[:, 0] == 3) * bursts.means(rates)
    return np.bincount(np.repeat(np.arange(len(pairs)), np.diff(bursts.starts)), of_both, len(pairs)).astype(float)


def _mass_of_bursts(model: NoiseModel, rates: Floats) -> Floats:
    """The mean number of bursts in a shot by their weight, counting every detector that a burst could flip."""
    assert model.leakage is not None
    weights, masses = [], []
    for interval, (leak, seep) in zip(model.leakage.reset_intervals, rates[model.leakage.parameters], strict=True):
        lengths, reach = np.arange(1, interval.rounds + 1), len(np.unique(interval.detectors.indices))
        weights.append(np.minimum(np.ceil(reach / interval.rounds * (lengths + 1)), reach).astype(int))
        masses.append(leak * (1 - seep) ** (lengths - 1) * (1 + seep * (interval.rounds - lengths)))
    return np.bincount(np.concatenate(weights), np.concatenate(masses)).astype(float)


def with_leaky_pairs(
    plain: AttenuationMap, model: NoiseModel, rates: Floats, statistics: DetectionStatistics
) -> AttenuationMap:
    """The attenuations that the model check expects of one experiment: the `plain` ones, and those of any bursts."""
    return plain if model.leakage is None else _WithBursts(plain, model, rates, statistics)
