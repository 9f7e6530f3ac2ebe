"""A noise model in floating point: from its rates θ to the probabilities of errors, and to attenuations.

`RateMap` is the linear part: error e has probability θ[parameter(e)]/divisor(e).

`AttenuationMap` gives the coordinates in which windows are fitted. The syndromes are distributed as if each pattern v
of detectors were flipped a Poisson number of times, with mean W(v)/2, where W(v) is its *attenuation*.
Channels add their attenuations. Those of one channel are the Walsh-Hadamard transform of the logarithms of its
eigenvalues. `qecid.identify.attenuations` has the same map in exact arithmetic.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.files.rates import FitErrors, Rates, given_rates
from qecid.gf2 import walsh_transform
from qecid.identify.attenuations import spans_of
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import NoiseModel

_LARGEST_START = 0.35
"""No channel starts with a higher total. Near 1/2 the syndromes say little, and a fit would crawl."""


class FloatRates(NamedTuple):
    """The rates of a model in floating point, with what the user should be told about how they were read."""

    values: Floats
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """These include the warnings about the model's ties."""
    fit: FitErrors | None = None
    """The errors of the rates, if they come from a fit."""

    def only(self, positions: gf2.Ints) -> "FloatRates":
        """The rates of one experiment, whose parameters are at these positions. The remarks stay with the whole."""
        fit, numbered = self.fit, list(enumerate(positions.tolist()))
        if fit is not None:
            intervals = {own: fit.intervals[at] for own, at in numbered if at in fit.intervals}
            unlearned = {own for own, at in numbered if at in fit.unlearned}
            # The fit's combinations are those of all experiments together, and cannot be compared with one's own.
            fit = fit._replace(intervals=intervals, unlearned=unlearned, combinations=None)
        return FloatRates(self.values[positions], (), (), fit)


def float_rates(model: NoiseModel, rates: Rates | None) -> FloatRates:
    """Read `rates` for this model, or take the model's own if None is given."""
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
        """The matrix that turns rates into each channel's total probability, with shape (channels, parameters)."""
        model = self.model
        entries = 1 / model.error_divisor, (model.error_channel, model.error_parameter)
        return sparse.csr_array(entries, shape=(model.num_channels, model.num_parameters))

    @cached_property
    def from_channels(self) -> sparse.csr_array:
        """The transpose of `to_channels`."""
        return sparse.csr_array(self.to_channels.T)

    @cached_property
    def exposure(self) -> Floats:
        """For each parameter, its number of occasions in a mean shot. Rate times exposure is the mean count.

        For a Pauli rate that is the sum of 1/divisor over its errors. For leakage and seepage it is a number of rounds.
        """
        model, shares = self.model, [one.share for one in self.model.experiments]
        of_errors = np.repeat(shares, [one.model.num_errors for one in model.experiments]) / model.error_divisor
        exposure = self.by_parameter(of_errors)
        if model.leakage:
            rounds = [interval.rounds * shares[interval.experiment] for interval in model.leakage.reset_intervals]
            np.add.at(exposure, model.leakage.parameters, np.array(rounds)[:, None])
        return exposure

    @cached_property
    def share_of_shots(self) -> Floats:
        """For each parameter, the share of all shots that belongs to experiments which have it."""
        shares = np.zeros(self.model.num_parameters)
        for experiment in self.model.experiments:
            shares[experiment.positions] += experiment.share
        return np.minimum(shares, 1)

    @cached_property
    def is_visible(self) -> Array:
        """For each parameter, whether it is the rate of an error that flips some detector. Leakage is no such error."""
        return self.by_parameter(np.diff(self.model.detectors.indptr)) > 0

    @cached_property
    def is_seep(self) -> Array:
        """For each parameter, whether it is a seepage rate."""
        seeps = self.model.leakage.parameters[:, 1] if self.model.leakage else np.zeros(0, int)
        return np.isin(np.arange(self.model.num_parameters), seeps)

    def error_probabilities(self, rates: Floats) -> Floats:
        """The probability of each error."""
        return rates[self.model.error_parameter] / self.model.error_divisor

    def no_error_probabilities(self, rates: Floats) -> Floats:
        """The probability that each channel does nothing."""
        no_errors: Floats = np.maximum(1 - self.to_channels @ rates, 0)
        return no_errors

    def by_parameter(self, per_error: Floats) -> Floats:
        """Sum a value of each error over the errors of each parameter."""
        return np.bincount(self.model.error_parameter, per_error, self.model.num_parameters).astype(float)

    def by_channel(self, per_error: Floats) -> Floats:
        """Sum a value of each error over the errors of each channel."""
        return np.add.reduceat(per_error, self.model.channel_starts[:-1])

    def capped(self, rates: Floats, largest_total: float) -> Floats:
        """Scale `rates` down in each channel whose total is above `largest_total`."""
        excess = np.ones(len(rates))
        totals = self.to_channels @ rates
        if totals.max() > largest_total:
            np.maximum.at(excess, self.model.error_parameter, totals[self.model.error_channel] / largest_total)
        return np.minimum(rates / excess, 1)

    def detection_rates(self, rates: Floats) -> Floats:
        """The probability that each detector fires."""
        flips, parities = self._flips(rates), np.ones(self.model.num_detectors)
        np.multiply.at(parities, flips.col, 1 - 2 * flips.data)
        return (1 - parities) / 2

    def _flips(self, rates: Floats) -> sparse.coo_array:
        """The probability that each channel flips each detector, with shape (channels, detectors)."""
        model = self.model
        by_channel = sparse.csr_array(
            (self.error_probabilities(rates), np.arange(model.num_errors), model.channel_starts)
        )
        return (by_channel @ model.detectors.astype(float)).tocoo()

    def scaled_to_detection_rates(self, rates: Floats, detection_rates: Floats) -> Floats:
        """Multiply `rates` by the one factor, found by bisection, with which detectors fire as often as they did."""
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


LARGEST_TOTAL = 0.499
"""Attenuations exist only while eigenvalues are positive, which a channel's total below 1/2 ensures."""


@dataclass(frozen=True)
class _SameSize:
    """All channels whose syndromes span spaces of one size, so that one transform handles them together.

    A *local syndrome* numbers the elements of a channel's span. The last three arrays have an entry for each error: its
    position in the model, its channel within this group, and its local syndrome.
    """

    rows: gf2.Ints
    """The row of W for each channel and local syndrome, or −1 for the zero syndrome."""
    errors: gf2.Ints
    channels: gf2.Ints
    syndromes: gf2.Ints


class AttenuationMap:
    """The attenuations W(θ) of one experiment without leakage, and their derivatives."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.rate_map = model, RateMap(model)
        self.syndromes, self._groups = _lone_flips(model) if model.num_errors == model.num_channels else _spans(model)
        """The detectors of each pattern v, one in each row."""
        rows = np.concatenate([group.rows[group.channels, group.syndromes] for group in self._groups])
        parameters = model.error_parameter[np.concatenate([group.errors for group in self._groups])]
        one_of_each = np.zeros(len(self) + 1, int)
        one_of_each[rows] = parameters
        self.has_shared_syndromes = bool(((one_of_each[rows] != parameters) & (rows >= 0)).any())
        """Whether errors with different rates have one syndrome."""

    def __len__(self) -> int:
        return int(self.syndromes.shape[0])

    def at(self, rates: Floats) -> Floats:
        """The attenuations at these rates.

        in V.
        """
        total = np.zeros(len(self))
        for group, losses in zip(self._groups, self._losses(rates), strict=True):
            of_channels = _transform(np.log1p(-losses)) * (2 / losses.shape[1])
            total += np.bincount(group.rows[:, 1:].ravel(), of_channels[:, 1:].ravel(), len(self))
        return total

    def mass_by_weight(self, rates: Floats) -> Floats:
        """The mean number of errors in a shot that flip exactly k detectors, for k = 0, 1, 2 and so on."""
        return np.bincount(np.diff(self.model.detectors.indptr), self.rate_map.error_probabilities(rates)).astype(float)

    def derivatives(self, rates: Floats) -> sparse.csr_array:
        """The Jacobian B = ∂W/∂θ, with shape (attenuations, parameters)."""
        total = sparse.csr_array((len(self), self.model.num_parameters))
        for group, losses in zip(self._groups, self._losses(rates), strict=True):
            size = losses.shape[1]
            inverse, local = _transform(1 / (1 - losses)) / size, np.arange(1, size)
            channels = group.channels[:, None]
            values = 2 * (inverse[channels, local ^ group.syndromes[:, None]] - inverse[channels, local])
            values /= self.model.error_divisor[group.errors, None]
            columns = np.repeat(self.model.error_parameter[group.errors], size - 1)
            total += sparse.csr_array((values.ravel(), (group.rows[channels, local].ravel(), columns)), total.shape)
        return total

    def _losses(self, rates: Floats) -> list[Floats]:
        """One minus each eigenvalue, for each group of channels. Unlike λ, this keeps the digits of small rates."""
        probabilities, losses = self.rate_map.error_probabilities(self.rate_map.capped(rates, LARGEST_TOTAL)), []
        for group in self._groups:
            cells = group.channels * group.rows.shape[1] + group.syndromes
            distribution = np.bincount(cells, probabilities[group.errors], group.rows.size).astype(float)
            spectrum = _transform(distribution.reshape(group.rows.shape))
            losses.append(spectrum[:, :1] - spectrum)
        return losses


class StackedAttenuations(AttenuationMap):
    """The attenuations of each of a model's experiments in turn, as functions of the rates that they share."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.rate_map = model, RateMap(model)
        self.parts = [AttenuationMap(experiment.model) for experiment in model.experiments]
        self._positions = [experiment.positions for experiment in model.experiments]
        self.has_shared_syndromes = any(part.has_shared_syndromes for part in self.parts)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def at(self, rates: Floats) -> Floats:
        return np.concatenate([part.at(rates[own]) for part, own in zip(self.parts, self._positions, strict=True)])

    def derivatives(self, rates: Floats) -> sparse.csr_array:
        blocks = []
        for part, own in zip(self.parts, self._positions, strict=True):
            block = part.derivatives(rates[own])
            blocks.append(sparse.csr_array((block.data, own[block.indices], block.indptr), (len(part), len(rates))))
        return sparse.vstack(blocks, "csr")


def _lone_flips(model: NoiseModel) -> tuple[gf2.Bits, list[_SameSize]]:
    """Do as `_spans` does, but much faster, for a model with one error in each channel."""
    errors = np.flatnonzero(np.diff(model.detectors.indptr))
    detectors = model.detectors[errors]
    numbers, firsts = gf2.numbered_rows(detectors)
    rows = np.stack([np.full(len(errors), -1), numbers], axis=1)
    group = _SameSize(rows, errors, np.arange(len(errors)), np.ones(len(errors), int))
    return detectors[firsts], [group]


def _spans(model: NoiseModel) -> tuple[gf2.Bits, list[_SameSize]]:
    """The detectors of each pattern v that has an attenuation, and the channels grouped by the size of their span."""

    spans, groups = spans_of(model), []
    local, sizes = spans.local_syndromes, np.diff(spans.row_starts)
    for size in dict.fromkeys(sizes.tolist()):
        indices = np.flatnonzero(sizes == size)
        errors = np.flatnonzero(np.isin(model.error_channel, indices))
        rows = np.pad(spans.rows[spans.row_starts[indices, None] + np.arange(size)], ((0, 0), (1, 0))) - 1
        groups.append(_SameSize(rows, errors, np.searchsorted(indices, model.error_channel[errors]), local[errors]))
    return spans.detectors_of(range(1, spans.num_syndromes)), groups


def _transform(rows: Floats) -> Floats:
    """The Walsh-Hadamard transform of each row."""
    return np.array(walsh_transform(list(rows.T))).T
