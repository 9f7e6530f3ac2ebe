"""`sample`: shots from a noise model."""

from typing import Unpack, cast

from qecid.estimator.several import rates_of_each
from qecid.estimator.shots.simulation import seed_of, simulated_shots
from qecid.estimator.shots.store import Shots
from qecid.files.rates import Rates
from qecid.files.targets import LoadOptions, Target, load


def sample(
    target: Target | None = None,
    *,
    shots: int,
    at: Rates | None = None,
    seed: int | None = None,
    **options: Unpack[LoadOptions],
) -> Shots:
    """Draws shots from a noise model.

    Args:
        target: The code, circuit or list of experiments, as for `load`.
        shots: How many to draw, of each experiment.
        at: The rates, as for `verify`. By default the target's own.
        seed: The same seed gives the same shots. By default they are new each time.
        options: The keywords of `load`.

    Returns:
        The detection events and the true logical flips. Several experiments give a list with the shots of each, as
        `estimate` and `decode` take them.

    >>> sample("repetition:3", noise="x", at={"q0:X": 1, "q1:X": 0, "q2:X": 0}, shots=2).detectors.astype(int)
    array([[1, 0],
           [1, 0]])
    >>> sample(["repetition:3", "repetition:4"], noise="x", at=0.1, shots=5)
    [<Shots: 5 of 2 detectors>, <Shots: 5 of 3 detectors>]
    """
    model = load(target, **options)
    each, whole = rates_of_each(model, at)
    drawn = []
    for number, (experiment, rates) in enumerate(zip(model.experiments, each, strict=True)):
        drawn.append(simulated_shots(experiment.model, rates.values, shots, seed_of(model, number, seed)))
        drawn[-1].warnings = (whole or rates).notes + (whole or rates).warnings
    return cast(Shots, drawn) if model.is_joint else drawn[0]
