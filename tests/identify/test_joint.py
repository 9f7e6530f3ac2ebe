"""Several experiments as one model."""

import re

import oracle
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from qecid.identify import InputError, joint, load, verify
from qecid.identify.ranks import random_point
from qecid.proofs import certify, check
from qecid.proofs.testing import noise_models

PARTS = {"noise": "gates", "tie_by": "parts"}
NOISE = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.02}


def surface(rounds=2):
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=2, rounds=rounds, **NOISE)


def renumbered(circuit):
    """Qubit q becomes 20 − q."""
    changed = stim.Circuit()
    for instruction in circuit.flattened():
        targets = [20 - t.value if t.is_qubit_target else t for t in instruction.targets_copy()]
        changed.append(instruction.name, targets, instruction.gate_args_copy())
    return changed


@settings(max_examples=settings().max_examples // 3)
@given(st.lists(noise_models(max_channels=3), min_size=2, max_size=3))
def test_the_rank_is_that_of_the_stacked_jacobians(models):
    model = joint(models)
    rates = dict(zip(model.parameters, random_point(model, "another"), strict=True))
    stacked = {name: {} for name in model.parameters}
    ranks = []
    for number, own in enumerate(models):
        for name, column in oracle.jacobian_columns(own, rates).items():
            stacked[name] |= {(number, syndrome): entry for syndrome, entry in column.items()}
        ranks.append(oracle.rank(stacked.values()))
    result = verify(model, at="generic")
    assert result.rank == ranks[-1] == verify(models[::-1], at="generic").rank
    assert [one.adds for one in result.experiments] == [b - a for a, b in zip([0, *ranks], ranks, strict=False)]


def test_questions_ranges_and_certificates():
    codes = ["ZZI", "IZZ"]
    with pytest.raises(InputError, match="with commas"):
        joint(codes)
    model = joint([load([code], noise="x") for code in codes])
    result = verify(model, at=0.01, ask="w(q0:X) - w(q2:X)", ranges=True)
    assert (result.rank, result.answers[0].learnable) == (2, True)
    assert result.ranges[1].high == pytest.approx(2 * 0.01 * 0.99)
    assert check(certify(result), model, at=0.01)
    assert not check(certify(result), joint([load([code], noise="x") for code in codes[::-1]]), at=0.01)


def test_coordinates_name_one_chip_however_it_is_numbered():
    circuits = [surface(), renumbered(surface())]
    for keys in ("parts,coords", "operation,coords", "gate,coords"):
        alone, other = (load(circuit, noise="gates", tie_by=keys) for circuit in circuits)
        assert alone.parameters == other.parameters and any("(2,2)" in name for name in alone.parameters)
        result = verify(circuits, noise="gates", tie_by=keys)
        assert result.num_parameters == alone.num_parameters and not result.warnings
    shifted = stim.Circuit(re.sub(r"QUBIT_COORDS\(1, 1\)", "QUBIT_COORDS(9, 9)", str(surface())))
    assert "--tie-by parts,coords" in verify([surface(), shifted], **PARTS).warnings[0]
    with pytest.raises(InputError, match="qubit 0 has none"):
        load(stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]"), noise="gates", tie_by="coords")


def test_names_that_agree_by_accident_or_not_at_all():
    assert "only by accident" in verify([surface(2), surface(3)], noise="gates").warnings[0]
    apart = [load("steane", noise="x"), load("steane", noise="z")]
    assert "no rate is shared" in verify(apart).warnings[0]


def test_a_short_wait_is_not_shared_with_a_long_one():
    short = stim.Circuit("R 0 1 2\nTICK\nX 0 1\nTICK\nM 0 1 2\nDETECTOR rec[-1]")
    long = stim.Circuit("R 0 1 2\nTICK\nCX 0 1\nTICK\nM 0 1 2\nDETECTOR rec[-1]")
    assert "idle 2" in load(short, add_noise=0.01, **PARTS).parameters
    first, second = joint([short, long], add_noise=0.01, **PARTS).experiments
    assert "idle 2 during one-qubit gates" in first.model.parameters and "idle 2" not in first.model.parameters
    assert "idle 2" in second.model.parameters
    point = verify(short, add_noise=0.01, at={"idle 2": 0.2, "idle 2 during one-qubit gates": 0.1}, **PARTS).point
    assert float(point["idle 2"]) == 0.1


def test_flags_may_come_with_the_list_or_after_it():
    circuits = [surface(2), surface(3)]
    names = joint(circuits, ties={"m": "M *"}, **PARTS).parameters
    assert "m" in names and load(joint(circuits), ties={"m": "M *"}, **PARTS).parameters == names


def test_a_file_of_experiments(write, qecid):
    write("a.stim", str(surface(2))), write("b.stim", str(surface(3)))
    path = write("all.toml", '[[experiment]]\ntarget = "a.stim"\nname = "short"\n[[experiment]]\ntarget = "b.stim"\n')
    found = qecid("verify", path, "--noise", "gates", "--tie-by", "parts", "--json").json
    assert [one["name"] for one in found["experiments"]] == ["short", "b.stim"]
    assert found["cures"][0]["design"] and "qecid design" in found["cures"][0]["description"]
    assert "takes one experiment" in qecid("track", path, "--in", "-").err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[experiment]\ntarget = "steane"', "double brackets"),
        ('[[experiment]]\nshots = "a.01"', "experiment 1: it has no target"),
        ('[[experiment]]\ntarget = "steane"\nshot = "a.01"', "Did you mean 'shots'"),
        ('[[experiment]]\ntarget = "steane"\nrounds = 0', "at least 1"),
        ('[[experiment]]\ntarget = "steane"\nshots = 1000', "a path in quotes"),
        ('noise = "x"\n[[experiment]]\ntarget = "steane"', "outside any"),
        ('[[experiment]]\ntarget = "all.toml"', "list of experiments itself"),
        ('[[experiment]]\ntarget = "lost.stim"', "lost.stim: no such file"),
        ('[[experiment]]\ntarget = "shor"\nname = "a"\n[[experiment]]\ntarget = "shor"\nname = "a"', "its own name"),
        ('format_version = 2\n[[experiment]]\ntarget = "steane"', "Upgrade qecid"),
    ],
)
def test_bad_files_of_experiments(write, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(write("all.toml", text))
