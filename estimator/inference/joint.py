"""Several experiments through windows. Each has its own windows and shots, and their scores add."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.estimator.inference.protocols import Bound, Variances
from qecid.estimator.inference.windows import Histograms, Information, Windows, sandwich_variances, simulated_bound
from qecid.estimator.numerics import Array, AttenuationMap, Floats, Quantities, RateMap
from qecid.estimator.shots import Parts, simulated_shots
from qecid.identify import NoiseModel


class JointAttenuations(AttenuationMap):
    """Those of each experiment in turn."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.rate_map = model, RateMap(model)
        self.parts = [AttenuationMap(member.model) for member in model.members]
        self.syndromes = sparse.csr_array(sparse.block_diag([part.syndromes for part in self.parts], "csr"))
        self.has_shared_syndromes = any(part.has_shared_syndromes for part in self.parts)

    def at(self, rates: Floats) -> Floats:
        return np.concatenate(
            [part.at(rates[one.positions]) for part, one in zip(self.parts, self.model.members, strict=True)]
        )

    def derivatives(self, rates: Floats) -> sparse.csr_array:
        everything = sparse.eye_array(len(rates), format="csr")
        pairs = zip(self.parts, self.model.members, strict=True)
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
        self.positions = [member.positions for member in model.members]
        self.parts = [
            Windows(part, expected[at]) for part, at in zip(self.attenuation_map.parts, self.positions, strict=True)
        ]
        self.shares = np.array([one.share or 1 / len(self.parts) for one in model.experiments])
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
