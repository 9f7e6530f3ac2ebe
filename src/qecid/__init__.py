"""Decides exactly whether quantum error rates can be learned from syndromes, and learns them.

>>> import qecid
>>> qecid.verify("five-qubit")
<Verification: identifiable, rank 15 of 15>

Each name is imported when it is first used, so `verify` loads no compiler.
"""

import importlib
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qecid.estimator import (
        AcrossLengths,
        Estimate,
        ShotsLike,
        decode,
        design,
        estimate,
        plan,
        predict,
        read_shots,
        reproduce,
        sample,
        set_threads,
        sinter_decoders,
        track,
    )
    from qecid.identify import (
        InputError,
        NoiseModel,
        StabilizerCode,
        Target,
        Theorem,
        TooLargeError,
        VerdictTable,
        Verification,
        built_in_codes,
        circuit,
        jacobian,
        joint,
        load,
        syndrome_distribution,
        verify,
        verify_sizes,
    )
    from qecid.proofs import certify, check, pair_formula_reach, prove, symbolic

    __version__: str

__all__ = [
    "AcrossLengths",
    "Estimate",
    "InputError",
    "NoiseModel",
    "ShotsLike",
    "StabilizerCode",
    "Target",
    "Theorem",
    "TooLargeError",
    "VerdictTable",
    "Verification",
    "built_in_codes",
    "certify",
    "check",
    "circuit",
    "decode",
    "design",
    "estimate",
    "jacobian",
    "joint",
    "load",
    "pair_formula_reach",
    "plan",
    "predict",
    "prove",
    "read_shots",
    "reproduce",
    "sample",
    "set_threads",
    "sinter_decoders",
    "symbolic",
    "syndrome_distribution",
    "track",
    "verify",
    "verify_sizes",
]

# The slowest to import comes last.
_PACKAGES = ("identify", "proofs", "estimator")

# In a checkout they are links, which git may have written as plain files.
if os.path.isfile(os.path.join(__path__[0], "identify")):
    __path__.append(os.path.dirname(os.path.dirname(__path__[0])))

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("qecid")
        if name in _PACKAGES:
            return importlib.import_module(f"qecid.{name}")
        if name in __all__:
            for package in map(__getattr__, _PACKAGES):
                if name in package.__all__:
                    return getattr(package, name)
        raise AttributeError(f"module 'qecid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]
