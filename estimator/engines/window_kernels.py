"""The compiled loops over windows."""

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
_SIGNS = np.array([[-1 if lane & bit else 1 for lane in range(_WIDTH)] for bit in (1, 2, 4)], float).ravel()
_Vector: TypeAlias = tuple[Any, ...]


class BurstSpans(NamedTuple):
    """More that each window sees: events that add a uniform element of a span of patterns, as bursts of leakage do."""

    starts: Array
    bases: Array
    """[span, bit], filled up with zeros."""
    means: Floats


class Cover(NamedTuple):
    """Windows, and how the syndromes look in them. Syndromes that look alike in a window form one *class* there."""

    detectors: Array
    """[window, bit]."""
    entry_starts: Array
    entry_syndromes: Array
    entry_classes: Array
    """For each window, the syndromes that touch it, and their classes counted from the window's first."""
    class_starts: Array
    class_patterns: Array
    home_starts: Array
    home_syndromes: Array
    home_patterns: Array
    """For each window, the syndromes that are learned from it."""
    spans: BurstSpans


@kernel
def project_syndromes(starts: Array, holders: Array, count: int, cover: Cover) -> None:
    """Fills in the entries, the classes and the homes' patterns. `holders` are the syndromes of each detector."""
    windows, bits = cover.detectors.shape
    pattern, class_of = np.zeros(count, np.int64), np.full(1 << bits, -1)
    entries = classes = 0
    for window in range(windows):
        for bit, detector in enumerate(cover.detectors[window]):
            for v in holders[starts[detector] : starts[detector + 1]]:
                if pattern[v] == 0:
                    cover.entry_syndromes[entries], entries = v, entries + 1
                pattern[v] |= 1 << bit
        for home in range(cover.home_starts[window], cover.home_starts[window + 1]):
            cover.home_patterns[home] = pattern[cover.home_syndromes[home]]
        for entry in range(cover.entry_starts[window], entries):
            seen, pattern[cover.entry_syndromes[entry]] = pattern[cover.entry_syndromes[entry]], 0
            if class_of[seen] < cover.class_starts[window]:
                class_of[seen], cover.class_patterns[classes], classes = classes, seen, classes + 1
            cover.entry_classes[entry] = class_of[seen] - cover.class_starts[window]
        cover.entry_starts[window + 1], cover.class_starts[window + 1] = entries, classes


# Transforms, shifts and convolutions of functions on a window's patterns, where a sum of patterns is their XOR.


@kernel
def transform(values: Array) -> None:
    """Walsh-Hadamard, in place, three bits of the index at a time."""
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
def convolve(values: Array, spectrum: Array) -> None:
    """values(u) becomes Σ_s values(s) P(s + u), where `spectrum` is the transform of P over the size."""
    transform(values)
    for a in range(len(values)):
        values[a] *= spectrum[a]
    transform(values)


@kernel
def shifted_product(left: Array, pattern: int, right: Array, out: Array) -> None:
    """out(s) = left(s + pattern) × right(s)."""
    if len(out) < _WIDTH:
        for s in range(len(out)):
            out[s] = left[s ^ pattern] * right[s]
        return
    for start in range(0, len(out), _WIDTH):
        # The high bits of the pattern choose another vector, and the low three shuffle its lanes.
        shifted = _shuffled(_load(left, start ^ (pattern & -_WIDTH)), pattern)
        _store(out, start, _times(shifted, _load(right, start)))


@kernel
def add_span(basis: Array, mean: float, attenuations: Array) -> None:
    """Those of an event that adds a uniform element of the span, this often on average."""
    dimension = 0
    while dimension < len(basis) and basis[dimension]:
        dimension += 1
    pattern, share = 0, 2 * mean / (1 << dimension)
    for step in range(1, 1 << dimension):
        row = 0
        while not step >> row & 1:  # Gray's order
            row += 1
        pattern ^= basis[row]
        attenuations[pattern] += share


# Kernels over a range of windows. P is a window's exact distribution, and u a syndrome's pattern in it.
#
# Since ∂P(s)/∂W(u) = (P(s + u) − P(s))/2, the score of one shot is (P(s + u)/P(s) − 1)/2.


# The transform's rounding error is about 1e-16, and patterns that redundant checks forbid have probability 0.
_LEAST = 1e-14
_SUMS_IN_A_CONVOLUTION = 4
_SHOTS_IN_CACHE = 4096
_STEPS = 65536


@kernel
def _distribution(cover: Cover, window: int, attenuations: Floats, spectrum: Floats, chances: Floats) -> None:
    """Projects W, transforms, exponentiates and transforms back. `spectrum` is the transform of P over the size."""
    spectrum.fill(0)
    patterns = cover.class_patterns[cover.class_starts[window] :]
    for entry in range(cover.entry_starts[window], cover.entry_starts[window + 1]):
        spectrum[patterns[cover.entry_classes[entry]]] += attenuations[cover.entry_syndromes[entry]]
    for span in range(cover.spans.starts[window], cover.spans.starts[window + 1]):
        add_span(cover.spans.bases[span], cover.spans.means[span], spectrum)
    transform(spectrum)
    total, scale = spectrum[0], 1 / len(spectrum)
    # exp(x) as a short series in x/64, squared six times: unlike a library call, this vectorises. In one loop, each
    # step would wait for the one before.
    for a in range(len(spectrum)):
        x = max((spectrum[a] - total) / 128, -0.5)
        y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
        spectrum[a] = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for a in range(len(spectrum)):
        y = spectrum[a]
        for _ in range(6):
            y *= 2 + y
        spectrum[a] = chances[a] = (1 + y) * scale
    transform(chances)
    for s in range(len(chances)):
        chances[s] = max(chances[s], _LEAST)


@kernel
def _in_single_precision(cover: Cover, window: int, attenuations: Floats, work: Floats, out: Array) -> None:
    """The spectrum, P and 1/P. P needs double precision to be found, but the ratios made of it do not."""
    _distribution(cover, window, attenuations, work[0], work[1])
    for s in range(out.shape[1]):
        out[0, s], out[1, s], out[2, s] = work[0, s], work[1, s], 1 / work[1, s]


@kernel
def window_distributions(cover: Cover, attenuations: Floats, out: Floats, first: int, stop: int) -> None:
    spectrum = np.empty(out.shape[1])
    for window in range(first, stop):
        _distribution(cover, window, attenuations, spectrum, out[window - first])


def distribution_of(cover: Cover, attenuations: Floats, window: int) -> Floats:
    chances = np.empty((1, 1 << cover.detectors.shape[1]))
    window_distributions(cover, attenuations, chances, window, window + 1)
    return chances.ravel()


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
    """For each syndrome, the derivative of its home's log-likelihood by its attenuation."""
    size = 1 << cover.detectors.shape[1]
    work = _aligned_empty(4 * size).reshape(4, size)
    spectrum, chances, weights, spare = work[0], work[1], work[2], work[3]
    for window in range(first, stop):
        _distribution(cover, window, attenuations, spectrum, chances)
        seen, times, shots = (
            patterns[starts[window] : starts[window + 1]],
            counts[starts[window] : starts[window + 1]],
            0.0,
        )
        homes = range(cover.home_starts[window], cover.home_starts[window + 1])
        for entry in range(len(seen)):
            spare[entry] = times[entry] / chances[seen[entry]]
            shots += np.float64(times[entry])
        if len(homes) * len(seen) < _SUMS_IN_A_CONVOLUTION * size:
            for home in homes:
                total, pattern = 0.0, cover.home_patterns[home]
                for entry in range(len(seen)):
                    total += spare[entry] * chances[seen[entry] ^ pattern]
                out[cover.home_syndromes[home]] = (total - shots) / 2
            continue
        weights.fill(0)
        for entry in range(len(seen)):
            weights[seen[entry]] = spare[entry]
        convolve(weights, spectrum)
        for home in homes:
            out[cover.home_syndromes[home]] = (weights[cover.home_patterns[home]] - shots) / 2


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
    """For each syndrome, the row of its home's Fisher information, against every class of that window, if it is due."""
    size = 1 << cover.detectors.shape[1]
    work, single = _aligned_empty(2 * size).reshape(2, size), np.empty((4, size), np.float32)
    ratios = single[3]
    for window in range(first, stop):
        if not is_due[window]:
            continue
        _in_single_precision(cover, window, attenuations, work, single)
        patterns = cover.class_patterns[cover.class_starts[window] : cover.class_starts[window + 1]]
        for home in range(cover.home_starts[window], cover.home_starts[window + 1]):
            shifted_product(single[1], cover.home_patterns[home], single[2], ratios)
            convolve(ratios, single[0])
            for position in range(len(patterns)):
                rows[row_starts[home] + position] = (ratios[patterns[position]] - 1) / 4
            diagonal[cover.home_syndromes[home]] = (ratios[cover.home_patterns[home]] - 1) / 4


@kernel
def apply_information(
    cover: Cover, row_starts: Array, rows: Array, x: Array, out: Array, first: int, stop: int
) -> None:
    """out = information @ x, for all columns of x at once."""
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
        for home in range(cover.home_starts[window], cover.home_starts[window + 1]):
            row, v = rows[row_starts[home] : row_starts[home + 1]], cover.home_syndromes[home]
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


@kernel
def _patterns_of_shots(columns: Array, detectors: Array, patterns: Array) -> None:
    """`columns` holds the shots' bytes, one row for each eight detectors."""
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


def patterns_in(columns: Array, detectors: Array) -> Array:
    patterns = np.empty(columns.shape[1], np.uint16)
    _patterns_of_shots(columns, detectors, patterns)
    return patterns


@kernel
def add_to_histograms(detectors: Array, columns: Array, histograms: Array, first: int, stop: int) -> None:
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
    """Most shots show nothing in a window. A branch on that would be mispredicted too often."""
    count = np.uint64(0)
    for shot in range(len(patterns)):
        kept[count] = patterns[shot]
        count += np.uint64(patterns[shot] != 0)
    return int(count)


@kernel
def add_batch_scores(
    cover: Cover, attenuations: Floats, columns: Array, bounds: Array, out: Floats, first: int, stop: int
) -> None:
    """out[v, k] gains the scores of the shots from bounds[k] to bounds[k + 1], each less that of an empty shot."""
    size, shots = 1 << cover.detectors.shape[1], columns.shape[1]
    spectrum, chances = _aligned_empty(size), _aligned_empty(size)
    table, sums = _aligned_empty(size * _WIDTH), _aligned_empty(4 * _WIDTH)
    table.fill(0)
    patterns, kept, ends = np.empty(shots, np.uint16), np.empty(shots, np.uint16), np.zeros(len(bounds), np.int64)
    is_seen, seen = np.zeros(size, np.bool_), np.empty(size, np.uint16)
    for window in range(first, stop):
        _distribution(cover, window, attenuations, spectrum, chances)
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
            seen[count], count, is_seen[s] = s, count + is_seen[s], False
        for start in range(cover.home_starts[window], cover.home_starts[window + 1], _WIDTH):
            homes = slice(start, min(start + _WIDTH, cover.home_starts[window + 1]))
            _tabulate_scores(chances, cover.home_patterns[homes], seen[:count], table)
            for batch in range(len(bounds) - 1):
                _sum_rows(table, kept[ends[batch] : ends[batch + 1]], sums)
                for lane, v in enumerate(cover.home_syndromes[homes]):
                    out[v, batch] += (sums[lane] - (ends[batch + 1] - ends[batch]) * table[lane]) / (2 * _STEPS)


@kernel
def _tabulate_scores(chances: Floats, home_patterns: Array, seen: Array, table: Floats) -> None:
    """P(s + u)/P(s), with a row for each pattern s that was seen, and a lane for each home's u.

    They are whole numbers of steps, so that sums are exact and do not depend on how the shots are split.
    """
    four = np.zeros(4, np.uint16)
    for first in range(0, len(home_patterns), 4):
        for lane, pattern in enumerate(home_patterns[first : first + 4]):
            four[lane] = pattern
        (a, b, c, d), lanes = four, table[first:]  # written out, they stay in registers
        for s in seen:
            scale, row = _STEPS / chances[s], s * _WIDTH
            lanes[np.uint64(row)] = np.floor(chances[np.uint16(s ^ a)] * scale + 0.5)
            lanes[np.uint64(row + 1)] = np.floor(chances[np.uint16(s ^ b)] * scale + 0.5)
            lanes[np.uint64(row + 2)] = np.floor(chances[np.uint16(s ^ c)] * scale + 0.5)
            lanes[np.uint64(row + 3)] = np.floor(chances[np.uint16(s ^ d)] * scale + 0.5)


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


# An error with pattern u moves a tube's distribution along d_u(s) = (P(s + u) − P(s))/2.
#
# Sums over all patterns with these directions are convolutions, so none of them is ever written out.


def inner_products(chances: Floats, patterns: Array, others: Floats) -> tuple[Floats, Floats]:
    """Σ_s x(s) d_u(s)/P(s) as [x, u]: for each of the directions themselves, and for each of the `others`."""
    products = np.empty((len(patterns) + len(others), len(patterns)))
    _fill_products(chances, patterns, others, products)
    gram = products[: len(patterns)]
    return (gram + gram.T) / 2, products[len(patterns) :]


@kernel
def _fill_products(chances: Floats, patterns: Array, others: Floats, products: Floats) -> None:
    spectrum, inverses, ratios = spectrum_of(chances), 1 / chances, _aligned_empty(len(chances))
    for row in range(len(products)):
        if row < len(patterns):
            shifted_product(chances, patterns[row], inverses, ratios)
            for s in range(len(ratios)):
                ratios[s] = (ratios[s] - 1) / 2
        else:
            for s in range(len(ratios)):
                ratios[s] = others[row - len(patterns), s] * inverses[s]
        convolve(ratios, spectrum)
        for column, pattern in enumerate(patterns):
            products[row, column] = (ratios[pattern] - ratios[0]) / 2


@kernel
def take_away(chances: Floats, patterns: Array, amounts: Floats, rows: Floats) -> None:
    """Each row loses Σ_u amounts[row, u] d_u."""
    spectrum, moved = spectrum_of(chances), _aligned_empty(len(chances))
    for row in range(len(rows)):
        moved.fill(0)
        for column, pattern in enumerate(patterns):
            moved[pattern] += amounts[row, column] / 2
            moved[0] -= amounts[row, column] / 2
        convolve(moved, spectrum)
        for s in range(len(moved)):
            rows[row, s] -= moved[s]


@kernel
def spectrum_of(chances: Floats) -> Floats:
    """As `convolve` takes it."""
    spectrum = chances / len(chances)
    transform(spectrum)
    return spectrum


@kernel
def list_bursts(
    windows: Array,
    starts: Array,
    holders: Array,
    life_of: Array,
    round_of: Array,
    view_starts: Array,
    bases: Array,
    facts: Array,
) -> None:
    """Counts them, and lists them if there is room."""
    patterns, touched = np.zeros(len(life_of), np.uint16), np.empty(len(life_of) + 1, np.int64)
    basis, view = np.zeros(windows.shape[1], np.uint16), 0
    for window in range(len(windows)):
        count = 0
        for bit in range(windows.shape[1]):
            for pauli in holders[starts[windows[window, bit]] : starts[windows[window, bit] + 1]]:
                if patterns[pauli] == 0:
                    touched[count], count = pauli, count + 1
                patterns[pauli] |= 1 << bit
        seen, place, earlier = np.sort(touched[:count]), -1, -1
        for begin in range(count):
            life, first = life_of[seen[begin]], round_of[seen[begin]]
            if begin == 0 or life_of[seen[begin - 1]] != life:
                place, earlier = place + 1, -1
            if first == earlier:
                continue
            basis.fill(0)
            for end in range(begin, count):
                _extend(basis, patterns[seen[end]])
                is_last = end + 1 == count or life_of[seen[end + 1]] != life
                gap = 0 if is_last else round_of[seen[end + 1]] - round_of[seen[end]]
                if is_last or gap:
                    if view < len(bases):
                        bases[view] = basis
                        facts[view, 0], facts[view, 1], facts[view, 2] = life, place, first - earlier
                        facts[view, 3], facts[view, 4] = round_of[seen[end]] - first, gap
                    view += 1
                if is_last:
                    break
            earlier = first
        for pauli in seen:
            patterns[pauli] = 0
        view_starts[window + 1] = view


@kernel
def _extend(basis: Array, pattern: int) -> None:
    """Its rows come first, and each lacks the leading bits of those before it."""
    for row in range(len(basis)):
        if basis[row] == 0:
            basis[row] = pattern
            return
        pattern = min(pattern, pattern ^ basis[row])


@kernel
def burst_directions(bases: Array, places: Array, slopes: Floats, chances: Floats, rows: Floats) -> None:
    spectrum = spectrum_of(chances)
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
