"""Runs independent tasks here, or on a Dask cluster."""

import logging
import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, tee
from typing import Any

from qecid.estimator.numerics.threads import Item, Result, num_threads, work_alone
from qecid.identify import InputError
from qecid.identify.errors import MissingExtraError, quoted, require_extra

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_WORKERS = 10
_SECONDS_TO_REPLACE_WORKERS = 30
_LOST = "the connection to the Dask scheduler was lost. Start it again, or leave out --scheduler."
_NO_WORKERS = "the Dask scheduler has no workers. Start some with `dask worker ADDRESS`, or leave out --scheduler."


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address; a client that is given stays open. None stays None."""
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


def _close(client: Any) -> None:
    with suppress(OSError, CancelledError):
        client.close(timeout=2)


def _wait_for_workers(client: Any, seconds: float) -> int:
    """The number of their threads."""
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


def as_finished(
    function: Callable[[Item], Result], items: Iterable[Item], client: Any
) -> Iterator[tuple[Item, Result]]:
    """Each item with its result, in any order. Few tasks wait at a time, so memory does not grow with their number."""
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
    """`map` on a cluster. A result is fetched only in its turn, so the client holds one at a time."""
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


def _run(task: bytes, item: bytes) -> Any:
    """A refusal is returned rather than raised, which would fill the workers' logs."""
    try:
        return pickle.loads(task)(pickle.loads(item))
    except (InputError, MissingExtraError) as refusal:
        return refusal


def _result(future: Any, client: Any) -> Any:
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
