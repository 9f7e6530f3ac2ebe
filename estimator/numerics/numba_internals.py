"""Every use of numba's private parts. Where one is missing, kernels are compiled at each start instead of cached."""

import pickle
import sys
from contextlib import suppress
from typing import Any, Protocol

import llvmlite
import numba
import numpy as np

# In these, a cached kernel is known to need only numba's runtime, and not its whole compiler.
_VERSIONS_WITH_QUICK_LOADING = [(0, 68)]


class Store(Protocol):
    def load(self, key: object) -> bytes | None: ...

    def save(self, key: object, data: bytes) -> None: ...


def cache_in(dispatcher: Any, store: Store) -> None:
    """numba's own cache watches only a kernel's file, trusts what it reads, and needs a folder that it can write."""
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _Cache(store)


class _Cache:
    """What a dispatcher asks of its cache. Any failure here only costs the time to compile."""

    cache_path = None

    def __init__(self, store: Store) -> None:
        self._store = store

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if (data := self._store.load(_key(signature, context.codegen()))) is not None:
                return _rebuilt(data, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:
                self._store.save(_key(signature, compiled.codegen), dumps(compiled._reduce()))  # type: ignore[no-untyped-call]

    def flush(self) -> None:
        """There is nothing in memory."""


def _key(signature: Any, codegen: Any) -> object:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)  # type: ignore[attr-defined]
    return [str(kind) for kind in signature], codegen.magic_tuple(), versions, settings


def _rebuilt(data: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime.nrt import rtsys

    if numba.version_info.short in _VERSIONS_WITH_QUICK_LOADING:
        rtsys.initialize(context)
    else:
        context.refresh()
    return CompileResult._rebuild(context, *pickle.loads(data))  # type: ignore[no-untyped-call]
