"""Maximum-likelihood decoding by variable elimination, for any model whose frontier stays narrow.

With n detectors and k observables, the probability of a syndrome s together with logical flips l is

    P(s, l) = 2^−(n+k) Σ_{a,b} (−1)^(a·s + b·l) Π_i λ_i(a, b).

The eigenvalue λ_i of channel i is 1 − 2 × the probability that it flips an odd number of the detectors in a and the
observables in b. It depends on only a few bits of a, so those bits can be summed out one detector at a time, for each b
on its own. The *frontier* is the detectors still to come that share a channel with one already summed out. The cost is
exponential in the frontier's width, but linear in the number of detectors.

The terms have mixed signs, so rounding leaves a little false probability on every state, which an unlikely shot can
magnify. One more pass follows that rounding error. Shots in which it could matter are done again by a slower
elimination over probabilities, which adds only positive numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, TooLargeError
from qecid.estimator.engines.protocols import IMPOSSIBLE_SHOT, Decisions, Decoder, joined, risks_of
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.parallel import in_threads, over_ranges
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.files.shot_layout import Packed, pack
from qecid.model.noise_model import NoiseModel

_WIDEST_FOLLOWED = 100
"""An order is abandoned at this width. That is far past the limit, so that a refusal can usually give the width."""
_MOST_TRIES = 40
"""The most further greedy orders to try. More tries may find a cheaper order, but delay the first shot."""
_STEPS_FOR_TRIES = 20_000
"""A budget of tries times detectors, so that a large model gets fewer tries."""
LANES = 32
"""The shots that the fast elimination handles side by side, in loops that the compiler vectorises."""
_ROUNDING = 1e-15
"""The relative rounding error assumed for one step: a few times the precision of a double."""
LOW_BITS = 8
"""The low bits of a state's index whose `_gathered` values are tabulated. The table's entries are single bytes."""
_NEAR_UNDERFLOW = 1e-200
"""A probability below this could underflow in the next step, so the shot is done again in logarithms."""
_LARGEST_ROUNDING_SHARE = 1e-8
"""A shot is done again over probabilities if this share of its probability may be rounding error."""
_QUICK_STATES = 1 << 14
"""Up to this many states per detector, on average, this decoder is the default rather than matching."""
_WORK_OF_A_TASK = 1 << 25
"""The states times shots in one thread's task. Larger tasks have less overhead, and are shared out less evenly."""
_USE_MATCHING = "Use --method correlated, or for errors that do not split into edges --method bposd."


class VariableElimination:
    """The engine that decodes a model by maximum likelihood, one detector at a time.

    Creating it chooses the order of the detectors, and raises `TooLargeError` if the frontier would be too wide.
    """

    def __init__(self, model: NoiseModel) -> None:
        self.model, self._rate_map = model, RateMap(model)
        k = model.num_observables
        self._order = best_order(model, limits.ELIMINATION_WIDTH - k)
        self.width = self._order.width + k
        """The most detectors and observables that are held at once."""
        is_whole = len(self._order.detectors) == model.num_detectors
        if self.width > limits.ELIMINATION_WIDTH or self._order.width > limits.ELIMINATION_DETECTORS or not is_whole:
            raise TooLargeError(
                f"too wide for maximum likelihood: a sweep has width {self.width}{'' if is_whole else ' or more'}, and "
                f"the limit is {min(limits.ELIMINATION_WIDTH, limits.ELIMINATION_DETECTORS + k)}. {_USE_MATCHING}"
            )
        self._work = self._order.work << k
        self.is_quick = self._work <= _QUICK_STATES * model.num_detectors

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        """Return a decoder for `rates`, one for each parameter. It always gives risks and the log-likelihood too."""
        steps, k = lay_out(self.model, self._order.detectors), self.model.num_observables
        probabilities, no_errors = (
            self._rate_map.error_probabilities(rates),
            self._rate_map.no_error_probabilities(rates),
        )
        starts = np.append(0, np.cumsum(1 << np.bitwise_count(steps.touched).astype(np.int64)))
        limits.require(
            int(starts[-1]) << k, limits.ELIMINATION_ENTRIES, "entries in the tables of a sweep", _USE_MATCHING
        )
        tables = np.empty((1 << k, starts[-1]))
        over_ranges(partial(fill_tables, steps, probabilities, starts, tables), len(steps.detectors))
        low = np.empty((len(steps.detectors), 2, 1 << min(self._order.width, LOW_BITS)), np.uint8)
        for out, mask in zip(
            low.reshape(-1, low.shape[2]), np.stack([steps.held, steps.touched], axis=1).ravel(), strict=True
        ):
            fill_gathered(out, mask)

        def decide(packed: Packed) -> Decisions:
            spectra, logs, rounding_shares = (
                np.empty((len(packed), 1 << k)),
                np.empty(len(packed)),
                np.empty(len(packed)),
            )
            eliminate_over_eigenvalues(steps, starts, tables, low, packed, spectra, logs, rounding_shares)
            posteriors = _inverse_transform(spectra)
            for shot in np.flatnonzero(~(np.abs(rounding_shares) < _LARGEST_ROUNDING_SHARE) | ~np.isfinite(logs)):
                for in_logs in (False, True):
                    logs[shot] = eliminate_over_probabilities(
                        steps, probabilities, no_errors, packed[shot], in_logs, posteriors[shot]
                    )
                    if not np.isnan(logs[shot]):
                        break
            if not np.isfinite(logs).all():
                raise InputError(IMPOSSIBLE_SHOT)
            best = posteriors.argmax(axis=1)
            return Decisions(pack(best[:, None] >> np.arange(k) & 1), risks_of(posteriors), float(logs.sum()))

        size = LANES * int(np.clip(_WORK_OF_A_TASK // (self._work * LANES), 1, 64))
        return lambda packed: joined(
            in_threads(decide, (packed[at : at + size] for at in range(0, max(len(packed), 1), size)))
        )


def _inverse_transform(spectra: Floats) -> Floats:
    """Apply the inverse Walsh-Hadamard transform along each row."""
    shots, size = spectra.shape
    for bit in range(size.bit_length() - 1):
        pairs = spectra.reshape(shots, -1, 2, 1 << bit)
        spectra = np.stack([pairs[:, :, 0] + pairs[:, :, 1], pairs[:, :, 0] - pairs[:, :, 1]], axis=2) / 2
    return spectra.reshape(shots, size)


# The order in which the detectors are summed out.


@dataclass(frozen=True)
class Order:
    """An order in which to sum out the detectors, and what it costs."""

    detectors: list[int]
    """The order itself. The list is incomplete if the frontier grew too wide to be worth following."""
    width: int
    """The number of detectors in the widest frontier."""
    work: int
    """The number of states, 2^(size of the frontier), summed over the steps."""


def best_order(model: NoiseModel, widest: int) -> Order:
    """Try several greedy orders, and return the one of least work. Give up if the first is over twice `widest`."""
    supports = channel_supports(model).astype(np.int32)
    neighbours = sparse.csr_array(supports.T @ supports)
    neighbours_of = cache(
        lambda d: frozenset(neighbours.indices[neighbours.indptr[d] : neighbours.indptr[d + 1]].tolist())
    )
    count, generator = model.num_detectors, np.random.default_rng(0)
    numbers, degrees = np.arange(count), np.diff(neighbours.indptr)
    best = _greedy(neighbours_of, numbers, numbers, None)
    if best.width > 2 * widest:
        return best
    for attempt in range(int(np.clip(_STEPS_FOR_TRIES // max(count, 1), 3, _MOST_TRIES))):
        direction = numbers[::-1] if attempt % 2 == 0 else numbers
        # Detectors with few neighbours lie at corners. Shuffling only nearby ones keeps the order going one way.
        ranks: Array = direction
        if attempt == 0:
            starts = direction
        elif attempt <= 2:
            starts = np.lexsort((direction, degrees))
        else:
            starts = np.lexsort((generator.random(count), degrees))
            ranks = direction + generator.random(count) * 4 * best.width
        found = _greedy(neighbours_of, starts, ranks, best.work, looks_around=attempt % 4 > 1)
        if len(found.detectors) == count and found.work < best.work:
            best = found
    return best


def _greedy(
    neighbours: Callable[[int], frozenset[int]],
    starts: Array,
    ranks: Array,
    most_work: int | None,
    *,
    looks_around: bool = False,
) -> Order:
    """Build an order by always taking the detector that leaves the smallest frontier; on a tie, that of lowest rank.

    The candidates are the frontier and, with `looks_around`, its neighbours. When the frontier is empty, the next
    unused detector of `starts` is taken. The search stops early once its work reaches `most_work`.
    """
    order, frontier, seen = list[int](), set[int](), set[int]()
    width = work = 0
    rank, waiting = ranks.tolist(), iter(starts.tolist())
    while len(order) < len(rank) and width <= _WIDEST_FOLLOWED and (most_work is None or work < most_work):
        if frontier:
            near = frozenset[int]().union(*map(neighbours, frontier)) - seen if looks_around else ()
            chosen = min([*frontier, *near], key=lambda detector: (len(neighbours(detector) - seen), rank[detector]))
        else:
            chosen = next(detector for detector in waiting if detector not in seen)
        fresh = neighbours(chosen) - seen | {chosen}
        seen |= fresh
        frontier |= fresh
        frontier.remove(chosen)
        order.append(chosen)
        width, work = max(width, len(frontier)), work + (1 << len(frontier))
    return Order(order, width, work)


def channel_supports(model: NoiseModel) -> gf2.Bits:
    """Return a sparse matrix [channel, detector] of the detectors that each channel can flip."""
    errors = np.ones(model.num_errors, np.int32), np.arange(model.num_errors), model.channel_starts
    return sparse.csr_array((sparse.csr_array(errors) @ model.detectors).astype(bool).astype(np.uint8))


# The steps of the elimination, as arrays for the kernels.


class Steps(NamedTuple):
    """The steps of an elimination. Each step multiplies in some channels, and sums out one detector.

    Bit i of a state's index is the i-th detector of the frontier, counted from the one that is summed out last. A
    step's *scope* is the frontier after it, with its own detector as one more bit on top. A channel belongs to the
    first step whose detector it can flip, or to the last step if it flips none.
    """

    detectors: Array
    """The detector that each step sums out."""
    widths: Array
    """The size of the frontier after each step."""
    held: Array
    """For each step, a mask of the bits of its scope that were in the frontier before it."""
    touched: Array
    """For each step, a mask of the bits of its scope that its channels can flip, and of its own detector."""
    channel_starts: Array
    """Delimits each step's part of `channels` and `error_starts`."""
    error_starts: Array
    """Delimits each channel's part of `errors`, `flips` and `logical_flips`."""
    channels: Array
    """The model's channels, in the order of the steps."""
    errors: Array
    """The model's errors, in the same order."""
    flips: Array
    """For each of `errors`, the bits of its step's scope that it flips."""
    logical_flips: Array
    """For each of `errors`, a mask of the observables that it flips."""
    num_observables: int


def lay_out(model: NoiseModel, order: list[int]) -> Steps:
    """Work out the steps that sum out the model's detectors in this order."""
    count = len(order)
    turn = np.empty(count, np.int64)
    turn[order] = np.arange(count)
    supports = channel_supports(model)
    step_of = np.full(model.num_channels, count - 1)
    np.minimum.at(step_of, np.repeat(np.arange(model.num_channels), np.diff(supports.indptr)), turn[supports.indices])
    channels = np.argsort(step_of, kind="stable")
    errors = np.argsort(step_of[model.error_channel], kind="stable")
    error_starts = np.append(0, np.cumsum(np.diff(model.channel_starts)[channels]))
    channel_starts = np.searchsorted(step_of[channels], np.arange(count + 1))
    rows = model.detectors[errors]
    entry_starts, turns = rows.indptr[error_starts[channel_starts]].tolist(), turn[rows.indices].tolist()
    frontier: list[int] = []
    masks, entry_bits = [], list[int]()
    for step in range(count):
        flipped = turns[entry_starts[step] : entry_starts[step + 1]]
        scope = sorted({step, *frontier, *flipped}, reverse=True)
        bit = {detector: 1 << position for position, detector in enumerate(scope)}
        masks.append((len(scope) - 1, sum(map(bit.__getitem__, frontier)), sum(map(bit.__getitem__, {step, *flipped}))))
        entry_bits += map(bit.__getitem__, flipped)
        frontier = scope[:-1]
    flips = sparse.csr_array((np.array(entry_bits, np.int64), rows.indices, rows.indptr), rows.shape).sum(axis=1)
    logical_flips = model.observables[errors] @ (1 << np.arange(model.num_observables, dtype=np.int64))
    widths, held, touched = np.ascontiguousarray(np.array(masks, np.int64).T)
    grouping = channel_starts, error_starts, channels, errors
    return Steps(
        np.array(order, np.int64), widths, held, touched, *grouping, flips, logical_flips, model.num_observables
    )


@kernel
def _gathered(value: int, mask: int) -> int:
    """Return the bits of `value` that lie under `mask`, packed side by side."""
    result, position = 0, 0
    while mask:
        lowest = mask & -mask
        result |= (1 << position) if value & lowest else 0
        mask, position = mask ^ lowest, position + 1
    return result


@kernel
def fill_gathered(out: Array, mask: int) -> None:
    """Set out[j] = _gathered(j, mask) for every j. The length of `out` is a power of two."""
    out[0], size = 0, 1
    while size < len(out):
        added = _gathered(size, mask)
        for j in range(size):
            out[size + j] = out[j] + added
        size *= 2


# The fast elimination, over eigenvalues.


@kernel
def fill_tables(steps: Steps, probabilities: Floats, starts: Array, tables: Floats, first: int, stop: int) -> None:
    """Tabulate the eigenvalues for a range of steps, given each error's probability.

    tables[b, starts[step] + a] becomes half of Π λ_i(a, b) over the step's channels, where a runs over its touched
    bits.
    """
    for step in range(first, stop):
        size = starts[step + 1] - starts[step]
        losses, parities = np.empty(size), np.zeros(size, np.uint8)
        for b in range(len(tables)):
            table = tables[b, starts[step] : starts[step + 1]]
            table.fill(0.5)
            for channel in range(steps.channel_starts[step], steps.channel_starts[step + 1]):
                losses.fill(0)
                for entry in range(steps.error_starts[channel], steps.error_starts[channel + 1]):
                    flips, probability = (
                        _gathered(steps.flips[entry], steps.touched[step]),
                        probabilities[steps.errors[entry]],
                    )
                    parities[0], half = _is_odd(b & steps.logical_flips[entry]), 1
                    while half < size:
                        for a in range(half):
                            parities[half + a] = parities[a] ^ np.uint8(flips & half != 0)
                        half *= 2
                    for a in range(size):
                        losses[a] += 2 * probability * parities[a]
                for a in range(size):
                    table[a] *= 1 - losses[a]


@kernel
def _is_odd(bits: int) -> int:
    """Return the parity of the number of set bits."""
    odd = 0
    while bits:
        bits, odd = bits & (bits - 1), odd ^ 1
    return odd


@kernel
def eliminate_over_eigenvalues(
    steps: Steps,
    starts: Array,
    tables: Floats,
    low: Array,
    packed: Array,
    spectra: Floats,
    logs: Floats,
    rounding_shares: Floats,
) -> None:
    """Evaluate the module's sum for each of the bit-packed shots.

    `spectra[shot, b]` receives the Walsh-Hadamard transform of P(l | s), `logs` receives ln P(s), and `rounding_shares`
    the share of P(s) that may be rounding error. `starts` and `tables` are those of `fill_tables`. For each step, `low`
    holds `fill_gathered` of its `held` mask and of its `touched` mask.
    """
    size, count = LANES << steps.widths.max(), len(steps.detectors)
    state, spare = np.empty(size), np.empty(size)
    signs, scales, ones, totals = np.ones((count, LANES)), np.ones((count + 1, LANES)), np.ones(LANES), np.empty(LANES)
    for first in range(0, len(packed), LANES):
        lanes = min(LANES, len(packed) - first)
        for step in range(count):
            byte, bit = steps.detectors[step] >> 3, steps.detectors[step] & 7
            for lane in range(lanes):
                signs[step, lane] = 1 - 2 * (packed[first + lane, byte] >> bit & 1)
        for b in range(len(tables) + 1):
            follows_rounding = b == len(tables)
            state[:LANES] = 0.0 if follows_rounding else 1.0
            for step in range(count):
                table = tables[0 if follows_rounding else b, starts[step] : starts[step + 1]]
                _sum_out(steps, step, table, low[step], state, signs[step], scales[step], spare)
                state, spare = spare, state
                if b == 0:
                    for lane in range(LANES):
                        scales[step + 1, lane] = 1 / state[lane] if state[lane] > 1e-100 else np.nan
                elif follows_rounding:
                    rounding = _ROUNDING * 2 ** (steps.widths[step] / 2)
                    for lane in range(LANES):
                        state[lane] += rounding
            for lane in range(lanes):
                if follows_rounding:
                    rounding_shares[first + lane] = state[lane] * scales[count, lane]
                else:
                    spectra[first + lane, b] = state[lane] * scales[count, lane]
        _sum_logs(scales, ones, totals)
        logs[first : first + lanes] = -totals[:lanes]


@kernel
def _sum_out(
    steps: Steps, step: int, table: Floats, low: Array, state: Floats, signs: Floats, scales: Floats, out: Floats
) -> None:
    """Do one step for LANES shots: multiply `state` by the step's table, and sum over its detector's bit of a.

    `signs` is −1 for the shots in which that detector fired. The result is multiplied by `scales`, against underflow.
    """
    size, held, touched = 1 << steps.widths[step], steps.held[step], steps.touched[step]
    state_top, table_top = np.uint64(LANES * _gathered(size, held)), np.uint64(_gathered(size, touched))
    run, lanes = min(size, 1 << LOW_BITS), np.uint64(LANES)
    for high in range(0, size, run):
        state_high, table_high = np.uint64(_gathered(high, held)), np.uint64(_gathered(high, touched))
        for j in range(run):
            source = lanes * (state_high + low[0, j])
            entry = table_high + low[1, j]
            target = lanes * np.uint64(high + j)
            even, odd = table[entry], table[entry + table_top]
            for lane in range(lanes):
                total = even * state[source + lane] + odd * signs[lane] * state[source + state_top + lane]
                out[target + lane] = total * scales[lane]


@kernel
def _sum_logs(factors: Floats, products: Floats, totals: Floats) -> None:
    """Set totals[lane] = Σ ln factors[step, lane]. Logarithms are slow, so it multiplies while nothing can overflow."""
    totals.fill(0)
    products.fill(1)
    for step in range(len(factors)):
        for lane in range(LANES):
            products[lane] *= factors[step, lane]
            if step == len(factors) - 1 or products[lane] > 1e150:
                totals[lane], products[lane] = totals[lane] + np.log(products[lane]), 1


# The slow elimination, over probabilities, which loses no digits.


@kernel
def eliminate_over_probabilities(
    steps: Steps, probabilities: Floats, no_errors: Floats, shot: Array, in_logs: bool, out: Floats
) -> float:
    """Write P(l | s) for one bit-packed shot to `out`, and return ln P(s), adding one channel at a time.

    A result of NaN means that numbers came near underflow, and asks for another run `in_logs`. A state's index has the
    logical flips in its lowest bits, and above them the flips that the channels so far have made on the frontier.
    """
    k, nothing = steps.num_observables, -np.inf if in_logs else 0.0
    state, spare = np.empty(2 << (steps.widths.max() + k)), np.empty(2 << (steps.widths.max() + k))
    sources = np.empty(len(state), np.uint32)
    state[: 1 << k] = nothing
    state[0] = 0.0 if in_logs else 1.0
    total = 0.0
    for step, detector in enumerate(steps.detectors):
        size, held = 2 << (steps.widths[step] + k), steps.held[step] << k | ((1 << k) - 1)
        fill_gathered(sources[:size], held)
        for j in range(size):
            spare[j] = nothing if j & ~held else state[sources[j]]
        for channel in range(steps.channel_starts[step], steps.channel_starts[step + 1]):
            _add_channel(steps, channel, probabilities, no_errors, spare[:size], in_logs, state[:size])
            state, spare = spare, state
        kept = spare[size // 2 : size] if shot[detector >> 3] >> (detector & 7) & 1 else spare[: size // 2]
        largest = kept.max()
        if largest == nothing:
            return -np.inf if in_logs else np.nan
        total += largest if in_logs else np.log(largest)
        for j in range(len(kept)):
            state[j] = kept[j] - largest if in_logs else kept[j] / largest
            if not in_logs and 0 < kept[j] < _NEAR_UNDERFLOW:
                return np.nan
    for logical in range(len(out)):
        out[logical] = np.exp(state[logical]) if in_logs else state[logical]
    mass = out.sum()
    out /= mass
    return float(total + np.log(mass))


@kernel
def _add_channel(
    steps: Steps, channel: int, probabilities: Floats, no_errors: Floats, before: Floats, in_logs: bool, after: Floats
) -> None:
    """Set after(j) = p(no error) before(j) + Σ_e p(e) before(j XOR e's flips) for one channel, or do so in
    logarithms.
    """
    none = no_errors[steps.channels[channel]]
    for j in range(len(before)):
        after[j] = before[j] + np.log(none) if in_logs else before[j] * none
    for entry in range(steps.error_starts[channel], steps.error_starts[channel + 1]):
        flips = np.uint64(steps.flips[entry] << steps.num_observables | steps.logical_flips[entry])
        probability = probabilities[steps.errors[entry]]
        if in_logs:
            for j in range(len(before)):
                after[j] = np.logaddexp(after[j], before[np.uint64(j) ^ flips] + np.log(probability))
        else:
            for j in range(len(before)):
                after[j] += probability * before[np.uint64(j) ^ flips]
