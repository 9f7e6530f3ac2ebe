"""`qecid sample`."""

from typing import Annotated

import numpy as np

from qecid.cli import exits, terminal
from qecid.cli.options import FORMATS, At, Json, read_model, read_threads
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.errors import at_place
from qecid.identify.model import require_one_experiment


@takes(read_model, read_threads)
def sample(
    model: NoiseModel,
    outputs: Outputs,
    shots: Annotated[int, Option(metavar="N", min=1, max=10**15, help="How many.")],
    at: At = None,
    seed: Annotated[int | None, Option(metavar="S", help="The same seed gives the same shots.")] = None,
    out: Annotated[str, Option(metavar="FILE", help="Detection events. Default: standard output.", writes=True)] = "-",
    out_format: Annotated[str | None, Option(metavar="F", help=FORMATS)] = None,
    obs_out: Annotated[str | None, Option(metavar="FILE", help="The true logical flips.", writes=True)] = None,
    obs_out_format: Annotated[str | None, Option(metavar="F", help=FORMATS, needs="--obs-out")] = None,
    append_observables: Annotated[bool, Option("--append-observables", help="End each shot with them.")] = False,
    json: Json = False,
) -> int:
    """Draw shots from the model."""
    from qecid.estimator.numerics import float_rates
    from qecid.estimator.shots import Layout, ShotWriter, pack, sample_chunks, shot_format, unpack

    require_one_experiment(model, "sample")
    rates = float_rates(model, at)
    chunks = sample_chunks(model, rates.values, shots, seed)
    layout = Layout("D", model.num_detectors, model.num_observables if append_observables else 0)

    def writer(path: str, file_format: str | None, layout: Layout) -> ShotWriter:
        with at_place(path):
            chosen = shot_format(path, file_format)
        return ShotWriter(outputs[path], layout, chosen, shots)

    events = writer(out, out_format, layout)
    flips = obs_out and writer(obs_out, obs_out_format, Layout("L", model.num_observables))
    for detectors, observables in chunks:
        if layout.appended:
            detectors = pack(np.hstack([unpack(detectors, layout.count), unpack(observables, layout.appended)]))
        events.write(detectors)
        if flips:
            flips.write(observables)
    with outputs.printing():
        if json:
            terminal.show_json({"format_version": 1, "read": model.describe(), "shots": shots})
    terminal.tell_what_was_read(model)
    notes = list(rates.notes)
    if not model.num_observables and (append_observables or obs_out):
        flag = "--obs-out" if obs_out else "--append-observables"
        notes.append(f"{flag} has nothing to write, since the model has no observables.")
    terminal.tell_remarks(notes, rates.warnings)
    return exits.DONE
