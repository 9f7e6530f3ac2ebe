"""Arrays of shots that have an axis for the rounds: which axis that is, judged by the model's own rounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecid.estimator.shots.formats.layout import Layout
from qecid.identify import InputError

_BY_ROUNDS = "Each shot was read as rounds × checks, one round after the other."
# Packed shots that set only the lowest bit of each byte this often would be a great coincidence.
_ONES_THAT_ARE_NO_CHANCE = 10


def is_checks_by_rounds(first: int, second: int, layout: Layout) -> bool:
    """Whether a shot of shape (first, second) must be transposed before it is flattened. The choice is noted."""
    sizes = layout.round_sizes()
    if min(first, second) == 1:
        return False
    if sizes is None or len(sizes) == 1 or max(sizes) not in (first, second):
        layout.notes.add(f"{_BY_ROUNDS} The target does not confirm that shape, {first} × {second}, so check it.")
        return False
    if second == max(sizes):
        doubt = f" There are {first} of each, so the shape cannot confirm that." * (first == second)
        layout.notes.add(_BY_ROUNDS + doubt)
        return False
    if min(sizes) != max(sizes):
        raise InputError(
            f"each shot has the shape {first} × {second}, which looks like checks × rounds. But the target's rounds "
            "differ in their detectors, so their order is not clear. Give shots × detectors, in the target's order."
        )
    layout.notes.add(f"Each shot was read as checks × rounds, since the target has {first} checks in {second} rounds.")
    return True


def rows_in_a_shot(shape: Sequence[int], first_rows: NDArray[Any], layout: Layout) -> int:
    """The number of rounds, if this is an array with one row for each round of each shot, as CUDA-QX writes. Else 1."""
    if len(shape) != 2 or shape[1] == layout.width:
        return 1
    sizes = layout.round_sizes()
    if sizes is None or set(sizes) != {shape[1]}:
        return 1
    could_be_packed = first_rows.dtype == np.uint8 and shape[1] == layout.num_bytes
    if could_be_packed and (first_rows.max(initial=0) > 1 or first_rows.sum() < _ONES_THAT_ARE_NO_CHANCE):
        return 1
    if shape[0] % len(sizes):
        raise InputError(
            f"each row seems to be one round of {shape[1]} checks, but {shape[0]:,} rows are no whole number of shots "
            f"of {len(sizes)} rounds. Check the number of rounds, and that the file is not cut off."
        )
    layout.notes.add(
        f"Each row was read as one round, and each {len(sizes)} rows in turn as one shot: {shape[0] // len(sizes):,} "
        "shots in all."
    )
    return len(sizes)
