"""Fits tied by parts, and the warnings that keep any assumption from being silent."""

import numpy as np
import pytest
import stim
from conftest import ROOT

from qecid import InputError, decode, estimate, load, plan, predict, sample, track, verify

CASES = ROOT / "tests/cases/circuits"
PARTS = {"noise": "gates", "tie_by": "parts"}


def uneven(rounds, scale=1, task="surface_code:rotated_memory_z", distance=3):
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=0.005 * scale,
        before_round_data_depolarization=0.015 * scale,
        before_measure_flip_probability=0.02 * scale,
        after_reset_flip_probability=0.002 * scale,
    )


def drawn(circuit, shots=50_000):
    return circuit.compile_detector_sampler(seed=1).sample(shots)


@pytest.mark.parametrize("noise", ["gates", None])
def test_the_check_passes_and_the_given_rates_are_covered(noise):
    fitted = estimate(uneven(6), drawn(uneven(6)), noise=noise, tie_by="parts", ranges=True)
    assert (fitted.converged, fitted.check.fits, fitted.furthest) == (True, True, ())
    assert (
        np.mean([rate.low <= true <= rate.high for rate, true in zip(fitted.rates, fitted.model.rates, strict=True)])
        > 0.92
    )
    assert not any("merges" in warning for warning in fitted.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "rounds", "ending"), [("gates", 6, "csv"), (None, 6, "dem"), (None, 2, "json")])
def test_a_fit_predicts_another_length(noise, rounds, ending, tmp_path):
    short, long = (uneven(count, 2, "repetition_code:memory") for count in (rounds, 15))
    told_short, told_long = (uneven(count, 1, "repetition_code:memory") for count in (rounds, 15))
    estimate(told_short, drawn(short, 400_000), noise=noise, tie_by="parts").save(path := tmp_path / f"fit.{ending}")
    predicted = predict(told_long, at=path, noise=noise, tie_by="parts")
    assert predicted.logical_error_rate == pytest.approx(predict(long).logical_error_rate, rel=0.05)
    assert any("scaled as the fit" in warning for warning in predicted.warnings) == (rounds == 2)
    assert not any("set only" in warning for warning in predicted.warnings)


def test_a_fitted_circuit_has_the_same_parts():
    fitted = estimate(uneven(3).without_noise(), drawn(uneven(3), 5000), add_noise=0.005, **PARTS)
    again = load(fitted.to_circuit(), **PARTS)
    assert dict(zip(again.parameters, map(float, again.rates), strict=True)) == fitted.values


@pytest.mark.parametrize("options", [{"noise": "gates", "tie_by": "gate,qubits"}, {"tie_by": "place"}])
def test_a_tie_that_merges_different_rates_is_named_first(options):
    fitted = estimate(uneven(5), drawn(uneven(5)), **options)
    assert fitted.warnings[0].startswith(f"--tie-by {options['tie_by']} merges")
    assert (fitted.check.fits, fitted.check.findings[0].cause) == (False, "tie")


@pytest.mark.slow
def test_every_command_warns_of_a_merge(qecid, write):
    model = load(uneven(2), noise="gates", tie_by="gate,qubits")
    shots = sample(model, at=0.01, shots=100)
    results = verify(model), plan(model, at=0.01), predict(model, 100, at=0.01), decode(model, shots, at=0.01)
    for result in (*results, shots, next(track(model, shots))):
        assert "X_ERROR 1' at 0.002 and 'line" in result.warnings[0]
    with pytest.raises(InputError, match="--tie-by gate,qubits merges"):
        predict(model)
    target = write("m.dem", "error(0.1) D0\nerror(0.3) D1\nerror(0.101) D0 D1")
    assert "--tie 'p' merges" in qecid("verify", target, "--tie", "p=D?").err
    assert not qecid("verify", target, "--tie", "p=D0*").err


def test_rates_that_are_given_in_part(qecid):
    for command in (["verify"], ["plan"], ["predict", "--shots", 10], ["sample", "--shots", 1]):
        outcome = qecid(*command, CASES / "ten_rounds.stim", "--at", CASES / "fit_of_two_rounds.dem")
        assert "only 13 of the 53" in outcome.err
        assert "--tie-by parts" in outcome.err


def test_a_misspelt_part_is_refused():
    with pytest.raises(InputError, match="Did you mean 'CX 2 3'"):
        verify(uneven(2), at={"CX 2 33": 0.1}, **PARTS)


@pytest.mark.parametrize("part", ["CX 10 18", "M 16"])
def test_the_report_leads_with_a_planted_fault(part):
    model = load(uneven(5), **PARTS)
    fitted = estimate(model, sample(model, at={part: 0.08}, shots=50_000, seed=1))
    assert part in fitted.furthest[0].parameters
    assert part in fitted.worst[0].parameters
    assert part in str(fitted).splitlines()[1]
    assert all(part in one.parameters for one in fitted.furthest)


@pytest.mark.parametrize(("rounds", "is_wrong"), [(5, False), (25, True), (4, True)])
def test_rounds_that_the_target_contradicts(rounds, is_wrong):
    for target in (uneven(5), uneven(5).detector_error_model()):
        assert bool(decode(target, drawn(uneven(5), 10), rounds=rounds).warnings) == is_wrong


def test_gauge_detectors_are_meant_to_fire_half_the_time():
    fitted = estimate(CASES / "gauge.dem", drawn(stim.Circuit.from_file(CASES / "gauge.stim")))
    assert [warning for warning in fitted.warnings if "cannot be learned" not in warning] == []


def test_auto_finds_a_decoder_for_a_rate_above_one_half():
    circuit = stim.Circuit(
        str(uneven(5, 0.2, distance=5)).replace("X_ERROR(0.004) 2 ", "X_ERROR(0.9) 2\nX_ERROR(0.004) ", 1)
    )
    events, flips = circuit.compile_detector_sampler(seed=1).sample(1000, separate_observables=True)
    decoded = decode(circuit, events, observables=flips)
    assert (decoded.method, decoded.mistakes < 10) == ("matching", True)


def test_matching_says_that_it_wastes_heralds():
    circuit = stim.Circuit(
        "HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]\nM(0.1) 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    warned = [bool(decode(circuit, [[0, 0]], noise="gates", method=method).warnings) for method in ("ml", "matching")]
    assert warned == [False, True]


def test_sycamores_gates_converge_and_drift_is_a_minor_cause(shared):
    folder = shared / "data/sycamore/d3_r03_center_3_5"
    target, events = folder / "circuit_noisy.stim", folder / "detection_events.b8"
    fitted = estimate(target, events, **PARTS)
    assert (fitted.converged, fitted.notes) == (True, ())
    assert [finding.cause for finding in fitted.check.findings] == ["varying-rates", "drift"]
    with_sweep = estimate(target, events, reading={"sweep": folder / "sweep.b8"})
    assert [finding.cause for finding in with_sweep.check.findings] == ["varying-rates", "prepared-state"]


@pytest.mark.parametrize(("fitted", "asked"), [(6, 7), (6, 8), (9, 13), (4, 9), (12, 4), (6, 9)])
def test_rates_are_carried_where_a_periodic_schedule_ends_otherwise(fitted, asked):
    short, long = (load(uneven(rounds, task="color_code:memory_xyz"), tie_by="parts") for rounds in (fitted, asked))
    result = verify(long, at=dict(zip(short.parameters, 1.5 * short.float_rates, strict=True)))
    assert list(map(float, result.point.values())) == pytest.approx(1.5 * long.float_rates, rel=0.01)


def test_a_fit_to_one_round_is_called_rough():
    result = verify(uneven(6), tie_by="parts", at=estimate(uneven(1), drawn(uneven(1)), tie_by="parts"))
    assert "rough" in result.warnings[0]


def test_a_wait_that_may_be_another_is_named():
    start = "R 0 1 2\nTICK\nX 1\nDEPOLARIZE1(0.001) 0\nTICK\n"
    short, long = (
        load(stim.Circuit(f"{start}{more}M 0\nDETECTOR rec[-1]"), **PARTS)
        for more in ("", "CX 2 1\nDEPOLARIZE1(0.02) 0\nTICK\n")
    )
    assert "other waits than were fitted: 'idle 0'" in verify(long, at={short.parameters[0]: 0.001}).warnings[0]


def test_coordinates_that_never_shift_are_refused():
    lines = [line for line in str(uneven(6)).split("\n") if "SHIFT_COORDS" not in line]
    with pytest.raises(InputError, match="SHIFT_COORDS"):
        load(stim.Circuit("\n".join(lines)), tie_by="parts")


def test_a_fit_opens_with_the_flags_that_wrote_it(tmp_path):
    circuit = uneven(4, task="repetition_code:memory")
    for tie in ("rate", "parts"):
        fit = estimate(circuit, drawn(circuit), tie_by=tie)
        for ending in ("dem", "json"):
            fit.save(tmp_path / f"fit.{ending}")
            point = verify(circuit, tie_by=tie, at=tmp_path / f"fit.{ending}").point
            assert {name: float(rate) for name, rate in point.items()} == pytest.approx(dict(fit.values))
    with pytest.raises(InputError, match="the same --tie-by"):
        verify(circuit, at=tmp_path / "fit.json")
