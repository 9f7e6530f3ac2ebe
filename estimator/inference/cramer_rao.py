"""The Cramér-Rao bound, from a Fisher information."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.estimator.inference.protocols import MeanScores, Variances
from qecid.estimator.numerics import Floats, Quantities
from qecid.identify import gf2

PARTIAL = ", without the weakest correlations"


def least_variances(blocks: list[Floats], stacks: list[gf2.Ints], quantities: Quantities, rates: Floats) -> Floats:
    """∇fᵀ I⁻¹ ∇f for each quantity f. The information I has a block for each row of parameters in `stacks`."""
    inverses = [_inverses(block, quantities.free[stack]) for block, stack in zip(blocks, stacks, strict=True)]
    of_rates = np.zeros(len(rates))
    for inverse, stack in zip(inverses, stacks, strict=True):
        of_rates[stack] = np.diagonal(inverse, axis1=1, axis2=2)
    gradients = quantities.gradients(rates)[len(rates) :]
    if not gradients.shape[0]:
        return of_rates
    return np.append(of_rates, gradients.multiply(gradients @ block_matrix(inverses, stacks, len(rates))).sum(axis=1))


def variances_and_step(
    blocks: list[Floats], stacks: list[gf2.Ints], quantities: Quantities, rates: Floats, scores: MeanScores | None
) -> Variances:
    """The Cramér-Rao variances; and with `scores`, the quantities after the unbounded step I⁻¹·scores."""
    variances = least_variances(blocks, stacks, quantities, rates)
    if scores is None:
        return Variances(rates, variances)
    step, at_rates = np.zeros(len(rates)), scores(rates)
    for block, stack in zip(blocks, stacks, strict=True):
        step[stack] = np.einsum("bij,bj->bi", _inverses(block, quantities.free[stack]), at_rates[stack])
    return Variances(rates, variances, unbounded=quantities.values(rates) + quantities.gradients(rates) @ step)


def block_matrix(blocks: list[Floats], stacks: list[gf2.Ints], size: int) -> sparse.csr_array:
    values = np.concatenate([block.ravel() for block in blocks])
    columns = np.concatenate([np.repeat(stack.astype(np.int32), stack.shape[1], axis=0).ravel() for stack in stacks])
    starts = np.cumsum(np.concatenate([[0], *(np.full(stack.size, stack.shape[1]) for stack in stacks)]))
    order = np.argsort(np.concatenate([stack.ravel() for stack in stacks]))
    return sparse.csr_array((values, columns, starts), (size, size))[order]


def _inverses(blocks: Floats, is_free: NDArray[np.bool_]) -> Floats:
    """Over the free parameters. A direction without information gets a huge variance, unlike in a pseudo-inverse."""
    scale = is_free / np.sqrt(np.maximum(np.diagonal(blocks, axis1=1, axis2=2), 1e-12))
    scales = scale[:, :, None] * scale[:, None, :]
    diagonal = np.where(is_free, 1e-12, 1)[:, :, None] * np.eye(blocks.shape[1])
    inverses: Floats = scales * np.linalg.inv(blocks * scales + diagonal)
    return inverses
