"""Leakage, against a brute force and a separate simulation that both rest on Stim alone."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
import scipy
import stim
from conftest import ROOT
from leaky_device import data_qubits, leaky_shots, signatures_by_round

import qecid

PARTS = {"noise": "gates", "tie_by": "parts"}


def memory(rounds, task="repetition_code:memory", distance=3, p=0.01):
    kinds = "after_clifford_depolarization", "before_round_data_depolarization", "before_measure_flip_probability"
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **dict.fromkeys(kinds, p))


def named(truth):
    return {
        f"{word} {qubit}": rate
        for qubit, rates in truth.items()
        for word, rate in zip(("leak", "seep"), rates, strict=True)
    }


class BruteForce:
    """The distribution of all detectors, from the Poisson numbers of all bursts. Rates may be complex."""

    def __init__(self, circuit):
        self.model = qecid.load(circuit, leakage=True)
        self.characters = scipy.linalg.hadamard(2**circuit.num_detectors)
        self.reset_intervals = {qubit: signatures_by_round(circuit, qubit) for qubit in data_qubits(circuit)}

    def logarithms(self, rates):
        rate, total = dict(zip(self.model.parameters, rates, strict=True)), 0
        for name in rate:
            if name[0] in "DL":
                syndrome = sum(1 << int(word[1:]) for word in name.split() if word[0] == "D")
                total = total + np.log(1 - 2 * rate[name]) * (self.characters[syndrome] < 0)
        for qubit, rounds in self.reset_intervals.items():
            leak, seep = rate[f"leak {qubit}"], rate[f"seep {qubit}"]
            for first, last in combinations_with_replacement(range(len(rounds)), 2):
                mean = leak * (1 - seep) ** (last - first) * (seep if last + 1 < len(rounds) else 1)
                span = [vector for own in rounds[first : last + 1] for vector in own]
                total = total - mean * (self.characters[span] < 0).any(axis=0)
        return total

    def distribution(self, rates):
        return self.characters @ np.exp(self.logarithms(rates)) / len(self.characters)

    def jacobian(self, rates):
        return np.array([self.distribution(rates + 1e-30j * step).imag * 1e30 for step in np.eye(len(rates))]).T

    def typical_rates(self):
        random = np.random.default_rng(0)
        centres = [{"l": 0.02, "s": 0.4}.get(name[0], 0.01) for name in self.model.parameters]
        return np.round(centres * random.uniform(0.5, 1.5, len(centres)), 4)


@pytest.mark.parametrize(("distance", "rounds"), [(2, 2), (2, 3), (2, 6), (3, 2), (3, 3), (3, 4), (4, 2)])
def test_the_rank_and_the_rates_that_are_lost(distance, rounds):
    brute = BruteForce(memory(rounds, distance=distance))
    rates = brute.typical_rates()
    null = scipy.linalg.null_space(brute.jacobian(rates), 1e-11)
    lost = {name for name, row in zip(brute.model.parameters, null, strict=True) if np.abs(row).max(initial=0) > 1e-7}
    for at in (rates, "generic"):
        result = qecid.verify(brute.model, at=at)
        assert (result.rank, set(result.unidentifiable)) == (len(rates) - null.shape[1], lost)
        assert result.identifiable == (not lost)


def test_a_short_experiment_is_called_so():
    assert "too short" in qecid.verify(memory(2), leakage=True).reason
    assert qecid.verify(memory(2, "surface_code:rotated_memory_z"), leakage=True).identifiable


def test_a_qubit_that_never_leaks_has_a_twin():
    brute = BruteForce(memory(3))
    result = qecid.verify(brute.model, at={"leak *": 0.01, "seep *": 0.3, "leak 2": 0})
    one, other = ([float(twin[name]) for name in brute.model.parameters] for twin in (result.twin.a, result.twin.b))
    assert one != other and brute.distribution(one) == pytest.approx(brute.distribution(other))
    assert "seep 2" in result.unidentifiable


def test_plan_meets_the_fisher_information():
    brute = BruteForce(memory(3))
    rates = brute.typical_rates()
    jacobian = brute.jacobian(rates)
    bounds = np.diag(np.linalg.inv(jacobian.T @ (jacobian / brute.distribution(rates)[:, None])))
    planned = np.array([rate.bound for rate in qecid.plan(brute.model, at=rates).rates])
    assert planned / bounds == pytest.approx(1, abs=0.2)


def test_sample_draws_from_the_distribution():
    brute = BruteForce(memory(3))
    rates = brute.typical_rates()
    shots = qecid.sample(brute.model, at=rates, shots=300_000, seed=1).detectors
    seen, due = np.bincount(shots @ (1 << np.arange(8)), minlength=256), len(shots) * brute.distribution(rates)
    assert scipy.stats.chisquare(seen, due).pvalue > 0.001


def test_sample_agrees_with_the_flip_simulator():
    circuit = memory(5, "surface_code:rotated_memory_x", p=0.002)
    truth = {qubit: (0.001 * (1 + qubit % 5), 0.15 + 0.1 * (qubit % 4)) for qubit in data_qubits(circuit)}
    ours = qecid.sample(circuit, leakage=True, at=named(truth), shots=60_000, seed=1)
    bits = np.hstack([ours.detectors, ours.observables]), np.hstack(leaky_shots(circuit, truth, 60_000, 1))
    one, other = (own.T.astype(float) @ own for own in bits)
    assert (np.abs(one - other) / np.sqrt(one + other + 1)).max() < 4.5


@pytest.mark.slow
def test_intervals_cover_and_the_check_passes():
    circuit, covered, totals = memory(8, distance=4), [], []
    truth = dict(zip(data_qubits(circuit), [(0.002, 0.3), (0.01, 0.2), (0.006, 0.5), (0, 0.3)], strict=True))
    for seed in range(5):
        fit = qecid.estimate(circuit, leaky_shots(circuit, truth, 60_000, seed)[0], leakage=True)
        true = dict(zip(fit.model.parameters, fit.model.rates, strict=True)) | named(truth)
        covered += [rate.low <= true[rate.name] <= rate.high for rate in fit.rates]
        totals.append(fit.leakage.total.estimate)
        assert fit.check.fits and fit.converged and fit.leakage.is_found
    assert np.mean(covered) > 0.9 and np.mean(totals) == pytest.approx(0.018, rel=0.1)


@pytest.mark.parametrize("shots", [50, 30_000])
def test_none_is_found_where_there_is_none(shots):
    fit = qecid.estimate(memory(6), memory(6).compile_detector_sampler(seed=2).sample(shots), leakage=True)
    assert "none found" in fit.report() and all(one.leak.low == 0 for one in fit.leakage.qubits)


@pytest.mark.slow
@pytest.mark.parametrize("seep", [0.8, 0.9, 1])
def test_short_bursts_on_an_end_qubit_are_not_ruled_out(seep):
    """There, a burst of one round flips only what Pauli errors do."""
    circuit, covered = memory(8, distance=4, p=0.003), []
    for seed in range(3):
        shots = leaky_shots(circuit, dict.fromkeys(data_qubits(circuit), (0.005, seep)), 50_000, seed)[0]
        fit = qecid.estimate(circuit, shots, leakage=True)
        covered += [one.leak.low <= 0.005 <= one.leak.high for one in fit.leakage.qubits]
        assert fit.check.fits and fit.leakage.total.low <= 0.02 <= fit.leakage.total.high
        assert "Only the firing rates bound leak" in " ".join(fit.warnings)
        assert fit.leakage.qubits[1].leak.high < 0.007
    assert sum(covered) >= 10


def test_a_leak_past_the_end_of_the_search_is_open_above():
    at = {"leak *": 0.002, "leak 2": 0.7, "seep *": 0.3}
    fit = qecid.estimate(memory(6), qecid.sample(memory(6), leakage=True, at=at, shots=20_000, seed=1), leakage=True)
    assert fit.leakage.qubits[1].leak.high == 1 and "not to be trusted" in " ".join(fit.warnings)


def test_what_cannot_be_learned_gets_no_plan_and_a_marked_share():
    budget = qecid.predict(memory(2), 5000, leakage=True, at={"leak *": 0.01, "seep *": 0.6}, budget=True).budget
    assert not next(row for row in budget if row.name == "leak 0").identifiable
    rates = qecid.plan(memory(4), leakage=True, at={"leak *": 0.01, "seep *": 1}, samples=2000).rates
    assert next(row for row in rates if row.name == "leak 0").shots_needed is None


def test_a_plain_fit_names_the_flag():
    circuit = memory(8)
    shots = leaky_shots(circuit, dict.fromkeys(data_qubits(circuit), (0.01, 0.2)), 30_000, 0)[0]
    assert "--leakage" in " ".join(qecid.estimate(circuit, shots).warnings)
    clean = circuit.compile_detector_sampler(seed=0).sample(30_000)
    assert "--leakage" not in qecid.estimate(circuit, clean).report()


def test_experiments_share_tied_leakage_beside_gates():
    circuits = memory(3), memory(7)
    truth = dict.fromkeys(data_qubits(circuits[0]), (0.008, 0.3))
    shots = [leaky_shots(circuit, truth, 40_000, seed)[0] for seed, circuit in enumerate(circuits)]
    fit = qecid.estimate(list(circuits), shots, leakage=True, ties={"leak": "leak *", "seep": "seep *"}, **PARTS)
    rates = {rate.name: rate for rate in fit.rates}
    for name, true in (("leak", 0.008), ("seep", 0.3)):
        assert rates[name].estimate == pytest.approx(true, abs=3 * rates[name].stderr) and rates[name].stderr < true / 8
    assert all(one.check.fits for one in fit.experiments)


def test_spelling_and_numbering_change_nothing():
    circuit = memory(5)
    shots = leaky_shots(circuit, dict.fromkeys(data_qubits(circuit), (0.01, 0.3)), 5000, 0)[0]
    mirrored = stim.Circuit()
    for one in circuit.flattened():
        targets = [8 - target.value if target.is_qubit_target else target for target in one.targets_copy()]
        mirrored.append(one.name, targets, one.gate_args_copy())
    one, other = (qecid.estimate(own, shots, leakage=True).values for own in (circuit, mirrored))
    assert [one[f"leak {q}"] for q in (0, 2, 4)] == pytest.approx([other[f"leak {q}"] for q in (8, 6, 4)], rel=1e-3)


def test_predict_counts_the_mistakes_that_leakage_causes():
    circuit, options = memory(6), {"leakage": True, "method": "matching"}
    truth = dict.fromkeys(data_qubits(circuit), (0.01, 0.3))
    events, flips = leaky_shots(circuit, truth, 100_000, 3)
    counted = qecid.decode(circuit, events, observables=flips, at=named(truth), **options).logical_error_rate
    predicted = qecid.predict(circuit, 100_000, at=named(truth), budget=True, **options)
    assert predicted.logical_error_rate == pytest.approx(counted, rel=0.08)
    more = qecid.predict(circuit, 400_000, at={"leak *": 0.012, "seep *": 0.3}, **options).logical_error_rate
    less = qecid.predict(circuit, 400_000, at={"leak *": 0.008, "seep *": 0.3}, **options).logical_error_rate
    assert predicted.by_gate()["leakage"] == pytest.approx((more - less) / 0.4, rel=0.25)


@pytest.mark.slow
def test_from_shots_to_files_and_back(request, tmp_path, write):
    run, circuit = request.getfixturevalue("qecid"), write("memory.stim", str(memory(5)))
    rates, shots = write("rates.json", '{"leak *": 0.01, "seep *": 0.3}'), tmp_path / "shots.b8"
    assert run("sample", circuit, "--leakage", "--at", rates, "--shots", 20_000, "--seed", 1, "--out", shots).code == 0
    command = "estimate", circuit, "--leakage", "--in", shots
    fit = run(*command, "--json", "--out", tmp_path / "fit.csv", "--report", tmp_path / "fit.html").json
    assert [one["qubit"] for one in fit["leakage"]] == [0, 2, 4]
    assert all(one["leak"]["low"] < 0.01 < one["leak"]["high"] for one in fit["leakage"])
    assert "qubit 2</td>" in (tmp_path / "fit.html").read_text("utf-8")
    point = qecid.verify(circuit, leakage=True, at=tmp_path / "fit.csv").point
    assert float(point["seep 2"]) == pytest.approx(fit["leakage"][1]["seep"]["estimate"])
    assert "Add --leakage" in run("predict", circuit, "--at", tmp_path / "fit.csv").err
    assert "cannot hold leakage" in run(*command, "--out", tmp_path / "fit.dem").err


@pytest.mark.parametrize(
    ("target", "reason"),
    [("steane", "A code"), (ROOT / "examples/confused.dem", "detector error model"), (memory(1), "only one round")],
)
def test_what_has_no_lasting_qubit_is_refused(target, reason):
    with pytest.raises(qecid.InputError, match=reason):
        qecid.verify(target, leakage=True)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("verify", {"ties": {"p": "*"}}),
        ("estimate", {"shots": np.zeros((9, 8), bool), "rescale": True}),
        ("estimate", {"shots": np.zeros((9, 8), bool), "method": "pij"}),
        ("sample", {"shots": 10}),
        ("symbolic", {}),
    ],
)
def test_what_does_not_go_with_leakage_is_refused(function, options):
    with pytest.raises(qecid.InputError, match="leak"):
        getattr(qecid, function)(memory(3), leakage=True, **options)
