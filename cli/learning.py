"""The commands that work with shots. They import the estimator when they run, since numba is slow to load."""

import csv
import json as json_module
import sys
from contextlib import ExitStack
from typing import IO, Annotated

from typer import Argument, Option

from qecid.cli import exits, terminal
from qecid.cli.options import (
    FORMATS,
    At,
    Full,
    Json,
    Report,
    Scheduler,
    ShotFiles,
    open_output,
    read_model,
    read_shot_options,
    takes,
)
from qecid.identify import InputError, NoiseModel
from qecid.identify.errors import at_place
from qecid.identify.formats.numbers import parse_rate
from qecid.identify.formats.output import csv_cell
from qecid.identify.formats.shot_layout import Layout, chunk_size, pack, unpack
from qecid.identify.formats.shot_readers import shot_format
from qecid.identify.formats.shot_writers import ShotWriter
from qecid.identify.formats.text import printable

Format = Annotated[str | None, Option(metavar="F", help=FORMATS)]
Init = Annotated[
    str | None, Option(metavar="RATES", help="Starting rates. Default: the target's, scaled to the shots.")
]


@takes(read_model)
def sample(
    model: NoiseModel,
    shots: Annotated[int, Option(metavar="N", min=1, max=10**15, help="How many.")],
    at: At = None,
    seed: Annotated[int | None, Option(metavar="S", help="The same seed gives the same shots.")] = None,
    out: Annotated[str, Option(metavar="FILE", help="Detection events. Default: standard output.")] = "-",
    out_format: Format = None,
    obs_out: Annotated[str | None, Option(metavar="FILE", help="The true logical flips.")] = None,
    obs_out_format: Format = None,
    append_observables: Annotated[bool, Option("--append-observables", help="End each shot with them.")] = False,
    json: Json = False,
) -> int:
    """Draw shots from the model."""
    import numpy as np

    from qecid.estimator.arrays import float_rates
    from qecid.estimator.sampling import sample_chunks

    _one_output_at_most(out, obs_out, "-" if json else None)
    chunks = sample_chunks(model, float_rates(model, at), shots, seed)
    layout = Layout("D", model.num_detectors, model.num_observables * append_observables)
    with ExitStack() as stack:
        events = _shot_writer(stack, out, out_format, layout, shots)
        flips = obs_out and _shot_writer(stack, obs_out, obs_out_format, Layout("L", model.num_observables), shots)
        for detectors, observables in chunks:
            if layout.appended:
                detectors = pack(np.hstack([unpack(detectors, layout.count), unpack(observables, layout.appended)]))
            events.write(detectors)
            if flips:
                flips.write(observables)
    terminal.tell_what_was_read(model)
    if json:
        terminal.show_json({"format_version": 1, "read": model.describe(), "shots": shots})
    return exits.DONE


@takes(read_model, read_shot_options)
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
    out: Annotated[str | None, Option(metavar="FILE", help="Write the rates as .dem, .json or .csv.")] = None,
    rescale: Annotated[bool, Option(help="If the check fails, move the rates off the fit to suit matching.")] = False,
    report: Report = None,
    scheduler: Scheduler = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Learn the rates from shots, with standard errors."""
    from qecid import estimator
    from qecid.estimator.result import output_format

    _one_output_at_most(out, report, "-" if json else None)
    file_format = output_format(out or "-")
    with ExitStack() as stack:
        rates_file, page = open_output(stack, out), open_output(stack, report)
        with terminal.working("estimating"):
            shots = estimator.read_shots(model, source[0], **source[1])
            result = estimator.estimate(
                model,
                shots,
                method=method,
                init=init,
                iterations=iterations,
                prior=prior,
                rescale=rescale,
                scheduler=scheduler,
            )
        if rates_file:
            rates_file.write(result.text_as(file_format).encode())
            if file_format == "dem":
                for approximation in result.error_model.approximations:
                    terminal.tell(f"warning: {approximation}")
        if page:
            from qecid.cli.html.estimate_page import estimate_page

            page.write(estimate_page(result).encode())
    for warning in result.warnings:
        terminal.tell(f"warning: {warning}")
    if json:
        terminal.show_json(result.to_json())
    elif "-" not in (out, report):
        terminal.show(result.report(full=full))
    return exits.DONE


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
    from qecid.estimator.shots import UNKNOWN_OBSERVABLES

    _one_output_at_most(out, "-" if json else None)
    shots = estimator.read_shots(model, source[0], **source[1])
    if out is None and obs_in is None and UNKNOWN_OBSERVABLES in shots.notes:
        raise InputError(f"cannot score. {UNKNOWN_OBSERVABLES} Give them with --obs-in, or only predict with --out.")
    if out is None and not (json or obs_in or source[1]["appended_observables"] or source[1]["measurements"]):
        out = "-"
    with ExitStack() as stack:
        writer = out and _shot_writer(stack, out, out_format, Layout("L", model.num_observables), len(shots))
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


@takes(read_model)
def plan(
    model: NoiseModel,
    at: At = None,
    precision: Annotated[str, Option(metavar="X", help="The relative standard error wanted, like 0.1 or 10%.")] = "10%",
    shots: Annotated[int | None, Option(metavar="N", help="Also give the standard errors after N shots.")] = None,
    samples: Annotated[int, Option(metavar="N", help="Simulated shots, for large models.")] = 100_000,
    seed: Annotated[int, Option(metavar="S")] = 0,
    full: Full = False,
    json: Json = False,
) -> int:
    """Give Cramér-Rao bounds, and the shots needed for a wanted precision."""
    from qecid import estimator

    with at_place("--precision"):
        wanted = float(parse_rate(precision))
    with terminal.working("planning"):
        result = estimator.plan(model, at=at, precision=wanted, shots=shots, samples=samples, seed=seed)
    if json:
        terminal.show_json(result.to_json())
    else:
        terminal.show(result.report(full=full))
    return exits.DONE


@takes(read_model, read_shot_options)
def track(
    model: NoiseModel,
    source: ShotFiles,
    memory: Annotated[float, Option(metavar="N", help="A shot's weight falls by 1/e over N later shots.")] = 10_000,
    every: Annotated[int, Option(metavar="N", help="Shots between updates.")] = 1000,
    init: Init = None,
    stderr: Annotated[bool, Option("--stderr", help="Also a column stderr(NAME) for each rate.")] = False,
    out: Annotated[str | None, Option(metavar="FILE", help="Write here instead of to standard output.")] = None,
    json: Json = False,
) -> int:
    """Follow drifting rates through a stream of shots: one CSV row for each update, as it comes."""
    import codecs

    from qecid import estimator

    snapshots = estimator.track(model, source[0], memory=memory, every=every, init=init, reading=source[1])
    with ExitStack() as stack:
        file = open_output(stack, out)
        stream = codecs.getwriter("utf-8")(file) if file else sys.stdout
        table = csv.writer(stream, lineterminator="\n")
        for number, snapshot in enumerate(snapshots):
            values: dict[str, float | None] = {**snapshot.rates, **snapshot.combinations}
            errors = {f"stderr({name})": error for name, error in snapshot.stderr.items()} if stderr else {}
            if number == 0:
                terminal.tell_what_was_read(model)
                for warning in snapshot.warnings:
                    terminal.tell(f"warning: {warning}")
            if json:
                head = f'{{"format_version": 1, "read": {json_module.dumps(model.describe())}, "updates": [\n'
                update = {"shots": snapshot.shots, "rates": snapshot.rates, "combinations": snapshot.combinations}
                update |= {"stderr": snapshot.stderr} if stderr else {}
                stream.write((",\n" if number else head) + json_module.dumps(update))
            else:
                if number == 0:
                    table.writerow(
                        ["shots", *(csv_cell(printable(name)) for name in values | errors), "format_version"]
                    )
                table.writerow(
                    [snapshot.shots, *("" if x is None else f"{x:.6g}" for x in (values | errors).values()), 1]
                )
            stream.flush()
        stream.write("\n]}\n" if json else "")
    return exits.DONE


def reproduce(
    figures: Annotated[
        list[str] | None,
        Argument(
            metavar="[FIGURE]...", help="logical-error, mse-by-level, data-size, measurement-noise. Default: all."
        ),
    ] = None,
    out: Annotated[str, Option(metavar="DIR", help="For the plots, the tables and the checkpoint.")] = "qecid-figures",
    quick: Annotated[bool, Option("--quick", help="Fewer runs and levels: about a minute.")] = False,
    seed: Annotated[int, Option(metavar="S")] = 0,
    scheduler: Scheduler = None,
    json: Json = False,
) -> int:
    """Run the paper's experiments. Run it again to resume."""
    from qecid import estimator

    with terminal.progress_bars() as progress:
        tables = estimator.reproduce(
            *figures or (), out=out, quick=quick, seed=seed, scheduler=scheduler, progress=progress
        )
    if json:
        terminal.show_json({"format_version": 1, "figures": tables})
    else:
        terminal.show("\n".join(f"Wrote {out}/{name}.png and {name}.csv" for name in tables))
    return exits.DONE


def _shot_writer(stack: ExitStack, path: str, file_format: str | None, layout: Layout, shots: int) -> ShotWriter:
    with at_place(path):
        chosen = shot_format(path, file_format)
    file: IO[bytes] | None = open_output(stack, path)
    assert file is not None
    return ShotWriter(file, layout, chosen, shots)


def _one_output_at_most(*paths: str | None) -> None:
    named = [path for path in paths if path is not None]
    if len(set(named)) < len(named):
        raise InputError(
            "two outputs would go to the same place. Give each its own file; --json takes standard output."
        )
