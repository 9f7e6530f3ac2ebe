"""The span V_i of each channel's syndromes, and where the spans of different channels meet."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from qecid.identify import gf2, limits
from qecid.identify.errors import TooLargeError, quoted
from qecid.identify.model import NoiseModel

Syndrome: TypeAlias = frozenset[int]
_ZERO: Syndrome = frozenset()


class Channel(NamedTuple):
    """A channel in its own coordinates: bit j of a local syndrome is the j-th basis vector of V_i."""

    rows: tuple[int, ...]
    """For each local syndrome, its number among all the model's syndromes; zero is number 0."""
    syndromes: tuple[int, ...]
    """The local syndrome of each error."""
    parameters: tuple[int, ...]
    divisors: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.rows)


class Spans:
    def __init__(self, model: NoiseModel) -> None:
        syndromes = [frozenset(support) for support in gf2.supports(model.detectors)]
        parameters, divisors = tuple(model.error_parameter.tolist()), tuple(model.error_divisor.tolist())
        number_of = {_ZERO: 0}
        self.channels: list[Channel] = []
        for name, errors in zip(model.channel_names, model.channels, strict=True):
            members = slice(errors.start, errors.stop)
            local = _span(syndromes[members], name)
            rows = tuple([number_of.setdefault(syndrome, len(number_of)) for syndrome in local])
            coordinates = tuple([local[syndrome] for syndrome in syndromes[members]])
            self.channels.append(Channel(rows, coordinates, parameters[members], divisors[members]))
        self.syndromes = list(number_of)
        pairs = np.unique(model.error_parameter * model.num_channels + model.error_channel)
        self._shared_parameters = set(np.flatnonzero(np.bincount(pairs // model.num_channels) > 1).tolist())

    @cached_property
    def coupled(self) -> list[int]:
        """The channels that need algebra. Each other has its syndromes and parameters to itself, and is learnable."""
        users = Counter(chain.from_iterable(channel.rows for channel in self.channels))
        shared_rows = {row for row, count in users.items() if count > 1 and row}
        return [
            index
            for index, channel in enumerate(self.channels)
            if len({0, *channel.syndromes}) <= len(channel.syndromes)
            or not shared_rows.isdisjoint(channel.rows)
            or not self._shared_parameters.isdisjoint(channel.parameters)
        ]

    def parameters_of(self, channels: Iterable[int]) -> list[int]:
        return sorted({parameter for channel in channels for parameter in self.channels[channel].parameters})


_KNOWN: WeakKeyDictionary[NoiseModel, Spans] = WeakKeyDictionary()


def spans_of(model: NoiseModel) -> Spans:
    """Computed once for each model, which never changes."""
    if model not in _KNOWN:
        _KNOWN[model] = Spans(model)
    return _KNOWN[model]


def _span(syndromes: list[Syndrome], name: str) -> dict[Syndrome, int]:
    """Every sum of `syndromes`, numbered so that the numbers add as the sums do."""
    local = {_ZERO: 0}
    for syndrome in syndromes:
        if syndrome not in local:
            size = len(local)
            if size >> limits.CHANNEL_BITS:
                raise TooLargeError(
                    f"too large: the errors of channel {quoted(name)} have more than {limits.CHANNEL_BITS} independent "
                    "syndromes, the sparse engine's limit. Split it into independent channels, or use --at 0."
                )
            local.update([(known ^ syndrome if known else syndrome, size + n) for known, n in local.items()])
    return local
