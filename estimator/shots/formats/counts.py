"""Shots as strings of bits, and how often each came."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from qecid.estimator.shots.formats.layout import Layout, Packed, pack
from qecid.identify import InputError, limits
from qecid.identify.errors import quoted
from qecid.identify.text import try_parse_number

REVERSED = "bit 0 is the rightmost."
FROM_COUNTS = "The shots are counts, which have no order."


def repeated(
    counts: Iterable[tuple[str, object, str]], layout: Layout, chunk: int, *, as_keys: bool = True
) -> Iterator[Packed]:
    """The shots that (bits, count, place) stand for. Bits written as one key may be reversed."""
    layout.notes.add(FROM_COUNTS)
    if as_keys:
        layout.notes.add(note_on_bit_order("the counts", layout))
    rows, repeats = [], []
    for text, count, place in counts:
        bits = text.replace(" ", "")
        require_bits(bits, layout, place)
        rows.append(bits[::-1] if layout.reverse_counts and as_keys else bits)
        repeats.append(_whole_count(str(count), place, layout))
    limits.require(
        sum(repeats) * layout.num_bytes, limits.COUNTED_BYTES, "bytes of shots in counts", "Use fewer shots."
    )
    packed, ends = from_strings(rows, layout), np.cumsum(repeats)
    for start in range(0, sum(repeats), chunk):
        yield packed[np.searchsorted(ends, np.arange(start, min(start + chunk, ends[-1])), side="right")]


def note_on_bit_order(strings: str, layout: Layout) -> str:
    side = REVERSED if layout.reverse_counts else "bit 0 is the leftmost; --reverse-counts makes it the rightmost."
    return f"In {strings}, {side}"


def _whole_count(text: str, place: str, layout: Layout) -> int:
    if re.fullmatch(r"[1-9][0-9]{0,2}\.000", text):
        raise InputError(f"{place}: the point in {quoted(text)} may mark thousands. Write counts without one.")
    if re.fullmatch(r"[0-9]{1,30}(\.0*)?", text):
        return int(text.partition(".")[0])
    with_exponent = re.fullmatch(r"\+?[0-9]+(?:[.,]([0-9]*))?[eE]\+?([0-9]{1,3})", text)
    number = try_parse_number(text) if with_exponent else None
    if with_exponent is None or number is None or number.denominator != 1:
        raise InputError(f"{place}: a count is a whole number of shots, not {quoted(text)}.")
    if int(with_exponent[2]) > len(with_exponent[1] or ""):
        layout.notes.add(
            "Some counts have an exponent and too few digits to be sure of their last. They were taken as exact."
        )
    return int(number)


def require_bits(bits: str, layout: Layout, place: str) -> None:
    if re.search("[^01]", bits) or not bits:
        raise InputError(f"{place}: expected {layout.describe()} as 0 and 1, found {quoted(bits)}.")
    if len(bits) != layout.width:
        raise InputError(f"{place}: expected {layout.describe()}, found {len(bits)} bits. {layout.hint(len(bits))}")


def from_strings(rows: list[str], layout: Layout) -> Packed:
    return pack(np.frombuffer("".join(rows).encode(), np.uint8).reshape(-1, layout.width) & 1)
