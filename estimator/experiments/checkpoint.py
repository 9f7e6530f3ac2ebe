"""Finished tasks, one JSON line each, so that an interrupted run loses none."""

import json
from pathlib import Path

from qecid.estimator.experiments.tasks import Task
from qecid.identify import InputError

FORMAT_VERSION = 1


class Checkpoint:
    """A line holds its whole task, so runs with different settings can share the file."""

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
        self._append("\n" if text and not text.endswith("\n") else "")

    def __contains__(self, task: Task) -> bool:
        return task.key in self._results

    def __getitem__(self, task: Task) -> dict[str, list[float]]:
        return self._results[task.key]

    def add(self, task: Task, result: dict[str, list[float]]) -> None:
        self._append(
            json.dumps({"format_version": FORMAT_VERSION, "task": json.loads(task.key), "result": result}) + "\n"
        )
        self._results[task.key] = result

    def _append(self, text: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)
