"""One file for each command. Those that work with shots import the estimator when they run: numba is slow to load."""

from qecid.cli.commands import (
    check,
    codes,
    decode,
    estimate,
    plan,
    predict,
    prove,
    reproduce,
    sample,
    symbolic,
    track,
    verify,
)

__all__ = [
    "check",
    "codes",
    "decode",
    "estimate",
    "plan",
    "predict",
    "prove",
    "reproduce",
    "sample",
    "symbolic",
    "track",
    "verify",
]
