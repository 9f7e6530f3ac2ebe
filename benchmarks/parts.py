"""`--tie-by parts`: whether it fits and covers on shots from Stim, carries to another length, and is quick."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from common import QECID, SHARED, SYCAMORE, has_shared_data, in_turn, released, show

from qecid import estimate, load, predict

SHOTS = 100_000
TASKS = (
    "repetition_code:memory",
    "surface_code:rotated_memory_x",
    "surface_code:unrotated_memory_z",
    "color_code:memory_xyz",
)
LEVELS = {"gates": "gates", "errors": None}


def generated(task: str, rounds: int, scale: float = 1) -> stim.Circuit:
    return stim.Circuit.generated(
        task,
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=0.002 * scale,
        before_round_data_depolarization=0.008 * scale,
        before_measure_flip_probability=0.012 * scale,
        after_reset_flip_probability=0.001 * scale,
    )


def circuits() -> Iterator[tuple[str, stim.Circuit, int]]:
    """With the number of runs."""
    yield from ((f"`{task}`, 8 rounds", generated(task, 8), 10) for task in TASKS)
    if has_shared_data("other groups' circuits"):
        for path in sorted((SHARED / "data/circuits").glob("*.stim")):
            yield " ".join(path.stem.split("_")[:2]), stim.Circuit.from_file(path), 1 if "gross" in path.stem else 5
        for path in sorted(SYCAMORE.glob("*/circuit_noisy.stim")):
            yield f"Sycamore {path.parent.name}", stim.Circuit.from_file(path), 3


def coverage() -> Iterator[tuple[object, ...]]:
    for name, circuit, runs in circuits():
        row: list[object] = [name, runs]
        for noise in LEVELS.values():
            model, passed, of_intervals, of_ranges = load(circuit, noise=noise, tie_by="parts"), 0, [], []
            for seed in range(runs):
                shots = circuit.compile_detector_sampler(seed=seed).sample(SHOTS, bit_packed=True)
                fitted = estimate(model, shots, ranges=True)
                passed += fitted.converged and fitted.check.fits
                for rate, true in zip(fitted.rates, model.rates, strict=True):
                    (of_intervals if rate.identifiable else of_ranges).append(rate.low <= true <= rate.high)
            row += [passed, *(f"{np.mean(held):.1%}" if held else "" for held in (of_intervals, of_ranges))]
        yield tuple(row)


def carried() -> Iterator[tuple[object, ...]]:
    """The estimator is told rates that are half the true ones."""
    for task in TASKS:
        shots = generated(task, 6).compile_detector_sampler(seed=1).sample(10 * SHOTS, bit_packed=True)
        method = "ml" if "color" in task else "matching"
        true, ratios = predict(generated(task, 15), 10 * SHOTS, method=method).logical_error_rate, []
        for noise in LEVELS.values():
            fitted = estimate(generated(task, 6, 0.5), shots, noise=noise, tie_by="parts")
            longer = predict(
                generated(task, 15, 0.5), 10 * SHOTS, at=fitted.values, method=method, noise=noise, tie_by="parts"
            )
            ratios.append(f"{longer.logical_error_rate / true:.3f}")
        yield f"`{task}`", true, *ratios


def speed(folder: Path) -> Iterator[tuple[object, ...]]:
    data = SYCAMORE / "d5_r25_center_5_5"
    fit = "estimate", data / "circuit_noisy.stim", "--in", data / "detection_events.b8", "--noise", "gates", "--report"
    ties = "gate,qubits,rate", "parts"
    programs = released("f7a1194", folder / "release"), (QECID,)
    costs = in_turn(
        [(*run, *fit, folder / "fit.html", "--tie-by", tie) for run, tie in zip(programs, ties, strict=True)], 2
    )
    for name, tie, cost in zip(("release 2", "now"), ties, costs, strict=True):
        yield name, f"`{tie}`", cost.seconds, cost.megabytes, cost.seconds / costs[0].seconds


if __name__ == "__main__":
    by_level = [f"{level}: {what}" for level in LEVELS for what in ("pass", "intervals", "ranges")]
    show(f"{SHOTS:,} shots a run", ["circuit", "runs", *by_level], coverage())
    show(
        "From 6 rounds to 15", ["circuit", "logical error rate", *(f"predicted ÷ true, {x}" for x in LEVELS)], carried()
    )
    if has_shared_data("the time of Sycamore's fit"):
        with tempfile.TemporaryDirectory() as scratch:
            show(
                "d5_r25 with a report",
                ["version", "tied by", "seconds", "MB", "share of the time"],
                speed(Path(scratch)),
            )
