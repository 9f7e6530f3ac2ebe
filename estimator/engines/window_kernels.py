"""The compiled loops of the windows engine: distributions, scores and Fisher information.

A *window* is a small set of detectors, and a *pattern* is an integer with one bit for each of them. Patterns add by
XOR, which is written + here. Each syndrome v of the model has an attenuation W(v); an independent error of probability
p has W = −ln(1 − 2p). A window sees v as a pattern u, and the attenuations of syndromes that look alike add up. The
window's distribution P then follows from two Walsh-Hadamard transforms:

    λ(a) = exp(−Σ_u W(u) [a·u is odd]),    P(s) = Σ_a (−1)^(a·s) λ(a) / size.

Since ∂P(s)/∂W(u) = (P(s + u) − P(s))/2, the score of a shot with pattern s, and the Fisher information of one shot, are

    ∂ ln P(s)/∂W(u) = (P(s + u)/P(s) − 1)/2,    I(u, u') = (Σ_s P(s + u) P(s + u')/P(s) − 1)/4.

Each syndrome is learned from one window only, its *assigned window*. All these kernels call `transform`, so they must
share this file (see `numerics/compiling.py`).
"""

# numba calls an intrinsic without its first parameter, which mypy cannot know.
# mypy: disable-error-code="call-arg, no-untyped-call, untyped-decorator"

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from qecid.estimator.numerics.compiling import Array, Floats, kernel

_WIDTH = 8
"""The numbers in a vector. The kernels are written for exactly eight."""
_SIGNS = np.array([[-1 if lane & bit else 1 for lane in range(_WIDTH)] for bit in (1, 2, 4)], float).ravel()
"""Three vectors. Each has −1 in the lanes whose index has one of the three low bits set."""
_Vector: TypeAlias = tuple[Any, ...]
_LEAST_PROBABILITY = 1e-14
"""A floor on P. The transform rounds at about 1e-16, and a pattern that a redundant check forbids has P = 0."""
_SUMS_IN_A_CONVOLUTION = 4
"""About how many direct sums over all patterns cost as much as one convolution. It affects only speed."""
_SHOTS_IN_CACHE = 4096
"""Patterns are built for this many shots at a time, few enough to stay in the processor's cache."""
_STEPS_IN_ONE = 65536
"""`_tabulate_scores` rounds to multiples of one over this. More steps are finer, but their sums turn inexact sooner."""


class BurstSpans(NamedTuple):
    """Bursts of leakage as the windows see them: events that add a uniformly random element of a span of patterns."""

    starts: Array
    """Window w sees the spans from `starts[w]` up to `starts[w + 1]`."""
    bases: Array
    """[span, row]: the patterns of each span's basis, padded with zeros."""
    means: Floats
    """The mean number of each span's events in a shot."""


class Cover(NamedTuple):
    """A model's windows, and how its syndromes look in them.

    Syndromes that show the same pattern in a window form one *class* there. Each field named `..._starts` has a value
    for each window and one more. It delimits the windows' parts of the arrays that follow it, as `indptr` does in a
    sparse matrix.
    """

    detectors: Array
    """[window, bit]: the detector that each bit of a pattern stands for."""
    entry_starts: Array
    entry_syndromes: Array
    """The syndromes that touch each window."""
    entry_classes: Array
    """The class of each of those syndromes, counted from the window's first class."""
    class_starts: Array
    class_patterns: Array
    """The pattern of each class."""
    assigned_starts: Array
    assigned_syndromes: Array
    """The syndromes that are assigned to each window."""
    assigned_patterns: Array
    """The pattern of each of those syndromes in its assigned window."""
    spans: BurstSpans


@kernel
def project_syndromes(starts: Array, holders: Array, count: int, cover: Cover) -> None:
    """Fill in a cover's entries, its classes, and the patterns of its assigned syndromes.

    There are `count` syndromes, and those that flip detector d are `holders[starts[d] : starts[d + 1]]`.
    """
    windows, bits = cover.detectors.shape
    pattern, class_of = np.zeros(count, np.int64), np.full(1 << bits, -1)
    entries = classes = 0
    for window in range(windows):
        for bit, detector in enumerate(cover.detectors[window]):
            for v in holders[starts[detector] : starts[detector + 1]]:
                if pattern[v] == 0:
                    cover.entry_syndromes[entries] = v
                    entries += 1
                pattern[v] |= 1 << bit
        for own in range(cover.assigned_starts[window], cover.assigned_starts[window + 1]):
            cover.assigned_patterns[own] = pattern[cover.assigned_syndromes[own]]
        for entry in range(cover.entry_starts[window], entries):
            seen = pattern[cover.entry_syndromes[entry]]
            pattern[cover.entry_syndromes[entry]] = 0
            if class_of[seen] < cover.class_starts[window]:
                class_of[seen] = classes
                cover.class_patterns[classes] = seen
                classes += 1
            cover.entry_classes[entry] = class_of[seen] - cover.class_starts[window]
        cover.entry_starts[window + 1], cover.class_starts[window + 1] = entries, classes


# A window's distribution, scores and information. Each kernel handles the windows from `first` up to `stop`.


@kernel
def window_distributions(cover: Cover, attenuations: Floats, out: Floats, first: int, stop: int) -> None:
    """Set out[window − first, s] = P(s), given the attenuation of each syndrome."""
    spectrum = np.empty(out.shape[1])
    for window in range(first, stop):
        _window_distribution(cover, window, attenuations, spectrum, out[window - first])


def distribution_of(cover: Cover, attenuations: Floats, window: int) -> Floats:
    """Return the probability of each pattern in one window, given the attenuation of each syndrome."""
    probabilities = np.empty((1, 1 << cover.detectors.shape[1]))
    window_distributions(cover, attenuations, probabilities, window, window + 1)
    return probabilities.ravel()


@kernel
def _window_distribution(
    cover: Cover, window: int, attenuations: Floats, spectrum: Floats, probabilities: Floats
) -> None:
    """Fill `probabilities` with P and `spectrum` with λ/size: project W, transform, exponentiate and transform back."""
    spectrum.fill(0)
    patterns = cover.class_patterns[cover.class_starts[window] :]
    for entry in range(cover.entry_starts[window], cover.entry_starts[window + 1]):
        spectrum[patterns[cover.entry_classes[entry]]] += attenuations[cover.entry_syndromes[entry]]
    for span in range(cover.spans.starts[window], cover.spans.starts[window + 1]):
        add_span(cover.spans.bases[span], cover.spans.means[span], spectrum)
    transform(spectrum)
    total, scale = spectrum[0], 1 / len(spectrum)
    # exp(t) − 1 comes from a short series in t/64, and six doublings y → y(2 + y). Unlike a call to the library, this
    # vectorises. The loops are separate because in a single one, each step would wait for the one before.
    for a in range(len(spectrum)):
        x = max((spectrum[a] - total) / 128, -0.5)
        y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
        spectrum[a] = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for a in range(len(spectrum)):
        y = spectrum[a]
        for _ in range(6):
            y *= 2 + y
        spectrum[a] = probabilities[a] = (1 + y) * scale
    transform(probabilities)
    for s in range(len(probabilities)):
        probabilities[s] = max(probabilities[s], _LEAST_PROBABILITY)


@kernel
def add_span(basis: Array, mean: float, attenuations: Array) -> None:
    """Add, by pattern, the attenuations of events that each add a uniformly random element of a span.

    The number of events is Poisson with this `mean`, so every nonzero element gains 2 × mean / 2^dimension.
    """
    dimension = 0
    while dimension < len(basis) and basis[dimension]:
        dimension += 1
    pattern, share = 0, 2 * mean / (1 << dimension)
    for step in range(1, 1 << dimension):
        row = 0
        while not step >> row & 1:  # in Gray-code order, each element differs from the last by one row
            row += 1
        pattern ^= basis[row]
        attenuations[pattern] += share


@kernel
def window_scores(
    cover: Cover,
    attenuations: Floats,
    starts: Array,
    patterns: Array,
    counts: Array,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    """Set out[v] = Σ_s n(s) (P(s + u)/P(s) − 1)/2, the derivative by W(v) of the log-likelihood of v's assigned
    window.

    `starts`, `patterns` and `counts` are the fields of `Histograms`: the patterns s that were seen, and their counts
    n(s).
    """
    size = 1 << cover.detectors.shape[1]
    work = _aligned_empty(4 * size).reshape(4, size)
    spectrum, probabilities, weights, spare = work[0], work[1], work[2], work[3]
    for window in range(first, stop):
        _window_distribution(cover, window, attenuations, spectrum, probabilities)
        seen = patterns[starts[window] : starts[window + 1]]
        times = counts[starts[window] : starts[window + 1]]
        shots = 0.0
        assigned = range(cover.assigned_starts[window], cover.assigned_starts[window + 1])
        for entry in range(len(seen)):
            spare[entry] = times[entry] / probabilities[seen[entry]]
            shots += np.float64(times[entry])
        # A few sums are quicker one by one. Otherwise one convolution gives the sum for every u.
        if len(assigned) * len(seen) < _SUMS_IN_A_CONVOLUTION * size:
            for own in assigned:
                total, pattern = 0.0, cover.assigned_patterns[own]
                for entry in range(len(seen)):
                    total += spare[entry] * probabilities[seen[entry] ^ pattern]
                out[cover.assigned_syndromes[own]] = (total - shots) / 2
            continue
        weights.fill(0)
        for entry in range(len(seen)):
            weights[seen[entry]] = spare[entry]
        convolve(weights, spectrum)
        for own in assigned:
            out[cover.assigned_syndromes[own]] = (weights[cover.assigned_patterns[own]] - shots) / 2


@kernel
def window_information(
    cover: Cover,
    attenuations: Floats,
    is_due: Array,
    row_starts: Array,
    rows: Array,
    diagonal: Floats,
    first: int,
    stop: int,
) -> None:
    """Compute the Fisher information I(u, u') of one shot, in each window that `is_due`.

    The i-th assigned syndrome v gets a row, from `rows[row_starts[i]]` on. There u is v's pattern, and u' runs over the
    classes of its window. `diagonal[v]` gets I(u, u).
    """
    size = 1 << cover.detectors.shape[1]
    work, single = _aligned_empty(2 * size).reshape(2, size), np.empty((4, size), np.float32)
    ratios = single[3]
    for window in range(first, stop):
        if not is_due[window]:
            continue
        _in_single_precision(cover, window, attenuations, work, single)
        patterns = cover.class_patterns[cover.class_starts[window] : cover.class_starts[window + 1]]
        for own in range(cover.assigned_starts[window], cover.assigned_starts[window + 1]):
            shifted_product(single[1], cover.assigned_patterns[own], single[2], ratios)
            convolve(ratios, single[0])
            for position in range(len(patterns)):
                rows[row_starts[own] + position] = (ratios[patterns[position]] - 1) / 4
            diagonal[cover.assigned_syndromes[own]] = (ratios[cover.assigned_patterns[own]] - 1) / 4


@kernel
def _in_single_precision(cover: Cover, window: int, attenuations: Floats, work: Floats, out: Array) -> None:
    """Fill out[:3] with the spectrum, P and 1/P. Finding P takes double precision, but the ratios made of it do not."""
    _window_distribution(cover, window, attenuations, work[0], work[1])
    for s in range(out.shape[1]):
        out[0, s], out[1, s], out[2, s] = work[0, s], work[1, s], 1 / work[1, s]


@kernel
def apply_information(
    cover: Cover, row_starts: Array, rows: Array, x: Array, out: Array, first: int, stop: int
) -> None:
    """Set out = information @ x, with the rows that `window_information` gave. Both are [syndrome, column]."""
    width = x.shape[1]
    sums = np.empty((1 << cover.detectors.shape[1], width), np.float32)
    flat_sums, flat_x = sums.reshape(-1), x.reshape(-1)
    for window in range(first, stop):
        classes = cover.class_starts[window + 1] - cover.class_starts[window]
        sums[:classes].fill(0)
        for entry in range(cover.entry_starts[window], cover.entry_starts[window + 1]):
            alike, v = cover.entry_classes[entry], cover.entry_syndromes[entry]
            if width == 1:
                flat_sums[alike] += flat_x[v]
                continue
            for k in range(width):
                sums[alike, k] += x[v, k]
        for own in range(cover.assigned_starts[window], cover.assigned_starts[window + 1]):
            row, v = rows[row_starts[own] : row_starts[own + 1]], cover.assigned_syndromes[own]
            if width == 1:
                total = np.float32(0)
                for position in range(classes):
                    total += row[position] * flat_sums[position]
                out[v, 0] = total
                continue
            _weighted_sum(row, sums, out[v])


@kernel
def _weighted_sum(weights: Array, rows: Array, out: Array) -> None:
    """Set out = weights @ rows[: len(weights)]. Four rows share each pass over `out`, which saves loads and stores."""
    out.fill(0)
    whole = len(weights) // 4 * 4
    for row in range(0, whole, 4):
        a, b, c, d = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
        for k in range(len(out)):
            out[k] += a * rows[row, k] + b * rows[row + 1, k] + c * rows[row + 2, k] + d * rows[row + 3, k]
    for row in range(whole, len(weights)):
        for k in range(len(out)):
            out[k] += weights[row] * rows[row, k]


# Counting and scoring shots.


def patterns_in(columns: Array, detectors: Array) -> Array:
    """Return each shot's pattern in a window of these detectors. `columns` is the packed shots as [byte, shot]."""
    patterns = np.empty(columns.shape[1], np.uint16)
    _patterns_of_shots(columns, detectors, patterns)
    return patterns


@kernel
def _patterns_of_shots(columns: Array, detectors: Array, patterns: Array) -> None:
    """Fill `patterns` with what `patterns_in` returns."""
    # Each byte of the patterns is built alone, so that a vector holds twice as many shots.
    halves = np.empty((2, _SHOTS_IN_CACHE), np.uint8)
    for start in range(0, len(patterns), _SHOTS_IN_CACHE):
        some = patterns[start : start + _SHOTS_IN_CACHE]
        halves.fill(0)
        for bit, detector in enumerate(detectors):
            column, half = columns[detector >> 3][start:], halves[bit >> 3]
            mask, value = np.uint8(1 << (detector & 7)), np.uint8(1 << (bit & 7))
            for shot in range(len(some)):
                half[shot] |= value if np.uint8(column[shot] & mask) else np.uint8(0)
        for shot in range(len(some)):
            some[shot] = np.uint16(halves[1, shot]) << 8 | halves[0, shot]


@kernel
def add_to_histograms(detectors: Array, columns: Array, histograms: Array, first: int, stop: int) -> None:
    """Add shots to histograms[window, pattern]. `detectors` is [window, bit], and `columns` is [byte, shot]."""
    patterns, kept = np.empty(columns.shape[1], np.uint16), np.empty(columns.shape[1], np.uint16)
    for window in range(first, stop):
        _patterns_of_shots(columns, detectors[window], patterns)
        counts, events = histograms[window], patterns
        # Counting one pattern again and again is slow, but so is a pass that takes out few zeros.
        if 2 * np.count_nonzero(patterns[:256]) < 256:
            events = kept[: _without_zeros(patterns, kept)]
        counts[0] += len(patterns) - len(events)
        for shot in range(len(events)):
            counts[events[shot]] += 1


@kernel
def _without_zeros(patterns: Array, kept: Array) -> int:
    """Copy the nonzero patterns to `kept`, and return their number.

    Most shots show nothing in a window. The loop has no branch on that, which would be mispredicted too often.
    """
    count = np.uint64(0)
    for shot in range(len(patterns)):
        kept[count] = patterns[shot]
        count += np.uint64(patterns[shot] != 0)
    return int(count)


@kernel
def add_batch_scores(
    cover: Cover, attenuations: Floats, columns: Array, bounds: Array, out: Floats, first: int, stop: int
) -> None:
    """Add to out[v, k] the scores for W(v) of the shots from bounds[k] up to bounds[k + 1].

    From each shot's score, that of a shot without detection events is subtracted, so such shots can be skipped.
    `columns` is the packed shots as [byte, shot].
    """
    size, shots = 1 << cover.detectors.shape[1], columns.shape[1]
    spectrum, probabilities = _aligned_empty(size), _aligned_empty(size)
    table, sums = _aligned_empty(size * _WIDTH), _aligned_empty(4 * _WIDTH)
    table.fill(0)
    patterns, kept, ends = np.empty(shots, np.uint16), np.empty(shots, np.uint16), np.zeros(len(bounds), np.int64)
    is_seen, seen = np.zeros(size, np.bool_), np.empty(size, np.uint16)
    for window in range(first, stop):
        _window_distribution(cover, window, attenuations, spectrum, probabilities)
        _patterns_of_shots(columns, cover.detectors[window], patterns)
        for batch in range(len(bounds) - 1):
            ends[batch + 1] = ends[batch] + _without_zeros(
                patterns[bounds[batch] : bounds[batch + 1]], kept[ends[batch] :]
            )
        is_seen[0] = True
        for shot in range(ends[-1]):
            is_seen[kept[shot]] = True
        count = 0
        for s in range(size):
            seen[count] = s  # written always and kept only if seen, which needs no branch
            count += is_seen[s]
            is_seen[s] = False
        for start in range(cover.assigned_starts[window], cover.assigned_starts[window + 1], _WIDTH):
            assigned = slice(start, min(start + _WIDTH, cover.assigned_starts[window + 1]))
            _tabulate_scores(probabilities, cover.assigned_patterns[assigned], seen[:count], table)
            for batch in range(len(bounds) - 1):
                _sum_rows(table, kept[ends[batch] : ends[batch + 1]], sums)
                for lane, v in enumerate(cover.assigned_syndromes[assigned]):
                    out[v, batch] += (sums[lane] - (ends[batch + 1] - ends[batch]) * table[lane]) / (2 * _STEPS_IN_ONE)


@kernel
def _tabulate_scores(probabilities: Floats, assigned_patterns: Array, seen: Array, table: Floats) -> None:
    """Tabulate P(s + u)/P(s), with a row for each pattern s that was seen, and a lane for each of up to eight u.

    The entries are whole numbers of small steps, so that sums are exact and do not depend on how the shots are split.
    """
    four = np.zeros(4, np.uint16)
    for first in range(0, len(assigned_patterns), 4):
        for lane, pattern in enumerate(assigned_patterns[first : first + 4]):
            four[lane] = pattern
        (a, b, c, d), lanes = four, table[first:]  # written out, they stay in registers
        for s in seen:
            scale, row = _STEPS_IN_ONE / probabilities[s], s * _WIDTH
            lanes[np.uint64(row)] = np.floor(probabilities[np.uint16(s ^ a)] * scale + 0.5)
            lanes[np.uint64(row + 1)] = np.floor(probabilities[np.uint16(s ^ b)] * scale + 0.5)
            lanes[np.uint64(row + 2)] = np.floor(probabilities[np.uint16(s ^ c)] * scale + 0.5)
            lanes[np.uint64(row + 3)] = np.floor(probabilities[np.uint16(s ^ d)] * scale + 0.5)


@kernel
def _sum_rows(table: Floats, rows: Array, sums: Floats) -> None:
    """Set sums[:8] to the sum of the listed rows of `table`, which is flat and has eight numbers in a row.

    `sums` has room for four vectors. They take turns, so that no addition waits for the one before.
    """
    sums.fill(0)
    for four in range(len(rows) // 4):
        at, turn = 4 * four, (four & 3) * _WIDTH
        first = _plus(_load(table, rows[at] * _WIDTH), _load(table, rows[at + 1] * _WIDTH))
        second = _plus(_load(table, rows[at + 2] * _WIDTH), _load(table, rows[at + 3] * _WIDTH))
        _store(sums, turn, _plus(_load(sums, turn), _plus(first, second)))
    total = _plus(_plus(_load(sums, 0), _load(sums, _WIDTH)), _plus(_load(sums, 2 * _WIDTH), _load(sums, 3 * _WIDTH)))
    for at in range(len(rows) // 4 * 4, len(rows)):
        total = _plus(total, _load(table, rows[at] * _WIDTH))
    _store(sums, 0, total)


# Leakage, as a qubit's time window sees it.
#
# A Pauli error with pattern u moves the window's distribution along the direction d_u(s) = (P(s + u) − P(s))/2.
# Sums over all patterns with these directions are convolutions, so no direction is ever written out.


def inner_products(probabilities: Floats, patterns: Array, others: Floats) -> tuple[Floats, Floats]:
    """Compute the Fisher inner products Σ_s x(s) d_u(s)/P(s) with the direction of each u in `patterns`.

    Returns two arrays [x, u]. In the first, x runs over those directions themselves. In the second, it runs over the
    rows of `others`, which is [row, pattern].
    """
    products = np.empty((len(patterns) + len(others), len(patterns)))
    _fill_products(probabilities, patterns, others, products)
    gram = products[: len(patterns)]
    return (gram + gram.T) / 2, products[len(patterns) :]


@kernel
def _fill_products(probabilities: Floats, patterns: Array, others: Floats, products: Floats) -> None:
    """Fill `products` with the two results of `inner_products`, one above the other."""
    spectrum, inverses, ratios = spectrum_of(probabilities), 1 / probabilities, _aligned_empty(len(probabilities))
    for row in range(len(products)):
        if row < len(patterns):
            shifted_product(probabilities, patterns[row], inverses, ratios)
            for s in range(len(ratios)):
                ratios[s] = (ratios[s] - 1) / 2
        else:
            for s in range(len(ratios)):
                ratios[s] = others[row - len(patterns), s] * inverses[s]
        convolve(ratios, spectrum)
        for column, pattern in enumerate(patterns):
            products[row, column] = (ratios[pattern] - ratios[0]) / 2


@kernel
def take_away(probabilities: Floats, patterns: Array, amounts: Floats, rows: Floats) -> None:
    """Subtract Σ_j amounts[row, j] d_u, with u = patterns[j], from each of `rows`, which is [row, pattern]."""
    spectrum, moved = spectrum_of(probabilities), _aligned_empty(len(probabilities))
    for row in range(len(rows)):
        moved.fill(0)
        for column, pattern in enumerate(patterns):
            moved[pattern] += amounts[row, column] / 2
            moved[0] -= amounts[row, column] / 2
        convolve(moved, spectrum)
        for s in range(len(moved)):
            rows[row, s] -= moved[s]


@kernel
def list_bursts(
    windows: Array,
    starts: Array,
    holders: Array,
    interval_of: Array,
    round_of: Array,
    view_starts: Array,
    bases: Array,
    facts: Array,
) -> None:
    """Count the bursts of leakage that each window can tell apart, and list as many as `bases` has room for.

    A window sees a qubit in only some of its rounds. Bursts that cover the same of those rounds look alike, and form
    one *view*.

    Args:
        windows: The detectors, as [window, bit].
        starts: Delimits each detector's part of `holders`.
        holders: The Paulis of leaked qubits that flip each detector. Paulis are numbered by interval between resets,
            and then by round.
        interval_of: Each Pauli's interval between resets.
        round_of: Each Pauli's round within that interval.
        view_starts: Receives, after a leading zero, the number of views up to and including each window.
        bases: Receives, as [view, row], a basis of the patterns that the view's bursts can add.
        facts: Receives five numbers for each view: its interval; that interval's position among those that the window
            sees; the number of rounds in which the burst can start; its last round seen minus its first; and the rounds
            from there to the next that the window sees, or 0 if there is none.
    """
    patterns, touched = np.zeros(len(interval_of), np.uint16), np.empty(len(interval_of) + 1, np.int64)
    basis, view = np.zeros(windows.shape[1], np.uint16), 0
    for window in range(len(windows)):
        count = 0
        for bit in range(windows.shape[1]):
            for pauli in holders[starts[windows[window, bit]] : starts[windows[window, bit] + 1]]:
                if patterns[pauli] == 0:
                    touched[count] = pauli
                    count += 1
                patterns[pauli] |= 1 << bit
        seen, place, earlier = np.sort(touched[:count]), -1, -1
        for begin in range(count):
            interval, first = interval_of[seen[begin]], round_of[seen[begin]]
            if begin == 0 or interval_of[seen[begin - 1]] != interval:
                place, earlier = place + 1, -1
            if first == earlier:
                continue
            basis.fill(0)
            for end in range(begin, count):
                _extend_basis(basis, patterns[seen[end]])
                is_last = end + 1 == count or interval_of[seen[end + 1]] != interval
                gap = 0 if is_last else round_of[seen[end + 1]] - round_of[seen[end]]
                if is_last or gap:
                    if view < len(bases):
                        bases[view] = basis
                        facts[view, 0], facts[view, 1], facts[view, 2] = interval, place, first - earlier
                        facts[view, 3], facts[view, 4] = round_of[seen[end]] - first, gap
                    view += 1
                if is_last:
                    break
            earlier = first
        for pauli in seen:
            patterns[pauli] = 0
        view_starts[window + 1] = view


@kernel
def _extend_basis(basis: Array, pattern: int) -> None:
    """Add a pattern to a basis, unless the basis already spans it.

    The basis is padded with zeros, and each row lacks the leading bits of the rows before it.
    """
    for row in range(len(basis)):
        if basis[row] == 0:
            basis[row] = pattern
            return
        pattern = min(pattern, pattern ^ basis[row])


@kernel
def burst_directions(bases: Array, places: Array, slopes: Floats, probabilities: Floats, rows: Floats) -> None:
    """Compute how the distribution P moves with the leakage and seepage rates of each interval between resets.

    View i has the span `bases[i]` and belongs to interval `places[i]`. `slopes[i]` holds the derivatives of its mean by
    the two rates. `rows` comes as zeros, and receives ∂P/∂rate as [2 × place + rate, pattern].
    """
    spectrum = spectrum_of(probabilities)
    for view in range(len(bases)):
        for rate in range(2):
            add_span(bases[view], slopes[view, rate], rows[2 * places[view] + rate])
    for index in range(len(rows)):
        row = rows[index]
        transform(row)
        total = row[0]
        for a in range(len(row)):
            row[a] = spectrum[a] * (row[a] - total) / 2
        transform(row)


# Transforms, convolutions and shifts of functions on a window's patterns.


@kernel
def transform(values: Array) -> None:
    """Apply the Walsh-Hadamard transform in place: values(a) becomes Σ_s (−1)^(a·s) values(s).

    The array is contiguous, and its length is a power of two. Each pass handles three bits of the index, while as many
    remain.
    """
    size, stride = len(values), 1
    if size >= _WIDTH:
        _within_vectors(values)
        stride = _WIDTH
    while 8 * stride <= size:
        _across_vectors(values, stride)
        stride *= 8
    while stride < size:
        for block in range(0, size, 2 * stride):
            for i in range(block, block + stride):
                values[i], values[i + stride] = values[i] + values[i + stride], values[i] - values[i + stride]
        stride *= 2


@kernel
def _within_vectors(values: Array) -> None:
    """Transform along the three lowest bits of the index, which number the lanes of a vector."""
    signs = _SIGNS.astype(values.dtype)
    first, second, third = _load(signs, 0), _load(signs, _WIDTH), _load(signs, 2 * _WIDTH)
    for start in range(0, len(values), _WIDTH):
        x = _load(values, start)
        x = _plus(_times(x, first), _shuffled(x, 1))
        x = _plus(_times(x, second), _shuffled(x, 2))
        x = _plus(_times(x, third), _shuffled(x, 4))
        _store(values, start, x)


@kernel
def _across_vectors(values: Array, stride: int) -> None:
    """Transform along the three bits of the index whose values are `stride`, 2 × `stride` and 4 × `stride`."""
    for block in range(0, len(values), 8 * stride):
        for at in range(block, block + stride, _WIDTH):
            a, b = _butterfly(_load(values, at), _load(values, at + stride))
            c, d = _butterfly(_load(values, at + 2 * stride), _load(values, at + 3 * stride))
            e, f = _butterfly(_load(values, at + 4 * stride), _load(values, at + 5 * stride))
            g, h = _butterfly(_load(values, at + 6 * stride), _load(values, at + 7 * stride))
            (a, c), (b, d), (e, g), (f, h) = _butterfly(a, c), _butterfly(b, d), _butterfly(e, g), _butterfly(f, h)
            (a, e), (b, f), (c, g), (d, h) = _butterfly(a, e), _butterfly(b, f), _butterfly(c, g), _butterfly(d, h)
            rows = a, b, c, d, e, f, g, h
            for row in range(8):
                _store(values, at + row * stride, rows[row])


@kernel
def _butterfly(left: _Vector, right: _Vector) -> tuple[_Vector, _Vector]:
    return _plus(left, right), _minus(left, right)


@kernel
def spectrum_of(probabilities: Floats) -> Floats:
    """Return the transform of a distribution divided by its size, which is the form that `convolve` takes."""
    spectrum = probabilities / len(probabilities)
    transform(spectrum)
    return spectrum


@kernel
def convolve(values: Array, spectrum: Array) -> None:
    """Replace values(u) by Σ_s values(s) P(s + u), where `spectrum` is `spectrum_of(P)`."""
    transform(values)
    for a in range(len(values)):
        values[a] *= spectrum[a]
    transform(values)


@kernel
def shifted_product(left: Array, pattern: int, right: Array, out: Array) -> None:
    """Set out(s) = left(s + pattern) × right(s)."""
    if len(out) < _WIDTH:
        for s in range(len(out)):
            out[s] = left[s ^ pattern] * right[s]
        return
    for start in range(0, len(out), _WIDTH):
        # The high bits of the pattern choose another vector, and the low three shuffle its lanes.
        shifted = _shuffled(_load(left, start ^ (pattern & -_WIDTH)), pattern)
        _store(out, start, _times(shifted, _load(right, start)))


# Vectors of eight numbers. A first reading can stop here.
#
# The compiler vectorises most loops by itself, but not those of `transform`, `shifted_product` and `_sum_rows`, which
# `benchmarks/sycamore.py vectors` compares with plain loops. Those three use the six functions below. A vector is a
# tuple, and each function's Python body says what it does. In a kernel, numba's extension API (`overload` and
# `intrinsic`) replaces the body with LLVM's vector instructions, which LLVM can translate for any processor.


def _load(values: Array, start: int) -> _Vector:
    """Read a vector from a flat, contiguous array. A kernel does not check the bounds."""
    return tuple(values[start : start + _WIDTH])


def _store(values: Array, start: int, vector: _Vector) -> None:
    values[start : start + _WIDTH] = vector


def _shuffled(vector: _Vector, mask: int) -> _Vector:
    """Swap lanes: lane i of the result is lane i XOR mask, where only the three low bits of the mask count."""
    return tuple(vector[lane ^ (mask % _WIDTH)] for lane in range(_WIDTH))


def _plus(left: _Vector, right: _Vector) -> _Vector:
    return tuple(np.add(left, right))


def _minus(left: _Vector, right: _Vector) -> _Vector:
    return tuple(np.subtract(left, right))


def _times(left: _Vector, right: _Vector) -> _Vector:
    return tuple(np.multiply(left, right))


@kernel
def _aligned_empty(count: int) -> Floats:
    """Allocate as `np.empty` does, but on a 64-byte boundary, so that no vector lies across two lines of the cache."""
    spare = np.empty(count + _WIDTH)
    start = -np.int64(spare.ctypes.data // 8) % _WIDTH
    return spare[start : start + count]


def _as_register(builder: Any, numbers: Any) -> Any:
    """Turn a tuple into an LLVM vector. The optimiser cancels this against `_as_tuple`."""
    register = ir.VectorType(numbers.type.element, _WIDTH)(None)
    for lane in range(_WIDTH):
        register = builder.insert_element(register, builder.extract_value(numbers, lane), ir.IntType(32)(lane))
    return register


def _as_tuple(builder: Any, register: Any) -> Any:
    numbers = ir.ArrayType(register.type.element, _WIDTH)(None)
    for lane in range(_WIDTH):
        numbers = builder.insert_value(numbers, builder.extract_element(register, ir.IntType(32)(lane)), lane)
    return numbers


def _pointer(builder: Any, address: Any, start: Any, number_type: Any) -> Any:
    """Point to the vector that begins `start` numbers after an address."""
    first = builder.gep(builder.inttoptr(address, number_type.as_pointer()), [start])
    return builder.bitcast(first, ir.VectorType(number_type, _WIDTH).as_pointer())


@intrinsic
def _load_instruction(_: Any, address: Any, start: Any, dtype: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer = _pointer(builder, arguments[0], arguments[1], context.get_value_type(dtype.dtype))
        return _as_tuple(builder, builder.load(pointer, align=1))

    return types.UniTuple(dtype.dtype, _WIDTH)(address, types.intp, dtype), emit


@intrinsic
def _store_instruction(_: Any, address: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        pointer = _pointer(builder, arguments[0], arguments[1], context.get_value_type(vector.dtype))
        builder.store(_as_register(builder, arguments[2]), pointer, align=1)

    return types.void(address, types.intp, vector), emit


@intrinsic
def _shuffle_instruction(_: Any, vector: Any, mask: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        register, mask = _as_register(builder, arguments[0]), arguments[1]
        for bit in (1, 2, 4):
            lanes = ir.VectorType(ir.IntType(32), _WIDTH)([lane ^ bit for lane in range(_WIDTH)])
            is_set = builder.icmp_unsigned("!=", builder.and_(mask, mask.type(bit)), mask.type(0))
            register = builder.select(is_set, builder.shuffle_vector(register, register, lanes), register)
        return _as_tuple(builder, register)

    return vector(vector, types.intp), emit


def _is_flat(values: Any) -> bool:
    return isinstance(values, types.Array) and values.ndim == 1 and values.layout == "C"


# An overload takes the types of the arguments. It returns the code to compile, or None to refuse those types. numba
# requires both to have the same signature, and a lambda can have no annotations.


@overload(_load)
def _load_in_kernels(values, start):  # type: ignore[no-untyped-def]
    if not _is_flat(values):
        return None
    return lambda values, start: _load_instruction(values.ctypes.data, start, values.dtype)


@overload(_store)
def _store_in_kernels(values, start, vector):  # type: ignore[no-untyped-def]
    if not _is_flat(values) or values.dtype != vector.dtype:
        return None
    return lambda values, start, vector: _store_instruction(values.ctypes.data, start, vector)


@overload(_shuffled)
def _shuffled_in_kernels(vector, mask):  # type: ignore[no-untyped-def]
    return lambda vector, mask: _shuffle_instruction(vector, mask)


def _compile_as(function: Callable[[_Vector, _Vector], _Vector], name: str) -> None:
    """Have kernels run `function` as the arithmetic instruction of LLVM that has this name."""

    @intrinsic
    def instruction(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            registers = [_as_register(builder, argument) for argument in arguments]
            return _as_tuple(builder, getattr(builder, name)(*registers, flags=["contract"]))

        return left(left, left), emit

    overload(function)(lambda left, right: lambda left, right: instruction(left, right))


_compile_as(_plus, "fadd")
_compile_as(_minus, "fsub")
_compile_as(_times, "fmul")
