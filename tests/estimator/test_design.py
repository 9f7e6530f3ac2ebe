"""`design`, against Stim and a rank found from Stim's own error analysis."""

import numpy as np
import pytest
import stim

import qecid
from qecid.model.circuit_changes import Changeable, only_readouts, shortened

PARTS = {"noise": "gates", "tie_by": "parts"}
NOISE = {
    "after_clifford_depolarization": 0.002,
    "before_round_data_depolarization": 0.003,
    "before_measure_flip_probability": 0.01,
    "after_reset_flip_probability": 0.004,
}


def generated(kind="surface_code:rotated_memory_z", rounds=3, **noise):
    return stim.Circuit.generated(kind, distance=3, rounds=rounds, **noise)


def operations(circuit):
    found = set()
    for instruction in circuit.without_noise().flattened():
        gate = stim.gate_data(instruction.name)
        if gate.is_unitary or gate.is_reset or gate.produces_measurements:
            names = {gate.name, gate.inverse.name} if gate.is_unitary else {gate.name, gate.name.replace("MR", "M")}
            found |= {(name, *map(str, group)) for name in names for group in instruction.target_groups()}
    return found


def rank_by_stim(circuits):
    """Added noise is tagged by its operation, and Stim keeps errors with different tags apart."""
    columns = {}
    for number, circuit in enumerate(circuits):
        tagged = stim.Circuit()
        for instruction in qecid.load(circuit, add_noise=1e-9).circuit.flattened():
            if not instruction.tag:
                tagged.append(instruction)
            for group in instruction.target_groups() if instruction.tag else ():
                name = f"{instruction.tag} {sorted(target.value for target in group)}".replace("]", "")
                tagged.append(stim.CircuitInstruction(instruction.name, group, instruction.gate_args_copy(), tag=name))
        for error in tagged.detector_error_model(flatten_loops=True):
            syndrome = tuple(
                target.val
                for target in error.targets_copy()
                if error.type == "error" and target.is_relative_detector_id()
            )
            if syndrome:
                column = columns.setdefault(error.tag, {})
                column[number, syndrome] = column.get((number, syndrome), 0) + 1e9 * error.args_copy()[0]
    rows = {row for column in columns.values() for row in column}
    return np.linalg.matrix_rank([[column.get(row, 0) for row in rows] for column in columns.values()], tol=1e-5)


@pytest.mark.parametrize(
    "circuit",
    [
        generated(rounds=6, **NOISE),
        generated("color_code:memory_xyz", rounds=4, **NOISE),
        qecid.circuit("five-qubit", add_noise=0.001),
        stim.Circuit(
            "RX 0 1\nS 0\nH 0\nCY 0 1\nDEPOLARIZE2(0.01) 0 1\nTICK\nCY 0 1\nH 0\nS_DAG 0\nTICK\n"
            "MPP(0.01) X0*X1 X0\nDETECTOR rec[-1]\nCZ rec[-2] 1\nDETECTOR rec[-2]"
        ),
    ],
)
@pytest.mark.parametrize("measures_twice", [False, True])
def test_changes_keep_what_a_circuit_computes(circuit, measures_twice):
    changeable = Changeable(circuit)
    assert (
        changeable.written({}, measures_twice=False)
        .circuit.detector_error_model()
        .approx_equals(circuit.flattened().detector_error_model(), atol=1e-12)
    )
    changed = changeable.written(dict.fromkeys(changeable.changes, 2), measures_twice=measures_twice).circuit
    for made in (changed, only_readouts(circuit), shortened(circuit)):
        assert not made.without_noise().compile_detector_sampler().sample(50, append_observables=True).any()
        assert operations(made) <= operations(circuit)
    assert changed.num_observables == circuit.num_observables
    added = changed.num_measurements - circuit.num_measurements
    assert changed.num_detectors - circuit.num_detectors == added and (added > 0) == measures_twice


def test_long_circuits_are_searched_at_a_few_rounds():
    assert shortened(generated(rounds=50)).num_detectors <= generated(rounds=4).num_detectors


def test_the_rank_agrees_with_stim():
    memory = generated("repetition_code:memory")
    found = qecid.design(memory, add_noise=0.001, tie_by="tag,qubits")
    assert found.before.rank == rank_by_stim([memory]) < found.rank == rank_by_stim([memory, *found.circuits])
    assert all(circuit == circuit.without_noise() for circuit in found.circuits)


@pytest.mark.slow
def test_a_noisy_circuit_keeps_its_rates(qecid, write, tmp_path):
    path = write("memory.stim", str(generated(**NOISE)))
    found = qecid("design", path, "--out", tmp_path / "extra", "--json", "--certificate", tmp_path / "c.json")
    (added,) = found.json["experiments"]
    assert (found.code, found.json["rank"], found.json["parameters"], found.json["unidentifiable"]) == (0, 71, 71, [])
    assert added["changes"] and added["share"] + found.json["given"][0]["share"] == pytest.approx(1)
    flags = "--noise", "gates", "--tie-by", "parts"
    again = qecid("verify", path, added["file"], *flags)
    assert again.code == 0 and "at the given rates" in again.out and not again.err
    assert qecid("check", tmp_path / "c.json", path, added["file"], *flags).code == 0
    assert "are enough" in qecid("design", path, added["file"], *flags).out


def test_only_what_is_asked():
    memory = generated(**NOISE)
    assert not qecid.design(memory, ask="w(M 2) + w(R 2) - w(R 2) - w(M 2) + rate(CX 2 3)").circuits
    found = qecid.design(memory, ask="rate(M 2)")
    assert len(found.circuits) == 1 and found.verification.answers[0].learnable


def test_a_wait_has_the_noise_of_every_qubit_that_idles():
    changeable = Changeable(generated("repetition_code:memory", **NOISE))
    wait = next(change for change in changeable.changes if change.action == "wait")
    assert "TICK\nDEPOLARIZE1(0.003) 0 2 4\nTICK" in str(changeable.written({wait: 1}, measures_twice=False).circuit)


def test_gates_that_are_not_their_own_inverse():
    circuit = stim.Circuit("R 0\nTICK\nS 0\nTICK\nC_ZYX 0\nTICK\nMY 0\nDETECTOR rec[-1]")
    assert qecid.design(circuit, add_noise=0.01, ask="rate(S 0)").verification.answers[0].learnable
    with pytest.raises(qecid.InputError, match="Leave --add-noise out"):
        qecid.design(generated(**NOISE), add_noise=0.01)


def test_what_stays_confused_is_said():
    circuit = stim.Circuit("R 0\nTICK\nX 0\nX_ERROR(0.01) 0\nZ_ERROR(0.01) 0\nTICK\nM(0.01) 0\nDETECTOR rec[-1]")
    assert "X 0 Z_ERROR: no detector sees these" in qecid.design(circuit).report()


@pytest.mark.parametrize(("target", "message"), [("steane", "gates of a Stim circuit"), (generated(), "has no noise")])
def test_refusals(target, message):
    with pytest.raises(qecid.InputError, match=message):
        qecid.design(target)


@pytest.mark.slow
def test_sycamore_needs_one_more_circuit(shared):
    path = shared / "data/sycamore/d3_r03_center_3_5/circuit_ideal.stim"
    found = qecid.design(path, add_noise=0.001, tie_by="operation,qubits")
    assert (found.before.rank, found.before.num_parameters, len(found.circuits)) == (80, 96, 1)
    assert found.verification.identifiable
