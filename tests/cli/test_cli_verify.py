"""The verify command: output and exit codes."""

import subprocess
from fractions import Fraction

import oracle
import pytest
from conftest import installed

from qecid.identify import load


@pytest.mark.slow
def test_the_installed_command():
    done = subprocess.run([installed("verify-identifiability"), "five-qubit"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Read        [[5,1]] code, 4 checks")


def test_json(qecid):
    outcome = qecid("verify", "shor", "--json", "--at", "0.01")
    document = outcome.json
    assert outcome.code == 1
    assert [document[key] for key in ("verdict", "parameters", "rank", "global", "logical")] == [
        "not-identifiable",
        27,
        21,
        "refuted",
        True,
    ]
    a, b = ({name: Fraction(rate) for name, rate in document["twin"][side].items()} for side in "ab")
    assert a != b
    assert set(a.values()) == {Fraction(1, 100)}
    assert oracle.distribution(load("shor"), a) == oracle.distribution(load("shor"), b)


def test_undecided_exits_with_3(qecid, write):
    path = write("m.toml", 'stabilizers = ["ZZ"]\n' + "".join(f'[channels.{c}]\nXI = "p"\n' for c in "abc"))
    assert qecid("verify", path, "--at", "1/2").code == 3


def test_ties_and_underscores(qecid):
    ties = [word for b in range(3) for word in ("--tie", f"z{b}=q[{3 * b}-{3 * b + 2}]:Z")]
    assert qecid("verify", "shor", *ties).code == 0
    assert qecid("verify", "five-qubit", "--levels", 2, "--measurement_noise", "--json").json["rank"] == 99


def test_codes(qecid):
    assert "hamming:M" in qecid("codes").out


@pytest.mark.parametrize(
    "arguments",
    [
        ["verify"],
        ["verify", "five-qubit", "--at", "0.4"],
        ["verify", "five-qubit", "--at", "missing.json"],
        ["verify", "five-qubit", "--engine", "fast"],
        ["verify", "five-qubit", "--levels", "many"],
        ["verify", "five-qubit", "--tie", "p"],
        ["verify", "five-qubit", "--jsno"],
        ["verify", "toric:100", "--engine", "dense", "--json"],
        ["verify", "."],
        ["verfy"],
        [],
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(qecid, arguments):
    outcome = qecid(*arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert outcome.err.count("\n") == 1
