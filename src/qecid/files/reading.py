"""Opens files, decodes their text, and reads JSON and NumPy's containers. Every reader starts here.

A path of `-` is standard input, and gzip is unpacked whatever the file's name. The encoding of text is detected, and
what pasting adds to it is taken out. Nothing is evaluated or unpickled, and sizes are checked against `limits` before
memory is set aside. A file that cannot be read raises an InputError with a remedy. Callers add the file's name to it
with `at_place`.
"""

import codecs
import csv
import gzip
import io
import json
import math
import os
import re
import sys
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, at_place, quoted

FilePath: TypeAlias = str | os.PathLike[str]
_MOST_FILES = 1000
"""A list that is longer than this is taken for shots, and is not searched for paths."""
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "−": "-", "–": "-", "“": '"', "”": '"', "‘": "'", "’": "'"}
)
_FOREIGN_BINARY = [
    (
        rb"\x89HDF\r\n\x1a\n|MATLAB 7\.3",
        "this is an HDF5 file, as MATLAB's -v7.3 is, and those are not read. Open it with h5py and write the arrays "
        "with numpy.savez, or in MATLAB use save -v7.",
    ),
    (
        rb"BZh[1-9]1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf",
        "this is compressed, and only gzip is read. Unpack it first.",
    ),
    (rb"PAR1\x15|ARROW1\0", "this is a Parquet or Arrow table, and those are not read. Save it as CSV or .npy."),
    (rb"%PDF-[12]", "this is a PDF file. Copy the rows into a text file."),
    (
        rb"(?s)\xd0\xcf\x11\xe0|PK\x03\x04.{26}(?:\[Content_Types\]|_rels/|docProps/|xl/|mimetype)",
        "this is a spreadsheet or document, and those are not read. Save it as CSV.",
    ),
]
"""The first bytes of binary formats that are recognised but not read, each with a way forward."""
_PICKLE = (
    "this is a Python pickle, and pickles are never loaded, since they can run code. If you trust it, load it "
    "yourself and write the arrays with numpy.save or numpy.savez."
)
_FOREIGN_TEXT = [
    (
        r"(?im)^\s*\[\[\s*\"?experiment\"?\s*\]\]",
        "this is a list of experiments. Its paths are relative to its own folder, so it is read only as the target, "
        "from a file whose name ends in .toml, and not from standard input or a pipe. Save it as such a file.",
    ),
    (
        r"(?m)^\s*(?:OPENQASM [0-9]|include \"(?:qelib1|stdgates)\.inc\")",
        "this is OpenQASM, which is not read: it says nothing of noise or detectors. Write the circuit in Stim's "
        "language.",
    ),
    (
        r"^\s*\S*(?:crumble\S*#circuit=|quirk\S*#circuit=)",
        "this is a link to Crumble or Quirk, not a circuit. In Crumble, use Show Import/Export and save the Stim "
        "circuit.",
    ),
    (
        r"(?m)^\s*shots,\s*errors,\s*discards,",
        "these are sinter's totals, which hold no shots and no circuit. Give the circuit, and its detection events "
        "from `stim detect` or `qecid sample`.",
    ),
]
"""Patterns in kinds of text that are recognised but not read, each with a way forward."""
NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = b"PK\x03\x04"
_SAVE_SPARSE = "Save it with scipy.sparse.save_npz."


# Paths and bytes.


def read_text(path: FilePath) -> str:
    """Read a whole file as text, cleaned by `decode_text`."""
    return decode_text(read_bytes(path))


def read_bytes(path: FilePath) -> bytes:
    """Read a whole file, unpacked if it is gzip. An empty or too large one is refused."""
    with open_binary(path) as file:
        return read_all(file)


@contextmanager
def open_binary(path: FilePath) -> Iterator[IO[bytes]]:
    """Open a file for reading bytes, or standard input for `-`. A gzip stream is unpacked, and then cannot seek."""
    if path == "-":
        yield _unpacked(cast(io.BufferedReader, sys.stdin.buffer))
        return
    try:
        file = open(path, "rb")  # noqa: SIM115 - the caller's own failures must not be caught here
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    with file:
        yield _unpacked(file)


def read_all(file: IO[bytes]) -> bytes:
    """Read an open file whole, from its start if it can seek. An empty or too large one is refused."""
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


def files_among(*given: object) -> tuple[str, ...]:
    """Return the names of the files among arguments that may as well be arrays, numbers or lists of shots."""
    found: list[str] = []
    for one in given:
        if isinstance(one, str | os.PathLike) and (one == "-" or os.path.isfile(one)):
            found.append(file_name(one))
        elif isinstance(one, list | tuple) and len(one) <= _MOST_FILES:
            found += files_among(*one)
    return tuple(found)


def file_name(path: FilePath) -> str:
    """Return the words by which messages name a path."""
    return "standard input" if path == "-" else os.fspath(path)


def ending(path: FilePath) -> str:
    """Return a path's ending in lower case, without its dot, and looking past `.gz`: "csv" for `a.CSV.gz`."""
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1].lstrip(".")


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


def refuse_foreign(head: bytes, file_ending: str) -> None:
    """Refuse a file of a format that qecid recognises but does not read. `head` is the file's first bytes."""
    is_pickle = re.match(rb"(?s)\x80[\x04\x05]\x95...\0\0\0\0\0|\x80[\x02\x03](?:c[a-z_.]{4,}\n|[]}]q\0)", head)
    if is_pickle or file_ending in ("pkl", "pickle", "joblib", "sobj"):
        raise InputError(_PICKLE)
    text = head[:4096].decode(detect_encoding(head[:4096]), errors="replace").lstrip("\ufeff")
    for signature, message in _FOREIGN_BINARY:
        if re.match(signature, head):
            raise InputError(message)
    for pattern, message in _FOREIGN_TEXT:
        if re.search(pattern, text):
            raise InputError(message)


# Text, rows of tables, and JSON.


def decode_text(data: bytes) -> str:
    """Decode a file's bytes, and clean the text with `plain`. A row that starts with an error like #N/A is refused."""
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
    """Decode a file's bytes in their detected encoding, without cleaning the text. Binary data is refused."""
    text = data.decode(detect_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError("this is binary data where text was expected. Check the file and its ending.")
    return text


def detect_encoding(start: bytes) -> str:
    """Name the encoding that a file's first bytes show.

    A byte-order mark decides. Without one, zeros in every other byte mean UTF-16, and text that is not valid UTF-8 is
    taken as Windows-1252.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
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
    """Return `text` with Unix line ends, and without what pasting adds: look-alikes, colour codes, Markdown fences."""
    text = re.sub("\r+\n?", "\n", text).rstrip("\x1a") if "\r" in text or text.endswith("\x1a") else text
    if "\x1b" in text or "```" in text:
        text = re.sub(r"(?m)\x1b\[[0-9;]*m|^```\w*[ \t]*$", "", text)
    return text if text.isascii() else text.translate(_PLAIN)


def detect_delimiter(lines: list[str]) -> str:
    """Choose the delimiter of a table from its lines. It must occur in half of them, and in the last.

    Semicolons, tabs and bars win over commas, which may be decimal commas.
    """
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in line for line in unquoted) >= len(lines) > 0 and delimiter in unquoted[-1]:
            return delimiter
    return ","


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one row of a table into cells, unquoted and trimmed, without the empty cells at its end."""
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"not a row of a table: {error}.") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_json(text: str) -> Any:
    """Parse JSON, but keep decimals as text, so that they can be read exactly. A key given twice is refused."""
    try:
        return json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}.") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dictionary of (key, value) pairs, and refuse a key that is given twice."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{quoted(key)} is given twice. Keep one.")
        table[key] = value
    return table


# NumPy's .npy and .npz files, read without unpickling and without trusting their headers.


def read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read a .npy header, and return the array's shape, whether its order is Fortran's, and its type.

    The file is left at the start of the data. An array of pickled objects is refused.
    """
    formats = np.lib.format
    try:
        read = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about files from Python 2
            shape, fortran_order, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("not a valid .npy file. Save the array again with numpy.save.") from None
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. "
            "Save a plain array with numpy.save, or a sparse one with scipy.sparse.save_npz."
        )
    if min(shape, default=0) < 0 or dtype.itemsize == 0:
        raise InputError(f"the header's shape {shape} and type {dtype} are not valid. Save the array again.")
    limits.require(max(shape, default=0), 1 << 40, "entries along one axis")
    return shape, fortran_order, dtype


def parse_npy(data: bytes) -> NDArray[Any]:
    """Return the array in the bytes of a .npy file, as a read-only view of them."""
    file = io.BytesIO(data)
    shape, fortran_order, dtype = read_npy_header(file)
    limits.require(math.prod(shape), limits.MATRIX_ENTRIES, "entries", _SAVE_SPARSE)
    expected, found = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
    if expected != found:
        raise InputError(f"shape {shape} needs {expected:,} bytes but {found:,} follow. Is the file cut off?")
    if (
        dtype.kind == "U"
        and np.frombuffer(data, f"{dtype.byteorder}u4", offset=file.tell()).max(initial=0) > sys.maxunicode
    ):
        raise InputError("its text is damaged. Save the array again with numpy.save.")
    return np.frombuffer(data, dtype, offset=file.tell()).reshape(shape, order="F" if fortran_order else "C")


@contextmanager
def open_npz(file: IO[bytes]) -> Iterator[zipfile.ZipFile]:
    """Open a .npz archive, and turn any damage that shows while it is open into an InputError.

    Only the two kinds of compression that NumPy writes are accepted, since others unpack without bound.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(
                        "it is not compressed as NumPy does it. Save it again with numpy.savez_compressed."
                    )
                if not entry.filename.endswith(".npy"):
                    raise InputError(
                        f"this is a zip archive with {quoted(entry.filename)}, not a .npz file. Unpack it."
                    )
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError):
        raise InputError("not a valid .npz file. Save it again with numpy.savez or scipy.sparse.save_npz.") from None


def parse_npz(data: bytes) -> dict[str, Any]:
    """Return the arrays of a .npz file by name. A SciPy sparse matrix comes back whole, under the name ''."""
    arrays = []
    with open_npz(io.BytesIO(data)) as archive:
        limits.require(sum(entry.file_size for entry in archive.infolist()), limits.TEXT_BYTES, "bytes unpacked")
        for entry in archive.infolist():
            with at_place(entry.filename), archive.open(entry) as member:
                limits.require(math.prod(read_npy_header(member)[0]), limits.MATRIX_ENTRIES, "entries", _SAVE_SPARSE)
                member.seek(0)
                arrays.append((entry.filename.removesuffix(".npy"), parse_npy(member.read(entry.file_size))))
    named = without_repeats(arrays)
    return {"": _sparse_matrix(data, named["shape"])} if {"format", "shape", "data"} <= set(named) else named


def _sparse_matrix(data: bytes, shape: NDArray[Any]) -> sparse.csr_array:
    """Load a file from `scipy.sparse.save_npz`, and check its size and its indices."""
    if shape.shape != (2,) or shape.dtype.kind not in "iu":
        raise InputError("the sparse matrix does not have two dimensions.")
    limits.require(int(shape.max()), 2 * limits.QUBITS, "rows or columns")
    try:
        matrix = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy's kernels trust the indices
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(f"the sparse matrix is damaged ({error}). Save it again with scipy.sparse.save_npz.") from None
    return gf2.whole_numbers(matrix)
