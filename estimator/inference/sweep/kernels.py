"""The two sweeps: a fast one over eigenvalues, and a slow one over probabilities that loses no digits.

    P(s, l) = 2^−(n+k) Σ_{a,b} (−1)^(a·s + b·l) Π_i λ_i(a, b)

Each b is swept on its own. The signs are mixed, so rounding leaves a ghost of probability on every state, which an
unlikely shot can magnify. One more sweep follows that ghost, and so tells which shots to redo.
"""

import numpy as np

from qecid.estimator.inference.sweep.steps import Steps
from qecid.estimator.numerics import Array, Floats, kernel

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
