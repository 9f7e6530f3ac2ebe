"""The rates that a fit expects, and where it starts."""

from dataclasses import dataclass

import numpy as np

from qecid.estimator.numerics import Floats, RateMap
from qecid.identify import NoiseModel


def expected_rates(model: NoiseModel) -> Floats:
    """The target's own rates, or equal ones. None is zero, since EM cannot move a rate away from there."""
    given = model.float_rates
    if model.experiments and (untied := model.history.untied):  # which may give a shared rate different values
        own = untied.float_rates[untied.error_parameter]
        given = np.bincount(model.error_parameter, own) / np.bincount(model.error_parameter)
    typical = np.median(given[given > 0]) if (given > 0).any() else 0.01
    expected: Floats = np.maximum(np.nan_to_num(given, nan=typical), typical / 100)
    return expected


@dataclass(frozen=True)
class Start:
    centre: Floats
    """Of any prior."""
    typical: Floats
    """The expected rates, scaled to fit the shots."""
    rates: Floats
    """Where the fit starts."""


def choose_start(model: NoiseModel, init: Floats | None, detection_rates: Floats) -> Start:
    given, rate_map = model.float_rates, RateMap(model)
    typical = rate_map.scaled_to_detection_rates(expected_rates(model), detection_rates)
    # Nothing in the shots speaks of an error that flips no detector, so it keeps the rate that it was given.
    is_silent = np.bincount(model.error_parameter, np.diff(model.detectors.indptr), len(given)) == 0
    typical = rate_map.capped(np.where(is_silent & ~np.isnan(given), given, typical), 1)
    if init is not None:
        return Start(init, typical, init)
    return Start(np.where(np.isnan(given), typical, given), typical, typical)


def start_for_windows(rate_map: RateMap, given: Floats, detection_rates: Floats) -> Floats:
    """A user's start, scaled to the shots: far above the truth, every window is noise and points nowhere."""
    return rate_map.scaled_to_detection_rates(np.maximum(given, 1e-12), detection_rates)
