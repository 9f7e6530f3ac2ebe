"""The sets of qubits that `weight` and `within` name."""

from collections.abc import Iterator
from itertools import combinations
from math import comb

from qecid.identify import gf2, limits
from qecid.identify.codes import StabilizerCode
from qecid.identify.errors import TooLargeError

WITHIN = ("checks", "all")
# Past this many, sets are not listed just to count them.
_SETS_TO_COUNT = 1_000_000
_SETS_TO_LIST = 30_000_000
_TOO_MANY_TO_SAY = 10**18


def sets_up_to(code: StabilizerCode, weight: int, within: str, *, rounds: int, lighter: int) -> list[tuple[int, ...]]:
    """Those of 2 to `weight` qubits, the smaller first. Each round also has `lighter` other errors."""
    n = code.num_qubits
    if within == "all":
        regions = [tuple(range(n))]
    else:
        regions = list({tuple(sorted({column % n for column in row})) for row in gf2.supports(code.check_matrix)})
    sizes = range(2, min(weight, max(map(len, regions))) + 1)
    count, fitting, is_exact = lighter * rounds, 1, True
    for size in sizes:
        found, is_whole = _count(regions, size, room=(limits.ERRORS - count) // (rounds * 3**size))
        count, is_exact = count + rounds * 3**size * found, is_exact and is_whole
        fitting += count <= limits.ERRORS
        if count > _TOO_MANY_TO_SAY:
            break
    if count > limits.ERRORS:
        shown = "more than 10^18" if count > _TOO_MANY_TO_SAY else f"{'at least ' * (not is_exact)}{count:,}"
        remedy = f"The largest weight that fits is {fitting}" if lighter * rounds <= limits.ERRORS else "No weight fits"
        others = ["--within checks"] * (within == "all") + ["a smaller --repeat"] * (rounds > 1)
        raise TooLargeError(
            f"too large: {shown} errors, and the limit is {limits.ERRORS:,}. {remedy}"
            + "".join(f"; or use {other}" for other in others)
            + "."
        )
    return [members for size in sizes for members in sorted(set(_subsets(regions, size)))]


def _subsets(regions: list[tuple[int, ...]], size: int) -> Iterator[tuple[int, ...]]:
    for region in regions:
        yield from combinations(region, size)


def _count(regions: list[tuple[int, ...]], size: int, room: int) -> tuple[int, bool]:
    """The number of distinct sets, and True; or a lower bound that is past `room`, and False."""
    regions = [region for region in regions if len(region) >= size]
    each = [comb(len(region), size) for region in regions]
    if len(each) == 1:
        return each[0], True
    if sum(each) <= _SETS_TO_COUNT:
        return len(set(_subsets(regions, size))), True
    found, listed = set[tuple[int, ...]](), 0
    for region, own in zip(regions, each, strict=True):
        if max(len(found), own) > room:
            return max(len(found), *each), False
        found.update(combinations(region, size))
        listed += own
        limits.require(listed, _SETS_TO_LIST, "sets of qubits within checks", "Use --within all, or list pairs.")
    return len(found), True
