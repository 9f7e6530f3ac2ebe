"""What can still be known: `ask` and `ranges`, against reference values, the dense Jacobian and a search for twins."""

import json
import math
import re
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest
import sympy
from scipy.optimize import minimize

from qecid.identify import InputError, jacobian, load, syndrome_distribution, verify
from qecid.proofs import certify, check, checker
from qecid.proofs.testing import assert_identifiable

SHOR_W = "w(q0:Z) + w(q1:Z) + w(q2:Z)"


@pytest.fixture
def sycamore(shared):
    return shared / "data/sycamore/d3_r03_center_3_5/circuit_noisy.stim"


@pytest.mark.slow
def test_shors_code():
    result = verify("shor", at=0.01, ask=[SHOR_W, "sum(q[012]:Z)", "rate('q0:Z')"], ranges=True)
    total, of_rates, one = result.answers
    assert (total.learnable, of_rates.learnable, one.learnable) == (True, False, False)
    assert total.low == total.high == pytest.approx(0.0612330, abs=1e-7)
    assert (one.low, one.high, one.sharp) == (pytest.approx(0, abs=1e-10), pytest.approx(0.0293919, abs=1e-7), True)
    assert {r.name: r.high for r in result.ranges}["q0:Z"] == pytest.approx(one.high)
    a, b = of_rates.twin.a, of_rates.twin.b
    assert sum(a[f"q{q}:Z"] - b[f"q{q}:Z"] for q in range(3)) != 0
    assert syndrome_distribution("shor", at=a) == syndrome_distribution("shor", at=b)


def test_sycamores_gates(sycamore):
    plain = verify(sycamore, noise="gates")
    assert (plain.rank, plain.num_parameters) == (151, 489)
    assert [(kind.exact, kind.bounded) for kind in plain.by_gate if kind.gate == "DEPOLARIZE2"] == [(20, 52)]
    assert [(option.rank, option.parameters) for option in plain.tie_options][:2] == [(79, 108), (56, 58)]
    assert re.findall("--tie-by ([a-z,]+)", str(plain)) == ["parts"]
    assert all(weight > 0 for combination in plain.combinations for weight, _ in combination.terms)
    assert len(plain.combinations) == 151 - (489 - len(plain.unidentifiable))
    assert verify(sycamore, noise="gates", tie_by="gate,qubits").rank == 56
    tied = verify(sycamore, noise="gates", tie_by="gate,qubits,rate", ask="w(DEPOLARIZE2*)", ranges=True)
    assert (tied.rank, tied.answers[0].learnable) == (79, True)
    assert tied.answers[0].value == pytest.approx(0.297985, abs=1e-6)
    ranges = {r.name: (r.low, r.high) for r in tied.ranges if r.name.startswith("DEPOLARIZE2") and r.sharp}
    assert len(ranges) == 4
    assert ranges["DEPOLARIZE2 0 1 0.00441989"] == pytest.approx((0.00320098, 0.00564662), abs=1e-8)
    assert ranges["DEPOLARIZE2 15 16 0.00437718"] == pytest.approx((0, 0.00560574), abs=1e-8)


def random_model(random, write):
    """A small model with confused rates, and rates for it."""
    kind = random.choice(["dem", "gates", "code", "custom"])
    if kind == "dem":
        flips = [" ".join(f"D{d}" for d in random.sample(range(2), random.randint(1, 2))) for _ in range(5)]
        model = load(write("m.dem", "\n".join(f"error(0.1) {d} L{i}" for i, d in enumerate(flips))))
    elif kind == "gates":
        steps = ["DEPOLARIZE1(0.1) 0", "DEPOLARIZE2(0.1) 0 1", "X_ERROR(0.1) 1", "CX 0 1", "X_ERROR(0.1) 0", "CX 1 0"]
        text = "\n".join(
            ["DEPOLARIZE2(0.1) 0 1", *random.choices(steps, k=6), "M 0 1", "DETECTOR rec[-1]", "DETECTOR rec[-2]"]
        )
        model = load(write("m.stim", text), noise="gates")
    elif kind == "code":
        model = load(
            random.choice([["XX", "ZZ"], ["ZZI", "IZZ"], ["ZZI", "XXX"]]), noise=random.choice(["pauli", "xz"])
        )
    else:
        paulis = ["XI", "ZI", "YI", "XZ"]
        tables = [dict.fromkeys(random.sample(paulis, random.randint(1, 2)), 0.01) for _ in range(3)]
        lines = [f"[channels.c{i}]\n" + "\n".join(f"{k} = {v}" for k, v in t.items()) for i, t in enumerate(tables)]
        model = load(write("m.toml", 'stabilizers = ["XX", "ZZ"]\n' + "\n".join(lines)))
    return model, {name: Fraction(random.randint(100, 999), 10_007) for name in model.parameters}


def random_expression(random, model):
    """As text, and in sympy. Products of 1 − 2θ and sums within a channel are the learnable ones."""
    symbols = dict(zip(model.parameters, sympy.symbols(f"t:{model.num_parameters}"), strict=True))
    groups = [*verify(model).confused, *([name] for name in symbols), random.sample(list(symbols), 2)]
    names, form = random.choice(groups), random.choice(["({})", "(1 - 2*{})", "(1 - 4/3*{})"])
    operator = "+" if form == "({})" else random.choice("**/")
    texts = [operator.join(form.format(spell(name)) for name in names) for spell in ('rate("{}")'.format, symbols.get)]
    return texts[0], sympy.sympify(texts[1]), list(symbols.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_answers_against_the_dense_jacobian(write, seed):
    random = Random(seed)
    model, at = random_model(random, write)
    rows = sympy.Matrix(list(jacobian(model, at=at).values()))
    for _ in range(3):
        text, formula, symbols = random_expression(random, model)
        point = dict(zip(symbols, at.values(), strict=True))
        gradient = sympy.Matrix([[formula.diff(symbol).subs(point) for symbol in symbols]])
        result = verify(model, at=at, ask=text)
        (answer,) = result.answers
        assert answer.learnable == (rows.col_join(gradient).rank() == rows.rank()), text
        assert answer.value == pytest.approx(float(formula.subs(point)))
        assert len(check(certify(result)).answers) == 1
        if answer.twin:
            a, b = (
                formula.subs(dict(zip(symbols, side.values(), strict=True))) for side in (answer.twin.a, answer.twin.b)
            )
            assert a != b
            assert syndrome_distribution(model, at=answer.twin.a) == syndrome_distribution(model, at=answer.twin.b)


@pytest.mark.parametrize("seed", range(20))
def test_every_reported_combination_is_learnable_as_it_is_written(write, seed):
    model, at = random_model(Random(seed), write)
    plain = [c for c in verify(model, at=at).combinations if all(" at " not in t and t[0] == "w" for _, t in c.terms)]
    texts = [" + ".join(f"({weight})*{term}" for weight, term in combination.terms) for combination in plain]
    answers = verify(model, at=at, ask=texts).answers
    assert [(a.learnable, a.value) for a in answers] == [(True, pytest.approx(c.value)) for c in plain]


def eigenvalues(model, rates):
    """[channel, parity], straight from the definition."""
    parities = np.array(list(product((0, 1), repeat=model.num_detectors)))
    flips = model.detectors.toarray() @ parities.T % 2 * (rates[model.error_parameter] / model.error_divisor)[:, None]
    return 1 - 2 * np.add.reduceat(flips, model.channel_starts[:-1])[:, 1:]


def searched_twins(model, rates, random):
    """Twins that SciPy finds by pushing each rate up and down, and in random directions."""
    target, count = eigenvalues(model, rates).prod(axis=0), len(rates)
    slopes = np.array([eigenvalues(model, rates + 1e-6 * step).prod(axis=0) - target for step in np.eye(count)]) / 1e-6
    _, sizes, basis = np.linalg.svd(slopes)
    independent = basis[: np.sum(sizes > 1e-4)]
    totals = lambda x: np.add.reduceat(x[model.error_parameter] / model.error_divisor, model.channel_starts[:-1])  # noqa: E731
    constraints = [
        {"type": "eq", "fun": lambda x: independent @ (eigenvalues(model, x).prod(axis=0) - target)},
        {"type": "ineq", "fun": lambda x: np.append(eigenvalues(model, x).ravel() - 1e-3, 1 - totals(x))},
    ]
    for direction in [
        *np.eye(count),
        *-np.eye(count),
        np.ones(count),
        -np.ones(count),
        *random.normal(size=(4, count)),
    ]:
        found = minimize(direction.__matmul__, rates, bounds=[(0, 1)] * count, constraints=constraints, tol=1e-12).x
        is_valid = eigenvalues(model, found).min() > 0 and totals(found).max() < 1 + 1e-9
        if is_valid and np.abs(eigenvalues(model, found).prod(axis=0) - target).max() < 1e-10:
            yield found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_ranges_hold_every_twin_that_a_search_finds(write, seed):
    model, at = random_model(Random(seed), write)
    first, last = model.parameters[0], model.parameters[-1]
    result = verify(model, at=at, ranges=True, ask=["sum(*)", f"(1 + rate({first})) / (2 + rate({last}))"])
    twins = np.array(list(searched_twins(model, np.array(list(at.values()), float), np.random.default_rng(seed))))
    for found in result.ranges:
        values = twins[:, model.parameters.index(found.name)]
        assert found.low - 1e-6 <= values.min() <= values.max() <= found.high + 1e-6
        assert not found.sharp or (found.low, found.high) == pytest.approx((values.min(), values.max()), abs=1e-6)
        assert found.sharp or model.kind not in ("dem", "gates")
    for answer, values in zip(result.answers, (twins.sum(axis=1), (1 + twins[:, 0]) / (2 + twins[:, -1])), strict=True):
        assert answer.low - 1e-6 <= values.min() <= values.max() <= answer.high + 1e-6
        assert not answer.sharp or (answer.low, answer.high) == pytest.approx((values.min(), values.max()), abs=1e-5)


def test_logarithms_in_products_and_quotients(write):
    path = write("m.dem", "error(0.1) D0\nerror(0.2) D0 L0\nerror(0.05) D1")
    texts = ["w(D0*) / w(D1)", "w(D0) * w(D0 L0)", "w(D0)*w(D0) + 2*w(D0)*w(D0 L0) + w(D0 L0)*w(D0 L0)", "1/rate(D0)"]
    result = verify(path, ask=texts)
    assert [answer.learnable for answer in result.answers] == [True, False, True, False]
    assert result.answers[0].value == pytest.approx(math.log(0.8 * 0.6) / math.log(0.9))
    assert (result.answers[3].low, result.answers[3].high) == (pytest.approx(1 / 0.26), None)
    assert check(certify(result))


def test_one_of_two_errors_with_the_same_syndrome_is_not_learnable():
    answers = verify("repetition:3", ask=["w(q0:X)", "w(q0:X) + w(q0:Y)", "w(q0:X or q0:Y)", "w(q0:Z)"]).answers
    assert [(answer.learnable, answer.value) for answer in answers] == [
        (False, None),
        (True, None),
        (True, None),
        (False, None),
    ]


def test_what_is_learnable_generically_is_not_claimed_at_a_special_point(qecid):
    assert verify("five-qubit", at="1/4", ask="rate(q0:X)").answers[0].learnable is not True
    assert qecid("verify", "five-qubit", "--at", "1/4", "--ask", "rate(q0:X)").code in (1, 3)
    assert qecid("verify", "five-qubit", "--at", "1/4", "--ranges").code == 2


@pytest.mark.slow
def test_the_command(qecid, tmp_path):
    certificate = tmp_path / "c.json"
    assert qecid("verify", "shor", "--ask", SHOR_W, "--certificate", certificate).code == 0
    assert "is learnable" in qecid("check", certificate).out
    outcome = qecid("verify", "shor", "--at", 0.01, "--ask", SHOR_W, "--ask", "rate(q0:Z)", "--ranges", "--json")
    assert outcome.code == 1
    assert {"expression", "learnable", "value", "low", "high", "sharp"} <= set(outcome.json["answers"][1])
    assert [r["name"] for r in outcome.json["ranges"]] == outcome.json["unidentifiable"]


@pytest.mark.parametrize("text", [SHOR_W, "rate(q0:Z)"])
def test_a_false_answer_is_rejected(text):
    honest = json.dumps(certify(verify("shor", ask=text)))
    for change in (
        {"learnable": text != SHOR_W},
        {"function": {"constant": "0", "rates": [[2, "1"]] if text == SHOR_W else [], "logs": []}},
    ):
        certificate = json.loads(honest)
        certificate["answers"][0] |= change
        del certificate["sha256"]
        assert not check(certificate | {"sha256": checker.digest(certificate)})


def test_the_assertion():
    assert assert_identifiable("shor", ask=SHOR_W).rank == 21
    with pytest.raises(AssertionError, match=r"(?s)rate.q0:Z.: NOT LEARNABLE.*The twin, exactly"):
        assert_identifiable("shor", ask=[SHOR_W, "rate(q0:Z)"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a number"),
        ("rate(q0:Z", "closing parenthesis"),
        ("rate(q0:Z) rate(q1:Z)", "character 12"),
        ("rate(q0:Z) ** 2", "character 13"),
        ("rat(q0:Z)", "Did you mean 'rate'"),
        ("rate(q0:W)", "no parameter matches"),
        ("sum(m*)", "no parameter matches"),
        ("rate(q*)", "matches 27 rates"),
        ("1/(rate(q0:Z) - rate(q0:Z))", "divides by zero"),
        ("1/(rate(q0:Z)*rate(q1:Z) - rate(q1:Z)*rate(q0:Z))", "divides by zero"),
        ("__import__('os')", "unknown function"),
        ("(" * 5000, "nested"),
    ],
    ids=range(12),
)
def test_bad_expressions(text, message):
    with pytest.raises(InputError, match=f"--ask .*{message}"):
        verify("shor", ask=text)
