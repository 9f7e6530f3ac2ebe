"""Errors on several qubits, why they are confused, and bicycle codes."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

import qecid as q
from qecid import gf2
from qecid.proofs.testing import stabilizer_codes

GROSS = "x3+y+y2:y3+x+x2"


def as_pauli(name, n):
    return stim.PauliString("*".join(f"{w[-1]}{w[1:-2]}" for w in name.split())) * stim.PauliString(n)


def times(paulis, n):
    return list(reduce(stim.PauliString.__mul__, paulis, stim.PauliString(n)))


@pytest.mark.slow
@given(stabilizer_codes(max_qubits=5), st.integers(1, 3), st.sampled_from(["checks", "all"]))
def test_the_rank_counts_syndromes_and_each_reason_is_true(code, weight, within):
    n, checks = code.num_qubits, [stim.PauliString(text) for text in code.stabilizers]
    regions = [range(n)] if within == "all" else [check.pauli_indices() for check in checks]
    sets = {(qubit,) for qubit in range(n)}
    sets |= {some for region in regions for size in range(2, weight + 1) for some in combinations(region, size)}
    names = {" ".join(words) for some in sets for words in product(*([f"q{i}:{p}" for p in "XYZ"] for i in some))}
    syndromes = {tuple(as_pauli(name, n).commutes(check) for check in checks) for name in names}
    result = q.verify(code, weight=weight, within=within)
    assert set(result.model.parameters) == names
    assert result.rank == len(syndromes - {(True,) * len(checks)})
    assert len(result.products) == len(names) - result.rank
    logicals = [stim.PauliString(text) for text in code.logicals]
    for why in result.products:
        whole = stim.PauliString(times([as_pauli(name, n) for name in why.errors], n))
        if why.kind != "logical":
            assert list(whole) == times([checks[check] for check in why.checks], n)
            continue
        k = len(logicals) // 2
        factors = [logicals[int(w[1:]) - 1 + k * z] for w in why.logical.split() for z in (0, 1) if w[0] != "ZX"[z]]
        rest = whole * stim.PauliString(times(factors, n))
        assert all(rest.commutes(operator) for operator in checks + logicals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "weight", "within", "rank", "parameters"),
    [
        ("gross", 2, "checks", 14_040, 14_040),
        ("gross", 3, "checks", 90_360, 91_800),
        ("toric:5", 2, "checks", 1800, 1950),
        ("toric:5", 3, "checks", 4600, 7350),
        ("toric:5", 2, "all", 11_025, 11_175),
        (f"bicycle:6,6:{GROSS}", 2, "all", 23_220, 23_220),
    ],
)
def test_reference_ranks(target, weight, within, rank, parameters):
    result = q.verify(target, weight=weight, within=within)
    assert (result.rank, result.num_parameters) == (rank, parameters)


@pytest.mark.parametrize("within", ["checks", "all"])
def test_pairs_are_weight_two(within):
    assert q.verify("shor", pairs=within).to_json() == q.verify("shor", weight=2, within=within).to_json()


@pytest.mark.slow
def test_reasons_in_words():
    def said(target, **options):
        return [product.description for product in q.verify(target, **options).products]

    assert said("shor")[:2] == ["q0:Z times q1:Z is check 0", "q0:Z times q2:Z is the product of checks 0, 1"]
    assert said("bacon-shor:3", noise="x")[0] == "q0:X times q3:X is a gauge operator"
    assert said("repetition:3", noise="z")[0] == "q0:Z is the logical operator Z1"
    assert max(len(product.checks) for product in q.verify("toric:4", weight=3).products) <= 2


def test_rows_with_one_hash_are_told_apart(monkeypatch):
    class Zeros:
        def integers(self, low, high, size, kind):
            return np.zeros(size, kind)

    monkeypatch.setattr(np.random, "default_rng", lambda seed: Zeros())
    assert gf2.equal_rows(gf2.from_supports([[0], [1], [], [1]], 2)).tolist() == [0, 1, 2, 1]


@pytest.mark.parametrize(
    "spelling",
    [GROSS, "x^3 + y + y^2:y**3+x+x^{2}", "y²+y+x³:X+X2+Y3", "x^-9+y7+y⁻⁴:y3+x*y0+x2", "x3+y+y2+1+1:y3+x+x2"],
)
def test_a_bicycle_code_is_its_definition(spelling):
    x, y = np.kron(np.roll(np.eye(12, dtype=int), 1, 1), np.eye(6)), np.kron(np.eye(12), np.roll(np.eye(6), 1, 1))
    a, b = x @ x @ x + y + y @ y, y @ y @ y + x + x @ x
    expected = q.StabilizerCode.from_css(hx=np.hstack([a, b]), hz=np.hstack([b.T, a.T]))
    assert (
        q.load(f"bicycle:12,6:{spelling}").code.stabilizers == expected.stabilizers == q.load("gross").code.stabilizers
    )


@pytest.mark.parametrize("sizes", ["1,1", "2,2", "4,5"])
def test_a_code_without_logical_qubits(sizes, qecid, tmp_path):
    target = f"bicycle:{sizes}:{GROSS}"
    outcome = qecid("verify", target, "--json", "--report", tmp_path / "page.html")
    assert (",0]] code" in outcome.json["read"], outcome.json["logical"]) == (True, True)
    assert ("cancel" in outcome.err) == (sizes == "1,1")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            "gross --weight 4 --within all",
            "1,404,740,340 errors, and the limit is 4,000,000. The largest weight that fits is 2",
        ),
        ("hamming:5 --weight 9", "largest weight that fits is 2"),
        ("toric:100 --weight 1000000000 --within all", "largest weight that fits is 1"),
        ("steane --weight 0", "at least 1"),
        ("steane --within all", "Add --weight"),
        ("steane --weight 2 --within faces", "checks, all"),
        ("steane --weight 2 --pairs all", "one spelling"),
        ("bicycle:6,6:x3+z+y2:y3", "term 2 of A, 'z',"),
        ("bicycle:6,6:x:y3++x", "term 2 of B is empty"),
        ("bicycle:6,6:x:2y", "term 1 of B, '2y',"),
        ("bicycle:6,6:x3-y:y", "term 1 of A, 'x3-y',"),
        ("bicycle:6,6:x-1:y-1", "x - 1 is x + 1"),
        ("bicycle:6:x:y", "two sizes and two polynomials"),
        ("bicycle:0,6:x:y", "at least 1"),
        ("bb:6,6:x:y", "bicycle:6,6:x:y"),
    ],
)
def test_refusals(qecid, arguments, words):
    outcome = qecid("verify", *arguments.split())
    assert outcome.code == 2
    assert words in outcome.err


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.txt", "l = 6, m = 6\nA = x^3 + y + y^2\nB = y^3 + x + x^2\n", f"bicycle:6,6:{GROSS}"),
        ("b.json", '{"l": 12, "m": 6, "A": "x**3+y+y**2", "B": "y**3+x+x**2"}', f"here bicycle:12,6:{GROSS}"),
        ("c.txt", "l, m = 6, 6\nA = [3, 1, 2]\nB = [3, 1, 2]\n", "bicycle:L,M:A:B"),
    ],
)
def test_a_file_of_polynomials_is_pointed_to_the_target(qecid, write, name, text, words):
    assert words in qecid("verify", write(name, text)).err
