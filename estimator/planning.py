"""`plan`: how precisely shots can tell each rate, and how many are needed."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

import numpy as np

from qecid.errors import InputError, quoted
from qecid.estimator.engines.choice import best_engine
from qecid.estimator.engines.joint import JointWindows, best_split
from qecid.estimator.engines.protocols import Bound
from qecid.estimator.leakage.system import leaky_bound
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.results.plans import Allotment, Plan, PlannedAnswer, Precision
from qecid.files.rates import Rates, given_rates
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.expressions import Linear, float_tangent
from qecid.identify.jacobians import singular_channels
from qecid.identify.leakage import lost_to_leakage
from qecid.identify.verifying import verify
from qecid.model.experiments import tie_warnings
from qecid.model.noise_model import refuse_leakage
from qecid.progress import stage

# Shrinking fewer than four means toward each other gains nothing (James and Stein).
_FEWEST_TO_POOL = 4
# A variance this many times the rough one is that of a rate which cannot be learned.
_WORST_OF_ROUGH = 1e3
# The relative error of a count of about 15.
_TOO_NOISY = 0.27
_NOT_SIMULATED = "{} is not used, since this model is small enough to need no simulated shots."
_SIMULATED_SHOTS = 100_000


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
    """The Cramér-Rao bound of each rate, and the shots needed for a relative standard error of `precision`.

    Args:
        target, options: As for `load`.
        at: The rates that you expect.
        shots: Also gives the standard errors after this many shots.
        samples, seed: The simulated shots, where the model is too large for an exact answer.
        ask: As for `verify`. Each answer that is learnable gets its own bound and shots.

    >>> round(plan("five-qubit", at="13/300").rates[0].bound, 7)
    0.1009036
    """
    model = load(target, **options)
    if not 1e-9 <= precision < math.inf or samples < 1000 or (shots is not None and shots < 1):
        raise InputError("the precision must be above 0, like 0.1 for 10%, the samples at least 1,000 and the shots 1.")
    if ask:
        refuse_leakage(model, "--ask")
    whole, model, given = model, model.without_leakage, given_rates(model, at)
    quantities, (rates, of_leakage) = Quantities(model), np.split(np.array(given.point, float), [model.num_parameters])
    if singular := singular_channels(model, given.point):
        name = model.channel_names[next(iter(singular))]
        raise InputError(f"channel {quoted(name)} has a zero eigenvalue here, which hides errors. See `qecid verify`.")
    # At a rate of exactly zero the information is infinite, and the bound is its limit.
    inside = RateMap(model).capped(np.maximum(rates, 1e-12), 1 - 1e-12)
    answers = verify(model, at=dict(zip(model.parameters, given.point, strict=True)), ask=ask).answers if ask else ()
    tangents = [float_tangent(answer.parsed, rates) if answer.learnable else None for answer in answers]
    followed = quantities.with_functions([linear or Linear() for linear in tangents])
    with stage("finding bounds"):
        engine = JointWindows(model, inside) if model.is_joint else None
        shares, gain = best_split(engine, quantities, inside, answers) if engine else (np.zeros(0), None)
        if engine:
            engine.shares = shares
        if whole.leakage:
            bound = leaky_bound(whole, engine, followed, np.append(inside, of_leakage), samples, seed)
        else:
            bound = (engine or best_engine(model, inside)).bound(followed, inside, samples, seed)
    bound = _with_less_noise(bound)
    note = bound.description
    if bound.errors is not None and (rare := int(np.sum(rates * RateMap(model).exposure * samples < 15))):
        how = "well: raise --samples" if bound.rough is None else "from them, so theirs come from the information alone"
        note += f"; {rare:,} errors were too rare in them to be judged {how}"
    columns = quantities.names, quantities.values(rates).tolist(), quantities.is_learnable
    rows = tuple(
        _precision(name, value, bound, index, precision, shots)
        if known
        else Precision(name, value, None, None, None, None)
        for index, (name, value, known) in enumerate(zip(*columns, strict=True))
    )
    planned = [PlannedAnswer(**vars(answer)) for answer in answers]
    for index, (answer, linear) in enumerate(zip(planned, tangents, strict=True)):
        if linear is not None:
            row = _precision(answer.expression, answer.value or 0, bound, len(rows) + index, precision, shots)
            planned[index] = replace(answer, bound=row.bound, shots_needed=row.shots_needed, stderr=row.stderr)
    of_rates, of_combinations = rows[: model.num_parameters], rows[model.num_parameters :]
    if whole.leakage:
        lost, names = lost_to_leakage(whole, given.point), whole.parameters[model.num_parameters :]
        numbered = enumerate(zip(names, of_leakage.tolist(), strict=True), len(rows))
        of_rates += tuple(_precision(name, value, bound, index, precision, shots) for index, (name, value) in numbered)
        of_rates = tuple(
            Precision(row.name, row.value, None, None, None, None) if row.name in lost else row for row in of_rates
        )
        of_combinations = () if lost else of_combinations
    idle = ["--samples"] * (samples != _SIMULATED_SHOTS) + ["--seed"] * (seed != 0)
    return Plan(
        whole,
        bound.method,
        bound.is_exact,
        note,
        precision,
        of_rates,
        of_combinations,
        bound.information,
        tuple(planned),
        (*given.notes, *(_NOT_SIMULATED.format(flag) for flag in idle if bound.errors is None)),
        tie_warnings(whole) + given.warnings,
        tuple(
            Allotment(one.name, share, shots and round(share * shots))
            for one, share in zip(model.joined, shares.tolist(), strict=True)
        ),
        gain,
    )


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


def _precision(name: str, value: float, bound: Bound, index: int, precision: float, shots: int | None) -> Precision:
    variance, error = float(bound.variances[index]), None if bound.errors is None else float(bound.errors[index])
    needed = math.ceil(variance / (precision * value) ** 2) if abs(value) > 1e-100 else None
    return Precision(name, value, variance, error, needed, math.sqrt(variance / shots) if shots else None)
