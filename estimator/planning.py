"""`plan`: how precisely shots can tell each rate, how many are needed, and how to split them among experiments.

A quantity with the value x and the variance V/N after N shots needs N = V/(precision · x)² shots. V is the Cramér-Rao
bound where an exact engine can give it. For any other model it is what a fit through windows reaches.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np
import scipy
from scipy import sparse

from qecid.errors import InputError, quoted
from qecid.estimator.engines.choice import exact_likelihood
from qecid.estimator.engines.protocols import Bound
from qecid.estimator.fitting.likelihood import Likelihood
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.results.plans import Allotment, Plan, PlannedAnswer, Precision
from qecid.files.rates import Rates, given_rates
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.answers import Answer
from qecid.identify.expressions import Linear, float_tangent, float_value
from qecid.identify.jacobians import singular_channels
from qecid.identify.leakage import lost_to_leakage
from qecid.identify.verifying import verify
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import with_shares
from qecid.progress import stage

_SIMULATED_SHOTS = 100_000
"""The default number of shots that are simulated where a bound cannot be exact."""
_FEWEST_COUNTS = 15
"""An error that is drawn less often than this in the simulated shots says little about its own variance."""
_TOO_NOISY = 0.27
"""The relative error of a variance that rests on about that many counts."""
_FEWEST_TO_POOL = 4
"""Shrinking fewer than four means toward their common mean gains nothing (James and Stein, 1961)."""
_WORST_OF_ROUGH = 1e3
"""A variance this many times the rough one is that of a rate which cannot be learned."""
_MOST_RATES_TO_SPLIT = 2500
"""The search for the best split solves dense equations many times, so with more rates the shots are split evenly."""
_ORDER = 8
"""A norm of this order is close to the largest relative variance, and smooth enough for the optimiser."""
_LEAST_SHARE = 0.01
"""Each experiment gets at least this share of the shots, so that it can be checked against the fit."""
_NOT_SIMULATED = "{} is not used, since this model is small enough to need no simulated shots."


def plan(
    target: Target | None = None,
    *,
    at: Rates | None = None,
    precision: float = 0.1,
    shots: int | None = None,
    samples: int = _SIMULATED_SHOTS,
    seed: int = 0,
    ask: str | Iterable[str] | None = None,
    **options: Unpack[LoadOptions],
) -> Plan:
    """Gives the least variance of each rate, and the shots needed for a relative standard error of `precision`.

    Args:
        target: The code, circuit or list of experiments, as for `load`.
        at: The rates that you expect, as for `verify`. By default the target's own.
        precision: The wanted standard error, as a share of each rate.
        shots: Also gives the standard errors after this many shots.
        samples: How many shots to simulate, where the model is too large for an exact answer.
        seed: The seed of those simulated shots.
        ask: Functions of the rates, as for `verify`. Each that is learnable gets its own bound and shots.
        options: The keywords of `load`.

    Returns:
        For each rate and learnable combination its variance and the shots that it needs; and for several experiments,
        the best split of the shots.

    >>> round(plan("five-qubit", at="13/300").rates[0].bound, 7)
    0.1009036
    """
    model = load(target, **options)
    if not 1e-9 <= precision < math.inf or samples < 1000 or (shots is not None and shots < 1):
        raise InputError("the precision must be above 0, like 0.1 for 10%, the samples at least 1,000 and the shots 1.")
    given, quantities, paulis = given_rates(model, at), Quantities(model), model.without_leakage
    if singular := singular_channels(paulis, given.point):
        name = model.channel_names[next(iter(singular))]
        raise InputError(f"channel {quoted(name)} has a zero eigenvalue here, which hides errors. See `qecid verify`.")
    rates = np.array(given.point, float)
    # At a Pauli rate of exactly zero the information is infinite, and the bound is its limit.
    inside, own = rates.copy(), slice(paulis.num_parameters)
    inside[own] = RateMap(paulis).capped(np.maximum(rates[own], 1e-12), 1 - 1e-12)

    answers = verify(model, at=dict(zip(model.parameters, given.point, strict=True)), ask=ask).answers if ask else ()
    tangents = [float_tangent(answer.parsed, rates) if answer.learnable else None for answer in answers]
    followed = quantities.with_functions([linear or Linear() for linear in tangents])
    with stage("finding bounds"):
        split = best_split(quantities, inside, answers)
        engine = exact_likelihood(model) or Likelihood(with_shares(model, split.shares.tolist()), inside)
        bound = _with_less_noise(engine.bound(followed, inside, samples, seed))

    # Leakage may hide rates at this very point that it leaves alone at almost all others.
    lost = lost_to_leakage(model, given.point) if model.leakage else set()
    columns = quantities.names, quantities.values(rates).tolist(), quantities.is_learnable
    rows = tuple(
        _precision(name, value, bound, index, precision, shots)
        if is_learnable and name not in lost
        else Precision(name, value, None, None, None, None)
        for index, (name, value, is_learnable) in enumerate(zip(*columns, strict=True))
    )
    planned = [PlannedAnswer(**vars(answer)) for answer in answers]
    for index, (answer, linear) in enumerate(zip(planned, tangents, strict=True)):
        if linear is not None:
            row = _precision(answer.expression, answer.value or 0, bound, len(rows) + index, precision, shots)
            planned[index] = replace(answer, bound=row.bound, shots_needed=row.shots_needed, stderr=row.stderr)
    changed = {"--samples": samples != _SIMULATED_SHOTS, "--seed": seed != 0}
    idle = [flag for flag, is_changed in changed.items() if is_changed and bound.errors is None]
    allotments = (
        Allotment(experiment.name, share, shots and round(share * shots))
        for experiment, share in zip(model.experiments, split.shares.tolist(), strict=True)
    )
    return Plan(
        model,
        bound.method,
        bound.is_exact,
        _described(bound, (rates * RateMap(model).exposure * samples)[own]),
        precision,
        rows[: model.num_parameters],
        () if lost else rows[model.num_parameters :],
        bound.information,
        tuple(planned),
        (*given.notes, *map(_NOT_SIMULATED.format, idle)),
        tie_warnings(model) + given.warnings,
        tuple(one for one in allotments if one.name),
        split.gain,
    )


def _precision(name: str, value: float, bound: Bound, index: int, precision: float, shots: int | None) -> Precision:
    """The row of the quantity whose variance has this index in `bound`."""
    variance, error = float(bound.variances[index]), None if bound.errors is None else float(bound.errors[index])
    needed = math.ceil(variance / (precision * value) ** 2) if abs(value) > 1e-100 else None
    return Precision(name, value, variance, error, needed, math.sqrt(variance / shots) if shots else None)


def _described(bound: Bound, counts: Floats) -> str:
    """Where the bound comes from. `counts` says how often each error is expected in the simulated shots."""
    rare = int(np.sum(counts < _FEWEST_COUNTS))
    if bound.errors is None or not rare:
        return bound.description
    how = "well: raise --samples" if bound.rough is None else "from them, so theirs come from the information alone"
    return f"{bound.description}; {rare:,} errors were too rare in them to be judged {how}"


def _with_less_noise(bound: Bound) -> Bound:
    """Shrinks sampled variances toward each other as far as their scatter is sampling noise (empirical Bayes).

    The shots needed are set by the hardest of many rates, and the greatest of many noisy numbers is too great. Each
    variance is taken relative to the engine's rough one, so that rates of different sizes can be pooled. One that lies
    further out than noise could put any of so many is left alone, so a rate that really is harder stays so.
    """
    if bound.errors is None:
        return bound
    scale = np.ones(len(bound.variances)) if bound.rough is None else bound.rough
    variances = bound.variances.copy()
    relative = bound.errors / np.maximum(variances, 1e-300 if bound.rough is None else scale)
    # An error that was drawn only a few times says less of its variance than the rough one does.
    is_too_rare = (relative > _TOO_NOISY) & (bound.rough is not None)
    variances[is_too_rare] = scale[is_too_rare]
    is_pooled = (relative > 0) & ~is_too_rare & (variances > 0) & (variances < _WORST_OF_ROUGH * scale)
    if is_pooled.sum() < _FEWEST_TO_POOL:
        return replace(bound, variances=variances)
    ratios, relative = variances[is_pooled] / scale[is_pooled], relative[is_pooled]
    if bound.rough is None:  # errors from a few batches are noisy themselves, so only their typical size is trusted
        relative[:] = np.sqrt(np.mean(relative**2))
    # The cube root of a sampled variance is nearly normal (Wilson and Hilferty, 1931).
    roots = np.cbrt(ratios) / (1 - np.minimum(relative, 1) ** 2 / 9)
    centre = np.median(roots)
    noise, reach = centre * relative / 3, math.sqrt(2 * math.log(len(roots))) + 1
    weights = (np.abs(roots - centre) < reach * noise) / noise**4
    if not weights.any():
        return replace(bound, variances=variances)
    # The variance among the true values, by the method of moments, with the noisiest counting least.
    centre = np.average(roots, weights=np.sqrt(weights))
    spread = max(float(np.average((roots - centre) ** 2 - noise**2, weights=weights)), 0)
    shrunk = roots + (centre - roots) * noise**2 / (spread + noise**2)
    variances[is_pooled] = np.where(weights > 0, shrunk**3, ratios) * scale[is_pooled]
    return replace(bound, variances=variances)


class Split(NamedTuple):
    """How to share the shots among experiments."""

    shares: Floats
    gain: float | None
    """How many times as many shots an even split needs. None if no better one was looked for."""


def best_split(quantities: Quantities, rates: Floats, answers: Sequence[Answer]) -> Split:
    """The split with which the hardest quantity has the least relative variance.

    The quantities that count are the learnable `answers`, or without any, all that can be learned. The split takes
    the Pauli rates and the leakage as independent, so it and its gain are approximate where they are not.
    """
    model, count = quantities.model, len(quantities.model.experiments)
    if not model.is_joint or model.num_parameters > _MOST_RATES_TO_SPLIT:
        return Split(np.full(count, 1 / count), None)
    asked = [answer.parsed for answer in answers if answer.learnable]
    values = np.append(quantities.values(rates), [float_value(one, rates) or 0 for one in asked])
    followed = quantities.with_functions([float_tangent(one, rates) or Linear() for one in asked])
    free = np.flatnonzero(quantities.free)
    gradients = followed.gradients(rates)[:, free]
    is_wanted = np.append(quantities.is_learnable & (not asked), np.ones(len(asked), bool))
    wanted = np.flatnonzero(is_wanted & (np.abs(values) > 1e-100) & (np.diff(gradients.indptr) > 0))
    if not len(wanted):
        return Split(np.full(count, 1 / count), None)

    matrices = [matrix[np.ix_(free, free)] for matrix in Likelihood(model, rates).information_of_each(rates)]
    relative = sparse.diags_array(1 / values[wanted]) @ gradients[wanted]
    return _minimised(matrices, relative.toarray().T)


def _minimised(matrices: Sequence[Floats], gradients: Floats) -> Split:
    """Minimises a norm of the variances gᵀ (Σ_e share_e · matrices[e])⁻¹ g, over the columns g of `gradients`."""
    count = len(matrices)
    least = min(_LEAST_SHARE, 0.5 / count)
    ridge = np.diag(1e-10 * np.diag(sum(matrices, np.zeros_like(matrices[0]))) + 1e-300)

    def moves_at(shares: Floats) -> Array:
        return np.linalg.solve(np.tensordot(shares, np.array(matrices), 1) + ridge, gradients)

    def log_norm(shares: Floats) -> tuple[float, Floats]:
        moves = moves_at(shares)
        variances = np.abs(np.einsum("ij,ij->j", moves, gradients))
        weights = (variances / variances.max()) ** _ORDER
        slopes = [np.einsum("ij,ij->j", moves, matrix @ moves) / variances @ weights for matrix in matrices]
        return float(np.log(variances.max()) + np.log(weights.sum()) / _ORDER), -np.array(slopes) / weights.sum()

    even = np.full(count, 1 / count)
    whole = scipy.optimize.LinearConstraint(np.ones(count), 1, 1)
    found = scipy.optimize.minimize(
        log_norm, even, jac=True, method="SLSQP", bounds=[(least, 1)] * count, constraints=whole, tol=1e-4
    )
    best = np.maximum(found.x, least) / np.maximum(found.x, least).sum()
    before, after = (np.einsum("ij,ij->j", moves_at(shares), gradients).max() for shares in (even, best))
    return Split(best, float(before / after)) if after < before else Split(even, 1.0)
