"""Setting aside the heavy errors that look alike changes nothing in a verdict."""

import pickle

import oracle
import pytest

import qecid as q
from qecid import limits
from qecid.identify import ranks, verdict


@pytest.fixture
def reduced(monkeypatch):
    monkeypatch.setattr(verdict, "_MOST_ERRORS_UNREDUCED", 0)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["surface:3", "five-qubit", "bacon-shor:3", "toric:3"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "depolarizing", "at": 0.002},
        {"measurement_noise": True, "repeat": 2, "at": 0.001},
        {"ties": {"p": ["q0:X", "q1:X q2:Z"]}},
    ],
    ids=str,
)
def test_the_result_is_that_of_the_whole_algebra(monkeypatch, target, options):
    with monkeypatch.context() as patch:
        patch.setattr(ranks, "_by_syndromes_alone", lambda _: None)
        whole = q.verify(target, weight=2, within="all", **options)
    monkeypatch.setattr(verdict, "_MOST_ERRORS_UNREDUCED", 0)
    result = q.verify(target, weight=2, within="all", **options)
    assert result.to_json() == whole.to_json()
    assert (result.movable, result.family, result.report()) == (whole.movable, whole.family, whole.report())


@pytest.mark.slow
def test_null_vectors_leave_every_combination_as_it_is(reduced):
    model = q.load("surface:3", weight=2, within="all", noise="x")
    rates = {name: f"{1 + number % 17}/1000" for number, name in enumerate(model.parameters)}
    result = q.verify(model, at=rates)
    assert oracle.rank(list(result.null_space)) == len(result.null_space) == model.num_parameters - result.rank
    for one in result.combinations:  # each is a sum of w = −ln(1 − 2θ)
        assert all(
            sum(vector.get(name, 0) / (1 - 2 * result.point[name]) for name in one.parameters) == 0
            for vector in result.null_space
        )
    assert pickle.loads(pickle.dumps(result.combinations)) == result.combinations


def test_lists_that_are_cut_are_named(reduced, monkeypatch):
    monkeypatch.setattr(limits, "LISTED_RATES", 100)
    said = q.verify("steane", weight=3, within="all").to_json()
    assert (said["rank"], len(said["products"]), said["cures"]) == (2**6 - 1, 1000, [])
    assert "No cure was looked for" in said["notes"][0] and "at most 1,000 products" in said["notes"][1]


def test_only_the_plain_verdict_is_given_past_the_limit(reduced, monkeypatch):
    monkeypatch.setattr(limits, "RATES_IN_ALGEBRA", 500)
    assert q.verify("steane", weight=3, within="all").rank == 2**6 - 1
    for more in ({"ask": "w(q0:X)"}, {"at": 0}, {"at": 0.001, "ranges": True}):
        with pytest.raises(q.identify.TooLargeError, match="rates in doubt"):
            q.verify("steane", weight=3, within="all", **more)


@pytest.mark.parametrize(("target", "is_offered"), [("surface:5", True), ("hamming:4", False)])
def test_a_refusal_offers_within_checks_only_if_that_fits(target, is_offered):
    with pytest.raises(q.identify.TooLargeError) as refusal:
        q.load(target, weight=5, within="all")
    assert ("--within checks" in str(refusal.value)) == is_offered
