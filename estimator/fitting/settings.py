"""What the user asked of a fit, checked."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from qecid.estimator.fitting.pij import require_graph
from qecid.estimator.numerics import Floats, float_rates
from qecid.identify import InputError, NoiseModel
from qecid.identify.errors import one_of, quoted
from qecid.identify.model import refuse_leakage
from qecid.identify.rates import Rates

METHODS = ("auto", "em", "hard-em", "windows", "pij")


@dataclass(frozen=True)
class Settings:
    method: str
    init: Floats | None
    iterations: int | None
    prior_strength: float | None
    """Of a Dirichlet prior, in shots; None for a prior chosen from the data."""
    ranges: bool
    notes: tuple[str, ...] = ()


def checked_settings(
    model: NoiseModel, method: str, init: Rates | None, iterations: int | None, prior: float | str, ranges: bool
) -> Settings:
    method = one_of(method, METHODS, "method")
    if method not in ("auto", "windows") or iterations is not None:
        refuse_leakage(model, f"--method {method}" if iterations is None else "--iterations")
    strength = _prior_strength(model, method, iterations, prior)
    if init is None:
        return Settings(method, None, iterations, strength, ranges)
    # Leak and seep find their own start, so they may be given or not.
    count = model.without_leakage.num_parameters
    start = float_rates(
        replace(model, rates=model.rates[:count] + (Fraction(0),) * (len(model.rates) - count))
        if model.leakage
        else model,
        init,
    )
    return Settings(method, start.values[:count], iterations, strength, ranges, start.notes)


def _prior_strength(model: NoiseModel, method: str, iterations: int | None, prior: float | str) -> float | None:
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
