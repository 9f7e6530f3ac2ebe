"""Transforms, shifts and convolutions of functions on a window's patterns, where a sum of patterns is their XOR."""

import numpy as np

from qecid.estimator.numerics import Array, kernel, vectors

_WIDTH = vectors.WIDTH
_SIGNS = np.array([[-1 if lane & bit else 1 for lane in range(_WIDTH)] for bit in (1, 2, 4)], float).ravel()


@kernel
def transform(values: Array) -> None:
    """Walsh-Hadamard, in place, three bits of the index at a time."""
    size, stride = len(values), 1
    if size >= _WIDTH:
        _within_vectors(values)
        stride = _WIDTH
    while 8 * stride <= size:
        for block in range(0, size, 8 * stride):
            for start in range(block, block + stride, _WIDTH):
                _among_eight_vectors(values, start, stride)
        stride *= 8
    while stride < size:
        for block in range(0, size, 2 * stride):
            for i in range(block, block + stride):
                values[i], values[i + stride] = values[i] + values[i + stride], values[i] - values[i + stride]
        stride *= 2


@kernel
def _within_vectors(values: Array) -> None:
    signs = _SIGNS.astype(values.dtype)
    first, second, third = vectors.load(signs, 0), vectors.load(signs, _WIDTH), vectors.load(signs, 2 * _WIDTH)
    for start in range(0, len(values), _WIDTH):
        x = vectors.load(values, start)
        x = x * first + vectors.swapped(x, 1)
        x = x * second + vectors.swapped(x, 2)
        vectors.store(values, start, x * third + vectors.swapped(x, 4))


@kernel
def _among_eight_vectors(values: Array, start: int, stride: int) -> None:
    low, high = _among_four(values, start, stride), _among_four(values, start + 4 * stride, stride)
    for row in range(4):
        vectors.store(values, start + row * stride, low[row] + high[row])
        vectors.store(values, start + (row + 4) * stride, low[row] - high[row])


@kernel
def _among_four(values: Array, start: int, stride: int) -> tuple[Array, Array, Array, Array]:
    a, b = vectors.load(values, start), vectors.load(values, start + stride)
    c, d = vectors.load(values, start + 2 * stride), vectors.load(values, start + 3 * stride)
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@kernel
def convolve(values: Array, spectrum: Array) -> None:
    """values(u) becomes Σ_s values(s) P(s + u), where `spectrum` is the transform of P over the size."""
    transform(values)
    for a in range(len(values)):
        values[a] *= spectrum[a]
    transform(values)


@kernel
def shifted_product(left: Array, pattern: int, right: Array, out: Array) -> None:
    """out(s) = left(s + pattern) × right(s)."""
    if len(out) < _WIDTH:
        for s in range(len(out)):
            out[s] = left[s ^ pattern] * right[s]
        return
    for start in range(0, len(out), _WIDTH):
        x = vectors.load(left, start ^ (pattern & -_WIDTH))
        x = vectors.swapped(x, 1) if pattern & 1 else x
        x = vectors.swapped(x, 2) if pattern & 2 else x
        x = vectors.swapped(x, 4) if pattern & 4 else x
        vectors.store(out, start, x * vectors.load(right, start))


@kernel
def add_span(basis: Array, mean: float, attenuations: Array) -> None:
    """Those of an event that adds a uniform element of the span, this often on average."""
    dimension = 0
    while dimension < len(basis) and basis[dimension]:
        dimension += 1
    pattern, share = 0, 2 * mean / (1 << dimension)
    for step in range(1, 1 << dimension):
        row = 0
        while not step >> row & 1:  # Gray's order
            row += 1
        pattern ^= basis[row]
        attenuations[pattern] += share
