"""The same circuit with fewer rounds, on which a search is quicker."""

from contextlib import suppress

import numpy as np
import stim

from qecid.identify import gf2
from qecid.identify.noise import layers_of

_PERIODS_KEPT = 2
# The last basis of some circuits turns with the number of rounds.
_TRIES = 6


def shortened(circuit: stim.Circuit) -> stim.Circuit:
    """Without most of its longest stretch of repeating layers. The detectors' coordinates are dropped."""
    texts = [
        "\n".join(
            (step.instruction._replace(arguments=()) if step.instruction.name == "DETECTOR" else step.instruction).on(
                step.targets
            )
            for step in layer.steps
            if step.instruction.name != "SHIFT_COORDS"
        )
        for layer in layers_of(circuit)
    ]
    start, period, repeats = _longest_repetition(gf2.numbered(texts))
    for dropped in range(repeats - _PERIODS_KEPT, max(repeats - _PERIODS_KEPT - _TRIES, 0), -1):
        with suppress(ValueError, IndexError):
            short = stim.Circuit("\n".join(texts[:start] + texts[start + dropped * period :]))
            short.without_noise().detector_error_model()
            return short
    return circuit


def _longest_repetition(layers: gf2.Ints) -> tuple[int, int, int]:
    """Its start, its period, and how many whole periods it has."""
    best, most = (0, 1, 0), 0
    for period in range(1, len(layers) // (_PERIODS_KEPT + 1) + 1):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], layers[period:] == layers[:-period], [0]])))
        if len(edges):
            starts, lengths = edges[::2], edges[1::2] - edges[::2]
            repeats = int(lengths.max()) // period + 1
            if (saved := (repeats - _PERIODS_KEPT) * period) > most:
                best, most = (int(starts[lengths.argmax()]), period, repeats), saved
    return best
