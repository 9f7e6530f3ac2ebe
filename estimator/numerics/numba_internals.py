"""Every use of numba's and llvmlite's private parts. Where one is missing, a slower public route is taken."""

# numba calls an intrinsic without its first parameter, which mypy cannot know.
# mypy: disable-error-code="call-arg, no-untyped-call"

import operator
import pickle
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, Protocol

import llvmlite
import numba
import numpy as np
from numba import extending, types

WIDTH = 8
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
                self._store.save(_key(signature, compiled.codegen), dumps(compiled._reduce()))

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
    return CompileResult._rebuild(context, *pickle.loads(data))


def while_compiling(stage: Callable[[], AbstractContextManager[Any]]) -> None:
    """Enters a stage around each compilation. numba holds a lock meanwhile, so they nest."""
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        stages: list[AbstractContextManager[Any]] = []

        class Listener(event.Listener):
            def on_start(self, _: Any) -> None:
                stages.append(stage())
                stages[-1].__enter__()

            def on_end(self, _: Any) -> None:
                stages.pop().__exit__(None, None, None)

        event.register("numba:compile", Listener())


def keep_in_registers(load: Any, store: Any, repeated: Any, swapped: Any) -> bool:
    """Has kernels use one instruction for each of these functions of `vectors.py`. False if that cannot be done."""
    try:
        from llvmlite.ir import VectorType
        from numba.core.base import BaseContext
        from numba.core.datamodel.models import PrimitiveModel
    except ImportError:
        return False
    if not all(hasattr(BaseContext, name) for name in ("make_array", "get_value_type")):
        return False

    @extending.register_model(_Vector)
    class InRegister(PrimitiveModel):
        def __init__(self, manager: Any, kind: _Vector) -> None:
            super().__init__(manager, kind, VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))

    intrinsic: Any = extending.intrinsic
    loading, storing, repeating = map(intrinsic, (_load, _store, _repeated))
    swapping = intrinsic(prefer_literal=True)(_swapped)
    extending.overload(load)(lambda values, start: lambda values, start: loading(values, start))
    extending.overload(store)(
        lambda values, start, vector: lambda values, start, vector: storing(values, start, vector)
    )
    extending.overload(repeated)(lambda number: lambda number: repeating(number))
    extending.overload(swapped, prefer_literal=True)(lambda vector, mask: lambda vector, mask: swapping(vector, mask))
    for operation, instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
        _define_operator(operation, instruction)
    return True


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


def _address(context: Any, builder: Any, kind: Any, values: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, values).data, [start])
    return builder.bitcast(first, context.get_value_type(_Vector(kind.dtype)).as_pointer())


def _is_flat(values: Any) -> bool:
    return isinstance(values, types.Array) and values.ndim == 1 and values.layout == "C"


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    from llvmlite import ir

    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(lanes))


def _load(_: Any, values: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, values, *arguments), align=1)

    return (_Vector(values.dtype)(values, types.intp), emit) if _is_flat(values) else None


def _store(_: Any, values: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, values, *arguments[:2]), align=1)

    return (types.void(values, types.intp, _Vector(values.dtype)), emit) if _is_flat(values) else None


def _repeated(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        blank = context.get_value_type(signature.return_type)(None)
        return _picked(builder, builder.insert_element(blank, arguments[0], ir.IntType(32)(0)), [0] * WIDTH)

    return _Vector(number)(number), emit


def _swapped(_: Any, vector: Any, mask: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _picked(builder, arguments[0], [lane ^ mask.literal_value for lane in range(WIDTH)])

    return (vector(vector, mask), emit) if isinstance(mask, types.IntegerLiteral) else None


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @extending.intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), emit

    @extending.overload(operation)
    def of_vectors(left: Any, right: Any) -> Any:
        def run(left: Any, right: Any) -> Any:
            return apply(left, right)

        return run if isinstance(left, _Vector) and left == right else None
