"""`estimate`: from shots to rates with standard errors."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecid.estimator.arrays import Shares, float_rates
from qecid.estimator.calibration import calibrated
from qecid.estimator.cluster import connected
from qecid.estimator.compute import Floats
from qecid.estimator.diagnostics import check_model, detector_warnings
from qecid.estimator.em import Fit
from qecid.estimator.field import LARGEST_TOTAL, Field
from qecid.estimator.learnable import Learnable
from qecid.estimator.methods import ByEM, ByWindows, exact_inference
from qecid.estimator.pairs import count_pairs, pairs_to_watch
from qecid.estimator.pij import fit_pij, require_graph
from qecid.estimator.prior import Prior
from qecid.estimator.result import Estimate, Rate
from qecid.estimator.shots import read_shots
from qecid.estimator.shrinkage import choose_shrinkage
from qecid.identify import InputError, NoiseModel, load
from qecid.identify.errors import one_of, quoted
from qecid.identify.rates import Rates

METHODS = ("auto", "em", "hard-em", "windows", "pij")
_MOST_DETECTORS_TO_PAIR_ON_A_TREE = 700
_NOT_CONVERGED = "The fit did not converge, so the rates may still be off. Try other starting rates with --init."
_HEAVY = (
    "The rates of channel {} total 1/2 or more, where other rates may give the same shots. "
    "If that is not expected, start from small rates."
)
_BIASED = "Hard assignments are biased, and the standard errors do not include that bias."
_UNEXPLAINED = "The fit does not explain the shots, so the rates are effective ones and their errors are too small."
_CALIBRATED = "{:,} rates near unexplained correlations were adjusted for decoding; --no-rescale keeps the fit."


@dataclass(frozen=True)
class _Outcome:
    fit: Fit
    variances: Floats
    prior: str = "none"


def estimate(
    target: object = None,
    shots: Any = None,
    *,
    method: str = "auto",
    init: Rates | None = None,
    iterations: int | None = None,
    prior: float | str = "auto",
    rescale: bool = True,
    scheduler: Any = None,
    **options: Any,
) -> Estimate:
    """Learns the rates from shots.

    Args:
        target, options: As for `load`.
        shots: Anything that `read_shots` takes or returns.
        method: `em`, `hard-em`, `windows` or `pij`. `auto` is EM on small models and concatenated codes, else windows.
        init: The starting rates, and the centre of the prior. By default the target's own, scaled to the shots.
        iterations: Runs exactly this many plain steps instead of running to convergence.
        prior: A Dirichlet prior worth this many shots; 0 for none. `auto` chooses one from the data for circuits and
            detector error models, and none for codes.
        rescale: Where a device does not follow its detector error model, adjusts the rates to suit a decoder.
        scheduler: The address of a Dask scheduler, or a client, on which to count shards of the shots.

    >>> from qecid.estimator import sample
    >>> fitted = estimate("five-qubit", sample("five-qubit", at=0.02, shots=100_000, seed=1))
    >>> all(abs(rate.estimate - 0.02) < 4 * rate.stderr for rate in fitted.rates)
    True
    """
    model = load(target, **options)
    method = one_of(method, METHODS, "method")
    strength = _checked_settings(model, method, iterations, prior)
    given = None if init is None else float_rates(model, init)
    inference = None if method in ("windows", "pij") else exact_inference(model, at_any_cost=method != "auto")
    shots = read_shots(model, shots)
    learnable, shares = Learnable(model), Shares(model)
    is_large_tree = inference is not None and model.num_detectors > _MOST_DETECTORS_TO_PAIR_ON_A_TREE
    field = None if is_large_tree else Field(model)
    warnings = learnable.warnings

    with connected(scheduler) as client:
        no_pairs = np.zeros(0, np.int64)
        pairs = count_pairs(
            shots, pairs_to_watch(field.syndromes) if field is not None else (no_pairs, no_pairs), client
        )
        detection_rates = pairs.singles / len(shots)
        centre, start = (given, given) if given is not None else starting_rates(model, detection_rates)
        fitter: ByEM | ByWindows | None = None
        if inference is not None:
            fitter = ByEM(inference, shots, hard=method == "hard-em")
        elif field is not None and method != "pij":
            if given is not None and iterations is None:
                start = start_for_windows(shares, given, detection_rates)
            fitter = ByWindows(field, shots, pairs, start, client)
    if fitter is not None:
        outcome = _fit(fitter, model, learnable, centre, start, strength, iterations)
    else:
        assert field is not None
        rates, variances, cuts = fit_pij(field, shots, start, learnable)
        outcome, warnings = _Outcome(Fit(rates, 0, True), variances), warnings + cuts

    rates, check, notes = outcome.fit.rates, None, list(shots.notes)
    # A fit that was stopped early, biased or held by a given prior would fail the check through no fault of the model.
    is_best_fit = (outcome.fit.converged or iterations is None) and method != "hard-em" and not strength
    if field is not None and is_best_fit:
        check = check_model(field, rates, pairs, fitter.tables(rates) if fitter else ())
    if rescale and check and not check.fits and isinstance(fitter, ByWindows) and iterations is None:
        adjusted = calibrated(model, rates, pairs)
        notes += [_CALIBRATED.format(int((adjusted != rates).sum()))] * (adjusted is not rates)
        outcome = replace(outcome, fit=replace(outcome.fit, rates=adjusted))
    warnings += detector_warnings(model, pairs)
    heavy = np.flatnonzero(shares.of_channels @ rates >= LARGEST_TOTAL - 1e-9)
    warnings += [_HEAVY.format(quoted(model.channel_names[channel])) for channel in heavy[:1]]
    warnings += [_NOT_CONVERGED] * (not outcome.fit.converged and iterations is None)
    warnings += [_BIASED] * (method == "hard-em") + [_UNEXPLAINED] * (check is not None and not check.fits)
    return Estimate(
        model=model,
        method=method if method != "auto" else "windows" if inference is None else "em",
        inference=fitter.name if fitter else "pairs",
        shots=len(shots),
        iterations=outcome.fit.iterations,
        converged=outcome.fit.converged,
        rates=_rates(model, learnable, outcome),
        combinations=_combinations(learnable, outcome),
        prior=outcome.prior,
        warnings=tuple(warnings),
        log_likelihood=fitter.log_likelihood(rates) if fitter else None,
        check=check,
        notes=tuple(notes),
    )


def starting_rates(model: NoiseModel, detection_rates: Floats) -> tuple[Floats, Floats]:
    """The centre of a prior, and where to start: the target's own rates, or equal ones, scaled to fit the shots."""
    own = np.array([np.nan if rate is None else rate for rate in model.rates], np.float64)
    typical = np.median(own[own > 0]) if (own > 0).any() else 0.01
    # EM cannot move a rate away from zero.
    start = Shares(model).matched(np.maximum(np.nan_to_num(own, nan=typical), typical / 100), detection_rates)
    # Nothing in the shots speaks of an error that flips no detector, so it keeps the rate that it was given.
    is_silent = np.bincount(model.error_parameter, np.diff(model.detectors.indptr), len(own)) == 0
    start = Shares(model).capped(np.where(is_silent & ~np.isnan(own), own, start), 1)
    return np.where(np.isnan(own), start, own), start


def start_for_windows(shares: Shares, given: Floats, detection_rates: Floats) -> Floats:
    """A user's start, scaled to the shots: far above the truth, every window is noise and points nowhere."""
    return shares.matched(np.maximum(given, 1e-12), detection_rates)


def _checked_settings(model: NoiseModel, method: str, iterations: int | None, prior: float | str) -> float | None:
    """The strength of the prior, or None to choose it from the data."""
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
    if strength is None and (model.code is not None or iterations is not None or method == "hard-em"):
        return 0
    return strength


def _fit(
    fitter: ByEM | ByWindows,
    model: NoiseModel,
    learnable: Learnable,
    centre: Floats,
    start: Floats,
    strength: float | None,
    iterations: int | None,
) -> _Outcome:
    shares = Shares(model)
    first = fitter.fit(start, Prior.dirichlet(shares, centre, strength) if strength else None, iterations)
    variances = fitter.variances(learnable, first.rates)
    own = variances[: model.num_parameters]
    if strength:
        own[:] = 1 / (1 / np.maximum(own, 1e-300) + strength * centre / np.maximum(first.rates, 1e-150) ** 2)
        return _Outcome(first, variances, f"Dirichlet, worth {strength:g} shots")
    shrinkage = None if strength == 0 else choose_shrinkage(model, centre, first.rates, own, learnable.identifiable)
    if shrinkage is None:
        return _Outcome(first, variances)
    # The rates that the prior would give by itself, each weighed against its first estimate, are a close start.
    shots = np.maximum(first.rates, np.sqrt(own)) / np.maximum(own, 1e-300)
    blend = (first.rates * shots + shrinkage.shapes) / np.maximum(shots + shrinkage.penalty, 1e-300)
    start = shares.capped(np.where(shrinkage.shapes > 0, blend, first.rates), 1)
    second = fitter.fit(start, Prior.gamma(shares, shrinkage.shapes, shrinkage.penalty), None)
    own[:] = shrinkage.posterior_variances(second.rates, first.rates, np.maximum(own, 1e-300))
    fit = replace(second, iterations=first.iterations + second.iterations)
    return _Outcome(fit, variances, f"from the data: a typical rate is predicted to {shrinkage.typical_spread:.0%}")


def _rates(model: NoiseModel, learnable: Learnable, outcome: _Outcome) -> tuple[Rate, ...]:
    errors = np.minimum(np.sqrt(np.nan_to_num(outcome.variances[: model.num_parameters], nan=1)), 0.5)
    columns = model.parameters, outcome.fit.rates.tolist(), errors.tolist(), learnable.identifiable.tolist()
    return tuple(
        Rate(name, rate, error if known else None, known) for name, rate, error, known in zip(*columns, strict=True)
    )


def _combinations(learnable: Learnable, outcome: _Outcome) -> tuple[Rate, ...]:
    values = learnable.combination_values(outcome.fit.rates).tolist()
    errors = np.sqrt(np.nan_to_num(outcome.variances[len(outcome.fit.rates) :], nan=np.finfo(float).max)).tolist()
    rows = zip(learnable.combinations, values, errors, strict=True)
    return tuple(Rate(combination.expression, value, error, True) for combination, value, error in rows)
