"""Coverage and width side by side: a 95% interval must hold the truth, and be no wider than repeated fits call for.

`python benchmarks/intervals.py [SHARE_OF_RUNS] [zeros|predictions|plans…]`. The width that the scatter calls for is
2 × 1.96 standard deviations of the estimate over the runs.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim
from common import SYCAMORE, has_shared_data, show
from simulated import surface_code

import qecid
from qecid.estimator.numerics.compiling import Floats

PARTS: dict[str, Any] = {"noise": "gates", "tie_by": "parts"}
SHOTS_FOR_THE_TRUTH = 2_000_000
SHOTS_FOR_A_PREDICTION = 50_000


def coverage_and_width(estimates: Floats, lows: Floats, highs: Floats, truth: Floats | float) -> tuple[str, float]:
    """Arrays have a row for each run. With a column for each quantity too, the width is that of the median one."""
    covered = np.mean((lows <= truth) & (truth <= highs))
    widths = np.median(highs - lows, axis=0) / (2 * 1.96 * np.std(estimates, axis=0, ddof=1))
    return f"{covered:.0%}", float(np.median(widths))


def many_zeros(runs: int) -> Iterator[tuple[object, ...]]:
    """One tied rate p on single qubits, beside errors on pairs that the model has and the device has not."""
    for code, shots in (("steane", 2000), ("steane", 20_000), ("color:5", 20_000), ("toric:4", 20_000)):
        model = qecid.load(
            code, noise="depolarizing", pairs="checks", ties={"p": ["q?", "q??"][: 1 + (code != "steane")]}
        )
        drawn = (qecid.sample(code, noise="depolarizing", at=0.02, shots=shots, seed=seed) for seed in range(runs))
        fitted = [qecid.estimate(model, one.detectors).rates[0] for one in drawn]
        estimates, lows, highs = np.array([(rate.estimate, rate.low, rate.high) for rate in fitted]).T
        bias = f"{estimates.mean() / 0.02 - 1:+.1%}"
        yield code, shots, model.num_parameters - 1, bias, *coverage_and_width(estimates, lows, highs, 0.02)


def prediction_cases() -> Iterator[tuple[str, qecid.NoiseModel, Any, int]]:
    circuit = surface_code(3, p=0.005)
    leaky = qecid.load(circuit, leakage=True, **PARTS)
    yield "five-qubit", qecid.load("five-qubit"), 0.02, 1000
    for shots in (300, 5000):
        yield "surface circuit", qecid.load(circuit), None, shots
        yield "its parts", qecid.load(circuit, **PARTS), None, shots
    yield "its parts, with leakage", leaky, {"leak *": 0.003, "seep *": 0.3}, 20_000
    if has_shared_data("Sycamore's circuit"):
        device = qecid.load(stim.Circuit.from_file(SYCAMORE / "d3_r05_center_3_5/circuit_noisy.stim"), **PARTS)
        yield from (("Sycamore's parts", device, None, shots) for shots in (5000, 100_000))


def predictions(runs: int) -> Iterator[tuple[object, ...]]:
    """The truth is what the same decoder gives at the true rates, on far more simulated shots."""
    for name, model, at, shots in prediction_cases():
        asked: dict[str, Any] = {"budget": True, "method": "ml" if model.code else "matching"}
        truth = qecid.predict(model, SHOTS_FOR_THE_TRUTH, at=at, seed=runs, **asked)
        fits = (qecid.estimate(model, qecid.sample(model, at=at, shots=shots, seed=seed)) for seed in range(runs))
        found = [qecid.predict(model, SHOTS_FOR_A_PREDICTION, at=fit, seed=n, **asked) for n, fit in enumerate(fits)]
        rates, lows, highs = np.array([(one.logical_error_rate, *one.interval) for one in found]).T
        shares, errors = np.array([[(row.share, row.stderr) for row in one.budget or ()] for one in found]).T
        true_shares = np.array([row.share for row in truth.budget or ()])
        # The small shares are mostly the noise of the simulation, and would hide how the large ones fare.
        large = true_shares > np.median(true_shares)
        shares, errors = shares[large].T, 1.96 * errors[large].T
        of_budget = coverage_and_width(shares, shares - errors, shares + errors, true_shares[large])
        yield name, shots, *coverage_and_width(rates, lows, highs, truth.logical_error_rate), *of_budget


def plans(runs: int) -> Iterator[tuple[object, ...]]:
    """Symmetry makes the X rates of all qubits equally hard, and so for Y and Z. So few fits give each scatter well."""
    for code, rate in (("gross", 1e-4), ("gross", 1e-3), ("gross", 1e-2), ("toric:22", 0.02), ("five-qubit^2", 0.01)):
        model = qecid.load(code)
        planned = qecid.plan(model, at=rate, precision=0.1).shots_needed or 0
        repeats = max(runs * 400 // model.num_parameters, 2)
        drawn = (qecid.sample(model, at=rate, shots=planned, seed=seed) for seed in range(repeats))
        estimates = np.array([list(qecid.estimate(model, one).values.values()) for one in drawn])
        squared_errors = np.mean((estimates.reshape(-1, 3) / rate - 1) ** 2, axis=0)
        needed = round(planned * squared_errors.max() / 0.1**2)
        yield code, f"{rate:g}", planned, needed, planned / needed


if __name__ == "__main__":
    share, chosen = float(sys.argv[1]) if sys.argv[1:] else 1.0, sys.argv[2:] or ["zeros", "predictions", "plans"]
    if "zeros" in chosen:
        headings = ["code", "shots", "true rates of zero", "bias of the estimate", "covered", "width ÷ scatter"]
        show("One rate beside many of zero", headings, many_zeros(round(100 * share)))
    if "predictions" in chosen:
        headings = ["model", "shots", "prediction covered", "width ÷ scatter", "budget covered", "width ÷ scatter"]
        show("Predictions from a fit", headings, predictions(round(40 * share)))
    if "plans" in chosen:
        headings = ["code", "rate", "shots planned for 10%", "shots that fits need", "ratio"]
        show("Plans", headings, plans(round(20 * share)))
