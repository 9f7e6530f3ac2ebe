"""A prior around the given model, with its strength chosen from the data (empirical Bayes).

A first fit gives each rate with its variance. Rates are then predicted in two steps: by a regression on the given
rate and the number of detectors flipped, and by the same error's rates in other rounds. How well these predictions
do, on rates that they have not seen, sets the strength. A model that says nothing useful ends up with no pull.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln

from qecid.estimator.compute import Floats
from qecid.identify import NoiseModel, gf2
from qecid.identify.noise.gates import gate_of

_FEWEST_RATES = 30
_SHAPES = np.geomspace(0.3, 1000, 15)
_SAMPLE = 4000
_BIAS_NEAR_ZERO = 0.6
_FITTED_NUMBERS = 5
# A rate far from its prediction is taken for a fault of the device, and left to the data.
_OUTLIER_ODDS = 0.01
_OUTLIER_SHAPE = 0.15


@dataclass(frozen=True)
class Shrinkage:
    """A gamma prior for each rate: `shapes` pseudo-counts, and `penalty` pseudo-shots."""

    shapes: Floats
    penalty: Floats

    @property
    def typical_spread(self) -> float:
        """The relative width of the median prior."""
        return float(np.median(self.shapes[self.shapes > 0]) ** -0.5)

    def posterior_variances(self, rates: Floats, first: Floats, variances: Floats) -> Floats:
        """For the shrunk `rates`, from the `first` fit's variances."""
        # A rate that is lost in the noise may well be as large as its prediction.
        plausible = np.minimum(self.shapes / np.maximum(self.penalty, 1e-150), 2 * np.sqrt(variances))
        sizes = np.maximum(np.maximum(rates, plausible), 1e-150)
        result: Floats = 1 / (1 / np.maximum(_variances_at(sizes, first, variances), 1e-300) + self.shapes / sizes**2)
        return result


def choose_shrinkage(
    model: NoiseModel, given: Floats, first: Floats, variances: Floats, usable: NDArray[np.bool_]
) -> Shrinkage | None:
    """None if too few rates are `usable` to judge a prior by."""
    usable = usable & (given > 0) & (variances > 0)
    if usable.sum() < _FEWEST_RATES or not first[usable].any():
        return None
    estimates, errors = first[usable], variances[usable]
    trend = _regression(_features(model, given)[usable], estimates, errors)
    rounds = np.unique(same_in_each_round(model)[usable], return_inverse=True)[1]
    # Each estimate is treated as a Poisson count from as many clean shots as would give its variance.
    level = trend * (np.bincount(rounds, estimates) / np.maximum(np.bincount(rounds, trend), 1e-300))[rounds]
    level = np.maximum(level, trend / 10)
    shots = level / _variances_at(level, estimates, errors)
    counts, expected = estimates * shots, trend * shots

    def predict(within: float, between: float) -> tuple[Floats, Floats]:
        """Each count's mean and gamma shape, from the other rounds alone."""
        weights = 1 / (1 + level * shots / within)
        seen = between + np.bincount(rounds, weights * counts)[rounds] - weights * counts
        due = between + np.bincount(rounds, weights * expected)[rounds] - weights * expected
        return expected * seen / due, 1 / (1 / within + (1 + 1 / within) / seen)

    some = slice(None, None, max(len(counts) // _SAMPLE, 1))

    def fit_of(within: float, between: float) -> float:
        means, shapes = predict(within, between)
        return float(np.logaddexp(*_mixture(counts[some], means[some], shapes[some])).sum())

    # A few rates cannot vouch for a very tight prior.
    choices = _SHAPES[len(counts) / 4 >= _SHAPES].tolist()
    within = between = choices[len(choices) // 2]
    for _ in range(3):
        within = max(choices, key=lambda shape: fit_of(shape, between))
        between = max(choices, key=lambda shape: fit_of(within, shape))
    means, own_shapes = predict(within, between)
    means *= estimates.sum() / (means / shots).sum()  # the total is known far better than any one rate
    ordinary, outlying = _mixture(counts, means, own_shapes)
    # First estimates cannot be negative, so those near zero are too high on average, and predictions made of them share
    # that bias. It is about half their standard error, and fades once a rate is seen a few times.
    bias = _BIAS_NEAR_ZERO * np.exp(-means / 6) / np.sqrt(means)
    own_shapes = expit(ordinary - outlying) / (1 / own_shapes + bias**2 + _FITTED_NUMBERS / (counts.sum() + 1))
    shapes, penalty = np.zeros(len(first)), np.zeros(len(first))
    shapes[usable], penalty[usable] = own_shapes, own_shapes * shots / means
    return Shrinkage(shapes, penalty)


def same_in_each_round(model: NoiseModel) -> gf2.Ints:
    """A number for each parameter, shared by those that differ only by a shift in time."""
    keys: list[object] = list(model.parameters)
    if model.kind == "gates":
        keys = [gate_of(name) for name in model.parameters]
    elif model.dem is not None and (places := _places_and_times(model)):
        for parameter, syndrome in zip(model.error_parameter.tolist(), gf2.supports(model.detectors), strict=True):
            start = min((places[detector][1] for detector in syndrome), default=0)
            keys[parameter] = frozenset([(places[d][0], places[d][1] - start) for d in syndrome])
    numbers: defaultdict[object, int] = defaultdict(lambda: len(numbers))
    return np.array([numbers[key] for key in keys])


def _places_and_times(model: NoiseModel) -> list[tuple[tuple[float, ...], float]]:
    """Time is the coordinate that best follows the detectors' numbers. Empty if some detector has none."""
    assert model.dem is not None
    coordinates = list(model.dem.get_detector_coordinates().values())
    width = min(map(len, coordinates), default=0)
    table = np.array([own[:width] for own in coordinates])
    varied = [axis for axis in range(width) if np.ptp(table[:, axis]) > 0]
    if not varied:
        return []
    time = max(varied, key=lambda axis: np.corrcoef(table[:, axis], np.arange(len(table)))[0, 1])
    return [((*own[:time], *own[time + 1 : width]), own[time]) for own in coordinates]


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


def _regression(features: Floats, estimates: Floats, variances: Floats) -> Floats:
    """A log-linear fit of the mean, in which each rate may stray by about half its size."""
    logs = np.log(estimates + np.sqrt(variances))
    for weights in (np.ones(len(logs)), *[None] * 8):
        if weights is None:
            means = np.exp(logs)
            weights = means / np.sqrt(_variances_at(means, estimates, variances) + means**2 / 4)
            logs = logs + np.minimum(estimates / means - 1, 10)
        logs = features @ np.linalg.lstsq(features * weights[:, None], logs * weights, rcond=1e-9)[0]
    trend: Floats = np.exp(np.clip(logs, -60, 0))
    return trend


def _mixture(counts: Floats, means: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """The log-probability of each count as an ordinary rate, and as an outlier of any size."""
    broad = _negative_binomial(counts, np.maximum(means, counts), np.full(len(counts), _OUTLIER_SHAPE))
    return _negative_binomial(counts, means, shapes), broad + np.log(_OUTLIER_ODDS)


def _negative_binomial(counts: Floats, means: Floats, shapes: Floats) -> Floats:
    """Without the term that depends on the count alone."""
    logs: Floats = gammaln(counts + shapes) - gammaln(shapes) - shapes * np.log1p(means / shapes)
    return logs - counts * np.log1p(shapes / means)
