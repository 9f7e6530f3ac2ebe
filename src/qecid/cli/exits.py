"""The exit codes of the commands, and how each kind of failure ends.

Scripts read a verdict from the exit code: 0 is identifiable, 1 is not, and 3 is undecided. But Python itself exits with
1 after any uncaught exception. So every failure is caught here and given a code that cannot be taken for a verdict.
"""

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

DONE, REFUTED, BAD_INPUT, UNDECIDED = 0, 1, 2, 3
INTERNAL_FAILURE, INTERRUPTED, CLOSED_PIPE = 70, 130, 141
"""These follow convention: EX_SOFTWARE of sysexits.h, and 128 plus the numbers of SIGINT and SIGPIPE."""
OF_VERDICTS = {"identifiable": DONE, "not-identifiable": REFUTED, "undecided": UNDECIDED}
"""The exit code of each verdict."""
_SECONDS_OF_GRACE = 3
"""After a signal, the process has this long to remove its unfinished files and exit, before the watchdog kills it."""


def end_after(command: Callable[[], int]) -> NoReturn:
    """Run `command` and exit with the code that it returns, or with the code of its failure.

    If qecid is the whole program, the exit skips the time in which Python would free each object in turn.
    """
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


def _guarded(command: Callable[[], int]) -> int:
    """Run `command` and return its exit code. Nothing that goes wrong in it gives a code that reads as a verdict."""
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


def _leave(codes: list[int]) -> None:
    """Flush the output and end the process at once. `codes` is still empty if the command was interrupted."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(codes[0] if codes else INTERRUPTED)


def _fail(code: int, message: str) -> int:
    """Discard any pending standard output, print `message` to standard error, and return `code`."""
    # Python flushes standard output as it exits, and would fail there a second time.
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if message:
        with suppress(OSError):
            print(message, file=sys.stderr)
    return code


# The watchdog ends the process after a signal, even while Stim or FLINT keeps Python from noticing it.


def start_watchdog() -> None:
    """Fork a small process that kills this one if it has not ended soon after SIGINT or SIGTERM.

    Python runs a signal's handler only between its own instructions, so never during a long call into a C library. But
    it writes the signal's number to a pipe at once, and the watchdog reads that pipe. The watchdog ends when this
    process does. Where forking is impossible, there is none.
    """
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
    """Be the watchdog: wait for a signal on `pipe`, and kill the `watched` process unless the pipe closes in time."""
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
