"""The steps of a fit, in order: the rates, their intervals, ranges and answers, and the prior. Then the outliers.

Two fits may be made. All intervals are built around the *best fit*, which leaves out `--prior`. It keeps only a weak
prior on seepage, and any pseudo-counts without which it would not converge. The fit that is reported may be under a
prior, or stopped early, if the user asked for that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qecid.errors import quoted
from qecid.estimator.fitting.em import Fit, Prior
from qecid.estimator.fitting.fitters import Fitter, seen_errors
from qecid.estimator.fitting.intervals import Bounds, intervals, reference_rates, with_rows
from qecid.estimator.fitting.settings import Settings, Start
from qecid.estimator.fitting.shrinkage import choose_shrinkage
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.results.rates import FittedLeakage, Outlier
from qecid.progress import stage

if TYPE_CHECKING:
    from qecid.identify.ranges import Interval


_WIDEST_SPREAD_WORTH_SAYING = 10
"""If similar rates differ by more than this factor, the prior is simply called weak."""
_STOPPED = "There are no intervals, since --iterations stopped the run short of the best fit."
_PSEUDO_COUNTS = "The shots say too little for the fit to settle, so each rate got {:g} counts at its starting value."


@dataclass(frozen=True)
class Outcome:
    """Everything that a fit found. `values`, `variances` and each row of `ends` have an entry for each of the
    `Quantities`.
    """

    fit: Fit
    values: Floats
    variances: Floats
    best: Floats | None
    """The rates of the best fit, or None if the run was stopped early."""
    ends: Floats | None
    """The low and the high ends of the 95% intervals around the best fit, with shape (2, quantities)."""
    prior: str = "none"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    ranges: Mapping[int, Interval] = field(default_factory=dict)
    """The range of each rate that is not identifiable, by its position, if ranges were asked for."""
    answers: tuple[tuple[Interval, float | None], ...] = ()
    """For each question, its interval and any standard error."""
    leakage: FittedLeakage | None = None

    def moved_to(self, rates: Floats) -> Outcome:
        """A copy with other rates. The squared distance that each moved is added to its variance."""
        values = np.concatenate([rates, self.values[len(rates) :]])
        variances = self.variances + (values - self.values) ** 2
        return replace(self, fit=replace(self.fit, rates=rates), values=values, variances=variances)


def fit_with_intervals(fitter: Fitter, quantities: Quantities, start: Start, settings: Settings) -> Outcome:
    """Fit the rates as `settings` ask, and find their intervals, ranges and answers around the best fit."""
    model, shots, strength = quantities.model, fitter.num_shots, settings.prior_strength
    with stage("fitting"):
        fit, best = _fit_and_best_fit(fitter, start, settings)
    rates, rate_map = (best or fit).rates, RateMap(model)
    bounds, warnings = _bounds(quantities, rates, settings) if best else (None, ())
    # Near the fit, each end of a range or answer is a learnable function. Its error is found along with the others.
    with_ends = quantities.with_functions(bounds.tangents) if bounds else quantities
    with stage("finding standard errors"):
        variances = fitter.variances(with_ends, reference_rates(rate_map, rates, start.typical, shots), best or fit)
    fit = replace(fit, information=variances.information)
    found = intervals(rate_map, with_ends, rates, variances if best else replace(variances, unbounded=None), shots)
    count = len(quantities.is_learnable)
    if best is None:
        outcome = Outcome(fit, quantities.values(fit.rates), found.variances[:count], None, None, notes=(_STOPPED,))
        return _with_dirichlet_variances(outcome, start.centre, strength) if strength else outcome

    notes = (_PSEUDO_COUNTS.format(best.pseudo_counts),) if best.pseudo_counts else ()
    warnings += _warnings_of_zeros(quantities, found.biases[:count])
    if leakage := fitter.leakage_intervals(best, variances, quantities.identifiable):
        found = with_rows(found, with_ends, rates, leakage.rows, variances.by_short_bursts)
        warnings += tuple(leakage.warnings())
    del best  # Its information matrix is large, and no longer needed.
    ends = np.array([found.low, found.high])[:, :count]
    outcome = Outcome(fit, quantities.values(fit.rates), found.variances[:count], rates, ends, notes=notes)
    outcome = replace(outcome, warnings=warnings, leakage=leakage.by_qubit() if leakage else None)
    if bounds:
        values, errors = with_ends.values(rates), np.sqrt(found.variances[count:]).tolist()
        reach = (values - found.low)[count:], (found.high - values)[count:]
        answers = tuple((interval, None if at is None else errors[at]) for interval, at in bounds.intervals(*reach))
        outcome = replace(outcome, ranges=bounds.rate_ranges(*reach), answers=answers)
    if strength is None:
        with stage("fitting under the prior"):
            return _shrunk(outcome, fitter, quantities, start.centre)
    return _with_dirichlet_variances(outcome, start.centre, strength) if strength else outcome


def _fit_and_best_fit(fitter: Fitter, start: Start, settings: Settings) -> tuple[Fit, Fit | None]:
    """Return the fit that was asked for, and the best fit. The second is None if the run was stopped early."""
    strength, iterations = settings.prior_strength, settings.iterations
    if not (strength or fitter.is_biased):
        fit = fitter.fit(start.rates, None, iterations)
        return fit, fit if iterations is None or fit.converged else None
    prior = Prior.dirichlet(RateMap(fitter.model.without_leakage), start.centre, strength) if strength else None
    best = fitter.best_fit(start.rates) if iterations is None else None
    return fitter.fit(start.rates, prior, iterations, near=best), best


def _warnings_of_zeros(quantities: Quantities, biases: Floats) -> tuple[str, ...]:
    """Warn if rates that are held at zero bias another quantity by a standard error or more."""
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
    """Prepare the ranges and answers. If that fails, return a warning, since an extra must not cost the fit."""
    if not (settings.ranges or quantities.answers):
        return None, ()

    try:
        return Bounds(quantities, rates, of_rates=settings.ranges), ()
    except Exception as failure:
        return None, (f"There are no ranges, and the answers have no intervals, since they failed: {failure!r}.",)


def _with_dirichlet_variances(outcome: Outcome, centre: Floats, strength: float) -> Outcome:
    """Add the curvature of a Dirichlet prior, strength · centre/θ², to the information of each Pauli rate."""
    variances, count = outcome.variances.copy(), len(centre)
    of_prior = strength * centre / np.maximum(outcome.fit.rates[:count], 1e-150) ** 2
    variances[:count] = 1 / (1 / np.maximum(variances[:count], 1e-300) + of_prior)
    return replace(outcome, variances=variances, prior=f"Dirichlet, worth {strength:g} shots")


def _shrunk(outcome: Outcome, fitter: Fitter, quantities: Quantities, centre: Floats) -> Outcome:
    """Refit under a prior that is learned from the first fit, in which similar rates lean toward each other.

    No estimate may leave its interval. This is the limited translation rule of Efron and Morris (1971), and it protects
    a true outlier from the prior.
    """
    # The prior is about the Pauli rates, which come first. Any leakage stays as it is.
    model, paulis, count = quantities.model.without_leakage, slice(len(centre)), quantities.model.num_parameters
    first, rate_map, identifiable = outcome.fit.rates[paulis], RateMap(model), quantities.identifiable[paulis]
    first_variances = np.maximum(outcome.variances[paulis], 1e-300)
    shrinkage = choose_shrinkage(model, centre, first, first_variances, identifiable)
    if shrinkage is None or outcome.ends is None:
        return outcome
    start = rate_map.capped(shrinkage.blend(first, first_variances), 1)
    second = fitter.fit(start, Prior.gamma(rate_map, shrinkage.shapes, shrinkage.penalty), None, near=outcome.fit)
    # The peak of a skewed posterior lies below its mean, which would lower the total that the shots measure well.
    before, after = (seen_errors(model, one) for one in (first, second.rates))
    scaled = second.rates[paulis] * (before / after if before and after else 1)
    rates, variances = second.rates.copy(), outcome.variances.copy()
    rates[paulis] = rate_map.capped(np.where(identifiable, np.clip(scaled, *outcome.ends[:, paulis]), scaled), 1)
    variances[paulis] = shrinkage.posterior_variances(rates[paulis], first, first_variances)
    combinations = np.clip(quantities.combination_values(rates), *outcome.ends[:, count:])
    return replace(
        outcome,
        fit=Fit(rates, outcome.fit.iterations + second.iterations, outcome.fit.converged and second.converged),
        values=np.concatenate([rates, combinations]),
        variances=variances,
        prior=f"from the data: {_how_alike(shrinkage.typical_spread)}",
    )


def _how_alike(spread: float) -> str:
    if spread > _WIDEST_SPREAD_WORTH_SAYING:
        return "too weak to move most rates"
    return f"rates lean toward similar ones, which differ by about {spread:.0%}"


_LISTED = 10
"""The length of each list of outliers."""
_FALSE_ALARM_RATE = 0.01
"""The probability that any rate at all is called far from a given value that is right."""
_Z_OF_INTERVALS = NormalDist().inv_cdf(0.975)


def outliers(quantities: Quantities, outcome: Outcome) -> tuple[tuple[Outlier, ...], tuple[Outlier, ...]]:
    """List the highest rates, and the rates furthest from their given values.

    Both lists are ranked by the near end of each interval, so that a rate with few counts does not come first by
    chance.
    """
    model, names = quantities.model, quantities.names
    slopes = quantities.gradients(np.zeros(model.num_parameters))
    is_mean = quantities.is_learnable & ((-slopes).maximum(0).sum(axis=1) == 0) & (slopes.sum(axis=1) > 0)
    is_mean &= np.diff(slopes[:, model.without_leakage.num_parameters :].indptr) == 0  # leakage has its own list
    if outcome.ends is None or outcome.best is None or not is_mean.any():
        return (), ()
    scale = np.where(is_mean, slopes.sum(axis=1), np.nan)
    best, given = quantities.values(outcome.best) / scale, quantities.values(model.float_rates) / scale
    estimate, (low, high) = outcome.values / scale, np.maximum(outcome.ends / scale, 0)

    def first(scores: Floats, is_allowed: NDArray[np.bool_]) -> tuple[Outlier, ...]:
        allowed, found = np.flatnonzero(is_allowed), []
        for row in allowed[np.argsort(-scores[allowed], kind="stable")[:_LISTED]].tolist():
            weights = slopes[[row]]
            members = tuple(names[parameter] for parameter in weights.indices[np.argsort(-weights.data, kind="stable")])
            own = None if np.isnan(given[row]) else float(given[row])
            found.append(Outlier(names[row], members, float(estimate[row]), float(low[row]), float(high[row]), own))
        return tuple(found)

    widening = -NormalDist().inv_cdf(_FALSE_ALARM_RATE / 2 / int(is_mean.sum())) / _Z_OF_INTERVALS
    is_above, is_below = given < best - widening * (best - low), given > best + widening * (high - best)
    # The noise of a count is its square root, so a gap between square roots is fair to large and small rates alike.
    roots = np.sqrt(np.maximum(given, 0))
    gaps = np.where(is_above, np.sqrt(low) - roots, roots - np.sqrt(high))
    return first(low, low > 0), first(gaps, is_above | is_below)
