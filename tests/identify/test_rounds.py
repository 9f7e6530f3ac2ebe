"""Repeated rounds, against an experiment that is played out with Stim's Pauli strings."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import oracle
import pytest
import stim
from conftest import ROOT
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qecid as q
from qecid.identify.ranks import Analysis
from qecid.model.code_noise import one_round
from qecid.proofs.testing import noise_models, rates, stabilizer_codes

SMALL = stabilizer_codes(max_qubits=3)


def played_out(code, at, rounds, final):
    """The chance of each list of detectors. A state is the syndrome so far, with all readings."""
    checks = [stim.PauliString(text) for text in code.stabilizers]
    states = {((0,) * len(checks), ()): Fraction(1)}

    def branch(options):
        result = defaultdict(Fraction)
        for state, chance in states.items():
            for weight, changed in options(*state):
                result[changed] += chance * weight
        return result

    def on_qubit(qubit):
        errors = [stim.PauliString("I" * qubit + letter) for letter in "IXYZ"]
        chances = [at[f"q{qubit}:{letter}"] for letter in "XYZ"]
        return lambda syndrome, read: [
            (p, (tuple(bit ^ (not error.commutes(c)) for bit, c in zip(syndrome, checks, strict=True)), read))
            for p, error in zip([1 - sum(chances), *chances], errors, strict=True)
        ]

    def reading(check, p):
        return lambda s, read: [(1 - p, (s, (*read, s[check]))), (p, (s, (*read, 1 - s[check])))]

    for is_noisy in [True] * rounds + [False] * final:
        for qubit in range(code.num_qubits * is_noisy):
            states = branch(on_qubit(qubit))
        for check in range(len(checks)):
            states = branch(reading(check, at[f"m{check}"] * is_noisy))
    found = defaultdict(Fraction)
    for (_, read), chance in states.items():
        changes = [now ^ before for now, before in zip(read, (0,) * len(checks) + read, strict=False)]
        found[sum(bit << position for position, bit in enumerate(changes))] += chance
    return {syndrome: chance for syndrome, chance in found.items() if chance}


@settings(max_examples=25)
@given(SMALL, st.integers(1, 3), st.booleans(), st.data())
def test_the_model_is_the_experiment(code, rounds, final, data):
    assume(code.num_checks * (rounds + final) <= 6)
    model = q.load(code, measurement_noise=True, repeat=rounds, final_round=final)
    at = data.draw(rates(model))
    assert oracle.distribution(model, at) == played_out(code, at, rounds, final)


@pytest.mark.slow
@settings(max_examples=60)
@given(noise_models(codes=SMALL, max_channels=3, max_repeat=5, max_weight=2), st.data())
def test_ranks_twins_and_certificates(model, data):
    assume(model.num_detectors <= 6 and model.num_errors <= 40)
    at = data.draw(rates(model))
    result = q.verify(model, at=at)
    assert result.rank == oracle.rank(oracle.jacobian_columns(model, at).values())
    assert result.twin is None or oracle.is_twin(model, result.twin)
    assert q.check(q.certify(result), model, at=at).valid


@pytest.mark.slow
@given(noise_models(codes=SMALL, max_repeat=7))
def test_three_rounds_answer_for_more(model):
    result, whole = q.verify(model), Analysis(model, "auto")
    assert (result.rank, result.logical_locally) == (whole.generic_rank, whole.logical_is_locally_learnable)


@pytest.mark.slow
@given(noise_models(codes=SMALL, max_repeat=3, max_weight=2))
def test_each_way_of_each_cure_works(model):
    for cure in q.verify(model).cures:
        assert cure.repeat or cure.ties or cure.stabilizer
        assert not cure.repeat or q.verify(model, repeat=cure.repeat).identifiable
        assert not cure.ties or q.verify(model.tied(cure.ties)).identifiable


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "once", "more", "parameters"),
    [("five-qubit", 15, 19, 19), ("steane", 21, 27, 27), ("shor", 21, 29, 35), ("XXXX,ZZZZ", 3, 5, 14)],
)
def test_reference_ranks(target, once, more, parameters):
    results = [q.verify(target, measurement_noise=True, repeat=repeat) for repeat in (1, 2, 1000)]
    assert [(result.rank, result.num_parameters) for result in results] == [(r, parameters) for r in (once, more, more)]


def test_repeating_is_the_first_cure_and_the_stabilizer_stays(qecid):
    outcome = qecid("verify", "five-qubit", "--measurement-noise")
    assert "--repeat 2" in next(line for line in outcome.out.split("\n") if line.startswith("Cure"))
    first = q.verify("five-qubit", measurement_noise=True).cures[0]
    assert (first.repeat, first.kind, len(first.stabilizer)) == (2, "stabilizer", 5)
    assert not any(cure.repeat for cure in q.verify("shor", measurement_noise=True).cures)


def test_a_stabilizer_cures_in_rounds():
    options = {"noise": "z", "measurement_noise": True, "repeat": 2}
    cure = q.verify("XXII,IIXX", **options).cures[0]
    assert q.verify(["XXII", "IIXX", cure.stabilizer], **options).identifiable


@pytest.mark.slow
def test_rounds_change_no_name_range_or_answer():
    once, often = (
        q.verify("shor", at=0.01, ranges=True, ask=["rate(q0:Z)", "w(q[012]:Z)"], repeat=repeat) for repeat in (1, 9)
    )
    assert [c.expression for c in once.combinations] == [c.expression for c in often.combinations]
    assert [(r.name, r.low, r.high) for r in often.ranges] == [
        (r.name, pytest.approx(r.low, abs=1e-7), pytest.approx(r.high, abs=1e-7)) for r in once.ranges
    ]
    assert [(a.learnable, a.value) for a in often.answers] == [
        (a.learnable, pytest.approx(a.value)) for a in once.answers
    ]
    assert one_round(often.model).detectors.shape == once.model.detectors.shape
    assert "Where the rates sit" in often.figures()


@pytest.mark.parametrize("target", ["five-qubit", "repetition:3^2", "bacon-shor:3"])
@pytest.mark.parametrize("final", [False, True])
def test_rounds_are_sampled_fitted_and_decoded(target, final):
    model = q.load(target, noise="x", measurement_noise=True, repeat=3, final_round=final, tie_by="pauli")
    shots = q.sample(model, at={"X": 0.02, "m": 0.05}, shots=20_000, seed=1)
    fitted = q.estimate(model, shots)
    assert [abs(r.estimate - p) < 4 * r.stderr for r, p in zip(fitted.rates, (0.02, 0.05), strict=True)] == [True] * 2
    assert q.decode(model, shots[:2000], at=fitted).logical_error_rate < shots.observables.any(axis=1).mean()


@pytest.mark.slow
def test_the_toric_threshold_is_near_three_percent():
    def fails(size, rate):
        options = {"noise": "x", "measurement_noise": True, "repeat": size, "final_round": True}
        return q.predict(f"toric:{size}", at=rate, method="matching", shots=6000, seed=1, **options).logical_error_rate

    assert np.sign([fails(8, rate) - fails(4, rate) for rate in (0.024, 0.036)]).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("steane --noise phenomenological", "--measurement-noise --repeat 5 --final-round"),
        ("steane --repeat 0", "at least 1"),
        ("steane --repeat 1000000", "smaller --repeat"),
        ("examples/repetition.stim --repeat 2", "has its own"),
        ("examples/confused.dem --final-round", "has its own"),
    ],
)
def test_refusals(qecid, arguments, words):
    outcome = qecid("verify", *arguments.replace("examples", str(ROOT / "examples")).split())
    assert (outcome.code, words in outcome.err) == (2, True)


def test_a_rate_that_depends_on_how_rounds_end_or_are_counted_says_so(qecid):
    flags = "repetition:3", "--measurement-noise", "--repeat", 3, "--at", 0.01, "--shots", 1000
    assert "--final-round ends with a perfect reading" in qecid("predict", *flags).err
    assert "perfect reading" not in qecid("predict", *flags, "--final-round").err
    assert "--repeat is 3" in qecid("predict", *flags, "--final-round", "--rounds", 7).err
    assert qecid("circuit", "steane", "--out", "unwritten.dem").code == 2
