"""The Python API as a new user tries it: each thing does what it appears to do, or warns."""

import copy
import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
import stim
import yaml
from matplotlib.figure import Figure

from qecid import InputError, decode, estimate, load, plan, predict, read_shots, sample, track, verify

MODEL = load("repetition:3", noise="x")
SHOTS = sample(MODEL, at=0.1, shots=2000, seed=1)


@pytest.mark.filterwarnings("error")
def test_a_verdict_that_is_tested_for_truth():
    assert verify("steane")
    with pytest.warns(match="identifiable") as said:
        bool(verify("shor"))
    assert said[0].filename == __file__


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda: verify("steane", measurement_noise=0.2),
        lambda: verify("shor", at=0.01, ranges="no"),
        lambda: decode(MODEL, SHOTS, at=0.1, confidence=0.95),
        lambda: predict(MODEL, 100, at=0.1, budget=1000),
    ],
)
def test_a_number_for_a_switch(call):
    with pytest.warns(match="only on or off") as said:
        call()
    assert said[0].filename == __file__


def test_the_values_of_a_fit_are_a_copy_that_says_so(recwarn):
    fit = estimate(MODEL, SHOTS)
    plain = dict(fit.values)
    assert (
        pickle.loads(pickle.dumps(fit.values)) == copy.copy(fit.values) == json.loads(json.dumps(fit.values)) == plain
    )
    assert (yaml.safe_dump(fit.values), (fit.values | {"q0:X": 0})["q0:X"]) == (yaml.safe_dump(plain), 0)
    assert not recwarn
    with pytest.warns(match="only a copy"):
        fit.values["q0:X"] = 0.3


def test_printing_shows_the_warnings():
    dem, at = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1"), {"D1": 0.2}
    shots = sample(dem, at=at, shots=100)
    results = verify(dem, at=at), plan(dem, at=at), predict(dem, at=at), decode(dem, shots, at=at), shots
    for result in (*results, estimate("shor", sample("shor", at=0.01, shots=100))):
        assert result.warnings and all(warning in str(result) for warning in result.warnings)


@pytest.mark.parametrize(
    "at",
    [
        [0.1, 0.1, 0.3],
        np.array([0.1, 0.1, 0.3]),
        ("1/10", Fraction(1, 10), "30%"),
        {"q*": 0.1, "q2:X": 0.3},
        {"q2:X": 0.3, "q*": 0.1},
        {"q[01]:X": 0.1, "*": 0.3},
    ],
)
def test_ways_to_give_rates(at):
    assert list(verify(MODEL, at=at).point.values()) == [Fraction(1, 10), Fraction(1, 10), Fraction(3, 10)]


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ([0.1, 0.1], "expected 3 rates"),
        (np.full((3, 1), 0.1), "shape"),
        ([0.1, [0.1], 0.1], "not a rate"),
        ({"q[01]*": 0.1, "q[12]*": 0.2}, "different rates"),
        ({"r*": 0.1}, "no parameter matches"),
    ],
)
def test_rates_that_are_not_clear(at, message):
    with pytest.raises(InputError, match=message):
        verify(MODEL, at=at)


@pytest.mark.parametrize(
    "chosen", [slice(500), slice(1, None, 2), slice(None, None, -3), [5, 2, 2], np.arange(70_000) % 7 == 0]
)
def test_some_of_the_shots(chosen):
    shots = sample(MODEL, at=0.1, shots=70_000, seed=1)
    assert np.array_equal(shots[chosen].detectors, shots.detectors[chosen])
    assert np.array_equal(shots[chosen].observables, shots.observables[chosen])
    assert estimate(MODEL, shots[chosen]).shots == len(shots.detectors[chosen])


def test_counts_do_not_slice():
    with pytest.raises(InputError, match="no order"):
        read_shots(MODEL, {"00": 90, "10": 10})[:50]


@pytest.mark.slow
def test_pages_and_figures(tmp_path):
    fit, *_, last = estimate(MODEL, SHOTS), *track(MODEL, SHOTS, every=500, report=True)
    for result in (verify("shor"), fit, predict(MODEL, 2000, at=fit, budget=True), last):
        page, figures = result.to_html(tmp_path / "page.html"), result.figures()
        assert page == (tmp_path / "page.html").read_text("utf-8")
        assert page.count("<svg") == len(figures) > 0
        assert all(isinstance(figure, Figure) for figure in figures.values())
    shown = fit._repr_mimebundle_()
    assert ("<svg" in shown["text/html"], "<script" in shown["text/html"], shown["text/plain"]) == (
        True,
        False,
        str(fit),
    )
    with pytest.raises(InputError, match="report=True"):
        next(track(MODEL, SHOTS)).to_html()
