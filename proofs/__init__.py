"""Symbolic M(θ), the paper's claims, and certificates."""
