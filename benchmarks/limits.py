"""Time and peak memory of requests at or past qecid's limits, whole process, beside what each may take."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

from common import QECID, show, whole_process

FILES = {
    "long_wait.stim": (
        f"R {' '.join(map(str, range(1000)))}\nREPEAT 1000000 {{\nTICK\n}}\nX_ERROR(0.01) 0\nM 0\nDETECTOR rec[-1]\n"
    ),
    "far_coordinates.stim": (
        "QUBIT_COORDS(1e300, 0) 0\nQUBIT_COORDS(0, 0) 1\nR 0 1\nX_ERROR(0.01) 0 1\nM 0 1\n"
        "DETECTOR(1e300, 0, 0) rec[-1]\nDETECTOR(0, 0, 1e18) rec[-2]\n"
    ),
}
# Each command, with the seconds and megabytes that it may take, where there is a limit.
LIMITS = {
    "verify surface:5 --weight 4 --within all": (20, 1500),
    "verify steane --weight 1..999": (2, None),
    "verify long_wait.stim --add-noise 0.001": (2, None),
    "circuit steane --repeat 100000 --add-noise 0.001": (2, None),
    "verify far_coordinates.stim --tie-by parts --report r.html": (None, None),
}
OUTCOMES = {0: "answered", 1: "answered", 2: "refused", 3: "undecided"}
STOP_AFTER_SECONDS = 60


def measured(command: str) -> tuple[str, float, float]:
    """The outcome, seconds and megabytes of one run. Unlike in the other benchmarks, a refusal is a result here."""
    start = time.perf_counter()
    process = subprocess.Popen([QECID, *command.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        if time.perf_counter() - start > STOP_AFTER_SECONDS:
            process.kill()
        time.sleep(0.01)
    code = os.waitstatus_to_exitcode(ended[1])
    return OUTCOMES.get(code, f"failed with {code}"), time.perf_counter() - start, ended[2].ru_maxrss / 1024


def rows() -> Iterator[tuple[object, ...]]:
    whole_process(QECID, "codes")  # writes the bytecode, so that no row pays for it
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        for command, (most_seconds, most_megabytes) in LIMITS.items():
            outcome, seconds, megabytes = measured(command)
            yield f"`{command}`", outcome, seconds, most_seconds or "", megabytes, most_megabytes or ""


if __name__ == "__main__":
    show("Requests at the limits", ["command", "outcome", "seconds", "limit", "MB", "limit"], rows())
