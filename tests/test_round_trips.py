"""Whatever `estimate` writes, under any flag that changes the model, every command that takes rates takes back."""

import inspect
import json

import pytest
import stim
from conftest import ROOT

import qecid as library
from qecid import InputError

MEMORY = str(ROOT / "tests/cases/devices/memory.stim")
PARTS = {"noise": "gates", "tie_by": "parts"}
# For each keyword of `load` that changes the model, targets with keywords that use it.
MODELS = {
    "noise": [("repetition:3", {"noise": "depolarizing"}), (MEMORY, {"noise": "gates"})],
    "measurement_noise": [("repetition:3", {"measurement_noise": True})],
    "levels": [("repetition:2", {"noise": "x", "levels": 2})],
    "ties": [("repetition:3", {"ties": {"+α p": ["q[01]:X"]}}), (MEMORY, {"ties": {"first": ["D0*"]}})],
    "tie_by": [(MEMORY, PARTS), (MEMORY, {"tie_by": "parts"}), (MEMORY, {"noise": "gates", "tie_by": "gate,rate"})],
    "add_noise": [(MEMORY, {"add_noise": 0.002}), (MEMORY, {"add_noise": 0.002, **PARTS})],
    "pairs": [("repetition:3", {"pairs": "all"})],
    "weight": [("repetition:3", {"weight": 2})],
    "within": [("repetition:3", {"weight": 2, "within": "all"})],
    "repeat": [("repetition:3", {"measurement_noise": True, "repeat": 2})],
    "final_round": [("repetition:3", {"measurement_noise": True, "final_round": True})],
    "leakage": [(MEMORY, {"leakage": True, **PARTS})],
}


def as_flags(options):
    for key, value in options.items():
        if key == "ties":
            yield from (f"--tie={name}={','.join(patterns)}" for name, patterns in value.items())
        else:
            yield from [f"--{key.replace('_', '-')}", *([] if value is True else [value])]


def test_every_keyword_has_a_row():
    only_say_what_to_read = {"target", "hx", "hz", "layout", "alist_order"}
    assert set(inspect.signature(library.load).parameters) - only_say_what_to_read == set(MODELS)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "options"), [row for rows in MODELS.values() for row in rows], ids=str)
def test_a_fit_comes_back(qecid, tmp_path, target, options):
    model, flags = library.load(target, **options), [target, *as_flags(options)]
    shots = tmp_path / "shots.b8"
    assert qecid("sample", *flags, "--at", 0.01, "--shots", 3000, "--seed", 1, "--out", shots).code == 0
    fit = library.estimate(model, shots)
    forms = {"fit": fit, "values": fit.values, "to_json": fit.to_json(), "parsed": json.loads(fit.text_as("json"))}
    for ending in ["json", "csv", "json.gz"] + ["dem"] * (model.kind == "dem" and not model.leakage):
        fit.save(forms.setdefault(ending, tmp_path / f"fit.{ending}"))
    forms |= {"to_dem": fit.to_dem()} if "dem" in forms else {}
    for name, form in forms.items():
        point = library.verify(model, at=form).point
        assert {key: float(rate) for key, rate in point.items()} == pytest.approx(fit.values, rel=1e-9), name

    takers = {
        "sample": ["--shots", 5, "--at"],
        "decode": ["--in", shots, "--json", "--at"],
        "predict": ["--shots", 1000, "--at"],
        "plan": ["--samples", 1000, "--at"],
        "estimate": ["--in", shots, "--init"],
        **({} if model.leakage else {"track": ["--in", shots, "--every", 3000, "--init"]}),
    }
    for command, more in takers.items():
        outcome = qecid(command, *flags, *more, forms["csv"])
        assert (outcome.code, "Not used" in outcome.out + outcome.err) == (0, False), (command, outcome.err)
    if model.kind == "gates":
        fit.save(tmp_path / "fit.stim")
        assert qecid("decode", tmp_path / "fit.stim", "--in", shots, "--json").code == 0


def test_rates_that_cannot_serve_get_the_true_cause(tmp_path):
    shots = library.sample(MEMORY, shots=2000, seed=1)
    of_gates, untied = library.estimate(MEMORY, shots, **PARTS), library.estimate(MEMORY, shots)
    of_gates.save(tmp_path / "fit.dem")
    shorter = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=1, after_clifford_depolarization=0.01)
    for target, options, rates, cause in [
        (MEMORY, PARTS, tmp_path / "fit.dem", "errors of many gates have merged"),
        (MEMORY, PARTS, of_gates.to_dem(), "errors of many gates have merged"),
        (MEMORY, PARTS, of_gates.to_circuit(), "give it as the target"),
        (MEMORY, {}, of_gates, "--noise gates"),
        (shorter, {}, untied, "--tie-by parts"),
    ]:
        with pytest.raises(InputError, match=cause):
            library.verify(target, at=rates, **options)


def test_designed_circuits_without_observables_are_left_out(tmp_path):
    bare = stim.Circuit("R 0\nX_ERROR(0.004) 0\nTICK\nX_ERROR(0.02) 0\nM 0\nDETECTOR rec[-1]")
    alone = library.predict(MEMORY, 2000, **PARTS)
    both = library.predict([MEMORY, bare], 2000, **PARTS)
    assert [one.logical_error_rate for one in both.experiments.values()] == [alone.logical_error_rate]
    assert "experiment 2 is left out" in " ".join(both.notes)
    shots = [library.sample(one, shots=500, seed=1) for one in (MEMORY, bare)]
    for given in (shots, shots[:1]):
        assert list(library.decode([MEMORY, bare], given, **PARTS).experiments) == ["memory.stim"]


@pytest.mark.parametrize(
    ("given", "name"),
    [("CNOT 0 1", "CX 0 1"), ("xcz 1 0", "CX 0 1"), ("CZ 3 2", "CZ 2 3"), ("ZCZ 3 2", "CZ 2 3"), ("MZ 1", "M 1")],
)
def test_a_gate_may_go_by_any_of_its_names(given, name):
    circuit = (
        "CX 0 1\nDEPOLARIZE2(0.01) 0 1\nCZ 2 3\nDEPOLARIZE2(0.01) 2 3\nM(0.01) 1 3\nDETECTOR rec[-1]\nDETECTOR rec[-2]"
    )
    result = library.verify(stim.Circuit(circuit), at={given: 0.25}, ask=f"rate({given})", **PARTS)
    assert [key for key, rate in result.point.items() if rate == 0.25] == [name]
    assert result.answers[0].value == 0.25


def test_a_pauli_turns_with_its_qubits_and_a_control_does_not():
    rates = ", ".join(["0.001"] * 15)
    circuit = stim.Circuit(
        f"CZ 0 1\nPAULI_CHANNEL_2({rates}) 0 1\nCX 0 1\nDEPOLARIZE2(0.01) 0 1\nM 0\nDETECTOR rec[-1]"
    )
    result = library.verify(circuit, at={"CZ 1 0:XZ": 0.25}, **PARTS)
    assert [key for key, rate in result.point.items() if rate == 0.25] == ["CZ 0 1:ZX"]
    with pytest.raises(InputError, match="CX 1 0"):
        library.verify(circuit, at={"CX 1 0": 0.25}, **PARTS)
