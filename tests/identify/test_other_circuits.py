"""Circuits that are not written as Stim's own are: shared or fresh measure qubits, and noise in other places."""

import re

import pytest
import sinter
import stim
from conftest import ROOT

import qecid
from qecid.model.rounds import notes_on_rounds, rounds_of

DEVICES, STORED = ROOT / "tests/cases/devices", ROOT / "tests/stored"
PARTS = {"noise": "gates", "tie_by": "parts"}


def repetition(rounds, ancilla, *, coordinates=True, resets=True):
    """The checks ZZI and IZZ. `ancilla(round, check)` is the qubit that measures each."""
    lines, results = [], []
    for time in range(rounds):
        lines.append("X_ERROR(0.03) 0 1 2\nTICK")
        for check in range(2):
            qubit = ancilla(time, check)
            lines.append(
                f"CX {check} {qubit}\nTICK\nCX {check + 1} {qubit}\nTICK\n{'MR' if resets else 'M'}(0.03) {qubit}"
            )
            # Without resets, a result also holds the one before it on the same qubit.
            earlier = [number for number, (used, _) in enumerate(results) if used == qubit and not resets][-1:]
            results.append((qubit, {len(results), *earlier}))
            compared = results[-1][1] ^ (results[-3][1] if time else set())
            lines.append(
                f"DETECTOR({check},{time}) " + " ".join(f"rec[{n - len(results)}]" for n in compared) + "\nTICK"
            )
    lines.append("M 0 1 2\nOBSERVABLE_INCLUDE(0) rec[-1]")
    for check in range(2):
        last = " ".join(f"rec[{n - len(results) - 3}]" for n in results[check - 2][1])
        lines.append(f"DETECTOR({check},{rounds}) rec[{check - 3}] rec[{check - 2}] {last}")
    text = "\n".join(lines)
    return stim.Circuit(text if coordinates else re.sub(r"DETECTOR\(\S*\)", "DETECTOR", text))


@pytest.mark.parametrize("rounds", [1, 2, 5])
@pytest.mark.parametrize(
    ("ancilla", "options", "differs"),
    [
        (lambda time, check: 3 + check, {}, False),
        (lambda time, check: 3 + check, {"coordinates": False}, False),
        (lambda time, check: 3 + check, {"resets": False}, False),
        (lambda time, check: 3, {}, True),
        (lambda time, check: 3, {"coordinates": False}, True),
        (lambda time, check: 3, {"resets": False}, True),
        (lambda time, check: 3 + 2 * time + check, {}, None),
        (lambda time, check: 3 + 2 * (time % 2) + check, {}, None),
    ],
)
def test_rounds_do_not_depend_on_which_qubits_measure(rounds, ancilla, options, differs):
    model = qecid.load(repetition(rounds, ancilla, **options))
    assert rounds_of(model) == rounds
    assert bool(notes_on_rounds(model)) == (rounds > 1 if differs is None else differs)


@pytest.mark.parametrize("place", ["", "({check},{time})", "({check},{time}.{check})", "({check},{time}{check}00)"])
def test_a_flag_qubit_or_a_time_for_each_check_hides_no_shared_qubit(place):
    lines = []
    for time, check in ((time, check) for time in range(3) for check in range(2)):
        where = place.format(check=check, time=time)
        lines += [f"X_ERROR(0.01) 0 1 2\nCX 4 3\nCX {check} 3\nCX {check + 1} 3\nCX 4 3\nMR 3 4"]
        lines += [f"DETECTOR{where} rec[-2]" + " rec[-6]" * (time > 0), f"DETECTOR{where.replace('(', '(1')} rec[-1]"]
    model = qecid.load(stim.Circuit("\n".join(lines)))
    assert (rounds_of(model), len(notes_on_rounds(model))) == (3, 1)


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "color_code:memory_xyz", "repetition_code:memory"])
@pytest.mark.parametrize("rounds", [2, 3, 7])
def test_the_usual_circuits_get_no_note(task, rounds):
    noise = {"before_round_data_depolarization": 0.01, "after_reset_flip_probability": 0.01}
    for more in ({}, {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.01}):
        model = qecid.load(stim.Circuit.generated(task, distance=3, rounds=rounds, **noise, **more), **PARTS)
        assert (rounds_of(model), notes_on_rounds(model), model.notes) == (rounds, (), ())


def test_a_rate_a_round_and_leakage_go_by_whole_rounds():
    shared, own = ([repetition(n, ancilla) for n in (2, 4, 8)] for ancilla in (lambda t, c: 3, lambda t, c: 3 + c))
    found, expected = (qecid.predict(circuits, 20_000, method="matching") for circuits in (shared, own))
    assert found.per_round == pytest.approx(expected.per_round, rel=0.01)
    assert "detectors' times" in " ".join(found.notes)
    leaks = {"leak *": 0.01, "seep *": 0.3}
    fired = [
        qecid.sample(one[2], leakage=True, at=leaks, shots=50_000, seed=1).detectors.mean() for one in (shared, own)
    ]
    assert fired[0] == pytest.approx(fired[1], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noise_first", "late_reset_flip"])
def test_noise_apart_from_its_operation_is_still_that_operations(name):
    usual, moved = (qecid.load(DEVICES / f"{one}.stim", **PARTS) for one in ("memory", name))
    assert dict(zip(moved.parameters, moved.rates, strict=True)) == dict(
        zip(usual.parameters, usual.rates, strict=True)
    )
    assert "was taken for that" in " ".join(moved.notes)
    assert qecid.design(moved).rank == qecid.design(usual).rank == 20


def test_noise_first_without_ticks():
    model = qecid.load(DEVICES / "noise_first_no_tick.stim", **PARTS)
    rates = {name: float(rate) for name, rate in zip(model.parameters, model.rates, strict=True) if "CX" in name}
    assert rates == {"CX 0 1": 0.01, "CX 2 3": 0.01, "CX 2 1": 0.011, "CX 4 3": 0.011}


@pytest.mark.parametrize("between", ["\n", "\nTICK\n"])
@pytest.mark.parametrize("ticks", [True, False])
def test_a_whole_surface_code_with_its_noise_first(between, ticks):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=2, after_clifford_depolarization=0.01
    )
    text = re.sub(r"(?m)^(H .*)\n(DEPOLARIZE1.*)$", r"\2\n\1", str(circuit.flattened()))
    text = re.sub(r"(?m)^(CX .*)\n(DEPOLARIZE2.*)$", rf"\2{between}\1", text)
    moved = qecid.load(stim.Circuit(text if ticks else text.replace("TICK", "")), **PARTS)
    assert sorted(moved.parameters) == sorted(qecid.load(circuit, **PARTS).parameters)


def test_two_qubit_noise_of_no_gate_is_named():
    circuit = stim.Circuit("DEPOLARIZE2(0.01) 0 1\nCX 0 1\nDEPOLARIZE2(0.01) 0 1\nM 1\nDETECTOR rec[-1]")
    model = qecid.load(circuit, **PARTS)
    assert (model.parameters, "'idle 0 1'" in model.notes[0]) == (("idle 0 1", "CX 0 1"), True)


def stored_rates(name):
    return {row.split(",")[0]: float(row.split(",")[1]) for row in (STORED / name).read_text().splitlines()[1:]}


def test_version_2_rates_follow_their_noise():
    """That version gave the noise before `CX 2 1` and `CX 4 3` to the two gates before those."""
    stored = stored_rates("noise_first_parts_v2.csv")
    result = qecid.verify(DEVICES / "noise_first_no_tick.stim", at=STORED / "noise_first_parts_v2.csv", **PARTS)
    assert set(map(float, result.point.values())) <= set(stored.values())
    assert float(result.point["M 1"]) == stored["M 1"]
    assert ("format version 2" in " ".join(result.notes), result.warnings) == (True, ())


def test_version_2_leakage_is_converted_to_whole_rounds():
    stored = stored_rates("one_ancilla_leakage_v2.csv")
    at = STORED / "one_ancilla_leakage_v2.csv"
    result = qecid.verify(DEVICES / "one_ancilla_4.stim", leakage=True, at=at, **PARTS)
    assert float(result.point["leak 1"]) == pytest.approx(2 * stored["leak 1"])
    assert float(result.point["seep 1"]) == pytest.approx(1 - (1 - stored["seep 1"]) ** 2)
    assert "converted to whole rounds" in " ".join(result.notes)


def test_version_3_rates():
    result = qecid.verify(DEVICES / "noise_first.stim", at=STORED / "noise_first_parts_v3.csv", **PARTS)
    assert {name: float(rate) for name, rate in result.point.items()} == stored_rates("noise_first_parts_v3.csv")


def test_design_names_missing_ticks():
    assert "has no TICK" in qecid.design(DEVICES / "no_tick.stim").warnings[0]


def blocks(count, rounds):
    """Independent copies of a repetition code without misreads. Each fails in a round if two of its qubits flip."""
    lines = []
    for time in range(rounds):
        lines.append(f"X_ERROR(0.07) {' '.join(map(str, range(3 * count)))}")
        for qubit in (3 * block + offset for block in range(count) for offset in (0, 1)):
            lines.append(
                f"MPP Z{qubit}*Z{qubit + 1}\nDETECTOR({qubit},{time}) rec[-1]" + f" rec[{-1 - 2 * count}]" * (time > 0)
            )
    lines += [f"M {3 * block}\nOBSERVABLE_INCLUDE({block}) rec[-1]" for block in range(count)]
    return stim.Circuit("\n".join(lines))


def test_the_rate_a_round_of_several_observables():
    each = 3 * 0.07**2 - 2 * 0.07**3
    one = qecid.predict(blocks(6, 30), 20_000, rounds=30, method="matching")
    assert one.logical_error_rate > 0.8
    assert one.per_round == pytest.approx(
        sinter.shot_error_rate_to_piece_error_rate(one.logical_error_rate, pieces=30, values=6)
    )
    several = qecid.predict([blocks(6, rounds) for rounds in (2, 8, 16)], 20_000, method="matching")
    for result in (one, several):
        assert (result.per_round, result.per_round_each) == pytest.approx((1 - (1 - each) ** 6, each), rel=0.04)


def test_an_observable_that_no_error_flips_does_not_count():
    result = qecid.predict("repetition:3", 5000, noise="x", at=0.1, repeat=4, rounds=4)
    assert result.per_round == result.per_round_each == pytest.approx(0.028, rel=0.05)
