"""`qecid decode`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import (
    FORMATS,
    At,
    Json,
    Method,
    Report,
    Rounds,
    Scheduler,
    ShotFiles,
    is_path,
    read_model,
    read_shot_options,
    read_threads,
)
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import InputError, NoiseModel
from qecid.identify.errors import at_place
from qecid.identify.text import is_standard_output


@takes(read_model, read_shot_options, read_threads)
def decode(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    at: At = None,
    method: Method = "auto",
    out: Annotated[str | None, Option(metavar="FILE", help="The predicted logical flips.", writes=True)] = None,
    out_format: Annotated[str | None, Option(metavar="F", help=FORMATS)] = None,
    obs_in: Annotated[
        list[str] | None, Option(metavar="FILE", help="The true flips; one file for each --in.", reads=is_path)
    ] = None,
    obs_in_format: Annotated[str | None, Option(metavar="F", help=FORMATS)] = None,
    confidence: Annotated[
        str | None, Option(metavar="FILE", help="With ml, each shot's chance of being right.", writes=True)
    ] = None,
    rounds: Rounds = None,
    report: Report = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> int:
    """Predict each shot's logical flips. With nothing to compare them with and no --out, print them."""
    from qecid import estimator
    from qecid.estimator.shots import UNKNOWN_OBSERVABLES, Layout, ShotWriter, chunk_size, shot_format

    if model.experiments and out is not None:
        raise InputError("--out takes the predictions of one experiment. Decode each in turn.")
    can_score = model.experiments or report or obs_in or source[1]["appended_observables"] or source[1]["measurements"]
    if out is None and not (json or can_score or confidence):
        out = "-"
    with at_place(out or ""):
        chosen_format = shot_format(out or "-", out_format)
    result = estimator.decode(
        model,
        source[0],
        reading=source[1],
        at=at,
        method=method,
        observables=obs_in,
        observables_format=obs_in_format,
        confidence=confidence is not None,
        rounds=rounds,
        scheduler=scheduler,
        keep_predictions=out is not None,
    )
    if out is None and confidence is None and UNKNOWN_OBSERVABLES in result.warnings:
        raise InputError(f"cannot score. {UNKNOWN_OBSERVABLES} Give them with --obs-in, or only predict with --out.")
    if out is not None:
        writer = ShotWriter(outputs[out], Layout("L", model.num_observables), chosen_format, result.shots)
        for rows in result.tally.predictions.chunks(chunk_size(model.num_observables)):
            writer.write(rows)
    if confidence is not None:
        result.write_confidences(outputs[confidence])
    outputs.fill(report, result.to_html)
    notes = [note for note in (*model.notes, *result.notes) if note not in result.warnings]
    notes = notes if json or not model.experiments else []
    if out is None and out_format:
        notes.append("--out-format is not used without --out.")
    terminal.tell_remarks(notes, result.warnings)
    is_piped = any(map(is_standard_output, (out, confidence, report)))
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json())
        else:
            for line in result.report().split("\n"):
                (terminal.tell if is_piped else terminal.show)(line)
    return exits.DONE
