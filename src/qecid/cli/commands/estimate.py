"""`qecid estimate`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import click

from qecid.cli import exits, terminal
from qecid.cli.options import (
    Ask,
    Full,
    Init,
    Json,
    Report,
    Scheduler,
    ShotFiles,
    WithRanges,
    read_model,
    read_shot_options,
    read_threads,
)
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.text import ending, is_standard_output


@takes(read_model, read_shot_options, read_threads)
def estimate(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    method: Annotated[str, Option(metavar="NAME", help="auto, em, hard-em, windows or pij.")] = "auto",
    init: Init = None,
    iterations: Annotated[
        int | None, Option(metavar="N", help="Exactly N plain steps. Default: to convergence.")
    ] = None,
    prior: Annotated[
        str, Option(metavar="STRENGTH", help="In shots; 0 for none. auto: from the data for circuits, none for codes.")
    ] = "auto",
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Write the rates as .dem, .stim, .json or .csv.", writes=True, updates="--init"),
    ] = None,
    rescale: Annotated[bool, Option(help="If the check fails, move the rates off the fit to suit matching.")] = False,
    ask: Ask = None,
    ranges: WithRanges = False,
    report: Report = None,
    scheduler: Scheduler = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Learn the rates from shots, with standard errors."""
    from qecid import estimator
    from qecid.estimator.export import finding_source_meanwhile

    if out and ending(out) == "dem":  # before the other imports, during which a core is idle
        click.get_current_context().with_resource(finding_source_meanwhile(model))
    from qecid.estimator.page_extras import has_quick_ranges
    from qecid.estimator.result import output_format, output_paths, require_gates

    file_format = output_format(out or "-")
    if file_format == "stim":
        require_gates(model)
    paths = [] if out is None else output_paths(model, out)
    if out is not None and paths != [out]:  # each experiment gets a file of its own
        outputs.drop(out)
        for path in paths:
            outputs.add(path, f"--out {out}")
    in_full = estimator.estimate(
        model,
        source[0],
        reading=source[1],
        method=method,
        init=init,
        iterations=iterations,
        prior=prior,
        rescale=rescale,
        scheduler=scheduler,
        ask=ask,
        ranges=ranges or (report is not None and has_quick_ranges(model)),
    )
    result = in_full
    if report and not ranges:  # asking for a report changes no other output
        rates = (rate if rate.identifiable else replace(rate, low=None, high=None) for rate in in_full.rates)
        result = replace(in_full, rates=tuple(rates))
    if ranges and all(rate.identifiable for rate in result.rates):
        result = replace(result, notes=(*result.notes, "--ranges adds nothing, since every rate can be learned."))
    written = result.written_as(file_format)
    for path, fit in zip(paths, written, strict=False):
        outputs.fill(path, partial(fit.text_as, file_format))
    is_complete = outputs.exit_code is None
    approximations = {text: None for fit in written if is_complete for text in fit.remarks_on(file_format)}
    is_piped = is_standard_output(out) or is_standard_output(report)
    terminal.tell_remarks((*model.notes, *result.notes) if is_piped else (), [*approximations, *result.warnings])
    outputs.fill(report, in_full.to_html)
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json())
        elif not is_piped:
            terminal.show(result.report(full=full))
    if is_complete and paths not in ([], [out]):
        terminal.tell_remarks([f"Wrote {', '.join(paths)}."], ())
    return exits.DONE
