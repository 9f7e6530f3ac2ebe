"""Compiles the inner loops of the estimator, its *kernels*, with numba.

A kernel is compiled when it is first called, and numba keeps the machine code on disk for later processes. That code
holds a copy of every kernel that it calls, of every global constant that it reads, and of the order of the fields of
every named tuple that it takes. But numba watches only the kernel's own file for changes. Hence one rule, which a test
enforces: **a kernel's callees, constants and named tuples are defined in the same file as the kernel.**

Kernels do not check their indices. To debug one, set NUMBA_BOUNDSCHECK=1 with an empty NUMBA_CACHE_DIR, or set
NUMBA_DISABLE_JIT=1 to run it as plain Python.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from types import CodeType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from qecid.progress import stage

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
"""Kernels release Python's lock, so threads run them side by side, and they divide by zero as NumPy does.

The compiler may reorder sums and fuse them with products, which it needs to vectorise a loop. The other fast-math flags
are left off, so that infinities and NaN keep their meaning.
"""


def kernel(function: Function) -> Function:
    """Compile a function with `numba.njit`, and cache its machine code on disk if any cache folder can be written.

    The function's qualified name, after which numba names its cache files, gains a hash of the module that defines it.
    Two versions of qecid then never share a cache file. numba's own check, a stamp of the source file on disk, is not
    enough when the package is upgraded under a running process. The stamp is taken after Python has read the file, so
    old code can get the new stamp. And all versions write to the same numbered data files, which carry no stamp.
    """
    frame = inspect.currentframe()
    assert frame is not None and frame.f_back is not None
    function.__qualname__ += "_" + _fingerprint(frame.f_back.f_code)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it can write, so each process compiles for itself
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(Function, compiled)


@cache
def _fingerprint(module: CodeType) -> str:
    """Hash the compiler's options and a module's code as this process loaded it, whatever is on disk by now."""
    return hashlib.sha256(_described((module, *_OPTIONS.items())).encode()).hexdigest()[:12]


def _described(value: object) -> str:
    """Spell out a code object or a constant, with all that is nested in it, in the same way in every process."""
    if isinstance(value, CodeType):
        return _described((value.co_code, value.co_names, value.co_varnames, value.co_consts))
    if isinstance(value, tuple):
        return repr([_described(item) for item in value])
    if isinstance(value, set | frozenset):
        return repr(sorted(_described(item) for item in value))
    return ascii(value)


class _CompilingStage(event.Listener):
    """Shows compilation as a stage of progress. numba compiles under one lock, so its events nest."""

    def __init__(self) -> None:
        self._open: list[ExitStack] = []

    def on_start(self, _: object) -> None:
        self._open.append(ExitStack())
        self._open[-1].enter_context(stage("compiling, which is needed only once"))

    def on_end(self, _: object) -> None:
        if self._open:  # nothing is open if another thread was already compiling when this module was imported
            self._open.pop().close()


event.register("numba:compile", _CompilingStage())  # type: ignore[no-untyped-call]
