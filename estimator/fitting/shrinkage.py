"""A prior around the given rates, whose strength is chosen from the data (empirical Bayes).

A first fit without a prior gives an estimate and a variance for each rate θ_i. Rates that belong to the same error in
different rounds form a group. The first estimates are treated as independent, and modelled as follows, where Gamma(a)
has the shape a and the mean 1, and so the relative variance 1/a:

    ln t_i = b₀ + b₁ ln(given rate_i) + b(detectors flipped)     the trend, a regression over all rates
    g      ~ Gamma(between)                                      one factor for each group
    θ_i    ~ t_i · g · Gamma(within)                             the true rate
    n_i    ~ Poisson(N_i θ_i)                                    the first estimate, times N_i

N_i is the number of shots in which counting the error directly would give the first fit's variance. With small prior
odds, a rate is instead a fault of the device, and comes from a very broad distribution.

The prior for θ_i is a gamma distribution with the mean and the variance that this model predicts from the rest of its
group, without θ_i's own estimate. The two shapes are those under which these predictions are best. So if the given
rates and the other rounds say nothing useful, the prior is wide and has little effect. A rate that is likely to be a
fault is left to the data, and has no say in the prediction of any other.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy
from numpy.typing import NDArray

from qecid import gf2
from qecid.estimator.numerics.compiling import Floats
from qecid.model.noise_model import NoiseModel
from qecid.model.parts import same_in_each_round

_FEWEST_RATES = 30
"""With fewer usable rates than this, their scatter is too uncertain to choose a prior from."""

_SHAPES = np.geomspace(0.3, 1000, 15)
"""The gamma shapes that are tried. They range from a relative width of about 180% to one of about 3%."""

_RATES_SAMPLED = 4000
"""In a large model, the shapes are chosen on an evenly spaced sample of at least this many rates, to save time."""

_BIAS_NEAR_ZERO = 0.6
"""The bias of an estimate near zero, in standard errors. A larger value weakens the prior of rarely seen errors."""

_FITTED_NUMBERS = 5
"""Roughly how many numbers are fitted to make the predictions.

Each is taken to add 1/(total count) to the prior's relative variance, which weakens a prior learned from few events.
"""

_FAULT_ODDS = 0.01
"""The prior odds that a rate is a fault. Higher odds leave more rates to the data, and so shrink less."""

_FAULT_SHAPE = 0.15
"""The gamma shape for a fault. It is below all of `_SHAPES`, so that a fault can have almost any size."""

_ROUNDS_OF_REWEIGHTING = 3
"""How often the trend and the shapes are fitted, each time with less weight on the faults found so far."""


@dataclass(frozen=True)
class Shrinkage:
    """A gamma prior for each rate, with the mean `shapes` / `penalty`. A rate without a prior has zeros.

    Attributes:
        shapes: The shape of each prior, which acts as a pseudo-count.
        penalty: The rate parameter of each prior, which acts as a number of pseudo-shots.
        ordinary: The posterior probability that each rate is not a fault.
    """

    shapes: Floats
    penalty: Floats
    ordinary: Floats

    @property
    def typical_spread(self) -> float:
        """The standard deviation of the median prior, relative to its mean."""
        return float(np.median(self.shapes[self.shapes > 0]) ** -0.5)

    def blend(self, first: Floats, variances: Floats) -> Floats:
        """Combine each `first` estimate with its prior as if the rates were independent, to start the second fit.

        The result is (N · first + shape) / (N + penalty), where N is the number of shots that would give the
        `variances`.
        """
        shots = np.maximum(first, np.sqrt(variances)) / np.maximum(variances, 1e-300)
        blended = (first * shots + self.shapes) / np.maximum(shots + self.penalty, 1e-300)
        return np.where(self.shapes > 0, blended, first)

    def posterior_variances(self, rates: Floats, first: Floats, variances: Floats) -> Floats:
        """Return each rate's posterior variance around the shrunk `rates`.

        For an ordinary rate, the precisions of the data and of the prior add. For a fault, the `first` estimate and its
        `variances` hold instead. The two cases are weighted by `ordinary`.
        """
        # A rate that is lost in the noise may well be as large as its prediction.
        plausible = np.minimum(self.shapes / np.maximum(self.penalty, 1e-150), 2 * np.sqrt(variances))
        sizes = np.maximum(np.maximum(rates, plausible), 1e-150)
        shrunk = 1 / (1 / np.maximum(_variances_at(sizes, first, variances), 1e-300) + self.shapes / sizes**2)
        mixed = self.ordinary * shrunk + (1 - self.ordinary) * (variances + (rates - first) ** 2)
        # A small fault can pass for an ordinary rate, so keep the first estimate within two standard errors.
        widened: Floats = np.maximum(mixed, (rates - first) ** 2 / 4)
        return widened


def choose_shrinkage(
    model: NoiseModel, given: Floats, first: Floats, variances: Floats, usable: NDArray[np.bool_]
) -> Shrinkage | None:
    """Choose a gamma prior for each rate, by the model that the module describes.

    Args:
        model: The noise model, which gives each rate's group and the number of detectors that it flips.
        given: The rates that were given before the fit, one for each parameter.
        first: The estimates of a fit without a prior.
        variances: The variances of those estimates, for all shots together and not per shot.
        usable: Which rates may get a prior and inform it. These are the identifiable ones.

    Returns:
        The priors, or None if too few rates are usable, or ordinary, to judge a prior by.
    """
    usable = usable & (given > 0) & (variances > 0)
    if usable.sum() < _FEWEST_RATES or not first[usable].any():
        return None
    estimates = first[usable]
    usable_variances = variances[usable]
    features = _features(model, given)[usable]
    groups = np.unique(same_in_each_round(model)[usable], return_inverse=True)[1]
    ordinary = np.ones(len(estimates))
    best = None
    for _ in range(_ROUNDS_OF_REWEIGHTING):
        trend = _regression(features, estimates, usable_variances, ordinary)
        counts = _as_counts(estimates, usable_variances, trend, groups, ordinary)
        best = _best_shapes(counts, best)
        means, shapes = counts.predictions(*best)
        ordinary = scipy.special.expit(np.subtract(*_Mixture(counts.seen).log_probabilities(means, shapes)))
    if ordinary.sum() < _FEWEST_RATES / 2:
        return None
    # The total is known far better than any one rate, so scale the predictions to agree with it.
    means *= (ordinary @ estimates) / (ordinary @ (means / counts.shots))
    # 1/shape is a relative variance. Add the predictions' own uncertainty to it, and weaken the prior of likely faults.
    shapes = ordinary / (1 / shapes + _bias_near_zero(means) ** 2 + _FITTED_NUMBERS / (ordinary @ counts.seen + 1))
    result = Shrinkage(np.zeros(len(first)), np.zeros(len(first)), np.zeros(len(first)))
    result.shapes[usable], result.ordinary[usable] = shapes, ordinary
    result.penalty[usable] = shapes * counts.shots / means
    return result


# The trend


def _features(model: NoiseModel, given: Floats) -> Floats:
    """Return the regression's design matrix, with a row for each rate.

    The columns are the logarithm of the given rate, a constant, and an indicator for each number of flipped detectors
    that at least 8 rates share.
    """
    weights = np.zeros(model.num_parameters, int)
    np.maximum.at(weights, model.error_parameter, np.diff(model.detectors.indptr))
    common = np.flatnonzero(np.bincount(weights) >= 8)
    return np.column_stack([np.log(np.maximum(given, 1e-300)), np.ones(len(given)), *(weights == w for w in common)])


def _regression(features: Floats, estimates: Floats, variances: Floats, ordinary: Floats) -> Floats:
    """Return the trend: a log-linear fit of the rates' means, by iteratively reweighted least squares.

    The weights allow each rate to stray from the trend by about half its size, besides its sampling variance. Each rate
    counts in proportion to its probability of being `ordinary`.
    """

    def fitted(logs: Floats, weights: Floats) -> Floats:
        weighted = features.T * (weights**2 * ordinary)
        coefficients = np.linalg.lstsq(weighted @ features, weighted @ logs, rcond=1e-13)[0]
        return np.clip(features @ coefficients, -60, 0)

    logs = fitted(np.log(estimates + np.sqrt(variances)), np.ones(len(estimates)))
    for _ in range(8):
        means = np.exp(logs)
        weights = means / np.sqrt(_variances_at(means, estimates, variances) + means**2 / 4)
        logs = fitted(logs + np.minimum(estimates / means - 1, 10), weights)
    trend: Floats = np.exp(logs)
    return trend


def _variances_at(rates: Floats, estimates: Floats, variances: Floats) -> Floats:
    """Convert the `variances` of the `estimates` to those that estimates equal to `rates` would have.

    A variance grows in proportion to its rate, once that rate is more than about two standard errors above zero.
    """
    noise = 2 * np.sqrt(variances)
    result: Floats = variances * (rates + noise) / np.maximum(estimates + noise, 1e-300)
    return result


# The scatter around the trend


@dataclass(frozen=True)
class _PoissonCounts:
    """The first estimates as Poisson counts. Each array has one entry for each usable rate.

    Attributes:
        seen: The count n_i, which is the estimate times `shots`.
        expected: The count that the trend predicts.
        typical: The count that the trend predicts once it is scaled to the level of the rate's own group.
        shots: The number N_i of shots in which direct counting would give the estimate's variance.
        groups: The index of the rate's group.
        ordinary: The probability that the rate is not a fault.
    """

    seen: Floats
    expected: Floats
    typical: Floats
    shots: Floats
    groups: gf2.Ints
    ordinary: Floats

    def predictions(self, within: float, between: float, some: slice = slice(None)) -> tuple[Floats, Floats]:
        """Predict each count in `some` from the rest of its group, and return the means and the gamma shapes.

        Rates scatter around their group with the shape `within`, and groups around the trend with the shape `between`.
        """
        weights = self.ordinary / (1 + self.typical / within)
        seen, due = (between + self._sum_of_others(weights * counts, some) for counts in (self.seen, self.expected))
        return self.expected[some] * seen / due, 1 / (1 / within + (1 + 1 / within) / seen)

    def _sum_of_others(self, values: Floats, some: slice) -> Floats:
        """Return, for each rate in `some`, the sum of `values` over the other rates of its group."""
        return np.maximum(np.bincount(self.groups, values)[self.groups[some]] - values[some], 0)


def _as_counts(
    estimates: Floats, variances: Floats, trend: Floats, groups: gf2.Ints, ordinary: Floats
) -> _PoissonCounts:
    """Express the estimates as Poisson counts.

    The variances are taken at each group's level, so that an estimate that happens to be low does not seem more
    precise.
    """
    # A trace of each estimate stays, so that a group of nothing but faults still has a level.
    seen, due = (np.bincount(groups, (ordinary + 1e-6) * rates) for rates in (estimates, trend))
    level = trend * np.maximum(seen / np.maximum(due, 1e-300), 0.1)[groups]
    shots = level / _variances_at(level, estimates, variances)
    return _PoissonCounts(estimates * shots, trend * shots, level * shots, shots, groups, ordinary)


class _Mixture:
    """The distribution of the counts: a narrow negative binomial for an ordinary rate, and a broad one for a fault.

    A Poisson count n, whose mean is gamma distributed with the mean m and the shape a, is negative binomial:

        P(n) = Γ(n + a) / (Γ(a) n!) · (1 + m/a)^(−a) · (1 + a/m)^(−n)

    The factor 1/n! is the same in every comparison, and is left out. A fault's mean is the larger of m and n.
    """

    def __init__(self, counts: Floats) -> None:
        self._counts = counts
        self._fault_terms = self._log_choices(_FAULT_SHAPE) + np.log(_FAULT_ODDS)

    def log_probabilities(self, means: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        """Return the log-probability of each count as an ordinary rate, and as a fault times the prior odds of that."""
        broad = self._fault_terms + self._log_powers(np.maximum(means, self._counts), _FAULT_SHAPE)
        return self._log_choices(shapes) + self._log_powers(means, shapes), broad

    def log_likelihood(self, means: Floats, shapes: Floats) -> float:
        """Return the log-likelihood of all counts under the mixture, up to a constant."""
        narrow, broad = self.log_probabilities(means, shapes)
        # This equals np.logaddexp, and is several times as fast.
        return float((np.maximum(narrow, broad) + np.log1p(np.exp(-np.abs(narrow - broad)))).sum())

    def _log_choices(self, shapes: Floats | float) -> Floats:
        """Return ln(Γ(n + a) / Γ(a)) for each count."""
        logs: Floats = scipy.special.gammaln(self._counts + shapes) - scipy.special.gammaln(shapes)
        return logs

    def _log_powers(self, means: Floats, shapes: Floats | float) -> Floats:
        """Return ln((1 + m/a)^(−a) (1 + a/m)^(−n)) for each count."""
        logs: Floats = -shapes * np.log1p(means / shapes) - self._counts * np.log1p(shapes / means)
        return logs


def _best_shapes(counts: _PoissonCounts, start: tuple[float, float] | None) -> tuple[float, float]:
    """Return the shapes within and between groups under which the counts are likeliest.

    The search climbs through the grid `_SHAPES`, one shape at a time, from `start` or from the middle.
    """
    some = slice(None, None, max(len(counts.seen) // _RATES_SAMPLED, 1))
    mixture = _Mixture(counts.seen[some])
    # A few rates cannot justify a very tight prior, so the shape is at most a quarter of their number.
    choices: list[float] = _SHAPES[len(counts.seen) / 4 >= _SHAPES].tolist()

    @cache
    def log_likelihood(shapes: tuple[float, float]) -> float:
        return mixture.log_likelihood(*counts.predictions(*shapes, some))

    def neighbours(shape: float) -> list[float]:
        return choices[max(choices.index(shape) - 1, 0) : choices.index(shape) + 2]

    best, before = start or (choices[len(choices) // 2],) * 2, None
    while best != before:
        before = best
        best = max([best, *((within, best[1]) for within in neighbours(best[0]))], key=log_likelihood)
        best = max([best, *((best[0], between) for between in neighbours(best[1]))], key=log_likelihood)
    return best


def _bias_near_zero(counts: Floats) -> Floats:
    """Return the relative bias of a prediction whose expected count is `counts`.

    First estimates cannot be negative, so those near zero are too high on average, and so are predictions made from
    them. The bias is about half of their standard error, and fades once an error is seen a few times.
    """
    bias: Floats = _BIAS_NEAR_ZERO * np.exp(-counts / 6) / np.sqrt(counts)
    return bias
