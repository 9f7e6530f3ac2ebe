"""The variances of a fit through windows, by the sandwich formula.

Windows overlap, so their scores are not those of one likelihood, and the inverse of the information I is not the
covariance of the fit. That is I⁻¹ Σ I⁻ᵀ, where Σ is the covariance of the scores (Godambe, 1960). Σ is never formed.
Instead the shots are dealt into random batches, and I⁻¹ times a batch's scores says how far that batch moves the rates.
The squares of those moves add up to the variance.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qecid.estimator.engines.windows import Information
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.linear import solve_columns
from qecid.estimator.numerics.rate_maps import AttenuationMap

SOLVED_DIRECTLY = 1200
"""Up to this many rates, the information is held as a dense matrix. Beyond, equations in it are solved iteratively."""

_FEWEST_BATCHES, _MOST_BATCHES = 64, 512
"""A variance from B batches is itself uncertain by √(2/B), and each batch costs one solve."""
_NUMBERS_AT_ONCE = 1 << 21
"""Larger arrays of scores are solved 16 columns at a time, to save memory."""
_RIDGE = 1e-7
"""Directions that the syndromes cannot see get this share of information, which keeps the equations solvable."""
_FLOOR = 0.8
"""The share of the rare-error variance below which no variance may fall.

That variance may itself be sampled, and should not lift one that the batches know well.
"""


def num_batches(attenuation_map: AttenuationMap) -> int:
    """How many batches the shots are dealt into. A model with few rates and syndromes can afford many."""
    is_small = attenuation_map.model.num_parameters <= SOLVED_DIRECTLY
    return _MOST_BATCHES if is_small and len(attenuation_map) * _MOST_BATCHES <= 1 << 24 else _FEWEST_BATCHES


class Sandwich:
    """Solves equations in one information matrix, and approximates the variances that it implies.

    The approximation takes the scores of different attenuations as uncorrelated, as they are while errors are rare and
    seldom meet. The information is then Bᵀ D B, with B = ∂W/∂θ and D diagonal, which is sparse enough to factorise.
    It serves as the preconditioner, and as a floor for errors that the batches hardly saw.

    Args:
        attenuation_map: The model's attenuations.
        information: The information of one shot.
        restraint: Added to the information's diagonal, for a fit whose rates cannot move far.
    """

    def __init__(
        self, attenuation_map: AttenuationMap, information: Information, restraint: Floats | float = 0
    ) -> None:
        self._information = information
        derivatives = attenuation_map.derivatives(information.rates)
        self._roots = sparse.diags_array(np.sqrt(information.of_attenuations)) @ derivatives
        self._diagonal = self._roots.power(2).sum(axis=0) + 1e-9
        self._ridge = _RIDGE * self._diagonal + restraint
        self._matrix = information.as_matrix() if len(information.rates) <= SOLVED_DIRECTLY else None
        # Where rates share syndromes, some directions are nearly invisible, and those need all the digits.
        self._precision = np.float64 if attenuation_map.has_shared_syndromes else np.float32
        self._factors = None
        if attenuation_map.has_shared_syndromes:
            approximate = (self._roots.T @ self._roots + sparse.diags_array(self._ridge)).tocsc()
            self._factors = splu(approximate, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def moves(self, scores: Array) -> Iterator[tuple[slice, Array]]:
        """Yields I⁻¹ · scores for scores of shape [parameter, batch], some columns at a time, with those columns."""
        if self._matrix is not None:
            yield slice(None), np.linalg.solve(self._matrix + np.diag(self._ridge), scores)
            return
        ridge, batches = self._ridge[:, None].astype(self._precision), scores.shape[1]
        width = batches if scores.size <= _NUMBERS_AT_ONCE else 16
        for start in range(0, batches, width):
            columns = slice(start, start + width)
            right: Array = scores[:, columns].astype(self._precision)
            yield columns, solve_columns(lambda x: self._information.apply(x) + ridge * x, self._precondition, right)

    def floor(self, gradients: sparse.csr_array, probes: int) -> Floats:
        """The least variance per shot to believe of each quantity with these gradients."""
        return _FLOOR * self._rare_error_variances(gradients, probes)

    def rough_variances(self, gradients: sparse.csr_array) -> Floats:
        """Each quantity's variance per shot, approximately but without simulating any shots."""
        if self._matrix is None:
            return self._rare_error_variances(gradients, _MOST_BATCHES)
        # One window's scores have its information as their covariance, and those of different windows nearly so.
        responses = np.linalg.solve((self._matrix + np.diag(self._ridge)).T, gradients.T.toarray())
        variances: Floats = np.einsum("ij,ij->j", responses, self._matrix @ responses)
        return variances

    def _precondition(self, right: Floats) -> Floats:
        if self._factors is None:
            scaled: Floats = right / (self._diagonal + self._ridge)[:, None].astype(right.dtype)
            return scaled
        return np.ascontiguousarray(self._factors.solve(right))

    def _rare_error_variances(self, gradients: sparse.csr_array, probes: int) -> Floats:
        if self._factors is None:
            separate: Floats = gradients.power(2) @ (self._diagonal / (self._diagonal + self._ridge) ** 2)
            return separate
        # Random signs stand for uncorrelated scores (Hutchinson, 1990).
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._roots.shape[0], probes))
        sampled: Floats = np.mean((gradients @ self._precondition(self._roots.T @ signs)) ** 2, axis=1)
        return sampled
