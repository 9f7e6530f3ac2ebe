"""`qecid symbolic`, `qecid prove` and `qecid check`."""

from collections import Counter
from typing import Annotated

from typer import Argument, Option

from qecid import proofs
from qecid.cli import exits, terminal
from qecid.cli.options import Json, read_model, takes
from qecid.identify import NoiseModel
from qecid.identify.errors import one_of

_OBJECTS = ("m", "j", "jtilde", "det", "singular")


@takes(read_model)
def symbolic(
    model: NoiseModel,
    show: Annotated[
        list[str] | None,
        Option(metavar="WHAT", help="M, J, Jtilde, det or singular. Repeatable. Default: det and singular."),
    ] = None,
    equal_rates: Annotated[bool, Option("--equal-rates", help="Set every rate to p after differentiating.")] = False,
    latex: Annotated[bool, Option("--latex", help="Write LaTeX.")] = False,
    json: Json = False,
) -> int:
    """Print M(θ), J, J̃, the determinant or the singular set of a small model, factored."""
    from qecid.proofs.typesetting import equations

    wanted = [one_of(what, _OBJECTS, "object to --show") for what in show or ("det", "singular")]
    result = proofs.symbolic(model, equal_rates=equal_rates)
    sections = {what: list(equations(result, what, latex=latex)) for what in wanted}
    if json:
        terminal.show_json({"format_version": 1, "read": model.describe(), **sections})
        return exits.DONE
    comment = "% " if latex else ""
    terminal.show(comment + terminal.what_was_read(model).replace("\n", "\n" + comment))
    for what, pairs in sections.items():
        terminal.show("")
        if what == "singular":
            where = "where" if pairs else "along no hypersurface"
            terminal.show(f"{comment}The rank falls below its generic {result.generic_rank} {where}")
        for left, right in pairs:
            terminal.show(rf"\[ {left} = {right} \]" if latex else f"{left} = {right}")
    return exits.DONE


def prove(
    claims: Annotated[list[str] | None, Argument(metavar="[CLAIM]...", help="Default: all.")] = None,
    json: Json = False,
) -> int:
    """Check the paper's claims by computing them. Exits with 1 if one fails."""
    results = proofs.prove(*claims or ())
    statuses = Counter(result.status for result in results)
    if json:
        terminal.show_json({"format_version": 1, "claims": [result.to_json() for result in results]})
    else:
        terminal.show("\n\n".join(map(str, results)))
        terminal.show(
            f"\n{statuses['holds']} hold, {statuses['holds-with-correction']} hold with a correction, "
            f"{statuses['fails']} fail."
        )
    return exits.REFUTED if statuses["fails"] else exits.DONE


def check(file: Annotated[str, Argument(metavar="FILE")], json: Json = False) -> int:
    """Check a certificate without the rank engines. Exits with 0 if it proves its verdict, whichever that is."""
    result = proofs.check(file)
    if json:
        terminal.show_json(result.to_json())
    elif result.valid:
        terminal.show(f"Read        a certificate for {result.read}\nValid       {result.verdict}: {result.reason}")
    else:
        terminal.show(f"Rejected    {result.reason}")
    if not result.valid:
        return exits.REFUTED
    return exits.UNDECIDED if result.verdict == "undecided" else exits.DONE
