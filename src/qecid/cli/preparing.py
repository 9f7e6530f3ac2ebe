"""The commands that prepare an experiment: circuit, design, plan and sample."""

from typing import Annotated

import numpy as np

from qecid.cli import exits, terminal
from qecid.cli.options import (
    FOR_EACH,
    FORMATS,
    Ask,
    At,
    Full,
    Json,
    Report,
    TargetFlags,
    WithRanges,
    read_model,
    read_target,
    read_threads,
)
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.cli.verifying import Certificate, Engine, exit_code_of, write_certificate
from qecid.errors import InputError, at_place
from qecid.files.memory_experiment import memory_experiment
from qecid.files.reading import ending
from qecid.files.shot_files import ShotWriter, shot_format
from qecid.files.shot_layout import ShotLayout, pack, unpack
from qecid.model.noise_model import NoiseModel
from qecid.model.stim_text import circuit_source
from qecid.text import labelled, parse_rate


@takes(read_target)
def circuit(
    given: TargetFlags,
    outputs: Outputs,
    basis: Annotated[str, Option(metavar="x|z", help="What the memory holds.")] = "z",
    out: Annotated[str, Option(metavar="FILE.stim", help="Default: standard output.", writes=True)] = "-",
    json: Json = False,
) -> int:
    """Write a Stim memory experiment for a code.

    It has --repeat rounds, by default 3, and no noise unless --add-noise is given.
    """

    if ending(out) in ("dem", "json", "csv", "toml", "html"):
        raise InputError(f"{out}: this writes a Stim circuit, which would be misread under that ending. Use .stim.")
    memory = memory_experiment(given.target, basis, given.options, find_distance=True)
    heading = "".join(f"# {line}\n" for line in (memory.read, *memory.notes))
    outputs[out].write(f"{heading}{circuit_source(memory.circuit)}\n".encode())
    with outputs.printing():
        if json:
            counts = {"detectors": memory.circuit.num_detectors, "observables": memory.circuit.num_observables}
            weights = {key: getattr(memory, key) for key in ("least_failing_weight", "least_logical_weight")}
            remarks = {"notes": memory.notes, "warnings": memory.warnings}
            terminal.show_json({"format_version": 1, "read": memory.read, **remarks, **counts, **weights})
    for line in labelled([("Wrote", memory.read), *(("Note", note) for note in memory.notes)]).split("\n"):
        terminal.tell(line)
    terminal.tell_remarks((), memory.warnings)
    return exits.DONE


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
    from qecid.estimator.results.plans import make_folder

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


@takes(read_model, read_threads)
def plan(
    model: NoiseModel,
    at: At = None,
    precision: Annotated[str, Option(metavar="X", help="The relative standard error wanted, like 0.1 or 10%.")] = "10%",
    shots: Annotated[int | None, Option(metavar="N", help="Also give the standard errors after N shots.")] = None,
    samples: Annotated[int, Option(metavar="N", help="Simulated shots, for large models.")] = 100_000,
    seed: Annotated[int, Option(metavar="S")] = 0,
    ask: Ask = None,
    full: Full = False,
    json: Json = False,
) -> int:
    """Give Cramér-Rao bounds, and the shots needed for a wanted precision."""
    from qecid import estimator

    with at_place("--precision"):
        wanted = float(parse_rate(precision))
    result = estimator.plan(model, at=at, precision=wanted, shots=shots, samples=samples, seed=seed, ask=ask)
    terminal.tell_remarks((*model.notes, *result.notes) if json else (), result.warnings)
    if json:
        terminal.show_json(result.to_json())
    else:
        terminal.show(result.report(full=full))
    return exits.DONE


@takes(read_model, read_threads)
def sample(
    model: NoiseModel,
    outputs: Outputs,
    shots: Annotated[int, Option(metavar="N", min=1, max=10**15, help="How many, of each experiment.")],
    at: At = None,
    seed: Annotated[int | None, Option(metavar="S", help="The same seed gives the same shots.")] = None,
    out: Annotated[
        str,
        Option(
            metavar="FILE", help=f"Detection events. Default: standard output. {FOR_EACH}", writes=True, for_each=True
        ),
    ] = "-",
    out_format: Annotated[str | None, Option(metavar="F", help=FORMATS)] = None,
    obs_out: Annotated[
        str | None, Option(metavar="FILE", help="The true logical flips, as for --out.", writes=True, for_each=True)
    ] = None,
    obs_out_format: Annotated[str | None, Option(metavar="F", help=FORMATS, needs="--obs-out")] = None,
    append_observables: Annotated[bool, Option("--append-observables", help="End each shot with them.")] = False,
    json: Json = False,
) -> int:
    """Draw shots from the model."""
    from qecid.estimator.several import rates_of_each
    from qecid.estimator.shots.simulation import sample_chunks, seed_of

    def writer(path: str, file_format: str | None, layout: ShotLayout) -> ShotWriter:
        with at_place(path):
            chosen = shot_format(path, file_format)
        return ShotWriter(outputs[path], layout, chosen, shots)

    event_paths, flip_paths = outputs.for_each("--out", model), outputs.for_each("--obs-out", model)
    each, whole = rates_of_each(model, at)
    notes, warnings = (list(whole.notes), list(whole.warnings)) if whole else ([], [])
    for number, (experiment, rates) in enumerate(zip(model.experiments, each, strict=True)):
        name, own = experiment.name, experiment.model
        chunks = sample_chunks(own, rates.values, shots, seed_of(model, number, seed))
        layout = ShotLayout("D", own.num_detectors, own.num_observables if append_observables else 0)
        events = writer(event_paths[name], out_format, layout)
        flips = writer(flip_paths[name], obs_out_format, ShotLayout("L", own.num_observables)) if obs_out else None
        for detectors, observables in chunks:
            if layout.appended:
                detectors = pack(np.hstack([unpack(detectors, layout.count), unpack(observables, layout.appended)]))
            events.write(detectors)
            if flips:
                flips.write(observables)
        notes += rates.notes
        warnings += rates.warnings
        if not own.num_observables and (append_observables or obs_out):
            flag = "--obs-out" if obs_out else "--append-observables"
            notes.append(f"{flag} has nothing to write, since {name or 'the model'} has no observables.")
    with outputs.printing():
        if json:
            terminal.show_json({"format_version": 1, "read": model.describe(), "shots": shots})
    terminal.tell_what_was_read(model)
    notes += terminal.note_on_files(event_paths.values(), out) + terminal.note_on_files(flip_paths.values(), obs_out)
    terminal.tell_remarks(notes, warnings)
    return exits.DONE
