"""Builders that turn codes, detector error models and circuits into noise models."""

from qecid.identify.noise.added_noise import with_noise
from qecid.identify.noise.channels import Channels
from qecid.identify.noise.circuit import circuit_noise
from qecid.identify.noise.dem import dem_noise, effect_names
from qecid.identify.noise.error_lines import DemTable, dem_table
from qecid.identify.noise.gates import ELSE, gate_noise, noise_arguments
from qecid.identify.noise.qubits import CHANNELS_OF_A_QUBIT, qubit_noise
from qecid.identify.noise.rounds import same_in_each_round
from qecid.identify.noise.ties import NATURAL_TIES, family_of, tied_by

__all__ = [
    "CHANNELS_OF_A_QUBIT",
    "ELSE",
    "NATURAL_TIES",
    "Channels",
    "DemTable",
    "circuit_noise",
    "dem_noise",
    "dem_table",
    "effect_names",
    "family_of",
    "gate_noise",
    "noise_arguments",
    "qubit_noise",
    "same_in_each_round",
    "tied_by",
    "with_noise",
]
