"""A prior around the given model, with its strength chosen from the data (empirical Bayes).

A first fit gives each rate with its variance. Rates are then predicted in two steps: by a regression on the given
rate and the number of detectors flipped, and by the same error's rates in other rounds. How well these predictions
do, on rates that they have not seen, sets the strength. A model that says nothing useful ends up with no pull.

A rate far from its prediction is taken for a fault of the device. It is left to the data, and has no say in the
prediction of any other.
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
_SHAPES = np.geomspace(0.3, 1000, 15)
_SAMPLE = 4000
_BIAS_NEAR_ZERO = 0.6
_FITTED_NUMBERS = 5
_OUTLIER_ODDS = 0.01
_OUTLIER_SHAPE = 0.15
_ROUNDS_OF_REWEIGHTING = 3


@dataclass(frozen=True)
class Shrinkage:
    """A gamma prior for each rate: `shapes` pseudo-counts, and `penalty` pseudo-shots."""

    shapes: Floats
    penalty: Floats
    ordinary: Floats
    """The probability that each rate is no fault."""

    @property
    def typical_spread(self) -> float:
        """The relative width of the median prior."""
        return float(np.median(self.shapes[self.shapes > 0]) ** -0.5)

    def blend(self, first: Floats, variances: Floats) -> Floats:
        """Each rate's prior weighed against its `first` estimate, as if the rates were independent."""
        shots = np.maximum(first, np.sqrt(variances)) / np.maximum(variances, 1e-300)
        blended = (first * shots + self.shapes) / np.maximum(shots + self.penalty, 1e-300)
        return np.where(self.shapes > 0, blended, first)

    def posterior_variances(self, rates: Floats, first: Floats, variances: Floats) -> Floats:
        """Around the shrunk `rates`. If one is a fault, its `first` estimate and variance hold instead."""
        # A rate that is lost in the noise may well be as large as its prediction.
        plausible = np.minimum(self.shapes / np.maximum(self.penalty, 1e-150), 2 * np.sqrt(variances))
        sizes = np.maximum(np.maximum(rates, plausible), 1e-150)
        shrunk = 1 / (1 / np.maximum(_variances_at(sizes, first, variances), 1e-300) + self.shapes / sizes**2)
        mixed = self.ordinary * shrunk + (1 - self.ordinary) * (variances + (rates - first) ** 2)
        # A small fault passes for an ordinary rate, so what the shots say stays within two standard errors.
        honest: Floats = np.maximum(mixed, (rates - first) ** 2 / 4)
        return honest


def choose_shrinkage(
    model: NoiseModel, given: Floats, first: Floats, variances: Floats, usable: NDArray[np.bool_]
) -> Shrinkage | None:
    """None if too few rates are `usable` to judge a prior by."""
    usable = usable & (given > 0) & (variances > 0)
    if usable.sum() < _FEWEST_RATES or not first[usable].any():
        return None
    estimates, errors, features = first[usable], variances[usable], _features(model, given)[usable]
    groups = np.unique(same_in_each_round(model)[usable], return_inverse=True)[1]
    ordinary, best = np.ones(len(estimates)), None
    for _ in range(_ROUNDS_OF_REWEIGHTING):
        trend = _regression(features, estimates, errors, ordinary)
        counts = _as_counts(estimates, errors, trend, groups, ordinary)
        best = _best_shapes(counts, best)
        means, shapes = counts.predictions(*best)
        ordinary = scipy.special.expit(np.subtract(*_Mixture(counts.seen).parts(means, shapes)))
    if ordinary.sum() < _FEWEST_RATES / 2:
        return None
    # The total is known far better than any one rate.
    means *= (ordinary @ estimates) / (ordinary @ (means / counts.shots))
    shapes = ordinary / (1 / shapes + _bias_near_zero(means) ** 2 + _FITTED_NUMBERS / (ordinary @ counts.seen + 1))
    result = Shrinkage(np.zeros(len(first)), np.zeros(len(first)), np.zeros(len(first)))
    result.shapes[usable], result.ordinary[usable] = shapes, ordinary
    result.penalty[usable] = shapes * counts.shots / means
    return result


@dataclass(frozen=True)
class _Counts:
    """Each estimate as a Poisson count, from as many clean shots as would give its variance."""

    seen: Floats
    expected: Floats
    """By the regression."""
    typical: Floats
    """By the rate's own group."""
    shots: Floats
    groups: gf2.Ints
    ordinary: Floats

    def predictions(self, within: float, between: float, some: slice = slice(None)) -> tuple[Floats, Floats]:
        """Each count's mean and gamma shape, from the rest of its group.

        Rates scatter around their group with the gamma shape `within`, and groups around the regression with `between`.
        """
        weights = self.ordinary / (1 + self.typical / within)
        seen, due = (between + self._sum_of_others(weights * counts, some) for counts in (self.seen, self.expected))
        return self.expected[some] * seen / due, 1 / (1 / within + (1 + 1 / within) / seen)

    def _sum_of_others(self, values: Floats, some: slice) -> Floats:
        return np.maximum(np.bincount(self.groups, values)[self.groups[some]] - values[some], 0)


def _as_counts(estimates: Floats, variances: Floats, trend: Floats, groups: gf2.Ints, ordinary: Floats) -> _Counts:
    # A trace of each estimate stays, so that a group of nothing but faults still has a level.
    seen, due = (np.bincount(groups, (ordinary + 1e-6) * rates) for rates in (estimates, trend))
    level = trend * np.maximum(seen / np.maximum(due, 1e-300), 0.1)[groups]
    shots = level / _variances_at(level, estimates, variances)
    return _Counts(estimates * shots, trend * shots, level * shots, shots, groups, ordinary)


def _best_shapes(counts: _Counts, start: tuple[float, float] | None) -> tuple[float, float]:
    """The shapes within and between groups under which the counts are likeliest, found by climbing."""
    some = slice(None, None, max(len(counts.seen) // _SAMPLE, 1))
    mixture = _Mixture(counts.seen[some])
    # A few rates cannot vouch for a very tight prior.
    choices: list[float] = _SHAPES[len(counts.seen) / 4 >= _SHAPES].tolist()

    @cache
    def log_likelihood(shapes: tuple[float, float]) -> float:
        return mixture.log_likelihood(*counts.predictions(*shapes, some))

    def beside(shape: float) -> list[float]:
        return choices[max(choices.index(shape) - 1, 0) : choices.index(shape) + 2]

    best, before = start or (choices[len(choices) // 2],) * 2, None
    while best != before:
        before = best
        best = max([best, *((within, best[1]) for within in beside(best[0]))], key=log_likelihood)
        best = max([best, *((best[0], between) for between in beside(best[1]))], key=log_likelihood)
    return best


def _bias_near_zero(counts: Floats) -> Floats:
    """First estimates cannot be negative, so those near zero are too high, and so are predictions made of them.

    The relative bias is about half their standard error, and fades once an error is seen a few times.
    """
    bias: Floats = _BIAS_NEAR_ZERO * np.exp(-counts / 6) / np.sqrt(counts)
    return bias


def _variances_at(rates: Floats, estimates: Floats, variances: Floats) -> Floats:
    """A variance grows with its rate, once that stands out of the noise."""
    noise = 2 * np.sqrt(variances)
    result: Floats = variances * (rates + noise) / np.maximum(estimates + noise, 1e-300)
    return result


def _features(model: NoiseModel, given: Floats) -> Floats:
    weights = np.zeros(model.num_parameters, int)
    np.maximum.at(weights, model.error_parameter, np.diff(model.detectors.indptr))
    common = np.flatnonzero(np.bincount(weights) >= 8)
    return np.column_stack([np.log(np.maximum(given, 1e-300)), np.ones(len(given)), *(weights == w for w in common)])


def _regression(features: Floats, estimates: Floats, variances: Floats, ordinary: Floats) -> Floats:
    """A log-linear fit of the mean by reweighted least squares, in which each rate may stray by about half its size."""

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


class _Mixture:
    """Each count is negative binomial: narrowly for an ordinary rate, and broadly for a fault of any size."""

    def __init__(self, counts: Floats) -> None:
        self._counts = counts
        self._of_faults = self._log_choices(_OUTLIER_SHAPE) + np.log(_OUTLIER_ODDS)

    def parts(self, means: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        """The log-probability of each count as the one and as the other, without the term of the count alone."""
        broad = self._of_faults + self._log_powers(np.maximum(means, self._counts), _OUTLIER_SHAPE)
        return self._log_choices(shapes) + self._log_powers(means, shapes), broad

    def log_likelihood(self, means: Floats, shapes: Floats) -> float:
        narrow, broad = self.parts(means, shapes)
        # Several times as fast as np.logaddexp.
        return float((np.maximum(narrow, broad) + np.log1p(np.exp(-np.abs(narrow - broad)))).sum())

    def _log_choices(self, shapes: Floats | float) -> Floats:
        logs: Floats = scipy.special.gammaln(self._counts + shapes) - scipy.special.gammaln(shapes)
        return logs

    def _log_powers(self, means: Floats, shapes: Floats | float) -> Floats:
        logs: Floats = -shapes * np.log1p(means / shapes) - self._counts * np.log1p(shapes / means)
        return logs
