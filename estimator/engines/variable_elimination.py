"""Maximum-likelihood decoding by variable elimination, for any model whose frontier stays narrow."""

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

# The order of the sweep. Its *frontier* is the detectors to come that share a channel with one already summed.


_WIDEST_FOLLOWED = 100
_MOST_TRIES = 40
_STEPS_FOR_TRIES = 20_000


@dataclass(frozen=True)
class Order:
    detectors: list[int]
    """Incomplete if the frontier grew too wide to be worth following."""
    width: int
    """Of the widest frontier."""
    work: int
    """The sum of 2^frontier over the steps."""


def channel_supports(model: NoiseModel) -> gf2.Bits:
    """The detectors that each channel can flip."""
    errors = np.ones(model.num_errors, np.int32), np.arange(model.num_errors), model.channel_starts
    return sparse.csr_array((sparse.csr_array(errors) @ model.detectors).astype(bool).astype(np.uint8))


def best_order(model: NoiseModel, widest: int) -> Order:
    """Of several greedy orders, unless the first is far past `widest`."""
    supports = channel_supports(model).astype(np.int32)
    neighbours = sparse.csr_array(supports.T @ supports)
    of = cache(lambda d: frozenset(neighbours.indices[neighbours.indptr[d] : neighbours.indptr[d + 1]].tolist()))
    count, generator = model.num_detectors, np.random.default_rng(0)
    numbers, degrees = np.arange(count), np.diff(neighbours.indptr)
    best = _greedy(of, numbers, numbers, None)
    if best.width > 2 * widest:
        return best
    for attempt in range(int(np.clip(_STEPS_FOR_TRIES // max(count, 1), 3, _MOST_TRIES))):
        direction = numbers[::-1] if attempt % 2 == 0 else numbers
        # Detectors with few neighbours lie at corners. Shuffling only nearby ones keeps the sweep going one way.
        starts = (
            direction if attempt == 0 else np.lexsort((generator.random(count) if attempt > 2 else direction, degrees))
        )
        ranks = direction + (generator.random(count) * 4 * best.width if attempt > 2 else 0)
        found = _greedy(of, starts, ranks, best.work, looks_around=attempt % 4 > 1)
        best = found if len(found.detectors) == count and found.work < best.work else best
    return best


def _greedy(
    neighbours: Callable[[int], frozenset[int]],
    starts: Array,
    ranks: Array,
    most_work: int | None,
    *,
    looks_around: bool = False,
) -> Order:
    """Takes next the detector that leaves the smallest frontier, and among those the one of lowest rank.

    It is one of the frontier, or if it `looks_around` also one next to it.
    """
    order, frontier, seen = list[int](), set[int](), set[int]()
    width, work, rank, waiting = 0, 0, ranks.tolist(), iter(starts.tolist())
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


# The sweep as arrays that its kernels follow.


class Steps(NamedTuple):
    """Bit i of a state's index is the i-th detector of the frontier, counted from the one that is summed last.

    A step's *scope* is the frontier after it, with the summed detector as one more bit on top. Its channels touch only
    some of those bits. Channels that flip no detector belong to the last step.
    """

    detectors: Array
    widths: Array
    """Of the frontier after each step."""
    held: Array
    """The bits of the scope that the frontier before it had."""
    touched: Array
    channel_starts: Array
    """For each step, into `error_starts`."""
    error_starts: Array
    channels: Array
    errors: Array
    flips: Array
    """For each of `errors`, the bits of its step's scope that it flips."""
    logical_flips: Array
    num_observables: int


def lay_out(model: NoiseModel, order: list[int]) -> Steps:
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


# The two sweeps: a fast one over eigenvalues, and a slow one over probabilities that loses no digits.
#
#     P(s, l) = 2^−(n+k) Σ_{a,b} (−1)^(a·s + b·l) Π_i λ_i(a, b)
#
# Each b is swept on its own. The signs are mixed, so rounding leaves a ghost of probability on every state, which an
# unlikely shot can magnify. One more sweep follows that ghost, and so tells which shots to redo.


LANES = 32
_ROUNDING = 1e-15
LOW_BITS = 8
_NEAR_UNDERFLOW = 1e-200


@kernel
def _gathered(value: int, mask: int) -> int:
    """The bits of `value` under `mask`, side by side."""
    result, position = 0, 0
    while mask:
        lowest = mask & -mask
        result |= (1 << position) if value & lowest else 0
        mask, position = mask ^ lowest, position + 1
    return result


@kernel
def fill_gathered(out: Array, mask: int) -> None:
    """out[j] = _gathered(j, mask), for a length that is a power of two."""
    out[0], size = 0, 1
    while size < len(out):
        added = _gathered(size, mask)
        for j in range(size):
            out[size + j] = out[j] + added
        size *= 2


@kernel
def fill_tables(steps: Steps, chances: Floats, starts: Array, tables: Floats, first: int, stop: int) -> None:
    """tables[b, starts[step] + a] is half the product of the step's eigenvalues, for a over the touched bits."""
    for step in range(first, stop):
        size = starts[step + 1] - starts[step]
        losses, parities = np.empty(size), np.zeros(size, np.uint8)
        for b in range(len(tables)):
            table = tables[b, starts[step] : starts[step + 1]]
            table.fill(0.5)
            for channel in range(steps.channel_starts[step], steps.channel_starts[step + 1]):
                losses.fill(0)
                for entry in range(steps.error_starts[channel], steps.error_starts[channel + 1]):
                    flips, chance = _gathered(steps.flips[entry], steps.touched[step]), chances[steps.errors[entry]]
                    parities[0], half = _is_odd(b & steps.logical_flips[entry]), 1
                    while half < size:
                        for a in range(half):
                            parities[half + a] = parities[a] ^ np.uint8(flips & half != 0)
                        half *= 2
                    for a in range(size):
                        losses[a] += 2 * chance * parities[a]
                for a in range(size):
                    table[a] *= 1 - losses[a]


@kernel
def _is_odd(bits: int) -> int:
    odd = 0
    while bits:
        bits, odd = bits & (bits - 1), odd ^ 1
    return odd


@kernel
def sweep_eigenvalues(
    steps: Steps,
    starts: Array,
    tables: Floats,
    low: Array,
    packed: Array,
    spectra: Floats,
    logs: Floats,
    ghosts: Floats,
) -> None:
    """For each shot: the transform of P(l | s), ln P(s), and the share of P(s) that may be rounding.

    `low` has `fill_gathered` of the low bits of `held` and of `touched`, for each step.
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
            is_ghost = b == len(tables)
            state[:LANES] = 0.0 if is_ghost else 1.0
            for step in range(count):
                table = tables[0 if is_ghost else b, starts[step] : starts[step + 1]]
                _sum_out(steps, step, table, low[step], state, signs[step], scales[step], spare)
                state, spare = spare, state
                if b == 0:
                    for lane in range(LANES):
                        scales[step + 1, lane] = 1 / state[lane] if state[lane] > 1e-100 else np.nan
                elif is_ghost:
                    rounding = _ROUNDING * 2 ** (steps.widths[step] / 2)
                    for lane in range(LANES):
                        state[lane] += rounding
            for lane in range(lanes):
                if is_ghost:
                    ghosts[first + lane] = state[lane] * scales[count, lane]
                else:
                    spectra[first + lane, b] = state[lane] * scales[count, lane]
        _sum_logs(scales, ones, totals)
        logs[first : first + lanes] = -totals[:lanes]


@kernel
def _sum_logs(factors: Floats, products: Floats, totals: Floats) -> None:
    """Multiplies as long as nothing can overflow, since logarithms are slow."""
    totals.fill(0)
    products.fill(1)
    for step in range(len(factors)):
        for lane in range(LANES):
            products[lane] *= factors[step, lane]
            if step == len(factors) - 1 or products[lane] > 1e150:
                totals[lane], products[lane] = totals[lane] + np.log(products[lane]), 1


@kernel
def _sum_out(
    steps: Steps, step: int, table: Floats, low: Array, state: Floats, signs: Floats, scales: Floats, out: Floats
) -> None:
    size, held, touched = 1 << steps.widths[step], steps.held[step], steps.touched[step]
    state_top, table_top = np.uint64(LANES * _gathered(size, held)), np.uint64(_gathered(size, touched))
    run, lanes = min(size, 1 << LOW_BITS), np.uint64(LANES)
    for high in range(0, size, run):
        state_high, table_high = np.uint64(_gathered(high, held)), np.uint64(_gathered(high, touched))
        for j in range(run):
            source, entry, target = (
                lanes * (state_high + low[0, j]),
                table_high + low[1, j],
                lanes * np.uint64(high + j),
            )
            even, odd = table[entry], table[entry + table_top]
            for lane in range(lanes):
                total = even * state[source + lane] + odd * signs[lane] * state[source + state_top + lane]
                out[target + lane] = total * scales[lane]


@kernel
def sweep_probabilities(
    steps: Steps, chances: Floats, no_errors: Floats, shot: Array, in_logs: bool, out: Floats
) -> float:
    """Writes P(l | s) and returns ln P(s), adding one channel at a time. NaN asks for a run `in_logs`.

    A state's index has the logical flips in its lowest bits, and above them the flips still owed to the frontier.
    """
    k, nothing = steps.num_observables, -np.inf if in_logs else 0.0
    state, spare = np.empty(2 << (steps.widths.max() + k)), np.empty(2 << (steps.widths.max() + k))
    state[: 1 << k], total = nothing, 0.0
    state[0], sources = 0.0 if in_logs else 1.0, np.empty(len(state), np.uint32)
    for step, detector in enumerate(steps.detectors):
        size, held = 2 << (steps.widths[step] + k), steps.held[step] << k | ((1 << k) - 1)
        fill_gathered(sources[:size], held)
        for j in range(size):
            spare[j] = nothing if j & ~held else state[sources[j]]
        for channel in range(steps.channel_starts[step], steps.channel_starts[step + 1]):
            _add_channel(steps, channel, chances, no_errors, spare[:size], in_logs, state[:size])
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
    steps: Steps, channel: int, chances: Floats, no_errors: Floats, before: Floats, in_logs: bool, after: Floats
) -> None:
    none = no_errors[steps.channels[channel]]
    for j in range(len(before)):
        after[j] = before[j] + np.log(none) if in_logs else before[j] * none
    for entry in range(steps.error_starts[channel], steps.error_starts[channel + 1]):
        flips = np.uint64(steps.flips[entry] << steps.num_observables | steps.logical_flips[entry])
        chance = chances[steps.errors[entry]]
        if in_logs:
            for j in range(len(before)):
                after[j] = np.logaddexp(after[j], before[np.uint64(j) ^ flips] + np.log(chance))
        else:
            for j in range(len(before)):
                after[j] += chance * before[np.uint64(j) ^ flips]


# Maximum-likelihood decoding of any model whose frontier stays narrow.


# A shot is redone in positive arithmetic if this share of its probability may be rounding.
_LARGEST_GHOST = 1e-8
_QUICK_STATES = 1 << 14
_WORK_OF_A_TASK = 1 << 25
_USE_MATCHING = "Use --method correlated, or for errors that do not split into edges --method bposd."


class VariableElimination:
    def __init__(self, model: NoiseModel) -> None:
        self.model, self._rate_map = model, RateMap(model)
        k = model.num_observables
        self._order = best_order(model, limits.SWEEP_WIDTH - k)
        self.width = self._order.width + k
        """The most detectors and observables that are held at once."""
        is_whole = len(self._order.detectors) == model.num_detectors
        if self.width > limits.SWEEP_WIDTH or self._order.width > limits.SWEEP_DETECTORS or not is_whole:
            raise TooLargeError(
                f"too wide for maximum likelihood: a sweep has width {self.width}{'' if is_whole else ' or more'}, and "
                f"the limit is {min(limits.SWEEP_WIDTH, limits.SWEEP_DETECTORS + k)}. {_USE_MATCHING}"
            )
        self._work = self._order.work << k
        self.is_quick = self._work <= _QUICK_STATES * model.num_detectors

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        steps, k = lay_out(self.model, self._order.detectors), self.model.num_observables
        chances, no_errors = self._rate_map.error_probabilities(rates), self._rate_map.no_error_probabilities(rates)
        starts = np.append(0, np.cumsum(1 << np.bitwise_count(steps.touched).astype(np.int64)))
        limits.require(int(starts[-1]) << k, limits.SWEEP_ENTRIES, "entries in the tables of a sweep", _USE_MATCHING)
        tables = np.empty((1 << k, starts[-1]))
        over_ranges(partial(fill_tables, steps, chances, starts, tables), len(steps.detectors))
        low = np.empty((len(steps.detectors), 2, 1 << min(self._order.width, LOW_BITS)), np.uint8)
        for out, mask in zip(
            low.reshape(-1, low.shape[2]), np.stack([steps.held, steps.touched], axis=1).ravel(), strict=True
        ):
            fill_gathered(out, mask)

        def decide(packed: Packed) -> Decisions:
            spectra, logs, ghosts = np.empty((len(packed), 1 << k)), np.empty(len(packed)), np.empty(len(packed))
            sweep_eigenvalues(steps, starts, tables, low, packed, spectra, logs, ghosts)
            posteriors = _inverse_transform(spectra)
            for shot in np.flatnonzero(~(np.abs(ghosts) < _LARGEST_GHOST) | ~np.isfinite(logs)):
                for in_logs in (False, True):
                    logs[shot] = sweep_probabilities(steps, chances, no_errors, packed[shot], in_logs, posteriors[shot])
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
    """Walsh-Hadamard, along each row."""
    shots, size = spectra.shape
    for bit in range(size.bit_length() - 1):
        pairs = spectra.reshape(shots, -1, 2, 1 << bit)
        spectra = np.stack([pairs[:, :, 0] + pairs[:, :, 1], pairs[:, :, 0] - pairs[:, :, 1]], axis=2) / 2
    return spectra.reshape(shots, size)
