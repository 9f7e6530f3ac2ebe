"""Exit codes, and how each kind of failure ends."""

import atexit
import gc
import io
import os
import select
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

# Exit codes, and how each kind of failure ends.


DONE, REFUTED, BAD_INPUT, UNDECIDED = 0, 1, 2, 3
INTERNAL_FAILURE, INTERRUPTED, CLOSED_PIPE = 70, 130, 141
OF_VERDICTS = {"identifiable": DONE, "not-identifiable": REFUTED, "undecided": UNDECIDED}


def _guarded(command: Callable[[], int]) -> int:
    """Runs `command`. Nothing that goes wrong in it ends with a code that reads as a verdict."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A stream that the shell closed is None.
    sys.stdin, sys.stdout, sys.stderr = (
        stream or open(os.devnull, "r+")  # noqa: SIM115 - open until the process ends
        for stream in (sys.stdin, sys.stdout, sys.stderr)
    )
    if isinstance(getattr(sys.stdout, "buffer", None), io.RawIOBase):
        # Under PYTHONUNBUFFERED, `print` would drop the rest of a text of which a full disk took only a part.
        sys.stdout = open(sys.stdout.fileno(), "w", 1, sys.stdout.encoding, closefd=False)  # noqa: SIM115
    try:
        code = command()
        if code == BAD_INPUT:  # the cause has been told, and it may be that standard output is full
            with suppress(OSError):
                sys.stdout.flush()
            return _fail(code, "")
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted")
    except (BrokenPipeError, SystemExit):  # rich answers a closed pipe by exiting with 1, a verdict
        return _fail(CLOSED_PIPE, "")
    except OSError as error:
        return _fail(BAD_INPUT, f"error: {error.filename or 'input or output'}: {error.strerror or error}.")
    except MemoryError:
        return _fail(INTERNAL_FAILURE, "error: out of memory. Use a smaller model or a larger machine.")
    except Exception:
        return _fail(
            INTERNAL_FAILURE, traceback.format_exc() + "error: qecid failed, which is a bug. Please report it."
        )


def end_after(command: Callable[[], int]) -> NoReturn:
    """Exits with its code, and spares the time in which Python would free each object in turn."""
    codes: list[int] = []
    # Another program that calls `main` may catch the exit, and go on.
    is_whole_program = os.path.basename(sys.argv[0]) in ("qecid", "verify-identifiability")
    if is_whole_program:
        atexit.register(_leave, codes)  # the first to be registered runs last
    codes.append(_guarded(command))
    gc.freeze()
    if is_whole_program and codes[0] in (INTERRUPTED, CLOSED_PIPE):
        _leave(codes)  # without waiting for threads, which may be compiling
    sys.exit(codes[0])


def _leave(codes: list[int]) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(codes[0] if codes else INTERRUPTED)


def _fail(code: int, message: str) -> int:
    # Python flushes standard output as it exits, and would fail there a second time.
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if message:
        with suppress(OSError):
            print(message, file=sys.stderr)
    return code


# Ends the process after a signal, even while Stim or FLINT keeps Python from noticing it.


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
