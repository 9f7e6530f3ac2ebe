"""Everything that reaches the terminal goes through here."""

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
from qecid.reports.latex import spelled_out
from qecid.text import labelled, printable

# Shows the stage of long work, and the share done, where a person is watching.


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


# Everything that reaches the terminal goes through here.


def spell_out_what_cannot_be_encoded() -> None:
    """Redirected output on Windows has no Greek letters, so χ² becomes chi²."""
    codecs.register_error("qecid", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qecid")


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return spelled_out(error.object[error.start]), error.start + 1


def show(text: str) -> None:
    with cleared():
        print("\n".join(map(printable, text.split("\n"))))


def what_was_read(model: NoiseModel) -> str:
    return labelled([("Read", model.describe()), *(("Note", note) for note in model.notes)])


def show_json(document: Any) -> None:
    pieces = json.JSONEncoder(indent=2, allow_nan=False).iterencode(document)
    with cleared():
        # A large document goes out in parts, since its whole text would take as much memory as it does itself.
        while text := "".join(islice(pieces, 100_000)):
            sys.stdout.write(text)
        print()


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    # Rich would exit with 1, a verdict, on a closed pipe.
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def tell(message: str) -> None:
    """A message for the person, kept out of the results."""
    with cleared():
        print(printable(message), file=sys.stderr)


def tell_remarks(notes: Iterable[str], warnings: Iterable[str]) -> None:
    for note in notes:
        tell(f"note: {note}")
    for warning in warnings:
        tell(f"warning: {warning}")


def tell_what_was_read(model: NoiseModel) -> None:
    for line in what_was_read(model).split("\n"):
        tell(line)
