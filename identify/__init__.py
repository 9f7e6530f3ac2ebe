"""Codes, noise models, and the exact verdict on whether their rates can be learned from syndromes."""

from qecid.identify.codes import StabilizerCode, built_in_codes
from qecid.identify.errors import InputError, TooLargeError
from qecid.identify.exact import jacobian, syndrome_distribution
from qecid.identify.memory import circuit
from qecid.identify.model import NoiseModel
from qecid.identify.sizes import Theorem, VerdictTable
from qecid.identify.targets import Target, joint, load
from qecid.identify.verifier import Verification
from qecid.identify.verifying import verify, verify_sizes

SHARED_PARTS = (
    "changes",
    "codes",
    "engines",
    "errors",
    "exact",
    "formats",
    "gf2",
    "leakage",
    "limits",
    "memory",
    "model",
    "noise",
    "pages",
    "pair_formulas",
    "progress",
    "questions",
    "rates",
    "sizes",
    "targets",
    "text",
    "verifier",
    "verifying",
)
"""What qecid's other packages may import, besides the public names. No part of it is public."""
__all__ = [
    "InputError",
    "NoiseModel",
    "StabilizerCode",
    "Target",
    "Theorem",
    "TooLargeError",
    "VerdictTable",
    "Verification",
    "built_in_codes",
    "circuit",
    "jacobian",
    "joint",
    "load",
    "syndrome_distribution",
    "verify",
    "verify_sizes",
]
