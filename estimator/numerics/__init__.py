"""The model in floating point, and the means of computing with it: kernels, threads, clusters and solvers."""

from qecid.estimator.numerics import vectors
from qecid.estimator.numerics.arrays import Array, Floats
from qecid.estimator.numerics.attenuations import LARGEST_TOTAL, AttenuationMap
from qecid.estimator.numerics.cluster import as_finished, connected, in_order
from qecid.estimator.numerics.compiling import kernel
from qecid.estimator.numerics.linear import solve, solve_columns
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rates import FloatRates, RateMap, float_rates
from qecid.estimator.numerics.threads import (
    Result,
    in_threads,
    num_threads,
    over_ranges,
    serial_linear_algebra,
    set_threads,
)

__all__ = [
    "LARGEST_TOTAL",
    "Array",
    "AttenuationMap",
    "FloatRates",
    "Floats",
    "Quantities",
    "RateMap",
    "Result",
    "as_finished",
    "connected",
    "float_rates",
    "in_order",
    "in_threads",
    "kernel",
    "num_threads",
    "over_ranges",
    "serial_linear_algebra",
    "set_threads",
    "solve",
    "solve_columns",
    "vectors",
]
