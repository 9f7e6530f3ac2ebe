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
    from qecid.cli.startup import quick_imports
    from qecid.cli.watchdog import start_watchdog

    def start() -> int:
        start_watchdog()
        with quick_imports():
            from qecid.cli.app import run

        return run(program, sys.argv[1:])

    code = guarded(start)
    gc.freeze()  # or the collector would walk every object once more at exit
    return code
