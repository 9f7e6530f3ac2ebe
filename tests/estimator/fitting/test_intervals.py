"""Intervals cover whatever the truth is, and the prior neither hides a fault nor spreads it."""

import csv

import numpy as np
import pytest
import stim
from conftest import ROOT
from models import memory_circuit
from scipy.stats import binom

from qecid.estimator import estimate, sample
from qecid.identify import load, verify


def covered(rates, truth):
    return np.array([rate.low <= value <= rate.high for rate, value in zip(rates, truth, strict=True)])


def own_rates(model):
    return np.array(model.rates, float)


@pytest.mark.slow
@pytest.mark.parametrize("shots", [30, 2000])
def test_the_exact_coverage_of_one_flip_at_every_rate(shots):
    dem, counts = stim.DetectorErrorModel("error(0.01) D0"), np.arange(31)
    rows = [estimate(dem, {"1": int(count), "0": int(shots - count)}).rates[0] for count in counts]
    for truth in np.geomspace(0.01, 29.9 if shots == 30 else 15, 200) / shots:
        assert binom.pmf(counts, shots, truth) @ covered(rows, [truth] * len(rows)) > 0.92, truth


def test_an_error_that_shows_in_one_of_fifteen_cases_is_bounded_accordingly(write):
    paulis = ["XI", *(f"{a}{b}" for a in "IZ" for b in "XYZ")]
    lines = "".join(f'{pauli} = "p/15"\n' for pauli in paulis)
    (rate,) = estimate(write("m.toml", f'stabilizers = ["ZI"]\n[channels.c]\n{lines}'), {"0": 10_000}).rates
    assert 0.001 < (1 - rate.high / 15) ** 10_000 < 0.05


@pytest.mark.parametrize("hot", [0.036, 0.3])
def test_one_hot_error_leaves_the_others_as_they_were(hot):
    dem = memory_circuit(5, p=0.001).detector_error_model(flatten_loops=True)
    model = load(dem)
    shots = (dem + stim.DetectorErrorModel(f"error({hot}) D27 D35")).compile_sampler(seed=1).sample(20_000)[0]
    fitted, given, place = estimate(model, shots), own_rates(model), model.parameters.index("D27 D35")
    found = np.array(list(fitted.values.values()))
    assert np.delete(found, place).sum() == pytest.approx(np.delete(given, place).sum(), rel=0.04)
    assert np.delete(covered(fitted.rates, given), place).mean() > 0.94
    assert found[place] == pytest.approx(hot + given[place] * (1 - 2 * hot), rel=0.1)
    assert fitted.check.fits


def test_a_hot_qubit_leaves_the_others_as_they_were():
    circuit = memory_circuit(5, p=0.001)
    gates, model = load(circuit, noise="gates"), load(circuit)
    at = {name: 0.1 if "DEPOLARIZE1 11" in name or "X_ERROR 11" in name else 0.001 for name in gates.parameters}
    shots = sample(gates, at=at, shots=20_000, seed=1).detectors
    found, given = np.array(list(estimate(model, shots).values.values())), own_rates(model)
    is_cool = found < 5 * given
    assert 3 < (~is_cool).sum() < 30
    assert found[is_cool].sum() == pytest.approx(given[is_cool].sum(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [3, 0.1])
def test_a_rate_that_is_off_its_given_value_is_covered(factor):
    model, hits, far = load(memory_circuit(3, p=0.001)), [], []
    for seed in range(6):
        truth = own_rates(model)
        truth[seed::40] *= factor
        shots = sample(model, at=dict(zip(model.parameters, truth, strict=True)), shots=20_000, seed=seed)
        rates = estimate(model, shots).rates
        assert all(rate.low <= rate.estimate <= rate.high for rate in rates)
        hits += list(covered(rates, truth)[seed::40])
        far += [abs(r.estimate - t) > 4 * r.stderr for r, t in zip(rates[seed::40], truth[seed::40], strict=True)]
    assert np.mean(hits) >= 0.9
    assert np.mean(far) <= 0.1


@pytest.mark.parametrize("settings", [{"prior": "auto"}, {"prior": 5000}, {"prior": 0, "method": "hard-em"}])
def test_intervals_owe_nothing_to_a_prior_or_a_biased_method(settings):
    circuit = memory_circuit(4, "repetition_code:memory", p=0.02)
    shots = sample(circuit, shots=3000, seed=1)
    plain, other = (estimate(circuit, shots, **own).rates for own in ({"prior": 0}, settings))
    assert [rate.high for rate in other] == pytest.approx([rate.high for rate in plain], rel=1e-3)


def test_a_run_that_was_stopped_early_has_no_intervals():
    fitted = estimate("five-qubit", sample("five-qubit", at=0.04, shots=5000, seed=1), init=0.001, iterations=1)
    assert (fitted.rates[0].low, fitted.rates[0].high) == (None, None)
    assert "no intervals" in fitted.notes[0]


def test_rare_errors_on_a_tree():
    model = load("five-qubit^2")
    for seed in range(2):
        truth = np.where(np.arange(75) == seed, 0.01, 0.0003)
        shots = sample(model, at=dict(zip(model.parameters, truth, strict=True)), shots=30, seed=seed)
        assert covered(estimate(model, shots).rates, truth).mean() > 0.95


@pytest.mark.slow
def test_combinations_of_gates_are_covered_under_heavy_noise():
    model = load(memory_circuit(3, p=0.04), noise="gates")
    truth = [combination.value for combination in verify(model).combinations]
    fits = [estimate(model, sample(model, shots=100_000, seed=seed)) for seed in range(4)]
    assert 0.91 < np.mean([covered(fit.combinations, truth) for fit in fits]) < 0.99


@pytest.mark.slow
def test_a_tied_rate_has_no_bias_at_few_shots():
    model = load("toric:12", ties={"p": "q*"})
    rates = [estimate(model, sample(model, at=0.02, shots=100, seed=seed)).rates[0] for seed in range(10)]
    assert np.mean([rate.estimate for rate in rates]) == pytest.approx(0.02, rel=0.02)
    assert np.mean([rate.stderr for rate in rates]) < 2 * np.sqrt(0.02 / (100 * 864))
    assert covered(rates, [0.02] * 10).sum() >= 8


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "runs"), [(0.02, 8), (0.1, 1)])
def test_thirty_shots_converge_and_pass_the_check(rate, runs):
    model = load("toric:5")
    for seed in range(runs):
        fitted = estimate(model, sample(model, at=rate, shots=30, seed=seed))
        assert (fitted.converged, fitted.check.fits) == (True, True)
        assert covered(fitted.rates, [rate] * 150).mean() > 0.9


def test_shots_on_which_the_scores_ran_away():
    fitted = estimate("toric:6", ROOT / "tests/cases/files/toric6_100_shots.01")
    assert (fitted.converged, fitted.check.fits) == (True, True)
    assert np.mean(list(fitted.values.values())) == pytest.approx(0.02, rel=0.1)


def test_the_interval_follows_the_older_columns_of_a_csv_file(tmp_path):
    fitted = estimate("repetition:3", {"00": 90, "10": 10}, noise="xz")
    fitted.save(tmp_path / "r.csv")
    header, seen, hidden, *_ = csv.reader((tmp_path / "r.csv").read_text().splitlines())
    assert header == ["name", "estimate", "stderr", "identifiable", "format_version", "low", "high", "shots"]
    assert ([float(cell) for cell in seen[5:7]], hidden[5:7]) == ([fitted.rates[0].low, fitted.rates[0].high], ["", ""])


def test_a_prior_from_three_shots_states_no_absurd_width():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=7, rounds=4, after_clifford_depolarization=0.002
    )
    shots = np.zeros((3, circuit.num_detectors), bool)
    shots[0, 7:9] = True
    assert estimate(circuit, shots).prior == "from the data: too weak to move most rates"
