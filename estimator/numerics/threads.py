"""Runs work on all cores, with results that do not depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def num_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on all cores. Results keep their order, so sums do not depend on the number of threads."""
    items = iter(items)
    head = list(islice(items, 2))
    if len(head) < 2:
        yield from map(function, head)
        return
    running: deque[Future[Result]] = deque()
    for item in chain(head, items):
        running.append(_pool(os.getpid()).submit(function, item))
        if len(running) > 2 * num_threads():
            yield running.popleft().result()
    yield from (future.result() for future in running)


def over_ranges(function: Callable[[int, int], Result], count: int, pieces: int = 8) -> list[Result]:
    """`function(start, stop)` on a fixed split of `range(count)`."""
    step = max(-(-count // pieces), 1)
    return list(in_threads(lambda start: function(start, min(start + step, count)), range(0, count, step)))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(num_threads())
