"""How the rank and the null space of the Jacobian J are found, at one point and at generic rates.

There are two ways in. `Analysis(model, engine)` is exact, and every verdict rests on it. Its `null_space_at(point)`
takes the first of these methods that applies:

1. A uniform model, which has only flips and depolarizing noise, has W = A·x for a constant matrix A. One elimination
   of A then serves every point at which no eigenvalue is zero (attenuations.py).
2. The sparse engine eliminates ∂W/∂θ, which has one row for each syndrome that some channel spans (jacobians.py).
3. The dense engine eliminates J itself, which has one row for every syndrome. It is used if it is asked for, or if
   the engine is `auto` and the sparse one fails.

`Analysis.generic` is the null space at a point of generic rank: at zero rates if the rank is full there, and
otherwise at a random point. No point has a rank above the generic one, so any point bounds it from below. Twins, or
rates that outnumber their syndromes, bound it from above. Where the bounds do not meet, `failure_bound` is the
probability that the random point was unlucky.

`generic_rank_lower_bound` is the other way in. It works modulo a prime, which is much quicker and can only lower a
rank. It thus proves full rank but never a deficiency, which is all that the search for cures needs.

Both take a model without leakage: leakage.py adds the columns of leak and seep. docs/theory.md has the mathematics.
"""

import random
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import TooLargeError, one_of
from qecid.identify.attenuations import Attenuations, Uniform, rank_modulo_a_prime, spans_of, uniform_of
from qecid.identify.elimination import RankUnknownError, Row
from qecid.identify.jacobians import (
    dense_null_space,
    has_distinct_syndromes,
    modular_null_space,
    null_space_at_zero,
    singular_channels,
    sparse_null_space,
)
from qecid.identify.twins import Family, family_at, family_everywhere, plain_point
from qecid.model.code_noise import last_measurement_errors
from qecid.model.noise_model import NoiseModel, Point, submodel

ENGINES = ("auto", "dense", "sparse")
RANDOM_BITS = 64
"""The bits in each random rate. More bits lower `failure_bound`, and make the exact fractions longer."""
UNKNOWN = (RankUnknownError, TooLargeError)
"""The two errors by which an engine says that it cannot find a rank."""
_PLAIN_VERDICT = (
    "Use a lower --weight. A model of this size gets only the plain verdict of `qecid verify`, without --ask, "
    "--ranges, --certificate, --engine dense, or rates that are zero or near 1/2."
)


@dataclass(frozen=True)
class NullSpace:
    """An exact basis of the null space of J at one point.

    Attributes:
        point: One rate for each parameter.
        basis: Sparse vectors {parameter: entry}. Each starts with an entry 1, in a column that no other vector has.
        engine: `sparse` or `dense`, whichever found the basis.
    """

    point: Point
    basis: list[Row]
    engine: str

    @property
    def rank(self) -> int:
        """The rank of J at the point."""
        return len(self.point) - len(self.basis)

    @property
    def moved(self) -> set[int]:
        """The parameters in which some null vector has an entry."""
        return {parameter for vector in self.basis for parameter in vector}


class Analysis:
    """The exact null spaces of one model without leakage, and the facts about it that hold at every point.

    Each fact is computed when it is first used, and is None if it cannot be found. `engine` is one of `ENGINES`.
    """

    def __init__(self, model: NoiseModel, engine: str) -> None:
        self.model = model
        self.engine = engine
        require_small_algebra(model)

    def null_space_at(self, point: Point) -> NullSpace:
        """Find the null space at `point` by the module's first method that applies, or raise one of `UNKNOWN`."""
        if self._is_uniform and self.structure and not singular_channels(self.model, point):
            return NullSpace(point, self.structure.uniform_null_space(point), "sparse")
        if self.engine == "dense":
            return NullSpace(point, dense_null_space(self.model, point), "dense")
        try:
            return NullSpace(point, sparse_null_space(self.model, point), "sparse")
        except UNKNOWN as sparse_failure:
            if self.engine == "sparse":
                raise
            try:
                return NullSpace(point, dense_null_space(self.model, point), "dense")
            except TooLargeError:
                raise sparse_failure from None

    @cached_property
    def structure(self) -> Attenuations | None:
        """The coordinates in which the W(v) are linear, already eliminated; or None if that is too much work."""
        try:
            structure = Attenuations(self.model)
            _ = structure.echelon, structure.free_null_space
        except UNKNOWN:
            return None
        return structure

    @cached_property
    def generic(self) -> NullSpace | RankUnknownError | TooLargeError:
        """The null space at a point of generic rank, or else the error that says why it was not found."""
        try:
            if self._is_uniform and self.structure:
                is_full = not self.twin_dimension
                return self.null_space_at(zero_point(self.model) if is_full else random_point(self.model))
            if self.engine != "dense" and self.structure and self.structure.is_all_free and self.twin_dimension:
                # The rank is the same at all small rates, and the twins tell which of them move.
                point, moved = random_point(self.model), set(self.part_in_doubt[1])
                with suppress(RankUnknownError):
                    return NullSpace(point, sparse_null_space(self.model, point, within=moved), "sparse")
            # No point has a higher rank than the generic one, so full rank at zero settles it at once.
            at_zero = self.null_space_at(zero_point(self.model))
            return self.null_space_at(random_point(self.model)) if at_zero.basis else at_zero
        except UNKNOWN as failure:
            return failure

    @cached_property
    def part_in_doubt(self) -> tuple[NoiseModel, Sequence[int]]:
        """A submodel that holds all null vectors, and the positions of its parameters in the whole model.

        The submodel still holds them all after rates are tied or detectors are added, so cures can be tried on it
        alone.
        """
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

    @cached_property
    def generically_moved(self) -> set[int]:
        """The parameters that null vectors move at almost all points.

        A point with equal rates can hide some of them. That cannot happen in a uniform model, so there the set is
        empty.
        """
        if uniform_of(self.model) or not isinstance(self.generic, NullSpace):
            return set()
        return self.generic.moved

    @cached_property
    def generic_rank(self) -> int | None:
        """The rank of J at almost all rates."""
        if self.structure and self.structure.is_all_free:
            return self.model.num_parameters - self.twin_dimension
        return self.generic.rank if isinstance(self.generic, NullSpace) else None

    @cached_property
    def twin_dimension(self) -> int:
        """The dimension of the twins that pass through every point."""
        return len(self.structure.kernel) + len(self.structure.free_null_space) if self.structure else 0

    @cached_property
    def excess(self) -> int:
        """The number of null vectors that `outnumbering_parameters` proves to exist everywhere.

        It is left at zero where all coordinates are free, since `twin_dimension` then counts every null vector.
        """
        return outnumbering_parameters(self.model)[0] if self.structure and not self.structure.is_all_free else 0

    @cached_property
    def failure_bound(self) -> Fraction | None:
        """A bound on the probability that `generic_rank` is too low, or None if that rank is proved or unknown.

        It is proved when the bound from below, by a point, meets one from above, by twins or by counting.
        """
        if self.generic_rank is None:
            return None
        nullity = self.model.num_parameters - self.generic_rank
        if nullity == self.twin_dimension or nullity == self.excess:
            return None
        return failure_bound(self.model, self.generic_rank)

    @cached_property
    def distant_family(self) -> Family | None:
        """A pair of twins anywhere among small rates, where every eigenvalue is positive; or None if none is found."""
        family = self.structure and family_everywhere(self.structure, plain_point(self.model))
        return family or family_at(self.model, zero_point(self.model), null_space_at_zero(self.model))

    @cached_property
    def logical_is_locally_learnable(self) -> bool | None:
        """Whether the syndromes fix all that a decoder needs, among rates near a generic point.

        They do if the generic rank stays the same when each syndrome is extended `with_corrections`.
        """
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


def with_corrections(model: NoiseModel) -> NoiseModel:
    """Extend each syndrome by what a decoder must undo: the logical action, and the last measurement errors."""
    return replace(model, detectors=gf2.join(model.detectors, model.observables, last_measurement_errors(model)))


def require_small_algebra(model: NoiseModel) -> None:
    """Refuse heavy errors whose exact algebra, at some kilobytes for each rate or channel, would fill the memory."""
    if model.kind == "pairs" and model.num_parameters > limits.RATES_IN_ALGEBRA:
        limits.require(len(spans_of(model).in_doubt), limits.RATES_IN_ALGEBRA, "rates in doubt", _PLAIN_VERDICT)
    if model.kind == "pairs" and model.num_channels > limits.CHANNELS_IN_ALGEBRA and not uniform_of(model):
        what = "channels that share a rate or a syndrome"
        limits.require(len(spans_of(model).coupled), limits.CHANNELS_IN_ALGEBRA, what, "Use a lower --weight.")


def checked_engine(name: str) -> str:
    """Give the name of an engine as `ENGINES` spells it, or raise `InputError`."""
    return one_of(name, ENGINES, "engine")


# A quick bound from below, for trying many changed models.


def generic_rank_lower_bound(model: NoiseModel) -> int | None:
    """Find the rank at one random point modulo a prime, or None if that fails.

    The result is never above the generic rank, and is below it only with a small probability.
    """
    try:
        if (rank := rank_modulo_a_prime(model)) is not None:
            return rank
        basis = [] if has_distinct_syndromes(model) else modular_null_space(model, random_point(model))
    except UNKNOWN:
        return None
    return None if basis is None else model.num_parameters - len(basis)


def is_generically_identifiable(model: NoiseModel) -> bool:
    """Try to prove quickly that the generic rank is full. False means only that no proof was found."""
    if not is_visible(model).all():
        return False
    if model.kind == "pairs" and (is_identifiable := _by_syndromes_alone(model)) is not None:
        return is_identifiable
    return generic_rank_lower_bound(model) == model.num_parameters


def _by_syndromes_alone(model: NoiseModel) -> bool | None:
    """Whether a model with many heavy errors is generically identifiable, where that takes no algebra to see.

    It is if every rate has a syndrome to itself, since J then has full rank at zero. It is not if two rates of lone
    flips have the same syndrome in every round, since only the sum of their attenuations shows.
    """
    syndromes, parameters = gf2.equal_rows(model.detectors), model.error_parameter
    is_shared = np.diff(model.detectors.indptr) == 0
    is_shared[syndromes[parameters != parameters[syndromes]]] = True
    if np.bincount(parameters[~is_shared[syndromes]], minlength=model.num_parameters).all():
        return True
    rounds = model.rounds.noisy
    is_flip = (np.diff(model.channel_starts)[model.error_channel] == 1) & (
        np.bincount(parameters)[parameters] == rounds
    )
    in_first_round = slice(model.num_errors // rounds)
    flips = syndromes[in_first_round][is_flip[in_first_round]]
    return False if len(np.unique(flips)) < len(flips) else None


def is_visible(model: NoiseModel) -> NDArray[np.bool_]:
    """For each parameter, whether some error of it has a syndrome."""
    return np.bincount(model.error_parameter, np.diff(model.detectors.indptr), model.num_parameters) > 0


# Bounds from above.


def failure_bound(model: NoiseModel, rank: int, *, extra_degree: int = 0) -> Fraction:
    """Bound the probability that the generic rank is above `rank`, which a random point gave (Schwartz-Zippel
    lemma).

    A minor of size rank + 1 would have to vanish at that point. It is a polynomial, since each entry of J is one, with
    a
    degree below the number of channels. `extra_degree` is what leakage adds to that degree.
    """
    return Fraction((rank + 1) * (model.num_channels + extra_degree), 1 << RANDOM_BITS)


def outnumbering_parameters(model: NoiseModel) -> tuple[int, list[int]]:
    """Find the parameters that most outnumber the syndromes that their channels span.

    By Hall's theorem they are those that a largest matching of parameters to syndromes leaves out, and all that
    alternating paths reach from those.

    Returns:
        By how many they outnumber their syndromes, and their positions. That many null vectors exist at every point.
    """
    spans = spans_of(model)
    reach: list[set[int]] = [set() for _ in model.parameters]
    for channel in map(spans.__getitem__, range(model.num_channels)):
        for parameter in set(channel.parameters):
            reach[parameter].update(channel.rows[1:])
    graph = gf2.from_supports(reach, spans.num_syndromes)
    row_of = sparse.csgraph.maximum_bipartite_matching(graph, perm_type="column")
    holder = {row: parameter for parameter, row in enumerate(row_of.tolist())}
    crowded = np.flatnonzero(row_of < 0).tolist()
    excess = len(crowded)
    for parameter in crowded:
        crowded += [holder.pop(row) for row in reach[parameter] if row in holder]
    return excess, sorted(crowded)


# The points at which ranks are taken.


def zero_point(model: NoiseModel) -> Point:
    """Give the point at which every rate is zero."""
    return (Fraction(0),) * model.num_parameters


def random_point(model: NoiseModel, seed: int | str = 0) -> Point:
    """Draw each rate from 2^64 values that all give positive eigenvalues. One seed always gives the same point."""
    generator = random.Random(seed)
    numerators = [generator.getrandbits(RANDOM_BITS) + 1 for _ in model.parameters]
    largest_channel = int(np.diff(model.channel_starts).max())
    return _Fractions(numerators, 1 << (RANDOM_BITS + 1 + largest_channel.bit_length()))


class _Fractions(Sequence[Fraction]):
    """Fractions with one denominator, each made only when it is read, since few rates of a large model ever are."""

    def __init__(self, numerators: list[int], denominator: int) -> None:
        self._numerators, self._denominator = numerators, denominator

    def __len__(self) -> int:
        return len(self._numerators)

    def __getitem__(self, index: Any) -> Any:
        return Fraction(self._numerators[index], self._denominator)
