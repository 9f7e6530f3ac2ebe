"""A verdict summed up as an experimenter reads it: by kind of gate, and by experiment.

A `Verification` holds these summaries, so they cannot live in verdict.py, which imports that class.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from qecid.identify.attenuations import uniform_of
from qecid.identify.leakage import first_experiments, losses_to_leakage
from qecid.identify.ranks import Analysis
from qecid.model.noise_model import NoiseModel
from qecid.model.parts import gates_of_parameters


@dataclass(frozen=True)
class GateKind:
    """How many rates of one kind of gate are known exactly, only within a range, or not at all."""

    gate: str
    exact: int
    bounded: int
    invisible: int


def by_kind_of_gate(model: NoiseModel, unidentifiable: Collection[int], invisible: Collection[int]) -> list[GateKind]:
    """Count the rates of each kind of gate. Parameters are given by position, and the invisible are among the
    others.
    """
    gates = gates_of_parameters(model)
    every = Counter(gates)
    unknown = Counter(gates[p] for p in unidentifiable)
    unseen = Counter(gates[p] for p in invisible)
    return [
        GateKind(gate, every[gate] - unknown[gate], unknown[gate] - unseen[gate], unseen[gate])
        for gate in sorted(every)
    ]


def acting_together(model: NoiseModel) -> list[list[int]]:
    """Group the parameters whose errors have the same syndromes in the same proportions, the largest group first.

    These are parallel columns of A in W = A·x, so only a uniform model has any.
    """
    uniform = uniform_of(model)
    if uniform is None:
        return []
    matrix = uniform.matrix
    groups = defaultdict(list)
    matrix.sort_indices()
    rows, values = matrix.indices.tolist(), matrix.data.tolist()
    for parameter, (start, stop) in enumerate(pairwise(matrix.indptr.tolist())):
        if stop > start:
            unit = math.gcd(*values[start:stop])
            groups[*rows[start:stop], *(value // unit for value in values[start:stop])].append(parameter)
    return sorted((group for group in groups.values() if len(group) > 1), key=len, reverse=True)


@dataclass(frozen=True)
class Contribution:
    """What one of several experiments adds to the generic rank. A rank is None where it was not found."""

    name: str
    parameters: int
    """The number of rates in this experiment, whether or not others share them."""
    rank: int | None
    """The rank of this experiment alone."""
    adds: int | None
    """How much it raises the rank of the experiments before it."""

    @property
    def description(self) -> str:
        """The contribution in one line."""
        alone = "unknown" if self.rank is None else f"{self.rank:,}"
        adds = "" if self.adds is None else f", adds {self.adds:,}"
        return f"{self.name}: rank {alone} of {self.parameters:,} alone{adds}"


def contributions(model: NoiseModel, joint_rank: int | None) -> list[Contribution]:
    """Find the generic rank of each experiment alone, and what it adds. `joint_rank` is that of all together."""
    found = []
    before: int | None = 0
    for count, experiment in enumerate(model.experiments, start=1):
        alone = _generic_rank(experiment.model)
        if count == 1:
            so_far = alone
        elif count == len(model.experiments):
            so_far = joint_rank
        else:
            so_far = _generic_rank(first_experiments(model, count))
        adds = None if so_far is None or before is None else so_far - before
        found.append(Contribution(experiment.name, experiment.model.num_parameters, alone, adds))
        before = so_far
    return found


def _generic_rank(model: NoiseModel) -> int | None:
    """Find the generic rank over all parameters, leak and seep included, or None if it is not found."""
    losses = losses_to_leakage(model, None)
    if losses.generic or losses.failure:
        return losses.generic.rank if losses.generic else None
    pauli = model.without_leakage
    rank = Analysis(pauli, "auto").generic_rank
    return None if rank is None else rank + model.num_parameters - pauli.num_parameters
