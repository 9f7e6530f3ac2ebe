"""What a fit with leakage would reach, for `plan`."""

import math
from dataclasses import replace

import numpy as np

from qecid.estimator.inference import Bound, JointWindows, Windows, sampled_by_windows
from qecid.estimator.leakage.system import LeakySystem
from qecid.estimator.numerics import LARGEST_TOTAL, AttenuationMap, Floats, Quantities, RateMap
from qecid.identify import InputError, NoiseModel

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
