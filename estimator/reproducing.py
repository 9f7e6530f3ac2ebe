"""`reproduce`: run the paper's numerical experiments, and write their plots and tables.

The paper is Wagner, Kampermann, Bruß and Kliesch, "Optimal noise estimation from syndrome statistics of quantum codes".
Its experiments learn the rates of the concatenated five-qubit code by EM, from starting rates that are drawn around the
true ones. docs/paper.md compares the results, and lists where the paper's text and its authors' code differ.

Each `Figure` is broken into independent `Task`s. A task's result depends only on its own fields, so it is the same
wherever it runs. Results are saved in a `Checkpoint` as they finish, so that an interrupted run can resume.
"""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import islice, product
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from qecid import gf2
from qecid.errors import InputError, one_of
from qecid.estimator.decoders.logical_errors import clopper_pearson
from qecid.estimator.engines.enumeration import Enumeration
from qecid.estimator.engines.protocols import ExactDecoding
from qecid.estimator.engines.tree import Tree
from qecid.estimator.fitting.em import EM, Prior
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.parallel import as_finished, connected, serial_linear_algebra
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.shots.simulation import sample_chunks
from qecid.estimator.shots.store import Chunk, InMemoryShots
from qecid.files.reading import FilePath
from qecid.files.shot_layout import Packed
from qecid.files.targets import load
from qecid.files.writing import OutputFiles
from qecid.progress import stage

_LEAST_RATE = 1e-12
"""The least rate that a decoder is given. Hard EM sets rates to exactly zero, and those errors can still occur."""

FORMAT_VERSION = 1
"""The version that is written into each line of the checkpoint and of the tables."""

_KNOWN_SHOTS_PER_TASK = 1_000_000
"""Decoding with the true rates is split into tasks of this many shots, to bound memory and spread the work."""

Table: TypeAlias = list[dict[str, Any]]
"""The rows of a figure, each a dictionary with the keys that `reproduce` lists."""


def reproduce(
    *figures: str,
    out: FilePath,
    quick: bool = False,
    seed: int = 0,
    scheduler: Any = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[str, Table]:
    """Run the paper's experiments, and write NAME.png and NAME.csv for each figure.

    Finished work is kept in `checkpoint.jsonl`, so a second call with the same folder resumes where the first stopped.

    Args:
        figures: Any of `logical-error`, `mse-by-level`, `data-size` and `measurement-noise`. By default all are made.
        out: The folder to write into. It is created if need be.
        quick: Whether to use fewer runs and levels than the paper. The full set takes tens of minutes.
        seed: The seed for all random numbers, which is at least 0.
        scheduler: The address of a Dask scheduler, or a client. The numbers are the same with and without one.
        progress: A function that is called with a figure's name, its number of finished tasks, and its number of tasks.

    Returns:
        Each figure's table, by name. A table is a list of dictionaries with the keys `alpha`, `level`, `shots`,
        `method`, `iteration`, `value`, `low` and `high`. The last three are the median and quartiles of logical error
        rates over the runs, and otherwise a mean with its 95% interval.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tables = reproduce("data-size", out=folder, quick=True)
    >>> sorted({row["method"] for row in tables["data-size"]})
    ['Cramér-Rao bound', 'EM', 'hard EM', 'regularised EM']
    """
    from qecid.reports.estimate_page import paper_figure

    names = [one_of(name, FIGURES, "figure") for name in figures or FIGURES]
    if seed < 0:
        raise InputError(f"the seed is at least 0, not {seed}.")
    folder = Path(out)
    tables = {}
    # Use one thread for linear algebra, as Dask's workers do. With more, the last digits of sums would differ.
    with connected(scheduler) as client, serial_linear_algebra():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            checkpoint = Checkpoint(folder / "checkpoint.jsonl")
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}. Check the path.") from None
        for name in names:
            figure = (QUICK if quick else FIGURES)[name]
            tasks = figure.tasks(seed)
            waiting = [task for task in tasks if task not in checkpoint]
            report = progress or (lambda *_: None)
            done = len(tasks) - len(waiting)
            report(name, done, len(tasks))
            with stage(name, len(waiting)) as advance:
                for task, result in map(advance, as_finished(run_task, waiting, client)):
                    checkpoint.add(task, result)
                    done += 1
                    report(name, done, len(tasks))
            tables[name] = figure.table({task: checkpoint[task] for task in tasks})
            with OutputFiles() as files:
                files.add(folder / f"{name}.csv").write(_csv(tables[name]).encode())
                files.add(folder / f"{name}.png").write(paper_figure(figure, tables[name]))
                files.commit()
    return tables


def _csv(table: Table) -> str:
    """Return the table as CSV text, with a last column for the format version."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*table[0], "format_version"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"format_version": FORMAT_VERSION} for row in table)
    return text.getvalue()


# Tasks


@dataclass(frozen=True)
class Task:
    """One unit of work. The names of the fields are stored in checkpoints, and so must not change.

    Attributes:
        kind: `fit` runs each method on one data set, `known` decodes with the true rates, and `bound` computes the
            Cramér-Rao bound.
        level: The number of levels of concatenation.
        total_rate: The true error rate p of each qubit. Each of X, Y and Z has p/3.
        flip_rate: The true probability of a measurement error, or 0 for perfect measurements.
        seed: The seed of the whole experiment.
        run: The index of this repetition.
        alpha: The concentration α of the starting rates, which are closer to the truth for a larger α. Regularised EM
            also uses it as the strength of its prior.
        shots: The number of shots to learn from, or to simulate for the bound.
        test_shots: The number of further shots on which logical errors are counted, or 0 to count none.
        methods: Any of `EM`, `hard EM` and `regularised EM`.
        iterations: The numbers of steps after which results are recorded.
    """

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
        """The task as canonical JSON, which identifies it in a checkpoint."""
        return json.dumps(asdict(self), sort_keys=True)

    def seed_for(self, purpose: int) -> list[int]:
        """Return the seed of one random stream: 0 is for the bound, 1 for tests, 2 for the start, 3 for data."""
        return [self.seed, self.level, self.run, self.shots, purpose]


def run_task(task: Task) -> dict[str, list[float]]:
    """Run one task, and return its results as named lists of numbers.

    A `fit` gives two lists for each method, with an entry for each of the task's iterations. `METHOD error` is the
    estimate minus the true value of θ¹_X, the first qubit's X rate. `METHOD logical` is the logical error rate, if
    there are test shots. A `known` task gives `mistakes`, and a `bound` task gives `bound`, the least variance of θ¹_X
    per shot.
    """
    engine = _engine(task.level, task.flip_rate > 0)
    model = engine.model
    truth = np.where(np.diff(model.readout_flips.indptr) > 0, task.flip_rate, task.total_rate / 3)
    if task.kind == "bound":
        bound = engine.bound(Quantities(model), truth, task.shots, task.seed_for(0))
        return {"bound": [float(bound.variances[0])]}
    tests = _distinct_shots(sample_chunks(model, truth, task.test_shots, task.seed_for(1))) if task.test_shots else None
    if tests and task.kind == "known":
        return {"mistakes": [_mistakes(engine, truth, tests)]}

    rate_map = RateMap(model)
    start = _dirichlet_start(rate_map, truth, task.alpha, np.random.default_rng(task.seed_for(2)))
    shots = [detectors for detectors, _ in sample_chunks(model, truth, task.shots, task.seed_for(3))]
    results = {}
    for method in task.methods:
        prior = Prior.dirichlet(rate_map, start, task.alpha) if method == "regularised EM" else None
        steps = EM(engine, engine.summarise(InMemoryShots(*shots)), task.shots, hard=method == "hard EM").steps(
            start, prior
        )
        history = [start, *islice(steps, max(task.iterations))]
        results[f"{method} error"] = [float(history[i][0] - truth[0]) for i in task.iterations]
        if tests:
            distinct = {history[i].tobytes(): history[i] for i in task.iterations}
            rates = {key: _mistakes(engine, rates, tests) / task.test_shots for key, rates in distinct.items()}
            results[f"{method} logical"] = [rates[history[i].tobytes()] for i in task.iterations]
    return results


@lru_cache(maxsize=16)
def _engine(level: int, measurement_noise: bool) -> Enumeration | Tree:
    """Return the exact engine for the five-qubit code at this level of concatenation."""
    model = load("five-qubit", levels=level, measurement_noise=measurement_noise)
    return Enumeration(model) if level == 1 else Tree(model)


def _dirichlet_start(rate_map: RateMap, truth: Floats, alpha: float, generator: np.random.Generator) -> Floats:
    """Draw each channel's starting rates from Dirichlet(α × its true probabilities)."""
    errors, no_errors = generator.gamma(alpha * truth), generator.gamma(alpha * rate_map.no_error_probabilities(truth))
    start: Floats = errors / (rate_map.by_channel(errors) + no_errors)[rate_map.model.error_channel]
    return np.maximum(start, 1e-300)


def _distinct_shots(chunks: Iterable[Chunk]) -> tuple[Packed, Packed, gf2.Ints]:
    """Return the detectors and observables of the distinct shots, and how often each occurred.

    At low rates most shots occur many times, and each then needs to be decoded only once.
    """
    detectors, observables = map(np.concatenate, zip(*chunks, strict=True))
    words = np.pad(np.hstack([detectors, observables]), ((0, 0), (0, -(detectors.shape[1] + 1) % 8))).view(np.uint64)
    factors = np.random.default_rng(0).integers(1 << 63, size=words.shape[1], dtype=np.uint64) | np.uint64(1)
    # Sorting by a hash brings equal rows together. A collision only leaves a run split.
    order = np.argsort((words ^ words >> np.uint64(32)) @ factors)
    starts = np.flatnonzero(np.append(True, np.diff(words[order], axis=0).any(axis=1)))
    return detectors[order[starts]], observables[order[starts]], np.diff(starts, append=len(order))


def _mistakes(engine: ExactDecoding, rates: Floats, tests: tuple[Packed, Packed, gf2.Ints]) -> int:
    """Count the test shots, as given by `_distinct_shots`, on which the exact decoder for `rates` fails."""
    detectors, truth, times = tests
    return int(times @ (engine.decoder(np.maximum(rates, _LEAST_RATE))(detectors).predictions != truth).any(axis=1))


class Checkpoint:
    """The results of finished tasks, in a file with one line of JSON for each, so that an interruption loses none.

    Each line holds its whole task, so runs with different settings can share the file.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._results: dict[str, dict[str, list[float]]] = {}
        text = path.read_text("utf-8", errors="replace") if path.exists() else ""
        for number, line in enumerate(text.split("\n"), start=1):
            try:
                record = json.loads(line)
                if record["format_version"] != FORMAT_VERSION:
                    raise InputError(f"{path}: line {number} has an unknown format_version. Upgrade qecid.")
                self._results[json.dumps(record["task"], sort_keys=True)] = dict(record["result"])
            except (json.JSONDecodeError, KeyError, TypeError):
                continue  # a line that was cut off while being written: its task runs again
        # End any cut-off line. Appending even nothing also shows at once whether the file can be written.
        self._append("\n" if text and not text.endswith("\n") else "")

    def __contains__(self, task: Task) -> bool:
        return task.key in self._results

    def __getitem__(self, task: Task) -> dict[str, list[float]]:
        return self._results[task.key]

    def add(self, task: Task, result: dict[str, list[float]]) -> None:
        """Record a finished task, and append it to the file at once."""
        self._append(
            json.dumps({"format_version": FORMAT_VERSION, "task": json.loads(task.key), "result": result}) + "\n"
        )
        self._results[task.key] = result

    def _append(self, text: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)


# Figures


Results: TypeAlias = Mapping[Task, Mapping[str, list[float]]]
"""The result of `run_task` for each task."""


@dataclass(frozen=True)
class Figure:
    """The settings of a figure of logical error rates or, without `test_shots`, of θ¹_X's mean squared error.

    Every combination of `levels`, `alphas` and `shots` is fitted `runs` times. `Task` explains the fields that it
    shares.
    """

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
    """The number of shots for the reference line: the decoder that knows the true rates, or the Cramér-Rao bound."""

    def tasks(self, seed: int) -> list[Task]:
        """Return every task that the figure needs: the fits, and the reference for each level."""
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
        """Summarise the results of the figure's tasks as rows, one for each setting, method and number of steps.

        `value`, `low` and `high` are a median with its quartiles, or a mean with its 95% interval.
        """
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
"""The numbers of EM steps at which most figures have a point."""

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
"""The figures by name, at the paper's numbers of runs and shots."""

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
"""The paper's figures with fewer runs, levels and test shots, for `--quick`."""


def _mean_with_interval(values: Floats) -> list[float]:
    """Return the mean, and the lower and upper ends of its 95% interval in the normal approximation."""
    mean, error = values.mean(), 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    return [mean, mean - error, mean + error]


def _row(
    setting: dict[str, Any], method: str, iteration: int | None, value: float, low: float, high: float
) -> dict[str, Any]:
    """Return one row of a table. `iteration` is None for a reference line."""
    return setting | {
        "method": method,
        "iteration": iteration,
        "value": float(value),
        "low": float(low),
        "high": float(high),
    }
