"""`sample`: shots from a noise model."""

from typing import Unpack

from qecid.estimator.numerics.rate_maps import float_rates
from qecid.estimator.shots.simulation import simulated_shots
from qecid.estimator.shots.store import Shots
from qecid.files.rates import Rates
from qecid.files.targets import LoadOptions, Target, load
from qecid.model.noise_model import require_one_experiment


def sample(
    target: Target | None = None,
    *,
    shots: int,
    at: Rates | None = None,
    seed: int | None = None,
    **options: Unpack[LoadOptions],
) -> Shots:
    """Detection events and true logical flips. `target` and `options` are as for `load`.

    >>> sample("repetition:3", noise="x", at={"q0:X": 1, "q1:X": 0, "q2:X": 0}, shots=2).detectors.astype(int)
    array([[1, 0],
           [1, 0]])
    """
    model = load(target, **options)
    require_one_experiment(model, "sample")
    rates = float_rates(model, at)
    drawn = simulated_shots(model, rates.values, shots, seed)
    drawn.warnings = rates.notes + rates.warnings
    return drawn
