"""Why a model may fail its check: tests of whether the shots are alike, and which causes to name."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.statistics import DetectionStatistics, FiringHistory, PairCounts
from qecid.estimator.shots.store import StateTally
from qecid.model.noise_model import NoiseModel
from qecid.text import counted, some_of

# Tests of whether shots are alike, each of which names a cause. Their p-values allow for all that they scan.


# A detector may fire this much less often than the others suggest, without any selection.
_QUIETEST = 0.1
_FEWEST_SHOTS_OF_A_STATE = 10


@dataclass(frozen=True)
class Finding:
    """A reason why the model does not explain the shots."""

    cause: str
    """`varying-rates`, `drift`, `burst`, `dropout`, `post-selection`, `prepared-state` or `tie`."""
    p_value: float
    description: str
    shots: tuple[tuple[int, int], ...] = ()
    """The first and last of each stretch concerned, counted from 0."""
    variance: float = 0
    """By how much it changes the variance of the number of events in a shot, where that measures it."""
    share: float | None = None
    """That, as a share of the whole misfit."""


def dispersion(
    pairs: PairCounts, is_joined: NDArray[np.bool_], timeline: FiringHistory, explained: float = 0
) -> Finding | None:
    """Detectors that no error joins are independent at any rates, so their covariances must add up to nothing.

    Rates that vary from shot to shot make the sum positive, and a selection by weight makes it negative. Other causes
    have `explained` so much of it.
    """
    means = pairs.singles / pairs.shots
    first, second = pairs.first[is_joined], pairs.second[is_joined]
    covariances = pairs.both[is_joined] / pairs.shots - means[first] * means[second]
    covariance = _symmetric(first, second, covariances, means * (1 - means))
    joined = _symmetric(first, second, np.ones(len(first)), np.ones(len(means)))
    by_chance = means.sum() ** 2 - means @ joined @ means
    # With A the mask of the other pairs and C the covariance, the sum has variance 2 tr(ACAC)/N. Here A = 11ᵀ − joined.
    totals, product = covariance.sum(axis=1), joined @ covariance
    variance = 2 * (totals.sum() ** 2 - 2 * totals @ joined @ totals + product.multiply(product.T).sum()) / pairs.shots
    if by_chance * pairs.shots < 1e-6 or variance <= 1e-12 * by_chance / pairs.shots:
        return None
    mean_weight, weight_variance = timeline.weight_moments()
    excess = float(weight_variance - covariance.sum())
    excess -= min(explained, max(excess, 0))
    # The upper tail is long, as that of a count and that of a χ² are (Bernstein's form).
    skew = variance / by_chance + 2 * weight_variance / pairs.shots
    p_value = 2 * float(scipy.special.ndtr(-abs(excess) / math.sqrt(variance + skew * max(excess, 0))))
    if excess > 0:
        spread = math.sqrt(excess / by_chance)
        text = f"The rates seem to vary from shot to shot, by about {spread:.0%}: unrelated detectors fire together."
        text += " Leakage that the model lacks does this, and so do shots of different runs."
        return Finding("varying-rates", p_value, text, variance=excess)
    text = f"The shots seem post-selected: they are more alike than chance allows, with {mean_weight:.3g} events each."
    text += " Fit all shots, also those that were discarded."
    return Finding("post-selection", p_value, text, variance=-excess)


def prepared_states(states: StateTally, timeline: FiringHistory) -> Finding | None:
    """Whether the sweep bits change how often any detector fires, or all together, by analyses of variance."""
    table, (mean, variance) = states.table(), timeline.weight_moments()
    if not 1 < len(table) <= timeline.shots / _FEWEST_SHOTS_OF_A_STATE or not variance:
        return None
    shots, events = table[:, :1], np.column_stack([table[:, 1:].sum(axis=1), table[:, 1:]])
    means, freedom = events.sum(axis=0) / timeline.shots, len(table) - 1
    within = np.append(variance, means[1:] * (1 - means[1:]))
    between = np.sum(shots * (events / shots - means) ** 2, axis=0)
    # The χ² holds only where each state was due several events.
    is_tested = within * shots.min() >= 5
    p_values = scipy.special.chdtrc(freedom, between[is_tested] / within[is_tested])
    excess = (between - freedom * within) / timeline.shots
    text = (
        f"The rates depend on the prepared state: the {len(table):,} patterns of sweep bits differ in how often "
        f"detectors fire, and by {math.sqrt(max(excess[0], 0)) / mean:.1%} in all. Relaxation does this; so does "
        "drift, where the patterns come in blocks. The fit is their mean."
    )
    p_value = min(float(p_values.min(initial=1)) * max(len(p_values), 1), 1)
    return Finding("prepared-state", p_value, text, variance=max(float(excess[0]), float(excess[1:].sum()), 0))


def silent_detectors(model: NoiseModel, expected_rates: Floats, pairs: PairCounts) -> Finding | None:
    """A few detectors that never fire, where `expected_rates` and the other detectors say that they should."""
    expected = model.detectors.T @ RateMap(model).error_probabilities(expected_rates)
    is_silent, is_live = (expected > 0) & (pairs.singles == 0), (expected > 0) & (pairs.singles > 0)
    if not 0 < is_silent.sum() <= is_live.sum() or _is_silent_by_bias(model, is_silent):
        return None
    due = np.sort(expected[is_silent])[::-1] * np.median(pairs.singles[is_live] / expected[is_live])
    total, taken = is_silent.sum() + is_live.sum(), np.arange(1, len(due) + 1)
    log_choices = (
        scipy.special.gammaln(total + 1) - scipy.special.gammaln(taken + 1) - scipy.special.gammaln(total - taken + 1)
    )
    p_value = math.exp(min((log_choices + np.log(taken * (taken + 1)) - _QUIETEST * np.cumsum(due)).min(), 0))
    names = some_of([f"D{detector}" for detector in np.flatnonzero(is_silent)])
    text = f"The shots seem post-selected: {names} never fired, where up to {due[0]:,.0f} events each were due."
    return Finding("post-selection", p_value, f"{text} Fit all shots, or check that these detectors work.")


def heavy_shots(mass: Floats, timeline: FiringHistory, level: float, *, is_ordered: bool) -> Finding:
    """Single shots with more events than the fitted errors could cause, by Chernoff's bound on their `mass`."""
    tilts = np.geomspace(1e-3, 300 / len(mass), 100)
    log_generating = np.expm1(np.outer(tilts, np.arange(len(mass)))) @ mass
    weights = np.flatnonzero(timeline.shots_by_weight)
    bounds = timeline.shots * np.exp(np.minimum((log_generating - np.outer(weights, tilts)).min(axis=1), 0))
    least = int(weights[bounds < level].min(initial=weights[-1]))
    shots = timeline.heaviest(least) if is_ordered else []
    count = counted(int(timeline.shots_by_weight[least:].sum()), "shot")
    where = f": {some_of([str(shot) for shot in shots])}" if shots else ""
    text = f"A burst: {count} with {least} or more events, far more than the fitted rates can cause{where}."
    heavy = weights[weights >= least]
    variance = float(timeline.shots_by_weight[heavy] @ (heavy - timeline.weight_moments()[0]) ** 2) / timeline.shots
    return Finding("burst", min(float(bounds[-1]), 1), text, tuple((shot, shot) for shot in shots), variance)


def _is_silent_by_bias(model: NoiseModel, is_silent: NDArray[np.bool_]) -> bool:
    """Whether noise of one Pauli alone on a code would leave these checks silent."""
    if model.code is None:
        return False
    x, z = (model.code.check_matrix[:, half].astype(int) for half in np.split(np.arange(2 * model.code.num_qubits), 2))
    in_first_round = is_silent[: model.code.num_checks]
    return any(np.array_equal(abs(seeing).sum(axis=1) == 0, in_first_round) for seeing in (x, z, x - z))


def _symmetric(first: gf2.Ints, second: gf2.Ints, values: Floats, diagonal: Floats) -> sparse.csr_array:
    upper = sparse.csr_array((values, (first, second)), (len(diagonal),) * 2)
    return sparse.csr_array(upper + upper.T + sparse.diags_array(diagonal))


# Drift and bursts: tests of whether the order of the shots matters. They assume no model.


_LONGEST_BURST = 0.1
_MOST_BURSTS = 20


@dataclass(frozen=True)
class _Run:
    """The blocks from `start` up to `stop`."""

    start: int
    stop: int
    log_p: float


def changes_in_weight(timeline: FiringHistory, level: float) -> Finding | None:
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


def drifting_detectors(timeline: FiringHistory, level: float) -> Finding | None:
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

    def __init__(self, timeline: FiringHistory) -> None:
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


# Which causes to name for a misfit, and in what order.


# Rates that vary from shot to shot are named only beyond this much of what the other causes give.
_MARGIN = 1.3
_MINOR = 0.2
# Two states in two blocks take up three quarters of a steady drift.
_NEARLY_ALL = 0.85
_SWEEP = " The circuit has sweep bits, so the prepared state may change there: --sweep FILE tests that."


def suspects(
    attenuation_map: AttenuationMap,
    rates: Floats,
    expected_rates: Floats,
    census: DetectionStatistics,
    is_significant: NDArray[np.bool_],
    level: float,
) -> tuple[float, list[Finding]]:
    """The least p-value, and the findings below `level` that no other one accounts for."""
    timeline = census.timeline
    is_joined = census.pairs.sum_over(attenuation_map.syndromes, np.ones(len(attenuation_map))) > 0
    # A few correlated pairs are crosstalk, which is listed by itself.
    if is_significant.sum() < 0.02 * (~is_joined).sum():
        is_joined |= is_significant
    tests = (
        changes_in_weight(timeline, level) if census.is_ordered else None,
        heavy_shots(attenuation_map.mass_by_weight(rates), timeline, level, is_ordered=census.is_ordered),
        drifting_detectors(timeline, level) if census.is_ordered else None,
        dispersion(census.pairs, is_joined, timeline),
        silent_detectors(attenuation_map.model, expected_rates, census.pairs),
    )
    stretches, heavy, drifting, spread, silence = (_below(level, finding) for finding in tests)
    # A change in the weights shows in the detectors too, and a burst in its single shots.
    in_order = stretches or (None if heavy else drifting)
    if heavy and in_order and (in_order.cause == "burst" or heavy.variance < in_order.variance):
        heavy = None
    states = _below(level, prepared_states(census.states, timeline))
    if states and in_order and states.variance > _NEARLY_ALL * in_order.variance:
        in_order = None
    findings = [finding for finding in (_with_hint(in_order, attenuation_map.model, census), heavy, states) if finding]
    if silence:
        findings.insert(0, silence)
    elif spread:
        explained = _MARGIN * sum(finding.variance for finding in findings)
        findings += filter(None, [_below(level, dispersion(census.pairs, is_joined, timeline, explained))])
    return min((finding.p_value for finding in tests if finding), default=1), findings


def ranked(findings: list[Finding], of_pairs: float) -> list[Finding]:
    """By their share of the misfit, which is no less than the variance `of_pairs` that are unexplained."""
    misfit = max(sum(finding.variance for finding in findings), of_pairs, 1e-300)
    shared = [
        replace(finding, share=finding.variance / misfit) if finding.variance else finding for finding in findings
    ]
    return [_with_its_size(finding) for finding in sorted(shared, key=lambda finding: -(finding.share or 2))]


def _below(level: float, finding: Finding | None) -> Finding | None:
    return finding if finding and finding.p_value < level else None


def _with_hint(finding: Finding | None, model: NoiseModel, census: DetectionStatistics) -> Finding | None:
    has_unknown_states = model.circuit and model.circuit.num_sweep_bits and not census.states.table().size
    if finding and finding.cause == "drift" and has_unknown_states:
        return replace(finding, description=finding.description + _SWEEP)
    return finding


def _with_its_size(finding: Finding) -> Finding:
    if finding.share is None or finding.share >= _MINOR:
        return finding
    size = f"{finding.share:.0%}" if finding.share >= 0.01 else "under 1%"
    return replace(finding, description=f"A minor cause, with {size} of the misfit. {finding.description}")
