"""The Walsh-Hadamard transform in exact arithmetic, and a channel's eigenvalues."""

from collections.abc import Sequence
from typing import Any


def transform(values: Sequence[Any]) -> list[Any]:
    """Entry a is Σ_v (−1)^(a·v) values[v]. Applied twice, it multiplies by the length.

    The values may be any things that add and subtract: numbers, polynomials or whole rows.
    """
    result = list(values)
    for _ in range(len(result).bit_length() - 1):
        pairs = list(zip(result[0::2], result[1::2], strict=True))
        result = [x + y for x, y in pairs] + [x - y for x, y in pairs]
    return result


def eigenvalues(size: int, syndromes: Sequence[int], probabilities: Sequence[Any]) -> list[Any]:
    """λ(a) = 1 − 2 Σ_e θ_e [a·s(e) odd] for each a below `size`: the transform of the channel's distribution."""
    distribution = [probabilities[0] * 0] * size
    distribution[0] += 1
    for syndrome, probability in zip(syndromes, probabilities, strict=True):
        distribution[syndrome] += probability
        distribution[0] -= probability
    return transform(distribution)
