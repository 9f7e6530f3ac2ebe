"""Stabilizer codes: Pauli strings, the code type and the built-in families."""

from qecid.identify.codes.bicycles import SPELLING, parse_polynomial, polynomial_text
from qecid.identify.codes.catalog import built_in_code, built_in_codes, built_in_notes, is_built_in, nearest_built_in
from qecid.identify.codes.code import StabilizerCode, assemble, single_qubit_errors
from qecid.identify.codes.pauli import (
    FROM_ONE,
    Pauli,
    count_qubits,
    counted_from_zero,
    counts_from_one,
    letters_of,
    parse_pauli,
    symplectic_products,
    to_matrix,
    to_strings,
    try_parse_pauli,
)
from qecid.identify.codes.validation import Listed, Logicals, is_paired, require_few_overlaps

__all__ = [
    "FROM_ONE",
    "SPELLING",
    "Listed",
    "Logicals",
    "Pauli",
    "StabilizerCode",
    "assemble",
    "built_in_code",
    "built_in_codes",
    "built_in_notes",
    "count_qubits",
    "counted_from_zero",
    "counts_from_one",
    "is_built_in",
    "is_paired",
    "letters_of",
    "nearest_built_in",
    "parse_pauli",
    "parse_polynomial",
    "polynomial_text",
    "require_few_overlaps",
    "single_qubit_errors",
    "symplectic_products",
    "to_matrix",
    "to_strings",
    "try_parse_pauli",
]
