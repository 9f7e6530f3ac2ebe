"""A memory experiment in Stim for any code."""

from qecid.identify.memory.experiment import MemoryExperiment, circuit, memory_experiment

__all__ = ["MemoryExperiment", "circuit", "memory_experiment"]
