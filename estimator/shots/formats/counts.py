"""Shots as strings of bits, and how often each came."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from qecid.estimator.shots.formats.layout import Layout, Packed, pack
from qecid.identify import InputError, limits
from qecid.identify.errors import quoted

FROM_COUNTS = "The shots are counts, which have no order."
BY_ROUNDS = "Each shot was read as rounds × checks, one round after the other."


def repeated(
    counts: Iterable[tuple[str, object, str]], layout: Layout, chunk: int, *, as_keys: bool = True
) -> Iterator[Packed]:
    """The shots that (bits, count, place) stand for. Bits written as one key may be reversed."""
    side = "rightmost" if layout.reverse_counts else "leftmost; --reverse-counts makes it the rightmost"
    layout.notes.add(FROM_COUNTS)
    if as_keys:
        layout.notes.add(f"In the counts, bit 0 is the {side}.")
    rows, repeats = [], []
    for text, count, place in counts:
        bits = text.replace(" ", "")
        require_bits(bits, layout, place)
        if re.fullmatch(r"[1-9][0-9]{0,2}\.000", str(count)):
            raise InputError(f"{place}: the point in {quoted(count)} may mark thousands. Write counts without one.")
        if not re.fullmatch(r"[0-9]{1,30}(\.0*)?", str(count)):
            raise InputError(f"{place}: a count is a whole number of shots, not {quoted(count)}.")
        rows.append(bits[::-1] if layout.reverse_counts and as_keys else bits)
        repeats.append(int(str(count).partition(".")[0]))
    limits.require(
        sum(repeats) * layout.num_bytes, limits.COUNTED_BYTES, "bytes of shots in counts", "Use fewer shots."
    )
    packed, ends = from_strings(rows, layout), np.cumsum(repeats)
    for start in range(0, sum(repeats), chunk):
        yield packed[np.searchsorted(ends, np.arange(start, min(start + chunk, ends[-1])), side="right")]


def require_bits(bits: str, layout: Layout, place: str) -> None:
    if re.search("[^01]", bits) or not bits:
        raise InputError(f"{place}: expected {layout.describe()} as 0 and 1, found {quoted(bits)}.")
    if len(bits) != layout.width:
        raise InputError(f"{place}: expected {layout.describe()}, found {len(bits)} bits. {layout.hint(len(bits))}")


def from_strings(rows: list[str], layout: Layout) -> Packed:
    return pack(np.frombuffer("".join(rows).encode(), np.uint8).reshape(-1, layout.width) & 1)
