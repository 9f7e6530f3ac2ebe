"""The two exact routes to the null space of the Jacobian, and what they stand on."""

from qecid.identify.engines import dense, sparse
from qecid.identify.engines.attenuations import (
    Attenuations,
    Coordinate,
    Form,
    connected_groups,
    eigenvalue_columns,
    eigenvalue_forms,
    form_row,
    logarithms_at,
)
from qecid.identify.engines.dense import syndrome_space
from qecid.identify.engines.elimination import (
    Field,
    RankUnknownError,
    Row,
    first_independent,
    modular,
    null_basis,
    row_reduce,
    transposed,
)
from qecid.identify.engines.erasure import Erasure, singular_channels
from qecid.identify.engines.spans import Channel, spans_of
from qecid.identify.engines.sparse import has_distinct_syndromes, null_space_at_zero
from qecid.identify.engines.uniform import UNIT, Uniform, rank_modulo_a_prime, uniform_of

__all__ = [
    "UNIT",
    "Attenuations",
    "Channel",
    "Coordinate",
    "Erasure",
    "Field",
    "Form",
    "RankUnknownError",
    "Row",
    "Uniform",
    "connected_groups",
    "dense",
    "eigenvalue_columns",
    "eigenvalue_forms",
    "first_independent",
    "form_row",
    "has_distinct_syndromes",
    "logarithms_at",
    "modular",
    "null_basis",
    "null_space_at_zero",
    "rank_modulo_a_prime",
    "row_reduce",
    "singular_channels",
    "spans_of",
    "sparse",
    "syndrome_space",
    "transposed",
    "uniform_of",
]
