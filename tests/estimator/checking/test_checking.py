"""The check notices shots that are not alike, and names the cause."""

from collections import Counter

import numpy as np
import pytest
import stim
from models import memory_circuit

from qecid.estimator import estimate, sample
from qecid.identify import load

MODEL = load(memory_circuit(4, p=0.003))


def drawn(factor, shots, seed=0):
    rates = np.array(MODEL.rates, float) * factor
    return sample(MODEL, at=dict(zip(MODEL.parameters, rates, strict=True)), shots=shots, seed=seed).detectors


def only_finding(shots, model=MODEL):
    fitted = estimate(model, shots)
    (finding,) = fitted.check.findings
    assert not fitted.check.fits
    assert finding.description in fitted.warnings
    assert f"\nSuspected   {finding.description}" in str(fitted)
    return finding


def test_rates_that_vary_from_shot_to_shot():
    shots = np.random.default_rng(0).permutation(np.vstack([drawn(1.5, 10_000), drawn(0.5, 10_000, 1)]))
    finding = only_finding(shots)
    assert finding.cause == "varying-rates"
    assert 35 < int(finding.description.split("about ")[1].split("%")[0]) < 65


def test_the_report_lists_pairs_under_their_own_label():
    shots = np.vstack([drawn(1.5, 10_000), drawn(0.5, 10_000, 1)])
    shots[:, [0, 30]] ^= np.random.default_rng(0).random((len(shots), 1)) < 0.02
    lines = str(estimate(MODEL, shots, ask="w(D0)")).splitlines()
    labels = [line[:12].strip() for line in lines]
    assert {"Suspected", "Asked"} <= set(labels)
    assert lines[labels.index("Unexplained") + 1].startswith(" " * 12 + "D0 D30: excess rate 0.02")


@pytest.mark.slow
def test_drift_of_all_rates_and_of_one():
    assert only_finding(np.vstack([drawn(1 + step / 20, 2000, step) for step in range(10)])).cause == "drift"
    one = only_finding(np.vstack([drawn(1, 10_000), drawn(np.where(np.arange(MODEL.num_parameters), 1, 5), 10_000, 1)]))
    assert (one.cause, "at D0." in one.description) == ("drift", True)


def test_bursts_are_named_by_their_shots():
    shots = drawn(1, 20_000)
    shots[3000:3040], shots[15_000:15_100] = drawn(15, 40, 1), drawn(8, 100, 2)
    finding = only_finding(shots)
    assert finding.cause == "burst"
    assert np.array(finding.shots) == pytest.approx(np.array([[3000, 3039], [15_000, 15_099]]), abs=6)


@pytest.mark.slow
def test_a_single_wild_shot_and_a_stretch_of_empty_ones():
    wild, empty = drawn(1, 5000), drawn(1, 5000)
    wild[1234], empty[2000:2200] = True, False
    assert (only_finding(wild).cause, only_finding(wild).shots) == ("burst", ((1234, 1234),))
    assert only_finding(empty).cause == "dropout"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keep", [lambda s: ~s[:, 8:12].any(axis=1), lambda s: s.sum(axis=1) <= 3, lambda s: s.any(axis=1)]
)
def test_post_selection(keep):
    shots = drawn(1, 20_000)
    assert only_finding(shots[keep(shots)]).cause == "post-selection"


@pytest.mark.slow
def test_counts_and_sorted_shots_have_no_order_to_object_to():
    shots = drawn(3, 20_000)
    counts = Counter("".join("01"[bit] for bit in row) for row in shots.view(np.uint8))
    by_frequency = np.array(
        [[bit == "1" for bit in bits] for bits, times in counts.most_common() for _ in range(times)]
    )
    for source in (dict(counts.most_common()), shots[np.lexsort(shots.T[::-1])], by_frequency):
        assert estimate(MODEL, source).check.fits


def test_noise_of_one_pauli_is_not_taken_for_post_selection():
    model = load("toric:3")
    at = {name: 0.02 * name.endswith("X") for name in model.parameters}
    assert estimate(model, sample(model, at=at, shots=20_000, seed=1)).check.fits


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "shots"), [(0.03, 30), (0.03, 3000), (1, 30), (1, 300), (5, 100)])
def test_shots_that_are_alike_pass(factor, shots):
    assert all(estimate(MODEL, drawn(factor, shots, seed), prior=0).check.fits for seed in range(6))


def test_causes_come_in_order_of_how_much_they_explain():
    def mixed(factor, seed):
        both = np.vstack([drawn(1.6 * factor, 20_000, seed), drawn(0.4 * factor, 20_000, seed + 1)])
        return np.random.default_rng(seed).permutation(both)

    first, second = estimate(MODEL, np.vstack([mixed(1.05, 0), mixed(0.95, 2)])).check.findings
    assert (first.cause, second.cause) == ("varying-rates", "drift")
    assert first.share > 0.9 > 0.1 > second.share
    assert second.description.endswith("% of the misfit.")


@pytest.mark.slow
@pytest.mark.parametrize("is_in_blocks", [True, False])
def test_the_prepared_state(is_in_blocks):
    model = load(stim.Circuit("CX sweep[0] 1") + MODEL.circuit)
    order = np.arange(20_000) if is_in_blocks else np.random.default_rng(0).permutation(20_000)
    shots, sweep = np.vstack([drawn(1.5, 10_000), drawn(0.5, 10_000, 1)])[order], order[:, None] < 10_000
    assert [one.cause for one in estimate(model, shots, reading={"sweep": sweep}).check.findings] == ["prepared-state"]
    assert estimate(model, drawn(1, 20_000), reading={"sweep": sweep}).check.fits


def test_a_drift_is_not_put_down_to_states_that_come_in_blocks():
    model = load(stim.Circuit("CX sweep[0] 1") + MODEL.circuit)
    shots = np.vstack([drawn(factor, 2000, seed) for seed, factor in enumerate(np.linspace(0.3, 1.7, 20))])
    findings = estimate(model, shots, reading={"sweep": np.arange(40_000)[:, None] < 20_000}).check.findings
    assert findings[0].cause == "drift"
