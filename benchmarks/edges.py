"""Whether ranges, predictions and the warning of bias hold where they are strained, cell by cell.

`python benchmarks/edges.py [SHARE_OF_RUNS] [ranges|predictions|bias …]`
"""

import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import stim
from common import show
from simulated import surface_code

from qecid import NoiseModel, estimate, load, predict, sample

SHARE_OF_RUNS = float(sys.argv[1]) if sys.argv[1:] else 1.0
TWELVE = ["X" * 12, "Z" * 12]
SHOTS = (100, 1000, 10_000, 1_000_000)
REPETITION = stim.Circuit.generated(
    "repetition_code:memory",
    distance=3,
    rounds=2,
    after_clifford_depolarization=0.03,
    before_measure_flip_probability=0.03,
)

# The model, the true rates where they are not zero, and the question with its true value.
CORNERS = {
    "[[12,10]], one bad qubit": (lambda: load(TWELVE), {"q0:": 0.1}, "sum(q*)", 0.3),
    "[[12,10]], equal rates": (lambda: load(TWELVE), {"q": 0.01}, "sum(q*)", 0.36),
    "[[4,2]], one error only": (lambda: load("XXXX,ZZZZ"), {"q0:X": 0.05}, "rate(q0:X)", 0.05),
    "Shor, one Z of three": (lambda: load("shor", noise="xz"), {"q0:Z": 0.05, "q4:X": 0.02}, "rate(q0:Z)", 0.05),
    "five-qubit, pairs at zero": (
        lambda: load("five-qubit", noise="depolarizing", pairs="checks", ties={"p": "q?"}),
        {"p": 0.03},
        "rate(p)",
        0.03,
    ),
}
# The model, the true rate of all its parameters or None for its own, and the decoder.
PREDICTED = {
    "repetition:3 at 0.1": (lambda: load("repetition:3", noise="x"), 0.1, "ml"),
    "repetition:5 at 0.05, one rate": (lambda: load("repetition:5", noise="x", ties={"p": "*"}), 0.05, "ml"),
    "five-qubit at 0.02": (lambda: load("five-qubit"), 0.02, "ml"),
    "repetition circuit": (lambda: load(REPETITION), None, "ml"),
    "repetition circuit, matching": (lambda: load(REPETITION), None, "matching"),
}


def runs(number: int) -> range:
    return range(max(round(number * SHARE_OF_RUNS), 2))


def share(held: list[bool], target: float) -> str:
    """Marked where it is below the target."""
    return f"{np.mean(held):.1%}" + " ✗" * bool(np.mean(held) < target)


def corner(job: tuple[str, int]) -> str:
    name, shots = job
    build, nonzero, question, truth = CORNERS[name]
    model = build()
    at = {one: sum(rate for start, rate in nonzero.items() if one.startswith(start)) for one in model.parameters}
    fits = (estimate(model, sample(model, at=at, shots=shots, seed=seed), ask=question) for seed in runs(400))
    return share([fit.answers[0].low <= truth <= fit.answers[0].high for fit in fits], 0.93)


def prediction(job: tuple[str, int]) -> str:
    name, shots = job
    build, rate, method = PREDICTED[name]
    model = build()
    truth, intervals = predict(model, 5_000_000, at=rate, method=method).logical_error_rate, []
    for seed in runs(200):
        fit = estimate(model, sample(model, at=rate, shots=shots, seed=seed))
        intervals.append(predict(model, at=fit, method=method, seed=seed).interval)
    width = np.median([high - low for low, high in intervals]) / truth
    return f"{share([low <= truth <= high for low, high in intervals], 0.9)} ({width:.2g})"


def total(model: NoiseModel, rates: Iterable[float]) -> float:
    return float(np.array(list(rates), float)[model.error_parameter] @ (1 / model.error_divisor))


def bias(job: tuple[tuple[int, int, float], int]) -> str:
    (distance, rounds, rate), shots = job
    model = load(surface_code(rounds, p=rate, distance=distance))
    fits = [estimate(model, sample(model, shots=shots, seed=seed)) for seed in runs(40)]
    ratios = [total(model, fit.values.values()) / total(model, model.rates) - 1 for fit in fits]
    warned = np.mean([any("estimates are biased" in warning for warning in fit.warnings) for fit in fits])
    return f"{np.mean(ratios):+.0%} ± {np.std(ratios, ddof=1):.0%}, warned in {warned:.0%}"


def grid(title: str, cell: Callable[..., str], names: Iterable[object], shots: tuple[int, ...]) -> None:
    with ProcessPoolExecutor(2) as pool:
        cells = pool.map(cell, product(names, shots))
        show(
            title,
            ["", *(f"{n:,} shots" for n in shots)],
            ([str(name), *(next(cells) for _ in shots)] for name in names),
        )


if __name__ == "__main__":
    chosen = sys.argv[2:] or ["ranges", "predictions", "bias"]
    if "ranges" in chosen:
        grid("Ranges that hold the truth", corner, CORNERS, SHOTS)
    if "predictions" in chosen:
        grid("Predictions that hold the truth (and their width ÷ the truth)", prediction, PREDICTED, SHOTS)
    if "bias" in chosen:
        circuits = [(3, 3, 0.001), (3, 3, 0.005), (3, 10, 0.005), (5, 5, 0.002), (5, 5, 0.01)]
        grid("The total rate ± its spread; by distance, rounds and noise", bias, circuits, (30, 100, 300, 3000))
