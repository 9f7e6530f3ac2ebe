"""`track` follows a drift, and approaches `estimate` as its memory grows."""

import csv
import pickle

import numpy as np
import pytest
from models import memory_circuit

from qecid.estimator import estimate, sample, track
from qecid.identify import load


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "options"), [("five-qubit", {}), ("five-qubit^2", {}), ("toric:4", {"noise": "xz"})]
)
def test_tracking_follows_a_drift(target, options):
    model = load(target, **options)
    path = np.concatenate([np.full(15, 0.01), np.linspace(0.01, 0.06, 15), np.full(20, 0.06)])
    rates = (dict.fromkeys(model.parameters, 0.01) | {"q0:X": rate} for rate in path)
    stream = (sample(model, at=own, shots=1000, seed=step).detectors for step, own in enumerate(rates))
    snapshots = list(track(model, stream, memory=4000, init=0.03))
    assert [snapshot.shots for snapshot in snapshots] == list(range(1000, 50_001, 1000))
    assert snapshots[14].rates["q0:X"] == pytest.approx(0.01, abs=0.005)
    assert snapshots[-1].rates["q0:X"] == pytest.approx(0.06, abs=0.01)
    assert snapshots[-1].rates["q1:Z"] == pytest.approx(0.01, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "level"), [("steane", 0.03), ("five-qubit^2", 0.05), (memory_circuit(3), None)])
def test_an_endless_memory_is_as_good_as_estimate(target, level):
    model = load(target)
    truth = np.array([level or own for own in model.rates], float)
    truth *= np.random.default_rng(0).lognormal(0, 0.3, len(truth))
    shots = sample(model, at=dict(zip(model.parameters, truth, strict=True)), shots=60_000, seed=1)
    *_, last = track(model, shots, memory=1e12)
    fitted = estimate(model, shots, prior=0)
    errors = [np.linalg.norm(np.array(list(own.values())) / truth - 1) for own in (last.rates, fitted.values)]
    assert errors[0] < 1.2 * errors[1]
    assert np.median([last.stderr[rate.name] / rate.stderr for rate in fitted.rates]) == pytest.approx(1, abs=0.1)


def test_standard_errors_match_the_scatter_under_a_short_memory():
    snapshots = list(
        track("steane", sample("steane", noise="x", at=0.05, shots=100_000, seed=1), noise="x", memory=1000)
    )
    z = [(rate - 0.05) / snapshot.stderr[name] for snapshot in snapshots[5:] for name, rate in snapshot.rates.items()]
    assert np.std(z) == pytest.approx(1, abs=0.15)
    assert pickle.loads(pickle.dumps(snapshots[-1])).stderr == snapshots[-1].stderr


def test_the_command_adds_a_column_for_each_standard_error(qecid, write):
    arguments = "track", "repetition:2", "--noise", "x", "--in", write("s.01", "1\n0\n0\n0\n0\n" * 200), "--stderr"
    (row,) = csv.DictReader(qecid(*arguments).out.splitlines())
    assert row["stderr(q0:X)"] == ""
    # The combination is −ln(1 − 2f) for the firing rate f = 0.2.
    assert float(row["stderr(w(q0:X) + w(q1:X))"]) == pytest.approx(2 / 0.6 * np.sqrt(0.16 / 1000), rel=0.02)
    assert qecid(*arguments, "--json").json["updates"][0]["stderr"]["q0:X"] is None
