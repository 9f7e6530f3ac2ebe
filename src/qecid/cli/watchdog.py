"""Ends the process after a signal, even while Stim or FLINT keeps Python from noticing it."""

import os
import select
import signal
import time

_SECONDS_OF_GRACE = 3


def start_watchdog() -> None:
    """Forks a small process that hears of each signal through a pipe, and ends when this one does."""
    if not hasattr(os, "fork"):
        return
    reader, writer = os.pipe()
    watched = os.getpid()
    try:
        is_watchdog = os.fork() == 0
    except OSError:
        return
    if is_watchdog:
        try:
            os.close(writer)
            _watch(reader, watched)
        finally:
            os._exit(0)
    os.close(reader)
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)


def _watch(pipe: int, watched: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    os.closerange(0, min(pipe, 3))
    while heard := os.read(pipe, 1):
        if heard[0] in (signal.SIGINT, signal.SIGTERM):
            break
    deadline = time.monotonic() + _SECONDS_OF_GRACE
    while heard and select.select([pipe], [], [], max(deadline - time.monotonic(), 0))[0]:
        heard = os.read(pipe, 64)
    # While it is still the parent, its number cannot have gone to another process.
    if heard and os.getppid() == watched:
        os.kill(watched, signal.SIGKILL)
