"""Simulated circuits with log-normal rates, and the peer package correlation-analysis."""

import numpy as np
import stim
from numpy.typing import NDArray

from qecid import gf2
from qecid.identify import NoiseModel, load


def surface_code(rounds: int, distance: int = 3, p: float = 0.005) -> stim.Circuit:
    kinds = [
        "after_clifford_depolarization",
        "after_reset_flip_probability",
        "before_measure_flip_probability",
        "before_round_data_depolarization",
    ]
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, **dict.fromkeys(kinds, p)
    )


def with_rates(model: NoiseModel, rates: NDArray[np.float64]) -> stim.DetectorErrorModel:
    lines = [f"error({rate!r}) {name}" for name, rate in zip(model.parameters, rates.tolist(), strict=True)]
    places = model.dem.get_detector_coordinates().items()
    return stim.DetectorErrorModel("\n".join(lines + [f"detector({', '.join(map(str, xs))}) D{d}" for d, xs in places]))


def experiment(
    circuit: stim.Circuit, sigma: float, seed: int
) -> tuple[stim.DetectorErrorModel, stim.DetectorErrorModel]:
    """A flat model, which is all that an estimator is given, and the true one."""
    model = load(circuit)
    truth = np.array(model.rates, float) * np.random.default_rng(seed).lognormal(0, sigma, model.num_parameters)
    return with_rates(model, np.full(len(truth), 0.001)), with_rates(model, truth)


def peer_rates(model: NoiseModel, events: NDArray[np.bool_]) -> NDArray[np.float64]:
    import correlation

    edges = [frozenset(syndrome) for syndrome in gf2.supports(model.detectors)]
    result = correlation.cal_high_order_correlations(events, edges)
    return np.array([result.get(edge) for edge in edges])
