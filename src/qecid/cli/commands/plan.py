"""`qecid plan`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Ask, At, Full, Json, read_model, read_threads
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.errors import at_place
from qecid.identify.text import parse_rate


@takes(read_model, read_threads)
def plan(
    model: NoiseModel,
    at: At = None,
    precision: Annotated[str, Option(metavar="X", help="The relative standard error wanted, like 0.1 or 10%.")] = "10%",
    shots: Annotated[int | None, Option(metavar="N", help="Also give the standard errors after N shots.")] = None,
    samples: Annotated[int, Option(metavar="N", help="Simulated shots, for large models.")] = 100_000,
    seed: Annotated[int, Option(metavar="S")] = 0,
    ask: Ask = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Give Cramér-Rao bounds, and the shots needed for a wanted precision."""
    from qecid import estimator

    with at_place("--precision"):
        wanted = float(parse_rate(precision))
    result = estimator.plan(model, at=at, precision=wanted, shots=shots, samples=samples, seed=seed, ask=ask)
    terminal.tell_remarks((*model.notes, *result.notes) if json else (), result.warnings)
    if json:
        terminal.show_json(result.to_json())
    else:
        terminal.show(result.report(full=full))
    return exits.DONE
