"""Reads letters and ranges where a size, a weight or a number of rounds would stand."""

import re
from collections.abc import Sequence

from qecid.identify import limits
from qecid.identify.codes import is_built_in, is_letter, written_sizes
from qecid.identify.errors import InputError, as_count, quoted
from qecid.identify.targets import Counts

_RANGE = re.compile(r"\s*([0-9]{1,9})\s*\.\.\s*([0-9]{1,9})\s*")


def sizes_in(target: object) -> list[str]:
    return written_sizes(target) if isinstance(target, str) and is_built_in(target) else []


def has_letter(target: object) -> bool:
    return any(map(is_letter, sizes_in(target)))


def is_table(target: object, *counts: object) -> bool:
    return any(".." in size for size in sizes_in(target)) or any(map(_is_several, counts))


def _is_several(counts: object) -> bool:
    return ".." in counts if isinstance(counts, str) else isinstance(counts, Sequence)


def parse_range(text: str, what: str) -> range:
    """Both ends count."""
    if not (ends := _RANGE.fullmatch(text)):
        raise InputError(f"{what} takes a whole number or a range like 3..7, not {quoted(text)}.")
    low, high = map(int, ends.groups())
    if low > high:
        raise InputError(f"the range {low}..{high} is empty. Write {high}..{low}.")
    limits.require(high - low + 1, limits.TABLE_ROWS, "rows", "Use a shorter range.")
    return range(low, high + 1)


def listed(counts: Counts, flag: str) -> list[int]:
    if not _is_several(counts):
        return [as_count(counts, flag)]
    several = parse_range(counts, flag) if isinstance(counts, str) else counts
    assert not isinstance(several, int)
    limits.require(len(several), limits.TABLE_ROWS, "rows", "Use a shorter range.")
    if not several:
        raise InputError(f"{flag} was given no number.")
    return sorted({as_count(count, flag) for count in several})
