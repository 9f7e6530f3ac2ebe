"""The page of `verify --report`."""

from qecid.cli.html.graph import graph_section
from qecid.cli.html.page import facts, page, section, table
from qecid.identify import Verification
from qecid.identify.text import exact_text
from qecid.identify.verifier import summary


def verdict_page(result: Verification) -> str:
    groups = [(len(group), ", ".join(group)) for group in result.confused]
    combinations = [(c.expression, "" if c.value is None else f"{c.value:.6g}") for c in result.combinations]
    differences = result.twin.differences.items() if result.twin else ()
    marked = {name for group in result.confused for name in group} | set(result.invisible)
    parts = [
        facts(summary(result)),
        graph_section(result.model, marked or set(result.unidentifiable)),
        section(
            "Confused rates", "The rates of a group can only be learned together.", table(["rates", "names"], groups)
        ),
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
    return page(result.verdict.replace("-", " ").capitalize(), result.identifiable, parts)
