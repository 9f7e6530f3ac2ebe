"""`qecid predict`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import (
    At,
    Full,
    Json,
    Method,
    Report,
    Rounds,
    Scheduler,
    ShotFiles,
    read_model,
    read_shot_options,
    read_threads,
)
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.text import is_standard_output


@takes(read_model, read_shot_options, read_threads)
def predict(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    at: At = None,
    method: Method = "auto",
    shots: Annotated[
        int | None, Option(metavar="N", min=1, max=10**15, help="How many to simulate, where needed. Default: 100,000.")
    ] = None,
    seed: Annotated[int, Option(metavar="S")] = 0,
    budget: Annotated[bool, Option("--budget", help="Also each rate's share of the logical errors.")] = False,
    rounds: Rounds = None,
    report: Report = None,
    scheduler: Scheduler = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Predict the logical error rate without observables: from the shots in --in, or from simulated ones."""
    from qecid import estimator

    result = estimator.predict(
        model,
        source[0] or None,
        at=at,
        method=method,
        samples=shots,
        seed=seed,
        budget=budget,
        rounds=rounds,
        scheduler=scheduler,
        reading=source[1],
    )
    outputs.fill(report, result.to_html)
    terminal.tell_remarks((), result.warnings)
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json())
        elif not is_standard_output(report):
            terminal.show(result.report(full=full))
    return exits.DONE
