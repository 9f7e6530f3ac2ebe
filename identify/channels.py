"""A model's channels, one by one."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qecid.identify import gf2
from qecid.identify.model import History, NoiseModel, Point


def probabilities(model: NoiseModel, channel: int, point: Point) -> list[Fraction]:
    """The probability of each error in one channel."""
    errors = slice(*model.channel_starts[channel : channel + 2])
    pairs = zip(model.error_parameter[errors].tolist(), model.error_divisor[errors].tolist(), strict=True)
    return [point[parameter] / divisor for parameter, divisor in pairs]


def channels_of(model: NoiseModel, parameters: Iterable[int]) -> list[int]:
    """The channels in which any of `parameters` stands."""
    wanted = np.zeros(model.num_parameters, bool)
    wanted[list(parameters)] = True
    channels: list[int] = np.unique(model.error_channel[wanted[model.error_parameter]]).tolist()
    return channels


def likely_channels(model: NoiseModel, point: Point) -> list[int]:
    """The channels whose errors might total 1/2 or more. Every other channel is valid, with positive eigenvalues."""
    cap = 1 << 30
    odds = np.array([min(rate.denominator // rate.numerator, cap) if rate else cap for rate in point])
    sizes = np.diff(model.channel_starts)[model.error_channel]
    large = odds[model.error_parameter] * model.error_divisor <= 2 * sizes
    channels: list[int] = np.unique(model.error_channel[large]).tolist()
    return channels


def submodel(model: NoiseModel, errors: gf2.Ints) -> tuple[NoiseModel, list[int]]:
    """The model of the sorted `errors` alone, and where its parameters stand in `model`."""
    parameters, error_parameter = np.unique(model.error_parameter[errors], return_inverse=True)
    channels, starts = np.unique(model.error_channel[errors], return_index=True)
    part = replace(
        model,
        parameters=tuple(model.parameters[parameter] for parameter in parameters),
        rates=tuple(model.rates[parameter] for parameter in parameters),
        channel_names=tuple(model.channel_names[channel] for channel in channels),
        channel_starts=np.append(starts, len(errors)),
        error_parameter=error_parameter,
        error_divisor=model.error_divisor[errors],
        detectors=model.detectors[errors],
        observables=model.observables[errors],
        readout_flips=model.readout_flips[errors],
        paulis=None,
        history=History(),
        experiments=(),
    )
    return part, parameters.tolist()
