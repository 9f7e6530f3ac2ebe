"""`circuit`, judged by Stim."""

import json

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

import qecid as q
from qecid import gf2
from qecid.model.gate_noise import with_noise
from qecid.proofs.testing import stabilizer_codes

XZZX = [
    "".join({"X": "Z", "Z": "X"}.get(p, p) if i % 2 else p for i, p in enumerate(row))
    for row in q.load("surface:3").code.stabilizers
]
CODES = ["five-qubit", "steane", "shor", "surface:4", "color:5", "toric:3", "bacon-shor:3", "repetition:4", "hamming:3"]
CODES += ["five-qubit^2", "bicycle:2,2:x3+y+y2:y3+x+x2", "bicycle:2,2:1+x2:1+y2", "YYYY,ZZZZ", "YY", XZZX]


@st.composite
def any_codes(draw):
    """Some logical qubits become gauge qubits, and the logical operators are in no standard form."""
    code = draw(stabilizer_codes(max_qubits=6))
    k, rows = code.num_logical_qubits, [stim.PauliString(text) for text in code.logicals]
    if not k or draw(st.booleans()):
        return code
    for chosen in draw(st.lists(st.sets(st.integers(0, 2 * k - 1), min_size=1), max_size=5)):
        pauli = stim.PauliString(code.num_qubits)
        for index in chosen:
            pauli *= stim.PauliString(code.logicals[index])
        rows = [row if row.commutes(pauli) else row * pauli for row in rows]
    texts, kept = [str(row).lstrip("+-i") for row in rows], draw(st.integers(1, k))
    gauge = texts[kept:k] + texts[k + kept :]
    return q.StabilizerCode.from_paulis(code.stabilizers, logicals=texts[:kept] + texts[k : k + kept], gauge=gauge)


def flipped_by(circuit, pauli):
    """The detectors and observables that a Pauli after the first round flips."""
    error = "E(1) " + " ".join(f"{p}{qubit}" for qubit, p in enumerate(pauli) if p != "I")
    hit = stim.Circuit(str(circuit).replace("REPEAT", f"{error}\nREPEAT", 1))
    return (bits[0] for bits in hit.compile_detector_sampler().sample(1, separate_observables=True))


def assert_is_a_memory(code, basis):
    circuit, k = q.circuit(code, basis=basis, repeat=3), code.num_logical_qubits
    circuit.detector_error_model()  # refuses what is not deterministic
    for layer in str(circuit.flattened()).split("TICK"):
        acting = [i for i in stim.Circuit(layer) if i.name not in ("QUBIT_COORDS", "DETECTOR", "OBSERVABLE_INCLUDE")]
        qubits = [target.value for one in acting for target in one.targets_copy() if not target.is_combiner]
        assert len(qubits) == len(set(qubits))
    places = list(circuit.get_detector_coordinates().values())
    assert len({*map(tuple, places)}) == len(places)
    times = np.array([place[-1] for place in places])
    assert [(times == time).sum() for time in (1, 2)] == [code.num_checks] * 2
    for error in ("I" * qubit + p + "I" * (code.num_qubits - 1 - qubit) for qubit in (0, 1) for p in "XZ"):
        detectors, _ = flipped_by(circuit, error)
        assert (tuple(detectors[times == 1]), detectors[times != 1].any()) == (code.syndrome(error), False)
    flips = [list(flipped_by(circuit, logical))[1] for logical in code.logicals]
    assert circuit.num_observables == k
    assert k == 0 or gf2.rank(gf2.as_bits(flips)) == k
    return flips


@pytest.mark.parametrize("target", CODES, ids=str)
def test_known_codes(target):
    code = q.load(target).code
    both = np.hstack([assert_is_a_memory(code, basis) for basis in "xz"])
    assert not code.num_logical_qubits or gf2.rank(gf2.as_bits(both)) == len(both)


@given(any_codes(), st.sampled_from("xz"))
def test_random_codes(code, basis):
    assert_is_a_memory(code, basis)


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("target", ["surface:3", XZZX], ids=str)
def test_one_fault_never_goes_unseen_in_a_code_like_css(target, basis):
    assert len(q.circuit(target, basis=basis, add_noise=0.001).shortest_graphlike_error()) >= 2


@pytest.mark.slow
def test_layers_are_as_few_as_two_halves_need():
    assert [q.circuit(target, repeat=1).num_ticks - 2 for target in ("gross", "repetition:3000")] == [12, 2]


def test_added_noise_is_that_of_any_circuit_and_keeps_the_loop(qecid, tmp_path):
    path = tmp_path / "noisy.stim"
    outcome = qecid("circuit", "steane", "--repeat", 9, "--add-noise", "0.00123456789", "--out", path)
    assert "loses distance" in outcome.err
    assert "REPEAT" in path.read_text()
    assert (
        stim.Circuit.from_file(path).flattened() == with_noise(q.circuit("steane", repeat=9), 0.00123456789).flattened()
    )


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, "gates"])
def test_the_circuit_is_fitted_like_any_other(noise):
    circuit = q.circuit("five-qubit", repeat=6, add_noise=0.002)
    fitted = q.estimate(circuit, circuit.compile_detector_sampler(seed=1).sample(20_000), noise=noise, tie_by="parts")
    assert fitted.check.fits


@pytest.mark.parametrize("flags", ["--measurement-noise", "--weight 2", "--final-round", "--basis y", "--repeat 0"])
def test_refusals(qecid, flags):
    outcome = qecid("circuit", "steane", *flags.split())
    assert (outcome.code, outcome.out) == (2, "")


def failing_weight(circuit):
    """Stim's search on the whole circuit, which also takes the hook errors that flip more than two detectors."""
    found = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=4,
        dont_explore_edges_increasing_symptom_degree=False,
        canonicalize_circuit_errors=True,
    )
    return len(found)


@pytest.mark.slow
@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("distance", [3, 4, 5, 7])
def test_the_surface_code_keeps_its_distance_however_it_is_numbered(distance, basis):
    rows, generator = q.load(f"surface:{distance}").code.stabilizers, np.random.default_rng(distance)
    order = generator.permutation(distance**2)
    shuffled = ["".join(row[qubit] for qubit in order) for row in generator.permutation(rows)]
    for target in (f"surface:{distance}", shuffled):
        circuit = q.circuit(target, basis=basis, repeat=2, add_noise=0.001)
        assert len(circuit.shortest_graphlike_error()) == distance
        assert distance > 5 or failing_weight(circuit) == distance


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize(
    ("target", "distance", "is_kept"),
    [
        ("shor", 3, True),
        ("bacon-shor:3", 3, True),
        ("toric:3", 3, True),
        ("steane", 3, False),
        ("five-qubit", 3, False),
    ],
)
def test_the_command_gives_the_failing_weight_and_warns(qecid, tmp_path, target, distance, is_kept, basis):
    path = tmp_path / "memory.stim"
    outcome = qecid("circuit", target, "--basis", basis, "--add-noise", 0.001, "--out", path, "--json")
    said, weight = json.loads(outcome.out), failing_weight(stim.Circuit.from_file(path))
    assert (said["least_failing_weight"], said["least_logical_weight"]) == (weight, distance)
    assert (weight == distance) == is_kept == (not said["warnings"]) == ("warning:" not in outcome.err)


@pytest.mark.slow
def test_a_search_that_is_skipped_is_named(qecid):
    assert "too large to search" in qecid("circuit", "repetition:6000").err


@pytest.mark.parametrize("target", ["five-qubit", "repetition:3 --basis x"])
def test_a_circuit_without_detectors_is_refused(qecid, target):
    outcome = qecid("circuit", *target.split(), "--repeat", 1)
    assert (outcome.code, outcome.out) == (2, "") and "--repeat 2" in outcome.err
    assert qecid("circuit", *target.split(), "--repeat", 2).code == 0


@pytest.mark.parametrize("target", ["five-qubit", "surface:3", "YYYY,ZZZZ", "hamming:3"])
@pytest.mark.parametrize("rounds", [5, 6, 11])
def test_a_lengthened_loop_has_the_noise_of_the_unrolled_circuit(target, rounds):
    unrolled = with_noise(q.circuit(target, repeat=rounds), 0.001)
    assert q.circuit(target, repeat=rounds, add_noise=0.001).flattened() == unrolled.flattened()
