"""Draws shots from a noise model, with its bursts of leakage."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.errors import InputError
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.parallel import in_threads
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.shots.store import Chunk, Shots
from qecid.files.shot_layout import chunk_size
from qecid.model.noise_model import NoiseModel

# Draws bursts of leakage into simulated shots.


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


# Draws shots from a noise model at given rates.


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
