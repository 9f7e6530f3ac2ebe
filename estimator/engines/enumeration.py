"""Exact inference for any small model, from the probability of every syndrome.

The distribution is built by adding one channel at a time. If the channel's errors e have probabilities p(e) and
syndromes v(e), then

    P_after(s) = p(no error) P_before(s) + Σ_e p(e) P_before(s + v(e)).

That takes only sums of positive numbers, so a probability of 1e-30 keeps its digits, which a Walsh-Hadamard transform
would lose. Running the recursion backward gives the expected number of each error, which is the E-step of expectation
maximisation (EM). With a maximum in place of the sum, the same passes find each syndrome's likeliest explanation, for
hard-assignment EM.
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
"""The most partial distributions' entries to keep at once (128 MiB). Beyond that, some are computed again."""
_JACOBIAN_NUMBERS = 1 << 26
"""The most entries in the Jacobian (512 MiB). Beyond that, the information uses only the likeliest syndromes."""
_QUICK_WORK = 1 << 23
"""Past this many errors times syndromes, windows are much faster than the exact likelihood and nearly as precise."""


class Enumeration:
    """The engine that holds a probability for every syndrome. It fits by EM, and decodes by maximum likelihood.

    Syndromes are numbered by the bits of a set of independent detectors, so there are `size` = 2^rank of them. In every
    method, `rates` has one value for each of the model's parameters.
    """

    name = "exact"
    has_histogram = is_quick = True

    def __init__(self, model: NoiseModel) -> None:

        self.model, self._rate_map = model, RateMap(model)
        self._space = syndrome_space(model, max_bits=limits.EXACT_BITS, remedy="Use --method windows.")
        self._syndromes = np.array(self._space.of_errors, np.int64)
        self.size = self._space.size

    def numbers(self, packed: Packed) -> gf2.Ints:
        """Return the number of each bit-packed shot's syndrome, which is its index in the distribution."""
        return _numbers(packed, self._space.detectors)

    @cached_property
    def map_for_check(self) -> AttenuationMap:
        """The attenuations with which the model check compares the shots."""
        return AttenuationMap(self.model)

    def summarise(self, shots: Parts) -> Floats:
        """Count how often each syndrome occurs in the shots."""
        histogram: Floats = summed(shots.each_part(partial(_histogram, self._space.detectors), "counting syndromes"))
        return histogram

    def distribution(self, rates: Floats) -> Floats:
        """Return the probability P(s) of each syndrome."""
        return self._forward(self._before_any_error(), range(self.model.num_channels), self._channels(rates), False)

    def expectation(self, histogram: Floats, rates: Floats, *, hard: bool = False) -> tuple[Floats, float]:
        """Do the E-step: return the expected count Σ_s n(s) P(e | s) of each error e, and the log-likelihood.

        The histogram is n(s). If `hard`, both results are those of each syndrome's likeliest explanation instead.
        """
        counts, tables, seen = np.zeros(self.model.num_errors), self._channels(rates), histogram > 0
        log_likelihood = -np.inf

        def flow_into(channels: range, before: Floats, flow: Floats | None) -> Floats:
            """Pass the flow (see `_backward`) back through `channels`, halving a range that is too long to store.

            `before` is the distribution before them. `flow` is the flow after them, or None at the last channel.
            """
            nonlocal log_likelihood
            if len(channels) > 1 and len(channels) * self.size > _STORED_NUMBERS:
                left, right = channels[: len(channels) // 2], channels[len(channels) // 2 :]
                return flow_into(left, before, flow_into(right, self._forward(before, left, tables, hard), flow))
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

        flow_into(range(self.model.num_channels), self._before_any_error(), None)
        return counts, log_likelihood

    def bound(self, quantities: Quantities, rates: Floats, samples: int = 0, seed: int | Sequence[int] = 0) -> Bound:
        """Return the Cramér-Rao bound of each quantity. Nothing is sampled, so `samples` and `seed` are not used."""
        information, is_whole = self.information(rates)
        variances = least_variances([information[None]], [np.arange(len(rates))[None]], quantities, rates)
        description = "Cramér-Rao, exact" + ("" if is_whole else PARTIAL)
        return Bound(variances, "exact", description, sparse.csr_array(information), is_exact=is_whole)

    def variances(
        self, quantities: Quantities, rates: Floats, shots: float, scores: MeanScores | None = None
    ) -> Variances:
        """Return the Cramér-Rao variances per shot and, given `scores`, the quantities after an unbounded step."""
        information = self.information(rates)[0]
        return variances_and_step([information[None]], [np.arange(len(rates))[None]], quantities, rates, scores)

    def tables(self, summary: Floats, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """Return the histogram and the distribution that it should follow, each as one row, for the model check."""
        return [(summary[None], self.distribution(rates)[None])]

    def information(self, rates: Floats) -> tuple[Floats, bool]:
        """Return the Fisher information of one shot, I_ij = Σ_s ∂_i P(s) ∂_j P(s) / P(s), as [parameter, parameter].

        The second result tells whether every syndrome went into the sum, rather than only the likeliest.
        """
        model, probabilities = self.model, self.distribution(rates)
        cells = np.flatnonzero(probabilities)
        is_whole = len(cells) * model.num_parameters <= _JACOBIAN_NUMBERS
        if not is_whole:
            cells = np.sort(np.argsort(-probabilities)[: _JACOBIAN_NUMBERS // model.num_parameters])
        jacobian = np.zeros((model.num_parameters, len(cells)))
        for channel, others in self._without_each(
            range(model.num_channels), self._before_any_error(), self._channels(rates)
        ):
            for error in model.channels[channel]:
                change = others[cells ^ self._syndromes[error]] - others[cells]
                jacobian[model.error_parameter[error]] += change / model.error_divisor[error]
        jacobian /= np.sqrt(probabilities[cells])
        return jacobian @ jacobian.T, is_whole

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        """Return a decoder that looks up each syndrome's likeliest logical flips. It always gives the risks too."""
        model = self.model
        joint = Enumeration(replace(model, detectors=gf2.join(model.detectors, model.observables)))
        # The detectors come first among the joint model's independent bits, so they are its low bits.
        probabilities = joint.distribution(rates).reshape(-1, self.size).T
        best, totals, risks = probabilities.argmax(axis=1), probabilities.sum(axis=1), risks_of(probabilities)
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
        """Return the exact probability that `decoder` is wrong on a shot, summed over all syndromes."""
        joint = Enumeration(replace(self.model, detectors=gf2.join(self.model.detectors, self.model.observables)))
        probabilities = joint.distribution(rates).reshape(-1, self.size).T
        return float(probabilities.sum(axis=1) @ risks_of(probabilities))

    def _channels(self, rates: Floats) -> tuple[Array, Array, Floats, Floats]:
        """Describe the channels for the kernels: their first errors, the errors' syndromes, p(e), and p(no error)."""
        return (
            self.model.channel_starts,
            self._syndromes,
            self._rate_map.error_probabilities(rates),
            self._rate_map.no_error_probabilities(rates),
        )

    def _before_any_error(self) -> Floats:
        return np.eye(1, self.size).ravel()

    def _forward(
        self, start: Floats, channels: range, tables: tuple[Array, Array, Floats, Floats], hard: bool
    ) -> Floats:
        """Return the distribution `start` with these channels added."""
        pair = np.array([start, start])
        for channel in channels:
            _store_forward(pair, channel, *tables, hard)
            pair[0] = pair[1]
        result: Floats = pair[0]
        return result

    def _without_each(
        self, channels: range, others: Floats, tables: tuple[Array, Array, Floats, Floats]
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each channel with the distribution of all other channels. `others` is that of those outside the
        range.

        Halving the range takes n log n additions of a channel, instead of n².
        """
        if len(channels) == 1:
            yield channels.start, others
            return
        left, right = channels[: len(channels) // 2], channels[len(channels) // 2 :]
        yield from self._without_each(left, self._forward(others, right, tables, False), tables)
        yield from self._without_each(right, self._forward(others, left, tables, False), tables)


def is_quick_to_enumerate(model: NoiseModel) -> bool:
    """Tell whether the model is so small that the exact likelihood should be the default for a fit."""
    bits = len(gf2.independent_columns(model.detectors, at_most=limits.EXACT_BITS))
    return model.num_errors << bits <= _QUICK_WORK


def is_quick_to_enumerate_with_observables(model: NoiseModel) -> bool:
    """Tell whether the joint distribution of syndromes and observables, which decoding needs, is quick to compute."""
    return is_quick_to_enumerate(replace(model, detectors=gf2.join(model.detectors, model.observables)))


def can_enumerate_with_observables(model: NoiseModel) -> bool:
    """Tell whether the joint distribution of syndromes and observables is within the size limit, however slow."""
    everything = gf2.join(model.detectors, model.observables)
    return len(gf2.independent_columns(everything, at_most=limits.EXACT_BITS)) <= limits.EXACT_BITS


def _histogram(detectors: list[int], shards: Iterable[Shard]) -> Floats:
    """Count the syndromes in one part of the shots."""
    histogram = np.zeros(1 << len(detectors))
    for shard in shards:
        np.add.at(histogram, _numbers(shard.detectors, detectors), 1)
    return histogram


def _numbers(packed: Packed, detectors: list[int]) -> gf2.Ints:
    """Read these detectors of each bit-packed shot as the bits of a number, the first as the lowest."""
    numbers = np.zeros(len(packed), np.int64)
    for position, detector in enumerate(detectors):
        numbers |= (packed[:, detector >> 3] >> (detector & 7) & 1).astype(np.int64) << position
    return numbers


@kernel
def _store_forward(
    stored: Floats, first: int, starts: Array, syndromes: Array, probabilities: Floats, no_errors: Floats, hard: bool
) -> None:
    """Fill stored[i + 1] with the distribution stored[i] and channel `first` + i added. If `hard`, take maxima."""
    for step in range(len(stored) - 1):
        before, after, channel = stored[step], stored[step + 1], first + step
        for s in range(len(before)):
            after[s] = no_errors[channel] * before[s]
        for error in range(starts[channel], starts[channel + 1]):
            probability, syndrome = probabilities[error], np.uint64(syndromes[error])
            for s in range(len(before)):
                term = probability * before[np.uint64(s) ^ syndrome]
                after[s] = max(after[s], term) if hard else after[s] + term


@kernel
def _backward(
    stored: Floats,
    flow: Floats,
    earlier: Floats,
    first: int,
    starts: Array,
    syndromes: Array,
    probabilities: Floats,
    no_errors: Floats,
    hard: bool,
    counts: Floats,
) -> None:
    """Pass `flow` back through the channels of `stored`, and write each of their errors' expected count to `counts`.

    The flow is the derivative of the log-likelihood by the probability of each partial syndrome. If `hard`, it is the
    number of shots whose likeliest explanation passes through that partial syndrome. It changes places with `earlier`
    at each channel, so after an odd number of channels the result is in `earlier`.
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
                    if probabilities[error] * before[s ^ syndromes[error]] > best:
                        best, winner = probabilities[error] * before[s ^ syndromes[error]], error
                earlier[s if winner < 0 else s ^ syndromes[winner]] += flow[s]
                if winner >= 0:
                    counts[winner] += flow[s]
        else:
            for s in range(len(flow)):
                earlier[s] = no_errors[channel] * flow[s]
            for error in range(starts[channel], starts[channel + 1]):
                probability, syndrome, total = probabilities[error], np.uint64(syndromes[error]), 0.0
                for s in range(len(flow)):
                    term = probability * flow[np.uint64(s) ^ syndrome]
                    earlier[s] += term
                    total += term * before[s]
                counts[error] = total
        flow, earlier = earlier, flow
