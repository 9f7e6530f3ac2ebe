"""Several experiments through windows. Each has its own windows and shots, and their scores add."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from qecid.estimator.engines.protocols import Bound, Variances
from qecid.estimator.engines.window_cover import Histograms
from qecid.estimator.engines.window_variances import Information, sandwich_variances, simulated_bound
from qecid.estimator.engines.windows import Windows
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.simulation import simulated_shots
from qecid.estimator.shots.store import Parts
from qecid.identify.answers import Answer
from qecid.identify.expressions import Linear, float_tangent, float_value
from qecid.model.noise_model import NoiseModel

# Several experiments through windows. Each has its own windows and shots, and their scores add.


class JointAttenuations(AttenuationMap):
    """Those of each experiment in turn."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.rate_map = model, RateMap(model)
        self.parts = [AttenuationMap(member.model) for member in model.experiments]
        self.syndromes = sparse.csr_array(sparse.block_diag([part.syndromes for part in self.parts], "csr"))
        self.has_shared_syndromes = any(part.has_shared_syndromes for part in self.parts)

    def at(self, rates: Floats) -> Floats:
        return np.concatenate(
            [part.at(rates[one.positions]) for part, one in zip(self.parts, self.model.experiments, strict=True)]
        )

    def derivatives(self, rates: Floats) -> sparse.csr_array:
        everything = sparse.eye_array(len(rates), format="csr")
        pairs = zip(self.parts, self.model.experiments, strict=True)
        return sparse.vstack(
            [part.derivatives(rates[one.positions]) @ everything[one.positions] for part, one in pairs], "csr"
        )


class JointHistograms(NamedTuple):
    parts: Sequence[Histograms]

    @property
    def shots(self) -> float:
        return sum(part.shots for part in self.parts)


class JointShots(NamedTuple):
    """Some shots of each experiment, which stand for `total` shots in the engine's shares."""

    parts: Sequence[Parts]
    total: int

    def __len__(self) -> int:
        return self.total


class JointWindows:
    """One shot is a shot of each experiment in the proportion of `shares`."""

    name = "windows"

    def __init__(self, model: NoiseModel, expected: Floats) -> None:
        self.model, self.attenuation_map = model, JointAttenuations(model)
        self.positions = [member.positions for member in model.experiments]
        self.parts = [
            Windows(part, expected[at]) for part, at in zip(self.attenuation_map.parts, self.positions, strict=True)
        ]
        self.shares = np.array([one.share or 1 / len(self.parts) for one in model.joined])
        self.latest_information: Information | None = None

    def scores(self, histograms: JointHistograms, rates: Floats) -> Floats:
        total = np.zeros(len(rates))
        for part, at, own in zip(self.parts, self.positions, histograms.parts, strict=True):
            total[at] += part.scores(own, rates[at])
        return total

    def batch_scores(self, shots: JointShots, rates: Floats, batches: int) -> Array:
        total = np.zeros((len(rates), batches), np.float32)
        for part, at, own, share in zip(self.parts, self.positions, shots.parts, self.shares, strict=True):
            total[at] += part.batch_scores(own, rates[at], batches) * math.sqrt(share * shots.total / len(own))
        return total

    def of_each(self, rates: Floats) -> list[Information]:
        """For one of its own shots, over its own parameters."""
        return [part.information(rates[at]) for part, at in zip(self.parts, self.positions, strict=True)]

    def information(self, rates: Floats) -> Information:
        weighted = list(zip(self.of_each(rates), self.positions, self.shares.tolist(), strict=True))

        def apply(columns: Array) -> Array:
            total = np.zeros_like(columns)
            for own, at, share in weighted:
                total[at] += share * own.apply(columns[at])
            return total

        diagonal = np.zeros(len(rates))
        for own, at, share in weighted:
            diagonal[at] += share * own.diagonal
        of_attenuations = np.concatenate([share * own.of_attenuations for own, _, share in weighted])
        self.latest_information = Information(rates, apply, diagonal, of_attenuations)
        return self.latest_information

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int) -> Bound:
        def draw() -> JointShots:
            pairs: Iterable[tuple[int, tuple[Windows, Array]]] = enumerate(zip(self.parts, self.positions, strict=True))
            return JointShots(
                [simulated_shots(part.model, rates[at], samples, [seed, n]) for n, (part, at) in pairs], samples
            )

        return simulated_bound(self, draw, quantities, rates)

    def variances(
        self,
        shots: Sequence[Parts],
        total: int,
        quantities: Quantities,
        rates: Floats,
        mean_scores: Floats | None = None,
    ) -> Variances:
        return sandwich_variances(self, JointShots(shots, total), quantities, rates, mean_scores=mean_scores)


# How to split a budget of shots among experiments, so that the hardest quantities come out best.


MOST_RATES = 2500
# A norm of this order is close to the largest relative variance, and smooth.
_ORDER = 8
# Enough to check each experiment against the fit.
_LEAST_SHARE = 0.01


class Split(NamedTuple):
    shares: Floats
    gain: float | None
    """How many times as many shots an even split needs. None if there are too many rates to look for a better one."""


def best_split(engine: JointWindows, quantities: Quantities, rates: Floats, answers: Sequence[Answer]) -> Split:
    """For the answers that are learnable; without any, for all that is."""
    asked = [answer.parsed for answer in answers if answer.learnable]
    values = np.append(quantities.values(rates), [float_value(one, rates) or 0 for one in asked])
    wanted = np.append(quantities.is_learnable & (not asked), [True] * len(asked)).astype(bool) & (
        np.abs(values) > 1e-100
    )
    count, quantities = (
        len(engine.parts),
        quantities.with_functions([float_tangent(one, rates) or Linear() for one in asked]),
    )
    if len(rates) > MOST_RATES or not wanted.any():
        return Split(np.full(count, 1 / count), None)
    free, matrices = np.flatnonzero(quantities.free), []
    for information, positions in zip(engine.of_each(rates), engine.positions, strict=True):
        own, matrix = information.as_matrix(), np.zeros((len(rates), len(rates)))
        matrix[np.ix_(positions, positions)] = (own + own.T) / 2
        matrices.append(matrix[np.ix_(free, free)])
    gradients = sparse.diags_array(1 / values[wanted]) @ quantities.gradients(rates)[np.flatnonzero(wanted)][:, free]
    return _minimised(matrices, gradients.toarray().T)


def _minimised(matrices: Sequence[Floats], gradients: Floats) -> Split:
    count = len(matrices)
    least = min(_LEAST_SHARE, 0.5 / count)
    ridge = np.diag(1e-10 * np.diag(sum(matrices, np.zeros_like(matrices[0]))) + 1e-300)

    def moves_at(shares: Floats) -> Array:
        return np.linalg.solve(np.tensordot(shares, np.array(matrices), 1) + ridge, gradients)

    def log_norm(shares: Floats) -> tuple[float, Floats]:
        moves = moves_at(shares)
        variances = np.abs(np.einsum("ij,ij->j", moves, gradients))
        weights = (variances / variances.max()) ** _ORDER
        slopes = [np.einsum("ij,ij->j", moves, matrix @ moves) / variances @ weights for matrix in matrices]
        return float(np.log(variances.max()) + np.log(weights.sum()) / _ORDER), -np.array(slopes) / weights.sum()

    even = np.full(count, 1 / count)
    whole = scipy.optimize.LinearConstraint(np.ones(count), 1, 1)
    found = scipy.optimize.minimize(
        log_norm, even, jac=True, method="SLSQP", bounds=[(least, 1)] * count, constraints=whole, tol=1e-4
    )
    best = np.maximum(found.x, least) / np.maximum(found.x, least).sum()
    before, after = (np.einsum("ij,ij->j", moves_at(shares), gradients).max() for shares in (even, best))
    return Split(best, float(before / after)) if after < before else Split(even, 1.0)
