"""Attenuations W(v): the coordinates in which the syndrome distribution is simplest.

Channel i does its error e with probability θₑ, and the error has the syndrome s(e). For a parity check a on the
syndrome, the channel has the *eigenvalue*

    λᵢ(a) = 1 − 2 Σₑ θₑ [a·s(e) odd]                        (`eigenvalue_forms`)

and since channels are independent, E[(−1)^(a·S)] = Πᵢ λᵢ(a). The eigenvalue depends only on how a acts on Vᵢ, the
span of the channel's syndromes. The channel's *attenuation* at a non-zero v in Vᵢ is

    wᵢ(v) = (2/|Vᵢ|) Σₐ (−1)^(a·v) ln|λᵢ(a)|                (`logarithms_at`)

which is −ln|1 − 2θ| for a lone flip (a channel with one error), and about 2θ for any rare error. Locally, the sums
W(v) = Σᵢ wᵢ(v) and the syndrome distribution determine each other. So the W(v) are exactly what can be learned, and
there is only one for each syndrome that some channel spans. "The sparse engine" in docs/theory.md derives this.

`spans_of` numbers those syndromes, `uniform_of` gives the constant matrix of the simplest models, and `Attenuations`
chooses coordinates in which the W(v) of any model are linear.
"""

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

from qecid import gf2, limits
from qecid.errors import TooLargeError, quoted
from qecid.gf2 import walsh_transform
from qecid.identify.elimination import Row, null_basis, row_reduce, transposed
from qecid.model.noise_model import NoiseModel, Point
from qecid.text import to_flint

# The span of each channel's syndromes


Syndrome: TypeAlias = frozenset[int]
"""The detectors that an error flips."""
_ZERO: Syndrome = frozenset()


class ChannelSpan(NamedTuple):
    """One channel, in coordinates of its own span Vᵢ.

    A *local syndrome* is an integer whose bit j stands for the j-th basis vector of Vᵢ, so local syndromes add by XOR.
    """

    rows: tuple[int, ...]
    """For each local syndrome, its number among all the model's syndromes; zero is number 0."""
    syndromes: tuple[int, ...]
    """The local syndrome of each error."""
    parameters: tuple[int, ...]
    """The parameter of each error."""
    divisors: tuple[int, ...]
    """The divisor of each error, which happens with probability rate / divisor."""

    @property
    def size(self) -> int:
        """|Vᵢ|, the number of syndromes in the span, zero included."""
        return len(self.rows)


class Spans:
    """The spans of all channels of a model, and where they meet. Get one from `spans_of`.

    Each distinct syndrome in any span has one number, which is its row in the matrix ∂W/∂θ. The spans are held in
    arrays, since most channels of a large model are never looked at alone. `spans[i]` builds the `ChannelSpan` of
    channel i.
    """

    def __init__(self, model: NoiseModel) -> None:
        self._starts, self._parameters, self._divisors = (
            model.channel_starts,
            model.error_parameter,
            model.error_divisor,
        )
        self._error_channel = model.error_channel
        self.local_syndromes, members, owners = _span_members(model)
        """The local syndrome of each error; see `ChannelSpan`."""
        order = np.argsort(owners, kind="stable")
        numbers, firsts = gf2.in_order_of_appearance(gf2.equal_rows(members)[order])
        self.rows = numbers[1:]
        """The numbers of the non-zero members of all spans. Channel i has `rows[row_starts[i]:row_starts[i + 1]]`."""
        self.row_starts = np.searchsorted(owners[order[1:]], np.arange(model.num_channels + 1))
        self._span_members, self._firsts = members, order[firsts]
        self._channel_cache: dict[int, ChannelSpan] = {}

    def with_ties_of(self, model: NoiseModel) -> "Spans":
        """Return the spans of `model`, which differs only in its ties. The arrays are shared: ties change no span."""
        tied = copy(self)
        tied._parameters, tied._channel_cache = model.error_parameter, {}
        for cached in ("coupled", "_is_coupled", "in_doubt"):
            vars(tied).pop(cached, None)
        return tied

    def __getitem__(self, index: int) -> ChannelSpan:
        if index not in self._channel_cache:
            errors = slice(self._starts[index], self._starts[index + 1])
            self._channel_cache[index] = ChannelSpan(
                (0, *self.rows[self.row_starts[index] : self.row_starts[index + 1]].tolist()),
                tuple(self.local_syndromes[errors].tolist()),
                tuple(self._parameters[errors].tolist()),
                tuple(self._divisors[errors].tolist()),
            )
        return self._channel_cache[index]

    @property
    def num_syndromes(self) -> int:
        """The number of distinct syndromes in all spans together, zero included."""
        return len(self._firsts)

    def detectors_of(self, rows: Iterable[int]) -> gf2.Bits:
        """Return the syndromes with these numbers, as a matrix [syndrome, detector]."""
        return self._span_members[self._firsts[np.fromiter(rows, int)]]

    @cached_property
    def coupled(self) -> list[int]:
        """The channels whose rates need linear algebra to decide.

        Every other channel has its span and its parameters to itself, and a distinct non-zero syndrome for each error,
        so its rates are identifiable.
        """
        coupled: list[int] = np.flatnonzero(self._is_coupled).tolist()
        return coupled

    @cached_property
    def _is_coupled(self) -> NDArray[np.bool_]:
        channels = self._error_channel
        is_coupled = np.zeros(len(self._starts) - 1, bool)
        # A channel is coupled if its span meets that of another channel,
        owners = np.repeat(np.arange(len(is_coupled)), np.diff(self.row_starts))
        is_coupled[owners[np.bincount(self.rows)[self.rows] > 1]] = True
        # or if it shares a parameter with another channel,
        one_of_its_channels = np.zeros(self._parameters.max() + 1, int)
        one_of_its_channels[self._parameters] = channels
        shared = self._parameters[one_of_its_channels[self._parameters] != channels]
        is_coupled[channels[np.isin(self._parameters, shared)]] = True
        # or if two of its errors have the same syndrome, or one has none.
        keys = np.sort(channels << limits.CHANNEL_BITS | self.local_syndromes)
        is_coupled[keys[1:][keys[1:] == keys[:-1]] >> limits.CHANNEL_BITS] = True
        is_coupled[channels[self.local_syndromes == 0]] = True
        return is_coupled

    @cached_property
    def in_doubt(self) -> set[int]:
        """The parameters that a null vector of the Jacobian may touch.

        These are the parameters of the coupled channels, except that a lone flip with a syndrome to itself shows its
        rate directly.
        """
        lone = np.flatnonzero((np.diff(self._starts) == 1) & (np.diff(self.row_starts) == 1))
        private = lone[np.bincount(self.rows)[self.rows[self.row_starts[lone]]] == 1]
        is_in_doubt = np.zeros(self._parameters.max() + 1, bool)
        is_in_doubt[self._parameters[self._is_coupled[self._error_channel]]] = True
        is_in_doubt[self._parameters[self._starts[private]]] = False
        return set(np.flatnonzero(is_in_doubt).tolist())

    def parameters_of(self, channels: Iterable[int]) -> list[int]:
        """Return the sorted parameters that occur in these channels."""
        return sorted({parameter for channel in channels for parameter in self[channel].parameters})


_SPANS_CACHE: WeakKeyDictionary[NoiseModel, Spans] = WeakKeyDictionary()
"""The spans of each model. This is safe because a model never changes, and an entry goes when its model does."""


def spans_of(model: NoiseModel) -> Spans:
    """Return the spans of a model's channels. They are computed once, and a tied model reuses the untied one's."""
    if model not in _SPANS_CACHE:
        untied = model.history.untied
        is_alike = untied is not None and untied.detectors is model.detectors and untied in _SPANS_CACHE
        _SPANS_CACHE[model] = _SPANS_CACHE[untied].with_ties_of(model) if untied and is_alike else Spans(model)
    return _SPANS_CACHE[model]


def _span_members(model: NoiseModel) -> tuple[gf2.Ints, gf2.Bits, gf2.Ints]:
    """List the span of every channel.

    Returns:
        The local syndrome of each error; a matrix [member, detector] that holds zero and then the non-zero members of
            all spans; and the channel of each member, which is −1 for zero.
    """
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
    """Map every sum of `syndromes` to its local syndrome. `name` is the channel's, for the error message."""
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


# Uniform models: lone flips and depolarizing noise


UNIT = 16
"""The matrix A of `Uniform` is stored in whole multiples of 1/UNIT. Its entries are 2/|V|, and |V| divides 16."""
_PRIME = 2**31 - 1
"""The modulus of `rank_modulo_a_prime`. Any prime gives a lower bound; a large one seldom gives too low a rank."""


@dataclass(frozen=True)
class UniformChannels:
    """The matrix A of a uniform model, with a column for each channel. Ties do not change it.

    Attributes:
        matrix: UNIT × A, of shape [syndrome, channel].
        divisors: The divisor that the errors of each channel share.
        sizes: The number of errors in each channel, which has c = (size + 1)/divisor.
    """

    matrix: sparse.csc_array
    divisors: gf2.Ints
    sizes: gf2.Ints


@dataclass(frozen=True)
class Uniform:
    """A model of lone flips and depolarizing noise, in which W = A·x for a constant matrix A.

    Such a channel is *uniform*: it has one rate θ, and one eigenvalue 1 − cθ besides 1. With x = −ln(1 − cθ), it adds
    2x/|V| to each W(v) in its span V.

    Attributes:
        matrix: UNIT × A, of shape [syndrome, parameter].
        slopes: The c of each parameter. It is zero if no syndrome shows the parameter.
    """

    matrix: sparse.csc_array
    slopes: list[Fraction]


# Both caches are safe because a model never changes, and an entry goes when its model does.
_UNIFORM_CHANNELS_CACHE: WeakKeyDictionary[NoiseModel, UniformChannels] = WeakKeyDictionary()
_UNIFORM_CACHE: WeakKeyDictionary[NoiseModel, Uniform | None] = WeakKeyDictionary()


def uniform_of(model: NoiseModel) -> Uniform | None:
    """Return the matrix A of a model, or None unless all channels are uniform and tied ones have the same c."""
    if model not in _UNIFORM_CACHE:
        channels = _uniform_channels(model)
        _UNIFORM_CACHE[model] = _summed_by_parameter(model, channels) if channels else None
    return _UNIFORM_CACHE[model]


def rank_modulo_a_prime(model: NoiseModel) -> int | None:
    """Return the rank of ∂W/∂θ at one random point modulo a prime, or None unless every channel is uniform.

    The result is never above the generic rank, so a full rank is a proof. Ties may join channels with different c.
    """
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
    """Return the distinct non-empty rows of a matrix, each as {column: entry}. Sorts the matrix's indices in place."""
    matrix.sort_indices()
    columns, values = matrix.indices.tolist(), matrix.data.tolist()
    rows = {
        (*columns[start:stop], *values[start:stop]): (start, stop) for start, stop in pairwise(matrix.indptr.tolist())
    }
    return [
        dict(zip(columns[start:stop], values[start:stop], strict=True)) for start, stop in rows.values() if stop > start
    ]


def _uniform_channels(model: NoiseModel) -> UniformChannels | None:
    """Return the matrix A by channel, or None unless every channel is a lone flip or depolarizing."""
    starts, sizes = model.channel_starts[:-1], np.diff(model.channel_starts)
    divisors = model.error_divisor[starts]
    # Only the built-in kinds of noise promise that errors with a shared rate are all the Paulis on their qubits.
    is_depolarizing = (sizes == divisors) & np.isin(sizes, (3, 15)) & (model.kind in ("gates", "depolarizing", "pairs"))
    if not ((sizes == 1) | is_depolarizing).all():
        return None
    # Ties change no channel's syndromes, so all ways to tie a model share the entry of the untied model.
    untied = model.history.untied
    key = untied if untied is not None and untied.detectors is model.detectors else model
    if key not in _UNIFORM_CHANNELS_CACHE:
        _UNIFORM_CHANNELS_CACHE[key] = UniformChannels(_channel_matrix(model), divisors, sizes)
    return _UNIFORM_CHANNELS_CACHE[key]


def _channel_matrix(model: NoiseModel) -> sparse.csc_array:
    """Build UNIT × A by channel: the entry is UNIT × 2/|V| at each non-zero syndrome of the channel's span V."""
    is_seen = np.diff(model.detectors.indptr) > 0
    syndromes = gf2.numbered_rows(model.detectors[is_seen])[0]
    shape = syndromes.max(initial=0) + 1, model.num_channels
    matrix = sparse.csc_array((np.ones(len(syndromes), np.int64), (syndromes, model.error_channel[is_seen])), shape)
    matrix.sum_duplicates()  # errors of a channel that share a syndrome must count once
    spans = np.diff(matrix.indptr)
    matrix.data = np.repeat(2 * UNIT // (spans + 1), spans).astype(np.int64)
    return matrix


def _summed_by_parameter(model: NoiseModel, channels: UniformChannels) -> Uniform | None:
    """Add up the columns of the channels that share a rate. Return None if such channels differ in c."""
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


# Coordinates in which every W(v) is linear


Form: TypeAlias = tuple[tuple[int, Fraction], ...]
"""An eigenvalue λ = 1 − Σ c·θ as a linear form in the rates: its sorted pairs (parameter, c)."""


class ChannelBlock(NamedTuple):
    """Channels that are linked by shared parameters, and so must take their coordinates together.

    Attributes:
        channels: The channels of the block. The list is empty in a uniform model, where each rate is a block.
        parameters: The sorted parameters of the block.
        is_free: Whether any small change of the block's coordinates comes from a change of its rates.
        first_coordinate, end_coordinate: The block's slice of `Attenuations.coordinates`.
    """

    channels: list[int]
    parameters: list[int]
    is_free: bool
    first_coordinate: int
    end_coordinate: int


class Coordinate(NamedTuple):
    """A function of the rates in which every W(v) is linear.

    If `form` is set, the coordinate is −ln of that eigenvalue. Otherwise it is the attenuation of `channel` at the
    local syndrome `syndrome`. `block` is the position of its block in `Attenuations.blocks`.
    """

    block: int
    column: Row
    """What one unit of the coordinate adds to each W(v). A uniform model keeps that in its matrix instead."""
    channel: int = -1
    syndrome: int = 0
    form: Form = ()


class Attenuations:
    """Coordinates for a model's coupled channels, in which the W(v) are linear with constant coefficients.

    Channels that share parameters form a block, which is of one of three kinds:

    - A *closed* block consists of copies of one untied channel with an error for every non-zero syndrome of its span.
      It takes its own attenuations w(v) as coordinates.
    - A block whose distinct eigenvalues can be set independently, like a depolarizing channel or several tied ones,
      takes their logarithms.
    - Any other block is *open*. It takes its attenuations too, but these obey further equations.

    The coordinates of the first two kinds are *free*: any small change of them is a change of the rates. A null vector
    among free coordinates therefore gives twins, whatever the rates.

    Attributes:
        uniform: The model's matrix A, if it is uniform.
        parameters: The parameters that need algebra. All others are identifiable.
        blocks, coordinates: The blocks, and the coordinates of each block in turn.
    """

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.uniform = model, uniform_of(model)
        self.blocks: list[ChannelBlock] = []
        self.coordinates: list[Coordinate] = []
        self.kernel: list[Row]
        """A basis of the changes of the rates that leave every single channel's syndromes as they are."""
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
        """Make each rate of a uniform model a block, except those that a syndrome of their own shows directly."""
        is_private = np.bincount(uniform.matrix.indices, minlength=uniform.matrix.shape[0]) == 1
        self.parameters = np.flatnonzero(uniform.matrix.T @ is_private.astype(int) == 0).tolist()
        self.kernel = [{parameter: fmpq(1)} for parameter in self.parameters if not uniform.slopes[parameter]]
        seen = [parameter for parameter in self.parameters if uniform.slopes[parameter]]
        self._uniform_columns = uniform.matrix[:, seen]
        self.blocks = [ChannelBlock([], [parameter], True, index, index + 1) for index, parameter in enumerate(seen)]
        self.coordinates = [Coordinate(index, {}, form=((p, uniform.slopes[p]),)) for index, p in enumerate(seen)]

    @cached_property
    def uniform_rows(self) -> list[dict[int, int]]:
        """The distinct W(v) of a uniform model, each as {coordinate: weight} in whole numbers."""
        return distinct_rows(sparse.csr_array(self._uniform_columns))

    @cached_property
    def echelon(self) -> dict[int, Row]:
        """The W(v) in reduced row echelon form. Each row is one learnable combination of coordinates."""
        if self.uniform:
            return row_reduce({index: fmpq(value) for index, value in row.items()} for row in self.uniform_rows)
        return row_reduce(transposed(enumerate(coordinate.column for coordinate in self.coordinates)))

    @cached_property
    def free_null_space(self) -> list[Row]:
        """A basis of the changes of free coordinates that leave every W(v) as it is."""
        free = [index for index, coordinate in enumerate(self.coordinates) if self.blocks[coordinate.block].is_free]
        if len(free) == len(self.coordinates):
            return null_basis(self.echelon, free)
        return null_basis(row_reduce(transposed((index, self.coordinates[index].column) for index in free)), free)

    @property
    def is_all_free(self) -> bool:
        """Whether no block is open, so that the rank is the same wherever no eigenvalue is zero."""
        return all(block.is_free for block in self.blocks)

    def uniform_null_space(self, point: Point) -> list[Row]:
        """Return a basis of the Jacobian's null space, for a uniform model at a point without zero eigenvalues.

        A null vector dx in the coordinates x = −ln(1 − cθ) becomes one in the rates by dθ = (1/c − θ) dx.
        """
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
        """Return whether the W(v) provably fix the rates, among all rates with positive eigenvalues.

        A coordinate that the W(v) fix on its own gives linear equations for the rates, and the test is whether those
        have full rank. False means only that uniqueness was not shown.
        """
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
        """Add the block of the channels `indices`. `totals` is the echelon form of all `totals_by_syndrome`."""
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
    """Return the probability of each non-zero syndrome of one channel, as a linear form in the parameters."""
    rows: defaultdict[int, Row] = defaultdict(lambda: defaultdict(fmpq))
    for syndrome, parameter, divisor in zip(channel.syndromes, channel.parameters, channel.divisors, strict=True):
        if syndrome:
            rows[syndrome][parameter] += fmpq(1, divisor)
    return list(rows.values())


def form_row(form: Form) -> Row:
    """Return the coefficients c of an eigenvalue 1 − Σ c·θ as a sparse row, for elimination."""
    return {parameter: fmpq(weight.numerator, weight.denominator) for parameter, weight in form}


def eigenvalue_forms(channel: ChannelSpan) -> Iterator[tuple[Form, tuple[int, ...]]]:
    """Yield each distinct eigenvalue λ(a) = 1 − 2 Σₑ θₑ [a·s(e) odd] of a channel, with the checks a that have it.

    The checks are in the channel's local coordinates. The check a = 0, whose eigenvalue is always 1, is left out.
    """
    distinct = sorted(set(channel.parameters))
    slots = tuple(distinct.index(parameter) for parameter in channel.parameters)
    for form, checks in _local_forms(channel.size, channel.syndromes, slots, channel.divisors):
        yield tuple((distinct[slot], weight) for slot, weight in form), checks


def connected_groups(sets: list[tuple[int, ...]]) -> list[list[int]]:
    """Group the positions of `sets`, so that sets which share a member, directly or through others, are together.

    >>> connected_groups([(1, 2), (5,), (2, 3)])
    [[0, 2], [1]]
    """
    # The graph has a node for each set and then one for each member, and joins each set to its members.
    nodes: dict[int, int] = {}
    ends = [nodes.setdefault(member, len(sets) + len(nodes)) for members in sets for member in members]
    if not ends:
        return [[position] for position in range(len(sets))]
    starts, size = np.repeat(np.arange(len(sets)), list(map(len, sets))), len(sets) + len(nodes)
    graph = sparse.csr_array((np.ones(len(ends)), (starts, ends)), (size, size))
    groups = defaultdict[int, list[int]](list)
    for position, label in enumerate(
        sparse.csgraph.connected_components(graph, directed=False)[1][: len(sets)].tolist()
    ):
        groups[label].append(position)
    return list(groups.values())


def logarithms_at(channel: ChannelSpan, syndrome: int) -> list[tuple[Fraction, Form]]:
    """Write a channel's attenuation w(v) = (2/|V|) Σₐ (−1)^(a·v) ln|λ(a)| at the local syndrome v.

    Returns:
        A pair (n, λ) for each distinct eigenvalue, such that w(v) = −Σ n ln|λ|.
    """
    return [
        (Fraction(2 * sum(1 if gf2.is_odd(a, syndrome) else -1 for a in checks), channel.size), form)
        for form, checks in eigenvalue_forms(channel)
    ]


def eigenvalue_columns(channels: list[ChannelSpan]) -> dict[Form, Row]:
    """Return the column ∂W(v)/∂(−ln λ) of each distinct eigenvalue λ of these channels, by the number of v."""
    columns: defaultdict[Form, Row] = defaultdict(lambda: defaultdict(fmpq))
    for channel in channels:
        for form, checks in eigenvalue_forms(channel):
            column = columns[form]
            for row, weight in zip(channel.rows[1:], _attenuations_of_eigenvalue(channel.size, checks), strict=True):
                column[row] += weight
    return columns


@lru_cache(maxsize=4096)
def _local_forms(
    size: int, syndromes: tuple[int, ...], slots: tuple[int, ...], divisors: tuple[int, ...]
) -> list[tuple[Form, tuple[int, ...]]]:
    """Compute `eigenvalue_forms` with the channel's parameters numbered 0, 1, … (`slots`).

    Most channels of a model have one of a few shapes, so the result is cached. The cache's size only bounds its memory.
    """
    checks_with: defaultdict[Form, list[int]] = defaultdict(list)
    for check in range(1, size):
        weights: defaultdict[int, Fraction] = defaultdict(Fraction)
        for error in np.flatnonzero(np.bitwise_count(np.array(syndromes) & check) & 1):
            weights[slots[error]] += Fraction(2, divisors[error])
        checks_with[tuple(sorted(weights.items()))].append(check)
    return [(form, tuple(checks)) for form, checks in checks_with.items()]


@lru_cache(maxsize=4096)
def _attenuations_of_eigenvalue(size: int, checks: tuple[int, ...]) -> list[fmpq]:
    """Return w(v) = (2/|V|) Σₐ (−1)^(a·v) ln λ(a) for each v ≠ 0, where ln λ is −1 on `checks` and 0 elsewhere."""
    members = set(checks)
    return [fmpq(-2 * total, size) for total in walsh_transform([int(a in members) for a in range(size)])[1:]]
