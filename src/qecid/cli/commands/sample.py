"""`qecid sample`."""

from contextlib import ExitStack
from typing import Annotated

import numpy as np

from qecid.cli import exits, terminal
from qecid.cli.options import At, Format, Json, read_model, read_threads
from qecid.cli.outputs import one_output_at_most, shot_writer
from qecid.cli.parsing import Option, takes
from qecid.identify import NoiseModel
from qecid.identify.model import require_one_experiment


@takes(read_model, read_threads)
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
    from qecid.estimator.numerics import float_rates
    from qecid.estimator.shots import Layout, pack, sample_chunks, unpack

    one_output_at_most(out, obs_out, "-" if json else None)
    require_one_experiment(model, "sample")
    rates = float_rates(model, at)
    chunks = sample_chunks(model, rates.values, shots, seed)
    layout = Layout("D", model.num_detectors, model.num_observables if append_observables else 0)
    with ExitStack() as stack:
        events = shot_writer(stack, out, out_format, layout, shots)
        flips = obs_out and shot_writer(stack, obs_out, obs_out_format, Layout("L", model.num_observables), shots)
        for detectors, observables in chunks:
            if layout.appended:
                detectors = pack(np.hstack([unpack(detectors, layout.count), unpack(observables, layout.appended)]))
            events.write(detectors)
            if flips:
                flips.write(observables)
    terminal.tell_what_was_read(model)
    terminal.tell_remarks(rates.notes, rates.warnings)
    if json:
        terminal.show_json({"format_version": 1, "read": model.describe(), "shots": shots})
    return exits.DONE
