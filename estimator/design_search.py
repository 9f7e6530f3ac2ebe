"""The search for the fewest changed circuits that leave no rate unknown."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from qecid import gf2
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.model.circuit_changes import Change
from qecid.model.noise_model import Experiment
from qecid.model.stim_text import exact_source
from qecid.progress import stage

# About how much any changed circuit would tell, without analysing each.
#
# An added layer computes nothing, so its errors have the same syndromes however often it is added. One circuit with
# every
# change in it thus gives the attenuations of all, as a sum.


class Candidates:
    """All the circuits that differ from a member only in how often each of `changes` is made."""

    def __init__(self, member: Experiment, rates: Floats, causes: Sequence[Change | None] = ()) -> None:
        model, size = member.model, len(rates)
        self.changes = list(dict.fromkeys(filter(None, causes)))
        labels = _labels(member, causes, {change: number for number, change in enumerate(self.changes, 1)})
        pairs, parameters = np.unique(labels * size + member.positions[model.error_parameter], return_inverse=True)
        self._labels, self._positions = np.divmod(pairs, size)
        apart = AttenuationMap(replace(model, parameters=("",) * len(pairs), error_parameter=parameters))
        own = rates[self._positions]
        self._slopes = apart.derivatives(own) @ sparse.diags_array(own)
        self._syndromes, self._size = apart.syndromes.astype(float), size

    def has_rates(self, counts: Array) -> Array:
        return np.bincount(self._positions, np.append(1, counts)[self._labels], self._size) > 0

    def information(self, counts: Array) -> Floats:
        """Of one shot, about the logarithms of the rates.

        Each syndrome counts as an event of its own, which is seen against the chance that its detectors fire together
        anyway. For two detectors that is the variance of the pair formula.
        """
        times = np.append(1.0, counts)[self._labels]
        summed = sparse.csr_array((times, (np.arange(len(times)), self._positions)), (len(times), self._size))
        slopes = self._slopes @ summed
        attenuations = np.maximum(slopes.sum(axis=1), 0)
        of_detectors = np.maximum(np.expm1(2 * np.minimum(self._syndromes.T @ attenuations, 20)) / 4, 1e-300)
        variances = 2 * attenuations + 4 * np.exp(np.minimum(self._syndromes @ np.log(of_detectors), 200))
        information: Floats = (slopes.T @ (sparse.diags_array(1 / (variances + 1e-300)) @ slopes)).toarray()
        return information


def _labels(member: Experiment, causes: Sequence[Change | None], numbers: Mapping[Change, int]) -> gf2.Ints:
    """For each error, the number of the change that added its layer; else 0."""
    model = member.model
    if not numbers:
        return np.zeros(model.num_errors, np.int64)
    assert model.circuit is not None
    layer_of_line = np.cumsum([0, *(line == "TICK" for line in exact_source(model.circuit).split("\n"))])
    of_layers = np.array([numbers[cause] if cause else 0 for cause in causes])
    of_locations = of_layers[layer_of_line[[location.line for location in model.locations]]]
    return np.repeat(of_locations, [len(location.paulis) for location in model.locations])


# Looks for the fewest changed circuits that leave no rate unknown, and among those for precise ones.
#
# Floating point only guides this search. The rank of what it finds is then proved exactly.


MOST_CIRCUITS = 4
_MOST_TIMES = 3
# Relative to the information on a typical rate. A direction without any then outweighs all imprecision.
_RIDGE = 1e-9
# So that a change which buys next to nothing is left out.
_COST_OF_A_CHANGE = 0.005
_MOST_SWEEPS = 4
_QUICK_UP_TO_RATES = 600


class ChosenCircuit(NamedTuple):
    family: int
    counts: Array
    """How often each of that family's changes is made."""


class Search:
    def __init__(self, given: Sequence[Candidates], families: Sequence[Candidates], asked: Floats | None) -> None:
        """`asked` has a column for each question: its relative change with the logarithm of each rate."""
        self._families, self._asked, self._random = families, asked, np.random.default_rng(0)
        self._given = sum((one.information(np.zeros(0)) for one in given), np.zeros(())) / len(given)
        self._given_rates = np.any([one.has_rates(np.zeros(0)) for one in given], axis=0)
        diagonal = np.diag(self._given)
        self._ridge = _RIDGE * float(np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0

    def best(self) -> list[ChosenCircuit]:
        chosen: list[ChosenCircuit] = []
        unknown = self._unknown(chosen)
        while unknown and len(chosen) < MOST_CIRCUITS:
            tries = list(product(range(len(self._families)), range(2 if len(self._given) <= _QUICK_UP_TO_RATES else 1)))
            with stage(f"choosing circuit {len(chosen) + 1}", len(tries)) as done:
                found = [done(self._improved([*chosen, self._at_random(family)])) for family, _ in tries]
            more = min(found, key=lambda pair: pair[0])[1]
            if self._unknown(more) >= unknown:
                break
            chosen, unknown = more, self._unknown(more)
        return chosen

    def _at_random(self, family: int) -> ChosenCircuit:
        changes = self._families[family].changes
        return ChosenCircuit(
            family, self._random.random(len(changes)) < [0.5 if one.action == "fold" else 0.2 for one in changes]
        )

    def _improved(self, choices: list[ChosenCircuit]) -> tuple[float, list[ChosenCircuit]]:
        """Makes one change once more or once less, for as long as that helps."""
        choices = [ChosenCircuit(family, counts.astype(int)) for family, counts in choices]
        parts = [self._families[family].information(counts) for family, counts in choices]
        cost = self._cost(choices, parts)
        for _ in range(_MOST_SWEEPS if len(self._given) <= _QUICK_UP_TO_RATES else 2):
            before = cost
            for number, (family, counts) in enumerate(choices):
                for change, step in product(range(len(counts)), (-1, 1)):
                    while 0 <= counts[change] + step <= _MOST_TIMES:
                        counts[change] += step
                        tried = [*parts[:number], self._families[family].information(counts), *parts[number + 1 :]]
                        if (lower := self._cost(choices, tried)) >= cost:
                            counts[change] -= step
                            break
                        cost, parts = lower, tried
            if before - cost < _COST_OF_A_CHANGE:
                break
        return cost, choices

    def _cost(self, choices: Sequence[ChosenCircuit], parts: Sequence[Floats]) -> float:
        """The logarithm of the summed relative variances."""
        variance = self._variance(choices, parts, self._ridge)
        return float(np.log(variance)) + _COST_OF_A_CHANGE * sum(int(counts.sum()) for _, counts in choices)

    def _variance(self, choices: Sequence[ChosenCircuit], parts: Sequence[Floats], ridge: float) -> float:
        information, present = self._information(choices, parts)
        information[np.diag_indices(len(present))] *= 1 + 1e-12
        information[np.diag_indices(len(present))] += ridge
        root = scipy.linalg.lapack.dtrtri(
            scipy.linalg.cholesky(information, lower=True, check_finite=False), lower=True
        )[0]
        return float(np.sum((root if self._asked is None else root @ self._asked[present]) ** 2)) + 1e-300

    def _information(self, choices: Sequence[ChosenCircuit], parts: Sequence[Floats]) -> tuple[Floats, Array]:
        added = (self._families[family].has_rates(counts) for family, counts in choices)
        present = np.flatnonzero(np.any([self._given_rates, *added], axis=0))
        return sum(parts, self._given)[np.ix_(present, present)], present

    def _unknown(self, choices: Sequence[ChosenCircuit]) -> int:
        """The dimension that is left unlearned, of all rates or of what was asked."""
        information, present = self._information(
            choices, [self._families[f].information(counts) for f, counts in choices]
        )
        scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
        values, vectors = np.linalg.eigh(scale[:, None] * information * scale)
        unseen = vectors[:, values < 1e-11]
        if self._asked is None:
            return int(unseen.shape[1])
        asked = np.minimum(scale, 1e6 / np.sqrt(self._ridge))[:, None] * self._asked[present]
        return int((np.linalg.norm(unseen.T @ asked, axis=0) > 1e-6 * np.linalg.norm(asked, axis=0)).sum())
