"""`track`: rates that follow a stream of shots, with the older ones fading."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress
from typing import TYPE_CHECKING, Unpack

import numpy as np

from qecid.estimator.fitting import Follower, choose_follower, choose_start, reference_rates
from qecid.estimator.inference import Variances
from qecid.estimator.numerics import FloatRates, Floats, Quantities, RateMap, float_rates
from qecid.estimator.outcomes import History, Update
from qecid.estimator.shots import (
    FROM_COUNTS,
    UNKNOWN_OBSERVABLES,
    Packed,
    ReadOptions,
    ShotOptions,
    ShotsLike,
    rechunked,
    require_source,
    stream_shots,
    unpack,
)
from qecid.identify import InputError, NoiseModel, limits, load
from qecid.identify.model import refuse_leakage, require_one_experiment
from qecid.identify.noise import tie_warnings
from qecid.identify.rates import Rates
from qecid.identify.targets import LoadOptions, Target
from qecid.identify.text import HasPage, files_among

if TYPE_CHECKING:
    from qecid.identify.pages import Page

# Variances are computed anew once a rate has moved by this factor, and by several standard errors.
_STALE_FACTOR = 1.3
_STALE_ERRORS = 4


@dataclass(frozen=True)
class Snapshot(Update, HasPage):
    """The rates after `shots` shots in all. With `report=True`, its page shows all that has been read so far."""

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.estimator.pages import tracking_page

        if "_for_the_page" not in vars(self):
            raise InputError("the earlier rates were not kept. Give `track` report=True.")
        return tracking_page(*vars(self)["_for_the_page"])


def track(
    target: Target | None = None,
    shots: ShotsLike | Iterator[ShotsLike] | None = None,
    *,
    memory: float = 10_000,
    every: int = 1000,
    init: Rates | None = None,
    stderr: bool = False,
    report: bool = False,
    reading: ReadOptions | None = None,
    **options: Unpack[LoadOptions],
) -> Iterator[Snapshot]:
    """Follows drifting rates through a stream of shots, in constant memory.

    Args:
        target, options: As for `load`.
        shots, reading: A source and its options as for `read_shots`, or an iterator over arrays of shots.
        memory: A shot's weight falls by 1/e over this many later shots.
        every: The shots between updates.
        init: The starting rates. By default the target's own, scaled to the first shots.
        stderr: Computes each snapshot's `stderr` as it is made, rather than when it is first read.
        report: Keeps a few hundred updates, for a snapshot's `to_html` and `figures`.

    >>> from qecid.estimator import sample
    >>> stream = sample("steane", noise="x", at=0.05, shots=20_000, seed=1)
    >>> *_, last = track("steane", stream, noise="x")
    >>> last.shots, round(last.rates["q0:X"], 2)
    (20000, 0.05)
    """
    model = load(target, **options)
    require_one_experiment(model, "track")
    refuse_leakage(model, "track")
    if every < 1 or not memory >= 1:
        raise InputError("--memory and --every are numbers of shots, at least 1.")
    limits.require(every * model.num_detectors, limits.TEXT_BYTES, "bits between updates", "Lower --every.")
    require_source(shots)
    settings = ShotOptions(**reading or {})
    sources = shots if isinstance(shots, Iterator) else [shots]
    chunks = (detectors for source in sources for detectors, _ in stream_shots(model, source, settings, every))
    given = None if init is None else float_rates(model, init)
    snapshots = _follow(model, rechunked(chunks, every), memory, given, settings, stderr=stderr)
    return _with_history(snapshots, model, memory, files_among(shots, init)) if report else snapshots


def _with_history(
    snapshots: Iterator[Snapshot], model: NoiseModel, memory: float, inputs: tuple[str, ...]
) -> Iterator[Snapshot]:
    history = History()
    for snapshot in snapshots:
        history.add(snapshot)
        vars(snapshot)["_for_the_page"] = model, history, memory, inputs
        yield snapshot


def _follow(
    model: NoiseModel,
    batches: Iterator[Packed],
    memory: float,
    given: FloatRates | None,
    reading: ShotOptions,
    *,
    stderr: bool,
) -> Iterator[Snapshot]:
    first = next(batches, None)
    if first is None:
        return
    quantities, detection_rates = Quantities(model), unpack(first, model.num_detectors).mean(axis=0)
    follower = choose_follower(model, given.values if given else None, detection_rates)
    of_reading = sorted(reading.notes - {FROM_COUNTS, UNKNOWN_OBSERVABLES})
    if FROM_COUNTS in reading.notes:
        of_reading.append(f"{FROM_COUNTS} Equal shots come together, so the rates will seem to drift. Use `estimate`.")
    if reading.sweep is not None and not reading.measurements:
        of_reading.append("--sweep is not used for tracking, except to convert raw measurements.")
    of_rates = (*given.notes, *given.warnings) if given else tie_warnings(model)
    warnings = (*of_rates, *of_reading, *quantities.warnings)
    errors = _StandardErrors(follower, quantities, choose_start(model, None, detection_rates).typical)
    expressions = [combination.expression for combination in quantities.combinations]
    unidentifiable = tuple(compress(model.parameters, ~quantities.identifiable))
    weight, squared_weights, seen = 0.0, 0.0, 0
    for packed in chain([first], batches):
        kept = math.exp(-len(packed) / memory)
        weight, squared_weights = kept * weight + len(packed), kept**2 * squared_weights + len(packed)
        rates, seen = follower.update(packed, kept, weight), seen + len(packed)
        snapshot = Snapshot(
            seen,
            dict(zip(model.parameters, rates.tolist(), strict=True)),
            dict(zip(expressions, quantities.combination_values(rates).tolist(), strict=True)),
            warnings,
            unidentifiable,
        )
        # Weighted shots are worth this many equal ones (Kish).
        vars(snapshot)["_compute_stderr"] = partial(errors.at, rates, weight**2 / squared_weights)
        if stderr:
            _ = snapshot.stderr
        yield snapshot


class _StandardErrors:
    """Variances are slow to compute, so they are kept, and scaled, while the rates stay close."""

    def __init__(self, follower: Follower, quantities: Quantities, typical: Floats) -> None:
        self._follower, self._quantities, self._typical = follower, quantities, typical
        self._rate_map = RateMap(quantities.model)
        self._known: Variances | None = None
        self._known_shots = 0.0

    def at(self, rates: Floats, shots: float) -> dict[str, float | None]:
        quantities, rates = self._quantities, reference_rates(self._rate_map, rates, self._typical, shots)
        if self._known is None or self._is_stale(self._known, rates, shots):
            self._known, self._known_shots = self._follower.variances(quantities, rates, shots), shots
        variances = self._known.per_shot / shots
        sizes = [abs(quantities.gradients(at)) @ at + 2 * np.sqrt(variances) for at in (rates, self._known.rates)]
        errors = np.sqrt(variances * sizes[0] / np.maximum(sizes[1], 1e-300)).tolist()
        known = zip(quantities.model.parameters, errors, quantities.identifiable, strict=False)
        of_rates = {name: min(error, 0.5) if is_identifiable else None for name, error, is_identifiable in known}
        return of_rates | {c.expression: e for c, e in zip(quantities.combinations, errors[len(rates) :], strict=True)}

    def _is_stale(self, known: Variances, rates: Floats, shots: float) -> bool:
        moved = np.abs(rates - known.rates)
        is_far = moved > (_STALE_FACTOR - 1) * np.minimum(rates, known.rates)
        is_significant = moved**2 > _STALE_ERRORS**2 * known.per_shot[: len(rates)] / min(shots, self._known_shots)
        return bool((is_far & is_significant).any()) or not 1 / 4 < shots / self._known_shots < 4
