"""Every use of numba's and llvmlite's private parts. Where one is missing, a slower public route is taken.

Each function imports numba itself, since loading machine code must do without it.
"""

# numba calls an intrinsic without its first parameter, which mypy cannot know.
# mypy: disable-error-code="call-arg, no-untyped-call"

import ctypes
import importlib.util
import operator
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import llvmlite
import numpy as np

WIDTH = 8
# In these, a cached kernel is known to need only numba's runtime, and not its whole compiler.
_VERSIONS_WITH_QUICK_LOADING = [(0, 68)]
_WRAPPER = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)


class Store(Protocol):
    def load(self, key: object) -> bytes | None: ...

    def save(self, key: object, data: bytes) -> None: ...


class _MachineCode(NamedTuple):
    object_file: bytes
    wrapper: str
    """The name of the function in it that takes Python's objects."""
    environment: str
    """The name of a pointer, which the wrapper requires to be set and does not follow."""
    needs: list[str]


def save_machine_code(store: Store, kinds: object, dispatcher: Any, arguments: tuple[Any, ...]) -> None:
    """Compiles for these arguments, and keeps the result in a form that runs without numba, if it has one."""
    import numba
    from llvmlite import binding

    if sys.platform != "linux" or numba.version_info.short not in _VERSIONS_WITH_QUICK_LOADING:
        return
    # There is no `compile` under NUMBA_DISABLE_JIT, and only numba can unpack a generator.
    if not hasattr(dispatcher, "compile") or any(isinstance(one, np.random.Generator) for one in arguments):
        return
    dispatcher.compile(signature := tuple(map(numba.typeof, arguments)))
    with suppress(Exception):
        data = store.load(_key(signature, dispatcher.targetctx.codegen()))
        (_, _, (object_file, bitcode)), function, environment, *_ = pickle.loads(data or b"")
        if environment.consts:  # Python's objects, which it needs to return an array
            return
        # In LLVM's global context: the collector could free another one before its module, and crash.
        module = binding.parse_bitcode(bitcode)
        declared = [one.name for one in (*module.functions, *module.global_variables) if one.is_declaration]
        needs = [name for name in declared if not name.startswith("llvm.")]
        code = _MachineCode(object_file, function.llvm_cpython_wrapper_name, function.env_name, needs)
        store.save((kinds, _machine()), pickle.dumps(code))


def load_machine_code(store: Store, kinds: object) -> Callable[..., Any] | None:
    with suppress(Exception):
        if (data := store.load((kinds, _machine()))) is not None:
            return _Linked(pickle.loads(data))
    return None


class _Linked:
    def __init__(self, code: _MachineCode) -> None:
        from llvmlite import binding

        _offer_runtime()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        # LLVM would end the process over a missing name.
        if not all(map(binding.address_of_symbol, code.needs)):
            raise LookupError(code.needs)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        wrapper, environment = map(self._engine.get_global_value_address, (code.wrapper, code.environment))
        if not (wrapper and environment):
            raise LookupError(code.wrapper, code.environment)
        ctypes.c_void_p.from_address(environment).value = id(None)
        self._engine.detach()  # it stays for good: at exit, another thread may still be running it
        self._wrapper = _WRAPPER(wrapper)

    def __call__(self, *arguments: Any) -> Any:
        return self._wrapper(None, arguments, None)


@cache
def _offer_runtime() -> None:
    """Tells LLVM of the C functions that kernels call, under the names that numba gives them."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    helpers, memory = _extension("numba._helperlib"), _extension("numba.core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    for name, address in helpers.c_helpers.items():
        binding.add_symbol(f"numba_{name}", address)
    for name, address in memory.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _extension(name: str) -> Any:
    """One of numba's C modules, without the packages around it."""
    if "numba" in sys.modules:
        return importlib.import_module(name)
    path = _numba_folder().joinpath(*name.split(".")[1:]).with_suffix(EXTENSION_SUFFIXES[0])
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    sys.modules.pop(name, None)  # so that a later import binds it to its package
    return module


def _numba_folder() -> Path:
    spec: Any = importlib.util.find_spec("numba")
    return Path(spec.origin).parent


@cache
def _machine() -> object:
    """All that machine code depends on, besides its source and the kinds of its arguments."""
    from llvmlite import binding

    versions = EXTENSION_SUFFIXES[0], (_numba_folder() / "_version.py").read_text(), llvmlite.__version__
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
    )
    return versions, np.__version__, settings, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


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
    import numba

    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)  # type: ignore[attr-defined]
    return [str(kind) for kind in signature], codegen.magic_tuple(), versions, settings


def _rebuilt(data: bytes, context: Any) -> Any:
    import numba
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
                if stages:  # none, if another thread was compiling before this listener came
                    stages.pop().__exit__(None, None, None)

        event.register("numba:compile", Listener())


def keep_in_registers(load: Any, store: Any, repeated: Any, swapped: Any) -> bool:
    """Has kernels use one instruction for each of these functions of `vectors.py`. False if that cannot be done."""
    from numba import extending

    try:
        from llvmlite.ir import VectorType
        from numba.core.base import BaseContext
        from numba.core.datamodel.models import PrimitiveModel
    except ImportError:
        return False
    if not all(hasattr(BaseContext, name) for name in ("make_array", "get_value_type")):
        return False

    @extending.register_model(_vector_type())
    class InRegister(PrimitiveModel):
        def __init__(self, manager: Any, kind: Any) -> None:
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


@cache
def _vector_type() -> Any:
    from numba import types

    class Vector(types.Type):
        def __init__(self, dtype: Any) -> None:
            self.dtype = dtype
            super().__init__(f"Vector({dtype})")

        def __reduce__(self) -> Any:
            return _vector_of, (self.dtype,)

    return Vector


def _vector_of(dtype: Any) -> Any:
    return _vector_type()(dtype)


def _address(context: Any, builder: Any, kind: Any, values: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, values).data, [start])
    return builder.bitcast(first, context.get_value_type(_vector_of(kind.dtype)).as_pointer())


def _is_flat(values: Any) -> bool:
    from numba import types

    return isinstance(values, types.Array) and values.ndim == 1 and values.layout == "C"


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    from llvmlite import ir

    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(lanes))


def _load(_: Any, values: Any, start: Any) -> Any:
    from numba import types

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, values, *arguments), align=1)

    return (_vector_of(values.dtype)(values, types.intp), emit) if _is_flat(values) else None


def _store(_: Any, values: Any, start: Any, vector: Any) -> Any:
    from numba import types

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, values, *arguments[:2]), align=1)

    return (types.void(values, types.intp, _vector_of(values.dtype)), emit) if _is_flat(values) else None


def _repeated(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        blank = context.get_value_type(signature.return_type)(None)
        return _picked(builder, builder.insert_element(blank, arguments[0], ir.IntType(32)(0)), [0] * WIDTH)

    return _vector_of(number)(number), emit


def _swapped(_: Any, vector: Any, mask: Any) -> Any:
    from numba import types

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _picked(builder, arguments[0], [lane ^ mask.literal_value for lane in range(WIDTH)])

    return (vector(vector, mask), emit) if isinstance(mask, types.IntegerLiteral) else None


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    from numba import extending

    @extending.intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), emit

    @extending.overload(operation)
    def of_vectors(left: Any, right: Any) -> Any:
        def run(left: Any, right: Any) -> Any:
            return apply(left, right)

        return run if isinstance(left, _vector_type()) and left == right else None
