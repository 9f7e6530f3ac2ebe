"""Draws shots from a noise model at given rates."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qecid.estimator.numerics import Array, Floats, RateMap, in_threads, kernel
from qecid.estimator.shots.bursts import BurstSampler
from qecid.estimator.shots.formats import chunk_size
from qecid.estimator.shots.store import Chunk, Shots
from qecid.identify import InputError, NoiseModel


def simulated_shots(model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> Shots:
    return Shots(sample_chunks(model, rates, shots, seed), model)


def sample_chunks(model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> Iterator[Chunk]:
    simulation = Simulation(model, rates, shots, seed)
    return in_threads(simulation.draw, simulation.starts)


class Simulation:
    """Each chunk has its own stream of random numbers, so the shots do not depend on where they are drawn."""

    def __init__(self, model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> None:
        if shots < 1 or (isinstance(seed, int) and seed < 0):
            raise InputError("the number of shots must be at least 1, and the seed at least 0.")
        self.model, self.rates, self._entropy = model, rates, np.random.SeedSequence(seed).entropy
        self.starts = range(0, shots, min(chunk_size(model.num_detectors), 8192))
        """The first shot of each chunk."""
        self._bursts = BurstSampler(model, rates) if model.leakage else None
        self._chances = RateMap(model).error_probabilities(rates)
        matrices = model.detectors, model.observables
        self._effects = tuple(array.astype(np.int64) for bits in matrices for array in (bits.indptr, bits.indices))

    def draw(self, start: int) -> Chunk:
        return self._draw(start, np.empty((0, 2), np.int32))[0]

    def draw_with_errors(self, start: int) -> tuple[Chunk, sparse.csr_array]:
        """With the errors that happened, as [shot, error]. With leakage, its score for each rate follows."""
        log = np.empty((self._draw(start, np.empty((0, 2), np.int32))[1], 2), np.int32)
        chunk, count, of_bursts = self._draw(start, log)
        errors = sparse.csr_array((np.ones(count), tuple(log.T)), (len(chunk[0]), self.model.num_errors))
        return chunk, errors if of_bursts is None else sparse.hstack([errors, of_bursts], "csr")

    def _draw(self, start: int, log: Array) -> tuple[Chunk, int, sparse.csr_array | None]:
        model, count = self.model, min(self.starts.step, self.starts.stop - start)
        detectors = np.zeros((count, (model.num_detectors + 7) // 8), np.uint8)
        observables = np.zeros((count, (model.num_observables + 7) // 8), np.uint8)
        generator = np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(start,)))
        errors = _apply_errors(
            generator, model.channel_starts, self._chances, self._effects, detectors, observables, log
        )
        return (detectors, observables), errors, self._bursts and self._bursts.add_to(generator, detectors, observables)


@kernel
def _apply_errors(
    generator: np.random.Generator,
    starts: Array,
    chances: Floats,
    effects: tuple[Array, ...],
    detectors: Array,
    observables: Array,
    log: Array,
) -> int:
    """Jumps from one shot in which a channel errs to the next, so that the work follows the number of errors.

    Returns that number, and lists as many of them as fit in `log`.
    """
    count = 0
    detector_starts, detector_bits, observable_starts, observable_bits = effects
    for channel in range(len(starts) - 1):
        total = sum(chances[starts[channel] : starts[channel + 1]])
        if total <= 0:
            continue
        mean_gap = -1 / np.log1p(-total) if total < 1 else 0.0
        position = np.floor(generator.standard_exponential() * mean_gap)
        while position < len(detectors):
            error = starts[channel]
            if starts[channel + 1] - error > 1:
                left = generator.random() * total
                while left >= chances[error] and error + 1 < starts[channel + 1]:
                    left -= chances[error]
                    error += 1
            shot, count = int(position), count + 1
            if count <= len(log):
                log[count - 1, 0], log[count - 1, 1] = shot, error
            for entry in range(detector_starts[error], detector_starts[error + 1]):
                detectors[shot, detector_bits[entry] >> 3] ^= 1 << (detector_bits[entry] & 7)
            for entry in range(observable_starts[error], observable_starts[error + 1]):
                observables[shot, observable_bits[entry] >> 3] ^= 1 << (observable_bits[entry] & 7)
            position += 1 + np.floor(generator.standard_exponential() * mean_gap)
    return count
