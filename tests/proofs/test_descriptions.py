"""Each keyword of `load` that changes the model changes how it is described, and survives a certificate."""

import copy
import inspect
import json
import shutil

import pytest
import stim
from conftest import ROOT

from qecid.identify import joint, load, verify
from qecid.proofs import certify, check, checker, family_checker

STORED = ROOT / "tests/stored"
CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory",
    distance=3,
    rounds=3,
    after_clifford_depolarization=0.01,
    after_reset_flip_probability=0.02,
)
CODE = "repetition:3"
# For each keyword: a target, the other keywords that it needs, and values that give different models.
KEYWORDS = {
    # These five say what the target is, or how its file is read. They add nothing to it.
    "target": None,
    "hx": None,
    "hz": None,
    "layout": None,
    "alist_order": None,
    "noise": (CODE, {"weight": 2}, [None, "x", "z", "xz", "depolarizing"]),
    "measurement_noise": (CODE, {}, [False, True]),
    "levels": ("ZZI,IZZ", {"noise": "x"}, [1, 2]),
    "ties": (CODE, {}, [None, {"p": "q[01]:X"}, {"p": "q[12]:X"}, {"α": "q[01]:X"}]),
    "tie_by": ("c.stim", {"noise": "gates"}, [None, "parts", "gate", "gate,qubits"]),
    "add_noise": ("c.stim", {}, [None, 0.001, 0.00001]),
    "pairs": (CODE, {}, [None, "checks", "all", "first.txt", "second.txt"]),
    "weight": ("XXXX,ZZZZ", {}, [None, 2, 3]),
    "within": (CODE, {"weight": 2}, ["checks", "all"]),
    "repeat": (CODE, {"measurement_noise": True}, [1, 2, 3]),
    "final_round": (CODE, {"measurement_noise": True}, [False, True]),
    "leakage": ("c.stim", {}, [False, True]),
}
CHANGING = [key for key, row in KEYWORDS.items() if row]


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("c.stim", str(CIRCUIT))
    write("first.txt", "0 1\n")
    write("second.txt", "0 2\n")


def variants(key, copies=1):
    target, others, values = KEYWORDS[key]
    return [([target] * copies, others | {key: value}) for value in values]


def loaded(targets, options):
    return load(targets[0], **options) if len(targets) == 1 else joint(targets, **options)


def as_flags(options):
    for key, value in options.items():
        if key == "ties" and value:
            yield from (f"--tie={name}={pattern}" for name, pattern in value.items())
        elif value:
            yield f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")


def resealed(certificate):
    content = {key: value for key, value in certificate.items() if key != "sha256"}
    return content | {"sha256": checker.digest(content)}


def test_every_keyword_has_a_row():
    assert set(KEYWORDS) == set(inspect.signature(load).parameters)


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("key", CHANGING)
def test_a_flag_changes_the_description(key, copies):
    """The counts change too, so the words are compared without them."""
    results = [verify(loaded(*variant)) for variant in variants(key, copies)]
    sentences = {result.to_latex().partition(", with ")[2].partition("the error rates")[0] for result in results}
    assert len(sentences) == len({result.report().split("\n")[0] for result in results}) == len(results)


@pytest.mark.parametrize("key", [key for key in CHANGING if KEYWORDS[key][0] != "c.stim"] + ["tie_by"])
def test_a_flag_changes_the_words_above_a_table(key):
    ties = [([CODE], {"tie_by": keys}) for keys in (None, "qubits", "pauli")]
    tables = [
        verify(target, **(options | {"repeat": [options.get("repeat", 1)]}))
        for (target,), options in (ties if key == "tie_by" else variants(key))
    ]
    assert (
        len({table.to_latex().split("\n")[0] for table in tables}) == len({one.read for one in tables}) == len(tables)
    )


def test_a_flag_changes_the_words_of_a_theorem():
    flags = [{}, {"noise": "x"}, {"weight": 2}, {"measurement_noise": True}, {"repeat": 2}, {"final_round": True}]
    assert len({verify("toric:L", **one).to_latex().partition("the error rates")[0] for one in flags}) == len(flags)


def test_the_point_and_the_experiments_are_stated():
    points = [None, 0.01, 0.02, {"q0:X": 0.1, "q[12]:X": 0.2}, {"q0:X": 0.1, "q[12]:X": 0.3}]
    for repeat in (1, "1..2"):
        assert len({verify(CODE, noise="x", at=at, repeat=repeat).to_latex() for at in points}) == len(points)
    mixed = verify(joint([load(CODE, noise="x"), load(CODE, noise="z")])).to_latex()
    assert "(X noise on each qubit) in experiment 1, (Z noise on each qubit) in experiment 2" in mixed


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("key", [key for key in CHANGING if key != "leakage"])
def test_a_certificate_is_valid_by_every_route(key, copies, qecid):
    stated, others = set(), variants(key, copies)
    for number, (targets, options) in enumerate(others):
        arguments = [*targets, *as_flags(options)]
        assert qecid("verify", *arguments, "--certificate", "c.json").code in (0, 1)
        assert checker.main(["c.json"]) == 0
        alone = qecid("check", "c.json")
        assert alone.code == 0 and "Unconfirmed" in alone.out
        assert qecid("check", "c.json", *arguments, "--json").json["is_about_the_target"]
        assert not check("c.json", loaded(*others[number - 1]))
        stated.add(check(certify(loaded(targets, options))).about.partition("; with ")[2])
    assert len(stated) == len(others)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--add-noise", "0.001"], ["--tie", "reset=R *"]])
def test_a_certificate_of_a_design(flags, qecid, tmp_path, write):
    bare = CIRCUIT.without_noise()
    write("c.stim", str(bare if "--add-noise" in flags else load(bare, add_noise=0.001).circuit))
    assert qecid("design", "c.stim", *flags, "--out", "e", "--certificate", "c.json").code in (0, 1)
    targets = ["c.stim", *sorted((tmp_path / "e").glob("*.stim"))]
    assert len(targets) > 1 and checker.main(["c.json"]) == 0 and check("c.json")
    found = qecid("check", "c.json", *targets, "--noise", "gates", "--tie-by", "parts", *flags)
    assert found.code == 0, found.out


def test_stored_certificates_with_added_noise():
    for name in ("certificate_added_noise_v3.json", "certificate_v4.json"):
        assert check(STORED / name) and checker.main([str(STORED / name)]) == 0
        assert check(STORED / name, ROOT / "examples/repetition.stim", add_noise=0.001).is_about_the_target


def test_another_spelling_is_the_same_target(write):
    assert check(certify(CODE, ties={"p": "q[01]:X"}), CODE, ties={"p": ["q1:X", "q0:X"]})
    assert check(certify("five-qubit", pairs="all"), "five-qubit", weight=2)
    assert check(certify("repetition:2^2"), load("repetition:2", levels=2).code.stabilizers)
    assert check(certify(write("steane", "XXXX\nZZZZ\n")))


def tables_in(part):
    if isinstance(part, dict):
        yield part
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from tables_in(inner)


@pytest.mark.parametrize("path", sorted(STORED.glob("*certificate*.json")), ids=lambda path: path.name)
def test_an_unknown_key_is_rejected_at_every_level(path, write):
    certificate = json.loads(path.read_text())
    alone = family_checker if "claim" in certificate else checker
    for table in list(tables_in(certificate)):
        table["statement"] = "identifiable"
        assert not check(resealed(certificate))
        assert alone.main([str(write("c.json", json.dumps(resealed(certificate))))]) == 1
        del table["statement"]
    assert check(certificate)
    assert alone.main([str(write("c.json", '{"verdict": "other",' + path.read_text()[1:]))]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("version", [3, 4])
def test_the_about_of_another_model_is_rejected(version):
    """Several of these have the same counts, so only the stabilizers or the noise give them away."""
    flags = [{}, {"noise": "x"}, {"noise": "z"}, {"weight": 2}, {"measurement_noise": True, "repeat": 2}]
    certificates = [certify(code, **one) for code in ("shor", "surface:3") for one in flags] + [certify("c.stim")]
    for certificate in certificates if version == 3 else ():
        certificate["format_version"] = 3
        del certificate["about"]["assumptions"]
    for one in certificates:
        for other in certificates:
            changed = resealed(one | {"about": other["about"]})
            if one is other:
                checker.check(changed)
            else:
                with pytest.raises(checker.RejectedError):
                    checker.check(changed)


def test_a_false_name_or_assumption_is_rejected():
    certificate = certify("shor", weight=2)
    changes = [{"name": "surface:3"}, {"name": "steane"}, {"weight": 3}, {"add_noise": 0.1}, {"noise": "x"}]
    changes += [{"read": certificate["about"]["read"] + ", all learnable"}, {"stabilizers": ["ZZIIIIIII"] * 8}]
    assumed = {"noise": "xz", "within": "all", "levels": 2, "repeat": 2, "leakage": "number", "measurement_noise": True}
    changes += [{"assumptions": certificate["about"]["assumptions"] | {key: value}} for key, value in assumed.items()]
    for change in changes:
        assert not check(resealed(certificate | {"about": certificate["about"] | change})), change


def test_what_only_the_target_can_refute():
    for options, false in (
        ({"add_noise": 0.001}, {"add_noise": 0.1}),
        ({"ties": {"p": "*"}}, {"ties": [{"p": ["D0"]}]}),
    ):
        changed = copy.deepcopy(certify("c.stim", **options))
        changed["about"]["assumptions"] |= false
        changed["about"]["add_noise"] = changed["about"]["assumptions"]["add_noise"]
        assert check(resealed(changed)).is_about_the_target is None
        assert not check(resealed(changed), "c.stim", **options)


def test_a_renamed_file_is_called_by_its_present_name():
    assert check(certify("c.stim"), shutil.copy("c.stim", "d.stim")).about.startswith("d.stim")


def test_different_codes_are_not_merged_unsaid(qecid):
    for codes in (["surface:3", "color:3"], ["surface:3", "shor"], ["ZZ,XX", "ZZI,IZZ"]):
        warning = qecid("verify", *codes).err
        assert "merged by name" in warning and all(f"`qecid verify {code}`" in warning for code in codes)
    on_one_device = qecid("verify", "ZZI,IZZ", "XXI,IXX")
    assert not on_one_device.err and "rates of the same name shared by the 2 experiments" in on_one_device.out
