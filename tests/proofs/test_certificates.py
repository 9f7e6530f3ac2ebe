"""Certificates: true ones pass, and changed ones fail on their mathematics, not just on their checksum."""

import ast
import copy
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import stim
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from models import model_of, models, models_with_rates

from qecid.identify import InputError, verify
from qecid.proofs import certify, check, checker

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
)
CASES = {
    "full-rank": lambda: verify(model_of([1, 2], [1])),
    "within-channels": lambda: verify("repetition:3"),
    "scaling": lambda: verify("shor"),
    "counting": lambda: verify(model_of([1, 2], [1, 3])),
    "line": lambda: verify("five-qubit", at="1/4"),
    "mirror": lambda: verify(model_of([1, 2, 4], [1, 2, 4]), at="1/10"),
    "random-point": lambda: verify(model_of(*([(1, name), (2, name)] for name in "pqr"))),
}


def resealed(certificate, **changes):
    content = {key: value for key, value in certificate.items() if key != "sha256"} | changes
    return content | {"sha256": checker.digest(content)}


@pytest.mark.parametrize("kind", CASES)
def test_each_kind_of_witness(kind):
    result = CASES[kind]()
    certificate = json.loads(json.dumps(certify(result)))
    assert (certificate["witness"]["kind"], check(certificate).verdict) == (kind, result.verdict)

    opposite = "not-identifiable" if result.identifiable else "identifiable"
    assert not check(resealed(certificate, verdict=opposite))

    witness = copy.deepcopy(certificate["witness"])
    if kind == "full-rank":
        witness["point"] = ["0"] * 3
    elif kind == "counting":
        witness["parameters"].pop()
    elif kind == "random-point":
        witness["null_vector"][0] = "7"
    elif kind == "line":
        witness["context"] = []
    else:
        witness["b"][0] = "1/77"
    assert not check(resealed(certificate, witness=witness))

    # Every error gets a detector of its own, or for a full rank all get the same one.
    model = copy.deepcopy(certificate["model"])
    for number, error in enumerate(error for channel in model["channels"] for error in channel):
        error[2] = [0 if result.identifiable else number]
    assert not check(resealed(certificate, model=model))


def test_a_twin_at_one_point_proves_nothing_elsewhere():
    at_zero = certify(verify(model_of([1, 2], [1]), at=0))
    assert not check(resealed(at_zero, at="generic"))
    assert not check(resealed(at_zero, at=["1/10", "1/20", "1/30"]))
    assert not check(resealed(certify(CASES["line"]()), at=["1/5"] * 15))


def test_distant_twins_do_not_refute_local_identifiability():
    certificate = certify(verify(model_of([1, 2, 4], [1, 2, 4])))
    a = [f"1/{10 + n}" for n in range(6)]
    for kind in ("scaling", "line", "mirror", "within-channels"):
        witness = {"kind": kind, "a": a, "b": a[3:] + a[:3], "moving": list(range(6)), "context": []}
        assert not check(resealed(certificate, verdict="not-identifiable", witness=witness, at=a))


@pytest.mark.slow
@given(models_with_rates())
def test_random_verdicts_are_certified(case):
    model, rates = case
    for result in (verify(model), verify(model, at=rates)):
        assert check(certify(result)).verdict == result.verdict


@pytest.mark.parametrize(
    ("channels", "rates"),
    [
        ([[(2, "p", 3), (1, "p", 3), (1, "p", 3)], [1], [2]], ["3/4", "1/2", "3/4"]),
        ([[4, 1, 5], [(2, "p", 3), (6, "p", 3), (4, "p", 3)], [3]], ["1/4", "1/4", "1/2", "1/2", "1/2"]),
    ],
)
def test_eigenvalues_that_are_erased_or_zero_do_not_stand_in_the_way(channels, rates):
    model = model_of(*channels)
    result = verify(model, at=dict(zip(model.parameters, rates, strict=True)))
    assert check(certify(result)).verdict == "not-identifiable"


@given(models(), st.data())
def test_no_witness_proves_a_wrong_verdict_for_a_changed_model(model, data):
    certificate = certify(verify(model))
    errors = [error for channel in certificate["model"]["channels"] for error in channel]
    data.draw(st.sampled_from(errors))[2] = sorted(data.draw(st.sets(st.integers(0, 3))))
    channels = [
        [(sum(1 << d for d in flips), str(p), n) for p, n, flips in c] for c in certificate["model"]["channels"]
    ]
    assert not check(resealed(certificate)) or verify(model_of(*channels)).verdict == certificate["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "options"),
    [
        ("surface:25", {}),
        ("toric:10", {"at": 0.01}),
        ("toric:10", {"at": "1/4"}),
        (CIRCUIT, {}),
        (CIRCUIT, {"noise": "gates"}),
        (stim.DetectorErrorModel("error(0.5) D0 D1\nerror(0.1) D0\nerror(0.2) D1"), {}),
    ],
)
def test_large_models_and_circuits(target, options):
    result = verify(target, **options)
    assert check(certify(result)).verdict == result.verdict


def test_commands(qecid, tmp_path):
    path = tmp_path / "shor.json"
    assert qecid("verify", "shor", "--certificate", path).code == 1
    assert qecid("check", path).code == 0
    path.write_text(path.read_text().replace("q0:X", "q0:W"))
    outcome = qecid("check", path, "--json")
    assert (outcome.code, outcome.json["valid"]) == (1, False)
    path.write_text("[]")
    assert qecid("check", path).code == 2


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(InputError, match="format_version"):
        check(certify(verify("steane")) | {"format_version": 99})


def test_the_checker_imports_only_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names


ASKED = {
    "generic": lambda: certify("shor", ask=["w(q[012]:Z)", "rate(q0:Z)", "rate(q0:X)"]),
    "at a point": lambda: certify("shor", at=0.01, ask=["w(q[012]:Z)", "rate(q0:Z)", "w(q0:X)"]),
    "at one half": lambda: certify(
        stim.DetectorErrorModel("error(0.5) D0\nerror(0.1) D0 D1\nerror(0.2) D1"), ask="rate(D1)"
    ),
}


@pytest.mark.parametrize("case", ASKED)
def test_every_altered_answer_is_refused_with_the_checksum_redone(case):
    certificate = json.loads(json.dumps(ASKED[case]()))
    answers = certificate["answers"]
    assert check(certificate)
    for answer in answers:
        others = [other for other in answers if other["learnable"] != answer["learnable"]]
        changes = [{"learnable": not answer["learnable"]}, {"expression": "7"}]
        changes += [{key: other[key] for key in keys} for other in others for keys in (["expression"], ["function"])]
        changes += [{key: other[key] for key in ("expression", "function")} for other in others]
        changes += [{key: other[key] for key in ("learnable", "witness")} for other in others]
        for change in changes:
            assert not check(resealed(certificate, answers=[answer | change])), change.keys()


@pytest.mark.parametrize(("name", "reason"), [("two_halves", "Version 2 did not"), ("modulus", "gradient")])
def test_false_answers_that_an_old_witness_let_through(name, reason):
    outcome = check(ROOT / f"tests/cases/files/{name}_altered.json")
    assert (outcome.valid, reason in outcome.reason) == (False, True)


def test_a_certificate_is_about_one_target(qecid, tmp_path):
    qecid("verify", "steane", "--at", "0.01", "--ask", "rate(q0:X)", "--certificate", path := tmp_path / "c.json")
    assert "steane" in qecid("check", path).out
    assert qecid("check", path, "steane", "--at", "0.01", "--json").json["is_about_the_target"]
    for other in (["shor"], ["steane", "--noise", "xz"], ["steane", "--at", "0.02"], ["steane", "--ask", "rate(q1:X)"]):
        assert qecid("check", path, *other).code == 1, other


def test_the_checker_runs_alone(tmp_path):
    script, certificate = shutil.copy(checker.__file__, tmp_path), ASKED["at a point"]()
    false = resealed(certificate, verdict="identifiable")
    for content, code in ((certificate, 0), (false, 1), ([], 2)):
        (tmp_path / "c.json").write_text(json.dumps(content))
        assert subprocess.run([sys.executable, "-I", "-S", script, tmp_path / "c.json"], check=False).returncode == code


def test_what_holds_at_generic_rates_does_not_decide_an_open_answer():
    """With equal X and Y rates, every twin has the same X rate."""
    undecided, generic = (certify("shor", at=at, ask="rate(q0:X)") for at in (0.01, "generic"))
    assert [one["answers"][0]["learnable"] for one in (undecided, generic)] == [None, False]
    for witness in ({"kind": "random-point"}, generic["answers"][0]["witness"]):
        assert not check(resealed(undecided, answers=[generic["answers"][0] | {"witness": witness}]))
