"""Tests that name the cause when a model fails its check.

A fit assumes that all shots are independent and share one set of rates. Each test here looks for one way in which an
experiment can break that assumption:

    dispersion           rates that vary from shot to shot, or a post-selection by weight
    heavy_shots          single shots with far too many detection events
    silent_detectors     a post-selection on some detectors
    changes_in_weight    bursts, dropouts and drift in the total number of events
    drifting_detectors   drift at single detectors
    prepared_states      rates that depend on the sweep bits

The weight of a shot is its number of detection events. Each test's p-value allows for all the comparisons within that
test, and check.py then allows for the number of tests. `find_causes` runs them all.
"""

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

_LOWEST_FIRING_RATIO = 0.1
"""A working detector may fire this fraction as often as the other detectors suggest.

A lower value tolerates worse expected rates, but needs more shots to notice a silent detector.
"""

_FEWEST_SHOTS_OF_A_STATE = 10
"""Prepared states are compared only if they have at least this many shots each on average."""

_LONGEST_BURST = 0.1
"""An unusual stretch is called a burst or dropout up to this fraction of all shots, and drift beyond it."""

_MOST_BURSTS = 20
"""The most stretches that one finding lists. Each costs another scan."""

_EXPLAINED_MARGIN = 1.3
"""Varying rates are named only for covariance beyond this multiple of what the other causes explain.

Those causes' variances are rough. Without a margin, what they miss would be reported as a cause of its own.
"""

_MINOR_SHARE = 0.2
"""A cause with a smaller share of the misfit is described as minor."""

_STATES_EXPLAIN_DRIFT = 0.85
"""Drift is not named if the prepared states explain more than this fraction of its variance.

The value must exceed 3/4, which is how much of a steady drift two states, taken in two blocks, would explain.
"""

_SWEEP_HINT = " The circuit has sweep bits, so the prepared state may change there: --sweep FILE tests that."


@dataclass(frozen=True)
class Finding:
    r"""A likely reason why the model does not explain the shots, as listed in `ModelCheck.findings`.

    Attributes:
        cause: One of `varying-rates`, `drift`, `burst`, `dropout`, `post-selection`, `prepared-state` and `tie`.
        p_value: The p-value of the test that found the cause, corrected for multiple comparisons. A `tie` has no test
            of its own, and carries the p-value of the whole check.
        description: What was seen and what to do about it, in sentences for the user.
        shots: The first and last shot of each stretch concerned, counted from 0.
        variance: How much the cause changes the variance of the number of detection events per shot. It is 0 for a
            cause that this does not measure.
        share: `variance` as a fraction of the whole misfit, or None if `variance` is 0.

    >>> import stim
    >>> from qecid.estimator import estimate
    >>> dem = stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) D1")
    >>> events = dem.compile_sampler(seed=1).sample(10_000)[0]
    >>> events[5000:5200] = True
    >>> estimate(dem, events).check.findings[0].cause
    'burst'
    """

    cause: str
    p_value: float
    description: str
    shots: tuple[tuple[int, int], ...] = ()
    variance: float = 0
    share: float | None = None


def find_causes(
    attenuation_map: AttenuationMap,
    rates: Floats,
    expected_rates: Floats,
    statistics: DetectionStatistics,
    is_significant: NDArray[np.bool_],
    level: float,
) -> tuple[float, list[Finding]]:
    """Run every test for a cause, and drop each finding that another one accounts for.

    Args:
        attenuation_map: The model, with its map from rates to attenuations.
        rates: The fitted rates.
        expected_rates: The rates that were expected before the fit. Only their ratios matter.
        statistics: The detection statistics of the shots.
        is_significant: For each pair in `statistics.pairs`, whether the test of pairs found it unexplained.
        level: The p-value below which a finding is kept.

    Returns:
        The smallest p-value of the five tests other than `prepared_states`, which raises no alarm by itself, and the
        findings that were kept.
    """
    history = statistics.history
    is_joined = statistics.pairs.sum_over(attenuation_map.syndromes, np.ones(len(attenuation_map))) > 0
    # A few correlated pairs point to crosstalk, which the test of pairs reports. Leave them out of `dispersion`.
    if is_significant.sum() < 0.02 * (~is_joined).sum():
        is_joined |= is_significant
    tests = (
        changes_in_weight(history, level) if statistics.is_ordered else None,
        heavy_shots(attenuation_map.mass_by_weight(rates), history, level, is_ordered=statistics.is_ordered),
        drifting_detectors(history, level) if statistics.is_ordered else None,
        dispersion(statistics.pairs, is_joined, history),
        silent_detectors(attenuation_map.model, expected_rates, statistics.pairs),
    )
    stretches, heavy, drifting, spread, silence = (_if_significant(level, finding) for finding in tests)
    # One cause can trip several tests: a change in the weights also shows in single detectors, and a burst also shows
    # as heavy shots. Keep only the finding that accounts for the others.
    in_order = stretches or (None if heavy else drifting)
    if heavy and in_order and (in_order.cause == "burst" or heavy.variance < in_order.variance):
        heavy = None
    states = _if_significant(level, prepared_states(statistics.states, history))
    if states and in_order and states.variance > _STATES_EXPLAIN_DRIFT * in_order.variance:
        in_order = None
    findings = [
        finding for finding in (_with_sweep_hint(in_order, attenuation_map.model, statistics), heavy, states) if finding
    ]
    if silence:
        findings.insert(0, silence)
    elif spread:
        explained = _EXPLAINED_MARGIN * sum(finding.variance for finding in findings)
        if remainder := _if_significant(level, dispersion(statistics.pairs, is_joined, history, explained)):
            findings.append(remainder)
    return min((finding.p_value for finding in tests if finding), default=1), findings


def rank_by_share(findings: list[Finding], pair_variance: float) -> list[Finding]:
    """Give each finding its share of the misfit, and sort the findings with the largest share first.

    The whole misfit is the sum of the findings' variances, or `pair_variance` if that is larger. The latter is what the
    unexplained pairs add to the variance of the weight.
    """
    misfit = max(sum(finding.variance for finding in findings), pair_variance, 1e-300)
    shared = [
        replace(finding, share=finding.variance / misfit) if finding.variance else finding for finding in findings
    ]
    # A finding without a share sorts as if it had 2, and so comes first.
    return [_marked_if_minor(finding) for finding in sorted(shared, key=lambda finding: -(finding.share or 2))]


def _if_significant(level: float, finding: Finding | None) -> Finding | None:
    return finding if finding and finding.p_value < level else None


def _with_sweep_hint(finding: Finding | None, model: NoiseModel, statistics: DetectionStatistics) -> Finding | None:
    """Suggest --sweep for drift in a circuit that has sweep bits, if the prepared states are not known."""
    has_unknown_states = model.circuit and model.circuit.num_sweep_bits and not statistics.states.table().size
    if finding and finding.cause == "drift" and has_unknown_states:
        return replace(finding, description=finding.description + _SWEEP_HINT)
    return finding


def _marked_if_minor(finding: Finding) -> Finding:
    """Say in a finding's description that it is minor, if its share of the misfit is small."""
    if finding.share is None or finding.share >= _MINOR_SHARE:
        return finding
    size = f"only {finding.share:.0%}" if finding.share >= 0.01 else "under 1%"
    return replace(finding, description=f"{finding.description} This explains {size} of the misfit.")


# Tests that do not depend on the order of the shots


def dispersion(
    pairs: PairCounts, is_joined: NDArray[np.bool_], history: FiringHistory, explained: float = 0
) -> Finding | None:
    """Test whether detectors that no error joins are correlated overall.

    Null hypothesis: such detectors are independent, as they are at any fixed rates.

    Statistic: the sum of their covariances, found as the variance of the weight minus the variances of the detectors
    and the covariances of the pairs marked in `is_joined`. Rates that vary from shot to shot make the sum positive, and
    a post-selection by weight makes it negative. A positive sum is first reduced by `explained`, the part that other
    causes account for.

    P-value: two-sided, from a normal approximation with a longer upper tail. All pairs enter one sum, so there are no
    multiple comparisons. The result is None if there are no such pairs, or too few events, to test.
    """
    means = pairs.singles / pairs.shots
    first, second = pairs.first[is_joined], pairs.second[is_joined]
    covariances = pairs.both[is_joined] / pairs.shots - means[first] * means[second]
    covariance = _symmetric(first, second, covariances, means * (1 - means))
    joined = _symmetric(first, second, np.ones(len(first)), np.ones(len(means)))
    independent_coincidences = means.sum() ** 2 - means @ joined @ means
    # With A the mask of the other pairs and C the covariance, the sum has variance 2 tr(ACAC)/N. Here A = 11ᵀ − joined.
    totals = covariance.sum(axis=1)
    product = joined @ covariance
    variance = 2 * (totals.sum() ** 2 - 2 * totals @ joined @ totals + product.multiply(product.T).sum()) / pairs.shots
    if independent_coincidences * pairs.shots < 1e-6 or variance <= 1e-12 * independent_coincidences / pairs.shots:
        return None
    mean_weight, weight_variance = history.weight_moments()
    excess = float(weight_variance - covariance.sum())
    excess -= min(explained, max(excess, 0))
    # Like a count or a χ², the sum has a long upper tail. As in Bernstein's inequality, the variance used for that
    # tail grows with the excess.
    skew = variance / independent_coincidences + 2 * weight_variance / pairs.shots
    p_value = 2 * float(scipy.special.ndtr(-abs(excess) / math.sqrt(variance + skew * max(excess, 0))))
    if excess > 0:
        spread = math.sqrt(excess / independent_coincidences)
        text = f"The rates seem to vary from shot to shot, by about {spread:.0%}: unrelated detectors fire together."
        text += " Leakage that the model lacks does this, and so do shots of different runs."
        return Finding("varying-rates", p_value, text, variance=excess)
    text = f"The shots seem post-selected: they are more alike than chance allows, with {mean_weight:.3g} events each."
    text += " Fit all shots, also those that were discarded."
    return Finding("post-selection", p_value, text, variance=-excess)


def _symmetric(first: gf2.Ints, second: gf2.Ints, values: Floats, diagonal: Floats) -> sparse.csr_array:
    """Build a symmetric sparse matrix from its diagonal and its `values` at the positions (`first`, `second`)."""
    upper = sparse.csr_array((values, (first, second)), (len(diagonal),) * 2)
    return sparse.csr_array(upper + upper.T + sparse.diags_array(diagonal))


def heavy_shots(errors_by_weight: Floats, history: FiringHistory, level: float, *, is_ordered: bool) -> Finding:
    """Test whether single shots have more detection events than the fitted errors could cause.

    Null hypothesis: errors occur independently at the fitted rates, so that a shot has on average m_k =
    `errors_by_weight[k]` errors that flip k detectors.

    Statistic: the largest weight w of any shot.

    P-value: Chernoff's bound P(weight ≥ w) ≤ min_t exp(Σ_k m_k (exp(tk) − 1) − tw), multiplied by the number of shots
    (Bonferroni). The finding counts every shot whose bound is below `level`, and names them if the shots are in order.
    """
    tilts = np.geomspace(1e-3, 300 / len(errors_by_weight), 100)
    log_generating = np.expm1(np.outer(tilts, np.arange(len(errors_by_weight)))) @ errors_by_weight
    weights = np.flatnonzero(history.shots_by_weight)
    bounds = history.shots * np.exp(np.minimum((log_generating - np.outer(weights, tilts)).min(axis=1), 0))
    least = int(weights[bounds < level].min(initial=weights[-1]))
    shots = history.heaviest(least) if is_ordered else []
    count = counted(int(history.shots_by_weight[least:].sum()), "shot")
    where = f": {some_of([str(shot) for shot in shots])}" if shots else ""
    text = f"A burst: {count} with {least} or more events, far more than the fitted rates can cause{where}."
    heavy = weights[weights >= least]
    variance = float(history.shots_by_weight[heavy] @ (heavy - history.weight_moments()[0]) ** 2) / history.shots
    return Finding("burst", min(float(bounds[-1]), 1), text, tuple((shot, shot) for shot in shots), variance)


def silent_detectors(model: NoiseModel, expected_rates: Floats, pairs: PairCounts) -> Finding | None:
    """Test whether detectors that never fired should have, to judge by the other detectors.

    Each detector's expected number of events comes from `expected_rates`, scaled by the median ratio of observed to
    expected events among the detectors that did fire.

    Null hypothesis: every detector fires at least r = `_LOWEST_FIRING_RATIO` times as often as expected.

    Statistic: for each k, the total S_k of expected events at the k silent detectors that expected the most.

    P-value: the smallest over k of exp(−r S_k) · C(n, k) · k(k + 1). The first factor is the Poisson probability of no
    event. C(n, k) allows for the choice of k among n detectors, and k(k + 1) for the choice of k, as Σ 1/(k(k + 1)) =
    1.

    The result is None if no detector is silent, if most are, or if biased noise explains the silence.
    """
    expected = model.detectors.T @ RateMap(model).error_probabilities(expected_rates)
    is_silent, is_live = (expected > 0) & (pairs.singles == 0), (expected > 0) & (pairs.singles > 0)
    if not 0 < is_silent.sum() <= is_live.sum() or _is_silent_by_bias(model, is_silent):
        return None
    expected_events = np.sort(expected[is_silent])[::-1] * np.median(pairs.singles[is_live] / expected[is_live])
    total = is_silent.sum() + is_live.sum()
    taken = np.arange(1, len(expected_events) + 1)
    log_choices = (
        scipy.special.gammaln(total + 1) - scipy.special.gammaln(taken + 1) - scipy.special.gammaln(total - taken + 1)
    )
    p_value = math.exp(
        min((log_choices + np.log(taken * (taken + 1)) - _LOWEST_FIRING_RATIO * np.cumsum(expected_events)).min(), 0)
    )
    names = some_of([f"D{detector}" for detector in np.flatnonzero(is_silent)])
    most = expected_events[0]
    text = f"The shots seem post-selected: {names} never fired, where up to {most:,.0f} events each were due."
    return Finding("post-selection", p_value, f"{text} Fit all shots, or check that these detectors work.")


def _is_silent_by_bias(model: NoiseModel, is_silent: NDArray[np.bool_]) -> bool:
    """Return whether pure X, Y or Z noise on the model's code would leave exactly these checks silent."""
    if model.code is None:
        return False
    x, z = (model.code.check_matrix[:, half].astype(int) for half in np.split(np.arange(2 * model.code.num_qubits), 2))
    in_first_round = is_silent[: model.code.num_checks]
    return any(np.array_equal(abs(seeing).sum(axis=1) == 0, in_first_round) for seeing in (x, z, x - z))


def prepared_states(states: StateTally, history: FiringHistory) -> Finding | None:
    """Test whether the sweep bits change how often detectors fire, by analyses of variance.

    Null hypothesis: each detector fires equally often in every prepared state, and so the mean weight is the same too.

    Statistic: for each detector and for the weight, Σ_s n_s (mean in state s − overall mean)² / variance, where state s
    has n_s shots. This follows a χ² distribution with one degree of freedom fewer than there are states.

    P-value: the smallest of these tests' p-values, multiplied by their number (Bonferroni). The result is None if there
    are fewer than two states, too few shots per state, or no variation in the weight.
    """
    table = states.table()
    mean, variance = history.weight_moments()
    if not 1 < len(table) <= history.shots / _FEWEST_SHOTS_OF_A_STATE or not variance:
        return None
    shots = table[:, :1]
    # Column 0 counts all events together, and the other columns count each detector's.
    events = np.column_stack([table[:, 1:].sum(axis=1), table[:, 1:]])
    means = events.sum(axis=0) / history.shots
    freedom = len(table) - 1
    within = np.append(variance, means[1:] * (1 - means[1:]))
    between = np.sum(shots * (events / shots - means) ** 2, axis=0)
    # The χ² distribution applies only where several events are expected in every state.
    is_tested = within * shots.min() >= 5
    p_values = scipy.special.chdtrc(freedom, between[is_tested] / within[is_tested])
    excess = (between - freedom * within) / history.shots
    text = (
        f"The rates depend on the prepared state: the {len(table):,} patterns of sweep bits differ in how often "
        f"detectors fire, and by {math.sqrt(max(excess[0], 0)) / mean:.1%} in all. Relaxation does this; so does "
        "drift, where the patterns come in blocks. The fit is their mean."
    )
    p_value = min(float(p_values.min(initial=1)) * max(len(p_values), 1), 1)
    return Finding("prepared-state", p_value, text, variance=max(float(excess[0]), float(excess[1:].sum()), 0))


# Tests of whether the order of the shots matters. They assume no noise model.


def changes_in_weight(history: FiringHistory, level: float) -> Finding | None:
    """Test for stretches of consecutive shots with too many or too few detection events.

    Null hypothesis: the order of the shots does not matter, so each stretch is like a random choice among all shots.

    Statistic: the total weight in a stretch minus its expected value, scanned over stretches of many lengths and
    positions.

    P-value: Chernoff's bound for the most unusual stretch, multiplied by the numbers of lengths and of positions at
    that length, and by two for the two signs (Bonferroni).

    A long stretch is reported as drift. A short one is a burst or a dropout, and the scan is then repeated without it
    to list others that are significant at `level`. The result is None if all shots have the same weight.
    """
    if np.count_nonzero(history.shots_by_weight) < 2:
        return None
    scan = _Scan(history)
    run = scan.most_unusual()
    p_value = math.exp(run.log_p)
    ratio = scan.ratio_to_mean(run)
    first, last = scan.shots_of(run)
    variance = max(history.slow_variance(), scan.variance_of(run))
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


def drifting_detectors(history: FiringHistory, level: float) -> Finding | None:
    """Test whether the firing rate of any single detector changes along the file.

    Null hypothesis: each detector fires with one probability in all shots.

    Statistic: the binomial log-likelihood ratio Λ of one rate inside a run of segments and another outside it, against
    one rate for both. Every run of 1, 2, 4 or 8 consecutive segments is tried, for every detector.

    P-value: the tail bound 2 exp(−Λ) at the largest Λ, multiplied by the numbers of runs and of detectors (Bonferroni).
    The finding names the detectors that are significant at `level`. The result is None if there is only one segment.
    """
    edges = history.segment_edges
    runs = [
        (start, start + size) for size in (1, 2, 4, 8) if size < len(edges) - 1 for start in range(len(edges) - size)
    ]
    if not runs:
        return None
    events = np.cumsum(np.vstack([0 * history.segment_events[0], history.segment_events]), axis=0)
    overall = events[-1] / history.shots
    exponents = np.zeros(events.shape[1])
    for start, stop in runs:
        inside, shots = events[stop] - events[start], edges[stop] - edges[start]
        parts = (inside, shots), (events[-1] - inside, history.shots - shots)
        ratio = sum(
            scipy.special.rel_entr(seen, n * overall) + scipy.special.rel_entr(n - seen, n * (1 - overall))
            for seen, n in parts
        )
        exponents = np.maximum(exponents, ratio)
    p_values = np.minimum(2 * len(runs) * len(exponents) * np.exp(-exponents), 1)
    order = np.argsort(-exponents, kind="stable")
    names = some_of([f"D{detector}" for detector in order[p_values[order] < level]])
    text = f"The rates drift along the file, most clearly at {names}. `qecid track` follows them."
    drifting = p_values < level
    sizes = np.diff(edges)[:, None]
    changes = history.segment_events[:, drifting] / sizes - overall[drifting]
    variance = float(np.sum(sizes * changes**2)) / history.shots
    return Finding("drift", float(p_values.min()), text, variance=variance)


@dataclass(frozen=True)
class _Stretch:
    """The blocks of shots from `start` up to but excluding `stop`, with the logarithm of their corrected p-value."""

    start: int
    stop: int
    log_p: float


class _Scan:
    """A search for the run of blocks whose total weight is least likely under the observed distribution of weights.

    Let K(t) = ln E[exp(t (weight − mean))] over all shots. By Chernoff's bound, n random shots have a total excess x
    over the mean with a log-probability of at most min_t (n K(t) − t x). The values of t that are tried are called
    tilts.
    """

    def __init__(self, history: FiringHistory) -> None:
        self._edges, self._shots = history.block_edges, history.shots
        self._mean, variance = history.weight_moments()
        self._excess = history.block_weights - self._mean * np.diff(self._edges)
        sizes = np.geomspace(1e-5, 30, 150) / math.sqrt(variance)
        self._tilts = np.concatenate([sizes, -sizes])
        weights = np.flatnonzero(history.shots_by_weight)
        portions = history.shots_by_weight[weights] / history.shots
        self._log_generating = scipy.special.logsumexp(np.outer(self._tilts, weights - self._mean), b=portions, axis=1)

    def most_unusual(self) -> _Stretch:
        """Return the run with the smallest corrected p-value, with its ends then refined.

        The lengths tried are powers of two, and the starts are a quarter of a length apart. The total weight is fixed,
        so an excess inside a run is an equal deficit outside it, and the bounds for the two are multiplied.
        """
        sums = np.append(0, np.cumsum(self._excess))
        count = len(self._excess)
        lengths = [1 << power for power in range(count.bit_length() - 1)]
        candidates = []
        for length in lengths:
            starts = np.arange(0, count - length + 1, max(length // 4, 1))
            totals = sums[starts + length] - sums[starts]
            for start in starts[[totals.argmax(), totals.argmin()]].tolist():
                inside, shots = sums[start + length] - sums[start], self._edges[start + length] - self._edges[start]
                log_p = self._log_bound(inside, shots) + self._log_bound(-inside, self._shots - shots)
                candidates.append(_Stretch(start, start + length, log_p + math.log(2 * len(starts) * len(lengths))))
        return self._with_best_ends(min(candidates, key=lambda run: run.log_p), sums)

    def shots_of(self, run: _Stretch) -> tuple[int, int]:
        """Return the numbers of the first and the last shot in the run."""
        return int(self._edges[run.start]), int(self._edges[run.stop]) - 1

    def is_short(self, run: _Stretch) -> bool:
        """Return whether the run is short enough to be called a burst or a dropout rather than drift."""
        return self._size(run) <= _LONGEST_BURST * self._shots

    def ratio_to_mean(self, run: _Stretch) -> float:
        """Return the mean weight in the run divided by the mean weight of all shots."""
        return max(1 + float(self._excess[run.start : run.stop].sum()) / (self._size(run) * self._mean), 0)

    def variance_of(self, run: _Stretch) -> float:
        """Return the part of the weight's variance that is due to the difference between the run and the rest."""
        inside = self._size(run)
        return float(self._excess[run.start : run.stop].sum()) ** 2 / (inside * max(self._shots - inside, 1))

    def leave_out(self, run: _Stretch) -> None:
        """Remove the run's excess and recentre the other blocks, so that the next scan finds another run."""
        self._excess[run.start : run.stop] = 0
        is_left = self._excess != 0
        self._excess[is_left] -= self._excess.sum() / max(is_left.sum(), 1)

    def _size(self, run: _Stretch) -> int:
        return int(self._edges[run.stop] - self._edges[run.start])

    def _log_bound(self, excess: float, shots: int) -> float:
        """Return the logarithm of Chernoff's bound on this total excess of weight in so many shots."""
        return min(float((shots * self._log_generating - self._tilts * excess).min()), 0)

    def _with_best_ends(self, run: _Stretch, sums: np.ndarray) -> _Stretch:
        """Move the run's ends to take in the blocks whose excess per shot is over half of the run's own.

        `sums` holds the cumulative excess at each edge between blocks. The p-value stays that of the run that was
        tested.
        """
        start, stop = run.start, run.stop
        for _ in range(3):
            slope = (sums[stop] - sums[start]) / (self._edges[stop] - self._edges[start])
            gains = np.sign(slope) * (sums - slope / 2 * self._edges)
            stop = start + 1 + int(gains[start + 1 :].argmax())
            start = int(gains[:stop].argmin())
        return _Stretch(start, stop, min(run.log_p, 0))
