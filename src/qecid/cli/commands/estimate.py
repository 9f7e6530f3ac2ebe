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
from qecid.cli.outputs import Outputs, one_output_at_most
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.text import ending


@takes(read_model, read_shot_options, read_threads)
def estimate(
    model: NoiseModel,
    source: ShotFiles,
    method: Annotated[str, Option(metavar="NAME", help="auto, em, hard-em, windows or pij.")] = "auto",
    init: Init = None,
    iterations: Annotated[
        int | None, Option(metavar="N", help="Exactly N plain steps. Default: to convergence.")
    ] = None,
    prior: Annotated[
        str, Option(metavar="STRENGTH", help="In shots; 0 for none. auto: from the data for circuits, none for codes.")
    ] = "auto",
    out: Annotated[str | None, Option(metavar="FILE", help="Write the rates as .dem, .stim, .json or .csv.")] = None,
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

    one_output_at_most(out, report, "-" if json else None)
    file_format = output_format(out or "-")
    if file_format == "stim":
        require_gates(model)
    paths = [] if out is None else output_paths(model, out)
    with Outputs(*paths, report) as outputs:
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
        written = result.written_as(file_format)
        for path, fit in zip(paths, written, strict=False):
            outputs.write(path, partial(fit.text_as, file_format))
        approximations = {
            text: None for fit in written if outputs.exit_code is None for text in fit.remarks_on(file_format)
        }
        wrote = [f"Wrote {', '.join(paths)}."] if paths not in ([], [out]) and outputs.exit_code is None else []
        terminal.tell_remarks(wrote, [*approximations, *result.warnings])
        outputs.write(report, in_full.to_html)
    if json:
        terminal.show_json(result.to_json())
    elif "-" not in (out, report):
        terminal.show(result.report(full=full))
    return outputs.exit_code or exits.DONE
