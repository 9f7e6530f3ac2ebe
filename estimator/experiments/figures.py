"""Each figure: the tasks that it needs, and its table from their results."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from qecid.estimator.decoders import clopper_pearson
from qecid.estimator.experiments.tasks import Task
from qecid.estimator.numerics import Floats

Results: TypeAlias = Mapping[Task, Mapping[str, list[float]]]
Table: TypeAlias = list[dict[str, Any]]

_KNOWN_SHOTS_PER_TASK = 1_000_000


@dataclass(frozen=True)
class Figure:
    """With `test_shots` it shows logical error rates; without, the mean squared error of θ¹_X."""

    title: str
    levels: tuple[int, ...]
    alphas: tuple[float, ...]
    shots: tuple[int, ...]
    runs: int
    iterations: tuple[int, ...]
    methods: tuple[str, ...] = ("EM", "hard EM")
    total_rate: float = 0.13
    flip_rate: float = 0
    test_shots: int = 0
    reference_shots: int = 1_000_000
    """For the decoder that knows the rates, or for the Cramér-Rao bound."""

    def tasks(self, seed: int) -> list[Task]:
        tasks = []
        for level in self.levels:
            base = Task("fit", level, self.total_rate, self.flip_rate, seed)
            fit = replace(base, test_shots=self.test_shots, methods=self.methods, iterations=self.iterations)
            settings = product(self.alphas, self.shots, range(self.runs))
            tasks += [replace(fit, alpha=alpha, shots=shots, run=run) for alpha, shots, run in settings]
            if self.test_shots:
                size = min(self.reference_shots, _KNOWN_SHOTS_PER_TASK)
                tasks += [
                    replace(base, kind="known", test_shots=size, run=run) for run in range(self.reference_shots // size)
                ]
            else:
                tasks.append(replace(base, kind="bound", shots=self.reference_shots))
        return tasks

    def table(self, results: Results) -> Table:
        """Rows with `value`, `low` and `high`: a median with its quartiles, or a mean with its 95% interval."""
        grouped = defaultdict(list)
        for task, result in results.items():
            grouped[task.kind, task.level, *((task.alpha, task.shots) if task.kind == "fit" else ())].append(result)
        rows = []
        for alpha, level, shots in product(self.alphas, self.levels, self.shots):
            setting = {"alpha": alpha, "level": level, "shots": shots}
            for method in self.methods:
                runs = np.array(
                    [
                        run[f"{method} {'logical' if self.test_shots else 'error'}"]
                        for run in grouped["fit", level, alpha, shots]
                    ]
                )
                for iteration, values in zip(self.iterations, runs.T, strict=True):
                    summary = (
                        np.quantile(values, [0.5, 0.25, 0.75]) if self.test_shots else _mean_with_interval(values**2)
                    )
                    rows.append(_row(setting, method, iteration, *summary))
            if self.test_shots:
                mistakes = int(sum(result["mistakes"][0] for result in grouped["known", level]))
                interval = clopper_pearson(mistakes, self.reference_shots)
                rows.append(_row(setting, "known rates", None, mistakes / self.reference_shots, *interval))
            else:
                bound = grouped["bound", level][0]["bound"][0] / shots
                rows.append(_row(setting, "Cramér-Rao bound", None, bound, bound, bound))
        return rows


_STEPS = (0, 1, 2, 3, 5, 10, 20, 30)
FIGURES = {
    "logical-error": Figure(
        "Logical error rate after learning",
        (2, 3, 4),
        (20,),
        (1000,),
        100,
        _STEPS,
        test_shots=100_000,
        reference_shots=10**8,
    ),
    "mse-by-level": Figure("Mean squared error by level", (1, 2, 3, 4), (20,), (1000,), 1000, _STEPS),
    "data-size": Figure(
        "Mean squared error by data size",
        (1,),
        (200,),
        (100, 1000, 10_000),
        1000,
        _STEPS,
        ("EM", "hard EM", "regularised EM"),
    ),
    "measurement-noise": Figure(
        "Logical error rate with measurement noise",
        (2, 3),
        (20, 200),
        (10_000,),
        100,
        (0, 1, 5, 10, 30),
        total_rate=0.005,
        flip_rate=0.005,
        test_shots=1_000_000,
        reference_shots=10**8,
    ),
}
QUICK = {
    "logical-error": replace(
        FIGURES["logical-error"], levels=(2, 3), runs=10, test_shots=20_000, reference_shots=500_000
    ),
    "mse-by-level": replace(FIGURES["mse-by-level"], levels=(1, 2, 3), runs=60, reference_shots=30_000),
    "data-size": replace(FIGURES["data-size"], runs=100),
    "measurement-noise": replace(
        FIGURES["measurement-noise"], levels=(2,), runs=6, test_shots=100_000, reference_shots=10**6
    ),
}


def _mean_with_interval(values: Floats) -> list[float]:
    mean, error = values.mean(), 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    return [mean, mean - error, mean + error]


def _row(
    setting: dict[str, Any], method: str, iteration: int | None, value: float, low: float, high: float
) -> dict[str, Any]:
    return setting | {
        "method": method,
        "iteration": iteration,
        "value": float(value),
        "low": float(low),
        "high": float(high),
    }
