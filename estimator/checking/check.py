"""The model check: tests of whether a fitted model explains its shots.

The null hypothesis is that the shots are independent samples from the fitted model. Three families of tests look for
evidence against it, and each gets a fixed share of the false-alarm rate of 0.001:

    family       statistic                                            Bonferroni factor      share
    pairs        a likelihood ratio for each pair of detectors        number of pairs        0.3
    histograms   Pearson's χ² for each histogram of syndromes         number of histograms   0.3
    causes       five tests for drift, bursts and the like            see causes.py          0.08 each

The p-value of the whole check is the smallest of the corrected p-values, each divided by its share. The shares add up
to 1, so this is a weighted Bonferroni correction, which holds however the tests depend on each other.

The attenuation of an error with probability p is −ln(1 − 2p). The attenuations of independent errors add.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from qecid.estimator.checking.causes import Finding, find_causes, rank_by_share
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap, RateMap
from qecid.estimator.shots.statistics import DetectionStatistics, PairCounts
from qecid.model.experiments import worst_merge
from qecid.model.noise_model import NoiseModel
from qecid.text import some_of

FALSE_ALARM_RATE = 0.001
"""The check fails if its p-value is below this. A lower level needs more shots to find a real misfit."""

_MISFIT_SHARE = 0.3
"""The share of the false-alarm rate that the test of pairs gets, and the test of histograms likewise."""

_CAUSE_SHARE = 0.08
"""The share of the false-alarm rate that each of the five tests for a cause gets."""

_FEWEST_EXPECTED = 10
"""Histogram cells with a lower expected count are pooled, since the χ² distribution is a poor fit for them."""

_MOST_LISTED = 1000
"""The most correlations that a result lists, which bounds the size of its JSON."""

_FEWEST_EXPECTED_EMPTY_SHOTS = 20
"""A lack of all-zero shots gets a warning only if more than this many were expected."""


@dataclass(frozen=True)
class Correlation:
    r"""Two detectors that fire together more or less often than the fitted model predicts.

    Attributes:
        detectors: The indices of the two detectors, the lower first.
        excess: The rate of an extra error on both detectors that would make up the difference. It is negative if they
            fire together too rarely.
        z: The size of the difference in standard deviations, with the same sign as `excess`.
        p_value: The two-sided p-value, corrected for the number of pairs tested and for the check's other tests.

    >>> import stim
    >>> from qecid.estimator import estimate
    >>> independent = stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) D1")
    >>> check = estimate(independent, {"00": 8500, "01": 500, "10": 500, "11": 500}).check
    >>> check.correlations[0].detectors, round(check.correlations[0].excess, 2)
    ((0, 1), 0.05)
    """

    detectors: tuple[int, int]
    excess: float
    z: float
    p_value: float


@dataclass(frozen=True)
class ModelCheck:
    r"""The result of testing a fitted model against its shots, as held by `Estimate.check`.

    On shots that do come from the model, the check of one experiment fails at most once in 1,000 runs.

    Attributes:
        fits: Whether the model passed, which means that `p_value` is at least 0.001.
        p_value: The p-value of all tests together, corrected for their number.
        chi_square_per_cell: Pearson's χ² per degree of freedom, or None if no histogram cell had enough shots. It is
            about 1 or less if the model is right, and grows with the number of shots if it is not.
        pairs_tested: The number of pairs of detectors that were tested.
        num_correlations: The number of pairs whose correlation differs significantly from the model's.
        correlations: The significant pairs, strongest first, and at most 1,000 of them.
        findings: The likely causes, if the model does not fit. A tie that merges different rates comes first, and then
            the causes that explain the most.

    >>> import stim
    >>> from qecid.estimator import estimate
    >>> independent = stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) D1")
    >>> estimate(independent, {"00": 8100, "01": 900, "10": 900, "11": 100}).check.fits
    True
    >>> estimate(independent, {"00": 8500, "01": 500, "10": 500, "11": 500}).check.fits
    False
    """

    fits: bool
    p_value: float
    chi_square_per_cell: float | None
    pairs_tested: int
    num_correlations: int
    correlations: tuple[Correlation, ...]
    findings: tuple[Finding, ...] = ()

    def summary(self) -> str:
        """Return the verdict as one line of text, with the p-value and the χ² per cell.

        >>> ModelCheck(True, 0.5, 0.98, pairs_tested=1, num_correlations=0, correlations=()).summary()
        'the model explains the shots (p = 0.5, χ² per cell 0.98)'
        """
        verdict = "the model explains the shots" if self.fits else "the model does NOT explain the shots"
        ratio = "" if self.chi_square_per_cell is None else f", χ² per cell {self.chi_square_per_cell:.2f}"
        return f"{verdict} (p = {self.p_value:.2g}{ratio})"

    def to_json(self) -> dict[str, Any]:
        """Return a dictionary with one key for each attribute, ready for `json.dumps`.

        >>> ModelCheck(True, 0.5, 0.98, pairs_tested=1, num_correlations=0, correlations=()).to_json()["correlations"]
        []
        """
        return asdict(self) | {
            "correlations": [asdict(c) | {"detectors": list(c.detectors)} for c in self.correlations],
            "findings": [asdict(f) | {"shots": [list(run) for run in f.shots]} for f in self.findings],
        }


def check_model(
    attenuation_map: AttenuationMap,
    rates: Floats,
    expected_rates: Floats,
    statistics: DetectionStatistics,
    tables: Iterable[tuple[Array, Floats]],
) -> ModelCheck:
    """Run every test of a fitted model against its shots, and combine the p-values as the module describes.

    Args:
        attenuation_map: The model, with its map from rates to attenuations.
        rates: The fitted rates, one for each parameter.
        expected_rates: The rates that were expected before the fit. They say which detectors should have fired, and
            only their ratios matter.
        statistics: The detection statistics of the shots.
        tables: Pairs of observed counts and fitted probabilities, both of shape (histograms, cells).
    """
    # The test of pairs. Most pairs are plainly insignificant, and are counted in `tested` without being computed.
    tested = len(statistics.pairs.both)
    expected = statistics.pairs.sum_over(attenuation_map.syndromes, attenuation_map.at(rates))
    watched = np.flatnonzero((expected != 0) | _might_be_significant(statistics.pairs))
    pairs = statistics.pairs.only(watched)
    excess, z = _unexplained_pair_rates(attenuation_map, rates, pairs, expected[watched])
    p_values = np.minimum(tested * 2 * scipy.special.ndtr(-np.abs(z)) / _MISFIT_SHARE, 1)
    significant = np.flatnonzero(p_values < FALSE_ALARM_RATE)
    is_significant = np.zeros(tested, bool)
    is_significant[watched[significant]] = True
    correlations = tuple(
        Correlation((int(pairs.first[i]), int(pairs.second[i])), float(excess[i]), float(z[i]), float(p_values[i]))
        for i in significant[np.argsort(-np.abs(z[significant]), kind="stable")][:_MOST_LISTED]
    )

    # The test of histograms.
    chi_squares, freedoms = np.hstack([np.zeros((2, 0)), *(_chi_squares(*table) for table in tables)])
    histogram_p_values = len(chi_squares) * scipy.special.chdtrc(np.maximum(freedoms, 1), chi_squares) / _MISFIT_SHARE

    # The tests that name a cause.
    level = FALSE_ALARM_RATE * _CAUSE_SHARE
    cause_p_value, found = find_causes(attenuation_map, rates, expected_rates, statistics, is_significant, level)

    p_value = float(min(p_values.min(initial=1), histogram_p_values.min(initial=1), cause_p_value / _CAUSE_SHARE))
    ratio = float(chi_squares.sum() / freedoms.sum()) if freedoms.any() else None
    if p_value >= FALSE_ALARM_RATE:
        return ModelCheck(True, p_value, ratio, tested, len(significant), correlations)
    pair_variance = _variance_of_pairs(pairs.only(significant), excess[significant])
    findings = [replace(one, p_value=one.p_value / _CAUSE_SHARE) for one in rank_by_share(found, pair_variance)]
    if merge := worst_merge(attenuation_map.model):
        findings.insert(0, Finding("tie", p_value, merge.description))
    return ModelCheck(False, p_value, ratio, tested, len(significant), correlations, tuple(findings))


def combine_checks(checks: Mapping[str, ModelCheck]) -> ModelCheck:
    """Combine the checks of several experiments, given by name, into one that fits if they all do.

    The p-value is the smallest of theirs, and is not corrected for the number of experiments. The result lists no
    correlations: they stay with each experiment's own check, because they use that experiment's numbering of detectors.
    """
    found = [
        replace(one, description=f"{name}: {one.description}")
        for name, check in checks.items()
        for one in check.findings
    ]
    return ModelCheck(
        all(check.fits for check in checks.values()),
        min(check.p_value for check in checks.values()),
        max(filter(None, (check.chi_square_per_cell for check in checks.values())), default=None),
        sum(check.pairs_tested for check in checks.values()),
        sum(check.num_correlations for check in checks.values()),
        (),
        tuple(found),
    )


def looks_like_leakage(model: NoiseModel, check: ModelCheck) -> bool:
    """Return whether a circuit failed its check in the way that unmodelled leakage would cause.

    The signs are that unrelated detectors fire together, or that over a quarter of the unexplained pairs are at one
    place on the chip in different rounds. This is a rule of thumb for a hint to the user, not a statistical test.
    """
    if model.circuit is None or check.fits:
        return False
    if any(finding.cause == "varying-rates" for finding in check.findings):
        return True
    places = model.circuit.get_detector_coordinates({d for pair in check.correlations for d in pair.detectors})
    # Wrong rates alone can leave a misfit on a pair that some error joins, so such pairs are no sign of leakage.
    joined = model.detectors.T.astype(float) @ model.detectors
    unjoined = [pair for pair in check.correlations if pair.excess > 0 and not joined[pair.detectors]]
    ends = [[places[detector] for detector in pair.detectors] for pair in unjoined]
    in_time = sum(bool(one) and one[: min(len(one) - 1, 2)] == other[: min(len(one) - 1, 2)] for one, other in ends)
    return in_time > max(len(check.correlations) / 4, 1)


def detector_warnings(model: NoiseModel, statistics: DetectionStatistics) -> list[str]:
    """Return warnings about detectors that look dead or inverted, and about a lack of all-zero shots.

    These are rules of thumb on the firing rates. They have no p-values, and do not affect whether the model fits.
    """
    pairs = statistics.pairs
    rates = pairs.singles / pairs.shots
    can_fire = np.bincount(model.detectors.indices, minlength=model.num_detectors) > 0
    # The outer checks of a concatenated code are meant to fire about half the time.
    is_concatenated = model.code is not None and model.code.levels > 1
    half = (rates >= max(0.35, 0.5 - 1.5 / math.sqrt(pairs.shots))) & (rates < 1) & (not is_concatenated)
    # Gauge detectors fire half the time too, as do any others for which the target's own rates predict it.
    expected = RateMap(model).detection_rates(np.nan_to_num(model.float_rates))
    is_as_given = np.abs(rates - expected) < 0.1 + 2 / math.sqrt(pairs.shots)
    half &= ~(is_as_given & (expected > 0.3))
    cases = (
        (can_fire & (rates == 0), "never fired: the rates there are only bounded from above"),
        ((rates == 1) & ~(is_as_given & (expected > 0.5)), "fired in every shot: check for an inverted detector"),
        (half, "fired half the time or more: check for a dead or inverted detector"),
    )
    warnings = []
    for chosen, text in cases:
        if names := [f"D{detector}" for detector in np.flatnonzero(chosen)]:
            warnings.append(f"{some_of(names)} {text}.")
    # Errors make detectors fire together, so shots without any event are rarely scarcer than if they fired alone.
    if not statistics.history.shots_by_weight[0] and pairs.shots * np.prod(1 - rates) > _FEWEST_EXPECTED_EMPTY_SHOTS:
        warnings.append("No shot is all zero, as after a post-selection that kept only shots with events.")
    return warnings


# The test of pairs


def pair_residuals(pairs: PairCounts, expected: Floats) -> tuple[Floats, Floats]:
    """Test each pair of detectors for more or less correlation than the model predicts.

    The null hypothesis is that the errors which flip both detectors have the total attenuation w given in `expected`,
    so that ⟨Z₁Z₂⟩ = ⟨Z₁⟩⟨Z₂⟩ exp(2w), where Z = −1 if a detector fires and +1 otherwise. Together with how often each
    detector fired, that predicts the pair's 2 × 2 table of counts.

    The statistic is z = ±√G, where G = 2 Σ observed · ln(observed / predicted) is the likelihood-ratio statistic of
    that table, with a continuity correction of half a count. This z stays close to a standard normal far into the
    tails, even for few counts. Where w is not zero, |z| is capped by `_size_given_noisy_margins`. The caller must
    correct for the number of pairs.

    Returns:
        Each pair's measured attenuation minus `expected`, and its z.
    """
    shots, a, b = pairs.shots, pairs.singles[pairs.first], pairs.singles[pairs.second]
    parity = (1 - 2 * a / shots) * (1 - 2 * b / shots) * np.exp(2 * np.minimum(expected, 50))
    due = np.clip((a + b - shots * (1 - parity) / 2) / 2, np.maximum(a + b - shots, 0), np.minimum(a, b))
    seen = pairs.both - np.clip(pairs.both - due, -0.5, 0.5)
    deviance = np.zeros(len(a))
    # The four cells of the table: both fire, only the first, only the second, and neither.
    for margin, sign in ((0, 1), (a, -1), (b, -1), (shots - a - b, 1)):
        observed = np.maximum(margin + sign * seen, 0)
        # The margins are noisy counts too, so a cell that they predict to be nearly empty may not really be.
        fitted = np.maximum(margin + sign * due, np.minimum(observed, 0.5) * (expected != 0) + 1e-300)
        deviance += 2 * (scipy.special.xlogy(observed, observed / fitted) - observed + fitted)
    size = np.minimum(np.sqrt(np.maximum(deviance, 0)), _size_given_noisy_margins(pairs, expected))
    return pairs.attenuations() - expected, np.sign(seen - due) * size


def _size_given_noisy_margins(pairs: PairCounts, expected: Floats) -> Floats:
    """Return each pair's residual ⟨Z₁Z₂⟩ − ⟨Z₁⟩⟨Z₂⟩ exp(2w) in standard errors, by the delta method.

    The prediction for a strongly joined pair magnifies the noise in its two firing rates, without bound as they near
    1/2. The likelihood ratio ignores that noise, so this value caps it. The cap is infinite where w = 0, and is zero
    where either ⟨Z⟩ is within 8/√shots of zero.
    """
    shots = pairs.shots
    gain = np.exp(2 * np.minimum(expected, 50))
    a, b = (1 - 2 * pairs.singles[detectors] / shots for detectors in (pairs.first, pairs.second))
    due, seen = gain * a * b, a + b - 1 + 4 * pairs.both / shots
    both = np.clip(due, -1, 1)
    variance = 1 - both**2 + gain**2 * (a**2 + b**2 - 4 * (a * b) ** 2 + 2 * a * b * both)
    variance -= 2 * gain * (a**2 + b**2 - 2 * a * b * both)
    is_blurred = np.minimum(np.abs(a), np.abs(b)) < 8 / math.sqrt(shots)
    sizes = np.abs(seen - due) / np.sqrt(np.maximum(variance, 1e-300) / shots)
    return np.where(expected == 0, np.inf, np.where(is_blurred, 0, sizes))


def _might_be_significant(pairs: PairCounts) -> NDArray[np.bool_]:
    """Mark the pairs whose corrected p-value could be below 1, if the model says that they are independent.

    The likelihood-ratio statistic is at most twice Pearson's χ², which is quicker to compute and so serves as a filter.
    """
    least = scipy.special.ndtri(min(_MISFIT_SHARE / 2 / max(len(pairs.both), 1), 0.5)) ** 2 / 2
    means = pairs.singles / pairs.shots
    found = np.zeros(len(pairs.both), bool)
    for start in range(0, len(found), 1 << 16):
        some = slice(start, start + (1 << 16))
        a, b = means[pairs.first[some]], means[pairs.second[some]]
        found[some] = (pairs.both[some] - pairs.shots * a * b) ** 2 >= least * pairs.shots * a * b * (1 - a) * (1 - b)
    return found


def _unexplained_pair_rates(
    attenuation_map: AttenuationMap, rates: Floats, pairs: PairCounts, expected: Floats
) -> tuple[Floats, Floats]:
    """Return, for each pair, the rate of an error that would explain its residual, and the residual's z."""
    excess, z = pair_residuals(pairs, expected)
    # A channel at 1/2 or more has no attenuation, so nothing is expected of the pairs that it joins.
    is_heavy = (attenuation_map.rate_map.to_channels @ rates >= LARGEST_TOTAL)[attenuation_map.model.error_channel]
    is_touched = attenuation_map.model.detectors.T @ is_heavy.astype(float) > 0
    z[(expected != 0) & (is_touched[pairs.first] | is_touched[pairs.second])] = 0
    return np.copysign(-np.expm1(-np.abs(excess)) / 2, z), z


def _variance_of_pairs(pairs: PairCounts, excess: Floats) -> float:
    """Return what errors on these pairs, at the rates `excess`, would add to the variance of events per shot."""
    first, second = (np.abs(1 - 2 * pairs.singles[ends] / pairs.shots) for ends in (pairs.first, pairs.second))
    return 2 * float(np.sum(np.abs(excess) * first * second))


# The test of histograms


def _chi_squares(counts: Array, probabilities: Floats) -> Floats:
    """Test each histogram, a row of `counts`, against the same row of `probabilities`.

    The null hypothesis is that the row is a multinomial sample with those probabilities. The statistic is Pearson's χ²
    = Σ (observed − expected)² / expected, with the rare cells pooled into one. No degrees of freedom are taken off for
    the fitted rates, which makes the test conservative. The caller multiplies each p-value by the number of histograms.

    Returns:
        An array of shape (2, histograms), with the statistics and then their degrees of freedom.
    """
    results = np.zeros((2, len(counts)))
    _add_chi_squares(np.ascontiguousarray(counts), np.ascontiguousarray(probabilities), float(counts[0].sum()), results)
    return results


@kernel
def _add_chi_squares(counts: Array, chances: Floats, shots: float, results: Floats) -> None:
    for row in range(len(counts)):
        rest_seen = rest_due = shots
        for cell in range(counts.shape[1]):
            due = chances[row, cell] * shots
            if due >= _FEWEST_EXPECTED:
                results[0, row] += (counts[row, cell] - due) ** 2 / due
                results[1, row] += 1
                rest_seen, rest_due = rest_seen - counts[row, cell], rest_due - due
        results[0, row] += (rest_seen - rest_due) ** 2 / max(rest_due, _FEWEST_EXPECTED)
