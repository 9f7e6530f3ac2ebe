"""The units of work. Each depends only on its own fields, so it gives the same numbers wherever it runs."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import lru_cache
from itertools import islice
from typing import Literal

import numpy as np

from qecid.estimator.fitting import EM, Prior
from qecid.estimator.inference import Enumeration, ExactDecoding, Tree
from qecid.estimator.numerics import Floats, Quantities, RateMap
from qecid.estimator.shots import Chunk, Held, Packed, sample_chunks
from qecid.identify import gf2, load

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
    tests = _distinct(sample_chunks(model, truth, task.test_shots, task.stream(1))) if task.test_shots else None
    if tests and task.kind == "known":
        return {"mistakes": [_mistakes(engine, truth, tests)]}

    rate_map = RateMap(model)
    start = _dirichlet_start(rate_map, truth, task.alpha, np.random.default_rng(task.stream(2)))
    shots = [detectors for detectors, _ in sample_chunks(model, truth, task.shots, task.stream(3))]
    results = {}
    for method in task.methods:
        prior = Prior.dirichlet(rate_map, start, task.alpha) if method == "regularised EM" else None
        steps = EM(engine, engine.summarise(Held(*shots)), task.shots, hard=method == "hard EM").steps(start, prior)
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


def _distinct(chunks: Iterable[Chunk]) -> tuple[Packed, Packed, gf2.Ints]:
    """The distinct shots, and how often each came. At low rates most come many times."""
    detectors, observables = map(np.concatenate, zip(*chunks, strict=True))
    words = np.pad(np.hstack([detectors, observables]), ((0, 0), (0, -(detectors.shape[1] + 1) % 8))).view(np.uint64)
    factors = np.random.default_rng(0).integers(1 << 63, size=words.shape[1], dtype=np.uint64) | np.uint64(1)
    # Sorting by a hash brings equal rows together. A collision only leaves a run split.
    order = np.argsort((words ^ words >> np.uint64(32)) @ factors)
    starts = np.flatnonzero(np.append(True, np.diff(words[order], axis=0).any(axis=1)))
    return detectors[order[starts]], observables[order[starts]], np.diff(starts, append=len(order))


def _mistakes(engine: ExactDecoding, rates: Floats, tests: tuple[Packed, Packed, gf2.Ints]) -> int:
    detectors, truth, times = tests
    return int(times @ (engine.decoder(np.maximum(rates, _LEAST_RATE))(detectors).predictions != truth).any(axis=1))
