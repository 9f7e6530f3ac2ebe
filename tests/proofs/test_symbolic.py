"""Symbolic results against the exact numeric ones."""

import itertools
from fractions import Fraction

import oracle
import pytest
import sympy
from hypothesis import given, settings
from models import model_of, models

from qecid.identify import TooLargeError, jacobian, load, syndrome_distribution, verify
from qecid.proofs import symbolic


def assert_matches_numbers(model):
    result = symbolic(model)
    rates = {name: Fraction(1, 13 + 2 * position) for position, name in enumerate(model.parameters)}
    values = {sympy.Symbol(name): sympy.Rational(rate) for name, rate in rates.items()}
    assert list(result.distribution.xreplace(values)) == list(syndrome_distribution(model, at=rates).values())
    assert result.jacobian.xreplace(values).tolist() == list(jacobian(model, at=rates).values())
    assert result.score_matrix.xreplace(values).tolist() == list(jacobian(model, at=rates, logarithmic=True).values())


@pytest.mark.slow
@settings(max_examples=25)
@given(models())
def test_random_models(model):
    assert_matches_numbers(model)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "noise"), [("five-qubit", "pauli"), ("surface:2", "xz")])
def test_codes(name, noise):
    assert_matches_numbers(load(name, noise=noise))


@pytest.mark.parametrize(
    "model",
    [
        model_of([1, 2], [1]),
        model_of([1], [2], [3]),
        model_of([(1, "p"), (3, "q")], [(2, "p")], [1]),
        model_of([1, 2], [4]),
        model_of([1], [1], [2], [3]),
        model_of([(1, "p")], [(1, "p")], [(2, "q")], [(3, "q")]),
    ],
)
@pytest.mark.parametrize("equal_rates", [False, True])
def test_determinant_and_singular_set_equal_the_common_divisor_of_all_minors(model, equal_rates):
    result = symbolic(model, equal_rates=equal_rates)
    matrix, rank = result.jacobian[1:, :].expand(), result.generic_rank
    assert rank == verify(model, at="1/37" if equal_rates else None).rank
    choices = [itertools.combinations(range(size), rank) for size in matrix.shape]
    minors = [matrix.extract(list(rows), list(columns)).det().expand() for rows, columns in itertools.product(*choices)]
    divisor = sympy.gcd_list(minors)
    assert {f.as_poly().monic() for f in result.singular_factors} == {
        f.as_poly().monic() for f, _ in sympy.factor_list(divisor)[1]
    }
    if rank < model.num_parameters:
        assert result.determinant == 0
    elif len(minors) == 1:
        assert result.determinant.expand() == minors[0]
    else:
        assert sympy.cancel(result.determinant / divisor).is_number


def test_the_rank_drops_on_each_singular_factor_of_steane():
    model = load("steane", noise="xz")
    result = symbolic(model)
    assert set(result.singular_factors) == {1 - 2 * symbol for symbol in result.symbols}
    rates = dict.fromkeys(model.parameters, Fraction(1, 10)) | {"q3:Z": Fraction(1, 2)}
    assert oracle.rank(oracle.jacobian_columns(model, rates).values()) < 14


def test_equal_rates_meet_singularities_that_are_no_hypersurface():
    assert symbolic("steane").singular_factors == []
    assert symbolic("steane", equal_rates=True).singular_factors == [1 - 4 * sympy.Symbol("p")]


def test_command(qecid):
    text = qecid("symbolic", "five-qubit", "--equal-rates", "--show", "J", "--show", "det").out
    assert "J[0001, q0:X] = (1 - 4*p)**3" in text
    assert "(1 - 4*p)**45" in text
    assert r"\theta_{0,X}" in qecid("symbolic", "repetition:3", "--noise", "x", "--show", "M", "--latex").out


def test_names_stay_text(qecid, write, tmp_path):
    name = f"__import__('pathlib').Path('{tmp_path}/ran').touch() \\input{{x}} \x1b[31m"
    quoted = name.replace("\\", "\\\\").replace("\x1b", "\\u001b")
    path = write("m.toml", f'stabilizers = ["ZZ"]\n[channels."{quoted}"]\nXI = 0.1')
    text, latex = (qecid("symbolic", path, "--show", "M", *flags).out for flags in ([], ["--latex"]))
    assert "__import__" in text
    assert "\x1b" not in text + latex
    assert r"\input" not in latex
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["toric:10", "surface:4"])
def test_large_models_are_refused(name):
    with pytest.raises(TooLargeError, match="qecid verify"):
        symbolic(name)
