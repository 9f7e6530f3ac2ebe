"""`qecid verify`."""

from typing import Annotated

from qecid import identify
from qecid.cli import exits, terminal
from qecid.cli.options import Ask, Full, Json, Report, WithRanges, read_model
from qecid.cli.outputs import Outputs, one_output_at_most
from qecid.cli.parsing import Option, takes

_EXIT_CODES = {"identifiable": exits.DONE, "not-identifiable": exits.REFUTED, "undecided": exits.UNDECIDED}


@takes(read_model)
def verify(
    model: identify.NoiseModel,
    at: Annotated[
        str | None,
        Option(
            metavar="RATES",
            help="A number, a file of rates, or 'generic'. Default: the target's own rates, else generic.",
        ),
    ] = None,
    engine: Annotated[str, Option(metavar="NAME", help="auto, sparse or dense.")] = "auto",
    certificate: Annotated[str | None, Option(metavar="FILE", help="Write evidence for `qecid check`.")] = None,
    ask: Ask = None,
    ranges: WithRanges = False,
    report: Report = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Decide exactly whether the error rates can be learned from syndromes.

    Exits with 0 if identifiable, 1 if not, 2 on bad input and 3 if undecided. With --ask, that is about
    what was asked.
    """
    one_output_at_most(certificate, report)
    with Outputs(certificate, report) as outputs:
        result = identify.verify(model, at=at, engine=engine, ask=ask, ranges=ranges)
        if certificate:
            from qecid.proofs.certificates import certificate_text, certify

            outputs.write(certificate, lambda: certificate_text(certify(result)))
        outputs.write(report, result.to_html)
    is_piped = "-" in (certificate, report)
    terminal.tell_remarks((*model.notes, *result.notes) if json or is_piped else (), result.warnings)
    if json and not is_piped:
        terminal.show_json(result.to_json())
    elif not is_piped:
        terminal.show(result.report(full=full))
    return outputs.exit_code or _exit_code(result)


def _exit_code(result: identify.Verification) -> int:
    if not result.answers:
        return _EXIT_CODES[result.verdict]
    verdicts = {answer.learnable for answer in result.answers}
    return exits.REFUTED if False in verdicts else exits.UNDECIDED if None in verdicts else exits.DONE
