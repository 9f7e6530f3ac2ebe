"""The search behind `design`: the fewest changed circuits that leave no rate unknown, and among those, precise ones.

A change adds layers to a circuit that compute nothing but bring their noise with them. The errors of an added layer
have the same syndromes however often it is added. So one analysis, of a circuit with every change in it, gives the
attenuations of all candidates as weighted sums. `Candidates` turns those into an approximate Fisher information.

`Search` then adds one circuit at a time, and adjusts the changes to minimise the sum of the relative variances (an
A-optimal design). Floating point only guides this search. The rank of what it finds is afterwards proved exactly.
"""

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

MOST_CIRCUITS = 4
"""The most circuits that the search adds. Each is one more experiment for the user to run."""

_MOST_TIMES = 3
"""The most times that one change is made in a circuit. More would make circuits longer and the search slower."""

_RIDGE = 1e-9
"""What is added to the diagonal of the information, relative to the information on a typical rate.

This makes the matrix invertible. It is so small that one direction without information outweighs all mere imprecision.
"""

_COST_OF_A_CHANGE = 0.005
"""A change must lower the summed variance by about this fraction, so that nearly useless ones are left out.
"""

_MOST_PASSES = 4
"""The most passes over all changes in one local search. Each pass may find a better design, and takes time."""

_THOROUGH_UP_TO_RATES = 600
"""With more rates than this, the search makes one start per family instead of two, and at most two passes.

Every trial factorises a dense matrix, in a time that grows with the cube of the number of rates.
"""


class Candidates:
    """A family of circuits that differ only in how often each of some changes is made.

    Args:
        member: The family's circuit with every change in it, as one experiment of a joint model.
        rates: The value of each parameter of the joint model.
        causes: For each layer of that circuit, the change that added it, or None. A circuit that is not to be changed
            needs none.

    Attributes:
        changes: The distinct changes. A circuit of the family is given by `counts`, with an entry for each of these.
    """

    def __init__(self, member: Experiment, rates: Floats, causes: Sequence[Change | None] = ()) -> None:
        model = member.model
        size = len(rates)
        self.changes = list(dict.fromkeys(filter(None, causes)))
        labels = _change_labels(member, causes, {change: number for number, change in enumerate(self.changes, 1)})
        # Give each pair of a change and a rate a parameter of its own, to be weighted by the change's count.
        pairs, parameters = np.unique(labels * size + member.positions[model.error_parameter], return_inverse=True)
        self._change_labels, self._positions = np.divmod(pairs, size)
        apart = AttenuationMap(replace(model, parameters=("",) * len(pairs), error_parameter=parameters))
        own = rates[self._positions]
        self._slopes = apart.derivatives(own) @ sparse.diags_array(own)
        self._syndromes = apart.syndromes.astype(float)
        self._size = size

    def has_rates(self, counts: Array) -> Array:
        """Mark the parameters of the joint model that occur in the circuit with these `counts`."""
        return np.bincount(self._positions, np.append(1, counts)[self._change_labels], self._size) > 0

    def information(self, counts: Array) -> Floats:
        """Approximate one shot's Fisher information about the logarithms of the rates, of shape (rates, rates).

        Each syndrome v is treated as a separate measurement of its attenuation W_v, against the background of its
        detectors firing together by coincidence. With W_d the total attenuation at detector d, the variance and the
        information are

            σ_v² = 2 W_v + 4 Π_{d in v} (exp(2 W_d) − 1)/4,
            I_ij = Σ_v (∂W_v/∂ln θ_i) (∂W_v/∂ln θ_j) / σ_v².

        For a syndrome of two detectors, σ_v² is the variance of the pair formula.
        """
        times = np.append(1.0, counts)[self._change_labels]
        summed = sparse.csr_array((times, (np.arange(len(times)), self._positions)), (len(times), self._size))
        slopes = self._slopes @ summed
        attenuations = np.maximum(slopes.sum(axis=1), 0)
        detector_noise = np.maximum(np.expm1(2 * np.minimum(self._syndromes.T @ attenuations, 20)) / 4, 1e-300)
        variances = 2 * attenuations + 4 * np.exp(np.minimum(self._syndromes @ np.log(detector_noise), 200))
        information: Floats = (slopes.T @ (sparse.diags_array(1 / (variances + 1e-300)) @ slopes)).toarray()
        return information


class ChosenCircuit(NamedTuple):
    """One circuit to add, as the index of its family and the changes that it makes."""

    family: int
    counts: Array
    """How often each of that family's changes is made."""


class Search:
    """A greedy search for circuits to add, with a local search over their changes. It is seeded, and so repeatable.

    Args:
        given: The circuits that the user already has, each as a family without changes.
        families: The families from which circuits may be added.
        asked: The quantities to learn, or None for all rates. The shape is (rates, questions), and each entry is the
            question's relative change with the logarithm of the rate.
    """

    def __init__(self, given: Sequence[Candidates], families: Sequence[Candidates], asked: Floats | None) -> None:
        self._families = families
        self._asked = asked
        self._random = np.random.default_rng(0)
        self._given = sum((one.information(np.zeros(0)) for one in given), np.zeros(())) / len(given)
        self._given_rates = np.any([one.has_rates(np.zeros(0)) for one in given], axis=0)
        diagonal = np.diag(self._given)
        self._ridge = _RIDGE * float(np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0

    def best(self) -> list[ChosenCircuit]:
        """Add circuits until nothing is unknown, another would not help, or there are `MOST_CIRCUITS`. Return them."""
        chosen: list[ChosenCircuit] = []
        unknown = self._unknown_dimension(chosen)
        while unknown and len(chosen) < MOST_CIRCUITS:
            starts = 2 if len(self._given) <= _THOROUGH_UP_TO_RATES else 1
            tries = list(product(range(len(self._families)), range(starts)))
            with stage(f"choosing circuit {len(chosen) + 1}", len(tries)) as done:
                found = [done(self._improved([*chosen, self._at_random(family)])) for family, _ in tries]
            more = min(found, key=lambda pair: pair[0])[1]
            if self._unknown_dimension(more) >= unknown:
                break
            chosen, unknown = more, self._unknown_dimension(more)
        return chosen

    def _at_random(self, family: int) -> ChosenCircuit:
        """Draw a starting circuit, which makes each fold with probability 0.5 and each other change with 0.2."""
        changes = self._families[family].changes
        return ChosenCircuit(
            family, self._random.random(len(changes)) < [0.5 if one.action == "fold" else 0.2 for one in changes]
        )

    def _improved(self, choices: list[ChosenCircuit]) -> tuple[float, list[ChosenCircuit]]:
        """Make each change once more or once less while that lowers the cost. Return the cost and the circuits."""
        choices = [ChosenCircuit(family, counts.astype(int)) for family, counts in choices]
        parts = [self._families[family].information(counts) for family, counts in choices]
        cost = self._cost(choices, parts)
        for _ in range(_MOST_PASSES if len(self._given) <= _THOROUGH_UP_TO_RATES else 2):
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
        """Return the logarithm of the summed relative variances, plus a small cost for each change made.

        `parts` holds the information of each of the `choices`, here and in the methods below.
        """
        variance = self._variance(choices, parts, self._ridge)
        return float(np.log(variance)) + _COST_OF_A_CHANGE * sum(int(counts.sum()) for _, counts in choices)

    def _variance(self, choices: Sequence[ChosenCircuit], parts: Sequence[Floats], ridge: float) -> float:
        """Return the sum of the relative variances: the trace of I⁻¹, or of Aᵀ I⁻¹ A for the questions A."""
        information, present = self._information(choices, parts)
        information[np.diag_indices(len(present))] *= 1 + 1e-12
        information[np.diag_indices(len(present))] += ridge
        root = scipy.linalg.lapack.dtrtri(
            scipy.linalg.cholesky(information, lower=True, check_finite=False), lower=True
        )[0]
        return float(np.sum((root if self._asked is None else root @ self._asked[present]) ** 2)) + 1e-300

    def _information(self, choices: Sequence[ChosenCircuit], parts: Sequence[Floats]) -> tuple[Floats, Array]:
        """Return the total information about the rates that occur in any circuit, and the indices of those rates."""
        added = (self._families[family].has_rates(counts) for family, counts in choices)
        present = np.flatnonzero(np.any([self._given_rates, *added], axis=0))
        return sum(parts, self._given)[np.ix_(present, present)], present

    def _unknown_dimension(self, choices: Sequence[ChosenCircuit]) -> int:
        """Return the dimension of the information's null space, or the number of questions left unanswered."""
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


def _change_labels(member: Experiment, causes: Sequence[Change | None], numbers: Mapping[Change, int]) -> gf2.Ints:
    """Return, for each error, the number (from 1) of the change that added its layer, or 0 if no change did."""
    model = member.model
    if not numbers:
        return np.zeros(model.num_errors, np.int64)
    assert model.circuit is not None
    layer_of_line = np.cumsum([0, *(line == "TICK" for line in exact_source(model.circuit).split("\n"))])
    layer_labels = np.array([numbers[cause] if cause else 0 for cause in causes])
    location_labels = layer_labels[layer_of_line[[location.line for location in model.locations]]]
    return np.repeat(location_labels, [len(location.paulis) for location in model.locations])
