"""About how much any changed circuit would tell, without analysing each.

An added layer computes nothing, so its errors have the same syndromes however often it is added. One circuit with every
change in it thus gives the attenuations of all, as a sum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array, AttenuationMap, Floats
from qecid.identify import gf2
from qecid.identify.changes import Change
from qecid.identify.model import Member
from qecid.identify.text import exact_source


class Candidates:
    """All the circuits that differ from a member only in how often each of `changes` is made."""

    def __init__(self, member: Member, rates: Floats, causes: Sequence[Change | None] = ()) -> None:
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


def _labels(member: Member, causes: Sequence[Change | None], numbers: Mapping[Change, int]) -> gf2.Ints:
    """For each error, the number of the change that added its layer; else 0."""
    model = member.model
    if not numbers:
        return np.zeros(model.num_errors, np.int64)
    assert model.circuit is not None
    layer_of_line = np.cumsum([0, *(line == "TICK" for line in exact_source(model.circuit).split("\n"))])
    of_layers = np.array([numbers[cause] if cause else 0 for cause in causes])
    of_locations = of_layers[layer_of_line[[location.line for location in model.locations]]]
    return np.repeat(of_locations, [len(location.paulis) for location in model.locations])
