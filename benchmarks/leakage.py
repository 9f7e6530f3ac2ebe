"""Leakage: on a separate simulation, on Sycamore, and what it costs. Give the names of sections to run only those."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from common import QECID, ROOT, SYCAMORE, has_shared_data, in_turn, show

import qecid

sys.path.append(str(ROOT / "tests"))
from leaky_device import data_qubits, leaky_shots

FOLDERS = ("d3_r13_center_3_5", "d3_r25_center_3_5", "d5_r25_center_5_5")


def memory(distance: int, rounds: int) -> stim.Circuit:
    kinds = "after_clifford_depolarization", "before_round_data_depolarization", "before_measure_flip_probability"
    noise = dict.fromkeys((*kinds, "after_reset_flip_probability"), 0.003)
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=rounds, **noise)


def simulated() -> Iterator[tuple[object, ...]]:
    for distance, shots, scale, runs in ((3, 50_000, 1, 20), (5, 50_000, 1, 6), (3, 1000, 1, 20), (3, 50_000, 0, 20)):
        circuit = memory(distance, 10)
        model = qecid.load(circuit, leakage=True)
        leaks, seeps, errors, totals, passed, found = [], [], [], [], 0, 0
        for seed in range(runs):
            random = np.random.default_rng(seed)
            truth = {q: (scale * random.uniform(0.001, 0.006), random.uniform(0.15, 0.6)) for q in data_qubits(circuit)}
            fit = qecid.estimate(model, leaky_shots(circuit, truth, shots, seed)[0])
            leaks += [one.leak.low <= truth[one.qubit][0] <= one.leak.high for one in fit.leakage.qubits]
            seeps += [one.seep.low <= truth[one.qubit][1] <= one.seep.high for one in fit.leakage.qubits]
            errors += [one.low <= true <= one.high for one, true in zip(fit.rates, model.rates, strict=True) if true]
            totals.append(fit.leakage.total.estimate / (sum(leak for leak, _ in truth.values()) or np.nan))
            passed, found = passed + fit.check.fits, found + fit.leakage.is_found
        covered = (f"{np.mean(own):.1%}" for own in (leaks, seeps, errors))
        spread = f"{min(totals):.2f} to {max(totals):.2f}" if scale else "no leakage"
        yield distance, f"{shots:,}", runs, *covered, spread, passed, found


def on_sycamore() -> None:
    rows, leaks = [], {}
    for name in FOLDERS:
        circuit, events = SYCAMORE / name / "circuit_noisy.stim", SYCAMORE / name / "detection_events.b8"
        fits = qecid.estimate(circuit, events), qecid.estimate(circuit, events, leakage=True)
        device = qecid.read_shots(fits[0].model, events).detectors.sum(axis=1).var()
        shares = [
            qecid.sample(fit.model, at=fit, shots=200_000, seed=1).detectors.sum(axis=1).var() / device for fit in fits
        ]
        checks = [value for fit in fits for value in (fit.check.chi_square_per_cell, f"{fit.check.num_correlations:,}")]
        rows.append((name, *(f"{share:.1%}" for share in shares), *checks))
        leaks[name] = {one.coords: one.leak for one in fits[1].leakage.qubits}
    headings = [
        "folder",
        "variance, Pauli",
        "with leakage",
        "χ², Pauli",
        "unexplained pairs",
        "χ², leakage",
        "unexplained pairs",
    ]
    show("Sycamore", headings, rows)
    shared = sorted(set.intersection(*map(set, leaks.values())))
    texts = [
        (
            f"({place[0]:g},{place[1]:g})",
            *(f"{1000 * own[place].estimate:.1f} ± {1000 * own[place].stderr:.1f}" for own in leaks.values()),
        )
        for place in shared
    ]
    show("Leaks in 1,000 rounds", ["qubit", *FOLDERS], texts)


def predictions() -> Iterator[tuple[object, ...]]:
    """Each fit against what its own decoder does: on the device, and in a control where the leaky fit is the truth."""
    for folder in sorted(SYCAMORE.iterdir()):
        circuit, events = folder / "circuit_noisy.stim", folder / "detection_events.b8"
        options = {"method": "correlated", "rounds": int(folder.name[4:6])}
        fits = [qecid.estimate(circuit, events, leakage=leakage) for leakage in (False, True)]
        drawn = qecid.sample(fits[1].model, at=fits[1], shots=350_000, seed=1)
        refits = [qecid.estimate(fit.model, drawn.detectors[:50_000]) for fit in fits]
        of_device = events, folder / "obs_flips_actual.01"
        of_control = drawn.detectors[50_000:], drawn.observables[50_000:]
        ratios = [
            qecid.predict(fit.model, 300_000, at=fit.values, **options).per_round
            / qecid.decode(fit.model, shots, at=fit.values, observables=truths, **options).per_round
            for own, (shots, truths) in ((fits, of_device), (refits, of_control))
            for fit in own
        ]
        budget = qecid.predict(fits[1].model, 100_000, at=fits[1].values, budget=True, **options).by_gate()
        yield folder.name, *(f"{ratio:.3f}" for ratio in ratios), f"{budget['leakage'] / sum(budget.values()):.0%}"


def costs(folder: Path) -> Iterator[tuple[object, ...]]:
    own = SYCAMORE / FOLDERS[-1]
    command = QECID, "estimate", own / "circuit_noisy.stim", "--in", own / "detection_events.b8"
    plain, leaky = in_turn([command, (*command, "--leakage")], rounds=2)
    yield "`d5_r25`", leaky.seconds, leaky.megabytes, f"{leaky.seconds / plain.seconds:.1f} × the plain fit"
    commands = []
    for rounds in (20, 200):
        circuit, path, shots = memory(3, rounds), folder / f"{rounds}.stim", folder / f"{rounds}.npy"
        circuit.to_file(path)
        np.save(shots, leaky_shots(circuit, dict.fromkeys(data_qubits(circuit), (0.003, 0.3)), 20_000, 0)[0])
        commands.append((QECID, "estimate", path, "--in", shots, "--leakage"))
    few, many = in_turn(commands, rounds=1)
    yield "distance 3, 200 rounds", many.seconds, many.megabytes, f"{many.seconds / few.seconds:.1f} × 20 rounds"


if __name__ == "__main__":
    sections = sys.argv[1:] or ["costs", "simulated", "sycamore", "predictions"]
    if "costs" in sections and has_shared_data("the cost of leakage"):
        with tempfile.TemporaryDirectory() as scratch:
            show("Whole process", ["`estimate --leakage`", "seconds", "MB", "ratio"], costs(Path(scratch)))
    if "simulated" in sections:
        headings = [
            "distance",
            "shots",
            "runs",
            "leaks covered",
            "seeps",
            "errors",
            "summed leak ÷ true",
            "pass",
            "find leakage",
        ]
        show("On stim.FlipSimulator, 10 rounds", headings, simulated())
    if "sycamore" in sections and has_shared_data("Sycamore"):
        on_sycamore()
    if "predictions" in sections and has_shared_data("predictions with leakage"):
        headings = ["folder", "Pauli", "with leakage", "control, Pauli", "control, with leakage", "leakage's share"]
        show("Predicted ÷ measured logical errors a round", headings, predictions())
