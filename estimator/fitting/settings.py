"""What the user asked of a fit, checked for sense, and the rates at which the fit starts."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qecid.errors import InputError, one_of, quoted
from qecid.estimator.fitting.pair_formulas import require_graph
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.rate_maps import RateMap, float_rates
from qecid.files.rates import Rates
from qecid.model.noise_model import NoiseModel, refuse_leakage


def expected_rates(model: NoiseModel) -> Floats:
    """The Pauli rates to expect: the target's own, or equal ones if it has none.

    None is zero, since EM cannot move a rate away from there.
    """
    model = model.without_leakage
    given = model.float_rates
    if model.is_joint and (untied := model.history.untied):  # experiments may give a shared rate different values
        own = untied.float_rates[untied.error_parameter]
        given = np.bincount(model.error_parameter, own) / np.bincount(model.error_parameter)
    typical = np.median(given[given > 0]) if (given > 0).any() else 0.01
    expected: Floats = np.maximum(np.nan_to_num(given, nan=typical), typical / 100)
    return expected


@dataclass(frozen=True)
class Start:
    """Three sets of Pauli rates that a fit needs before it begins."""

    centre: Floats
    """The rates toward which any prior pulls."""
    typical: Floats
    """The expected rates, scaled so that detectors fire as often as they did."""
    rates: Floats
    """Where the fit starts."""


def choose_start(model: NoiseModel, init: Floats | None, detection_rates: Floats) -> Start:
    """Start at the user's `init`, or else at the target's own rates scaled to the observed detection rates."""
    given, rate_map = model.float_rates, RateMap(model)
    typical = rate_map.scaled_to_detection_rates(expected_rates(model), detection_rates)
    # Nothing in the shots speaks of an error that flips no detector, so it keeps the rate that it was given.
    typical = rate_map.capped(np.where(~rate_map.is_visible & ~np.isnan(given), given, typical), 1)
    if init is not None:
        return Start(init, typical, init)
    return Start(np.where(np.isnan(given), typical, given), typical, typical)


def start_for_windows(rate_map: RateMap, given: Floats, detection_rates: Floats) -> Floats:
    """Scale a user's start to the shots. Far above the truth, every window looks uniform and has no gradient."""
    return rate_map.scaled_to_detection_rates(np.maximum(given, 1e-12), detection_rates)


METHODS = ("auto", "em", "hard-em", "windows", "pij")


@dataclass(frozen=True)
class Settings:
    """The arguments of `estimate` that steer the fit. `notes` says what was assumed in reading them."""

    method: str
    init: Floats | None = None
    iterations: int | None = None
    prior_strength: float | None = None
    """The weight of a Dirichlet prior in shots, or None for a prior that is chosen from the data."""
    ranges: bool = False
    notes: tuple[str, ...] = ()


def checked_settings(
    model: NoiseModel, method: str, init: Rates | None, iterations: int | None, prior: float | str, ranges: bool
) -> Settings:
    """Check the arguments of `estimate` against the model and each other, and raise InputError if they clash."""
    method = one_of(method, METHODS, "method")
    if method not in ("auto", "windows") or iterations is not None:
        refuse_leakage(model, f"--method {method}" if iterations is None else "--iterations")
    if method not in ("auto", "windows") and model.is_joint:
        raise InputError(f"several experiments are fitted through windows, not by {method}. Leave --method out.")
    strength = _prior_strength(model, method, iterations, prior)
    if init is None:
        return Settings(method, None, iterations, strength, ranges)
    # Leak and seep find their own start, so they may be given or not.
    count = model.without_leakage.num_parameters
    with_no_leakage = model.rates[:count] + (Fraction(0),) * (model.num_parameters - count)
    start = float_rates(replace(model, rates=with_no_leakage) if model.leakage else model, init)
    return Settings(method, start.values[:count], iterations, strength, ranges, start.notes)


def _prior_strength(model: NoiseModel, method: str, iterations: int | None, prior: float | str) -> float | None:
    """Read `prior`. `auto` means no prior for a code, and for methods whose raw behaviour is wanted."""
    if iterations is not None and iterations < 0:
        raise InputError(f"the number of iterations is at least 0, not {iterations}.")
    try:
        strength = None if prior == "auto" else float(prior)
    except ValueError:
        strength = -1
    if strength is not None and not 0 <= strength < math.inf:
        raise InputError(f"the prior is `auto` or a number of shots, at least 0, not {quoted(prior)}.")
    if method == "pij":
        require_graph(model)
        if strength or iterations is not None:
            raise InputError("pij is a closed form, so it takes no --prior and no --iterations.")
        return 0
    if strength is None and (model.code is not None or iterations is not None or method == "hard-em"):
        return 0
    return strength
