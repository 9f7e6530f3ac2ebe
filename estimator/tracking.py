"""`track`: rates that follow a stream of shots, with the older shots fading.

A shot's weight falls by 1/e over `memory` later shots. Each kind of engine has an `OnlineEstimator` that takes in one
more batch under those weights.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from typing import Protocol, Unpack

import numpy as np

from qecid import limits
from qecid.errors import InputError
from qecid.estimator.engines.choice import exact_likelihood
from qecid.estimator.engines.protocols import ExactLikelihood, Variances
from qecid.estimator.engines.window_cover import compact
from qecid.estimator.fitting.em import EM, maximise
from qecid.estimator.fitting.intervals import reference_rates
from qecid.estimator.fitting.likelihood import Likelihood
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.fitting.settings import choose_start, expected_rates, start_for_windows
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import FloatRates, RateMap, float_rates
from qecid.estimator.results.snapshots import RateHistory, Snapshot, TrackedRun
from qecid.estimator.shots.reading import (
    UNKNOWN_OBSERVABLES,
    ReadOptions,
    ShotOptions,
    ShotsLike,
    require_source,
    stream_shots,
)
from qecid.estimator.shots.store import InMemoryShots
from qecid.files.rates import Rates
from qecid.files.reading import files_among
from qecid.files.shot_files import rechunked
from qecid.files.shot_layout import FROM_COUNTS, Packed, unpack
from qecid.files.targets import LoadOptions, Target, load
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import NoiseModel, refuse_leakage, require_one_experiment

_LEAST_COUNT = 0.03
"""EM is told that every error happened at least this often, since it could never raise a rate from zero."""
_SHORT_MEMORY = 1 / 20
"""The share of the memory over which online EM itself remembers. Averaging its rates does the rest."""


class OnlineEstimator(Protocol):
    """A fit that takes its shots one batch at a time."""

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        """Take in a batch and return the new rates.

        The weight of all earlier shots is first multiplied by `kept`. `weight` is the total, with this batch.
        """

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        """The variances of a fit to this many shots of equal weight."""


def choose_online_estimator(model: NoiseModel, given: Floats | None, detection_rates: Floats) -> OnlineEstimator:
    """The online estimator for the engine that `estimate` would use, started at `given` or at the model's rates."""
    engine = exact_likelihood(model)
    start = choose_start(model, given, detection_rates).rates
    if engine is None:
        likelihood = Likelihood(model, expected_rates(model) if given is None else given)
        return FadingWindows(
            likelihood, start if given is None else start_for_windows(RateMap(model), given, detection_rates)
        )
    return FadingHistogram(engine, start) if engine.has_histogram else OnlineEM(engine, start)


class FadingWindows:
    """Keeps a fading histogram for each window. With an endless memory this is the fit of `estimate`."""

    def __init__(self, likelihood: Likelihood, start: Floats) -> None:
        self._likelihood, self._rates = likelihood, start
        (self._windows,) = likelihood.windows.parts
        self._histograms = np.zeros((self._windows.num_windows, self._windows.size))

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        self._histograms *= kept
        self._histograms += self._windows.summarise(InMemoryShots(packed)).in_full()
        self._rates = fit_windows(self._windows, compact(self._histograms), self._rates).rates
        return self._rates

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return self._likelihood.variances(quantities, rates, shots)


class FadingHistogram:
    """Keeps one fading histogram of whole syndromes, and refits it by EM."""

    def __init__(self, engine: ExactLikelihood, start: Floats) -> None:
        self._engine, self._rate_map, self._rates = engine, RateMap(engine.model), start
        self._histogram = engine.summarise(InMemoryShots())

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        self._histogram = kept * self._histogram + self._engine.summarise(InMemoryShots(packed))
        # The best fit moves little once the new shots are a small part of all, so a few steps keep up with it.
        steps = 6 + math.ceil(100 * len(packed) / weight)
        start = _lifted(self._rate_map, self._rates, weight)
        self._rates = EM(self._engine, self._histogram, weight).run_accelerated(start, None, steps).rates
        return self._rates

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return self._engine.variances(quantities, rates, shots)


class OnlineEM:
    """Online EM with averaging (Cappé and Moulines, 2009), for an engine that has no histogram.

    Expected counts keep a trace of the rates at which they were computed. So EM forgets them quickly, and its noisy
    rates are then averaged over the whole memory.
    """

    def __init__(self, engine: ExactLikelihood, start: Floats) -> None:
        self._engine, self._rate_map = engine, RateMap(engine.model)
        self._latest = self._average = start
        self._counts, self._counted = np.zeros(engine.model.num_errors), 0.0

    def update(self, packed: Packed, kept: float, weight: float) -> Floats:
        fading = math.exp(-len(packed) / (_SHORT_MEMORY * weight))
        past, self._counted = fading * self._counts, fading * self._counted + len(packed)
        data = self._engine.summarise(InMemoryShots(packed))
        # While the newest shots are much of what is known, one E step would leave a lasting trace of the start.
        for _ in range(min(math.ceil(20 * len(packed) / weight), 10)):
            lifted = _lifted(self._rate_map, self._latest, self._counted)
            self._counts = past + self._engine.expectation(data, lifted)[0]
            self._latest = maximise(self._rate_map, self._counts, self._counted)
        self._average = self._average + len(packed) / weight * (self._latest - self._average)
        return self._average

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        return self._engine.variances(quantities, rates, shots)


def _lifted(rate_map: RateMap, rates: Floats, shots: float) -> Floats:
    """Raise rates off zero, to `_LEAST_COUNT` errors in this many shots."""
    return rate_map.capped(np.maximum(rates, _LEAST_COUNT / (shots * rate_map.exposure)), 1 - 1e-9)


_STALE_FACTOR = 1.3
"""Variances are computed anew once a rate has moved by this factor, and by `_STALE_ERRORS` standard errors."""
_STALE_ERRORS = 4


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

    Returns:
        An iterator with a `Snapshot` after each update. Shots are read only as it is advanced.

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
    """Give each snapshot the updates so far, which its page draws."""
    run = TrackedRun(model, RateHistory(), memory, inputs)
    for bare in snapshots:
        snapshot = replace(bare, run=run)
        run.history.add(snapshot)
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
    """Yield a snapshot after each batch."""
    first = next(batches, None)
    if first is None:
        return
    quantities, detection_rates = Quantities(model), unpack(first, model.num_detectors).mean(axis=0)
    online = choose_online_estimator(model, given.values if given else None, detection_rates)
    of_reading = sorted(reading.notes - {FROM_COUNTS, UNKNOWN_OBSERVABLES})
    if FROM_COUNTS in reading.notes:
        of_reading.append(f"{FROM_COUNTS} Equal shots come together, so the rates will seem to drift. Use `estimate`.")
    if reading.sweep is not None and not reading.measurements:
        of_reading.append("--sweep is not used for tracking, except to convert raw measurements.")
    of_rates = (*given.notes, *given.warnings) if given else tie_warnings(model)
    warnings = (*of_rates, *of_reading, *quantities.warnings)
    errors = _StandardErrors(online, quantities, choose_start(model, None, detection_rates).typical)
    expressions = [combination.expression for combination in quantities.combinations]
    unidentifiable = tuple(compress(model.parameters, ~quantities.identifiable))
    weight, squared_weights, seen = 0.0, 0.0, 0
    for packed in chain([first], batches):
        kept = math.exp(-len(packed) / memory)
        weight, squared_weights = kept * weight + len(packed), kept**2 * squared_weights + len(packed)
        rates, seen = online.update(packed, kept, weight), seen + len(packed)
        snapshot = Snapshot(
            seen,
            dict(zip(model.parameters, rates.tolist(), strict=True)),
            dict(zip(expressions, quantities.combination_values(rates).tolist(), strict=True)),
            warnings,
            unidentifiable,
            # Weighted shots are worth this many equal ones (Kish).
            compute_stderr=partial(errors.at, rates, weight**2 / squared_weights),
        )
        if stderr:
            _ = snapshot.stderr
        yield snapshot


class _StandardErrors:
    """Variances are slow to compute, so they are kept, and scaled, while the rates stay close."""

    def __init__(self, online: OnlineEstimator, quantities: Quantities, typical: Floats) -> None:
        self._online, self._quantities, self._typical = online, quantities, typical
        self._rate_map = RateMap(quantities.model)
        self._known: Variances | None = None
        self._known_shots = 0.0

    def at(self, rates: Floats, shots: float) -> dict[str, float | None]:
        """The standard error of each rate and combination, or None for a rate that cannot be learned."""
        quantities, rates = self._quantities, reference_rates(self._rate_map, rates, self._typical, shots)
        if self._known is None or self._is_stale(self._known, rates, shots):
            self._known, self._known_shots = self._online.variances(quantities, rates, shots), shots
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
