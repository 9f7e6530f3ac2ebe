"""Everything that reaches the terminal goes through here."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from qecid.identify import NoiseModel
from qecid.identify.formats.text import printable


def show(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))))


def what_was_read(model: NoiseModel) -> str:
    return "\n".join([f"Read        {model.describe()}", *(f"Note        {note}" for note in model.notes)])


def show_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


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
    print(printable(message), file=sys.stderr)
