"""Maximum-likelihood decoding of any model whose frontier stays narrow."""

from functools import partial

import numpy as np

from qecid.estimator.inference.protocols import IMPOSSIBLE_SHOT, Decisions, Decoder, joined, risks_of
from qecid.estimator.inference.sweep import kernels
from qecid.estimator.inference.sweep.order import best_order
from qecid.estimator.inference.sweep.steps import lay_out
from qecid.estimator.numerics import Floats, RateMap, in_threads, over_ranges
from qecid.estimator.shots import Packed, pack
from qecid.identify import InputError, NoiseModel, TooLargeError, limits

# A shot is redone in positive arithmetic if this share of its probability may be rounding.
_LARGEST_GHOST = 1e-8
_QUICK_STATES = 1 << 14
_WORK_OF_A_TASK = 1 << 25
_USE_MATCHING = "Use --method correlated, or for errors that do not split into edges --method bposd."


class Sweep:
    def __init__(self, model: NoiseModel) -> None:
        self.model, self._rate_map = model, RateMap(model)
        k = model.num_observables
        self._order = best_order(model, limits.SWEEP_WIDTH - k)
        self.width = self._order.width + k
        """The most detectors and observables that are held at once."""
        is_whole = len(self._order.detectors) == model.num_detectors
        if self.width > limits.SWEEP_WIDTH or self._order.width > limits.SWEEP_DETECTORS or not is_whole:
            raise TooLargeError(
                f"too wide for maximum likelihood: a sweep has width {self.width}{'' if is_whole else ' or more'}, and "
                f"the limit is {min(limits.SWEEP_WIDTH, limits.SWEEP_DETECTORS + k)}. {_USE_MATCHING}"
            )
        self._work = self._order.work << k
        self.is_quick = self._work <= _QUICK_STATES * model.num_detectors

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        steps, k = lay_out(self.model, self._order.detectors), self.model.num_observables
        chances, no_errors = self._rate_map.error_probabilities(rates), self._rate_map.no_error_probabilities(rates)
        starts = np.append(0, np.cumsum(1 << np.bitwise_count(steps.touched).astype(np.int64)))
        limits.require(int(starts[-1]) << k, limits.SWEEP_ENTRIES, "entries in the tables of a sweep", _USE_MATCHING)
        tables = np.empty((1 << k, starts[-1]))
        over_ranges(partial(kernels.fill_tables, steps, chances, starts, tables), len(steps.detectors))
        low = np.empty((len(steps.detectors), 2, 1 << min(self._order.width, kernels.LOW_BITS)), np.uint8)
        for out, mask in zip(
            low.reshape(-1, low.shape[2]), np.stack([steps.held, steps.touched], axis=1).ravel(), strict=True
        ):
            kernels.fill_gathered(out, mask)

        def decide(packed: Packed) -> Decisions:
            spectra, logs, ghosts = np.empty((len(packed), 1 << k)), np.empty(len(packed)), np.empty(len(packed))
            kernels.sweep_eigenvalues(steps, starts, tables, low, packed, spectra, logs, ghosts)
            posteriors = _inverse_transform(spectra)
            for shot in np.flatnonzero(~(np.abs(ghosts) < _LARGEST_GHOST) | ~np.isfinite(logs)):
                for in_logs in (False, True):
                    logs[shot] = kernels.sweep_probabilities(
                        steps, chances, no_errors, packed[shot], in_logs, posteriors[shot]
                    )
                    if not np.isnan(logs[shot]):
                        break
            if not np.isfinite(logs).all():
                raise InputError(IMPOSSIBLE_SHOT)
            best = posteriors.argmax(axis=1)
            return Decisions(pack(best[:, None] >> np.arange(k) & 1), risks_of(posteriors), float(logs.sum()))

        size = kernels.LANES * int(np.clip(_WORK_OF_A_TASK // (self._work * kernels.LANES), 1, 64))
        return lambda packed: joined(
            in_threads(decide, (packed[at : at + size] for at in range(0, max(len(packed), 1), size)))
        )


def _inverse_transform(spectra: Floats) -> Floats:
    """Walsh-Hadamard, along each row."""
    shots, size = spectra.shape
    for bit in range(size.bit_length() - 1):
        pairs = spectra.reshape(shots, -1, 2, 1 << bit)
        spectra = np.stack([pairs[:, :, 0] + pairs[:, :, 1], pairs[:, :, 0] - pairs[:, :, 1]], axis=2) / 2
    return spectra.reshape(shots, size)
