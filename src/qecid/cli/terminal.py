"""Everything that reaches the terminal goes through here."""

import codecs
import io
import json
import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from qecid.cli.progress import cleared
from qecid.identify import NoiseModel
from qecid.identify.text import labelled, printable, spelled_out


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
