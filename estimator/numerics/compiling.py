"""The decorator that compiles a kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.registry import CPUDispatcher
from numba.core.runtime.nrt import rtsys

from qecid.identify.progress import stage

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
# It rests on internals of numba, so any other version keeps its own cache.
_VERSIONS_WITH_QUICK_CACHE = [(0, 68)]


def kernel(function: Function) -> Function:
    """Compiled once and cached on disk. Sums may be reordered, but infinities keep their meaning."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    has_quick_cache = numba.version_info.short in _VERSIONS_WITH_QUICK_CACHE
    compiled: Any = (
        _QuicklyCached(function, targetoptions=dict(_OPTIONS)) if has_quick_cache else numba.jit(**_OPTIONS)(function)
    )
    with suppress(RuntimeError):  # no folder is writable for the cache
        compiled.enable_caching()
    return cast(Function, compiled)


class _QuicklyCached(CPUDispatcher):
    def enable_caching(self) -> None:
        self._cache = _QuickCache(self.py_func)  # type: ignore[no-untyped-call]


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
