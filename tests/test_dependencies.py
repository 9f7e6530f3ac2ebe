"""A quick use of each dependency. `.ci/run` runs these also at the lowest versions that pyproject.toml allows."""

import warnings

import numpy as np
import pytest
import sinter
import stim
from distributed import Client

import qecid as q

CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory",
    distance=3,
    rounds=2,
    before_round_data_depolarization=0.1,
    after_reset_flip_probability=0.05,
)


def test_errors_of_one_channel_that_share_a_syndrome_count_once(write):
    """X and Y of the depolarizing channel both flip the detector, which needs SciPy to sum duplicate entries."""
    path = write("c.stim", "R 0\nX_ERROR(0.1) 0\nDEPOLARIZE1(0.1) 0\nM 0\nDETECTOR rec[-1]\n")
    assert q.verify(path, noise="gates", ask="w(line 2*) + 2/3*w(line 3*)").answers[0].learnable


def test_a_model_file_with_channels_that_overlap(write):
    channels = "[channels.a]\nYI = 0.01\nXI = 0.01\n[channels.b]\nXI = 0.01\n[channels.c]\nXZ = 0.01\nYI = 0.01\n"
    path = write("m.toml", 'stabilizers = ["XX", "ZZ"]\n' + channels)
    assert q.verify(path).rank == np.linalg.matrix_rank(np.array([*q.jacobian(path).values()], float))


@pytest.mark.slow
def test_ranges_and_their_page():
    result = q.verify("shor", at=0.01, ranges=True)
    assert all(one.low <= 0.01 <= one.high for one in result.ranges) and result.ranges
    assert "<svg" in result.to_html() and "<svg" in q.verify("surface:3").to_html()


def test_the_command_line_and_yaml(qecid, write):
    assert "steane" in qecid("codes").out
    assert qecid("verify", write("code.yaml", "stabilizers: [XXXX, ZZZZ]\n"), "--json").json["rank"] == 3


def test_a_fit_finds_the_rates():
    shots = CIRCUIT.compile_detector_sampler(seed=1).sample(20_000)
    fit = q.estimate(CIRCUIT, shots)
    assert np.allclose([rate.estimate for rate in fit.rates], fit.model.float_rates, atol=0.015)


@pytest.mark.parametrize("method", ["matching", "correlated", "bposd"])
def test_decoders_beat_no_decoding(method):
    shots, flips = CIRCUIT.compile_detector_sampler(seed=1).sample(1000, separate_observables=True)
    assert (q.decode(CIRCUIT, shots, method=method).predictions != flips).sum() < flips.sum() / 2


def test_sinter_and_dask():
    shots = CIRCUIT.compile_detector_sampler(seed=1).sample(200)
    dem, ours = CIRCUIT.detector_error_model(decompose_errors=True), q.decode(CIRCUIT, shots).predictions
    through_sinter = sinter.predict_observables(
        dem=dem, dets=shots, decoder="qecid", custom_decoders=q.sinter_decoders()
    )
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        on_a_cluster = q.decode(CIRCUIT, shots, scheduler=client).predictions
    assert np.array_equal(through_sinter, ours) and np.array_equal(on_a_cluster, ours)


@pytest.mark.parametrize("category", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecated_call_of_ours_is_an_error(category):
    with pytest.raises(category):
        warnings.warn_explicit("old", category, "page.py", 1, module="qecid.reports.page")
