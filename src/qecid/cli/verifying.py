"""The commands that find out what can be learned: verify, check, symbolic, codes and prove."""

from collections import Counter
from typing import Annotated

from qecid import identify, proofs
from qecid.cli import exits, terminal
from qecid.cli.options import (
    Ask,
    Full,
    Json,
    Report,
    TargetFlags,
    WithRanges,
    is_path,
    is_rates_file,
    read_model,
    read_target,
)
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Argument, Option, takes
from qecid.errors import one_of
from qecid.files.writing import is_standard_output
from qecid.identify.answers import verdict_on
from qecid.identify.sizes import is_table
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import NoiseModel
from qecid.proofs.certificates import certificate_text, certify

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
    what was asked, in every row of a table.
    """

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
    """Write the certificate of `result` to `path`, if --certificate gave one."""
    if path:
        outputs.fill(path, lambda: certificate_text(certify(result)))


def exit_code_of(result: "identify.Verification | identify.Theorem | identify.VerdictTable") -> int:
    """Give the exit code for what was asked with --ask, over all rows of a table; or else that for the verdict."""
    answers = () if isinstance(result, identify.Theorem) else result.answers
    return exits.OF_VERDICTS[verdict_on(answers) if answers else result.verdict]


def read_path(file: Annotated[str, Argument(metavar="CERTIFICATE", reads=is_path)]) -> str:
    """Declare the certificate's path, which comes before the optional target."""
    return file


@takes(read_path, read_target)
def check(
    path: str,
    given: TargetFlags,
    at: Annotated[str | None, Option(metavar="RATES", help="As it was given to verify.", reads=is_rates_file)] = None,
    ask: Ask = None,
    json: Json = False,
) -> int:
    """Check a certificate without the rank engines; with a TARGET and its flags, also that it is about that.

    Exits with 0 if it proves what it says, whichever that is, with 1 if not, and with 3 if it says "undecided".
    """

    result = proofs.check(path, given.target, at=at, ask=ask, **given.options)
    terminal.tell_remarks(result.notes, ())
    if json:
        terminal.show_json(result.to_json())
    elif result.valid:
        terminal.show(f"Read        a certificate for {result.read}")
        if result.is_about_the_target:
            terminal.show("About       the given target")
        elif result.statement:  # the checker derives a family's model from its claim
            terminal.show(f"About       {result.about}")
        elif result.about:
            terminal.show(f"Unconfirmed it says that it is about {result.about}")
            terminal.show("            Give the target and its flags to confirm that.")
        for reason in (f"{result.statement or result.verdict}: {result.reason}", *result.answers):
            terminal.show(f"Valid       {reason}")
    else:
        terminal.show(f"Rejected    {result.reason}")
    if not result.valid:
        return exits.REFUTED
    return exits.UNDECIDED if result.is_undecided else exits.DONE


_OBJECTS = ("m", "j", "jtilde", "det", "singular")


@takes(read_model)
def symbolic(
    model: NoiseModel,
    show: Annotated[
        list[str] | None,
        Option(metavar="WHAT", help="M, J, Jtilde, det or singular. Repeatable. Default: det and singular."),
    ] = None,
    equal_rates: Annotated[bool, Option("--equal-rates", help="Set every rate to p after differentiating.")] = False,
    latex: Annotated[bool, Option("--latex", help="Write LaTeX.")] = False,
    json: Json = False,
) -> int:
    """Print M(θ), J, J̃, the determinant or the singular set of a small model, factored."""
    from qecid.reports.symbolic import equations

    wanted = [one_of(what, _OBJECTS, "object to --show") for what in show or ("det", "singular")]
    result = proofs.symbolic(model, equal_rates=equal_rates)
    sections = {what: list(equations(result, what, latex=latex)) for what in wanted}
    terminal.tell_remarks(model.notes if json else (), tie_warnings(model))
    if json:
        terminal.show_json({"format_version": 1, "read": model.describe(), **sections})
        return exits.DONE
    comment = "% " if latex else ""
    terminal.show(comment + terminal.what_was_read(model).replace("\n", "\n" + comment))
    for what, pairs in sections.items():
        terminal.show("")
        if what == "singular":
            where = "where" if pairs else "along no hypersurface"
            terminal.show(f"{comment}The rank falls below its generic {result.generic_rank} {where}")
        for left, right in pairs:
            terminal.show(rf"\[ {left} = {right} \]" if latex else f"{left} = {right}")
    return exits.DONE


def codes(json: Json = False) -> int:
    """List the built-in codes."""
    if json:
        terminal.show_json(identify.built_in_codes())
    else:
        terminal.show_table(["name", "code"], identify.built_in_codes().items())
        terminal.show("\nA code with one logical qubit concatenates with itself: five-qubit^3, steane^2.")
    return exits.DONE


def prove(
    claims: Annotated[list[str] | None, Argument(metavar="[CLAIM]...", help="Default: all.")] = None,
    json: Json = False,
) -> int:
    """Check the paper's claims by computing them. Exits with 1 if one fails."""

    results = proofs.prove(*claims or ())
    statuses = Counter(result.status for result in results)
    if json:
        terminal.show_json({"format_version": 1, "claims": [result.to_json() for result in results]})
    else:
        terminal.show("\n\n".join(map(str, results)))
        terminal.show(
            f"\n{statuses['holds']} hold, {statuses['holds-with-correction']} hold with a correction, "
            f"{statuses['fails']} fail."
        )
    return exits.REFUTED if statuses["fails"] else exits.DONE
