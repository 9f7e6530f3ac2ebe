"""The errors of a model as it was given, with Stim's own decomposition if it came from a circuit."""

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

import stim

from qecid.estimator.numerics import num_threads
from qecid.identify import NoiseModel
from qecid.identify.noise import DemTable, dem_table

_on_their_way: dict[int, BinaryIO] = {}
"""By the id of a circuit, the pipe through which its table comes."""


def source_table(model: NoiseModel) -> DemTable:
    if pipe := _on_their_way.pop(id(model.circuit), None):
        with suppress(EOFError, pickle.UnpicklingError):  # whatever stopped the other process will show here too
            table: DemTable = pickle.load(pipe)
            return table
    return dem_table(_source(model), model.num_detectors, model.num_observables)


def _source(model: NoiseModel) -> stim.DetectorErrorModel:
    if model.circuit is not None:
        with suppress(ValueError):
            return model.circuit.detector_error_model(
                approximate_disjoint_errors=True, decompose_errors=True, ignore_decomposition_failures=True
            )
    return model.dem or stim.DetectorErrorModel()


@contextmanager
def finding_source_meanwhile(model: NoiseModel) -> Iterator[None]:
    """Gives `source_table` a head start on another core. That takes a process, since Stim keeps Python's lock."""
    started = _start(model) if model.circuit is not None and sys.platform == "linux" and num_threads() > 1 else None
    if started is None:
        yield
        return
    process, pipe = started
    _on_their_way[id(model.circuit)] = pipe
    try:
        yield
    finally:
        _on_their_way.pop(id(model.circuit), None)
        pipe.close()
        with suppress(OSError):
            # Until it has been waited for, its number cannot go to another process.
            if os.waitpid(process, os.WNOHANG)[0] == 0:
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


def _start(model: NoiseModel) -> tuple[int, BinaryIO] | None:
    reader, writer = os.pipe()
    with open(writer, "wb") as out:
        try:
            process = os.fork()
        except OSError:
            os.close(reader)
            return None
        if process == 0:
            try:
                # It must keep open no stream that another program is waiting on.
                os.closerange(0, writer)
                pickle.dump(source_table(model), out)
                out.flush()
            finally:
                os._exit(0)
    return process, open(reader, "rb")
