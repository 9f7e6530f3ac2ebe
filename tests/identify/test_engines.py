"""Both engines against brute force and each other."""

from fractions import Fraction

import oracle
import pytest
from hypothesis import given
from models import model_of, models, models_with_rates

from qecid.identify import TooLargeError, jacobian, load, syndrome_distribution, verify
from qecid.identify.elimination import PRIME


def number(syndrome):
    return int(syndrome[::-1], 2)


@given(models_with_rates())
def test_dense_tables_equal_brute_force(case):
    model, rates = case
    expected = oracle.distribution(model, rates)
    assert {number(s): p for s, p in syndrome_distribution(model, at=rates).items() if p} == expected
    columns = oracle.jacobian_columns(model, rates)
    for syndrome, row in jacobian(model, at=rates).items():
        assert row == [columns[name][number(syndrome)] for name in model.parameters]
    scores = {number(s): row for s, row in jacobian(model, at=rates, logarithmic=True).items()}
    assert scores == {s: [columns[name][s] / p for name in model.parameters] for s, p in expected.items()}


@pytest.mark.slow
@given(models_with_rates())
def test_engines_find_the_null_space_at_a_point(case):
    model, rates = case
    columns = oracle.jacobian_columns(model, rates)
    rank = oracle.rank(columns.values())
    for engine in ("dense", "sparse", "auto"):
        result = verify(model, at=rates, engine=engine)
        if result.rank is None:
            assert engine == "sparse"
            assert result.verdict == "not-identifiable" or "zero eigenvalue" in result.reason
            continue
        assert result.rank == rank
        assert oracle.rank(result.null_space) == model.num_parameters - rank
        for vector in result.null_space:
            for syndrome in range(2**model.num_detectors):
                assert sum(columns[name][syndrome] * weight for name, weight in vector.items()) == 0


@pytest.mark.slow
@given(models())
def test_engines_agree_on_the_generic_rank(model):
    typical = {name: Fraction(1, 7 ** (position + 2) + 10**6) for position, name in enumerate(model.parameters)}
    dense, sparse = (verify(model, engine=engine) for engine in ("dense", "sparse"))
    assert dense.rank == sparse.rank == sparse.generic_rank
    assert dense.rank == oracle.rank(oracle.jacobian_columns(model, typical).values())
    assert (dense.verdict, dense.unidentifiable) == (sparse.verdict, sparse.unidentifiable)


@pytest.mark.parametrize("rate", [Fraction(1, PRIME), Fraction(PRIME + 1, 2 * (4 * PRIME + 1))])
def test_an_unlucky_prime_does_not_change_the_rank(rate):
    # The first rate has no value modulo the prime, and the second looks like 1/2.
    model = model_of([1, 2], [1])
    for engine in ("dense", "sparse"):
        assert verify(model, at={"c0:0": "1/10", "c0:1": "1/20", "c1:0": rate}, engine=engine).rank == 3
        assert (
            verify(model, at={"c0:0": "1/10", "c0:1": rate * PRIME / (8 * PRIME + 1), "c1:0": 0}, engine=engine).rank
            == 3
        )


def test_erasing_channels_are_handled_past_the_dense_engine():
    assert verify("toric:12", at="1/4").rank == 0
    model = load("surface:3")
    rates = {name: "1/4" if name.startswith(("q4:", "q0:")) else "1/100" for name in model.parameters}
    assert verify(model, at=rates, engine="sparse").rank == verify(model, at=rates, engine="dense").rank


def test_the_dense_engine_refuses_large_models_and_names_the_sparse_one():
    with pytest.raises(TooLargeError, match="--engine sparse"):
        verify("toric:30", engine="dense")


def test_a_channel_too_wide_for_the_sparse_engine():
    wide = [1 << bit for bit in range(20)]
    assert verify(model_of(wide, bits=20)).identifiable  # full rank at zero settles it
    with pytest.raises(TooLargeError, match="Split it"):
        verify(model_of(wide, [1], bits=20))
