"""The decorator that compiles a kernel."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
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
# It rests on internals of numba, so any other version loads kernels in its own way.
_VERSIONS_WITH_QUICK_CACHE = [(0, 68)]


def kernel(function: Function) -> Function:
    """Compiled once and cached on disk. Sums may be reordered, but infinities keep their meaning."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled: Any = _Kernel(function, targetoptions=dict(_OPTIONS))
    with suppress(RuntimeError):  # no folder is writable for the cache
        compiled.enable_caching()
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):
    def enable_caching(self) -> None:
        is_quick = numba.version_info.short in _VERSIONS_WITH_QUICK_CACHE
        self._cache = (_QuickCache if is_quick else _Cache)(self.py_func)


class _Cache(caching.FunctionCache):
    """numba watches only a kernel's own file, so after an upgrade it would run old callees and constants."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        stamp = self._impl.locator.get_source_stamp(), _hash_of_the_estimator()
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)  # type: ignore[no-untyped-call]


@cache
def _hash_of_the_estimator() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


class _QuickCache(_Cache):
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
