"""Opens the files that a command writes."""

from contextlib import ExitStack
from typing import IO, TYPE_CHECKING

from qecid.identify import InputError
from qecid.identify.errors import at_place
from qecid.identify.text import replacing

if TYPE_CHECKING:
    from qecid.estimator.shots import Layout, ShotWriter


def open_output(stack: ExitStack, path: str | None) -> IO[bytes] | None:
    """Opened before the work, so that a bad path fails at once; in place only when `stack` closes without error."""
    return None if path is None else stack.enter_context(replacing(path))


def shot_writer(stack: ExitStack, path: str, file_format: str | None, layout: "Layout", shots: int) -> "ShotWriter":
    from qecid.estimator.shots import ShotWriter, shot_format

    with at_place(path):
        chosen = shot_format(path, file_format)
    return ShotWriter(stack.enter_context(replacing(path)), layout, chosen, shots)


def one_output_at_most(*paths: str | None) -> None:
    named = [path for path in paths if path is not None]
    if len(set(named)) < len(named):
        raise InputError(
            "two outputs would go to the same place. Give each its own file; --json takes standard output."
        )
