"""The entry points of the `qecid` and `verify-identifiability` commands."""

import gc
import os
import sys

__all__ = ["main", "verify_main"]


def main() -> None:
    """Run the `qecid` command on `sys.argv`, and exit with its code."""
    _run("qecid")


def verify_main() -> None:
    """Run `verify-identifiability`, which is `qecid verify` under another name, and exit with its code."""
    _run("verify-identifiability")


def _run(program: str) -> None:
    # The commands are imported inside `end_after`. Otherwise Ctrl-C during start-up, or a broken installation, would
    # exit with 1, which means "not identifiable".
    from qecid.cli.exits import end_after, start_watchdog

    def start() -> int:
        start_watchdog()
        # Libraries and large models are many small objects without cycles, which the garbage collector would keep
        # walking at its usual threshold. The price is that cycles are freed later.
        gc.set_threshold(200_000, 50, 100)
        # By default OpenBLAS's idle threads spin for 2^28 cycles, on the cores that our own threads need.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
        from qecid.cli.app import run

        return run(program, sys.argv[1:])

    end_after(start)
