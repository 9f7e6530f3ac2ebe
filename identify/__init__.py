"""Codes, noise models, and the exact verdict on whether their rates can be learned from syndromes."""

from typing import TYPE_CHECKING

from qecid.identify.codes import StabilizerCode, built_in_codes
from qecid.identify.doors import on_first_use
from qecid.identify.errors import InputError, TooLargeError
from qecid.identify.model import NoiseModel
from qecid.identify.targets import Target, joint, load

if TYPE_CHECKING:
    from qecid.identify.exact import jacobian, syndrome_distribution
    from qecid.identify.memory import circuit
    from qecid.identify.sizes import Theorem, VerdictTable
    from qecid.identify.verifier import Verification
    from qecid.identify.verifying import verify, verify_sizes
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "Theorem": "sizes",
            "VerdictTable": "sizes",
            "Verification": "verifier",
            "circuit": "memory",
            "jacobian": "exact",
            "syndrome_distribution": "exact",
            "verify": "verifying",
            "verify_sizes": "verifying",
        },
    )

SHARED_PARTS = (
    "changes",
    "channels",
    "codes",
    "doors",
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
    "records",
    "sizes",
    "targets",
    "text",
    "verifier",
    "verifying",
    "walsh",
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
