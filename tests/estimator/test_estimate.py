"""Estimates of codes: precision, error bars, priors, planning, decoding and tracking."""

import json
from fractions import Fraction

import numpy as np
import oracle
import pytest
import stim
from scipy.stats import binomtest, chisquare

from qecid.estimator import decode, estimate, plan, sample
from qecid.estimator.fitting import em
from qecid.identify import InputError, load, verify

PAULI = "13/300"
EDGE = stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) D0 D1\nerror(0.1) D1")


def column(rows, field):
    return np.array([getattr(row, field) for row in rows], float)


def test_samples_follow_the_exact_distribution():
    model = load("five-qubit", measurement_noise=True)
    rates = {name: Fraction(1 + position, 100) for position, name in enumerate(model.parameters)}
    shots = sample(model, at=rates, shots=200_000, seed=1)
    seen = np.bincount(np.hstack([shots.detectors, shots.observables]) @ (1 << np.arange(6)), minlength=64)
    expected = np.zeros(64)
    for number, chance in oracle.distribution(model, rates, extra=True).items():
        expected[number % 64] += chance
    assert chisquare(seen, expected * 200_000).pvalue > 0.001
    assert (sample(model, at=rates, shots=200_000, seed=1).detectors == shots.detectors).all()


@pytest.mark.slow
@pytest.mark.parametrize(("levels", "runs"), [(1, 120), (2, 16), (3, 3)])
def test_em_reaches_the_bound_and_its_intervals_cover(levels, runs):
    model = load("five-qubit", levels=levels)
    bound = column(plan(model, at=PAULI, samples=30_000).rates, "bound") / 10_000
    fits = [estimate(model, sample(model, at=PAULI, shots=10_000, seed=run)) for run in range(runs)]
    errors = np.array([column(fit.rates, "estimate") - 0.13 / 3 for fit in fits])
    assert all(fit.converged for fit in fits)
    assert sum(not fit.check.fits for fit in fits) <= 1
    assert np.mean(errors**2 / bound) == pytest.approx(1, abs=0.15)
    assert 0.93 < np.mean(np.abs(errors) < 1.96 * np.array([column(fit.rates, "stderr") for fit in fits])) < 0.97


def test_hard_em_is_biased_and_says_so():
    shots = sample("five-qubit", at=PAULI, shots=200_000, seed=1)
    fitted = estimate("five-qubit", shots, method="hard-em", init=PAULI)
    # The likeliest error of each syndrome is one Pauli, so its rate becomes that syndrome's frequency.
    assert fitted.rates[0].estimate == pytest.approx(np.mean((shots.detectors == [0, 0, 0, 1]).all(axis=1)))
    assert "biased" in fitted.warnings[0]


def test_the_dirichlet_prior_adds_pseudo_counts():
    shots = {"0": 90, "1": 10}
    fitted = estimate(stim.DetectorErrorModel("error(0.3) D0"), shots, prior=100)
    assert fitted.rates[0].estimate == pytest.approx((10 + 30) / 200)


def test_a_mirror_solution_is_pointed_out():
    assert (
        "total 1/2 or more"
        in estimate("five-qubit", sample("five-qubit", at=0.02, shots=5000, seed=1), init=0.3).warnings[0]
    )


def test_a_run_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(em, "MAX_STEPS", 3)
    fitted = estimate("five-qubit", sample("five-qubit", at=PAULI, shots=1000, seed=1))
    assert not fitted.converged
    assert "did not converge" in fitted.warnings[0]


@pytest.mark.parametrize(
    ("target", "options"),
    [("shor", {}), ("five-qubit", {"measurement_noise": True}), ("shor^2", {"noise": "xz"}), ("surface:5", {})],
)
def test_confused_rates_are_flagged_and_their_combinations_estimated(target, options):
    model = load(target, **options)
    rates = dict(
        zip(model.parameters, np.random.default_rng(0).uniform(0.005, 0.03, model.num_parameters), strict=True)
    )
    truth, fitted = verify(model, at=rates), estimate(model, sample(model, at=rates, shots=30_000, seed=1))
    assert tuple(rate.name for rate in fitted.rates if rate.stderr is None) == truth.unidentifiable
    values = {combination.expression: combination.value for combination in truth.combinations}
    z = [(found.estimate - values[found.name]) / found.stderr for found in fitted.combinations]
    assert len(z) == len(values) > 0
    assert np.abs(z).max() < 4
    assert np.std(z) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["em", "windows", "pij"])
@pytest.mark.parametrize(
    ("counts", "warning"),
    [
        ({"10": 1, "01": 1, "00": 8}, None),
        ({"10": 1, "01": 1, "00": 1}, None),
        ({"11": 1}, "D0, D1 fired in every shot"),
        ({"00": 100}, "D0, D1 never fired"),
        ({"10": 95, "11": 5}, "D0 fired in every shot"),
        ({"10": 50, "00": 45, "01": 5}, "D0 fired half the time"),
    ],
)
def test_awkward_shots_give_valid_rates(counts, warning, method):
    fitted = estimate(EDGE, counts, method=method)
    json.dumps(fitted.to_json(), allow_nan=False)
    assert all(0 <= rate.estimate <= 1 and rate.stderr > 0 for rate in fitted.rates)
    if warning:
        assert any(warning in text for text in fitted.warnings)
    else:
        assert min(rate.stderr for rate in fitted.rates) > 0.05


def test_plan_by_monte_carlo_agrees_with_the_exact_bound():
    sampled = plan("repetition:3^2", noise="x", at=0.1)
    whole = plan(load("repetition:3^2").code.stabilizers, noise="x", at=0.1, precision=0.05, shots=400)
    assert (sampled.method, whole.method, whole.is_exact_bound) == ("monte-carlo", "exact", True)
    z = (column(sampled.rates, "bound") - column(whole.rates, "bound")) / column(sampled.rates, "bound_error")
    assert np.abs(z).max() < 5
    assert whole.rates[0].shots_needed == np.ceil(whole.rates[0].bound / 0.005**2)
    assert whole.rates[0].stderr == pytest.approx(np.sqrt(whole.rates[0].bound / 400))


def test_plan_refuses_a_point_without_information():
    with pytest.raises(InputError, match="zero eigenvalue"):
        plan("five-qubit", at=0.25)


@pytest.mark.parametrize(("levels", "known"), [(1, 0.1250793), (2, 0.0902), (3, 0.0278)])
def test_logical_error_rates(levels, known):
    model = load("five-qubit", levels=levels)
    result = decode(model, sample(model, at=PAULI, shots=300_000, seed=1), at=PAULI)
    assert result.logical_error_rate == pytest.approx(known, abs=0.0018)
    assert result.interval == pytest.approx(tuple(binomtest(result.mistakes, result.shots).proportion_ci()))


def test_the_exact_logical_error_rate_of_one_level():
    model = load("five-qubit")
    syndromes = model.code.syndromes()
    predictions = decode(model, syndromes, at=PAULI).predictions
    joint = oracle.distribution(model, dict.fromkeys(model.parameters, PAULI), extra=True)
    successes = sum(joint[number] for number in np.hstack([syndromes, predictions]) @ (1 << np.arange(6)))
    assert float(1 - successes) == pytest.approx(0.1250793, abs=1e-7)
