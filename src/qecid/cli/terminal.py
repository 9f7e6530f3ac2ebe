"""Everything that reaches the terminal: results, messages, and the progress of long work.

The `show` functions write results to standard output, and the `tell` functions write messages to standard error. Both
spell out control characters, so that a user's names cannot steer the terminal.
"""

import codecs
import io
import json
import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from qecid.model.noise_model import NoiseModel
from qecid.progress import Stage, running_stages
from qecid.reports.display import opening_lines
from qecid.reports.latex import spelled_out
from qecid.text import labelled, printable

_SECONDS_BEFORE_SHOWING = 0.7
"""Progress appears only after this long, so that a quick command does not flicker."""
_BAR_WIDTH = 24

_screen = threading.Lock()
"""Held by whoever writes, since the line of progress is drawn by a thread of its own."""
_is_shown = threading.Event()
"""Set while a line of progress is on the screen."""


# Results and messages.


def spell_out_what_cannot_be_encoded() -> None:
    """Make both streams spell in ASCII what they cannot encode. Redirected output on Windows has no χ, for instance."""
    codecs.register_error("qecid", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qecid")


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Handle an encoding error: give the spelling of the first bad character, and the position to go on from."""
    assert isinstance(error, UnicodeEncodeError)
    return spelled_out(error.object[error.start]), error.start + 1


def show(text: str) -> None:
    """Print text of one or more lines as a result."""
    with cleared():
        print("\n".join(map(printable, text.split("\n"))))


def what_was_read(model: NoiseModel) -> str:
    """Write the lines that open a report: what the model is, and its notes."""
    return labelled(opening_lines(model))


def show_json(document: Any) -> None:
    """Print a document as indented JSON. NaN and infinity raise an error, since JSON cannot hold them."""
    pieces = json.JSONEncoder(indent=2, allow_nan=False).iterencode(document)
    with cleared():
        # A large document goes out in parts, since its whole text would take as much memory as it does itself.
        while text := "".join(islice(pieces, 100_000)):
            sys.stdout.write(text)
        print()


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table without borders. Long cells wrap to fit the terminal, or 200 columns if there is none."""
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    # The table is captured and then printed. On a closed pipe Rich would exit with 1, which reads as a verdict.
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def tell(message: str) -> None:
    """Print a one-line message for the person, kept out of the results."""
    with cleared():
        print(printable(message), file=sys.stderr)


def tell_remarks(notes: Iterable[str], warnings: Iterable[str]) -> None:
    """Print each note and then each warning as a message."""
    for note in notes:
        tell(f"note: {note}")
    for warning in warnings:
        tell(f"warning: {warning}")


def tell_what_was_read(model: NoiseModel) -> None:
    """Print what the model is as messages, for a command whose standard output holds data."""
    for line in what_was_read(model).split("\n"):
        tell(line)


# The line of progress.


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the running stage and the share done while the block runs, if standard error is a terminal."""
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
    """Take the line of progress away, and keep it away while the block writes something else."""
    with _screen:
        if _is_shown.is_set():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            _is_shown.clear()
        yield


def progress_line(stages: list[Stage], seconds: float) -> str:
    """Write a line like `fitting: compiling, 12 s`, with a bar for the outermost stage that knows its total."""
    names = ": ".join(dict.fromkeys(current.name for current in stages))
    share = next((min(current.done / current.total, 1) for current in stages if current.total), None)
    bar = "" if share is None else f" [{'#' * round(_BAR_WIDTH * share):<{_BAR_WIDTH}}] {share:.0%}"
    return f"{names}{bar}, {seconds:.0f} s"


def _keep_showing(is_over: threading.Event) -> None:
    """Redraw the line of progress ten times a second, until the work is over."""
    start = time.monotonic()
    is_over.wait(_SECONDS_BEFORE_SHOWING)
    while not is_over.wait(0.1):
        with suppress(OSError), cleared():
            if stages := running_stages():
                line = progress_line(stages, time.monotonic() - start)
                print(line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
                _is_shown.set()


def note_on_files(written: Iterable[str], given: str | None) -> list[str]:
    """Name the files that were written, unless that is just the one that the user gave."""
    paths = list(written)
    return [] if paths in ([], [given]) else [f"Wrote {', '.join(paths)}."]
