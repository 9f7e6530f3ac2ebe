"""The rates that a fit expects, and where it starts."""

import numpy as np

from qecid.estimator.arrays import Shares
from qecid.estimator.compute import Floats
from qecid.identify import NoiseModel


def expected_rates(model: NoiseModel) -> Floats:
    """The target's own rates, or equal ones. None is zero, since EM cannot move a rate away from there."""
    own = _own_rates(model)
    typical = np.median(own[own > 0]) if (own > 0).any() else 0.01
    expected: Floats = np.maximum(np.nan_to_num(own, nan=typical), typical / 100)
    return expected


def starting_rates(model: NoiseModel, detection_rates: Floats) -> tuple[Floats, Floats]:
    """The centre of a prior, and where to start: the expected rates, scaled to fit the shots."""
    own, shares = _own_rates(model), Shares(model)
    start = shares.matched(expected_rates(model), detection_rates)
    # Nothing in the shots speaks of an error that flips no detector, so it keeps the rate that it was given.
    is_silent = np.bincount(model.error_parameter, np.diff(model.detectors.indptr), len(own)) == 0
    start = shares.capped(np.where(is_silent & ~np.isnan(own), own, start), 1)
    return np.where(np.isnan(own), start, own), start


def start_for_windows(shares: Shares, given: Floats, detection_rates: Floats) -> Floats:
    """A user's start, scaled to the shots: far above the truth, every window is noise and points nowhere."""
    return shares.matched(np.maximum(given, 1e-12), detection_rates)


def _own_rates(model: NoiseModel) -> Floats:
    return np.array([np.nan if rate is None else rate for rate in model.rates], np.float64)
