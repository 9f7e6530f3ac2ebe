"""Writes files so that none is lost: never over an input, and all of them whole or none at all.

Each output goes to a draft beside its path. Only when every draft is complete and on the disk do they take the places
of the old files.
"""

import gzip
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, NamedTuple, Protocol, Self

from qecid.errors import InputError
from qecid.files.reading import FilePath

_NAMES_OF_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_NAMES_OF_STANDARD_INPUT = ("-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0")


class Writable(Protocol):
    """The part of a binary file that writers of shots and reports need."""

    def write(self, data: bytes, /) -> int: ...

    def flush(self) -> None: ...


class UsedPath(NamedTuple):
    """A path that is read or written, with the words by which a message names its use, such as `--in`."""

    path: FilePath
    use: str


class OutputFiles:
    """The files of one piece of work. Use it in a `with` block, and call `commit` when all are written.

    Leaving the block without `commit` leaves every existing file as it was. `-` is standard output, and a name in
    `.gz` is packed. Standard output, devices and pipes cannot be replaced, so they get their bytes at once.
    """

    def __init__(self, inputs: Iterable[UsedPath] = ()) -> None:
        self._inputs = list(inputs)
        self._drafts: dict[str, _Draft] = {}
        from_the_stream = [one.use for one in self._inputs if os.fspath(one.path) in _NAMES_OF_STANDARD_INPUT]
        if len(from_the_stream) > 1:
            raise InputError(
                f"standard input can be read only once, but it is given as {from_the_stream[0]} and as "
                f"{from_the_stream[1]}. Put one of the two in a file."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts.values():
            draft.discard()

    def __getitem__(self, path: FilePath) -> Writable:
        """Return the stream of an output that `add` has opened."""
        return self._drafts[os.fspath(path)].stream

    def add(self, path: FilePath, use: str = "an output", *, may_replace: str | None = None) -> Writable:
        """Open a draft for `path`, and return its stream. Call this before the work, so that a bad path fails at
        once.

        `use` names the output in messages. The path is refused if it is an input or another output, under any name. The
        one exception is the input whose use is `may_replace`.
        """
        place = _identity(path, sys.stdout)
        for other in self._inputs if place is not None else ():
            if other.use != may_replace and _identity(other.path, sys.stdin) == place:
                raise InputError(
                    f"{_shown(path)} would be overwritten by {use}, but it is read as {other.use}"
                    f"{_other_name(other.path, path)}. Give the output another name."
                )
        for draft in self._drafts.values():
            is_the_stream_twice = is_standard_output(path) and is_standard_output(draft.path)
            if is_the_stream_twice or (place is not None and place == draft.place):
                raise InputError(
                    f"two outputs would go to the same place: {draft.use} and {use} both write to {_shown(path)}"
                    f"{_other_name(draft.path, path)}. Give each its own file."
                )
        if os.fspath(path) not in self._drafts:
            self._drafts[os.fspath(path)] = _Draft(os.fspath(path), use, place)
        return self[path]

    def drop(self, path: FilePath) -> None:
        """Discard one draft, so that its file stays as it was, whatever happens to the others."""
        self._drafts.pop(os.fspath(path)).discard()

    def finish(self) -> None:
        """Bring every draft to the disk. A full disk shows here at the latest, while the old files still stand."""
        for draft in self._drafts.values():
            draft.finish()

    def commit(self) -> None:
        """Put all drafts in place. If that fails for one, the files that were already replaced are restored."""
        self.finish()
        drafts = [draft for draft in self._drafts.values() if not draft.is_direct]
        placed = []
        try:
            for draft in drafts:
                draft.put_in_place(keep_old=draft is not drafts[-1])
                placed.append(draft)
        except BaseException:
            for draft in placed:
                draft.take_back()
            raise


def write_text(path: FilePath, text: str) -> None:
    """Write text to one file as UTF-8, whole or not at all."""
    with OutputFiles() as files:
        files.add(path).write(text.encode())
        files.commit()


def is_standard_output(path: FilePath | None) -> bool:
    """Whether a path is `-` or another name of standard output."""
    return path is not None and os.fspath(path) in _NAMES_OF_STANDARD_OUTPUT


def csv_cell(text: str) -> str:
    """Return a name as it should stand in a CSV cell.

    A name that a spreadsheet would run as a formula gets a leading apostrophe, which the reader of rates removes.
    """
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "'", "#")) else text


def _identity(path: FilePath, stream: IO[str]) -> Hashable | None:
    """Return a value that is equal for all names of one file, links included. `-` stands for `stream`.

    The value is None for a terminal, a socket or a device like /dev/null, which hold nothing that could be lost.
    """
    try:
        found = os.fstat(stream.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError):
        if path == "-" or "\0" in os.fspath(path):
            return None
        # The usual file systems of macOS and Windows ignore letter case.
        real = os.path.realpath(path)
        return real.casefold() if sys.platform in ("darwin", "win32") else real
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) or stat.S_ISFIFO(found.st_mode) else None


def _shown(path: FilePath) -> str:
    return "standard output" if path == "-" else os.fspath(path)


def _other_name(other: FilePath, path: FilePath) -> str:
    """Return the clause that tells the user of a file's second name, or nothing if both names are the same."""
    if os.fspath(other) == os.fspath(path):
        return ""
    return ", through a redirection" if other == "-" else f", under the name {os.fspath(other)}"


class _Draft:
    """One output on its way to its path. Whatever goes wrong with it raises an InputError that names the path.

    An output that `is_direct`, such as a pipe, cannot be replaced, and is written to at once.
    """

    def __init__(self, path: str, use: str, place: Hashable | None) -> None:
        self.path, self.use, self.place = path, use, place
        self._is_open = True
        self._had_a_file = os.path.exists(path)
        self.is_direct = is_standard_output(path) or (self._had_a_file and not os.path.isfile(path))
        with self._naming_failures():
            # A link should keep pointing at the result.
            self._target = path if self.is_direct else os.path.realpath(path)
            stem = os.path.join(os.path.dirname(self._target), f".qecid-{uuid.uuid4().hex}")
            self._draft, self._old = f"{stem}.part", f"{stem}.old"
            if self._had_a_file and not is_standard_output(path) and not os.access(self._target, os.W_OK):
                raise PermissionError(13, "Permission denied")
            self._file: IO[bytes] | None = None
            if not is_standard_output(path):
                self._file = open(path if self.is_direct else self._draft, "wb")  # noqa: SIM115 - see `discard`
        self._packer = gzip.GzipFile("", "wb", 6, self, mtime=0) if path.lower().endswith(".gz") else None
        self.stream: Writable = self._packer or self

    def write(self, data: bytes, /) -> int:
        with self._naming_failures():
            # Unbuffered standard output may take only a part, and say so by its count alone.
            left = memoryview(data).cast("B")
            while len(left):
                left = left[(self._file or sys.stdout.buffer).write(left) or 0 :]
        return len(data)

    def flush(self) -> None:
        with self._naming_failures():
            (self._file or sys.stdout).flush()

    def finish(self) -> None:
        """Write out all that is buffered, wait for the disk, and close the file. A second call does nothing."""
        if not self._is_open:
            return
        if self._packer:
            self._packer.close()
        self.flush()
        with self._naming_failures():
            if self._file:
                if not self.is_direct:
                    os.fsync(self._file.fileno())
                self._file.close()
        self._is_open = False

    def put_in_place(self, *, keep_old: bool) -> None:
        """Rename the draft to its path, with the old file's permissions. `keep_old` makes `take_back` possible."""
        with self._naming_failures():
            with suppress(FileNotFoundError):
                shutil.copymode(self._target, self._draft)
            if keep_old and self._had_a_file:
                try:
                    os.link(self._target, self._old)
                except OSError:  # some file systems have no links
                    shutil.copy2(self._target, self._old)
            os.replace(self._draft, self._target)

    def take_back(self) -> None:
        """Undo `put_in_place`, as far as the system allows."""
        with suppress(OSError):
            if self._had_a_file:
                os.replace(self._old, self._target)
            else:
                os.remove(self._target)

    def discard(self) -> None:
        """Close and remove all that is temporary. Closing writes too, and may fail as the writing did."""
        for file in (self._packer, self._file):
            with suppress(OSError, InputError):
                if file is not None:
                    file.close()
        for leftover in () if self.is_direct else (self._draft, self._old):
            with suppress(OSError):
                os.remove(leftover)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{_shown(self.path)}: cannot be written: {cause}. Check the path and disk.") from None
