"""Runs work on all cores, with results that do not depend on their number."""

import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from qecid.identify import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_VARIABLES = ("QECID_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_chosen: int | None = None
_this_thread = threading.local()


def set_threads(count: int | None) -> None:
    """Sets the number of threads, for linear algebra too. None goes back to the default.

    That is QECID_NUM_THREADS, NUMBA_NUM_THREADS or OMP_NUM_THREADS; else the cores that this process may use.
    """
    global _chosen
    if count is not None and not 1 <= count <= 4096:
        raise InputError(f"the number of threads is from 1 to 4,096, not {count}.")
    before, _chosen = _chosen, count
    if before is None and num_threads() == os.cpu_count():
        return  # finding the libraries is slow, and all cores are their default too
    import scipy.special  # noqa: F401  # a limit reaches SciPy's own BLAS only once this has loaded it
    from threadpoolctl import threadpool_limits

    threadpool_limits(num_threads())


@contextmanager
def serial_linear_algebra() -> Iterator[None]:
    """Around work in threads that multiplies matrices, where the library's own threads would compete with ours."""
    from threadpoolctl import threadpool_limits

    with nullcontext() if hasattr(_this_thread, "is_in_pool") else threadpool_limits(1):
        yield


def num_threads() -> int:
    if _chosen:
        return _chosen
    for name in _VARIABLES:
        if match := re.fullmatch(r"\s*([1-9][0-9]{0,3})(,.*)?\s*", os.environ.get(name, "")):
            return int(match[1])
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _quota(_CONTROL_GROUPS) or cores)


@cache
def _quota(folder: Path) -> int | None:
    """The cores that a container may use, under either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return None


def work_alone() -> None:
    """Marks this thread as one of a pool. Its work is not split again, which could wait for ever on a full pool."""
    _this_thread.is_in_pool = True


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on all cores. Results keep their order, so sums do not depend on the number of threads."""
    items, threads = iter(items), num_threads()
    head = list(islice(items, 2))
    if len(head) < 2 or threads == 1 or hasattr(_this_thread, "is_in_pool"):
        yield from map(function, chain(head, items))
        return
    running: deque[Future[Result]] = deque()
    try:
        for item in chain(head, items):
            running.append(_pool(os.getpid(), threads).submit(function, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def over_ranges(function: Callable[[int, int], Result], count: int, pieces: int = 8) -> list[Result]:
    """`function(start, stop)` on a fixed split of `range(count)`.

    The pieces are short, so each thread, the caller too, takes the next one itself rather than wait to be handed it.
    """
    step = max(-(-count // pieces), 1)
    waiting, results = deque(range(0, count, step)), dict[int, Result]()
    helpers = min(num_threads(), len(waiting)) - 1
    if helpers < 1 or hasattr(_this_thread, "is_in_pool"):
        return [function(start, min(start + step, count)) for start in waiting]

    def work() -> None:
        try:
            while (start := _first_of(waiting)) is not None:
                results[start] = function(start, min(start + step, count))
        finally:
            waiting.clear()  # after a failure, no other piece starts

    running = [_pool(os.getpid(), num_threads()).submit(work) for _ in range(helpers)]
    work_alone()
    try:
        work()
    finally:
        del _this_thread.is_in_pool
    for future in running:
        if not future.cancel():
            future.result()
    return [results[start] for start in sorted(results)]


def _first_of(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, initializer=work_alone)
