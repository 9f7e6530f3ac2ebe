"""Every column, row and heading of a table is used, noted, or refused."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from qecid import InputError, estimate, load, read_shots, verify

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]], float)


def fitted(path):
    return estimate("repetition:3", path, noise="x")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("syndrome,shots\n00,900\n10,60\n01,30\n11,10", ""),
        ("syndrome;count\n(bits);(shots)\n00;900\n10;60\n01;30\n11;10", ""),
        ("count\tsyndrome\n900\t00\n60\t10\n30\t01\n10\t11", ""),
        ("syndrome,count,who\n00,900,a\n10,60,b\n01,30,c\n11,10,d", "'who'"),
        ("Tuesday's run\nsyndrome,count\n00,900\n10,60\n01,30\n11,10", "Tuesday"),
    ],
)
def test_counts(text, note, write):
    fit = fitted(write("counts.csv", text))
    assert fit.values == estimate("repetition:3", {"00": 900, "10": 60, "01": 30, "11": 10}, noise="x").values
    assert note in fit.report()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("syndrome,count\n00,\n10,\n01,", "line 2"),
        ("syndrome,count\n00,n/a\n10,60\n01,30", "line 2"),
        ("D0,D1\n,0\n1,0\n0,0", "line 2"),
        ("00,900\n10,60,3\n01,30", "line 2"),
    ],
)
def test_damaged_shots(text, message, write):
    with pytest.raises(InputError, match=message):
        fitted(write("shots.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        "name,rate (percent)\nq0:X,0.1\nq1:X,2",
        "name,rate\n,%\nq0:X,0.1\nq1:X,2",
        "name;rate [ppm]\nq0:X;1000\nq1:X;20000",
        "name,rate ×10⁻³\nq0:X,1\nq1:X,20",
        "q0:X 0.001\nq1:X 0.02",
    ],
)
def test_rates_in_any_unit(text, write):
    point = verify("ZZ", noise="x", at=write("rates.csv", text)).point
    assert point == {"q0:X": Fraction(1, 1000), "q1:X": Fraction(1, 50)}


@pytest.mark.parametrize("heading", ["fidelity", "rate (dB)", "rate (1/us)", "success"])
def test_a_heading_that_is_not_understood(heading, write):
    with pytest.raises(InputError, match=heading[:4]):
        verify("ZZ", noise="x", at=write("rates.csv", f"name,{heading}\nq0:X,0.3\nq1:X,0.4"))


def test_one_numbering_for_a_code_and_its_pairs(write):
    code = write("code.txt", "X1 X2 X3 X4\nZ1 Z2 Z3 Z4")
    assert "q0:X q3:X" in load(code, pairs=write("pairs.txt", "1 4")).parameters
    assert load(write("code.toml", 'stabilizers = ["Z1 Z2", "Z2 Z3"]\nchannels.a.X3 = 0.1')).code.num_qubits == 3


def test_pairs_as_numpy_saves_them(tmp_path):
    np.savetxt(tmp_path / "pairs.txt", [[0, 2], [1, 3]])
    assert load("steane", pairs=tmp_path / "pairs.txt").parameters == load("steane", pairs=[(0, 2), (1, 3)]).parameters


def test_a_remark_beside_pairs(write):
    model = load("steane", pairs=write("pairs.csv", "a,b,who\n0,2,me\n1,3,you"))
    assert (model.num_parameters, model.notes) == (39, ("Not used: column 'who'.",))


def test_names_in_the_last_column(write):
    assert load(write("code.csv", "stabilizer,name\nXXXX,g1\nZZZZ,g2")).code.stabilizers == ["XXXX", "ZZZZ"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "version", "checks"),
    [
        ({"Hx": HAMMING, "Hz": HAMMING, "file": "notes.m"}, "5", 6),
        ({"Hx": sparse.csc_array(HAMMING), "Hz": sparse.csc_array(HAMMING)}, "4", 6),
        ({"Hx": HAMMING, "Hz": HAMMING, "c": np.array(["a", {"b": 1}, np.arange(3)], object)}, "5", 6),
        ({"Hx": np.zeros((0, 7)), "Hz": HAMMING}, "5", 3),
    ],
)
def test_whatever_scipy_saves(variables, version, checks, tmp_path):
    savemat(tmp_path / "code.mat", variables, format=version)
    code = load(tmp_path / "code.mat").code
    assert (code.num_qubits, code.num_checks) == (7, checks)


@pytest.mark.parametrize(
    "text",
    [
        "name,rate\nq0:X,0.1\nq1:X,0.2\n# rates in %",
        "name,rate,unit\nq0:X,0.1,%\nq1:X,0.2,%",
        "Rates in ppb\nname,rate\nq0:X,0.1\nq1:X,0.2",
        "name,rate per us\nq0:X,0.1\nq1:X,0.2",
    ],
)
def test_a_unit_in_an_odd_place(text, write):
    with pytest.raises(InputError, match=r"unit|Convert"):
        verify("ZZ", noise="x", at=write("rates.csv", text))


@pytest.mark.parametrize("title", ["# at 20 mK, 1% drift", "Rates with 95% intervals"])
def test_a_percentage_in_a_title_is_no_unit(title, write):
    path = write("rates.csv", f"{title}\nname,rate\nq0:X,0.1\nq1:X,0.2")
    assert verify("ZZ", noise="x", at=path).point["q0:X"] == Fraction(1, 10)


def test_numbered_headings_give_the_order(write):
    shots = read_shots(load("repetition:3"), write("shots.csv", "det1,det0\n0,1\n0,0\n0,0"))
    assert (shots.detectors[0].tolist(), "order" in shots.notes[0]) == ([True, False], True)


def test_a_point_that_may_mark_thousands(write):
    with pytest.raises(InputError, match="thousands"):
        fitted(write("counts.csv", "syndrome;count\n01;5\n00;1.000"))
