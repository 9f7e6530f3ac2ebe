"""The sets of qubits that `weight` and `within` name."""

from collections.abc import Iterator
from contextlib import suppress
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
    """The sets of 2 to `weight` qubits, the smaller first. Each round also has `lighter` other errors."""
    regions = _regions(code, within)
    count, fitting, is_exact = _count_errors(regions, weight, rounds, lighter)
    if count > limits.ERRORS:
        shown = "more than 10^18" if count > _TOO_MANY_TO_SAY else f"{'at least ' * (not is_exact)}{count:,}"
        remedy = f"The largest weight that fits is {fitting}" if lighter * rounds <= limits.ERRORS else "No weight fits"
        # Another way is offered only if it is known to fit.
        with suppress(TooLargeError):
            if within == "all" and _count_errors(_regions(code, "checks"), weight, rounds, lighter)[0] <= limits.ERRORS:
                remedy += "; or use --within checks"
        if is_exact and (most_rounds := limits.ERRORS // (count // rounds)):
            remedy += f"; or use a smaller --repeat, of at most {most_rounds}"
        raise TooLargeError(f"too large: {shown} errors, and the limit is {limits.ERRORS:,}. {remedy}.")
    return [members for size in _sizes(regions, weight) for members in sorted(set(_subsets(regions, size)))]


def _regions(code: StabilizerCode, within: str) -> list[tuple[int, ...]]:
    n = code.num_qubits
    if within == "all":
        return [tuple(range(n))]
    return list({tuple(sorted({column % n for column in row})) for row in gf2.supports(code.check_matrix)})


def _sizes(regions: list[tuple[int, ...]], weight: int) -> range:
    return range(2, min(weight, max(map(len, regions))) + 1)


def _count_errors(regions: list[tuple[int, ...]], weight: int, rounds: int, lighter: int) -> tuple[int, int, bool]:
    """The errors of all rounds, the largest weight that fits, and whether the count is exact or a lower bound."""
    count, fitting, is_exact = lighter * rounds, 1, True
    for size in _sizes(regions, weight):
        found, is_whole = _count(regions, size, room=(limits.ERRORS - count) // (rounds * 3**size))
        count, is_exact = count + rounds * 3**size * found, is_exact and is_whole
        fitting += count <= limits.ERRORS
        if count > _TOO_MANY_TO_SAY:
            return count, fitting, False
    return count, fitting, is_exact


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
        limits.require(listed, _SETS_TO_LIST, "sets of qubits within checks", "Use a lower --weight.")
    return len(found), True
