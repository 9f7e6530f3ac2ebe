"""Standard errors and 95% intervals from the shots alone, sound at few counts.

An interval holds each value x at which the estimate would be within 1.96 of the standard errors *that x implies*, as in
Wilson's interval for a proportion. The variance is computed at one point, and taken as a straight line in x from there.

That estimate is the unbounded one (see `Variances.unbounded`). It is the best fit itself unless many rates are fitted
at zero, and then it is free of the bias that those cause in the others.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from qecid.estimator.inference import Variances
from qecid.estimator.numerics import Floats, Quantities, RateMap

# Errors that others can imitate take several events to be seen once.
_MOST_EVENTS = 3
# A quantity this many standard errors above zero has enough counts for the unbounded estimate to be normal.
_WELL_MEASURED = 3
# Fewer rates at zero bias the others by under a standard error, and the bound then does more good than harm.
_MANY_AT_ZERO = 4


@dataclass(frozen=True)
class Intervals:
    """For each of the `Quantities`."""

    variances: Floats
    low: Floats
    high: Floats
    biases: Floats
    """For a well-measured quantity, by how many standard errors the best fit lies above the unbounded estimate."""


def reference_rates(rate_map: RateMap, rates: Floats, typical: Floats, shots: float) -> Floats:
    """Where to compute variances. An error that was never seen may still have its `typical` rate, up to one count."""
    one_count = 1 / (shots * rate_map.exposure + 2)
    least = np.clip(typical, one_count / 1000, one_count)
    return rate_map.capped(np.maximum(rates, least), 1 - 1 / (shots + 2))


def intervals(
    rate_map: RateMap, quantities: Quantities, rates: Floats, variances: Variances, shots: float
) -> Intervals:
    """Around the quantities' values at `rates`."""
    count, values = len(rates), quantities.values(rates)
    variance = np.nan_to_num(variances.per_shot, nan=1e100, posinf=1e100) / shots
    gradients = quantities.gradients(variances.rates)
    # What the errors add to each quantity, and what they take from it.
    adding, taking = (part @ variances.rates for part in (gradients.maximum(0), (-gradients).maximum(0)))
    size = np.maximum(adding + taking, 1e-300)
    divisors = np.ones(count)
    np.maximum.at(divisors, rate_map.model.error_parameter, rate_map.model.error_divisor)
    one_event = abs(gradients).multiply(divisors / rate_map.share_of_shots).max(axis=1).toarray().ravel() / shots

    # dV/dx. For a Poisson count it is what one event adds to x. It is at most V/x, since V is concave.
    growth = np.minimum(variance / size, _MOST_EVENTS * one_event)
    gentle = variance / (size + 2 * np.sqrt(variance))
    # Going down, the variance falls, unless more of some errors would lead there.
    share_taking = np.minimum(3 * taking / size, 1)
    growth_down = share_taking * growth - (1 - share_taking) * gentle
    is_near_one = np.flatnonzero(rates > 0.5)
    growth_down[is_near_one] = variance[is_near_one] / np.maximum(1 - variances.rates[is_near_one], 1e-300)

    z = NormalDist().inv_cdf(0.975) if variances.freedom is None else scipy.special.stdtrit(variances.freedom, 0.975)
    centre = _centre(quantities, values, variances)
    # At few counts the unbounded estimate is only rough, so the interval reaches around the best fit too.
    is_well_measured = np.minimum(np.abs(values), np.abs(centre)) ** 2 > _WELL_MEASURED**2 * variance
    low = np.where(is_well_measured, centre, np.minimum(centre, values)) - _reach(variance, growth_down, z)
    high = np.where(is_well_measured, centre, np.maximum(centre, values)) + _reach(variance, growth, z)
    bias = np.where(is_well_measured, values - centre, 0)
    low = np.where(quantities.is_never_negative, np.maximum(low, 0), low)
    high[:count] = np.minimum(high[:count], 1)
    # Two more counts, as Agresti and Coull add them, keep the standard error of a rare error from being too small.
    squared_error = variance + 2 * np.minimum(growth, one_event) ** 2 + bias**2
    biases = bias / np.sqrt(np.maximum(variance, 1e-300))
    return Intervals(squared_error, np.minimum(low, values), np.maximum(high, values), biases)


def _centre(quantities: Quantities, values: Floats, variances: Variances) -> Floats:
    """The unbounded estimate if many quantities press against zero, and else the best fit."""
    unbounded = variances.unbounded
    if unbounded is None:
        return values
    is_pressing = (unbounded < 0)[: len(quantities.is_learnable)] & quantities.is_learnable
    return np.where(np.isfinite(unbounded), unbounded, values) if is_pressing.sum() >= _MANY_AT_ZERO else values


def _reach(variance: Floats, growth: Floats, z: float) -> Floats:
    """The distance d at which d² = z² (variance + growth·d)."""
    half = z**2 * growth / 2
    distance: Floats = half + np.sqrt(half**2 + z**2 * variance)
    return distance
