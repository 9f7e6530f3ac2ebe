"""`qecid reproduce`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Json, Scheduler, read_threads
from qecid.cli.parsing import Argument, Option, takes


@takes(read_threads)
def reproduce(
    figures: Annotated[
        list[str] | None,
        Argument(
            metavar="[FIGURE]...", help="logical-error, mse-by-level, data-size, measurement-noise. Default: all."
        ),
    ] = None,
    out: Annotated[str, Option(metavar="DIR", help="For the plots, the tables and the checkpoint.")] = "qecid-figures",
    quick: Annotated[bool, Option("--quick", help="Fewer runs and levels: about a minute.")] = False,
    seed: Annotated[int, Option(metavar="S")] = 0,
    scheduler: Scheduler = None,
    json: Json = False,
) -> int:
    """Run the paper's experiments. Run it again to resume."""
    from qecid import estimator

    def tell_when_done(name: str, done: int, total: int) -> None:
        if done == total:
            terminal.tell(f"{name}: all {total:,} tasks are done")

    tables = estimator.reproduce(
        *figures or (), out=out, quick=quick, seed=seed, scheduler=scheduler, progress=tell_when_done
    )
    if json:
        terminal.show_json({"format_version": 1, "figures": tables})
    else:
        terminal.show("\n".join(f"Wrote {out}/{name}.png and {name}.csv" for name in tables))
    return exits.DONE
