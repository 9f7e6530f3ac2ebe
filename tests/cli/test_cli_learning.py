"""The commands that sample, fit, decode, plan and track, and the files that they write."""

import io
import sys

import numpy as np
import pytest
from conftest import ROOT

from qecid.estimator import estimate, sample
from qecid.identify import verify

CIRCUIT = ROOT / "examples" / "repetition.stim"


def test_sample_estimate_decode(qecid, tmp_path):
    events, flips, rates, guesses = (tmp_path / name for name in ("e.b8", "o.01", "r.json", "p.01"))
    drawn = qecid("sample", "steane^2", "--at", 0.02, "--shots", 5000, "--seed", 1, "--out", events, "--obs_out", flips)
    assert (drawn.code, drawn.out) == (0, "")
    document = qecid("estimate", "steane^2", "--in", events, "--out", rates, "--json").json
    assert [document[key] for key in ("method", "shots", "converged", "warnings")] == ["em", 5000, True, []]
    assert list(document["rates"][0]) == ["name", "estimate", "stderr", "identifiable", "low", "high"]
    decoded = qecid(
        "decode", "steane^2", "--at", rates, "--in", events, "--obs-in", flips, "--out", guesses, "--json"
    ).json
    assert decoded["mistakes"] == sum(
        a != b for a, b in zip(*(p.read_text().split() for p in (flips, guesses)), strict=True)
    )
    assert 0 < decoded["mistakes"] < 500


def test_standard_input_and_output(qecid, monkeypatch):
    text = qecid("sample", CIRCUIT, "--shots", 3000, "--seed", 1, "--append-observables").out
    appended = "--in-includes-appended-observables"
    for command, expected in (("estimate", "3,000 shots"), ("decode", "Mistakes"), ("track", "\n3000,")):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(text.encode()))))
        assert expected in qecid(command, CIRCUIT, "--in", "-", appended).out


def test_plan_and_track_give_one_json_document(qecid, write):
    assert qecid("plan", "five-qubit", "--at", "13/300", "--json").json["rates"][0]["bound"] == pytest.approx(0.1009036)
    shots = write("s.01", "0000\n0001\n" * 50)
    updates = qecid("track", "five-qubit", "--in", shots, "--every", 40, "--json").json["updates"]
    assert [update["shots"] for update in updates] == [40, 80, 100]


@pytest.mark.parametrize("ending", ["json", "csv", "dem"])
def test_saved_rates_read_back_equal(tmp_path, ending):
    fitted = estimate(CIRCUIT, sample(CIRCUIT, shots=2000, seed=1))
    fitted.save(tmp_path / f"rates.{ending}")
    assert {
        name: float(rate) for name, rate in verify(CIRCUIT, at=tmp_path / f"rates.{ending}").point.items()
    } == fitted.values


def test_a_failed_run_leaves_the_output_as_it_was(qecid, write, tmp_path):
    out = write("fitted.dem", "precious")
    assert qecid("estimate", CIRCUIT, "--in", write("s.01", "0\n"), "--out", out).code == 2
    assert qecid("estimate", CIRCUIT, "--in", ROOT / "examples/shots.01", "--out", out, "--prior", "-1").code == 2
    assert out.read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fitted.dem", "s.01"]


def test_a_missing_extra_names_its_install_command(qecid, monkeypatch, write):
    monkeypatch.setitem(sys.modules, "pymatching", None)
    np.save(path := write("s.npy", ""), np.zeros((1, 48), bool))
    outcome = qecid("decode", "surface:7", "--at", 0.01, "--in", path, "--method", "matching")
    assert (outcome.code, "pip install pymatching" in outcome.err) == (2, True)
