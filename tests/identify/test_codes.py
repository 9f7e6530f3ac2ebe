"""The code engine, against Stim, galois and textbook parameters."""

import itertools

import numpy as np
import pytest
import stim
from scipy import sparse

from qecid.identify import InputError, StabilizerCode, built_in_codes, load, verify

PARAMETERS = {
    "five-qubit": (5, 1, 3),
    "steane": (7, 1, 3),
    "shor": (9, 1, 3),
    "gross": (144, 12, None),
    "repetition:5": (5, 1, 1),
    "surface:2": (4, 1, 2),
    "surface:3": (9, 1, 3),
    "surface:4": (16, 1, 4),
    "surface:7": (49, 1, None),
    "toric:2": (8, 2, 2),
    "toric:3": (18, 2, 3),
    "color:3": (7, 1, 3),
    "color:5": (19, 1, 5),
    "color:9": (61, 1, None),
    "hamming:2": (5, 1, 3),
    "hamming:3": (21, 15, 3),
    "hamming:4": (85, 77, None),
    "five-qubit^2": (25, 1, None),
    "steane^3": (343, 1, None),
}


def distance(model):
    """The least weight of an error with no syndrome and some logical action."""
    effects = np.hstack([model.detectors.toarray(), model.observables.toarray()])
    numbers = [int("".join(map(str, row)), 2) for row in effects]
    reached = {0}
    for weight in itertools.count(1):
        reached = {old ^ new for old in reached for new in numbers}
        if any(0 < effect < 2**model.num_observables for effect in reached):
            return weight
    raise AssertionError


def assert_consistent(code):
    stabilizers, logicals = ([stim.PauliString(text) for text in rows] for rows in (code.stabilizers, code.logicals))
    k = code.num_logical_qubits
    assert all(s.commutes(other) for s in stabilizers for other in stabilizers + logicals)
    for (i, left), (j, right) in itertools.product(enumerate(logicals), repeat=2):
        assert left.commutes(right) == (abs(i - j) != k)


@pytest.mark.slow
@pytest.mark.parametrize("name", PARAMETERS)
def test_built_in_codes(name):
    import galois

    model = load(name)
    n, k, d = PARAMETERS[name]
    assert (model.code.num_qubits, model.code.num_logical_qubits) == (n, k)
    assert np.linalg.matrix_rank(galois.GF2(model.code.check_matrix.toarray())) == n - k
    assert_consistent(model.code)
    assert_consistent(StabilizerCode.from_symplectic(model.code.check_matrix))
    assert d is None or distance(model) == d
    assert model.code.is_perfect() == (name.startswith("hamming") or name == "five-qubit")


def test_every_listed_code_is_tested():
    assert {name.split(":")[0] for name in built_in_codes()} - {name.split(":")[0] for name in PARAMETERS} == {
        "bacon-shor",  # see test_any_form.py
        "bicycle",  # see test_weights.py
    }


def test_the_five_qubit_code_is_the_papers():
    code = load("five-qubit").code
    assert (code.stabilizers, code.logicals) == (["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], ["XXXXX", "ZZZZZ"])
    assert (code.syndrome("XXXII"), code.syndrome("X0*Z2*Z3")) == ((0, 1, 0, 1), (1, 0, 1, 0))


def test_concatenation_lists_the_innermost_level_first():
    base, code = load("five-qubit").code, load("five-qubit^3").code
    expected = [
        "I" * (block * 5 * width) + "".join(letter * width for letter in check) + "I" * (125 - (block + 1) * 5 * width)
        for width in (1, 5, 25)
        for block in range(25 // width)
        for check in base.stabilizers
    ]
    assert code.stabilizers == expected
    assert load(base.stabilizers, levels=3).num_detectors == 124


def test_redundant_checks():
    code = StabilizerCode.from_paulis(["ZZI", "IZZ", "ZIZ"])
    assert (code.num_checks, code.num_independent_checks) == (3, 2)
    assert sorted(map(tuple, code.syndromes())) == [(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]
    assert verify(code).rank == verify(["ZZI", "IZZ"]).rank == 3


def test_codes_come_from_strings_arrays_and_stim():
    steane = load("steane").code
    hamming = steane.check_matrix.toarray()[:3, :7]
    models = [
        load(steane.stabilizers),
        load(",".join(steane.stabilizers)),
        load([stim.PauliString(text) for text in steane.stabilizers]),
        load(steane.check_matrix.toarray().astype(bool)),
        load(steane.check_matrix.toarray().tolist()),
        load(sparse.csc_matrix(steane.check_matrix)),
        load(hx=hamming, hz=sparse.coo_array(hamming)),
    ]
    assert all(model.code.stabilizers == steane.stabilizers for model in models)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("stean", {}, "Did you mean 'steane'"),
        ("surfce:5", {}, "Did you mean 'surface:5'"),
        ("surface", {}, "surface:3"),
        ("surface:1", {}, "at least 2"),
        ("color:4", {}, "odd"),
        ("steane:3", {}, "takes no size"),
        ("toric:3^2", {}, "one logical qubit"),
        ("steane^0", {}, "at least 1"),
        ("missing.stim", {}, "no such file"),
        (["XX", "ZI"], {}, "stabilizer 1 and stabilizer 2 anticommute"),
        (["XX", "ZZZ"], {}, "stabilizer 1 has 2 qubits but stabilizer 2 has 3"),
        (np.array([[0.5, 1]]), {}, "whole numbers"),
        (np.ones((1, 3), int), {}, "even number of columns"),
        ("steane", {"noise": "depolarising"}, "Did you mean 'depolarizing'"),
        ("steane", {"noise": "gates"}, "needs a Stim circuit"),
        ("steane", {"ties": {"p": "q9*"}}, "no parameter matches"),
        ("steane", {"hx": [[1]]}, "either a TARGET"),
        (None, {"hx": [[1, 1]], "hz": [[1, 0]]}, "row 1 of Hx and row 1 of Hz anticommute"),
        (stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]"), {"measurement_noise": True}, "does not apply"),
    ],
)
def test_bad_targets(target, options, message):
    with pytest.raises(InputError, match=message):
        load(target, **options)


def test_models_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        load("steane").error_parameter[0] = 1
