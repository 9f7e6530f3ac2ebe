"""The decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime.nrt import rtsys

from qecid.identify.progress import stage

Function = TypeVar("Function", bound=Callable[..., Any])

# It rests on internals of numba, so any other version keeps its own cache.
_VERSIONS_WITH_QUICK_CACHE = [(0, 68)]


def kernel(function: Function) -> Function:
    """Compiled once and cached on disk. Sums may be reordered, but infinities keep their meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    try:
        compiled = numba.njit(cache=True, **options)(function)  # type: ignore[call-overload]
    except RuntimeError:  # no folder is writable for the cache
        return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]
    if numba.version_info.short in _VERSIONS_WITH_QUICK_CACHE:
        compiled._cache = _QuickCache(function)  # type: ignore[no-untyped-call]
    return cast(Function, compiled)


class _QuickCache(caching.FunctionCache):
    """numba imports its whole compiler before it loads a cached kernel, which needs only the runtime."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)  # type: ignore[no-untyped-call]


class _Announcer(event.Listener):
    """numba holds a lock while it compiles, so its events nest."""

    def __init__(self) -> None:
        self._stages: list[Any] = []

    def on_start(self, _: Any) -> None:
        self._stages.append(stage("compiling, which is needed only once"))
        self._stages[-1].__enter__()

    def on_end(self, _: Any) -> None:
        self._stages.pop().__exit__(None, None, None)


event.register("numba:compile", _Announcer())  # type: ignore[no-untyped-call]
