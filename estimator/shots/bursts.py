"""Draws bursts of leakage into simulated shots."""

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array, Floats, kernel
from qecid.identify import NoiseModel, gf2


class BurstSampler:
    def __init__(self, model: NoiseModel, rates: Floats) -> None:
        assert model.leakage is not None
        lives, self._parameters, self._count = model.leakage.lives, model.leakage.parameters, model.num_parameters
        self._leak, self._seep = np.ascontiguousarray(rates[self._parameters].T)
        offsets = np.cumsum([0, *(life.round_starts[-1] for life in lives)])
        starts = [life.round_starts[:-1] + offset for life, offset in zip(lives, offsets, strict=False)]
        self._life_starts = np.cumsum([0, *map(len, starts)])
        self._round_starts = np.append(np.concatenate(starts), offsets[-1])
        matrices = gf2.stack(*(life.detectors for life in lives)), gf2.stack(*(life.observables for life in lives))
        self._effects = tuple(array.astype(np.int64) for bits in matrices for array in (bits.indptr, bits.indices))

    def add_to(self, generator: np.random.Generator, detectors: Array, observables: Array) -> sparse.csr_array:
        """Returns [shot, rate]: the score θ ∂ln P(bursts)/∂θ of leak and seep, up to a constant."""
        rounds = np.diff(self._life_starts)
        lives = np.repeat(np.arange(len(rounds)), generator.poisson(self._leak * rounds * len(detectors)))
        shots, firsts, seep = (
            generator.integers(len(detectors), size=len(lives)),
            generator.integers(rounds[lives]),
            self._seep[lives],
        )
        lengths = generator.geometric(np.maximum(seep, 1e-12))
        has_ended = lengths < rounds[lives] - firsts
        lengths = np.minimum(lengths, rounds[lives] - firsts)
        begins, ends = (self._round_starts[self._life_starts[lives] + index] for index in (firsts, firsts + lengths))
        _add_random_paulis(generator, shots, begins, ends, self._effects, detectors, observables)
        of_seep = has_ended - (lengths - 1) * seep / np.maximum(1 - seep, 1e-12)
        entries = np.append(np.ones(len(lives)), of_seep), (np.tile(shots, 2), self._parameters[lives].T.ravel())
        return sparse.csr_array(entries, (len(detectors), self._count))


@kernel
def _add_random_paulis(
    generator: np.random.Generator,
    shots: Array,
    begins: Array,
    ends: Array,
    effects: tuple[Array, ...],
    detectors: Array,
    observables: Array,
) -> None:
    detector_starts, detector_bits, observable_starts, observable_bits = effects
    for burst in range(len(shots)):
        for pauli in range(begins[burst], ends[burst]):
            if generator.random() < 0.5:
                for bit in detector_bits[detector_starts[pauli] : detector_starts[pauli + 1]]:
                    detectors[shots[burst], bit >> 3] ^= 1 << (bit & 7)
                for bit in observable_bits[observable_starts[pauli] : observable_starts[pauli + 1]]:
                    observables[shots[burst], bit >> 3] ^= 1 << (bit & 7)
