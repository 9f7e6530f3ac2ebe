"""The `qecid` and `verify-identifiability` commands."""

import sys

__all__ = ["main", "verify_main"]


def main() -> None:
    _run("qecid")


def verify_main() -> None:
    _run("verify-identifiability")


def _run(program: str) -> None:
    # Imported here, so that Ctrl-C during start-up or a broken installation cannot exit with 1, which is a verdict.
    from qecid.cli.exits import end_after, start_watchdog
    from qecid.cli.startup import quick_imports

    def start() -> int:
        start_watchdog()
        with quick_imports():
            from qecid.cli.app import run

        return run(program, sys.argv[1:])

    end_after(start)
