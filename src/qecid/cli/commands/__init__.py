"""One file for each command. Each imports the estimator or the proofs only when it runs, so that all start quickly."""

from qecid.cli.commands import (
    check,
    circuit,
    codes,
    decode,
    design,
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
    "circuit",
    "codes",
    "decode",
    "design",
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
