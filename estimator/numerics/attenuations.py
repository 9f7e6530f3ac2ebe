"""The attenuations W(v) of a model at given rates, and their derivatives, in floating point."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qecid.estimator.numerics.arrays import Floats
from qecid.estimator.numerics.rates import RateMap
from qecid.identify import NoiseModel, gf2, walsh

LARGEST_TOTAL = 0.499
"""Attenuations exist only while eigenvalues are positive, which a channel's total below 1/2 ensures."""


@dataclass(frozen=True)
class _SameSize:
    """All channels whose spans have one size."""

    rows: gf2.Ints
    """[channel, local syndrome]: the row of W, or −1 for the zero syndrome."""
    errors: gf2.Ints
    channels: gf2.Ints
    syndromes: gf2.Ints


class AttenuationMap:
    def __init__(self, model: NoiseModel) -> None:
        self.model, self.rate_map = model, RateMap(model)
        self.syndromes, self._groups = _lone_flips(model) if model.num_errors == model.num_channels else _spans(model)
        """One row for each v."""
        rows = np.concatenate([group.rows[group.channels, group.syndromes] for group in self._groups])
        parameters = model.error_parameter[np.concatenate([group.errors for group in self._groups])]
        one_of_each = np.zeros(len(self) + 1, int)
        one_of_each[rows] = parameters
        self.has_shared_syndromes = bool(((one_of_each[rows] != parameters) & (rows >= 0)).any())
        """Whether errors with different rates have one syndrome."""

    def __len__(self) -> int:
        return int(self.syndromes.shape[0])

    def at(self, rates: Floats) -> Floats:
        """w(v) = (2/|V|) Σ_a (−1)^(a·v) ln λ(a), summed over the channels."""
        total = np.zeros(len(self))
        for group, losses in zip(self._groups, self._losses(rates), strict=True):
            of_channels = _transform(np.log1p(-losses)) * (2 / losses.shape[1])
            total += np.bincount(group.rows[:, 1:].ravel(), of_channels[:, 1:].ravel(), len(self))
        return total

    def mass_by_weight(self, rates: Floats) -> Floats:
        """How many errors that flip each number of detectors a shot has on average."""
        return np.bincount(np.diff(self.model.detectors.indptr), self.rate_map.error_probabilities(rates)).astype(float)

    def derivatives(self, rates: Floats) -> sparse.csr_array:
        """B = ∂W/∂θ."""
        total = sparse.csr_array((len(self), self.model.num_parameters))
        for group, losses in zip(self._groups, self._losses(rates), strict=True):
            size = losses.shape[1]
            inverse, local = _transform(1 / (1 - losses)) / size, np.arange(1, size)
            channels = group.channels[:, None]
            values = 2 * (inverse[channels, local ^ group.syndromes[:, None]] - inverse[channels, local])
            values /= self.model.error_divisor[group.errors, None]
            columns = np.repeat(self.model.error_parameter[group.errors], size - 1)
            total += sparse.csr_array((values.ravel(), (group.rows[channels, local].ravel(), columns)), total.shape)
        return total

    def _losses(self, rates: Floats) -> list[Floats]:
        """1 − λ(a), which keeps the digits of small rates."""
        chances, losses = self.rate_map.error_probabilities(self.rate_map.capped(rates, LARGEST_TOTAL)), []
        for group in self._groups:
            cells = group.channels * group.rows.shape[1] + group.syndromes
            distribution = np.bincount(cells, chances[group.errors], group.rows.size).astype(float)
            spectrum = _transform(distribution.reshape(group.rows.shape))
            losses.append(spectrum[:, :1] - spectrum)
        return losses


def _lone_flips(model: NoiseModel) -> tuple[gf2.Bits, list[_SameSize]]:
    """As `_spans`, and much faster."""
    errors = np.flatnonzero(np.diff(model.detectors.indptr))
    detectors = model.detectors[errors]
    numbers, firsts = gf2.numbered_rows(detectors)
    rows = np.stack([np.full(len(errors), -1), numbers], axis=1)
    group = _SameSize(rows, errors, np.arange(len(errors)), np.ones(len(errors), int))
    return detectors[firsts], [group]


def _spans(model: NoiseModel) -> tuple[gf2.Bits, list[_SameSize]]:
    from qecid.identify.engines import spans_of

    spans, groups = spans_of(model), []
    local, sizes = spans.local_syndromes, np.diff(spans.row_starts)
    for size in dict.fromkeys(sizes.tolist()):
        indices = np.flatnonzero(sizes == size)
        errors = np.flatnonzero(np.isin(model.error_channel, indices))
        rows = np.pad(spans.rows[spans.row_starts[indices, None] + np.arange(size)], ((0, 0), (1, 0))) - 1
        groups.append(_SameSize(rows, errors, np.searchsorted(indices, model.error_channel[errors]), local[errors]))
    return spans.detectors_of(range(1, spans.num_syndromes)), groups


def _transform(rows: Floats) -> Floats:
    return np.array(walsh.transform(list(rows.T))).T
