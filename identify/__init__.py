"""Codes, noise models, and the exact verdict on whether their rates can be learned from syndromes."""

from qecid.errors import InputError, TooLargeError
from qecid.files.memory_experiment import circuit
from qecid.files.targets import Target, joint, load
from qecid.identify.table import VerdictTable
from qecid.identify.theorem import Theorem
from qecid.identify.verification import Verification
from qecid.identify.verifying import jacobian, syndrome_distribution, verify, verify_sizes
from qecid.model.built_in_codes import built_in_codes
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import NoiseModel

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
