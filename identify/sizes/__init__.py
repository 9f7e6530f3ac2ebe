"""Many sizes at once: a theorem for every size of a translation-invariant code, and a table for a range of any."""

from qecid.identify.sizes.spelling import has_letter, is_table, refuse_sizes_among_experiments
from qecid.identify.sizes.table import VerdictTable, tabulate
from qecid.identify.sizes.theorem import Claim, Theorem, decide_every_size, read_claim

__all__ = [
    "Claim",
    "Theorem",
    "VerdictTable",
    "decide_every_size",
    "has_letter",
    "is_table",
    "read_claim",
    "refuse_sizes_among_experiments",
    "tabulate",
]
