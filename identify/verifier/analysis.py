"""What holds of a model whatever the point. Each fact is computed when first asked for, and is None if unknown."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any

from qecid.identify import gf2
from qecid.identify.engines import (
    Attenuations,
    RankUnknownError,
    Uniform,
    null_space_at_zero,
    singular_channels,
    uniform_of,
)
from qecid.identify.errors import TooLargeError
from qecid.identify.model import NoiseModel, Point
from qecid.identify.verifier import ranks
from qecid.identify.verifier.twins import Family, family_at, family_everywhere

UNKNOWN = (RankUnknownError, TooLargeError)


def with_corrections(model: NoiseModel) -> NoiseModel:
    """The model whose syndromes also tell what a decoder must undo: the logical action, and which bits were misread."""
    return replace(model, detectors=gf2.join(model.detectors, model.observables, model.readout_flips))


class Analysis:
    def __init__(self, model: NoiseModel, engine: str) -> None:
        self.model, self.engine = model, engine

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
            return ranks.generic_null_space(self.model, self.engine)
        except UNKNOWN as failure:
            return failure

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
        corrected = with_corrections(model)
        if self.structure and self.structure.uniform and (extended := uniform_of(corrected)):
            return not _twins_differ_in(extended, self.structure)
        extended_rank = Analysis(corrected, "auto").generic_rank
        return None if extended_rank is None else extended_rank == self.generic_rank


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
