"""Builders that turn codes, detector error models and circuits into noise models."""

from qecid.identify.noise.channels import Channels
from qecid.identify.noise.circuit import circuit_noise
from qecid.identify.noise.dem import Effect, dem_noise, effect_name, effect_of, error_lines
from qecid.identify.noise.gates import gate_noise, gate_of
from qecid.identify.noise.qubits import CHANNELS_OF_A_QUBIT, qubit_noise
from qecid.identify.noise.rounds import same_in_each_round

__all__ = [
    "CHANNELS_OF_A_QUBIT",
    "Channels",
    "Effect",
    "circuit_noise",
    "dem_noise",
    "effect_name",
    "effect_of",
    "error_lines",
    "gate_noise",
    "gate_of",
    "qubit_noise",
    "same_in_each_round",
]
