"""The parities of detectors that no error can flip. A shot that breaks one does not come from the model."""

import numpy as np
from scipy import sparse

from qecid.estimator.shots.formats import Packed, unpack
from qecid.identify import InputError, NoiseModel, gf2


class Constraints:
    def __init__(self, model: NoiseModel) -> None:
        self._width = model.num_detectors
        bound = np.zeros(0, int) if _allows_every_syndrome(model) else _detectors_not_flipped_alone(model.detectors)
        rows = gf2.Basis(map(gf2.pack, gf2.supports(model.detectors[:, bound]))).reduced_rows() if len(bound) else {}
        parities = {free: [free] for free in range(len(bound)) if free not in rows}
        for pivot, row in rows.items():
            for free in gf2.ones(row ^ 1 << pivot):
                parities[free].append(pivot)
        self._parities = gf2.from_supports([bound[parity] for parity in parities.values()], self._width)

    def check(self, packed: Packed, first_shot: int) -> None:
        if not self._parities.nnz:
            return
        broken = (self._parities @ unpack(packed, self._width).T) & 1
        if broken.any():
            shot, parity = np.argwhere(broken.T)[0]
            names = [f"D{detector}" for detector in self._parities[[parity]].indices]
            listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
            cause = f"an odd number of {listed} fire, which no errors can cause"
            raise InputError(
                f"shot {first_shot + shot}: {f'{listed} fires, which no error flips' if len(names) == 1 else cause}. "
                "Check the order of the bits, or add what is missing to the model, such as --measurement-noise."
            )


def _allows_every_syndrome(model: NoiseModel) -> bool:
    has_all_paulis = model.kind in ("pauli", "depolarizing", "xz") and not model.rounds.has_final
    return has_all_paulis and model.code is not None and model.code.num_independent_checks == model.code.num_checks


def _detectors_not_flipped_alone(detectors: gf2.Bits) -> gf2.Ints:
    """Peels off each detector that some error flips alone, given those before it. Usually none is left."""
    by_detector = sparse.csr_array(detectors.T)
    left = np.diff(detectors.indptr)
    is_bound = np.ones(detectors.shape[1], bool)
    ready = np.flatnonzero(left == 1)
    while len(ready):
        flipped = detectors[ready].indices
        fresh = np.unique_counts(flipped[is_bound[flipped]]).values
        is_bound[fresh] = False
        touched, times = np.unique(by_detector[fresh].indices, return_counts=True)
        left[touched] -= times
        ready = touched[left[touched] == 1]
    return np.flatnonzero(is_bound)
