"""What a circuit's layers, operations and rounds are, and the names of a device's parts."""

from fractions import Fraction

import pytest
import stim
from conftest import ROOT

from qecid.identify import InputError, load, verify
from qecid.model.rounds import rounds_of

CASES = ROOT / "tests/cases/circuits"
TASKS = [
    "repetition_code:memory",
    "surface_code:rotated_memory_x",
    "surface_code:unrotated_memory_z",
    "color_code:memory_xyz",
]
FOUR_RATES = {
    "after_clifford_depolarization": 0.001,
    "before_round_data_depolarization": 0.002,
    "before_measure_flip_probability": 0.004,
    "after_reset_flip_probability": 0.008,
}


def circuit(text):
    return stim.Circuit(text.replace("; ", "\n") + "\nDETECTOR")


def named(model):
    return dict(zip(model.parameters, model.rates, strict=True))


def added(name, **options):
    return load(CASES / f"{name}.stim", add_noise=0.01, **options)


@pytest.mark.parametrize(
    ("one", "other"), [("loop", "loop_flat"), ("repeated_readout", "repeated_readout_ticks"), ("spp", "sqrt_zz")]
)
def test_the_same_added_noise(one, other):
    assert named(added(one)) == named(added(other))
    assert named(added(one, noise="gates", tie_by="parts")) == named(added(other, noise="gates", tie_by="parts"))


def test_added_noise_counted_by_hand():
    assert added("loop", noise="gates").num_parameters == 5 + 4 * (3 + 3 + 4) + 3 * 3 + 3
    assert added("pair_measurements").num_errors == 3 * 6 + 2 * 5
    flip, idle = 1 - 2 * 0.01, 1 - 4 / 3 * 0.01
    assert float(added("wait").rates[0]) == pytest.approx((1 - flip**2 * idle**100) / 2)
    assert float(added("own_readout").rates[0]) == pytest.approx((1 - flip**3 * (1 - 2 * 0.001)) / 2)


@pytest.mark.parametrize(
    ("text", "idle_steps"),
    [
        ("R 0 1; TICK; TICK; M 0 1", 2),
        ("TICK; R 0 1; TICK; M 0 1; TICK", 0),
        ("R 0 1; TICK; CX sweep[0] 1; TICK; M 0 1", 0),
        ("R 0 1; TICK; I 0; TICK; M 0 1", 2),
        ("R 0 1; TICK; X_ERROR(0.1) 0 1; TICK; X_ERROR(0.1) 0 1; TICK; M 0 1", 0),
        ("R 0 1; TICK; DEPOLARIZE1(0.1) 0; TICK; M 0 1", 2),
        ("MZZ 0 1 1 2 0 1 1 2", 6),
    ],
)
def test_what_takes_time(text, idle_steps):
    model = load(circuit(text), add_noise=0.01, noise="gates")
    assert sum(location.tag == "idle" for location in model.locations) == idle_steps


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("X_ERROR(.1) 0; MR 0; X_ERROR(.1) 0; X_ERROR(.1) 0; MR(.1) 0", "M 0; R 0; M 0 X_ERROR"),
        ("XCZ 1 0; DEPOLARIZE2(.1) 1 0; DEPOLARIZE2(.1) 0 1", "CX 0 1; idle 0 1"),
        ("CX 0 1 1 2; DEPOLARIZE2(.1) 0 1 1 2", "CX 0 1; CX 1 2"),
        ("CX 0 1; DEPOLARIZE1(.1) 0; MR 1; DEPOLARIZE1(.1) 0", "CX 0 1 DEPOLARIZE1 0; idle 0"),
        ("CX 0 1; MR 1; DEPOLARIZE1(.1) 0", "idle 0"),
        ("H 0; X_ERROR(.1) 0; Z_ERROR(.1) 0; TICK; M 0", "H 0 X_ERROR; H 0 Z_ERROR"),
        ("H 0; TICK; DEPOLARIZE1(.1) 0 1; TICK; X_ERROR(.1) 0; TICK; M 0", "H 0; idle 1; M 0"),
        (
            "M 0; DEPOLARIZE1(.1) 1 1; TICK; R 0; DEPOLARIZE1(.1) 1",
            "idle 1 during M; idle 1 during M #2; idle 1 during R",
        ),
        ("H 0; DEPOLARIZE1(.1) 1; TICK; CZ 0 2; DEPOLARIZE1(.1) 1", "idle 1 during one-qubit gates; idle 1"),
        ("X_ERROR(.1) 0; MPP(.1) Z1*Z0 X2*Y3", "idle 0 X_ERROR; MZZ 0 1; MPP X2*Y3"),
        ("X_ERROR(.1) 0; TICK; TICK; Z_ERROR(.1) 0; M 0", "idle 0 X_ERROR; idle 0 before M Z_ERROR"),
        ("H 0 1; DEPOLARIZE2(.1) 1 0", "H 0 DEPOLARIZE2 0 1"),
    ],
)
def test_parts(text, parts):
    assert "; ".join(load(circuit(text), noise="gates", tie_by="parts").parameters) == parts


def test_a_two_qubit_channel_is_named_in_the_order_of_its_gate():
    rates = named(load(circuit(f"CZ 1 0; PAULI_CHANNEL_2(0.5{', 0' * 14}) 1 0"), noise="gates", tie_by="parts"))
    assert [name for name, rate in rates.items() if rate] == ["CZ 0 1:XI"]


@pytest.mark.parametrize(
    ("name", "keys", "names"),
    [
        ("phenomenological", "operation", ("idle", "MR", "M")),
        ("mpad", "operation,gate", ("MPAD MPAD", "X DEPOLARIZE1")),
        ("else_chain", "operation", ("CX",)),
        ("tag", "tag", ("a]b",)),
    ],
)
def test_no_operation_is_blamed_for_anothers_noise(name, keys, names):
    assert load(CASES / f"{name}.stim", noise="gates", tie_by=keys).parameters == names


def test_a_tag_has_one_spelling():
    assert load(CASES / "tag.stim", tie_by="tag").parameters == ("a]b",)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gates", None])
@pytest.mark.parametrize("task", TASKS)
def test_parts_merge_no_different_rates_at_any_length(task, noise):
    models = [
        load(stim.Circuit.generated(task, distance=3, rounds=rounds, **FOUR_RATES), noise=noise, tie_by="parts")
        for rounds in (3, 12, 15)
    ]
    assert all(None not in model.rates for model in models)
    assert named(models[1]) == pytest.approx(named(models[2]))
    assert [rounds_of(model) for model in models] == [3, 12, 15]


@pytest.mark.slow
def test_parts_of_other_groups_circuits(shared):
    paths = [
        *(shared / "data").glob("circuits/col*.stim"),
        *(shared / "data").glob("sycamore/d3_r[01]*/circuit_noisy.stim"),
    ]
    for path in paths:
        assert None not in load(path, noise="gates", tie_by="parts").rates + load(path, tie_by="parts").rates
    folder = shared / "data/sycamore/d3_r03_center_3_5"
    rates = named(load(folder / "circuit_noisy.stim", noise="gates", tie_by="parts"))
    assert (rates["CZ 9 14"], rates["idle 15 during M"]) == (Fraction("0.00984739"), Fraction("0.0365004"))
    ideal = verify(folder / "circuit_ideal.stim", add_noise=0.001, noise="gates", tie_by="operation,qubits")
    assert (ideal.rank, ideal.num_parameters) == (80, 96)


@pytest.mark.parametrize(
    ("name", "axis"), [("time_last", "second"), ("numbered_by_ancilla", "second"), ("time_only", "first")]
)
def test_which_coordinate_is_time(name, axis):
    model = load(CASES / f"{name}.dem", tie_by="place")
    assert sorted(100 * rate for rate in model.rates) == [1, 2, 2, 3, 4, 4, 6]
    assert f"{axis} coordinate was taken for time" in model.notes[0]


def test_time_may_come_first_or_not_at_all():
    lines = [f"error(0.0{1 + x}) D{5 * t + x} D{5 * t + x + 1}" for t in range(3) for x in range(4)]
    places = [f"detector({t}, {x}) D{5 * t + x}" for t in range(3) for x in range(5)]
    ends = [f"error(0.1) D{5 * t} L0\nerror(0.1) D{5 * t + 4}" for t in range(3)]
    assert load(stim.DetectorErrorModel("\n".join(lines + places + ends)), tie_by="place").num_parameters == 6
    one_round = stim.DetectorErrorModel("\n".join([*lines[:4], ends[0], *(f"detector({x}, 0) D{x}" for x in range(5))]))
    with pytest.raises(InputError, match="counts the rounds"):
        load(one_round, tie_by="parts")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("I_ERROR[loss](0.2) 0", "I_ERROR[loss]"),
        ("S[T] 0", "S[T]"),
        ("HERALDED_ERASE(0.1) 0", "1 herald that no detector reads"),
        ("Z_ERROR(0) 0", "rate 0"),
    ],
)
def test_what_is_ignored_is_noted(text, note):
    plain = "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]"
    assert any(note in line for line in load(stim.Circuit(f"{text}\n{plain}")).notes)
    assert not load(stim.Circuit(plain)).notes


def test_gauge_detectors_are_named():
    with pytest.raises(InputError, match=r"D0, D1: .*gauge detectors.*--allow_gauge_detectors"):
        load(CASES / "gauge.stim")
