"""Stabilizer codes: Pauli strings, the code type and the built-in families."""
