"""Accuracy on the distance-3 surface code with log-normal rates, beside correlation-analysis."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from common import show
from simulated import experiment, peer_rates, surface_code

from qecid.estimator import estimate, plan
from qecid.identify import load

SETTINGS = {
    "qecid": {},
    "qecid, `--prior 0`": {"prior": 0},
    "qecid, windows, `--prior 0`": {"method": "windows", "prior": 0},
}


def rows(rounds: int, shots: int, runs: int) -> Iterator[tuple[object, ...]]:
    """In units of the Cramér-Rao bound where that is known exactly, else of rate ÷ shots."""
    squares, relative, covered, alarms = (defaultdict(list) for _ in range(4))
    for seed in range(runs):
        flat, true_model = experiment(surface_code(rounds), 0.5, seed)
        truth, events = np.array(load(true_model).rates, float), true_model.compile_sampler(seed=seed).sample(shots)[0]
        unit = np.array([row.bound for row in plan(true_model).rates]) if rounds == 2 else truth
        estimates = {"correlation-analysis": peer_rates(load(flat), events)}
        for name, settings in list(SETTINGS.items())[: 3 if rounds == 2 else 2]:
            fitted = estimate(flat, events, **settings)
            estimates[name], low, high = np.array([(rate.estimate, rate.low, rate.high) for rate in fitted.rates]).T
            covered[name] += list(((low <= truth) & (truth <= high))[truth * shots >= 50])
            alarms[name].append(not fitted.check.fits)
        for name, found in estimates.items():
            squares[name].append(np.mean((found - truth) ** 2 / unit * shots))
            relative[name].append(np.mean((found / truth - 1) ** 2))
    for name, values in squares.items():
        ratios = [float(np.mean(own[name]) / np.mean(own["correlation-analysis"])) for own in (squares, relative)]
        checks = (f"{np.mean(covered[name]):.1%}", f"{sum(alarms[name])} of {runs}") if name in covered else ("", "")
        yield name, float(np.mean(values)), *ratios, *checks


if __name__ == "__main__":
    headings = ["÷ the peer's", "mean (error/rate)² ÷ the peer's", "95% intervals cover", "false alarms"]
    show("2 rounds, 100,000 shots", ["method", "mean squared error ÷ bound", *headings], rows(2, 100_000, 20))
    show("10 rounds, 50,000 shots", ["method", "mean squared error ÷ (rate/shots)", *headings], rows(10, 50_000, 10))
