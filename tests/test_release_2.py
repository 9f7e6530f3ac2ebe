"""A program written against release 2, with what that added to release 1. Add to it; never edit it."""

import json
import re

import pytest
import stim
from test_release_1 import missing

import qecid as q

TARGET = "--layout --tie-by --add-noise --pairs "
SHOTS = "--in --in-format --in-includes-appended-observables --measurements --sweep --sweep-format --reverse-counts "
FLAGS = {
    "verify": TARGET + "--ask --ranges",
    "symbolic": TARGET,
    "sample": TARGET + "--threads",
    "estimate": TARGET + "--threads --rescale --ask --ranges",
    "decode": TARGET + "--threads --confidence --rounds --scheduler",
    "predict": TARGET + SHOTS + "--threads --at --method --shots --seed --budget --rounds --report --scheduler --full",
    "plan": TARGET + "--threads --ask",
    "track": TARGET + "--threads --stderr --report",
    "reproduce": "--threads",
}
CIRCUIT = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3)
GATES = {"noise": "gates", "add_noise": 0.01, "tie_by": "gate,qubits,rate"}


def lacks(document, keys):
    return set(keys.split()) - set(json.loads(json.dumps(document)))


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, qecid):
    assert set(FLAGS[command].split()) <= set(re.findall("--[a-z-]+", qecid(command, "--help").out))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A Verification is always true")
def test_questions():
    result = q.verify(target="shor", at=0.01, ask=["w(q[012]:Z)", "rate(q0:Z)"], ranges=True, layout=None, pairs=None)
    assert result and [answer.learnable for answer in result.answers] == [True, False]
    assert not missing(result, "logical_locally tie_options by_gate together")
    assert not lacks(result.to_json()["answers"][1], "expression learnable value low high sharp twin")
    assert not lacks(result.to_json()["ranges"][0], "name low high sharp")
    assert len(q.check(certificate=q.certify(result=result)).answers) == 2
    assert q.StabilizerCode.from_paulis(["XXXX", "ZZZZ"], gauge=["XXII", "ZIZI"]).num_gauge_qubits == 1
    assert q.load("steane", pairs=[(0, 1)]).num_parameters == 30


@pytest.mark.filterwarnings("ignore:This changes only a copy")
def test_a_circuits_gates():
    shots = q.sample(CIRCUIT, shots=5000, seed=1, **GATES)
    fit = q.estimate(CIRCUIT, shots, ask="w(DEPOLARIZE2*)", ranges=True, reading={}, **GATES)
    assert isinstance(fit.to_circuit(), stim.Circuit)
    assert not lacks(fit.to_json()["rates"][0], "name estimate stderr identifiable low high")
    assert not lacks(fit.to_json()["check"], "fits p_value correlations findings")
    assert not missing(fit.answers[0], "expression learnable value low high sharp stderr")
    changed, name = fit.values, fit.rates[0].name
    changed[name] = 0.3
    assert fit.values[name] == fit.rates[0].estimate != 0.3
    predicted = q.predict(CIRCUIT, shots=5000, at=changed, method="ml", seed=1, budget=True, rounds=3, **GATES)
    assert not lacks(predicted.to_json(), "logical_error_rate interval per_round method source check warnings budget")
    assert not missing(predicted.budget[0], "name share stderr identifiable")
    decoded = q.decode(CIRCUIT, shots, at=fit.values, confidence=True, rounds=3, scheduler=None, **GATES)
    assert (len(decoded.confidences), missing(decoded, "per_round log_likelihood method warnings")) == (5000, [])
    assert q.plan(CIRCUIT, ask="w(DEPOLARIZE2*)", **GATES).answers
    assert next(q.track(CIRCUIT, shots, stderr=True, **GATES)).stderr
    assert "qecid" in q.sinter_decoders() and callable(q.set_threads) and q.__version__
