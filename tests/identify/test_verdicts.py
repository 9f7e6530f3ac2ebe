"""Verdicts, twins, combinations and cures."""

import math
from fractions import Fraction

import oracle
import pytest
import stim
from conftest import ROOT
from hypothesis import given
from models import model_of, models, models_with_rates

from qecid.identify import StabilizerCode, jacobian, load, syndrome_distribution, verify

FIGURE = ROOT / "examples" / "repetition.toml"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "options", "rank", "parameters"),
    [
        ("five-qubit", {"at": "1/4"}, 0, 15),
        ("five-qubit", {"at": 0.3}, 15, 15),
        ("five-qubit", {"at": "1/3"}, 15, 15),
        ("five-qubit", {"measurement_noise": True}, 15, 19),
        ("shor", {}, 21, 27),
        ("shor", {"at": 0}, 21, 27),
        ("surface:3", {}, 23, 27),
        ("surface:3", {"at": 0}, 23, 27),
        ("steane", {"noise": "xz", "at": 0.1}, 14, 14),
        ("steane", {"noise": "xz", "at": 0.5}, 0, 14),
        (FIGURE, {}, 3, 6),
        (model_of([0], [1]), {"at": 0}, 1, 2),
        (model_of([1, 2], [1]), {"at": 0}, 2, 3),
        (model_of([1, 2], [1]), {"at": {"c0:0": "1/10", "c0:1": "1/20", "c1:0": "1/30"}}, 3, 3),
    ],
)
@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_known_ranks(target, options, rank, parameters, engine):
    result = verify(target, engine=engine, **options)
    assert (result.rank, result.num_parameters) == (rank, parameters)
    assert result.verdict == ("identifiable" if rank == parameters else "not-identifiable")
    assert result.identifiable or oracle.is_twin(result.model, result.twin)


def test_two_levels_cure_measurement_noise():
    assert verify("five-qubit^2", measurement_noise=True).rank == 99


def test_one_qubit_at_a_quarter():
    rates = {name: "1/4" if name.startswith("q0") else "1/100" for name in load("five-qubit").parameters}
    result = verify("five-qubit", at=rates)
    assert (result.rank, result.verdict, result.global_uniqueness) == (6, "not-identifiable", "proved")
    assert len(result.combinations) == 3


@pytest.mark.slow
@given(models_with_rates())
def test_twins_have_equal_distributions(case):
    model, rates = case
    for result in (verify(model, at=rates), verify(model)):
        if result.twin:
            assert oracle.is_twin(model, result.twin)
        if result.global_uniqueness == "proved":
            assert result.generic_rank == model.num_parameters
        if result.identifiable:
            assert (result.twin is not None) == (result.global_uniqueness == "refuted")


@given(models_with_rates(shapes=("closed", "uniform")))
def test_closed_and_uniform_channels_always_get_a_twin(case):
    model, rates = case
    generic = verify(model)
    assert generic.failure_bound is None
    assert generic.global_uniqueness == ("proved" if generic.identifiable else "refuted")
    if not generic.identifiable:
        assert oracle.is_twin(model, generic.twin)
        assert oracle.is_twin(model, verify(model, at=rates).twin)


@given(models())
def test_decoder_verdict_equals_brute_force(model):
    typical = {name: Fraction(1, 7 ** (position + 2) + 10**6) for position, name in enumerate(model.parameters)}
    plain, extended = (oracle.rank(oracle.jacobian_columns(model, typical, extra).values()) for extra in (False, True))
    assert verify(model).logical_locally == (plain == extended)


@pytest.mark.slow
@given(models_with_rates())
def test_no_twin_contradicts_the_decoder_verdict(case):
    model, rates = case
    for result in (verify(model), verify(model, at=rates)):
        if result.twin and result.logical_locally:
            a, b = (oracle.distribution(model, side, extra=True) for side in (result.twin.a, result.twin.b))
            assert a == b or not result.logical


def test_channels_that_can_trade_places_mislead_a_decoder_only_from_afar():
    result = verify(model_of([1, 2, 4], [17, 18, 20]))
    assert (result.identifiable, result.logical, result.logical_locally) == (True, False, True)
    assert "distant rates" in str(result)


def test_a_claim_that_holds_only_locally_says_so():
    near, mirrored = verify("five-qubit", at="1/5"), verify("five-qubit", at="3/10")
    assert oracle.distribution(near.model, near.point) == oracle.distribution(near.model, mirrored.point)
    assert (near.logical, mirrored.logical, mirrored.logical_locally) == (True, None, True)
    assert "served locally" in str(mirrored)


@given(models())
def test_the_learnable_quantities_are_as_many_as_the_rank(model):
    for result in (verify(model), verify(model, at="1/100")):
        assert len(result.combinations) + model.num_parameters - len(result.unidentifiable) == result.rank


def test_a_combination_may_be_named_for_an_identifiable_rate():
    result = verify(model_of([(4, "a"), (1, "b"), (5, "p", 2)], [(1, "c")], [(4, "d"), (6, "p"), (2, "e")]), at=0.01)
    assert (result.rank, len(result.unidentifiable), len(result.combinations)) == (5, 4, 3)


def test_w_is_about_twice_the_rate_whatever_share_of_it_an_error_has():
    (combination,) = verify(model_of([(1, "q", 2)], [(1, "r")]), at=0.01).combinations
    assert combination.expression == "w(q)/2 + w(r)"
    assert combination.value == pytest.approx(-2 * math.log(1 - 0.01) / 2 - math.log(1 - 2 * 0.01))


def test_distributions_and_jacobians_take_any_target():
    assert syndrome_distribution("repetition:2", noise="x", at=0.1)["1"] == 2 * Fraction(1, 10) * Fraction(9, 10)
    assert jacobian(["ZZ"], noise="x", ties={"p": "q*"}, at=0.1)["1"] == [2 - 4 * Fraction(1, 10)]


@given(models(shapes=("closed", "uniform")))
def test_combinations_are_complete_and_equal_on_twins(model):
    result = verify(model, at="1/50")
    if result.twin:
        assert len(result.combinations) >= result.rank - (model.num_parameters - len(result.unidentifiable))
        at_twin = {c.expression: c.value for c in verify(model, at=result.twin.b).combinations}
        for combination in result.combinations:
            assert at_twin.get(combination.expression, combination.value) == pytest.approx(combination.value, abs=1e-12)


@given(models())
def test_tie_cures_work(model):
    for cure in verify(model).cures:
        assert verify(model.tied(cure.ties), engine="dense").identifiable


def test_shor_confuses_only_z_errors_within_a_block():
    result = verify("shor")
    assert len(result.unidentifiable) == 27
    assert result.confused == tuple(tuple(f"q{3 * block + q}:Z" for q in range(3)) for block in range(3))
    assert len(result.combinations) == 21
    assert (result.logical, result.global_uniqueness) == (True, "refuted")
    assert len(verify("shor", at=0).unidentifiable) == 9


def test_a_rank_drop_alone_is_undecided():
    # Three flips of one bit at a shared rate: (1 − 2p)³ is one-to-one, though flat at 1/2. Two flips fold there.
    cubic = verify(model_of(*[[(1, "p")]] * 3), at="1/2")
    assert (cubic.verdict, cubic.rank, cubic.twin) == ("undecided", 0, None)
    square = verify(model_of(*[[(1, "p")]] * 2), at="1/2")
    assert square.verdict == "not-identifiable"
    assert oracle.is_twin(square.model, square.twin)


def test_equal_channels_trade_places():
    model = model_of([1, 2, 4], [1, 2, 4])
    assert (verify(model).verdict, verify(model).global_uniqueness) == ("identifiable", "refuted")
    at_equal_rates = verify(model, at="1/10")
    assert at_equal_rates.verdict == "not-identifiable"
    assert oracle.is_twin(model, at_equal_rates.twin)


def test_a_coin_flip_hides_the_difference_of_two_errors():
    result = verify(stim.DetectorErrorModel("error(0.5) D0 D1\nerror(0.1) D0\nerror(0.2) D1"))
    assert (result.verdict, result.rank) == ("not-identifiable", 2)
    assert oracle.is_twin(result.model, result.twin)


def test_a_failure_bound_is_stated_only_where_a_random_point_is_the_evidence():
    counted = verify(model_of([1, 2], [1, 3]))
    assert (counted.verdict, counted.failure_bound) == ("not-identifiable", None)
    # Both channels are symmetric under swapping two bits, so two of the three syndromes tell the same.
    symmetric = verify(model_of([(1, "p"), (2, "p")], [(1, "q"), (2, "q")], [(1, "r"), (2, "r")]))
    assert (symmetric.verdict, symmetric.rank) == ("not-identifiable", 2)
    assert 0 < symmetric.failure_bound < 1e-15


def test_the_value_of_a_combination():
    (combination,) = verify(stim.DetectorErrorModel("error(0.01) D0\nerror(0.001) D0 L0")).combinations
    assert combination.expression == "w(D0) + w(D0 L0)"
    assert combination.probability == Fraction("0.01098")
    assert combination.value == pytest.approx(-math.log(1 - 2 * 0.01098))


@pytest.mark.parametrize(
    ("stabilizers", "options"),
    [
        (["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], {"measurement_noise": True}),
        (load("steane").code.stabilizers, {"measurement_noise": True}),
        (["XZZXI", "IXZZX", "XIXZZ"], {}),
        (["ZZII", "IZZI"], {"noise": "x"}),
    ],
)
def test_one_more_stabilizer_cures(stabilizers, options):
    cure = verify(stabilizers, **options).cures[0]
    assert verify([*stabilizers, cure.stabilizer], engine="dense", **options).identifiable


def test_no_stabilizer_is_offered_that_would_measure_the_last_logical_qubit():
    assert [cure.kind for cure in verify("repetition:3", noise="xz").cures if cure.kind == "stabilizer"] == []


def test_misread_checks_matter_to_a_decoder_whatever_the_logical_operators():
    for logical_z in ("ZII", "IZI"):
        code = StabilizerCode.from_paulis(["ZZI", "IZZ"], logicals=["XXX", logical_z])
        assert verify(code, noise="x", measurement_noise=True).logical is False


def test_the_report_fits_one_screen():
    result = verify("repetition:400", measurement_noise=True)
    lines = str(result).split("\n")
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 120
    assert "q399:Z" in result.report(full=True)


def test_jupyter_shows_the_report():
    from IPython.core.formatters import DisplayFormatter

    assert DisplayFormatter().format(verify("shor"))[0]["text/plain"].startswith("Read ")
