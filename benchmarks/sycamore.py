"""Google's Sycamore data: fitted on half the shots and judged on the other half, both ways round."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pymatching
import stim
from common import QECID, SYCAMORE, has_shared_data, show, whole_process
from simulated import peer_rates

from qecid.estimator import estimate, read_shots
from qecid.estimator.decoders.error_models import error_model
from qecid.estimator.engines.windows import Windows
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.estimator.shots.store import Held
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


def judge(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each model's mistakes under correlated matching, and its mean log-likelihood a shot and window."""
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
        histograms = windows.summarise(Held(pack(testing)))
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
    """qecid's whole process, against the peer's computation alone. They take turns, and the fastest run counts."""
    files, ours, peers = (folder / "circuit_noisy.stim", folder / "detection_events.b8"), [], {1: [], 2: []}
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(3):
            command = QECID, "estimate", files[0], "--in", files[1], "--out", Path(scratch, "f.dem")
            ours.append(whole_process(*command, repeats=3).seconds)
            for workers, times in peers.items():
                times.append(float(subprocess.check_output([sys.executable, "-c", RUN_PEER, *files, str(workers)])))
    yield "qecid, whole process, with errors, check and .dem", min(ours), 1.0
    for workers, times in peers.items():
        yield f"correlation-analysis, computation alone, num_workers={workers}", min(times), min(times) / min(ours)


if __name__ == "__main__" and has_shared_data("Sycamore"):
    show("d5_r25", ["tool", "seconds", "÷ qecid"], speed(SYCAMORE / "d5_r25_center_5_5"))
    results = {folder.name: judge(folder) for folder in sorted(SYCAMORE.iterdir())}
    counts = {name: mistakes for name, (mistakes, _) in results.items()}
    counts["all"] = sum(counts.values())
    rows = [(name, *own, f"{own[3] / own[2] - 1:+.1%}") for name, own in counts.items()]
    show("Mistakes in 50,000 shots, correlated matching", ["folder", *NAMES, "qecid against Google"], rows)
    rows = [(name, *(1000 * (own[1:] - own[0])).tolist()) for name, (_, own) in results.items()]
    show("Held-out log-likelihood above the circuit's, in 0.001 a shot and window", ["folder", *NAMES[1:]], rows)
