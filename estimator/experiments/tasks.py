"""The units of work. Each depends only on its own fields, so it gives the same numbers wherever it runs."""

import json
from dataclasses import asdict, dataclass
from functools import lru_cache
from itertools import islice
from typing import Literal

import numpy as np

from qecid.estimator.fitting import EM, Prior
from qecid.estimator.inference import Enumeration, ExactDecoding, Tree
from qecid.estimator.numerics import Floats, Quantities, RateMap
from qecid.estimator.shots import Chunk, sample_chunks
from qecid.identify import load

# Hard EM sets rates to exactly zero, and a decoder must still answer when such an error happens.
_LEAST_RATE = 1e-12


@dataclass(frozen=True)
class Task:
    """`fit` runs each method on one data set, `known` decodes with the true rates, and `bound` is Cramér-Rao."""

    kind: Literal["fit", "known", "bound"]
    level: int
    total_rate: float
    flip_rate: float
    seed: int
    run: int = 0
    alpha: float = 0
    shots: int = 0
    test_shots: int = 0
    methods: tuple[str, ...] = ()
    iterations: tuple[int, ...] = ()

    @property
    def key(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    def stream(self, purpose: int) -> list[int]:
        return [self.seed, self.level, self.run, self.shots, purpose]


def run_task(task: Task) -> dict[str, list[float]]:
    """For a fit, `METHOD error` is θ¹_X's error and `METHOD logical` the logical error rate, at each iteration."""
    engine = _engine(task.level, task.flip_rate > 0)
    model = engine.model
    truth = np.where(np.diff(model.readout_flips.indptr) > 0, task.flip_rate, task.total_rate / 3)
    if task.kind == "bound":
        bound = engine.bound(Quantities(model), truth, task.shots, task.stream(0))
        return {"bound": [float(bound.variances[0])]}
    tests = list(sample_chunks(model, truth, task.test_shots, task.stream(1))) if task.test_shots else []
    if task.kind == "known":
        return {"mistakes": [_mistakes(engine, truth, tests)]}

    rate_map = RateMap(model)
    start = _dirichlet_start(rate_map, truth, task.alpha, np.random.default_rng(task.stream(2)))
    shots = [detectors for detectors, _ in sample_chunks(model, truth, task.shots, task.stream(3))]
    results = {}
    for method in task.methods:
        prior = Prior.dirichlet(rate_map, start, task.alpha) if method == "regularised EM" else None
        steps = EM(engine, engine.summarise(lambda: shots), task.shots, hard=method == "hard EM").steps(start, prior)
        history = [start, *islice(steps, max(task.iterations))]
        results[f"{method} error"] = [float(history[i][0] - truth[0]) for i in task.iterations]
        if tests:
            distinct = {history[i].tobytes(): history[i] for i in task.iterations}
            rates = {key: _mistakes(engine, rates, tests) / task.test_shots for key, rates in distinct.items()}
            results[f"{method} logical"] = [rates[history[i].tobytes()] for i in task.iterations]
    return results


@lru_cache(maxsize=16)
def _engine(level: int, measurement_noise: bool) -> Enumeration | Tree:
    model = load("five-qubit", levels=level, measurement_noise=measurement_noise)
    return Enumeration(model) if level == 1 else Tree(model)


def _dirichlet_start(rate_map: RateMap, truth: Floats, alpha: float, generator: np.random.Generator) -> Floats:
    """Each channel's rates from a Dirichlet distribution with concentrations α × its true probabilities."""
    errors, no_errors = generator.gamma(alpha * truth), generator.gamma(alpha * rate_map.no_error_probabilities(truth))
    start: Floats = errors / (rate_map.by_channel(errors) + no_errors)[rate_map.model.error_channel]
    return np.maximum(start, 1e-300)


def _mistakes(engine: ExactDecoding, rates: Floats, tests: list[Chunk]) -> int:
    decoder = engine.decoder(np.maximum(rates, _LEAST_RATE))
    return sum(int((decoder(detectors) != truth).any(axis=1).sum()) for detectors, truth in tests)
