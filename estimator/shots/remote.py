"""Shots on a Dask cluster. Its workers read the files themselves, so the client never sees a shot."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np

from qecid.estimator.numerics import Result, connected, in_order
from qecid.estimator.shots.formats import FROM_COUNTS
from qecid.estimator.shots.reading import ReadOptions, ShotOptions, ShotReader, parts_of, read_shots, require_source
from qecid.estimator.shots.states import StateTally
from qecid.estimator.shots.store import Chunk, Shard, Shots, ShotSource, numbered_shards, shard_size, summed
from qecid.identify import InputError, NoiseModel
from qecid.identify.progress import stage

_FEWEST_SHOTS_OF_A_TASK = 1024
_TASKS = (4, 256)


@contextmanager
def opened_shots(model: NoiseModel, source: Any, options: ReadOptions, scheduler: Any) -> Iterator[ShotSource]:
    """Here without a scheduler; else on its cluster."""
    require_source(source)
    with connected(scheduler) as client:
        paths = parts_of(source)
        if client is None:
            yield read_shots(model, source, **options)
        elif all(isinstance(path, str | os.PathLike) and path != "-" for path in paths):
            yield FilesOnCluster(client, ShotReader(model, ShotOptions(**options)), paths)
        else:
            yield SentToCluster(client, read_shots(model, source, **options))


def as_workers_see_it(source: Any) -> Any:
    """They may have another working folder."""
    if isinstance(source, list | tuple) and source and all(isinstance(path, str | os.PathLike) for path in source):
        return list(map(as_workers_see_it, source))
    is_path = isinstance(source, str | os.PathLike) and source not in ("-", "none")
    return os.path.abspath(source) if is_path else source


class _Span(NamedTuple):
    """Some shots of one file."""

    path: str
    sweep: Any
    first: int
    size: int


class FilesOnCluster:
    def __init__(self, client: Any, reader: ShotReader, paths: list[Any]) -> None:
        self._client, self._reader, self.num_detectors = client, reader, reader.num_detectors
        files = [(as_workers_see_it(path), as_workers_see_it(sweep)) for path, sweep in reader.with_sweeps(paths)]
        with stage("reading shots", len(files)) as advance:
            surveys = [advance(survey) for survey in in_order(partial(_survey, reader), files, client)]
        counts, can_split, notes, states = zip(*surveys, strict=True)
        self.states: StateTally = summed(states)
        self._count, all_notes = sum(counts), set[str]().union(*notes)
        self.notes, self.is_from_counts = tuple(sorted(all_notes - {FROM_COUNTS})), FROM_COUNTS in all_notes
        tasks = int(np.clip(2 * sum(client.nthreads().values()), *_TASKS))
        size = 64 * -(-max(self._count // tasks, _FEWEST_SHOTS_OF_A_TASK) // 64)
        spans = [
            _Span(*file, first, min(size, count - first) if is_splittable else count)
            for file, count, is_splittable in zip(files, counts, can_split, strict=True)
            for first in range(0, count, size if is_splittable else count)
        ]
        starts = [0, *accumulate(span.size for span in spans)]
        groups = [
            list(group) for _, group in groupby(zip(starts, spans, strict=False), key=lambda pair: pair[0] // size)
        ]
        self._tasks = [(group[0][0], [span for _, span in group]) for group in groups]

    def __len__(self) -> int:
        return self._count

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        with stage(doing, len(self._tasks)) as advance:
            yield from map(advance, in_order(partial(_on_spans, self._reader, function), self._tasks, self._client))


def _survey(reader: ShotReader, file: tuple[str, Any]) -> tuple[int, bool, set[str], StateTally]:
    """The number of shots, whether the file can be read from any of them, the notes on reading it, and its states."""
    for path in (file[0], *([] if file[1] in (None, "none") else [file[1]])):
        if isinstance(path, str) and not os.path.exists(path):
            raise InputError(
                f"{path}: the cluster's workers see no such file. Put it where they do, or leave out --scheduler."
            )
    states = StateTally()
    chunks = reader.chunks(*file, shard_size(reader.num_detectors), states=states)
    first, count = next(chunks), reader.count_in(file[0]) if file[1] in (None, "none") else None
    if count is None:
        return len(first[0]) + sum(len(detectors) for detectors, _ in chunks), False, reader.options.notes, states
    return count, True, reader.options.notes, states


def _on_spans(
    reader: ShotReader, function: Callable[[Iterable[Shard]], Result], task: tuple[int, list[_Span]]
) -> Result:
    start, spans = task
    return function(numbered_shards((chunk for span in spans for chunk in _read_span(reader, span)), start))


def _read_span(reader: ShotReader, span: _Span) -> Iterator[Chunk]:
    left = span.size
    for detectors, observables in reader.chunks(span.path, span.sweep, shard_size(reader.num_detectors), span.first):
        yield detectors[:left], observables[:left]
        left -= len(detectors)
        if left <= 0:
            return
    raise InputError(f"{span.path}: it has fewer shots than its size says, or has changed. Write it again as b8.")


class SentToCluster:
    """Shots that only the client has, such as an array. They are sent for each pass."""

    def __init__(self, client: Any, shots: Shots) -> None:
        self._client, self._shots, self.states = client, shots, shots.states
        self.num_detectors, self.notes, self.is_from_counts = shots.num_detectors, shots.notes, shots.is_from_counts

    def __len__(self) -> int:
        return len(self._shots)

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        size = min(shard_size(self.num_detectors), 64 * max(len(self) // 512, 16))
        runs = ([shard] for shard in numbered_shards(self._shots.chunks(size), 0))
        with stage(doing, -(-len(self) // size)) as advance:
            yield from map(advance, in_order(function, runs, self._client))
