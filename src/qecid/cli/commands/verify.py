"""`qecid verify`."""

from typing import Annotated

from qecid import identify
from qecid.cli import exits, terminal
from qecid.cli.options import Ask, Full, Report, TargetFlags, WithRanges, is_rates_file, read_target
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify.text import is_standard_output

Engine = Annotated[str, Option(metavar="NAME", help="auto, sparse or dense.")]
Certificate = Annotated[str | None, Option(metavar="FILE", help="Write evidence for `qecid check`.", writes=True)]


@takes(read_target)
def verify(
    given: TargetFlags,
    outputs: Outputs,
    at: Annotated[
        str | None,
        Option(
            metavar="RATES",
            help="A number, a file, or 'generic' for almost all rates. Default: the target's own, else generic.",
            reads=is_rates_file,
        ),
    ] = None,
    engine: Engine = "auto",
    certificate: Certificate = None,
    ask: Ask = None,
    ranges: WithRanges = False,
    report: Report = None,
    latex: Annotated[
        bool, Option("--latex", help="Print the verdict, theorem or table for a paper.", prints=True)
    ] = False,
    full: Full = False,
    json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
) -> int:
    """Decide exactly whether the error rates can be learned from syndromes.

    A letter for a size, as in toric:L, decides every size. A range gives a table: surface:3..9, --weight 1..3 or
    --repeat 1..3.

    Exits with 0 if identifiable, 1 if not, 2 on bad input and 3 if undecided. With --ask, that is about
    what was asked.
    """
    from qecid.identify.sizes import is_table

    target, options = given
    if latex and json:
        raise identify.InputError("--latex and --json both take standard output. Give one.")
    if certificate and is_table(target, options.get("weight"), options.get("repeat")):
        raise identify.InputError("--certificate is for one size, or a letter for every size, and not for a table.")
    if certificate and options.get("leakage"):
        raise identify.InputError("--certificate does not work with --leakage. Leave one of the two out.")
    result = identify.verify_sizes(target, at=at, engine=engine, ask=ask, ranges=ranges, **options)
    if not isinstance(result, identify.VerdictTable):
        write_certificate(outputs, certificate, result)
    outputs.fill(report, result.to_html)
    is_piped = is_standard_output(certificate) or is_standard_output(report)
    notes = (*result.model.notes, *result.notes) if isinstance(result, identify.Verification) else result.notes
    if json and is_piped:
        notes = (*notes, "--json is not used, since a file takes standard output.")
    terminal.tell_remarks(notes if json or latex or is_piped else (), result.warnings)
    with outputs.printing():
        if json and not is_piped:
            terminal.show_json(result.to_json())
        elif not is_piped:
            terminal.show(result.to_latex() if latex else result.report(full=full))
    return exit_code_of(result)


def write_certificate(outputs: Outputs, path: str | None, result: "identify.Verification | identify.Theorem") -> None:
    if path:
        from qecid.proofs.certificates import certificate_text, certify

        outputs.fill(path, lambda: certificate_text(certify(result)))


def exit_code_of(result: "identify.Verification | identify.Theorem | identify.VerdictTable") -> int:
    if not isinstance(result, identify.Verification) or not result.answers:
        return exits.OF_VERDICTS[result.verdict]
    verdicts = {answer.learnable for answer in result.answers}
    return exits.REFUTED if False in verdicts else exits.UNDECIDED if None in verdicts else exits.DONE
