"""The `qecid` and `verify-identifiability` commands."""

import gc
import sys

__all__ = ["main", "verify_main"]


def main() -> None:
    sys.exit(_run("qecid"))


def verify_main() -> None:
    sys.exit(_run("verify-identifiability"))


def _run(program: str) -> int:
    # Imported here, so that Ctrl-C during start-up or a broken installation cannot exit with 1, which is a verdict.
    from qecid.cli.exits import guarded
    from qecid.cli.watchdog import start_watchdog

    def start() -> int:
        start_watchdog()
        # Libraries and large models are many small objects without cycles, which the collector would keep walking.
        gc.set_threshold(200_000, 50, 100)
        from qecid.cli.app import run

        gc.freeze()
        return run(program, sys.argv[1:])

    code = guarded(start)
    gc.freeze()  # or it would walk them all once more at exit
    return code
