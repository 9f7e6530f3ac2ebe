"""Runs independent tasks here, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from qecid.estimator.numerics.threads import Item, Result, num_threads
from qecid.identify import InputError
from qecid.identify.errors import quoted, require_extra

_SECONDS_TO_CONNECT = 10


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address; a client that is given stays open. None stays None."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    distributed = require_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {quoted(scheduler)}. Give it like tcp://HOST:8786.") from None
    with client:
        yield client


def as_finished(
    function: Callable[[Item], Result], items: Iterable[Item], client: Any
) -> Iterator[tuple[Item, Result]]:
    """Each item with its result, in any order. Few tasks wait at a time, so memory does not grow with their number."""
    items = iter(items)
    executor = ThreadPoolExecutor(num_threads()) if client is None else client.get_executor(pure=False)
    running: dict[Future[Result], Item] = {}
    try:
        while True:
            slots = 2 * (num_threads() if client is None else max(sum(client.nthreads().values()), 1))
            for item in islice(items, max(slots - len(running), 0)):
                running[executor.submit(function, item)] = item
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
        executor.shutdown(wait=False)
