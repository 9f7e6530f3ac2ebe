"""What holds of a model whatever the point. Each fact is computed when first asked for, and is None if unknown."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from qecid import gf2, limits
from qecid.errors import TooLargeError
from qecid.identify import ranks
from qecid.identify.attenuations import Attenuations, Uniform, spans_of, uniform_of
from qecid.identify.elimination import RankUnknownError
from qecid.identify.jacobians import null_space_at_zero, null_space_within, singular_channels
from qecid.identify.twins import Family, family_at, family_everywhere
from qecid.model.code_noise import last_misreads
from qecid.model.noise_model import NoiseModel, Point, submodel

UNKNOWN = (RankUnknownError, TooLargeError)
_PLAIN_VERDICT = (
    "Use a lower --weight. A model of this size gets only the plain verdict of `qecid verify`, without --ask, "
    "--ranges, --certificate, --engine dense, or rates that are zero or near 1/2."
)


def with_corrections(model: NoiseModel) -> NoiseModel:
    """The model whose syndromes also tell what a decoder must undo: the logical action, and which bits were misread."""
    return replace(model, detectors=gf2.join(model.detectors, model.observables, last_misreads(model)))


def require_small_algebra(model: NoiseModel) -> None:
    """Refuse heavy errors whose exact algebra, at some kilobytes for each rate or channel, would fill the memory."""
    if model.kind == "pairs" and model.num_parameters > limits.RATES_IN_ALGEBRA:
        limits.require(len(spans_of(model).in_doubt), limits.RATES_IN_ALGEBRA, "rates in doubt", _PLAIN_VERDICT)
    if model.kind == "pairs" and model.num_channels > limits.CHANNELS_IN_ALGEBRA and not uniform_of(model):
        what = "channels that share a rate or a syndrome"
        limits.require(len(spans_of(model).coupled), limits.CHANNELS_IN_ALGEBRA, what, "Use a lower --weight.")


class Analysis:
    def __init__(self, model: NoiseModel, engine: str) -> None:
        self.model, self.engine = model, engine
        require_small_algebra(model)

    @cached_property
    def structure(self) -> Attenuations | None:
        try:
            structure = Attenuations(self.model)
            _ = structure.echelon, structure.free_null_space
        except UNKNOWN:
            return None
        return structure

    @cached_property
    def generic(self) -> ranks.NullSpace | RankUnknownError | TooLargeError:
        """The null space at a point of generic rank, or why there is none."""
        try:
            if self._is_uniform and self.structure:
                is_full = not self.twin_dimension
                return self.null_space_at(ranks.zero_point(self.model) if is_full else ranks.random_point(self.model))
            if self.engine != "dense" and self.structure and self.structure.is_all_free and self.twin_dimension:
                # The rank is the same at all small rates, and the twins tell which of them move.
                point, moved = ranks.random_point(self.model), set(self.part_in_doubt[1])
                with suppress(RankUnknownError):
                    return ranks.NullSpace(point, null_space_within(self.model, point, moved), "sparse")
            return ranks.generic_null_space(self.model, self.engine)
        except UNKNOWN as failure:
            return failure

    @cached_property
    def part_in_doubt(self) -> tuple[NoiseModel, Sequence[int]]:
        """A part of the model with all its null vectors, also after ties or with more detectors; and its parameters."""
        model, structure = self.model, self.structure
        if not (structure and structure.is_all_free and self.twin_dimension):
            return model, range(model.num_parameters)
        moved = {structure.coordinates[index].block for move in structure.free_null_space for index in move}
        within = set(chain.from_iterable(structure.kernel))
        blocks = [
            b for number, b in enumerate(structure.blocks) if number in moved or not within.isdisjoint(b.parameters)
        ]
        parameters = within.union(*(block.parameters for block in blocks))
        return submodel(model, np.flatnonzero(np.isin(model.error_parameter, list(parameters))))

    @property
    def _is_uniform(self) -> bool:
        return self.engine != "dense" and uniform_of(self.model) is not None

    def null_space_at(self, point: Point) -> ranks.NullSpace:
        if self._is_uniform and self.structure and not singular_channels(self.model, point):
            return ranks.NullSpace(point, self.structure.uniform_null_space(point), "sparse")
        return ranks.null_space_at(self.model, point, self.engine)

    @cached_property
    def generically_moved(self) -> set[int]:
        """The rates that null vectors move at almost all points. Equal rates can hide some, unless it is uniform."""
        if uniform_of(self.model) or not isinstance(self.generic, ranks.NullSpace):
            return set()
        return {parameter for vector in self.generic.basis for parameter in vector}

    @cached_property
    def generic_rank(self) -> int | None:
        if self.structure and self.structure.is_all_free:
            return self.model.num_parameters - self.twin_dimension
        return self.generic.rank if isinstance(self.generic, ranks.NullSpace) else None

    @cached_property
    def twin_dimension(self) -> int:
        """The dimension of the twins that pass through every point."""
        return len(self.structure.kernel) + len(self.structure.free_null_space) if self.structure else 0

    @cached_property
    def excess(self) -> int:
        """By how many some parameters outnumber the syndromes that they can reach, where twins do not say it."""
        return ranks.outnumbering_parameters(self.model)[0] if self.structure and not self.structure.is_all_free else 0

    @cached_property
    def failure_bound(self) -> Fraction | None:
        """None where the generic rank is proved: a point bounds it from below, twins or counting from above."""
        if self.generic_rank is None:
            return None
        nullity = self.model.num_parameters - self.generic_rank
        if nullity == self.twin_dimension or nullity == self.excess:
            return None
        return ranks.failure_bound(self.model, self.generic_rank)

    @cached_property
    def distant_family(self) -> Family | None:
        """Twins anywhere among small rates, where every eigenvalue is positive."""
        family = self.structure and family_everywhere(self.structure, ranks.plain_point(self.model))
        return family or family_at(self.model, ranks.zero_point(self.model), null_space_at_zero(self.model))

    @cached_property
    def decoder_is_served(self) -> bool | None:
        """Locally: whether the generic rank stays as it is `with_corrections`."""
        model = self.model
        if self.generic_rank is None:
            return None
        if self.generic_rank == model.num_parameters or not (model.observables.nnz or model.readout_flips.nnz):
            return True
        if self.structure and self.structure.uniform and (extended := uniform_of(with_corrections(model))):
            return not _twins_differ_in(extended, self.structure)
        part, _ = self.part_in_doubt
        corrected = with_corrections(part)
        with suppress(TooLargeError):  # where no syndrome splits by its correction, W stays as it is
            if spans_of(corrected).num_syndromes == spans_of(part).num_syndromes:
                return True
        rank = Analysis(corrected, "auto").generic_rank
        return None if rank is None else part.num_parameters - rank == model.num_parameters - self.generic_rank


def _twins_differ_in(extended: Uniform, structure: Attenuations) -> bool:
    """Whether some null vector of a uniform model changes an attenuation of the extended one."""
    moves = (
        {structure.coordinates[i].form[0][0]: x for i, x in vector.items()} for vector in structure.free_null_space
    )
    starts, rows, values = (
        array.tolist() for array in (extended.matrix.indptr, extended.matrix.indices, extended.matrix.data)
    )
    for move in chain(structure.kernel, moves):
        changes: defaultdict[int, Any] = defaultdict(int)
        for parameter, x in move.items():
            for entry in range(starts[parameter], starts[parameter + 1]):
                changes[rows[entry]] += x * values[entry]
        if any(changes.values()):
            return True
    return False
