"""Reads and writes files of shots, a chunk at a time. The table of formats is here."""

import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from io import BufferedReader
from typing import IO, Any, cast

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
from qecid.files.shot_layout import Layout, Packed, is_checks_by_rounds, pack, rows_in_a_shot, unpack
from qecid.files.shot_text import REGISTERS, choose_key, read_dets, read_hits, read_json, read_table
from qecid.files.writing import Writable

# Streams shots from a file, in bit-packed chunks: Stim's binary formats and .npy here, text in text.py.


ROWS_TO_JUDGE_BY = 1024
"""The first piece of an array shows how its rows are meant, so it must not be tiny."""


def read_shot_file(
    path: FilePath, layout: Layout, file_format: str | None, chunk: int, skip: int = 0
) -> Iterator[Packed]:
    """Chunks of exactly `chunk` shots, and then the rest. Only a file with a `count_of_fixed_size` can `skip` any."""
    if skip:
        yield from _read_from(path, layout, shot_format(path, file_format), chunk, skip)
        return
    with at_place(file_name(path)), open_binary(path) as opened:
        file = cast(BufferedReader, opened)
        if not file.peek(1):
            raise InputError(f"the file is empty: expected shots of {layout.describe()}, found 0 bytes.")
        refuse_foreign(file.peek(4096), ending(path))
        is_empty = True
        for packed in rechunked(_READERS[shot_format(path, file_format)](file, layout, chunk), chunk):
            is_empty = False
            yield packed
        if is_empty:
            raise InputError(f"expected shots of {layout.describe()}, found 0 shots.")


def count_of_fixed_size(path: FilePath, layout: Layout, file_format: str | None) -> int | None:
    """The number of shots in a plain file in which all take the same room; None for any other."""
    with at_place(file_name(path)), open_binary(path) as file:
        name = shot_format(path, file_format)
        if not file.seekable() or name not in ("b8", "ptb64", "01", "npy"):
            return None
        if name == "npy":
            shape, fortran_order, _ = read_npy_header(file)
            may_be_rounds = len(shape) == 2 and set(layout.round_sizes() or ()) == {shape[1]} != {layout.width}
            return None if fortran_order or len(shape) < 2 or may_be_rounds else shape[0]
        is_plain = name != "01" or re.fullmatch(rb"(?:[01]{%d}\n)+" % layout.width, file.read(64 * (layout.width + 1)))
        if name == "01" and is_plain:  # blank lines at the end could add up to whole shots
            file.seek(-layout.width - 1, os.SEEK_END)
            is_plain = re.fullmatch(rb"[01]+\n", file.read())
        count, rest = divmod(64 * file.seek(0, os.SEEK_END), _bytes_of_64_shots(layout, name))
        return count if is_plain and not rest and (name != "ptb64" or count % 64 == 0) else None


def _bytes_of_64_shots(layout: Layout, name: str) -> int:
    return {"b8": 64 * layout.num_bytes, "ptb64": 8 * layout.width, "01": 64 * (layout.width + 1)}[name]


def _read_from(path: FilePath, layout: Layout, name: str, chunk: int, skip: int) -> Iterator[Packed]:
    with at_place(f"{file_name(path)}, counting from shot {skip}"), open_binary(path) as file:
        if name == "npy":
            rows = np.load(path, mmap_mode="r")
            yield from (from_array(rows[at : at + chunk], layout, at - skip) for at in range(skip, len(rows), chunk))
            return
        file.seek(skip // 64 * _bytes_of_64_shots(layout, name) - 1)
        if file.read(1) != b"\n" and name == "01":
            raise InputError("its lines are not all alike, so it cannot be read in parts. Write it again as b8.")
        yield from rechunked(_READERS[name](cast(BufferedReader, file), layout, chunk), chunk)


def shot_format(path: FilePath, file_format: str | None) -> str:
    """The format asked for, else the one that the file's ending names."""
    if file_format is not None:
        return one_of(file_format, _READERS, "shot format")
    found = {"": "01", "txt": "01", "tsv": "csv"}.get(ending(path), ending(path))
    if found not in _READERS:
        raise InputError(f"the ending names no shot format. Give one with its format flag: {', '.join(_READERS)}.")
    return found


def rechunked(pieces: Iterable[Packed], size: int) -> Iterator[Packed]:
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


def from_array(array: NDArray[Any], layout: Layout, first_shot: int = 0) -> Packed:
    """Rows of zeros and ones, or rows of bytes packed as Stim packs them."""
    if array.ndim == 3 and array.shape[1] * array.shape[2] == layout.width:
        array = array.transpose(0, 2, 1) if is_checks_by_rounds(array.shape[1], array.shape[2], layout) else array
        array = array.reshape(len(array), layout.width)
    if array.ndim == 2 and array.dtype == np.uint8 and layout.width != array.shape[1] == layout.num_bytes:
        layout.notes.add("The array was read as packed bits, lowest first, as by numpy.packbits(bitorder='little').")
        return _without_padding(array, layout, first_shot)
    if array.ndim != 2 or array.shape[1] != layout.width or array.dtype.kind not in "biuf":
        raise _wrong_shape(array.shape, array.dtype, layout)
    if array.dtype != bool and len(wrong := np.argwhere((array != 0) & (array != 1))):
        shot, column = wrong[0]
        raise InputError(f"shot {first_shot + shot}, bit {column} is {array[shot, column]}. Shots hold only 0 and 1.")
    return pack(array != 0)


class _WrongShapeError(InputError):
    pass


def _wrong_shape(shape: tuple[int, ...], dtype: np.dtype[Any], layout: Layout) -> InputError:
    hint = (
        layout.hint(shape[1])
        if len(shape) == 2 and shape[0] != layout.width
        else "Give shots × bits, or shots × rounds × checks."
    )
    return _WrongShapeError(f"expected rows of {layout.describe()}, found shape {shape} of {dtype}. {hint}")


def _records(file: IO[bytes], size: int, count: int, what: str) -> Iterator[Packed]:
    """Rows of `size` bytes, `count` at a time."""
    total = 0
    while data := file.read(size * count):
        total += len(data)
        if len(data) % size:
            raise InputError(
                f"expected a multiple of {size:,} bytes ({what}), found {total:,}. "
                "The file is cut off, has another width or format, or holds raw measurements (--measurements)."
            )
        yield np.frombuffer(data, np.uint8).reshape(-1, size)


def _refuse_other_formats(file: BufferedReader, layout: Layout, name: str) -> None:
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


def _b8(file: BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    _refuse_other_formats(file, layout, "b8")
    what = f"one shot of {layout.describe()}"
    for index, rows in enumerate(_records(file, layout.num_bytes, chunk, what)):
        if index == 0:
            _refuse_whole_bytes_of_observables(rows.ravel(), layout)
        yield _without_padding(rows, layout, index * chunk)


def _refuse_whole_bytes_of_observables(data: Packed, layout: Layout) -> None:
    """With no padding to give them away, appended observables show as a byte in each shot that is always small."""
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


def _without_padding(rows: Packed, layout: Layout, first_shot: int) -> Packed:
    padding = rows[:, -1] >> (layout.width % 8) if layout.width % 8 else np.zeros(1, np.uint8)
    if padding.any():
        shot = int(np.flatnonzero(padding)[0])
        found = layout.width + int(padding[shot]).bit_length()
        raise InputError(
            f"shot {first_shot + shot}: expected {layout.describe()}, found at least {found} bits, as a padding bit is "
            f"set. {layout.hint(None)}"
        )
    return rows


def _ptb64(file: BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    _refuse_other_formats(file, layout, "ptb64")
    for groups in _records(file, 8 * layout.width, max(chunk // 64, 1), f"64 shots of {layout.describe()}"):
        bits = unpack(groups.reshape(-1, 8), 64).reshape(len(groups), layout.width, 64)
        yield pack(bits.transpose(0, 2, 1).reshape(-1, layout.width))


def _r8(file: BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    """Each byte is a run of zeros, then a one unless it is 255. A one just past its last bit ends a shot."""
    stride, done, rest = layout.width + 1, 0, b""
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


def _npz(file: BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    with open_npz(file if file.seekable() else io.BytesIO(read_all(file))) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        name = choose_key(names, layout)
        with at_place(name), archive.open(f"{name}.npy") as member:
            try:
                yield from _npy(member, layout, chunk)
            except _WrongShapeError as refusal:
                raise InputError(f"{refusal} {REGISTERS}" if len(names) > 1 else str(refusal)) from None


def _npy(file: IO[bytes], layout: Layout, chunk: int) -> Iterator[Packed]:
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


def from_pieces(pieces: Iterable[NDArray[Any]], shape: tuple[int, ...], layout: Layout) -> Iterator[Packed]:
    """The shots in an array of this shape, whose rows come a few at a time."""
    rows, done, waiting = 0, 0, None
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


def _npy_pieces(
    file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any], chunk: int, *, fortran_order: bool
) -> Iterator[NDArray[Any]]:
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
    for rows in _records(file, row_bytes, chunk, "one row of the array"):
        yield rows.view(dtype).reshape(-1, *row_shape)
        done += len(rows)
    if done != shape[0]:
        raise InputError(f"expected {shape[0]:,} shots, found {done:,}. The file is cut off.")


_READERS: dict[str, Callable[[BufferedReader, Layout, int], Iterator[Packed]]] = {
    "01": read_table,
    "b8": _b8,
    "r8": _r8,
    "ptb64": _ptb64,
    "hits": read_hits,
    "dets": read_dets,
    "npy": _npy,
    "csv": read_table,
    "npz": _npz,
    "json": read_json,
}


# Writes shots, chunk by chunk, in Stim's formats, as .npy or as CSV.


class ShotWriter:
    """Every chunk but the last must hold a multiple of 64 shots."""

    def __init__(self, file: Writable, layout: Layout, file_format: str, num_shots: int) -> None:
        self._file, self._layout, self._format = file, layout, file_format
        if file_format in ("json", "npz"):
            raise InputError(
                f"shots in {file_format} can be read but not written. Use 01, b8, r8, ptb64, hits, dets, npy or csv."
            )
        if file_format == "ptb64" and num_shots % 64:
            raise InputError(f"ptb64 holds shots in groups of 64, and {num_shots:,} is no multiple of that. Use b8.")
        if file_format == "npy":
            header = {"descr": "|b1", "fortran_order": False, "shape": (num_shots, layout.width)}
            np.lib.format.write_array_header_1_0(file, header)
        elif file_format == "csv":
            file.write(",".join(layout.labels).encode() + b"\n")

    def write(self, packed: Packed) -> None:
        self._file.write(packed.tobytes() if self._format == "b8" else self._encode(unpack(packed, self._layout.width)))

    def _encode(self, bits: Packed) -> bytes:
        shots, width = bits.shape
        if self._format == "npy":
            return bits.tobytes()
        if self._format == "ptb64":
            return pack(bits.reshape(shots // 64, 64, width).transpose(0, 2, 1).reshape(-1, 64)).tobytes()
        if self._format == "r8":
            runs = np.diff(np.flatnonzero(np.hstack([bits, np.ones((shots, 1), np.uint8)])), prepend=-1) - 1
            ends = np.cumsum(runs // 255 + 1)
            encoded = np.full(ends[-1], 255, np.uint8)
            encoded[ends - 1] = runs % 255
            return encoded.tobytes()
        if self._format == "hits":
            return "".join(",".join(map(str, np.flatnonzero(row).tolist())) + "\n" for row in bits).encode()
        if self._format == "dets":
            labels = np.array([" " + label for label in self._layout.labels], object)
            return "".join("shot" + "".join(labels[row > 0]) + "\n" for row in bits).encode()
        step = 2 if self._format == "csv" else 1
        text = np.full((shots, max(step * width - step + 2, 1)), ord(","), np.uint8)
        text[:, :-1:step], text[:, -1] = bits + ord("0"), ord("\n")
        return text.tobytes()
