"""Stabilizer codes: Pauli strings, the code type and the built-in families."""

from qecid.identify.codes.catalog import built_in_code, built_in_codes, is_built_in, nearest_built_in
from qecid.identify.codes.code import StabilizerCode, checked_code, single_qubit_errors
from qecid.identify.codes.pauli import (
    Pauli,
    count_qubits,
    parse_pauli,
    symplectic_products,
    to_matrix,
    to_strings,
    try_parse_pauli,
)

__all__ = [
    "Pauli",
    "StabilizerCode",
    "built_in_code",
    "built_in_codes",
    "checked_code",
    "count_qubits",
    "is_built_in",
    "nearest_built_in",
    "parse_pauli",
    "single_qubit_errors",
    "symplectic_products",
    "to_matrix",
    "to_strings",
    "try_parse_pauli",
]
