"""`qecid prove`."""

from collections import Counter
from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Json
from qecid.cli.parsing import Argument


def prove(
    claims: Annotated[list[str] | None, Argument(metavar="[CLAIM]...", help="Default: all.")] = None,
    json: Json = False,
) -> int:
    """Check the paper's claims by computing them. Exits with 1 if one fails."""
    from qecid import proofs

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
