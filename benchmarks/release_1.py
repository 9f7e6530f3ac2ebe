"""Whole commands beside release 1, which is installed from its commit into a scratch folder."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import QECID, SYCAMORE, has_shared_data, in_turn, released, show, whole_process
from simulated import surface_code


def cases(folder: Path) -> Iterator[tuple[str, tuple[object, ...], int]]:
    """With the number of runs. Those without a name only see to it that the next does not compile."""
    yield "`verify five-qubit`", ("verify", "five-qubit"), 9
    yield "`verify toric:100`", ("verify", "toric:100"), 9
    circuit, events = folder / "c.stim", folder / "s.b8"
    for rounds in (5, 250):
        surface_code(rounds, 7, 0.003).to_file(circuit)
        surface_code(rounds, 7, 0.003).compile_detector_sampler(seed=1).sample_write(
            50_000, filepath=str(events), format="b8"
        )
        name = "`estimate --out fitted.dem`, distance 7, 250 rounds, 50,000 shots" if rounds == 250 else ""
        yield name, ("estimate", circuit, "--in", events, "--out", folder / "fitted.dem"), 3 if name else 1
    yield "`verify --noise gates` on that circuit", ("verify", circuit, "--noise", "gates"), 1
    if has_shared_data("Sycamore"):
        data = SYCAMORE / "d5_r25_center_5_5"
        fit = "estimate", data / "circuit_noisy.stim", "--in", data / "detection_events.b8"
        yield "`estimate --out fitted.dem`, Sycamore d5_r25", (*fit, "--out", folder / "fitted.dem"), 11
    for level, rate in ((4, "0.01"), (5, "0.01"), (5, "13/300"), (6, "0.01"), (6, "13/300")):
        code = f"five-qubit^{level}"
        whole_process(QECID, "sample", code, "--at", rate, "--shots", 2000, "--seed", 1, "--out", events)
        yield (
            f"`estimate {code}`, 2,000 shots at {rate}" * (level > 4),
            ("estimate", code, "--in", events),
            7 if level == 5 else 1,
        )


def compared(folder: Path) -> Iterator[tuple[object, ...]]:
    release = released("764ca1c", folder / "release")
    for name, arguments, rounds in cases(folder):
        old, new = in_turn([(*release, *arguments), (QECID, *arguments)], rounds)
        if name:
            costs = old.seconds, new.seconds, old.seconds / new.seconds
            yield name, *costs, old.megabytes, new.megabytes, new.megabytes / old.megabytes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        headings = ["command", "release 1, s", "now, s", "times as fast", "release 1, MB", "now, MB", "share"]
        show("The fastest of some runs", headings, compared(Path(scratch)))
