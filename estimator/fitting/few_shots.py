"""The bias of a fit to few shots, which explains two errors that coincide as one, and so finds too few."""

import math

import numpy as np

from qecid.estimator.fitting.fitters import Fitter
from qecid.estimator.numerics import Floats, RateMap
from qecid.estimator.shots import Held, Simulation
from qecid.identify import NoiseModel

# With more counts a rate, the bias is lost in any device's own changes.
_AMPLE_COUNTS = 20
_FEWEST_ERRORS = 10
_ERRORS_SIMULATED = 2000
_MOST_FITS = 20
_LEAST_BIAS = 0.02


def seen_errors(model: NoiseModel, rates: Floats) -> float:
    """How many errors with a syndrome a shot has on average."""
    return float(RateMap(model).error_probabilities(rates) @ (np.diff(model.detectors.indptr) > 0))


def bias_warnings(model: NoiseModel, fitter: Fitter, shots: int, typical: Floats, fitted: Floats) -> list[str]:
    """Measured by fitting as many simulated shots, at the `typical` rates, whose errors are known."""
    is_visible = np.diff(model.detectors.indptr) > 0

    def errors_at(rates: Floats) -> float:
        return shots * seen_errors(model, rates)

    due = errors_at(typical)
    if not _FEWEST_ERRORS <= due <= _AMPLE_COUNTS * model.num_parameters or fitter.is_biased:
        return []
    found = happened = 0.0
    for seed in range(min(math.ceil(_ERRORS_SIMULATED / due), _MOST_FITS)):
        simulation = Simulation(model, typical, shots, seed)
        drawn = [simulation.draw_with_errors(start) for start in simulation.starts]
        happened += sum(float((errors @ is_visible).sum()) for _, errors in drawn)
        found += errors_at(fitter.best_fit_to(Held(*(detectors for (detectors, _), _ in drawn)), typical).rates)
    bias, noise = found / max(happened, 1) - 1, 1 / math.sqrt(max(errors_at(fitted), due))
    # The measured bias is itself noisy, so it is said from well below the standard error.
    if abs(bias) < max(0.4 * noise, _LEAST_BIAS):
        return []
    return [
        f"With so few shots the estimates are biased: they add up to about {abs(bias):.0%} too "
        f"{'little' if bias < 0 else 'much'}, where chance alone gives {noise:.0%}. Each interval still holds. "
        "More shots or fewer rates, as under --tie-by parts, cure it."
    ]
