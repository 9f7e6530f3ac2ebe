"""The decorator that compiles a kernel.

numba takes longer to start than most commands compute, so it is imported only for a kernel without machine code.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from qecid.estimator.numerics import numba_internals
from qecid.estimator.numerics.kernel_files import KernelFiles
from qecid.progress import stage

# The names of array types.


Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]


# The decorator that compiles a kernel.


Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_set_ups: list[Callable[[], None]] = []
_setting_up = threading.RLock()
"""Two threads that import different parts of numba at once could each wait for the other."""


def kernel(function: Function) -> Function:
    """Compiled once and cached on disk. Sums may be reordered, but infinities keep their meaning.

    One that Python calls should fill arrays rather than return them, which only numba itself can do.
    """
    return cast(Function, _Kernel(function))


def before_compiling(set_up: Callable[[], None]) -> Callable[[], None]:
    """Runs it once, when numba is first needed."""
    _set_ups.append(set_up)
    return set_up


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function, self._files = function, KernelFiles(function)
        self._by_kinds: dict[object, Callable[..., Any]] = {}
        self._dispatcher: Any = None
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        kinds = _kinds_of(arguments)
        if kinds not in self._by_kinds:
            with self._lock:
                if kinds not in self._by_kinds:
                    self._by_kinds[kinds] = self._compiled_for(kinds, arguments)
        return self._by_kinds[kinds](*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def _compiled_for(self, kinds: object, arguments: tuple[Any, ...]) -> Any:
        with _setting_up:
            if linked := numba_internals.load_machine_code(self._files, kinds):
                return linked
        numba_internals.save_machine_code(self._files, kinds, self.dispatcher(), arguments)
        return self.dispatcher()

    def dispatcher(self) -> Any:
        with _setting_up:
            import numba

            while _set_ups:
                _set_ups.pop(0)()
            if self._dispatcher is None:
                self._dispatcher = numba.njit(**_OPTIONS)(self._function)
                numba_internals.cache_in(self._dispatcher, self._files)
        return self._dispatcher


def _kinds_of(values: tuple[Any, ...]) -> tuple[object, ...]:
    """Tells apart all that numba's types do. Machine code does not check the arrays that it is given."""
    kinds: list[object] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds.append((type(value), value.dtype, value.ndim, layout, flags.writeable, flags.aligned))
        elif isinstance(value, tuple):
            kinds.append(_kinds_of(value))
        elif isinstance(value, int):
            kinds.append((type(value), value.bit_length() < 64))
        elif isinstance(value, float | np.number | np.bool_ | np.random.Generator):
            kinds.append(type(value))
        else:
            raise TypeError(f"a kernel takes numbers, arrays, generators and tuples of them, not {type(value)}")
    return tuple(kinds)


@before_compiling
def _teach_numba() -> None:
    """That one kernel may call another, and to show its work as a stage."""
    import numba
    from numba.extending import typeof_impl

    typeof_impl.register(_Kernel)(lambda callee, _: numba.typeof(callee.dispatcher()))  # type: ignore[no-untyped-call]
    numba_internals.while_compiling(lambda: stage("compiling, which is needed only once"))
