"""`track`: online EM with forgetting (Cappé and Moulines, 2009)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from qecid.estimator.arrays import Shares, float_rates
from qecid.estimator.em import maximise
from qecid.estimator.field import LARGEST_TOTAL, Field
from qecid.estimator.fitting import start_for_windows, starting_rates
from qecid.estimator.learnable import Learnable
from qecid.estimator.methods import exact_inference
from qecid.estimator.shots import ShotOptions, require_source, stream_shots
from qecid.estimator.windows.inference import WindowInference
from qecid.identify import InputError, NoiseModel, limits, load
from qecid.identify.formats.shot_layout import Packed, unpack
from qecid.identify.formats.shot_readers import rechunked
from qecid.identify.rates import Rates

# The E step sees every error at least this often, since EM could never raise a rate from zero.
_LEAST_COUNT = 0.03


@dataclass(frozen=True)
class Snapshot:
    """The rates after `shots` shots in all."""

    shots: int
    rates: dict[str, float]
    combinations: dict[str, float]
    """The learnable combinations of any rates that are not identifiable."""
    warnings: tuple[str, ...] = ()


def track(
    target: object = None,
    shots: Any = None,
    *,
    memory: float = 10_000,
    every: int = 1000,
    init: Rates | None = None,
    reading: dict[str, Any] | None = None,
    **options: Any,
) -> Iterator[Snapshot]:
    """Follows drifting rates through a stream of shots, in constant memory.

    Args:
        target, options: As for `load`.
        shots, reading: A source and its options as for `read_shots`, or an iterator over arrays of shots.
        memory: A shot's weight falls by 1/e over this many later shots.
        every: The shots between updates.
        init: The starting rates. By default the target's own, scaled to the first shots.

    >>> from qecid.estimator import sample
    >>> stream = sample("steane", noise="x", at=0.05, shots=20_000, seed=1)
    >>> *_, last = track("steane", stream, noise="x")
    >>> last.shots, round(last.rates["q0:X"], 2)
    (20000, 0.05)
    """
    model = load(target, **options)
    if every < 1 or not memory >= 1:
        raise InputError("--memory and --every are numbers of shots, at least 1.")
    limits.require(every * model.num_detectors, limits.TEXT_BYTES, "bits between updates", "Lower --every.")
    require_source(shots)
    settings = ShotOptions(**reading or {})
    sources = shots if isinstance(shots, Iterator) else [shots]
    chunks = (detectors for source in sources for detectors, _ in stream_shots(model, source, settings, every))
    return _follow(model, rechunked(chunks, every), memory, None if init is None else float_rates(model, init))


def _follow(model: NoiseModel, batches: Iterator[Packed], memory: float, rates: Any) -> Iterator[Snapshot]:
    first = next(batches, None)
    if first is None:
        return
    shares, learnable = Shares(model), Learnable(model)
    inference: Any = exact_inference(model)
    detection_rates = unpack(first, model.num_detectors).mean(axis=0)
    if rates is None:
        _, rates = starting_rates(model, detection_rates)
    elif inference is None:
        rates = start_for_windows(shares, rates, detection_rates)
    inference = inference or WindowInference(Field(model), rates)
    largest = LARGEST_TOTAL if inference.name == "windows" else 1 - 1e-9
    counts, weight, seen = np.zeros(model.num_errors), 0.0, 0
    for packed in chain([first], batches):
        data = inference.summarise(lambda packed=packed: [packed])
        kept = math.exp(-len(packed) / memory)
        past, weight, seen = kept * counts, kept * weight + len(packed), seen + len(packed)
        # While the newest shots are much of what is known, one E step would leave a lasting trace of the start.
        for _ in range(min(math.ceil(20 * len(packed) / weight), 10)):
            lifted = shares.capped(np.maximum(rates, _LEAST_COUNT / weight), largest)
            counts = past + inference.expectation(data, lifted)[0]
            rates = shares.capped(maximise(shares, counts, weight), largest)
        values = learnable.combination_values(rates).tolist()
        yield Snapshot(
            seen,
            dict(zip(model.parameters, rates.tolist(), strict=True)),
            {combination.expression: value for combination, value in zip(learnable.combinations, values, strict=True)},
            tuple(learnable.warnings),
        )
