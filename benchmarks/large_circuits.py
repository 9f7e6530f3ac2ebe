"""The [[144,12,12]] circuit, and how time and memory grow with rounds and shots. Whole process, flat models."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from common import GROSS, QECID, Cost, has_shared_data, show, whole_process
from simulated import experiment, surface_code

from qecid.identify import load


def fit(circuit: stim.Circuit, sigma: float, shots: int, *flags: object) -> tuple[Cost, float, float]:
    """The cost, the median |ln(estimate/true)|, and the share of 95% intervals that cover."""
    flat, true_model = experiment(circuit, sigma, seed=1)
    with tempfile.TemporaryDirectory() as scratch:
        model, events, out = (Path(scratch, name) for name in ("flat.dem", "events.b8", "rates.json"))
        flat.to_file(model)
        true_model.compile_sampler(seed=1).sample_write(
            shots, det_out_file=events, det_out_format="b8", obs_out_file=None
        )
        cost = whole_process(QECID, "estimate", model, "--in", events, "--out", out, *flags)
        rates = json.loads(out.read_text())["rates"]
    found, low, high = np.array([(rate["estimate"], rate["low"], rate["high"]) for rate in rates]).T
    truth = np.array(load(true_model).rates, float)
    return cost, float(np.median(np.abs(np.log(found / truth)))), float(np.mean((low <= truth) & (truth <= high)))


def growth() -> Iterator[tuple[object, ...]]:
    fit(surface_code(3, 5), 0.5, 1000)  # so that no run below compiles
    times = {}
    for rounds, shots, base in ((20, 100_000, None), (200, 100_000, 100_000), (20, 10**6, 100_000), (20, 10**7, 10**6)):
        cost = times[rounds, shots] = fit(surface_code(rounds, 5, 0.003), 0.5, shots)[0]
        yield rounds, shots, cost.seconds, cost.megabytes, cost.seconds / times[20, base].seconds if base else ""


def gross() -> Iterator[tuple[object, ...]]:
    for truth, sigma, flags in (
        ("the circuit's", 0, ()),
        ("the circuit's", 0, ("--prior", 0)),
        ("log-normal around them", 0.5, ()),
    ):
        cost, error, covered = fit(stim.Circuit.from_file(GROSS), sigma, 524_288, *flags)
        yield truth, "none" if flags else "default", error, f"{covered:.1%}", cost.seconds, cost.megabytes


if __name__ == "__main__":
    show("Surface code, d = 5", ["rounds", "shots", "seconds", "MB", "÷ the time at a tenth"], growth())
    if has_shared_data("the [[144,12,12]] circuit"):
        headings = ["true rates", "prior", "median abs ln(estimate/true)", "95% intervals cover", "seconds", "MB"]
        show("[[144,12,12]], 524,288 shots", headings, gross())
