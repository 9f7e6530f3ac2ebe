"""Kernels for the messages through one block, with one shot in each vector lane.

Messages are arrays [4 × site + value, lane]. There are three modes. FAST multiplies probabilities, and passes down
the derivative of the log-likelihood by each message. LOG and MAX add logarithms, which cannot underflow, and pass
down posterior weight: LOG spreads it over all paths, and MAX gives it to the likeliest.
"""

import numpy as np

from qecid.estimator.inference.tree.trellis import Trellis
from qecid.estimator.numerics import Array, Floats, kernel

LANES = 128
FAST, LOG, MAX = range(3)


@kernel
def shift(messages: Floats, trellis: Trellis, syndromes: Array) -> None:
    """Swaps each site's values by the lane's syndrome. Doing it again undoes it."""
    amounts = np.empty(LANES, np.int64)
    for site in range(trellis.shifts.shape[1]):
        for lane in range(LANES):
            amounts[lane] = trellis.shifts[syndromes[lane], site]
        rows = messages.reshape(-1, 4 * LANES)[site]
        for lane in range(LANES):
            a, b, c, d = rows[lane], rows[LANES + lane], rows[2 * LANES + lane], rows[3 * LANES + lane]
            low, high = amounts[lane] & 1 != 0, amounts[lane] & 2 != 0
            a, b, c, d = (b if low else a), (a if low else b), (d if low else c), (c if low else d)
            rows[lane], rows[LANES + lane] = (c if high else a), (d if high else b)
            rows[2 * LANES + lane], rows[3 * LANES + lane] = (a if high else c), (b if high else d)


@kernel
def _sum_products(terms: Array, out: Floats, right: Floats) -> None:
    """out[k] = Σ out[i] × right[j] over the rows (i, k, j) of `terms`, which are grouped by k.

    Starting a loop over the lanes costs as much as running it, so four terms share one where they can.
    """
    row = 0
    while row < len(terms):
        i, k, j = terms[row, 0], terms[row, 1], terms[row, 2]
        is_first = row == 0 or terms[row - 1, 1] != k
        if row + 3 < len(terms) and terms[row + 3, 1] == k:
            i1, i2, i3 = terms[row + 1, 0], terms[row + 2, 0], terms[row + 3, 0]
            j1, j2, j3 = terms[row + 1, 2], terms[row + 2, 2], terms[row + 3, 2]
            for lane in range(LANES):
                out[k, lane] = (
                    (0.0 if is_first else out[k, lane])
                    + (out[i, lane] * right[j, lane] + out[i1, lane] * right[j1, lane])
                    + (out[i2, lane] * right[j2, lane] + out[i3, lane] * right[j3, lane])
                )
            row += 4
        else:
            for lane in range(LANES):
                out[k, lane] = (0.0 if is_first else out[k, lane]) + out[i, lane] * right[j, lane]
            row += 1


@kernel
def forward(trellis: Trellis, mode: int, states: Floats) -> None:
    """The weight of all paths into each state, from the messages in the first rows."""
    for lane in range(LANES):
        states[trellis.root, lane] = 1.0 if mode == FAST else 0.0
    if mode == FAST:
        _sum_products(trellis.products, states, states)
        return
    previous = 0
    for edge in range(len(trellis.edges)):
        before, after, value = trellis.edges[edge, 0], trellis.edges[edge, 1], trellis.edges[edge, 2]
        if after != previous:
            for lane in range(LANES):
                states[after, lane] = states[before, lane] + states[value, lane]
        elif mode == MAX:
            for lane in range(LANES):
                states[after, lane] = max(states[after, lane], states[before, lane] + states[value, lane])
        else:
            for lane in range(LANES):
                states[after, lane] = np.logaddexp(states[after, lane], states[before, lane] + states[value, lane])
        previous = after


@kernel
def backward(trellis: Trellis, mode: int, states: Floats, above: Floats, flows: Floats) -> None:
    """Passes `above`, one row for each logical class, down to the sites in the first rows of `flows`."""
    flows[: trellis.root if mode == FAST else len(flows)].fill(0)
    for logical in range(4):
        for lane in range(LANES):
            flows[trellis.final_states[logical], lane] = above[logical, lane]
    if mode == FAST:
        _sum_products(trellis.derivatives, flows, states)
        return
    for edge in range(len(trellis.edges) - 1, -1, -1):
        before, after, value = trellis.edges[edge, 0], trellis.edges[edge, 1], trellis.edges[edge, 2]
        if mode == MAX:
            for lane in range(LANES):
                is_best = states[before, lane] + states[value, lane] == states[after, lane]
                share = flows[after, lane] if is_best else 0.0
                flows[after, lane] -= share  # of equally likely paths, one takes it all
                flows[value, lane] += share
                flows[before, lane] += share
        else:
            for lane in range(LANES):
                if flows[after, lane] > 0:
                    odds = states[before, lane] + states[value, lane] - states[after, lane]
                    flows[value, lane] += flows[after, lane] * np.exp(odds)
                    flows[before, lane] += flows[after, lane] * np.exp(odds)
