"""A certificate for every size is refused once any part of it is altered."""

import copy
import json
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

from qecid import limits
from qecid.proofs import certify, check, checker, family_checker

TARGET = "bicycle:L,M:1+x+y:1+xy"


@pytest.fixture(scope="module")
def certificate():
    return certify(TARGET, weight=2)


def resealed(certificate):
    content = {key: value for key, value in certificate.items() if key != "sha256"}
    return content | {"sha256": checker.digest(content)}


def test_every_altered_case_is_refused(certificate):
    def altered(case):
        yield {"verdict": "identifiable" if case["verdict"] != "identifiable" else "not-identifiable"}
        yield {"rank": "1"}
        yield {"parameters": case["parameters"] + "/2"}
        for letter, (low, high) in case["sizes"].items():
            for span in ([low + 1, high], [low - 1, high], [low, None if high else low + 50]):
                yield {"sizes": case["sizes"] | {letter: span}}

    cases = certificate["cases"]
    for number in (0, len(cases) // 2, len(cases) - 1):
        for change in altered(cases[number]):
            changed = [*cases[:number], cases[number] | change, *cases[number + 1 :]]
            assert not check(resealed(certificate | {"cases": changed})), change
    assert "leave out" in check(resealed(certificate | {"cases": cases[1:]})).reason


def test_a_formula_that_only_fits_at_the_bound_is_refused():
    certificate = certify("toric:L")
    certificate["cases"][-1] |= {"rank": "18*L", "parameters": "18*L"}
    assert "grow with the number of cells" in check(resealed(certificate)).reason


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("bounds", "L"), 3),
        (("verdict",), "identifiable"),
        (("claim", "weight"), 1),
        (("claim", "noise"), "x"),
        (("claim", "family"), "toric"),
        (("claim", "a"), [[0, 0], [1, 0]]),
        (("claim", "a"), [[0, 0], [10**9, 0]]),
        (("claim", "sides"), ["L", 3]),
        (("claim", "measurement_noise"), True),
        (("claim",), None),
        (("cases",), []),
    ],
)
def test_an_altered_claim_is_refused(certificate, path, value):
    changed = inner = copy.deepcopy(certificate)
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    assert not check(resealed(changed))


def test_it_is_about_its_target(certificate):
    assert check(certificate, "bicycle:L,M:y+1+x:xy+1", pairs="checks").is_about_the_target
    assert not check(certificate, TARGET)
    assert not check(certificate, "bicycle:5,5:1+x+y:1+xy", weight=2)
    assert not check(certify("toric:3"), "toric:L")
    assert "checksum" in check(certificate | {"sha256": "0"}).reason


def test_the_checker_runs_alone(certificate, write, tmp_path):
    script = shutil.copy(ROOT / "proofs/family_checker.py", tmp_path)
    for document, code in ((certificate, 0), (resealed(certificate | {"bounds": {"L": 1, "M": 1}}), 1), ([], 2)):
        path = write("certificate.json", json.dumps(document))
        assert subprocess.run([sys.executable, "-I", "-S", script, path], capture_output=True).returncode == code


def test_the_checker_takes_all_that_verify_does():
    assert (family_checker.MOST_CELLS, family_checker.MOST_STEPS) == (limits.TORUS_CELLS, limits.TORUS_STEPS)


def test_version_1_opens():
    found = check(ROOT / "tests/stored/family_certificate_v1.json", "toric:L", weight=2)
    assert found.statement == "not identifiable for any L ≥ 2"
