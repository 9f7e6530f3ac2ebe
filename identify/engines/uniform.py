"""Models of lone flips and depolarizing noise, in which W = A·x for a constant matrix A.

Each such channel has one eigenvalue 1 − cθ besides 1. With x = −ln(1 − cθ), it adds 2x/|V| to each W(v) in its span.
"""

import weakref
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from flint import nmod
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.engines.elimination import row_reduce
from qecid.identify.model import NoiseModel

UNIT = 16
"""A is stored in whole multiples of 1/UNIT."""
_PRIME = 2**31 - 1


@dataclass(frozen=True)
class UniformChannels:
    matrix: sparse.csc_array
    """[syndrome, channel]."""
    divisors: gf2.Ints
    sizes: gf2.Ints
    """The number of errors in each channel, which has c = (size + 1)/divisor."""


@dataclass(frozen=True)
class Uniform:
    matrix: sparse.csc_array
    """[syndrome, parameter]."""
    slopes: list[Fraction]
    """Each parameter's c. It is zero if no syndrome shows the parameter."""


_CHANNELS: dict[int, UniformChannels] = {}
_KNOWN: WeakKeyDictionary[NoiseModel, Uniform | None] = WeakKeyDictionary()


def uniform_of(model: NoiseModel) -> Uniform | None:
    """None unless every channel is uniform, and ties join only channels with the same c."""
    if model not in _KNOWN:
        channels = _uniform_channels(model)
        _KNOWN[model] = _by_parameter(model, channels) if channels else None
    return _KNOWN[model]


def rank_modulo_a_prime(model: NoiseModel) -> int | None:
    """At one random point, so never above the generic rank. None unless every channel is uniform."""
    channels = _uniform_channels(model)
    if channels is None:
        return None
    # At a random point, each pair of a parameter and a c has a derivative of its own.
    parameters = model.error_parameter[model.channel_starts[:-1]]
    kinds = np.unique(np.stack([parameters, channels.sizes, channels.divisors]), axis=1, return_inverse=True)[1].ravel()
    factors = np.random.default_rng(0).integers(1, 1 << 20, kinds.max() + 1)[kinds]
    to_parameters = sparse.csr_array((factors, (np.arange(len(kinds)), parameters)), (len(kinds), model.num_parameters))
    rows = distinct_rows(sparse.csr_array(channels.matrix @ to_parameters))
    return len(row_reduce({column: nmod(value, _PRIME) for column, value in row.items()} for row in rows))


def distinct_rows(matrix: sparse.csr_array) -> list[dict[int, int]]:
    matrix.sort_indices()
    columns, values = matrix.indices.tolist(), matrix.data.tolist()
    rows = {
        (*columns[start:stop], *values[start:stop]): (start, stop) for start, stop in pairwise(matrix.indptr.tolist())
    }
    return [
        dict(zip(columns[start:stop], values[start:stop], strict=True)) for start, stop in rows.values() if stop > start
    ]


def _uniform_channels(model: NoiseModel) -> UniformChannels | None:
    starts, sizes = model.channel_starts[:-1], np.diff(model.channel_starts)
    divisors = model.error_divisor[starts]
    # Only the built-in kinds of noise promise that errors with a shared rate are all the Paulis on their qubits.
    is_depolarizing = (sizes == divisors) & np.isin(sizes, (3, 15)) & (model.kind in ("gates", "depolarizing", "pairs"))
    if not ((sizes == 1) | is_depolarizing).all():
        return None
    # Ties keep the matrix of detectors, so its syndromes are numbered once for all of them.
    key = id(model.detectors)
    if key not in _CHANNELS:
        _CHANNELS[key] = UniformChannels(_channel_matrix(model), divisors, sizes)
        weakref.finalize(model.detectors, _CHANNELS.pop, key)
    return _CHANNELS[key]


def _channel_matrix(model: NoiseModel) -> sparse.csc_array:
    is_seen = np.diff(model.detectors.indptr) > 0
    syndromes = gf2.numbered_rows(model.detectors[is_seen])[0]
    shape = syndromes.max(initial=0) + 1, model.num_channels
    matrix = sparse.csc_array((np.ones(len(syndromes), np.int64), (syndromes, model.error_channel[is_seen])), shape)
    matrix.sum_duplicates()  # errors of a channel that share a syndrome must count once
    spans = np.diff(matrix.indptr)
    matrix.data = np.repeat(2 * UNIT // (spans + 1), spans).astype(np.int64)
    return matrix


def _by_parameter(model: NoiseModel, channels: UniformChannels) -> Uniform | None:
    seen = np.flatnonzero(np.diff(channels.matrix.indptr))
    parameters = model.error_parameter[model.channel_starts[seen]]
    fractions = np.zeros((model.num_parameters, 2), int)
    fractions[parameters] = given = np.stack([channels.sizes[seen] + 1, channels.divisors[seen]], axis=1)
    if (fractions[parameters] != given).any():
        return None
    slope = cache(lambda top, bottom: Fraction(top, bottom or 1))
    ones = sparse.csc_array(
        (np.ones(len(seen), np.int64), (seen, parameters)), (model.num_channels, model.num_parameters)
    )
    return Uniform(sparse.csc_array(channels.matrix @ ones), [slope(*pair) for pair in fractions.tolist()])
