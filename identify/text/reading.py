"""The one way in which files are opened and text is decoded."""

import codecs
import csv
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias, cast

from qecid.identify import limits
from qecid.identify.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

_MOST_FILES = 1000
"""A longer list is one of shots."""
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "−": "-", "–": "-", "“": '"', "”": '"', "‘": "'", "’": "'"}
)


def files_among(*given: object) -> tuple[str, ...]:
    """The paths among arguments that may as well be arrays, numbers or lists of shots."""
    found: list[str] = []
    for one in given:
        if isinstance(one, str | os.PathLike) and (one == "-" or os.path.isfile(one)):
            found.append(file_name(one))
        elif isinstance(one, list | tuple) and len(one) <= _MOST_FILES:
            found += files_among(*one)
    return tuple(found)


def file_name(path: FilePath) -> str:
    return "standard input" if path == "-" else os.fspath(path)


def ending(path: FilePath) -> str:
    """In lower case, and looking past `.gz`."""
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1].lstrip(".")


@contextmanager
def open_binary(path: FilePath) -> Iterator[IO[bytes]]:
    """The file, or standard input for `-`, unpacked if it is gzip."""
    if path == "-":
        yield _unpacked(cast(io.BufferedReader, sys.stdin.buffer))
        return
    try:
        file = open(path, "rb")  # noqa: SIM115 - the caller's own failures must not be caught here
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    with file:
        yield _unpacked(file)


def _unpacked(file: io.BufferedReader) -> IO[bytes]:
    is_gzip = hasattr(file, "peek") and file.peek(3).startswith(b"\x1f\x8b\x08")
    return io.BufferedReader(_Unpacking(file), 1 << 16) if is_gzip else file


class _Unpacking(io.RawIOBase):
    """A gzip stream that cannot seek, and whose damage is an InputError."""

    def __init__(self, file: IO[bytes]) -> None:
        self._stream = gzip.GzipFile(fileobj=file, mode="rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("the gzip file is damaged or cut off. Copy it again.") from None


def read_bytes(path: FilePath) -> bytes:
    with open_binary(path) as file:
        return read_all(file)


def read_all(file: IO[bytes]) -> bytes:
    chunks, size = [], 0
    if file.seekable():
        limits.require(file.seek(0, os.SEEK_END), limits.TEXT_BYTES, "bytes")
        file.seek(0)
    while chunk := file.read(1 << 24):
        size += len(chunk)
        limits.require(size, limits.TEXT_BYTES, "or more bytes")
        chunks.append(chunk)
    if not size:
        raise InputError("the file is empty.")
    return b"".join(chunks)


def detect_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show. Text that is not UTF-8 is taken as Windows-1252."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 and 0 not in head[1 - offset :: 2]:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def plain(text: str) -> str:
    """`text` with Unix line ends, and without what pasting adds: look-alikes, colour codes and Markdown fences."""
    text = re.sub("\r+\n?", "\n", text).rstrip("\x1a") if "\r" in text or text.endswith("\x1a") else text
    if "\x1b" in text or "```" in text:
        text = re.sub(r"(?m)\x1b\[[0-9;]*m|^```\w*[ \t]*$", "", text)
    return text if text.isascii() else text.translate(_PLAIN)


def decode_text(data: bytes) -> str:
    text = plain(decode_as_is(data))
    # Such a row would pass for a comment, and be lost.
    if "#" in text and (
        found := re.search(
            r"(?m)^[ \"]*(#(?:N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|SPILL|VALUE)!))\"?(?:[,;\t|]| *$| +[0-9]+\b)", text
        )
    ):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line}: {found[1]} is a spreadsheet's error. Mend the cell, and save the file again.")
    return text


def decode_as_is(data: bytes) -> str:
    text = data.decode(detect_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError("this is binary data where text was expected. Check the file and its ending.")
    return text


def read_text(path: FilePath) -> str:
    return decode_text(read_bytes(path))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, trimmed, with their numbers."""
    for number, line in enumerate(text.split("\n"), start=1):
        if line := line.strip():
            yield number, line


def detect_delimiter(lines: list[str]) -> str:
    """The delimiter of a table. Semicolons, tabs and bars win over commas, which may be decimal commas."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in line for line in unquoted) >= len(lines) > 0 and delimiter in unquoted[-1]:
            return delimiter
    return ","


def split_cells(line: str, delimiter: str) -> list[str]:
    """One row of a table, unquoted and trimmed, without the empty cells at its end."""
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"not a row of a table: {error}.") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a user's names cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
