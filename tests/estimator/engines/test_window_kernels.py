"""The vectorised kernels against the plain sums that they stand for, at sizes on both sides of a vector's."""

import os
import subprocess
import sys

import numpy as np
import pytest
from models import memory_circuit
from scipy.linalg import hadamard

from qecid.estimator.engines import window_kernels as kernels
from qecid.estimator.engines.window_cover import compact
from qecid.estimator.engines.windows import Windows
from qecid.estimator.numerics.linear import solve
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.estimator.shots.statistics import by_byte
from qecid.files.shot_layout import pack
from qecid.identify import load


@pytest.mark.slow
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("bits", range(13))
def test_the_transform_is_hadamards_and_stays_inside_its_array(bits, kind):
    padded = np.random.default_rng(bits).integers(-9, 10, (1 << bits) + 19).astype(kind)
    expected = padded.copy()
    expected[3:-16] = hadamard(1 << bits, np.int8) @ padded[3:-16]
    kernels.transform(padded[3:-16])
    assert np.array_equal(padded, expected)


@pytest.mark.parametrize("size", [1, 2, 4, 8, 16, 64])
def test_every_shift(size):
    left, right = np.random.default_rng(size).random((2, size), np.float32)
    for pattern in range(size):
        out = np.empty(size, np.float32)
        kernels.shifted_product(left, np.uint16(pattern), right, out)
        assert np.array_equal(out, left[np.arange(size) ^ pattern] * right)


@pytest.mark.slow
def test_the_same_code_runs_without_the_compiler():
    program = (
        "import numpy as np; from qecid.estimator.engines.window_kernels import transform; "
        "values = np.eye(128)[77]; transform(values); print(*values)"
    )
    text = subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert [float(word) for word in text.split()] == hadamard(128)[77].tolist()


@pytest.fixture(scope="module")
def surface():
    model = load(memory_circuit(rounds=3))
    rates = np.array(model.rates, float)
    return model, rates, Windows(AttenuationMap(model), rates)


def test_batch_scores_are_the_sums_over_each_shot(surface):
    model, rates, windows = surface
    cover, events = windows.cover, model.circuit.compile_detector_sampler(seed=1).sample(300)
    bounds, found = np.array([0, 0, 1, 4, 23, 300]), np.zeros((len(windows.attenuation_map), 5))
    arguments = cover, windows.attenuation_map.at(rates), by_byte(pack(events)), bounds, found
    kernels.add_batch_scores(*arguments, 0, windows.num_windows)
    chances, expected = np.vstack([some for _, some in windows.distributions(rates)]), np.zeros_like(found)
    homes = np.diff(cover.assigned_starts)
    assert (homes % 8 == 0).any() and (homes % 8 > 0).any()
    for window, v, u in zip(
        np.repeat(range(len(homes)), homes), cover.assigned_syndromes, cover.assigned_patterns, strict=True
    ):
        seen, own = events[:, cover.detectors[window]] @ (1 << np.arange(12)), chances[window]
        expected[v] = np.diff(np.append(0, np.cumsum(own[seen ^ u] / own[seen] - own[u] / own[0]))[bounds]) / 2
    assert found == pytest.approx(expected, rel=1e-9, abs=300 / 2**18)


@pytest.mark.parametrize("width", [2, 15, 16, 17, 40, 64])
def test_information_applies_to_many_columns_as_to_each(surface, width):
    _, rates, windows = surface
    apply, columns = windows.information(rates).apply, np.random.default_rng(0).random((len(rates), width))
    one_by_one = np.hstack([apply(columns[:, [k]]) for k in range(width)])
    assert apply(columns) == pytest.approx(one_by_one, abs=1e-5 * np.abs(one_by_one).max())


@pytest.mark.parametrize("count", [0, 1, 3, 4, 5, 16, 39])
def test_a_sum_of_rows(count):
    generator = np.random.default_rng(count)
    table, rows = (
        generator.integers(99, size=(16, 8)).astype(float),
        generator.integers(16, size=count, dtype=np.uint16),
    )
    sums = np.full(32, np.nan)
    kernels._sum_rows(table.ravel(), rows, sums)
    assert np.array_equal(sums[:8], table[rows].sum(axis=0))


def plain_distribution(patterns, attenuations, size):
    """Adds one independent error at a time, with no transform."""
    distribution = np.eye(1, size)[0]
    for pattern, attenuation in zip(patterns, attenuations, strict=True):
        probability = -np.expm1(-attenuation) / 2
        distribution = (1 - probability) * distribution + probability * distribution[np.arange(size) ^ pattern]
    return distribution


def test_a_windows_distribution_scores_and_information_are_their_equations(surface):
    _, rates, windows = surface
    cover, size = windows.cover, windows.size
    attenuations, every = windows.attenuation_map.at(5 * rates), np.arange(size)
    patterns = windows.attenuation_map.syndromes[:, cover.detectors[0]] @ (1 << np.arange(12))
    plain = plain_distribution(patterns, attenuations, size)
    assert kernels.distribution_of(cover, attenuations, 0) == pytest.approx(plain, rel=1e-7, abs=1e-13)

    assigned = cover.assigned_syndromes[: cover.assigned_starts[1]]
    ratios = np.array([plain[every ^ u] / plain - 1 for u in patterns[assigned]]) / 2
    for shots in (5, 100_000):  # few patterns are summed directly, and many by a convolution
        counts, scores = np.random.default_rng(0).multinomial(shots, plain), np.zeros(len(attenuations))
        kernels.window_scores(cover, attenuations, *compact(counts[None].astype(np.uint32))[:3], scores, 0, 1)
        assert scores[assigned] == pytest.approx(ratios @ counts, rel=1e-5, abs=1e-3)

    classes = cover.class_patterns[: cover.class_starts[1]]
    rows, diagonal = np.zeros(len(assigned) * len(classes), np.float32), np.zeros(len(attenuations))
    row_starts = len(classes) * np.arange(len(assigned) + 1)
    kernels.window_information(cover, attenuations, np.ones(1, bool), row_starts, rows, diagonal, 0, 1)
    information = ratios @ np.array([plain[every ^ u] - plain for u in classes]).T / 2
    assert rows == pytest.approx(information.ravel(), abs=1e-4 * information.max())
    assert diagonal[assigned] == pytest.approx(ratios**2 @ plain, rel=1e-3)


@pytest.mark.parametrize("columns", [1, 3])
def test_gmres_solves_a_badly_scaled_system_that_is_not_symmetric(columns):
    generator = np.random.default_rng(0)
    scales = 10 ** generator.uniform(-2, 2, 40)
    matrix = (np.eye(40) + 0.05 * generator.normal(size=(40, 40))) * np.outer(scales, scales)
    extra, right = generator.random(40) * scales**2, generator.normal(size=(40, columns))
    found = solve(lambda x: matrix @ x, np.diag(matrix), extra, right, 1e-12)
    assert found == pytest.approx(np.linalg.solve(matrix + np.diag(extra), right), rel=1e-6)
    assert not solve(lambda x: matrix @ x, np.diag(matrix), extra, 0 * right, 0.1).any()
