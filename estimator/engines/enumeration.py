"""Exact inference for any small model, on the histogram of its shots.

The syndrome distribution is built by adding one channel at a time. That takes only sums of positive numbers, so
a probability of 1e-30 keeps its digits, which a Walsh-Hadamard transform would lose.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError
from qecid.estimator.engines.protocols import (
    IMPOSSIBLE_SHOT,
    PARTIAL,
    Bound,
    Decisions,
    Decoder,
    MeanScores,
    Variances,
    least_variances,
    risks_of,
    variances_and_step,
)
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.store import Parts, Shard, summed
from qecid.files.shot_layout import Packed, pack
from qecid.identify.jacobians import syndrome_space
from qecid.model.noise_model import NoiseModel

_STORED_NUMBERS = 1 << 24
_JACOBIAN_NUMBERS = 1 << 26
# Past this many errors times syndromes, windows are much faster than the exact likelihood and nearly as precise.
_QUICK_WORK = 1 << 23


def is_quick_to_enumerate(model: NoiseModel) -> bool:
    bits = len(gf2.independent_columns(model.detectors, at_most=limits.EXACT_BITS))
    return model.num_errors << bits <= _QUICK_WORK


def is_quick_to_enumerate_with_observables(model: NoiseModel) -> bool:
    return is_quick_to_enumerate(replace(model, detectors=gf2.join(model.detectors, model.observables)))


def can_enumerate_with_observables(model: NoiseModel) -> bool:
    everything = gf2.join(model.detectors, model.observables)
    return len(gf2.independent_columns(everything, at_most=limits.EXACT_BITS)) <= limits.EXACT_BITS


class Enumeration:
    name = "exact"
    has_histogram = is_quick = True

    def __init__(self, model: NoiseModel) -> None:

        self.model, self._rate_map = model, RateMap(model)
        self._space = syndrome_space(model, max_bits=limits.EXACT_BITS, remedy="Use --method windows.")
        self._syndromes = np.array(self._space.of_errors, np.int64)
        self.size = self._space.size

    def numbers(self, packed: Packed) -> gf2.Ints:
        """Each shot's row in the tables."""
        return _numbers(packed, self._space.detectors)

    @cached_property
    def map_for_check(self) -> AttenuationMap:
        return AttenuationMap(self.model)

    def summarise(self, shots: Parts) -> Floats:
        histogram: Floats = summed(shots.each_part(partial(_histogram, self._space.detectors), "counting syndromes"))
        return histogram

    def distribution(self, rates: Floats) -> Floats:
        return self._forward(self._nothing(), range(self.model.num_channels), self._channels(rates), False)

    def expectation(self, histogram: Floats, rates: Floats, *, hard: bool = False) -> tuple[Floats, float]:
        """How often each error happened (if `hard`, in the likeliest explanations), and the log-likelihood."""
        counts, tables, seen = np.zeros(self.model.num_errors), self._channels(rates), histogram > 0
        log_likelihood = -np.inf

        def sweep(channels: range, before: Floats, flow: Floats | None) -> Floats:
            """Returns the flow into `channels`, given that out of them. Halves the range if it is too long to store."""
            nonlocal log_likelihood
            if len(channels) > 1 and len(channels) * self.size > _STORED_NUMBERS:
                left, right = channels[: len(channels) // 2], channels[len(channels) // 2 :]
                return sweep(left, before, sweep(right, self._forward(before, left, tables, hard), flow))
            stored = np.empty((len(channels) + 1, self.size))
            stored[0] = before
            _store_forward(stored, channels.start, *tables, hard)
            if flow is None:
                if not stored[-1][seen].all():
                    raise InputError(IMPOSSIBLE_SHOT)
                log_likelihood = float(histogram[seen] @ np.log(stored[-1][seen]))
                flow = histogram.copy() if hard else histogram / np.where(seen, stored[-1], 1)
            spare = np.empty_like(flow)
            _backward(stored, flow, spare, channels.start, *tables, hard, counts)
            return spare if len(channels) % 2 else flow

        sweep(range(self.model.num_channels), self._nothing(), None)
        return counts, log_likelihood

    def bound(self, quantities: Quantities, rates: Floats, samples: int = 0, seed: int | Sequence[int] = 0) -> Bound:
        information, is_whole = self.information(rates)
        variances = least_variances([information[None]], [np.arange(len(rates))[None]], quantities, rates)
        description = "Cramér-Rao, exact" + ("" if is_whole else PARTIAL)
        return Bound(variances, "exact", description, sparse.csr_array(information), is_exact=is_whole)

    def variances(
        self, quantities: Quantities, rates: Floats, shots: float, scores: MeanScores | None = None
    ) -> Variances:
        information = self.information(rates)[0]
        return variances_and_step([information[None]], [np.arange(len(rates))[None]], quantities, rates, scores)

    def tables(self, summary: Floats, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return [(summary[None], self.distribution(rates)[None])]

    def information(self, rates: Floats) -> tuple[Floats, bool]:
        """The Fisher information of one shot, and whether every syndrome went into it rather than the likeliest."""
        model, chances = self.model, self.distribution(rates)
        cells = np.flatnonzero(chances)
        is_whole = len(cells) * model.num_parameters <= _JACOBIAN_NUMBERS
        if not is_whole:
            cells = np.sort(np.argsort(-chances)[: _JACOBIAN_NUMBERS // model.num_parameters])
        jacobian = np.zeros((model.num_parameters, len(cells)))
        for channel, others in self._without_each(range(model.num_channels), self._nothing(), self._channels(rates)):
            for error in model.channels[channel]:
                change = others[cells ^ self._syndromes[error]] - others[cells]
                jacobian[model.error_parameter[error]] += change / model.error_divisor[error]
        jacobian /= np.sqrt(chances[cells])
        return jacobian @ jacobian.T, is_whole

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        model = self.model
        joint = Enumeration(replace(model, detectors=gf2.join(model.detectors, model.observables)))
        # The detectors come first among the joint model's independent bits, so they are its low bits.
        chances = joint.distribution(rates).reshape(-1, self.size).T
        best, totals, risks = chances.argmax(axis=1), chances.sum(axis=1), risks_of(chances)
        table = pack(
            joint._space.bits(replace(model, detectors=model.observables))[best * self.size + np.arange(self.size)]
        )

        def decide(packed: Packed) -> Decisions:
            numbers = self.numbers(packed)
            if not totals[numbers].all():
                raise InputError(IMPOSSIBLE_SHOT)
            return Decisions(table[numbers], risks[numbers], float(np.log(totals[numbers]).sum()))

        return decide

    def logical_error_rate(self, rates: Floats) -> float:
        """Under `decoder`, summed over all syndromes."""
        joint = Enumeration(replace(self.model, detectors=gf2.join(self.model.detectors, self.model.observables)))
        chances = joint.distribution(rates).reshape(-1, self.size).T
        return float(chances.sum(axis=1) @ risks_of(chances))

    def _channels(self, rates: Floats) -> tuple[Array, Array, Floats, Floats]:
        return (
            self.model.channel_starts,
            self._syndromes,
            self._rate_map.error_probabilities(rates),
            self._rate_map.no_error_probabilities(rates),
        )

    def _nothing(self) -> Floats:
        return np.eye(1, self.size).ravel()

    def _forward(
        self, start: Floats, channels: range, tables: tuple[Array, Array, Floats, Floats], hard: bool
    ) -> Floats:
        pair = np.array([start, start])
        for channel in channels:
            _store_forward(pair, channel, *tables, hard)
            pair[0] = pair[1]
        result: Floats = pair[0]
        return result

    def _without_each(
        self, channels: range, others: Floats, tables: tuple[Array, Array, Floats, Floats]
    ) -> Iterator[tuple[int, Floats]]:
        if len(channels) == 1:
            yield channels.start, others
            return
        left, right = channels[: len(channels) // 2], channels[len(channels) // 2 :]
        yield from self._without_each(left, self._forward(others, right, tables, False), tables)
        yield from self._without_each(right, self._forward(others, left, tables, False), tables)


def _histogram(detectors: list[int], shards: Iterable[Shard]) -> Floats:
    histogram = np.zeros(1 << len(detectors))
    for shard in shards:
        np.add.at(histogram, _numbers(shard.detectors, detectors), 1)
    return histogram


def _numbers(packed: Packed, detectors: list[int]) -> gf2.Ints:
    numbers = np.zeros(len(packed), np.int64)
    for position, detector in enumerate(detectors):
        numbers |= (packed[:, detector >> 3] >> (detector & 7) & 1).astype(np.int64) << position
    return numbers


@kernel
def _store_forward(
    stored: Floats, first: int, starts: Array, syndromes: Array, chances: Floats, no_errors: Floats, hard: bool
) -> None:
    for step in range(len(stored) - 1):
        before, after, channel = stored[step], stored[step + 1], first + step
        for s in range(len(before)):
            after[s] = no_errors[channel] * before[s]
        for error in range(starts[channel], starts[channel + 1]):
            chance, syndrome = chances[error], np.uint64(syndromes[error])
            for s in range(len(before)):
                term = chance * before[np.uint64(s) ^ syndrome]
                after[s] = max(after[s], term) if hard else after[s] + term


@kernel
def _backward(
    stored: Floats,
    flow: Floats,
    earlier: Floats,
    first: int,
    starts: Array,
    syndromes: Array,
    chances: Floats,
    no_errors: Floats,
    hard: bool,
    counts: Floats,
) -> None:
    """`flow` is the derivative of the log-likelihood by each partial syndrome, or if `hard` the shots that pass it.

    It changes places with `earlier` at each channel.
    """
    for step in range(len(stored) - 2, -1, -1):
        before, channel = stored[step], first + step
        if hard:
            earlier.fill(0)
            for s in range(len(flow)):
                if flow[s] == 0:
                    continue
                best, winner = no_errors[channel] * before[s], -1
                for error in range(starts[channel], starts[channel + 1]):
                    if chances[error] * before[s ^ syndromes[error]] > best:
                        best, winner = chances[error] * before[s ^ syndromes[error]], error
                earlier[s if winner < 0 else s ^ syndromes[winner]] += flow[s]
                if winner >= 0:
                    counts[winner] += flow[s]
        else:
            for s in range(len(flow)):
                earlier[s] = no_errors[channel] * flow[s]
            for error in range(starts[channel], starts[channel + 1]):
                chance, syndrome, total = chances[error], np.uint64(syndromes[error]), 0.0
                for s in range(len(flow)):
                    term = chance * flow[np.uint64(s) ^ syndrome]
                    earlier[s] += term
                    total += term * before[s]
                counts[error] = total
        flow, earlier = earlier, flow
