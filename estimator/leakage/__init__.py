"""Fits leakage and seepage rates, and derives an effective Pauli model for decoders."""
