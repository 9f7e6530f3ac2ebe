"""Draws shots from a noise model at given rates, with its bursts of leakage.

Errors are rare, so the sampler does not toss a coin for each channel and shot. It draws the geometric gap to the next
shot in which a channel errs, and the work follows the number of errors.
"""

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

_MOST_SHOTS_IN_A_CHUNK = 8192
"""Small chunks give all threads work in a short run. Changing this changes the shots that a seed gives."""


def simulated_shots(model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> Shots:
    """Draw this many shots at `rates`, one for each parameter, and return them as `Shots`."""
    return Shots(sample_chunks(model, rates, shots, seed), model)


def seed_of(model: NoiseModel, number: int, seed: int | None) -> int | list[int] | None:
    """Give the seed for the experiment at position `number`, so that each of several has a stream of its own."""
    return [seed, number] if seed is not None and model.is_joint else seed


def sample_chunks(model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> Iterator[Chunk]:
    """Draw this many shots on all cores, and yield them in chunks of bit-packed (detectors, observables)."""
    simulation = Simulation(model, rates, shots, seed)
    return in_threads(simulation.draw, simulation.starts)


class Simulation:
    """A run of simulated shots, whose chunks can be drawn in any order.

    Each chunk has its own stream of random numbers, so the shots do not depend on which thread or machine draws them.
    """

    def __init__(self, model: NoiseModel, rates: Floats, shots: int, seed: int | Sequence[int] | None) -> None:
        if shots < 1 or (seed is not None and np.min(seed) < 0):
            raise InputError("the number of shots must be at least 1, and the seed at least 0.")
        self.model, self.rates = model, rates
        self._entropy = np.random.SeedSequence(seed).entropy
        self.starts = range(0, shots, min(chunk_size(model.num_detectors), _MOST_SHOTS_IN_A_CHUNK))
        """The first shot of each chunk."""
        self._bursts = BurstSampler(model, rates) if model.leakage else None
        self._probabilities = RateMap(model).error_probabilities(rates)
        matrices = model.detectors, model.observables
        self._effects = tuple(array.astype(np.int64) for bits in matrices for array in (bits.indptr, bits.indices))

    def draw(self, start: int) -> Chunk:
        """Draw the chunk that begins at shot `start`, which is one of `starts`."""
        return self._draw(start, np.empty((0, 2), np.int32))[0]

    def draw_with_errors(self, start: int) -> tuple[Chunk, sparse.csr_array]:
        """Draw a chunk, with a sparse matrix [shot, error] of the errors that happened.

        With leakage, the matrix has one more column for each parameter, which holds the scores that
        `BurstSampler.add_to` gives. The chunk is drawn twice: first to count its errors, and then to list them.
        """
        log = np.empty((self._draw(start, np.empty((0, 2), np.int32))[1], 2), np.int32)
        chunk, count, burst_scores = self._draw(start, log)
        errors = sparse.csr_array((np.ones(count), tuple(log.T)), (len(chunk[0]), self.model.num_errors))
        return chunk, errors if burst_scores is None else sparse.hstack([errors, burst_scores], "csr")

    def _draw(self, start: int, log: Array) -> tuple[Chunk, int, sparse.csr_array | None]:
        """Return a chunk, its number of errors, and any scores of its bursts. `log` receives the errors that fit in
        it.
        """
        model, count = self.model, min(self.starts.step, self.starts.stop - start)
        detectors = np.zeros((count, (model.num_detectors + 7) // 8), np.uint8)
        observables = np.zeros((count, (model.num_observables + 7) // 8), np.uint8)
        generator = np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(start,)))
        errors = _apply_errors(
            generator, model.channel_starts, self._probabilities, self._effects, detectors, observables, log
        )
        burst_scores = self._bursts.add_to(generator, detectors, observables) if self._bursts else None
        return (detectors, observables), errors, burst_scores


@kernel
def _apply_errors(
    generator: np.random.Generator,
    starts: Array,
    probabilities: Floats,
    effects: tuple[Array, ...],
    detectors: Array,
    observables: Array,
    log: Array,
) -> int:
    """Draw the errors of every channel, flip the shots' bits accordingly, and return the number of errors.

    Channel c has the mutually exclusive errors from `starts[c]` up to `starts[c + 1]`. `effects` holds the row starts
    and column indices of the sparse matrices [error, detector] and [error, observable]. `log` receives as many pairs
    (shot, error) as it has rows.
    """
    count = 0
    detector_starts, detector_bits, observable_starts, observable_bits = effects
    for channel in range(len(starts) - 1):
        total = sum(probabilities[starts[channel] : starts[channel + 1]])
        if total <= 0:
            continue
        mean_gap = -1 / np.log1p(-total) if total < 1 else 0.0
        position = np.floor(generator.standard_exponential() * mean_gap)
        while position < len(detectors):
            error = starts[channel]
            if starts[channel + 1] - error > 1:
                left = generator.random() * total
                while left >= probabilities[error] and error + 1 < starts[channel + 1]:
                    left -= probabilities[error]
                    error += 1
            shot = int(position)
            count += 1
            if count <= len(log):
                log[count - 1, 0], log[count - 1, 1] = shot, error
            for entry in range(detector_starts[error], detector_starts[error + 1]):
                detectors[shot, detector_bits[entry] >> 3] ^= 1 << (detector_bits[entry] & 7)
            for entry in range(observable_starts[error], observable_starts[error + 1]):
                observables[shot, observable_bits[entry] >> 3] ^= 1 << (observable_bits[entry] & 7)
            position += 1 + np.floor(generator.standard_exponential() * mean_gap)
    return count


# Bursts of leakage.


class BurstSampler:
    """Draws bursts of leakage into simulated shots.

    In each interval between a qubit's resets, bursts start as a Poisson process, at the leakage rate per round. A burst
    ends after each round with the probability of seepage, or else with its interval. While it lasts, the qubit suffers
    uniformly random Paulis.
    """

    def __init__(self, model: NoiseModel, rates: Floats) -> None:
        assert model.leakage is not None
        intervals = model.leakage.reset_intervals
        self._parameters, self._count = model.leakage.parameters, model.num_parameters
        self._leak, self._seep = np.ascontiguousarray(rates[self._parameters].T)
        offsets = np.cumsum([0, *(interval.round_starts[-1] for interval in intervals)])
        starts = [interval.round_starts[:-1] + offset for interval, offset in zip(intervals, offsets, strict=False)]
        self._interval_starts = np.cumsum([0, *map(len, starts)])
        self._round_starts = np.append(np.concatenate(starts), offsets[-1])
        matrices = (
            gf2.stack(*(interval.detectors for interval in intervals)),
            gf2.stack(*(interval.observables for interval in intervals)),
        )
        self._effects = tuple(array.astype(np.int64) for bits in matrices for array in (bits.indptr, bits.indices))

    def add_to(self, generator: np.random.Generator, detectors: Array, observables: Array) -> sparse.csr_array:
        """Add bursts to bit-packed shots, in place.

        Returns a sparse matrix [shot, parameter] of the scores θ ∂ln P(bursts)/∂θ of each leakage and seepage rate θ,
        up to a constant.
        """
        rounds = np.diff(self._interval_starts)
        intervals = np.repeat(np.arange(len(rounds)), generator.poisson(self._leak * rounds * len(detectors)))
        shots = generator.integers(len(detectors), size=len(intervals))
        firsts = generator.integers(rounds[intervals])
        seep = self._seep[intervals]
        lengths = generator.geometric(np.maximum(seep, 1e-12))
        has_ended = lengths < rounds[intervals] - firsts
        lengths = np.minimum(lengths, rounds[intervals] - firsts)
        begins, ends = (
            self._round_starts[self._interval_starts[intervals] + index] for index in (firsts, firsts + lengths)
        )
        _add_random_paulis(generator, shots, begins, ends, self._effects, detectors, observables)
        seep_scores = has_ended - (lengths - 1) * seep / np.maximum(1 - seep, 1e-12)
        entries = (
            np.append(np.ones(len(intervals)), seep_scores),
            (np.tile(shots, 2), self._parameters[intervals].T.ravel()),
        )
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
    """For each burst, apply to its shot each Pauli from `begins[burst]` up to `ends[burst]` with probability 1/2."""
    detector_starts, detector_bits, observable_starts, observable_bits = effects
    for burst in range(len(shots)):
        for pauli in range(begins[burst], ends[burst]):
            if generator.random() < 0.5:
                for bit in detector_bits[detector_starts[pauli] : detector_starts[pauli + 1]]:
                    detectors[shots[burst], bit >> 3] ^= 1 << (bit & 7)
                for bit in observable_bits[observable_starts[pauli] : observable_starts[pauli + 1]]:
                    observables[shots[burst], bit >> 3] ^= 1 << (bit & 7)
