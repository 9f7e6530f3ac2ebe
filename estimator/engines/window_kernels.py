"""The compiled loops over windows."""

import numpy as np

from qecid.estimator.engines.window_cover import Cover
from qecid.estimator.numerics import vectors
from qecid.estimator.numerics.compiling import Array, Floats, kernel

# Transforms, shifts and convolutions of functions on a window's patterns, where a sum of patterns is their XOR.


_WIDTH = vectors.WIDTH
_SIGNS = np.array([[-1 if lane & bit else 1 for lane in range(_WIDTH)] for bit in (1, 2, 4)], float).ravel()


@kernel
def transform(values: Array) -> None:
    """Walsh-Hadamard, in place, three bits of the index at a time."""
    size, stride = len(values), 1
    if size >= _WIDTH:
        _within_vectors(values)
        stride = _WIDTH
    while 8 * stride <= size:
        for block in range(0, size, 8 * stride):
            for start in range(block, block + stride, _WIDTH):
                _among_eight_vectors(values, start, stride)
        stride *= 8
    while stride < size:
        for block in range(0, size, 2 * stride):
            for i in range(block, block + stride):
                values[i], values[i + stride] = values[i] + values[i + stride], values[i] - values[i + stride]
        stride *= 2


@kernel
def _within_vectors(values: Array) -> None:
    signs = _SIGNS.astype(values.dtype)
    first, second, third = vectors.load(signs, 0), vectors.load(signs, _WIDTH), vectors.load(signs, 2 * _WIDTH)
    for start in range(0, len(values), _WIDTH):
        x = vectors.load(values, start)
        x = x * first + vectors.swapped(x, 1)
        x = x * second + vectors.swapped(x, 2)
        vectors.store(values, start, x * third + vectors.swapped(x, 4))


@kernel
def _among_eight_vectors(values: Array, start: int, stride: int) -> None:
    low, high = _among_four(values, start, stride), _among_four(values, start + 4 * stride, stride)
    for row in range(4):
        vectors.store(values, start + row * stride, low[row] + high[row])
        vectors.store(values, start + (row + 4) * stride, low[row] - high[row])


@kernel
def _among_four(values: Array, start: int, stride: int) -> tuple[Array, Array, Array, Array]:
    a, b = vectors.load(values, start), vectors.load(values, start + stride)
    c, d = vectors.load(values, start + 2 * stride), vectors.load(values, start + 3 * stride)
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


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
        x = vectors.load(left, start ^ (pattern & -_WIDTH))
        x = vectors.swapped(x, 1) if pattern & 1 else x
        x = vectors.swapped(x, 2) if pattern & 2 else x
        x = vectors.swapped(x, 4) if pattern & 4 else x
        vectors.store(out, start, x * vectors.load(right, start))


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
    work = vectors.aligned_empty(4 * size).reshape(4, size)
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
    work, single = vectors.aligned_empty(2 * size).reshape(2, size), np.empty((4, size), np.float32)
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
            _weighted_sum(row, flat_sums, out[v])


@kernel
def _weighted_sum(weights: Array, rows: Array, out: Array) -> None:
    """out = weights @ rows, which come flat. The sums of sixteen columns at a time stay in registers."""
    width, wide = len(out), len(out) // (2 * _WIDTH) * 2 * _WIDTH
    for start in range(0, wide, 2 * _WIDTH):
        left = right = vectors.repeated(np.float32(0))
        for row in range(len(weights)):
            weight, at = vectors.repeated(weights[row]), row * width + start
            left, right = left + weight * vectors.load(rows, at), right + weight * vectors.load(rows, at + _WIDTH)
        vectors.store(out, start, left)
        vectors.store(out, start + _WIDTH, right)
    out[wide:] = 0
    for row in range(len(weights) if wide < width else 0):
        for k in range(wide, width):
            out[k] += weights[row] * rows[row * width + k]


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
    spectrum, chances = vectors.aligned_empty(size), vectors.aligned_empty(size)
    table, sums = vectors.aligned_empty(size * _WIDTH), np.empty(_WIDTH)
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
    """Four sums run side by side, so that no addition waits for the one before."""
    a = b = c = d = vectors.repeated(0.0)
    for four in range(len(rows) // 4):
        at = 4 * four
        a, b = a + vectors.load(table, rows[at] * _WIDTH), b + vectors.load(table, rows[at + 1] * _WIDTH)
        c, d = c + vectors.load(table, rows[at + 2] * _WIDTH), d + vectors.load(table, rows[at + 3] * _WIDTH)
    for at in range(len(rows) // 4 * 4, len(rows)):
        a = a + vectors.load(table, rows[at] * _WIDTH)
    vectors.store(sums, 0, (a + b) + (c + d))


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
    spectrum, inverses, ratios = spectrum_of(chances), 1 / chances, vectors.aligned_empty(len(chances))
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
    spectrum, moved = spectrum_of(chances), vectors.aligned_empty(len(chances))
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
