"""`qecid track`."""

import codecs
import csv
import json as json_module
import sys
from collections.abc import Sequence
from typing import IO, Annotated, cast

from qecid.cli import exits, terminal
from qecid.cli.options import Init, Report, ShotFiles, read_model, read_shot_options, read_threads
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.text import csv_cell, files_among, is_standard_output, printable


@takes(read_model, read_shot_options, read_threads)
def track(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    memory: Annotated[float, Option(metavar="N", help="A shot's weight falls by 1/e over N later shots.")] = 10_000,
    every: Annotated[int, Option(metavar="N", help="Shots between updates.")] = 1000,
    init: Init = None,
    stderr: Annotated[bool, Option("--stderr", help="Also a column stderr(NAME) for each rate.")] = False,
    out: Annotated[str, Option(metavar="FILE", help="Write here instead of to standard output.", writes=True)] = "-",
    report: Report = None,
    json: Annotated[bool, Option("--json", help="Write one JSON document instead of CSV.")] = False,
) -> int:
    """Follow drifting rates through a stream of shots: one CSV row for each update, as it comes."""
    from qecid import estimator
    from qecid.estimator.outcomes import History

    snapshots = estimator.track(model, source[0], memory=memory, every=every, init=init, reading=source[1])
    stream = sys.stdout if is_standard_output(out) else codecs.getwriter("utf-8")(cast(IO[bytes], outputs[out]))
    table, history = csv.writer(stream, lineterminator="\n"), History()
    for number, snapshot in enumerate(snapshots):
        values: dict[str, float | None] = {**snapshot.rates, **snapshot.combinations}
        errors = {f"stderr({name})": error for name, error in snapshot.stderr.items()} if stderr else {}
        if number == 0:
            terminal.tell_what_was_read(model)
            terminal.tell_remarks(_columns_not_learned(snapshot.unidentifiable), snapshot.warnings)
        if json:
            update = {"shots": snapshot.shots, "rates": snapshot.rates, "combinations": snapshot.combinations}
            update |= {"stderr": snapshot.stderr} if stderr else {}
            stream.write((",\n" if number else _json_head(model, snapshot.unidentifiable)) + json_module.dumps(update))
        else:
            if number == 0:
                table.writerow(["shots", *(csv_cell(printable(name)) for name in values | errors), "format_version"])
            table.writerow([snapshot.shots, *("" if x is None else f"{x:.6g}" for x in (values | errors).values()), 1])
        stream.flush()
        if report:
            history.add(snapshot)
    stream.write("\n]}\n" if json else "")
    if report:
        from qecid.estimator.pages import tracking_page

        outputs.fill(report, lambda: tracking_page(model, history, memory, files_among(source[0], init)).html())
    outputs.commit()
    return exits.DONE


def _json_head(model: NoiseModel, unidentifiable: Sequence[str]) -> str:
    """The start of the document, up to the list of updates, which is written as it grows."""
    fields = {"format_version": 1, "read": model.describe(), "unidentifiable": unidentifiable}
    return json_module.dumps(fields).removesuffix("}") + ', "updates": [\n'


def _columns_not_learned(names: Sequence[str]) -> list[str]:
    """Programs rely on the table's columns and on a number in each cell, so the mark is a note that names them all."""
    if not names:
        return []
    return [
        "These rates cannot be learned from the shots. Each one's column shows just one of many values that fit "
        f"equally well, so follow the combinations instead: {', '.join(map(repr, names))}."
    ]
