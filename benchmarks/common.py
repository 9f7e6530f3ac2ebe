"""What the benchmarks share: timing, tables, and the third-party data."""

import compileall
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SYCAMORE = SHARED / "data/sycamore"
GROSS = SHARED / "data/circuits/bb_gross_144_12_12_r12_Z_si1000_p0.002.stim"
QECID = Path(sys.executable).parent / "qecid"


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    processor_seconds: float


@cache
def _write_bytecode() -> None:
    """As pip did for the rivals. Under PYTHONDONTWRITEBYTECODE, an editable qecid would be compiled at every start."""
    for folder in ("src", "estimator", "identify", "proofs"):
        compileall.compile_dir(ROOT / folder, quiet=1)


def released(commit: str, folder: Path) -> tuple[object, ...]:
    """Installs an earlier release into `folder`, and returns the command that runs it with today's libraries."""
    source = f"git+{ROOT.as_uri()}@{commit}"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, source], check=True)
    program = "import sys; sys.path.insert(0, sys.argv.pop(1)); from qecid.cli import main; main()"
    return sys.executable, "-c", program, folder


def whole_process(*command: object, repeats: int = 1) -> Cost:
    """The fastest of some runs, with its peak memory."""
    _write_bytecode()
    costs = []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        costs.append(Cost(time.perf_counter() - start, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime))
        if (code := os.waitstatus_to_exitcode(status)) not in ((0, 1) if {"verify", "design"} & set(command) else (0,)):
            raise RuntimeError(f"{command} ended with {code}")
    return min(costs, key=lambda cost: cost.seconds)


def in_turn(commands: Sequence[Sequence[object]], rounds: int) -> list[Cost]:
    """The fastest run of each. They take turns, so that a slow spell of the machine falls on all."""
    costs = [[whole_process(*command) for command in commands] for _ in range(rounds)]
    return [min(own, key=lambda cost: cost.seconds) for own in zip(*costs, strict=True)]


def fastest(function: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def has_shared_data(what: str) -> bool:
    if not SHARED.is_dir():
        print(f"\nSkipped {what}: the third-party data in ../shared is not here.")
    return SHARED.is_dir()


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, row by row as the rows are measured."""
    print(f"\n{title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        cells = [f"{cell:.3g}" if isinstance(cell, float) and abs(cell) < 1000 else cell for cell in row]
        print(f"| {' | '.join(c if isinstance(c, str) else f'{c:,.0f}' for c in cells)} |", flush=True)
