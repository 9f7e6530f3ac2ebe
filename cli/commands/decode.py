"""`qecid decode`."""

from contextlib import ExitStack
from typing import Annotated

from typer import Option

from qecid.cli import exits, terminal
from qecid.cli.options import At, Format, Json, ShotFiles, read_model, read_shot_options, takes
from qecid.cli.outputs import one_output_at_most, shot_writer
from qecid.identify import InputError, NoiseModel


@takes(read_model, read_shot_options)
def decode(
    model: NoiseModel,
    source: ShotFiles,
    at: At = None,
    method: Annotated[str, Option(metavar="NAME", help="auto, ml, matching or correlated.")] = "auto",
    out: Annotated[str | None, Option(metavar="FILE", help="The predicted logical flips.")] = None,
    out_format: Format = None,
    obs_in: Annotated[str | None, Option(metavar="FILE", help="The true flips, for the logical error rate.")] = None,
    obs_in_format: Format = None,
    json: Json = False,
) -> int:
    """Predict each shot's logical flips. With nothing to compare them with and no --out, print them."""
    from qecid import estimator
    from qecid.estimator.shots import UNKNOWN_OBSERVABLES, Layout, chunk_size

    one_output_at_most(out, "-" if json else None)
    shots = estimator.read_shots(model, source[0], **source[1])
    if out is None and obs_in is None and UNKNOWN_OBSERVABLES in shots.notes:
        raise InputError(f"cannot score. {UNKNOWN_OBSERVABLES} Give them with --obs-in, or only predict with --out.")
    if out is None and not (json or obs_in or source[1]["appended_observables"] or source[1]["measurements"]):
        out = "-"
    with ExitStack() as stack:
        writer = out and shot_writer(stack, out, out_format, Layout("L", model.num_observables), len(shots))
        with terminal.working("decoding"):
            result = estimator.decode(
                model, shots, at=at, method=method, observables=obs_in, observables_format=obs_in_format
            )
        size = chunk_size(model.num_observables)
        for start in range(0, len(shots), size):
            if writer:
                writer.write(result.packed_predictions[start : start + size])
    for note in (*model.notes, *shots.notes):
        if note not in result.warnings:
            terminal.tell(f"note: {note}")
    for warning in result.warnings:
        terminal.tell(f"warning: {warning}")
    if json:
        terminal.show_json(result.to_json())
    else:
        for line in str(result).split("\n"):
            (terminal.tell if out == "-" else terminal.show)(line)
    return exits.DONE
