"""A tree's Fisher information and Cramér-Rao bound, by Monte Carlo."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qecid.estimator.inference.cramer_rao import PARTIAL, block_matrix, least_variances, variances_and_step
from qecid.estimator.inference.protocols import Bound, MeanScores, Variances
from qecid.estimator.numerics import Array, Floats, Quantities, RateMap, in_threads, serial_linear_algebra
from qecid.estimator.shots import Packed, rechunked, sample_chunks
from qecid.identify import NoiseModel, gf2
from qecid.identify.progress import stage

_LARGEST_GROUP = 700
_BATCHES = 8
_TYPICAL_COUNT = 40
_SHOTS_FOR_EACH_RATE = 24
_CHEAP_SCORES = 1 << 21


class Scorer(NamedTuple):
    scores_of: Callable[[Packed], Array]
    """For each shot, the score of each error."""
    columns: gf2.Ints
    """Of each error in those."""
    unseen: Floats
    """Each error's information from syndromes that the shots did not show, as far as its own block tells."""


class Subtrees(Protocol):
    model: NoiseModel

    def scorer(self, rates: Floats, balanced_for: Packed | None = None) -> Scorer: ...

    def subtrees(self, height: int) -> gf2.Ints: ...


@serial_linear_algebra()
def sampled_bound(
    engine: Subtrees, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]
) -> Bound:
    """The mean outer product of simulated shots' scores, with a jackknife over batches for its error and bias.

    In a large tree, the rates of different subtrees are taken as uncorrelated.
    """
    model, stacks, size, batches = engine.model, _stacks(engine), _chunk_size(engine.model), _BATCHES
    per_batch = -(-samples // (size * batches))
    chunks = (detectors for detectors, _ in sample_chunks(model, rates, size * per_batch * batches, seed))
    totals = [np.zeros((batches, *stack.shape, stack.shape[1])) for stack in stacks]
    for index, products in enumerate(
        in_threads(_outer_products(model, engine.scorer(rates), stacks), rechunked(chunks, size))
    ):
        for total, product in zip(totals, products, strict=True):
            total[index % batches] += product
    means = [total.sum(axis=0) / (batches * size * per_batch) for total in totals]

    def without(batch: int) -> Floats:
        rest = [
            (batches * mean - total[batch] / (size * per_batch)) / (batches - 1)
            for mean, total in zip(means, totals, strict=True)
        ]
        return least_variances(rest, stacks, quantities, rates)

    plain, without_each = (
        least_variances(means, stacks, quantities, rates),
        np.array(list(in_threads(without, range(batches)))),
    )
    # The inverse of a noisy matrix is too large on average.
    unbiased = np.maximum(batches * plain - (batches - 1) * without_each.mean(axis=0), plain / 2)
    information = block_matrix(means, stacks, model.num_parameters)
    description = f"Cramér-Rao, from {samples:,} simulated shots" + (PARTIAL if sum(map(len, stacks)) > 1 else "")
    return Bound(unbiased, "monte-carlo", description, information, without_each.std(axis=0) * np.sqrt(batches - 1))


@serial_linear_algebra()
def balanced_variances(engine: Subtrees, quantities: Quantities, rates: Floats, scores: MeanScores | None) -> Variances:
    """As `sampled_bound` from far fewer shots: most of its noise is in how often each innermost syndrome comes."""
    model, stacks, size = engine.model, _stacks(engine), _chunk_size(engine.model)
    widest = stacks[-1].shape[1]
    wanted = max(_TYPICAL_COUNT / np.median(rates * RateMap(model).exposure), _SHOTS_FOR_EACH_RATE * widest)
    shots = _simulated(model, rates, int(np.clip(max(wanted, _CHEAP_SCORES / model.num_errors), 2048, 1 << 17)))
    scorer, totals = engine.scorer(rates, shots), [np.zeros((*stack.shape, stack.shape[1])) for stack in stacks]
    chunks = [shots[start : start + size] for start in range(0, len(shots), size)]
    with stage("simulating", len(chunks)) as advance:
        for products in map(advance, in_threads(_outer_products(model, scorer, stacks), chunks)):
            for total, product in zip(totals, products, strict=True):
                total += product
    unseen = np.bincount(model.error_parameter, scorer.unseen / model.error_divisor**2)
    blocks = [
        total / len(shots) + unseen[stack][:, :, None] * np.eye(stack.shape[1])
        for total, stack in zip(totals, stacks, strict=True)
    ]
    # The inverse of a sampled matrix is too large by this factor (Wishart).
    return variances_and_step(
        [block / (1 - widest / len(shots)) for block in blocks], stacks, quantities, rates, scores
    )


def _simulated(model: NoiseModel, rates: Floats, count: int) -> Packed:
    """In batches, since so few shots would be one chunk for one thread."""

    def draw(seed: int) -> Packed:
        return np.concatenate([packed for packed, _ in sample_chunks(model, rates, count // _BATCHES, seed)])

    return np.concatenate(list(in_threads(draw, range(_BATCHES))))


def _chunk_size(model: NoiseModel) -> int:
    return max(128, min(2048, (1 << 22) // model.num_errors // 128 * 128))


def _stacks(engine: Subtrees) -> list[gf2.Ints]:
    """Groups of one size are handled together, as a stack of matrices."""
    return [np.array(list(alike)) for _, alike in groupby(sorted(_groups(engine), key=len), key=len)]


def _outer_products(model: NoiseModel, scorer: Scorer, stacks: list[gf2.Ints]) -> Callable[[Packed], list[Array]]:
    scores_of, columns, _ = scorer
    is_tied = model.num_parameters < model.num_errors
    to_parameters = sparse.csr_array(((1 / model.error_divisor).astype(np.float32), (columns, model.error_parameter)))

    def products(packed: Packed) -> list[Array]:
        scores = scores_of(packed) @ to_parameters if is_tied else scores_of(packed)
        blocks = [np.take(scores, stack if is_tied else columns[stack], axis=1).transpose(1, 0, 2) for stack in stacks]
        return [block.transpose(0, 2, 1) @ block for block in blocks]

    return products


def _groups(engine: Subtrees) -> list[gf2.Ints]:
    """The parameters of the tallest subtrees that are small enough to invert. A tie joins its subtrees."""
    model = engine.model
    assert model.code is not None
    height = model.code.levels
    # Smaller groups in a very large tree keep their matrices within a few hundred megabytes.
    largest = _LARGEST_GROUP if model.num_parameters <= 5000 else _LARGEST_GROUP // 3
    while height > 1 and np.bincount(engine.subtrees(height)).max() > largest < model.num_parameters:
        height -= 1
    if model.num_parameters == model.num_errors:
        order = np.argsort(blocks := engine.subtrees(height), kind="stable")
        return np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
    from qecid.identify.engines import connected_groups

    pairs = np.unique(np.stack([model.error_parameter, engine.subtrees(height)], axis=1), axis=0)
    subtrees = [tuple(members) for members in np.split(pairs[:, 1], np.flatnonzero(np.diff(pairs[:, 0])) + 1)]
    groups = [np.array(group) for group in connected_groups(subtrees)]
    return [part for group in groups for part in np.array_split(group, -(-len(group) // (4 * _LARGEST_GROUP)))]
