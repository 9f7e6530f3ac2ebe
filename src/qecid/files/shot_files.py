"""Reads and writes files of shots, a chunk at a time, so that no file needs to fit in memory.

Shots travel as `Packed` arrays of shape (shots, bytes), and a `ShotLayout` says what their bits are. The formats 01,
b8, r8, ptb64, hits and dets are Stim's, as its doc/result_formats.md defines them. The readers of text are in
shot_text.py.

To add a format, add one entry to `SHOT_FORMATS` at the end of this file:

1. Write `read(file, layout, chunk)`, which yields packed shots, about `chunk` at a time. It raises an InputError for
   bad data, and adds to `layout.notes` any guess that it makes. No bit past `layout.width` may be set, which
   `with_padding_checked` ensures. A reader of text goes in shot_text.py, which has a reader of numbered lines.
2. If the format can be written, write `encode(packed, layout)`, which returns the bytes of some shots.
3. Enter `"name": ShotFormat(read, encode)`. `ShotFormat` describes what else an entry may say.

The name then works as a file's ending and as the value of every format flag, with gzip and standard input too. The
lists of formats in help texts and messages are made from the table.
"""

import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from io import BufferedReader
from typing import IO, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from qecid import limits
from qecid.errors import InputError, at_place, one_of
from qecid.files.reading import (
    NPY_MAGIC,
    NPZ_MAGIC,
    FilePath,
    ending,
    file_name,
    open_binary,
    open_npz,
    read_all,
    read_npy_header,
    refuse_foreign,
)
from qecid.files.shot_layout import (
    Packed,
    ShotLayout,
    is_checks_by_rounds,
    pack,
    rows_in_a_shot,
    unpack,
    with_padding_checked,
)
from qecid.files.shot_text import REGISTERS, choose_key, read_dets, read_hits, read_json, read_table
from qecid.files.writing import Writable

ROWS_TO_JUDGE_BY = 1024
"""The least number of rows in a piece of an array. The first piece shows how rows are meant, so it must not be tiny."""


class ShotFormat(NamedTuple):
    """How one format of shots is read and written."""

    read: Callable[[BufferedReader, ShotLayout, int], Iterator[Packed]]
    """Takes an open file, the layout and a chunk size, and yields packed shots in pieces of any length."""
    encode: Callable[[Packed, ShotLayout], bytes] | None = None
    """Turns a chunk of packed shots into bytes. It is None for a format that can only be read."""
    header: Callable[[ShotLayout, int], bytes] | None = None
    """Takes the layout and the total number of shots, and gives the bytes that come before the first shot."""
    other_endings: tuple[str, ...] = ()
    """The file endings that mean this format, besides its name."""
    group: int = 1
    """The number of shots in a file must be a multiple of this, which must divide 64."""
    bytes_of_64_shots: Callable[[ShotLayout], int] | None = None
    """The room that any 64 shots take, if that is fixed and there is no header. Workers can then share one file."""


def read_shot_file(
    path: FilePath, layout: ShotLayout, file_format: str | None, chunk: int, skip: int = 0
) -> Iterator[Packed]:
    """Yield the shots in a file, in packed chunks of exactly `chunk` shots, and then the rest.

    Args:
        path: The file, or `-` for standard input.
        layout: The bits that each shot must have. Notes on how the file was read are added to it.
        file_format: A name in `SHOT_FORMATS`, or None to go by the file's ending.
        chunk: The number of shots in a chunk.
        skip: A number of shots to pass over, which must be a multiple of 64. Only a file for which
            `count_of_fixed_size` gives a number can skip any.
    """
    if skip:
        yield from _read_after_skipping(path, layout, shot_format(path, file_format), chunk, skip)
        return
    with at_place(file_name(path)), open_binary(path) as opened:
        file = cast(BufferedReader, opened)
        if not file.peek(1):
            raise InputError(f"the file is empty: expected shots of {layout.describe()}, found 0 bytes.")
        refuse_foreign(file.peek(4096), ending(path))
        is_empty = True
        for packed in rechunked(SHOT_FORMATS[shot_format(path, file_format)].read(file, layout, chunk), chunk):
            is_empty = False
            yield packed
        if is_empty:
            raise InputError(f"expected shots of {layout.describe()}, found 0 shots.")


class ShotWriter:
    """Writes shots to an open file, chunk by chunk, in one of `SHOT_FORMATS`.

    `num_shots` is the total that will be written, which some formats state in their header.
    """

    def __init__(self, file: Writable, layout: ShotLayout, file_format: str, num_shots: int) -> None:
        entry = SHOT_FORMATS[file_format]
        if entry.encode is None:
            raise InputError(f"shots in {file_format} can be read but not written. Use {writable_formats()}.")
        if num_shots % entry.group:
            raise InputError(
                f"{file_format} holds shots in groups of {entry.group}, and {num_shots:,} is no multiple of that. "
                "Use b8."
            )
        self._file = file
        self._layout = layout
        self._encode = entry.encode
        if entry.header:
            file.write(entry.header(layout, num_shots))

    def write(self, packed: Packed) -> None:
        """Write packed shots of shape (shots, bytes). Every chunk but the last must hold a multiple of 64 shots."""
        self._file.write(self._encode(packed, self._layout))


def shot_format(path: FilePath, file_format: str | None) -> str:
    """Return the name of the format that was asked for, or else of the one that the file's ending means."""
    if file_format is not None:
        return one_of(file_format, SHOT_FORMATS, "shot format")
    for name, entry in SHOT_FORMATS.items():
        if ending(path) in (name, *entry.other_endings):
            return name
    raise InputError(f"the ending names no shot format. Give one with its format flag: {', '.join(SHOT_FORMATS)}.")


def writable_formats() -> str:
    """List the formats that can be written, for a help text or a message, like "01, b8 or csv"."""
    return _in_words([name for name, entry in SHOT_FORMATS.items() if entry.encode], "or")


def read_only_formats() -> str:
    """List the formats that can only be read, for a help text, like "json and npz"."""
    return _in_words(sorted(name for name, entry in SHOT_FORMATS.items() if not entry.encode), "and")


def _in_words(names: list[str], conjunction: str) -> str:
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else "".join(names)


def rechunked(pieces: Iterable[Packed], size: int) -> Iterator[Packed]:
    """Regroup packed shots into chunks of exactly `size` shots, and a last one with the rest."""
    waiting: list[Packed] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(map(len, waiting)) >= size:
            joined = np.concatenate(waiting) if len(waiting) > 1 else piece
            whole = len(joined) - len(joined) % size
            yield from (joined[start : start + size] for start in range(0, whole, size))
            waiting = [joined[whole:]]
    if sum(map(len, waiting)):
        yield np.concatenate(waiting)


# Reading a part of a file, so that several workers can share it.


def count_of_fixed_size(path: FilePath, layout: ShotLayout, file_format: str | None) -> int | None:
    """Count the shots in a file from its size or header, without reading them.

    Returns None unless the file can seek and all its shots take the same room.
    """
    with at_place(file_name(path)), open_binary(path) as file:
        name = shot_format(path, file_format)
        if not file.seekable():
            return None
        if name == "npy":
            shape, fortran_order, _ = read_npy_header(file)
            may_be_rounds = len(shape) == 2 and set(layout.round_sizes() or ()) == {shape[1]} != {layout.width}
            return None if fortran_order or len(shape) < 2 or may_be_rounds else shape[0]
        entry = SHOT_FORMATS[name]
        if entry.bytes_of_64_shots is None or (name == "01" and not _has_only_plain_lines(file, layout)):
            return None
        count, rest = divmod(64 * file.seek(0, os.SEEK_END), entry.bytes_of_64_shots(layout))
        return None if rest or count % entry.group else count


def _has_only_plain_lines(file: IO[bytes], layout: ShotLayout) -> bool:
    """Whether the first 64 lines and the last of a 01 file are bare bits, each ended by one line feed."""
    if not re.fullmatch(rb"(?:[01]{%d}\n)+" % layout.width, file.read(64 * (layout.width + 1))):
        return False
    file.seek(-layout.width - 1, os.SEEK_END)  # blank lines at the end could add up to whole shots
    return re.fullmatch(rb"[01]+\n", file.read()) is not None


def _read_after_skipping(path: FilePath, layout: ShotLayout, name: str, chunk: int, skip: int) -> Iterator[Packed]:
    """Yield the shots from number `skip` on, of a file that `count_of_fixed_size` can count."""
    with at_place(f"{file_name(path)}, counting from shot {skip}"), open_binary(path) as file:
        if name == "npy":
            rows = np.load(path, mmap_mode="r")
            yield from (from_array(rows[at : at + chunk], layout, at - skip) for at in range(skip, len(rows), chunk))
            return
        bytes_of_64_shots = SHOT_FORMATS[name].bytes_of_64_shots
        assert bytes_of_64_shots is not None
        file.seek(skip // 64 * bytes_of_64_shots(layout) - 1)
        if file.read(1) != b"\n" and name == "01":
            raise InputError("its lines are not all alike, so it cannot be read in parts. Write it again as b8.")
        yield from rechunked(SHOT_FORMATS[name].read(cast(BufferedReader, file), layout, chunk), chunk)


# Readers of Stim's binary formats.


def _read_b8(file: BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read b8, in which each shot is its bits, lowest first, padded with zeros to whole bytes."""
    _refuse_other_formats(file, layout, "b8")
    what = f"one shot of {layout.describe()}"
    for index, rows in enumerate(_read_records(file, layout.num_bytes, chunk, what)):
        if index == 0:
            _refuse_whole_bytes_of_observables(rows.ravel(), layout)
        yield with_padding_checked(rows, layout, index * chunk)


def _refuse_whole_bytes_of_observables(data: Packed, layout: ShotLayout) -> None:
    """Refuse b8 data that seems to have observables appended, although the user did not say so.

    Where no padding bit gives them away, they show as a last byte of each longer shot whose high bits are never set.
    The file is refused only if comparable bytes have those bits set so often that about 30 were to be expected there.
    """
    extra = 0 if layout.appended else layout.could_append
    stride, spare = (layout.width + extra + 7) // 8, (layout.width + extra) % 8
    if stride > layout.num_bytes and spare:
        is_large = data >> spare > 0
        # Only bytes that would hold the same detectors, if nothing were appended, are fair to compare.
        step = math.gcd(stride, layout.num_bytes)
        if not is_large[stride - 1 :: stride].any() and is_large[step - 1 :: step].sum() > 30 * stride // step:
            raise InputError(
                f"expected {layout.num_bytes:,} bytes for {layout.describe()}, found shots that repeat every "
                f"{stride:,} bytes. {layout.hint(None)}"
            )


def _read_ptb64(file: BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read ptb64, in which shots come in groups of 64, and each 8 bytes hold one bit of all shots in a group."""
    _refuse_other_formats(file, layout, "ptb64")
    for groups in _read_records(file, 8 * layout.width, max(chunk // 64, 1), f"64 shots of {layout.describe()}"):
        bits = unpack(groups.reshape(-1, 8), 64).reshape(len(groups), layout.width, 64)
        yield pack(bits.transpose(0, 2, 1).reshape(-1, layout.width))


def _read_r8(file: BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read r8, in which each byte is a run of zeros, followed by a one unless the byte is 255.

    A one just past its last bit ends each shot.
    """
    stride = layout.width + 1
    done = 0
    rest = b""  # the start of a shot whose end has not been read yet
    while data := file.read1(chunk):
        runs = np.frombuffer(rest + data, np.uint8)
        ends = np.cumsum(runs.astype(np.int64) + (runs != 255))
        shots = int(ends[-1]) // stride
        used = int(np.searchsorted(ends, shots * stride, side="right"))
        bits = np.zeros(shots * stride, bool)
        bits[ends[:used][runs[:used] != 255] - 1] = True
        rows = bits.reshape(shots, stride)
        if not rows[:, -1].all():
            raise InputError(
                f"shot {done + int(np.argmin(rows[:, -1]))}: expected {layout.describe()}, found a run of zeros past "
                f"its end. {layout.hint(None)}"
            )
        done, rest = done + shots, runs[used:].tobytes()
        yield pack(rows[:, :-1])
    if rest:
        found = sum(run + (run != 255) for run in rest)
        raise InputError(f"shot {done}: expected {layout.describe()}, found {found:,} bits. The file is cut off.")


def _read_records(file: IO[bytes], size: int, count: int, what: str) -> Iterator[Packed]:
    """Yield arrays of up to `count` rows of `size` bytes. `what` says in messages what a row is."""
    total = 0
    while data := file.read(size * count):
        total += len(data)
        if len(data) % size:
            raise InputError(
                f"expected a multiple of {size:,} bytes ({what}), found {total:,}. "
                "The file is cut off, has another width or format, or holds raw measurements (--measurements)."
            )
        yield np.frombuffer(data, np.uint8).reshape(-1, size)


def _refuse_other_formats(file: BufferedReader, layout: ShotLayout, name: str) -> None:
    """Refuse a file that was said to be of the binary format `name`, but starts like text or a NumPy file."""
    head = file.peek(4096)[:4096]
    if head.startswith(NPY_MAGIC):
        raise InputError(f"this is a .npy file, not {name}. Give its format as npy.")
    if head.startswith(NPZ_MAGIC):
        raise InputError(f"this is a zip or .npz file, not {name}. Unpack it, or give its format as npz.")
    line = re.match(rb"[01]*", head)
    if re.fullmatch(rb"[01\r\n]+", head) and line and (len(head) >= 32 or (len(line[0]) == layout.width > 1)):
        raise InputError(
            f"expected {name} data with {layout.num_bytes:,} bytes for {layout.describe()}, found text with "
            f"{len(line[0]):,} digits on its first line. Give its format as 01."
        )
    if len(head) >= 64 and b"\n" in head and re.fullmatch(rb"[ -~\t\r\n]+", head) and len(set(head)) > 3:
        raise InputError(f"expected {name} data for {layout.describe()}, found text. Give its format, such as csv.")


# Readers of NumPy's arrays.


def _read_npy(file: IO[bytes], layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read a .npy array of shots, in any shape that `from_pieces` takes."""
    shape, fortran_order, dtype = read_npy_header(file)
    could_be_rows = len(shape) == 2 and 0 < shape[1] <= layout.width
    if (
        not 1 <= len(shape) <= 3
        or not (could_be_rows or math.prod(shape[1:]) == layout.width)
        or dtype.kind not in "biuf"
    ):
        raise _wrong_shape(shape, dtype, layout)
    pieces = _npy_pieces(file, shape, dtype, max(chunk, ROWS_TO_JUDGE_BY), fortran_order=fortran_order)
    return from_pieces(pieces, shape, layout)


def _read_npz(file: BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read the one array of a .npz archive whose name says that it holds the shots."""
    with open_npz(file if file.seekable() else io.BytesIO(read_all(file))) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        name = choose_key(names, layout)
        with at_place(name), archive.open(f"{name}.npy") as member:
            try:
                yield from _read_npy(member, layout, chunk)
            except _WrongShapeError as refusal:
                raise InputError(f"{refusal} {REGISTERS}" if len(names) > 1 else str(refusal)) from None


def from_pieces(pieces: Iterable[NDArray[Any]], shape: tuple[int, ...], layout: ShotLayout) -> Iterator[Packed]:
    """Yield the packed shots in an array of this `shape`, whose rows come a few at a time in `pieces`.

    The array has a shape that `from_array` takes, or one row for each round of each shot.
    """
    rows = 0  # in one shot, as the first piece shows
    done = 0
    waiting = None  # the first rounds of a shot that goes on in the next piece
    for piece in pieces:
        rows = rows or rows_in_a_shot(shape, piece, layout)
        if rows > 1:
            piece = piece if waiting is None else np.concatenate([waiting, piece])
            whole = len(piece) - len(piece) % rows
            piece, waiting = piece[:whole].reshape(-1, layout.width), piece[whole:]
        try:
            yield from_array(piece, layout, done)
        except _WrongShapeError:
            raise _wrong_shape(shape, piece.dtype, layout) from None
        done += len(piece)


def from_array(array: NDArray[Any], layout: ShotLayout, first_shot: int = 0) -> Packed:
    """Pack an array of shots, after checking its shape and its values.

    The array holds zeros and ones in the shape (shots, bits), (shots, rounds, checks) or (shots, checks, rounds), or
    bytes that are packed as Stim packs them. `first_shot` is the number of its first row, for messages.
    """
    if array.ndim == 3 and array.shape[1] * array.shape[2] == layout.width:
        array = array.transpose(0, 2, 1) if is_checks_by_rounds(array.shape[1], array.shape[2], layout) else array
        array = array.reshape(len(array), layout.width)
    if array.ndim == 2 and array.dtype == np.uint8 and layout.width != array.shape[1] == layout.num_bytes:
        layout.notes.add("The array was read as packed bits, lowest first, as by numpy.packbits(bitorder='little').")
        return with_padding_checked(array, layout, first_shot)
    if array.ndim != 2 or array.shape[1] != layout.width or array.dtype.kind not in "biuf":
        raise _wrong_shape(array.shape, array.dtype, layout)
    if array.dtype != bool and len(wrong := np.argwhere((array != 0) & (array != 1))):
        shot, column = wrong[0]
        raise InputError(f"shot {first_shot + shot}, bit {column} is {array[shot, column]}. Shots hold only 0 and 1.")
    return pack(array != 0)


def _npy_pieces(
    file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any], chunk: int, *, fortran_order: bool
) -> Iterator[NDArray[Any]]:
    """Yield a .npy file's rows, `chunk` at a time. The file stands just past its header.

    In Fortran order a row is spread over the whole file, which is then mapped into memory, or read whole from a stream.
    """
    row_shape = shape[1:] or (1,)
    row_bytes, done = math.prod(row_shape) * dtype.itemsize, 0
    is_on_disk = isinstance(file, BufferedReader) and file.seekable()
    if is_on_disk:
        start = file.tell()
        if (found := file.seek(0, 2) - start) != shape[0] * row_bytes:
            raise InputError(
                f"expected {shape[0] * row_bytes:,} bytes for shape {shape}, found {found:,}. Is it cut off?"
            )
        file.seek(start)
    if fortran_order and shape[0] and len(shape) > 1:
        if is_on_disk:
            columns: NDArray[Any] = np.memmap(file, dtype, "r", offset=start, shape=shape, order="F")
        else:
            limits.require(shape[0] * row_bytes, limits.TEXT_BYTES, "bytes in Fortran order", "Give a plain .npy file.")
            if len(data := file.read(shape[0] * row_bytes)) < shape[0] * row_bytes:
                raise InputError(f"expected {shape[0] * row_bytes:,} bytes, found {len(data):,}. The file is cut off.")
            columns = np.frombuffer(data, dtype).reshape(shape, order="F")
        yield from (columns[at : at + chunk] for at in range(0, shape[0], chunk))
        return
    for rows in _read_records(file, row_bytes, chunk, "one row of the array"):
        yield rows.view(dtype).reshape(-1, *row_shape)
        done += len(rows)
    if done != shape[0]:
        raise InputError(f"expected {shape[0]:,} shots, found {done:,}. The file is cut off.")


class _WrongShapeError(InputError):
    """An array's shape does not fit the layout. Callers catch this to say more about the whole array or archive."""


def _wrong_shape(shape: tuple[int, ...], dtype: np.dtype[Any], layout: ShotLayout) -> InputError:
    hint = (
        layout.hint(shape[1])
        if len(shape) == 2 and shape[0] != layout.width
        else "Give shots × bits, or shots × rounds × checks."
    )
    return _WrongShapeError(f"expected rows of {layout.describe()}, found shape {shape} of {dtype}. {hint}")


# Encoders and headers.


def _encode_01(packed: Packed, layout: ShotLayout) -> bytes:
    return _as_lines(unpack(packed, layout.width), step=1)


def _encode_csv(packed: Packed, layout: ShotLayout) -> bytes:
    return _as_lines(unpack(packed, layout.width), step=2)


def _as_lines(bits: NDArray[np.uint8], step: int) -> bytes:
    """Write a line of digits for each row of bits. A `step` of 2 puts commas between them, and 1 puts nothing."""
    shots, width = bits.shape
    text = np.full((shots, max(step * width - step + 2, 1)), ord(","), np.uint8)
    text[:, :-1:step] = bits + ord("0")
    text[:, -1] = ord("\n")
    return text.tobytes()


def _csv_header(layout: ShotLayout, num_shots: int) -> bytes:
    return ",".join(layout.labels).encode() + b"\n"


def _encode_b8(packed: Packed, layout: ShotLayout) -> bytes:
    return packed.tobytes()


def _encode_r8(packed: Packed, layout: ShotLayout) -> bytes:
    with_end_marks = np.hstack([unpack(packed, layout.width), np.ones((len(packed), 1), np.uint8)])
    runs = np.diff(np.flatnonzero(with_end_marks), prepend=-1) - 1
    ends = np.cumsum(runs // 255 + 1)
    encoded = np.full(ends[-1], 255, np.uint8)
    encoded[ends - 1] = runs % 255
    return encoded.tobytes()


def _encode_ptb64(packed: Packed, layout: ShotLayout) -> bytes:
    groups = unpack(packed, layout.width).reshape(len(packed) // 64, 64, layout.width)
    return pack(groups.transpose(0, 2, 1).reshape(-1, 64)).tobytes()


def _encode_hits(packed: Packed, layout: ShotLayout) -> bytes:
    rows = unpack(packed, layout.width)
    return "".join(",".join(map(str, np.flatnonzero(row).tolist())) + "\n" for row in rows).encode()


def _encode_dets(packed: Packed, layout: ShotLayout) -> bytes:
    labels = np.array([" " + label for label in layout.labels], object)
    return "".join("shot" + "".join(labels[row > 0]) + "\n" for row in unpack(packed, layout.width)).encode()


def _encode_npy(packed: Packed, layout: ShotLayout) -> bytes:
    return unpack(packed, layout.width).tobytes()


def _npy_header(layout: ShotLayout, num_shots: int) -> bytes:
    header = io.BytesIO()
    fields = {"descr": "|b1", "fortran_order": False, "shape": (num_shots, layout.width)}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


# The table comes last, since it names the functions above.


SHOT_FORMATS = {
    "01": ShotFormat(
        read_table, _encode_01, other_endings=("", "txt"), bytes_of_64_shots=lambda layout: 64 * (layout.width + 1)
    ),
    "b8": ShotFormat(_read_b8, _encode_b8, bytes_of_64_shots=lambda layout: 64 * layout.num_bytes),
    "r8": ShotFormat(_read_r8, _encode_r8),
    "ptb64": ShotFormat(_read_ptb64, _encode_ptb64, group=64, bytes_of_64_shots=lambda layout: 8 * layout.width),
    "hits": ShotFormat(read_hits, _encode_hits),
    "dets": ShotFormat(read_dets, _encode_dets),
    "npy": ShotFormat(_read_npy, _encode_npy, _npy_header),
    "csv": ShotFormat(read_table, _encode_csv, _csv_header, other_endings=("tsv",)),
    "npz": ShotFormat(_read_npz),
    "json": ShotFormat(read_json),
}
