"""Model files and rates."""

import json
from fractions import Fraction

import numpy as np
import pytest

from qecid.identify import InputError, load, verify

HEAD = 'stabilizers = ["ZZI", "IZZ"]\n'
CLEAN_RATES = {"q0:X": Fraction(1, 100), "q1:X": Fraction(1, 40), "q2:X": Fraction(1, 8)}


def point_from(rates):
    return verify("repetition:3", noise="x", at=rates).point


def test_names_rates_and_syndromes(write):
    channels = '[channels.left]\nXII = 0.01\n[channels.pair]\nXXI = "1/50"\nIXI = "p"\n'
    channels += '[channels.both]\n"IIX m1" = "2%"\n"X1" = "p/3"\nm0 = 0\n[rates]\np = 1e-3'
    model = load(write("m.toml", HEAD + channels))
    assert model.parameters == ("left:XII", "pair:XXI", "p", "both:IIX m1", "both:m0")
    assert model.rates == (Fraction(1, 100), Fraction(1, 50), Fraction(1, 1000), Fraction(1, 50), 0)
    assert model.detectors.toarray().tolist() == [[1, 0], [0, 1], [1, 1], [0, 0], [1, 1], [1, 0]]
    assert model.error_divisor.tolist() == [1, 1, 1, 1, 3, 1]


def test_the_default_point_is_the_files_own_only_if_it_is_complete(write):
    assert verify(write("a.toml", HEAD + "[channels.a]\nXII = 0.5")).point == {"a:XII": Fraction(1, 2)}
    partial = write("b.toml", HEAD + '[channels.a]\nXII = 0.5\nIXI = "p"')
    assert verify(partial).point is None
    assert verify(partial, at={"p": 0.25}).point == {"a:XII": Fraction(1, 2), "p": Fraction(1, 4)}


def test_a_decimal_means_exactly_what_it_says(write):
    assert verify(
        write("m.toml", HEAD + "[channels.a]\nXII = 0.50000000000000000001\n[channels.b]\nIXI = 0.1")
    ).identifiable
    assert verify("five-qubit", at="0.25000000000000000001").identifiable
    assert point_from(np.float64(0.01))["q0:X"] == Fraction(1, 100)


def test_the_same_error_in_two_channels(write):
    own = write("own.toml", HEAD + "[channels.a]\nXII = 0.1\n[channels.b]\nXII = 0.2")
    assert verify(own).confused == (("a:XII", "b:XII"),)
    assert verify(write("tied.toml", HEAD + '[channels.a]\nXII = "p"\n[channels.b]\nXII = "p"')).identifiable


def test_a_built_in_code_and_measurement_noise(write):
    model = load(write("m.toml", 'code = "five-qubit"\n[channels.a]\n"X0*X1" = 0.1'), measurement_noise=True)
    assert model.parameters == ("a:X0*X1", "m0", "m1", "m2", "m3")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("[channels.a]\nXII = -0.1", "channel 'a': error 'XII': the rate '-0.1' is negative"),
        ("[channels.a]\nXII = 0.6\nIXI = 0.6", "channel 'a' .* sum to 6/5"),
        ("[channels.a]\nXI = 0.1", "2 qubits but the code has 3"),
        ("[channels.a]\nm2 = 0.1", "m0 to m1"),
        ("[channels.a]\nIII = 0.1", "identity"),
        ("[channels.a]\nXII = nan", "not a rate"),
        ("[channels.a]\nXII = true", "not a rate"),
        ('[channels.a]\nXII = "2*p"', "formulas are not read"),
        ('[channels.a]\nXII = "p - 0.01"', "formulas are not read"),
        ("[channels.a]\nXII = 1/50", "line 3.*need quotes"),
        ("[chanels.a]\nXII = 0.1", "Did you mean 'channels'"),
        ("[channels.a]", "at least one entry"),
        ('[channels.a]\nXII = "p"\n[rates]\npp = 0.1', "Did you mean 'p'"),
        ('[channels.a]\nXII = 0.1\nIXI = "a:XII"', "two parameters"),
        ("format_version = 2\n[channels.a]\nXII = 0.1", "Upgrade"),
    ],
)
def test_bad_model_files(write, body, message):
    with pytest.raises(InputError, match=f"m.toml: .*{message}"):
        load(write("m.toml", HEAD + body))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("r.json", json.dumps({"q0:X": 0.01, "q1:X": "1/40", "q2:X": 1.25e-1})),
        ("r.json", json.dumps({"rates": [{"name": n, "estimate": float(r)} for n, r in CLEAN_RATES.items()]})),
        ("r.csv", "q0:X,0.01\nq1:X,0.025\nq2:X,0.125"),
        ("r.csv", "Rates, run 7\n\nName,Rate\r\nQ0:X, 0.01\r\n,\r\nq1:x,2.5%\r\nq2:X,1/8,,\r\n"),
        ("r.csv", "name;rate\nq0:X;0,01\nq1:X;0,025\nq2:X;0,125".encode("utf-16")),
        ("r.csv", 'name,rate\nq0:X,"0,01"\nq1:X,"0,025"\nq2:X,"0,125"'),
        ("r.csv", "Taux mesurés\nname\trate (%)\nq0:X\t1\nq1:X\t2,5\nq2:X\t12,5".encode("cp1252")),
        ("r.csv", ",stderr,name,estimate\n0,0.3,q0:X,0.01\n1,0.3,q1:X,0.025\n2,0.3,q2:X,0.125"),
    ],
)
def test_rate_files(write, name, content):
    assert point_from(write(name, content)) == CLEAN_RATES


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("r.csv", "q0:X,0.01\nq1:Z,0.1", "line 2: no parameter is called 'q1:Z'. Did you mean 'q1:X'"),
        ("r.csv", "q0:X,0.01\nq0:X,0.02", "line 2: 'q0:X' is given twice"),
        ("r.csv", "q0:X,O.01\nq1:X,0.1", "line 1: 'O.01' is not a rate"),
        ("r.csv", "name,rate\nq0:X,0,01", "line 2: .*semicolons"),
        ("r.csv", "name,rate\np,NaN\nq1:X,0.1", "line 2: 'NaN' is not a rate"),
        ("r.csv", "left:XII,\nq1:X,0.1", "line 1"),
        ("r.csv", "q0:X,0.01", "no rate is given for 'q1:X' and 1 more"),
        ("r.json", '{"q0:X": 0.1, "q0:X": 0.2}', "twice"),
        ("r.json", '{"q0:X": NaN}', "not a rate"),
        ("r.json", '{"q0:X": 0.1', "not valid JSON"),
    ],
)
def test_bad_rate_files(write, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        point_from(write(name, content))


@pytest.mark.parametrize("rate", ["-0.1", "1.5", "1/0", "1e-99999999", "abc", float("nan"), True])
def test_bad_rates(rate):
    with pytest.raises(InputError, match="rate"):
        point_from(rate)
