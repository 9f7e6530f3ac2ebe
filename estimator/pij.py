"""O'Brien's closed forms as an estimator, for models whose errors each flip one or two detectors."""

import numpy as np

from qecid.estimator.compute import Array, Floats
from qecid.estimator.field import LARGEST_TOTAL, Field
from qecid.estimator.learnable import Learnable
from qecid.estimator.pairs import PairCounts, coincidences, joined_pairs, random_batches
from qecid.estimator.shots import Shots
from qecid.identify import InputError, NoiseModel
from qecid.identify.errors import quoted
from qecid.identify.pair_formulas import pair_formula, product_formula

_BATCHES = 64


def require_graph(model: NoiseModel) -> None:
    weights = np.diff(model.detectors.indptr)
    if weights.max() > 2:
        name = model.parameters[model.error_parameter[weights.argmax()]]
        raise InputError(
            f"pij handles errors on one or two detectors, and {quoted(name)} flips {weights.max()}: pair formulas "
            "would put edges in its place. Use --method windows."
        )
    if not model.num_errors == model.num_channels == model.num_parameters:
        raise InputError("pij needs independent errors, each with its own rate. Use --method windows, or --noise xz.")


def fit_pij(field: Field, shots: Shots, start: Floats, learnable: Learnable) -> tuple[Floats, Floats, list[str]]:
    """The rates, the jackknife variance of each quantity, and warnings."""
    first, second = joined_pairs(field.syndromes)
    detectors = np.arange(shots.num_detectors)
    batches = min(_BATCHES, max(len(shots), 2))
    tallies, sizes = np.zeros((batches, len(detectors) + len(first)), np.int64), np.zeros(batches, np.int64)
    for packed, bounds in random_batches(shots, batches):
        sizes += np.diff(bounds)
        for batch in np.flatnonzero(np.diff(bounds)):
            own = packed[bounds[batch] : bounds[batch + 1]]
            tallies[batch] += coincidences(np.append(detectors, first), np.append(detectors, second), own)

    def solve(tally: Array, size: int) -> Floats:
        counts = PairCounts(max(size, 1), tally[: len(detectors)], first, second, tally[len(detectors) :])
        return _closed_form(field, counts, start)

    total = tallies.sum(axis=0)
    raw = solve(total, len(shots))
    rates = np.clip(raw, 0, 0.5)
    without_each = np.array(
        [solve(total - tally, len(shots) - int(size)) for tally, size in zip(tallies, sizes, strict=True)]
    )
    gradients = learnable.gradients(np.minimum(rates, LARGEST_TOTAL))
    variances = (gradients @ without_each.T).var(axis=1) * (batches - 1)
    seen_directly = np.maximum(rates, 1 / len(shots)) * (1 - rates) / len(shots)
    variances[: len(rates)] = np.maximum(variances[: len(rates)], seen_directly)
    outside = np.flatnonzero((raw < 0) | (raw >= LARGEST_TOTAL))
    warnings = [
        f"The formulas gave no valid value for {len(outside):,} of {len(raw):,} rates, such as "
        f"{field.model.parameters[error]}. They were set to the nearest valid one; --method windows needs no such cut."
        for error in outside[:1]
    ]
    return rates, variances, warnings


def _closed_form(field: Field, counts: PairCounts, start: Floats) -> Floats:
    """Rates that may be negative. Errors with the same detectors share their attenuation as they do in `start`."""
    means = counts.singles / counts.shots
    with np.errstate(divide="ignore", invalid="ignore"):
        products = pair_formula(means[counts.first], means[counts.second], counts.both / counts.shots)
    # θ(1 − θ) is at most 1/4; beyond that the root is not real.
    factors = np.sqrt(np.clip(1 - 4 * np.nan_to_num(products), (1 - 2 * LARGEST_TOTAL) ** 2, 9))
    others = np.ones(len(means))
    np.multiply.at(others, np.append(counts.first, counts.second), np.tile(factors, 2))
    boundaries = np.clip(1 - 2 * product_formula(means, others), 1 - 2 * LARGEST_TOTAL, None)

    rows = field.syndromes
    low, high = rows.indices[rows.indptr[:-1]].astype(np.int64), rows.indices[rows.indptr[1:] - 1]
    keys = counts.first * len(means) + counts.second
    order = np.argsort(keys)
    found, is_edge = boundaries[low], low != high
    found[is_edge] = factors[order[np.searchsorted(keys[order], (low * len(means) + high)[is_edge])]]
    holds = (field.derivatives(start) != 0).astype(float)
    shares = np.maximum(start, 1e-300)
    attenuations = shares * (holds.T @ (-np.log(found) / (holds @ shares)))
    rates: Floats = np.where(holds.sum(axis=0) > 0, -np.expm1(-attenuations) / 2, start)
    return rates
