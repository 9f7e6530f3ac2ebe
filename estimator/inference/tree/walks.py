"""Kernels that walk one block's trellis, for LANES shots or cells at once."""

from typing import NamedTuple

from qecid.estimator.inference.tree.block import FAST, LANES, backward, forward, shift
from qecid.estimator.inference.tree.trellis import Trellis
from qecid.estimator.numerics import Array, Floats, kernel, vectors

# FAST drops smaller entries of a message.
NEGLIGIBLE = 1e-60


class Scratch(NamedTuple):
    """`messages` are the first rows of `states`, and `below` those of `flows`."""

    messages: Floats
    states: Floats
    flows: Floats
    below: Floats


@kernel
def new_scratch(trellis: Trellis) -> Scratch:
    both = vectors.aligned_empty(2 * trellis.num_rows * LANES).reshape(2, trellis.num_rows, LANES)
    return Scratch(both[0][: trellis.root], both[0], both[1], both[1][: trellis.root])


@kernel
def walk(trellis: Trellis, mode: int, priors: Floats, first_row: int, syndromes: Array, scratch: Scratch) -> None:
    """Fills the messages from `first_row` on with the block's priors, and walks its trellis."""
    for row in range(first_row, len(priors)):
        for lane in range(LANES):
            scratch.messages[row, lane] = priors[row]
    shift(scratch.messages, trellis, syndromes)
    forward(trellis, mode, scratch.states)


@kernel
def message_up(trellis: Trellis, mode: int, states: Floats, message: Floats, scale: Floats) -> None:
    """The block's message upward. In FAST it is divided by its sum, and `scale` is one over that."""
    for logical in range(4):
        for lane in range(LANES):
            message[logical, lane] = states[trellis.final_states[logical], lane]
    if mode == FAST:
        for lane in range(LANES):
            scale[lane] = 1 / (message[0, lane] + message[1, lane] + message[2, lane] + message[3, lane])
        for logical in range(4):
            for lane in range(LANES):
                entry = message[logical, lane] * scale[lane]
                message[logical, lane] = entry if entry > NEGLIGIBLE else 0.0


@kernel
def walk_back(trellis: Trellis, mode: int, syndromes: Array, above: Floats, scale: Floats, scratch: Scratch) -> None:
    if mode == FAST:
        for logical in range(4):
            for lane in range(LANES):
                above[logical, lane] *= scale[lane]
    backward(trellis, mode, scratch.states, above, scratch.flows)
    shift(scratch.below, trellis, syndromes)


@kernel
def read_syndromes(packed: Array, start: int, num_checks: int, syndromes: Array) -> None:
    """Lanes past the last shot repeat it; they are given no weight."""
    mask = (1 << num_checks) - 1
    for lane in range(LANES):
        row = packed[min(start + lane, len(packed) - 1)]
        buffer, bits, byte = 0, 0, 0
        for block in range(len(syndromes)):
            while bits < num_checks:
                buffer |= int(row[byte]) << bits
                bits, byte = bits + 8, byte + 1
            syndromes[block, lane] = buffer & mask
            buffer, bits = buffer >> num_checks, bits - num_checks
