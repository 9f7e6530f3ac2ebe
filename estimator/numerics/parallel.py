"""Runs work on all cores or on a Dask cluster, with results that do not depend on where it ran.

Kernels release Python's lock, so threads are enough to use all cores. Floating-point sums depend on their order. Work
is therefore split in the same way for any number of threads, and results are handed back in a fixed order.
"""

import logging
import math
import os
import pickle
import re
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from itertools import chain, islice, tee
from pathlib import Path
from typing import Any, TypeVar

from qecid.errors import InputError, MissingExtraError, quoted, require_extra

Item = TypeVar("Item")
Result = TypeVar("Result")
_VARIABLES = ("QECID_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
"""The environment variables that can set the number of threads. The first that holds a valid number wins."""
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_chosen: int | None = None
_this_thread = threading.local()
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_WORKERS = 10
_SECONDS_TO_REPLACE_WORKERS = 30
"""How long a running job waits for a cluster that has lost all its workers. The two above apply at the start."""
_LOST = "the connection to the Dask scheduler was lost. Start it again, or leave out --scheduler."
_NO_WORKERS = "the Dask scheduler has no workers. Start some with `dask worker ADDRESS`, or leave out --scheduler."


def set_threads(count: int | None) -> None:
    """Set the number of threads that qecid uses, in its own loops and in linear algebra.

    Results do not depend on this number, up to rounding. The limit on linear algebra holds for the whole process.

    Args:
        count: From 1 to 4,096, or None for the default. The default is the value of QECID_NUM_THREADS,
            NUMBA_NUM_THREADS or OMP_NUM_THREADS, in that order, or else the number of cores that this process may use.

    Raises:
        InputError: If the count is out of range.

    Examples:
        >>> import qecid
        >>> qecid.set_threads(1)
        >>> qecid.set_threads(None)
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


def num_threads() -> int:
    """Return the number of threads to use: the one given to `set_threads`, or else the default described there."""
    if _chosen:
        return _chosen
    for name in _VARIABLES:
        if match := re.fullmatch(r"\s*([1-9][0-9]{0,3})(,.*)?\s*", os.environ.get(name, "")):
            return int(match[1])
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _quota(_CONTROL_GROUPS) or cores)


@cache
def _quota(folder: Path) -> int | None:
    """Return the cores that a container may use, under either version of Linux's control groups, or None if
    unlimited.
    """
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return None


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Do as `map` does, on all cores. Results keep their order, so sums do not depend on the number of threads.

    Only about two items for each thread are taken ahead, so `items` can be a long stream.
    """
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
    """Split `range(count)` into at most `pieces` ranges, and return `function(start, stop)` for each, in order.

    The pieces are short, so each thread, the caller's too, takes the next one itself rather than wait to be handed it.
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
    """Take the next piece, or None. Another thread could empty the queue between a test of its length and the pop."""
    try:
        return waiting.popleft()
    except IndexError:
        return None


@contextmanager
def serial_linear_algebra() -> Iterator[None]:
    """Limit BLAS to one thread, around work that multiplies matrices in our threads, with which its own would
    compete.
    """
    from threadpoolctl import threadpool_limits

    with nullcontext() if hasattr(_this_thread, "is_in_pool") else threadpool_limits(1):
        yield


def work_alone() -> None:
    """Mark this thread as one of a pool. Its work is then not split again, which could wait for ever on a full pool."""
    _this_thread.is_in_pool = True


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Return the shared pool. Each process id has its own, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, initializer=work_alone)


# Independent tasks, on this machine or on a Dask cluster.


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client that has workers, or None if `scheduler` is None.

    `scheduler` is an address, whose client is closed afterwards, or a client, which stays open.
    """
    if scheduler is None:
        yield None
        return
    distributed = require_extra("distributed", "dask")
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            # Dask logs tracebacks for a lost scheduler, which the error below says in one line.
            for log in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(log.setLevel, log.level)
                log.setLevel(logging.CRITICAL)
            try:
                client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            except (OSError, ValueError):
                raise InputError(
                    f"no Dask scheduler answers at {quoted(scheduler)}. Give it like tcp://HOST:8786."
                ) from None
            stack.callback(_close, client)
        _wait_for_workers(client, _SECONDS_FOR_WORKERS)
        yield client


def as_finished(
    function: Callable[[Item], Result], items: Iterable[Item], client: Any
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with `function(item)`, in any order, from a Dask `client` or, if it is None, from threads.

    Few tasks wait at a time, so memory does not grow with their number.
    """
    if client is not None:
        items, again = tee(items)
        yield from zip(again, in_order(function, items, client), strict=True)
        return
    items, executor = iter(items), ThreadPoolExecutor(num_threads(), initializer=work_alone)
    running: dict[Future[Result], Item] = {}
    try:
        while True:
            for item in islice(items, 2 * num_threads() - len(running)):
                running[executor.submit(function, item)] = item
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def in_order(function: Callable[[Item], Result], items: Iterable[Item], client: Any) -> Iterator[Result]:
    """Do as `map` does, on a Dask cluster. A result is fetched only in its turn, so the client holds one at a time."""
    # As bytes, Dask does not look inside, and a worker that cannot load them says why.
    task, running = pickle.dumps(function), deque[Any]()
    slots = 4 * _wait_for_workers(client, _SECONDS_TO_REPLACE_WORKERS)
    for item in items:
        with warnings.catch_warnings(action="ignore"):  # about the size of a large model
            running.append(client.submit(_run, task, pickle.dumps(item), pure=False, key=f"qecid-{uuid.uuid4().hex}"))
        if len(running) >= slots:
            yield _result(running.popleft(), client)
    while running:
        yield _result(running.popleft(), client)


def _close(client: Any) -> None:
    with suppress(OSError, CancelledError):
        client.close(timeout=2)


def _wait_for_workers(client: Any, seconds: float) -> int:
    """Wait up to `seconds` for the cluster to have workers, and return the total number of their threads."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if client.status != "running":
                raise InputError(_LOST)
            if threads := sum(client.nthreads().values()):
                return int(threads)
        except (OSError, CancelledError, AttributeError):
            raise InputError(_LOST) from None
        if time.monotonic() > deadline:
            raise InputError(_NO_WORKERS)
        time.sleep(0.2)


def _run(task: bytes, item: bytes) -> Any:
    """Run a pickled task on a worker. A refusal is returned rather than raised, which would fill the workers' logs."""
    try:
        return pickle.loads(task)(pickle.loads(item))
    except (InputError, MissingExtraError) as refusal:
        return refusal


def _result(future: Any, client: Any) -> Any:
    """Wait for a task's result, and turn each way in which a cluster can fail into an error with a remedy."""
    distributed = require_extra("distributed", "dask")
    while True:
        try:
            result = future.result(timeout=2)
            break
        except TimeoutError:
            _wait_for_workers(client, _SECONDS_TO_REPLACE_WORKERS)
        except distributed.KilledWorker:
            raise InputError(
                "a task ended several workers in turn, most likely for lack of memory. Give them more."
            ) from None
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"a worker cannot run the task ({error}). Install this version of qecid on all of them."
            ) from None
        except (CancelledError, ConnectionError, distributed.comm.CommClosedError):
            raise InputError(_LOST) from None
    if isinstance(result, Exception):
        raise result
    return result
