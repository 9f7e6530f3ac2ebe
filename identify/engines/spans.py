"""The span V_i of each channel's syndromes, and where the spans of different channels meet."""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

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
    """Held in arrays, since most channels of a large model are never looked at alone."""

    def __init__(self, model: NoiseModel) -> None:
        self._starts, self._parameters, self._divisors = (
            model.channel_starts,
            model.error_parameter,
            model.error_divisor,
        )
        self._error_channel = model.error_channel
        self.local_syndromes, members, owners = _members(model)
        """Of each error."""
        order = np.argsort(owners, kind="stable")
        numbers, firsts = gf2.in_order_of_appearance(gf2.equal_rows(members)[order])
        self.rows = numbers[1:]
        """The non-zero members of each span in turn, by their numbers."""
        self.row_starts = np.searchsorted(owners[order[1:]], np.arange(model.num_channels + 1))
        self._members, self._firsts = members, order[firsts]
        self._known: dict[int, Channel] = {}

    def with_ties_of(self, model: NoiseModel) -> "Spans":
        """Ties change no span."""
        tied = copy(self)
        tied._parameters, tied._known = model.error_parameter, {}
        for cached in ("coupled", "_is_coupled", "in_doubt"):
            vars(tied).pop(cached, None)
        return tied

    def __getitem__(self, index: int) -> Channel:
        if index not in self._known:
            errors = slice(self._starts[index], self._starts[index + 1])
            self._known[index] = Channel(
                (0, *self.rows[self.row_starts[index] : self.row_starts[index + 1]].tolist()),
                tuple(self.local_syndromes[errors].tolist()),
                tuple(self._parameters[errors].tolist()),
                tuple(self._divisors[errors].tolist()),
            )
        return self._known[index]

    @property
    def num_syndromes(self) -> int:
        """Zero included."""
        return len(self._firsts)

    def detectors_of(self, rows: Iterable[int]) -> gf2.Bits:
        return self._members[self._firsts[np.fromiter(rows, int)]]

    @cached_property
    def coupled(self) -> list[int]:
        """The channels that need algebra. Each other has its syndromes and parameters to itself, and is learnable."""
        coupled: list[int] = np.flatnonzero(self._is_coupled).tolist()
        return coupled

    @cached_property
    def _is_coupled(self) -> NDArray[np.bool_]:
        channels = self._error_channel
        is_coupled = np.zeros(len(self._starts) - 1, bool)
        owners = np.repeat(np.arange(len(is_coupled)), np.diff(self.row_starts))
        is_coupled[owners[np.bincount(self.rows)[self.rows] > 1]] = True
        one_of_its_channels = np.zeros(self._parameters.max() + 1, int)
        one_of_its_channels[self._parameters] = channels
        shared = self._parameters[one_of_its_channels[self._parameters] != channels]
        is_coupled[channels[np.isin(self._parameters, shared)]] = True
        keys = np.sort(channels << limits.CHANNEL_BITS | self.local_syndromes)
        is_coupled[keys[1:][keys[1:] == keys[:-1]] >> limits.CHANNEL_BITS] = True
        is_coupled[channels[self.local_syndromes == 0]] = True
        return is_coupled

    @cached_property
    def in_doubt(self) -> set[int]:
        """The parameters that a null vector may touch. A lone error with a syndrome to itself shows its rate."""
        lone = np.flatnonzero((np.diff(self._starts) == 1) & (np.diff(self.row_starts) == 1))
        private = lone[np.bincount(self.rows)[self.rows[self.row_starts[lone]]] == 1]
        is_in_doubt = np.zeros(self._parameters.max() + 1, bool)
        is_in_doubt[self._parameters[self._is_coupled[self._error_channel]]] = True
        is_in_doubt[self._parameters[self._starts[private]]] = False
        return set(np.flatnonzero(is_in_doubt).tolist())

    def parameters_of(self, channels: Iterable[int]) -> list[int]:
        return sorted({parameter for channel in channels for parameter in self[channel].parameters})


_KNOWN: WeakKeyDictionary[NoiseModel, Spans] = WeakKeyDictionary()


def spans_of(model: NoiseModel) -> Spans:
    """Computed once for each model, which never changes."""
    if model not in _KNOWN:
        untied = model.history.untied
        is_alike = untied is not None and untied.detectors is model.detectors and untied in _KNOWN
        _KNOWN[model] = _KNOWN[untied].with_ties_of(model) if untied and is_alike else Spans(model)
    return _KNOWN[model]


def _members(model: NoiseModel) -> tuple[gf2.Ints, gf2.Bits, gf2.Ints]:
    """The local syndrome of each error. Then zero and the non-zero members of all spans, with the channel of each."""
    sizes, detectors = np.diff(model.channel_starts), model.detectors
    local = (np.diff(detectors.indptr) > 0).astype(np.int64)
    is_alone = sizes[model.error_channel] == 1
    syndromes = map(frozenset, gf2.supports(detectors[~is_alone]))
    coordinates, members, owners = list[int](), [_ZERO], [-1]
    for channel in np.flatnonzero(sizes > 1).tolist():
        own = [next(syndromes) for _ in range(sizes[channel])]
        span = _span(own, model.channel_names[channel])
        coordinates += [span[syndrome] for syndrome in own]
        members += list(span)[1:]
        owners += [channel] * (len(span) - 1)
    local[~is_alone] = coordinates
    lone = np.flatnonzero(is_alone & (local > 0))
    matrix = gf2.stack(gf2.from_supports(members, model.num_detectors), detectors[lone])
    return local, matrix, np.append(owners, model.error_channel[lone])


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
