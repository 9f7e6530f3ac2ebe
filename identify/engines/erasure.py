"""Channels with zero eigenvalues, at any size.

Such a channel usually *erases*: it is uniform along a subgroup H_i of syndromes, like a flip at 1/2 or a Pauli
channel at 1/4. A parity check a of the syndrome then carries information in only two cases. If it is blind to every
H_i, it is a check on the model taken modulo their sum. If it sees exactly one H_i, it gives the derivative of that
channel's λ(a). Every other check meets two zero eigenvalues, and is flat.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from qecid.identify import gf2, walsh
from qecid.identify.channels import likely_channels, probabilities
from qecid.identify.engines.elimination import RankUnknownError, Row
from qecid.identify.engines.spans import spans_of
from qecid.identify.errors import quoted
from qecid.identify.model import NoiseModel, Point

_MAX_DETECTORS = 100_000


def singular_channels(model: NoiseModel, point: Point) -> dict[int, list[Fraction]]:
    """The eigenvalues of each channel that has a zero among them."""
    found = {}
    for index in likely_channels(model, point):
        channel = spans_of(model)[index]
        values = walsh.eigenvalues(channel.size, channel.syndromes, probabilities(model, index, point))
        if not all(values):
            found[index] = values
    return found


class Erasure:
    """What the `singular` channels of a model erase."""

    def __init__(self, model: NoiseModel, singular: Mapping[int, list[Fraction]]) -> None:
        if model.num_detectors > _MAX_DETECTORS:
            raise RankUnknownError(f"an eigenvalue is zero in a model of more than {_MAX_DETECTORS:,} detectors")
        self._model, self._singular = model, singular
        self._spans = spans_of(model)
        self._generators = [(index, h) for index in singular for h in self._subgroup(index)]
        # Each generator is tagged with its own bit, so a residue tells which generators were added.
        self._tag_bits = len(self._generators)
        self._basis = gf2.Basis(tag_bits=self._tag_bits)
        self._relations = []
        for position, (index, local) in enumerate(self._generators):
            residue = self._basis.add(self._vector(index, local) | 1 << position)
            if not residue >> self._tag_bits:
                self._relations.append(residue)

    def quotient(self, model: NoiseModel) -> NoiseModel:
        """`model` with its syndromes taken modulo everything erased."""
        erased = gf2.Basis(row >> self._tag_bits for row in self._basis.rows.values()).reduced_rows()
        images = [list(gf2.ones(erased[d] ^ 1 << d)) if d in erased else [d] for d in range(model.num_detectors)]
        return replace(model, detectors=gf2.reduced(model.detectors @ gf2.from_supports(images, model.num_detectors)))

    def rows_with_one_zero(self) -> list[Row]:
        """The derivative of λ_i(a), for each zero eigenvalue that some check meets alone."""
        erased_twice: defaultdict[int, set[int]] = defaultdict(set)
        for relation in self._relations:
            for index, local in self._by_channel(relation).items():
                erased_twice[index].add(local)
        rows = []
        for index, values in self._singular.items():
            channel = self._spans[index]
            # The local syndromes that the other channels erase without this one's help.
            by_others = erased_twice[index]
            for local in range(1, channel.size):
                residue = self._basis.residue(self._vector(index, local))
                if not residue >> self._tag_bits:
                    by_others.add(local ^ self._by_channel(residue).get(index, 0))
            for check in _annihilator(by_others, channel.size):
                if not values[check]:
                    row: Row = defaultdict(fmpq)
                    for syndrome, parameter, divisor in zip(*channel[1:], strict=True):
                        row[parameter] += fmpq(int(gf2.is_odd(check, syndrome)), divisor)
                    rows.append(row)
        return rows

    def _subgroup(self, index: int) -> list[int]:
        values = self._singular[index]
        seeing = [check for check, value in enumerate(values) if value]
        subgroup = _annihilator(seeing, len(values))
        if len(subgroup) * len(seeing) != len(values):
            raise RankUnknownError(
                f"channel {quoted(self._model.channel_names[index])} has a zero eigenvalue without being uniform along "
                "any syndrome, which only the dense engine handles"
            )
        return list(gf2.Basis(subgroup).rows.values())

    def _vector(self, index: int, local: int) -> int:
        return gf2.pack(self._spans.detectors_of([self._spans[index].rows[local]]).indices.tolist()) << self._tag_bits

    def _by_channel(self, tag: int) -> dict[int, int]:
        """The tagged generators, summed within each channel."""
        sums: defaultdict[int, int] = defaultdict(int)
        for position in gf2.ones(tag):
            index, local = self._generators[position]
            sums[index] ^= local
        return sums


def _annihilator(vectors: Iterable[int], size: int) -> list[int]:
    basis = gf2.Basis(vectors).rows.values()
    return [other for other in range(size) if not any(gf2.is_odd(other, vector) for vector in basis)]
