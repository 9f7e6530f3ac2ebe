"""Reads MATLAB's .mat files.

SciPy's reader can crash on a damaged file, so it runs in a process of its own, with limits on time and memory.
`parse_mat` starts this module as that process. The process reads the .mat file from standard input, and writes its
variables to standard output as a .npz archive of plain arrays.
"""

import io
import math
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from qecid import limits
from qecid.errors import InputError

_SECONDS = 15
"""The time after which the process is stopped, and the file is taken to be damaged."""
_BYTES = 3 << 30
"""The most memory that the process may use, on systems that can limit it."""
_PREFIX = "variable "
"""A prefix for names, which keeps a variable called `file` from being taken for an argument of numpy.savez."""


def parse_mat(data: bytes) -> dict[str, Any]:
    """Return the variables in a .mat file by name, as arrays or sparse matrices. A structure is a dictionary."""
    command = [sys.executable, "-P", "-m", __name__]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS, check=True)
    except subprocess.SubprocessError:
        raise InputError(
            f"the .mat file is damaged, or has a matrix of more than {limits.MATRIX_ENTRIES:,} entries. "
            "Save the checks again with save -v7, as sparse matrices if they are large."
        ) from None
    arrays = {key.removeprefix(_PREFIX): array for key, array in np.load(io.BytesIO(done.stdout)).items()}
    variables: dict[str, Any] = {}
    for key, array in arrays.items():
        *path, name = key.removesuffix(" entries").split(".")
        if not key.endswith(" shape"):
            record = reduce(lambda outer, part: outer.setdefault(part, {}), path, variables)
            shape = arrays.get(key.removesuffix(" entries") + " shape")
            record[name] = (
                array if shape is None else sparse.coo_array((array[2], array[:2].real.astype(int)), tuple(shape))
            )
    return variables


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield a variable as named plain arrays.

    The fields of a structure are named `name.field`, and a sparse matrix becomes `name entries` and `name shape`.
    """
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}", inner)
    elif sparse.issparse(value):
        if value.format != "coo":  # which version 4 gives, and which checks itself
            value.check_format(full_check=True)
        entries = value.tocoo()
        yield f"{name} entries", np.array([entries.row, entries.col, entries.data])
        yield f"{name} shape", np.array(value.shape)
    elif isinstance(value, list):  # cells or structures of different kinds
        yield name, np.array(value if all(isinstance(item, str) for item in value) else "a cell array")
    elif np.size(value):
        array = np.asarray(value)
        is_text = array.dtype.hasobject and all(isinstance(item, str) for item in array.flat)
        yield name, array.astype(str) if is_text else np.array("a cell array") if array.dtype.hasobject else array


def _convert() -> None:
    """Convert standard input from .mat to .npz on standard output. This is all that the separate process does."""
    from scipy.io import loadmat, whosmat

    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_BYTES, _BYTES))
    data = sys.stdin.buffer.read()
    for _, shape, kind in whosmat(io.BytesIO(data)):
        limits.require(max(shape) if kind == "sparse" else math.prod(shape), limits.MATRIX_ENTRIES, "entries")
    variables = loadmat(io.BytesIO(data), simplify_cells=True)
    file = io.BytesIO()
    arrays = [pair for name, value in variables.items() if name[:2] != "__" for pair in _flattened(name, value)]
    np.savez(file, **{_PREFIX + name: array for name, array in arrays})
    sys.stdout.buffer.write(file.getvalue())


if __name__ == "__main__":
    _convert()
