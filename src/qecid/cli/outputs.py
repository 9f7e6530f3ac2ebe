"""Opens the files that a command writes."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO, TYPE_CHECKING, Self

from qecid.cli import exits, terminal
from qecid.identify import InputError
from qecid.identify.errors import at_place
from qecid.identify.text import replacing

if TYPE_CHECKING:
    from qecid.estimator.shots import Layout, ShotWriter


def open_output(stack: ExitStack, path: str | None) -> IO[bytes] | None:
    """Opened before the work, so that a bad path fails at once; in place only when `stack` closes without error."""
    return None if path is None else stack.enter_context(replacing(path))


class Outputs:
    """Files that are opened before the work, so that a bad path fails at once, and then written each for itself."""

    def __init__(self, *paths: str | None) -> None:
        self._stacks = {path: ExitStack() for path in paths if path is not None}
        self._files: dict[str, IO[bytes]] = {}
        self.exit_code: int | None = None
        """Set once one has failed."""

    def __enter__(self) -> Self:
        try:
            for path, stack in self._stacks.items():
                self._files[path] = stack.enter_context(replacing(path))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """What was not written stays as it was. The work's own failure is none of these files'."""
        for stack in self._stacks.values():
            with suppress(_NotWrittenError), stack:
                raise _NotWrittenError

    def write(self, path: str | None, make_text: Callable[[], str]) -> None:
        """A failure is said, and costs no other output."""
        if path is None:
            return
        try:
            text = make_text()
            with self._stacks[path]:
                self._files[path].write(text.encode())
        except BrokenPipeError:
            raise
        except InputError as refusal:
            self._failed(
                exits.BAD_INPUT, str(refusal) if path in str(refusal) else f"{path} was not written: {refusal}"
            )
        except Exception as failure:
            bug = "" if isinstance(failure, OSError | MemoryError) else " That is a bug. Please report it."
            self._failed(exits.INTERNAL_FAILURE, f"{path} was not written: {failure!r}.{bug}")

    def _failed(self, exit_code: int, message: str) -> None:
        terminal.tell(f"error: {message}")
        self.exit_code = exit_code


class _NotWrittenError(Exception):
    pass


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
