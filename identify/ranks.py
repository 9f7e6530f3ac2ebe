"""Ranks at a point and at generic rates, and the facts about a model that they share."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecid import gf2
from qecid.errors import TooLargeError, one_of
from qecid.identify.attenuations import rank_modulo_a_prime, spans_of
from qecid.identify.elimination import RankUnknownError, Row
from qecid.identify.jacobians import (
    dense_null_space,
    has_full_rank,
    modular_rank,
    null_space_at_zero,
    sparse_null_space,
)
from qecid.model.noise_model import NoiseModel, Point

ENGINES = ("auto", "dense", "sparse")
RANDOM_BITS = 64


@dataclass(frozen=True)
class NullSpace:
    """An exact basis of the null space of J at one point."""

    point: Point
    basis: list[Row]
    engine: str

    @property
    def rank(self) -> int:
        return len(self.point) - len(self.basis)

    @property
    def moved(self) -> set[int]:
        """The parameters in which some null vector has an entry."""
        return {parameter for vector in self.basis for parameter in vector}


def checked_engine(name: str) -> str:
    return one_of(name, ENGINES, "engine")


def null_space_at(model: NoiseModel, point: Point, engine: str) -> NullSpace:
    """`auto` is the sparse engine, and the dense one for what that cannot do."""
    if engine == "dense":
        return NullSpace(point, dense_null_space(model, point), "dense")
    try:
        return NullSpace(point, sparse_null_space(model, point), "sparse")
    except (RankUnknownError, TooLargeError) as sparse_failure:
        if engine == "sparse":
            raise
        try:
            return null_space_at(model, point, "dense")
        except TooLargeError:
            raise sparse_failure from None


def generic_null_space(model: NoiseModel, engine: str) -> NullSpace:
    """No point has a higher rank than the generic one, so full rank at zero settles it at once."""
    at_zero = null_space_at(model, zero_point(model), engine)
    return null_space_at(model, random_point(model), engine) if at_zero.basis else at_zero


def is_generically_identifiable(model: NoiseModel) -> bool:
    """True only with a proof."""
    try:
        if not is_visible(model).all():
            return False
        if model.kind == "pairs" and (is_identifiable := _by_syndromes_alone(model)) is not None:
            return is_identifiable
        if (rank := rank_modulo_a_prime(model)) is not None:
            return rank == model.num_parameters
        return not null_space_at_zero(model) or has_full_rank(model, random_point(model))
    except (RankUnknownError, TooLargeError):
        return False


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


def rank_at_a_random_point(model: NoiseModel) -> int | None:
    """Never above the generic rank, and below it only by a small chance. None if it is not found."""
    try:
        rank = rank_modulo_a_prime(model)
        return modular_rank(model, random_point(model)) if rank is None else rank
    except (RankUnknownError, TooLargeError):
        return None


def zero_point(model: NoiseModel) -> Point:
    return (Fraction(0),) * model.num_parameters


def random_point(model: NoiseModel, seed: int | str = 0) -> Point:
    """Each rate is one of 2^64 values, all small enough for positive eigenvalues."""
    generator = random.Random(seed)
    numerators = [generator.getrandbits(RANDOM_BITS) + 1 for _ in model.parameters]
    return _Fractions(numerators, 1 << (RANDOM_BITS + 1 + _largest_channel(model).bit_length()))


class _Fractions(Sequence[Fraction]):
    """Made when asked for, since few rates of a large model are."""

    def __init__(self, numerators: list[int], denominator: int) -> None:
        self._numerators, self._denominator = numerators, denominator

    def __len__(self) -> int:
        return len(self._numerators)

    def __getitem__(self, index: Any) -> Any:
        return Fraction(self._numerators[index], self._denominator)


def plain_point(model: NoiseModel) -> Point:
    """Every rate at 1/100, or a smaller power of ten where a channel is large."""
    rate = Fraction(1, 100)
    while rate * _largest_channel(model) > Fraction(1, 5):
        rate /= 10
    return (rate,) * model.num_parameters


def failure_bound(model: NoiseModel, rank: int, *, extra_degree: int = 0) -> Fraction:
    """The chance that a random point hides a higher generic rank (Schwartz-Zippel).

    An entry of J has degree below the number of channels, and one minor of size rank + 1 would have to vanish.
    """
    return Fraction((rank + 1) * (model.num_channels + extra_degree), 1 << RANDOM_BITS)


def outnumbering_parameters(model: NoiseModel) -> tuple[int, list[int]]:
    """By how many some parameters outnumber the syndromes that their channels span, at most, and which they are.

    That many null vectors exist at every point. By Hall's theorem they are the ones that a largest matching of
    parameters to syndromes leaves out, and all that alternating paths reach from those.
    """
    from scipy.sparse import csgraph  # slow to import

    spans = spans_of(model)
    reach: list[set[int]] = [set() for _ in model.parameters]
    for channel in map(spans.__getitem__, range(model.num_channels)):
        for parameter in set(channel.parameters):
            reach[parameter].update(channel.rows[1:])
    graph = gf2.from_supports(reach, spans.num_syndromes)
    row_of = csgraph.maximum_bipartite_matching(graph, perm_type="column")
    holder = {row: parameter for parameter, row in enumerate(row_of.tolist())}
    crowd = np.flatnonzero(row_of < 0).tolist()
    excess = len(crowd)
    for parameter in crowd:
        crowd += [holder.pop(row) for row in reach[parameter] if row in holder]
    return excess, sorted(crowd)


def _largest_channel(model: NoiseModel) -> int:
    return int(np.diff(model.channel_starts).max())
