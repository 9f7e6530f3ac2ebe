"""The Cramér-Rao bound, from a Fisher information."""

import numpy as np

from qecid.estimator.numerics import Floats, Quantities
from qecid.identify import gf2

PARTIAL = ", without the weakest correlations"


def least_variances(blocks: list[Floats], groups: list[gf2.Ints], quantities: Quantities, rates: Floats) -> Floats:
    """∇fᵀ I⁻¹ ∇f for each quantity f, where the information I has one block for each group of parameters."""
    gradients = quantities.gradients(rates).tocsc()
    variances = np.zeros(gradients.shape[0])
    for information, group in zip(blocks, groups, strict=True):
        free = quantities.free[group]
        slopes = gradients[:, group[free]].tocsr()
        rows = np.flatnonzero(np.diff(slopes.indptr))
        if len(rows):
            slopes = slopes[rows]
            variances[rows] += slopes.multiply(slopes @ _inverse(information[np.ix_(free, free)])).sum(axis=1)
    return variances


def _inverse(information: Floats) -> Floats:
    """A direction without information gets a huge variance, not none as with a pseudo-inverse."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-12))
    scales = np.outer(scale, scale)
    inverse: Floats = scales * np.linalg.inv(information * scales + 1e-12 * np.eye(len(scale))).astype(float)
    return inverse
