"""The two exact routes to the null space of the Jacobian, and what they stand on."""

from qecid.identify.engines import dense, sparse, walsh
from qecid.identify.engines.dense import syndrome_space
from qecid.identify.engines.elimination import (
    RankUnknownError,
    Row,
    first_independent,
    null_basis,
    row_reduce,
    transposed,
)
from qecid.identify.engines.erasure import Erasure, singular_channels
from qecid.identify.engines.spans import Channel, spans_of
from qecid.identify.engines.sparse import null_space_at_zero
from qecid.identify.engines.walsh import eigenvalues

__all__ = [
    "Channel",
    "Erasure",
    "RankUnknownError",
    "Row",
    "dense",
    "eigenvalues",
    "first_independent",
    "null_basis",
    "null_space_at_zero",
    "row_reduce",
    "singular_channels",
    "spans_of",
    "sparse",
    "syndrome_space",
    "transposed",
    "walsh",
]
