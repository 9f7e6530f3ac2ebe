"""qecid decides exactly whether quantum error rates can be learned from syndromes, and learns them.

>>> import qecid
>>> qecid.verify("five-qubit")
<Verification: identifiable, rank 15 of 15>

This module offers the public names of `qecid.identify`, `qecid.estimator` and `qecid.proofs`, which docs/python.md
lists. Each name is imported when it is first used, so a program that only verifies never loads numba.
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

_PACKAGES = ("identify", "proofs", "estimator")
"""The packages that are searched for a public name, in order. The slowest to import comes last."""

# In a checkout, the three packages are top-level folders with symbolic links to them from here. Where git has written
# those links as plain files, the root of the checkout is searched too.
if os.path.isfile(os.path.join(__path__[0], "identify")):
    __path__.append(os.path.dirname(os.path.dirname(__path__[0])))

# `__getattr__` is hidden from type checkers, which would otherwise accept any misspelt name.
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
