"""`qecid design`."""

from pathlib import Path
from typing import Annotated

from qecid.cli import terminal
from qecid.cli.commands.verify import Certificate, Engine, exit_code_of, write_certificate
from qecid.cli.options import Ask, At, Full, Json, Report, TargetFlags, WithRanges, read_target, read_threads
from qecid.cli.outputs import Outputs, one_output_at_most
from qecid.cli.parsing import Option, takes
from qecid.identify import InputError


@takes(read_target, read_threads)
def design(
    given: TargetFlags,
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
    one_output_at_most(certificate, report)
    if out is not None:
        make_folder(out)
    with Outputs(certificate, report) as outputs:
        result = estimator.design(given.target, at=at, engine=engine, ask=ask, ranges=ranges, **given.options)
        paths = [] if out is None else result.save(out)
        write_certificate(outputs, certificate, result.verification)
        outputs.write(report, result.verification.to_html)
    warnings = list(result.warnings)
    if out is None and result.experiments:
        warnings.append("The circuits were not written. Give a folder with --out.")
    elif out is not None:
        known = {*(Path(path).name for path in paths), *result.given_shares}
        stale = sorted(path.name for path in Path(out).glob("extra_*.stim") if path.name not in known)
        warnings += [f"{out} also holds {', '.join(stale)}, which this design does not use."] * bool(stale)
    terminal.tell_remarks((), warnings)
    if json:
        terminal.show_json(result.to_json(out or ""))
    else:
        terminal.show(result.report(full=full))
    return outputs.exit_code or exit_code_of(result.verification)
