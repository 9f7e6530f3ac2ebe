"""Whether the fitted model explains the shots, and which correlations it does not."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from qecid.estimator.checking.causes import Finding, ranked, suspects
from qecid.estimator.numerics.compiling import Array, Floats, kernel
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap, RateMap
from qecid.estimator.shots.statistics import DetectionStatistics, PairCounts
from qecid.model.experiments import worst_merge
from qecid.model.noise_model import NoiseModel
from qecid.text import some_of

FALSE_ALARM_RATE = 0.001
# The shares of it that go to the pairs and to the histograms, and to each of the five tests that name a cause.
_MISFIT_SHARE = 0.3
_CAUSE_SHARE = 0.08
_FEWEST_EXPECTED = 10
_MOST_LISTED = 1000
_EMPTY_SHOTS_DUE = 20


@dataclass(frozen=True)
class Correlation:
    """Two detectors that fire together more or less often than the fitted model says."""

    detectors: tuple[int, int]
    excess: float
    """The rate of an error on both that would make up the difference. Negative if they coincide too rarely."""
    z: float
    p_value: float
    """Adjusted for the number of pairs tested."""


@dataclass(frozen=True)
class ModelCheck:
    """A test of the fitted model against its shots. On shots from the model it objects once in 1,000 runs or less."""

    fits: bool
    p_value: float
    chi_square_per_cell: float | None
    """About 1 or less if the model is right. It grows with the number of shots if not."""
    pairs_tested: int
    num_correlations: int
    correlations: tuple[Correlation, ...]
    """The significant ones, strongest first, at most 1,000."""
    findings: tuple[Finding, ...] = ()
    """If it does not fit: a tie that merges different rates, and then the causes that explain the most."""

    def summary(self) -> str:
        verdict = "the model explains the shots" if self.fits else "the model does NOT explain the shots"
        ratio = "" if self.chi_square_per_cell is None else f", χ² per cell {self.chi_square_per_cell:.2f}"
        return f"{verdict} (p = {self.p_value:.2g}{ratio})"

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "correlations": [asdict(c) | {"detectors": list(c.detectors)} for c in self.correlations],
            "findings": [asdict(f) | {"shots": [list(run) for run in f.shots]} for f in self.findings],
        }


def looks_like_leakage(model: NoiseModel, check: ModelCheck) -> bool:
    """Whether unrelated detectors fire together, or many unexplained pairs lie at one place, rounds apart."""
    if model.circuit is None or check.fits:
        return False
    if any(finding.cause == "varying-rates" for finding in check.findings):
        return True
    places = model.circuit.get_detector_coordinates({d for pair in check.correlations for d in pair.detectors})
    # Wrong rates alone leave a misfit on the pairs that errors join.
    joined = model.detectors.T.astype(float) @ model.detectors
    unjoined = [pair for pair in check.correlations if pair.excess > 0 and not joined[pair.detectors]]
    ends = [[places[detector] for detector in pair.detectors] for pair in unjoined]
    in_time = sum(bool(one) and one[: min(len(one) - 1, 2)] == other[: min(len(one) - 1, 2)] for one, other in ends)
    return in_time > max(len(check.correlations) / 4, 1)


def checked_together(checks: Mapping[str, ModelCheck]) -> ModelCheck:
    """Of several experiments. Their correlations stay with each, whose detectors they number."""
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


def check_model(
    attenuation_map: AttenuationMap,
    rates: Floats,
    expected_rates: Floats,
    census: DetectionStatistics,
    tables: Iterable[tuple[Array, Floats]],
) -> ModelCheck:
    """`tables` are histograms, one a row, with their fitted probabilities. Of `expected_rates`, only ratios count.

    Bonferroni's correction holds however the tests depend on each other.
    """
    tested, expected = (
        len(census.pairs.both),
        census.pairs.sum_over(attenuation_map.syndromes, attenuation_map.at(rates)),
    )
    watched = np.flatnonzero((expected != 0) | _might_be_significant(census.pairs))
    pairs = census.pairs.only(watched)
    excess, z = _unexplained(attenuation_map, rates, pairs, expected[watched])
    p_values = np.minimum(tested * 2 * scipy.special.ndtr(-np.abs(z)) / _MISFIT_SHARE, 1)
    significant = np.flatnonzero(p_values < FALSE_ALARM_RATE)
    is_significant = np.zeros(tested, bool)
    is_significant[watched[significant]] = True
    correlations = tuple(
        Correlation((int(pairs.first[i]), int(pairs.second[i])), float(excess[i]), float(z[i]), float(p_values[i]))
        for i in significant[np.argsort(-np.abs(z[significant]), kind="stable")][:_MOST_LISTED]
    )
    statistics, freedoms = np.hstack([np.zeros((2, 0)), *(_chi_squares(*table) for table in tables)])
    of_tables = len(statistics) * scipy.special.chdtrc(np.maximum(freedoms, 1), statistics) / _MISFIT_SHARE
    level = FALSE_ALARM_RATE * _CAUSE_SHARE
    of_causes, found = suspects(attenuation_map, rates, expected_rates, census, is_significant, level)
    p_value = float(min(p_values.min(initial=1), of_tables.min(initial=1), of_causes / _CAUSE_SHARE))
    ratio = float(statistics.sum() / freedoms.sum()) if freedoms.any() else None
    if p_value >= FALSE_ALARM_RATE:
        return ModelCheck(True, p_value, ratio, tested, len(significant), correlations)
    of_pairs = _variance_of_pairs(pairs.only(significant), excess[significant])
    findings = [replace(one, p_value=one.p_value / _CAUSE_SHARE) for one in ranked(found, of_pairs)]
    if merge := worst_merge(attenuation_map.model):
        findings.insert(0, Finding("tie", p_value, merge.description))
    return ModelCheck(False, p_value, ratio, tested, len(significant), correlations, tuple(findings))


def _might_be_significant(pairs: PairCounts) -> NDArray[np.bool_]:
    """For pairs that should be independent. The likelihood ratio is at most twice Pearson's χ², which is quicker."""
    least = scipy.special.ndtri(min(_MISFIT_SHARE / 2 / max(len(pairs.both), 1), 0.5)) ** 2 / 2
    means, found = pairs.singles / pairs.shots, np.zeros(len(pairs.both), bool)
    for start in range(0, len(found), 1 << 16):
        some = slice(start, start + (1 << 16))
        a, b = means[pairs.first[some]], means[pairs.second[some]]
        found[some] = (pairs.both[some] - pairs.shots * a * b) ** 2 >= least * pairs.shots * a * b * (1 - a) * (1 - b)
    return found


def _unexplained(
    attenuation_map: AttenuationMap, rates: Floats, pairs: PairCounts, expected: Floats
) -> tuple[Floats, Floats]:
    """For each pair, the rate of an error that would explain its residual, and the residual's significance."""
    excess, z = pair_residuals(pairs, expected)
    # A channel at 1/2 or more has no attenuation, so nothing is expected of the pairs that it joins.
    is_heavy = (attenuation_map.rate_map.to_channels @ rates >= LARGEST_TOTAL)[attenuation_map.model.error_channel]
    is_touched = attenuation_map.model.detectors.T @ is_heavy.astype(float) > 0
    z[(expected != 0) & (is_touched[pairs.first] | is_touched[pairs.second])] = 0
    return np.copysign(-np.expm1(-np.abs(excess)) / 2, z), z


def _variance_of_pairs(pairs: PairCounts, excess: Floats) -> float:
    """What errors at these rates would add to the variance of the number of events."""
    first, second = (np.abs(1 - 2 * pairs.singles[ends] / pairs.shots) for ends in (pairs.first, pairs.second))
    return 2 * float(np.sum(np.abs(excess) * first * second))


def detector_warnings(model: NoiseModel, census: DetectionStatistics) -> list[str]:
    pairs = census.pairs
    rates = pairs.singles / pairs.shots
    can_fire = np.bincount(model.detectors.indices, minlength=model.num_detectors) > 0
    # The outer checks of a concatenated code are meant to fire about half the time.
    is_concatenated = model.code is not None and model.code.levels > 1
    half = (rates >= max(0.35, 0.5 - 1.5 / math.sqrt(pairs.shots))) & (rates < 1) & (not is_concatenated)
    # So are gauge detectors, and any others where the target's own rates say so.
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
    if not census.timeline.shots_by_weight[0] and pairs.shots * np.prod(1 - rates) > _EMPTY_SHOTS_DUE:
        warnings.append("No shot is all zero, as after a post-selection that kept only shots with events.")
    return warnings


def pair_residuals(pairs: PairCounts, expected: Floats) -> tuple[Floats, Floats]:
    """Each pair's attenuation beyond the `expected`, and its significance given how often each detector fired.

    The significance is the signed root of the likelihood ratio, which holds far into the tails even for few counts.
    """
    shots, a, b = pairs.shots, pairs.singles[pairs.first], pairs.singles[pairs.second]
    parity = (1 - 2 * a / shots) * (1 - 2 * b / shots) * np.exp(2 * np.minimum(expected, 50))
    due = np.clip((a + b - shots * (1 - parity) / 2) / 2, np.maximum(a + b - shots, 0), np.minimum(a, b))
    seen = pairs.both - np.clip(pairs.both - due, -0.5, 0.5)
    deviance = np.zeros(len(a))
    for margin, sign in ((0, 1), (a, -1), (b, -1), (shots - a - b, 1)):
        observed = np.maximum(margin + sign * seen, 0)
        # The margins are counts too, so a cell that they make nearly empty is not known to be.
        fitted = np.maximum(margin + sign * due, np.minimum(observed, 0.5) * (expected != 0) + 1e-300)
        deviance += 2 * (scipy.special.xlogy(observed, observed / fitted) - observed + fitted)
    size = np.minimum(np.sqrt(np.maximum(deviance, 0)), _size_given_noisy_margins(pairs, expected))
    return pairs.attenuations() - expected, np.sign(seen - due) * size


def _size_given_noisy_margins(pairs: PairCounts, expected: Floats) -> Floats:
    """The residual in standard errors, by the delta method.

    What is due to a strongly joined pair magnifies the noise in its two firing rates, without bound as they near 1/2.
    """
    shots, gain = pairs.shots, np.exp(2 * np.minimum(expected, 50))
    a, b = (1 - 2 * pairs.singles[detectors] / shots for detectors in (pairs.first, pairs.second))
    due, seen = gain * a * b, a + b - 1 + 4 * pairs.both / shots
    both = np.clip(due, -1, 1)
    variance = 1 - both**2 + gain**2 * (a**2 + b**2 - 4 * (a * b) ** 2 + 2 * a * b * both)
    variance -= 2 * gain * (a**2 + b**2 - 2 * a * b * both)
    is_blurred = np.minimum(np.abs(a), np.abs(b)) < 8 / math.sqrt(shots)
    sizes = np.abs(seen - due) / np.sqrt(np.maximum(variance, 1e-300) / shots)
    return np.where(expected == 0, np.inf, np.where(is_blurred, 0, sizes))


def _chi_squares(counts: Array, chances: Floats) -> Floats:
    """Pearson's statistic and its degrees of freedom for each row, with the rare patterns pooled."""
    results = np.zeros((2, len(counts)))
    _add_chi_squares(np.ascontiguousarray(counts), np.ascontiguousarray(chances), float(counts[0].sum()), results)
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
