"""EM on the concatenated five-qubit code at total rate 0.13, against the Cramér-Rao bound."""

from collections.abc import Iterator

import numpy as np
from common import show

from qecid.estimator import decode, estimate, plan, sample
from qecid.identify import load

RATE, SHOTS = 0.13 / 3, 10_000


def rows() -> Iterator[tuple[object, ...]]:
    for level, runs in ((1, 400), (2, 80), (3, 16)):
        model = load("five-qubit", levels=level)
        bounds = np.array([row.bound for row in plan(model, at=RATE, samples=300_000).rates]) / SHOTS
        soft, hard, covered = [], [], []
        for run in range(runs):
            shots = sample(model, at=RATE, shots=SHOTS, seed=run)
            fitted = estimate(model, shots).rates
            soft.append([rate.estimate - RATE for rate in fitted])
            covered.append([rate.low <= RATE <= rate.high for rate in fitted])
            hard.append([rate.estimate - RATE for rate in estimate(model, shots, method="hard-em").rates])
        decoded = decode(model, sample(model, at=RATE, shots=10_000_000, seed=runs), at=RATE)
        low, high = decoded.interval
        ratios = [float(np.mean(np.square(errors) / bounds)) for errors in (soft, hard)]
        yield (
            level,
            runs,
            *ratios,
            f"{np.mean(covered):.1%}",
            f"{decoded.logical_error_rate:.4f} ± {(high - low) / 2:.4f}",
        )


if __name__ == "__main__":
    headings = ["level", "runs", "EM, error ÷ bound", "hard EM", "95% intervals cover", "logical error rate"]
    show("Mean squared error over all rates, 10,000 shots", headings, rows())
