"""The convolutions against the sums that they stand for."""

import numpy as np
import pytest

from qecid.estimator.engines.window_kernels import inner_products, take_away


@pytest.mark.parametrize("bits", [1, 2, 3, 7, 12])
@pytest.mark.parametrize("rate", [1e-7, 0.01, 0.4])
def test_sums_over_patterns(bits, rate):
    random, every = np.random.default_rng(0), np.arange(1 << bits)
    patterns, chances = np.unique(random.integers(1, 1 << bits, 30)).astype(np.uint16), (every == 0) * 1.0
    for pattern in patterns:
        chances = (1 - rate) * chances + rate * chances[every ^ pattern]
    chances = np.maximum(chances, 1e-14)
    directions = (chances[every ^ patterns[:, None]] - chances) / 2
    others = random.normal(size=(3, len(every))) * chances
    gram, shared = inner_products(chances, patterns, others)
    expected = directions / chances @ directions.T
    assert np.abs(gram - expected).max() <= 1e-12 * expected.max() + 1e-20
    assert np.allclose(shared, others / chances @ directions.T, rtol=0, atol=1e-12)
    amounts, rows = random.normal(size=(3, len(patterns))), others.copy()
    take_away(chances, patterns, amounts, rows)
    assert np.allclose(rows, others - amounts @ directions, rtol=0, atol=1e-13)
