"""`qecid check`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Ask, Json, TargetFlags, is_path, is_rates_file, read_target
from qecid.cli.parsing import Argument, Option, takes


def read_path(file: Annotated[str, Argument(metavar="CERTIFICATE", reads=is_path)]) -> str:
    return file


@takes(read_path, read_target)
def check(
    path: str,
    given: TargetFlags,
    at: Annotated[str | None, Option(metavar="RATES", help="As it was given to verify.", reads=is_rates_file)] = None,
    ask: Ask = None,
    json: Json = False,
) -> int:
    """Check a certificate without the rank engines; with a TARGET and its flags, also that it is about that.

    Exits with 0 if it proves what it says, whichever that is, with 1 if not, and with 3 if it says "undecided".
    """
    from qecid import proofs

    result = proofs.check(path, given.target, at=at, ask=ask, **given.options)
    terminal.tell_remarks(result.notes, ())
    if json:
        terminal.show_json(result.to_json())
    elif result.valid:
        terminal.show(f"Read        a certificate for {result.read}")
        if result.is_about_the_target:
            terminal.show("About       the given target")
        elif result.statement:  # the checker derives a family's model from its claim
            terminal.show(f"About       {result.about}")
        elif result.about:
            terminal.show(f"Unconfirmed it says that it is about {result.about}")
            terminal.show("            Give the target and its flags to confirm that.")
        for reason in (f"{result.statement or result.verdict}: {result.reason}", *result.answers):
            terminal.show(f"Valid       {reason}")
    else:
        terminal.show(f"Rejected    {result.reason}")
    if not result.valid:
        return exits.REFUTED
    return exits.UNDECIDED if result.is_undecided else exits.DONE
