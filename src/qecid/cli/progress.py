"""Shows the stage of long work, and the share done, where a person is watching."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qecid.identify.progress import Stage, running_stages

_SECONDS_BEFORE_SHOWING = 0.7
_WIDTH = 24
_screen = threading.Lock()
_is_shown = threading.Event()


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    is_over = threading.Event()
    thread = threading.Thread(target=_keep_showing, args=(is_over,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
        with cleared():
            pass


@contextmanager
def cleared() -> Iterator[None]:
    """Takes the line of progress away while something else is written."""
    with _screen:
        if _is_shown.is_set():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            _is_shown.clear()
        yield


def progress_line(stages: list[Stage], seconds: float) -> str:
    """Like `fitting: compiling, 12 s`, with a bar for the outermost stage that knows its total."""
    names = ": ".join(dict.fromkeys(current.name for current in stages))
    share = next((min(current.done / current.total, 1) for current in stages if current.total), None)
    bar = "" if share is None else f" [{'#' * round(_WIDTH * share):<{_WIDTH}}] {share:.0%}"
    return f"{names}{bar}, {seconds:.0f} s"


def _keep_showing(is_over: threading.Event) -> None:
    start = time.monotonic()
    is_over.wait(_SECONDS_BEFORE_SHOWING)
    while not is_over.wait(0.1):
        with suppress(OSError), cleared():
            if stages := running_stages():
                line = progress_line(stages, time.monotonic() - start)
                print(line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
                _is_shown.set()
