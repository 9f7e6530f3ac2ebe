"""Eight numbers that a kernel holds in one register, for loops that the compiler would not vectorise by itself.

Vectors add, subtract and multiply with the usual operators. Each function's body says what it does; in a kernel it
becomes one LLVM instruction, which any processor can run. Where numba cannot do that, the bodies are compiled.
"""

from typing import Any

import numpy as np

from qecid.estimator.numerics import numba_internals
from qecid.estimator.numerics.compiling import Array, Floats, before_compiling, kernel

WIDTH = numba_internals.WIDTH


def load(values: Array, start: int) -> Array:
    """From a flat, contiguous array. A kernel does not check its bounds."""
    return values[start : start + WIDTH].copy()


def store(values: Array, start: int, vector: Array) -> None:
    values[start : start + WIDTH] = vector


def repeated(number: Any) -> Array:
    return np.full(WIDTH, number)


def swapped(vector: Array, mask: int) -> Array:
    """In a kernel, `mask` must be a constant."""
    result: Array = vector[np.arange(WIDTH) ^ mask]
    return result


@kernel
def aligned_empty(count: int) -> Floats:
    """As `np.empty`, but no vector of these lies across two lines of the cache."""
    spare = np.empty(count + WIDTH)
    start = -np.int64(spare.ctypes.data // 8) % WIDTH
    return spare[start : start + count]


@before_compiling
def _teach_numba() -> None:
    from numba.extending import register_jitable

    if not numba_internals.keep_in_registers(load, store, repeated, swapped):
        for function in (load, store, repeated, swapped):
            register_jitable(function)
