"""`tie_by`, `add_noise` and `pairs`."""

import pytest
import stim

from qecid.estimator import estimate, sample
from qecid.identify import InputError, load, verify

NOISE = {
    "after_clifford_depolarization": 0.004,
    "before_round_data_depolarization": 0.003,
    "before_measure_flip_probability": 0.002,
    "after_reset_flip_probability": 0.001,
}


def memory(rounds, task="surface_code:rotated_memory_z", **noise):
    return stim.Circuit.generated(task, distance=3, rounds=rounds, **noise)


def test_names(write):
    text = (
        "R 0 1\nX_ERROR(0.1) 0\nCX 1 0\nDEPOLARIZE2[a](0.25) 1 0\nDEPOLARIZE2(0.125) 0 1\nX_ERROR(0.1) "
        "1\nM(1e-5) 0 1\nDETECTOR rec[-1]"
    )
    names = {
        "gate,qubits": ("X_ERROR 0", "DEPOLARIZE2 0 1", "X_ERROR 1", "M 0", "M 1"),
        "rate,gate": ("0.1 X_ERROR", "0.25 DEPOLARIZE2", "0.125 DEPOLARIZE2", "1e-05 M"),
        "tag": ("untagged", "a"),
        "operation,gate": ("R X_ERROR", "CX DEPOLARIZE2", "idle DEPOLARIZE2", "M X_ERROR", "M M"),
    }
    assert {keys: load(write("c.stim", text), noise="gates", tie_by=keys).parameters for keys in names} == names
    assert load("steane", tie_by="pauli", measurement_noise=True).parameters == ("X", "Y", "Z", "m")
    assert load("repetition:2", noise="xz", pairs="all", tie_by=["qubits"]).parameters == ("q0", "q1", "q0 q1")
    dem = write(
        "m.dem", "error[a](0.1) D0\nerror[b](0.1) D1\nerror[a](0.2) D0 D1\ndetector(5, 0) D0\ndetector(5, 1) D1"
    )
    names = {"place": ("(5)+0", "(5)+0 (5)+1"), "rate": ("0.1", "0.2"), "tag": ("a", "b")}
    assert {keys: load(dem, tie_by=keys).parameters for keys in names} == names


def test_operations_of_stims_own_circuits():
    model = load(memory(3, **NOISE), noise="gates", tie_by="operation,rate")
    assert set(model.parameters) == {"R 0.001", "idle 0.003", "H 0.004", "CX 0.004", "MR 0.002", "MR 0.001", "M 0.002"}


@pytest.mark.parametrize("options", [{"noise": "gates", "tie_by": "gate,qubits"}, {"tie_by": "place"}])
def test_a_fit_carries_over_to_another_length(options, tmp_path):
    short, long = (memory(rounds, "repetition_code:memory", **NOISE) for rounds in (4, 9))
    fitted = estimate(short, sample(short, shots=20_000, seed=1), **options)
    fitted.save(tmp_path / "fit.json")
    point = verify(long, at=tmp_path / "fit.json", **options).point
    assert {name: float(rate) for name, rate in point.items()} == fitted.values


def test_the_fitted_circuit_is_the_fitted_model(write, qecid, tmp_path):
    text = """R 0 1 2
    REPEAT 2 {
        PAULI_CHANNEL_1[t](0.01, 0.02, 0.03) 0 1
        E(0.05) X0 X1
        ELSE_CORRELATED_ERROR(0.1) X2
        DEPOLARIZE2(0.04) 1 2
        MPP(0.02) Z0*Z1 !Z2
        DETECTOR(0.123456789) rec[-1]
        DETECTOR rec[-2]
    }"""
    model, out = load(write("c.stim", text), noise="gates"), tmp_path / "fitted.stim"
    fitted = estimate(model, sample(model, shots=5000, seed=1))
    fitted.save(out)
    again = load(out, noise="gates")
    assert [float(rate) for rate in again.rates] == pytest.approx(list(fitted.values.values()), rel=1e-12)
    assert (again.detectors != model.detectors).nnz == 0
    assert fitted.to_circuit().without_noise() == model.circuit.flattened().without_noise()
    assert "[t]" in out.read_text()
    assert "--noise gates" in qecid("estimate", tmp_path / "c.stim", "--in", "none.01", "--out", out).err


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "repetition_code:memory"])
def test_added_noise_is_stims_own_apart_from_idling(task):
    noisy = load(memory(4, task), add_noise="0.1%").circuit
    assert noisy.without_noise().flattened() == memory(4, task).flattened()
    busy = stim.Circuit("\n".join(line for line in str(noisy).split("\n") if "[idle]" not in line))
    everywhere = dict.fromkeys(set(NOISE) - {"before_round_data_depolarization"}, 0.001)
    assert load(busy).rates == pytest.approx(load(memory(4, task, **everywhere)).rates)
    assert {"idle", "CX", "MR"} <= set(load(memory(4, task), add_noise=0.001, noise="gates", tie_by="tag").parameters)


def test_idle_qubits_feedback_and_qubits_that_are_measured_twice():
    ideal = stim.Circuit("R 0 1 2\nTICK\nH 1\nCX sweep[0] 2\nTICK\nM 0\nTICK\nM 0\nDETECTOR rec[-1] rec[-2]")
    noisy = str(load(ideal, add_noise=0.01).circuit)
    assert "CX sweep[0] 2\nDEPOLARIZE1[idle](0.01) 0 2\nTICK\nM[M](0.01) 0\n" in noisy
    assert "X_ERROR[M](0.01) 0\nM 0" in noisy


@pytest.mark.parametrize(
    ("name", "within_checks", "of_all"),
    [
        ("five-qubit", (15, 105), (15, 105)),
        ("steane", (63, 156), (63, 210)),
        ("toric:5", (1800, 1950), (11_025, 11_175)),
        ("gross", (14_040, 14_040), (93_096, 93_096)),
    ],
)
def test_pairs(name, within_checks, of_all):
    results = [verify(name, pairs=pairs) for pairs in ("checks", "all")]
    assert [(result.rank, result.num_parameters) for result in results] == [within_checks, of_all]


@pytest.mark.parametrize(
    "text", ["3 0\n1,2", "first,second\nq0,q3\nq1,q2\nq3,q0", "[[0, 3], [1, 2]]", "0-3 # near\n\n1 2"]
)
def test_pairs_from_a_file(write, text):
    model = load("five-qubit", pairs=write("pairs.txt", text))
    assert model.parameters == load("five-qubit", pairs=[(0, 3), (1, 2)]).parameters
    syndrome = model.detectors[[model.parameters.index("q0:X q3:Z")]].toarray()[0]
    assert (tuple(syndrome), model.num_parameters) == (model.code.syndrome("XIIZI"), 33)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("steane", {"tie_by": "gate"}, "Choices: qubits, pauli"),
        ("steane", {"tie_by": ""}, "unknown key"),
        (memory(2, **NOISE), {"tie_by": "gate"}, "Add --noise gates"),
        (stim.DetectorErrorModel("error(0.1) D0"), {"tie_by": "place"}, "coordinates"),
        ("steane", {"add_noise": 0.01}, "for a Stim circuit"),
        (memory(2), {"add_noise": 0.9}, "at most 1/2"),
        (memory(2), {}, "--add-noise"),
        (memory(2, **NOISE), {"pairs": "all"}, "does not apply"),
        ("steane", {"pairs": [(0, 7)]}, "from 0 to 6"),
        ("steane", {"pairs": [(1, 1)]}, "different"),
        ("steane", {"pairs": "near"}, "checks, all or a file"),
        ("toric:100", {"pairs": "all"}, "too large"),
    ],
    ids=range(12),
)
def test_what_does_not_apply(target, options, message):
    with pytest.raises(InputError, match=message):
        load(target, **options)


@pytest.mark.parametrize("row", ["#REF!,1", "#N/A\t1", "#DIV/0! 1", "#VALUE!"])
def test_a_spreadsheets_error_is_no_comment(write, row):
    path = write("table.csv", f"0,1\n{row}\n")
    for options in ({"target": "steane", "pairs": path}, {"hz": path}):
        with pytest.raises(InputError, match=r"line 2: #.* is a spreadsheet's error"):
            load(**options)
