"""`qecid check`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Json
from qecid.cli.parsing import Argument


def check(file: Annotated[str, Argument(metavar="FILE")], json: Json = False) -> int:
    """Check a certificate without the rank engines. Exits with 0 if it proves its verdict, whichever that is."""
    from qecid import proofs

    result = proofs.check(file)
    if json:
        terminal.show_json(result.to_json())
    elif result.valid:
        terminal.show(f"Read        a certificate for {result.read}\nValid       {result.verdict}: {result.reason}")
        for reason in result.answers:
            terminal.show(f"Valid       {reason}")
    else:
        terminal.show(f"Rejected    {result.reason}")
    if not result.valid:
        return exits.REFUTED
    return exits.UNDECIDED if result.verdict == "undecided" else exits.DONE
