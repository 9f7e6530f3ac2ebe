"""A verdict summed up by kind of gate and by experiment."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import fmpq

from qecid.identify.analysis import Analysis
from qecid.identify.attenuations import uniform_of
from qecid.identify.elimination import first_independent
from qecid.model.noise_model import NoiseModel, submodel
from qecid.model.parts import gates_of_parameters

# A gate-level verdict as a physicist reads it: by kind of gate, and by gates that always act together.


@dataclass(frozen=True)
class GateKind:
    """How many rates of one kind of noise are known exactly, only within a range, or not at all."""

    gate: str
    exact: int
    bounded: int
    invisible: int


def by_kind_of_gate(model: NoiseModel, unidentifiable: Collection[int], invisible: Collection[int]) -> list[GateKind]:
    gates = gates_of_parameters(model)
    every, unknown, unseen = (
        Counter(gates),
        Counter(gates[p] for p in unidentifiable),
        Counter(gates[p] for p in invisible),
    )
    return [
        GateKind(gate, every[gate] - unknown[gate], unknown[gate] - unseen[gate], unseen[gate])
        for gate in sorted(every)
    ]


def acting_together(model: NoiseModel) -> list[list[int]]:
    """Groups of rates whose errors have the same syndromes, in the same proportions. The largest come first."""
    uniform = uniform_of(model)
    if uniform is None:
        return []
    matrix, groups = uniform.matrix, defaultdict(list)
    matrix.sort_indices()
    rows, values = matrix.indices.tolist(), matrix.data.tolist()
    for parameter, (start, stop) in enumerate(pairwise(matrix.indptr.tolist())):
        if stop > start:
            unit = math.gcd(*values[start:stop])
            groups[*rows[start:stop], *(value // unit for value in values[start:stop])].append(parameter)
    return sorted((group for group in groups.values() if len(group) > 1), key=len, reverse=True)


def short_positive_rows(rows: list[dict[int, int]], rank: int) -> list[dict[int, int]]:
    """A basis of `rows`, which are positive. Each is shortened by those within it, as far as it stays positive."""
    kept: list[dict[int, int]] = []
    starting_at: defaultdict[int, list[dict[int, int]]] = defaultdict(list)
    for row in sorted(rows, key=len):
        for column in list(row):
            for shorter in starting_at.get(column, ()):
                if shorter.keys() <= row.keys():
                    row = _less_as_much_as_fits(row, shorter)
        if row:
            kept.append(row)
            starting_at[next(iter(row))].append(row)
    if len(kept) == rank:
        return kept
    kept.sort(key=len)
    return [kept[position] for position in first_independent({c: fmpq(x) for c, x in row.items()} for row in kept)]


def _less_as_much_as_fits(row: dict[int, int], shorter: dict[int, int]) -> dict[int, int]:
    tightest = min(shorter, key=lambda column: row[column] / shorter[column])
    top, bottom = row[tightest], shorter[tightest]
    rest = {column: left for column, value in row.items() if (left := value * bottom - top * shorter.get(column, 0))}
    unit = math.gcd(*rest.values())
    return {column: value // unit for column, value in rest.items()}


# What each of several experiments adds to the rank.


@dataclass(frozen=True)
class Contribution:
    """At generic rates. A rank is None where it was not found."""

    name: str
    parameters: int
    """Its own, shared or not."""
    rank: int | None
    """Alone."""
    adds: int | None
    """To the rank of those before it."""

    @property
    def description(self) -> str:
        alone = "unknown" if self.rank is None else f"{self.rank:,}"
        adds = "" if self.adds is None else f", adds {self.adds:,}"
        return f"{self.name}: rank {alone} of {self.parameters:,} alone{adds}"


def contributions(model: NoiseModel, joint_rank: int | None) -> list[Contribution]:
    found, errors = list[Contribution](), 0
    before: int | None = 0
    for member in model.experiments:
        errors, alone = errors + member.model.num_errors, Analysis(member.model, "auto").generic_rank
        if errors == model.num_errors or not found:
            so_far = joint_rank if found else alone
        else:
            so_far = Analysis(submodel(model, np.arange(errors))[0], "auto").generic_rank
        adds = None if so_far is None or before is None else so_far - before
        found.append(Contribution(member.name, member.model.num_parameters, alone, adds))
        before = so_far
    return found
