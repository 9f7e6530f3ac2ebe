"""NumPy's .npy and .npz files, read without unpickling and without trusting their headers."""

import io
import math
import sys
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.text import without_repeats

NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = b"PK\x03\x04"
_SAVE_SPARSE = "Save it with scipy.sparse.save_npz."


def read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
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
    """The archive, if NumPy could have written it. Other kinds of compression unpack without bound."""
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
    """The arrays by name. A SciPy sparse matrix comes back whole, under the name ''."""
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
