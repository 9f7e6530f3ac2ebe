"""Speed and memory of EM on concatenated codes. One iteration should be at least 200 times as fast as the
baseline's.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import QECID, SHARED, fastest, has_shared_data, show, whole_process

from qecid.estimator import sample
from qecid.estimator.engines.tree import Tree
from qecid.estimator.fitting.em import EM
from qecid.identify import load

RATE = 0.13 / 3


def microseconds(target: str, shots: int, what: str = "em", **options: bool) -> float:
    """Time one EM iteration ("em"), one hard-assignment iteration ("hard") or decoding ("decode"), in µs per shot."""
    model = load(target, **options)
    data, inference = sample(model, at=RATE, shots=shots, seed=1), Tree(model)
    rates = np.full(model.num_parameters, RATE)
    if what == "decode":

        def decode() -> None:
            decide = inference.decoder(rates)
            for packed, _ in data.chunks(1 << 16):
                decide(packed)

        return fastest(decode) / shots * 1e6
    em = EM(inference, inference.summarise(data), shots, hard=what == "hard")
    return fastest(lambda: em.step(rates)) / shots * 1e6


def against_baseline() -> Iterator[tuple[object, ...]]:
    """Compare one iteration on 125 qubits with the plain NumPy implementation in ../shared/reference."""
    sys.dont_write_bytecode = True
    sys.path.append(str(SHARED / "reference"))
    import baseline_bp

    rates = np.tile([0.87, RATE, RATE, RATE], (125, 1))
    bits, _ = baseline_bp.sample(rates, 2000, np.random.default_rng(0))
    baseline = fastest(lambda: baseline_bp.em_step(rates, bits)) / len(bits) * 1e6
    for shots in (1000, 10_000, 100_000):
        ours = microseconds("five-qubit^3", shots)
        yield shots, baseline, ours, baseline / ours


def by_level() -> Iterator[tuple[object, ...]]:
    """Show whether the time per qubit and shot stays level as the code grows."""
    for level in range(2, 7):
        shots = 40_000_000 // 5**level // 10
        few, many = (microseconds(f"five-qubit^{level}", count) for count in (max(shots, 2048), 10 * max(shots, 2048)))
        yield level, 5**level, max(shots, 2048), few * 1000 / 5**level, many * 1000 / 5**level


def other_cases() -> Iterator[tuple[object, ...]]:
    """Time the three kinds of pass on other codes, and with measurement noise."""
    for target, noisy in (("five-qubit^3", False), ("five-qubit^3", True), ("steane^3", False), ("shor^3", False)):
        times = [microseconds(target, 50_000, what, measurement_noise=noisy) for what in ("em", "hard", "decode")]
        yield target + ", measurement noise" * noisy, *times


def by_shots(folder: Path) -> Iterator[tuple[object, ...]]:
    """Show how the time and peak memory of a whole command grow with the shots."""
    for shots in (100_000, 1_000_000, 10_000_000):
        whole_process(QECID, "sample", "five-qubit^3", "--at", RATE, "--shots", shots, "--out", folder / "s.b8")
        cost = whole_process(QECID, "estimate", "five-qubit^3", "--in", folder / "s.b8", "--iterations", 3)
        yield shots, cost.seconds, cost.megabytes


def compilations(folder: Path) -> Iterator[tuple[object, ...]]:
    """Count the kernels that numba compiles in a first run with an empty cache, and in a second."""
    whole_process(QECID, "sample", "five-qubit^3", "--at", RATE, "--shots", 1000, "--out", folder / "s.b8")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = [QECID, "estimate", "five-qubit^3", "--in", folder / "s.b8"]
    for run in ("first", "second"):
        logs: list[str] = []
        seconds = fastest(
            lambda logs=logs: logs.append(subprocess.check_output(command, env=environment, text=True)), 1
        )
        yield run, logs[0].count("data saved"), seconds


if __name__ == "__main__":
    if has_shared_data("the comparison with baseline_bp.py"):
        show(
            "One EM iteration at level 3",
            ["shots", "baseline, µs a shot", "qecid, µs a shot", "ratio"],
            against_baseline(),
        )
    show("By level", ["level", "qubits", "shots", "ns a qubit and shot", "with 10 × the shots"], by_level())
    show("Other cases, µs a shot", ["code", "EM", "hard EM", "decoding"], other_cases())
    with tempfile.TemporaryDirectory() as scratch:
        show(
            "`estimate five-qubit^3 --iterations 3`, whole process", ["shots", "seconds", "MB"], by_shots(Path(scratch))
        )
        show("With an empty cache", ["run", "kernels compiled", "seconds"], compilations(Path(scratch)))
