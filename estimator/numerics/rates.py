"""A noise model's rates in floating point."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.estimator.numerics.arrays import Floats
from qecid.identify import NoiseModel
from qecid.identify.noise import tie_warnings
from qecid.identify.rates import FitErrors, Rates, given_rates

_LARGEST_START = 0.35


class FloatRates(NamedTuple):
    values: Floats
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """Of the model's ties too."""
    fit: FitErrors | None = None


def float_rates(model: NoiseModel, rates: Rates | None) -> FloatRates:
    if rates is None and not np.isnan(model.float_rates).any():
        return FloatRates(model.float_rates.copy(), (), tie_warnings(model))
    given = given_rates(model, rates)
    return FloatRates(np.array(given.point, np.float64), given.notes, tie_warnings(model) + given.warnings, given.fit)


class RateMap:
    """How parameters make up the probabilities of errors and channels."""

    def __init__(self, model: NoiseModel) -> None:
        self.model = model

    @cached_property
    def to_channels(self) -> sparse.csr_array:
        """Times the rates, each channel's total."""
        model = self.model
        entries = 1 / model.error_divisor, (model.error_channel, model.error_parameter)
        return sparse.csr_array(entries, shape=(model.num_channels, model.num_parameters))

    @cached_property
    def from_channels(self) -> sparse.csr_array:
        """The transpose of `to_channels`."""
        return sparse.csr_array(self.to_channels.T)

    @cached_property
    def exposure(self) -> Floats:
        """Each parameter's shares, summed over all its errors, in a mean shot."""
        experiments, weights = self.model.experiments, 1 / self.model.error_divisor
        if experiments:
            weights *= np.repeat([one.share or 1 for one in experiments], [one.model.num_errors for one in experiments])
        return self.by_parameter(weights)

    @cached_property
    def share_of_shots(self) -> Floats:
        """For each parameter, that of the experiments which have it."""
        shares = np.zeros(self.model.num_parameters) + (not self.model.experiments)
        for experiment, member in zip(self.model.experiments, self.model.members, strict=True):
            shares[member.positions] += experiment.share or 1
        return np.minimum(shares, 1)

    def error_probabilities(self, rates: Floats) -> Floats:
        return rates[self.model.error_parameter] / self.model.error_divisor

    def no_error_probabilities(self, rates: Floats) -> Floats:
        """The probability that each channel does nothing."""
        no_errors: Floats = np.maximum(1 - self.to_channels @ rates, 0)
        return no_errors

    def by_parameter(self, per_error: Floats) -> Floats:
        return np.bincount(self.model.error_parameter, per_error, self.model.num_parameters).astype(float)

    def by_channel(self, per_error: Floats) -> Floats:
        return np.add.reduceat(per_error, self.model.channel_starts[:-1])

    def capped(self, rates: Floats, largest_total: float) -> Floats:
        """`rates`, scaled down in each channel whose total is above `largest_total`."""
        excess = np.ones(len(rates))
        totals = self.to_channels @ rates
        if totals.max() > largest_total:
            np.maximum.at(excess, self.model.error_parameter, totals[self.model.error_channel] / largest_total)
        return np.minimum(rates / excess, 1)

    def detection_rates(self, rates: Floats) -> Floats:
        flips, parities = self._flips(rates), np.ones(self.model.num_detectors)
        np.multiply.at(parities, flips.col, 1 - 2 * flips.data)
        return (1 - parities) / 2

    def _flips(self, rates: Floats) -> sparse.coo_array:
        """The chance that each channel flips each detector."""
        model = self.model
        by_channel = sparse.csr_array(
            (self.error_probabilities(rates), np.arange(model.num_errors), model.channel_starts)
        )
        return (by_channel @ model.detectors.astype(float)).tocoo()

    def scaled_to_detection_rates(self, rates: Floats, detection_rates: Floats) -> Floats:
        """`rates` times the one factor with which detectors fire as often, on average, as they did."""
        model, flips = self.model, self._flips(rates)
        # A detector that fires half the time says little about the scale, and much about the sampling noise.
        informative = detection_rates <= max(0.4, detection_rates.min())
        low, high = -25.0, 25.0
        for _ in range(20):
            middle = (low + high) / 2
            logs = np.log1p(-2 * np.minimum(flips.data * np.exp(middle), 0.49))
            predicted = (1 - np.exp(np.bincount(flips.col, logs, model.num_detectors))) / 2
            too_low = predicted[informative].sum() < detection_rates[informative].sum()
            low, high = (middle, high) if too_low else (low, middle)
        return self.capped(rates * np.exp(low), _LARGEST_START)
