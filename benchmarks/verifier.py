"""Time and memory of `qecid verify`, whole process; and the two engines side by side."""

import sys
from collections.abc import Iterator

from common import GROSS, QECID, SYCAMORE, fastest, has_shared_data, show, whole_process

READ_WITH_STIM = """
import sys, stim
errors = {}
for line in stim.Circuit.from_file(sys.argv[1]).detector_error_model().flattened():
    if line.type == "error":
        errors[tuple(t.val for t in line.targets_copy() if t.is_relative_detector_id())] = line.args_copy()[0]
"""


def commands() -> Iterator[tuple[object, ...]]:
    costs = {}
    for target in ("five-qubit", "shor", "toric:32", "toric:100", "repetition:20000"):
        cost = costs[target] = whole_process(QECID, "verify", target, repeats=3)
        ratio = f"{cost.seconds / costs['toric:32'].seconds:.1f} × toric:32" if target == "toric:100" else ""
        yield target, cost.seconds, cost.megabytes, ratio
    cost = whole_process(QECID, "verify", "toric:410")
    yield "toric:410 (a million rates)", cost.seconds, cost.megabytes, ""
    if has_shared_data("the circuits"):
        baseline = whole_process(sys.executable, "-c", READ_WITH_STIM, GROSS, repeats=3).seconds
        cost = whole_process(QECID, "verify", GROSS, repeats=3)
        yield (
            "[[144,12,12]] circuit",
            cost.seconds,
            cost.megabytes,
            f"{cost.seconds / baseline:.1f} × Stim and a Python loop",
        )
        for name, path in (
            ("Sycamore d5_r25", SYCAMORE / "d5_r25_center_5_5/circuit_noisy.stim"),
            ("[[144,12,12]]", GROSS),
        ):
            cost = whole_process(QECID, "verify", path, "--noise", "gates")
            yield f"{name}, `--noise gates`", cost.seconds, cost.megabytes, ""


def engines() -> Iterator[tuple[object, ...]]:
    from qecid.identify import TooLargeError, load, verify

    def seconds(target: str, engine: str) -> float:
        return fastest(lambda: verify(target, noise="x", at=0.01, engine=engine), repeats=2)

    for distance in (5, 9, 13, 17, 21, 1001):
        target = f"repetition:{distance}"
        sparse = seconds(target, "sparse")
        try:
            dense = seconds(target, "dense")
        except TooLargeError:
            yield target, load(target).num_detectors, "refused", sparse, ""
        else:
            yield target, load(target).num_detectors, dense, sparse, dense / sparse


if __name__ == "__main__":
    show("qecid verify", ["target", "seconds", "MB", "ratio"], commands())
    show("Engines, `--noise x --at 0.01`", ["code", "syndrome bits", "dense, s", "sparse, s", "ratio"], engines())
    show("qecid prove", ["seconds"], [[whole_process(QECID, "prove").seconds]])
