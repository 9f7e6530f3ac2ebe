"""Reads letters and ranges where a size, a weight or a number of rounds would stand."""

import re
from collections.abc import Sequence

from qecid.identify import limits
from qecid.identify.codes import is_built_in, is_letter, written_sizes
from qecid.identify.errors import InputError, as_count, quoted
from qecid.identify.formats import listed_experiments
from qecid.identify.targets import Counts

_RANGE = re.compile(r"\s*([0-9]{1,1000})\s*\.\.\s*([0-9]{1,1000})\s*")


def sizes_in(target: object) -> list[str]:
    return written_sizes(target) if isinstance(target, str) and is_built_in(target) else []


def has_letter(target: object) -> bool:
    return any(map(is_letter, sizes_in(target)))


def is_table(target: object, *counts: object) -> bool:
    return any(".." in size for size in sizes_in(target)) or any(map(_is_several, counts))


def refuse_sizes_among_experiments(target: object) -> None:
    """Several targets are experiments on one device, so each must be one code."""
    for source in listed_experiments(target) or ():
        if has_letter(source.target) or is_table(source.target):
            raise InputError(
                f"{quoted(source.target)} stands for many sizes, so it cannot be one of several targets, which are "
                "experiments on one device. Verify it in a command of its own, or give it one size."
            )


def _is_several(counts: object) -> bool:
    return ".." in counts if isinstance(counts, str) else isinstance(counts, Sequence)


def parse_range(text: str, what: str) -> range:
    """Both ends count."""
    if not (ends := _RANGE.fullmatch(text)):
        raise InputError(f"{what} takes a whole number or a range like 3..7, not {quoted(text)}.")
    low, high = map(int, ends.groups())
    if low > high:
        raise InputError(f"the range {low}..{high} is empty. Write {high}..{low}.")
    limits.require(high - low + 1, limits.TABLE_ROWS, "rows", f"Use a shorter range for {what}.")
    return range(low, high + 1)


def listed(counts: Counts, flag: str) -> list[int]:
    if not _is_several(counts):
        return [as_count(counts, flag)]
    several = parse_range(counts, flag) if isinstance(counts, str) else counts
    assert not isinstance(several, int)
    if not several:
        raise InputError(f"{flag} was given no number.")
    # `len` overflows on a very long range.
    length = several.index(several[-1]) + 1 if isinstance(several, range) else len(several)
    limits.require(length, limits.TABLE_ROWS, "rows", f"Use a shorter range for {flag}.")
    return sorted({as_count(count, flag) for count in several})
