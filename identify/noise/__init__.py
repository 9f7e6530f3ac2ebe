"""Builders that turn codes, detector error models and circuits into noise models."""

from qecid.identify.noise.added_noise import with_noise
from qecid.identify.noise.bursts import with_leakage
from qecid.identify.noise.channels import Channels
from qecid.identify.noise.circuit import circuit_noise
from qecid.identify.noise.circuit_rounds import rounds_in
from qecid.identify.noise.dem import dem_noise, effect_names
from qecid.identify.noise.error_lines import DemTable, dem_table
from qecid.identify.noise.gates import gate_noise
from qecid.identify.noise.joint import joined
from qecid.identify.noise.kinds import gates_of_parameters, kinds_of_parameters
from qecid.identify.noise.layers import Layer, Step, layers_of
from qecid.identify.noise.merges import tie_warnings, worst_merge
from qecid.identify.noise.parts import SHORT_WAIT, device_parts
from qecid.identify.noise.places import place_and_depth, same_in_each_round
from qecid.identify.noise.qubit_sets import WITHIN, sets_up_to
from qecid.identify.noise.qubits import CHANNELS_OF_A_QUBIT, qubit_noise
from qecid.identify.noise.remarks import (
    detectors_by_round,
    has_heralds,
    ignored_in,
    notes_on_rounds,
    rounds_of,
    rounds_warnings,
)
from qecid.identify.noise.rounds import last_misreads, one_round, repeated, with_few_rounds
from qecid.identify.noise.ties import (
    NATURAL_TIES,
    PARTS,
    family_of,
    goes_by_operations,
    names_in_version_2,
    short_waits,
    tied_by,
)
from qecid.identify.noise.timeline import Event, Timeline
from qecid.identify.noise.version_1 import has_other_names_in_version_1, version_1_sources
from qecid.identify.operations import ELSE, gate_data, halves, noise_arguments

__all__ = [
    "CHANNELS_OF_A_QUBIT",
    "ELSE",
    "NATURAL_TIES",
    "PARTS",
    "SHORT_WAIT",
    "WITHIN",
    "Channels",
    "DemTable",
    "Event",
    "Layer",
    "Step",
    "Timeline",
    "circuit_noise",
    "dem_noise",
    "dem_table",
    "detectors_by_round",
    "device_parts",
    "effect_names",
    "family_of",
    "gate_data",
    "gate_noise",
    "gates_of_parameters",
    "goes_by_operations",
    "halves",
    "has_heralds",
    "has_other_names_in_version_1",
    "ignored_in",
    "joined",
    "kinds_of_parameters",
    "last_misreads",
    "layers_of",
    "names_in_version_2",
    "noise_arguments",
    "notes_on_rounds",
    "one_round",
    "place_and_depth",
    "qubit_noise",
    "repeated",
    "rounds_in",
    "rounds_of",
    "rounds_warnings",
    "same_in_each_round",
    "sets_up_to",
    "short_waits",
    "tie_warnings",
    "tied_by",
    "version_1_sources",
    "with_few_rounds",
    "with_leakage",
    "with_noise",
    "worst_merge",
]
