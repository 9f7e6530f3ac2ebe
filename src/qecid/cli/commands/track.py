"""`qecid track`."""

import codecs
import csv
import json as json_module
import sys
from contextlib import ExitStack
from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Init, Json, Report, ShotFiles, read_model, read_shot_options, read_threads
from qecid.cli.outputs import Outputs, one_output_at_most, open_output
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.text import csv_cell, files_among, printable


@takes(read_model, read_shot_options, read_threads)
def track(
    model: NoiseModel,
    source: ShotFiles,
    memory: Annotated[float, Option(metavar="N", help="A shot's weight falls by 1/e over N later shots.")] = 10_000,
    every: Annotated[int, Option(metavar="N", help="Shots between updates.")] = 1000,
    init: Init = None,
    stderr: Annotated[bool, Option("--stderr", help="Also a column stderr(NAME) for each rate.")] = False,
    out: Annotated[str | None, Option(metavar="FILE", help="Write here instead of to standard output.")] = None,
    report: Report = None,
    json: Json = False,
) -> int:
    """Follow drifting rates through a stream of shots: one CSV row for each update, as it comes."""
    from qecid import estimator

    one_output_at_most(out or "-", report)
    snapshots = estimator.track(model, source[0], memory=memory, every=every, init=init, reading=source[1])
    with Outputs(report) as outputs, ExitStack() as stack:
        file = open_output(stack, out)
        if report:
            from qecid.estimator.outcomes import History
            from qecid.estimator.pages import tracking_page

            history = History()
        stream = codecs.getwriter("utf-8")(file) if file else sys.stdout
        table = csv.writer(stream, lineterminator="\n")
        for number, snapshot in enumerate(snapshots):
            values: dict[str, float | None] = {**snapshot.rates, **snapshot.combinations}
            errors = {f"stderr({name})": error for name, error in snapshot.stderr.items()} if stderr else {}
            if number == 0:
                terminal.tell_what_was_read(model)
                terminal.tell_remarks((), snapshot.warnings)
            if json:
                head = f'{{"format_version": 1, "read": {json_module.dumps(model.describe())}, "updates": [\n'
                update = {"shots": snapshot.shots, "rates": snapshot.rates, "combinations": snapshot.combinations}
                update |= {"stderr": snapshot.stderr} if stderr else {}
                stream.write((",\n" if number else head) + json_module.dumps(update))
            else:
                if number == 0:
                    table.writerow(
                        ["shots", *(csv_cell(printable(name)) for name in values | errors), "format_version"]
                    )
                table.writerow(
                    [snapshot.shots, *("" if x is None else f"{x:.6g}" for x in (values | errors).values()), 1]
                )
            stream.flush()
            if report:
                history.add(snapshot)
        stream.write("\n]}\n" if json else "")
        stack.close()
        outputs.write(report, lambda: tracking_page(model, history, memory, files_among(source[0], init)).html())
    return outputs.exit_code or exits.DONE
