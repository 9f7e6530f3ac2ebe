"""Confidences, predictions and budgets, against closed forms, simulated flips and finite differences."""

import numpy as np
import oracle
import pytest
import sinter
from models import memory_circuit

import qecid
from qecid.estimator import decode, estimate, predict, sample
from qecid.identify import InputError, load


def test_the_repetition_code():
    result = predict("repetition:3", 400_000, noise="x", at=0.1, budget=True, rounds=3)
    assert result.interval[0] < 3 * 0.1**2 - 2 * 0.1**3 < result.interval[1]
    assert (1 - (1 - 2 * result.per_round) ** 3) / 2 == pytest.approx(result.logical_error_rate)
    assert all(abs(row.share - 2 * 0.1**2 * 0.9) < 4 * row.stderr < 0.002 and row.identifiable for row in result.budget)


def test_budgets_are_finite_differences_with_the_decoder_held_fixed():
    model = load("five-qubit", ties={"z": "*:Z"})
    rates = dict(zip(model.parameters, np.linspace(0.01, 0.06, model.num_parameters).tolist(), strict=True))
    choices = decode(model, np.arange(16)[:, None] >> np.arange(4) & 1, at=rates).predictions @ [1, 2]

    def failing(at):
        return sum(
            p
            for outcome, p in oracle.distribution(model, at, extra=True).items()
            if choices[outcome % 16] != outcome >> 4
        )

    exact = np.array(
        [float(failing(rates | {name: rate * 1.0001}) - failing(rates)) / 0.0001 for name, rate in rates.items()]
    )
    found = np.array([(row.share, row.stderr) for row in predict(model, 300_000, at=rates, budget=True).budget])
    assert 0.3 < np.mean(((found[:, 0] - exact) / found[:, 1]) ** 2) < 2.5
    assert found[:, 0] == pytest.approx(exact, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "shots"), [(0.1, 30), (0.003, 200), (0.02, 5000)])
def test_the_interval_covers_also_where_failures_are_rare(rate, shots):
    model = load("repetition:5", noise="x")
    truth = sum(ways * rate**w * (1 - rate) ** (5 - w) for w, ways in ((3, 10), (4, 5), (5, 1)))
    intervals = [predict(model, shots, at=rate, seed=seed).interval for seed in range(60)]
    assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.9


@pytest.mark.slow
def test_confidences_are_calibrated_and_their_mean_predicts_the_mistakes():
    circuit = memory_circuit(5, p=0.01)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(40_000, separate_observables=True)
    result = decode(circuit, events, observables=flips, confidence=True)
    is_right, bins = (result.predictions == flips)[:, 0], np.digitize(result.confidences, [0.6, 0.7, 0.8, 0.9, 0.99])
    due, variances = (
        np.bincount(bins, values) for values in (result.confidences, result.confidences * (1 - result.confidences))
    )
    assert np.all(np.abs(np.bincount(bins, is_right) - due) < 4 * np.sqrt(variances))
    predicted = predict(circuit, events)
    assert (predicted.source, predicted.check.fits, predicted.warnings) == ("shots", True, ())
    assert result.interval[0] < predicted.logical_error_rate < result.interval[1]
    by_matching = predict(circuit, events, method="matching", samples=20_000)
    assert by_matching.source == "simulated" and by_matching.logical_error_rate > predicted.logical_error_rate


def test_a_wrong_model_gets_a_warning_and_a_lower_likelihood():
    circuit = memory_circuit(3)
    shots, held_out = (sample(memory_circuit(3, p=0.012), shots=10_000, seed=seed) for seed in (1, 2))
    assert "do not explain the shots" in predict(circuit, shots).warnings[-1]
    given, fitted = (decode(circuit, held_out, at=at).log_likelihood for at in (None, estimate(circuit, shots).values))
    assert fitted > given + 1000


def test_a_share_that_cannot_be_learned_is_flagged(write):
    result = predict(write("m.dem", "error(0.1) D0\nerror(0.01) D0 L0\nerror(0.1) D1"), 1000, budget=True)
    assert [row.identifiable for row in result.budget] == [False, False, True]
    assert "Other rates with the same syndromes" in result.warnings[0]


def test_the_commands(qecid, write, tmp_path):
    target, out = ("repetition:3", "--noise", "x", "--at", 0.1), tmp_path / "c.txt"
    files = "--in", write("s.01", "00\n10\n"), "--obs-in", write("o.01", "00\n00\n")
    decoded = qecid("decode", *target, *files, "--confidence", out, "--rounds", 1, "--json").json
    assert np.loadtxt(out) == pytest.approx([0.729 / 0.73, 0.9])
    assert (decoded["log_likelihood"], decoded["per_round"]) == (pytest.approx(np.log(0.73 * 0.09)), 0.5)
    assert qecid("decode", *target, *files, "--confidence", out, "--method", "matching").code == 2
    predicted = qecid("predict", *target, *files[:2], "--budget", "--shots", 100, "--json").json
    assert (predicted["logical_error_rate"], predicted["source"]) == (pytest.approx((0.001 / 0.73 + 0.1) / 2), "shots")
    assert [set(row) for row in predicted["budget"]] == [{"name", "share", "stderr", "identifiable"}] * 3
    assert "Budget" in qecid("predict", *target, "--budget", "--rounds", 2).out


class FlipsNothing:
    """Has only sinter's older interface."""

    def decode_via_files(self, *, num_shots, obs_predictions_b8_out_path, **_):
        obs_predictions_b8_out_path.write_bytes(bytes(num_shots))


def test_any_sinter_decoder():
    circuit = memory_circuit(3)
    shots = sample(circuit, shots=2000, seed=1)
    assert decode(circuit, shots, method=f"{__name__}:FlipsNothing").mistakes == shots.observables.sum()
    theirs = decode(circuit, shots, method=sinter.BUILT_IN_DECODERS["pymatching"])
    assert np.array_equal(theirs.predictions, decode(circuit, shots, method="matching").predictions)
    for method, message in (
        ("no_such:Decoder", "No module"),
        ("math:pi", "no sinter.Decoder"),
        (sinter.Decoder(), "failed"),
    ):
        with pytest.raises(InputError, match=message):
            decode(circuit, shots, method=method)


def test_hyperedges_go_to_bposd():
    shots = sample("gross", at=0.01, shots=200, seed=1)
    result = decode("gross", shots, at=0.01)
    assert result.method == "bposd"
    assert result.mistakes < 20 < 100 < shots.observables.any(axis=1).sum()


def test_sinter_runs_our_decoder():
    circuit = memory_circuit(3)
    events = circuit.compile_detector_sampler(seed=1).sample(500)
    dem, ours = circuit.detector_error_model(decompose_errors=True), qecid.sinter_decoders()
    predictions = sinter.predict_observables(dem=dem, dets=events, decoder="qecid", custom_decoders=ours)
    assert np.array_equal(predictions, decode(circuit, events).predictions)
