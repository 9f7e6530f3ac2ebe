"""How leak and seep move the attenuations. A burst with mean x adds 2x/|V| to each W(v) in its span V."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement, pairwise
from typing import Any, TypeAlias

from flint import fmpq

from qecid.identify import gf2, limits
from qecid.identify.engines import Field, RankUnknownError, Row
from qecid.identify.model import NoiseModel, Point
from qecid.identify.records import Life
from qecid.identify.text import to_flint

Syndrome: TypeAlias = tuple[int, ...]
"""Its detectors, in order."""

_LONGEST_PROBE = 5
_PROBES_OF_A_LENGTH = 4


class Bursts:
    """Those of one life of a qubit. Bit j of a vector is the j-th detector that any of them flips."""

    def __init__(self, life: Life, first_detector: int, leak: int, seep: int) -> None:
        self.leak, self.seep = leak, seep
        supports = [[first_detector + detector for detector in row] for row in gf2.supports(life.detectors)]
        self.detectors = sorted({detector for row in supports for detector in row})
        self.bit_of = {detector: bit for bit, detector in enumerate(self.detectors)}
        vectors = [gf2.pack(map(self.bit_of.__getitem__, row)) for row in supports]
        self.rounds = [vectors[start:end] for start, end in pairwise(life.round_starts.tolist())]

    def syndrome(self, vector: int) -> Syndrome:
        return tuple(sorted(self.detectors[bit] for bit in gf2.ones(vector)))

    def slopes(self, first: int, last: int, point: Point, field: Field) -> tuple[Any, Any]:
        """Of the mean number of bursts from round `first` to round `last`, by leak and by seep."""
        leak, seep, more = field(point[self.leak]), field(point[self.seep]), last - first
        stays = (1 - seep) ** more
        of_stays = -more * (1 - seep) ** (more - 1) if more else 0 * seep
        if last == len(self.rounds) - 1:
            return stays, leak * of_stays
        return stays * seep, leak * (stays + seep * of_stays)

    def probes(self, generator: random.Random) -> Iterator[Syndrome]:
        """Some syndromes of bursts near the end, which few other bursts have."""
        for last in range(max(len(self.rounds) - 2, 0), len(self.rounds)):
            for first in range(max(last + 1 - _LONGEST_PROBE, 0), last + 1):
                vectors = [vector for own in self.rounds[first : last + 1] for vector in own]
                for _ in range(_PROBES_OF_A_LENGTH):
                    total = 0
                    for vector in vectors:
                        total ^= vector * generator.getrandbits(1)
                    yield self.syndrome(total)

    def add_to(self, rows: dict[Syndrome, Row], syndromes: Collection[Syndrome], point: Point, field: Field) -> None:
        """A basis that prefers late rounds tells at once, for each last round, which first rounds give a syndrome."""
        vectors = {v: gf2.pack(map(self.bit_of.__getitem__, v)) for v in syndromes if all(d in self.bit_of for d in v)}
        basis: dict[int, tuple[int, int]] = {}
        for last, own in enumerate(self.rounds):
            for vector in own:
                _insert(basis, vector, last)
            latest = {v: first for v, vector in vectors.items() if (first := _latest_start(basis, vector)) is not None}
            if not latest:
                continue
            joining = [0] * (last + 1)
            for _, index in basis.values():
                joining[index] += 1
            sums, dimension, half = [(0, 0)], len(basis), field(Fraction(1, 2))
            for first in range(last + 1):
                by_leak, by_seep = self.slopes(first, last, point, field)
                sums.append((sums[-1][0] + by_leak * half**dimension, sums[-1][1] + by_seep * half**dimension))
                dimension -= joining[first]
            for v, first in latest.items():
                for parameter, slope in zip((self.leak, self.seep), sums[first + 1], strict=True):
                    rows[v][parameter] = rows[v].get(parameter, 0) + slope


def _insert(basis: dict[int, tuple[int, int]], vector: int, index: int) -> None:
    while vector:
        top = vector.bit_length()
        if top not in basis:
            basis[top] = vector, index
            return
        if basis[top][1] < index:
            (vector, index), basis[top] = basis[top], (vector, index)
        vector ^= basis[top][0]


def _latest_start(basis: dict[int, tuple[int, int]], vector: int) -> int | None:
    indices: list[int] = []
    while vector:
        if vector.bit_length() not in basis:
            return None
        row, index = basis[vector.bit_length()]
        vector, indices = vector ^ row, [*indices, index]
    return min(indices)


def bursts_of(model: NoiseModel) -> list[Bursts]:
    assert model.leakage is not None
    sizes = [one.model.num_detectors for one in model.experiments]
    pairs = zip(model.leakage.lives, model.leakage.parameters.tolist(), strict=True)
    return [Bursts(life, sum(sizes[: life.experiment]), *parameters) for life, parameters in pairs]


def rows_at(
    everyone: Sequence[Bursts], syndromes: Collection[Syndrome], point: Point, field: Field
) -> dict[Syndrome, Row]:
    """Half of ∂W(v), for non-zero v."""
    rows, starting_at = defaultdict[Syndrome, Row](dict), defaultdict[int, list[Syndrome]](list)
    for syndrome in syndromes:
        starting_at[syndrome[0]].append(syndrome)
    for bursts in everyone:
        bursts.add_to(rows, [v for detector in bursts.detectors for v in starting_at.get(detector, ())], point, field)
    return {v: {parameter: x for parameter, x in row.items() if x} for v, row in rows.items()}


def gram_matrix(everyone: Sequence[Bursts], point: Point) -> dict[int, Row]:
    """The sum of rowᵀ·row over all non-zero v, which are too many to list: two spans share 2^dimension of them."""
    visible = [bursts for bursts in everyone if bursts.detectors]
    if sum(len(bursts.rounds) * (len(bursts.rounds) + 1) // 2 for bursts in visible) > limits.COMPARED_BURSTS:
        raise RankUnknownError("the bursts of the qubits in doubt are too many to compare exactly")
    slopes = defaultdict[frozenset[int], Row](lambda: defaultdict(fmpq))
    bit_of = {detector: bit for bit, detector in enumerate({d for bursts in visible for d in bursts.detectors})}
    for bursts in visible:
        rounds = [[gf2.pack(bit_of[d] for d in bursts.syndrome(vector)) for vector in own] for own in bursts.rounds]
        for first, last in combinations_with_replacement(range(len(rounds)), 2):
            span = frozenset(gf2.Basis(v for own in rounds[first : last + 1] for v in own).reduced_rows().values())
            for parameter, slope in zip(
                (bursts.leak, bursts.seep), bursts.slopes(first, last, point, to_flint), strict=True
            ):
                slopes[span][parameter] += slope / 2 ** len(span)
    gram = defaultdict[int, Row](lambda: defaultdict(fmpq))
    for one, other in combinations_with_replacement(slopes, 2):
        if shared := 2 ** (len(one) + len(other) - len(gf2.Basis([*one, *other]))) - 1:
            for left, right in {(one, other), (other, one)}:
                for row, x in slopes[left].items():
                    for column, y in slopes[right].items():
                        gram[row][column] += shared * x * y
    return gram
