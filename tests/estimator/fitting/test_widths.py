"""A 95% interval covers, and is no more than twice as wide as repeated fits call for."""

import numpy as np
import pytest
import stim
from conftest import ROOT

from qecid import estimate, load, plan, predict, sample

MEMORY = load(ROOT / "tests/cases/devices/memory.stim", noise="gates", tie_by="parts")


def width_over_scatter(estimates, lows, highs):
    return np.median(np.median(highs - lows, axis=0) / (2 * 1.96 * np.std(estimates, axis=0, ddof=1)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["em", "windows"])
def test_many_true_rates_of_zero_do_not_spoil_an_interval(method):
    model = load("steane", noise="depolarizing", pairs="checks", ties={"p": "q?"})
    drawn = (sample("steane", noise="depolarizing", at=0.02, shots=20_000, seed=seed) for seed in range(25))
    fits = [estimate(model, shots.detectors, method=method) for shots in drawn]
    estimates, lows, highs = np.array([(fit.rates[0].estimate, fit.rates[0].low, fit.rates[0].high) for fit in fits]).T
    assert np.sum((lows <= 0.02) & (highs >= 0.02)) >= 22
    assert np.mean((lows + highs) / 2) == pytest.approx(0.02, abs=0.0005) != np.mean(estimates)
    assert np.median(highs - lows) < 0.005
    assert "'p' comes out too low" in " ".join(fits[0].warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("code", "rate"), [("gross", 1e-3), ("gross", 1e-4), ("gross", 1e-6), ("toric:21", 1e-3)])
def test_a_plan_for_many_rare_errors_is_that_of_counting_them(code, rate):
    """A count of 100 has a standard error of 10%."""
    assert plan(code, at=rate, precision=0.1).shots_needed == pytest.approx(100 / rate, rel=0.08)


def test_a_plan_keeps_the_one_rate_that_is_harder():
    rates = dict.fromkeys(load("gross").parameters, 0.001) | {"q7:X": 0.0006}
    assert plan("gross", at=rates, precision=0.1).shots_needed == pytest.approx(100 / 0.0006, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("shots", [500, 20_000])
def test_a_prediction_and_its_budget_from_a_fit_by_parts(shots):
    truth = predict(MEMORY, 1_000_000, budget=True, seed=99)
    fits = [estimate(MEMORY, sample(MEMORY, shots=shots, seed=seed)) for seed in range(20)]
    found = [predict(MEMORY, 50_000, at=fit, budget=True, seed=seed) for seed, fit in enumerate(fits)]
    rates, lows, highs = np.array([(one.logical_error_rate, *one.interval) for one in found]).T
    assert np.sum((lows <= truth.logical_error_rate) & (truth.logical_error_rate <= highs)) >= 18
    assert width_over_scatter(rates, lows, highs) < 2
    shares, errors = np.array([[(row.share, row.stderr) for row in one.budget] for one in found]).transpose(2, 0, 1)
    assert np.mean(np.abs(shares - [row.share for row in truth.budget]) <= 1.96 * errors) >= 0.9
    assert width_over_scatter(shares, shares - 1.96 * errors, shares + 1.96 * errors) < 2


@pytest.mark.parametrize("ending", ["json", "csv"])
def test_a_fit_says_nothing_of_errors_that_its_own_experiment_cannot_see(tmp_path, ending):
    def memory(basis):
        lines = (
            f"R{basis} 0 1 2\nX_ERROR(0.05) 0 1 2\nZ_ERROR(0.04) 0 1 2\nM{basis} 0 1 2\nOBSERVABLE_INCLUDE(0) rec[-1]"
        )
        circuit = stim.Circuit(f"{lines}\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]")
        return load(circuit, noise="gates", tie_by="gate,qubits")

    estimate(memory("Z"), sample(memory("Z"), shots=5000, seed=1)).save(fit := tmp_path / f"fit.{ending}")
    same, other = (" ".join(predict(memory(basis), 5000, at=fit).warnings) for basis in "ZX")
    assert ("another experiment" in same, "Z_ERROR 0" in other) == (False, True)


def test_one_rate_at_zero_leaves_the_intervals_around_the_best_fit():
    fit = estimate(ROOT / "examples/repetition.stim", ROOT / "examples/shots.01", noise="gates", tie_by="parts")
    assert fit.furthest == ()
