"""A range, interval or prediction holds, or says what it rests on."""

import math

import pytest
import stim
from conftest import ROOT

from qecid import InputError, estimate, predict, sample, verify
from qecid.estimator import prediction
from qecid.reports import estimate_page

TWELVE = ["X" * 12, "Z" * 12]
ONE_BAD_QUBIT = {f"q{qubit}:{pauli}": 0.1 * (qubit == 0) for qubit in range(12) for pauli in "XYZ"}
SWAPPED = """stabilizers = ["ZII", "IZI"]
channels = {{c0.XII = "a", c1.XII = "b", c2.IXI = "a/2", c3.IXI = "b/2", logical.IIX = "a"}}
rates = {{a = {}, b = {}}}"""


def test_a_range_reaches_the_twin_with_all_noise_on_one_qubit():
    (answer,) = verify(TWELVE, at=0.01, ask="sum(q*)").answers
    assert answer.low == pytest.approx(0.75 * (1 - 0.96**12), abs=1e-6)
    assert 0.36 <= answer.high + 1e-9 < 0.37


@pytest.mark.slow
def test_a_range_from_shots_covers_a_corner():
    answers = [
        estimate(TWELVE, sample(TWELVE, at=ONE_BAD_QUBIT, shots=20_000, seed=seed), ask="sum(q*)").answers[0]
        for seed in range(10)
    ]
    assert sum(answer.low <= 0.3 <= answer.high for answer in answers) >= 9


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-9, 0.2, 0.249])
def test_a_sum_of_probabilities_is_bounded(rate):
    (answer,) = verify(["XXXX", "ZZZZ"], at=rate, ask="sum(q*)").answers
    assert 0 <= answer.low <= 12 * rate <= answer.high + 1e-9 <= 4.001


def test_a_missing_range_is_noted():
    assert "no ranges" in verify(["XXXX", "ZZZZ"], at=0.3, ask="sum(q*)").notes[0]


def test_a_number_beyond_floats_is_refused():
    with pytest.raises(InputError):
        verify(["XXXX", "ZZZZ"], at=0.01, ask="1e400*rate(q0:X)")


def test_a_rate_that_moves_at_second_order_is_not_called_learnable(write):
    channels = (
        'c0.XIII = "x", c1.XIII = "y", c2.XIII = "y/2", c3.IXII = "y", c4.IXII = "z", c5.IIXI = "z", c6.IXXI = "z"'
    )
    model = write("m.toml", f'stabilizers = ["ZIII", "IZII", "IIZI"]\nchannels = {{{channels}}}')
    assert not verify(model, at={"x": "1/10", "y": "3/4", "z": "1/2"}, ask="rate(x)").answers[0].learnable


def test_a_distant_twin_is_not_ruled_out(write):
    truth, twin = write("truth.toml", SWAPPED.format(0.01, 0.2)), write("twin.toml", SWAPPED.format(0.2, 0.01))
    assert "not proved" in predict(twin).warnings[0]
    fitted = estimate(twin, sample(truth, shots=100_000, seed=1), ask="rate(a)")
    assert "near these rates" in fitted.report()
    assert fitted.answers[0].low <= 0.01


def test_the_logical_rate_is_judged_at_the_point():
    text = "error({}) D0\nerror(0.1) D0 D1 L0\nerror(0.2) D1"
    assert [bool(predict(stim.DetectorErrorModel(text.format(rate))).warnings) for rate in (0.1, 0.5)] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("ending", [None, "json", "csv"])
def test_a_prediction_includes_the_error_of_its_fit(ending, tmp_path):
    held = 0
    for seed in range(20):
        fit = estimate("repetition:3", sample("repetition:3", noise="x", at=0.1, shots=500, seed=seed), noise="x")
        if ending:
            fit.save(fit := tmp_path / f"fit.{ending}")
        result = predict("repetition:3", 5000, noise="x", at=fit)
        held += result.includes_fit_error and 0.005 < result.interval[0] <= 0.028 <= result.interval[1] < 0.08
    assert held >= 18


def test_where_no_shot_fails():
    assert predict("repetition:3", noise="x", at=1e-6).logical_error_rate == pytest.approx(3e-12, rel=1e-5)
    bound = predict("repetition:3", noise="x", at=1e-6, method="matching")
    assert (bound.is_bound, bound.interval[1]) == (True, pytest.approx(-math.log(0.025) / 100_000, rel=0.2))
    assert "failures take about" in bound.warnings[-1]


@pytest.mark.slow
def test_the_prior_keeps_the_total_of_few_shots():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    )
    shots = circuit.compile_detector_sampler(seed=1).sample(100)
    shrunk, plain = (sum(estimate(circuit, shots, prior=prior).values.values()) for prior in ("auto", 0))
    assert shrunk == pytest.approx(plain, rel=0.01)


@pytest.mark.slow
def test_the_bias_of_few_shots_is_said_with_its_size():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.1
    )
    few, many = (
        estimate(circuit, circuit.compile_detector_sampler(seed=1).sample(n), noise="gates") for n in (30, 20_000)
    )
    assert ["estimates are biased" in " ".join(fit.warnings) for fit in (few, many)] == [True, False]


@pytest.mark.parametrize(
    ("module", "broken", "code"), [(prediction, "predict", 0), (estimate_page, "estimate_page", 70)]
)
def test_a_failed_extra_never_costs_the_fit(module, broken, code, qecid, tmp_path, monkeypatch):
    monkeypatch.setattr(module, broken, lambda *_, **__: 1 / 0)
    out, page = tmp_path / "fit.json", tmp_path / "fit.html"
    fit = "estimate", ROOT / "examples/repetition.stim", "--in", ROOT / "examples/shots.01", "--noise", "gates"
    outcome = qecid(*fit, "--tie-by", "parts", "--out", out, "--report", page)
    assert (outcome.code, "CX 0 1" in out.read_text(), page.exists()) == (code, True, code == 0)
    assert "ZeroDivisionError" in (outcome.err if code else page.read_text("utf-8"))
