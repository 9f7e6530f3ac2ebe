"""Codes, noise models, and the exact verdict on whether their rates can be learned from syndromes."""

from qecid.identify.codes.catalog import built_in_codes
from qecid.identify.codes.code import StabilizerCode
from qecid.identify.errors import InputError, TooLargeError
from qecid.identify.exact import jacobian, syndrome_distribution
from qecid.identify.model import NoiseModel
from qecid.identify.targets import load
from qecid.identify.verifier.result import Verification
from qecid.identify.verifier.verify import verify

__all__ = [
    "InputError",
    "NoiseModel",
    "StabilizerCode",
    "TooLargeError",
    "Verification",
    "built_in_codes",
    "jacobian",
    "load",
    "syndrome_distribution",
    "verify",
]
