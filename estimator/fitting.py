"""`estimate`: from shots to rates with standard errors and intervals."""

import math
from typing import Any

import numpy as np

from qecid.estimator.arrays import Shares, float_rates
from qecid.estimator.calibration import calibrated
from qecid.estimator.census import take_census
from qecid.estimator.cluster import connected
from qecid.estimator.diagnostics import check_model, detector_warnings
from qecid.estimator.field import LARGEST_TOTAL, Field
from qecid.estimator.learnable import Learnable
from qecid.estimator.methods import ByEM, ByPairs, ByWindows, Fitter, exact_inference
from qecid.estimator.outcome import Outcome, fit_with_intervals
from qecid.estimator.pairs import pairs_to_watch
from qecid.estimator.pij import require_graph
from qecid.estimator.result import Estimate, Rate
from qecid.estimator.shots import read_shots
from qecid.estimator.start import expected_rates, start_for_windows, starting_rates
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
_TRY_RESCALE = " For a matching decoder, --rescale may give better weights."
_RESCALED = (
    "{:,} rates near unexplained correlations were moved off the fit, for matching. The intervals are the fit's."
)


def estimate(
    target: object = None,
    shots: Any = None,
    *,
    method: str = "auto",
    init: Rates | None = None,
    iterations: int | None = None,
    prior: float | str = "auto",
    rescale: bool = False,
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
        rescale: Where a device does not follow its detector error model, moves the rates off the fit to suit matching.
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
    expected = expected_rates(model) if given is None else given

    with connected(scheduler) as client:
        no_pairs = np.zeros(0, np.int64)
        census = take_census(shots, (no_pairs, no_pairs) if field is None else pairs_to_watch(field.syndromes), client)
        centre, typical = starting_rates(model, census.detection_rates)
        centre, start = (centre, typical) if given is None else (given, given)
        fitter: Fitter
        if inference is not None:
            fitter = ByEM(inference, shots, hard=method == "hard-em")
        elif method == "pij":
            assert field is not None
            fitter = ByPairs(field, shots)
        else:
            assert field is not None
            if given is not None and iterations is None:
                start = start_for_windows(shares, given, census.detection_rates)
            fitter = ByWindows(field, shots, expected, client)
    outcome = fit_with_intervals(fitter, learnable, len(shots), centre, start, typical, strength, iterations)

    check, notes = None, [*shots.notes, *outcome.notes]
    if field is not None and outcome.best is not None and not (fitter.is_biased or strength):
        check = check_model(field, outcome.best, expected_rates(model), census, fitter.tables(outcome.best))
    can_rescale = bool(check and not check.fits) and fitter.name == "windows" and iterations is None
    can_rescale &= model.kind == "dem" and model.num_parameters == model.num_errors
    if rescale and can_rescale:
        moved = calibrated(model, outcome.fit.rates, census.pairs)
        if count := int((moved != outcome.fit.rates).sum()):
            outcome = outcome.moved_to(moved)
            notes.append(_RESCALED.format(count))
    warnings = [*learnable.warnings, *outcome.fit.warnings, *detector_warnings(model, census.pairs)]
    warnings += _fit_warnings(shares, outcome, iterations, is_biased=fitter.is_biased)
    if check and not check.fits:
        warnings += [finding.description for finding in check.findings]
        warnings.append(_UNEXPLAINED + _TRY_RESCALE if can_rescale and not rescale else _UNEXPLAINED)
    rows = _rows(model, learnable, outcome)
    return Estimate(
        model=model,
        method=fitter.method,
        inference=fitter.name,
        shots=len(shots),
        iterations=outcome.fit.iterations,
        converged=outcome.fit.converged,
        rates=rows[: model.num_parameters],
        combinations=rows[model.num_parameters :],
        prior=outcome.prior,
        warnings=tuple(warnings),
        log_likelihood=fitter.log_likelihood(outcome.fit.rates),
        check=check,
        notes=tuple(notes),
    )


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
        return 0
    if strength is None and (model.code is not None or iterations is not None or method == "hard-em"):
        return 0
    return strength


def _fit_warnings(shares: Shares, outcome: Outcome, iterations: int | None, *, is_biased: bool) -> list[str]:
    warnings = []
    heavy = np.flatnonzero(shares.of_channels @ outcome.fit.rates >= LARGEST_TOTAL - 1e-9)
    if len(heavy):
        warnings.append(_HEAVY.format(quoted(shares.model.channel_names[heavy[0]])))
    if not outcome.fit.converged and iterations is None:
        warnings.append(_NOT_CONVERGED)
    if is_biased:
        warnings.append(_BIASED)
    return warnings


def _rows(model: NoiseModel, learnable: Learnable, outcome: Outcome) -> tuple[Rate, ...]:
    """Every rate, then every combination."""
    names = [*model.parameters, *(combination.expression for combination in learnable.combinations)]
    is_known = [*learnable.identifiable.tolist(), *[True] * len(learnable.combinations)]
    errors = np.sqrt(outcome.variances)
    errors[: model.num_parameters] = np.minimum(errors[: model.num_parameters], 0.5)
    ends = [(None, None)] * len(names) if outcome.ends is None else outcome.ends.T.tolist()
    columns = names, outcome.values.tolist(), errors.tolist(), is_known, ends
    return tuple(
        Rate(name, value, error, True, low, high) if known else Rate(name, value, None, False)
        for name, value, error, known, (low, high) in zip(*columns, strict=True)
    )
