"""Ranges and answers from shots."""

import numpy as np
import pytest
import stim

from qecid.estimator import estimate, plan, sample
from qecid.identify import load, verify

SHOR_W = "w(q0:Z) + w(q1:Z) + w(q2:Z)"


def gates():
    noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.005}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **noise)
    return load(circuit, noise="gates", tie_by="gate,qubits")


@pytest.mark.slow
@pytest.mark.parametrize("shots", [100, 20_000])
def test_ranges_cover_the_true_rates_and_the_true_ranges(shots):
    model, covered, ends = gates(), [], []
    for seed in range(6):
        factors = np.random.default_rng(seed).lognormal(0, 1, model.num_parameters)
        at = {
            name: float(rate) * factor
            for name, rate, factor in zip(model.parameters, model.rates, factors, strict=True)
        }
        rates = {
            rate.name: rate for rate in estimate(model, sample(model, at=at, shots=shots, seed=seed), ranges=True).rates
        }
        for true in verify(model, at=at, ranges=True).ranges:
            covered.append(rates[true.name].low <= at[true.name] <= rates[true.name].high)
            ends += [rates[true.name].low <= true.low, true.high <= rates[true.name].high]
    assert np.mean(covered) >= 0.95
    assert np.mean(ends) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("shots", [300, 30_000])
def test_answers_cover_and_plan_foresees_their_error(shots):
    ask = [SHOR_W, "w(q0:X) / w(q4:X)", "w(q0:X) * w(q4:X)", "rate(q0:Z)"]
    truths = [answer.value for answer in verify("shor", at=0.01, ask=ask).answers]
    runs = [estimate("shor", sample("shor", at=0.01, shots=shots, seed=seed), ask=ask).answers for seed in range(20)]
    for truth, answers in zip(truths, zip(*runs, strict=True), strict=True):
        assert (
            np.mean([(a.low is None or a.low <= truth) and (a.high is None or truth <= a.high) for a in answers])
            >= 0.85
        )
    planned = plan("shor", at=0.01, ask=ask, shots=shots).answers
    assert planned[0].stderr == pytest.approx(np.std([answers[0].value for answers in runs]), rel=0.35)
    assert planned[0].shots_needed == pytest.approx(shots * (planned[0].stderr / (0.1 * truths[0])) ** 2, abs=1)
    assert (planned[3].learnable, planned[3].shots_needed) == (False, None)


def test_the_report_shows_a_range_and_no_number():
    model = load(stim.DetectorErrorModel("error(0.01) D0\nerror(0.02) D0 L0"))
    shots = {"0": 9700, "1": 300}
    plain, ranged = estimate(model, shots), estimate(model, shots, ranges=True, init={"D0": 0.2, "D0 L0": 0.001})
    assert plain.rates[0].high is None
    # Wilson's interval for 300 in 10,000 ends at 0.0335.
    assert (ranged.rates[0].low, ranged.rates[0].high) == (0, pytest.approx(0.0335, abs=2e-4))
    assert "D0     0 to 0.033" in str(ranged)
