"""The commands that work on shots: estimate, track, decode and predict; and reproduce."""

import codecs
import csv
import json as json_module
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Annotated, Any, cast

from qecid.cli import exits, terminal
from qecid.cli.options import (
    FOR_EACH,
    FORMATS,
    Ask,
    At,
    Full,
    Init,
    Json,
    Method,
    Report,
    Rounds,
    Scheduler,
    ShotFiles,
    WithRanges,
    is_path,
    read_model,
    read_shot_options,
    read_threads,
)
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Argument, Option, takes
from qecid.errors import InputError, at_place
from qecid.files.reading import files_among
from qecid.files.shot_files import ShotWriter, shot_format
from qecid.files.shot_layout import ShotLayout, chunk_size
from qecid.files.writing import csv_cell, is_standard_output
from qecid.model.noise_model import NoiseModel
from qecid.text import printable


@takes(read_model, read_shot_options, read_threads)
def estimate(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    method: Annotated[str, Option(metavar="NAME", help="auto, em, hard-em, windows or pij.")] = "auto",
    init: Init = None,
    iterations: Annotated[
        int | None, Option(metavar="N", help="Exactly N plain steps. Default: to convergence.")
    ] = None,
    prior: Annotated[
        str, Option(metavar="STRENGTH", help="In shots; 0 for none. auto: from the data for circuits, none for codes.")
    ] = "auto",
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Write the rates as .dem, .stim, .json or .csv.", writes=True, updates="--init"),
    ] = None,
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
    from qecid.estimator.results.estimate import has_quick_ranges, output_format, output_paths, require_gates

    file_format = output_format(out or "-")
    if file_format == "stim":
        require_gates(model)
    paths = [] if out is None else output_paths(model, out)
    if out is not None and paths != [out]:  # each experiment gets a file of its own
        outputs.drop(out)
        for path in paths:
            outputs.add(path, f"--out {out}")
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
    if ranges and all(rate.identifiable for rate in result.rates):
        result = replace(result, notes=(*result.notes, "--ranges adds nothing, since every rate can be learned."))
    written = result.written_as(file_format)
    for path, fit in zip(paths, written, strict=False):
        outputs.fill(path, partial(fit.text_as, file_format))
    is_complete = outputs.exit_code is None
    approximations = {text: None for fit in written if is_complete for text in fit.remarks_on(file_format)}
    is_piped = is_standard_output(out) or is_standard_output(report)
    terminal.tell_remarks((*model.notes, *result.notes) if is_piped else (), [*approximations, *result.warnings])
    outputs.fill(report, in_full.to_html)
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json())
        elif not is_piped:
            terminal.show(result.report(full=full))
    terminal.tell_remarks(terminal.note_on_files(paths, out) if is_complete else (), ())
    return exits.DONE


@takes(read_model, read_shot_options, read_threads)
def track(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    memory: Annotated[float, Option(metavar="N", help="A shot's weight falls by 1/e over N later shots.")] = 10_000,
    every: Annotated[int, Option(metavar="N", help="Shots between updates.")] = 1000,
    init: Init = None,
    stderr: Annotated[bool, Option("--stderr", help="Also a column stderr(NAME) for each rate.")] = False,
    out: Annotated[str, Option(metavar="FILE", help="Write here instead of to standard output.", writes=True)] = "-",
    report: Report = None,
    json: Annotated[bool, Option("--json", help="Write one JSON document instead of CSV.")] = False,
) -> int:
    """Follow drifting rates through a stream of shots: one CSV row for each update, as it comes."""
    from qecid import estimator
    from qecid.estimator.results.snapshots import RateHistory

    snapshots = estimator.track(model, source[0], memory=memory, every=every, init=init, reading=source[1])
    stream = sys.stdout if is_standard_output(out) else codecs.getwriter("utf-8")(cast(IO[bytes], outputs[out]))
    table, history = csv.writer(stream, lineterminator="\n"), RateHistory()
    for number, snapshot in enumerate(snapshots):
        values: dict[str, float | None] = {**snapshot.rates, **snapshot.combinations}
        errors = {f"stderr({name})": error for name, error in snapshot.stderr.items()} if stderr else {}
        if number == 0:
            terminal.tell_what_was_read(model)
            terminal.tell_remarks(_columns_not_learned(snapshot.unidentifiable), snapshot.warnings)
        if json:
            update = {"shots": snapshot.shots, "rates": snapshot.rates, "combinations": snapshot.combinations}
            update |= {"stderr": snapshot.stderr} if stderr else {}
            stream.write((",\n" if number else _json_head(model, snapshot.unidentifiable)) + json_module.dumps(update))
        else:
            if number == 0:
                table.writerow(["shots", *(csv_cell(printable(name)) for name in values | errors), "format_version"])
            table.writerow([snapshot.shots, *("" if x is None else f"{x:.6g}" for x in (values | errors).values()), 1])
        stream.flush()
        if report:
            history.add(snapshot)
    stream.write("\n]}\n" if json else "")
    if report:
        from qecid.reports.estimate_page import tracking_page

        outputs.fill(report, lambda: tracking_page(model, history, memory, files_among(source[0], init)).html())
    outputs.commit()
    return exits.DONE


def _json_head(model: NoiseModel, unidentifiable: Sequence[str]) -> str:
    """The start of the document, up to the list of updates, which is written as it grows."""
    fields = {"format_version": 1, "read": model.describe(), "unidentifiable": unidentifiable}
    return json_module.dumps(fields).removesuffix("}") + ', "updates": [\n'


def _columns_not_learned(names: Sequence[str]) -> list[str]:
    """Programs rely on the table's columns and on a number in each cell, so the mark is a note that names them all."""
    if not names:
        return []
    return [
        "These rates cannot be learned from the shots. Each one's column shows just one of many values that fit "
        f"equally well, so follow the combinations instead: {', '.join(map(repr, names))}."
    ]


@takes(read_model, read_shot_options, read_threads)
def decode(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    at: At = None,
    method: Method = "auto",
    out: Annotated[
        str | None, Option(metavar="FILE", help=f"The predicted logical flips. {FOR_EACH}", writes=True, for_each=True)
    ] = None,
    out_format: Annotated[str | None, Option(metavar="F", help=FORMATS)] = None,
    obs_in: Annotated[
        list[str] | None, Option(metavar="FILE", help="The true flips; one file for each --in.", reads=is_path)
    ] = None,
    obs_in_format: Annotated[str | None, Option(metavar="F", help=FORMATS)] = None,
    confidence: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="With ml, each shot's probability of being right, as for --out.",
            writes=True,
            for_each=True,
        ),
    ] = None,
    rounds: Rounds = None,
    report: Report = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> int:
    """Predict each shot's logical flips. With nothing to compare them with and no --out, print them."""
    from qecid import estimator
    from qecid.estimator.shots.reading import UNKNOWN_OBSERVABLES

    prediction_paths = outputs.for_each("--out", model, needs_observables=True)
    confidence_paths = outputs.for_each("--confidence", model, needs_observables=True)
    can_score = model.is_joint or report or obs_in or source[1]["appended_observables"] or source[1]["measurements"]
    if out is None and not (json or can_score or confidence):
        out, prediction_paths = "-", {"": "-"}
    formats = {}
    for path in prediction_paths.values() or ["-"]:  # A wrong --out-format is refused even without --out.
        with at_place(path if out else ""):
            formats[path] = shot_format(path, out_format)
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
    of_each = cast(Any, result).experiments if model.is_joint else {"": result}
    for name, path in prediction_paths.items():
        own = of_each[name]
        writer = ShotWriter(outputs[path], ShotLayout("L", own.model.num_observables), formats[path], own.shots)
        for rows in own.tally.predictions.chunks(chunk_size(own.model.num_observables)):
            writer.write(rows)
    for name, path in confidence_paths.items():
        of_each[name].write_confidences(outputs[path])
    outputs.fill(report, result.to_html)
    notes = [note for note in (*model.notes, *result.notes) if note not in result.warnings]
    notes = notes if json or not model.is_joint else []
    if out is None and out_format:
        notes.append("--out-format is not used without --out.")
    notes += terminal.note_on_files(prediction_paths.values(), out)
    notes += terminal.note_on_files(confidence_paths.values(), confidence)
    terminal.tell_remarks(notes, result.warnings)
    is_piped = any(map(is_standard_output, (out, confidence, report)))
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json())
        else:
            for line in result.report().split("\n"):
                (terminal.tell if is_piped else terminal.show)(line)
    return exits.DONE


@takes(read_model, read_shot_options, read_threads)
def predict(
    model: NoiseModel,
    source: ShotFiles,
    outputs: Outputs,
    at: At = None,
    method: Method = "auto",
    shots: Annotated[
        int | None, Option(metavar="N", min=1, max=10**15, help="How many to simulate, where needed. Default: 100,000.")
    ] = None,
    seed: Annotated[int, Option(metavar="S")] = 0,
    budget: Annotated[bool, Option("--budget", help="Also each rate's share of the logical errors.")] = False,
    rounds: Rounds = None,
    report: Report = None,
    scheduler: Scheduler = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Predict the logical error rate without observables: from the shots in --in, or from simulated ones."""
    from qecid import estimator

    result = estimator.predict(
        model,
        source[0] or None,
        at=at,
        method=method,
        samples=shots,
        seed=seed,
        budget=budget,
        rounds=rounds,
        scheduler=scheduler,
        reading=source[1],
    )
    outputs.fill(report, result.to_html)
    terminal.tell_remarks((), result.warnings)
    with outputs.printing():
        if json:
            terminal.show_json(result.to_json())
        elif not is_standard_output(report):
            terminal.show(result.report(full=full))
    return exits.DONE


@takes(read_threads)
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

    def tell_when_done(name: str, done: int, total: int) -> None:
        if done == total:
            terminal.tell(f"{name}: all {total:,} tasks are done")

    tables = estimator.reproduce(
        *figures or (), out=out, quick=quick, seed=seed, scheduler=scheduler, progress=tell_when_done
    )
    if json:
        terminal.show_json({"format_version": 1, "figures": tables})
    else:
        terminal.show("\n".join(f"Wrote {out}/{name}.png and {name}.csv" for name in tables))
    return exits.DONE
