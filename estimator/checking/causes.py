"""Tests of whether shots are alike, each of which names a cause. Their p-values allow for all that they scan."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import sparse

from qecid.estimator.numerics import Floats, RateMap
from qecid.estimator.shots import PairCounts, StateTally, Timeline
from qecid.identify import NoiseModel, gf2
from qecid.identify.text import counted, some_of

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
    pairs: PairCounts, is_joined: NDArray[np.bool_], timeline: Timeline, explained: float = 0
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


def prepared_states(states: StateTally, timeline: Timeline) -> Finding | None:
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


def heavy_shots(mass: Floats, timeline: Timeline, level: float, *, is_ordered: bool) -> Finding:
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
