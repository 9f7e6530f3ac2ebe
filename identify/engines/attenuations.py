"""Coordinates in which the learnable quantities W(v) are linear, whatever the rates.

Channels that share parameters form a block. A *closed* block, copies of one untied channel with an error for every
syndrome of its span, takes its own attenuations w(v) as coordinates. A block whose distinct eigenvalues can be set
independently, like a depolarizing channel or several tied ones, takes their logarithms. In both, the coordinates
are *free*: any small change of them is a change of the rates. Any other block is *open*: it takes its attenuations
too, but these obey further equations.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq
from scipy import sparse

from qecid.identify import gf2, walsh
from qecid.identify.engines.elimination import Row, null_basis, row_reduce, transposed
from qecid.identify.engines.spans import Channel, Spans, spans_of
from qecid.identify.engines.uniform import Uniform, distinct_rows, uniform_of
from qecid.identify.model import NoiseModel, Point
from qecid.identify.text import to_flint

Form: TypeAlias = tuple[tuple[int, Fraction], ...]
"""An eigenvalue 1 − Σ c·θ, as its sorted pairs (parameter, c)."""


class Block(NamedTuple):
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
        self.blocks: list[Block] = []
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
        self.blocks = [Block([], [parameter], True, index, index + 1) for index, parameter in enumerate(seen)]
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
        self.blocks.append(Block(indices, parameters, is_closed or columns is not None, first, len(self.coordinates)))


def totals_by_syndrome(channel: Channel) -> list[Row]:
    """The probability of each non-zero syndrome of one channel, as a linear form in the parameters."""
    rows: defaultdict[int, Row] = defaultdict(lambda: defaultdict(fmpq))
    for syndrome, parameter, divisor in zip(channel.syndromes, channel.parameters, channel.divisors, strict=True):
        if syndrome:
            rows[syndrome][parameter] += fmpq(1, divisor)
    return list(rows.values())


def form_row(form: Form) -> Row:
    return {parameter: fmpq(weight.numerator, weight.denominator) for parameter, weight in form}


def eigenvalue_forms(channel: Channel) -> Iterator[tuple[Form, tuple[int, ...]]]:
    """Each distinct eigenvalue but the constant 1, with the checks a that have it."""
    distinct = sorted(set(channel.parameters))
    slots = tuple(distinct.index(parameter) for parameter in channel.parameters)
    for form, checks in _local_forms(channel.size, channel.syndromes, slots, channel.divisors):
        yield tuple((distinct[slot], weight) for slot, weight in form), checks


def connected_groups(sets: list[tuple[int, ...]]) -> list[list[int]]:
    """The positions of `sets`, grouped where they overlap."""
    holders: defaultdict[int, list[int]] = defaultdict(list)
    for position, members in enumerate(sets):
        for member in members:
            holders[member].append(position)
    groups, seen = [], set()
    for start in range(len(sets)):
        if start not in seen:
            seen.add(start)
            group = [start]
            for position in group:
                for member in sets[position]:
                    fresh = set(holders.pop(member, ())) - seen
                    seen |= fresh
                    group += fresh
            groups.append(sorted(group))
    return groups


def logarithms_at(channel: Channel, syndrome: int) -> list[tuple[Fraction, Form]]:
    """Pairs (n, λ) such that the channel's w(`syndrome`) is −Σ n ln|λ|."""
    return [
        (Fraction(2 * sum(1 if gf2.is_odd(a, syndrome) else -1 for a in checks), channel.size), form)
        for form, checks in eigenvalue_forms(channel)
    ]


def eigenvalue_columns(channels: list[Channel]) -> dict[Form, Row]:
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
    return [fmpq(-2 * total, size) for total in walsh.transform([int(a in members) for a in range(size)])[1:]]
