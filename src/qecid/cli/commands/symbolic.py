"""`qecid symbolic`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Json, read_model
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.errors import one_of
from qecid.identify.noise import tie_warnings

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
    from qecid import proofs
    from qecid.proofs.typesetting import equations

    wanted = [one_of(what, _OBJECTS, "object to --show") for what in show or ("det", "singular")]
    result = proofs.symbolic(model, equal_rates=equal_rates)
    sections = {what: list(equations(result, what, latex=latex)) for what in wanted}
    terminal.tell_remarks(model.notes if json else (), tie_warnings(model))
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
