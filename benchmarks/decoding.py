"""Exact decoding and prediction: on Sycamore beside Google's tensor network, and what they cost."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pymatching
import stim
from common import QECID, SYCAMORE, fastest, has_shared_data, show, whole_process
from simulated import surface_code

from qecid import decode, estimate, load, predict, read_shots

GOOGLES_FITS = "pij_from_even_for_odd.dem", "pij_from_odd_for_even.dem"
COLUMNS = ["Google's decoder", "Google's fit", "the circuit", "qecid's fit", "from the ideal circuit", "predicted"]


def bits(path: Path) -> np.ndarray:
    return stim.read_shot_data_file(path=path, format="01", num_observables=1)


def mistakes(folder: Path) -> list[float]:
    """Each fit is made on the even shots and judged on the odd ones, and the reverse."""
    noisy = load(folder / "circuit_noisy.stim")
    # Not every folder has the ideal circuit, which is the noisy one without its noise.
    ideal = folder / "circuit_ideal.stim"
    ideal = load(ideal if ideal.exists() else noisy.circuit.without_noise(), add_noise=0.005)
    events, flips = read_shots(noisy, folder / "detection_events.b8").detectors, bits(folder / "obs_flips_actual.01")
    totals = np.zeros(len(COLUMNS))
    totals[0] = (bits(folder / "obs_flips_predicted_by_tensor_network_contraction.01") != flips).sum()
    for half, googles in enumerate(GOOGLES_FITS):
        fitting, testing, truths = events[half::2], events[1 - half :: 2], flips[1 - half :: 2]
        fitted = estimate(noisy, fitting).values
        models = (folder / googles, None), (noisy, None), (noisy, fitted), (ideal, estimate(ideal, fitting).values)
        totals[1:5] += [decode(model, testing, at=at, observables=truths).mistakes for model, at in models]
        totals[5] += predict(noisy, testing, at=fitted).logical_error_rate * len(testing)
    return totals.tolist()


def a_round(counts: list[float], folder: str) -> np.ndarray:
    return (1 - (1 - 2 * np.array(counts) / 50_000) ** (1 / int(folder.split("_")[1][1:]))) / 2


def speed(folder: Path) -> Iterator[tuple[object, ...]]:
    model = load(folder / "circuit_noisy.stim")
    shots = read_shots(model, folder / "detection_events.b8")
    packed = np.packbits(shots.detectors, axis=1, bitorder="little")
    dem = model.circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    theirs = fastest(lambda: matching.decode_batch(packed, bit_packed_shots=True, enable_correlations=True), 3)
    yield "PyMatching's `decode_batch`, correlated", theirs, 1.0
    for options in ({"method": "correlated"}, {"method": "ml"}, {"confidence": True}):
        seconds = fastest(lambda options=options: decode(model, shots, **options), 3)
        yield "`decode({}={!r})`".format(*next(iter(options.items()))), seconds, seconds / theirs


def growth(folder: Path) -> Iterator[tuple[object, ...]]:
    for rounds, shots in ((25, 100_000), (250, 100_000), (2500, 100_000), (25, 10**6), (25, 10**7)):
        circuit = surface_code(rounds, 3, 0.003)
        circuit.to_file(folder / "c.stim")
        circuit.compile_detector_sampler(seed=1).sample_write(shots, filepath=str(folder / "s.b8"), format="b8")
        cost = whole_process(QECID, "decode", folder / "c.stim", "--in", folder / "s.b8", "--method", "ml", "--json")
        yield rounds, shots, cost.seconds, cost.megabytes


if __name__ == "__main__":
    if has_shared_data("Sycamore"):
        counts = {folder.name: mistakes(folder) for folder in sorted(SYCAMORE.glob("d3_*"))}
        show("Mistakes in 50,000 shots", ["folder", *COLUMNS], [(name, *row) for name, row in counts.items()])
        rates = np.array([a_round(row, name) for name, row in counts.items()])
        ratios = np.column_stack([rates[:, 1:5] / rates[:, :1], rates[:, 5] / rates[:, 3]])
        rows = [
            (name, *(f"{x:.3f}" for x in row))
            for name, row in zip([*counts, "mean"], [*ratios, ratios.mean(0)], strict=True)
        ]
        show("The error a round ÷ that of Google's decoder", ["folder", *COLUMNS[1:5], "predicted ÷ counted"], rows)
        show("d3_r25, 50,000 shots", ["decoder", "seconds", "ratio"], speed(SYCAMORE / "d3_r25_center_3_5"))
    with tempfile.TemporaryDirectory() as scratch:
        show("Distance 3, whole process", ["rounds", "shots", "seconds", "MB"], growth(Path(scratch)))
