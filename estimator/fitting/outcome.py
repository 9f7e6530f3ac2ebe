"""A fit under the prior that was asked for, with intervals that owe nothing to any prior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qecid.estimator.fitting.em import Fit
from qecid.estimator.fitting.few_shots import seen_errors
from qecid.estimator.fitting.fitters import Fitting
from qecid.estimator.fitting.intervals import intervals, reference_rates
from qecid.estimator.fitting.prior import Prior
from qecid.estimator.fitting.settings import Settings
from qecid.estimator.fitting.shrinkage import choose_shrinkage
from qecid.estimator.fitting.start import Start
from qecid.estimator.numerics import Floats, Quantities, RateMap
from qecid.identify.errors import quoted
from qecid.identify.progress import stage

if TYPE_CHECKING:
    from qecid.estimator.fitting.bounds import Bounds
    from qecid.identify.questions import Interval

_WIDEST_SPREAD_WORTH_SAYING = 10
_STOPPED = "There are no intervals, since --iterations stopped the run short of the best fit."
_STEADIED = "The shots say too little for the fit to settle, so each rate got {:g} counts at its starting value."


@dataclass(frozen=True)
class Outcome:
    """The arrays hold each of the `Quantities`."""

    fit: Fit
    values: Floats
    variances: Floats
    best: Floats | None
    """The rates that fit the shots alone, unless the run was stopped early."""
    ends: Floats | None
    """The low and the high ends of the intervals around those."""
    prior: str = "none"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    ranges: Mapping[int, Interval] = field(default_factory=dict)
    """Of the rates that are not identifiable, if asked for."""
    answers: tuple[tuple[Interval, float | None], ...] = ()
    """For each question, its interval and any standard error."""

    def moved_to(self, rates: Floats) -> Outcome:
        """With other rates, whose standard errors include how far they were moved."""
        values = np.concatenate([rates, self.values[len(rates) :]])
        variances = self.variances + (values - self.values) ** 2
        return replace(self, fit=replace(self.fit, rates=rates), values=values, variances=variances)


def fit_with_intervals(
    fitter: Fitting, quantities: Quantities, shots: int, start: Start, settings: Settings
) -> Outcome:
    rate_map, centre = RateMap(quantities.model), start.centre
    strength, iterations = settings.prior_strength, settings.iterations
    with stage("fitting"):
        fit = fitter.fit(start.rates, Prior.dirichlet(rate_map, centre, strength) if strength else None, iterations)
        if strength or fitter.is_biased:
            best = fitter.best_fit(start.rates) if iterations is None else None
        else:
            best = fit if iterations is None or fit.converged else None
    rates = (best or fit).rates
    bounds, failures = _bounds(quantities, rates, settings) if best else (None, ())
    followed = quantities.with_functions(bounds.followers) if bounds else quantities
    with stage("finding standard errors"):
        variances = fitter.variances(followed, reference_rates(rate_map, rates, start.typical, shots))
    variances = variances if best else replace(variances, unbounded=None)
    found, count = intervals(rate_map, followed, rates, variances, shots), len(quantities.is_learnable)
    outcome = Outcome(fit, quantities.values(fit.rates), found.variances[:count], None, None, notes=(_STOPPED,))
    if best is not None:
        notes: tuple[str, ...] = (_STEADIED.format(best.steadying_counts),) if best.steadying_counts else ()
        notes += _notes_on_bias(quantities, found.biases[:count])
        outcome = replace(outcome, best=rates, ends=np.array([found.low, found.high])[:, :count], notes=notes)
    outcome = replace(outcome, warnings=failures)
    if bounds:
        values, errors = followed.values(rates), np.sqrt(found.variances[count:]).tolist()
        reach = (values - found.low)[count:], (found.high - values)[count:]
        answers = tuple((interval, None if at is None else errors[at]) for interval, at in bounds.intervals(*reach))
        outcome = replace(outcome, ranges=bounds.rate_ranges(*reach), answers=answers)
    if strength is None:
        with stage("fitting under the prior"):
            return _shrunk(outcome, fitter, quantities, centre)
    return _with_dirichlet_variances(outcome, centre, strength) if strength else outcome


def _notes_on_bias(quantities: Quantities, biases: Floats) -> tuple[str, ...]:
    biases = np.where(quantities.is_learnable, biases, 0)
    worst = int(np.abs(biases).argmax())
    if abs(biases[worst]) < 1:
        return ()
    name, side = quoted(quantities.names[worst]), "high" if biases[worst] > 0 else "low"
    return (
        f"Many rates are near zero, and none can be fitted below it. That biases others: {name} comes out too {side}. "
        "The intervals are corrected for this, and the standard errors include it.",
    )


def _bounds(quantities: Quantities, rates: Floats, settings: Settings) -> tuple[Bounds | None, tuple[str, ...]]:
    """They are an extra, whose failure must not cost the fit."""
    if not (settings.ranges or quantities.answers):
        return None, ()
    from qecid.estimator.fitting.bounds import Bounds

    try:
        return Bounds(quantities, rates, of_rates=settings.ranges), ()
    except Exception as failure:
        return None, (f"There are no ranges, and the answers have no intervals, since they failed: {failure!r}.",)


def _with_dirichlet_variances(outcome: Outcome, centre: Floats, strength: float) -> Outcome:
    variances, count = outcome.variances.copy(), len(centre)
    of_prior = strength * centre / np.maximum(outcome.fit.rates, 1e-150) ** 2
    variances[:count] = 1 / (1 / np.maximum(variances[:count], 1e-300) + of_prior)
    return replace(outcome, variances=variances, prior=f"Dirichlet, worth {strength:g} shots")


def _shrunk(outcome: Outcome, fitter: Fitting, quantities: Quantities, centre: Floats) -> Outcome:
    """Refitted under a prior from the data, which may move no estimate out of its interval (Efron and Morris, 1971)."""
    first, rate_map, count = outcome.fit.rates, RateMap(quantities.model), len(centre)
    first_variances = np.maximum(outcome.variances[:count], 1e-300)
    shrinkage = choose_shrinkage(quantities.model, centre, first, first_variances, quantities.identifiable)
    if shrinkage is None or outcome.ends is None:
        return outcome
    start = rate_map.capped(shrinkage.blend(first, first_variances), 1)
    second = fitter.fit(start, Prior.gamma(rate_map, shrinkage.shapes, shrinkage.penalty), None)
    # The peak of a skewed posterior lies below its mean, which would lower the total that the shots measure well.
    before, after = (seen_errors(quantities.model, one) for one in (first, second.rates))
    rates = second.rates * (before / after if before and after else 1)
    rates = rate_map.capped(np.where(quantities.identifiable, np.clip(rates, *outcome.ends[:, :count]), rates), 1)
    combinations = np.clip(quantities.combination_values(rates), *outcome.ends[:, count:])
    variances = shrinkage.posterior_variances(rates, first, first_variances)
    return replace(
        outcome,
        fit=Fit(rates, outcome.fit.iterations + second.iterations, outcome.fit.converged and second.converged),
        values=np.concatenate([rates, combinations]),
        variances=np.concatenate([variances, outcome.variances[count:]]),
        prior=f"from the data: {_how_alike(shrinkage.typical_spread)}",
    )


def _how_alike(spread: float) -> str:
    if spread > _WIDEST_SPREAD_WORTH_SAYING:
        return "too weak to move most rates"
    return f"rates lean toward similar ones, which differ by about {spread:.0%}"
