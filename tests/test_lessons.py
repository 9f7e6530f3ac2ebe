"""The answer to each lesson's exercise. Each test runs its lesson, and goes on from there as a student would."""

import json
import math
from fractions import Fraction
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import stim
from conftest import ROOT

import qecid

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg")


def lesson(number):
    (path,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    plt.switch_backend("agg")
    names = {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    plt.close("all")
    return SimpleNamespace(**names)


def test_every_lesson_has_its_answer():
    numbers = {path.name.split("_")[0] for path in (ROOT / "notebooks").glob("*.ipynb")}
    assert numbers == {name.split("_")[1] for name in globals() if name.startswith("test_")} - {"every"}


def test_1_only_the_chance_of_an_odd_number_of_flips_is_seen():
    lesson(1)
    model = qecid.load(["ZZ"], noise="x")
    one, other = (qecid.syndrome_distribution(model, at=rates) for rates in ([0.1, 0.1], [0.18, 0]))
    assert one == other == {"0": Fraction("0.82"), "1": Fraction("0.18")}


def test_2_checks_of_weight_two_confuse_the_edge_of_a_surface_code():
    lesson(2)
    for distance in (3, 5):
        result = qecid.verify(f"surface:{distance}")
        light = [check for check in result.model.code.stabilizers if stim.PauliString(check).weight == 2]
        assert [product.kind for product in result.products] == ["check"] * len(light) == ["check"] * 2 * (distance - 1)
    assert qecid.verify("toric:3").identifiable


@pytest.mark.slow
def test_3_one_zero_eigenvalue_costs_three_of_the_rank():
    lesson(3)
    rates = {"q*": 0.1, "q0:X": 0.2, "q0:Y": 0.3, "q0:Z": 0.05}
    jacobian = np.array(list(qecid.jacobian("five-qubit", at=rates).values()), float)
    assert qecid.verify("five-qubit", at=rates).rank == np.linalg.matrix_rank(jacobian) == 12


def test_4_the_formula_goes_negative_and_the_likelihood_does_not():
    first, second = np.array([[1, 0], [0, 1]] + [[0, 0]] * 8, bool).T
    assert lesson(4).pair_formula(first, second) == pytest.approx((1 - math.sqrt(1 + 0.04 / 0.6)) / 2)
    fitted = qecid.estimate("repetition:3", {"10": 1, "01": 1, "00": 8}, noise="x")
    assert list(fitted.values.values()) == pytest.approx([0.1, 0, 0.1], abs=1e-3)


@pytest.mark.slow
def test_5_em_loses_a_good_start_and_a_prior_keeps_it():
    taught = lesson(5)
    model, rate = taught.model, taught.rate
    start = np.random.default_rng(1).dirichlet(200 * np.array([0.87, rate, rate, rate]), 25)[:, 1:].ravel()
    shots = qecid.sample(model, at=rate, shots=100, seed=1)

    def error(**options):
        return np.mean([(r.estimate - rate) ** 2 for r in qecid.estimate(model, shots, init=start, **options).rates])

    assert error(iterations=20) > 2 * error(iterations=0)
    assert error(iterations=20, prior=200) < taught.bound * len(taught.shots) / len(shots) / 2


@pytest.mark.slow
def test_6_a_planted_error_shows_once_it_passes_the_noise_of_a_covariance():
    taught = lesson(6)

    def is_found(rate, shots):
        events = taught.events[:shots].copy()
        events[:, [5, 30]] ^= np.random.default_rng(0).random((shots, 1)) < rate
        return (5, 30) in [pair.detectors for pair in qecid.estimate(taught.circuit, events).check.correlations]

    assert [is_found(0.003, 200_000), is_found(0.00005, 200_000), is_found(0.003, 2000)] == [True, False, False]


@pytest.mark.slow
def test_7_a_group_is_learnable_and_each_member_lies_between_nothing_and_all():
    lesson(7)
    result = qecid.verify("toric:5", pairs="checks")
    group = result.confused[0]
    assert len(group) == 2 and result.products[0].kind == "check"
    questions = [" + ".join(f"w({name})" for name in group), f"rate({group[0]})"]
    whole, one = qecid.verify(result.model, at=0.001, ask=questions).answers
    assert whole.learnable and not one.learnable
    assert (one.low, one.high) == pytest.approx((0, 2 * 0.001 * 0.999), abs=1e-9)


@pytest.mark.slow
def test_8_mending_the_first_gate_gains_about_its_share():
    taught = lesson(8)
    before, first = taught.prediction, max(taught.prediction.budget, key=lambda row: row.share)
    after = qecid.predict(taught.model, 200_000, at=taught.fitted.values | {first.name: 0.002})
    assert first.name == "CX 11 10"
    assert before.logical_error_rate - after.logical_error_rate == pytest.approx(first.share, rel=0.25)
    longer = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=50)
    model = qecid.load(longer, add_noise=0.002, noise="gates", tie_by="parts")
    per_round = qecid.predict(model, 5000, at=taught.fitted.values, rounds=50).per_round
    assert per_round == pytest.approx(before.per_round, rel=0.15)


def test_9_two_halves_of_a_check_always_look_alike():
    polynomials = lesson(9).polynomials
    assert qecid.verify(f"bicycle:L,L:{polynomials}", weight=3).statement == "not identifiable for any L ≥ 1"
    result = qecid.verify(f"bicycle:6,6:{polynomials}", weight=3)
    assert "check" in {product.kind for product in result.products}


@pytest.mark.slow
def test_10_only_the_joint_fit_sees_that_the_circuits_disagree():
    taught = lesson(10)
    shots = [
        taught.run(one, faults, 100_000, 0) for one, faults in zip(taught.circuits, ({}, {"CX 2 1": 0.03}), strict=True)
    ]
    assert all(qecid.estimate(*pair, **taught.parts).check.fits for pair in zip(taught.circuits, shots, strict=True))
    assert not any(one.check.fits for one in qecid.estimate(taught.circuits, shots, **taught.parts).experiments)


@pytest.mark.slow
def test_11_one_qubit_has_over_half_of_what_leakage_costs():
    taught = lesson(11)
    one, none = (
        qecid.predict(taught.leaky, 100_000, at=taught.fitted.values | mended).logical_error_rate
        for mended in ({"leak 10": 0}, {"leak *": 0})
    )
    before = taught.prediction.logical_error_rate
    assert before - one > (before - none) / 2 and none < 0.7 * before
    circuits = (stim.Circuit.generated("repetition_code:memory", distance=3, rounds=rounds) for rounds in (2, 3))
    assert [qecid.verify(one, add_noise=0.002, leakage=True).identifiable for one in circuits] == [False, True]
