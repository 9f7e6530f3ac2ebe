"""The page of `verify --report`."""

from collections.abc import Sequence

from qecid.identify.pages import (
    Bar,
    Page,
    Part,
    bar_plot,
    confusion_section,
    facts,
    geometry_of,
    graph_section,
    input_lines,
    section,
    table,
)
from qecid.identify.text import exact_text
from qecid.identify.verifier.answers import range_text
from qecid.identify.verifier.evidence import Evidence, listed
from qecid.identify.verifier.report import summary


def verdict_page(result: Evidence) -> Page:
    groups = result.together or result.confused
    products, learnable, cut = listed(result)
    combinations = [(c.expression, "" if c.value is None else f"{c.value:.6g}") for c in learnable]
    differences = result.twin.differences.items() if result.twin else ()
    parts: list[Part] = [
        facts(
            [
                *input_lines(result.model, result.inputs),
                *summary(result),
                *(("Note", note) for note in cut),
                *(("Warning", warning) for warning in result.warnings),
            ]
        ),
        section(
            "By kind of gate",
            "How many rates the syndromes give exactly, only within a range, or not at all.",
            table(["noise", "exact", "bounded", "invisible"], [[*vars(kind).values()] for kind in result.by_gate]),
        ),
        _picture(result, groups),
        section(
            "Rates that always act together" if result.together else "Confused rates",
            "The rates of a group can only be learned together.",
            table(
                ["group", "rates", "names"], [(n, len(group), ", ".join(group)) for n, group in enumerate(groups, 1)]
            ),
        ),
        section(
            "Why",
            "Errors with one syndrome differ by an operator that has none. Checks count from 0, logical qubits from 1.",
            table(["reason", "product"], [(product.description, product.pauli) for product in products]),
        ),
        _ranges(result),
        section(
            "What can still be learned",
            "w(e) is the attenuation of e, about twice its rate.",
            table(["combination", "value"], combinations),
        ),
        section(
            "Twin",
            "Two exact sets of rates with the same syndrome distribution. They agree on all other rates.",
            table(["rate", "a", "b"], [(name, exact_text(a), exact_text(b)) for name, (a, b) in differences]),
        ),
    ]
    return Page(result.verdict.replace("-", " ").capitalize(), result.identifiable, parts)


def _picture(result: Evidence, groups: Sequence[Sequence[str]]) -> Part:
    """Without a verdict there is nothing to mark."""
    if result.verdict == "undecided" or not (result.identifiable or result.unidentifiable):
        return ""
    if geometry := geometry_of(result.model):
        return confusion_section(result.model, geometry, result.unidentifiable, result.invisible, groups)
    return graph_section(result.model, set(result.unidentifiable))


def _ranges(result: Evidence) -> Part:
    ranges, point = result.ranges or (), result.point or {}
    bars = [Bar(one.name, one.low, one.high, given=float(point[one.name])) for one in ranges]
    rows = [
        (
            bar.name,
            f"{bar.given:.4g}",
            f"{bar.low:.4g}",
            f"{bar.high:.4g}",
            "" if one.sharp else range_text(one.low, one.high, False, one.reached),
        )
        for bar, one in zip(bars, ranges, strict=True)
    ]
    return section(
        "Ranges",
        "The least and the greatest value that the syndromes allow each rate that cannot be learned.",
        bar_plot(bars),
        table(["name", "given", "least", "greatest", "note"], rows),
    )
