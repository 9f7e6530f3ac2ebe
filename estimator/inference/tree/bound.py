"""A tree's Fisher information and Cramér-Rao bound, by Monte Carlo."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from qecid.estimator.inference.cramer_rao import PARTIAL, least_variances
from qecid.estimator.inference.protocols import Bound
from qecid.estimator.numerics import Floats, Quantities, RateMap, in_threads
from qecid.estimator.shots import Packed, rechunked, sample_chunks
from qecid.identify import NoiseModel, gf2
from qecid.identify.engines import connected_groups

_LARGEST_GROUP = 700
_BATCHES = 8


class Subtrees(Protocol):
    model: NoiseModel

    def posteriors(self, packed: Packed, rates: Floats) -> Floats: ...

    def subtrees(self, height: int) -> gf2.Ints: ...


def sampled_bound(
    engine: Subtrees, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]
) -> Bound:
    """The mean outer product of simulated shots' scores, with a jackknife over batches for its error and bias.

    In a large tree, the rates of different subtrees are taken as uncorrelated.
    """
    model, rate_map, groups = engine.model, RateMap(engine.model), _groups(engine)
    chances, no_errors = rate_map.error_probabilities(rates), rate_map.no_error_probabilities(rates)
    to_parameters = sparse.csr_array((1 / model.error_divisor, (model.error_parameter, np.arange(model.num_errors))))
    to_channels = sparse.csr_array((np.ones(model.num_errors), np.arange(model.num_errors), model.channel_starts))

    def outer_products(packed: Packed) -> list[Floats]:
        posteriors = np.ascontiguousarray(engine.posteriors(packed, rates).T)
        # The paper's score: P[e | S]/P[e] − P[I | S]/P[I].
        of_none = (1 - to_channels @ posteriors) / no_errors[:, None]
        scores = to_parameters @ (posteriors / chances[:, None] - of_none[model.error_channel])
        return [block @ block.T for block in (scores[group] for group in groups)]

    size = max(128, min(1024, (1 << 22) // model.num_errors // 128 * 128))
    per_batch = -(-samples // (size * _BATCHES))
    chunks = (detectors for detectors, _ in sample_chunks(model, rates, size * per_batch * _BATCHES, seed))
    batches = [[np.zeros((len(group), len(group))) for group in groups] for _ in range(_BATCHES)]
    for index, products in enumerate(in_threads(outer_products, rechunked(chunks, size))):
        for total, product in zip(batches[index % _BATCHES], products, strict=True):
            total += product / (size * per_batch)
    mean = [np.mean(blocks, axis=0) for blocks in zip(*batches, strict=True)]
    without_each = np.array(
        [
            least_variances(
                [(_BATCHES * m - b) / (_BATCHES - 1) for m, b in zip(mean, batch, strict=True)],
                groups,
                quantities,
                rates,
            )
            for batch in batches
        ]
    )
    plain = least_variances(mean, groups, quantities, rates)
    # The inverse of a noisy matrix is too large on average.
    unbiased = np.maximum(_BATCHES * plain - (_BATCHES - 1) * without_each.mean(axis=0), plain / 2)
    order = np.argsort(np.concatenate(groups))
    information = sparse.csr_array(sparse.block_diag(mean))[order][:, order]
    description = f"Cramér-Rao, from {samples:,} simulated shots" + (PARTIAL if len(groups) > 1 else "")
    return Bound(unbiased, "monte-carlo", description, information, without_each.std(axis=0) * np.sqrt(_BATCHES - 1))


def _groups(engine: Subtrees) -> list[gf2.Ints]:
    """The parameters of the tallest subtrees that are small enough to invert. A tie joins its subtrees."""
    model = engine.model
    assert model.code is not None
    height = model.code.levels
    # Smaller groups in a very large tree keep their matrices within a few hundred megabytes.
    largest = _LARGEST_GROUP if model.num_parameters <= 5000 else _LARGEST_GROUP // 3
    while height > 1 and np.bincount(engine.subtrees(height)).max() > largest < model.num_parameters:
        height -= 1
    pairs = np.unique(np.stack([model.error_parameter, engine.subtrees(height)], axis=1), axis=0)
    subtrees = [tuple(members) for members in np.split(pairs[:, 1], np.flatnonzero(np.diff(pairs[:, 0])) + 1)]
    groups = [np.array(group) for group in connected_groups(subtrees)]
    return [part for group in groups for part in np.array_split(group, -(-len(group) // (4 * _LARGEST_GROUP)))]
