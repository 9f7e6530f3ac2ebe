"""`reproduce`: runs the experiments, and writes their plots and tables."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qecid.estimator.experiments.checkpoint import FORMAT_VERSION, Checkpoint
from qecid.estimator.experiments.figures import FIGURES, QUICK, Table
from qecid.estimator.experiments.tasks import run_task
from qecid.estimator.numerics import as_finished, connected, serial_linear_algebra
from qecid.identify import InputError
from qecid.identify.errors import one_of
from qecid.identify.progress import stage
from qecid.identify.text import FilePath, OutputFiles


def reproduce(
    *figures: str,
    out: FilePath,
    quick: bool = False,
    seed: int = 0,
    scheduler: Any = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[str, Table]:
    """Writes NAME.png and NAME.csv into `out` for each figure, and returns the tables. Run again, it resumes.

    Args:
        figures: `logical-error`, `mse-by-level`, `data-size` or `measurement-noise`. By default all.
        quick: Fewer runs and levels than the paper's.
        scheduler: The address of a Dask scheduler, or a client. The numbers are the same with and without one.
        progress: Called with a figure's name, its finished tasks and all its tasks.
    """
    from qecid.estimator.experiments.plots import plot  # matplotlib is slow to import

    names = [one_of(name, FIGURES, "figure") for name in figures or FIGURES]
    if seed < 0:
        raise InputError(f"the seed is at least 0, not {seed}.")
    folder, tables = Path(out), {}
    # Dask's workers have one thread for linear algebra too. With more, a sum's last digits would differ.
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
            report(name, done := len(tasks) - len(waiting), len(tasks))
            with stage(name, len(waiting)) as advance:
                for task, result in map(advance, as_finished(run_task, waiting, client)):
                    checkpoint.add(task, result)
                    report(name, done := done + 1, len(tasks))
            tables[name] = figure.table({task: checkpoint[task] for task in tasks})
            with OutputFiles() as files:
                files.add(folder / f"{name}.csv").write(_csv(tables[name]).encode())
                files.add(folder / f"{name}.png").write(plot(figure, tables[name]))
                files.commit()
    return tables


def _csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [*table[0], "format_version"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"format_version": FORMAT_VERSION} for row in table)
    return text.getvalue()
