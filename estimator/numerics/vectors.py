"""Eight numbers that a kernel holds in one register, for loops that the compiler would not vectorise by itself.

Vectors add, subtract and multiply with the usual operators. Each function's body says what it does; in a kernel it
becomes one LLVM instruction, which any processor can run.
"""

# numba calls an intrinsic without its first parameter, which mypy cannot know.
# mypy: disable-error-code="call-arg, no-untyped-call"

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from qecid.estimator.numerics.arrays import Array, Floats
from qecid.estimator.numerics.compiling import kernel

WIDTH = 8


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


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _InRegister(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


def _address(context: Any, builder: Any, kind: Any, values: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, values).data, [start])
    return builder.bitcast(first, context.get_value_type(_Vector(kind.dtype)).as_pointer())


def _is_flat(values: Any) -> bool:
    return isinstance(values, types.Array) and values.ndim == 1 and values.layout == "C"


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(lanes))


@intrinsic
def _load(_: Any, values: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, values, *arguments), align=1)

    return (_Vector(values.dtype)(values, types.intp), emit) if _is_flat(values) else None


@intrinsic
def _store(_: Any, values: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, values, *arguments[:2]), align=1)

    return (types.void(values, types.intp, _Vector(values.dtype)), emit) if _is_flat(values) else None


@intrinsic
def _repeated(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = context.get_value_type(signature.return_type)(None)
        return _picked(builder, builder.insert_element(blank, arguments[0], ir.IntType(32)(0)), [0] * WIDTH)

    return _Vector(number)(number), emit


@intrinsic(prefer_literal=True)
def _swapped(_: Any, vector: Any, mask: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _picked(builder, arguments[0], [lane ^ mask.literal_value for lane in range(WIDTH)])

    return (vector(vector, mask), emit) if isinstance(mask, types.IntegerLiteral) else None


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), emit

    @overload(operation)
    def of_vectors(left: Any, right: Any) -> Any:
        def run(left: Any, right: Any) -> Any:
            return apply(left, right)

        return run if isinstance(left, _Vector) and left == right else None


overload(load)(lambda values, start: lambda values, start: _load(values, start))
overload(store)(lambda values, start, vector: lambda values, start, vector: _store(values, start, vector))
overload(repeated)(lambda number: lambda number: _repeated(number))
overload(swapped, prefer_literal=True)(lambda vector, mask: lambda vector, mask: _swapped(vector, mask))
for _operation, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define_operator(_operation, _instruction)
