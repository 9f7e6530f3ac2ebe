"""The Pauli rates that fit a leaky model best, for decoders and for files that cannot hold leakage."""

import numpy as np

from qecid.estimator.fitting import Prior, fit_windows
from qecid.estimator.inference import Histograms, Windows
from qecid.estimator.leakage.views import Views
from qecid.estimator.numerics import LARGEST_TOTAL, AttenuationMap, Floats
from qecid.identify import NoiseModel
from qecid.identify.progress import stage

STAND_IN = "The decoder has the Pauli rates that best stand in for the leaky model."
_SHOTS = 1e7


def pauli_stand_in(model: NoiseModel, rates: Floats) -> tuple[NoiseModel, Floats]:
    """What a plain fit would find in very many shots of one experiment. A model without leakage stands for itself."""
    if model.leakage is None:
        return model, rates
    attenuation_map = AttenuationMap(model.without_leakage)
    pauli = attenuation_map.rate_map.capped(np.maximum(rates[: attenuation_map.model.num_parameters], 0), LARGEST_TOTAL)
    start = np.maximum(pauli, max(pauli.mean(), 1e-6) / 10)
    with stage("finding the best Pauli model"):
        windows = Windows(attenuation_map, start)
        plain = windows.cover.spans
        windows.set_spans(Views(model, windows.cover.detectors).spans(rates))
        sizes, patterns, counts = [np.zeros(1, np.int64)], [], []
        for _, chances in windows.distributions(pauli):
            rows, columns = np.nonzero(chances * _SHOTS > 0.1)
            sizes.append(np.bincount(rows, minlength=len(chances)))
            patterns.append(columns.astype(np.uint16))
            counts.append((chances[rows, columns] * _SHOTS).astype(np.float32))
        histograms = Histograms(
            np.cumsum(np.concatenate(sizes)), np.concatenate(patterns), np.concatenate(counts), windows.size
        )
        windows.set_spans(plain)
        fit = fit_windows(windows, histograms, start, Prior.dirichlet(attenuation_map.rate_map, start, 0))
    return attenuation_map.model, fit.rates
