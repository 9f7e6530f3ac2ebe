"""The sweep, against brute force in fractions and against Google's tensor network."""

import math
from fractions import Fraction
from random import Random

import numpy as np
import oracle
import pytest
import stim
from models import memory_circuit, model_of

from qecid.estimator import decode, sample
from qecid.estimator.engines.variable_elimination import VariableElimination
from qecid.files.shot_layout import pack, unpack
from qecid.identify import InputError, TooLargeError, load


def random_model(random):
    """Exclusive errors, redundant and idle detectors, errors without a syndrome, and one or two observables."""
    if random.random() < 0.3:
        return load(random.choice(["toric:2", "bacon-shor:2", "repetition:4"]), measurement_noise=random.random() < 0.3)
    flips = lambda: sum(1 << bit for bit in random.sample(range(8), random.randint(1, 3)))  # noqa: E731
    return model_of(*([flips() for _ in range(random.randint(1, 3))] for _ in range(random.randint(2, 9))), bits=7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_every_syndrome_against_brute_force(seed):
    random = Random(seed)
    model, scale = random_model(random), random.choice([Fraction(1, 10**5), Fraction(1, 100), Fraction(1, 3)])
    rates = {name: scale * random.choice([0, 1, 3, 7, 10]) / 10 for name in model.parameters}
    bits, k = model.num_detectors, model.num_observables
    joint = {}
    for outcome, chance in oracle.distribution(model, rates, extra=True).items():
        joint.setdefault(outcome % 2**bits, [0] * 2**k)[(outcome >> bits) % 2**k] += chance
    shots = pack(np.array(list(joint))[:, None] >> np.arange(bits) & 1)
    predictions, risks, log_likelihood, _ = VariableElimination(model).decoder(np.array(list(rates.values()), float))(
        shots
    )
    chosen = unpack(predictions, k) @ (1 << np.arange(k))
    assert risks == pytest.approx([float(1 - max(row) / sum(row)) for row in joint.values()], abs=1e-8)
    assert [float(row[i] / max(row)) for row, i in zip(joint.values(), chosen, strict=True)] == pytest.approx(
        [1] * len(joint)
    )
    assert log_likelihood == pytest.approx(sum(math.log(sum(row)) for row in joint.values()), abs=1e-6)


@pytest.mark.parametrize(("size", "rate"), [(41, 0.01), (41, 1e-5), (401, 1e-5)])
def test_evidence_that_turns_after_a_long_run(size, rate):
    """In a repetition code only two errors fit a syndrome, and the one that wins is far behind at half way."""
    model = load(f"repetition:{size}", noise="x")
    decide = VariableElimination(model).decoder(np.full(size, rate))
    for weight in (0, 1, size // 2 - 1, size // 2, size // 2 + 1, size - 3):
        error = np.arange(size) < weight
        logs = [w * math.log(rate) + (size - w) * math.log1p(-rate) for w in (weight, size - weight)]
        _, risks, log_likelihood, _ = found = decide(pack([error[:-1] ^ error[1:]]))
        assert log_likelihood == pytest.approx(np.logaddexp(*logs))
        assert risks[0] == pytest.approx(math.exp(min(logs) - np.logaddexp(*logs)), abs=1e-8)
        assert unpack(found.predictions, 2)[0, 1] == (error[0] ^ (logs[1] > logs[0]))


def test_an_impossible_shot():
    with pytest.raises(InputError, match="impossible"):
        VariableElimination(load("repetition:3", noise="x")).decoder(np.array([0, 0.1, 0]))(pack([[1, 0]]))


@pytest.mark.parametrize(
    ("target", "width"),
    [
        (memory_circuit(9), 9),
        (
            stim.Circuit.generated(
                "surface_code:rotated_memory_z", distance=4, rounds=9, after_clifford_depolarization=0.01
            ),
            16,
        ),
        (
            stim.Circuit.generated("repetition_code:memory", distance=9, rounds=30, after_clifford_depolarization=0.01),
            10,
        ),
        (memory_circuit(9, "color_code:memory_xyz"), 8),
        ("surface:9", 11),
        ("surface:13", 16),
        ("color:7", 13),
        ("toric:5", 23),
    ],
    ids=range(8),
)
def test_widths(target, width):
    assert VariableElimination(load(target)).width <= width


def test_detectors_in_any_order():
    model = load(memory_circuit(20))
    numbers = np.random.default_rng(0).permutation(model.num_detectors)
    names = [
        " ".join(f"D{numbers[int(t[1:])]}" if t[0] == "D" else t for t in name.split()) for name in model.parameters
    ]
    assert (
        VariableElimination(load(stim.DetectorErrorModel("\n".join(f"error(0.01) {name}" for name in names)))).width
        <= 11
    )


@pytest.mark.slow
def test_thousands_of_rounds():
    circuit = memory_circuit(3000, "repetition_code:memory", p=0.003)
    shots = sample(circuit, shots=300, seed=1)
    exact, matched = decode(circuit, shots, confidence=True), decode(circuit, shots, method="matching")
    assert exact.mistakes <= matched.mistakes + 15
    assert exact.mistakes == pytest.approx((1 - exact.confidences).sum(), abs=25)


def test_what_is_too_wide_is_refused_with_the_way_that_works():
    with pytest.raises(TooLargeError, match=r"width [0-9]+.*--method correlated"):
        decode("surface:31", "no such file", at=0.01, method="ml")


@pytest.mark.parametrize(
    ("target", "options"), [("steane", {}), ("five-qubit^2", {}), ("bacon-shor:3", {"noise": "xz"})]
)
def test_every_engine_gives_the_same_confidences(target, options):
    model = load(target, **options)
    shots = sample(model, at=0.03, shots=200, seed=1)
    result = decode(model, shots, at=0.03, confidence=True)
    _, risks, log_likelihood, _ = VariableElimination(model).decoder(np.full(model.num_parameters, 0.03))(
        pack(shots.detectors)
    )
    assert (result.confidences, result.log_likelihood) == (pytest.approx(1 - risks), pytest.approx(log_likelihood))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "mistakes", "mean_log_likelihood"),
    [("d3_r03_center_3_5", 3849, -8.0678), ("d3_r05_center_3_5", 6358, None)],
)
def test_sycamore(shared, folder, mistakes, mean_log_likelihood):
    folder = shared / "data/sycamore" / folder
    files = folder / "circuit_noisy.stim", folder / "detection_events.b8"
    result = decode(*files, observables=folder / "obs_flips_actual.01")
    assert (result.method, result.mistakes) == ("ml", mistakes)
    assert mean_log_likelihood is None or result.log_likelihood / 50_000 == pytest.approx(mean_log_likelihood, abs=1e-4)
    events = stim.read_shot_data_file(path=files[1], format="b8", num_detectors=result.model.num_detectors)
    googles = np.loadtxt(folder / "obs_flips_predicted_by_tensor_network_contraction.01")
    ours = decode(folder / "pij_from_even_for_odd.dem", events[1::2]).predictions[:, 0]
    assert np.sum(ours != googles[1::2]) <= 10
