"""Fisher information and the Cramér-Rao bound, exactly for small models and by Monte Carlo on trees."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qecid.estimator.arrays import Shares
from qecid.estimator.compute import Floats, in_threads
from qecid.estimator.exact import ExactInference
from qecid.estimator.learnable import Learnable
from qecid.estimator.sampling import sample_chunks
from qecid.estimator.tree.inference import TreeInference
from qecid.identify import gf2
from qecid.identify.formats.shot_layout import Packed
from qecid.identify.formats.shot_readers import rechunked
from qecid.identify.verifier.attenuations import connected_groups

_LARGEST_GROUP = 700
_BATCHES = 8


@dataclass(frozen=True)
class Bound:
    """Shots times the least variance, for each quantity of a `Learnable`."""

    variances: Floats
    information: sparse.csr_array
    """Per shot, over all parameters."""
    errors: Floats | None = None
    """The Monte Carlo standard error of each variance."""
    is_whole: bool = True
    """False if part of the information matrix was left out."""


def exact_bound(inference: ExactInference, learnable: Learnable, rates: Floats) -> Bound:
    information, is_whole = inference.information(rates)
    everything = [np.arange(len(rates))]
    return Bound(_variances([information], everything, learnable, rates), sparse.csr_array(information), None, is_whole)


def sampled_bound(
    inference: TreeInference, learnable: Learnable, rates: Floats, samples: int, seed: int | Sequence[int]
) -> Bound:
    """The mean outer product of simulated shots' scores, with a jackknife over batches for its error and bias.

    In a large tree, the rates of different subtrees are taken as uncorrelated.
    """
    model, shares, groups = inference.model, Shares(inference.model), _groups(inference)
    chances, nones = shares.chances(rates), shares.nones(rates)
    to_parameters = sparse.csr_array((1 / model.error_divisor, (model.error_parameter, np.arange(model.num_errors))))
    to_channels = sparse.csr_array((np.ones(model.num_errors), np.arange(model.num_errors), model.channel_starts))

    def outer_products(packed: Packed) -> list[Floats]:
        posteriors = np.ascontiguousarray(inference.posteriors(packed, rates).T)
        # The paper's score: P[e | S]/P[e] − P[I | S]/P[I].
        of_none = (1 - to_channels @ posteriors) / nones[:, None]
        scores = to_parameters @ (posteriors / chances[:, None] - of_none[model.error_channel])
        return [(own := scores[group]) @ own.T for group in groups]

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
            _variances(
                [(_BATCHES * m - b) / (_BATCHES - 1) for m, b in zip(mean, batch, strict=True)],
                groups,
                learnable,
                rates,
            )
            for batch in batches
        ]
    )
    plain = _variances(mean, groups, learnable, rates)
    # The inverse of a noisy matrix is too large on average.
    unbiased = np.maximum(_BATCHES * plain - (_BATCHES - 1) * without_each.mean(axis=0), plain / 2)
    order = np.argsort(np.concatenate(groups))
    information = sparse.csr_array(sparse.block_diag(mean))[order][:, order]
    return Bound(unbiased, information, without_each.std(axis=0) * np.sqrt(_BATCHES - 1), len(groups) == 1)


def _groups(inference: TreeInference) -> list[gf2.Ints]:
    """The parameters of the tallest subtrees that are small enough to invert. A tie joins its subtrees."""
    model = inference.model
    assert model.code is not None
    height = model.code.levels
    # Smaller groups in a very large tree keep their matrices within a few hundred megabytes.
    largest = _LARGEST_GROUP if model.num_parameters <= 5000 else _LARGEST_GROUP // 3
    while height > 1 and np.bincount(inference.subtrees(height)).max() > largest < model.num_parameters:
        height -= 1
    pairs = np.unique(np.stack([model.error_parameter, inference.subtrees(height)], axis=1), axis=0)
    subtrees = [tuple(own) for own in np.split(pairs[:, 1], np.flatnonzero(np.diff(pairs[:, 0])) + 1)]
    groups = [np.array(group) for group in connected_groups(subtrees)]
    return [part for group in groups for part in np.array_split(group, -(-len(group) // (4 * _LARGEST_GROUP)))]


def _variances(blocks: list[Floats], groups: list[gf2.Ints], learnable: Learnable, rates: Floats) -> Floats:
    gradients = learnable.gradients(rates).tocsc()
    variances = np.zeros(gradients.shape[0])
    for information, group in zip(blocks, groups, strict=True):
        free = learnable.free[group]
        own = gradients[:, group[free]].tocsr()
        rows = np.flatnonzero(np.diff(own.indptr))
        if len(rows):
            own = own[rows]
            variances[rows] += own.multiply(own @ _inverse(information[np.ix_(free, free)])).sum(axis=1)
    return variances


def _inverse(information: Floats) -> Floats:
    """A direction without information gets a huge variance, not none as with a pseudo-inverse."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-12))
    scales = np.outer(scale, scale)
    inverse: Floats = scales * np.linalg.inv(information * scales + 1e-12 * np.eye(len(scale))).astype(float)
    return inverse
