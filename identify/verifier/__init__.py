"""From ranks to verdicts: reasons, twins, learnable combinations and cures."""

from qecid.identify.verifier import ranks
from qecid.identify.verifier.analysis import Analysis
from qecid.identify.verifier.answers import Answer, range_text
from qecid.identify.verifier.combinations import Combination, linked_groups
from qecid.identify.verifier.decoder import has_positive_eigenvalues
from qecid.identify.verifier.ranks import random_point
from qecid.identify.verifier.result import Verification
from qecid.identify.verifier.twins import Family, Twin
from qecid.identify.verifier.verdict import asked_point, verify_model, verify_point

__all__ = [
    "Analysis",
    "Answer",
    "Combination",
    "Family",
    "Twin",
    "Verification",
    "asked_point",
    "has_positive_eigenvalues",
    "linked_groups",
    "random_point",
    "range_text",
    "ranks",
    "verify_model",
    "verify_point",
]
