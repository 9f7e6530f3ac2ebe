"""Learning circuits and large codes through windows."""

import numpy as np
import pymatching
import pytest
import stim
from models import memory_circuit

from qecid.estimator import decode, estimate, plan, read_shots, sample
from qecid.estimator.engines.enumeration import Enumeration
from qecid.estimator.engines.windows import Windows
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.identify import InputError, load, verify


def with_rates(dem, rate_of):
    changed = stim.DetectorErrorModel()
    for line in dem.flattened():
        is_error = line.type == "error"
        changed.append(
            stim.DemInstruction("error", [rate_of(line.args_copy()[0])], line.targets_copy()) if is_error else line
        )
    return changed


def simulated(circuit, shots, seed=0):
    """A flat model, the true log-normal rates, and shots from Stim."""
    generator, dem = np.random.default_rng(seed), circuit.detector_error_model(flatten_loops=True)
    truth = with_rates(dem, lambda rate: rate * generator.lognormal(0, 0.5))
    events = truth.compile_sampler(seed=seed).sample(shots)[0]
    return with_rates(dem, lambda _: 0.001), np.array(load(truth).rates, float), events


def z_scores(rates, truth):
    return np.array(
        [(rate.estimate - value) / (rate.stderr or np.nan) for rate, value in zip(rates, truth, strict=True)]
    )


def test_one_window_gives_the_exact_score_and_information():
    model = load("steane", measurement_noise=True, ties={"m": "m*"})
    rates = np.random.default_rng(0).uniform(0.01, 0.05, model.num_parameters)
    shots = sample(model, at=0.03, shots=5000, seed=1)
    windows, exact = Windows(AttenuationMap(model), rates), Enumeration(model)
    histogram = exact.summarise(shots)
    steps = 1e-6 * np.eye(len(rates))
    slopes = [
        (exact.expectation(histogram, rates + s)[1] - exact.expectation(histogram, rates - s)[1]) / 2e-6 for s in steps
    ]
    assert windows.scores(windows.summarise(shots), rates) == pytest.approx(slopes, rel=1e-5, abs=1e-2)
    assert windows.information(rates).apply(np.eye(len(rates))) == pytest.approx(exact.information(rates)[0], abs=1e-3)


@pytest.mark.slow
def test_two_rounds_reach_the_bound():
    ratios = []
    for seed in range(6):
        flat, truth, events = simulated(memory_circuit(2), 100_000, seed)
        bounds = plan(flat, at=dict(zip(load(flat).parameters, truth, strict=True))).rates
        fitted = estimate(flat, events, method="windows", prior=0)
        ratios += [
            (r.estimate - t) ** 2 / b.bound * 100_000 for r, t, b in zip(fitted.rates, truth, bounds, strict=True)
        ]
    assert np.mean(ratios) < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("task", ["surface_code:rotated_memory_z", "color_code:memory_xyz"])
def test_many_rounds_have_honest_errors_and_a_quiet_check(task):
    flat, truth, events = simulated(memory_circuit(10, task), 50_000)
    plain, shrunk = estimate(flat, events, prior=0), estimate(flat, events)
    for fitted in (plain, shrunk):
        assert (fitted.method, fitted.converged, fitted.check.fits) == ("windows", True, True)
        z = z_scores(fitted.rates, truth)[truth * 50_000 >= 50]
        assert 0.9 < np.mean(np.abs(z[~np.isnan(z)]) < 1.96) < 0.985
    errors = [np.mean((np.array(list(fitted.values.values())) - truth) ** 2 / truth) for fitted in (plain, shrunk)]
    assert errors[1] < errors[0]


@pytest.mark.slow
@pytest.mark.parametrize("shots", [100, 1000])
def test_few_shots_keep_honest_errors_and_a_quiet_check(shots):
    circuit = memory_circuit(10, p=0.001)
    truth, fitted = (
        np.array(load(circuit).rates, float),
        estimate(circuit, circuit.compile_detector_sampler(seed=1).sample(shots)),
    )
    assert np.mean(np.abs(z_scores(fitted.rates, truth)) < 1.96) > 0.9
    assert sum(fitted.values.values()) == pytest.approx(truth.sum(), rel=0.3)
    assert fitted.check.fits


def test_a_start_far_too_high():
    circuit = memory_circuit(4)
    fitted = estimate(circuit, circuit.compile_detector_sampler(seed=1).sample(20_000), init=0.3)
    assert np.abs(z_scores(fitted.rates, np.array(load(circuit).rates, float))).max() < 5


def test_a_dead_detector_does_not_hide_crosstalk_elsewhere():
    dem = memory_circuit(4).detector_error_model(flatten_loops=True)
    events = (
        (dem + stim.DetectorErrorModel("error(0.5) D5\nerror(0.05) D1 D28")).compile_sampler(seed=1).sample(20_000)[0]
    )
    assert estimate(dem, events).check.correlations[0].detectors == (1, 28)


def test_the_prior_lets_go_of_a_rate_that_is_far_off():
    circuit = memory_circuit(10)
    dem = circuit.detector_error_model()
    name = load(dem).parameters[300]
    events = (
        (dem.flattened() + stim.DetectorErrorModel(f"error(0.02) {name}")).compile_sampler(seed=1).sample(50_000)[0]
    )
    rate = estimate(circuit, events).rates[300]
    assert abs(rate.estimate - 0.02 - float(load(dem).rates[300])) < 4 * rate.stderr


def test_planted_crosstalk_is_found_and_spoils_no_other_rate():
    dem = memory_circuit(6).detector_error_model(flatten_loops=True)
    events = (dem + stim.DetectorErrorModel("error(0.004) D5 D38")).compile_sampler(seed=1).sample(100_000)[0]
    fitted = estimate(dem, events)
    (found,) = fitted.check.correlations
    assert (found.detectors, found.excess) == ((5, 38), pytest.approx(0.004, rel=0.3))
    assert not fitted.check.fits
    assert fitted.check.findings == ()
    z = z_scores(fitted.rates, np.array(load(dem).rates, float))
    assert {rate.name for rate, own in zip(fitted.rates, z, strict=True) if abs(own) > 5} == {"D5 L0", "D38"}


@pytest.mark.slow
def test_the_rates_are_the_fit_unless_rescaling_is_asked_for():
    dem = memory_circuit(6).detector_error_model(flatten_loops=True)
    events = (dem + stim.DetectorErrorModel("error(0.004) D5 D38")).compile_sampler(seed=1).sample(100_000)[0]
    fitted, rescaled = estimate(dem, events), estimate(dem, events, rescale=True)
    assert fitted.rates == estimate(dem, events, rescale=False).rates
    assert ("--rescale" in fitted.warnings[-1], "--rescale" in rescaled.warnings[-1]) == (True, False)
    assert np.abs(z_scores(rescaled.rates, np.array(load(dem).rates, float))).max() < 5
    assert [(rate.low, rate.high) for rate in rescaled.rates] == [(rate.low, rate.high) for rate in fitted.rates]


@pytest.mark.parametrize(
    ("target", "options"),
    [
        ("gross", {}),
        ("toric:4", {"noise": "depolarizing", "measurement_noise": True}),
        ("color:5", {"ties": {"z": "q*:Z"}}),
    ],
)
def test_codes_with_pauli_channels_and_ties(target, options):
    model = load(target, **options)
    truth = np.random.default_rng(0).uniform(0.002, 0.01, model.num_parameters)
    fitted = estimate(model, sample(model, at=dict(zip(model.parameters, truth, strict=True)), shots=50_000, seed=1))
    z = z_scores(fitted.rates, truth)
    assert (fitted.inference, fitted.converged, fitted.check.fits) == ("windows", True, True)
    assert np.abs(z).max() < 4.5
    assert 0.7 < z.std() < 1.3


def test_errors_wider_than_a_window():
    generator = np.random.default_rng(0)
    lines = [f"error(0.004) {' '.join(f'D{d}' for d in generator.choice(40, 15, replace=False))}" for _ in range(10)]
    dem = stim.DetectorErrorModel("\n".join(lines + [f"error(0.004) D{d}" for d in range(40)]))
    assert (
        np.abs(
            z_scores(estimate(dem, dem.compile_sampler(seed=1).sample(50_000)[0], prior=0).rates, [0.004] * 50)
        ).max()
        < 4
    )


@pytest.mark.slow
def test_gate_level_rates_as_far_as_they_are_identifiable():
    circuit = memory_circuit(3)
    fitted = estimate(circuit, circuit.compile_detector_sampler(seed=1).sample(200_000), noise="gates", init=0.002)
    truth = verify(circuit, noise="gates")
    known = [rate for rate in fitted.rates if rate.identifiable]
    z = np.append(
        z_scores(known, [0.005] * len(known)), z_scores(fitted.combinations, [c.value for c in truth.combinations])
    )
    assert (len(z), fitted.converged) == (truth.rank, True)
    assert np.abs(z).max() < 4.5
    assert 0.7 < z.std() < 1.3
    assert load(fitted.to_dem()).parameters == load(circuit).parameters


def test_pij_on_a_graph_and_not_on_hyperedges():
    flat, truth, events = simulated(memory_circuit(10, "repetition_code:memory", p=0.02), 100_000)
    z = z_scores(estimate(flat, events, method="pij").rates, truth)
    assert np.abs(z).max() < 4
    assert 0.7 < z.std() < 1.3
    hyperedge = stim.DetectorErrorModel("error(0.1) D0 D1 D2")
    with pytest.raises(InputError, match="flips 3"):
        estimate(hyperedge, {"111": 1, "000": 9}, method="pij")
    assert estimate(hyperedge, {"111": 1, "000": 9}).values == {"D0 D1 D2": pytest.approx(0.1)}


def test_plan_says_when_it_is_not_the_bound():
    result = plan(memory_circuit(5), samples=20_000)
    assert (result.method, result.is_exact_bound) == ("windows", False)
    assert "not Cramér-Rao" in str(result)
    assert 1 < np.median([row.bound / row.value for row in result.rates]) < 3


@pytest.mark.slow
@pytest.mark.parametrize("source", [lambda circuit: circuit, lambda circuit: circuit.detector_error_model()])
def test_the_fitted_model_loads_in_pymatching(source):
    circuit = memory_circuit(4)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(20_000, separate_observables=True)
    fitted = estimate(source(circuit), events)
    dem = fitted.to_dem()
    written = load(dem)
    assert dict(zip(written.parameters, map(float, written.rates), strict=True)) == fitted.values
    assert dem.get_detector_coordinates() == circuit.get_detector_coordinates()
    for correlated in (False, True):
        mistakes = []
        for model in (dem, circuit.detector_error_model(decompose_errors=True)):
            matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
            mistakes.append((matching.decode_batch(events, enable_correlations=correlated) != flips).sum())
        assert mistakes[0] < 1.1 * mistakes[1]
    assert (
        decode(source(circuit), events, at=fitted.values, observables=flips, method="correlated").mistakes
        == mistakes[0]
    )


def test_output_keeps_tags_declarations_and_silent_errors():
    text = "detector(1,2) D5\nlogical_observable L1\nerror[leak](0.1) D0\nerror(0.1) D0\nerror(0.01) D1 D1 L0"
    dem = estimate(stim.DetectorErrorModel(text), {"100000": 32, "000000": 68}).to_dem()
    errors = {(line.tag, str(line.targets_copy()[0])): line.args_copy()[0] for line in dem if line.type == "error"}
    assert errors == pytest.approx({("leak", "D0"): 0.2, ("", "D0"): 0.2, ("", "L0"): 0.01})
    assert (dem.num_observables, dem.get_detector_coordinates()[5]) == (2, [1, 2])


def test_matching_refuses_what_it_cannot_split():
    with pytest.raises(InputError, match="split into edges"):
        decode("gross", np.zeros((1, 144), bool), at=0.01, method="correlated")


@pytest.mark.slow
def test_rescaled_sycamore_decodes_no_worse_than_googles_fit(shared):
    mistakes = 0
    for name in ("d3_r03_center_3_5", "d3_r03_center_5_3", "d3_r05_center_3_5"):
        folder = shared / "data/sycamore" / name
        model = load(folder / "circuit_noisy.stim")
        events = read_shots(model, folder / "detection_events.b8").detectors
        flips = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
        for half in (0, 1):
            fitted = estimate(model, events[half::2], rescale=True)
            mistakes += decode(
                model, events[1 - half :: 2], at=fitted.values, observables=flips[1 - half :: 2]
            ).mistakes
    assert mistakes <= 4131 + 4042 + 6997
