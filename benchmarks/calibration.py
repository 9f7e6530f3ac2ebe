"""Bias, coverage and false alarms over a grid of models, shots and rates, with planted faults.

`python benchmarks/calibration.py [SHARE_OF_RUNS] [MODEL…]` prints every cell, and then a summary for each model.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import stim
from common import show
from simulated import surface_code

from qecid.estimator import estimate, sample
from qecid.estimator.numerics.quantities import Quantities
from qecid.identify import NoiseModel, load

SHOTS = {30: 40, 300: 40, 10_000: 30, 1_000_000: 10}
"""With the number of runs. Models with few rates get more."""
RATES = (1e-4, 1e-3, 1e-2, 1e-1)
FAULTS = (30, 3, 0.1)
AMPLE_COUNTS = 100
KINDS = {"two-qubit": "* DEPOLARIZE2 *", "one-qubit": "* DEPOLARIZE1 *", "flip": "* X_ERROR *"}


def repetition_code(p: float) -> stim.Circuit:
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated("repetition_code:memory", distance=5, rounds=6, **noise)


# For each: the model at a noise strength, the share of that strength for a rate that it does not give, and settings.
MODELS = {
    "five-qubit": (lambda p: load("five-qubit"), 1 / 3, {}),
    "five-qubit^2": (lambda p: load("five-qubit^2"), 1 / 3, {}),
    "shor": (lambda p: load("shor"), 1 / 3, {}),
    "toric:5": (lambda p: load("toric:5"), 1 / 3, {}),
    "toric:8, tied": (lambda p: load("toric:8", ties={"p": "q*"}), 1 / 3, {}),
    "surface circuit": (lambda p: load(surface_code(3, p=p / 2)), 1, {}),
    "repetition circuit, pij": (lambda p: load(repetition_code(p / 2)), 1, {"method": "pij"}),
    "gates": (lambda p: load(surface_code(3, p=p / 2), noise="gates"), 1, {}),
    "gates, tied": (lambda p: load(surface_code(3, p=p / 2), noise="gates", ties=KINDS), 1, {}),
}


@dataclass
class Cell:
    name: str
    shots: int
    rate: float
    runs: int = 0
    alarms: int = 0
    unconverged: int = 0
    covered: list[bool] = field(default_factory=list)
    planted: list[bool] = field(default_factory=list)
    ample: list[bool] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    """In each run, the sum of the estimates that have no fault over the sum of their true values."""

    @property
    def misses(self) -> list[str]:
        """The targets that the cell misses by more than two of its own standard errors."""
        targets = ("all", self.covered, 0.9, 1), ("planted", self.planted, 0.9, 1), ("ample", self.ample, 0.93, 0.97)
        return [name for name, hits, low, high in targets if hits and not _is_within(hits, low, high)]


def _is_within(hits: list[bool], low: float, high: float) -> bool:
    slack = 2 * np.sqrt(0.05 * 0.95 / len(hits))
    return bool(low - slack <= np.mean(hits) <= high + slack)


def with_faults(model: NoiseModel, rates: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The true rates, and which are faults. A model with only a few rates gets none."""
    truth, is_fault = rates.copy(), np.zeros(len(rates), bool)
    if len(rates) > 10:
        chosen = np.random.default_rng(seed).choice(len(rates), len(FAULTS), replace=False)
        truth[chosen], is_fault[chosen] = np.minimum(rates[chosen] * FAULTS, np.maximum(0.2, rates[chosen])), True
    return truth, is_fault


def measure(job: tuple[str, int, float, float]) -> Cell:
    name, shots, rate, share_of_runs = job
    build, share, settings = MODELS[name]
    model, cell = build(rate), Cell(name, shots, rate)
    given = np.array([rate * share if own is None else own for own in model.rates], float)
    learnable = Quantities(model)
    exposure = np.bincount(model.error_parameter, 1 / model.error_divisor)
    cell.runs = max(round(SHOTS[shots] * share_of_runs * (5 if model.num_parameters < 30 else 1)), 2)
    for seed in range(cell.runs):
        truth, is_fault = with_faults(model, given, seed)
        at = dict(zip(model.parameters, truth.tolist(), strict=True))
        fitted = estimate(model, sample(model, at=at, shots=shots, seed=seed), **settings)
        faults = {parameter for parameter, own in zip(model.parameters, is_fault, strict=True) if own}
        rows = [
            (row, value, row.name in faults, value * times)
            for row, value, times in zip(fitted.rates, truth, exposure, strict=True)
            if row.identifiable
        ]
        combinations = fitted.combinations, learnable.combinations, learnable.combination_values(truth)
        for row, own, value in zip(*combinations, strict=True):
            rows.append((row, value, not faults.isdisjoint(own.parameters), value / 2))
        for row, value, has_fault, per_shot in rows:
            cell.covered.append(row.low <= value <= row.high)
            cell.planted += cell.covered[-1:] if has_fault else []
            cell.ample += cell.covered[-1:] if per_shot * shots >= AMPLE_COUNTS else []
        plain = np.array([(row.estimate, value) for row, value, has_fault, _ in rows if not has_fault and value > 0])
        cell.ratios.append(plain[:, 0].sum() / plain[:, 1].sum())
        cell.alarms += not fitted.check.fits
        cell.unconverged += not fitted.converged
    return cell


def percent(hits: list[bool]) -> str:
    return f"{np.mean(hits):.1%} of {len(hits):,}" if hits else ""


def cell_rows(cells: Iterator[Cell], kept: list[Cell]) -> Iterator[tuple[object, ...]]:
    for cell in cells:
        kept.append(cell)
        bias = f"{np.mean(cell.ratios) - 1:+.1%} ± {np.std(cell.ratios, ddof=1) / np.sqrt(cell.runs):.1%}"
        shares = map(percent, (cell.covered, cell.planted, cell.ample))
        yield (
            cell.name,
            cell.shots,
            f"{cell.rate:g}",
            bias,
            *shares,
            cell.alarms,
            cell.unconverged,
            " ".join(cell.misses),
        )


def summary(name: str, cells: list[Cell]) -> tuple[object, ...]:
    lowest = [
        f"{min(np.mean(hits) for hits in column):.1%}" if (column := [own for own in lists if own]) else ""
        for lists in ([cell.covered for cell in cells], [cell.planted for cell in cells])
    ]
    ample = [np.mean(cell.ample) for cell in cells if len(cell.ample) >= 200]
    counts = [sum(getattr(cell, key) for cell in cells) for key in ("alarms", "unconverged", "runs")]
    missed = "; ".join(f"{c.shots:,} shots at {c.rate:g}: {', '.join(c.misses)}" for c in cells if c.misses)
    return name, *lowest, f"{min(ample):.1%} to {max(ample):.1%}" if ample else "", *counts, missed


def tied_toric_code() -> Iterator[tuple[object, ...]]:
    model = load("toric:24", ties={"p": "q*"})
    rates = [estimate(model, sample(model, at=0.02, shots=100, seed=seed)).rates[0] for seed in range(40)]
    ratios = np.array([rate.estimate for rate in rates]) / 0.02
    bias = f"{ratios.mean() - 1:+.1%} ± {ratios.std(ddof=1) / np.sqrt(len(ratios)):.1%}"
    yield bias, percent([rate.low <= 0.02 <= rate.high for rate in rates])


if __name__ == "__main__":
    share_of_runs, names = float(sys.argv[1]) if sys.argv[1:] else 1.0, sys.argv[2:] or list(MODELS)
    done: list[Cell] = []
    with ProcessPoolExecutor(2) as pool:
        measured = pool.map(measure, product(names, SHOTS, RATES, [share_of_runs]))
        headings = ["model", "shots", "rate", "bias", "covered", "planted", "ample", "alarms", "unconverged", "misses"]
        show("Every cell", headings, cell_rows(measured, done))
    headings = ["model", "lowest coverage", "of planted rates", "where counts are ample", "false alarms", "unconverged"]
    rows = (summary(name, [cell for cell in done if cell.name == name]) for name in names)
    show("Summary", [*headings, "runs", "cells that miss"], rows)
    if not sys.argv[2:]:
        show("toric:24 with one tied rate, 100 shots", ["bias", "covered"], tied_toric_code())
