"""Fitting, planning, decoding and predicting several experiments."""

import numpy as np
import pytest
import stim

import qecid
from qecid.estimator.decoders.logical_errors import FailureCounts, fit_lengths

PARTS = {"noise": "gates", "tie_by": "parts"}
FLAGS = "--noise", "gates", "--tie-by", "parts"


def memory(rounds, readout=0.02, **more):
    noise = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": readout}
    return stim.Circuit.generated("repetition_code:memory", distance=3, rounds=rounds, **noise, **more)


def drawn(circuit, shots, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


@pytest.fixture(scope="module")
def designed():
    given = memory(3, after_reset_flip_probability=0.01)
    found = qecid.design(given)
    return found.model, [given, *found.circuits]


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(20_000, 20_000), (50_000, 300), (200, 100)])
def test_intervals_cover_however_the_shots_are_split(designed, counts):
    model, circuits = designed
    covered, passed = [], 0
    for seed in range(12):
        fit = qecid.estimate(
            model, [drawn(circuit, count, seed)[0] for circuit, count in zip(circuits, counts, strict=True)]
        )
        covered += [rate.low <= true <= rate.high for rate, true in zip(fit.rates, model.float_rates, strict=True)]
        passed += fit.check.fits
    assert np.mean(covered) > 0.89 and passed >= 11
    assert [(one.name, one.shots) for one in fit.experiments] == [
        ("experiment 1", counts[0]),
        ("extra_1.stim", counts[1]),
    ]


def test_two_halves_are_one_experiment():
    shots = drawn(memory(2), 20_000)[0]
    whole = qecid.estimate(memory(2), shots, method="windows", prior=0, tie_by="parts")
    halves = qecid.estimate([memory(2)] * 2, [shots[:5000], shots[5000:]], prior=0, tie_by="parts")
    for one, other in zip(whole.rates, halves.rates, strict=True):
        assert one.estimate == pytest.approx(other.estimate, abs=0.2 * one.stderr)
        assert one.stderr == pytest.approx(other.stderr, rel=0.2)


def test_the_experiment_that_disagrees_is_named():
    shots = [drawn(memory(3), 300_000)[0], drawn(memory(5, readout=0.04), 3000)[0]]
    fit = qecid.estimate([memory(3), memory(5)], shots, **PARTS)
    assert [one.check.fits for one in fit.experiments] == [True, False] and not fit.check.fits


def test_the_split_against_a_closed_form():
    """Each rate is seen alone in one experiment, so its variance is p(1 − p) over that one's shots."""
    models = [
        qecid.load(stim.DetectorErrorModel(f"error({p}) D0"), ties={name: "D0"})
        for name, p in (("a", 0.01), ("b", 0.1))
    ]
    found = qecid.plan(qecid.joint(models), shots=1000)
    assert found.experiments[0].share == pytest.approx(99 / (99 + 9), abs=0.03)
    assert found.shots_needed == pytest.approx(100 * (99 + 9), rel=0.25)
    assert sum(one.shots for one in found.experiments) == 1000
    assert qecid.plan(qecid.joint(models), ask="rate(b)").experiments[1].share == pytest.approx(0.99, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("shots", "rate"), [(100_000, 0.02), (200, 0.02), (1000, 1e-4), (1000, 0)])
def test_the_rate_a_round_is_covered(shots, rate):
    random, covered = np.random.default_rng(0), 0
    for _ in range(25):
        counts = [
            FailureCounts(n, random.binomial(shots, (1 - 0.97 * (1 - 2 * rate) ** n) / 2), shots) for n in (2, 5, 20)
        ]
        low, high = fit_lengths(counts).interval
        covered += low <= rate <= high
    assert covered >= 22


def test_lengths_that_follow_no_curve_widen_the_interval():
    exact = fit_lengths([FailureCounts(n, 1e6 * (1 - 0.9 * 0.98**n) / 2, 1e6) for n in (1, 4, 9)])
    assert (exact.per_round, exact.amplitude, exact.widening) == pytest.approx((0.01, 0.9, 1), rel=1e-4)
    assert (
        fit_lengths(
            [FailureCounts(1, 100, 10_000), FailureCounts(4, 3000, 10_000), FailureCounts(9, 900, 10_000)]
        ).widening
        > 10
    )
    assert fit_lengths([FailureCounts(10, 1e6 * (1 - 0.98**10) / 2, 1e6)]).per_round == pytest.approx(0.01, rel=1e-4)


def test_doubts_about_one_rate_a_round():
    wider = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.05)
    assert "different qubits" in qecid.predict([memory(3), wider], 2000).warnings[-1]
    circuits = [memory(3), memory(5)]
    shots, guesses = [drawn(circuit, 1000)[0] for circuit in circuits], [np.arange(1000)[:, None] % 2] * 2
    assert "half of the shots" in qecid.decode(circuits, shots, observables=guesses).warnings[-1]


@pytest.mark.slow
def test_the_commands_on_a_file_of_experiments(qecid, write, tmp_path):
    tables = []
    for rounds in (2, 6, 12):
        events, flips = drawn(memory(rounds), 20_000, rounds)
        write(f"r{rounds}.stim", str(memory(rounds)))
        np.save(tmp_path / f"e{rounds}.npy", events), np.save(tmp_path / f"o{rounds}.npy", flips)
        tables.append(
            f'[[experiment]]\ntarget = "r{rounds}.stim"\nshots = "e{rounds}.npy"\nobservables = "o{rounds}.npy"\n'
        )
    path, fit = write("all.toml", "".join(tables)), tmp_path / "fit.json"
    found = qecid("estimate", path, *FLAGS, "--out", fit, "--json", "--report", tmp_path / "fit.html").json
    assert [(one["shots"], one["check"]["fits"]) for one in found["experiments"]] == [(20_000, True)] * 3
    measured = qecid("decode", path, *FLAGS, "--at", fit, "--json", "--report", tmp_path / "d.html").json
    predicted = qecid("predict", path, *FLAGS, "--at", fit, "--json").json
    assert [one["rounds"] for one in measured["experiments"]] == [2, 6, 12]
    assert measured["per_round"] == pytest.approx(predicted["per_round"], rel=0.2)
    assert all(one["includes_fit_error"] for one in predicted["experiments"])
    assert "predicted" in (tmp_path / "d.html").read_text("utf-8")
    alone = qecid(
        "decode",
        tmp_path / "r6.stim",
        *FLAGS,
        "--at",
        fit,
        "--in",
        tmp_path / "e6.npy",
        "--obs-in",
        tmp_path / "o6.npy",
        "--json",
        "--report",
        tmp_path / "e.html",
    )
    assert alone.json["mistakes"] == measured["experiments"][1]["mistakes"]

    assert qecid("estimate", path, *FLAGS, "--out", tmp_path / "fit.stim").code == 0
    assert stim.Circuit.from_file(tmp_path / "fit.r6.stim").without_noise() == memory(6).flattened().without_noise()
    for refused in (
        ["estimate", "--in", tmp_path / "e2.npy"],
        ["estimate", "--method", "em"],
        ["decode", "--rounds", 3],
    ):
        assert qecid(refused[0], path, *refused[1:]).code == 2
