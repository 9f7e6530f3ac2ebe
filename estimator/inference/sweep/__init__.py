"""Exact decoding of narrow models, by summing out one detector at a time."""

from qecid.estimator.inference.sweep.engine import Sweep

__all__ = ["Sweep"]
