"""Which causes to name for a misfit, and in what order."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qecid.estimator.checking.causes import Finding, dispersion, heavy_shots, prepared_states, silent_detectors
from qecid.estimator.checking.drift import changes_in_weight, drifting_detectors
from qecid.estimator.numerics import AttenuationMap, Floats
from qecid.estimator.shots import Census
from qecid.identify import NoiseModel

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
    census: Census,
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


def _with_hint(finding: Finding | None, model: NoiseModel, census: Census) -> Finding | None:
    has_unknown_states = model.circuit and model.circuit.num_sweep_bits and not census.states.table().size
    if finding and finding.cause == "drift" and has_unknown_states:
        return replace(finding, description=finding.description + _SWEEP)
    return finding


def _with_its_size(finding: Finding) -> Finding:
    if finding.share is None or finding.share >= _MINOR:
        return finding
    size = f"{finding.share:.0%}" if finding.share >= 0.01 else "under 1%"
    return replace(finding, description=f"A minor cause, with {size} of the misfit. {finding.description}")
