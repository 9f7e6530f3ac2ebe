"""A theorem about every size of a code, in words and in LaTeX. Its page is in `sizes_page.py`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import count, product, takewhile
from typing import TYPE_CHECKING

from qecid.model.built_in_codes import Polynomial
from qecid.model.records import CodeNoise
from qecid.reports import latex

if TYPE_CHECKING:
    from qecid.identify.sizes import Box, Case, Sizes

_LONGEST_LISTED_RUN = 4
"""A longer row of exceptional sizes is written by its two ends, rather than one by one."""


def statement(
    letters: Sequence[str],
    is_identifiable: Mapping[Sizes, bool],
    bounds: Sizes,
    boxes: Callable[[Mapping[Sizes, bool], Sizes], list[Box]],
) -> str:
    """State the verdict of the large sizes and its exceptions, as in "identifiable for all L ≥ 3, and not for L =
    2".

    `letters` name the one or two sizes. `is_identifiable` has the verdict at each size up to `bounds`, where a size at
    its bound stands for all from there on. `boxes` is the verifier's function that partitions a set of sizes into
    ranges.
    """
    usual = is_identifiable[bounds]
    least = min(is_identifiable)[0]
    named = ", ".join(letters)
    unusual = {sizes: True for sizes, verdict in is_identifiable.items() if verdict != usual}
    if usual and len(letters) == 1 and unusual and len(unusual) == max(unusual)[0] - least + 1:
        ((span,),) = boxes(unusual, bounds)
        return f"identifiable for all {named} ≥ {least + len(unusual)}, and not for {span.text(named)}"
    text = f"{'identifiable for all' if usual else 'not identifiable for any'} {named} ≥ {least}"
    if not unusual:
        return text
    lines = _whole_lines(letters, unusual, least, bounds) if len(letters) > 1 else {}
    rest = {sizes: True for sizes in unusual if not any(sizes in line for line in lines.values())}
    pieces = sorted(boxes(rest, bounds), key=lambda box: [span.low for span in box])
    conditions = [*lines, *(_condition(letters, box) for box in pieces if not _is_a_run(box))]
    points = _points([box for box in pieces if _is_a_run(box)])
    places = [f"where {' or '.join(conditions)}"] if conditions else []
    if points:
        places.append(f"at {points}")
    return f"{text} except {', and '.join(places)}"


def _whole_lines(
    letters: Sequence[str], unusual: Mapping[Sizes, bool], least: int, bounds: Sizes
) -> dict[str, set[Sizes]]:
    """Find the values of one letter that are exceptions whatever the other is. Map each condition to its sizes."""
    lines: dict[str, set[Sizes]] = {}
    for axis, letter in enumerate(letters):
        others = range(least, bounds[1 - axis] + 1)
        of_values: dict[int, set[Sizes]] = {
            value: {(other, value) if axis else (value, other) for other in others}
            for value in range(least, bounds[axis])
        }
        whole = {value: line for value, line in of_values.items() if line <= unusual.keys()}
        first = list(takewhile(whole.__contains__, count(least)))
        if len(first) > 1:
            lines[f"{letter} ≤ {first[-1]}"] = {sizes for value in first for sizes in whole.pop(value)}
        lines |= {f"{letter} = {value}": line for value, line in whole.items()}
    return lines


def _is_a_run(box: Box) -> bool:
    """Say whether a box is a finite row or column in the plane of two sizes."""
    return len(box) == 2 and all(span.high for span in box) and any(span.low == span.high for span in box)


def _condition(letters: Sequence[str], box: Box) -> str:
    """Write a box as a condition on the letters."""
    text = " and ".join(span.text(letter) for letter, span in zip(letters, box, strict=True))
    return f"({text})" if len(box) > 1 else text


def _points(runs: Sequence[Box]) -> str:
    """List the sizes of the runs in order, one by one unless a run is long."""
    pieces: list[tuple[Sizes, ...]] = []
    for run in runs:
        points = list(product(*(range(span.low, (span.high or 0) + 1) for span in run)))
        pieces += [(points[0], points[-1])] if len(points) > _LONGEST_LISTED_RUN else [(point,) for point in points]
    return ", ".join(" to ".join(f"({first},{second})" for first, second in piece) for piece in sorted(pieces))


def case_rows(cases: Sequence[Case]) -> list[tuple[str, ...]]:
    """Give a row of cells for each case: its sizes, its verdict and its rank."""
    return [
        (case.sizes_text(), case.verdict.replace("-", " "), f"rank {case.rank.text()} of {case.parameters.text()}")
        for case in cases
    ]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Join each row's cells into a line, padded so that the columns line up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def family_in_latex(family: str, sides: tuple[str | int, str | int], a: Polynomial, b: Polynomial) -> str:
    """Name the toric code, or the bivariate bicycle code of the polynomials `a` and `b`, on a torus of these sides."""
    torus = rf"${sides[0]} \times {sides[1]}$ torus"
    if family == "toric":
        return f"the toric code on an {torus}"
    return f"the bivariate bicycle code with $A = {_in_latex(a)}$ and $B = {_in_latex(b)}$ on the {torus}"


def _in_latex(polynomial: Polynomial) -> str:
    terms = (
        "".join(
            letter if power == 1 else f"{letter}^{{{power}}}" for letter, power in zip("xy", term, strict=True) if power
        )
        for term in polynomial
    )
    return " + ".join(term or "1" for term in terms) or "0"


def theorem_in_latex(subject: str, noise: CodeNoise, claimed: str, cases: Sequence[Case]) -> str:
    """Write a theorem for a paper: the `claimed` statement about the `subject`, and a table of its cases.

    The last of the cases must be that of the large sizes.
    """
    large = cases[-1]
    rows = [
        (
            *(latex.formula(span.text(letter)) for letter, span in case.sizes.items()),
            "yes" if case.verdict == "identifiable" else "no",
            latex.formula(case.rank.text()),
            latex.formula(case.parameters.text()),
        )
        for case in cases
    ]
    return (
        f"For {subject}, with {noise.text()}, the error rates are {latex.with_formulas(claimed)}.\n"
        "This holds wherever all Pauli eigenvalues of the noise are positive.\n"
        f"For {latex.with_formulas(large.sizes_text())} the syndromes determine {rows[-1][-2]} combinations of the "
        f"{rows[-1][-1]} rates.\n\n"
        + latex.tabular([*(f"${letter}$" for letter in large.sizes), "identifiable", "rank", "rates"], rows)
    )
