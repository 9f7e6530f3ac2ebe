"""`qecid design`."""

from typing import Annotated

from qecid.cli import terminal
from qecid.cli.commands.verify import Certificate, Engine, exit_code_of, write_certificate
from qecid.cli.options import Ask, At, Full, Json, Report, TargetFlags, WithRanges, read_target, read_threads
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import InputError


@takes(read_target, read_threads)
def design(
    given: TargetFlags,
    outputs: Outputs,
    out: Annotated[str | None, Option(metavar="DIR", help="The folder for the circuits to add.")] = None,
    at: At = None,
    engine: Engine = "auto",
    certificate: Certificate = None,
    ask: Ask = None,
    ranges: WithRanges = False,
    report: Report = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Write a few extra circuits with which every gate's rate can be learned.

    The verdict, certificate, report and exit code are those of verify, for all circuits together.
    """
    from qecid import estimator
    from qecid.estimator.designing import make_folder

    if "-" in (out, certificate, report):
        raise InputError("design prints what it found, so its outputs must be files and --out a folder.")
    if out is not None:
        make_folder(out)
    result = estimator.design(given.target, at=at, engine=engine, ask=ask, ranges=ranges, folder=out, **given.options)
    warnings = list(result.warnings)
    if out is not None:
        result.write_into(out, outputs)
    elif result.experiments:
        warnings.append("The circuits were not written. Give a folder with --out.")
    write_certificate(outputs, certificate, result.verification)
    outputs.fill(report, result.verification.to_html)
    terminal.tell_remarks((), warnings)
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json(out or ""))
        else:
            terminal.show(result.report(full=full))
    return exit_code_of(result.verification)
