"""Google's Sycamore data: the speed of a fit, and its quality when judged on the half of the shots that it did not see.

Name the parts to run, as in `python benchmarks/sycamore.py speed`. With no name, all three run:

    speed     a fit of d5_r25 against correlation-analysis
    vectors   the kernels that use explicit vectors against the fastest plain loops that we found
    quality   mistakes of matching, and the held-out likelihood
"""

import argparse
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pymatching
import stim
from common import QECID, SYCAMORE, has_shared_data, show, whole_process
from simulated import peer_rates

from qecid.estimator import estimate, read_shots
from qecid.estimator.decoders.error_models import error_model
from qecid.estimator.engines import window_kernels
from qecid.estimator.engines.windows import Windows
from qecid.estimator.numerics.compiling import Array, kernel
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.estimator.shots.store import InMemoryShots
from qecid.files.shot_layout import pack
from qecid.identify import load

NAMES = ["circuit", "correlation-analysis", "Google's fit", "qecid", "qecid, `--rescale`"]
RUN_PEER = """
import sys, time, correlation, stim
circuit = stim.Circuit.from_file(sys.argv[1])
events = stim.read_shot_data_file(path=sys.argv[2], format="b8", num_detectors=circuit.num_detectors)
start = time.perf_counter()
edges = correlation.TannerGraph(circuit.detector_error_model(decompose_errors=True)).hyperedges
correlation.cal_high_order_correlations(events, edges, num_workers=int(sys.argv[3]))
print(time.perf_counter() - start)
"""
# The command itself, with its clock started after the imports. It still reads the files and loads the cached kernels.
RUN_QECID = """
import atexit, sys, time
import numba, qecid.cli.app, qecid.estimator
{}
start = time.perf_counter()
atexit.register(lambda: print(time.perf_counter() - start))
qecid.cli.main()
"""
# numba imports most of its compiler only when the first function is called. This one has nothing to do with qecid.
FINISH_NUMBAS_IMPORTS = "numba.njit(lambda: 0)()"


def judge(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's mistakes under correlated matching, and its mean log-likelihood per shot and window.

    The models are fitted on half the shots and judged on the other half, both ways round.
    """
    model = load(folder / "circuit_noisy.stim")
    events = read_shots(model, folder / "detection_events.b8").detectors
    flips = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
    windows = Windows(AttenuationMap(model), np.array(model.rates, float))
    mistakes, likelihoods = np.zeros(len(NAMES), int), np.zeros(len(NAMES))
    for half, googles in enumerate(["pij_from_even_for_odd.dem", "pij_from_odd_for_even.dem"]):
        fitting, testing = events[half::2], events[1 - half :: 2]
        candidates = [
            model.circuit.detector_error_model(decompose_errors=True),
            stim.DetectorErrorModel(error_model(model, np.clip(peer_rates(model, fitting), 1e-6, 0.49)).text()),
            stim.DetectorErrorModel.from_file(folder / googles),
            estimate(model, fitting).to_dem(),
            estimate(model, fitting, rescale=True).to_dem(),
        ]
        histograms = windows.summarise(InMemoryShots(pack(testing)))
        for position, dem in enumerate(candidates):
            matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
            mistakes[position] += (
                matching.decode_batch(testing, enable_correlations=True) != flips[1 - half :: 2]
            ).sum()
            own = dict(zip((loaded := load(dem)).parameters, loaded.rates, strict=True))
            rates = np.array([own.get(name, 0) for name in model.parameters], float)
            total = sum(
                (histograms.in_full(some) * np.log(chances)).sum() for some, chances in windows.distributions(rates)
            )
            likelihoods[position] += total / len(events) / windows.num_windows
    return mistakes, likelihoods


def speed(folder: Path) -> Iterator[tuple[object, ...]]:
    """Time a fit with errors, check and .dem against the peer. They take turns, and the fastest run counts."""
    files = folder / "circuit_noisy.stim", folder / "detection_events.b8"
    whole, after_statements, after_imports = [], [], []
    peers = {1: [], 2: []}
    with tempfile.TemporaryDirectory() as scratch:
        arguments = "estimate", files[0], "--in", files[1], "--out", Path(scratch, "f.dem")
        for _ in range(3):
            whole.append(whole_process(QECID, *arguments, repeats=3).seconds)
            for _ in range(3):
                after_statements.append(reported_seconds(RUN_QECID.format(""), *arguments))
                after_imports.append(reported_seconds(RUN_QECID.format(FINISH_NUMBAS_IMPORTS), *arguments))
            for workers, times in peers.items():
                times.append(reported_seconds(RUN_PEER, *files, workers))
    for workers, times in peers.items():
        yield f"correlation-analysis, after its imports, num_workers={workers}", min(times), ""
    peer = min(min(times) for times in peers.values())
    for name, times in (
        ("qecid, after all imports (target: 9)", after_imports),
        ("qecid, after its import statements, with numba's deferred imports on the clock", after_statements),
        ("qecid, whole process (target: 4.5)", whole),
    ):
        yield name, min(times), peer / min(times)


def reported_seconds(program: str, *arguments: object) -> float:
    """Run a program in a new process, and return the time that it prints last."""
    done = subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, check=True)
    return float(done.stdout.split()[-1])


@kernel
def plain_transform(values: Array) -> None:
    """Transform 4,096 numbers, two bits at a time. Moving them to a second array lets the compiler vectorise this."""
    source, target, quarter = values, np.empty_like(values), len(values) // 4
    for _ in range(6):
        first, second = target[:quarter], target[quarter : 2 * quarter]
        third, fourth = target[2 * quarter : 3 * quarter], target[3 * quarter :]
        for i in range(quarter):
            a, b, c, d = source[4 * i], source[4 * i + 1], source[4 * i + 2], source[4 * i + 3]
            first[i], second[i] = (a + b) + (c + d), (a - b) + (c - d)
            third[i], fourth[i] = (a + b) - (c + d), (a - b) - (c - d)
        source, target = target, source


@kernel
def plain_shifted_product(left: Array, pattern: int, right: Array, out: Array) -> None:
    for s in range(len(out)):
        out[s] = left[np.uint64(s ^ pattern)] * right[s]


@kernel
def plain_sum_rows(table: Array, rows: Array, sums: Array) -> None:
    by_row = table.reshape(-1, 8)
    a = b = c = d = e = f = g = h = 0.0
    for row in rows:
        x = by_row[row]
        a, b, c, d, e, f, g, h = a + x[0], b + x[1], c + x[2], d + x[3], e + x[4], f + x[5], g + x[6], h + x[7]
    sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6], sums[7] = a, b, c, d, e, f, g, h


def vectors() -> Iterator[tuple[object, ...]]:
    """Compare processor times for a window of 4,096 patterns. A kernel keeps vectors only if they gain 1.5 times."""
    table, sums = window_kernels._aligned_empty(8 * 4096), window_kernels._aligned_empty(32)
    table.fill(0)
    left, right, out = table.view(np.float32).reshape(-1, 4096)[:3]
    # About the shots of one batch, in which each detector fires 15% of the time.
    rows = ((np.random.default_rng(0).random((800, 12)) < 0.15) @ (1 << np.arange(12))).astype(np.uint16)
    for name, plain, with_vectors, arguments in (
        ("transform, double precision", plain_transform, window_kernels.transform, (table[:4096],)),
        ("transform, single precision", plain_transform, window_kernels.transform, (out,)),
        ("shifted product", plain_shifted_product, window_kernels.shifted_product, (left, 37, right, out)),
        ("sum of rows", plain_sum_rows, window_kernels._sum_rows, (table, rows, sums)),
    ):
        slow, fast = (
            1000 * min(timeit.repeat(partial(function, *arguments), timer=time.process_time, number=1000))
            for function in (plain, with_vectors)
        )
        yield name, slow, fast, slow / fast


def show_quality() -> None:
    results = {folder.name: judge(folder) for folder in sorted(SYCAMORE.iterdir())}
    counts = {name: mistakes for name, (mistakes, _) in results.items()}
    counts["all"] = sum(counts.values())
    rows = [(name, *own, f"{own[3] / own[2] - 1:+.1%}") for name, own in counts.items()]
    show("Mistakes in 50,000 shots, correlated matching", ["folder", *NAMES, "qecid against Google"], rows)
    rows = [(name, *(1000 * (own[1:] - own[0])).tolist()) for name, (_, own) in results.items()]
    show("Held-out log-likelihood above the circuit's, in 0.001 a shot and window", ["folder", *NAMES[1:]], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    every = ["speed", "vectors", "quality"]
    parts = parser.parse_args().parts or every
    if not set(parts) <= set(every):
        parser.error(f"the parts are {', '.join(every)}")
    if "speed" in parts and has_shared_data("the speed on Sycamore"):
        show("d5_r25", ["tool", "seconds", "faster peer ÷ qecid"], speed(SYCAMORE / "d5_r25_center_5_5"))
    if "vectors" in parts:
        show("Explicit vectors", ["kernel", "plain loops, µs", "vectors, µs", "ratio"], vectors())
    if "quality" in parts and has_shared_data("the quality on Sycamore"):
        show_quality()
