"""A fit in the forms that decoders take: a detector error model, a circuit, or rates rescaled for matching.

`error_model` turns any noise model into independent errors that are split into edges, `circuit_text` writes fitted
rates back into the circuit, and `rescaled_for_matching` adjusts a fit to hardware that does not follow its model.

Much of the work is done on attenuations. An error with probability p has the attenuation w = −ln(1 − 2p), and the
attenuations of independent errors with the same effect add.
"""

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

_FALSE_DISCOVERY_RATE = 0.05
"""The expected share of false ones among the unexplained correlations around which rates are rescaled."""

_FITTING_PASSES = 10
"""The number of passes of proportional fitting. More would match the pairs more closely, and take longer."""

_LEAST_BOUNDARY_FACTOR = 0.1
"""Rescaling keeps at least this fraction of a boundary error's fitted attenuation.

The rescaled value is a small difference of large numbers and may even be negative, so it is not trusted alone.
"""


# Detector error models


@dataclass(frozen=True)
class ErrorModel:
    """Independent errors, split into edges where they can be, ready to be written as a Stim detector error model.

    Attributes:
        effects: A row of bits for each error, over the detectors and then the observables that it flips.
        num_detectors: The number of columns of `effects` that are detectors.
        probabilities: The probability of each error.
        split: The decomposition of each error into parts, which Stim separates with `^`.
        tags: For each error that has tags in the source, the total probability that each tag had there.
        declarations: The `detector` and `logical_observable` lines.
        approximations: Notes for the user, if these errors only approximate the noise model.
    """

    effects: gf2.Bits
    num_detectors: int
    probabilities: Floats
    split: Decomposition
    tags: Mapping[int, Mapping[str, float]]
    declarations: list[str]
    approximations: list[str]

    def name(self, error: int) -> str:
        """Return the targets of the error with this index, such as "D0 D1 L0"."""
        return effect_names(self.effects[[error]], self.num_detectors)[0]

    def text(self) -> str:
        """Return the detector error model in Stim's text format, with every digit of each probability."""
        used, positions = np.unique(self.split.members, return_inverse=True)
        names = np.array(effect_names(self.split.parts[used], self.num_detectors), object)[positions].tolist()
        starts = self.split.starts.tolist()
        probabilities = self.probabilities.tolist()
        lines = []
        for error in likelier_edges_first(self.split, self.probabilities, self.num_detectors):
            targets = f" {' ^ '.join(names[starts[error] : starts[error + 1]])}".removesuffix(" nothing")
            if error not in self.tags:
                lines.append(f"error({probabilities[error]!r}){targets}")
                continue
            for tag, share in _shared_among_tags(probabilities[error], self.tags[error]).items():
                lines.append(f"error{f'[{tag}]' if tag else ''}({share!r}){targets}")
        return "\n".join([*lines, *self.declarations, ""])


def error_model(model: NoiseModel, rates: Floats) -> ErrorModel:
    """Convert a noise model at `rates`, one for each parameter, into independent errors that decoders can load.

    The tags and declarations of the model's source are kept, and its decompositions guide the splitting into edges.
    """
    effects, probabilities, approximations = _independent_errors(model, rates)
    source = source_table(model)
    # For each error of the source, the index of the error here that has the same effect, or −1 if there is none.
    owners = gf2.equal_rows(gf2.stack(effects, source.effects))[len(probabilities) :]
    owners[owners >= len(probabilities)] = -1
    tags: defaultdict[int, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    if any(source.tags):
        for owner, tag, probability in zip(owners.tolist(), source.tags, source.probabilities.tolist(), strict=True):
            tags[owner][tag] += probability + 1e-300
    split = decompose(effects, probabilities, source, owners, model.num_detectors)
    return ErrorModel(
        effects, model.num_detectors, probabilities, split, tags, _declarations(model, source), approximations
    )


def _independent_errors(model: NoiseModel, rates: Floats) -> tuple[gf2.Bits, Floats, list[str]]:
    """Return the distinct effects and the probabilities of equivalent independent errors, and any notes.

    A channel of mutually exclusive errors, such as DEPOLARIZE1, becomes independent errors with the same attenuations.
    That is exact unless an attenuation is negative or the channel's total is near 1/2 or above, and a note then says
    so.
    """
    rows = gf2.join(model.detectors, model.observables)
    notes = []
    if model.num_errors == model.num_channels:
        probabilities = rates[model.error_parameter] / model.error_divisor
    else:
        attenuation_map = AttenuationMap(replace(model, detectors=rows))
        rows, attenuations = attenuation_map.syndromes, attenuation_map.at(rates)
        probabilities = -np.expm1(-np.maximum(attenuations, 0)) / 2
        if attenuations.min(initial=0) < -1e-12 or (attenuation_map.rate_map.to_channels @ rates).max() > LARGEST_TOTAL:
            notes.append("Some exclusive errors have no exact form as independent ones, so the .dem approximates them.")
    # Merge errors with equal effects. The effect shows if exactly one of two occurs: p + q − 2pq.
    numbers, firsts = gf2.numbered_rows(rows)
    merged = probabilities[firsts]
    for row in np.flatnonzero(firsts[numbers] != np.arange(len(numbers))).tolist():
        merged[numbers[row]] += probabilities[row] - 2 * probabilities[row] * merged[numbers[row]]
    return rows[firsts], merged, notes


def _declarations(model: NoiseModel, source: DemTable) -> list[str]:
    """Return the source's declarations, with those added that Stim needs to count all detectors and observables."""
    declarations = list(source.declarations)
    # Stim counts detectors and observables by the highest that it sees, so the last of each must be named.
    for word, last in (
        ("detector", f"D{model.num_detectors - 1}"),
        ("logical_observable", f"L{model.num_observables - 1}"),
    ):
        if not last.endswith("-1") and not any(line.endswith(f" {last}") for line in declarations):
            declarations.append(f"{word} {last}")
    return declarations


def _shared_among_tags(probability: float, weights: Mapping[str, float]) -> dict[str, float]:
    """Split an error into independent ones, one per tag, whose attenuations are in the proportions of `weights`.

    A probability of 1/2 or more has no attenuation, and goes wholly to the heaviest tag.
    """
    if len(weights) == 1 or probability >= 0.5:
        return dict.fromkeys(weights, 0.0) | {max(weights, key=weights.__getitem__): probability}
    total = sum(weights.values())
    return {tag: -math.expm1(math.log1p(-2 * probability) * weight / total) / 2 for tag, weight in weights.items()}


# Circuits


def circuit_text(model: NoiseModel, rates: Floats) -> str:
    """Return the model's circuit as text, with `rates` in place of its own noise arguments.

    REPEAT blocks are unrolled, since each pass may have rates of its own. The lines are put together here because Stim
    would not print every digit. An instruction whose targets have different rates becomes several instructions.
    """
    assert model.circuit is not None
    by_error = iter(rates[model.error_parameter].tolist())
    arguments = iter([list(islice(by_error, len(place.paulis)))[: len(place.rates)] for place in model.locations])
    lines = []
    left = 1.0  # the probability that no error of the current E / ELSE chain has occurred
    for instruction in model.circuit.flattened():
        given = instruction.gate_args_copy()
        match = re.fullmatch(r"(\w+(?:\[[^\]]*\])?)(?:\([^)]*\))?(.*)", str(instruction))
        assert match is not None
        head, targets = match.groups()
        if not noise_arguments(instruction):
            lines.append(_instruction_line(head, given, targets))
        elif instruction.name in ("E", ELSE):
            # Stim takes the probability of each such error given that none before it in the chain occurred.
            if instruction.name == "E":
                left = 1.0
            (overall,) = next(arguments)
            lines.append(_instruction_line(head, [min(overall / left, 1) if left > 0 else 0], targets))
            left -= overall
        else:
            words, count = targets.split(), len(instruction.target_groups())
            groups = [" ".join(words[at * len(words) // count :][: len(words) // count]) for at in range(count)]
            for fitted, run in groupby(zip(groups, arguments, strict=False), key=lambda pair: pair[1]):
                lines.append(_instruction_line(head, fitted, "".join(f" {group}" for group, _ in run)))
    return "\n".join([*lines, ""])


def _instruction_line(head: str, arguments: Sequence[float], targets: str) -> str:
    """Format one instruction from its name and tag (`head`), its arguments, and the text of its targets."""
    listed = ", ".join(repr(argument).removesuffix(".0") for argument in arguments)
    return f"{head}({listed}){targets}" if arguments else head + targets


# Rates rescaled for matching


def rescaled_for_matching(model: NoiseModel, rates: Floats, pairs: PairCounts) -> Floats:
    """Return rates that suit a matching decoder on hardware that does not follow its model.

    Leakage and crosstalk correlate detectors in ways that no modelled error does. The likeliest rates then put too much
    on boundary errors, which flip one detector, and too little on errors that join two. Matching decodes worse for it.
    So near unexplained correlations, the rates are rescaled until they reproduce what matching relies on:

    1. Errors on several detectors are scaled to match the measured correlation of each joined pair.
    2. Boundary errors are scaled to make up each detector's firing rate, less its strongest unexplained correlation.

    An error is rescaled if it, or an error that shares a detector with it, flips a detector with an unexplained
    correlation. Other rates stay as they are. `model` must be a detector error model without ties, so that `rates` has
    one value for each error.
    """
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


def _unmodelled_attenuations(pairs: PairCounts, is_joined: NDArray[np.bool_]) -> Floats:
    """Return, for each detector, the attenuation of its strongest significant correlation that no error explains.

    Each pair that no error joins is tested against independence, one-sided, and the procedure of Benjamini and Hochberg
    (1995) picks the significant ones. The strongest is taken rather than the sum, because one leakage event correlates
    many pairs at once.
    """
    excess, z = pair_residuals(pairs, np.zeros(len(is_joined)))
    ranked = np.flatnonzero(~is_joined & (z > 0))
    ranked = ranked[np.argsort(-z[ranked])]
    passes = scipy.special.ndtr(-z[ranked]) * (~is_joined).sum() <= _FALSE_DISCOVERY_RATE * np.arange(
        1, len(ranked) + 1
    )
    taken = ranked[: np.flatnonzero(passes).max(initial=-1) + 1]
    strongest = np.zeros(len(pairs.singles))
    for detectors in (pairs.first, pairs.second):
        np.maximum.at(strongest, detectors[taken], excess[taken])
    return strongest


def _fitted_to_pairs(
    model: NoiseModel,
    attenuations: Floats,
    is_affected: NDArray[np.bool_],
    pairs: PairCounts,
    is_joined: NDArray[np.bool_],
) -> Floats:
    """Scale the affected attenuations to match those measured on joined pairs, by iterative proportional fitting.

    In each pass, an error's attenuation is multiplied by the geometric mean, over the pairs of its detectors, of the
    pair's measured attenuation divided by its modelled one.
    """
    first, second = pairs.first[is_joined], pairs.second[is_joined]
    number = {pair: position for position, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
    holds = [[number[pair] for pair in combinations(syndrome, 2)] for syndrome in gf2.supports(model.detectors)]
    members = gf2.from_supports(holds, len(number)).astype(float)
    # Adding each pair's standard error to both sides keeps weak, noisy pairs from driving large factors.
    noise = _pair_standard_errors(pairs)[is_joined]
    seen = np.maximum(pairs.attenuations()[is_joined], 0) + noise
    for _ in range(_FITTING_PASSES):
        logs = members @ np.log(seen / (members.T @ attenuations + noise))
        attenuations = attenuations * np.exp(is_affected * logs / np.maximum(members.sum(axis=1), 1))
    return attenuations


def _with_boundaries_filling(
    room: Floats, flips: sparse.csr_array, attenuations: Floats, is_boundary: NDArray[np.bool_]
) -> Floats:
    """Scale the boundary errors so that their attenuations at each detector add up to that detector's `room`.

    `flips` is the matrix of errors by detectors.
    """
    current = np.maximum(flips.T @ (attenuations * is_boundary), 1e-300)
    return np.where(
        is_boundary, attenuations * np.maximum(flips @ (room / current), _LEAST_BOUNDARY_FACTOR), attenuations
    )


def _step_length(room: Floats) -> float:
    """Return how far to move towards the rescaled rates, from 0 to 1, given each boundary error's `room`.

    Under heavy leakage, the pairs alone account for more than the firing rate of most detectors. The step is then only
    the fraction of boundary errors that still have room.
    """
    has_room = float(np.mean(room > 0)) if len(room) else 1.0
    return 1.0 if has_room > 0.5 else has_room


def _pair_standard_errors(pairs: PairCounts) -> Floats:
    """Return the standard error of each pair's attenuation, assuming that its correlation is weak.

    With N shots this is 2 s₁s₂/√N, where s = √(m(1 − m))/(1 − 2m) for a detector that fires at the rate m. Adding 1/N
    keeps it above zero.
    """
    means = _detection_rates(pairs)
    spreads = np.sqrt(means * (1 - means)) / (1 - 2 * means)
    errors: Floats = 2 * spreads[pairs.first] * spreads[pairs.second] / np.sqrt(pairs.shots) + 1 / pairs.shots
    return errors


def _detection_rates(pairs: PairCounts) -> Floats:
    """Return each detector's firing rate, capped just below 1/2 so that it has an attenuation."""
    return np.minimum(pairs.singles / pairs.shots, LARGEST_TOTAL)
