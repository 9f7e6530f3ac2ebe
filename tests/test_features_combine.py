"""Pairs of features that share no code of their own: each must give what its two halves give apart."""

import numpy as np
import pytest
import stim
from leaky_device import data_qubits, leaky_shots

import qecid as library

PARTS = {"noise": "gates", "tie_by": "parts"}
FLAGS = "--noise", "gates", "--tie-by", "parts"


def memory(rounds, distance=3, task="repetition_code:memory"):
    noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.02}
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, after_reset_flip_probability=0.005, **noise)


def bits(path, count):
    return stim.read_shot_data_file(path=str(path), format="01", num_detectors=count)


@pytest.fixture
def two(write, tmp_path, monkeypatch):
    """Two memories in the working folder, by name."""
    monkeypatch.chdir(tmp_path)
    circuits = {"short": memory(2), "long": memory(5)}
    for name, circuit in circuits.items():
        write(f"{name}.stim", str(circuit))
    return circuits


@pytest.mark.slow
def test_answers_and_ranges_of_a_leaky_fit_hold_the_truth():
    circuit, held = memory(8, distance=4), []
    truth = dict(zip(data_qubits(circuit), [(0.002, 0.3), (0.01, 0.2), (0.006, 0.5), (0.004, 0.3)], strict=True))
    asked = {"sum(leak *)": 0.022, "rate(leak 2) / rate(seep 2)": 0.05}
    for seed in range(3):
        shots = leaky_shots(circuit, truth, 50_000, seed)[0]
        fit = library.estimate(circuit, shots, leakage=True, ask=list(asked), ranges=True, **PARTS)
        held += [one.low <= true <= one.high for one, true in zip(fit.answers, asked.values(), strict=True)]
        assert all(one.learnable and one.high < 2 * one.low for one in fit.answers)
        confused = [(one, true) for one, true in zip(fit.rates, fit.model.rates, strict=True) if not one.identifiable]
        assert confused and all(one.low <= true <= one.high < 0.2 for one, true in confused)
    assert sum(held) >= 5


def test_design_makes_a_leaky_model_identifiable():
    circuit = memory(6)
    assert not library.verify(circuit, leakage=True, at="generic", **PARTS).identifiable
    found = library.design(circuit, leakage=True)
    verdict = library.verify(library.joint([circuit, *found.circuits], leakage=True, **PARTS), at="generic")
    assert verdict.identifiable and found.rank == verdict.rank
    assert any(name.startswith("seep") for name in found.model.parameters)


def test_plan_gives_the_precision_of_a_question_about_leakage():
    at = {"leak *": 0.005, "seep *": 0.3}
    found = library.plan(memory(6), leakage=True, at=at, ask="2 * rate(leak 2)", shots=10_000, samples=20_000)
    (of_the_rate,) = (one for one in found.rates if one.name == "leak 2")
    assert found.answers[0].stderr == pytest.approx(2 * of_the_rate.stderr, rel=0.1)


def test_each_experiment_is_sampled_as_stim_samples_it(two):
    drawn = library.sample(["short.stim", "long.stim"], shots=50_000, seed=3, **PARTS)
    for circuit, shots in zip(two.values(), drawn, strict=True):
        expected = circuit.compile_detector_sampler(seed=0).sample(50_000, append_observables=True).sum(axis=0)
        found = np.hstack([shots.detectors, shots.observables]).sum(axis=0)
        assert (np.abs(found - expected) < 4.5 * np.sqrt(found + expected)).all()
    first, second = library.sample(library.joint([two["short"]] * 2), shots=1000, seed=3)
    assert (first.detectors != second.detectors).any()


@pytest.mark.parametrize(
    ("flags", "files"),
    [(["--out", "s.01"], ["s.short.01", "s.long.01"]), (["--out", "a.01", "--out", "b.01"], ["a.01", "b.01"])],
)
def test_sample_writes_a_file_for_each_experiment(qecid, two, tmp_path, flags, files):
    outcome = qecid("sample", "short.stim", "long.stim", *FLAGS, "--shots", 300, "--seed", 3, *flags)
    assert outcome.code == 0 and all(name in outcome.err for name in files)
    assert sorted(path.name for path in tmp_path.glob("*.01")) == sorted(files)
    drawn = library.sample(["short.stim", "long.stim"], shots=300, seed=3, **PARTS)
    for name, circuit, shots in zip(files, two.values(), drawn, strict=True):
        assert np.array_equal(bits(name, circuit.num_detectors), shots.detectors)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "standard output"),
        (["--out", "a.01", "--out", "b.01", "--out", "c.01"], "3 times for 2 experiments"),
        (["--out", "a.01", "--out", "a.01"], "same place"),
        (["--out", "short.stim", "--out", "b.01", "--out-format", "01"], "overwritten"),
    ],
)
def test_outputs_that_do_not_fit_the_experiments_are_refused(qecid, two, tmp_path, flags, message):
    outcome = qecid("sample", "short.stim", "long.stim", "--shots", 10, *flags)
    assert outcome.code == 2 and message in outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["long.stim", "short.stim"]


def test_each_experiment_is_decoded_as_it_is_alone(qecid, two, tmp_path):
    qecid("sample", "short.stim", "long.stim", "--shots", 500, "--seed", 1, "--out", "s.01")
    shots = "--in", "s.short.01", "--in", "s.long.01"
    assert qecid("decode", "short.stim", "long.stim", *shots, "--out", "p.01", "--confidence", "c.txt").code == 0
    for name in two:
        qecid("decode", f"{name}.stim", "--in", f"s.{name}.01", "--out", "alone.01", "--confidence", "alone.txt")
        assert bits("alone.01", 1).any() and np.array_equal(bits(f"p.{name}.01", 1), bits("alone.01", 1))
        assert (tmp_path / f"c.{name}.txt").read_text() == (tmp_path / "alone.txt").read_text()
    library.decode(["short.stim", "long.stim"], ["s.short.01", "s.long.01"], confidence="python.txt")
    assert (tmp_path / "python.long.txt").read_text() == (tmp_path / "c.long.txt").read_text()


def test_only_the_experiment_that_fails_its_check_is_rescaled():
    circuits = [memory(rounds, task="surface_code:rotated_memory_z") for rounds in (4, 6)]
    dems = [circuit.detector_error_model() for circuit in circuits]
    dems[1] += stim.DetectorErrorModel("error(0.01) D5 D40")
    shots = [dem.compile_sampler(seed=1).sample(40_000)[0] for dem in dems]
    model = library.joint(circuits, **PARTS)
    plain, rescaled = (library.estimate(model, shots, rescale=wanted) for wanted in (False, True))
    assert [one.check.fits for one in rescaled.experiments] == [True, False]
    assert rescaled.rates == plain.rates
    before, after = ([one.to_dem() for one in fit.separately().values()] for fit in (plain, rescaled))
    assert before[0] == after[0] and before[1] != after[1]


@pytest.mark.slow
@pytest.mark.parametrize(("leak", "seep", "shots"), [(0.02, 0.9, 200_000), (0.03, 0.95, 200_000), (0.1, 0.98, 20_000)])
def test_short_bursts_on_end_qubits_leave_every_interval_around_the_truth(leak, seep, shots):
    circuit, held = memory(6), []
    truth = {0: (leak, seep), 2: (0.001, 0.3), 4: (leak, seep)}
    for seed in range(3):
        fit = library.estimate(circuit, leaky_shots(circuit, truth, shots, seed)[0], leakage=True, ask="sum(leak *)")
        (total,) = fit.answers
        assert total.low <= 2 * leak + 0.001 <= total.high and ", 95%: " in total.summary()
        paulis = [(one, true) for one, true in zip(fit.rates, fit.model.rates, strict=True) if true is not None]
        held += [one.low <= true <= one.high for one, true in paulis]
    assert np.mean(held) > 0.92


def test_seepage_rates_of_which_nothing_is_known_have_an_unknown_mean():
    shots = memory(6).compile_detector_sampler(seed=0).sample(20_000)
    fit = library.estimate(memory(6), shots, leakage=True, ask="mean(seep *)", **PARTS)
    assert (fit.answers[0].low, fit.answers[0].high) == pytest.approx((0, 1))
    assert not any("distant" in warning for warning in fit.warnings)


def test_shots_are_split_for_a_question_about_leakage():
    options = {"leakage": True, "ties": {"leak": "leak *", "seep": "seep *"}, **PARTS}
    model, at = library.joint([memory(1), memory(8)], **options), {"leak": 0.005, "seep": 0.3}
    short, long = library.plan(model, at=at, ask="rate(leak)", samples=5000).experiments
    assert long.share > 0.9 > short.share


def test_design_helps_a_question_about_leakage_that_a_short_circuit_cannot_answer():
    circuit = library.circuit("repetition:3", repeat=2, add_noise=0.004)
    found = library.design(circuit, leakage=True, ask="rate(seep 0)")
    assert found.circuits and found.verification.answers[0].learnable
