"""Decoding by matching is never silently poor."""

import numpy as np
import pymatching
import pytest
import stim

from qecid.estimator import decode, estimate, sample
from qecid.identify import load

PAULI_OBSERVABLE = """R 0 1 2
OBSERVABLE_INCLUDE(0) Z0
X_ERROR(0.05) 0 1 2
MPP Z0*Z1 Z1*Z2
DETECTOR rec[-2]
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) Z0"""


def circuit_of(task):
    noise = {"after_clifford_depolarization": 0.001, "before_measure_flip_probability": 0.001}
    return stim.Circuit.generated(task, distance=3, rounds=8, **noise)


@pytest.mark.parametrize("method", ["matching", "correlated"])
@pytest.mark.parametrize(("flipping", "plain"), [(0.1, 0.001), (0.001, 0.1)])
def test_parallel_edges_carry_the_likelier_observables(method, flipping, plain):
    dem = stim.DetectorErrorModel(f"error({flipping}) D0 L0\nerror({plain}) D0")
    assert decode(dem, {"1": 1}, method=method).predictions.tolist() == [[flipping > plain]]
    written = estimate(dem, {"1": 10, "0": 90}).to_dem()
    assert pymatching.Matching.from_detector_error_model(written).decode([1]).tolist() == [flipping > plain]


def test_an_edge_that_is_only_part_of_an_error_can_be_the_likelier():
    dem = stim.DetectorErrorModel("error(0.001) D0 D1\nerror(0.1) D0 D1 L0 ^ D2 D3\nerror(0.1) D2 D3")
    assert decode(dem, {"1111": 1}, method="matching").predictions.tolist() == [[True]]


def test_misread_checks_do_not_make_matching_worse_than_no_decoder():
    model, rates = load("surface:5", measurement_noise=True, ties={"m": "m*", "p": "q*"}), {"m": 0.02, "p": 0.001}
    shots = sample(model, at=rates, shots=20_000, seed=1)
    result = decode(model, shots, at=rates, method="matching")
    assert result.mistakes < shots.observables.any(axis=1).sum()
    assert ["--final-round" in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize(
    ("task", "is_poor"), [("color_code:memory_xyz", True), ("surface_code:rotated_memory_z", False)]
)
def test_a_model_that_matching_suits_badly_gets_a_warning(task, is_poor):
    circuit = circuit_of(task)
    result = decode(circuit, np.zeros((1, circuit.num_detectors), bool), method="correlated")
    assert any("suits this model badly" in warning for warning in result.to_json()["warnings"]) == is_poor


def test_raw_measurements_cannot_score_pauli_observables(qecid, write, tmp_path):
    arguments = "decode", write("c.stim", PAULI_OBSERVABLE), "--measurements", "--in", write("m.01", "00\n10\n")
    refused = qecid(*arguments)
    assert (refused.code, "Pauli terms" in refused.err) == (2, True)
    predicted = qecid(*arguments, "--out", tmp_path / "p.01", "--json")
    assert (predicted.json["mistakes"], (tmp_path / "p.01").read_text()) == (None, "0\n1\n")
    assert qecid(*arguments, "--obs-in", write("o.01", "1\n1\n"), "--json").json["mistakes"] == 1


def test_a_pymatching_that_would_crash_is_refused(qecid, monkeypatch, write):
    monkeypatch.setattr(pymatching, "__version__", "2.3.0")
    outcome = qecid("decode", "steane", "--at", 0.01, "--method", "matching", "--in", write("s.01", "000000\n"))
    assert (outcome.code, "2.3.1" in outcome.err) == (2, True)
