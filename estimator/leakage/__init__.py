"""Leakage: its bursts as windows see them, their fit, and the Pauli rates that best stand in for them."""

from qecid.estimator.leakage.bound import leaky_bound
from qecid.estimator.leakage.checking import leaky_check, with_leaky_pairs
from qecid.estimator.leakage.fitter import LeakyFitter
from qecid.estimator.leakage.intervals import leak_rows
from qecid.estimator.leakage.stand_in import STAND_IN, pauli_stand_in

__all__ = ["STAND_IN", "LeakyFitter", "leak_rows", "leaky_bound", "leaky_check", "pauli_stand_in", "with_leaky_pairs"]
