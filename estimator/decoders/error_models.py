"""A fit as a decoder takes it: a detector error model, a circuit, or weights rescaled for matching."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby, islice

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.estimator.checking.check import pair_residuals
from qecid.estimator.decoders.decomposition import Decomposition, decompose, likelier_edges_first, source_table
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap
from qecid.estimator.shots.statistics import PairCounts
from qecid.model.dem_noise import DemTable, effect_names
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import ELSE, noise_arguments

# Any noise model at given rates as a Stim detector error model that matching decoders load.


@dataclass(frozen=True)
class ErrorModel:
    """Independent errors, split into edges where they can be, with the source's tags and declarations."""

    effects: gf2.Bits
    """Over the detectors and then the observables."""
    num_detectors: int
    chances: Floats
    split: Decomposition
    tags: Mapping[int, Mapping[str, float]]
    """Of the errors that have any, each with its weight in the source."""
    declarations: list[str]
    approximations: list[str]

    def name(self, error: int) -> str:
        return effect_names(self.effects[[error]], self.num_detectors)[0]

    def text(self) -> str:
        used, positions = np.unique(self.split.members, return_inverse=True)
        names = np.array(effect_names(self.split.parts[used], self.num_detectors), object)[positions].tolist()
        starts, chances, lines = self.split.starts.tolist(), self.chances.tolist(), []
        for error in likelier_edges_first(self.split, self.chances, self.num_detectors):
            targets = f" {' ^ '.join(names[starts[error] : starts[error + 1]])}".removesuffix(" nothing")
            if error not in self.tags:
                lines.append(f"error({chances[error]!r}){targets}")
                continue
            for tag, share in _shared_among_tags(chances[error], self.tags[error]).items():
                lines.append(f"error{f'[{tag}]' if tag else ''}({share!r}){targets}")
        return "\n".join([*lines, *self.declarations, ""])


def error_model(model: NoiseModel, rates: Floats) -> ErrorModel:
    effects, chances, approximations = _independent_errors(model, rates)
    source = source_table(model)
    owners = gf2.equal_rows(gf2.stack(effects, source.effects))[len(chances) :]
    owners[owners >= len(chances)] = -1
    tags: defaultdict[int, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    if any(source.tags):
        for owner, tag, probability in zip(owners.tolist(), source.tags, source.probabilities.tolist(), strict=True):
            tags[owner][tag] += probability + 1e-300
    split = decompose(effects, chances, source, owners, model.num_detectors)
    return ErrorModel(effects, model.num_detectors, chances, split, tags, _declarations(model, source), approximations)


def _declarations(model: NoiseModel, source: DemTable) -> list[str]:
    declarations = list(source.declarations)
    # Stim counts detectors and observables by the highest that it sees, so the last of each must be named.
    for word, last in (
        ("detector", f"D{model.num_detectors - 1}"),
        ("logical_observable", f"L{model.num_observables - 1}"),
    ):
        if not last.endswith("-1") and not any(line.endswith(f" {last}") for line in declarations):
            declarations.append(f"{word} {last}")
    return declarations


def _independent_errors(model: NoiseModel, rates: Floats) -> tuple[gf2.Bits, Floats, list[str]]:
    """Exclusive errors become independent ones with the same attenuations, wherever those are not negative."""
    rows, notes = gf2.join(model.detectors, model.observables), []
    if model.num_errors == model.num_channels:
        chances = rates[model.error_parameter] / model.error_divisor
    else:
        attenuation_map = AttenuationMap(replace(model, detectors=rows))
        rows, attenuations = attenuation_map.syndromes, attenuation_map.at(rates)
        chances = -np.expm1(-np.maximum(attenuations, 0)) / 2
        if attenuations.min(initial=0) < -1e-12 or (attenuation_map.rate_map.to_channels @ rates).max() > LARGEST_TOTAL:
            notes.append("Some exclusive errors have no exact form as independent ones, so the .dem approximates them.")
    numbers, firsts = gf2.numbered_rows(rows)
    merged = chances[firsts]
    for row in np.flatnonzero(firsts[numbers] != np.arange(len(numbers))).tolist():
        merged[numbers[row]] += chances[row] - 2 * chances[row] * merged[numbers[row]]
    return rows[firsts], merged, notes


def _shared_among_tags(chance: float, weights: Mapping[str, float]) -> dict[str, float]:
    """Independent parts that merge to `chance`, in the source's proportions."""
    if len(weights) == 1 or chance >= 0.5:
        return dict.fromkeys(weights, 0.0) | {max(weights, key=weights.__getitem__): chance}
    total = sum(weights.values())
    return {tag: -math.expm1(math.log1p(-2 * chance) * weight / total) / 2 for tag, weight in weights.items()}


# A circuit with fitted rates in place of its own.


def circuit_text(model: NoiseModel, rates: Floats) -> str:
    """Unrolled, since each pass may have rates of its own, and with every digit, which Stim would not print."""
    assert model.circuit is not None
    by_error = iter(rates[model.error_parameter].tolist())
    arguments = iter([list(islice(by_error, len(place.paulis)))[: len(place.rates)] for place in model.locations])
    lines, left = [], 1.0
    for instruction in model.circuit.flattened():
        given = instruction.gate_args_copy()
        match = re.fullmatch(r"(\w+(?:\[[^\]]*\])?)(?:\([^)]*\))?(.*)", str(instruction))
        assert match is not None
        head, targets = match.groups()
        if not noise_arguments(instruction):
            lines.append(_line(head, given, targets))
        elif instruction.name in ("E", ELSE):
            # Stim takes the chance of each such error given that none before it happened.
            left, (overall,) = 1.0 if instruction.name == "E" else left, next(arguments)
            lines.append(_line(head, [min(overall / left, 1) if left > 0 else 0], targets))
            left -= overall
        else:
            words, count = targets.split(), len(instruction.target_groups())
            groups = [" ".join(words[at * len(words) // count :][: len(words) // count]) for at in range(count)]
            for fitted, run in groupby(zip(groups, arguments, strict=False), key=lambda pair: pair[1]):
                lines.append(_line(head, fitted, "".join(f" {group}" for group, _ in run)))
    return "\n".join([*lines, ""])


def _line(head: str, arguments: Sequence[float], targets: str) -> str:
    listed = ", ".join(repr(argument).removesuffix(".0") for argument in arguments)
    return f"{head}({listed}){targets}" if arguments else head + targets


# Adjusts a fit to hardware that does not follow its model.
#
# Leakage and crosstalk correlate detectors in ways that no modelled error does. The likeliest rates then put too much
# on
# the errors of single detectors and too little on those that join two, and matching decodes worse for it. So around
# unexplained correlations, the rates are rescaled until they reproduce what matching relies on: how strongly joined
# detectors correlate, and how often each fires. Elsewhere they stay as they are.


_FALSE_DISCOVERIES = 0.05
_SWEEPS = 10
# A boundary rate is a small difference of large numbers, so the likelihood's value keeps a say.
_LEAST_SHARE = 0.1


def rescaled_for_matching(model: NoiseModel, rates: Floats, pairs: PairCounts) -> Floats:
    """For a detector error model without ties."""
    flips = model.detectors.astype(float)
    is_joined = pairs.sum_over(model.detectors, np.ones(model.num_errors)) > 0
    unmodelled = _unmodelled_attenuations(pairs, is_joined)
    is_affected = flips @ (flips.T @ (flips @ unmodelled)) > 0
    if not is_affected.any():
        return rates
    attenuations = _fitted_to_pairs(model, -np.log1p(-2 * rates), is_affected, pairs, is_joined)
    is_boundary = is_affected & (np.diff(model.detectors.indptr) == 1)
    room = -np.log1p(-2 * _detection_rates(pairs)) - flips.T @ (attenuations * ~is_boundary)
    attenuations = _with_boundaries_filling(room - unmodelled, flips, attenuations, is_boundary)
    step = _step_length((flips @ room)[is_boundary])
    return np.where(is_affected, rates + step * (-np.expm1(-attenuations) / 2 - rates), rates)


def _fitted_to_pairs(
    model: NoiseModel,
    attenuations: Floats,
    is_affected: NDArray[np.bool_],
    pairs: PairCounts,
    is_joined: NDArray[np.bool_],
) -> Floats:
    """Iterative proportional fitting: w_e is multiplied by the geometric mean of seen/modelled over its pairs."""
    first, second = pairs.first[is_joined], pairs.second[is_joined]
    number = {pair: position for position, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
    holds = [[number[pair] for pair in combinations(syndrome, 2)] for syndrome in gf2.supports(model.detectors)]
    members = gf2.from_supports(holds, len(number)).astype(float)
    # Adding each pair's standard error to both sides keeps weak, noisy pairs from driving large factors.
    noise = _pair_errors(pairs)[is_joined]
    seen = np.maximum(pairs.attenuations()[is_joined], 0) + noise
    for _ in range(_SWEEPS):
        logs = members @ np.log(seen / (members.T @ attenuations + noise))
        attenuations = attenuations * np.exp(is_affected * logs / np.maximum(members.sum(axis=1), 1))
    return attenuations


def _pair_errors(pairs: PairCounts) -> Floats:
    """The standard error of a weak pair's attenuation: 2 s₁s₂/√N, where s = √(m(1 − m))/(1 − 2m) for a mean m."""
    means = _detection_rates(pairs)
    spreads = np.sqrt(means * (1 - means)) / (1 - 2 * means)
    errors: Floats = 2 * spreads[pairs.first] * spreads[pairs.second] / np.sqrt(pairs.shots) + 1 / pairs.shots
    return errors


def _detection_rates(pairs: PairCounts) -> Floats:
    return np.minimum(pairs.singles / pairs.shots, LARGEST_TOTAL)


def _with_boundaries_filling(
    room: Floats, flips: sparse.csr_array, attenuations: Floats, is_boundary: NDArray[np.bool_]
) -> Floats:
    """The errors of single detectors, scaled so that those of each detector add up to its `room`."""
    current = np.maximum(flips.T @ (attenuations * is_boundary), 1e-300)
    return np.where(is_boundary, attenuations * np.maximum(flips @ (room / current), _LEAST_SHARE), attenuations)


def _step_length(room: Floats) -> float:
    """Under heavy leakage the pairs alone overfill most detectors, and the rates then go only part of the way."""
    has_room = float(np.mean(room > 0)) if len(room) else 1.0
    return 1.0 if has_room > 0.5 else has_room


def _unmodelled_attenuations(pairs: PairCounts, is_joined: NDArray[np.bool_]) -> Floats:
    """For each detector, its strongest significant correlation that no error explains.

    The strongest rather than the sum: one leakage event correlates many pairs at once.
    """
    excess, z = pair_residuals(pairs, np.zeros(len(is_joined)))
    # Benjamini and Hochberg's rule.
    ranked = np.flatnonzero(~is_joined & (z > 0))
    ranked = ranked[np.argsort(-z[ranked])]
    passes = scipy.special.ndtr(-z[ranked]) * (~is_joined).sum() <= _FALSE_DISCOVERIES * np.arange(1, len(ranked) + 1)
    taken = ranked[: np.flatnonzero(passes).max(initial=-1) + 1]
    strongest = np.zeros(len(pairs.singles))
    for detectors in (pairs.first, pairs.second):
        np.maximum.at(strongest, detectors[taken], excess[taken])
    return strongest
