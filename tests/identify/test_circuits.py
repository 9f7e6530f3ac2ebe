"""Detector error models and circuits at both levels."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
import stim

from qecid.identify import InputError, load, verify

EVERY_CHANNEL = """
R 0 1 2
PAULI_CHANNEL_1(0.1, 0.2, 0.05) 0
H 1
CX 1 2
PAULI_CHANNEL_2(.01, .02, .03, .04, .05, .06, .07, .01, .02, .03, .04, .05, .06, .07, .08) 0 1
E(0.2) X0 Z1
ELSE_CORRELATED_ERROR(0.5) X2  # a comment
HERALDED_ERASE(0.2) 2
DETECTOR rec[-1]
REPEAT 2 {
    DEPOLARIZE2(0.15) 2 0
    Y_ERROR[leak](0.1) 1
}
HERALDED_PAULI_CHANNEL_1(0.05, 0.1, 0.02, 0.15) 1
DETECTOR rec[-1]
MPP(0.03) X1*X2 !Z1*Z2
MR(0.01) 0
DETECTOR rec[-1]
DETECTOR rec[-2]
DETECTOR rec[-3]
"""


def rates_of(target, **options):
    model = load(target, **options)
    return dict(zip(model.parameters, model.rates, strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("error(0.1) D0 D1 ^ D1 D2", {"D0 D2": "0.1"}),
        ("error(0.1) D1 L0 ^ D0 L0\nerror(0.1) D1 ^ D0", {"D0 D1": "0.18"}),
        ("error(0.1) D0\nrepeat 2 {\nerror(0.1) D0\nshift_detectors 1\n}", {"D0": "0.18", "D1": "0.1"}),
        ("error(0.1) D1\nerror(0.1) D0\nerror(0.1) D0", {"D0": "0.18", "D1": "0.1"}),
        ("error(0.1) D10 L1 D2 L0 D0", {"D0 D2 D10 L0 L1": "0.1"}),
        ("error[leak (a)](0.1000000000000000056) D0\nerror(0) D1", {"D0": "0.1", "D1": "0"}),
    ],
)
def test_detector_error_models(write, text, expected):
    assert list(rates_of(write("m.dem", text)).items()) == [(name, Fraction(rate)) for name, rate in expected.items()]


@pytest.mark.parametrize("line", ["error(0.1) D0 D0 L0", "error(0.1) L0"])
def test_an_error_without_detectors_is_kept_and_not_identifiable(write, line):
    result = verify(write("m.dem", f"{line}\nerror(0.1) D0"))
    assert (result.unidentifiable, result.invisible, result.logical) == (("L0",), ("L0",), False)


def test_errors_that_differ_only_logically(write):
    result = verify(write("m.dem", "error(0.01) D0\nerror(0.001) D0 L0"))
    assert (result.num_parameters, result.rank, result.logical) == (2, 1, False)
    assert "0.01098" in str(result)


@pytest.mark.parametrize("rate", [1e-12, 0.0012345678912345, 0.3, 0.9])
def test_very_many_errors_with_one_effect(rate):
    result = verify(stim.DetectorErrorModel(f"repeat 10001 {{\nerror({rate}) D0\n}}\nerror(0.1) D0 D1"))
    assert float(result.point["D0"]) == pytest.approx((1 - (1 - 2 * rate) ** 10001) / 2, rel=1e-3)
    assert result.identifiable
    assert "rounded" in result.model.notes[0]


def test_declarations_are_counted(write):
    model = load(write("m.dem", "detector(1,2) D5\nlogical_observable L0\nerror[leak](0.1) D0"))
    assert (model.num_detectors, model.num_observables) == (6, 1)


def test_independent_and_exclusive_rates_are_told_apart():
    circuit = stim.Circuit("DEPOLARIZE2(0.15) 0 1\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]")
    independent, gates = load(circuit), load(circuit, noise="gates")
    assert [float(rate) for rate in independent.rates] == pytest.approx([0.0417424] * 3, abs=1e-7)
    assert "independent noise" in independent.describe()
    assert oracle.distribution(gates, rates_of(gates))[1] == Fraction("0.04")


def test_gate_noise_has_the_distribution_that_stim_samples(write):
    model = load(write("c.stim", EVERY_CHANNEL), noise="gates")
    exact = oracle.distribution(model, rates_of(model))
    shots = 2_000_000
    samples = stim.Circuit(EVERY_CHANNEL).compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    expected = np.array([float(exact.get(syndrome, 0)) for syndrome in range(32)]) * shots
    assert np.all(np.abs(np.bincount(samples[:, 0], minlength=32) - expected) <= 5 * np.sqrt(expected))


def test_gate_rates_are_named_by_line_instruction_and_qubits(write):
    rates = rates_of(write("c.stim", EVERY_CHANNEL), noise="gates")
    assert len(rates) == 3 + 15 + 2 + 1 + 4 + 4 + 2 + 1
    assert rates["line 3 PAULI_CHANNEL_1 0:Y"] == Fraction("0.2")
    assert rates["line 6 PAULI_CHANNEL_2 0 1:ZZ"] == Fraction("0.08")
    assert rates["line 8 ELSE_CORRELATED_ERROR X2"] == Fraction("0.4")
    assert {"line 12 DEPOLARIZE2 2 0 #2", "line 17 MPP X1*X2", "line 18 MR 0"} <= set(rates)


def test_a_circuit_object_keeps_all_its_digits():
    circuit = stim.Circuit("REPEAT 2 {\nX_ERROR(0.123456789) 0\n}\nM 0\nDETECTOR(1.5) rec[-1]")
    assert rates_of(circuit, noise="gates") == {f"line 2 X_ERROR 0 #{n}": Fraction("0.123456789") for n in (1, 2)}


def test_folded_and_flat_circuits_agree():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, after_clifford_depolarization=0.01
    )
    folded, flat = verify(circuit, noise="gates"), verify(circuit.flattened(), noise="gates")
    assert (folded.num_parameters, folded.rank) == (flat.num_parameters, flat.rank)
    assert rates_of(circuit).keys() == rates_of(circuit.detector_error_model(decompose_errors=True)).keys()


def test_an_approximation_is_announced():
    assert any("approximated" in note for note in load(stim.Circuit(EVERY_CHANNEL)).notes)


@pytest.mark.parametrize("noise", [None, "gates"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X_ERROR(0.1) 0\nM 1\nDETECTOR rec[-1]\nH 0\nM 0\nDETECTOR rec[-1]", "D1: non-deterministic"),
        ("M 0\nDETECTOR rec[-1]", "no noise"),
        ("X_ERROR(0.1) 0\nM 0", "no detectors"),
        ("H 0\nHADAMARD 0", "line 2: Gate not found"),
        ("X_ERROR(1.5) 0", "line 1"),
        ("REPEAT 2 {\nH 0", "braces"),
        ("M(0.1) 0\nDETECTOR rec[-2]", "before the beginning"),
        ("ELSE_CORRELATED_ERROR(0.1) X0\nM 0\nDETECTOR rec[-1]", "ELSE_CORRELATED_ERROR"),
    ],
)
def test_bad_circuits(write, text, message, noise):
    with pytest.raises(InputError, match=f"c.stim: .*{message}"):
        load(write("c.stim", text), noise=noise)


def test_a_noiseless_circuit_with_a_random_detector_names_it(write):
    with pytest.raises(InputError, match="D0: non-deterministic"):
        load(write("c.stim", "H 0\nM 0\nDETECTOR rec[-1]"))
