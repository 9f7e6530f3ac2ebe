"""Writing files whole or not at all."""

import gzip
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, cast

from qecid.identify.errors import InputError
from qecid.identify.text.reading import FilePath


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only if the block ends well. `-` is standard output, and `.gz` packs.

    Enter it before long work: an unwritable path then fails at once.
    """
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    # A device or pipe cannot be replaced, and a link should keep pointing at the result.
    in_place = os.path.exists(path) and not os.path.isfile(path)
    target = os.fspath(path) if in_place else os.path.realpath(path)
    draft = target if in_place else os.path.join(os.path.dirname(target), f".qecid-{uuid.uuid4().hex}.part")
    try:
        if os.path.exists(target) and not os.access(target, os.W_OK):
            raise PermissionError(13, "Permission denied")
        with open(draft, "wb") as file:
            if os.fspath(path).lower().endswith(".gz"):
                with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield file
            if not in_place:
                file.flush()
                os.fsync(file.fileno())
        if not in_place:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.filename not in (None, draft, target):
            raise
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}. Check the path and disk.") from None
    finally:
        if not in_place:
            with suppress(OSError):
                os.remove(draft)


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def csv_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula. The rates reader removes it."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "'", "#")) else text
