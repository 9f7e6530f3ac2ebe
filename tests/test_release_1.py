"""A program written against release 1: its imports, keywords, attributes and flags. Add to it; never edit it."""

import re
from fractions import Fraction

import numpy as np
import pytest

from qecid.estimator import Estimate, decode, estimate, plan, read_shots, reproduce, sample, track
from qecid.identify import (
    InputError,
    NoiseModel,
    StabilizerCode,
    TooLargeError,
    Verification,
    built_in_codes,
    jacobian,
    load,
    syndrome_distribution,
    verify,
)
from qecid.proofs import certify, check, pair_formula_reach, prove, symbolic
from qecid.proofs.testing import assert_identifiable, noise_models, rates, stabilizer_codes

TARGET = "--hx --hz --noise --measurement-noise --levels --tie --alist-order --json "
SHOTS = "--in --in-format --in-includes-appended-observables --measurements --sweep --sweep-format --reverse-counts "
FLAGS = {
    "verify": TARGET + "--at --engine --certificate --report --full",
    "symbolic": TARGET + "--show --equal-rates --latex",
    "sample": TARGET + "--shots --at --seed --out --out-format --obs-out --obs-out-format --append-observables",
    "estimate": TARGET + SHOTS + "--method --init --iterations --prior --out --no-rescale --report --scheduler --full",
    "decode": TARGET + SHOTS + "--at --method --out --out-format --obs-in --obs-in-format",
    "plan": TARGET + "--at --precision --shots --samples --seed --full",
    "track": TARGET + SHOTS + "--memory --every --init --out",
    "reproduce": "--out --quick --seed --scheduler --json",
    "codes": "--json",
    "check": "--json",
    "prove": "--json",
}


def missing(result, names):
    return [name for name in names.split() if not hasattr(result, name)]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, qecid):
    assert set(FLAGS[command].split()) <= set(re.findall("--[a-z-]+", qecid(command, "--help").out))


def test_codes_and_verdicts():
    code = StabilizerCode.from_paulis(["ZZI", "IZZ"], logicals=["XXX", "ZII"])
    assert not missing(code, "from_symplectic from_css stabilizers logicals num_qubits num_logical_qubits num_checks")
    assert not missing(code, "syndrome syndromes is_perfect concatenated")
    model = load(code, hx=None, hz=None, noise="x", measurement_noise=False, levels=1, ties=None, alist_order=None)
    assert isinstance(model, NoiseModel)
    assert not missing(model, "parameters rates code notes num_parameters num_detectors num_observables describe tied")
    assert syndrome_distribution(model=model, at=0.1)["00"] == Fraction(73, 100)
    assert len(jacobian(model=model, at=0.1, logarithmic=True)) == 4
    result = verify(target="shor", at=0.01, engine="sparse")
    assert isinstance(result, Verification)
    assert not missing(result, "verdict identifiable reason rank generic_rank num_parameters failure_bound confused")
    assert not missing(result, "unidentifiable invisible combinations twin global_uniqueness logical cures null_space")
    assert not missing(result, "point model report to_json") + missing(result.twin, "a b differences")
    assert not missing(result.combinations[0], "expression parameters terms value probability first_order")
    assert not missing(result.cures[0], "kind description stabilizer ties")
    assert "steane" in built_in_codes()
    assert issubclass(TooLargeError, InputError) and issubclass(InputError, ValueError)


def test_learning(tmp_path):
    model = load("steane", noise="x")
    drawn = sample(target=model, shots=2000, at=0.05, seed=1)
    options = {"format": None, "appended_observables": False, "measurements": False, "reverse_counts": False}
    shots = read_shots(model=model, source=drawn.detectors, sweep=None, sweep_format=None, **options)
    settings = {"method": "em", "init": 0.1, "iterations": None, "prior": "auto", "rescale": False, "scheduler": None}
    fitted = estimate(target=model, shots=shots, **settings)
    assert isinstance(fitted, Estimate)
    assert np.allclose(list(fitted.values.values()), 0.05, atol=0.03)
    assert not missing(fitted, "method inference shots iterations converged prior log_likelihood warnings check notes")
    assert not missing(fitted, "combinations model report to_json to_dem")
    assert not missing(fitted.rates[0], "name estimate stderr identifiable")
    assert not missing(fitted.check, "fits p_value chi_square_per_cell pairs_tested num_correlations correlations")
    fitted.save(tmp_path / "rates.json")
    decoded = decode(
        model, shots, at=tmp_path / "rates.json", method="ml", observables=drawn.observables, observables_format=None
    )
    assert decoded.mistakes == (decoded.predictions != drawn.observables).any(axis=1).sum()
    assert not missing(decoded, "logical_error_rate interval")
    planned = plan(model, at=0.05, precision=0.1, shots=100, samples=1000, seed=0)
    assert not missing(planned, "combinations shots_needed is_exact_bound fisher_information")
    assert not missing(planned.rates[0], "bound bound_error stderr shots_needed")
    *_, last = track(model, shots, memory=1000, every=500, init=0.1, reading={})
    assert (last.shots, len(last.rates), last.combinations) == (2000, 7, {})
    with pytest.raises(InputError, match="unknown figure"):
        reproduce("none", out=tmp_path, quick=True, seed=0, scheduler=None, progress=None)


def test_proofs():
    assert check(certificate=certify(result=verify("steane"))).valid
    result = symbolic(target="repetition:2", noise="x", equal_rates=False, ties={"p": "*"})
    assert not missing(result, "symbols syndromes distribution jacobian score_matrix determinant singular_factors")
    assert not missing(prove("steane-xz")[0], "name status evidence correction")
    assert pair_formula_reach(load("repetition:3", noise="x"))
    assert assert_identifiable(target="steane", at=0.01, noise="xz").rank == 14
    codes = stabilizer_codes(min_qubits=2, max_qubits=3)
    for strategy in (noise_models(codes=codes, max_channels=2), rates(load("steane"), max_total=0.1)):
        strategy.validate()
