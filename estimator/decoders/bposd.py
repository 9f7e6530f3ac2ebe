"""Belief propagation with ordered statistics, from ldpc (Roffe, White, Burton and Campbell, 2020)."""

import numpy as np
from scipy import sparse

from qecid.estimator.export import ErrorModel
from qecid.estimator.inference import Decisions
from qecid.estimator.numerics import Array
from qecid.estimator.shots import Packed, pack, unpack
from qecid.identify import gf2
from qecid.identify.errors import require_extra

_SETTINGS = {"max_iter": 30, "bp_method": "ms", "ms_scaling_factor": 0.625, "osd_method": "osd0", "osd_order": 0}
_LEAST_CHANCE = 1e-30


class BpOsdDecoder:
    """Errors with one syndrome are one to it, with the logical action of the likeliest."""

    def __init__(self, errors: ErrorModel) -> None:
        ldpc = require_extra("ldpc", "hyperedges")
        detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
        seen = np.flatnonzero(np.diff(detectors.indptr))
        seen = seen[np.argsort(-errors.chances[seen], kind="stable")]
        syndromes = gf2.numbered_rows(detectors[seen])[0]
        likeliest = seen[np.unique(syndromes, return_index=True)[1]]
        parities = np.ones(len(likeliest))
        np.multiply.at(parities, syndromes, 1 - 2 * errors.chances[seen])
        chances = np.clip((1 - parities) / 2, np.maximum(errors.chances[likeliest] / 2, _LEAST_CHANCE), 1 - 1e-15)
        self._num_detectors, self._weights = errors.num_detectors, np.log((1 - chances) / chances)
        self._lightest = float(self._weights.min(initial=np.inf))
        self._flips = sparse.csr_array(observables[likeliest].T.astype(int))
        self._alone = {key: column for column, key in enumerate(gf2.row_keys(detectors[likeliest]))}
        checks = sparse.csc_matrix(detectors[likeliest].T)
        self._decoder = ldpc.BpOsdDecoder(checks, error_channel=chances.tolist(), **_SETTINGS) if len(seen) else None

    def __call__(self, packed: Packed) -> Decisions:
        distinct, numbers = np.unique(packed, axis=0, return_inverse=True)
        shots = unpack(distinct, self._num_detectors)
        corrections = map(self._correction, shots, gf2.row_keys(sparse.csr_array(shots)))
        return Decisions(pack(np.array([self._flips @ correction % 2 for correction in corrections]))[numbers.ravel()])

    def _correction(self, shot: Array, key: bytes) -> Array:
        """Belief propagation can miss even a single error, so the one with this syndrome is tried beside it."""
        alone = np.zeros(len(self._weights), np.uint8)
        if (column := self._alone.get(key)) is not None:
            alone[column] = 1
        if self._decoder is None or (column is not None and 0 <= self._weights[column] <= 2 * self._lightest):
            return alone
        found: Array = self._decoder.decode(np.ascontiguousarray(shot))
        return alone if column is not None and self._weights[column] <= self._weights @ found else found
