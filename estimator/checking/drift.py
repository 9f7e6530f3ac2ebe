"""Drift and bursts: tests of whether the order of the shots matters. They assume no model."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from qecid.estimator.checking.causes import Finding
from qecid.estimator.shots import Timeline
from qecid.identify.text import some_of

_LONGEST_BURST = 0.1
_MOST_BURSTS = 20


@dataclass(frozen=True)
class _Run:
    """The blocks from `start` up to `stop`."""

    start: int
    stop: int
    log_p: float


def changes_in_weight(timeline: Timeline, level: float) -> Finding | None:
    """Stretches with more or fewer events than shuffled shots would have: short ones are bursts, long ones drift."""
    if np.count_nonzero(timeline.shots_by_weight) < 2:
        return None
    scan = _Scan(timeline)
    run = scan.most_unusual()
    p_value, ratio, (first, last) = math.exp(run.log_p), scan.ratio_to_mean(run), scan.shots_of(run)
    variance = max(timeline.slow_variance(), scan.variance_of(run))
    if not scan.is_short(run):
        text = (
            f"The rates drift along the file: shots {first} to {last} have {ratio:.3g} times the mean number of events."
        )
        return Finding(
            "drift", p_value, f"{text} Fit the parts apart, or use `qecid track`.", ((first, last),), variance
        )
    stretches = [(first, last)]
    while len(stretches) < _MOST_BURSTS and p_value < level:
        scan.leave_out(run)
        run = scan.most_unusual()
        if math.exp(run.log_p) >= level or not scan.is_short(run) or (scan.ratio_to_mean(run) > 1) != (ratio > 1):
            break
        stretches.append(scan.shots_of(run))
    cause = "burst" if ratio > 1 else "dropout"
    where = some_of([f"{first} to {last}" for first, last in sorted(stretches)])
    text = f"A {cause}: shots {where} have about {ratio:.2g} times the mean number of events. Fit without them."
    return Finding(cause, p_value, text, tuple(sorted(stretches)), variance)


def drifting_detectors(timeline: Timeline, level: float) -> Finding | None:
    """Each detector's firing rate in each run of segments against that in the rest, by the likelihood ratio."""
    edges = timeline.segment_edges
    runs = [
        (start, start + size) for size in (1, 2, 4, 8) if size < len(edges) - 1 for start in range(len(edges) - size)
    ]
    if not runs:
        return None
    events = np.cumsum(np.vstack([0 * timeline.segment_events[0], timeline.segment_events]), axis=0)
    overall, exponents = events[-1] / timeline.shots, np.zeros(events.shape[1])
    for start, stop in runs:
        inside, shots = events[stop] - events[start], edges[stop] - edges[start]
        parts = (inside, shots), (events[-1] - inside, timeline.shots - shots)
        ratio = sum(
            scipy.special.rel_entr(seen, n * overall) + scipy.special.rel_entr(n - seen, n * (1 - overall))
            for seen, n in parts
        )
        exponents = np.maximum(exponents, ratio)
    p_values = np.minimum(2 * len(runs) * len(exponents) * np.exp(-exponents), 1)
    order = np.argsort(-exponents, kind="stable")
    names = some_of([f"D{detector}" for detector in order[p_values[order] < level]])
    text = f"The rates drift along the file, most clearly at {names}. `qecid track` follows them."
    drifting, sizes = p_values < level, np.diff(edges)[:, None]
    changes = timeline.segment_events[:, drifting] / sizes - overall[drifting]
    variance = float(np.sum(sizes * changes**2)) / timeline.shots
    return Finding("drift", float(p_values.min()), text, variance=variance)


class _Scan:
    """Runs of blocks of every length, judged by Chernoff's bound on the shots' own distribution of weights."""

    def __init__(self, timeline: Timeline) -> None:
        self._edges, self._shots = timeline.block_edges, timeline.shots
        self._mean, variance = timeline.weight_moments()
        self._excess = timeline.block_weights - self._mean * np.diff(self._edges)
        sizes = np.geomspace(1e-5, 30, 150) / math.sqrt(variance)
        self._tilts = np.concatenate([sizes, -sizes])
        weights = np.flatnonzero(timeline.shots_by_weight)
        portions = timeline.shots_by_weight[weights] / timeline.shots
        self._log_generating = scipy.special.logsumexp(np.outer(self._tilts, weights - self._mean), b=portions, axis=1)

    def most_unusual(self) -> _Run:
        sums, count = np.append(0, np.cumsum(self._excess)), len(self._excess)
        lengths = [1 << power for power in range(count.bit_length() - 1)]
        candidates = []
        for length in lengths:
            starts = np.arange(0, count - length + 1, max(length // 4, 1))
            totals = sums[starts + length] - sums[starts]
            for start in starts[[totals.argmax(), totals.argmin()]].tolist():
                inside, shots = sums[start + length] - sums[start], self._edges[start + length] - self._edges[start]
                log_p = self._log_bound(inside, shots) + self._log_bound(-inside, self._shots - shots)
                candidates.append(_Run(start, start + length, log_p + math.log(2 * len(starts) * len(lengths))))
        return self._with_best_ends(min(candidates, key=lambda run: run.log_p), sums)

    def shots_of(self, run: _Run) -> tuple[int, int]:
        return int(self._edges[run.start]), int(self._edges[run.stop]) - 1

    def is_short(self, run: _Run) -> bool:
        return self._size(run) <= _LONGEST_BURST * self._shots

    def ratio_to_mean(self, run: _Run) -> float:
        return max(1 + float(self._excess[run.start : run.stop].sum()) / (self._size(run) * self._mean), 0)

    def variance_of(self, run: _Run) -> float:
        """Of the weights, between the run and the rest."""
        inside = self._size(run)
        return float(self._excess[run.start : run.stop].sum()) ** 2 / (inside * max(self._shots - inside, 1))

    def leave_out(self, run: _Run) -> None:
        self._excess[run.start : run.stop] = 0
        is_left = self._excess != 0
        self._excess[is_left] -= self._excess.sum() / max(is_left.sum(), 1)

    def _size(self, run: _Run) -> int:
        return int(self._edges[run.stop] - self._edges[run.start])

    def _log_bound(self, excess: float, shots: int) -> float:
        return min(float((shots * self._log_generating - self._tilts * excess).min()), 0)

    def _with_best_ends(self, run: _Run, sums: np.ndarray) -> _Run:
        """Moves each end to where the excess most outweighs half of the run's mean excess."""
        start, stop = run.start, run.stop
        for _ in range(3):
            slope = (sums[stop] - sums[start]) / (self._edges[stop] - self._edges[start])
            gains = np.sign(slope) * (sums - slope / 2 * self._edges)
            stop = start + 1 + int(gains[start + 1 :].argmax())
            start = int(gains[:stop].argmin())
        return _Run(start, stop, min(run.log_p, 0))
