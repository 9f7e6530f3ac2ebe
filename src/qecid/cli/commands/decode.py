"""`qecid decode`."""

from contextlib import ExitStack
from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import (
    At,
    Format,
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
from qecid.cli.outputs import Outputs, one_output_at_most, open_output
from qecid.cli.parsing import Option, takes
from qecid.identify import InputError, NoiseModel
from qecid.identify.errors import at_place


@takes(read_model, read_shot_options, read_threads)
def decode(
    model: NoiseModel,
    source: ShotFiles,
    at: At = None,
    method: Method = "auto",
    out: Annotated[str | None, Option(metavar="FILE", help="The predicted logical flips.")] = None,
    out_format: Format = None,
    obs_in: Annotated[
        list[str] | None, Option(metavar="FILE", help="The true flips; one file for each experiment.")
    ] = None,
    obs_in_format: Format = None,
    confidence: Annotated[
        str | None, Option(metavar="FILE", help="With ml, each shot's chance of being right.")
    ] = None,
    rounds: Rounds = None,
    report: Report = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> int:
    """Predict each shot's logical flips. With nothing to compare them with and no --out, print them."""
    from qecid import estimator
    from qecid.estimator.shots import UNKNOWN_OBSERVABLES, Layout, ShotWriter, chunk_size, shot_format

    one_output_at_most(out, confidence, report, "-" if json else None)
    if model.experiments and out is not None:
        raise InputError("--out takes the predictions of one experiment. Decode each in turn.")
    can_score = model.experiments or report or obs_in or source[1]["appended_observables"] or source[1]["measurements"]
    if out is None and not (json or can_score or confidence):
        out = "-"
    with Outputs(report) as outputs, ExitStack() as stack:
        with at_place(out or ""):
            chosen_format = shot_format(out or "-", out_format)
        file, confidences = open_output(stack, out), open_output(stack, confidence)
        result = estimator.decode(
            model,
            source[0],
            reading=source[1],
            at=at,
            method=method,
            observables=obs_in if model.experiments or not obs_in else obs_in[-1],
            observables_format=obs_in_format,
            confidence=confidence is not None,
            rounds=rounds,
            scheduler=scheduler,
            keep_predictions=out is not None,
        )
        if out is None and confidence is None and UNKNOWN_OBSERVABLES in result.warnings:
            raise InputError(
                f"cannot score. {UNKNOWN_OBSERVABLES} Give them with --obs-in, or only predict with --out."
            )
        if file:
            writer = ShotWriter(file, Layout("L", model.num_observables), chosen_format, result.shots)
            for rows in result.tally.predictions.chunks(chunk_size(model.num_observables)):
                writer.write(rows)
        if confidences:
            result.write_confidences(confidences)
        outputs.write(report, result.to_html)
    notes = [note for note in (*model.notes, *result.notes) if note not in result.warnings]
    terminal.tell_remarks(notes if json or not model.experiments else (), result.warnings)
    if json:
        terminal.show_json(result.to_json())
    else:
        for line in result.report().split("\n"):
            (terminal.tell if "-" in (out, confidence, report) else terminal.show)(line)
    return outputs.exit_code or exits.DONE
