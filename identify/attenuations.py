"""Attenuations W(v): the coordinates in which the syndrome distribution is simplest."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from flint import fmpq, nmod
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qecid import gf2, limits
from qecid.errors import TooLargeError, quoted
from qecid.gf2 import walsh_transform
from qecid.identify.elimination import Row, null_basis, row_reduce, transposed
from qecid.model.noise_model import NoiseModel, Point
from qecid.text import to_flint

# The span V_i of each channel's syndromes, and where the spans of different channels meet.


Syndrome: TypeAlias = frozenset[int]
_ZERO: Syndrome = frozenset()


class ChannelSpan(NamedTuple):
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
        self._known: dict[int, ChannelSpan] = {}

    def with_ties_of(self, model: NoiseModel) -> "Spans":
        """Ties change no span."""
        tied = copy(self)
        tied._parameters, tied._known = model.error_parameter, {}
        for cached in ("coupled", "_is_coupled", "in_doubt"):
            vars(tied).pop(cached, None)
        return tied

    def __getitem__(self, index: int) -> ChannelSpan:
        if index not in self._known:
            errors = slice(self._starts[index], self._starts[index + 1])
            self._known[index] = ChannelSpan(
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


# Models of lone flips and depolarizing noise, in which W = A·x for a constant matrix A.
#
# Each such channel has one eigenvalue 1 − cθ besides 1. With x = −ln(1 − cθ), it adds 2x/|V| to each W(v) in its span.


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


_CHANNELS: WeakKeyDictionary[NoiseModel, UniformChannels] = WeakKeyDictionary()
_KNOWN_OF_UNIFORM: WeakKeyDictionary[NoiseModel, Uniform | None] = WeakKeyDictionary()


def uniform_of(model: NoiseModel) -> Uniform | None:
    """None unless every channel is uniform, and ties join only channels with the same c."""
    if model not in _KNOWN_OF_UNIFORM:
        channels = _uniform_channels(model)
        _KNOWN_OF_UNIFORM[model] = _by_parameter(model, channels) if channels else None
    return _KNOWN_OF_UNIFORM[model]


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
    untied = model.history.untied
    key = untied if untied is not None and untied.detectors is model.detectors else model
    if key not in _CHANNELS:
        _CHANNELS[key] = UniformChannels(_channel_matrix(model), divisors, sizes)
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


# Coordinates in which the learnable quantities W(v) are linear, whatever the rates.
#
# Channels that share parameters form a block. A *closed* block, copies of one untied channel with an error for every
# syndrome of its span, takes its own attenuations w(v) as coordinates. A block whose distinct eigenvalues can be set
# independently, like a depolarizing channel or several tied ones, takes their logarithms. In both, the coordinates
# are *free*: any small change of them is a change of the rates. Any other block is *open*: it takes its attenuations
# too, but these obey further equations.


Form: TypeAlias = tuple[tuple[int, Fraction], ...]
"""An eigenvalue 1 − Σ c·θ, as its sorted pairs (parameter, c)."""


class ChannelBlock(NamedTuple):
    channels: list[int]
    parameters: list[int]
    is_free: bool
    first_coordinate: int
    end_coordinate: int


class Coordinate(NamedTuple):
    """Either w(`syndrome`) of `channel`, or −ln of the eigenvalue `form`."""

    block: int
    column: Row
    """What one unit of it adds to each W(v). A uniform model keeps that in its matrix instead."""
    channel: int = -1
    syndrome: int = 0
    form: Form = ()


class Attenuations:
    """The coordinates of a model's coupled channels."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.uniform = model, uniform_of(model)
        self.blocks: list[ChannelBlock] = []
        self.coordinates: list[Coordinate] = []
        self.kernel: list[Row]
        """Changes of the rates that leave every single channel's syndromes as they are."""
        if self.uniform:
            self._add_uniform(self.uniform)
            return
        self.parameters = self.spans.parameters_of(self.spans.coupled)
        totals = row_reduce(row for index in self.spans.coupled for row in totals_by_syndrome(self.spans[index]))
        self.kernel = null_basis(totals, self.parameters)
        for channels in connected_groups([self.spans[index].parameters for index in self.spans.coupled]):
            self._add_block([self.spans.coupled[position] for position in channels], totals)

    @property
    def spans(self) -> Spans:
        return spans_of(self.model)

    def _add_uniform(self, uniform: Uniform) -> None:
        """Each rate is a block. One that has a syndrome to itself is known, and needs no algebra."""
        is_private = np.bincount(uniform.matrix.indices, minlength=uniform.matrix.shape[0]) == 1
        self.parameters = np.flatnonzero(uniform.matrix.T @ is_private.astype(int) == 0).tolist()
        self.kernel = [{parameter: fmpq(1)} for parameter in self.parameters if not uniform.slopes[parameter]]
        seen = [parameter for parameter in self.parameters if uniform.slopes[parameter]]
        self._uniform_columns = uniform.matrix[:, seen]
        self.blocks = [ChannelBlock([], [parameter], True, index, index + 1) for index, parameter in enumerate(seen)]
        self.coordinates = [Coordinate(index, {}, form=((p, uniform.slopes[p]),)) for index, p in enumerate(seen)]

    @cached_property
    def uniform_rows(self) -> list[dict[int, int]]:
        """For a uniform model, the distinct W(v) over the coordinates, in whole numbers."""
        return distinct_rows(sparse.csr_array(self._uniform_columns))

    @cached_property
    def echelon(self) -> dict[int, Row]:
        """The W(v), reduced: each row is one learnable combination of coordinates."""
        if self.uniform:
            return row_reduce({index: fmpq(value) for index, value in row.items()} for row in self.uniform_rows)
        return row_reduce(transposed(enumerate(coordinate.column for coordinate in self.coordinates)))

    @cached_property
    def free_null_space(self) -> list[Row]:
        """The changes of free coordinates that leave every W(v) as it is."""
        free = [index for index, coordinate in enumerate(self.coordinates) if self.blocks[coordinate.block].is_free]
        if len(free) == len(self.coordinates):
            return null_basis(self.echelon, free)
        return null_basis(row_reduce(transposed((index, self.coordinates[index].column) for index in free)), free)

    @property
    def is_all_free(self) -> bool:
        return all(block.is_free for block in self.blocks)

    def uniform_null_space(self, point: Point) -> list[Row]:
        """Of J, for a uniform model at a point without zero eigenvalues: dθ = (1/c − θ) dx."""
        parameters = [coordinate.form[0][0] for coordinate in self.coordinates]
        scales = [
            1 / to_flint(coordinate.form[0][1]) - to_flint(point[coordinate.form[0][0]])
            for coordinate in self.coordinates
        ]
        basis = []
        for vector in self.free_null_space:
            leading = scales[next(iter(vector))]
            basis.append({parameters[index]: value * scales[index] / leading for index, value in vector.items()})
        return sorted(basis + self.kernel, key=lambda vector: next(iter(vector)))

    def is_globally_unique(self) -> bool:
        """Whether the W(v) fix the rates among all with positive eigenvalues. False means only 'not shown'."""
        if self.kernel or self.free_null_space:
            return False
        known = {pivot for pivot, rest in self.echelon.items() if not rest}
        equations: list[Row] = []
        unknown_channels = {c.channel for index, c in enumerate(self.coordinates) if index not in known}
        for channel in {coordinate.channel for coordinate in self.coordinates} - unknown_channels - {-1}:
            equations += totals_by_syndrome(self.spans[channel])
        equations += [form_row(self.coordinates[index].form) for index in known]
        return len(row_reduce(equations)) == len(self.parameters)

    def _add_block(self, indices: list[int], totals: dict[int, Row]) -> None:
        channels = [self.spans[index] for index in indices]
        parameters = self.spans.parameters_of(indices)
        first, number = len(self.coordinates), len(self.blocks)
        copies = defaultdict[tuple[tuple[int, ...], ...], list[int]](list)
        for index, channel in zip(indices, channels, strict=True):
            copies[channel[1:]].append(index)
        is_closed = len(parameters) == len(channels[0].parameters) and len(copies) == 1
        is_closed = is_closed and len({0, *channels[0].syndromes}) == channels[0].size
        # More distinct eigenvalues than rates cannot be set independently.
        forms = set() if is_closed else {form for channel in channels for form, _ in eigenvalue_forms(channel)}
        columns = (
            None if is_closed or len(forms) > sum(p in totals for p in parameters) else eigenvalue_columns(channels)
        )
        if columns is None:
            for alike in copies.values():
                for syndrome in range(1, self.spans[alike[0]].size):
                    counts = Counter(self.spans[index].rows[syndrome] for index in alike)
                    column = {row: fmpq(count) for row, count in counts.items()}
                    self.coordinates.append(Coordinate(number, column, alike[0], syndrome))
        else:
            self.coordinates += [Coordinate(number, column, form=form) for form, column in columns.items()]
        self.blocks.append(
            ChannelBlock(indices, parameters, is_closed or columns is not None, first, len(self.coordinates))
        )


def totals_by_syndrome(channel: ChannelSpan) -> list[Row]:
    """The probability of each non-zero syndrome of one channel, as a linear form in the parameters."""
    rows: defaultdict[int, Row] = defaultdict(lambda: defaultdict(fmpq))
    for syndrome, parameter, divisor in zip(channel.syndromes, channel.parameters, channel.divisors, strict=True):
        if syndrome:
            rows[syndrome][parameter] += fmpq(1, divisor)
    return list(rows.values())


def form_row(form: Form) -> Row:
    return {parameter: fmpq(weight.numerator, weight.denominator) for parameter, weight in form}


def eigenvalue_forms(channel: ChannelSpan) -> Iterator[tuple[Form, tuple[int, ...]]]:
    """Each distinct eigenvalue but the constant 1, with the checks a that have it."""
    distinct = sorted(set(channel.parameters))
    slots = tuple(distinct.index(parameter) for parameter in channel.parameters)
    for form, checks in _local_forms(channel.size, channel.syndromes, slots, channel.divisors):
        yield tuple((distinct[slot], weight) for slot, weight in form), checks


def connected_groups(sets: list[tuple[int, ...]]) -> list[list[int]]:
    """The positions of `sets`, grouped where they overlap."""
    # The graph has a node for each set and then one for each member, and joins each set to its members.
    nodes: dict[int, int] = {}
    ends = [nodes.setdefault(member, len(sets) + len(nodes)) for members in sets for member in members]
    if not ends:
        return [[position] for position in range(len(sets))]
    starts, size = np.repeat(np.arange(len(sets)), list(map(len, sets))), len(sets) + len(nodes)
    graph = sparse.csr_array((np.ones(len(ends)), (starts, ends)), (size, size))
    groups = defaultdict[int, list[int]](list)
    for position, label in enumerate(connected_components(graph, directed=False)[1][: len(sets)].tolist()):
        groups[label].append(position)
    return list(groups.values())


def logarithms_at(channel: ChannelSpan, syndrome: int) -> list[tuple[Fraction, Form]]:
    """Pairs (n, λ) such that the channel's w(`syndrome`) is −Σ n ln|λ|."""
    return [
        (Fraction(2 * sum(1 if gf2.is_odd(a, syndrome) else -1 for a in checks), channel.size), form)
        for form, checks in eigenvalue_forms(channel)
    ]


def eigenvalue_columns(channels: list[ChannelSpan]) -> dict[Form, Row]:
    """What −ln of each distinct eigenvalue adds to each W(v)."""
    columns: defaultdict[Form, Row] = defaultdict(lambda: defaultdict(fmpq))
    for channel in channels:
        for form, checks in eigenvalue_forms(channel):
            column = columns[form]
            for row, weight in zip(channel.rows[1:], _attenuations_of(channel.size, checks), strict=True):
                column[row] += weight
    return columns


@lru_cache(maxsize=4096)
def _local_forms(
    size: int, syndromes: tuple[int, ...], slots: tuple[int, ...], divisors: tuple[int, ...]
) -> list[tuple[Form, tuple[int, ...]]]:
    checks_with: defaultdict[Form, list[int]] = defaultdict(list)
    for check in range(1, size):
        weights: defaultdict[int, Fraction] = defaultdict(Fraction)
        for error in np.flatnonzero(np.bitwise_count(np.array(syndromes) & check) & 1):
            weights[slots[error]] += Fraction(2, divisors[error])
        checks_with[tuple(sorted(weights.items()))].append(check)
    return [(form, tuple(checks)) for form, checks in checks_with.items()]


@lru_cache(maxsize=4096)
def _attenuations_of(size: int, checks: tuple[int, ...]) -> list[fmpq]:
    """w(v) = (2/|V|) Σ_a (−1)^(a·v) ln λ(a), where ln λ is −1 on `checks` and 0 elsewhere."""
    members = set(checks)
    return [fmpq(-2 * total, size) for total in walsh_transform([int(a in members) for a in range(size)])[1:]]
