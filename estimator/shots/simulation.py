"""Draws shots from a noise model at given rates."""

from collections.abc import Iterator, Sequence

import numpy as np

from qecid.estimator.numerics import Array, Floats, RateMap, in_threads, kernel
from qecid.estimator.shots.formats import chunk_size
from qecid.estimator.shots.store import Chunk, Shots
from qecid.identify import InputError, NoiseModel


def simulated_shots(model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> Shots:
    return Shots(sample_chunks(model, rates, shots, seed), model)


def sample_chunks(model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> Iterator[Chunk]:
    """Each chunk has its own stream of random numbers, so the shots do not depend on the number of threads."""
    if shots < 1 or (isinstance(seed, int) and seed < 0):
        raise InputError("the number of shots must be at least 1, and the seed at least 0.")
    entropy = np.random.SeedSequence(seed).entropy
    chances = RateMap(model).error_probabilities(rates)
    size = min(chunk_size(model.num_detectors), 8192)
    effects = [
        array.astype(np.int64) for bits in (model.detectors, model.observables) for array in (bits.indptr, bits.indices)
    ]

    def draw(start: int) -> Chunk:
        count = min(size, shots - start)
        detectors = np.zeros((count, (model.num_detectors + 7) // 8), np.uint8)
        observables = np.zeros((count, (model.num_observables + 7) // 8), np.uint8)
        generator = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(start,)))
        _apply_errors(generator, model.channel_starts, chances, tuple(effects), detectors, observables)
        return detectors, observables

    return in_threads(draw, range(0, shots, size))


@kernel
def _apply_errors(
    generator: np.random.Generator,
    starts: Array,
    chances: Floats,
    effects: tuple[Array, ...],
    detectors: Array,
    observables: Array,
) -> None:
    """Jumps from one shot in which a channel errs to the next, so that the work follows the number of errors."""
    detector_starts, detector_bits, observable_starts, observable_bits = effects
    for channel in range(len(starts) - 1):
        total = chances[starts[channel] : starts[channel + 1]].sum()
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
            shot = int(position)
            for entry in range(detector_starts[error], detector_starts[error + 1]):
                detectors[shot, detector_bits[entry] >> 3] ^= 1 << (detector_bits[entry] & 7)
            for entry in range(observable_starts[error], observable_starts[error + 1]):
                observables[shot, observable_bits[entry] >> 3] ^= 1 << (observable_bits[entry] & 7)
            position += 1 + np.floor(generator.standard_exponential() * mean_gap)
