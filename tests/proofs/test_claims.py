"""The paper's claims hold, and their checks can fail."""

import pytest
import stim

from qecid.estimator.fitting import pair_formulas
from qecid.identify import load
from qecid.proofs import pair_formula_reach, prove
from qecid.proofs.claims import perfect_codes as weights

CORRECTED = {"low-rates", "perfect-codes", "equal-conditionals", "steane-xz"}


@pytest.mark.slow
def test_every_claim(qecid):
    outcome = qecid("prove", "--json")
    claims = {claim["name"]: claim for claim in outcome.json["claims"]}
    assert (outcome.code, len(claims)) == (0, 17)
    for name, claim in claims.items():
        assert claim["status"] == ("holds-with-correction" if name in CORRECTED else "holds")
        assert bool(claim["correction"]) == (name in CORRECTED)
    assert "0.1009036, 2.434 times" in str(claims["fisher-information"])
    assert "(1, 0, 0, 12, 3), (0, 1, 3, 7, 5), (0, 0, 6, 4, 6)" in str(claims["weight-recursion"])


@pytest.mark.slow
@pytest.mark.parametrize("claim", ["weight-recursion", "modifications"])
def test_a_changed_coefficient_of_the_recursion_fails(monkeypatch, claim):
    def changed(n, w, last, before_last, of_others):
        return [last, 2 * (n - w + 1) * before_last, 2 * (w - 1) * last, of_others]

    monkeypatch.setattr(weights, "without_extension", changed)
    assert prove(claim)[0].status == "fails"


def test_a_changed_sign_in_either_formula_fails(monkeypatch, qecid):
    monkeypatch.setattr(pair_formulas, "pair_formula", lambda a, b, both: (both - a * b) / (1 + 2 * (a + b - 2 * both)))
    monkeypatch.setattr(pair_formulas, "product_formula", lambda mean, others: (1 - (1 + 2 * mean) / others) / 2)
    for result in prove("pair-formula", "product-formula"):
        assert [(item.strength, item.passed) for item in result.evidence[:2]] == [
            ("symbolic identity", False),
            ("sample", False),
        ]
    assert qecid("prove", "pair-formula").code == 1


def test_a_misspelt_claim(qecid):
    assert "Did you mean 'low-rates'" in qecid("prove", "low-rate").err


def test_reach_of_the_two_formulas():
    dem = "error(0.1) D0 D1\nerror(0.1) D0\nerror(0.1) L0\nerror(0.1) D2 D3\nerror(0.1) D2 D3 L0\nerror(0.1) D2"
    reach = pair_formula_reach(load(stim.DetectorErrorModel(dem)))
    assert {name: found.formula or found.blocked_by for name, found in reach.items()} == {
        "D0 D1": "pair",
        "D0": "product",
        "L0": "no-syndrome",
        "D2 D3": "shared-pairs",
        "D2 D3 L0": "shared-pairs",
        "D2": "unknown-neighbours",
    }
    assert all(found.formula for found in pair_formula_reach(load("toric:3", noise="xz")).values())
    assert {found.blocked_by for found in pair_formula_reach(load("five-qubit")).values()} == {"exclusive-errors"}
